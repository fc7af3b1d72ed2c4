/*
 * trees.h
 *	  All that src/tools may use of managed tables.
 */
#ifndef NT_TOOLS_QUERY_TREES_H
#define NT_TOOLS_QUERY_TREES_H

/* What a managed table is: its description, its options, sibling orders. */
#include "catalog/identity.h"
#include "catalog/options.h"
#include "catalog/order.h"
#include "catalog/signature.h"
#include "catalog/tree.h"

/* Reading a row's position and keys, and waiting for a turn. */
#include "locks/turn.h"
#include "rows/row.h"

/* Adding to the statement that upkeep will settle. */
#include "triggers/statement.h"

/* Telling whether a function is called by the query that is running. */
#include "triggers/executor.h"

#endif
