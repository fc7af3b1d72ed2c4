/*
 * value.h
 *	  Values of columns: from arguments, and to text.
 */
#ifndef NT_TOOLS_QUERY_VALUE_H
#define NT_TOOLS_QUERY_VALUE_H

#include "access/htup.h"
#include "fmgr.h"
#include "utils/rel.h"

typedef struct ToolValue
{
	Oid type;
	Datum datum;
	bool isnull;
} ToolValue;

typedef struct ToolListFilter ToolListFilter;

/* "One of these", for one column. */
typedef struct ToolValueList
{
	AttrNumber attnum;
	ToolValue array; /* those that are not NULL */
	bool has_null;
	ToolListFilter *filter; /* tests rows in the query's stead; or NULL */
} ToolValueList;

/* Values for some of a table's columns. */
typedef struct ToolValues
{
	Bitmapset *columns;
	HeapTuple row; /* NULL if the argument was */
	List *lists;   /* of ToolValueList; these columns are NULL in the row */
} ToolValues;

/* Gives one column of many rows as text. */
typedef struct ToolPrinter
{
	TupleDesc desc;
	AttrNumber attnum;
	bool is_text;
	FmgrInfo output;
} ToolPrinter;

extern ToolPrinter *tool_printer(TupleDesc desc, AttrNumber attnum);
/* NULL for a NULL.  The result is detoasted, and may point into the row. */
extern text *tool_print(ToolPrinter *printer, HeapTuple row);

/* The type of a column, less any domain. */
extern Oid tool_column_type(TupleDesc desc, AttrNumber attnum);
extern ToolValue tool_value_of(TupleDesc desc, HeapTuple row, AttrNumber attnum);
extern ToolValue tool_value_array(Oid element_type, Datum *elements, int count);
/* The same, where some elements may be NULL. */
extern ToolValue tool_value_array_with_nulls(Oid element_type, Datum *elements,
											 bool *isnull, int count);
/* Text read as a value of the column's type, before any length limit or domain. */
extern ToolValue tool_value_parse(TupleDesc desc, AttrNumber attnum, const char *text);
/* NULL for a NULL. */
extern char *tool_value_text(ToolValue value);
/* Compare two rows by one column, NULL last. */
extern int tool_compare(TupleDesc desc, HeapTuple a, HeapTuple b, AttrNumber attnum);
extern int64 tool_integer(ToolValue value);

extern HeapTuple tool_null_row(TupleDesc desc);
/* The row in a composite datum. */
extern HeapTuple tool_datum_row(Datum datum);

/* Prepare a call of a polymorphic function whose first argument has this type. */
extern void tool_polymorphic(FmgrInfo *info, Oid function, Oid type);

#endif
