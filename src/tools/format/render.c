/*
 * render.c
 *	  tree_render: a tree as lines of text.
 */
#include "postgres.h"

#include "funcapi.h"
#include "mb/pg_wchar.h"
#include "utils/builtins.h"

#include "tools/query/arguments.h"
#include "tools/read/by_argument.h"
#include "tools/read/walker.h"

typedef struct Strokes
{
	const char *branch;
	const char *last_branch;
	const char *trunk;
} Strokes;

/* U+251C, U+2514 and U+2502, with U+2500 for the dashes. */
#define DASHES "\xe2\x94\x80\xe2\x94\x80 "
static const Strokes box_strokes = {"\xe2\x94\x9c" DASHES, "\xe2\x94\x94" DASHES,
									"\xe2\x94\x82   "};
static const Strokes ascii_strokes = {"|-- ", "`-- ", "|   "};

#define NO_TRUNK "    "

/*
 * Append a label, escaping each character that would end the line or control a
 * terminal.
 */
static void
append_label(StringInfo line, const text *label)
{
	const char *next = VARDATA_ANY(label);
	const char *end = next + VARSIZE_ANY_EXHDR(label);
	bool is_utf8 = GetDatabaseEncoding() == PG_UTF8;
	int length;

	for (; next < end; next += length)
	{
		const unsigned char *bytes = (const unsigned char *) next;
		pg_wchar code;

		/* A run of printable ASCII is copied at once. */
		for (length = 0;
			 next + length < end && bytes[length] >= 0x20 && bytes[length] < 0x7F;)
			length++;
		if (length > 0)
		{
			appendBinaryStringInfo(line, next, length);
			continue;
		}
		code = is_utf8 ? utf8_to_unicode(bytes) : *bytes;
		length = is_utf8 ? pg_utf_mblen(bytes) : 1;
		if (code == '\n')
			appendStringInfoString(line, "\\n");
		else if (code == '\r')
			appendStringInfoString(line, "\\r");
		else if (code == '\t')
			appendStringInfoString(line, "\\t");
		else if (code < 0x20 || code == 0x7F ||
				 (is_utf8 &&
				  ((code >= 0x80 && code < 0xA0) || code == 0x2028 || code == 0x2029)))
			appendStringInfo(line, "\\u%04x", code);
		else
			appendBinaryStringInfo(line, next, length);
	}
}

/* Shorten the line from the indentation of depth "from" to that of "depth". */
static void
unindent(StringInfo line, const Strokes *strokes, int from, int depth)
{
	for (; from > Max(depth, 1); from--)
	{
		/* Only a blank step has a space as the fourth byte from its end. */
		bool blank = line->data[line->len - strlen(NO_TRUNK)] == ' ';

		line->len -= strlen(blank ? NO_TRUNK : strokes->trunk);
	}
}

PG_FUNCTION_INFO_V1(tree_render);
Datum
tree_render(PG_FUNCTION_ARGS)
{
	ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;
	const Strokes *strokes =
		GetDatabaseEncoding() == PG_UTF8 ? &box_strokes : &ascii_strokes;
	ToolTable *table = tool_open_item(fcinfo, 5);
	ToolPrinter *labels = tool_printer(table->desc, tool_arg_label(table, fcinfo, 1));
	int levels = tool_arg_levels(fcinfo, 2);
	int indented_for = 0;
	StringInfoData line;
	HeapTuple item;
	ToolWalk *walk;
	ToolVisit visit;

	tool_arg_order(table, fcinfo, 3);
	tool_arg_match(table, fcinfo, 4);
	InitMaterializedSRF(fcinfo, MAT_SRF_USE_EXPECTED_DESC);
	initStringInfo(&line);

	/* With no start and no levels, the walk is empty. */
	if (!tool_arg_start(table, fcinfo, &item))
		levels = 0;
	walk = tool_walk_begin(table, item, levels);
	while (tool_walk_next(walk, &visit))
	{
		const text *label = tool_print(labels, visit.row);
		bool isnull = false;
		int indentation;
		Datum value;

		unindent(&line, strokes, indented_for, visit.depth);
		indentation = line.len;
		if (visit.depth > 0)
			appendStringInfoString(&line, visit.is_last ? strokes->last_branch
														: strokes->branch);
		if (label != NULL)
			append_label(&line, label);
		value = PointerGetDatum(cstring_to_text_with_len(line.data, line.len));
		tuplestore_putvalues(result->setResult, result->setDesc, &value, &isnull);

		line.len = indentation;
		if (visit.depth > 0)
			appendStringInfoString(&line, visit.is_last ? NO_TRUNK : strokes->trunk);
		indented_for = visit.depth + 1;
	}
	tool_close(table);
	return (Datum) 0;
}
