/*
 * shards.c
 *	  Following commands on the tables that Citus distributes.
 *
 * Citus repeats a user's command on each shard, and on each server's shell of the
 * table.  Our event triggers fire for each of those, so each follows for itself.
 */
#include "postgres.h"

#include "catalog/citus.h"
#include "catalog/namespace.h"
#include "events/shards.h"
#include "parser/parse_func.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"

static bool
serves_totals(const CreateTrigStmt *statement)
{
	int function =
		tree_identify_function(LookupFuncName(statement->funcname, 0, NULL, true));

	return function == TREE_TOTALS_FUNCTION ||
		   (function == TREE_RULE_FUNCTION && statement->args != NIL &&
			strcmp(strVal(linitial(statement->args)), "inherited") != 0);
}

/* These triggers name other tables, and a shard's copies would not name their shards.
 */
void
ddl_refuse_distributed_totals(const CreateTrigStmt *statement)
{
	if (tree_is_being_distributed(statement->relation) && serves_totals(statement))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("Citus cannot distribute a table that takes part in a total"),
				errhint("Call tree_drop_total first, and aggregate over the subtree in "
						"a query."));
}

/*
 * Citus distributes a table before ATTACH PARTITION runs.  Each shard would then make
 * its own parts, under names by which Citus could not find them.
 */
void
ddl_refuse_distributed_newcomer(Oid relid)
{
	if (tree_is_distributed(relid) &&
		!ddl_has_trigger(relid, TREE_DESCRIPTION_FUNCTION))
		ereport(
			ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg(
				"Citus cannot make a partition of table \"%s\", which has no tree yet",
				get_rel_name(relid)),
			errhint(
				"While it is a local table, give it the tree and the rules of its parent."));
}

int
ddl_stay_local(List *tables)
{
	ListCell *cell;

	foreach(cell, tables)
		if (tree_is_distributed(lfirst_oid(cell)))
			return tree_set_citus_option("enable_ddl_propagation", "off");
	return 0;
}

void
ddl_end_local(int level)
{
	if (level > 0)
		AtEOXact_GUC(true, level);
}
