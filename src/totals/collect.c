/*
 * collect.c
 *	  Entering in the ledger each row version that comes or goes.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_type_d.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "rows/row.h"
#include "totals/collect.h"
#include "totals/ledger.h"
#include "totals/sums.h"
#include "utils/memutils.h"

/*
 * A statement on a source pins the referenced rows for this many of its rows as they
 * are collected.  It pins the rest at its end, in key order.
 */
#define MAX_PINS_AHEAD 16

/* A rule that is prepared for one user to run.  The rule outlasts the statement. */
typedef struct PreparedRule
{
	TreeFormula formula;
	Oid user;
	ExprContext *context;
} PreparedRule;

/* The prepared rules serve all rows of a statement. */
static MemoryContext prepared_context;
static List *prepared_rules;
static int pins_ahead;

/* The subtransaction in which an expression is running, if one is. */
static SubTransactionId running;

void
tree_collect_release(void)
{
	if (running != InvalidSubTransactionId)
		return;
	prepared_rules = NIL;
	pins_ahead = 0;
	if (prepared_context != NULL)
		MemoryContextReset(prepared_context);
}

void
tree_collect_rollback(SubTransactionId subxact)
{
	/* An expression that has caught an error of its own goes on running. */
	if (running >= subxact)
		running = InvalidSubTransactionId;
	tree_collect_release();
}

/* Find the rule as the current user has prepared it, or prepare it. */
static PreparedRule *
get_prepared(TreeRule *rule, Relation rel, const Tree *tree)
{
	MemoryContext caller;
	ListCell *cell;
	PreparedRule *prepared;

	foreach(cell, prepared_rules)
	{
		prepared = lfirst(cell);
		if (prepared->formula.rule == rule && prepared->user == GetUserId())
			return prepared;
	}
	if (prepared_context == NULL)
		prepared_context = AllocSetContextCreate(TopMemoryContext, "nested_tree totals",
												 ALLOCSET_DEFAULT_SIZES);
	caller = MemoryContextSwitchTo(prepared_context);
	prepared = palloc(sizeof(PreparedRule));
	*prepared = (PreparedRule){tree_formula_open(rule, rel, tree), GetUserId(),
							   CreateStandaloneExprContext()};
	prepared_rules = lappend(prepared_rules, prepared);
	MemoryContextSwitchTo(caller);
	return prepared;
}

TreeAmount
tree_total_value(const TreeFormula *formula, ExprContext *context, TupleTableSlot *row)
{
	TreeAmount amount = {0};
	MemoryContext caller;
	bool isnull;
	Datum value;

	context->ecxt_scantuple = row;
	value = tree_formula_run(formula, context, &isnull);
	if (isnull)
		return amount;
	if (exprType((Node *) formula->rule->planned) == INT8OID)
		return (TreeAmount){.small = DatumGetInt64(value)};

	caller = MemoryContextSwitchTo(context->ecxt_per_tuple_memory);
	amount.large = DatumGetNumericCopy(value);
	MemoryContextSwitchTo(caller);
	if (numeric_is_nan(amount.large) || numeric_is_inf(amount.large))
		ereport(ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
				errmsg("total \"%s\" cannot add a value that is not finite",
					   formula->rule->name),
				errdetail("NaN or an infinity could never be subtracted again."),
				errhint("Store a number or NULL, or leave such values out with CASE in "
						"the total's expression."));
	return amount;
}

void
tree_total_bind_source(TreeRule *rule, Relation source, const Tree *tree)
{
	bool fits;
	ListCell *part;
	ListCell *column;

	tree_rule_resolve(rule, source);
	if (rule->planned != NULL)
		return;
	fits = source->rd_rel->relkind == RELKIND_RELATION &&
		   tree_rule_problem(rule, tree, NULL) == NULL;
	forboth(part, tree->rules.key, column, rule->source_key)
		fits &= tree_key_accepts(
			&tree->keys[lfirst_int(part)],
			TupleDescAttr(RelationGetDescr(source), lfirst_int(column) - 1)->atttypid);
	if (!fits)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("total \"%s\" does not fit its source, table \"%s\"", rule->name,
					   RelationGetRelationName(source)),
				errhint("Drop it with tree_drop_total."));
}

/* One write of a row. */
typedef struct Write
{
	Relation rel;
	Tree *tree;
	TupleTableSlot *before; /* NULL for an insert */
	TupleTableSlot *after;	/* NULL for a delete */
	List *pinned; /* the columns of "after" that reference a row which we pinned */
} Write;

/* Does the write change any of these columns?  An insert or a delete does. */
static bool
changes_any(const Write *write, List *columns)
{
	ListCell *cell;

	if (write->before == NULL || write->after == NULL)
		return true;
	foreach(cell, columns)
		if (tree_column_changed(write->before, write->after,
								(AttrNumber) lfirst_int(cell)))
			return true;
	return false;
}

/* Does an update change a column that the rule reads? */
static bool
changes_inputs(const Write *write, const TreeRule *rule)
{
	int attnum = -1;

	Assert(write->before != NULL && write->after != NULL);
	while ((attnum = bms_next_member(rule->inputs, attnum)) >= 0)
		if (tree_column_changed(write->before, write->after, (AttrNumber) attnum))
			return true;
	return false;
}

/*
 * Enter what one row version adds under the key in these columns.  "row" may be NULL.
 *
 * A new root's value counts under no key, but is computed all the same, so that a bad
 * value is refused when it is written.
 */
static void
enter_value(const Write *write, TreeRule *rule, List *columns, TupleTableSlot *row,
			int16 sign)
{
	bool is_held =
		!OidIsValid(rule->source) || (sign > 0 && equal(columns, write->pinned));
	TreeEntry entry = {.kind = is_held ? ENTRY_BELOW : ENTRY_REFERENCE,
					   .sign = sign,
					   .column = rule->column};
	Datum key[TREE_MAX_LINK_KEYS];
	PreparedRule *prepared;

	if (row == NULL ||
		(!tree_keys_read(row, columns, key) && (sign < 0 || OidIsValid(rule->source))))
		return;
	if (running != InvalidSubTransactionId)
		ereport(
			ERROR, errcode(ERRCODE_TRIGGERED_DATA_CHANGE_VIOLATION),
			errmsg("the expression of a total cannot write a table that has totals"),
			errhint("Let it call only functions that really are immutable."));
	running = GetCurrentSubTransactionId();
	prepared = get_prepared(rule, write->rel, write->tree);
	ResetExprContext(prepared->context);
	entry.amount = tree_total_value(&prepared->formula, prepared->context, row);
	running = InvalidSubTransactionId;

	if (!tree_amount_is_zero(entry.amount) && tree_keys_read(row, columns, key))
		tree_ledger_add(tree_ledger(write->tree), write->tree, &entry, key);
}

/* Take the old version's value away and add the new one's, if anything differs. */
static void
enter_values(const Write *write, TreeRule *rule, List *columns)
{
	if (!changes_any(write, columns) && !changes_inputs(write, rule))
		return;
	enter_value(write, rule, columns, write->before, -1);
	enter_value(write, rule, columns, write->after, 1);
}

/* Enter that a row version has come to its parent, or has gone from it. */
static void
enter_link(const Write *write, List *own_key, List *parent_key, TupleTableSlot *row,
		   int16 sign)
{
	TreeEntry entry = {.kind = ENTRY_ROOT, .sign = sign};
	Datum key[TREE_MAX_LINK_KEYS];

	if (row != NULL && tree_keys_read(row, parent_key, key))
	{
		entry.kind = ENTRY_CHILD;
		entry.parent = key[list_length(parent_key) - 1];
	}
	if (row != NULL && tree_keys_read(row, own_key, key))
		tree_ledger_add(tree_ledger(write->tree), write->tree, &entry, key);
}

void
tree_totals_collect(Relation rel, Tree *tree, TupleTableSlot *before,
					TupleTableSlot *after)
{
	Write write = {rel, tree, before, after, NIL};
	List *own_key = ((TreeRule *) linitial(tree->rules.totals))->key;
	List *parent_key = tree_key_columns(tree, tree->rules.key, true);
	ListCell *cell;

	foreach(cell, tree->rules.totals)
		if (!OidIsValid(((TreeRule *) lfirst(cell))->source))
			enter_values(&write, lfirst(cell), parent_key);
	if (changes_any(&write, own_key) || changes_any(&write, parent_key))
	{
		enter_link(&write, own_key, parent_key, before, -1);
		enter_link(&write, own_key, parent_key, after, 1);
	}
	list_free(parent_key);
}

static Write
write_of(const TriggerData *event, Tree *tree)
{
	if (TRIGGER_FIRED_BY_INSERT(event->tg_event))
		return (Write){event->tg_relation, tree, NULL, event->tg_trigslot, NIL};
	return (Write){event->tg_relation, tree, event->tg_trigslot,
				   TRIGGER_FIRED_BY_UPDATE(event->tg_event) ? event->tg_newslot : NULL,
				   NIL};
}

void
tree_totals_collect_event(const TriggerData *event, Tree *tree)
{
	Write write = write_of(event, tree);

	tree_totals_collect(write.rel, tree, write.before, write.after);
}

/*
 * Pin the row that a source's new version references, before the foreign key checks it.
 * The check's lock would overtake a move that is waiting for the row, and a stream of
 * checks would starve that move.  A pin queues behind the move.
 */
static void
pin_ahead(Write *write, List *columns)
{
	Datum key[TREE_MAX_LINK_KEYS];
	TreeSums *sums;
	Relation root;

	if (write->after == NULL || equal(columns, write->pinned) ||
		!changes_any(write, columns) || !tree_keys_read(write->after, columns, key) ||
		pins_ahead >= MAX_PINS_AHEAD)
		return;
	pins_ahead++;
	root = table_open(write->tree->relid, NoLock);
	sums = tree_sums_create(root, write->tree);
	if (tree_sums_pin(sums, tree_sums_enter(sums, key)))
		write->pinned = columns;
	tree_sums_free(sums);
	table_close(root, NoLock);
}

void
tree_totals_collect_source(const TriggerData *event, Tree *tree)
{
	Write write = write_of(event, tree);
	Relation source = write.rel;
	ListCell *cell;

	foreach(cell, tree->rules.totals)
	{
		TreeRule *rule = lfirst(cell);

		if (rule->source != RelationGetRelid(source))
			continue;
		tree_total_bind_source(rule, source, tree);
		pin_ahead(&write, rule->source_key);
		enter_values(&write, rule, rule->source_key);
	}
}
