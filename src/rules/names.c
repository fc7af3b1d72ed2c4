/*
 * names.c
 *	  Where the functions that a rule calls look up names.
 *
 * A rule's expression is bound when it is added, but the body of a PL/pgSQL function,
 * or of an SQL function written as a string, is read with the search_path of the time.
 * A rule must give every session the same value, and must not show its rows or lend its
 * role to code that a session has chosen.  So the session's path never has a say.
 *
 * Everybody looks in TREE_FIXED_PATH first, and so gets the value that the owner gets.
 * If a name is missing there, what runs as the owner fails.  A write or a read tries
 * again with the rule's "home": the schemas of its functions, its table and the
 * extension, and public, less any in which a stranger may create objects.  One path
 * with both would not do, since a better overload at home would change the value.
 *
 * A name also counts as missing if a function catches the error, or if a temporary
 * table or type, which no path leaves out, could stand in for one at home.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/namespace.h"
#include "catalog/pg_authid_d.h"
#include "catalog/pg_cast.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_depend.h"
#include "catalog/pg_language_d.h"
#include "catalog/pg_namespace.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "utils/acl.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/catcache.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/regproc.h"
#include "utils/resowner.h"
#include "utils/syscache.h"

#include "catalog/identity.h"
#include "catalog/relation.h"
#include "catalog/trust.h"
#include "rules/names.h"

typedef struct Search
{
	List *loose;
	List *functions; /* that have been looked at */
	List *domains;	 /* the same */
} Search;

/* One call of a step. */
typedef struct Attempt
{
	TreeNamedStep step;
	void *argument;
	const char *path; /* the server's own string, which a function's setting replaces */
	int missing;	  /* the SQLSTATE of a name that was not found on it, or 0 */
} Attempt;

/* The schemas that have a namesake of one of the session's temporary tables or types.
 */
static List *shadowed;
static bool shadowed_is_valid;

static bool search_node(Node *node, void *context);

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

/* Defaults and a body in standard SQL are bound already, but what they call may not be.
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

static void
search_domain(Oid type, Search *search)
{
	Relation catalog;
	SysScanDesc scan;
	ScanKeyData key;
	HeapTuple tuple;

	if (get_typtype(type) != TYPTYPE_DOMAIN || list_member_oid(search->domains, type))
		return;
	search->domains = lappend_oid(search->domains, type);
	catalog = table_open(ConstraintRelationId, AccessShareLock);
	ScanKeyInit(&key, Anum_pg_constraint_contypid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(type));
	scan = systable_beginscan(catalog, ConstraintTypidIndexId, true, NULL, 1, &key);
	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
	{
		bool isnull;
		Datum check = heap_getattr(tuple, Anum_pg_constraint_conbin,
								   RelationGetDescr(catalog), &isnull);

		if (!isnull)
			(void) search_node(stringToNode(TextDatumGetCString(check)), search);
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	check_stack_depth();
	search_domain(
		GetSysCacheOid1(TYPEOID, Anum_pg_type_typbasetype, ObjectIdGetDatum(type)),
		search);
}

/* True if a body has a FROM list: views and policies can call any function. */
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

/* The server searches pg_catalog first unless it is named. */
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

/* The database's owner can set the search_path of every session anyway. */
static bool
is_trusted_creator(Oid role, Oid owner)
{
	return role == ROLE_PG_DATABASE_OWNER || !tree_is_stranger(role, owner);
}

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

static bool
may_search(Oid schema)
{
#if PG_VERSION_NUM >= 160000
	return object_aclcheck(NamespaceRelationId, schema, GetUserId(), ACL_USAGE) ==
		   ACLCHECK_OK;
#else
	return pg_namespace_aclcheck(schema, GetUserId(), ACL_USAGE) == ACLCHECK_OK;
#endif
}

/* Past a schema that it may not search, a role might find a namesake, so it stops. */
static List *
usable_schemas(List *home, Oid owner)
{
	List *schemas = NIL;
	ListCell *cell;

	foreach(cell, home)
	{
		if (!is_closed_to_strangers(lfirst_oid(cell), owner))
			continue;
		if (!may_search(lfirst_oid(cell)))
			break;
		schemas = lappend_oid(schemas, lfirst_oid(cell));
	}
	return schemas;
}

/* What runs as the owner has no home to fall back on. */
TreeNames
tree_names_of(Expr *expression, const Tree *tree)
{
	Search search = {NIL, NIL, NIL};
	TreeNames names = {0};

	(void) search_node((Node *) expression, &search);
	if (search.loose == NIL)
		return names;
	names.home = home_schemas(search.loose, tree);
	names.remedy = pinning_commands(search.loose, path_of(names.home));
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

/* "cache" finds relations or types by name, and "column" is their schema. */
static List *
add_schemas_with(List *schemas, Datum name, int cache, AttrNumber column)
{
	CatCList *namesakes = SearchSysCacheList1(cache, name);

	for (int i = 0; i < namesakes->n_members; i++)
	{
		bool isnull;
		Oid schema = DatumGetObjectId(
			SysCacheGetAttr(cache, &namesakes->members[i]->tuple, column, &isnull));

		if (!isAnyTempNamespace(schema))
			schemas = list_append_unique_oid(schemas, schema);
	}
	ReleaseSysCacheList(namesakes);
	return schemas;
}

/* A table's name is also that of a type, so a name of either kind is sought in both. */
static List *
find_shadowed(Oid temporary)
{
	Relation catalog = table_open(DependRelationId, AccessShareLock);
	List *schemas = NIL;
	ScanKeyData keys[2];
	SysScanDesc scan;
	HeapTuple tuple;

	ScanKeyInit(&keys[0], Anum_pg_depend_refclassid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(NamespaceRelationId));
	ScanKeyInit(&keys[1], Anum_pg_depend_refobjid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(temporary));
	scan = systable_beginscan(catalog, DependReferenceIndexId, true, NULL, 2, keys);
	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
	{
		Form_pg_depend member = (Form_pg_depend) GETSTRUCT(tuple);
		bool is_type = member->classid == TypeRelationId;
		int cache = is_type ? TYPEOID : RELOID;
		HeapTuple object;
		Datum name;

		CHECK_FOR_INTERRUPTS();
		if (!is_type && member->classid != RelationRelationId)
			continue;
		object = SearchSysCache1(cache, ObjectIdGetDatum(member->objid));
		if (!HeapTupleIsValid(object))
			continue;
		name = NameGetDatum(is_type ? &((Form_pg_type) GETSTRUCT(object))->typname
									: &((Form_pg_class) GETSTRUCT(object))->relname);
		schemas =
			add_schemas_with(schemas, name, TYPENAMENSP, Anum_pg_type_typnamespace);
		schemas =
			add_schemas_with(schemas, name, RELNAMENSP, Anum_pg_class_relnamespace);
		ReleaseSysCache(object);
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return schemas;
}

static void
forget_shadowed(Datum unused, int cache, uint32 hash)
{
	shadowed_is_valid = false;
}

static List *
shadowed_schemas(void)
{
	static bool watching;
	Oid temporary;
	Oid toast;

	GetTempNamespaceState(&temporary, &toast);
	if (!OidIsValid(temporary))
		return NIL;
	if (!watching)
	{
		CacheRegisterSyscacheCallback(RELNAMENSP, forget_shadowed, (Datum) 0);
		CacheRegisterSyscacheCallback(TYPENAMENSP, forget_shadowed, (Datum) 0);
		watching = true;
	}
	if (!shadowed_is_valid)
	{
		List *found = find_shadowed(temporary);
		MemoryContext caller = MemoryContextSwitchTo(CacheMemoryContext);

		list_free(shadowed);
		shadowed = NIL;
		shadowed = list_copy(found);
		MemoryContextSwitchTo(caller);
		shadowed_is_valid = true;
	}
	return shadowed;
}

/* Raises an error if the home's path would not put the permanent one first either. */
static bool
is_home_shadowed(const TreeNames *names)
{
	List *schemas = shadowed_schemas();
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

/* The server calls this for every error, even one that is caught later. */
static void
note_missing_name(void *argument)
{
	Attempt *attempt = argument;

	if (namespace_search_path == attempt->path && tree_is_missing_name(geterrcode()))
		attempt->missing = geterrcode();
}

static void
take_step(Attempt *attempt, const char *path, bool again)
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

/* False if a name was missing, even if a handler raised another error for that. */
static bool
try_fixed_path(Attempt *attempt)
{
	MemoryContext caller = CurrentMemoryContext;
	ResourceOwner resources = CurrentResourceOwner;
	ErrorData *volatile error = NULL;

	BeginInternalSubTransaction(NULL);
	MemoryContextSwitchTo(caller);
	PG_TRY();
	{
		take_step(attempt, TREE_FIXED_PATH, false);
		ReleaseCurrentSubTransaction();
	}
	PG_CATCH();
	{
		MemoryContextSwitchTo(caller);
		error = CopyErrorData();
		FlushErrorState();
		RollbackAndReleaseCurrentSubTransaction();
	}
	PG_END_TRY();
	MemoryContextSwitchTo(caller);
	CurrentResourceOwner = resources;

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

	if (names->remedy == NULL)
		step(argument, false);
	else if (is_home_shadowed(names))
		take_step(&attempt, names->path, true);
	else if (!may_retry)
		take_step(&attempt, TREE_FIXED_PATH, false);
	else if (!try_fixed_path(&attempt))
		take_step(&attempt, names->path, true);
}

/* SET ROLE hides nothing: the session's user may have acted as any of its roles. */
static bool
is_callers(Oid type, Oid owner)
{
	Oid role = GetSysCacheOid1(TYPEOID, Anum_pg_type_typowner, ObjectIdGetDatum(type));

	return isTempNamespace(GetSysCacheOid1(TYPEOID, Anum_pg_type_typnamespace,
										   ObjectIdGetDatum(type))) ||
		   (is_member_of_role(GetSessionUserId(), role) &&
			tree_is_stranger(role, owner));
}

static bool
is_planted_type(HeapTuple tuple, Oid owner)
{
	Form_pg_type type = (Form_pg_type) GETSTRUCT(tuple);

	return type->typtype == TYPTYPE_DOMAIN && is_callers(type->oid, owner);
}

static bool
is_planted_cast(HeapTuple tuple, Oid owner)
{
	Form_pg_cast cast = (Form_pg_cast) GETSTRUCT(tuple);

	return is_callers(cast->castsource, owner) || is_callers(cast->casttarget, owner);
}

static bool
catalog_has(Oid relid, bool (*test)(HeapTuple, Oid), Oid owner)
{
	Relation catalog = table_open(relid, AccessShareLock);
	SysScanDesc scan = systable_beginscan(catalog, InvalidOid, false, NULL, 0, NULL);
	HeapTuple tuple;
	bool found = false;

	while (!found && HeapTupleIsValid(tuple = systable_getnext(scan)))
	{
		CHECK_FOR_INTERRUPTS();
		found = test(tuple, owner);
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return found;
}

/*
 * No path closes two ways in.  PL/pgSQL binds the types of its variables at a session's
 * first call, for good, and a type brings code if it is a domain or has a cast.  And a
 * temporary view or type stands in for a name that pg_catalog lacks.
 */
bool
tree_may_have_planted_type(Oid owner)
{
	return shadowed_schemas() != NIL ||
		   catalog_has(TypeRelationId, is_planted_type, owner) ||
		   catalog_has(CastRelationId, is_planted_cast, owner);
}
