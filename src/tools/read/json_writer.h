/*
 * json_writer.h
 *	  Nested JSON from objects that arrive depth first.
 *
 * The text is written directly, since the server's JSON routines recurse.
 */
#ifndef NT_TOOLS_JSON_WRITER_H
#define NT_TOOLS_JSON_WRITER_H

#include "lib/stringinfo.h"

#define TOOL_CHILDREN_KEY "children"

typedef struct ToolNest
{
	StringInfoData out;
	bool is_array;
	int open; /* objects whose children may still arrive */
} ToolNest;

extern void tool_nest_begin(ToolNest *nest, bool is_array);
/* Add an object, given the text between its braces. */
extern void tool_nest_add(ToolNest *nest, int depth, const char *members);
/* Returns a json. */
extern Datum tool_nest_finish(ToolNest *nest);

#endif
