/*
 * collect.h
 *	  What totals.c needs of collect.c.
 */
#ifndef NT_TOTALS_COLLECT_H
#define NT_TOTALS_COLLECT_H

/*
 * Free the expressions that are ready, unless one is running since before this
 * began.
 */
extern void tree_collect_release(SubTransactionId subxact);

#endif
