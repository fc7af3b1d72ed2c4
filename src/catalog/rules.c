/*
 * rules.c
 *	  The rules of a managed table: its totals and its inherited columns.
 *
 * The partitions of a table get clones of its rules, and lose them when they are
 * detached.  Inherited columns must outlast that, so each leaf also stores its own copy
 * of their rules, and follows the copy.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/call.h"
#include "catalog/options.h"
#include "catalog/rule_store.h"
#include "catalog/trust.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "rewrite/rewriteHandler.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/typcache.h"

/* The sources and side tables that any description has depended on. */
static List *mentioned;

bool
tree_rules_mention(Oid relid)
{
	return list_member_oid(mentioned, relid);
}

static void
mention(Oid relid)
{
	MemoryContext caller = MemoryContextSwitchTo(TopMemoryContext);

	if (OidIsValid(relid))
		mentioned = list_append_unique_oid(mentioned, relid);
	MemoryContextSwitchTo(caller);
}

TreeRule *
tree_rule_named(List *rules, TreeRuleKind kind, const char *name)
{
	ListCell *cell;

	foreach(cell, rules)
	{
		TreeRule *rule = lfirst(cell);

		if (rule->kind == kind && strcmp(rule->name, name) == 0)
			return rule;
	}
	return NULL;
}

TreeRule *
tree_total_at(const Tree *tree, int place)
{
	return list_nth(tree->rules.totals, place);
}

int
tree_total_place(const Tree *tree, AttrNumber column)
{
	for (int i = 0; i < tree->rules.ntotals; i++)
		if (tree_total_at(tree, i)->column == column)
			return i;
	return -1;
}

Oid
tree_total_type(const TreeRule *total)
{
	return total->aggregate == TOTAL_SUM ? NUMERICOID : total->type;
}

/*
 * Replace the row's generated columns by their expressions.  A generated column has no
 * value yet in a BEFORE trigger, and a virtual one never has.
 */
static Node *
spell_out_generated(Node *node, void *rel)
{
	if (node == NULL)
		return NULL;
	if (IsA(node, Var))
	{
		Var *var = (Var *) node;

		if (var->varno == RULE_OWN_ROW && var->varattno > 0 &&
			TupleDescAttr(RelationGetDescr((Relation) rel), var->varattno - 1)
					->attgenerated != '\0')
		{
			Node *value = build_column_default(rel, var->varattno);

			return (Node *) makeRelabelType((Expr *) value, var->vartype,
											var->vartypmod, var->varcollid,
											COERCE_IMPLICIT_CAST);
		}
	}
	return expression_tree_mutator(node, spell_out_generated, rel);
}

/* CASE WHEN column IS NOT NULL THEN value END */
static Node *
unless_null(Node *value, Relation rel, AttrNumber attnum)
{
	Form_pg_attribute column = TupleDescAttr(RelationGetDescr(rel), attnum - 1);
	CaseExpr *choice = makeNode(CaseExpr);
	CaseWhen *when = makeNode(CaseWhen);
	NullTest *test = makeNode(NullTest);

	test->arg = (Expr *) makeVar(RULE_OWN_ROW, attnum, column->atttypid,
								 column->atttypmod, column->attcollation, 0);
	test->nulltesttype = IS_NOT_NULL;
	when->expr = (Expr *) test;
	when->result = (Expr *) value;
	choice->casetype = exprType(value);
	choice->args = list_make1(when);
	choice->defresult = (Expr *) makeNullConst(choice->casetype, -1, InvalidOid);
	return (Node *) choice;
}

/* In the sets of inputs, a system column or a whole row counts as column 0. */
void
tree_rule_resolve(TreeRule *rule, Relation rel)
{
	MemoryContext caller;
	Node *resolved;
	ListCell *cell;

	if (rule->resolved != NULL)
		return;
	Assert(rule->kind != RULE_MALFORMED && rule->kind != RULE_ENDED);
	caller = MemoryContextSwitchTo(GetMemoryChunkContext(rule));
	resolved = spell_out_generated((Node *) rule->expression, rel);
	foreach(cell, rule->source_rest)
		resolved = unless_null(resolved, rel, (AttrNumber) lfirst_int(cell));
	foreach(cell, pull_var_clause(resolved, 0))
	{
		Var *var = lfirst(cell);
		Bitmapset **set =
			var->varno == RULE_OWN_ROW ? &rule->inputs : &rule->parent_inputs;

		*set = bms_add_member(*set, Max(var->varattno, 0));
	}
	rule->resolved = (Expr *) resolved;
	MemoryContextSwitchTo(caller);
}

/* A sentence about the first of these columns. */
static const char *
column_problem(const Tree *tree, const Bitmapset *columns, const char *what)
{
	return psprintf(
		"Column \"%s\" %s.",
		get_attname(tree->relid, (AttrNumber) bms_next_member(columns, -1), false),
		what);
}

const char *
tree_rule_problem(const TreeRule *rule, const Tree *tree, const Bitmapset *inherited)
{
	Bitmapset *positions = NULL;

	Assert(rule->resolved != NULL || OidIsValid(rule->source));
	if (bms_is_member(0, rule->inputs) || bms_is_member(0, rule->parent_inputs))
		return "It reads a whole row or a system column.";
	if (rule->kind != RULE_INHERITED && rule->parent_inputs != NULL)
		return "A total cannot read the parent row.";
	if (OidIsValid(rule->source))
		return NULL;

	for (int i = 0; i < tree->options.encoding->ncolumns; i++)
		positions = bms_add_member(positions, tree->options.columns[i]);
	if (bms_overlap(rule->inputs, positions))
		return column_problem(tree, bms_intersect(rule->inputs, positions),
							  "is a tree column");
	if (rule->kind != RULE_INHERITED)
		return NULL;

	if (bms_is_member(rule->column, tree_options_columns(tree->options)))
		return column_problem(tree, bms_make_singleton(rule->column),
							  "has another role in the tree");
	if (bms_overlap(rule->inputs, inherited))
		return column_problem(tree, bms_intersect(rule->inputs, inherited),
							  "is inherited, so only the parent's value can be read");
	if (!bms_is_subset(rule->parent_inputs, inherited))
		return column_problem(tree, bms_difference(rule->parent_inputs, inherited),
							  "is not inherited, so the parent's value cannot be read");
	return NULL;
}

List *
tree_rule_keys(const Tree *tree, const TreeRule *rule)
{
	List *columns = rule->key;
	List *key = NIL;

	for (int i = 0; i < tree->options.nscope; i++)
		if (list_member_int(columns, tree->options.scope[i]))
			key = lappend_int(key, TREE_KEY_SCOPE + i);
	key = lappend_int(key, TREE_KEY_ID);
	if (list_length(key) != list_length(columns))
		return NIL;
	for (int i = 0; i < list_length(key); i++)
		if (tree->keys[list_nth_int(key, i)].attnum != list_nth_int(columns, i))
			return NIL;
	return key;
}

Bitmapset *
tree_total_columns(const TreeRule *total)
{
	Bitmapset *columns = bms_make_singleton(total->column);

	return total->aggregate == TOTAL_SUM ? columns
										 : bms_add_member(columns, total->removed);
}

/* Add a total to the tree's rules. Returns why it cannot be added, or NULL. */
static const char *
load_total(Tree *tree, TreeRule *rule)
{
	TreeRules *rules = &tree->rules;
	const TreeRule *first = rules->totals != NIL ? linitial(rules->totals) : rule;
	ListCell *cell;

	if (tree_rule_keys(tree, rule) == NIL || rule->side != first->side ||
		!equal(rule->key, first->key))
		return "Its key or its side table does not fit the tree.";
	foreach(cell, rules->totals)
		if (bms_overlap(tree_total_columns(lfirst(cell)), tree_total_columns(rule)))
			return "Another total is stored in the same place.";
	if (rule->aggregate != TOTAL_SUM && !OidIsValid(rule->order->cmp_proc))
		return "Its type has no order.";
	rules->totals = lappend(rules->totals, rule);
	rules->key = tree_rule_keys(tree, rule);
	rules->ntotals++;
	rules->has_source |= OidIsValid(rule->source);
	rules->has_skip |= rule->skip != NULL;
	rules->has_extreme |= rule->aggregate != TOTAL_SUM;
	return NULL;
}

/* The same for an inherited column. */
static const char *
load_inherited(Relation rel, Tree *tree, TreeRule *rule)
{
	TreeRules *rules = &tree->rules;

	if (tree_rule_named(rules->inherited_rules, RULE_INHERITED, rule->name) != NULL)
		return "Another rule fills the same column.";
	if (TupleDescAttr(RelationGetDescr(rel), rule->column - 1)->attgenerated != '\0')
		return "Its column is generated.";
	rules->inherited[rules->ninherited++] = rule->column;
	rules->inherited_rules = lappend(rules->inherited_rules, rule);
	rules->inherited_inputs = bms_add_members(rules->inherited_inputs, rule->inputs);
	return NULL;
}

/* Check a stored rule and add it to the tree's. Returns why it cannot be, or NULL. */
static const char *
load_rule(Relation rel, Tree *tree, TreeRule *rule, const Bitmapset *inherited)
{
	const char *problem;

	mention(rule->source);
	mention(rule->side);
	if (rule->kind == RULE_ENDED)
		return NULL;
	if (rule->kind == RULE_MALFORMED)
		return "It is not in the form of a rule.";
	if ((!rule->confirmed && tree_rule_may_be_forged(RelationGetRelid(rel))) ||
		(rule->unconfirmed_half != NULL && tree_rule_may_be_forged(rule->source)))
		return "A role with TRIGGER, but without SELECT and UPDATE, may have made it.";
	if (!OidIsValid(rule->source))
		tree_rule_resolve(rule, rel);
	if (rule->skip != NULL)
		tree_rule_resolve(rule->skip, rel);
	if ((problem = tree_rule_problem(rule, tree, inherited)) != NULL ||
		(rule->skip != NULL &&
		 (problem = tree_rule_problem(rule->skip, tree, inherited)) != NULL))
		return problem;
	return rule->kind == RULE_TOTAL ? load_total(tree, rule)
									: load_inherited(rel, tree, rule);
}

static bool
is_inherited_clone(const TreeRule *rule)
{
	return rule->kind == RULE_INHERITED && rule->cloned;
}

AttrNumber
tree_rule_parent(const Tree *tree)
{
	if (tree->options.number == TREE_FIRST)
		return InvalidAttrNumber;
	return tree->options.parent;
}

List *
tree_own_rules(Relation rel, const Tree *tree)
{
	List *stored = tree_rules_stored(rel);
	ListCell *cell;

	foreach(cell, stored)
		if (((TreeRule *) lfirst(cell))->parent != tree_rule_parent(tree))
			stored = foreach_delete_current(stored, cell);
	return stored;
}

static void
note_unusable(TreeTable *table, const TreeRule *rule, const char *problem)
{
	if (table->defect != NULL)
		return;
	table->defect = psprintf("The rule in trigger \"%s\" cannot be followed. %s",
							 rule->trigger, problem);
	table->remedy =
		"If the rule is meant, have the table's owner add it again. If not, "
		"drop the trigger.";
}

/* A clone's tree is on the root, so its absence here is a defect of another kind. */
void
tree_rules_require_trees(Relation rel, TreeTable *table)
{
	List *parents = NIL;
	ListCell *cell;

	foreach(cell, table->trees)
		parents = lappend_int(parents, tree_rule_parent(lfirst(cell)));
	foreach(cell, tree_rules_stored(rel))
	{
		const TreeRule *rule = lfirst(cell);

		if (!rule->cloned && rule->kind != RULE_ENDED &&
			!list_member_int(parents, rule->parent))
			note_unusable(table, rule, "Its tree is not attached.");
	}
}

void
tree_rules_load(Relation rel, Tree *tree)
{
	List *triggers = tree_triggers_calling(rel, TREE_RULE_FUNCTION);
	List *stored = tree_own_rules(rel, tree);
	bool is_leaf = rel->rd_rel->relkind == RELKIND_RELATION;
	Bitmapset *inherited = NULL;
	const char *defect = NULL;
	ListCell *cell;

	if (triggers != NIL)
		tree->rules.function = ((Trigger *) linitial(triggers))->tgfoid;
	if (stored == NIL)
		return;
	tree->rules.inherited = palloc(list_length(stored) * sizeof(AttrNumber));

	foreach(cell, stored)
		if (((TreeRule *) lfirst(cell))->kind == RULE_INHERITED)
			inherited = bms_add_member(inherited, ((TreeRule *) lfirst(cell))->column);
	foreach(cell, stored)
	{
		TreeRule *rule = lfirst(cell);
		const char *problem = is_leaf && is_inherited_clone(rule)
								  ? NULL
								  : load_rule(rel, tree, rule, inherited);

		tree->is_damaged |= problem != NULL;
		if (problem != NULL)
			note_unusable(tree->table, rule, problem);
	}
	foreach(cell, stored)
	{
		TreeRule *rule = lfirst(cell);

		if (is_inherited_clone(rule) &&
			!tree_rule_named(tree->rules.inherited_rules, RULE_INHERITED, rule->name))
			defect =
				psprintf("Inherited column \"%s\" has not been filled.", rule->name);
	}
	tree->rules.uncounted =
		is_leaf && tree->rules.ntotals > 0 &&
		tree_totals_trigger(rel, TOTALS_TRUNCATE, InvalidOid) == NULL;
	if (tree->rules.uncounted)
		defect = "Its totals have not been counted, or their trigger is missing.";
	tree->is_damaged |= defect != NULL;
	if (tree->table->defect == NULL && defect != NULL)
		tree->table->defect = tree_detail(tree, defect);
}

const char *
tree_rule_kind_name(TreeRuleKind kind)
{
	return kind == RULE_INHERITED ? "inherited column" : "total";
}

List *
tree_rule_list(Oid relid)
{
	Relation rel = tree_open(relid, NoLock);
	List *stored = tree_rules_stored(rel);

	table_close(rel, NoLock);
	return stored;
}

TreeRule *
tree_rule_require(Relation rel, TreeRuleKind kind, const char *name)
{
	TreeRule *rule = tree_rule_named(tree_rules_stored(rel), kind, name);

	if (rule == NULL)
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT),
				errmsg("table \"%s\" has no %s named \"%s\"",
					   RelationGetRelationName(rel), tree_rule_kind_name(kind), name),
				errhint("tree_rules lists the table's rules."));
	return rule;
}
