/*
 * nested_tree.c
 *	  The module's identity and start-up.
 *
 * The library needs no preloading: nothing in it acts before it is first used.
 */
#include "postgres.h"

#include "fmgr.h"
#include "table/upkeep/statement.h"

PG_MODULE_MAGIC;

PGDLLEXPORT void _PG_init(void);

void
_PG_init(void)
{
	tree_statement_init();
}
