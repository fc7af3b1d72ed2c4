/*
 * numbers.h
 *	  The numbers that tell a key's slots apart.  "hash" is that of the table and key.
 */
#ifndef NT_TOTALS_NUMBERS_H
#define NT_TOTALS_NUMBERS_H

/* The number for a new slot. */
extern int64 tree_number_new(void);
/* The next number for a slot that this transaction has written, and is writing again.
 */
extern int64 tree_number_after(uint32 hash, int64 number);

/* May this transaction have given one slot of the key several numbers in a row? */
extern bool tree_number_has_run(uint32 hash);
/*
 * The first number of the run that led to this one, or else the number itself.  If a
 * snapshot shows a slot with this number, it shows none with an earlier one of the run.
 */
extern int64 tree_number_run_start(uint32 hash, int64 number);

#endif
