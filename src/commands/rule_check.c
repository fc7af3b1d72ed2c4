/*
 * rule_check.c
 *	  The part of tree_check that checks totals and inherited columns.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/call.h"
#include "catalog/trust.h"
#include "commands/rule_check.h"
#include "miscadmin.h"
#include "rules/expression.h"
#include "rules/shadow.h"
#include "totals/recount.h"
#include "totals/values.h"
#include "utils/builtins.h"
#include "utils/inval.h"

typedef struct Check
{
	ReturnSetInfo *result;
	const Tree *tree; /* that is being checked */
	Oid cleared_for;  /* the owner for whom the session was last found harmless */
} Check;

/* Report a row whose total or inherited value is wrong, given its key. */
static void
report_value(void *context, List *shape, const Datum *key, const char *problem,
			 const char *detail)
{
	const Check *check = context;
	const TreeKey *keys = check->tree->keys;
	int nscope = list_length(shape) - 1;

	for (int i = 0; i < nscope; i++)
		detail = psprintf("%s%s%s%s", detail, i == 0 ? " The scope is (" : ", ",
						  tree_value_text(keys[list_nth_int(shape, i)].type, key[i]),
						  i == nscope - 1 ? ")." : "");
	tree_report(
		check->result,
		CStringGetTextDatum(tree_value_text(keys[TREE_KEY_ID].type, key[nscope])),
		problem, tree_detail(check->tree, detail));
}

/* Warn that a rule is not checked, and return false. */
static bool
skip_rule(const TreeRule *rule, const char *reason, const char *remedy)
{
	ereport(WARNING, errmsg("rule \"%s\" was not checked", rule->name),
			errdetail("%s", reason),
			errhint("%s", remedy ? remedy
								 : "Call tree_check as the table's owner. If you are, "
								   "and the rule is meant, add it again."));
	return false;
}

/*
 * May the rule run as the table's owner for this caller?  If the caller is another
 * role, that must lend it no rights: neither to code that it may have written, nor on a
 * source.  See catalog/README.
 */
static bool
may_check(Check *check, TreeRule *rule, Relation rel)
{
	const Tree *tree = check->tree;
	Oid owner = rel->rd_rel->relowner;
	const char *remedy;

	if (OidIsValid(rule->source))
	{
		Relation source = tree_open(rule->source, AccessShareLock);

		tree_require_storage(source);
		tree_total_bind_source(rule, source, tree);
		table_close(source, NoLock);
		if (!tree_may_read_source(rule, GetUserId()))
			return skip_rule(rule, "You may not read all of its source.", NULL);
	}
	if ((!tree_is_owner(tree->relid) || !rule->confirmed ||
		 rule->unconfirmed_half != NULL) &&
		!tree_expression_is_trusted(rule->resolved, owner))
		return skip_rule(rule, "It calls code that the table's owner does not control.",
						 NULL);
	if (!tree_is_stranger(GetSessionUserId(), owner) || check->cleared_for == owner ||
		(remedy = tree_rule_pinning_commands(rule, rel, tree)) == NULL)
		return true;
	if (tree_may_have_planted_type(owner))
		return skip_rule(rule,
						 "It calls a function that has no search_path of its own, and "
						 "that could come upon a domain, a cast or a temporary table "
						 "of yours.",
						 remedy);
	/*
	 * Empty the server's caches, which keep casts and domains' checks with their
	 * functions inlined under the caller's search_path.
	 */
	InvalidateSystemCaches();
	check->cleared_for = owner;
	return true;
}

static void
check_inherited(Check *check, Oid leaf, int number)
{
	Relation rel = tree_open(leaf, AccessShareLock);
	Tree *tree = tree_lookup(rel, number);
	bool allowed =
		tree != NULL && tree->rules.ninherited > 0 && tree->table->defect == NULL;

	check->tree = tree;
	for (int i = 0; allowed && i < tree->rules.ninherited; i++)
		allowed = may_check(check, list_nth(tree->rules.inherited_rules, i), rel);
	if (allowed)
	{
		TreeIdentity caller = tree_become_lesser_owner(leaf, tree->table->root);

		tree_inherited_verify(rel, tree, report_value, check);
		tree_restore_identity(caller);
	}
	table_close(rel, NoLock);
}

static void
check_totals(Check *check, Oid root, int number, Oid level)
{
	Relation rel = tree_open(root, AccessShareLock);
	const Tree *tree = tree_get(rel, number, TREE_FOR_READ);
	List *names = NIL;
	TreeIdentity caller;
	ListCell *cell;

	check->tree = tree;
	if (tree->rules.ntotals > 0 &&
		tree_report_totals(check->result, (Datum) 0, rel, tree))
		foreach(cell, tree->rules.totals)
		{
			TreeRule *total = lfirst(cell);

			if (may_check(check, total, rel) &&
				(total->skip == NULL || may_check(check, total->skip, rel)))
				names = lappend(names, makeString(pstrdup(total->name)));
		}
	table_close(rel, NoLock);
	caller = tree_become_owner(root);
	tree_totals_verify(root, number, level, names, report_value, check);
	tree_restore_identity(caller);
}

/*
 * A table with a defect is skipped.  tree_check has reported that, and the index by
 * which rows are looked up may be missing.
 */
void
tree_rules_check(Oid level, int number, ReturnSetInfo *result)
{
	Relation rel = tree_open(level, NoLock);
	const Tree *tree = tree_get(rel, number, TREE_FOR_READ);
	Check check = {.result = result};
	ListCell *cell;

	table_close(rel, NoLock);
	foreach(cell, tree_leaf_tables(level, AccessShareLock))
		check_inherited(&check, lfirst_oid(cell), number);
	if (tree->rules.ntotals > 0 && tree->table->defect == NULL)
		check_totals(&check, tree->table->root, number, level);
}
