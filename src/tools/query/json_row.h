/*
 * json_row.h
 *	  Reading JSON objects as values for a table's columns.
 */
#ifndef NT_TOOLS_QUERY_JSON_ROW_H
#define NT_TOOLS_QUERY_JSON_ROW_H

#include "utils/jsonb.h"

#include "tools/query/value.h"

/* What a call of jsonb_populate_record needs for one table. */
typedef struct ToolRowParser
{
	TupleDesc desc;
	Datum null_row; /* the base row, so that only named columns' domains are checked */
	FmgrInfo populate;
} ToolRowParser;

extern ToolRowParser tool_row_parser(TupleDesc desc);
/* End the object that is being built, and convert it to a row. */
extern HeapTuple tool_parse_row(ToolRowParser *parser, JsonbParseState **object);

/*
 * Read the nth argument, a JSON object that has column names for keys.  With
 * "with_lists", an array means "one of these", unless the column can hold an array.
 */
extern ToolValues tool_arg_values(Relation rel, FunctionCallInfo fcinfo, int n,
								  const char *name, bool with_lists);

#endif
