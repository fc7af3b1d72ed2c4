/*
 * relation.h
 *	  Opening, naming and owning a relation, whether or not it holds a tree.
 */
#ifndef NT_CATALOG_RELATION_H
#define NT_CATALOG_RELATION_H

#include "fmgr.h"
#include "access/genam.h"
#include "utils/rel.h"

/* The quoted, qualified name of a table or an index; 42P01 if it is gone. */
extern char *tree_relation_name(Oid relid);
/* The quoted names of these columns, each after the prefix, separated by commas. */
extern char *tree_column_list(Oid relid, List *columns, const char *prefix);

/*
 * Raise 0A000 if this session cannot read the table's rows: it is another session's, or
 * it is unlogged and this is a standby.
 */
extern void tree_require_storage(Relation rel);

/* The grants on a table, as pointers to AclItem. */
extern List *tree_grants(Oid relid);
/* The same for one of its columns; a dropped column has none. */
extern List *tree_column_grants(Oid relid, AttrNumber attnum);

extern Oid tree_owner(Oid relid);
extern bool tree_is_owner(Oid relid);
/* Has the current user USAGE on this schema? */
extern bool tree_may_use_schema(Oid schema);
/* Raise 42501 unless the current user owns the table. */
extern void tree_require_owner(Oid relid);
/* Open a relation that a user has named, or raise 42P01. */
extern Relation tree_open(Oid relid, LOCKMODE mode);
/* Open a relation for a listing; NULL if it is gone, or is another session's. */
extern Relation tree_try_open(Oid relid);
/* Open the table in a function's first argument, which the caller must own. */
extern Relation tree_open_owned(FunctionCallInfo fcinfo, const char *function,
								LOCKMODE mode);

/*
 * Scan a system catalog for the rows whose column holds this OID.  "index" is 0 if none
 * begins with that column, and a NULL snapshot stands for the latest.
 */
extern SysScanDesc tree_catalog_scan(Oid catalog, Oid index, AttrNumber column,
									 Oid value, Snapshot snapshot);
/* The next row.  When there is none this ends the scan, so read to the end. */
extern HeapTuple tree_catalog_next(SysScanDesc scan);

#endif
