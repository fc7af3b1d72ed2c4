/*
 * options.h
 *	  Checking and comparing a tree's options.
 */
#ifndef NT_CATALOG_OPTIONS_H
#define NT_CATALOG_OPTIONS_H

#include "catalog/tree.h"

typedef struct TreeProblem
{
	int sqlstate; /* 0 for none */
	const char *message;
	const char *hint;
} TreeProblem;

/* Is it a heap table, or a partitioned one? */
extern bool tree_kind_is_supported(Relation rel);
/* Why this relation cannot hold a tree at all. */
extern TreeProblem tree_relation_problem(Relation rel);
/* Why these options cannot describe it. Upkeep relies on all that this checks. */
extern TreeProblem tree_options_problem(Relation rel, const TreeOptions *options,
										Oid schema);
/* Why the id, the parent, the scope or a column of order_by cannot serve. */
extern TreeProblem tree_keys_problem(Relation rel, const TreeOptions *options);
/* Why the partition key could split a tree between two partitions. */
extern TreeProblem tree_partition_key_problem(Relation rel, const TreeOptions *options);
/* Is this a tree whose nodes should be tagged, whether or not they are? */
extern bool tree_options_suit_tags(const TreeOptions *options);
/* Why equal scopes could get different tags. */
extern TreeProblem tree_tags_problem(Relation rel, const TreeOptions *options);
extern void tree_raise_problem(TreeProblem problem);

/* The attnums of the keys and of those tree columns that exist. */
extern Bitmapset *tree_options_columns(TreeOptions options);
extern bool tree_is_in_scope(const TreeOptions *options, AttrNumber attnum);
/* Are they the same, but for the stage? */
extern bool tree_options_equal(const TreeOptions *a, const TreeOptions *b);
/* The options of one level of a partitioned table, in another's column numbers. */
extern void tree_map_options(Oid from, const TreeOptions *options, Oid to,
							 TreeOptions *mapped);

/* The name that a tree column gets unless "columns" gives another. */
extern const char *tree_usual_column_name(Relation rel, const TreeOptions *options,
										  int column);
/* What a later tree's usual names begin with, given the name of its parent column. */
extern char *tree_column_prefix(const char *parent);

extern Oid tree_node_type(Oid schema);
/* Can a column of this type serve as that tree column? */
extern bool tree_column_fits(const TreeColumn *column, Oid type, Oid schema);

#endif
