/*
 * total.c
 *	  tree_add_total and tree_drop_total.
 *
 * Adding keeps writers out with SHARE ROW EXCLUSIVE.  A stronger lock would stop the
 * foreign key checks of every table that references the tree.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/citus.h"
#include "catalog/pg_type_d.h"
#include "catalog/signature.h"
#include "catalog/source.h"
#include "commands/rule.h"
#include "commands/total_expression.h"
#include "schema/ddl.h"
#include "schema/on_commit.h"
#include "schema/side_follow.h"
#include "schema/sweep.h"
#include "schema/total_parts.h"
#include "totals/publication.h"
#include "totals/side_table.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

PG_FUNCTION_INFO_V1(tree_add_total);
PG_FUNCTION_INFO_V1(tree_drop_total);

enum
{
	ARG_TABLE,
	ARG_NAME,
	ARG_VALUE,
	ARG_SOURCE,
	ARG_VIA,
	ARG_AGGREGATE,
	ARG_SKIP,
	ARG_COUNT_HIDDEN,
	ARG_TREE,
	NARGS
};

/* Open a locked source, or raise why it cannot be one. */
static Relation
open_source(Oid relid, Relation rel)
{
	const char *problem;
	Relation source;

	source = tree_open(relid, NoLock);
	tree_require_owner(relid);
	if ((problem = tree_source_problem(source, rel)) != NULL)
		ereport(
			ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("\"%s\" cannot be the source of a total",
				   RelationGetRelationName(source)),
			errdetail("%s", problem),
			errhint("Keep the rows in one ordinary table, logged as the tree's is."));
	if (tree_is_emptied_at_commit(source))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("\"%s\" cannot be the source of a total",
					   RelationGetRelationName(source)),
				errdetail("ON COMMIT DELETE ROWS empties it without firing a trigger."),
				errhint("Create it without that clause, and empty it with TRUNCATE."));
	return source;
}

/*
 * Choose the foreign key that a total follows.  Of several from one column, take the
 * one with the most columns.
 */
static const ForeignKeyCacheInfo *
choose_foreign_key(Relation source, const Tree *tree, const char *via)
{
	AttrNumber attnum = via ? tree_column_number(source, via) : InvalidAttrNumber;
	const ForeignKeyCacheInfo *chosen = NULL;
	ListCell *cell;

	foreach(cell, tree_source_keys(source, tree, attnum))
	{
		const ForeignKeyCacheInfo *key = lfirst(cell);

		if (chosen != NULL && tree_referencing_column(chosen, tree->options.id) !=
								  tree_referencing_column(key, tree->options.id))
			ereport(
				ERROR, errcode(ERRCODE_INVALID_FOREIGN_KEY),
				errmsg(
					"table \"%s\" has several foreign keys to the id of table \"%s\"",
					RelationGetRelationName(source), get_rel_name(tree->relid)),
				errhint(
					"Name the column to follow, as in via => %s.",
					quote_literal_cstr(tree_column_name(
						source, tree_referencing_column(chosen, tree->options.id)))));
		if (chosen == NULL || key->nkeys > chosen->nkeys)
			chosen = key;
	}
	if (chosen == NULL)
		ereport(
			ERROR, errcode(ERRCODE_INVALID_FOREIGN_KEY),
			errmsg("table \"%s\" has no foreign key%s to the id of table \"%s\"",
				   RelationGetRelationName(source),
				   via ? psprintf(" from column \"%s\"", via) : "",
				   get_rel_name(tree->relid)),
			errhint(
				"Add one, and validate it if it is NOT VALID. Besides the id, it may "
				"reference only columns of the scope, and none as a PERIOD."));
	return chosen;
}

/* Has the table a unique index on these keys? */
static bool
is_unique(Relation rel, Tree *tree, List *shape)
{
	TreeProbe *probe =
		tree_probe_open(rel, tree, shape, tree_key_columns(tree, shape, false), 0);

	if (probe != NULL)
		tree_probe_close(probe);
	return probe != NULL;
}

/*
 * Choose the key of a new side table: the id, and as little of the scope as makes it
 * unique.  A source's foreign key may name no more than that.
 */
static List *
choose_key(Relation rel, Tree *tree, const ForeignKeyCacheInfo *key)
{
	List *shape = NIL;

	for (int i = 0; i < tree->options.nscope; i++)
		if (key == NULL || tree_referencing_column(key, tree->options.scope[i]))
			shape = lappend_int(shape, TREE_KEY_SCOPE + i);
	shape = lappend_int(shape, TREE_KEY_ID);
	for (int i = 0; i < tree->options.nscope; i++)
	{
		List *less = list_delete_int(list_copy(shape), TREE_KEY_SCOPE + i);

		if (is_unique(rel, tree, less))
			shape = less;
	}
	return shape;
}

/* Find the source's columns that reference the total's key. */
static void
bind_foreign_key(TreeRule *rule, const Tree *tree, List *shape,
				 const ForeignKeyCacheInfo *key)
{
	ListCell *cell;

	foreach(cell, shape)
	{
		const TreeKey *part = &tree->keys[lfirst_int(cell)];
		AttrNumber attnum = tree_referencing_column(key, part->attnum);

		if (attnum == InvalidAttrNumber ||
			!tree_key_accepts(part, get_atttype(rule->source, attnum)))
			ereport(
				ERROR, errcode(ERRCODE_INVALID_FOREIGN_KEY),
				errmsg(
					"the foreign key of table \"%s\" does not fit the totals of table "
					"\"%s\"",
					get_rel_name(rule->source), get_rel_name(tree->relid)),
				errhint(
					"Let it reference column \"%s\", from a column of the same type.",
					get_attname(tree->relid, part->attnum, false)));
		rule->source_key = lappend_int(rule->source_key, attnum);
	}
	for (int i = 0; i < key->nkeys; i++)
		if (!list_member_int(rule->source_key, key->conkey[i]))
			rule->source_rest = lappend_int(rule->source_rest, key->conkey[i]);
}

/* Any total of the tree, or NULL. Raises 55000 if its side table is another's. */
static const TreeRule *
any_total(Relation rel, const Tree *tree)
{
	ListCell *cell;

	foreach(cell, tree_own_rules(rel, tree))
	{
		const TreeRule *rule = lfirst(cell);
		Relation side;
		bool is_side;

		if (rule->kind != RULE_TOTAL)
			continue;
		side = tree_open(rule->side, AccessShareLock);
		is_side = tree_side_number(side, tree->schema) != InvalidAttrNumber &&
				  (tree_totals_triggers(side, TOTALS_SIDE) == NIL ||
				   tree_totals_trigger(side, TOTALS_SIDE, tree->relid) != NULL);
		table_close(side, NoLock);
		if (!is_side || tree_rule_keys(tree, rule) == NIL)
			ereport(
				ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("total \"%s\" of table \"%s\" was not made by tree_add_total",
					   rule->name, RelationGetRelationName(rel)),
				errhint("Drop it with tree_drop_total."));
		return rule;
	}
	return NULL;
}

/*
 * A further total adds a column to the side table, which locks out that table's
 * readers.
 */
static void
plan_adding(TreeLockPlan *plan, Relation rel, FunctionCallInfo fcinfo)
{
	const char *name = tree_rule_check_call(fcinfo, rel);
	List *rules = tree_rules_stored(rel);
	const TreeRule *stored = tree_rule_named(rules, RULE_TOTAL, name);
	const Tree *tree = tree_choose(rel, tree_name_argument(fcinfo), TREE_FOR_READ);
	bool alters = stored == NULL || (tree_side_differences(tree) & SIDE_ALTERING);
	ListCell *cell;

	tree_plan_table(plan, rel, ShareRowExclusiveLock, AccessShareLock);
	foreach(cell, tree_own_rules(rel, tree))
	{
		const TreeRule *rule = lfirst(cell);

		if (rule->kind == RULE_TOTAL && tree_is_owner(rule->side))
			tree_plan_lock(plan, rule->side,
						   alters ? AccessExclusiveLock : ExclusiveLock);
	}
	tree_total_plan_sweep(plan, tree->relid, tree->schema, rules);
	if (PG_ARGISNULL(ARG_SOURCE))
		return;
	tree_require_owner(PG_GETARG_OID(ARG_SOURCE));
	tree_plan_source(plan, PG_GETARG_OID(ARG_SOURCE), ShareRowExclusiveLock);
}

static const char *
text_argument(FunctionCallInfo fcinfo, int number)
{
	return PG_ARGISNULL(number) ? NULL : text_to_cstring(PG_GETARG_TEXT_PP(number));
}

/* Make the rule that the call asks for, all but its place in the side table. */
static TreeRule *
read_request(FunctionCallInfo fcinfo, Relation rel, Tree *tree, const TreeRule *other)
{
	TreeRule *rule = palloc0(sizeof(TreeRule));
	TreeTotalCall call = {
		.table = tree->relid,
		.name = NameStr(*PG_GETARG_NAME(ARG_NAME)),
		.value = text_argument(fcinfo, ARG_VALUE),
		.source = PG_ARGISNULL(ARG_SOURCE) ? InvalidOid : PG_GETARG_OID(ARG_SOURCE),
		.via = PG_ARGISNULL(ARG_VIA) ? NULL : NameStr(*PG_GETARG_NAME(ARG_VIA)),
		.aggregate = text_argument(fcinfo, ARG_AGGREGATE),
		.skip = text_argument(fcinfo, ARG_SKIP),
		.count_hidden =
			!PG_ARGISNULL(ARG_COUNT_HIDDEN) && PG_GETARG_BOOL(ARG_COUNT_HIDDEN),
		.tree = tree_name_argument(fcinfo)};
	const ForeignKeyCacheInfo *key = NULL;
	Relation read = rel;
	List *shape;

	tree_rule_require_argument(fcinfo, ARG_VALUE, "value");
	tree_rule_require_argument(fcinfo, ARG_AGGREGATE, "aggregate");
	*rule = (TreeRule){.kind = RULE_TOTAL,
					   .name = call.name,
					   .parent = tree_rule_parent(tree),
					   .table = call.table,
					   .source = call.source,
					   .count_hidden = call.count_hidden};
	if (rule->name[0] == '\0')
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("the name of a total cannot be empty"), errhint("Pass a name."));
	if (!PG_ARGISNULL(ARG_SOURCE))
	{
		read = open_source(rule->source, rel);
		key = choose_foreign_key(read, tree, call.via);
	}
	else if (call.via != NULL)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("argument \"via\" needs a source"),
				errhint("Pass the table that has that column as \"source\"."));
	shape = other ? tree_rule_keys(tree, other) : choose_key(rel, tree, key);
	rule->key = tree_key_columns(tree, shape, false);
	if (key != NULL)
		bind_foreign_key(rule, tree, shape, key);
	tree_total_parse(rule, &call, rel, read, tree);
	if (key != NULL)
		table_close(read, NoLock);
	return rule;
}

/* The stored rule that is the same as this one, or NULL. */
static const TreeRule *
find_stored(const TreeRule *rule, Relation rel)
{
	Relation read =
		tree_open(OidIsValid(rule->source) ? rule->source : rule->table, NoLock);
	const TreeRule *stored = tree_rule_find_same(tree_rules_stored(rel), rule, read);

	table_close(read, NoLock);
	return stored;
}

/*
 * Confirm a stored total, with this choice of count_hidden.  An unconfirmed trigger is
 * written anew, since it may hold a choice that the owner did not make.
 */
static void
confirm_stored(const TreeRule *stored, bool count_hidden, const Tree *tree)
{
	TreeRule chosen = *stored;

	chosen.count_hidden = count_hidden;
	if (count_hidden != stored->count_hidden || !stored->confirmed)
		tree_rule_replace(&chosen, tree->relid, tree->schema);
	tree_rule_confirm(stored, tree->relid);
}

Datum
tree_add_total(PG_FUNCTION_ARGS)
{
	Relation rel;
	Tree *tree;
	const TreeRule *other;
	TreeRule *rule;
	const TreeRule *stored;

	tree_require_signature(fcinfo, NARGS, NAMEOID);
	rel = tree_rule_open(fcinfo, "tree_add_total", plan_adding);
	tree_refuse_distributed(fcinfo, RelationGetRelid(rel));
	tree = tree_choose(rel, tree_name_argument(fcinfo), TREE_FOR_READ);
	other = any_total(rel, tree);
	rule = read_request(fcinfo, rel, tree, other);
	stored = find_stored(rule, rel);
	table_close(rel, NoLock);

	tree_total_sweep(tree->relid, tree->schema);
	if (stored != NULL)
	{
		rule->side = stored->side;
		if (PG_ARGISNULL(ARG_COUNT_HIDDEN))
			rule->count_hidden = stored->count_hidden;
		confirm_stored(stored, rule->count_hidden, tree);
	}
	else
	{
		rule->side =
			other ? other->side : tree_side_create(tree, tree_rule_keys(tree, rule));
		tree_side_add_columns(rule, tree->schema);
		tree_rule_store(rule, tree->relid, tree->schema);
	}

	/*
	 * Count all totals if the call mended a part, or only repeats an earlier one, which
	 * is how users ask for mending.
	 */
	if (tree_total_complete(rule, tree) ||
		(stored != NULL && stored->count_hidden == rule->count_hidden))
		tree_rules_count(tree->relid, tree->options.number, NIL, NIL);
	else if (stored == NULL)
		tree_rules_count(tree->relid, tree->options.number, NIL,
						 list_make1(makeString(pstrdup(rule->name))));
	rel = tree_open(tree->relid, NoLock);
	tree_check_publications(tree_get(rel, tree->options.number, TREE_FOR_READ));
	table_close(rel, NoLock);
	PG_RETURN_VOID();
}

static void
plan_dropping(TreeLockPlan *plan, Relation rel, FunctionCallInfo fcinfo)
{
	const TreeRule *rule =
		tree_rule_require(rel, RULE_TOTAL, tree_rule_check_call(fcinfo, rel));
	List *rules = tree_rules_stored(rel);

	if (OidIsValid(rule->source) && rule->confirmed)
		tree_require_owner(rule->source);
	tree_plan_table(plan, rel, AccessExclusiveLock, AccessShareLock);
	tree_total_plan_sweep(
		plan, RelationGetRelid(rel), get_func_namespace(fcinfo->flinfo->fn_oid),
		list_delete_ptr(rules, tree_rule_named(rules, RULE_TOTAL, rule->name)));
}

Datum
tree_drop_total(PG_FUNCTION_ARGS)
{
	Relation rel = tree_rule_open(fcinfo, "tree_drop_total", plan_dropping);
	Oid relid = RelationGetRelid(rel);
	const TreeRule *rule =
		tree_rule_require(rel, RULE_TOTAL, NameStr(*PG_GETARG_NAME(ARG_NAME)));

	table_close(rel, NoLock);
	tree_ddl_drop_trigger(relid, rule->trigger);
	tree_total_sweep(relid, get_func_namespace(fcinfo->flinfo->fn_oid));
	PG_RETURN_VOID();
}
