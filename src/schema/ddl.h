/*
 * ddl.h
 *	  The commands that add and remove the parts of a table's upkeep.
 *
 * They run as the caller.  ALTER TABLE and CREATE INDEX refuse a table that is
 * open, so each function takes the OID of one that is locked.
 */
#ifndef NT_SCHEMA_DDL_H
#define NT_SCHEMA_DDL_H

#include "catalog/call.h"
#include "catalog/tree.h"

typedef enum TreeIndexRole
{
	TREE_INDEX_ID,
	TREE_INDEX_POSITION,
	TREE_INDEX_CHILDREN
} TreeIndexRole;

/* Run a utility command.  Event triggers can change anything meanwhile. */
extern void tree_ddl_run(const char *sql);
/* Run "ALTER TABLE the_table" and these words. */
extern void tree_ddl_alter(Oid relid, const char *action);

/* Analyze a table that has been attached, unless it is empty. */
extern void tree_ddl_analyze(Oid relid);

/* The key columns of such an index, as SQL. */
extern char *tree_ddl_index_key(const Tree *tree, TreeIndexRole role);

/* The table's whole B-trees with just those columns, also any that are invalid or dead.
 */
extern List *tree_ddl_indexes_like(const Tree *tree, TreeIndexRole role);

/* An index on the position is unique only if the encoding allows that too. */
extern void tree_ddl_index(const Tree *tree, TreeIndexRole role, bool unique);
extern void tree_ddl_foreign_key(const Tree *tree, bool validate);

/*
 * Make the triggers of one level those that the tree's options call for, and return
 * whether any had to change.  New ones are off if the others are.
 */
extern bool tree_ddl_triggers(const Tree *tree);
/* Create or replace the description trigger, which has this name. */
extern void tree_ddl_describe(Oid relid, Oid schema, const TreeOptions *options,
							  const char *name);

/* Get and set what the description remembers: whether the position index is unique. */
extern bool tree_ddl_recorded_kind(Oid relid, const TreeEncoding *encoding);
extern void tree_ddl_record_kind(Oid relid, bool unique_index);

/* An index that covers the tree columns and holds no row.  Drop it by its OID. */
extern Oid tree_ddl_empty_index(const Tree *tree);
extern void tree_ddl_drop_index(Oid index);
extern void tree_ddl_drop_trigger(Oid relid, const char *name);

/* "a", "b", ... */
extern char *tree_ddl_columns(Oid relid, const AttrNumber *columns, int ncolumns);

#endif
