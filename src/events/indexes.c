/*
 * indexes.c
 *	  Refusing to drop an index that upkeep needs.
 *
 * This comes before the command, since at the end of a concurrent one the index is gone
 * for good.  We take the lock that the command would, so two commands cannot each drop
 * one of two equal indexes.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/call.h"
#include "catalog/dag.h"
#include "catalog/index.h"
#include "catalog/inventory.h"
#include "catalog/namespace.h"
#include "catalog/pg_inherits.h"
#include "events/command.h"
#include "events/indexes.h"
#include "schema/create.h"
#include "storage/lmgr.h"
#include "utils/lsyscache.h"

static bool
has_upkeep(Oid relid)
{
	return ddl_has_trigger(relid,
						   TREE_DESCRIPTION_FUNCTION | TREE_DAG_DESCRIPTION_FUNCTION);
}

/* The table of a named index, if a level at or below it has upkeep; else 0. */
static Oid
managed_table(Oid index)
{
	char kind = get_rel_relkind(index);
	Oid relid;
	ListCell *cell;

	if ((kind != RELKIND_INDEX && kind != RELKIND_PARTITIONED_INDEX) ||
		!OidIsValid(relid = IndexGetRelation(index, true)))
		return InvalidOid;
	foreach(cell, tree_levels(relid, NoLock))
		if (has_upkeep(lfirst_oid(cell)))
			return ddl_may_drop(index) ? relid : InvalidOid;
	return InvalidOid;
}

/* Lock the table of an index that concerns us, and return the index; else 0. */
static Oid
lock_table_of(const RangeVar *name, LOCKMODE mode)
{
	for (;;)
	{
		Oid index = RangeVarGetRelid(name, NoLock, true);
		Oid relid = managed_table(index);

		if (!OidIsValid(relid))
			return InvalidOid;
		LockRelationOid(relid, mode);
		if (RangeVarGetRelid(name, NoLock, true) == index)
		{
			(void) tree_levels(relid, mode);
			return index;
		}
		UnlockRelationOid(relid, mode);
	}
}

static void
require_other_indexes(Relation rel, const Tree *tree, List *dropped)
{
	Tree without = *tree;
	ListCell *cell;

	tree_find_indexes(rel, &without, dropped);
	foreach(cell, tree_key_parts(tree))
	{
		TreePartId id = lfirst_int(cell);

		if (OidIsValid(tree_part_oid(&without, id)) ||
			!OidIsValid(tree_part_oid(tree, id)))
			continue;
		ereport(ERROR, errcode(ERRCODE_DEPENDENT_OBJECTS_STILL_EXIST),
				errmsg("cannot drop index \"%s\" because the tree in table \"%s\" "
					   "needs it",
					   get_rel_name(tree_part_oid(tree, id)),
					   RelationGetRelationName(rel)),
				errdetail("Upkeep needs %s, and has no other on (%s).",
						  tree_parts[id].phrase, tree_index_key(tree, id)),
				errhint("If a schema tool is dropping it, declare the index in the "
						"model. Otherwise create another first, or detach the tree: %s",
						tree_call(tree->schema, "tree_detach", tree->table->root,
								  tree_call_name(tree))));
	}
}

static void
require_index_of_edges(Relation rel, DagDirection direction, List *dropped)
{
	const Dag *dag = dag_lookup(rel);

	if (dag == NULL || !OidIsValid(dag->indexes[direction].oid) ||
		OidIsValid(dag_find_index(rel, dag, direction, dropped).oid))
		return;
	ereport(ERROR, errcode(ERRCODE_DEPENDENT_OBJECTS_STILL_EXIST),
			errmsg("cannot drop index \"%s\" because the guard of the edges in table "
				   "\"%s\" needs it",
				   get_rel_name(dag->indexes[direction].oid),
				   RelationGetRelationName(rel)),
			errdetail("No other index begins with %scolumn \"%s\".",
					  dag->options.nscope > 0 ? "the scope and " : "",
					  tree_column_name(rel, dag->keys[direction].attnum)),
			errhint("If a schema tool is dropping it, declare the index in the model. "
					"Otherwise create another first, or detach the edges: %s",
					tree_call(dag->schema, "dag_detach", dag->table.relid, "")));
}

void
ddl_before_drop_index(const DropStmt *statement)
{
	List *dropped = NIL;
	List *tables = NIL;
	ListCell *cell;

	foreach(cell, statement->objects)
	{
		Oid index = lock_table_of(makeRangeVarFromNameList(lfirst(cell)),
								  statement->concurrent ? ShareUpdateExclusiveLock
														: AccessExclusiveLock);

		if (OidIsValid(index))
			dropped = list_concat(dropped, find_all_inheritors(index, NoLock, NULL));
	}
	foreach(cell, dropped)
		tables =
			list_append_unique_oid(tables, IndexGetRelation(lfirst_oid(cell), false));
	foreach(cell, tables)
	{
		Relation rel = tree_open(lfirst_oid(cell), AccessShareLock);
		ListCell *tree;

		foreach(tree, tree_list(rel))
			require_other_indexes(rel, lfirst(tree), dropped);
		require_index_of_edges(rel, DAG_UP, dropped);
		require_index_of_edges(rel, DAG_DOWN, dropped);
		table_close(rel, NoLock);
	}
}
