/*
 * tags.h
 *	  Whether a table's nodes carry their scope's tag.
 */
#ifndef NT_SCHEMA_TAGS_H
#define NT_SCHEMA_TAGS_H

#include "catalog/tree.h"

/* Is a table that is attached with these options to be tagged? */
extern bool tree_tags_choose(Relation rel, const TreeOptions *options, Oid schema);

/* Should the nodes be tagged, and are not? */
extern bool tree_tags_are_lacking(const TreeOptions *options);
/* Say what ends that state, as a sentence. */
extern const char *tree_tags_remedy(Relation root, const TreeOptions *options,
									Oid schema);
/* Warn if a locked table is in that state. */
extern void tree_tags_warn(Oid root, const TreeOptions *options, Oid schema);

/* The attnums of the scope whose tags a locked table's column carries, or NIL. */
extern List *tree_tagged_scope(Oid relid, AttrNumber column);

#endif
