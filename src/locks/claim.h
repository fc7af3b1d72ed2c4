/*
 * claim.h
 *	  Finding a free position among rows that other transactions are adding.
 */
#ifndef NT_LOCKS_CLAIM_H
#define NT_LOCKS_CLAIM_H

#include "locks/advisory.h"
#include "rows/reader.h"

/* A family whose "claims" is tree_claims must be the first member of one of these. */
typedef struct TreeOpenFamily
{
	TreeFamily family;
	TreeReader *reader;
	TreeClaim *claim; /* NULL if no other transaction can be adding children */

	/*
	 * The last child that we know of, or a NULL node.  Scans start from there, and
	 * not from the end of the range, where any number of dead rows may lie.
	 */
	TreePosition ceiling;
	TreeArena *arena; /* holds it */
} TreeOpenFamily;

extern const TreeClaims tree_claims;

#endif
