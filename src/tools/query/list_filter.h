/*
 * list_filter.h
 *	  Testing rows against the long lists in "match".
 */
#ifndef NT_TOOLS_QUERY_LIST_FILTER_H
#define NT_TOOLS_QUERY_LIST_FILTER_H

#include "tools/query/value.h"

/* Return a filter for this list, or NULL if the query itself should test it. */
extern ToolListFilter *tool_list_filter(TupleDesc desc, const ToolValueList *list);
/* Is this value of the list's column in the list? */
extern bool tool_list_has(ToolListFilter *filter, Datum value, bool isnull);

#endif
