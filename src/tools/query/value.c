/*
 * value.c
 *	  Values of columns, with their types: reading, comparing and printing them.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/transam.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"

#include "storage/key.h"
#include "tools/query/value.h"

Oid
tool_column_type(TupleDesc desc, AttrNumber attnum)
{
	Oid type = TupleDescAttr(desc, attnum - 1)->atttypid;

	/* No built-in type is a domain. */
	return type < FirstGenbkiObjectId ? type : getBaseType(type);
}

ToolValue
tool_value_of(TupleDesc desc, HeapTuple row, AttrNumber attnum)
{
	ToolValue value = {.type = tool_column_type(desc, attnum)};

	value.datum = heap_getattr(row, attnum, desc, &value.isnull);
	return value;
}

ToolValue
tool_value_array(Oid element_type, Datum *elements, bool *isnull, int count)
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

ToolValue
tool_value_convert(TupleDesc desc, AttrNumber attnum, ToolValue value)
{
	Oid wanted = tool_column_type(desc, attnum);

	if (value.type == wanted ||
		(tree_is_integer(value.type) && tree_is_integer(wanted)))
		return value;
	return tool_value_parse(desc, attnum, tool_value_text(value));
}

char *
tool_value_text(ToolValue value)
{
	return value.isnull ? NULL : tree_value_text(value.type, value.datum);
}

NullableDatum
tool_copy_datum(NullableDatum value, bool by_value, int length)
{
	if (!value.isnull)
		value.value = datumCopy(value.value, by_value, length);
	return value;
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
	if (printer->is_text)
		return printer;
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

void
tool_prepare_polymorphic(FmgrInfo *info, Oid function, Oid type)
{
	List *arguments = list_make1(makeNullConst(type, -1, InvalidOid));

	fmgr_info(function, info);
	fmgr_info_set_expr((Node *) makeFuncExpr(function, type, arguments, InvalidOid,
											 InvalidOid, COERCE_EXPLICIT_CALL),
					   info);
}
