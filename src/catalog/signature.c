/*
 * signature.c
 *	  Refusing a call that the catalog of another version declares differently.
 *
 * Between installing the files and ALTER EXTENSION ... UPDATE, the old declarations
 * lead to the new code.  We look at the call rather than at the extension's version,
 * since a query that was planned before the update can still be running after it.
 */
#include "postgres.h"

#include "catalog/signature.h"

/*
 * New parameters follow the old ones, so the count and the last type tell the forms
 * apart.  A call through the protocol's fast path has no expression to ask for the
 * type.
 */
void
tree_require_signature(FunctionCallInfo fcinfo, int nargs, Oid last_type)
{
	if (PG_NARGS() != nargs ||
		get_fn_expr_argtype(fcinfo->flinfo, nargs - 1) != last_type)
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("extension \"nested_tree\" has not been updated in this database"),
			errdetail("The installed library takes other arguments for this function."),
			errhint("ALTER EXTENSION nested_tree UPDATE;"));
}
