/*
 * nested_tree.c
 *	  The module's identity.
 *
 * The library needs no preloading: each part registers its callbacks when it
 * is first used.
 */
#include "postgres.h"

#include "fmgr.h"

PG_MODULE_MAGIC;
