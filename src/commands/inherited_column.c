/*
 * inherited_column.c
 *	  tree_add_inherited and tree_drop_inherited.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/citus.h"
#include "catalog/beside.h"
#include "catalog/options.h"
#include "catalog/pg_type.h"
#include "catalog/signature.h"
#include "commands/inherited_column.h"
#include "commands/overwrite.h"
#include "commands/rule.h"
#include "nodes/nodeFuncs.h"
#include "parser/parse_coerce.h"
#include "parser/parse_collate.h"
#include "parser/parse_relation.h"
#include "rows/derived.h"
#include "rules/expression.h"
#include "schema/ddl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

PG_FUNCTION_INFO_V1(tree_add_inherited);
PG_FUNCTION_INFO_V1(tree_drop_inherited);

enum
{
	ARG_TABLE,
	ARG_NAME,
	ARG_EXPRESSION,
	ARG_OVERWRITE,
	ARG_TREE,
	NARGS
};

static bool
is_not_null_domain(Oid type)
{
	bool not_null = false;

	while (!not_null && get_typtype(type) == TYPTYPE_DOMAIN)
	{
		HeapTuple tuple = SearchSysCache1(TYPEOID, ObjectIdGetDatum(type));

		not_null = ((Form_pg_type) GETSTRUCT(tuple))->typnotnull;
		type = ((Form_pg_type) GETSTRUCT(tuple))->typbasetype;
		ReleaseSysCache(tuple);
	}
	return not_null;
}

/* The column of this name, or an error if it cannot be inherited. */
static AttrNumber
choose_column(Relation rel, const Tree *tree, const char *name)
{
	AttrNumber attnum = (AttrNumber) attnameAttNum(rel, name, false);
	Form_pg_attribute column;

	if (attnum == InvalidAttrNumber)
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
				errmsg("column \"%s\" of table \"%s\" does not exist", name,
					   RelationGetRelationName(rel)),
				errhint("Add the column first, with ALTER TABLE."));
	column = TupleDescAttr(RelationGetDescr(rel), attnum - 1);
	if (bms_is_member(attnum, tree_options_columns(tree->options)) ||
		tree_columns_have(tree_position_columns(rel), attnum) ||
		column->attgenerated != '\0' || column->attidentity != '\0')
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("column \"%s\" of table \"%s\" cannot be inherited", name,
					   RelationGetRelationName(rel)),
				errdetail("It is generated, or has another role in the tree."),
				errhint("Add a plain column for the inherited value."));
	return attnum;
}

/*
 * The cast is stored with the rule, so
 * that it cannot be dropped.  The column's length and domain are applied when a value
 * is assigned, since an explicit cast would cut a long value in silence.
 */
Expr *
tree_inherited_cast(Relation rel, AttrNumber attnum, Expr *expression)
{
	Oid type = getBaseType(TupleDescAttr(RelationGetDescr(rel), attnum - 1)->atttypid);
	Oid given = exprType((Node *) expression);
	Node *cast = coerce_to_target_type(NULL, (Node *) expression, given, type, -1,
									   COERCION_ASSIGNMENT, COERCE_EXPLICIT_CAST, -1);

	if (is_not_null_domain(get_atttype(RelationGetRelid(rel), attnum)))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("column \"%s\" of table \"%s\" is of a NOT NULL domain",
					   tree_column_name(rel, attnum), RelationGetRelationName(rel)),
				errdetail("A new row has NULL there until it is placed."),
				errhint("Give the column a type that allows NULL."));
	if (cast == NULL)
		ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
				errmsg("column \"%s\" is of type %s but the expression is of type %s",
					   tree_column_name(rel, attnum), format_type_be(type),
					   format_type_be(given)),
				errhint("Rewrite or cast the expression."));
	assign_expr_collations(NULL, cast);
	return (Expr *) cast;
}

/*
 * Raise 42P17 unless the new rule is valid.  The older rules are checked again, since
 * they may no longer read the new rule's column in their own row.
 */
static void
require_valid(Relation rel, const Tree *tree, TreeRule *rule)
{
	Bitmapset *inherited = bms_make_singleton(rule->column);
	ListCell *cell;

	for (int i = 0; i < tree->rules.ninherited; i++)
		inherited = bms_add_member(inherited, tree->rules.inherited[i]);
	tree_rule_resolve(rule, rel);
	foreach(cell, lcons(rule, list_copy(tree->rules.inherited_rules)))
	{
		const TreeRule *checked = lfirst(cell);
		const char *problem = tree_rule_problem(checked, tree, inherited);

		if (problem != NULL)
			tree_raise_bad_expression(
				checked == rule
					? problem
					: psprintf("The rule of \"%s\" reads this column of its own row.",
							   checked->name));
	}
	tree_rule_require_immutable(rule, tree);
}

/*
 * Adding a rule lets readers go on, unless something must be dropped: NOT NULL, or the
 * rule that a partition had for the column when it was a tree of its own.
 */
static void
plan_adding(TreeLockPlan *plan, Relation rel, FunctionCallInfo fcinfo)
{
	const char *name = tree_rule_check_call(fcinfo, rel);
	bool is_new = tree_rule_named(tree_rules_stored(rel), RULE_INHERITED, name) == NULL;
	bool drops = false;
	ListCell *cell;

	foreach(cell, tree_levels(RelationGetRelid(rel), AccessShareLock))
	{
		Relation level = tree_open(lfirst_oid(cell), NoLock);

		drops =
			drops || tree_is_not_null(lfirst_oid(cell), name) ||
			tree_inherited_prepare_drops(level) ||
			(is_new && tree_inherited_own_copy(tree_rules_stored(level), name) != NULL);
		table_close(level, NoLock);
	}
	tree_plan_table(plan, rel, drops ? AccessExclusiveLock : ExclusiveLock,
					RowExclusiveLock);
}

Datum
tree_add_inherited(PG_FUNCTION_ARGS)
{
	Relation rel;
	Tree *tree;
	TreeRule *rule = palloc0(sizeof(TreeRule));
	uint64 changed = 0;
	ListCell *cell;
	const TreeRule *stored;

	tree_require_signature(fcinfo, NARGS, NAMEOID);
	rel = tree_rule_open(fcinfo, "tree_add_inherited", plan_adding);
	tree_refuse_distributed(fcinfo, RelationGetRelid(rel));
	tree = tree_choose(rel, tree_name_argument(fcinfo), TREE_FOR_READ);
	tree_rule_require_argument(fcinfo, ARG_EXPRESSION, "expression");
	rule->kind = RULE_INHERITED;
	rule->parent = tree_rule_parent(tree);
	rule->name = NameStr(*PG_GETARG_NAME(ARG_NAME));
	rule->column = choose_column(rel, tree, rule->name);
	rule->expression = tree_inherited_cast(
		rel, rule->column,
		tree_rule_parse(rel, text_to_cstring(PG_GETARG_TEXT_PP(ARG_EXPRESSION)), true));
	require_valid(rel, tree, rule);
	stored = tree_rule_find_same(tree_rules_stored(rel), rule, rel);
	tree_raise_problem(tree_rule_beside_problem(rel, tree, rule));
	table_close(rel, NoLock);

	(void) tree_ddl_allow_null(tree->relid, rule->name);
	if (stored == NULL)
		tree_rule_store(rule, tree->relid, tree->schema);
	else
		tree_rule_confirm(stored, tree->relid);
	foreach(cell, tree_leaf_tables(tree->relid, NoLock))
		tree_inherited_prepare(lfirst_oid(cell), tree->schema);
	/* If the rule was there before, the column's values are its own. */
	if (stored == NULL &&
		(PG_ARGISNULL(ARG_OVERWRITE) || !PG_GETARG_BOOL(ARG_OVERWRITE)))
		tree_refuse_overwrite(tree, rule->name);
	foreach(cell, tree_leaf_tables(tree->relid, NoLock))
		changed += tree_inherited_fill(lfirst_oid(cell), tree->options.number);
	PG_RETURN_INT64((int64) changed);
}

/* Raise 2BP01 if another rule reads the parent's value of this rule's column. */
static void
require_unread(Relation rel, const TreeRule *dropped)
{
	List *rules = NIL;
	ListCell *cell;

	foreach(cell, tree_list(rel))
		rules = list_concat(rules, ((Tree *) lfirst(cell))->rules.inherited_rules);
	foreach(cell, rules)
	{
		const TreeRule *rule = lfirst(cell);

		if (rule->column != dropped->column &&
			bms_is_member(dropped->column, rule->parent_inputs))
			ereport(
				ERROR, errcode(ERRCODE_DEPENDENT_OBJECTS_STILL_EXIST),
				errmsg(
					"cannot drop the rule of column \"%s\", which that of \"%s\" reads",
					dropped->name, rule->name),
				errhint("Call tree_drop_inherited for \"%s\" first.", rule->name));
	}
}

static void
plan_dropping(TreeLockPlan *plan, Relation rel, FunctionCallInfo fcinfo)
{
	(void) tree_rule_require(rel, RULE_INHERITED, tree_rule_check_call(fcinfo, rel));
	tree_plan_levels(plan, RelationGetRelid(rel), AccessExclusiveLock);
}

Datum
tree_drop_inherited(PG_FUNCTION_ARGS)
{
	Relation rel = tree_rule_open(fcinfo, "tree_drop_inherited", plan_dropping);
	Oid relid = RelationGetRelid(rel);
	const TreeRule *rule =
		tree_rule_require(rel, RULE_INHERITED, NameStr(*PG_GETARG_NAME(ARG_NAME)));
	ListCell *cell;

	require_unread(rel, rule);
	table_close(rel, NoLock);
	tree_ddl_drop_trigger(relid, rule->trigger);
	foreach(cell, tree_stored_leaves(relid, NoLock))
	{
		const TreeRule *copy =
			tree_inherited_own_copy(tree_rule_list(lfirst_oid(cell)), rule->name);

		if (copy != NULL)
			tree_ddl_drop_trigger(lfirst_oid(cell), copy->trigger);
	}
	PG_RETURN_VOID();
}
