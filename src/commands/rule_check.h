/*
 * rule_check.h
 *	  The part of tree_check that checks totals and inherited columns.
 */
#ifndef NT_COMMANDS_RULE_CHECK_H
#define NT_COMMANDS_RULE_CHECK_H

#include "schema/health.h"

/* Check one tree at and below a locked level. The caller may read the whole table. */
extern void tree_rules_check(Oid level, int number, ReturnSetInfo *result);

#endif
