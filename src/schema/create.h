/*
 * create.h
 *	  Creating the parts that catalog/parts.c lists.
 */
#ifndef NT_SCHEMA_CREATE_H
#define NT_SCHEMA_CREATE_H

#include "catalog/parts.h"

/* The key columns that we give this index, as SQL. */
extern char *tree_index_key(const Tree *tree, TreePartId id);
/* The table's B-trees on just those columns and all rows, even if invalid or dead. */
extern List *tree_indexes_like(const Tree *tree, TreePartId id);

/*
 * The command that adds an index or the foreign key to a leaf.  With "online", an index
 * is built concurrently and the key is NOT VALID.
 */
extern char *tree_part_command(const Tree *tree, TreePartId id, bool unique_position,
							   bool online);

/* Create a trigger on "host", and return its name. */
extern const char *tree_create_trigger(Oid host, TreePartId id, Oid root, Oid schema);

/*
 * Give one level the description and the working triggers that the tree's options call
 * for, and drop any others of ours but other trees' descriptions.  A new trigger is
 * disabled if the others are.  Returns whether anything changed.
 */
extern bool tree_mend_triggers(const Tree *tree);
/*
 * Add the triggers of the root's totals that "host" lacks, and return whether it lacked
 * any.
 */
extern bool tree_mend_totals_triggers(Oid host, TreeHost kind, Oid root, Oid schema);

/* An error context callback for a part's command.  It points to the TreePartId. */
extern void tree_part_add_hint(void *part);

#endif
