/*
 * alias.c
 *	  For planner support: an argument that is the alias of a managed table.
 *
 * A support function is not told in which clause its call stands.  But the planner
 * replaces a clause only when it has simplified all of it, so the query still has the
 * original, and a copy of a Var keeps its place in the query's text.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/sysattr.h"
#include "catalog/pg_class.h"
#include "nodes/nodeFuncs.h"
#include "parser/parse_relation.h"
#include "parser/parsetree.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "rows/derived.h"
#include "tools/read/alias.h"
#include "triggers/statement.h"

/* A search for the uses of one table's row in a query. */
typedef struct Uses
{
	const ToolAlias *alias;
	Oid function;
	Index depth;		/* how many sub-selects down the search is */
	Bitmapset *columns; /* that are read; 0 for the whole row */
	bool has_call;		/* was the call met that the alias is from? */
} Uses;

static bool
has_original(Node *node, void *copy)
{
	if (node == NULL)
		return false;
	if (IsA(node, Var))
		return equal(node, copy) &&
			   ((Var *) node)->location == ((Var *) copy)->location;
	return expression_tree_walker(node, has_original, copy);
}

/* May this be the row as the query has written it? */
static bool
may_be_written_row(const ToolAlias *alias)
{
	const Query *query = alias->level->parse;
	List *clauses = list_make4(query->returningList, query->withCheckOptions,
							   query->onConflict, query->mergeActionList);

	return alias->row->varno == query->resultRelation &&
		   (alias->row->varlevelsup > 0 || has_original((Node *) clauses, alias->row));
}

/* Once the planner has made its relations, it simplifies only for its own purposes. */
bool
tool_find_alias(PlannerInfo *root, Node *argument, ToolAlias *alias)
{
	Var *row = (Var *) argument;

	if (root == NULL || root->parse == NULL || root->simple_rel_array != NULL ||
		!IsA(row, Var) || row->varattno != 0)
		return false;
	for (Index up = row->varlevelsup; up > 0 && root != NULL; up--)
		root = root->parent_root;
	if (root == NULL || row->varno < 1 || row->varno > list_length(root->parse->rtable))
		return false;
	*alias = (ToolAlias){row, root, rt_fetch(row->varno, root->parse->rtable)};
	return alias->entry->rtekind == RTE_RELATION &&
		   (alias->entry->relkind == RELKIND_RELATION ||
			alias->entry->relkind == RELKIND_PARTITIONED_TABLE) &&
		   get_rel_type_id(alias->entry->relid) == row->vartype &&
		   !may_be_written_row(alias);
}

/*
 * In the middle of a statement on the table its positions cannot be used, and the plan
 * is then not kept for long.
 */
const Tree *
tool_alias_tree(PlannerInfo *root, const ToolAlias *alias, const Node *name)
{
	const Const *given = (const Const *) name;
	const Tree *tree;
	Relation rel;

	if (!IsA(name, Const))
		return NULL;
	rel = relation_open(alias->entry->relid, NoLock);
	tree = tree_named(
		rel, given->constisnull ? NULL : NameStr(*DatumGetName(given->constvalue)));
	if (tree != NULL && tree_statement_in_progress(rel))
	{
		root->glob->transientPlan = true;
		tree = NULL;
	}
	relation_close(rel, NoLock);
	/* Only the function can tell whether to trust a description that may be forged. */
	if (tree == NULL || (tree->forgeable_rights & ACL_SELECT))
		return NULL;
	return tree->options.stage == TREE_STAGE_READY ? tree : NULL;
}

bool
tool_alias_is_in_condition(PlannerInfo *root, const ToolAlias *alias)
{
	return has_original((Node *) root->parse->jointree, alias->row);
}

/*
 * A LATERAL UNION ALL that is merged into the query is passed only the values that its
 * text names.
 *
 * The planner also simplifies some expressions with the "root" of another level, where
 * the Var may stand for anything: the condition of an EXISTS that it tries to hash, and
 * a function in the FROM of a subquery that it is merging.  The search misses those.
 */
bool
tool_alias_has_columns(PlannerInfo *root, const ToolAlias *alias)
{
	int flags = QTW_IGNORE_RC_SUBQUERIES |
				(alias->row->varlevelsup > 0 ? QTW_IGNORE_RANGE_TABLE : 0);
	ListCell *cell;

	foreach(cell, alias->level->parse->rtable)
	{
		const RangeTblEntry *entry = lfirst(cell);

		if (entry->rtekind == RTE_SUBQUERY && entry->lateral && entry->inh)
			return false;
	}
	return query_tree_walker(root->parse, has_original, alias->row, flags);
}

bool
tool_alias_is_locked(const ToolAlias *alias)
{
	return alias->entry->rellockmode > AccessShareLock;
}

/*
 * A LATERAL subquery is planned after the query around it has listed the values that it
 * passes down.  Those include the whole row, but not the column.
 */
Expr *
tool_alias_column(const ToolAlias *alias, AttrNumber attnum)
{
	Var *column = copyObjectImpl(alias->row);

	if (alias->level->simple_rel_array != NULL)
	{
		FieldSelect *field = makeNode(FieldSelect);

		field->arg = (Expr *) column;
		field->fieldnum = attnum;
		get_atttypetypmodcoll(alias->entry->relid, attnum, &field->resulttype,
							  &field->resulttypmod, &field->resultcollid);
		return (Expr *) field;
	}
	column->varnosyn = column->varno;
	column->varattno = column->varattnosyn = attnum;
	get_atttypetypmodcoll(alias->entry->relid, attnum, &column->vartype,
						  &column->vartypmod, &column->varcollid);
	return (Expr *) column;
}

/* The whole row of a join stands for the whole rows of its tables. */
static void
note_use(Uses *uses, const Var *var)
{
	List *entries = uses->alias->level->parse->rtable;

	if (var->varlevelsup == uses->depth &&
		(var->varno == uses->alias->row->varno ||
		 (var->varattno == 0 && rt_fetch(var->varno, entries)->rtekind == RTE_JOIN)))
		uses->columns = tree_columns_add(uses->columns, var->varattno);
}

static bool
find_uses(Node *node, void *arg)
{
	Uses *uses = arg;
	ListCell *cell;

	if (node == NULL)
		return false;
	if (IsA(node, Var))
		note_use(uses, (Var *) node);
	else if (IsA(node, Query))
	{
		uses->depth++;
		(void) query_tree_walker((Query *) node, find_uses, uses, 0);
		uses->depth--;
	}
	else if (IsA(node, FuncExpr) && ((FuncExpr *) node)->funcid == uses->function)
	{
		foreach(cell, ((FuncExpr *) node)->args)
		{
			Node *given = lfirst(cell);

			if (IsA(given, NamedArgExpr))
				given = (Node *) ((NamedArgExpr *) given)->arg;
			if (!IsA(given, Var) || ((Var *) given)->varattno != 0)
				(void) find_uses(given, uses);
			else if (((Var *) given)->varlevelsup == uses->depth &&
					 ((Var *) given)->varno == uses->alias->row->varno &&
					 ((Var *) given)->location == uses->alias->row->location)
				uses->has_call = true;
		}
	}
	else
		(void) expression_tree_walker(node, find_uses, uses);
	return false;
}

/*
 * Copy the top of a query, without the conditions that policies and views have added.
 */
static Query *
without_security(const ToolAlias *alias)
{
	Query *query = palloc(sizeof(Query));
	RangeTblEntry *entry = palloc(sizeof(RangeTblEntry));

	*query = *alias->level->parse;
	*entry = *alias->entry;
	entry->securityQuals = NIL;
	query->withCheckOptions = NIL;
	query->rtable = list_copy(query->rtable);
	lfirst(list_nth_cell(query->rtable, alias->row->varno - 1)) = entry;
	return query;
}

/*
 * The planner may have turned another use of the whole row into one of a column, as by
 * inlining a function.  So every column that the query reads by now is asked for.
 *
 * If the whole row is not asked for, either the call is a policy's and needs no right,
 * or an earlier call has narrowed the rights.  That one may have been about another
 * tree, and then has not asked for this tree's parent.
 */
void
tool_alias_narrow_rights(const ToolAlias *alias, const Tree *tree, Oid function)
{
	Query *query = alias->level->parse;
	Uses all = {.alias = alias, .function = function};
	Uses own = {.alias = alias, .function = function};
	Bitmapset **asked;

#if PG_VERSION_NUM >= 160000
	if (alias->entry->perminfoindex == 0)
		return;
	asked = &getRTEPermissionInfo(query->rteperminfos, alias->entry)->selectedCols;
#else
	asked = &alias->entry->selectedCols;
#endif
	(void) query_tree_walker(without_security(alias), find_uses, &own,
							 QTW_IGNORE_JOINALIASES);
	if (!tree_columns_have(*asked, 0))
	{
		if (own.has_call)
			*asked = tree_columns_add(bms_copy(*asked), tree->options.parent);
		return;
	}
	(void) query_tree_walker(query, find_uses, &all, 0);
	(void) find_uses((Node *) alias->level->append_rel_list, &all);
	if (tree_columns_have(all.columns, 0))
		return;

	(void) find_uses((Node *) alias->level->append_rel_list, &own);
	for (int i = 0; i < TREE_KEY_SCOPE + tree->options.nscope; i++)
		own.columns = tree_columns_add(own.columns, tree->keys[i].attnum);
	*asked = bms_del_member(bms_union(*asked, own.columns),
							-FirstLowInvalidHeapAttributeNumber);
}
