/*
 * tags.c
 *	  Whether a table's nodes carry their scope's tag.
 *
 * The description says so, for all levels of a table alike.  A table whose nodes were
 * numbered without tags keeps them, since other tables and programs may hold copies.
 * Only tree_rebuild, which renumbers anyway, tags it.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/table.h"
#include "access/tableam.h"
#include "catalog/call.h"
#include "catalog/options.h"
#include "miscadmin.h"
#include "node/node.h"
#include "schema/tags.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

/* Does the column hold a tagged node?  Sets "has_nodes" if it holds any node. */
static bool
holds_tag(Relation leaf, AttrNumber column, bool *has_nodes)
{
	Snapshot snapshot = RegisterSnapshot(GetTransactionSnapshot());
	TableScanDesc scan = table_beginscan(leaf, snapshot, 0, NULL);
	TupleTableSlot *slot = table_slot_create(leaf, NULL);
	MemoryContext scratch = AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree tags", ALLOCSET_SMALL_SIZES);
	bool found = false;

	while (!found && table_scan_getnextslot(scan, ForwardScanDirection, slot))
	{
		MemoryContext caller = MemoryContextSwitchTo(scratch);
		bool isnull;
		Datum node = slot_getattr(slot, column, &isnull);

		CHECK_FOR_INTERRUPTS();
		*has_nodes |= !isnull;
		found = !isnull && ni_path_is_tagged(DatumGetNiPath(node));
		MemoryContextSwitchTo(caller);
		MemoryContextReset(scratch);
	}
	MemoryContextDelete(scratch);
	ExecDropSingleTupleTableSlot(slot);
	table_endscan(scan);
	UnregisterSnapshot(snapshot);
	return found;
}

/* It is, unless it is attached without tags, or adopts nodes of which none has one. */
bool
tree_tags_choose(Relation rel, const TreeOptions *options, Oid schema)
{
	Oid root = RelationGetRelid(rel);
	const Tree *attached = tree_lookup(rel, options->number);
	bool has_nodes = false;
	bool has_tags = false;
	ListCell *cell;

	if (!tree_options_suit_tags(options))
		return false;
	if (attached != NULL)
		return attached->options.tagged;
	if (options->columns[0] == InvalidAttrNumber ||
		get_atttype(root, options->columns[0]) != tree_node_type(schema))
		return true;
	foreach(cell, tree_leaf_tables(root, AccessShareLock))
	{
		Relation leaf = tree_open(lfirst_oid(cell), NoLock);

		if (!has_tags && tree_kind_is_supported(leaf))
			has_tags = holds_tag(
				leaf, tree_map_column(root, options->columns[0], lfirst_oid(cell)),
				&has_nodes);
		table_close(leaf, NoLock);
	}
	return has_tags || !has_nodes;
}

bool
tree_tags_are_lacking(const TreeOptions *options)
{
	return tree_options_suit_tags(options) && !options->tagged;
}

const char *
tree_tags_remedy(Relation root, const TreeOptions *options, Oid schema)
{
	TreeProblem problem = tree_tags_problem(root, options);
	const Tree *tree = tree_lookup(root, options->number);

	if (problem.sqlstate != 0)
		return psprintf("Compare the scope in every query, since %s.", problem.message);
	return psprintf("To tag each node with its scope, run: %s",
					tree_call(schema, "tree_rebuild", RelationGetRelid(root),
							  tree != NULL ? tree_call_name(tree) : ""));
}

void
tree_tags_warn(Oid root, const TreeOptions *options, Oid schema)
{
	Relation rel;

	if (!tree_tags_are_lacking(options))
		return;
	rel = tree_open(root, NoLock);
	ereport(WARNING,
			errmsg("nodes of table \"%s\" repeat across scopes",
				   RelationGetRelationName(rel)),
			errdetail("A condition on nodes alone also finds rows of other scopes."),
			errhint("%s", tree_tags_remedy(rel, options, schema)));
	table_close(rel, NoLock);
}

List *
tree_tagged_scope(Oid relid, AttrNumber column)
{
	Relation rel = relation_open(relid, NoLock);
	List *scope = NIL;
	ListCell *cell;

	foreach(cell, tree_list(rel))
	{
		const TreeOptions *options = &((Tree *) lfirst(cell))->options;

		if (!options->tagged || options->columns[0] != column)
			continue;
		for (int i = 0; i < options->nscope; i++)
			scope = lappend_int(scope, options->scope[i]);
	}
	relation_close(rel, NoLock);
	return scope;
}
