/*
 * json.c
 *	  tree_json: a tree as nested JSON.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/json.h"

#include "catalog/order.h"
#include "tools/format/json_writer.h"
#include "tools/query/arguments.h"
#include "tools/read/by_argument.h"
#include "tools/read/walker.h"

/* A column that becomes a member of each JSON object. */
typedef struct Member
{
	AttrNumber attnum;
	StringInfoData key; /* quoted, with its colon */
	FmgrInfo to_json;
} Member;

/* Return all columns but those that the extension writes. */
static List *
default_columns(const ToolTable *table)
{
	List *columns = NIL;

	for (int i = 0; i < table->desc->natts; i++)
		if (!TupleDescAttr(table->desc, i)->attisdropped &&
			!tool_is_derived_column(table, i + 1))
			columns = lappend_int(columns, i + 1);
	return columns;
}

static List *
named_columns(const ToolTable *table, ArrayType *array)
{
	List *columns = NIL;
	Datum *names;
	int count;

	if (array_contains_nulls(array))
		ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
				errmsg("columns must not contain nulls"),
				errhint("List only names, or pass NULL for the default columns."));
	deconstruct_array(array, NAMEOID, NAMEDATALEN, false, TYPALIGN_CHAR, &names, NULL,
					  &count);
	for (int i = 0; i < count; i++)
		columns = list_append_unique_int(
			columns, tree_column_number(table->rel, NameStr(*DatumGetName(names[i]))));
	return columns;
}

static Member *
make_member(ToolTable *table, AttrNumber attnum)
{
	const char *name = tool_column_name(table, attnum);
	Member *member = palloc(sizeof(Member));

	if (strcmp(name, TOOL_CHILDREN_KEY) == 0)
		ereport(
			ERROR, errcode(ERRCODE_DUPLICATE_COLUMN),
			errmsg("column \"%s\" has the name of the key for a row's children", name),
			errhint("List the other columns in the columns argument, or give it "
					"another key with tree_json_agg."));
	tool_want(table, attnum);
	member->attnum = attnum;
	initStringInfo(&member->key);
	escape_json(&member->key, name);
	appendStringInfoString(&member->key, ": ");
	tool_prepare_polymorphic(&member->to_json, F_TO_JSON,
							 tool_column_type(table->desc, attnum));
	return member;
}

/* Return the text between the braces of a row's object, without its children. */
static char *
write_members(const ToolTable *table, List *members, HeapTuple row)
{
	StringInfoData out;
	ListCell *cell;

	initStringInfo(&out);
	foreach(cell, members)
	{
		Member *member = lfirst(cell);
		bool isnull;
		Datum value = heap_getattr(row, member->attnum, table->desc, &isnull);

		if (out.len > 0)
			appendStringInfoString(&out, ", ");
		appendStringInfoString(&out, member->key.data);
		appendStringInfoString(
			&out, isnull ? "null"
						 : TextDatumGetCString(FunctionCall1(&member->to_json, value)));
	}
	return out.data;
}

PG_FUNCTION_INFO_V1(tree_json);
Datum
tree_json(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo, 5);
	List *columns = PG_ARGISNULL(1) ? default_columns(table)
									: named_columns(table, PG_GETARG_ARRAYTYPE_P(1));
	int levels = tool_arg_levels(fcinfo, 2);
	List *members = NIL;
	ListCell *cell;
	ToolJsonWriter writer;
	ToolWalk *walk;
	ToolVisit visit;

	tool_arg_order(table, fcinfo, 3);
	tool_arg_match(table, fcinfo, 4);
	foreach(cell, columns)
		members = lappend(members, make_member(table, lfirst_int(cell)));

	tool_json_begin(&writer, tool_arg_is_top(table, fcinfo));
	walk = tool_walk_item(table, fcinfo, levels);
	while (tool_walk_next(walk, &visit))
		tool_json_add(&writer, visit.depth, write_members(table, members, visit.row));
	tool_close(table);

	if (!writer.is_array && writer.open == 0)
		PG_RETURN_NULL();
	return tool_json_finish(&writer);
}
