/*
 * advisory.h
 *	  The locks of upkeep that are not on rows.  See README.
 *
 * They take shared memory, so a transaction holds a bounded number of them.
 */
#ifndef NT_TABLE_ADVISORY_H
#define NT_TABLE_ADVISORY_H

#include "storage/lock.h"
#include "utils/resowner.h"

#include "table/access/row.h"

/* The stress test is shown to fail in a build that does without. */
#ifdef NT_NO_LOCKING
#define TREE_LOCKING false
#else
#define TREE_LOCKING true
#endif

/* Take the turn among the roots, or all the rows, of this row's scope, until commit. */
extern void tree_lock_scope(Tree *tree, const TreeRow *row);
/* Keep the roots of this row's scope from being renumbered, until commit. */
extern void tree_pin_top(Tree *tree, const TreeRow *row);
/* Keep all other writers from adding roots to this row's scope, until commit. */
extern void tree_lock_top(Tree *tree, const TreeRow *row);

/*
 * Those who pin a row share its gate, and a mover passes through it alone.  While a
 * mover waits, newcomers wait in the gate's queue, which is a lock of its own: a mover
 * that has the row must not find them ahead of it at the gate.
 */
typedef struct TreeGate
{
	LOCKTAG gate;
	LOCKTAG queue;
	bool closed; /* do we make newcomers wait? */
} TreeGate;

/* The row is as it is stored: its id need not be hashable, but must be these bytes. */
extern TreeGate tree_gate(Tree *tree, const TreeRow *row);

/* For a pinner: wait behind waiting movers; take the gate; let go of it. */
extern void tree_gate_queue(TreeGate *gate);
extern void tree_gate_share(TreeGate *gate);
extern void tree_gate_unshare(TreeGate *gate);

/* For a mover: make newcomers wait if that takes no wait itself, or let them go on. */
extern void tree_gate_close(TreeGate *gate);
extern void tree_gate_open(TreeGate *gate);
/*
 * Wait for those who share the gate, and keep others from it; then leave and
 * open it.
 */
extern void tree_gate_enter(TreeGate *gate);
extern void tree_gate_leave(TreeGate *gate);

/* May this transaction keep one more gate? */
extern bool tree_may_keep_gate(void);
/* Note that it keeps this row's until commit, and has made sure of its pin. */
extern void tree_keep_gate(Tree *tree, const TreeRow *row);
extern bool tree_keeps_gate(Tree *tree, const TreeRow *row);

/* What a transaction's row locks in one table mean, where their mode cannot say. */
typedef enum TreeRole
{
	TREE_MOVER,
	TREE_PINNER
} TreeRole;

/* Lasts until commit. */
extern void tree_announce(const Tree *tree, TreeRole role);
/* Has this transaction or subtransaction announced that, or else ended? */
extern bool tree_may_have_role(const Tree *tree, TransactionId xid, TreeRole role);

/* The reservation of one position, until its row is in the index. */
typedef struct TreeClaim
{
	LOCKTAG tag;
	ResourceOwner owner; /* NULL if none is held */
} TreeClaim;

/* Never waits.  It ends what the claim held before. */
extern bool tree_try_claim(TreeClaim *claim, Tree *tree, const TreeRow *scope,
						   const TreePosition *position);
extern void tree_release_claim(TreeClaim *claim);

/* The locks taken since this subtransaction began are gone. */
extern void tree_forget_locks(SubTransactionId subxact);

#endif
