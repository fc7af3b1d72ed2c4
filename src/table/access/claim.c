/*
 * claim.c
 *	  Finding a free position among rows that other transactions are adding.
 */
#include "postgres.h"

#include "table/access/claim.h"
#include "table/access/row.h"

/*
 * A B-tree scan tests every entry of its first page that is in range, however few
 * are wanted.  So the last child that we know of is tried before all its siblings.
 */
static bool
last_in_use(TreeFamily *family, TreePosition *position)
{
	TreeOpenFamily *open = (TreeOpenFamily *) family;
	TreeReader *reader = open->reader;
	const TreePosition *parent = &family->parent->position;
	const TreePosition *ceiling = open->ceiling.node ? &open->ceiling : NULL;
	bool found = ceiling != NULL && tree_read_last_occupant(
										reader, family->parent,
										BTGreaterEqualStrategyNumber, ceiling, ceiling);

	if (!found &&
		!tree_read_last_occupant(reader, family->parent, BTGreaterStrategyNumber,
								 parent, ceiling ? ceiling : parent))
		return false;
	tree_position_read(reader->tree, reader->slot, position);
	return true;
}

/*
 * Whoever had the claim before us let go only after its row was in the index, so
 * a look at the index with the claim in hand is conclusive.
 */
static bool
claim(TreeFamily *family, const TreePosition *position, bool is_last)
{
	TreeOpenFamily *open = (TreeOpenFamily *) family;
	Tree *tree = open->reader->tree;
	bool claimed = open->claim == NULL ||
				   tree_try_claim(open->claim, tree, family->parent, position);

	if (claimed && (open->claim != NULL || !is_last))
		claimed =
			!tree_read_last_occupant(open->reader, family->parent,
									 BTGreaterEqualStrategyNumber, position, position);

	if (is_last && !claimed)
		open->ceiling.node = (Datum) 0;
	else if (claimed &&
			 (is_last || (open->ceiling.node && tree->options.encoding->compare(
													position, &open->ceiling) > 0)))
	{
		open->ceiling.node = position->node;
		tree_position_keep(tree, open->arena, &open->ceiling);
	}
	return claimed;
}

const TreeClaims tree_claims = {.last = last_in_use, .claim = claim};
