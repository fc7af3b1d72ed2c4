/*
 * option_store.h
 *	  How a trigger stores a tree's options.
 */
#ifndef NT_CATALOG_OPTION_STORE_H
#define NT_CATALOG_OPTION_STORE_H

#include "catalog/tree.h"
#include "utils/reltrigger.h"

/* The column list and the arguments of the description trigger, as SQL. */
extern void tree_options_encode(Relation rel, const TreeOptions *options,
								bool unique_index, char **columns, char **arguments);
/* False if the trigger is not in that form. */
extern bool tree_options_decode(const Trigger *trigger, TreeOptions *options);
/* The number of the tree that it describes; the first's, if it is not in that form. */
extern int tree_options_number(const Trigger *trigger);
/* The trigger that describes this tree; NULL unless there is exactly one. */
extern const Trigger *tree_find_description(Relation rel, int number);

/*
 * Was the index on the position unique when this description was written?  For a NULL
 * trigger, this gives the encoding's default.  It only chooses the kind of index to
 * build when the tree has none.
 */
extern bool tree_options_unique_index(const Trigger *trigger,
									  const TreeEncoding *encoding);

#endif
