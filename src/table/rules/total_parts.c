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
#include "catalog/pg_proc.h"
#include "catalog/pg_trigger.h"
#include "commands/defrem.h"
#include "commands/trigger.h"
#include "miscadmin.h"
#include "table/catalog/ddl.h"
#include "table/catalog/inventory.h"
#include "table/derived/replica.h"
#include "table/derived/slots.h"
#include "table/rules/rule.h"
#include "table/rules/total_parts.h"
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
tree_side_add_column(Oid side, const char *name)
{
	name = free_column_name(side, name);
	tree_ddl_alter(side, psprintf("ADD COLUMN %s numeric", quote_identifier(name)));
	return get_attnum(side, name);
}

static const Trigger *
find_trigger(Oid relid, const char *job, Oid from)
{
	Relation rel = tree_open(relid, AccessShareLock);
	const Trigger *trigger = tree_totals_trigger(rel, job, from);

	table_close(rel, NoLock);
	return trigger;
}

/* It sorts before the user's triggers, and after those that settle a tree. */
static void
add_trigger(Oid relid, Oid schema, const char *job, const char *events,
			const char *each, Oid from)
{
	if (find_trigger(relid, job, from) != NULL)
		return;
	tree_ddl_run(psprintf(
		"CREATE %sTRIGGER %s %s ON %s%s%s FOR EACH %s EXECUTE FUNCTION %s('%s')",
		OidIsValid(from) ? "CONSTRAINT " : "",
		quote_identifier(tree_rule_trigger_name(relid, "!nested_tree_totals", job)),
		events, tree_relation_name(relid), OidIsValid(from) ? " FROM " : "",
		OidIsValid(from) ? tree_relation_name(from) : "", each,
		quote_qualified_identifier(get_namespace_name(schema), TREE_TOTALS_FUNCTION),
		job));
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
void
tree_total_complete_leaf(Oid leaf, Oid schema)
{
	const TriggerDesc *triggers;
	Relation rel;

	add_trigger(leaf, schema, TOTALS_TRUNCATE, "AFTER TRUNCATE", "STATEMENT",
				InvalidOid);
	rel = tree_open(leaf, NoLock);
	triggers = CopyTriggerDesc(rel->trigdesc);
	table_close(rel, NoLock);
	for (int i = 0; triggers != NULL && i < triggers->numtriggers; i++)
	{
		const Trigger *mark = find_trigger(leaf, TOTALS_TRUNCATE, InvalidOid);

		if (mark != NULL && triggers->triggers[i].tgisclone &&
			tree_trigger_calls(&triggers->triggers[i], TREE_UPKEEP_FUNCTION))
			tie(TriggerRelationId, mark->tgoid, triggers->triggers[i].tgoid);
	}
}

static void
complete_side(const TreeRule *rule, const Tree *tree)
{
	Form_pg_class table = class_of(tree->relid);
	Form_pg_class side = class_of(rule->side);
	bool hides_rows = table->relrowsecurity || (OidIsValid(rule->source) &&
												class_of(rule->source)->relrowsecurity);

	add_trigger(rule->side, tree->schema, TOTALS_SIDE, "AFTER INSERT", "ROW",
				tree->relid);
	add_trigger(rule->side, tree->schema, TOTALS_GUARD,
				"BEFORE INSERT OR UPDATE OR DELETE", "ROW", InvalidOid);
	add_trigger(rule->side, tree->schema, TOTALS_TRUNCATE, "AFTER TRUNCATE",
				"STATEMENT", InvalidOid);
	if (hides_rows && !side->relrowsecurity)
		tree_ddl_alter(rule->side, "ENABLE ROW LEVEL SECURITY");
	if (side->relowner != table->relowner)
		tree_ddl_alter(rule->side, psprintf("OWNER TO %s", role_name(table->relowner)));
	tie(RelationRelationId, rule->side, tree->relid);
}

void
tree_total_complete(const TreeRule *rule, const Tree *tree)
{
	ListCell *cell;

	complete_side(rule, tree);
	foreach(cell, tree_leaf_tables(tree->relid, NoLock))
		tree_total_complete_leaf(lfirst_oid(cell), tree->schema);
	if (!OidIsValid(rule->source))
		return;
	add_trigger(rule->source, tree->schema, TOTALS_COLLECT,
				"AFTER INSERT OR UPDATE OR DELETE", "ROW", tree->relid);
	add_trigger(rule->source, tree->schema, TOTALS_SETTLE,
				"AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE", "STATEMENT",
				InvalidOid);
}

static void
drop_trigger(Oid relid, const char *job, Oid from)
{
	const Trigger *trigger = find_trigger(relid, job, from);

	if (trigger != NULL)
		tree_ddl_drop_trigger(relid, trigger->tgname);
}

/* A half is this tree's if its side table is. */
static void
sweep_halves(Oid source, Oid root, Oid schema, List *totals)
{
	ListCell *cell;

	foreach(cell, tree_source_halves(source,
									 tree_trigger_function(schema, TREE_RULE_FUNCTION)))
	{
		const TreeRule *half = lfirst(cell);
		const TreeRule *rule = tree_rule_named(totals, RULE_TOTAL, half->name);

		if ((rule == NULL || rule->source != source) && OidIsValid(half->side) &&
			find_trigger(half->side, TOTALS_SIDE, root) != NULL)
			tree_ddl_drop_trigger(source, half->trigger);
	}
}

static void
sweep_source(Oid source, Oid root, List *totals)
{
	ListCell *cell;
	Relation rel;
	bool serves_others;

	foreach(cell, totals)
		if (((TreeRule *) lfirst(cell))->source == source)
			return;
	drop_trigger(source, TOTALS_COLLECT, root);
	rel = tree_open(source, NoLock);
	serves_others = tree_totals_triggers(rel, TOTALS_COLLECT) != NIL;
	table_close(rel, NoLock);
	if (!serves_others)
		drop_trigger(source, TOTALS_SETTLE, InvalidOid);
}

static void
sweep_side(Oid side, Oid schema, List *totals)
{
	Relation rel = tree_open(side, AccessShareLock);
	AttrNumber number = tree_side_number(rel, schema);
	Bitmapset *unused = NULL;
	bool in_use = false;
	ListCell *cell;

	for (int i = number; i < RelationGetDescr(rel)->natts; i++)
		if (!TupleDescAttr(RelationGetDescr(rel), i)->attisdropped)
			unused = bms_add_member(unused, i + 1);
	table_close(rel, NoLock);
	if (number == InvalidAttrNumber)
		return;

	foreach(cell, totals)
		if (((TreeRule *) lfirst(cell))->side == side)
		{
			unused = bms_del_member(unused, ((TreeRule *) lfirst(cell))->column);
			in_use = true;
		}
	tree_replica_retire(side, unused, !in_use);
	if (!in_use)
		tree_ddl_run(psprintf("DROP TABLE %s", tree_relation_name(side)));
	for (AttrNumber attnum = -1;
		 in_use && (attnum = (AttrNumber) bms_next_member(unused, attnum)) >= 0;)
		tree_ddl_alter(side,
					   psprintf("DROP COLUMN %s", tree_ddl_columns(side, &attnum, 1)));
}

/* Halves hold on to a side table, so they go first. */
void
tree_total_sweep(Oid root, Oid schema)
{
	List *tables = tree_tables_with_trigger(Anum_pg_trigger_tgconstrrelid, root);
	List *totals = NIL;
	ListCell *cell;

	foreach(cell, tree_rule_list(root))
	{
		TreeRule *rule = lfirst(cell);

		if (rule->kind == RULE_TOTAL)
			totals = lappend(totals, rule);
		else if (rule->kind == RULE_ENDED)
			tree_ddl_drop_trigger(root, rule->trigger);
	}
	foreach(cell, tables)
	{
		if (!tree_is_owner(lfirst_oid(cell)))
			tables = foreach_delete_current(tables, cell);
		else
			sweep_halves(lfirst_oid(cell), root, schema, totals);
	}
	foreach(cell, tables)
	{
		if (find_trigger(lfirst_oid(cell), TOTALS_COLLECT, root) != NULL)
			sweep_source(lfirst_oid(cell), root, totals);
		else if (find_trigger(lfirst_oid(cell), TOTALS_SIDE, root) != NULL)
			sweep_side(lfirst_oid(cell), schema, totals);
	}
	if (totals != NIL)
		return;
	foreach(cell, tree_leaf_tables(root, NoLock))
		drop_trigger(lfirst_oid(cell), TOTALS_TRUNCATE, InvalidOid);
}
