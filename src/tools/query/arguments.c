/*
 * arguments.c
 *	  The arguments that the tools share.
 */
#include "postgres.h"

#include "utils/builtins.h"

#include "tools/query/list_filter.h"
#include "tools/query/table.h"

pg_noreturn static void
report_list(const ToolTable *table, const ToolValueList *list, const char *reason)
{
	ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("match cannot have a list for column \"%s\"",
				   tool_column_name(table, list->attnum)),
			errdetail("%s", reason), errhint("Give one value."));
}

void
tool_arg_match(ToolTable *table, FunctionCallInfo fcinfo, int n)
{
	ListCell *cell;

	table->match = tool_arg_conditions(table->rel, fcinfo, n, "match");
	tool_require_same_columns(table);
	foreach(cell, table->match.lists)
	{
		ToolValueList *list = lfirst(cell);

		if (tool_is_scope(table, list->attnum))
			report_list(table, list, "A call works within one scope.");
		list->filter = tool_list_filter(table->desc, list);
		if (list->filter != NULL)
			tool_want(table, list->attnum);
	}
}

void
tool_refuse_lists(const ToolTable *table)
{
	if (table->match.lists != NIL)
		report_list(table, linitial(table->match.lists),
					"New rows get the values in match.");
}

bool
tool_match_filters(const ToolTable *table)
{
	int attnum = -1;

	while ((attnum = bms_next_member(table->match.columns, attnum)) >= 0)
		if (!tool_is_scope(table, attnum))
			return true;
	return false;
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
tool_arg_limit(FunctionCallInfo fcinfo, int n, const char *name)
{
	if (PG_ARGISNULL(n))
		return PG_INT32_MAX;
	if (PG_GETARG_INT32(n) < 0)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("%s must not be negative", name),
				errhint("Pass NULL for no limit."));
	return PG_GETARG_INT32(n);
}

int
tool_arg_levels(FunctionCallInfo fcinfo, int n)
{
	return tool_arg_limit(fcinfo, n, "levels");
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
				errmsg("%s must not be null", name),
				errhint("Pass a value for %s.", name));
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
							tool_column_name(table, attnum)));
	}
	return table->match.row;
}
