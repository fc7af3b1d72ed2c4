/*
 * shard_call.c
 *	  For planner support: a call on the rows of a table that Citus has distributed.
 *
 * In a shard, a table's alias has the shard's row type, but NULL::folders still has the
 * table's.  So a function that takes two rows of one type cannot take one of each.
 */
#include "postgres.h"

#include "nodes/nodeFuncs.h"
#include "nodes/supportnodes.h"
#include "utils/lsyscache.h"

#include "catalog/citus.h"
#include "tools/read/shard_call.h"

static bool
is_alias(const Node *argument)
{
	return IsA(argument, Var) && ((const Var *) argument)->varattno == 0;
}

/* Can this expression get its type from a row that the query reads? */
static bool
reads_rows(Node *node, void *unused)
{
	if (node == NULL)
		return false;
	if (IsA(node, SubLink) ||
		(IsA(node, Var) && type_is_rowtype(((Var *) node)->vartype)))
		return true;
	return expression_tree_walker(node, reads_rows, unused);
}

bool
tool_leave_to_shard(const FuncExpr *call)
{
	Node *a = linitial(call->args);
	Node *b = lsecond(call->args);
	Oid relid = get_typ_typrelid(exprType(a));

	if (!tree_is_distributed(relid))
		return false;
	if ((is_alias(a) && !reads_rows(b, NULL)) || (is_alias(b) && !reads_rows(a, NULL)))
		ereport(
			ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("cannot pass %s both an alias of table \"%s\", which Citus has "
				   "distributed, and a row from elsewhere",
				   get_func_name(call->funcid), get_rel_name(relid)),
			errhint("Join the table to itself on its scope, and pass both aliases."));
	return true;
}

PG_FUNCTION_INFO_V1(tree_common_ancestor_support);
Datum
tree_common_ancestor_support(PG_FUNCTION_ARGS)
{
	const SupportRequestSimplify *request =
		(SupportRequestSimplify *) PG_GETARG_POINTER(0);

	if (IsA(request, SupportRequestSimplify))
		(void) tool_leave_to_shard(request->fcall);
	PG_RETURN_POINTER(NULL);
}
