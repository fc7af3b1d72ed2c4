/*
 * rebuild.c
 *	  tree_rebuild and tree_resize: the plan of a whole table that is attached.
 *
 * Both keep writers out and let readers in.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "storage/lmgr.h"
#include "table/commands/ddl.h"
#include "table/catalog/inventory.h"
#include "table/commands/request.h"
#include "table/upkeep/statement.h"
#include "table/renumber/walk.h"
#include "table/renumber/load_table.h"

PG_FUNCTION_INFO_V1(tree_rebuild);
PG_FUNCTION_INFO_V1(tree_resize);

/* It counts as a statement, so what the user's triggers do is settled after it. */
static int64
renumber(TreeForest *forest)
{
	Relation rel = forest->rel;
	MemoryContext caller = MemoryContextSwitchTo(forest->context);
	TreeWriter *writer = tree_writer_open(rel, forest->tree, &forest->shape, true);
	TreeLog *log = tree_log(rel);
	uint64 written;

	LockRelation(rel, RowExclusiveLock);
	tree_statement_begin(rel);
	log->rewriting = GetCurrentSubTransactionId();
	tree_walk(forest, writer);
	written = tree_writer_close(writer);
	log->rewriting = InvalidSubTransactionId;
	MemoryContextSwitchTo(caller);
	tree_forest_free(forest);
	tree_statement_end(rel);
	table_close(rel, NoLock);
	return (int64) written;
}

Datum
tree_rebuild(PG_FUNCTION_ARGS)
{
	Relation rel = tree_open_owned(fcinfo, "tree_rebuild()", ExclusiveLock);
	Tree *tree = tree_get_for_write(rel);
	TreeForest *forest;

	tree_statement_require_none(rel, "tree_rebuild");
	forest = tree_whole_load(rel, tree, &tree->options.shape);
	forest->renumber = true;
	PG_RETURN_INT64(renumber(forest));
}

Datum
tree_resize(PG_FUNCTION_ARGS)
{
	Relation rel = tree_open_owned(fcinfo, "tree_resize()", ExclusiveLock);
	Tree *tree = tree_get_for_write(rel);
	TreeOptions options = tree->options;
	TreeForest *forest;

	options.shape.max_depth = tree_request_limit(fcinfo, 1, "max_depth");
	options.shape.max_children = tree_request_limit(fcinfo, 2, "max_children");
	options.encoding->check_shape(&options.shape, true);
	tree_statement_require_none(rel, "tree_resize");

	/* Positions are read in the old dimensions and written in the new. */
	forest = tree_whole_load(rel, tree, &options.shape);
	tree_ddl_describe(tree->relid, tree->schema, &options,
					  tree_find_description(rel)->tgname);
	PG_RETURN_INT64(renumber(forest));
}
