/*
 * sameness.h
 *	  Proving from the catalogs that a change of type has changed nothing for us.
 */
#ifndef NT_EVENTS_SAMENESS_H
#define NT_EVENTS_SAMENESS_H

#include "events/command.h"

/*
 * Has the column the same values as before the command, with the same equality and
 * order?  If a rule fills it, it must also take any value as it did before.
 */
extern bool ddl_column_is_same(const DdlColumn *before, Relation rel, AttrNumber attnum,
							   bool is_filled);
/* Do two expressions give the same results, if their columns are the same in that way?
 */
extern bool ddl_gives_same(Node *before, Node *after);

#endif
