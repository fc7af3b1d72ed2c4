/*
 * retreat.c
 *	  Giving up all the locks that settling has taken, rather than wait with them.
 *
 * Only a rollback releases a row lock, so a retreat is an error that ends a
 * subtransaction of our own.  src/README says why, under "Several trees".
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/attempt.h"
#include "locks/retreat.h"

typedef struct Run
{
	void (*action)(void *argument);
	void *argument;
	bool has_turn;
	TreeObstacle *obstacle;
	SubTransactionId subxact;
	bool has_retreated;
} Run;

/* The innermost.  tree_attempt catches every error, so this cannot be left dangling. */
static Run *running;

static bool
begin_run(void *argument)
{
	running = argument;
	running->subxact = GetCurrentSubTransactionId();
	running->action(running->argument);
	return true;
}

bool
tree_run_or_retreat(void (*action)(void *argument), void *argument, bool has_turn,
					TreeObstacle *obstacle)
{
	Run run = {.action = action,
			   .argument = argument,
			   .has_turn = has_turn,
			   .obstacle = obstacle};
	Run *outer = running;
	ErrorData *error = tree_attempt(begin_run, &run);

	running = outer;
	if (error == NULL)
		return true;
	if (!run.has_retreated || error->sqlerrcode != ERRCODE_LOCK_NOT_AVAILABLE)
		ReThrowError(error);
	FreeErrorData(error);
	return false;
}

/*
 * In a further subtransaction, a user's trigger could catch the error.  One that has no
 * id has locked no row.
 */
bool
tree_must_retreat(void)
{
	return running != NULL && running->subxact == GetCurrentSubTransactionId() &&
		   (running->has_turn || TransactionIdIsValid(GetCurrentTransactionIdIfAny()));
}

void
tree_retreat(TreeObstacle obstacle)
{
	Assert(tree_must_retreat());
	*running->obstacle = obstacle;
	running->has_retreated = true;
	ereport(ERROR, errcode(ERRCODE_LOCK_NOT_AVAILABLE),
			errmsg_internal("upkeep has met a lock, and starts again"));
}
