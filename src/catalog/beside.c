/*
 * beside.c
 *	  What a tree may do beside the other trees of its table.
 *
 * No tree reads a column that another keeps.  So upkeep's write for one tree changes
 * nothing for the others, and they can be settled one after the other.
 */
#include "postgres.h"

#include "catalog/beside.h"
#include "optimizer/optimizer.h"
#include "rewrite/rewriteHandler.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"

/* The tree columns that exist, and the inherited columns. */
static Bitmapset *
kept_columns(const Tree *tree)
{
	Bitmapset *columns = NULL;
	ListCell *cell;

	for (int i = 0; i < tree->options.encoding->ncolumns; i++)
		if (tree->options.columns[i] != InvalidAttrNumber)
			columns = bms_add_member(columns, tree->options.columns[i]);
	foreach(cell, tree->rules.inherited_rules)
		columns = bms_add_member(columns, ((TreeRule *) lfirst(cell))->column);
	return columns;
}

/* The keys, and the columns from which any of them is generated. */
static Bitmapset *
key_inputs(Relation rel, TreeOptions options)
{
	Bitmapset *keys;
	Bitmapset *inputs;
	int attnum = -1;
	ListCell *cell;

	memset(options.columns, 0, sizeof(options.columns));
	keys = tree_options_columns(options);
	inputs = bms_copy(keys);
	while ((attnum = bms_next_member(keys, attnum)) >= 0)
		if (TupleDescAttr(RelationGetDescr(rel), attnum - 1)->attgenerated != '\0')
			foreach(cell, pull_var_clause(build_column_default(rel, attnum), 0))
				inputs =
					bms_add_member(inputs, Max(lfirst_node(Var, cell)->varattno, 0));
	return inputs;
}

Bitmapset *
tree_read_columns(Relation rel, const Tree *tree)
{
	Bitmapset *columns = key_inputs(rel, tree->options);
	ListCell *cell;

	foreach(cell, list_concat_copy(tree->rules.inherited_rules, tree->rules.totals))
	{
		TreeRule *rule = lfirst(cell);

		if (rule->skip != NULL)
			columns = bms_add_members(columns, rule->skip->inputs);
		/* A table can be its own source. */
		if (OidIsValid(rule->source) && rule->source != RelationGetRelid(rel))
			continue;
		tree_rule_resolve(rule, rel);
		columns = bms_add_members(columns, rule->inputs);
	}
	return columns;
}

static const char *
first_name(Relation rel, const Bitmapset *columns)
{
	return tree_column_name(rel, (AttrNumber) bms_next_member(columns, -1));
}

static TreeProblem
sharing_problem(Relation rel, const TreeOptions *options, const TreeOptions *other)
{
	const char *scope;

	if (options->id == other->id && options->nscope == other->nscope &&
		memcmp(options->scope, other->scope, other->nscope * sizeof(AttrNumber)) == 0)
		return (TreeProblem){0};
	scope =
		other->nscope == 0
			? "NULL"
			: quote_literal_cstr(OidOutputFunctionCall(
				  F_ARRAY_OUT, tree_column_array(rel, other->scope, other->nscope)));
	return (TreeProblem){
		ERRCODE_FEATURE_NOT_SUPPORTED,
		psprintf("trees of table \"%s\" cannot differ in their id or their scope",
				 RelationGetRelationName(rel)),
		psprintf("Pass id => %s, scope => %s, as tree \"%s\" has.",
				 quote_literal_cstr(tree_column_name(rel, other->id)), scope,
				 tree_column_name(rel, other->parent))};
}

static TreeProblem
keeping_problem(Relation rel, const Tree *tree, const Tree *other)
{
	Bitmapset *columns = bms_intersect(kept_columns(tree), kept_columns(other));

	if (bms_is_empty(columns))
		return (TreeProblem){0};
	return (TreeProblem){
		ERRCODE_DUPLICATE_COLUMN,
		psprintf("column \"%s\" of table \"%s\" is kept by tree \"%s\"",
				 first_name(rel, columns), RelationGetRelationName(rel),
				 tree_column_name(rel, other->options.parent)),
		"Give each tree columns of its own."};
}

static TreeProblem
reading_problem(Relation rel, const Tree *reader, const Tree *keeper)
{
	Bitmapset *columns =
		bms_intersect(tree_read_columns(rel, reader), kept_columns(keeper));

	if (bms_is_empty(columns))
		return (TreeProblem){0};
	return (TreeProblem){
		ERRCODE_INVALID_OBJECT_DEFINITION,
		psprintf(
			"keys and rules of tree \"%s\" cannot read column \"%s\" if tree \"%s\" "
			"keeps it",
			tree_column_name(rel, reader->options.parent), first_name(rel, columns),
			tree_column_name(rel, keeper->options.parent)),
		"Let them read only columns that statements write, or that their own tree keeps."};
}

TreeProblem
tree_beside_problem(Relation rel, const Tree *tree, List *others)
{
	TreeProblem problem = {0};
	ListCell *cell;

	foreach(cell, others)
	{
		const Tree *other = lfirst(cell);

		if (other->options.number == tree->options.number)
			continue;
		if ((problem = sharing_problem(rel, &tree->options, &other->options))
				.sqlstate ||
			(problem = keeping_problem(rel, tree, other)).sqlstate ||
			(problem = reading_problem(rel, tree, other)).sqlstate ||
			(problem = reading_problem(rel, other, tree)).sqlstate)
			break;
	}
	return problem;
}

TreeProblem
tree_rule_beside_problem(Relation rel, const Tree *tree, TreeRule *rule)
{
	Tree with_rule = {.options = tree->options};

	if (rule->kind == RULE_INHERITED)
		with_rule.rules.inherited_rules = list_make1(rule);
	else
		with_rule.rules.totals = list_make1(rule);
	return tree_beside_problem(rel, &with_rule, tree->table->trees);
}
