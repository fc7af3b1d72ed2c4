/*
 * revisit.h
 *	  Keeping SELECT ... FOR UPDATE from skipping the rows that upkeep has rewritten.
 */
#ifndef NT_TRIGGERS_REVISIT_H
#define NT_TRIGGERS_REVISIT_H

#include "nodes/execnodes.h"

/*
 * Have the node lock the present version of such a row.  Its query must write nothing
 * itself.  It does no harm to call this again.
 */
extern void tree_revisit_rewritten(LockRowsState *node);

#endif
