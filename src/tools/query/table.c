/*
 * table.c
 *	  A managed table as one call of a tool sees it, and the shared arguments.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/xact.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

#include "table/api.h"
#include "tools/query/table.h"

static ToolTable *
open_table(Oid relid, LOCKMODE mode)
{
	ToolTable *table = palloc0(sizeof(ToolTable));

	/* A policy or a trigger can call a tool, which runs that policy or trigger. */
	check_stack_depth();

	table->rel = tree_open(relid, mode);
	table->desc = RelationGetDescr(table->rel);
	/* Even under our lock, SET STATISTICS can replace the relation's descriptor. */
	PinTupleDesc(table->desc);
	table->tree =
		mode == AccessShareLock ? tree_get(table->rel) : tree_get_for_write(table->rel);
	table->options = &table->tree->options;
	table->allow_unplaced = tree_statement_in_progress(table->rel);

	tool_want(table, table->options->id);
	tool_want(table, table->options->parent);
	for (int i = 0; i < table->options->nscope; i++)
		tool_want(table, table->options->scope[i]);
	return table;
}

ToolTable *
tool_open_item(FunctionCallInfo fcinfo)
{
	Oid type = get_fn_expr_argtype(fcinfo->flinfo, 0);
	Oid relid = get_typ_typrelid(type);

	if (!OidIsValid(relid))
		ereport(
			ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
			errmsg("a value of type %s is not a row of a table", format_type_be(type)),
			errhint("Pass the table's alias, as in \"tree_depth(f) FROM folders f\", "
					"or NULL::folders to start above the roots."));
	return open_table(relid, AccessShareLock);
}

ToolTable *
tool_open_named(FunctionCallInfo fcinfo)
{
	ToolTable *table;

	tool_arg_require(fcinfo, 0, "tbl");
	table = open_table(PG_GETARG_OID(0), RowExclusiveLock);
	if (!table->rel->rd_islocaltemp)
		PreventCommandIfReadOnly(
			psprintf("%s()", get_func_name(fcinfo->flinfo->fn_oid)));
	tool_refresh(table);
	return table;
}

void
tool_close(ToolTable *table)
{
	if (table->own_snapshot)
		PopActiveSnapshot();
	ReleaseTupleDesc(table->desc);
	relation_close(table->rel, NoLock);
}

void
tool_refresh(ToolTable *table)
{
	if (table->own_snapshot)
		PopActiveSnapshot();
	CommandCounterIncrement();
	PushCopiedSnapshot(GetTransactionSnapshot());
	UpdateActiveSnapshotCommandId();
	table->own_snapshot = true;
}

bool
tool_see_own_writes(ToolTable *table)
{
	if (table->own_snapshot || IsInParallelMode() ||
		!TransactionIdIsValid(GetTopTransactionIdIfAny()))
		return false;
	PushCopiedSnapshot(GetActiveSnapshot());
	GetActiveSnapshot()->curcid = GetCurrentCommandId(false) + 1;
	table->own_snapshot = true;
	return true;
}

void
tool_want(ToolTable *table, AttrNumber attnum)
{
	table->wanted = bms_add_member(table->wanted, attnum);
}

void
tool_want_all(ToolTable *table)
{
	for (int i = 0; i < table->desc->natts; i++)
		if (!TupleDescAttr(table->desc, i)->attisdropped)
			tool_want(table, i + 1);
}

Tuplestorestate *
tool_return_rows(ToolTable *table, FunctionCallInfo fcinfo)
{
	tool_want_all(table);
	InitMaterializedSRF(fcinfo, 0);
	return ((ReturnSetInfo *) fcinfo->resultinfo)->setResult;
}

bool
tool_is_tree_column(const ToolTable *table, AttrNumber attnum)
{
	for (int i = 0; i < table->options->encoding->ncolumns; i++)
		if (table->options->columns[i] == attnum)
			return true;
	return false;
}

void
tool_arg_match(ToolTable *table, FunctionCallInfo fcinfo, int n)
{
	table->match = tool_arg_values(table->rel, fcinfo, n, "match");
}

void
tool_arg_order(ToolTable *table, FunctionCallInfo fcinfo, int n)
{
	if (!PG_ARGISNULL(n))
		tree_order_parse(table->rel, "order_by", text_to_cstring(PG_GETARG_TEXT_PP(n)),
						 &table->order);
}

AttrNumber
tool_arg_label(ToolTable *table, FunctionCallInfo fcinfo, int n)
{
	AttrNumber attnum;

	tool_arg_require(fcinfo, n, "label");
	attnum = tree_column_number(table->rel, NameStr(*PG_GETARG_NAME(n)));
	tool_want(table, attnum);
	return attnum;
}

int
tool_arg_levels(FunctionCallInfo fcinfo, int n)
{
	if (PG_ARGISNULL(n))
		return TOOL_ALL_LEVELS;
	if (PG_GETARG_INT32(n) < 0)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("levels must not be negative"),
				errhint("Pass NULL for all levels."));
	return PG_GETARG_INT32(n);
}

bool
tool_arg_flag(FunctionCallInfo fcinfo, int n)
{
	return !PG_ARGISNULL(n) && PG_GETARG_BOOL(n);
}

int
tool_arg_choice(FunctionCallInfo fcinfo, int n, const char *name,
				const char *const *choices)
{
	const char *given = PG_ARGISNULL(n) ? NULL : text_to_cstring(PG_GETARG_TEXT_PP(n));
	StringInfoData list;

	for (int i = 0; given != NULL && choices[i] != NULL; i++)
		if (strcmp(given, choices[i]) == 0)
			return i;

	initStringInfo(&list);
	for (int i = 0; choices[i] != NULL; i++)
		appendStringInfo(&list, "%s'%s'", i > 0 ? ", " : "", choices[i]);
	ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("invalid value for %s: %s", name,
				   given != NULL ? quote_literal_cstr(given) : "NULL"),
			errhint("Use one of %s.", list.data));
}

void
tool_arg_require(FunctionCallInfo fcinfo, int n, const char *name)
{
	if (PG_ARGISNULL(n))
		ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
				errmsg("%s must not be null", name));
}

HeapTuple
tool_top_scope(const ToolTable *table)
{
	for (int i = 0; i < table->options->nscope; i++)
	{
		AttrNumber attnum = table->options->scope[i];

		if (table->match.row == NULL ||
			tool_get(table, table->match.row, attnum).isnull)
			ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					errmsg("a scope is needed to start above the roots of table \"%s\"",
						   RelationGetRelationName(table->rel)),
					errhint("Give a value for column \"%s\" in match, or start at a "
							"row.",
							tree_column_name(table->rel, attnum)));
	}
	return table->match.row;
}

bool
tool_same_scope(const ToolTable *table, HeapTuple a, HeapTuple b)
{
	for (int i = 0; i < table->options->nscope; i++)
		if (tool_compare(table->desc, a, b, table->options->scope[i]) != 0)
			return false;
	return true;
}

char *
tool_id_text(const ToolTable *table, HeapTuple row)
{
	return tool_value_text(tool_get(table, row, table->options->id));
}

void
tool_require_placed(const ToolTable *table, HeapTuple row)
{
	if (table->allow_unplaced)
		return;
	for (int i = 0; i < table->options->encoding->ncolumns; i++)
		if (heap_attisnull(row, table->options->columns[i], table->desc))
			ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
					errmsg("row %s of table \"%s\" has no place in the tree",
						   tool_id_text(table, row),
						   RelationGetRelationName(table->rel)),
					errdetail("This happens when rows are written with triggers off."),
					errhint("Call tree_rebuild on the table."));
}

void
tool_report_cycle(const ToolTable *table, HeapTuple row)
{
	ereport(ERROR, errcode(ERRCODE_CHECK_VIOLATION),
			errmsg("row %s of table \"%s\" is its own ancestor",
				   tool_id_text(table, row), RelationGetRelationName(table->rel)),
			errhint("Call tree_check on the table to list its faults."));
}
