/*
 * request.h
 *	  From the arguments of tree_attach to a table's options.
 */
#ifndef NT_COMMANDS_REQUEST_H
#define NT_COMMANDS_REQUEST_H

#include "fmgr.h"

#include "schema/position_index.h"
#include "utils/array.h"

/* Both ways of attaching begin with this many arguments in common. */
#define TREE_REQUEST_NARGS 12

typedef struct TreeRequest
{
	TreeOptions options; /* a tree column that does not exist yet is 0 */
	const char *column_names[TREE_MAX_COLUMNS];
	const char *initial_order;
	bool adopt;
	TreeIndexChoice index;

	const char *other_reading; /* a hint, if the id may be a wrong guess; or NULL */
} TreeRequest;

/*
 * Resolve names and defaults.  It reads the arguments that both ways of attaching have
 * in common, and unique_index at the place given.
 */
extern void tree_request_read(FunctionCallInfo fcinfo, int unique_index, Relation rel,
							  TreeRequest *request);

/*
 * The number of the tree that such a call is about.  If it names no parent, this is
 * only the likeliest.
 */
extern int tree_request_number(FunctionCallInfo fcinfo, Relation rel);

/* A boolean argument; false for NULL. */
extern bool tree_request_flag(FunctionCallInfo fcinfo, int argument);

/* The argument unique_index. */
extern TreeIndexChoice tree_request_index(FunctionCallInfo fcinfo, int argument);

/* A max_depth or max_children; 0 for NULL. */
extern int32 tree_request_limit(FunctionCallInfo fcinfo, int argument,
								const char *name);

/* Read the argument "scope" into the options. */
extern void tree_request_scope(Relation rel, ArrayType *array, TreeOptions *options);

#endif
