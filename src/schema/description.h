/*
 * description.h
 *	  Writing the trigger that stores a tree's options.
 */
#ifndef NT_SCHEMA_DESCRIPTION_H
#define NT_SCHEMA_DESCRIPTION_H

#include "catalog/tree.h"

extern void tree_description_create(const Tree *tree);
/*
 * Store other options in the table's description, if it has one.  Replacing a trigger
 * keeps no reader out, as dropping it would.
 */
extern void tree_description_replace(Oid relid, Oid schema, const TreeOptions *options);
/*
 * Mark the description ENABLE ALWAYS, by which the owner confirms it (catalog/trust.c).
 * Returns whether it lacked the mark.
 */
extern bool tree_description_confirm(Oid relid, int number);

/* Get and set the kind of position index that the description records: is it unique? */
extern bool tree_recorded_unique_index(Oid relid, const TreeOptions *options);
extern void tree_record_unique_index(Oid relid, int number, bool unique_index);

#endif
