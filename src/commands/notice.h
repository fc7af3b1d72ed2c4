/*
 * notice.h
 *	  What tree_attach tells its caller.
 */
#ifndef NT_COMMANDS_NOTICE_H
#define NT_COMMANDS_NOTICE_H

#include "commands/request.h"

typedef struct TreeNotice
{
	List *added;   /* the parts, as phrases */
	List *relaxed; /* the columns that lost NOT NULL */
} TreeNotice;

/* Add a phrase to one of those lists, unless it is there. */
extern void tree_notice_add(List **list, const char *phrase);

/* Say what was added to an attached table, and on a first call what was chosen. */
extern void tree_notice_send(const TreeNotice *notice, Oid relid,
							 const TreeRequest *request, bool is_first);

#endif
