/*
 * ddl.h
 *	  The commands that add and remove the parts of a table's upkeep.
 *
 * They run as the caller.  ALTER TABLE and CREATE INDEX refuse a table that is
 * open, so each function takes the OID of one that is locked.
 */
#ifndef NT_TABLE_DDL_H
#define NT_TABLE_DDL_H

#include "table/catalog/tree.h"

/* Run "ALTER TABLE the_table" and these words. */
extern void tree_ddl_alter(Oid relid, const char *action);
extern void tree_ddl_analyze(Oid relid);

/* Each of these adds one part. */
extern void tree_ddl_id_index(const Tree *tree);
extern void tree_ddl_position_index(const Tree *tree, bool unique);
extern void tree_ddl_children_index(const Tree *tree);
extern void tree_ddl_foreign_key(const Tree *tree);
extern void tree_ddl_triggers(const Tree *tree);
/* Replace the description trigger, which has this name. */
extern void tree_ddl_describe(Oid relid, Oid schema, const TreeOptions *options,
							  const char *name);

/* An index that covers the tree columns and holds no row.  Drop it by its OID. */
extern Oid tree_ddl_empty_index(const Tree *tree);
extern void tree_ddl_drop_index(Oid index);
extern void tree_ddl_drop_trigger(Oid relid, const char *name);

/* "a", "b", ... */
extern char *tree_ddl_columns(Oid relid, const AttrNumber *columns, int ncolumns);

#endif
