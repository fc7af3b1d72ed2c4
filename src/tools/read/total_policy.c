/*
 * total_policy.c
 *	  Refusing a total that would tell of rows which policies hide.
 *
 * All rows that a total counts are in its item's scope.  So the part of a table's
 * policies that reads only the scope gives one answer for them all, and if that is true
 * the caller sees every one.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/call.h"
#include "catalog/relation.h"
#include "catalog/rule_store.h"
#include "catalog/source.h"
#include "catalog/total_call.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parse_coerce.h"
#include "parser/parse_relation.h"
#include "rewrite/rewriteHandler.h"
#include "rewrite/rewriteManip.h"
#include "rewrite/rowsecurity.h"
#include "tools/read/total_policy.h"
#include "triggers/policy_query.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"
#include "utils/snapmgr.h"

/* The columns of one table that hold the scope, with the item's values for them. */
typedef struct Scope
{
	List *columns;
	List *values;	  /* of expressions */
	bool is_all_read; /* does no policy read any other column? */
} Scope;

static bool
has_policies(Oid relid)
{
	return OidIsValid(relid) &&
		   check_enable_rls(relid, InvalidOid, false) == RLS_ENABLED;
}

bool
tool_total_has_policies(const ToolTable *table, const TreeRule *total)
{
	return has_policies(RelationGetRelid(table->rel)) || has_policies(total->source);
}

/* The item's value for one of the tree's keys. */
static Const *
key_constant(const ToolTotalItem *item, int key)
{
	Form_pg_attribute column = TupleDescAttr(item->row->tts_tupleDescriptor,
											 item->leaf_tree->keys[key].attnum - 1);
	bool isnull;
	Datum value = slot_getattr(item->row, column->attnum, &isnull);

	return makeConst(getBaseType(column->atttypid), -1, column->attcollation,
					 column->attlen, value, isnull, column->attbyval);
}

/* Note that this column of a table has the value of one part of the item's scope. */
static void
add_to_scope(Scope *scope, const ToolTotalItem *item, int part, Relation rel,
			 AttrNumber attnum)
{
	Form_pg_attribute column = TupleDescAttr(RelationGetDescr(rel), attnum - 1);
	Node *value = (Node *) key_constant(item, TREE_KEY_SCOPE + part);

	value = coerce_to_target_type(NULL, value, exprType(value),
								  getBaseType(column->atttypid), -1,
								  COERCION_ASSIGNMENT, COERCE_IMPLICIT_CAST, -1);
	if (value == NULL)
		return;
	scope->columns = lappend_int(scope->columns, attnum);
	scope->values =
		lappend(scope->values,
				makeRelabelType((Expr *) value, column->atttypid, column->atttypmod,
								column->attcollation, COERCE_IMPLICIT_CAST));
}

/* A source holds as much of the scope as the total's foreign key ties to the tree. */
static Scope
scope_in_source(const ToolTotalItem *item, Relation source)
{
	const TreeRule *total = item->total;
	Relation root = tree_open(total->table, AccessShareLock);
	const Tree *tree = tree_get(root, item->table->options->number, TREE_FOR_READ);
	Scope scope = {0};

	for (int i = 0; i < tree->options.nscope; i++)
	{
		AttrNumber attnum =
			tree_source_column(source, tree, total, tree->options.scope[i]);

		if (attnum != InvalidAttrNumber)
			add_to_scope(&scope, item, i, source, attnum);
	}
	table_close(root, NoLock);
	return scope;
}

/* The conditions that the table's policies put on the caller's SELECT. */
static List *
select_conditions(Relation rel)
{
	ParseState *state = make_parsestate(NULL);
	Query *query = makeNode(Query);
	RangeTblEntry *entry =
		addRangeTableEntryForRelation(state, rel, AccessShareLock, NULL, false, true)
			->p_rte;
	List *conditions;
	List *checks;
	bool has_security;
	bool has_sublinks;

	query->commandType = CMD_SELECT;
	query->rtable = state->p_rtable;
#if PG_VERSION_NUM >= 160000
	query->rteperminfos = state->p_rteperminfos;
#endif
	get_row_security_policies(query, entry, 1, &conditions, &checks, &has_security,
							  &has_sublinks);
	return conditions;
}

/*
 * A condition on the scope alone that implies this one, or NULL.  Of several
 * alternatives, such as permissive policies, any that reads only the scope will do.
 */
static Node *
scope_part(Node *condition, Scope *scope)
{
	List *alternatives = NIL;
	bool reads_more = false;
	ListCell *cell;

	check_stack_depth();
	foreach(cell, pull_vars_of_level(condition, 0))
		reads_more |=
			!list_member_int(scope->columns, lfirst_node(Var, cell)->varattno);
	if (!reads_more)
		return condition;
	scope->is_all_read = false;
	if (!is_orclause(condition))
		return NULL;
	foreach(cell, ((BoolExpr *) condition)->args)
	{
		Node *part = scope_part(lfirst(cell), scope);

		if (part != NULL)
			alternatives = lappend(alternatives, part);
	}
	if (list_length(alternatives) > 1)
		return (Node *) make_orclause(alternatives);
	return alternatives != NIL ? linitial(alternatives) : NULL;
}

static Node *
value_for_column(Var *column, replace_rte_variables_context *context)
{
	const Scope *scope = context->callback_arg;
	int i = 0;

	while (list_nth_int(scope->columns, i) != column->varattno)
		i++;
	return copyObject(list_nth(scope->values, i));
}

/* Is the condition true for this scope?  It runs as a query of the caller's. */
static bool
holds(Node *condition, Scope *scope)
{
	Query *query = makeNode(Query);

	query->commandType = CMD_SELECT;
	query->canSetTag = true;
	query->hasSubLinks = checkExprHasSubLink(condition);
	query->jointree = makeFromExpr(
		NIL, replace_rte_variables(condition, 1, 0, value_for_column, scope, NULL));
	AcquireRewriteLocks(query, true, false);
	return tree_query_finds_row(linitial(QueryRewrite(query)), "");
}

/*
 * Does the caller see all of a table's rows in this scope?  With "sees_one" it is known
 * to see one of them.
 */
static bool
sees_scope(Relation rel, Scope scope, bool sees_one)
{
	List *conditions = select_conditions(rel);
	ListCell *cell;

	scope.is_all_read = true;
	foreach(cell, conditions)
		if ((lfirst(cell) = scope_part(lfirst(cell), &scope)) == NULL)
			return false;
	return (sees_one && scope.is_all_read) ||
		   holds((Node *) make_ands_explicit(conditions), &scope);
}

/* A sub-select that gives the item. */
static const char *
item_query(const ToolTotalItem *item)
{
	Oid relid = RelationGetRelid(item->table->rel);
	StringInfoData key;
	ListCell *cell;

	initStringInfo(&key);
	foreach(cell, item->leaf_tree->rules.key)
	{
		const Const *value = key_constant(item, lfirst_int(cell));

		appendStringInfo(
			&key, "%s%s", key.len > 0 ? ", " : "",
			quote_literal_cstr(tree_value_text(value->consttype, value->constvalue)));
	}
	return psprintf("(SELECT item FROM %s item WHERE (%s) = (%s))",
					tree_relation_name(relid),
					tree_column_list(relid, item->total->key, ""), key.data);
}

/* A query for the item's total over the rows that the caller sees. */
static const char *
visible_total_query(const ToolTotalItem *item)
{
	const TreeRule *total = item->total;
	Oid relid = RelationGetRelid(item->table->rel);
	const char *top = item_query(item);
	const char *name = tree_call_name(item->table->tree);
	const char *rows =
		psprintf("tree_descendants(%s, include_self => true%s) below", top, name);

	if (total->skip != NULL)
		rows =
			psprintf("%s WHERE NOT EXISTS (SELECT FROM tree_descendants(%s%s) skipped "
					 "WHERE (%s) AND tree_is_descendant(below, skipped, true%s))",
					 rows, top, name, tree_rule_text(total->skip, relid), name);
	if (OidIsValid(total->source))
		rows = psprintf("%s WHERE (%s) IN (SELECT %s FROM %s)",
						tree_relation_name(total->source),
						tree_column_list(total->source, total->source_key, ""),
						tree_column_list(relid, total->key, ""), rows);
	return psprintf(
		"SELECT %s(%s) FROM %s", tree_aggregate_names[total->aggregate],
		tree_rule_text(total, OidIsValid(total->source) ? total->source : relid), rows);
}

static void
refuse(const ToolTotalItem *item, Oid hiding)
{
	const TreeRule *total = item->total;
	TreeTotalCall call = tree_total_call(total, RelationGetRelid(item->table->rel));

	call.count_hidden = true;
	ereport(
		ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
		errmsg("total \"%s\" of table \"%s\" may count rows that you cannot see",
			   total->name, get_rel_name(total->table)),
		errdetail("A policy of table \"%s\" might hide some of them.",
				  get_rel_name(hiding)),
		errhint("For the rows that you see, run: %s; To let everyone who sees a row "
				"read its total, have the owner run: SELECT %s;",
				visible_total_query(item), tree_total_call_text(call)));
}

void
tool_total_require_unhidden(const ToolTotalItem *item)
{
	Relation rel = item->table->rel;

	if (has_policies(RelationGetRelid(rel)))
	{
		Scope scope = {0};

		for (int i = 0; i < item->table->options->nscope; i++)
			add_to_scope(&scope, item, i, rel, item->table->options->scope[i]);
		if (!sees_scope(rel, scope, true))
			refuse(item, RelationGetRelid(rel));
	}
	if (has_policies(item->total->source))
	{
		Relation source = tree_open(item->total->source, AccessShareLock);

		if (!sees_scope(source, scope_in_source(item, source), false))
			refuse(item, item->total->source);
		table_close(source, NoLock);
	}
}
