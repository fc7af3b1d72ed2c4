/*
 * preview.h
 *	  What lies below a key for a reader, with its own changes that are not stored yet.
 */
#ifndef NT_TOTALS_PREVIEW_H
#define NT_TOTALS_PREVIEW_H

#include "totals/side_table.h"

/*
 * The exact amount below a key whose row is in this leaf, by the active snapshot.  This
 * may run the totals' expressions, as the current user.
 */
extern TreeAmount tree_total_below(TreeSideTable *side, TreeRule *total, Relation leaf,
								   const Datum *key);

#endif
