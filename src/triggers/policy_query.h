/*
 * policy_query.h
 *	  Testing stored rows against the policies of a write.
 */
#ifndef NT_TRIGGERS_POLICY_QUERY_H
#define NT_TRIGGERS_POLICY_QUERY_H

#include "nodes/parsenodes.h"
#include "utils/rel.h"

/* What decides which policies a write has to pass, and as whom they run. */
typedef struct TreeCheckedWrite
{
	Oid target;		   /* the table that it named, which may be above the row's leaf */
	CmdType operation; /* CMD_INSERT or CMD_UPDATE */
	bool reads;		   /* do the policies for SELECT apply too? */
	Oid check_as;	   /* the owner of the view that it went through, or InvalidOid */
	Oid user;
	int context; /* the user's security context */
	const char *search_path;
} TreeCheckedWrite;

/*
 * Raise 42501 unless the leaf's rows at these addresses pass those checks of the write
 * that read one of the columns.  The checks see all that the transaction has written.
 */
extern void tree_policies_require(const TreeCheckedWrite *write, Relation leaf,
								  const Bitmapset *columns, Datum *tids, int ntids);

/*
 * Plan and run a rewritten query with the active snapshot, and return whether it has a
 * row.  "text" stands for it in logs.
 */
extern bool tree_query_finds_row(Query *query, const char *text);

#endif
