/*
 * position_index.h
 *	  Whether the index on the position is unique.
 */
#ifndef NT_COMMANDS_POSITION_INDEX_H
#define NT_COMMANDS_POSITION_INDEX_H

#include "commands/request.h"
#include "schema/ddl.h"

/* Is a position index that this call builds to be unique?  The table is locked. */
extern bool tree_index_kind_choose(Oid root, const TreeRequest *request, Oid schema);

/* Must the call build a position index on this leaf? */
extern bool tree_index_is_lacking(const Tree *tree, const TreeRequest *request);

/* Warn of each unique index that stays although the caller asked for a plain one. */
extern void tree_index_kind_warn(Oid root, const TreeRequest *request);

#endif
