/*
 * numbers.h
 *	  The numbers that tell a key's subtotals apart.
 *
 * "hash" is what tree_hint_hash gives for the side table and the key.
 */
#ifndef NT_TOTALS_NUMBERS_H
#define NT_TOTALS_NUMBERS_H

/* The number for a new subtotal. */
extern int64 tree_subtotal_number_new(void);
/* The next number for a subtotal that this transaction is writing once more. */
extern int64 tree_subtotal_number_after(uint32 hash, int64 number);

/* May this transaction have made a run of several numbers for the key? */
extern bool tree_subtotal_has_run(uint32 hash);
/*
 * The first number of the run that led to this one, or else the number itself.  A
 * snapshot that shows a subtotal with this number shows none with an earlier number of
 * the run.
 */
extern int64 tree_subtotal_run_start(uint32 hash, int64 number);

#endif
