/*
 * check.h
 *	  Who may check a table.
 */
#ifndef NT_COMMANDS_CHECK_H
#define NT_COMMANDS_CHECK_H

#include "utils/rel.h"

/* Raise 42501 unless the caller may read every row, since the reports can name any. */
extern void tree_check_require_reader(Relation rel, const char *function);

#endif
