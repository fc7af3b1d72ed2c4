/*
 * overwrite.h
 *	  Keeping a new inherited column's rule from erasing what the column holds.
 */
#ifndef NT_COMMANDS_OVERWRITE_H
#define NT_COMMANDS_OVERWRITE_H

#include "catalog/tree.h"

/*
 * Raise 55000 if filling this column would change values that are not NULL.  Its rule
 * has been stored on every leaf, and writers are locked out.  This writes nothing.
 */
extern void tree_refuse_overwrite(const Tree *root, const char *column);

#endif
