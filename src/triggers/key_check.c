/*
 * key_check.c
 *	  Sparing a row the foreign key's check of a parent that upkeep holds.
 *
 * The check finds the parent and locks it FOR KEY SHARE, by a query that costs as much
 * as the row's index entries.  To place the row we have found that parent, and have
 * that lock or will take it before the statement ends.  src/README has the argument,
 * under "The foreign key's check".
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "access/xact.h"
#include "catalog/pg_trigger.h"
#include "triggers/executor.h"
#include "triggers/key_check.h"

/* Can this UPDATE give a row, and so perhaps a parent, another id or scope? */
static bool
may_change_ids(const TriggerData *data, const Tree *tree)
{
	TupleDesc desc = RelationGetDescr(data->tg_relation);

	for (int i = 0; i < TREE_KEY_SCOPE + tree->options.nscope; i++)
	{
		AttrNumber attnum = tree->keys[i].attnum;

		if (i != TREE_KEY_PARENT &&
			(TupleDescAttr(desc, attnum - 1)->attgenerated ||
			 bms_is_member(attnum - FirstLowInvalidHeapAttributeNumber,
						   data->tg_updatedcols)))
			return true;
	}
	return false;
}

int
tree_key_check_find(const TriggerData *data, const TreeTable *table)
{
	Relation rel = data->tg_relation;
	const Tree *tree = linitial(table->trees);
	bool updates = TRIGGER_FIRED_BY_UPDATE(data->tg_event);

	if (list_length(table->trees) > 1 || !OidIsValid(tree->foreign_key) ||
		tree->deferrable || rel->rd_rel->relispartition ||
		rel->rd_rel->relrowsecurity || IsolationUsesXactSnapshot() ||
		!tree_query_only(updates ? CMD_UPDATE : CMD_INSERT) ||
		(updates && may_change_ids(data, tree)))
		return -1;

	/* A check that fires on replicas too could be left off, as our trigger is. */
	for (int i = 0; i < rel->trigdesc->numtriggers; i++)
	{
		const Trigger *trigger = &rel->trigdesc->triggers[i];

		if (trigger->tgconstraint == tree->foreign_key &&
			trigger->tgenabled == TRIGGER_FIRES_ON_ORIGIN &&
			RI_FKey_trigger_type(trigger->tgfoid) == RI_TRIGGER_FK &&
			(trigger->tgtype & (updates ? TRIGGER_TYPE_UPDATE : TRIGGER_TYPE_INSERT)))
			return i;
	}
	return -1;
}

/* A statement inside another is settled later than its own checks would be made. */
void
tree_key_check_switch(Trigger *check, const TreeActivity *activity, bool is_placed)
{
	const TreeStatement *outermost = linitial(activity->open);
	bool is_outermost = list_length(activity->open) ==
						1 + (outermost->operation == TREE_TOOL_STATEMENT);

	check->tgenabled =
		is_placed && is_outermost ? TRIGGER_DISABLED : TRIGGER_FIRES_ON_ORIGIN;
}
