/*
 * key.h
 *	  The key that names a row to its totals, and finding rows by it in any table.
 *
 * A key is an array of datums, of the types in Tree.keys: part or all of the scope,
 * and then the id.  Its "shape" lists those as TREE_KEY_*.
 */
#ifndef NT_TABLE_KEY_H
#define NT_TABLE_KEY_H

#include "access/genam.h"
#include "executor/tuptable.h"

#include "table/catalog/tree.h"

#define TREE_MAX_KEY (TREE_MAX_SCOPE + 1)

/* The attnums of a key in the tree's table; with the parent in place of the id. */
extern List *tree_key_columns(const Tree *tree, List *shape, bool of_parent);
/* Read these columns as a key, which may point into the slot.  False if any is NULL. */
extern bool tree_key_read(TupleTableSlot *slot, List *columns, Datum *key);
/* Copy a key, detoasted, into the current memory context.  The two may be the same. */
extern void tree_key_copy(const Tree *tree, List *shape, const Datum *from, Datum *to);
extern int tree_key_compare(Tree *tree, List *shape, const Datum *a, const Datum *b);
/* Can this column's values be read as those of a part of the key? */
extern bool tree_key_accepts(const TreeKey *part, Oid column_type);

/* Which rows count. */
typedef struct TreeView
{
	Snapshot snapshot;
	Snapshot latest; /* for a writer above READ COMMITTED; else NULL */
} TreeView;

/* A writer's view of now, which shows all that this transaction has written. */
extern TreeView tree_view_open(void);
extern void tree_view_close(TreeView view);

/* In which of a view's snapshots a row version is seen.  Without "latest", both. */
#define SEEN_NOW 1
#define SEEN_LATEST 2
#define SEEN_BOTH (SEEN_NOW | SEEN_LATEST)
extern int tree_view_sees(const TreeView *view, Relation rel, TupleTableSlot *slot);

/* Index lookups by key, past privileges and row-level security. */
typedef struct TreeProbe
{
	Tree *tree;
	List *shape;
	List *columns;
	Relation rel;
	Relation index;
	TupleTableSlot *slot; /* the row found last */

	int nconditions;
	ScanKeyData conditions[TREE_MAX_KEY];
	int parts[TREE_MAX_KEY]; /* of the key, for each condition */
	const Datum *key;
	const TreeView *view;
	IndexScanDesc scan;
	SnapshotData unvacuumed;
} TreeProbe;

/*
 * NULL unless the table has a unique index on some of these columns, the id among
 * them, and then on "extra" more.  It must be closed in the same memory context.
 */
extern TreeProbe *tree_probe_open(Relation rel, Tree *tree, List *shape, List *columns,
								  int extra);
/* The same in the tree's own table, but raises 55000. */
extern TreeProbe *tree_probe_rows(Relation rel, Tree *tree, List *shape);
/* The key and the view must last until the next start. */
extern void tree_probe_start(TreeProbe *probe, const Datum *key, const TreeView *view);
/* Fetch the next version that the view sees at all; how it does, or 0 at the end. */
extern int tree_probe_next(TreeProbe *probe);
extern void tree_probe_close(TreeProbe *probe);

#endif
