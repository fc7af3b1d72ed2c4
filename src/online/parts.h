/*
 * parts.h
 *	  Adding indexes and the foreign key to a table that is in use.
 *
 * Each function is called between steps, and does nothing if the part is there.
 * The options need not be the table's yet.
 */
#ifndef NT_ONLINE_PARTS_H
#define NT_ONLINE_PARTS_H

#include "catalog/parts.h"
#include "online/step.h"

/* Drop what an interrupted build of this index has left. */
extern void tree_online_drop_invalid(TreeOnline *online, Oid relid,
									 const TreeOptions *options, TreePartId part);
extern void tree_online_add_index(TreeOnline *online, Oid relid,
								  const TreeOptions *options, TreePartId part);
extern void tree_online_add_foreign_key(TreeOnline *online, Oid relid,
										const TreeOptions *options);

#endif
