/*
 * safeguards.h
 *	  Switches that build the library without one of the safeguards of totals.
 *
 * The stress test is shown to fail with each of -DNT_NO_SAFEGUARD=PIN and the like.
 * README says what each is for.
 */
#ifndef NT_TOTALS_SAFEGUARDS_H
#define NT_TOTALS_SAFEGUARDS_H

typedef enum TreeSafeguard
{
	SAFEGUARD_NONE,
	SAFEGUARD_PIN,
	SAFEGUARD_LOCK_SUBTREE,
	SAFEGUARD_COMPARE_SLOTS,
	SAFEGUARD_COMPARE_LINKS,
	SAFEGUARD_LOCK_SKIPPED,
	SAFEGUARD_COMPARE_SKIPS,
	SAFEGUARD_LOCK_ALL_SLOTS,
	SAFEGUARD_COMPARE_BELOW
} TreeSafeguard;

#ifndef NT_NO_SAFEGUARD
#define NT_NO_SAFEGUARD NONE
#endif

#define SAFEGUARD_NAMED(name) CppConcat(SAFEGUARD_, name)
#define SAFEGUARD(name) (SAFEGUARD_NAMED(name) != SAFEGUARD_NAMED(NT_NO_SAFEGUARD))

#endif
