/*
 * total_parts.c
 *	  The side table and the triggers that totals stand on.
 *
 * A rule names its side table and its source, and each of those names the tree in turn,
 * in the FROM of a constraint trigger.  Neither is used unless both agree.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/dependency.h"
#include "catalog/inventory.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_trigger.h"
#include "commands/defrem.h"
#include "commands/rule.h"
#include "commands/trigger.h"
#include "miscadmin.h"
#include "schema/ddl.h"
#include "schema/side_column.h"
#include "schema/total_parts.h"
#include "totals/slots.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/ruleutils.h"
#include "utils/syscache.h"

Oid
tree_trigger_function(Oid schema, const char *name)
{
	return GetSysCacheOid3(PROCNAMEARGSNSP, Anum_pg_proc_oid, CStringGetDatum(name),
						   PointerGetDatum(buildoidvector(NULL, 0)),
						   ObjectIdGetDatum(schema));
}

List *
tree_tables_with_trigger(AttrNumber column, Oid value)
{
	Relation catalog = table_open(TriggerRelationId, AccessShareLock);
	List *tables = NIL;
	SysScanDesc scan;
	ScanKeyData key;
	HeapTuple tuple;

	ScanKeyInit(&key, column, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(value));
	scan = systable_beginscan(catalog, InvalidOid, false, NULL, 1, &key);
	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
		tables = lappend_oid(tables, ((Form_pg_trigger) GETSTRUCT(tuple))->tgrelid);
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	list_sort(tables, list_oid_cmp);
	list_deduplicate_oid(tables);
	return tables;
}

/* A copy of the table's row in pg_class. */
static Form_pg_class
class_of(Oid relid)
{
	Relation rel = tree_open(relid, AccessShareLock);
	Form_pg_class copy =
		memcpy(palloc(CLASS_TUPLE_SIZE), rel->rd_rel, CLASS_TUPLE_SIZE);

	table_close(rel, NoLock);
	return copy;
}

static const char *
role_name(Oid role)
{
	return role == ACL_ID_PUBLIC ? "PUBLIC"
								 : quote_identifier(GetUserNameFromId(role, false));
}

/* This name, or one like it that the table has not for a column. */
static const char *
free_column_name(Oid relid, const char *name)
{
	const char *candidate = name;

	for (int attempt = 1; get_attnum(relid, candidate) != InvalidAttrNumber; attempt++)
		candidate = makeObjectName(name, NULL, psprintf("%d", attempt));
	return candidate;
}

Oid
tree_side_create(const Tree *tree, List *shape)
{
	Form_pg_class table = class_of(tree->relid);
	char *name = ChooseRelationName(NameStr(table->relname), NULL, "totals",
									table->relnamespace, false);
	const char *number = quote_identifier(free_column_name(tree->relid, "slot"));
	StringInfoData columns;
	StringInfoData key;
	ListCell *cell;
	Oid side;

	initStringInfo(&columns);
	initStringInfo(&key);
	foreach(cell, shape)
	{
		const TreeKey *part = &tree->keys[lfirst_int(cell)];
		const char *column = tree_ddl_columns(tree->relid, &part->attnum, 1);

		appendStringInfo(&columns, "%s %s", column,
						 format_type_extended(part->type, -1,
											  FORMAT_TYPE_TYPEMOD_GIVEN |
												  FORMAT_TYPE_FORCE_QUALIFY));
		if (OidIsValid(part->sort.ssup_collation))
			appendStringInfo(&columns, " COLLATE %s",
							 generate_collation_name(part->sort.ssup_collation));
		appendStringInfoString(&columns, ", ");
		appendStringInfo(&key, "%s, ", column);
	}
	tree_ddl_run(psprintf(
		"CREATE %sTABLE %s (%s%s %s, PRIMARY KEY (%s%s)) USING heap WITH (fillfactor = 85)",
		table->relpersistence == RELPERSISTENCE_UNLOGGED ? "UNLOGGED " : "",
		quote_qualified_identifier(get_namespace_name(table->relnamespace), name),
		columns.data, number,
		quote_qualified_identifier(get_namespace_name(tree->schema), TREE_SLOT_TYPE),
		key.data, number));
	side = get_relname_relid(name, table->relnamespace);

	/* Those come from default privileges. */
	foreach(cell, tree_grants(side))
	{
		Oid grantee = ((AclItem *) lfirst(cell))->ai_grantee;

		if (grantee != GetUserId())
			tree_ddl_run(psprintf("REVOKE ALL ON %s FROM %s", tree_relation_name(side),
								  role_name(grantee)));
	}
	return side;
}

AttrNumber
tree_side_add_column(Oid side, Oid schema, const char *name)
{
	name = free_column_name(side, name);
	if (class_of(side)->relnatts < MaxHeapAttributeNumber ||
		!tree_side_revive_column(side, schema, name))
		tree_ddl_alter(side, psprintf("ADD COLUMN %s numeric", quote_identifier(name)));
	return get_attnum(side, name);
}

const Trigger *
tree_total_find_trigger(Oid relid, const char *job, Oid from)
{
	Relation rel = tree_open(relid, AccessShareLock);
	const Trigger *trigger = tree_totals_trigger(rel, job, from);

	table_close(rel, NoLock);
	return trigger;
}

/*
 * It sorts before the user's triggers, and after those that settle a tree.  False if it
 * was there.
 */
static bool
add_trigger(Oid relid, Oid schema, const char *job, const char *events,
			const char *each, Oid from)
{
	if (tree_total_find_trigger(relid, job, from) != NULL)
		return false;
	tree_ddl_run(psprintf(
		"CREATE %sTRIGGER %s %s ON %s%s%s FOR EACH %s EXECUTE FUNCTION %s('%s')",
		OidIsValid(from) ? "CONSTRAINT " : "",
		quote_identifier(tree_rule_trigger_name(relid, "!nested_tree_totals", job)),
		events, tree_relation_name(relid), OidIsValid(from) ? " FROM " : "",
		OidIsValid(from) ? tree_relation_name(from) : "", each,
		quote_qualified_identifier(get_namespace_name(schema), TREE_TOTALS_FUNCTION),
		job));
	return true;
}

/* The one goes when the other does.  No dump keeps this. */
static void
tie(Oid catalog, Oid follower, Oid leader)
{
	ObjectAddress from = {catalog, follower, 0};
	ObjectAddress to = {catalog, leader, 0};

	deleteDependencyRecordsForSpecific(catalog, follower, DEPENDENCY_AUTO, catalog,
									   leader);
	recordDependencyOn(&from, &to, DEPENDENCY_AUTO);
	CommandCounterIncrement();
}

/*
 * The trigger also shows that the leaf has been counted.  So it goes with the clones
 * that DETACH PARTITION drops, and a leaf that comes back is counted again.
 */
bool
tree_total_complete_leaf(Oid leaf, Oid schema)
{
	bool added = add_trigger(leaf, schema, TOTALS_TRUNCATE, "AFTER TRUNCATE",
							 "STATEMENT", InvalidOid);
	const Trigger *mark = tree_total_find_trigger(leaf, TOTALS_TRUNCATE, InvalidOid);
	Relation rel = tree_open(leaf, NoLock);
	const TriggerDesc *triggers = CopyTriggerDesc(rel->trigdesc);

	table_close(rel, NoLock);
	for (int i = 0; mark != NULL && i < triggers->numtriggers; i++)
		if (triggers->triggers[i].tgisclone &&
			tree_trigger_calls(&triggers->triggers[i], TREE_UPKEEP_FUNCTION))
			tie(TriggerRelationId, mark->tgoid, triggers->triggers[i].tgoid);
	return added;
}

static bool
lacks_row_security(const TreeRule *rule, Oid root)
{
	return !class_of(rule->side)->relrowsecurity &&
		   (class_of(root)->relrowsecurity ||
			(OidIsValid(rule->source) && class_of(rule->source)->relrowsecurity));
}

static bool
has_other_owner(const TreeRule *rule, Oid root)
{
	return class_of(rule->side)->relowner != class_of(root)->relowner;
}

bool
tree_total_alters_side(const TreeRule *rule, Oid root)
{
	return lacks_row_security(rule, root) || has_other_owner(rule, root);
}

static bool
complete_side(const TreeRule *rule, const Tree *tree)
{
	bool added = add_trigger(rule->side, tree->schema, TOTALS_SIDE, "AFTER INSERT",
							 "ROW", tree->relid);

	added |= add_trigger(rule->side, tree->schema, TOTALS_GUARD,
						 "BEFORE INSERT OR UPDATE OR DELETE", "ROW", InvalidOid);
	added |= add_trigger(rule->side, tree->schema, TOTALS_TRUNCATE, "AFTER TRUNCATE",
						 "STATEMENT", InvalidOid);
	if (lacks_row_security(rule, tree->relid))
		tree_ddl_alter(rule->side, "ENABLE ROW LEVEL SECURITY");
	if (has_other_owner(rule, tree->relid))
		tree_ddl_alter(
			rule->side,
			psprintf("OWNER TO %s", role_name(class_of(tree->relid)->relowner)));
	tie(RelationRelationId, rule->side, tree->relid);
	return added;
}

static bool
complete_source(Oid source, const Tree *tree)
{
	bool added = add_trigger(source, tree->schema, TOTALS_COLLECT,
							 "AFTER INSERT OR UPDATE OR DELETE", "ROW", tree->relid);

	added |= add_trigger(source, tree->schema, TOTALS_SETTLE,
						 "AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE", "STATEMENT",
						 InvalidOid);
	return added;
}

bool
tree_total_complete(const TreeRule *rule, const Tree *tree)
{
	bool was_lacking = complete_side(rule, tree);
	ListCell *cell;

	foreach(cell, tree_leaf_tables(tree->relid, NoLock))
		was_lacking |= tree_total_complete_leaf(lfirst_oid(cell), tree->schema);
	if (OidIsValid(rule->source) && complete_source(rule->source, tree))
		foreach(cell, tree->rules.totals)
			was_lacking |= ((TreeRule *) lfirst(cell))->source == rule->source;
	return was_lacking;
}
