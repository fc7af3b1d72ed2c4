/*
 * hints.h
 *	  Remembering where this backend last found each key's row and subtotal.
 */
#ifndef NT_TOTALS_HINTS_H
#define NT_TOTALS_HINTS_H

#include "totals/probe.h"

/*
 * Hash a key's bytes together with the probe's table.  Equal keys may hash differently.
 */
extern uint32 tree_hint_hash(const TreeProbe *probe, const Datum *key);
/* Remember where the HOT chain of a version with this key starts. */
extern void tree_hint_note(const TreeProbe *probe, const Datum *key, ItemPointer chain);
/*
 * Fetch a version with this key that both snapshots see, from where one was noted.  If
 * this returns false, the table may still have rows with the key.
 */
extern bool tree_hint_follow(TreeProbe *probe, const Datum *key, const TreeView *view);

#endif
