/*
 * total_sweep.c
 *	  Dropping the parts that no total uses any more.
 *
 * Parts are left over when a total is dropped, and when a CASCADE has ended one.  They
 * are listed first, so that a command can lock their tables before it begins.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/pg_trigger.h"
#include "commands/rule.h"
#include "schema/ddl.h"
#include "schema/total_parts.h"
#include "schema/sweep.h"
#include "totals/replica.h"
#include "totals/slots.h"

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

static void
add_trigger(Sweep *sweep, LeftoverKind kind, Oid relid, const char *job, Oid from)
{
	const Trigger *trigger = tree_total_find_trigger(relid, job, from);

	if (trigger != NULL)
		add_leftover(sweep, (Leftover){kind, relid, .trigger = trigger->tgname});
}

/* A half is this tree's if its side table is. */
static void
examine_halves(Sweep *sweep, Oid source)
{
	ListCell *cell;

	foreach(cell, tree_source_halves(
					  source, tree_trigger_function(sweep->schema, TREE_RULE_FUNCTION)))
	{
		const TreeRule *half = lfirst(cell);
		const TreeRule *rule = tree_rule_named(sweep->totals, RULE_TOTAL, half->name);

		if ((rule == NULL || rule->source != source) &&
			list_member_oid(sweep->tables, half->side) &&
			tree_total_find_trigger(half->side, TOTALS_SIDE, sweep->root) != NULL)
			add_leftover(sweep, (Leftover){LEFT_SOURCE_TRIGGER, source,
										   .trigger = half->trigger});
	}
}

static void
examine_source(Sweep *sweep, Relation source)
{
	Oid relid = RelationGetRelid(source);
	ListCell *cell;

	foreach(cell, sweep->totals)
		if (((TreeRule *) lfirst(cell))->source == relid)
			return;
	add_trigger(sweep, LEFT_SOURCE_TRIGGER, relid, TOTALS_COLLECT, sweep->root);
	if (list_length(tree_totals_triggers(source, TOTALS_COLLECT)) == 1)
		add_trigger(sweep, LEFT_SOURCE_TRIGGER, relid, TOTALS_SETTLE, InvalidOid);
}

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
		leftover.columns = bms_del_member(leftover.columns, rule->column);
		leftover.kind = LEFT_SIDE_COLUMNS;
	}
	if (leftover.kind == LEFT_SIDE_TABLE || !bms_is_empty(leftover.columns))
		add_leftover(sweep, leftover);
}

/* Halves hold on to a side table, so they go first. */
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
			add_trigger(&sweep, LEFT_TREE_TRIGGER, lfirst_oid(cell), TOTALS_TRUNCATE,
						InvalidOid);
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
