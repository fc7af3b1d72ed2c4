/*
 * claim.c
 *	  Finding a free position among rows that other transactions are adding.
 */
#include "postgres.h"

#include "locks/claim.h"

/*
 * Find the family's last position in use.  A B-tree scan tests every entry of its first
 * page that is in range, however few are wanted.  So we first scan only from the last
 * child that we know of.
 */
static bool
last_in_use(TreeFamily *family, bool patient, TreePosition *position, bool *exact)
{
	TreeOpenFamily *open = (TreeOpenFamily *) family;
	const TreePosition *parent = &family->parent->position;
	const TreePosition *ceiling = open->ceiling.node ? &open->ceiling : NULL;
	TreeOccupancy found = TREE_EMPTY;

	if (ceiling != NULL)
		found = tree_read_last_position(open->reader, family->parent,
										BTGreaterEqualStrategyNumber, ceiling, ceiling,
										patient, position);
	if (found == TREE_EMPTY)
		found = tree_read_last_position(open->reader, family->parent,
										BTGreaterStrategyNumber, parent,
										ceiling ? ceiling : parent, patient, position);
	*exact = found != TREE_LITTERED;
	return found != TREE_EMPTY;
}

/* Is there a row at or below this position that anyone may yet see? */
static bool
in_use(TreeFamily *family, const TreePosition *position)
{
	return tree_read_last_occupant(((TreeOpenFamily *) family)->reader, family->parent,
								   BTGreaterEqualStrategyNumber, position, position);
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

	Assert(tree->options.encoding->is_child(family->shape, position,
											&family->parent->position) ||
		   VARSIZE_ANY_EXHDR(DatumGetPointer(position->node)) > TREE_MAX_NODE_BYTES);

	if (claimed && (open->claim != NULL || !is_last))
		claimed = !in_use(family, position);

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

const TreeClaims tree_claims = {.last = last_in_use, .in_use = in_use, .claim = claim};
