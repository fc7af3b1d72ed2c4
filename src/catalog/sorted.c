/*
 * sorted.c
 *	  Noting that a leaf's siblings are sorted, and relying on it.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/collation.h"
#include "catalog/notes.h"
#include "catalog/option_store.h"
#include "catalog/sorted.h"

void
tree_note_sorted(const Tree *tree)
{
	Relation rel = tree_open(tree->relid, NoLock);

	tree_set_notes(tree->relid, tree_find_description(rel, tree->options.number),
				   TREE_NOTE_COLLATION, tree_collation_note(tree));
	table_close(rel, NoLock);
}

bool
tree_order_is_sure(Oid leaf, int number)
{
	Relation rel = tree_open(leaf, NoLock);
	const Tree *tree = tree_lookup(rel, number);

	table_close(rel, NoLock);
	return tree != NULL &&
		   (tree->sorting == TREE_SORTED ||
			!OidIsValid(
				tree->keys[TREE_KEY_SCOPE + tree->options.nscope].sort.ssup_collation));
}
