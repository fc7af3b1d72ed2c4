/*
 * names.c
 *	  The search_path with which a rule's loose functions run.
 *
 * A loose function (see loose.c) looks names up when it runs.  A rule must give every
 * session the same value, and must not show its rows or lend its role to code that a
 * session has chosen.  So the session's search_path is never used.  There are two
 * others:
 *
 * 1.  The fixed path, TREE_FIXED_PATH.  Everybody tries it first.  It is the only path
 * for code that runs as the table's owner, so everybody gets the owner's value.
 *
 * 2.  The home path.  If a name is missing on the fixed path, a write or a read undoes
 * the attempt and repeats it with the rule's "home" schemas: those of its loose
 * functions, its table and the extension, and public.  A schema is left out if a role
 * that the owner does not trust may create objects in it.
 *
 * One path with both would not do: a function in a home schema that fits the arguments
 * better than the built-in one would give writers another value than the owner.
 *
 * The first attempt is skipped if a temporary table or type has the name of one in a
 * home schema, since the fixed path would find the temporary one (see shadow.c).
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/xact.h"
#include "catalog/namespace.h"
#include "catalog/pg_authid_d.h"
#include "catalog/pg_namespace.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/regproc.h"
#include "utils/syscache.h"

#include "catalog/attempt.h"
#include "catalog/identity.h"
#include "catalog/relation.h"
#include "catalog/trust.h"
#include "rules/loose.h"
#include "rules/names.h"
#include "rules/shadow.h"

/* Return the home schemas for these loose functions, in the order of their path. */
static List *
home_schemas(List *functions, const Tree *tree)
{
	Oid public_schema = get_namespace_oid("public", true);
	List *schemas = NIL;
	ListCell *cell;

	foreach(cell, functions)
		schemas = lappend_oid(schemas, get_func_namespace(lfirst_oid(cell)));
	schemas = lappend_oid(schemas, get_rel_namespace(tree->table->root));
	if (OidIsValid(public_schema))
		schemas = lappend_oid(schemas, public_schema);
	schemas = list_concat_unique_oid(NIL, lappend_oid(schemas, tree->schema));
	foreach(cell, schemas)
		if (lfirst_oid(cell) == PG_CATALOG_NAMESPACE ||
			isAnyTempNamespace(lfirst_oid(cell)))
			schemas = foreach_delete_current(schemas, cell);
	return schemas;
}

/* Return a search_path of these schemas.  The server puts pg_catalog before them. */
static char *
path_of(List *schemas)
{
	StringInfoData path;
	ListCell *cell;

	initStringInfo(&path);
	foreach(cell, schemas)
		appendStringInfo(&path, "%s, ",
						 quote_identifier(get_namespace_name(lfirst_oid(cell))));
	appendStringInfoString(&path, "pg_temp");
	return path.data;
}

/* Return the SQL that gives each of these functions this search_path, for a hint. */
static char *
pinning_commands(List *functions, const char *path)
{
	StringInfoData sql;
	ListCell *cell;

	initStringInfo(&sql);
	foreach(cell, functions)
		appendStringInfo(&sql, "%sALTER FUNCTION %s SET search_path = %s;",
						 sql.len > 0 ? " " : "",
						 format_procedure_qualified(lfirst_oid(cell)), path);
	return sql.data;
}

/*
 * May the table's owner rely on objects that this role creates?  The database's owner
 * is trusted, because it can set the search_path of every session anyway.
 */
static bool
is_trusted_creator(Oid role, Oid owner)
{
	return role == ROLE_PG_DATABASE_OWNER || !tree_is_stranger(role, owner);
}

/* Can only trusted roles create objects in this schema? */
static bool
is_closed_to_strangers(Oid schema, Oid owner)
{
	HeapTuple tuple = SearchSysCache1(NAMESPACEOID, ObjectIdGetDatum(schema));
	const Acl *acl;
	Datum datum;
	bool isnull;
	bool closed;

	if (!HeapTupleIsValid(tuple))
		return false;
	closed =
		is_trusted_creator(((Form_pg_namespace) GETSTRUCT(tuple))->nspowner, owner);
	datum = SysCacheGetAttr(NAMESPACEOID, tuple, Anum_pg_namespace_nspacl, &isnull);
	acl = isnull ? NULL : DatumGetAclP(datum);
	for (int i = 0; acl != NULL && i < ACL_NUM(acl); i++)
		if (ACLITEM_GET_PRIVS(ACL_DAT(acl)[i]) & ACL_CREATE)
			closed &= is_trusted_creator(ACL_DAT(acl)[i].ai_grantee, owner);
	ReleaseSysCache(tuple);
	return closed;
}

/*
 * Return the home schemas that the current user's home path has.  The list ends before
 * the first schema that the user may not search.  The server would skip that one, and
 * might find another object of the same name in a later one.
 */
static List *
usable_schemas(List *home, Oid owner)
{
	List *schemas = NIL;
	ListCell *cell;

	foreach(cell, home)
	{
		if (!is_closed_to_strangers(lfirst_oid(cell), owner))
			continue;
		if (!tree_may_use_schema(lfirst_oid(cell)))
			break;
		schemas = lappend_oid(schemas, lfirst_oid(cell));
	}
	return schemas;
}

/* Code that runs as the owner is in a restricted operation, and gets no home path. */
TreeNames
tree_names_of(Expr *expression, const Tree *tree)
{
	List *loose = tree_loose_functions(expression);
	TreeNames names = {0};

	if (loose == NIL)
		return names;
	names.home = home_schemas(loose, tree);
	names.remedy = pinning_commands(loose, path_of(names.home));
	if (!InSecurityRestrictedOperation())
		names.usable = usable_schemas(names.home, tree_owner(tree->table->root));
	if (names.usable != NIL)
		names.path = path_of(names.usable);
	return names;
}

TreeNames
tree_copy_names(TreeNames names)
{
	return (TreeNames){names.remedy ? pstrdup(names.remedy) : NULL,
					   list_copy(names.home), list_copy(names.usable),
					   names.path ? pstrdup(names.path) : NULL};
}

/* One run of a rule's step, with one search_path. */
typedef struct Attempt
{
	TreeNamedStep step;
	void *argument;
	const char *path; /* namespace_search_path as this attempt set it */
	int missing;	  /* the SQLSTATE of a name that was not found on it, or 0 */
} Attempt;

/*
 * Has a temporary table or type the name of one in a usable home schema?  The home path
 * then finds the permanent one first.  If the schema is a home schema but not usable,
 * no path would, so raise 55000.
 */
static bool
is_home_shadowed(const TreeNames *names)
{
	List *schemas = tree_shadowed_schemas();
	bool found = false;
	ListCell *cell;

	foreach(cell, schemas)
	{
		Oid schema = lfirst_oid(cell);

		if (list_member_oid(names->usable, schema))
			found = true;
		else if (list_member_oid(names->home, schema))
			ereport(
				ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("a temporary table or type has the name of one in schema \"%s\"",
					   get_namespace_name(schema)),
				errdetail(
					"A function that has no search_path of its own would find the temporary one."),
				errhint("%s", names->remedy));
	}
	return found;
}

bool
tree_is_missing_name(int sqlstate)
{
	return sqlstate == ERRCODE_UNDEFINED_FUNCTION ||
		   sqlstate == ERRCODE_UNDEFINED_TABLE || sqlstate == ERRCODE_UNDEFINED_OBJECT;
}

/*
 * Note that a name was not found on the attempt's path.  This is an error context
 * callback, so that it also sees the errors that a function catches.
 *
 * A function with a SET clause replaces the server's string while it runs.  So
 * comparing the pointers leaves out the names that are missing on a function's own
 * path.
 */
static void
note_missing_name(void *argument)
{
	Attempt *attempt = argument;

	if (namespace_search_path == attempt->path && tree_is_missing_name(geterrcode()))
		attempt->missing = geterrcode();
}

/*
 * Run the step with this search_path.  A missing name is an error even if a function
 * caught it, because the value would differ from what the home path gives.
 */
static void
run_with_path(Attempt *attempt, const char *path, bool again)
{
	ErrorContextCallback callback = {error_context_stack, note_missing_name, attempt};
	int level = tree_push_search_path(path);

	attempt->path = namespace_search_path;
	attempt->missing = 0;
	error_context_stack = &callback;
	attempt->step(attempt->argument, again);
	error_context_stack = callback.previous;
	if (attempt->missing != 0)
		ereport(ERROR, errcode(attempt->missing),
				errmsg("a function did not find a name, and caught the error"));
	tree_pop_search_path(level);
}

static bool
run_with_fixed_path(void *attempt)
{
	run_with_path(attempt, TREE_FIXED_PATH, false);
	return true;
}

/*
 * Run the step with the fixed path, in a subtransaction.  Return false if it failed
 * after a name was missing, whichever error a handler made of that.  Raise any other
 * error again, and always a cancellation.
 */
static bool
try_fixed_path(Attempt *attempt)
{
	ErrorData *error = tree_attempt(run_with_fixed_path, attempt);

	if (error == NULL)
		return true;
	if (attempt->missing == 0 ||
		ERRCODE_TO_CATEGORY(error->sqlerrcode) == ERRCODE_OPERATOR_INTERVENTION)
		ReThrowError(error);
	FreeErrorData(error);
	return false;
}

void
tree_resolve_names(const TreeNames *names, TreeNamedStep step, void *argument)
{
	Attempt attempt = {.step = step, .argument = argument};
	/* Before version 17, a parallel query can begin no subtransaction. */
	bool may_retry = names->path != NULL && !IsInParallelMode();

	Assert((names->path == NULL) == (names->usable == NIL));
	if (names->remedy == NULL)
		step(argument, false);
	else if (is_home_shadowed(names))
		run_with_path(&attempt, names->path, true);
	else if (!may_retry)
		run_with_path(&attempt, TREE_FIXED_PATH, false);
	else if (!try_fixed_path(&attempt))
		run_with_path(&attempt, names->path, true);
}
