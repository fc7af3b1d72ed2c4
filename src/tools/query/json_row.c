/*
 * json_row.c
 *	  Reading JSON objects as values for a table's columns.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "catalog/order.h"
#include "tools/query/json_row.h"

ToolRowParser
tool_row_parser(TupleDesc desc)
{
	ToolRowParser parser = {
		.desc = desc, .null_row = heap_copy_tuple_as_datum(tool_null_row(desc), desc)};

	tool_prepare_polymorphic(&parser.populate, F_JSONB_POPULATE_RECORD, desc->tdtypeid);
	return parser;
}

HeapTuple
tool_parse_row(ToolRowParser *parser, JsonbParseState **object)
{
	Jsonb *json = JsonbValueToJsonb(pushJsonbValue(object, WJB_END_OBJECT, NULL));

	return tool_datum_row(
		FunctionCall2(&parser->populate, parser->null_row, JsonbPGetDatum(json)));
}

static void
add_member(JsonbParseState **object, JsonbValue *key, JsonbValue *value)
{
	pushJsonbValue(object, WJB_KEY, key);
	pushJsonbValue(object, WJB_VALUE, value);
}

static bool
is_list(const JsonbValue *value)
{
	return value->type == jbvBinary && JsonContainerIsArray(value->val.binary.data);
}

/* Is a JSON array one value of this type, rather than a list of its values? */
static bool
can_hold_list(Oid type)
{
	return type == JSONOID || type == JSONBOID || type_is_array(type);
}

/*
 * Convert one element of a list, as if it were the column's only value.  The work is
 * done in the scratch context, and only the result is copied out of it.
 */
static NullableDatum
parse_element(ToolRowParser *parser, AttrNumber attnum, JsonbValue *key,
			  JsonbValue *element, MemoryContext scratch)
{
	Form_pg_attribute column = TupleDescAttr(parser->desc, attnum - 1);
	MemoryContext caller = MemoryContextSwitchTo(scratch);
	JsonbParseState *object = NULL;
	NullableDatum result;

	pushJsonbValue(&object, WJB_BEGIN_OBJECT, NULL);
	add_member(&object, key, element);
	result.value = heap_getattr(tool_parse_row(parser, &object), attnum, parser->desc,
								&result.isnull);

	MemoryContextSwitchTo(caller);
	result = tool_copy_datum(result, column->attbyval, column->attlen);
	MemoryContextReset(scratch);
	return result;
}

/* Convert a JSON array to a list of values for one column. */
static ToolValueList *
parse_list(ToolRowParser *parser, AttrNumber attnum, JsonbValue *key,
		   JsonbContainer *json)
{
	ToolValueList *list = palloc0(sizeof(ToolValueList));
	Datum *elements = palloc(JsonContainerSize(json) * sizeof(Datum));
	JsonbIterator *iterator = JsonbIteratorInit(json);
	MemoryContext scratch = AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree element", ALLOCSET_DEFAULT_SIZES);
	JsonbIteratorToken token;
	JsonbValue element;
	int count = 0;

	while ((token = JsonbIteratorNext(&iterator, &element, true)) != WJB_DONE)
	{
		NullableDatum parsed = {.isnull = true};

		CHECK_FOR_INTERRUPTS();
		if (token != WJB_ELEM)
			continue;
		if (is_list(&element))
			ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					errmsg("the list for column \"%s\" contains a list",
						   NameStr(TupleDescAttr(parser->desc, attnum - 1)->attname)),
					errhint("Put all the values into one list."));
		if (element.type != jbvNull)
			parsed = parse_element(parser, attnum, key, &element, scratch);
		if (parsed.isnull)
			list->has_null = true;
		else
			elements[count++] = parsed.value;
	}
	MemoryContextDelete(scratch);
	list->attnum = attnum;
	list->array =
		tool_value_array(tool_column_type(parser->desc, attnum), elements, NULL, count);
	return list;
}

ToolValues
tool_arg_values(Relation rel, FunctionCallInfo fcinfo, int n, const char *name,
				bool with_lists)
{
	ToolValues values = {0};
	JsonbParseState *object = NULL;
	ToolRowParser parser;
	Jsonb *json;
	JsonbIterator *iterator;
	JsonbValue key;
	JsonbValue value;

	if (PG_ARGISNULL(n))
		return values;
	json = PG_GETARG_JSONB_P(n);
	parser = tool_row_parser(RelationGetDescr(rel));
	if (!JB_ROOT_IS_OBJECT(json))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("%s must be a JSON object", name),
				errhint("Write it as in '{\"column\": \"value\"}'."));

	/*
	 * Pin the descriptor, since the checks of domains run here and may rename a column.
	 */
	PinTupleDesc(parser.desc);

	pushJsonbValue(&object, WJB_BEGIN_OBJECT, NULL);
	iterator = JsonbIteratorInit(&json->root);
	(void) JsonbIteratorNext(&iterator, &key, true);
	while (JsonbIteratorNext(&iterator, &key, true) == WJB_KEY)
	{
		AttrNumber attnum =
			tree_column_number(rel, pnstrdup(key.val.string.val, key.val.string.len));

		(void) JsonbIteratorNext(&iterator, &value, true);
		values.columns = bms_add_member(values.columns, attnum);
		if (with_lists && is_list(&value) &&
			!can_hold_list(tool_column_type(parser.desc, attnum)))
			values.lists = lappend(
				values.lists, parse_list(&parser, attnum, &key, value.val.binary.data));
		else
			add_member(&object, &key, &value);
	}
	values.row = tool_parse_row(&parser, &object);
	ReleaseTupleDesc(parser.desc);
	return values;
}
