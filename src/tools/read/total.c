/*
 * total.c
 *	  tree_total: a row's own value, and the slots that hold what lies below it.
 *
 * It reads with the statement's snapshot, and so takes predicate locks.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/trust.h"
#include "commands/rule.h"
#include "catalog/source.h"
#include "executor/executor.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "schema/ddl.h"
#include "totals/sums.h"
#include "totals/totals.h"
#include "totals/vouch.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"
#include "utils/snapmgr.h"
#include "utils/typcache.h"

PG_FUNCTION_INFO_V1(tree_total);

/* What one place in a query keeps between its calls. */
typedef struct CallSite
{
	TreeVouched vouched;
	const char *sql;
	SPIPlanPtr plan; /* that asks the table's policies */
	MemoryContextCallback cleanup;
} CallSite;

static void
free_plan(void *site)
{
	if (((CallSite *) site)->plan != NULL)
		SPI_freeplan(((CallSite *) site)->plan);
	((CallSite *) site)->plan = NULL;
}

static CallSite *
call_site(FmgrInfo *function)
{
	CallSite *site = function->fn_extra;

	if (site != NULL)
		return site;
	site = function->fn_extra =
		MemoryContextAllocZero(function->fn_mcxt, sizeof(CallSite));
	site->vouched.context = function->fn_mcxt;
	site->cleanup = (MemoryContextCallback){.func = free_plan, .arg = site};
	MemoryContextRegisterResetCallback(function->fn_mcxt, &site->cleanup);
	return site;
}

static Relation
open_item_table(FunctionCallInfo fcinfo)
{
	Oid type = get_fn_expr_argtype(fcinfo->flinfo, 0);
	Oid relid = get_typ_typrelid(type);

	if (!OidIsValid(relid))
		ereport(
			ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
			errmsg("a value of type %s is not a row of a table", format_type_be(type)),
			errhint(
				"Pass the table's alias, or look the row up by id, as in tree_total(tree_row(NULL::folders, 7), 'bytes')."));
	return tree_open(relid, AccessShareLock);
}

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

/* Do the table's policies show the row with this key? */
static bool
is_shown(CallSite *site, const Tree *tree, Datum *key)
{
	Oid types[TREE_MAX_KEY];
	StringInfoData sql;
	ListCell *cell;
	bool shown;

	initStringInfo(&sql);
	appendStringInfo(&sql, "SELECT FROM %s WHERE true",
					 tree_relation_name(tree->relid));
	foreach(cell, tree->rules.key)
	{
		const TreeKey *part = &tree->keys[lfirst_int(cell)];
		int number = foreach_current_index(cell);

		types[number] = part->column_type;
		appendStringInfoString(&sql, " AND ");
		generate_operator_clause(
			&sql, tree_ddl_columns(tree->relid, &part->attnum, 1), part->column_type,
			lookup_type_cache(part->column_type, TYPECACHE_EQ_OPR)->eq_opr,
			psprintf("$%d", number + 1), part->column_type);
	}

	SPI_connect();
	if (site->plan == NULL || strcmp(site->sql, sql.data) != 0)
	{
		SPIPlanPtr plan = SPI_prepare(sql.data, list_length(tree->rules.key), types);

		free_plan(site);
		site->sql = MemoryContextStrdup(GetMemoryChunkContext(site), sql.data);
		SPI_keepplan(plan);
		site->plan = plan;
	}
	shown = SPI_execute_plan(site->plan, key, NULL, true, 1) == SPI_OK_SELECT &&
			SPI_processed > 0;
	SPI_finish();
	return shown;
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

/* False if the row is gone or hidden. */
static bool
read_total(CallSite *site, Relation rel, Tree *tree, const TreeRule *rule,
		   HeapTupleHeader item, TreeAmount *sum)
{
	HeapTupleData row = {.t_len = HeapTupleHeaderGetDatumLength(item), .t_data = item};
	TupleTableSlot *slot = MakeSingleTupleTableSlot(
		lookup_rowtype_tupdesc_copy(rel->rd_rel->reltype, -1), &TTSOpsHeapTuple);
	TreeView view = {.snapshot = GetActiveSnapshot()};
	Datum key[TREE_MAX_KEY];
	const TreeAmount *below;
	TreeSlots *slots;
	Relation leaf;
	Oid leaf_id;
	bool found;

	if (!tree_key_read(ExecStoreHeapTuple(&row, slot, false), rule->key, key) ||
		!OidIsValid(leaf_id = tree_route(rel, &row)) ||
		(check_enable_rls(tree->relid, InvalidOid, false) == RLS_ENABLED &&
		 !is_shown(site, tree, key)))
		return false;
	leaf = tree_open(leaf_id, AccessShareLock);
	found = add_own_value(leaf, tree->options.number, rule->name, key, &view, sum);
	table_close(leaf, NoLock);
	if (!found)
		return false;

	slots = tree_slots_open(tree, AccessShareLock);
	tree_vouch_for_slots(&site->vouched, slots, rule, leaf_id);
	below = tree_slots_sum(slots, key, &view);
	for (int i = 0; i < tree->rules.ntotals; i++)
		if (list_nth(tree->rules.totals, i) == rule)
			tree_amount_add(sum, below[i], 1);
	tree_slots_close(slots);
	return true;
}

Datum
tree_total(PG_FUNCTION_ARGS)
{
	CallSite *site = call_site(fcinfo->flinfo);
	const char *name = NameStr(*PG_GETARG_NAME(1));
	Relation rel = open_item_table(fcinfo);
	Tree *tree = tree_choose(rel, TREE_FOR_READ);
	TreeRule *rule = tree_rule_named(tree->rules.totals, RULE_TOTAL, name);
	TreeAmount sum = {0};

	/* A policy can call this function, which runs that policy. */
	check_stack_depth();
	if (rule == NULL)
	{
		(void) tree_rule_require(rel, RULE_TOTAL, name);
		tree_require_whole(rel, tree->table);
		elog(ERROR, "a stored total was neither loaded nor refused");
	}
	require_rights(tree, rule);
	if (OidIsValid(rule->source))
		tree_source_require_counted(rule, tree);
	tree_vouch_for_total(&site->vouched, rule);
	fcinfo->isnull =
		!read_total(site, rel, tree, rule, PG_GETARG_HEAPTUPLEHEADER(0), &sum);
	table_close(rel, NoLock);
	PG_RETURN_NUMERIC(tree_amount_numeric(sum));
}
