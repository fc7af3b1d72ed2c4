/*
 * relation.c
 *	  Opening, naming and owning a relation, whether or not it holds a tree.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/relation.h"
#include "access/relscan.h"
#include "access/xlog.h"
#include "catalog/namespace.h"
#include "catalog/pg_class.h"
#include "catalog/pg_namespace_d.h"
#include "catalog/relation.h"
#include "miscadmin.h"
#include "tcop/utility.h"
#include "utils/acl.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

char *
tree_relation_name(Oid relid)
{
	const char *name = get_rel_name(relid);

	if (name == NULL)
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
				errmsg("relation with OID %u was dropped while it was in use", relid),
				errhint("Look for an event trigger that drops it."));
	return quote_qualified_identifier(
		get_namespace_name_or_temp(get_rel_namespace(relid)), name);
}

char *
tree_column_list(Oid relid, List *columns, const char *prefix)
{
	StringInfoData list;
	ListCell *cell;

	initStringInfo(&list);
	foreach(cell, columns)
		appendStringInfo(
			&list, "%s%s%s", list.len > 0 ? ", " : "", prefix,
			quote_identifier(get_attname(relid, (AttrNumber) lfirst_int(cell), false)));
	return list.data;
}

/* List the grants in one column of a row from a catalog cache, and release the row. */
static List *
take_grants(int cache, HeapTuple tuple, AttrNumber column)
{
	List *grants = NIL;
	bool isnull;
	Datum datum = SysCacheGetAttr(cache, tuple, column, &isnull);
	Acl *acl = isnull ? NULL : DatumGetAclPCopy(datum);

	ReleaseSysCache(tuple);
	for (int i = 0; acl != NULL && i < ACL_NUM(acl); i++)
		grants = lappend(grants, &ACL_DAT(acl)[i]);
	return grants;
}

List *
tree_grants(Oid relid)
{
	HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(relid));

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for relation %u", relid);
	return take_grants(RELOID, tuple, Anum_pg_class_relacl);
}

List *
tree_column_grants(Oid relid, AttrNumber attnum)
{
	HeapTuple tuple = SearchSysCacheAttNum(relid, attnum);

	if (!HeapTupleIsValid(tuple))
		return NIL;
	return take_grants(ATTNUM, tuple, Anum_pg_attribute_attacl);
}

Oid
tree_owner(Oid relid)
{
	return GetSysCacheOid1(RELOID, Anum_pg_class_relowner, ObjectIdGetDatum(relid));
}

/* The planner makes the same checks, but we read tables without it. */
void
tree_require_storage(Relation rel)
{
	if (!RELKIND_HAS_STORAGE(rel->rd_rel->relkind))
		return;
	if (RELATION_IS_OTHER_TEMP(rel))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot read table \"%s\", which is another session's",
					   RelationGetRelationName(rel)),
				errhint("Make the call in the session that created the table."));
	if (!RelationIsPermanent(rel) && RecoveryInProgress())
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot read unlogged table \"%s\" during recovery",
					   RelationGetRelationName(rel)),
				errhint("Make the call on the primary, or make the table logged."));
}

bool
tree_is_owner(Oid relid)
{
#if PG_VERSION_NUM >= 160000
	return object_ownercheck(RelationRelationId, relid, GetUserId());
#else
	return pg_class_ownercheck(relid, GetUserId());
#endif
}

bool
tree_may_use_schema(Oid schema)
{
#if PG_VERSION_NUM >= 160000
	return object_aclcheck(NamespaceRelationId, schema, GetUserId(), ACL_USAGE) ==
		   ACLCHECK_OK;
#else
	return pg_namespace_aclcheck(schema, GetUserId(), ACL_USAGE) == ACLCHECK_OK;
#endif
}

void
tree_require_owner(Oid relid)
{
	if (!tree_is_owner(relid))
		aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_TABLE, get_rel_name(relid));
}

Relation
tree_open(Oid relid, LOCKMODE mode)
{
	Relation rel = try_relation_open(relid, mode);

	if (rel == NULL)
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
				errmsg("relation with OID %u does not exist", relid),
				errhint("Pass the table's name as the first argument."));
	return rel;
}

Relation
tree_try_open(Oid relid)
{
	if (isOtherTempNamespace(get_rel_namespace(relid)))
		return NULL;
	return try_relation_open(relid, AccessShareLock);
}

/*
 * The owner is also checked before the lock is taken, so that another role cannot hold
 * up the table's users by waiting for it.
 */
Relation
tree_open_owned(FunctionCallInfo fcinfo, const char *function, LOCKMODE mode)
{
	Relation rel;

	PreventCommandIfReadOnly(function);
	if (PG_ARGISNULL(0))
		ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
				errmsg("the table for %s cannot be null", function),
				errhint("Pass the table's name as the first argument."));
	tree_require_owner(PG_GETARG_OID(0));
	rel = tree_open(PG_GETARG_OID(0), mode);
	tree_require_owner(PG_GETARG_OID(0));
	return rel;
}

SysScanDesc
tree_catalog_scan(Oid catalog, Oid index, AttrNumber column, Oid value,
				  Snapshot snapshot)
{
	ScanKeyData key;

	ScanKeyInit(&key, column, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(value));
	return systable_beginscan(relation_open(catalog, AccessShareLock), index,
							  OidIsValid(index), snapshot, 1, &key);
}

HeapTuple
tree_catalog_next(SysScanDesc scan)
{
	Relation catalog = scan->heap_rel;
	HeapTuple tuple = systable_getnext(scan);

	if (HeapTupleIsValid(tuple))
		return tuple;
	systable_endscan(scan);
	relation_close(catalog, AccessShareLock);
	return NULL;
}
