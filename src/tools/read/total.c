/*
 * total.c
 *	  tree_total and tree_total_as: a row's own value, with what is kept of those below.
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
#include "nodes/nodeFuncs.h"
#include "parser/parse_coerce.h"
#include "parser/parse_collate.h"
#include "optimizer/optimizer.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"
#include "utils/snapmgr.h"

#include "catalog/citus.h"
#include "catalog/relation.h"
#include "catalog/source.h"
#include "catalog/tree.h"
#include "catalog/trust.h"
#include "storage/key.h"
#include "tools/query/arguments.h"
#include "tools/query/query.h"
#include "tools/read/total_policy.h"
#include "totals/preview.h"
#include "totals/readable.h"
#include "totals/values.h"
#include "triggers/executor.h"
#include "triggers/stale.h"

#define NOT_A_ROW_HINT                                                                 \
	"Pass the table's alias, or look the row up by id, as in "                         \
	"tree_total(tree_row(NULL::folders, 7), 'bytes')."

/* What one place in a query keeps from its earlier calls. */
typedef struct Site
{
	TreeTotalChecks checks;

	/* The total and the scope in which policies last hid nothing from this role: */
	Oid unhidden_total;
	Oid unhidden_from;
	TreeRow *unhidden_scope;

	/* The last cast of a result, and the type that it is from: */
	ExprState *cast;
	ExprContext *cast_context;
	Oid cast_from;
} Site;

/* One call. */
typedef struct Reading
{
	FmgrInfo *function;
	Site *site;
	ToolTable *table;
	TreeRule *total;
} Reading;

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
	if (rule->skip != NULL)
		require_select(tree->relid, rule->skip->inputs, NIL);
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

/*
 * Raise 42501 if policies might hide a row that the total counts.  The answer is the
 * same for a whole scope, but can change between statements.  So it is kept only for
 * one run of a plan.
 */
static void
require_unhidden(const Reading *reading, Tree *tree, TupleTableSlot *row)
{
	Site *site = reading->site;
	const TreeRow *scope;
	MemoryContext caller;

	if (reading->total->count_hidden ||
		!tool_total_has_policies(reading->table, reading->total) ||
		(site->unhidden_total == reading->total->trigger_oid &&
		 site->unhidden_from == GetUserId() &&
		 tree_slot_in_scope(tree, row, site->unhidden_scope)))
		return;
	tool_total_require_unhidden(
		&(ToolTotalItem){reading->table, reading->total, tree, row});
	if (!tree_is_running_query_memory(reading->function->fn_mcxt))
		return;

	scope = tree_row_of(tree, row);
	caller = MemoryContextSwitchTo(reading->function->fn_mcxt);
	if (site->unhidden_scope != NULL)
		pfree(site->unhidden_scope);
	site->unhidden_scope = tree_row_copy_link(tree, scope);
	site->unhidden_total = reading->total->trigger_oid;
	site->unhidden_from = GetUserId();
	MemoryContextSwitchTo(caller);
}

/* Find the row with this key, and its own value if it has one.  False if it is gone. */
static bool
read_own_value(const Reading *reading, Relation leaf, const Datum *key, TreeAmount *own)
{
	Tree *tree = tree_get(leaf, reading->table->options->number, TREE_FOR_READ);
	TreeRule *rule = tree_total_alike(tree, reading->total);
	TreeView view = {.snapshot = GetActiveSnapshot()};
	TreeEvaluator evaluator = {.context = CurrentMemoryContext};
	TreeProbe *rows;
	bool found;

	if (rule == NULL || tree->rules.uncounted)
		tree_require_whole(leaf, tree->table);
	if (rule == NULL)
		return false;
	rows = tree_probe_rows(leaf, tree, tree->rules.key);
	tree_probe_start(rows, key, &view);
	found = tree_probe_next(rows) != 0;
	if (found)
		require_unhidden(reading, tree, rows->slot);
	if (found && !OidIsValid(rule->source))
	{
		tree_amount_merge(rule, own,
						  tree_total_value(&evaluator, rule,
										   (TreeCountedRow){leaf, tree, rows->slot}));
		FreeExprContext(evaluator.row_context, true);
	}
	tree_probe_close(rows);
	return found;
}

/* The total of the stored row with this one's key.  NULL if it is gone or hidden. */
static NullableDatum
read_total(const Reading *reading, HeapTuple row)
{
	ToolTable *table = reading->table;
	TreeRule *total = reading->total;
	NullableDatum result = {.isnull = true};
	Datum key[TREE_MAX_LINK_KEYS];
	TreeAmount amount = {0};
	Relation leaf;
	Oid leaf_id;

	require_rights(table->tree, total);
	if (OidIsValid(total->source))
		tree_source_require_counted(total, table->tree);
	tree_total_require_visible(&reading->site->checks, total);
	if (!tree_keys_read(ExecStoreHeapTuple(row, table->slot, false), total->key, key) ||
		!OidIsValid(leaf_id = tree_route(table->rel, row)) ||
		!passes_policies(table, total, row))
		return result;

	leaf = tree_open(leaf_id, AccessShareLock);
	if (read_own_value(reading, leaf, key, &amount))
	{
		TreeSideTable *side = tree_side_open(table->tree, AccessShareLock);

		tree_total_require_complete(&reading->site->checks, side, total, leaf_id);
		tree_amount_merge(total, &amount, tree_total_below(side, total, leaf, key));
		tree_side_close(side);
		result = tree_amount_value(total, amount);
	}
	table_close(leaf, NoLock);
	return result;
}

/*
 * Return the tree that has a total of this name.  If none has, any will do to say why.
 */
static Tree *
tree_with_total(Relation rel, const char *name)
{
	int number = TREE_FIRST;
	ListCell *cell;

	/* A total can be added while we hold our lock. */
	AcceptInvalidationMessages();
	foreach(cell, tree_list(rel))
	{
		const Tree *tree = lfirst(cell);

		if (foreach_current_index(cell) == 0 ||
			tree_rule_named(tree->rules.totals, RULE_TOTAL, name) != NULL)
			number = tree->options.number;
	}
	return tree_get(rel, number, TREE_FOR_READ);
}

/* Open the table of a call's item, and find the total that the call names. */
static Reading
begin_reading(FunctionCallInfo fcinfo)
{
	FmgrInfo *function = fcinfo->flinfo;
	const char *name = NameStr(*PG_GETARG_NAME(1));
	Relation rel = tree_open(tool_item_table(fcinfo, NOT_A_ROW_HINT), AccessShareLock);
	Tree *tree = tree_with_total(rel, name);
	TreeRule *total = tree_rule_named(tree->rules.totals, RULE_TOTAL, name);

	if (total == NULL)
	{
		(void) tree_rule_require(rel, RULE_TOTAL, name);
		tree_require_whole(rel, tree->table);
		elog(ERROR, "a stored total was neither loaded nor refused");
	}
	tree_refuse_distributed(fcinfo, RelationGetRelid(rel));
	tree_require_no_missing_parent(rel);
	if (function->fn_extra == NULL)
	{
		Site *site = MemoryContextAllocZero(function->fn_mcxt, sizeof(Site));

		site->checks.context = function->fn_mcxt;
		function->fn_extra = site;
	}
	return (Reading){function, function->fn_extra, tool_table(rel, tree), total};
}

/* Raise 42804 for a total that cannot be had as this type. */
static void
refuse_type(const TreeRule *total, Oid wanted)
{
	const char *type = format_type_be(tree_total_type(total));

	ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
			errmsg("total \"%s\" is of type %s, and cannot be read as %s", total->name,
				   type, format_type_be(wanted)),
			errhint("Call tree_total_as(item, %s, NULL::%s).",
					quote_literal_cstr(total->name),
					format_type_extended(tree_total_type(total), -1,
										 FORMAT_TYPE_TYPEMOD_GIVEN)));
}

/* Prepare the cast of the total to this type, as in an assignment. */
static void
prepare_cast(const Reading *reading, Oid wanted)
{
	MemoryContext caller = MemoryContextSwitchTo(reading->function->fn_mcxt);
	CaseTestExpr *input = makeNode(CaseTestExpr);
	Site *site = reading->site;
	Node *cast;

	input->typeId = tree_total_type(reading->total);
	input->typeMod = -1;
	input->collation = reading->total->collation;
	cast = coerce_to_target_type(NULL, (Node *) input, input->typeId, wanted, -1,
								 COERCION_ASSIGNMENT, COERCE_IMPLICIT_CAST, -1);
	if (cast == NULL)
		refuse_type(reading->total, wanted);
	assign_expr_collations(NULL, cast);
	if (site->cast_context == NULL)
		site->cast_context = CreateStandaloneExprContext();
	site->cast = ExecInitExpr(expression_planner((Expr *) cast), NULL);
	site->cast_from = input->typeId;
	MemoryContextSwitchTo(caller);
}

/* Read the total, and end the call with it as a value of this type. */
static Datum
return_total(const Reading *reading, FunctionCallInfo fcinfo, Oid wanted)
{
	Site *site = reading->site;
	bool needs_cast = tree_total_type(reading->total) != wanted;
	NullableDatum result;

	if (needs_cast && site->cast_from != tree_total_type(reading->total))
		prepare_cast(reading, wanted);
	result = read_total(reading, tool_datum_row(PG_GETARG_DATUM(0)));
	if (needs_cast)
	{
		site->cast_context->caseValue_datum = result.value;
		site->cast_context->caseValue_isNull = result.isnull;
		result.value = ExecEvalExpr(site->cast, site->cast_context, &result.isnull);
	}
	return tool_close_and_return(reading->table, fcinfo, !result.isnull, result.value);
}

PG_FUNCTION_INFO_V1(tree_total);
Datum
tree_total(PG_FUNCTION_ARGS)
{
	Reading reading = begin_reading(fcinfo);
	Oid type = tree_total_type(reading.total);

	if (type != NUMERICOID && !tree_is_integer(type) && type != FLOAT4OID &&
		type != FLOAT8OID)
		refuse_type(reading.total, NUMERICOID);
	return return_total(&reading, fcinfo, NUMERICOID);
}

PG_FUNCTION_INFO_V1(tree_total_as);
Datum
tree_total_as(PG_FUNCTION_ARGS)
{
	Reading reading;

	if (PG_ARGISNULL(0) || PG_ARGISNULL(1))
		PG_RETURN_NULL();
	reading = begin_reading(fcinfo);
	return return_total(&reading, fcinfo, get_fn_expr_rettype(fcinfo->flinfo));
}
