/*
 * reader.h
 *	  Reading a tree's rows by id, by parent and by position.
 *
 * A function that finds a row leaves it in the reader's slot.  Privileges and row-level
 * security do not apply.  A "side" is a B-tree strategy, such as "less than".
 */
#ifndef NT_ROWS_READER_H
#define NT_ROWS_READER_H

#include "catalog/tree.h"
#include "storage/index.h"
#include "storage/visibility.h"

/*
 * A reader has one scan of each kind, so scans of different kinds can be interleaved.
 */
typedef enum TreeScanKind
{
	TREE_SCAN_ID,
	TREE_SCAN_VERSIONS,
	TREE_SCAN_CHILDREN,
	TREE_SCAN_SIBLINGS,
	TREE_SCAN_RANGE,
	TREE_SCAN_ENTRIES,
	TREE_NSCANS
} TreeScanKind;

/*
 * A reader sees the changes that this transaction made before it was opened, and none
 * after.  So rows keep their addresses while their new positions are being written.  Of
 * other transactions it sees what a statement begun at its last refresh would.
 */
typedef struct TreeReader
{
	Tree *tree;
	Relation rel;
	CommandId command; /* the first that it does not see; InvalidCommandId for none */
	Snapshot snapshot;
	TupleTableSlot *slot; /* the row found last */
	TreeIndexScan scans[TREE_NSCANS];
	SnapshotData non_vacuumable;
	TupleTableSlot *spare;
	struct TreeUnindexed *unindexed; /* if NULL, no index means no children */

	/* These belong to locks/, which does each thing only once for a reader. */
	bool knows_keys; /* has writes_key been determined? */
	bool writes_key; /* does a move write a column of a unique index? */
	bool announced;	 /* has the transaction announced itself as a mover? */
	struct TreeReserved *reserved; /* NULL unless it has reserved (reserved.h) */
} TreeReader;

/* How a reader finds children while the table has no index on the parent. */
typedef struct TreeUnindexed
{
	/* List the addresses of all the parent's children, and maybe of other rows. */
	List *(*find)(TreeReader *reader, const TreeRow *parent, Snapshot snapshot);

	/* The state of the current reading: */
	List *candidates;
	Snapshot snapshot;
	int next;
} TreeUnindexed;

/*
 * Open a reader in the current memory context.  With see_current_command, which BEFORE
 * triggers need, it starts no new command, and sees all of this transaction's changes.
 */
extern void tree_reader_open(TreeReader *reader, Relation rel, Tree *tree,
							 bool see_current_command);
/* Take a new snapshot at READ COMMITTED.  At higher levels, do nothing. */
extern void tree_reader_refresh(TreeReader *reader);
extern void tree_reader_close(TreeReader *reader);
/* Return a second slot, for looking at another version of the row found last. */
extern TupleTableSlot *tree_reader_spare_slot(TreeReader *reader);

/*
 * Find the row in this row's scope whose id is this row's id or parent, as "key" says.
 */
extern bool tree_read_row(TreeReader *reader, const TreeRow *row, int key);
/*
 * Call this when the snapshot lacks a row's parent.  It raises 40001 if the check of
 * the foreign key would find the parent all the same.
 */
extern void tree_require_no_newer_parent(TreeReader *reader, const TreeRow *row);
/* Like tree_read_row, but list all versions that pass tree_version_may_count. */
extern void tree_read_versions(TreeReader *reader, const TreeRow *row, int key);
extern bool tree_read_next_version(TreeReader *reader, const TreeRow *row);

/*
 * List the children of a row or a top, in the order of their positions.  Until an
 * online attach has built the index for that, they come in no order, and the parent
 * must be one that the reader's TreeUnindexed knows.
 */
extern void tree_read_children(TreeReader *reader, const TreeRow *parent);
extern bool tree_read_next_child(TreeReader *reader, const TreeRow *parent);
/* Above READ COMMITTED, raise 40001 if the children have changed since the snapshot. */
extern void tree_require_current_children(TreeReader *reader, const TreeRow *parent);
/* The same for the one row in the slot. */
extern void tree_require_current_row(TreeReader *reader);

/*
 * List the children on one side of a position, nearest first.  With equality and a
 * position of 0, list those that have no position.
 */
extern void tree_read_siblings(TreeReader *reader, const TreeRow *parent,
							   StrategyNumber side, const TreePosition *bound);
extern bool tree_read_next_sibling(TreeReader *reader, StrategyNumber side);

/*
 * Start the same listing, but stop where the parent's subtree ends.  The index entries
 * beyond that are those that children had before they were placed, and many of them may
 * be dead.
 */
extern void tree_read_placed_siblings(TreeReader *reader, const TreeRow *parent,
									  StrategyNumber side, const TreePosition *bound);

/*
 * Find the last row of a scope, from one side of "low" to the end of the subtree of
 * "high".  Uncommitted rows count, and so do those deleted since the snapshot.
 */
extern bool tree_read_last_occupant(TreeReader *reader, const TreeRow *scope,
									StrategyNumber side, const TreePosition *low,
									const TreePosition *high);

typedef enum TreeOccupancy
{
	TREE_EMPTY,
	TREE_OCCUPIED,
	TREE_LITTERED /* the search saw only dead rows, and gave up */
} TreeOccupancy;

/*
 * The same search at a bounded cost.  It sets "last" to the position found, which is
 * valid until the next read.  For TREE_LITTERED that is the position in the last index
 * entry, so no row lies beyond it.  A patient search passes many more dead rows, and
 * does not count the entries that are marked dead.
 */
extern TreeOccupancy tree_read_last_position(TreeReader *reader, const TreeRow *scope,
											 StrategyNumber side,
											 const TreePosition *low,
											 const TreePosition *high, bool patient,
											 TreePosition *last);

/*
 * Find the last row of a scope whose first tree column, an integer, is above "low" and
 * at most "high".  With "latest", use the latest snapshot in place of the reader's.
 */
extern bool tree_read_last_between(TreeReader *reader, const TreeRow *scope, Datum low,
								   Datum high, bool latest);

#endif
