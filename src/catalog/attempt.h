/*
 * attempt.h
 *	  Running code in a subtransaction, so that it can be undone.
 */
#ifndef NT_CATALOG_ATTEMPT_H
#define NT_CATALOG_ATTEMPT_H

/*
 * Run an action, and keep its effects and its locks only if it returns true.  Returns
 * the error that it raised, or NULL.  The caller must rethrow one that it does not
 * expect.
 */
extern ErrorData *tree_attempt(bool (*action)(void *argument), void *argument);

#endif
