/*
 * value.c
 *	  Values of columns: from arguments, and to text.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/datum.h"
#include "utils/fmgroids.h"
#include "utils/jsonb.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/typcache.h"

#include "tools/query/trees.h"
#include "tools/query/value.h"

Oid
tool_column_type(TupleDesc desc, AttrNumber attnum)
{
	return getBaseType(TupleDescAttr(desc, attnum - 1)->atttypid);
}

ToolValue
tool_value_of(TupleDesc desc, HeapTuple row, AttrNumber attnum)
{
	ToolValue value = {.type = tool_column_type(desc, attnum)};

	value.datum = heap_getattr(row, attnum, desc, &value.isnull);
	return value;
}

ToolValue
tool_value_array(Oid element_type, Datum *elements, int count)
{
	return tool_value_array_with_nulls(element_type, elements, NULL, count);
}

ToolValue
tool_value_array_with_nulls(Oid element_type, Datum *elements, bool *isnull, int count)
{
	ToolValue value = {.type = get_array_type(element_type)};
	int first = 1;
	int16 length;
	bool by_value;
	char align;

	get_typlenbyvalalign(element_type, &length, &by_value, &align);
	value.datum = PointerGetDatum(construct_md_array(
		elements, isnull, 1, &count, &first, element_type, length, by_value, align));
	return value;
}

ToolValue
tool_value_parse(TupleDesc desc, AttrNumber attnum, const char *text)
{
	ToolValue value = {.type = tool_column_type(desc, attnum), .isnull = text == NULL};
	Oid function;
	Oid parameter;

	if (text != NULL)
	{
		getTypeInputInfo(value.type, &function, &parameter);
		value.datum = OidInputFunctionCall(function, pstrdup(text), parameter, -1);
	}
	return value;
}

char *
tool_value_text(ToolValue value)
{
	Oid function;
	bool is_varlena;

	if (value.isnull)
		return NULL;
	getTypeOutputInfo(value.type, &function, &is_varlena);
	return OidOutputFunctionCall(function, value.datum);
}

ToolPrinter *
tool_printer(TupleDesc desc, AttrNumber attnum)
{
	ToolPrinter *printer = palloc(sizeof(ToolPrinter));
	Oid type = tool_column_type(desc, attnum);
	Oid function;
	bool is_varlena;

	printer->desc = desc;
	printer->attnum = attnum;
	printer->is_text = type == TEXTOID || type == VARCHAROID;
	getTypeOutputInfo(type, &function, &is_varlena);
	fmgr_info(function, &printer->output);
	return printer;
}

text *
tool_print(ToolPrinter *printer, HeapTuple row)
{
	bool isnull;
	Datum value = heap_getattr(row, printer->attnum, printer->desc, &isnull);

	if (isnull)
		return NULL;
	return printer->is_text
			   ? DatumGetTextPP(value)
			   : cstring_to_text(OutputFunctionCall(&printer->output, value));
}

int
tool_compare(TupleDesc desc, HeapTuple a, HeapTuple b, AttrNumber attnum)
{
	ToolValue left = tool_value_of(desc, a, attnum);
	ToolValue right = tool_value_of(desc, b, attnum);
	TypeCacheEntry *type = lookup_type_cache(left.type, TYPECACHE_CMP_PROC_FINFO);

	if (left.isnull || right.isnull)
		return (int) left.isnull - (int) right.isnull;
	return DatumGetInt32(FunctionCall2Coll(
		&type->cmp_proc_finfo, TupleDescAttr(desc, attnum - 1)->attcollation,
		left.datum, right.datum));
}

int64
tool_integer(ToolValue value)
{
	if (value.type == INT2OID)
		return DatumGetInt16(value.datum);
	return value.type == INT4OID ? DatumGetInt32(value.datum)
								 : DatumGetInt64(value.datum);
}

HeapTuple
tool_null_row(TupleDesc desc)
{
	bool *isnull = palloc(desc->natts * sizeof(bool));

	memset(isnull, true, desc->natts * sizeof(bool));
	return heap_form_tuple(desc, palloc0(desc->natts * sizeof(Datum)), isnull);
}

HeapTuple
tool_datum_row(Datum datum)
{
	HeapTuple row = palloc0(sizeof(HeapTupleData));

	row->t_data = DatumGetHeapTupleHeader(datum);
	row->t_len = HeapTupleHeaderGetDatumLength(row->t_data);
	return row;
}

/* Reads JSON objects as rows of a table. */
typedef struct RowParser
{
	TupleDesc desc;
	FmgrInfo populate;
	Datum nulls; /* given a row to start from, it checks no domain that is not named */
} RowParser;

static HeapTuple
parse_row(RowParser *parser, JsonbParseState **object)
{
	Jsonb *json = JsonbValueToJsonb(pushJsonbValue(object, WJB_END_OBJECT, NULL));

	return tool_datum_row(
		FunctionCall2(&parser->populate, parser->nulls, JsonbPGetDatum(json)));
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

static bool
can_hold_list(Oid type)
{
	return type == JSONOID || type == JSONBOID || type_is_array(type);
}

/* An element is read as it would be alone.  Only its value outlasts the scratch. */
static Datum
parse_element(RowParser *parser, AttrNumber attnum, JsonbValue *key,
			  JsonbValue *element, MemoryContext scratch, bool *isnull)
{
	Form_pg_attribute column = TupleDescAttr(parser->desc, attnum - 1);
	MemoryContext caller = MemoryContextSwitchTo(scratch);
	JsonbParseState *object = NULL;
	Datum value;

	pushJsonbValue(&object, WJB_BEGIN_OBJECT, NULL);
	add_member(&object, key, element);
	value = heap_getattr(parse_row(parser, &object), attnum, parser->desc, isnull);

	MemoryContextSwitchTo(caller);
	if (!*isnull)
		value = datumCopy(value, column->attbyval, column->attlen);
	MemoryContextReset(scratch);
	return value;
}

static ToolValueList *
parse_list(RowParser *parser, AttrNumber attnum, JsonbValue *key, JsonbContainer *json)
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
		bool isnull;

		CHECK_FOR_INTERRUPTS();
		if (token != WJB_ELEM)
			continue;
		isnull = element.type == jbvNull;
		if (is_list(&element))
			ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					errmsg("the list for column \"%s\" contains a list",
						   NameStr(TupleDescAttr(parser->desc, attnum - 1)->attname)),
					errhint("Put all the values into one list."));
		if (!isnull)
			elements[count] =
				parse_element(parser, attnum, key, &element, scratch, &isnull);
		if (isnull)
			list->has_null = true;
		else
			count++;
	}
	MemoryContextDelete(scratch);
	list->attnum = attnum;
	list->array =
		tool_value_array(tool_column_type(parser->desc, attnum), elements, count);
	return list;
}

static ToolValues
parse_values(Relation rel, Jsonb *json, const char *name, bool with_lists)
{
	RowParser parser = {.desc = RelationGetDescr(rel)};
	ToolValues values = {0};
	JsonbParseState *object = NULL;
	JsonbIterator *iterator;
	JsonbValue key;
	JsonbValue value;

	if (!JB_ROOT_IS_OBJECT(json))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("%s must be a JSON object", name),
				errhint("Write it as in '{\"column\": \"value\"}'."));

	/* The constraints of domains run here, and may rename a column. */
	PinTupleDesc(parser.desc);
	parser.nulls = heap_copy_tuple_as_datum(tool_null_row(parser.desc), parser.desc);
	tool_polymorphic(&parser.populate, F_JSONB_POPULATE_RECORD, parser.desc->tdtypeid);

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
	values.row = parse_row(&parser, &object);
	ReleaseTupleDesc(parser.desc);
	return values;
}

ToolValues
tool_arg_values(Relation rel, FunctionCallInfo fcinfo, int n, const char *name)
{
	if (PG_ARGISNULL(n))
		return (ToolValues){0};
	return parse_values(rel, PG_GETARG_JSONB_P(n), name, false);
}

ToolValues
tool_arg_conditions(Relation rel, FunctionCallInfo fcinfo, int n, const char *name)
{
	if (PG_ARGISNULL(n))
		return (ToolValues){0};
	return parse_values(rel, PG_GETARG_JSONB_P(n), name, true);
}

List *
tool_arg_path(FunctionCallInfo fcinfo, int n)
{
	ArrayType *array = PG_GETARG_ARRAYTYPE_P(n);
	List *path = NIL;
	Datum *labels;
	bool *isnull;
	int count;

	if (ARR_NDIM(array) > 1)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("path must be an array of one dimension"),
				errhint("Write it as in '{home,ann}'."));
	deconstruct_array(array, TEXTOID, -1, false, TYPALIGN_INT, &labels, &isnull,
					  &count);
	for (int i = 0; i < count; i++)
		path = lappend(path, isnull[i] ? NULL : TextDatumGetCString(labels[i]));
	return path;
}

void
tool_polymorphic(FmgrInfo *info, Oid function, Oid type)
{
	List *arguments = list_make1(makeNullConst(type, -1, InvalidOid));

	fmgr_info(function, info);
	fmgr_info_set_expr((Node *) makeFuncExpr(function, type, arguments, InvalidOid,
											 InvalidOid, COERCE_EXPLICIT_CALL),
					   info);
}
