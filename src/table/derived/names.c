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
#include "catalog/pg_language_d.h"
#include "catalog/pg_namespace.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "table/catalog/identity.h"
#include "table/catalog/trust.h"
#include "table/derived/names.h"
#include "utils/acl.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/catcache.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/regproc.h"
#include "utils/resowner.h"
#include "utils/syscache.h"

typedef struct Search
{
	List *loose;
	List *functions; /* that have been looked at */
	List *domains;	 /* the same */
} Search;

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

/* A body in standard SQL is bound already, but what it calls may not be. */
static bool
search_function(Oid function, void *context)
{
	Search *search = context;
	HeapTuple tuple;
	Oid language;
	Datum body;
	bool is_string;

	if (function < FirstNormalObjectId || list_member_oid(search->functions, function))
		return false;
	search->functions = lappend_oid(search->functions, function);
	tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for function %u", function);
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

List *
tree_loose_functions(Expr *expression)
{
	Search search = {NIL, NIL, NIL};

	(void) search_node((Node *) expression, &search);
	return search.loose;
}

static List *
home_schemas(List *functions, const Tree *tree)
{
	Oid public_schema = get_namespace_oid("public", true);
	List *schemas = NIL;
	ListCell *cell;

	foreach(cell, functions)
		schemas = lappend_oid(schemas, get_func_namespace(lfirst_oid(cell)));
	schemas = lappend_oid(schemas, get_rel_namespace(tree->root));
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

char *
tree_pinning_commands(List *functions, const Tree *tree)
{
	const char *path = path_of(home_schemas(functions, tree));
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
char *
tree_home_path(List *functions, const Tree *tree)
{
	List *schemas = NIL;
	ListCell *cell;

	foreach(cell, home_schemas(functions, tree))
	{
		if (!is_closed_to_strangers(lfirst_oid(cell), tree_owner(tree->root)))
			continue;
		if (!may_search(lfirst_oid(cell)))
			break;
		schemas = lappend_oid(schemas, lfirst_oid(cell));
	}
	return schemas != NIL ? path_of(schemas) : NULL;
}

bool
tree_is_missing_name(int sqlstate)
{
	return sqlstate == ERRCODE_UNDEFINED_FUNCTION ||
		   sqlstate == ERRCODE_UNDEFINED_TABLE || sqlstate == ERRCODE_UNDEFINED_OBJECT;
}

static void
take_step(const char *path, TreeNamedStep step, void *argument, bool again)
{
	int level = tree_push_search_path(path);

	step(argument, again);
	tree_pop_search_path(level);
}

/* False if a name was missing. */
static bool
try_fixed_path(TreeNamedStep step, void *argument)
{
	MemoryContext caller = CurrentMemoryContext;
	ResourceOwner resources = CurrentResourceOwner;
	ErrorData *volatile error = NULL;

	BeginInternalSubTransaction(NULL);
	MemoryContextSwitchTo(caller);
	PG_TRY();
	{
		take_step(TREE_FIXED_PATH, step, argument, false);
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
	if (!tree_is_missing_name(error->sqlerrcode))
		ReThrowError(error);
	FreeErrorData(error);
	return false;
}

void
tree_resolve_names(const char *home, TreeNamedStep step, void *argument)
{
	/* Before version 17, a parallel query can begin no subtransaction. */
	if (home == NULL || IsInParallelMode())
		take_step(TREE_FIXED_PATH, step, argument, false);
	else if (!try_fixed_path(step, argument))
		take_step(home, step, argument, true);
}

static bool
is_callers(Oid type, Oid owner)
{
	Oid role = GetSysCacheOid1(TYPEOID, Anum_pg_type_typowner, ObjectIdGetDatum(type));

	return is_member_of_role(GetOuterUserId(), role) && tree_is_stranger(role, owner);
}

static bool
has_permanent_namesake(Form_pg_type type)
{
	CatCList *namesakes =
		SearchSysCacheList1(TYPENAMENSP, NameGetDatum(&type->typname));
	bool found = false;

	for (int i = 0; i < namesakes->n_members; i++)
		found |= !isAnyTempNamespace(
			((Form_pg_type) GETSTRUCT(&namesakes->members[i]->tuple))->typnamespace);
	ReleaseSysCacheList(namesakes);
	return found;
}

static bool
is_planted_type(HeapTuple tuple, Oid owner)
{
	Form_pg_type type = (Form_pg_type) GETSTRUCT(tuple);

	return (type->typtype == TYPTYPE_DOMAIN ||
			(isTempNamespace(type->typnamespace) && has_permanent_namesake(type))) &&
		   is_callers(type->oid, owner);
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
	return catalog_has(TypeRelationId, is_planted_type, owner) ||
		   catalog_has(CastRelationId, is_planted_cast, owner);
}
