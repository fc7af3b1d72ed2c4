/*
 * json_writer.c
 *	  Nested JSON from objects that arrive depth first.
 */
#include "postgres.h"

#include "compat.h"
#include "tools/format/json_writer.h"

static void
close_objects(ToolJsonWriter *writer, int depth)
{
	for (; writer->open > depth; writer->open--)
		appendStringInfoString(&writer->out, "]}");
}

void
tool_json_begin(ToolJsonWriter *writer, bool is_array)
{
	initStringInfo(&writer->out);
	appendStringInfoSpaces(&writer->out, VARHDRSZ);
	if (is_array)
		appendStringInfoChar(&writer->out, '[');
	writer->is_array = is_array;
	writer->open = 0;
}

void
tool_json_add(ToolJsonWriter *writer, int depth, const char *members)
{
	Assert(depth >= 0 && depth <= writer->open);
	if (writer->open > depth)
	{
		close_objects(writer, depth);
		appendStringInfoString(&writer->out, ", ");
	}
	appendStringInfoChar(&writer->out, '{');
	appendStringInfoString(&writer->out, members);
	if (members[0] != '\0')
		appendStringInfoString(&writer->out, ", ");
	appendStringInfoString(&writer->out, "\"" TOOL_CHILDREN_KEY "\": [");
	writer->open++;
}

Datum
tool_json_finish(ToolJsonWriter *writer)
{
	close_objects(writer, 0);
	if (writer->is_array)
		appendStringInfoChar(&writer->out, ']');
	SET_VARSIZE(writer->out.data, writer->out.len);
	return PointerGetDatum(writer->out.data);
}
