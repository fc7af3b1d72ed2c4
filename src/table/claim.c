/*
 * claim.c
 *	  Finding a free position among rows that other transactions are adding.
 */
#include "postgres.h"

#include "table/claim.h"
#include "table/lock.h"
#include "table/row.h"

static bool
last_in_use(TreeFamily *family, TreePosition *position)
{
	TreeReader *reader = ((TreeOpenFamily *) family)->reader;

	if (!tree_read_last_occupant(reader, family->parent, &family->parent->position,
								 false))
		return false;
	tree_position_read(reader->tree, reader->slot, position);
	return true;
}

/*
 * Whoever had the claim before us let go only after its row was in the index, so
 * a look at the index with the claim in hand is conclusive.
 */
static bool
claim(TreeFamily *family, const TreePosition *position, bool seen_free)
{
	TreeOpenFamily *open = (TreeOpenFamily *) family;

	if (!open->contested && seen_free)
		return true;
	if (open->contested &&
		!tree_try_claim(open->reader->tree, family->parent, position))
		return false;
	return !tree_read_last_occupant(open->reader, family->parent, position, true);
}

const TreeClaims tree_claims = {.last = last_in_use, .claim = claim};
