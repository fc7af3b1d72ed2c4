/*
 * policies.h
 *	  Holding a written row to its policies as it ends.
 */
#ifndef NT_TRIGGERS_POLICIES_H
#define NT_TRIGGERS_POLICIES_H

#include "commands/trigger.h"

/* From the AFTER row trigger: remember the row, if it was checked against policies. */
extern void tree_policies_note_row(const TriggerData *data, Oid root);

/*
 * Once the table with this root is settled: check again the remembered rows whose tree
 * columns or inherited columns have changed since, and raise 42501 if one fails.
 */
extern void tree_policies_check_rows(Oid root);

#endif
