/*
 * citus.h
 *	  What Citus has made of a table.
 */
#ifndef NT_CATALOG_CITUS_H
#define NT_CATALOG_CITUS_H

#include "catalog/tree.h"

/*
 * Does Citus keep this table's rows elsewhere?  Then only SQL finds them: the table's
 * own storage is empty, or holds a copy from before it was distributed.
 */
extern bool tree_is_distributed(Oid relid);
/* The column by which it does so; 0 if there is none. */
extern AttrNumber tree_distribution_column(Oid relid);
/* Raise 0A000 for such a table, with what to do in place of this call. */
extern void tree_refuse_distributed(FunctionCallInfo fcinfo, Oid relid);

/* The distributed table of which this one is a shard; 0 if it is none. */
extern Oid tree_shard_of(Oid relid);
/* Is this table one that Citus is distributing now, or a shard of one? */
extern bool tree_is_being_distributed(const RangeVar *table);
/* Raise 0A000 if this is a shard in which a tree or a graph cannot be kept. */
extern void tree_require_fit_shard(Oid relid, const TreeOptions *options);
/* The hint for a defect: this one, unless the table is distributed or is a shard. */
extern const char *tree_distributed_remedy(Oid relid, const char *remedy);

/*
 * Give one of Citus's settings a value, until the caller passes the result to
 * AtEOXact_GUC.
 */
extern int tree_set_citus_option(const char *name, const char *value);

#endif
