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
#include "utils/memutils.h"

#include "catalog/order.h"
#include "tools/format/json_writer.h"
#include "tools/query/arguments.h"
#include "tools/read/by_argument.h"
#include "tools/read/subtree.h"

/* A column that becomes a member of each JSON object. */
typedef struct Member
{
	AttrNumber attnum;
	Oid type;
	StringInfoData key; /* quoted, with its colon */
	FmgrInfo to_json;
} Member;

typedef struct Document
{
	const ToolTable *table;
	List *members;
	ToolJsonWriter writer;
	StringInfoData object; /* the text between the latest row's braces */
	MemoryContext row_context;
} Document;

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
	member->type = tool_column_type(table->desc, attnum);
	initStringInfo(&member->key);
	escape_json(&member->key, name);
	appendStringInfoString(&member->key, ": ");
	tool_prepare_polymorphic(&member->to_json, F_TO_JSON, member->type);
	return member;
}

/* to_json looks its argument's type up at each call, so it is spared the commonest. */
static void
write_value(StringInfo out, Member *member, Datum value)
{
	if (tree_is_integer(member->type))
	{
		char digits[MAXINT8LEN + 1];

		appendBinaryStringInfo(
			out, digits,
			pg_lltoa(DatumGetInt64(tree_widen(value, member->type)), digits));
	}
	else if (member->type == TEXTOID || member->type == VARCHAROID)
		escape_json(out, TextDatumGetCString(value));
	else
		appendStringInfoString(
			out, TextDatumGetCString(FunctionCall1(&member->to_json, value)));
}

/* A ToolVisitor that adds a row's object.  The start of a call has the depth 0. */
static void
add_row(HeapTuple row, int depth, bool is_leaf, void *arg)
{
	Document *document = arg;
	StringInfo out = &document->object;
	MemoryContext previous = MemoryContextSwitchTo(document->row_context);
	ListCell *cell;

	resetStringInfo(out);
	foreach(cell, document->members)
	{
		Member *member = lfirst(cell);
		bool isnull;
		Datum value = heap_getattr(row, member->attnum, document->table->desc, &isnull);

		if (out->len > 0)
			appendStringInfoString(out, ", ");
		appendBinaryStringInfo(out, member->key.data, member->key.len);
		if (isnull)
			appendStringInfoString(out, "null");
		else
			write_value(out, member, value);
	}
	tool_json_add(&document->writer, depth - document->writer.is_array, out->data);
	MemoryContextSwitchTo(previous);
	MemoryContextReset(document->row_context);
}

PG_FUNCTION_INFO_V1(tree_json);
Datum
tree_json(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo, 5);
	List *columns = PG_ARGISNULL(1) ? default_columns(table)
									: named_columns(table, PG_GETARG_ARRAYTYPE_P(1));
	int levels = tool_arg_levels(fcinfo, 2);
	Document document = {.table = table};
	HeapTuple item;
	ListCell *cell;

	tool_arg_order(table, fcinfo, 3);
	tool_arg_match(table, fcinfo, 4);
	foreach(cell, columns)
		document.members =
			lappend(document.members, make_member(table, lfirst_int(cell)));
	initStringInfo(&document.object);
	document.row_context = AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree row", ALLOCSET_DEFAULT_SIZES);

	tool_json_begin(&document.writer, tool_arg_is_top(table, fcinfo));
	if (tool_arg_start(table, fcinfo, &item))
	{
		if (item != NULL)
			add_row(item, 0, false, &document);
		tool_visit_subtree(table, item, levels, false, add_row, &document);
	}
	tool_close(table);

	if (!document.writer.is_array && document.writer.open == 0)
		PG_RETURN_NULL();
	return tool_json_finish(&document.writer);
}
