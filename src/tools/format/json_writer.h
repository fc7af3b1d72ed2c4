/*
 * json_writer.h
 *	  Nested JSON from objects that arrive depth first.
 *
 * The text is written directly, since the server's JSON routines recurse.
 */
#ifndef NT_TOOLS_FORMAT_JSON_WRITER_H
#define NT_TOOLS_FORMAT_JSON_WRITER_H

#include "lib/stringinfo.h"

#define TOOL_CHILDREN_KEY "children"

typedef struct ToolJsonWriter
{
	StringInfoData out;
	bool is_array;
	int open; /* objects whose children may still arrive */
} ToolJsonWriter;

extern void tool_json_begin(ToolJsonWriter *writer, bool is_array);
/* Add an object, given the text between its braces. */
extern void tool_json_add(ToolJsonWriter *writer, int depth, const char *members);
/* Returns a json. */
extern Datum tool_json_finish(ToolJsonWriter *writer);

#endif
