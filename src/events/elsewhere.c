/*
 * elsewhere.c
 *	  Following the commands that reach a tree without altering any of its tables.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/gaps.h"
#include "catalog/namespace.h"
#include "catalog/pg_subscription.h"
#include "catalog/pg_subscription_rel.h"
#include "catalog/pg_trigger.h"
#include "events/catch_up.h"
#include "events/elsewhere.h"
#include "events/trees.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "parser/parse_type.h"
#include "schema/side_follow.h"
#include "storage/lmgr.h"
#include "storage/scope_tag.h"
#include "totals/publication.h"
#include "totals/replica.h"
#include "utils/acl.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

#define OF_TOTALS (TREE_RULE_FUNCTION | TREE_TOTALS_FUNCTION)

static List *
tables_calling(Oid schema, TreeFunction function)
{
	return tree_tables_with_trigger(Anum_pg_trigger_tgfoid,
									tree_function_oid(schema, function));
}

/* The tables of a GRANT that have a part in totals. */
static List *
granted_tables(const GrantStmt *statement, Oid schema)
{
	List *schemas = NIL;
	List *tables = NIL;
	ListCell *cell;

	foreach(cell, statement->objects)
	{
		Oid relid = statement->targtype == ACL_TARGET_OBJECT
						? RangeVarGetRelid(lfirst(cell), NoLock, true)
						: InvalidOid;

		if (ddl_has_trigger(relid, OF_TOTALS))
			tables = lappend_oid(tables, relid);
		if (statement->targtype == ACL_TARGET_ALL_IN_SCHEMA)
			schemas = lappend_oid(schemas,
								  LookupExplicitNamespace(strVal(lfirst(cell)), true));
	}
	if (schemas != NIL)
		foreach(cell, list_concat(tables_calling(schema, TREE_RULE_FUNCTION),
								  tables_calling(schema, TREE_TOTALS_FUNCTION)))
			if (list_member_oid(schemas, get_rel_namespace(lfirst_oid(cell))))
				tables = lappend_oid(tables, lfirst_oid(cell));
	return tables;
}

/* The server only warns of a GRANT or REVOKE by a role that has no grant option. */
static bool
may_grant(Oid relid)
{
	return pg_class_aclmask(relid, GetUserId(),
							ACL_GRANT_OPTION_FOR(ACL_ALL_RIGHTS_RELATION),
							ACLMASK_ANY) != 0 ||
		   pg_attribute_aclcheck_all(relid, GetUserId(),
									 ACL_GRANT_OPTION_FOR(ACL_ALL_RIGHTS_COLUMN),
									 ACLMASK_ANY) == ACLCHECK_OK;
}

/*
 * A restore brings the side table's grants itself, in any order.  It revokes only from
 * a table's owner, so any other REVOKE is from a script that has a dump's settings.
 */
static bool
is_from_dump(const GrantStmt *statement, Oid relid)
{
	const RoleSpec *role = linitial(statement->grantees);

	return tree_is_restoring() &&
		   (statement->is_grant || (list_length(statement->grantees) == 1 &&
									role->roletype == ROLESPEC_CSTRING &&
									get_rolespec_oid(role, true) == tree_owner(relid)));
}

/*
 * GRANT locks no table.  So two commands that concern one side table take turns by a
 * lock of ours, or each could miss what the other has done.
 */
void
ddl_after_grant(const GrantStmt *statement, Oid schema)
{
	List *tables =
		statement->objtype == OBJECT_TABLE ? granted_tables(statement, schema) : NIL;
	List *roots = NIL;
	ListCell *cell;

	foreach(cell, tables)
	{
		Oid relid = lfirst_oid(cell);

		if (may_grant(relid) && !is_from_dump(statement, relid) &&
			(!get_rel_relispartition(relid) ||
			 !ddl_has_trigger(relid, TREE_DESCRIPTION_FUNCTION)))
			roots = list_concat_unique_oid(roots, ddl_roots_of(relid));
	}
	list_sort(roots, list_oid_cmp);
	foreach(cell, roots)
	{
		LockDatabaseObject(RelationRelationId, lfirst_oid(cell), 0, ExclusiveLock);
		ddl_follow_with_side(lfirst_oid(cell),
							 SIDE_REVOKING | (statement->is_grant ? SIDE_GRANTING : 0));
	}
}

static bool
has_labels(Oid relid, AttrNumber attnum, Oid type)
{
	return tree_tag_has_labels(get_atttype(relid, attnum), type);
}

/* Does a description list a column that holds this enum?  This takes no lock. */
static bool
lists_type(Oid relid, Oid type)
{
	ListCell *cell;

	foreach(cell, ddl_triggers(relid))
	{
		const DdlTrigger *trigger = lfirst(cell);
		int attnum = -1;

		while (trigger->function == TREE_DESCRIPTION_FUNCTION &&
			   (attnum = bms_next_member(trigger->listed, attnum)) >= 0)
			if (has_labels(relid, (AttrNumber) attnum, type))
				return true;
	}
	return false;
}

static bool
is_tagged_by(Oid root, Oid type)
{
	ListCell *cell;

	foreach(cell, ddl_trees(root))
	{
		const Tree *tree = lfirst(cell);

		for (int i = 0; tree->options.tagged && i < tree->options.nscope; i++)
			if (tree->table->root == root &&
				has_labels(root, tree->options.scope[i], type))
				return true;
	}
	return false;
}

void
ddl_after_alter_enum(const AlterEnumStmt *statement, Oid schema)
{
	ListCell *cell;
	Oid type;

	if (statement->oldVal == NULL)
		return;
	type = typenameTypeId(NULL, makeTypeNameFromNameList(statement->typeName));
	foreach(cell, tables_calling(schema, TREE_DESCRIPTION_FUNCTION))
	{
		CatchUp job = {.root = lfirst_oid(cell),
					   .suspects = list_make1_oid(lfirst_oid(cell))};

		if (lists_type(job.root, type) && is_tagged_by(job.root, type))
			ddl_lock_and_catch_up(&job);
	}
}

void
ddl_after_publication(const char *name, Oid schema)
{
	Oid publication = get_publication_oid(name, false);
	List *roots = NIL;
	ListCell *cell;
	ListCell *tree;

	foreach(cell, tables_calling(schema, TREE_RULE_FUNCTION))
		if (list_member_oid(tree_publications_of(lfirst_oid(cell)), publication))
			roots = list_concat_unique_oid(roots, ddl_roots_of(lfirst_oid(cell)));
	foreach(cell, roots)
		foreach(tree, ddl_trees(lfirst_oid(cell)))
			if (((Tree *) lfirst(tree))->rules.ntotals > 0)
				tree_check_publication(lfirst(tree), publication);
}

/* Might tree_total refuse one of a subscriber's totals? */
static bool
lacks_sums(const Tree *tree)
{
	bool lacks = tree_replica_examine(tree) != NULL;
	Relation side;
	ListCell *cell;

	if (lacks || !OidIsValid(tree_side_of(tree)))
		return lacks;
	side = tree_open(tree_side_of(tree), AccessShareLock);
	foreach(cell, tree->rules.totals)
		lacks =
			lacks || !tree_replica_has_sums(side, ((TreeRule *) lfirst(cell))->column,
											GetActiveSnapshot());
	table_close(side, NoLock);
	return lacks;
}

List *
ddl_before_subscription(const char *name)
{
	SysScanDesc scan = tree_catalog_scan(SubscriptionRelRelationId, InvalidOid,
										 Anum_pg_subscription_rel_srsubid,
										 get_subscription_oid(name, true), NULL);
	List *tables = NIL;
	List *roots = NIL;
	HeapTuple tuple;
	ListCell *cell;
	ListCell *tree;

	while (HeapTupleIsValid(tuple = tree_catalog_next(scan)))
		tables =
			lappend_oid(tables, ((Form_pg_subscription_rel) GETSTRUCT(tuple))->srrelid);
	foreach(cell, tables)
		if (ddl_has_trigger(lfirst_oid(cell), OF_TOTALS))
			roots = list_concat_unique_oid(roots, ddl_roots_of(lfirst_oid(cell)));

	tables = NIL;
	foreach(cell, roots)
		foreach(tree, ddl_trees(lfirst_oid(cell)))
			if (lacks_sums(lfirst(tree)))
				tables = list_append_unique_oid(tables, lfirst_oid(cell));
	return tables;
}

void
ddl_after_subscription(List *roots)
{
	ListCell *cell;
	ListCell *tree;

	foreach(cell, roots)
	{
		CatchUp job = {.root = lfirst_oid(cell)};

		foreach(tree, ddl_trees(job.root))
			if (!tree_is_replica(lfirst(tree)))
				job.totals =
					list_concat(job.totals, tree_total_names(lfirst(tree), InvalidOid));
		if (job.totals != NIL)
			ddl_lock_and_catch_up(&job);
	}
}
