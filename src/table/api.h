/*
 * api.h
 *	  All that src/tools may use of managed tables.
 */
#ifndef NT_TABLE_API_H
#define NT_TABLE_API_H

/* What a managed table is: its description, its options, sibling orders. */
#include "table/catalog/identity.h"
#include "table/catalog/options.h"
#include "table/catalog/order.h"
#include "table/catalog/signature.h"
#include "table/catalog/tree.h"

/* Reading a row's position and keys, and waiting for a turn. */
#include "table/access/row.h"
#include "table/access/turn.h"

/* Adding to the statement that upkeep will settle. */
#include "table/upkeep/statement.h"

/* Telling whether a function is called by the query that is running. */
#include "table/upkeep/executor.h"

#endif
