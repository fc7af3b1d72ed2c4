/*
 * insert.c
 *	  New rows, for the tools that make them.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "rewrite/rewriteHandler.h"

#include "tools/write/insert.h"
#include "tools/write/pick.h"

ToolDraft
tool_draft(ToolTable *table)
{
	return (ToolDraft){table, palloc0(table->desc->natts * sizeof(ToolValue))};
}

void
tool_draft_set(ToolDraft *draft, AttrNumber attnum, ToolValue value)
{
	draft->values[attnum - 1] = value;
}

void
tool_draft_take(ToolDraft *draft, HeapTuple row, const Bitmapset *columns)
{
	int attnum = -1;

	while ((attnum = bms_next_member(columns, attnum)) >= 0)
		tool_draft_set(draft, attnum, tool_get(draft->table, row, attnum));
}

void
tool_draft_take_scope(ToolDraft *draft, HeapTuple row)
{
	const TreeOptions *options = draft->table->options;

	for (int i = 0; i < options->nscope; i++)
		tool_draft_set(draft, options->scope[i],
					   tool_get(draft->table, row, options->scope[i]));
}

/* Any other id without a default is left to a trigger, or to its NOT NULL. */
static bool
needs_random_id(const ToolDraft *draft)
{
	const ToolTable *table = draft->table;
	AttrNumber id = table->options->id;

	return !OidIsValid(draft->values[id - 1].type) &&
		   tool_column_type(table->desc, id) == UUIDOID &&
		   build_column_default(table->rel, id) == NULL;
}

static ToolQuery *
write_insert(const ToolDraft *draft)
{
	ToolTable *table = draft->table;
	ToolQuery *query = tool_query(table, TOOL_BY_CTID, "INSERT INTO ");
	const char *separator = " (";
	StringInfoData values;

	initStringInfo(&values);
	tool_sql_insert_target(query);
	for (int attnum = 1; attnum <= table->desc->natts; attnum++)
	{
		const char *value;

		if (OidIsValid(draft->values[attnum - 1].type))
			value = tool_bind(query, draft->values[attnum - 1]);
		else if (attnum == table->options->id && needs_random_id(draft))
			value = "pg_catalog.gen_random_uuid()";
		else
			continue;
		tool_sql(query, separator);
		tool_sql_name(query, attnum);
		appendStringInfo(&values, "%s%s", separator, value);
		separator = ", ";
	}
	appendStringInfo(&query->sql, ") VALUES%s)", values.data);
	tool_sql_returning(query);
	return query;
}

HeapTuple
tool_insert(const ToolDraft *draft, ToolQuery **query)
{
	HeapTuple row;
	int n = 0;

	if (*query == NULL)
		*query = write_insert(draft);
	for (int i = 0; i < draft->table->desc->natts; i++)
		if (OidIsValid(draft->values[i].type))
			tool_rebind(*query, n++, draft->values[i]);
	row = tool_query_row(*query);
	tool_require_written(draft->table, row != NULL, 1);
	return row;
}

void
tool_refuse_own_columns(const ToolTable *table, const ToolValues *values,
						const char *name, AttrNumber label)
{
	int attnum = -1;

	while ((attnum = bms_next_member(values->columns, attnum)) >= 0)
		if (attnum == table->options->parent || attnum == label ||
			tool_is_tree_column(table, attnum))
			ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					errmsg("%s cannot set column \"%s\"", name,
						   tree_column_name(table->rel, attnum)),
					errdetail("Its value follows from where the new row goes."));
}
