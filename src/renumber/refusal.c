/*
 * refusal.c
 *	  Whether the user's constraints would refuse a row with a position that we chose.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "optimizer/optimizer.h"
#include "renumber/refusal.h"
#include "renumber/update.h"
#include "rows/derived.h"
#include "rows/generated.h"
#include "utils/syscache.h"

/* Has the table an index, beside the tree's own, that may refuse a value of ours? */
static bool
may_collide(Relation rel, const Tree *tree)
{
	bool found = false;
	ListCell *cell;

	foreach(cell, RelationGetIndexList(rel))
	{
		Oid oid = lfirst_oid(cell);
		HeapTuple tuple;
		Form_pg_index index;

		if (oid == tree->id_index.oid || oid == tree->position_index.oid ||
			oid == tree->children_index.oid ||
			!HeapTupleIsValid(tuple =
								  SearchSysCache1(INDEXRELID, ObjectIdGetDatum(oid))))
			continue;
		index = (Form_pg_index) GETSTRUCT(tuple);
		for (int i = 0;
			 (index->indisunique || index->indisexclusion) && i < index->indnkeyatts;
			 i++)
		{
			AttrNumber attnum = index->indkey.values[i];

			found |= attnum <= 0 ||
					 !heap_attisnull(tuple, Anum_pg_index_indpred, NULL) ||
					 TupleDescAttr(RelationGetDescr(rel), attnum - 1)->attgenerated ||
					 tree_columns_have(tree_own_columns(tree), attnum);
		}
		ReleaseSysCache(tuple);
	}
	return found;
}

/* Is one of these columns ours, or generated from ours? */
static bool
has_own_column(Relation rel, const Tree *tree, const Bitmapset *columns)
{
	Bitmapset *own = tree_own_columns(tree);
	int member = -1;

	while ((member = bms_next_member(columns, member)) >= 0)
	{
		AttrNumber attnum = member + FirstLowInvalidHeapAttributeNumber;

		if (attnum > 0 &&
			TupleDescAttr(RelationGetDescr(rel), attnum - 1)->attgenerated &&
			tree_generated_reads(rel, attnum, own))
			return true;
	}
	return bms_overlap(columns, own);
}

/* List the CHECK conditions that read such a column. */
static List *
list_checks(Relation rel, const Tree *tree)
{
	const TupleConstr *constraints = RelationGetDescr(rel)->constr;
	List *checks = NIL;
	ListCell *cell;

	for (int i = 0; constraints != NULL && i < constraints->num_check; i++)
		checks = lappend(checks, stringToNode(constraints->check[i].ccbin));
	foreach(cell, checks)
	{
		Bitmapset *read = NULL;

		pull_varattnos(lfirst(cell), 1, &read);
		if (!has_own_column(rel, tree, read))
			checks = foreach_delete_current(checks, cell);
	}
	return checks;
}

bool
tree_version_is_refused(Relation rel, Tree *tree, TreeRow *old, TupleTableSlot *slot,
						const TreePosition *position, const NullableDatum *inherited,
						bool tests_checks)
{
	List *checks = tests_checks ? list_checks(rel, tree) : NIL;
	TreeUpdater *updater;
	Bitmapset *own;
	ItemPointerData blocker;
	bool refused = false;

	if (checks == NIL && !may_collide(rel, tree))
		return false;
	updater = tree_updater_open(rel, tree, true);
	own = tree_own_columns(tree);
	if (tree_updater_prepare(updater, old, &tree->options.shape,
							 position != NULL ? position : &old->position, inherited))
	{
		TupleTableSlot *version = tree_updater_version(updater, true);

		for (int i = 0; i < version->tts_tupleDescriptor->natts; i++)
			if (!tree_columns_have(own, i + 1))
				version->tts_values[i] =
					slot_getattr(slot, i + 1, &version->tts_isnull[i]);
		refused = (checks != NIL && !tree_updater_passes(updater, checks)) ||
				  OidIsValid(tree_updater_collision(updater, true, &blocker));
	}
	tree_updater_close(updater);
	return refused;
}
