/*
 * advisory.h
 *	  The locks of upkeep that are not on rows.  See src/README.
 *
 * They take shared memory, so a transaction holds a bounded number of them.
 */
#ifndef NT_LOCKS_ADVISORY_H
#define NT_LOCKS_ADVISORY_H

#include "storage/lock.h"
#include "utils/resowner.h"

#include "rows/row.h"

/* A build without locking exists to show that the stress test then finds wrong rows. */
#ifdef NT_NO_LOCKING
#define TREE_LOCKING false
#else
#define TREE_LOCKING true
#endif

/*
 * Take the turn among the roots, or all the rows, of this row's scope, until commit.
 * True if this call took the scope's own lock, which tree_give_up_turn can release.
 */
extern bool tree_lock_scope(Tree *tree, const TreeRow *row);
/* Wait for whoever has that turn now. */
extern void tree_await_scope(Tree *tree, const TreeRow *row);
/* Keep the roots of this row's scope from being renumbered, until commit. */
extern void tree_pin_top(Tree *tree, const TreeRow *row);
/* Keep all other writers from adding roots to this row's scope, until commit. */
extern void tree_lock_top(Tree *tree, const TreeRow *row);
/* The same if it takes no wait. */
extern bool tree_try_lock_top(Tree *tree, const TreeRow *row);

/*
 * Those who pin a row share its gate, and a mover passes through it alone.  Pinners
 * that do without the gate wait in its queue while a mover waits.  Whoever a mover has
 * turned away takes a ticket, and further movers let it go first.
 */
typedef struct TreeGate
{
	uint64 hash;
	bool closed; /* do we make newcomers wait in the queue? */
} TreeGate;

/* The mover's mode conflicts with the other two, and the turn's also with itself. */
typedef enum TreeGateMode
{
	GATE_PINNER = RowExclusiveLock,
	GATE_MOVER = ShareLock,
	GATE_TURN = ShareUpdateExclusiveLock
} TreeGateMode;

typedef struct TreeTicket
{
	LOCKTAG tag;
	bool held;
} TreeTicket;

/*
 * The gate of a stored row.  It is named by the bytes of the id and the scope, so their
 * types need no hash function.
 */
extern TreeGate tree_gate(Tree *tree, const TreeRow *row);

/* Take the gate; false if it is busy and we are not to wait.  Or let go of it. */
extern bool tree_gate_take(TreeGate *gate, TreeGateMode mode, bool wait);
extern void tree_gate_release(TreeGate *gate, TreeGateMode mode);
extern bool tree_gate_has_turn(const TreeGate *gate);

/* For a pinner that does without the gate: wait behind waiting movers. */
extern void tree_gate_queue(TreeGate *gate);
/* Take or return a ticket.  Neither does anything if that is done already. */
extern void tree_take_ticket(TreeTicket *ticket, const TreeGate *gate);
extern void tree_return_ticket(TreeTicket *ticket);

/* Let those with a ticket go first.  False if there are some and we are not to wait. */
extern bool tree_gate_yield(TreeGate *gate, bool wait);
/* Make newcomers wait in the queue, unless that takes a wait; or let them go on. */
extern void tree_gate_close(TreeGate *gate);
extern void tree_gate_open(TreeGate *gate);
/* Take the gate as a mover.  If that takes a wait, close the queue first. */
extern void tree_gate_enter(TreeGate *gate);

/*
 * A turn that has just been taken under this row or top is "unused" until something
 * relies on it.  Only one is remembered.  Until it is used, it can be given up: at
 * once, or if it has been offered, at the next withdrawal.
 */
extern void tree_note_unused_turn(Tree *tree, const TreeRow *parent);
extern void tree_use_turn(void);
extern void tree_give_up_turn(void);
extern void tree_offer_turn(Tree *tree, const TreeRow *parent);
/* Take the offer back, and leave the turn unused. */
extern void tree_keep_turn(void);

/*
 * May this transaction keep one more gate?  Three quarters of its allowance are saved
 * for pins whose row lock is in doubt, and whose gate is therefore "needed".
 */
extern bool tree_may_keep_gate(bool needed);
/* Record that this row is pinned, and that we keep its gate until commit. */
extern void tree_keep_gate(Tree *tree, const TreeRow *row);
extern bool tree_keeps_gate(Tree *tree, const TreeRow *row);
/*
 * Count the gates that we keep, and give up those taken since such a count.  Nothing
 * may have been written under them.
 */
extern int tree_count_gates(void);
extern void tree_give_up_gates(int count);

/* What a transaction's row locks in one table mean, where their mode cannot say. */
typedef enum TreeRole
{
	TREE_MOVER,		/* one that locks FOR NO KEY UPDATE */
	TREE_PINNER,	/* one that has no gate */
	TREE_KEY_MOVER, /* one that locks FOR UPDATE */
	TREE_RESERVER,	/* a mover that has yet to write */
	TREE_ROW_TURN	/* one that takes turns by row lock, where others use the gate */
} TreeRole;

/*
 * Announce a role.  A reserver's lasts until it withdraws, and the others until commit.
 */
extern void tree_announce(const Tree *tree, TreeRole role);
extern bool tree_has_role(const Tree *tree, TreeRole role);
/* Has this transaction or subtransaction announced that, or else ended? */
extern bool tree_may_have_role(const Tree *tree, TransactionId xid, TreeRole role);
/* May another be waiting for this transaction with a ticket? */
extern bool tree_may_be_awaited(void);

extern bool tree_is_reserver(const Tree *tree);
/* Stop being a reserver, and give up an offered turn.  Every wait does so first. */
extern void tree_withdraw(void);
/* This changes whenever others may have got past us. */
extern uint64 tree_count_withdrawals(void);
/* Wait until that transaction withdraws or ends. */
extern void tree_wait_for_reserver(const Tree *tree, TransactionId xid);

/* A lock on one free position, kept until its row is in the index. */
typedef struct TreeClaim
{
	LOCKTAG tag;
	ResourceOwner owner; /* NULL if none is held */
} TreeClaim;

/* Release what the claim held, and try to claim this position.  Never waits. */
extern bool tree_try_claim(TreeClaim *claim, Tree *tree, const TreeRow *scope,
						   const TreePosition *position);
extern void tree_release_claim(TreeClaim *claim);

/* Wait for the lock that has caused a retreat (retreat.h), and do not keep it. */
extern void tree_await_lock(const LOCKTAG *tag, LOCKMODE mode);

/* Forget the locks taken since this subtransaction began, which the server releases. */
extern void tree_forget_locks(SubTransactionId subxact);

#endif
