/*
 * unindexed.h
 *	  Finding a row's children while an online attach has no index for that.
 */
#ifndef NT_TRIGGERS_UNINDEXED_H
#define NT_TRIGGERS_UNINDEXED_H

#include "journal/log.h"
#include "rows/reader.h"

/*
 * Let tree_read_children work without an index.  It then serves only for a parent that
 * is the former version in a pending change of this log, and gave up its id there.
 */
extern void tree_unindexed_install(TreeReader *reader, const TreeLog *log);

#endif
