/*
 * total.c
 *	  tree_total: a row's own value, plus the stored sum of the rows below it.
 *
 * The row and the side table are read through their indexes, with the statement's
 * snapshot, which also takes predicate locks.  So this file checks the caller's grants
 * itself, and under row-level security it asks a query whether the caller may see the
 * row.
 */
#include "postgres.h"

#include "access/table.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"
#include "utils/snapmgr.h"

#include "catalog/relation.h"
#include "catalog/source.h"
#include "catalog/tree.h"
#include "catalog/trust.h"
#include "storage/key.h"
#include "tools/query/arguments.h"
#include "tools/query/query.h"
#include "totals/readable.h"
#include "totals/sums.h"
#include "totals/totals.h"

#define NOT_A_ROW_HINT                                                                 \
	"Pass the table's alias, or look the row up by id, as in "                         \
	"tree_total(tree_row(NULL::folders, 7), 'bytes')."

/* Return the checks that this place in a query has made in its earlier calls. */
static TreeTotalChecks *
earlier_checks(FmgrInfo *function)
{
	TreeTotalChecks *checks = function->fn_extra;

	if (checks == NULL)
	{
		checks = MemoryContextAllocZero(function->fn_mcxt, sizeof(TreeTotalChecks));
		checks->context = function->fn_mcxt;
		function->fn_extra = checks;
	}
	return checks;
}

/* Raise 42501 unless the caller may read these inputs and key columns. */
static void
require_select(Oid relid, const Bitmapset *inputs, List *key)
{
	Bitmapset *columns = bms_copy(inputs);
	ListCell *cell;

	foreach(cell, key)
		columns = bms_add_member(columns, lfirst_int(cell));
	if (!tree_may_use(relid, GetUserId(), columns, ACL_SELECT))
		aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_TABLE, get_rel_name(relid));
}

/* Raise 42501 unless the caller may read all the columns that the total depends on. */
static void
require_rights(const Tree *tree, TreeRule *rule)
{
	bool has_source = OidIsValid(rule->source);

	if (has_source && rule->resolved == NULL)
	{
		Relation source = tree_open(rule->source, AccessShareLock);

		tree_rule_resolve(rule, source);
		table_close(source, NoLock);
	}
	require_select(tree->relid, has_source ? NULL : rule->inputs, rule->key);
	if (has_source)
		require_select(rule->source, rule->inputs, rule->source_key);
}

/* Do the table's policies let the caller see the row that has this one's key? */
static bool
passes_policies(ToolTable *table, const TreeRule *rule, HeapTuple row)
{
	ToolQuery *query;
	ListCell *cell;

	if (check_enable_rls(RelationGetRelid(table->rel), InvalidOid, false) !=
		RLS_ENABLED)
		return true;
	query = tool_query_counting(table, table->options->id);
	foreach(cell, rule->key)
		tool_where_is(query, lfirst_int(cell), tool_get(table, row, lfirst_int(cell)));
	return tool_query_count(query) > 0;
}

/* Add the row's own value, if the total has one.  False if the row is gone. */
static bool
add_own_value(Relation leaf, int number, const char *name, const Datum *key,
			  const TreeView *view, TreeAmount *sum)
{
	Tree *tree = tree_get(leaf, number, TREE_FOR_READ);
	TreeRule *rule = tree_rule_named(tree->rules.totals, RULE_TOTAL, name);
	TreeProbe *rows;
	bool found;

	if (rule == NULL || tree->rules.uncounted)
		tree_require_whole(leaf, tree->table);
	if (rule == NULL)
		return false;
	rows = tree_probe_rows(leaf, tree, tree->rules.key);
	tree_probe_start(rows, key, view);
	found = tree_probe_next(rows) != 0;
	if (found && !OidIsValid(rule->source))
	{
		TreeFormula formula = tree_formula_open(rule, leaf, tree);
		ExprContext *context = CreateStandaloneExprContext();

		tree_amount_add(sum, tree_total_value(&formula, context, rows->slot), 1);
		FreeExprContext(context, true);
	}
	tree_probe_close(rows);
	return found;
}

/*
 * Add up the total of the stored row with this one's key.  False if it is gone or
 * hidden.
 */
static bool
read_total(ToolTable *table, TreeTotalChecks *checks, const TreeRule *rule,
		   HeapTuple row, TreeAmount *sum)
{
	Tree *tree = table->tree;
	TreeView view = {.snapshot = GetActiveSnapshot()};
	Datum key[TREE_MAX_LINK_KEYS];
	const TreeAmount *below;
	TreeSideTable *side;
	Relation leaf;
	Oid leaf_id;
	bool found;

	if (!tree_keys_read(ExecStoreHeapTuple(row, table->slot, false), rule->key, key) ||
		!OidIsValid(leaf_id = tree_route(table->rel, row)) ||
		!passes_policies(table, rule, row))
		return false;
	leaf = tree_open(leaf_id, AccessShareLock);
	found = add_own_value(leaf, tree->options.number, rule->name, key, &view, sum);
	table_close(leaf, NoLock);
	if (!found)
		return false;

	side = tree_side_open(tree, AccessShareLock);
	tree_total_require_complete(checks, side, rule, leaf_id);
	below = tree_side_sum(side, key, &view);
	for (int i = 0; i < tree->rules.ntotals; i++)
		if (list_nth(tree->rules.totals, i) == rule)
			tree_amount_add(sum, below[i], 1);
	tree_side_close(side);
	return true;
}

PG_FUNCTION_INFO_V1(tree_total);
Datum
tree_total(PG_FUNCTION_ARGS)
{
	TreeTotalChecks *checks = earlier_checks(fcinfo->flinfo);
	const char *name = NameStr(*PG_GETARG_NAME(1));
	Relation rel = tree_open(tool_item_table(fcinfo, NOT_A_ROW_HINT), AccessShareLock);
	Tree *tree = tree_choose(rel, TREE_FOR_READ);
	ToolTable *table = tool_table(rel, tree);
	TreeRule *rule = tree_rule_named(tree->rules.totals, RULE_TOTAL, name);
	TreeAmount sum = {0};
	bool found;

	if (rule == NULL)
	{
		(void) tree_rule_require(rel, RULE_TOTAL, name);
		tree_require_whole(rel, tree->table);
		elog(ERROR, "a stored total was neither loaded nor refused");
	}
	require_rights(tree, rule);
	if (OidIsValid(rule->source))
		tree_source_require_counted(rule, tree);
	tree_total_require_visible(checks, rule);
	found = read_total(table, checks, rule, tool_datum_row(PG_GETARG_DATUM(0)), &sum);
	return tool_close_and_return(table, fcinfo, found,
								 NumericGetDatum(tree_amount_numeric(sum)));
}
