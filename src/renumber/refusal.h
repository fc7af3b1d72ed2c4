/*
 * refusal.h
 *	  Whether the user's constraints would refuse a row with a position that we chose.
 */
#ifndef NT_RENUMBER_REFUSAL_H
#define NT_RENUMBER_REFUSAL_H

#include "rows/row.h"

/*
 * Would the version in the slot, which replaces "old", collide in a unique index or an
 * exclusion constraint of the user's if it had these values?  Either may be NULL.  With
 * "tests_checks", to fail a CHECK that reads them counts too.
 */
extern bool tree_version_is_refused(Relation rel, Tree *tree, TreeRow *old,
									TupleTableSlot *slot, const TreePosition *position,
									const NullableDatum *inherited, bool tests_checks);

#endif
