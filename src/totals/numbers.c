/*
 * numbers.c
 *	  The numbers that tell a key's subtotals apart.
 *
 * The numbers are random, since a counter would make writers wait for each other.  But
 * a subtotal that one transaction writes again and again gets consecutive numbers, a
 * "run".  The transaction's own reads can then skip the versions that it has left
 * behind.
 *
 * No other subtotal lies within a run.  Each number of the run is in the unique index,
 * so another transaction that inserts one of them waits until ours ends.
 */
#include "postgres.h"

#include "access/xact.h"
#include "common/pg_prng.h"
#include "totals/numbers.h"

typedef struct Run
{
	FullTransactionId transaction;
	int64 first;
	int64 last;
} Run;

/*
 * The latest run of each key, by its hash.  Keys that collide only cut each other's
 * runs short.
 */
static Run runs[4096];

/* The run that this transaction has made for the key, or NULL. */
static Run *
current_run(uint32 hash)
{
	Run *run = &runs[hash % lengthof(runs)];

	return FullTransactionIdIsValid(run->transaction) &&
				   FullTransactionIdEquals(run->transaction,
										   GetTopFullTransactionIdIfAny())
			   ? run
			   : NULL;
}

static bool
run_contains(const Run *run, int64 number)
{
	return run != NULL && run->first <= number && number <= run->last;
}

int64
tree_subtotal_number_new(void)
{
	return pg_prng_int64(&pg_global_prng_state);
}

/*
 * After a rollback the subtotal has an earlier number of its run, which goes on from
 * there.
 */
int64
tree_subtotal_number_after(uint32 hash, int64 number)
{
	Run *run = current_run(hash);

	if (run_contains(run, number) && number < PG_INT64_MAX)
		return run->last = number + 1;
	number = tree_subtotal_number_new();
	runs[hash % lengthof(runs)] = (Run){GetTopFullTransactionId(), number, number};
	return number;
}

bool
tree_subtotal_has_run(uint32 hash)
{
	const Run *run = current_run(hash);

	return run != NULL && run->last > run->first;
}

int64
tree_subtotal_run_start(uint32 hash, int64 number)
{
	const Run *run = current_run(hash);

	return run_contains(run, number) ? run->first : number;
}
