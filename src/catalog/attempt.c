/*
 * attempt.c
 *	  Running code in a subtransaction, so that it can be undone.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/attempt.h"
#include "utils/resowner.h"

/*
 * We end the subtransaction whatever the error, and leave rethrowing to the caller.  If
 * an error left it open outside a transaction block, the server would not end the
 * transaction around it.
 */
ErrorData *
tree_attempt(bool (*action)(void *argument), void *argument)
{
	MemoryContext context = CurrentMemoryContext;
	ResourceOwner owner = CurrentResourceOwner;
	ErrorData *volatile error = NULL;

	BeginInternalSubTransaction(NULL);
	MemoryContextSwitchTo(context);
	PG_TRY();
	{
		if (action(argument))
			ReleaseCurrentSubTransaction();
		else
			RollbackAndReleaseCurrentSubTransaction();
	}
	PG_CATCH();
	{
		MemoryContextSwitchTo(context);
		error = CopyErrorData();
		FlushErrorState();
		RollbackAndReleaseCurrentSubTransaction();
	}
	PG_END_TRY();
	MemoryContextSwitchTo(context);
	CurrentResourceOwner = owner;
	return error;
}
