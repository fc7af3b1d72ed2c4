/*
 * session.c
 *	  Whether a tree's code may run as its owner in another role's session.
 *
 * The owner of a source, a partition or an enum can set off a mend without having the
 * rights of the tree's owner.  What its session has cached could then run with those
 * rights.  So we take the precautions of tree_check; see catalog/README.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/relation.h"
#include "catalog/trust.h"
#include "events/session.h"
#include "miscadmin.h"
#include "rules/expression.h"
#include "rules/shadow.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"

/* Does the rule call a function that has no search_path of its own? */
static bool
is_loose(TreeRule *rule, const Tree *tree)
{
	Relation read = tree_open(OidIsValid(rule->source) ? rule->source : tree->relid,
							  AccessShareLock);
	bool found;

	tree_rule_resolve(rule, read);
	found = tree_rule_pinning_commands(rule, read, tree) != NULL;
	table_close(read, NoLock);
	return found || (rule->skip != NULL && is_loose(rule->skip, tree));
}

/* Another's level may have such functions in its constraints and its indexes too. */
static bool
may_run_loose_code(Oid root, List *levels)
{
	Relation rel = tree_open(root, AccessShareLock);
	List *trees = tree_list(rel);
	bool may = false;
	ListCell *cell;
	ListCell *rule;

	table_close(rel, NoLock);
	foreach(cell, levels)
		may |= !tree_is_owner(lfirst_oid(cell));
	foreach(cell, trees)
	{
		const Tree *tree = lfirst(cell);

		foreach(rule, list_concat_copy(tree->rules.inherited_rules, tree->rules.totals))
			may = may || is_loose(lfirst(rule), tree);
	}
	return may;
}

void
ddl_require_harmless_session(Oid root, List *levels)
{
	Oid owner = tree_owner(root);

	if (tree_is_owner(root) || !tree_is_stranger(GetSessionUserId(), owner) ||
		!may_run_loose_code(root, levels))
		return;
	if (tree_may_have_planted_type(owner))
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("cannot act as the owner of table \"%s\" in this session",
					   get_rel_name(root)),
				errdetail("Its functions could come upon a domain, a cast or a "
						  "temporary table of yours."),
				errhint("Run the command as a role that owns that table too."));
	InvalidateSystemCaches();
}
