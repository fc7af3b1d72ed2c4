/*
 * call.h
 *	  Calls of the extension's functions as SQL, for hints that can be run.
 */
#ifndef NT_CATALOG_CALL_H
#define NT_CATALOG_CALL_H

#include "catalog/tree.h"

/* "SELECT function('table'more);" for a function in the extension's schema. */
extern char *tree_call(Oid schema, const char *function, Oid relid, const char *more);

/*
 * The call that is under way, whose first argument is a table, with a text in place of
 * its nth argument.  Arguments that have their default values are left out.
 */
extern char *tree_call_again(FunctionCallInfo fcinfo, int n, const char *value);

/*
 * Where a table has several trees, or only a later one, these name the tree: as a
 * further argument after ", ", before a detail, and after a hint that suggests a call.
 */
extern const char *tree_call_name(const Tree *tree);
extern const char *tree_detail(const Tree *tree, const char *detail);
extern const char *tree_hint(const Tree *tree, const char *hint);

/*
 * The call of tree_attach with this tree's options.  For a partition, it names the
 * table above on which the call must be made.
 */
extern char *tree_call_attach(Relation rel, const Tree *tree);

/* The call that mends what is wrong in the rows of the tree's whole table. */
extern char *tree_call_rebuild(const Tree *tree);

/*
 * The argument "columns" as JSON.  Unless "all" is true, it has only the tree columns
 * that do not have their usual names.
 */
extern char *tree_column_map(Relation rel, const TreeOptions *options, bool all);

/* A list of String nodes as one text, separated by commas. */
extern char *tree_join(List *phrases);

#endif
