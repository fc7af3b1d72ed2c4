/*
 * ddl.h
 *	  Running DDL commands as the caller.
 *
 * ALTER TABLE and CREATE INDEX refuse a table that is open.  So the functions in this
 * folder take the OID of a table that the caller has locked and closed.
 */
#ifndef NT_SCHEMA_DDL_H
#define NT_SCHEMA_DDL_H

#include "catalog/tree.h"

/* Run a utility command. Users' event triggers can change anything meanwhile. */
extern void tree_ddl_run(const char *sql);
/* Is such a command running? Our own event triggers then do nothing. */
extern bool tree_ddl_is_running(void);
/* Run ALTER TABLE on the table, with this action. */
extern void tree_ddl_alter(Oid relid, const char *action);
/* The quoted names of these columns, separated by commas. */
extern char *tree_ddl_columns(Oid relid, const AttrNumber *columns, int ncolumns);
/* A grantee, and a type with its collation unless that is 0, as SQL. */
extern const char *tree_ddl_role(Oid role);
extern char *tree_ddl_type(Oid type, Oid collation);
/*
 * Make constants print in a form that reads back as the same value, until the caller's
 * level of settings ends.
 */
extern void tree_ddl_print_exactly(void);

/* Record that dropping the leader drops the follower. A dump does not keep this. */
extern void tree_ddl_tie(Oid catalog, Oid follower, Oid leader);

/* Has the table a column of this name that is NOT NULL? */
extern bool tree_is_not_null(Oid relid, const char *name);
/* Drop NOT NULL from a column, and return whether it had that. */
extern bool tree_ddl_allow_null(Oid relid, const char *name);

/*
 * A name like "prefix_name" that no trigger of the table or of its partitions has.
 * They count because the server clones a row trigger to them.
 */
extern const char *tree_ddl_trigger_name(Oid relid, const char *prefix,
										 const char *name);
/* Give a trigger one of the states of pg_trigger.tgenabled. */
extern void tree_ddl_set_trigger(Oid relid, const char *name, char state);
extern void tree_ddl_drop_trigger(Oid relid, const char *name);

/* Analyze a table that has just been attached, unless it is empty. See statistics.c. */
extern void tree_ddl_analyze(Oid relid);

#endif
