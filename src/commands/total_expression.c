/*
 * total_expression.c
 *	  Reading what tree_add_total is asked to compute.
 */
#include "postgres.h"

#include "catalog/beside.h"
#include "catalog/pg_type.h"
#include "commands/rule.h"
#include "commands/total_expression.h"
#include "nodes/nodeFuncs.h"
#include "parser/parse_coerce.h"
#include "parser/parse_relation.h"
#include "rules/expression.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"

/* The default of "value" in the function's declaration. */
#define OMITTED_VALUE "1 /* each row */"

static TreeAggregate
parse_aggregate(const char *name)
{
	for (TreeAggregate aggregate = 0; aggregate < TOTAL_NAGGREGATES; aggregate++)
		if (pg_strcasecmp(name, tree_aggregate_names[aggregate]) == 0)
			return aggregate;
	ereport(
		ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
		errmsg("invalid value for argument \"aggregate\": \"%s\"", name),
		errhint("Pass 'sum', 'min' or 'max'. A count is the sum of 1, and an average "
				"is one total divided by another."));
}

/*
 * Raise 22023 if a call without "value" can hardly have meant to count rows.  One that
 * names an existing rule either repeats it or is refused as a duplicate.
 */
static void
require_count_meant(const TreeRule *total, const TreeTotalCall *call, Relation rel,
					Relation read)
{
	List *stored = tree_rules_stored(rel);
	TreeTotalCall sum = *call;
	TreeTotalCall count = *call;
	Relation holder = attnameAttNum(read, total->name, false) > 0 ? read : rel;

	if (total->aggregate != TOTAL_SUM)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("aggregate \"%s\" needs a value", call->aggregate),
				errhint("Pass the column or the expression to compare as \"value\"."));
	sum.value = quote_identifier(total->name);
	sum.source = holder == read ? call->source : InvalidOid;
	count.value = "1";
	if (attnameAttNum(holder, total->name, false) > 0 &&
		tree_rule_named(stored, RULE_TOTAL, total->name) == NULL &&
		tree_rule_named(stored, RULE_INHERITED, total->name) == NULL)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("total \"%s\" has no value, and is named as a column of table "
					   "\"%s\"",
					   total->name, RelationGetRelationName(holder)),
				errhint("To sum the column, call %s. To count rows, call %s.",
						tree_total_call_text(sum), tree_total_call_text(count)));
}

/* Parse an expression.  A literal in quotes, or NULL, gets this type. */
static Expr *
parse_typed(Relation rel, const char *sql, Oid literal_type)
{
	Node *value = (Node *) tree_rule_parse(rel, sql, false);

	if (exprType(value) == UNKNOWNOID)
		value = coerce_to_specific_type(NULL, value, literal_type, "a total");
	return (Expr *) value;
}

static void
require_summable(Oid type)
{
	if (!tree_is_integer(getBaseType(type)) && getBaseType(type) != NUMERICOID)
		ereport(
			ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
			errmsg("cannot keep a total of type %s", format_type_be(type)),
			errdetail("A sum adds integers or numeric, which never drift."),
			errhint("Cast the value to bigint or numeric, or pass aggregate => 'min' "
					"or 'max'."));
}

/* An extreme's values are compared, and are stored in columns of the side table. */
static void
require_ordered(const TreeRule *total)
{
	if (get_typtype(total->type) == TYPTYPE_PSEUDO)
		ereport(
			ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
			errmsg("cannot keep a total of type %s", format_type_be(total->type)),
			errdetail("No column can have that type."),
			errhint("Cast the value to a named type, such as one from CREATE TYPE."));
	if (!OidIsValid(total->order->cmp_proc))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_FUNCTION),
				errmsg("cannot keep the %s of type %s, which has no order",
					   total->aggregate == TOTAL_MAX ? "maximum" : "minimum",
					   format_type_be(total->type)),
				errhint("Cast the value to a type that ORDER BY can sort."));
	if (type_is_collatable(total->type) && !OidIsValid(total->collation))
		ereport(
			ERROR, errcode(ERRCODE_INDETERMINATE_COLLATION),
			errmsg("could not determine the collation of total \"%s\"", total->name),
			errhint("Add a COLLATE clause to its value."));
}

void
tree_total_require_type(const TreeRule *total)
{
	if (total->aggregate == TOTAL_SUM)
		require_summable(exprType((Node *) total->expression));
	else
		require_ordered(total);
}

/* Raise 42P17 unless a total or its skip is valid over the rows of "read". */
static void
require_valid(TreeRule *rule, Relation read, const Tree *tree)
{
	TreeRule judged;
	const char *problem;

	tree_rule_resolve(rule, read);
	judged = *rule;
	if (rule->source == tree->relid)
		judged.source = InvalidOid;
	if ((problem = tree_rule_problem(&judged, tree, NULL)) != NULL)
		tree_raise_bad_expression(problem);
	tree_rule_require_immutable(rule, tree);
}

static void
parse_skip(TreeRule *total, const char *sql, Relation rel, const Tree *tree)
{
	Expr *skip = parse_typed(rel, sql, BOOLOID);

	if (getBaseType(exprType((Node *) skip)) != BOOLOID)
		ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
				errmsg("argument \"skip\" must be a condition, not of type %s",
					   format_type_be(exprType((Node *) skip))),
				errhint("Compare the value, as in 'deleted_at IS NOT NULL'."));
	tree_total_set_skip(total, skip);
	require_valid(total->skip, rel, tree);
}

void
tree_total_parse(TreeRule *total, const TreeTotalCall *call, Relation rel,
				 Relation read, const Tree *tree)
{
	total->aggregate = parse_aggregate(call->aggregate);
	if (strcmp(call->value, OMITTED_VALUE) == 0)
		require_count_meant(total, call, rel, read);
	total->expression = parse_typed(
		read, call->value, total->aggregate == TOTAL_SUM ? NUMERICOID : TEXTOID);
	tree_total_describe(total);
	tree_total_require_type(total);
	require_valid(total, read, tree);
	if (call->skip != NULL)
		parse_skip(total, call->skip, rel, tree);
	tree_raise_problem(tree_rule_beside_problem(rel, tree, total));
}
