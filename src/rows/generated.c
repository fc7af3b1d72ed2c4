/*
 * generated.c
 *	  Keeping our BEFORE UPDATE trigger from making an update's row lock stronger.
 *
 * A BEFORE trigger may change any column, so the executor treats all generated columns
 * as updated.  If one has a unique index, it then locks every row FOR UPDATE, which
 * blocks the foreign key checks of other tables.  Our trigger changes only the tree's
 * own columns, so we take the others out of that set again.
 *
 * The executor still computes all generated columns, and the access method still
 * chooses its own lock by the values that differ.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "catalog/parts.h"
#include "catalog/pg_trigger.h"
#include "commands/trigger.h"
#include "executor/executor.h"
#include "optimizer/optimizer.h"
#include "rewrite/rewriteHandler.h"
#include "rows/generated.h"

/* Is our trigger there, and no other BEFORE UPDATE row trigger enabled? */
static bool
is_prepared_by_us_alone(const TriggerDesc *triggers)
{
	bool managed = false;

	for (int i = 0; i < triggers->numtriggers; i++)
	{
		const Trigger *trigger = &triggers->triggers[i];

		if (!TRIGGER_TYPE_MATCHES(trigger->tgtype, TRIGGER_TYPE_ROW,
								  TRIGGER_TYPE_BEFORE, TRIGGER_TYPE_UPDATE))
			continue;
		if (tree_trigger_calls(trigger, TREE_UPKEEP_FUNCTION))
			managed = true;
		else if (trigger->tgenabled != TRIGGER_DISABLED)
			return false;
	}
	return managed;
}

bool
tree_generated_reads(Relation rel, AttrNumber attnum, const Bitmapset *columns)
{
	Bitmapset *inputs = NULL;

	pull_varattnos(build_column_default(rel, attnum), 1, &inputs);
	return bms_overlap(inputs, columns);
}

void
tree_narrow_generated(ResultRelInfo *target, EState *estate)
{
	Relation rel = target->ri_RelationDesc;
	const TupleConstr *constraints = RelationGetDescr(rel)->constr;
	Bitmapset *updated;
	Bitmapset *generated;
	int member = -1;

	if (constraints == NULL || !constraints->has_generated_stored ||
		target->ri_TrigDesc == NULL)
		return;
	updated = ExecGetUpdatedCols(target, estate);
	if (bms_is_empty(updated) || !is_prepared_by_us_alone(target->ri_TrigDesc))
		return;

	/*
	 * This changes the executor's own set.  From version 16, deleting its last member
	 * frees it, so the result must be stored back.
	 */
	generated = ExecGetExtraUpdatedCols(target, estate);
	while ((member = bms_next_member(generated, member)) >= 0)
		if (!tree_generated_reads(rel, member + FirstLowInvalidHeapAttributeNumber,
								  updated))
			generated = bms_del_member(generated, member);
#if PG_VERSION_NUM >= 160000
	target->ri_extraUpdatedCols = generated;
#endif
}
