/*
 * value.c
 *	  Values of columns: from arguments, and to text.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/jsonb.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"

#include "table/api.h"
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
	ToolValue value = {.type = get_array_type(element_type)};
	int16 length;
	bool by_value;
	char align;

	get_typlenbyvalalign(element_type, &length, &by_value, &align);
	value.datum = PointerGetDatum(
		construct_array(elements, count, element_type, length, by_value, align));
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

int
tool_compare(TupleDesc desc, HeapTuple a, HeapTuple b, AttrNumber attnum)
{
	ToolValue left = tool_value_of(desc, a, attnum);
	ToolValue right = tool_value_of(desc, b, attnum);
	TypeCacheEntry *type = lookup_type_cache(left.type, TYPECACHE_CMP_PROC_FINFO);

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

ToolValues
tool_arg_values(Relation rel, FunctionCallInfo fcinfo, int n, const char *name)
{
	TupleDesc desc = RelationGetDescr(rel);
	ToolValues values = {0};
	Jsonb *object;
	JsonbIterator *iterator;
	JsonbIteratorToken token;
	JsonbValue key;
	FmgrInfo populate;
	Datum base;

	if (PG_ARGISNULL(n))
		return values;
	object = PG_GETARG_JSONB_P(n);
	if (!JB_ROOT_IS_OBJECT(object))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("%s must be a JSON object", name),
				errhint("Write it as in '{\"column\": \"value\"}'."));

	iterator = JsonbIteratorInit(&object->root);
	while ((token = JsonbIteratorNext(&iterator, &key, true)) != WJB_DONE)
		if (token == WJB_KEY)
		{
			char *column = pnstrdup(key.val.string.val, key.val.string.len);

			values.columns =
				bms_add_member(values.columns, tree_column_number(rel, column));
		}

	/* Given a row to start from, it checks no domain of a column that is not named. */
	base = heap_copy_tuple_as_datum(tool_null_row(desc), desc);
	tool_polymorphic(&populate, F_JSONB_POPULATE_RECORD, desc->tdtypeid);
	values.row = tool_datum_row(FunctionCall2(&populate, base, JsonbPGetDatum(object)));
	return values;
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
				errmsg("path must be an array of one dimension"));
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
