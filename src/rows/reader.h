/*
 * reader.h
 *	  Index lookups in a managed table, past privileges and row-level security.
 */
#ifndef NT_ROWS_READER_H
#define NT_ROWS_READER_H

#include "access/genam.h"
#include "executor/tuptable.h"

#include "catalog/tree.h"

typedef enum TreeScanKind
{
	TREE_SCAN_ID,
	TREE_SCAN_VERSIONS,
	TREE_SCAN_CHILDREN,
	TREE_SCAN_SIBLINGS,
	TREE_SCAN_BETWEEN,
	TREE_SCAN_RANGE,
	TREE_SCAN_ENTRIES,
	TREE_NSCANS
} TreeScanKind;

/*
 * A reader sees the changes that this transaction made before it was opened, and
 * none after, so rows keep their addresses while a plan is being written.  Of
 * other transactions it sees what a statement begun at its last refresh would.
 */
typedef struct TreeReader
{
	Tree *tree;
	Relation rel;
	CommandId command;
	Snapshot snapshot;
	TupleTableSlot *slot; /* the row found last */
	IndexScanDesc scans[TREE_NSCANS];
	SnapshotData non_vacuumable;
	TupleTableSlot *spare;
	struct TreeUnindexed *unindexed;

	/* What lock.c has found out or done, once for each reader. */
	bool knows_keys;
	bool writes_key;
	bool announced;
} TreeReader;

/* Also seeing the changes of the command in progress is for BEFORE triggers. */
extern void tree_reader_open(TreeReader *reader, Relation rel, Tree *tree,
							 bool see_current_command);
extern void tree_reader_refresh(TreeReader *reader);
extern void tree_reader_close(TreeReader *reader);
/* A second slot, for a look at another version. */
extern TupleTableSlot *tree_reader_spare_slot(TreeReader *reader);

/* The version of a row that the snapshot sees, given that or an older one. */
extern bool tree_fetch_version(Relation rel, ItemPointer tid, Snapshot snapshot,
							   TupleTableSlot *slot);
/* The row whose id is this row's id or parent, in this row's scope. */
extern bool tree_read_row(TreeReader *reader, const TreeRow *row, int key);
/* The snapshot lacks the row's parent.  Raise 40001 if the key's check finds it. */
extern void tree_require_no_newer_parent(TreeReader *reader, const TreeRow *row);
/* Every version of it that anyone may yet see, or has seen since the snapshot. */
extern void tree_read_versions(TreeReader *reader, const TreeRow *row, int key);
extern bool tree_read_next_version(TreeReader *reader, const TreeRow *row);

/*
 * The rows whose parent is this row or top, in the order of their positions.  Until an
 * online attach has built the index for that, there is no order, and the row must be
 * one whose id the log says was given up.
 */
extern void tree_read_children(TreeReader *reader, const TreeRow *parent);
extern bool tree_read_next_child(TreeReader *reader, const TreeRow *parent);
/* Above READ COMMITTED, raise 40001 unless the snapshot shows them as they are now. */
extern void tree_require_current_children(TreeReader *reader, const TreeRow *parent);
/* The same for the one row in the slot. */
extern void tree_require_current_row(TreeReader *reader);

/* The children on one side of a position, nearest first; or those equal to none. */
extern void tree_read_siblings(TreeReader *reader, const TreeRow *parent,
							   StrategyNumber side, const TreePosition *bound);
extern bool tree_read_next_sibling(TreeReader *reader, StrategyNumber side);

/*
 * The same, but only as far as the parent's subtree reaches.  Beyond it lie just the
 * entries that rows had before they were placed, of which many may be dead.
 */
extern void tree_read_placed_siblings(TreeReader *reader, const TreeRow *parent,
									  StrategyNumber side, const TreePosition *bound);
extern bool tree_read_next_placed_sibling(TreeReader *reader, StrategyNumber side);

/*
 * The last row that anyone may yet see, from one side of "low" to the end of the
 * subtree of "high".  Rows that are not committed count, as do those deleted since
 * the snapshot.
 */
extern bool tree_read_last_occupant(TreeReader *reader, const TreeRow *scope,
									StrategyNumber side, const TreePosition *low,
									const TreePosition *high);

typedef enum TreeOccupancy
{
	TREE_EMPTY,
	TREE_OCCUPIED,
	TREE_LITTERED /* only dead rows were seen, but too many to see them all */
} TreeOccupancy;

/*
 * The same at a bounded cost, giving the position.  For TREE_LITTERED it is that of
 * the last index entry, past which nothing lies.  It lasts until the next read.  To be
 * "patient" is to look through many more, and through all that are marked dead.
 */
extern TreeOccupancy tree_read_last_position(TreeReader *reader, const TreeRow *scope,
											 StrategyNumber side,
											 const TreePosition *low,
											 const TreePosition *high, bool patient,
											 TreePosition *last);

#endif
