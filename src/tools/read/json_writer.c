/*
 * json_writer.c
 *	  Nested JSON from objects that arrive depth first.
 */
#include "postgres.h"

#include "compat.h"
#include "tools/read/json_writer.h"

static void
close_objects(ToolNest *nest, int depth)
{
	for (; nest->open > depth; nest->open--)
		appendStringInfoString(&nest->out, "]}");
}

void
tool_nest_begin(ToolNest *nest, bool is_array)
{
	initStringInfo(&nest->out);
	appendStringInfoSpaces(&nest->out, VARHDRSZ);
	if (is_array)
		appendStringInfoChar(&nest->out, '[');
	nest->is_array = is_array;
	nest->open = 0;
}

void
tool_nest_add(ToolNest *nest, int depth, const char *members)
{
	if (nest->open > depth)
	{
		close_objects(nest, depth);
		appendStringInfoString(&nest->out, ", ");
	}
	appendStringInfo(&nest->out, "{%s%s\"" TOOL_CHILDREN_KEY "\": [", members,
					 members[0] != '\0' ? ", " : "");
	nest->open++;
}

Datum
tool_nest_finish(ToolNest *nest)
{
	close_objects(nest, 0);
	if (nest->is_array)
		appendStringInfoChar(&nest->out, ']');
	SET_VARSIZE(nest->out.data, nest->out.len);
	return PointerGetDatum(nest->out.data);
}
