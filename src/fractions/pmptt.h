/*
 * pmptt.h
 *	  What the pmptt_* functions share with managed tables.
 */
#ifndef NT_FRACTIONS_PMPTT_H
#define NT_FRACTIONS_PMPTT_H

/* Raise 22023 for dimensions that are too small, 22003 for too large ones. */
extern void pmptt_check_dimensions(int32 max_depth, int32 max_children);

#endif
