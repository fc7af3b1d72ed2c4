/*
 * given.c
 *	  Keeping the order of newcomers that bring nodes from elsewhere.
 *
 * A row keeps the node that its INSERT gives, under its scope's tag, if that is a free
 * place under its parent.  The other rows go after the siblings that were there, in
 * the order of their given nodes.  They arrive in any order, and each is placed for
 * good before the next is known.
 *
 * So a row whose given node is the greatest so far is appended, and is remembered.  Any
 * other row belongs between two that were appended, and refines the earlier one's node
 * by its own given level.  That sorts all the rows in one gap, whatever the order in
 * which they come, and no node is more than one level's length longer for it.
 *
 * Rows that move together keep their order in the same way, by their former nodes.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "node/node.h"
#include "rows/row.h"
#include "triggers/given.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"

/* A moved row waits for upkeep rather than take a longer level than this. */
#define MAX_MOVED_NIBBLES 128

typedef struct Appended
{
	TreePosition given;
	TreePosition placed;
} Appended;

/* What one statement has replaced in one family. */
typedef struct Family
{
	uint64 hash;		/* of the parent's scope, id and node */
	List *appended;		/* of Appended, ascending in both nodes */
	TreePosition floor; /* the sibling before them all, once that has been needed */
	int64 overtakers;	/* how many new rows have gone between those two since */
} Family;

typedef struct TreeReplaced
{
	TreeArena arena;
	Family first; /* most statements have no other */
	HTAB *families;
} TreeReplaced;

/* The record of a family's moved rows or new ones.  NULL if there is none to "make". */
static Family *
find_family(TreeStatement *statement, const TreeOpenFamily *open, bool moved, bool make)
{
	Tree *tree = open->reader->tree;
	const TreeRow *parent = open->family.parent;
	NiPath node = DatumGetNiPath(parent->position.node);
	uint64 seed = (uint64) (2 * tree->options.number + moved) << 32 |
				  tree_link_hash(tree, parent, TREE_KEY_ID);
	uint64 hash = hash_bytes_extended(node.data, ni_path_bytes(node), seed);
	TreeReplaced *replaced = statement->replaced;
	HASHCTL control = {.keysize = sizeof(uint64), .entrysize = sizeof(Family)};
	Family *family;
	bool found;

	if (replaced == NULL && make)
	{
		MemoryContext context = AllocSetContextCreate(
			TopTransactionContext, "nested_tree given nodes", ALLOCSET_DEFAULT_SIZES);

		replaced = statement->replaced =
			MemoryContextAlloc(context, sizeof(TreeReplaced));
		*replaced = (TreeReplaced){.first = {.hash = hash}};
		tree_arena_init(&replaced->arena, context);
	}
	if (replaced != NULL && replaced->first.hash == hash)
		return &replaced->first;
	if (!make && (replaced == NULL || replaced->families == NULL))
		return NULL;
	control.hcxt = replaced->arena.context;
	if (replaced->families == NULL)
		replaced->families = hash_create("nested_tree given nodes", 16, &control,
										 HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	family =
		hash_search(replaced->families, &hash, make ? HASH_ENTER : HASH_FIND, &found);
	if (make && !found)
		*family = (Family){.hash = hash};
	return family;
}

static void
remember(TreeReplaced *replaced, const Tree *tree, Family *family, Appended row)
{
	MemoryContext caller = MemoryContextSwitchTo(replaced->arena.context);

	tree_position_keep(tree, &replaced->arena, &row.given);
	tree_position_keep(tree, &replaced->arena, &row.placed);
	family->appended =
		lappend(family->appended, memcpy(palloc(sizeof(row)), &row, sizeof(row)));
	MemoryContextSwitchTo(caller);
}

/* Count the appended rows whose given nodes are not after this one. */
static int
count_earlier(const Family *family, Datum given)
{
	int low = 0;
	int high = list_length(family->appended);

	while (low < high)
	{
		int middle = low + (high - low) / 2;
		const Appended *row = list_nth(family->appended, middle);

		if (ni_node_compare(row->given.node, given) <= 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/*
 * Find the sibling before the first appended row.  If there is none, that row is child
 * number 1 or a later one, and number 0 stands in.
 */
static Datum
floor_of(TreeReplaced *replaced, TreeOpenFamily *open, Family *family)
{
	TreeReader *reader = open->reader;
	const TreeRow *parent = open->family.parent;

	if (family->floor.node == 0)
	{
		tree_read_placed_siblings(reader, parent, BTLessStrategyNumber,
								  &((Appended *) linitial(family->appended))->placed);
		if (tree_read_next_sibling(reader, BTLessStrategyNumber))
			(void) tree_position_read(reader->tree, reader->slot, &family->floor);
		else
			family->floor.node =
				ni_node_child(DatumGetNiPath(parent->position.node), 0);
		tree_position_keep(reader->tree, &replaced->arena, &family->floor);
	}
	return family->floor.node;
}

/*
 * Refine "base" by the numbers of a given node that sorts before "next", or return 0 if
 * that is too long.  The two given nodes are usually siblings, and what they share is
 * left out.  A node that is not below their parent goes first, with all its numbers.
 */
static Datum
refine(NiPath base, NiPath given, NiPath next)
{
	NiPath shared = ni_path_parent(next);
	bool is_inside = given.nibbles > shared.nibbles && ni_path_contains(shared, given);
	int offset = is_inside ? shared.nibbles : ni_path_top(given).nibbles;
	NiPathBuf node = ni_node_begin(base.nibbles + 2 * (given.nibbles - offset) +
								   NI_PATH_MAX_NUMBER_NIBBLES);
	bool fits = ni_path_append(&node, base, 0) &&
				(is_inside || ni_path_append_number(&node, PG_INT32_MIN, true));
	int64_t number;
	bool refines;

	while (fits && ni_path_next(given, &offset, &number, &refines))
		fits = ni_path_append_number(&node, number, true);
	return fits ? ni_node_finish(&node) : (Datum) 0;
}

/* Claim the position if it is a free place under the parent. */
static bool
claim_as_it_is(TreeOpenFamily *open, const TreePosition *position)
{
	TreeFamily *family = &open->family;

	return open->reader->tree->options.encoding->is_child(family->shape, position,
														  &family->parent->position) &&
		   tree_claims.claim(family, position, false);
}

/* Has the parent a child that is waiting for its node? */
static bool
has_waiter(TreeOpenFamily *open)
{
	TreePosition unplaced = {.node = (Datum) 0};

	tree_read_siblings(open->reader, open->family.parent, BTEqualStrategyNumber,
					   &unplaced);
	return tree_read_next_sibling(open->reader, BTEqualStrategyNumber);
}

/* Place the row by the node that it brings, among the others that brought one. */
static bool
place_in_order(TreeStatement *statement, TreeOpenFamily *open, TreeRow *row, bool moved)
{
	Tree *tree = open->reader->tree;
	const TreeEncoding *encoding = tree->options.encoding;
	NiPath parent = DatumGetNiPath(open->family.parent->position.node);
	TreePosition given = {.node = row->position.node};
	Family *family = find_family(statement, open, moved, true);
	int earlier = count_earlier(family, given.node);

	if (earlier < list_length(family->appended))
	{
		const Appended *next = list_nth(family->appended, earlier);
		Datum base =
			earlier > 0
				? ((Appended *) list_nth(family->appended, earlier - 1))->placed.node
				: floor_of(statement->replaced, open, family);

		row->position.node = refine(DatumGetNiPath(base), DatumGetNiPath(given.node),
									DatumGetNiPath(next->given.node));
		if (moved)
			return row->position.node != 0 &&
				   DatumGetNiPath(row->position.node).nibbles - parent.nibbles <=
					   MAX_MOVED_NIBBLES &&
				   ni_node_compare(base, row->position.node) < 0 &&
				   claim_as_it_is(open, &row->position);
		if (claim_as_it_is(open, &row->position))
			return true;
	}

	if (!encoding->begin(&open->family) ||
		encoding->place(&open->family, row) != TREE_FITS_CLAIMED)
		return false;
	if (earlier == list_length(family->appended))
		remember(statement->replaced, tree, family,
				 (Appended){given, {.node = row->position.node}});
	return true;
}

bool
tree_place_given(TreeStatement *statement, TreeOpenFamily *open, TreeRow *row,
				 bool may_have_waiters)
{
	Assert(open->family.parent->children == row && row->position.node != 0);
	if (claim_as_it_is(open, &row->position))
		return true;

	/* Siblings that came before their parent are sorted with this row, at the end. */
	if (may_have_waiters && has_waiter(open))
		return false;
	return place_in_order(statement, open, row, false);
}

bool
tree_place_moved(TreeStatement *statement, TreeOpenFamily *open, TreeRow *row)
{
	Assert(open->family.parent->children == row && row->position.node != 0);
	return place_in_order(statement, open, row, true);
}

/*
 * Once moved rows may have refined the floor, a new row must go below all that refine
 * can give.  It gets the gap between two such nodes, which no row has.
 */
bool
tree_gap_before_moved(TreeStatement *statement, TreeOpenFamily *open, TreeGap *gap)
{
	Family *family = find_family(statement, open, true, false);
	TreeReader *reader = open->reader;
	NiPath floor;

	if (family == NULL || family->appended == NIL)
		return false;
	if (family->floor.node == 0)
	{
		gap->upper = ((Appended *) linitial(family->appended))->placed;
		tree_read_placed_siblings(reader, open->family.parent, BTLessStrategyNumber,
								  &gap->upper);
		if (tree_read_next_sibling(reader, BTLessStrategyNumber))
			gap->lower.node = tree_row_of(reader->tree, reader->slot)->position.node;
		return gap->lower.node == 0 ||
			   reader->tree->options.encoding->is_child(open->family.shape, &gap->lower,
														&open->family.parent->position);
	}
	floor = DatumGetNiPath(family->floor.node);
	gap->lower.node =
		ni_node_refine(floor, 2 * (int64) PG_INT32_MIN + family->overtakers++);
	gap->upper.node =
		ni_node_refine(floor, 2 * (int64) PG_INT32_MIN + ++family->overtakers);
	return true;
}
