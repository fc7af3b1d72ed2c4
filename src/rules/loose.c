/*
 * loose.c
 *	  Finding the functions of a rule that depend on search_path.
 *
 * A rule's expression is bound to its functions when the rule is added.  But the body
 * of a PL/pgSQL function, or of an SQL function written as a string, is parsed when it
 * runs, with the search_path of that moment.  We call such a function "loose", unless
 * it sets a search_path of its own.
 *
 * A body in standard SQL is bound when it is created.  It is loose only if it has a
 * FROM list, because a view or a policy there can call any function.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/relscan.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_language_d.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "catalog/relation.h"
#include "rules/loose.h"

/* The state of the walk over an expression and all that it calls. */
typedef struct Search
{
	List *loose;
	List *functions; /* the functions seen so far */
	List *domains;	 /* the domains seen so far */
} Search;

static bool search_node(Node *node, void *context);

/* Has this row of pg_proc a SET clause for search_path? */
static bool
sets_search_path(HeapTuple function)
{
	bool isnull;
	Datum array = SysCacheGetAttr(PROCOID, function, Anum_pg_proc_proconfig, &isnull);
	Datum *settings = NULL;
	int count = 0;

	if (!isnull)
		deconstruct_array(DatumGetArrayTypeP(array), TEXTOID, -1, false, TYPALIGN_INT,
						  &settings, NULL, &count);
	for (int i = 0; i < count; i++)
		if (pg_strncasecmp(TextDatumGetCString(settings[i]),
						   "search_path=", strlen("search_path=")) == 0)
			return true;
	return false;
}

/*
 * Note the function if it is loose, and search its default arguments and its bound
 * body, which may call loose ones.  Built-in functions are never loose.  This is a
 * callback of check_functions_in_node, and returns false so that the walk goes on.
 */
static bool
search_function(Oid function, void *context)
{
	Search *search = context;
	HeapTuple tuple;
	Oid language;
	Datum body;
	Datum defaults;
	bool is_string;
	bool isnull;

	if (function < FirstNormalObjectId || list_member_oid(search->functions, function))
		return false;
	search->functions = lappend_oid(search->functions, function);
	tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for function %u", function);
	defaults = SysCacheGetAttr(PROCOID, tuple, Anum_pg_proc_proargdefaults, &isnull);
	if (!isnull)
		(void) search_node(stringToNode(TextDatumGetCString(defaults)), search);
	language = ((Form_pg_proc) GETSTRUCT(tuple))->prolang;
	body = SysCacheGetAttr(PROCOID, tuple, Anum_pg_proc_prosqlbody, &is_string);
	if (language != INTERNALlanguageId && language != ClanguageId &&
		!sets_search_path(tuple) &&
		(is_string || search_node(stringToNode(TextDatumGetCString(body)), search)))
		search->loose = lappend_oid(search->loose, function);
	ReleaseSysCache(tuple);
	return false;
}

/* If the type is a domain, search its checks and those of the domains below it. */
static void
search_domain(Oid type, Search *search)
{
	SysScanDesc scan;
	HeapTuple tuple;

	if (get_typtype(type) != TYPTYPE_DOMAIN || list_member_oid(search->domains, type))
		return;
	search->domains = lappend_oid(search->domains, type);
	scan = tree_catalog_scan(ConstraintRelationId, ConstraintTypidIndexId,
							 Anum_pg_constraint_contypid, type, NULL);
	while ((tuple = tree_catalog_next(scan)) != NULL)
	{
		bool isnull;
		Datum check = heap_getattr(tuple, Anum_pg_constraint_conbin,
								   RelationGetDescr(scan->heap_rel), &isnull);

		if (!isnull)
			(void) search_node(stringToNode(TextDatumGetCString(check)), search);
	}
	check_stack_depth();
	search_domain(
		GetSysCacheOid1(TYPEOID, Anum_pg_type_typbasetype, ObjectIdGetDatum(type)),
		search);
}

/* Search an expression or a bound body.  Return true if it has a FROM list. */
static bool
search_node(Node *node, void *context)
{
	if (node == NULL)
		return false;
	if (IsA(node, Query))
		return ((Query *) node)->rtable != NIL ||
			   query_tree_walker((Query *) node, search_node, context, 0);
	(void) check_functions_in_node(node, search_function, context);
	if (IsA(node, CoerceToDomain))
		search_domain(exprType(node), context);
	return expression_tree_walker(node, search_node, context);
}

List *
tree_loose_functions(Expr *expression)
{
	Search search = {NIL, NIL, NIL};

	(void) search_node((Node *) expression, &search);
	return search.loose;
}
