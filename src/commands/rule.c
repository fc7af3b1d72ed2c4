/*
 * rule.c
 *	  What the commands on totals and inherited columns share, and tree_rules.
 */
#include "postgres.h"

#include "access/table.h"
#include "commands/rule.h"
#include "funcapi.h"
#include "nodes/makefuncs.h"
#include "parser/parse_collate.h"
#include "parser/parse_expr.h"
#include "parser/parse_relation.h"
#include "parser/parser.h"
#include "rules/expression.h"
#include "triggers/statement.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

PG_FUNCTION_INFO_V1(tree_rule);
PG_FUNCTION_INFO_V1(tree_rules);

/*
 * The function of the triggers that store rules.  Their condition is never true, so it
 * is never called as a trigger.  See catalog/rule_store.c.
 */
Datum
tree_rule(PG_FUNCTION_ARGS)
{
	ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
			errmsg("this function only marks a trigger that stores a rule"),
			errhint("Call tree_add_total or tree_add_inherited, which create those."));
}

void
tree_rule_require_argument(FunctionCallInfo fcinfo, int number, const char *name)
{
	if (PG_ARGISNULL(number))
		ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
				errmsg("argument \"%s\" cannot be null", name),
				errhint("Pass a value for it."));
}

Relation
tree_rule_open(FunctionCallInfo fcinfo, const char *function, TreeLockPlanner planner)
{
	Relation rel = tree_open_for_command(fcinfo, psprintf("%s()", function), planner);

	tree_statement_require_none(rel, function);
	return rel;
}

const char *
tree_rule_check_call(FunctionCallInfo fcinfo, Relation rel)
{
	tree_rule_require_argument(fcinfo, 1, "name");
	if (tree_table_get(rel, TREE_FOR_READ)->root != RelationGetRelid(rel))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot call %s on partition \"%s\"",
					   get_func_name(fcinfo->flinfo->fn_oid),
					   RelationGetRelationName(rel)),
				errhint("Call it on the root of the partitioned table."));
	return NameStr(*PG_GETARG_NAME(1));
}

static bool
is_star(Node *node)
{
	return IsA(node, ColumnRef) && IsA(llast(((ColumnRef *) node)->fields), A_Star);
}

/*
 * Parse exactly one expression.  The parser's mode for that also accepts most clauses
 * of a SELECT, so we check that there are none.
 */
static Node *
parse_alone(const char *sql)
{
	SelectStmt *select =
		(SelectStmt *) linitial_node(RawStmt, raw_parser(sql, RAW_PARSE_PLPGSQL_EXPR))
			->stmt;
	SelectStmt *bare = makeNode(SelectStmt);

	bare->targetList = select->targetList;
	bare->limitOption = select->limitOption;
	if (list_length(select->targetList) != 1 || !equal(select, bare) ||
		linitial_node(ResTarget, select->targetList)->name != NULL ||
		is_star(linitial_node(ResTarget, select->targetList)->val))
		ereport(ERROR, errcode(ERRCODE_SYNTAX_ERROR),
				errmsg("it is not exactly one expression"));
	return linitial_node(ResTarget, select->targetList)->val;
}

/* Resolve the names in an expression, under the restrictions of a generated column. */
static Node *
analyze(Relation rel, const char *sql, bool has_parent)
{
	ParseState *state = make_parsestate(NULL);
	bool name_is_free =
		!has_parent || strcmp(RelationGetRelationName(rel), "parent") != 0;
	Node *expression;

	addNSItemToQuery(
		state,
		addRangeTableEntryForRelation(state, rel, AccessShareLock, NULL, false, true),
		false, name_is_free, true);
	if (has_parent)
		addNSItemToQuery(state,
						 addRangeTableEntryForRelation(state, rel, AccessShareLock,
													   makeAlias("parent", NIL), false,
													   true),
						 false, true, false);
	expression = transformExpr(state, parse_alone(sql), EXPR_KIND_GENERATED_COLUMN);
	assign_expr_collations(state, expression);
	free_parsestate(state);
	return expression;
}

/* The parser has many SQLSTATEs for a bad expression. We turn them all into 42P17. */
Expr *
tree_rule_parse(Relation rel, const char *sql, bool has_parent)
{
	MemoryContext caller = CurrentMemoryContext;
	Node *volatile expression = NULL;

	PG_TRY();
	{
		expression = analyze(rel, sql, has_parent);
	}
	PG_CATCH();
	{
		ErrorData *error;
		int category;

		MemoryContextSwitchTo(caller);
		error = CopyErrorData();
		category = ERRCODE_TO_CATEGORY(error->sqlerrcode);
		if (error->sqlerrcode == ERRCODE_INSUFFICIENT_PRIVILEGE ||
			(category != ERRCODE_SYNTAX_ERROR_OR_ACCESS_RULE_VIOLATION &&
			 category != ERRCODE_FEATURE_NOT_SUPPORTED))
			PG_RE_THROW();
		FlushErrorState();
		tree_raise_bad_expression(psprintf("It cannot be read: %s.", error->message));
	}
	PG_END_TRY();
	return (Expr *) expression;
}

/*
 * Have two rules the same expression?  We compare their text, and parse the new one
 * again up to twice, because a few forms, such as IN on varchar, change when they are
 * printed and parsed.
 */
static bool
same_expression(const TreeRule *stored, const TreeRule *rule, Relation rel)
{
	const char *wanted = tree_rule_text(stored, RelationGetRelid(rel));
	TreeRule given = *rule;

	for (int round = 0; round < 3; round++)
	{
		const char *text = tree_rule_text(&given, RelationGetRelid(rel));

		if (strcmp(text, wanted) == 0)
			return true;
		given.expression = tree_rule_parse(rel, text, rule->kind == RULE_INHERITED);
	}
	return false;
}

static bool
same_skip(const TreeRule *stored, const TreeRule *rule)
{
	Relation rel;
	bool is_same;

	if (stored->skip == NULL || rule->skip == NULL)
		return stored->skip == rule->skip;
	rel = tree_open(stored->table, NoLock);
	is_same = same_expression(stored->skip, rule->skip, rel);
	table_close(rel, NoLock);
	return is_same;
}

const TreeRule *
tree_rule_find_same(List *stored, const TreeRule *rule, Relation rel)
{
	const TreeRule *found = tree_rule_named(stored, RULE_TOTAL, rule->name);

	if (found == NULL)
		found = tree_rule_named(stored, RULE_INHERITED, rule->name);
	if (found == NULL)
		return NULL;
	if (found->kind != rule->kind || found->parent != rule->parent ||
		found->source != rule->source || !equal(found->source_key, rule->source_key) ||
		found->aggregate != rule->aggregate || !same_expression(found, rule, rel) ||
		!same_skip(found, rule))
		ereport(ERROR, errcode(ERRCODE_DUPLICATE_OBJECT),
				errmsg("table \"%s\" already has another rule named \"%s\"",
					   get_rel_name(found->table), rule->name),
				errhint("tree_rules shows it. Drop it with %s, or choose another name.",
						found->kind == RULE_TOTAL ? "tree_drop_total"
												  : "tree_drop_inherited"));
	return found;
}

static Datum
name_datum(const char *name)
{
	return DirectFunctionCall1(namein, CStringGetDatum(name));
}

static void
list_rule(ReturnSetInfo *result, Relation rel, const Tree *tree, const TreeRule *rule)
{
	bool is_total = rule->kind == RULE_TOTAL;
	bool has_source = OidIsValid(rule->source);
	Datum values[] = {
		name_datum(rule->name),
		CStringGetTextDatum(is_total ? "total" : "inherited"),
		CStringGetTextDatum(
			tree_rule_text(rule, has_source ? rule->source : RelationGetRelid(rel))),
		ObjectIdGetDatum(rule->source),
		has_source ? name_datum(get_attname(
						 rule->source, (AttrNumber) llast_int(rule->source_key), false))
				   : (Datum) 0,
		CStringGetTextDatum(tree_aggregate_names[rule->aggregate]),
		rule->skip
			? CStringGetTextDatum(tree_rule_text(rule->skip, RelationGetRelid(rel)))
			: (Datum) 0,
		BoolGetDatum(rule->count_hidden),
		name_datum(tree_name(tree))};
	bool isnull[] = {false,
					 false,
					 false,
					 !has_source,
					 !has_source,
					 !is_total,
					 rule->skip == NULL,
					 !is_total,
					 false};

	tuplestore_putvalues(result->setResult, result->setDesc, values, isnull);
}

/* This checks no rights, since every role can read the same in the catalogs. */
Datum
tree_rules(PG_FUNCTION_ARGS)
{
	Relation rel = tree_open(PG_GETARG_OID(0), AccessShareLock);
	const TreeTable *table = tree_table_get(rel, TREE_FOR_LISTING);
	ListCell *tree;
	ListCell *cell;

	InitMaterializedSRF(fcinfo, 0);
	foreach(tree, table->trees)
	{
		const TreeRules *rules = &((Tree *) lfirst(tree))->rules;

		foreach(cell, list_concat_copy(rules->inherited_rules, rules->totals))
			list_rule((ReturnSetInfo *) fcinfo->resultinfo, rel, lfirst(tree),
					  lfirst(cell));
	}
	table_close(rel, AccessShareLock);
	return (Datum) 0;
}
