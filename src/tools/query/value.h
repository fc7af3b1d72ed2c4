/*
 * value.h
 *	  Values of columns, with their types: reading, comparing and printing them.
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

/* A list in "match": the column must have one of these values. */
typedef struct ToolValueList
{
	AttrNumber attnum;
	ToolValue array; /* the values that are not NULL */
	bool has_null;
	ToolListFilter *filter; /* for a long list; NULL if the query tests it */
} ToolValueList;

/* Values for some of a table's columns. */
typedef struct ToolValues
{
	Bitmapset *columns;
	HeapTuple row; /* a null pointer if the argument was NULL */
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
/*
 * Return the column as text, or NULL.  The result is detoasted, and may point into the
 * row.
 */
extern text *tool_print(ToolPrinter *printer, HeapTuple row);

/* The type of a column, less any domain. */
extern Oid tool_column_type(TupleDesc desc, AttrNumber attnum);
extern ToolValue tool_value_of(TupleDesc desc, HeapTuple row, AttrNumber attnum);
/* Make an array.  "isnull" may be a null pointer if no element is NULL. */
extern ToolValue tool_value_array(Oid element_type, Datum *elements, bool *isnull,
								  int count);
/*
 * Read text as a value of the column's base type, with no length limit or domain check.
 */
extern ToolValue tool_value_parse(TupleDesc desc, AttrNumber attnum, const char *text);
/*
 * Return a value that the column can be compared with.  Another type is converted
 * through text: a literal arrives as text, and a number may be meant for a text column.
 */
extern ToolValue tool_value_convert(TupleDesc desc, AttrNumber attnum, ToolValue value);
/* Return the value as text, or a null pointer for NULL. */
extern char *tool_value_text(ToolValue value);
/* datumCopy for a value that may be NULL. */
extern NullableDatum tool_copy_datum(NullableDatum value, bool by_value, int length);
/* Compare two rows by one column, NULL last. */
extern int tool_compare(TupleDesc desc, HeapTuple a, HeapTuple b, AttrNumber attnum);

extern HeapTuple tool_null_row(TupleDesc desc);
/* Return a tuple that points into a composite datum.  It has no address. */
extern HeapTuple tool_datum_row(Datum datum);

/* Prepare a call of a polymorphic function whose first argument has this type. */
extern void tool_prepare_polymorphic(FmgrInfo *info, Oid function, Oid type);

#endif
