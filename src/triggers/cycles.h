/*
 * cycles.h
 *	  Refusing cycles while an online attach is under way.
 */
#ifndef NT_TRIGGERS_CYCLES_H
#define NT_TRIGGERS_CYCLES_H

#include "journal/log.h"
#include "rows/reader.h"

/*
 * Return once no pending change can be part of a cycle, whichever running transactions
 * commit.  Otherwise raise 23514 or 40001.  This may wait, and may refresh the reader.
 */
extern void tree_refuse_cycles(TreeReader *reader, const TreeLog *log);

#endif
