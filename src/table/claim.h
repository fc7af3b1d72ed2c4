/*
 * claim.h
 *	  Finding a free position among rows that other transactions are adding.
 */
#ifndef NT_TABLE_CLAIM_H
#define NT_TABLE_CLAIM_H

#include "table/reader.h"

/* A family whose "claims" is tree_claims must be the first member of one of these. */
typedef struct TreeOpenFamily
{
	TreeFamily family;
	TreeReader *reader;
	bool contested; /* may others be adding children right now? */
} TreeOpenFamily;

extern const TreeClaims tree_claims;

#endif
