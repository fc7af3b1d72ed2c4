/*
 * insert.c
 *	  New rows, for the tools that make them.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "rewrite/rewriteHandler.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"

#include "tools/write/insert.h"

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

ToolValues
tool_draft_finish(ToolDraft *draft)
{
	TupleDesc desc = draft->table->desc;
	Datum *values = palloc(desc->natts * sizeof(Datum));
	bool *isnull = palloc(desc->natts * sizeof(bool));
	ToolValues result = {0};

	for (int i = 0; i < desc->natts; i++)
	{
		ToolValue value = draft->values[i];

		if (OidIsValid(value.type))
			result.columns = bms_add_member(result.columns, i + 1);
		/* The parent may be another kind of integer than the id. */
		if (i + 1 == draft->table->options->parent && OidIsValid(value.type) &&
			value.type != tool_column_type(desc, i + 1))
			value = tool_value_parse(desc, i + 1, tool_value_text(value));
		values[i] = value.datum;
		isnull[i] = value.isnull || !OidIsValid(value.type);
	}
	result.row = heap_form_tuple(desc, values, isnull);
	pfree(isnull);
	pfree(values);
	pfree(draft->values);
	return result;
}

ToolValue
tool_parent_value(const ToolTable *table, HeapTuple row)
{
	ToolValue id = tool_get(table, row, table->options->id);

	if (id.isnull)
		ereport(ERROR, errcode(ERRCODE_NOT_NULL_VIOLATION),
				errmsg("cannot add a child to a row of table \"%s\" whose id is null",
					   RelationGetRelationName(table->rel)),
				errhint("Give the row an id, or column \"%s\" a default.",
						tool_column_name(table, table->options->id)));
	return id;
}

/* An id of another type that has no default is left NULL, for a trigger to set. */
bool
tool_needs_random_id(const ToolTable *table)
{
	return tool_column_type(table->desc, table->options->id) == UUIDOID &&
		   build_column_default(table->rel, table->options->id) == NULL;
}

Expr *
tool_column_default(const ToolTable *table, AttrNumber attnum)
{
	Node *expression = build_column_default(table->rel, attnum);

	if (expression != NULL)
		return (Expr *) expression;
	if (attnum == table->options->id && tool_needs_random_id(table))
		return (Expr *) makeFuncExpr(F_GEN_RANDOM_UUID, UUIDOID, NIL, InvalidOid,
									 InvalidOid, COERCE_EXPLICIT_CALL);
	return (Expr *) makeNullConst(tool_column_type(table->desc, attnum), -1,
								  InvalidOid);
}

Datum
tool_id_datum(const ToolTable *table, HeapTuple row, bool *isnull)
{
	ToolValue id = tool_get(table, row, table->options->id);

	*isnull = id.isnull;
	return id.isnull ? 0 : CStringGetTextDatum(tool_value_text(id));
}

/* Build the INSERT for the columns that this draft sets. */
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
		else if (attnum == table->options->id && tool_needs_random_id(table))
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
tool_insert(const ToolDraft *draft, ToolQuery **query, const ToolDestination *to)
{
	HeapTuple row;
	int n = 0;

	if (*query == NULL)
		*query = write_insert(draft);
	for (int i = 0; i < draft->table->desc->natts; i++)
		if (OidIsValid(draft->values[i].type))
			tool_rebind(*query, n++, draft->values[i]);
	row = to != NULL ? tool_write_to(*query, NULL, to) : tool_query_row(*query);
	tool_require_written(draft->table, row != NULL, 1);
	return row;
}

bool
tool_follows_from_place(const ToolTable *table, AttrNumber attnum)
{
	return attnum == table->options->parent || tool_is_derived_column(table, attnum);
}

void
tool_refuse_maintained_columns(const ToolTable *table, const Bitmapset *columns,
							   const char *name, AttrNumber label)
{
	int attnum = -1;

	while ((attnum = bms_next_member(columns, attnum)) >= 0)
		if (attnum == label || tool_follows_from_place(table, attnum))
			ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					errmsg("%s cannot set column \"%s\"", name,
						   tool_column_name(table, attnum)),
					errdetail("Its value follows from where the new row goes."));
}
