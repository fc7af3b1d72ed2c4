/*
 * total_parts.c
 *	  Creating and mending the side table and the triggers of totals.
 *
 * A rule names its side table and its source, and each of those names the tree in turn,
 * in the FROM of a constraint trigger.  Neither is used unless both agree.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/gaps.h"
#include "catalog/options.h"
#include "catalog/pg_trigger.h"
#include "commands/defrem.h"
#include "miscadmin.h"
#include "schema/create.h"
#include "schema/ddl.h"
#include "schema/side_column.h"
#include "schema/side_follow.h"
#include "schema/total_parts.h"
#include "totals/side_table.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/ruleutils.h"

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

/* This name, with a number added if the table already has such a column. */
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
	char *name = ChooseRelationName(
		NameStr(table->relname),
		tree->options.number != TREE_FIRST ? tree_column_prefix(tree_name(tree)) : NULL,
		"totals", table->relnamespace, false);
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

		appendStringInfo(&columns, "%s %s, ", column,
						 tree_ddl_type(part->type, part->sort.ssup_collation));
		appendStringInfo(&key, "%s, ", column);
	}
	tree_ddl_run(psprintf(
		"CREATE %sTABLE %s (%s%s %s, PRIMARY KEY (%s%s)) USING heap WITH (fillfactor = 85)",
		table->relpersistence == RELPERSISTENCE_UNLOGGED && !tree->table->partitioned
			? "UNLOGGED "
			: "",
		quote_qualified_identifier(get_namespace_name(table->relnamespace), name),
		columns.data, number,
		quote_qualified_identifier(get_namespace_name(tree->schema),
								   TREE_SUBTOTAL_NUMBER_TYPE),
		key.data, number));
	side = get_relname_relid(name, table->relnamespace);

	/*
	 * Revoke what default privileges have granted, since the sums can reveal hidden
	 * rows.
	 */
	foreach(cell, tree_grants(side))
	{
		Oid grantee = ((AclItem *) lfirst(cell))->ai_grantee;

		if (grantee != GetUserId())
			tree_ddl_run(psprintf("REVOKE ALL ON %s FROM %s", tree_relation_name(side),
								  tree_ddl_role(grantee)));
	}
	return side;
}

static AttrNumber
add_column(const TreeRule *total, Oid schema, const char *name)
{
	const char *type = tree_ddl_type(tree_total_type(total), total->collation);
	Oid side = total->side;

	name = free_column_name(side, name);
	if (class_of(side)->relnatts < MaxHeapAttributeNumber ||
		!tree_side_revive_column(side, schema, name, type))
		tree_ddl_alter(side,
					   psprintf("ADD COLUMN %s %s", quote_identifier(name), type));
	return get_attnum(side, name);
}

void
tree_side_add_columns(TreeRule *total, Oid schema)
{
	total->column = add_column(total, schema, total->name);
	if (total->aggregate != TOTAL_SUM)
		total->removed =
			add_column(total, schema, makeObjectName(total->name, NULL, "removed"));
}

/*
 * Add an index on the source's foreign key, if it has none.  Without one, each removal
 * of an extreme would read the whole source.
 */
static void
index_source(const TreeRule *total, const Tree *tree)
{
	Relation source = tree_open(total->source, NoLock);
	List *shape = tree_rule_keys(tree, total);
	TreeProbe *probe = tree_probe_open_many(source, unconstify(Tree *, tree), shape,
											total->source_key);
	StringInfoData columns;

	if (probe != NULL)
		tree_probe_close(probe);
	table_close(source, NoLock);
	if (probe != NULL)
		return;
	initStringInfo(&columns);
	for (int i = 0; i < list_length(shape); i++)
	{
		AttrNumber attnum = (AttrNumber) list_nth_int(total->source_key, i);
		Oid collation = tree->keys[list_nth_int(shape, i)].sort.ssup_collation;

		appendStringInfo(&columns, "%s%s", i > 0 ? ", " : "",
						 tree_ddl_columns(total->source, &attnum, 1));
		if (OidIsValid(collation))
			appendStringInfo(&columns, " COLLATE %s",
							 generate_collation_name(collation));
	}
	tree_ddl_run(psprintf("CREATE INDEX ON %s (%s)", tree_relation_name(total->source),
						  columns.data));
	ereport(NOTICE, errmsg("added an index on the foreign key of table \"%s\"",
						   get_rel_name(total->source)));
}

/*
 * The leaf's TRUNCATE trigger also records that the leaf has been counted.  We tie it
 * to the cloned guards, which DETACH PARTITION drops, so that a leaf that comes back is
 * counted again.
 */
bool
tree_total_complete_leaf(Oid leaf, Oid schema)
{
	bool added =
		tree_mend_totals_triggers(leaf, TREE_ON_COUNTED_LEAF, InvalidOid, schema);
	const Trigger *mark = tree_totals_part(leaf, TREE_PART_LEAF_TRUNCATE, InvalidOid);
	Relation rel = tree_open(leaf, NoLock);
	List *triggers = tree_triggers_calling(rel, TREE_UPKEEP_FUNCTION);
	ListCell *cell;

	table_close(rel, NoLock);
	foreach(cell, triggers)
		if (mark != NULL && ((Trigger *) lfirst(cell))->tgisclone)
			tree_ddl_tie(TriggerRelationId, mark->tgoid,
						 ((Trigger *) lfirst(cell))->tgoid);
	return added;
}

/*
 * A side table that was logged otherwise than its tree may have lost its rows, or kept
 * some too long.  The tree is looked up again, since the total may be new.
 */
static bool
follow_with_side(const Tree *tree)
{
	Relation rel = tree_open(tree->relid, NoLock);
	bool was_at_risk;

	tree = tree_get(rel, tree->options.number, TREE_FOR_LISTING);
	table_close(rel, NoLock);
	was_at_risk = (tree_side_differences(tree) & SIDE_PERSISTENCE) != 0;
	tree_side_follow(tree, ~SIDE_UNHIDING);
	return was_at_risk;
}

/*
 * A trigger was lacking that all trees share: this source's, or for 0 a leaf's.  Note
 * the totals of the other trees that needed it, and return whether this one's did.
 */
static bool
note_shared_lack(const Tree *tree, Oid source)
{
	ListCell *cell;

	foreach(cell, tree->table->trees)
		if (!tree_is_same(lfirst(cell), tree))
			tree_note_uncounted(lfirst(cell), tree_total_names(lfirst(cell), source));
	return !OidIsValid(source) || tree_total_names(tree, source) != NIL;
}

bool
tree_total_complete(const TreeRule *rule, const Tree *tree)
{
	bool was_lacking =
		tree_mend_totals_triggers(rule->side, TREE_ON_SIDE, tree->relid, tree->schema);
	ListCell *cell;

	was_lacking |= follow_with_side(tree);
	if (OidIsValid(rule->source) && rule->aggregate != TOTAL_SUM)
		index_source(rule, tree);

	foreach(cell, tree_leaf_tables(tree->relid, NoLock))
		if (tree_total_complete_leaf(lfirst_oid(cell), tree->schema))
			was_lacking |= note_shared_lack(tree, InvalidOid);
	if (OidIsValid(rule->source) &&
		tree_mend_totals_triggers(rule->source, TREE_ON_SOURCE, tree->relid,
								  tree->schema))
		was_lacking |= note_shared_lack(tree, rule->source);
	return was_lacking;
}
