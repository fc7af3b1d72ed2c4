/*
 * shadow.c
 *	  Tables and types of a session that could replace those that a function means.
 *
 * Setting search_path does not keep all of a session's objects away from a loose
 * function (see loose.c):
 *
 * - pg_temp cannot be taken off a path.  If it comes last, a temporary table or type is
 *   still found for a name that the schemas before it lack.
 *
 * - PL/pgSQL resolves the types of its variables once, at the session's first call,
 *   which the session can make with any path.  A type brings code with it if it is a
 *   domain or has a cast.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/namespace.h"
#include "catalog/pg_cast.h"
#include "catalog/pg_depend.h"
#include "catalog/pg_namespace.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/catcache.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "catalog/relation.h"
#include "catalog/trust.h"
#include "rules/shadow.h"

/* The last result of tree_shadowed_schemas, in CacheMemoryContext. */
static List *shadowed;
static bool shadowed_is_valid;

/*
 * Add to the list each permanent schema that has an object of this name.  The cache is
 * that of relations or of types by name, and the column holds their schema.
 */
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

/*
 * Compute tree_shadowed_schemas.  The members of the temporary schema are found through
 * pg_depend.  A table's name is also that of a type, so each name is sought among both.
 */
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
	while ((tuple = tree_catalog_next(scan)) != NULL)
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
	return schemas;
}

/* The syscache callback for any change to a relation or a type. */
static void
forget_shadowed(Datum unused, int cache, uint32 hash)
{
	shadowed_is_valid = false;
}

List *
tree_shadowed_schemas(void)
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

/*
 * Is this type temporary, or owned by a role of the session's user that would gain by
 * running as the owner?  The current role does not matter, since the session may have
 * acted as any of its roles before.
 */
static bool
session_controls_type(Oid type, Oid owner)
{
	Oid role = GetSysCacheOid1(TYPEOID, Anum_pg_type_typowner, ObjectIdGetDatum(type));

	return isTempNamespace(GetSysCacheOid1(TYPEOID, Anum_pg_type_typnamespace,
										   ObjectIdGetDatum(type))) ||
		   (is_member_of_role(GetSessionUserId(), role) &&
			tree_is_stranger(role, owner));
}

static bool
is_session_domain(HeapTuple tuple, Oid owner)
{
	Form_pg_type type = (Form_pg_type) GETSTRUCT(tuple);

	return type->typtype == TYPTYPE_DOMAIN && session_controls_type(type->oid, owner);
}

static bool
is_session_cast(HeapTuple tuple, Oid owner)
{
	Form_pg_cast cast = (Form_pg_cast) GETSTRUCT(tuple);

	return session_controls_type(cast->castsource, owner) ||
		   session_controls_type(cast->casttarget, owner);
}

/* Does any row of this catalog pass the test? */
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

/* This reads all of pg_type and pg_cast, so it is not for use in a write. */
bool
tree_may_have_planted_type(Oid owner)
{
	return tree_shadowed_schemas() != NIL ||
		   catalog_has(TypeRelationId, is_session_domain, owner) ||
		   catalog_has(CastRelationId, is_session_cast, owner);
}
