/*
 * plan.h
 *	  Kept plans for the tools' queries.
 */
#ifndef NT_TOOLS_PLAN_H
#define NT_TOOLS_PLAN_H

#include "executor/spi.h"

/*
 * A query calls its table TOOL_ALIAS.  A column qualified by TOOL_UNCHECKED is
 * that table's too, but needs no privilege: this is for ctid and the tree
 * columns, where they steer a tool and do not reach the caller.
 */
#define TOOL_ALIAS "t"
#define TOOL_UNCHECKED "unchecked"

typedef struct ToolPlan ToolPlan;

/*
 * Valid until the transaction ends.  The table will be read through an index on
 * the key column.  Both functions need an SPI connection.
 */
extern ToolPlan *tool_plan_get(Oid relid, AttrNumber key, const char *sql,
							   ParamListInfo params);
extern void tool_plan_execute(ToolPlan *plan, const SPIExecuteOptions *options);

#endif
