/*
 * attach.h
 *	  The steps of tree_attach that an online attach shares.
 */
#ifndef NT_COMMANDS_ATTACH_H
#define NT_COMMANDS_ATTACH_H

#include "commands/request.h"
#include "schema/mend.h"

/* Raise 0A000 unless the table, and each partition, can hold such trees. */
extern void tree_attach_require_fit(Relation rel, const TreeOptions *options);

/*
 * Add the tree columns that the table lacks, and number them all in the request.  One
 * that exists is 42701 unless it is adopted.  The table is locked and not open.
 */
extern void tree_attach_columns(Oid relid, TreeRequest *request, Oid schema);

#endif
