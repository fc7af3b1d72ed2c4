/*
 * sweep.c
 *	  Dropping the parts that are no longer needed.
 *
 * Parts are left over when a total is dropped, and when a CASCADE has ended one.  They
 * are listed first, so that a command can lock their tables before it begins.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/notes.h"
#include "catalog/option_store.h"
#include "catalog/pg_trigger.h"
#include "catalog/rule_store.h"
#include "schema/ddl.h"
#include "schema/sweep.h"
#include "totals/replica.h"
#include "totals/side_table.h"
#include "utils/lsyscache.h"

typedef enum LeftoverKind
{
	LEFT_TREE_TRIGGER,
	LEFT_SOURCE_TRIGGER,
	LEFT_SIDE_COLUMNS,
	LEFT_SIDE_TABLE
} LeftoverKind;

typedef struct Leftover
{
	LeftoverKind kind;
	Oid relid;
	const char *trigger;
	Bitmapset *columns;
} Leftover;

typedef struct Sweep
{
	Oid root;
	Oid schema;
	List *totals;	 /* that stay */
	List *tables;	 /* that name the root in a trigger */
	List *leftovers; /* in the order in which to drop them */
} Sweep;

static void
add_leftover(Sweep *sweep, Leftover leftover)
{
	sweep->leftovers = lappend(sweep->leftovers, memcpy(palloc(sizeof(Leftover)),
														&leftover, sizeof(Leftover)));
}

/*
 * List the triggers of totals on "host".  Those that name no tree serve all the trees
 * of a source, so they stay if it is shared.
 */
static void
add_triggers(Sweep *sweep, LeftoverKind kind, Oid host, bool is_shared)
{
	ListCell *cell;

	foreach(cell, tree_triggers_on(kind == LEFT_SOURCE_TRIGGER ? TREE_ON_SOURCE
															   : TREE_ON_COUNTED_LEAF))
	{
		const Trigger *trigger = tree_totals_part(host, lfirst_int(cell), sweep->root);

		if (trigger != NULL && (!is_shared || tree_parts[lfirst_int(cell)].names_tree))
			add_leftover(sweep, (Leftover){kind, host, .trigger = trigger->tgname});
	}
}

/*
 * List the halves on a source that belong to this tree, but to none of its totals.  A
 * half belongs to the tree if the side table that it names does.
 */
static void
examine_halves(Sweep *sweep, Oid source)
{
	ListCell *cell;

	foreach(cell, tree_source_halves(
					  source, tree_function_oid(sweep->schema, TREE_RULE_FUNCTION)))
	{
		const TreeRule *half = lfirst(cell);
		const TreeRule *rule = tree_rule_named(sweep->totals, RULE_TOTAL, half->name);

		if ((rule == NULL || rule->source != source) &&
			list_member_oid(sweep->tables, half->side) &&
			tree_totals_part(half->side, TREE_PART_SIDE_LINK, sweep->root) != NULL)
			add_leftover(sweep, (Leftover){LEFT_SOURCE_TRIGGER, source,
										   .trigger = half->trigger});
	}
}

/* List a source's triggers if no total sums it any more. */
static void
examine_source(Sweep *sweep, Relation source)
{
	Oid relid = RelationGetRelid(source);
	ListCell *cell;

	foreach(cell, sweep->totals)
		if (((TreeRule *) lfirst(cell))->source == relid)
			return;
	add_triggers(sweep, LEFT_SOURCE_TRIGGER, relid,
				 list_length(tree_totals_triggers(source, TOTALS_COLLECT)) > 1);
}

/* List a side table if no total uses it, or else the columns that none uses. */
static void
examine_side(Sweep *sweep, Relation side)
{
	AttrNumber number = tree_side_number(side, sweep->schema);
	Leftover leftover = {.kind = LEFT_SIDE_TABLE, .relid = RelationGetRelid(side)};
	ListCell *cell;

	if (number == InvalidAttrNumber)
		return;
	for (int i = number; i < RelationGetDescr(side)->natts; i++)
		if (!TupleDescAttr(RelationGetDescr(side), i)->attisdropped)
			leftover.columns = bms_add_member(leftover.columns, i + 1);
	foreach(cell, sweep->totals)
	{
		const TreeRule *rule = lfirst(cell);

		if (rule->side != leftover.relid)
			continue;
		leftover.columns = bms_del_members(leftover.columns, tree_total_columns(rule));
		leftover.kind = LEFT_SIDE_COLUMNS;
	}
	if (leftover.kind == LEFT_SIDE_TABLE || !bms_is_empty(leftover.columns))
		add_leftover(sweep, leftover);
}

/*
 * List what is not needed if only these rules stay.  Halves depend on their side table,
 * so they are listed before it.
 */
static List *
list_leftovers(Oid root, Oid schema, List *rules)
{
	Sweep sweep = {.root = root, .schema = schema};
	List *owned = NIL;
	ListCell *cell;

	foreach(cell, rules)
	{
		TreeRule *rule = lfirst(cell);

		if (rule->kind == RULE_TOTAL)
			sweep.totals = lappend(sweep.totals, rule);
		else if (rule->kind == RULE_ENDED)
			add_leftover(&sweep,
						 (Leftover){LEFT_TREE_TRIGGER, root, .trigger = rule->trigger});
	}
	sweep.tables = tree_tables_with_trigger(Anum_pg_trigger_tgconstrrelid, root);
	foreach(cell, sweep.tables)
		if (tree_is_owner(lfirst_oid(cell)))
			owned = lappend_oid(owned, lfirst_oid(cell));

	foreach(cell, owned)
		examine_halves(&sweep, lfirst_oid(cell));
	foreach(cell, owned)
	{
		Relation rel = tree_try_open(lfirst_oid(cell));

		if (rel == NULL)
			continue;
		if (tree_totals_trigger(rel, TOTALS_COLLECT, root) != NULL)
			examine_source(&sweep, rel);
		else if (tree_totals_trigger(rel, TOTALS_SIDE, root) != NULL)
			examine_side(&sweep, rel);
		table_close(rel, NoLock);
	}
	if (sweep.totals == NIL)
		foreach(cell, tree_stored_leaves(root, NoLock))
			add_triggers(&sweep, LEFT_TREE_TRIGGER, lfirst_oid(cell), false);
	return sweep.leftovers;
}

void
tree_total_plan_sweep(TreeLockPlan *plan, Oid root, Oid schema, List *rules)
{
	bool alters_tree = false;
	ListCell *cell;

	foreach(cell, list_leftovers(root, schema, rules))
	{
		const Leftover *leftover = lfirst(cell);

		if (leftover->kind == LEFT_TREE_TRIGGER)
			alters_tree = true;
		else if (leftover->kind == LEFT_SOURCE_TRIGGER && leftover->relid != root)
			tree_plan_source(plan, leftover->relid, AccessExclusiveLock);
		else
			tree_plan_lock(plan, leftover->relid, AccessExclusiveLock);
	}
	if (alters_tree)
		tree_plan_levels(plan, root, AccessExclusiveLock);
}

/* Drop a side table or some of its columns, after erasing sums that were published. */
static void
drop_from_side(const Leftover *leftover)
{
	Oid side = leftover->relid;
	AttrNumber attnum = -1;

	tree_replica_retire(side, leftover->columns, leftover->kind == LEFT_SIDE_TABLE);
	if (leftover->kind == LEFT_SIDE_TABLE)
	{
		tree_ddl_run(psprintf("DROP TABLE %s", tree_relation_name(side)));
		return;
	}
	while ((attnum = (AttrNumber) bms_next_member(leftover->columns, attnum)) >= 0)
		tree_ddl_alter(side,
					   psprintf("DROP COLUMN %s", tree_ddl_columns(side, &attnum, 1)));
}

void
tree_total_sweep(Oid root, Oid schema)
{
	ListCell *cell;

	foreach(cell, list_leftovers(root, schema, tree_rule_list(root)))
	{
		const Leftover *leftover = lfirst(cell);

		if (leftover->trigger != NULL)
			tree_ddl_drop_trigger(leftover->relid, leftover->trigger);
		else
			drop_from_side(leftover);
	}
}

void
tree_drop_descriptions(Oid level, const Bitmapset *numbers)
{
	Relation rel = tree_open(level, NoLock);
	List *descriptions = tree_descriptions(rel);
	bool is_stale = tree_is_noted_stale(rel);
	ListCell *cell;

	table_close(rel, NoLock);
	foreach(cell, descriptions)
		if (tree_options_number(lfirst(cell)) >= 0 &&
			bms_is_member(tree_options_number(lfirst(cell)), numbers))
			tree_ddl_drop_trigger(level, ((Trigger *) lfirst(cell))->tgname);
	tree_roster_write(level, numbers);
	if (is_stale)
		tree_note_stale(level, true);
}

bool
tree_rule_is_of(const TreeRule *rule, Oid level, const TreeEntrant *entrant)
{
	if (entrant == NULL)
		return true;
	if (rule->parent == InvalidAttrNumber)
		return entrant->number == TREE_FIRST;
	return rule->parent == get_attnum(level, entrant->name);
}

static bool
drop_own_triggers(Oid level)
{
	Relation rel = tree_open(level, NoLock);
	List *triggers = tree_own_triggers(rel);
	ListCell *cell;

	table_close(rel, NoLock);
	foreach(cell, triggers)
		tree_ddl_drop_trigger(level, ((Trigger *) lfirst(cell))->tgname);
	return triggers != NIL;
}

bool
tree_drop_parts(Oid root, Oid schema, const TreeEntrant *entrant)
{
	bool was_attached = entrant != NULL;
	ListCell *level;
	ListCell *cell;

	/* Parents come first, and dropping their triggers drops the clones. */
	foreach(level, tree_levels(root, AccessExclusiveLock))
		foreach(cell, tree_rule_list(lfirst_oid(level)))
			if (!((TreeRule *) lfirst(cell))->cloned &&
				tree_rule_is_of(lfirst(cell), lfirst_oid(level), entrant))
				tree_ddl_drop_trigger(lfirst_oid(level),
									  ((TreeRule *) lfirst(cell))->trigger);
	tree_total_sweep(root, schema);
	foreach(level, tree_levels(root, AccessExclusiveLock))
		if (entrant != NULL)
			tree_drop_descriptions(lfirst_oid(level),
								   bms_make_singleton(entrant->number));
		else
			was_attached |= drop_own_triggers(lfirst_oid(level));
	return was_attached;
}
