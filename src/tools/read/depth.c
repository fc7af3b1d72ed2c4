/*
 * depth.c
 *	  tree_depth, and the planner's support that reads it from a scanned row.
 *
 * Where the item is a table's alias, the call becomes
 *
 *	  CASE WHEN ni_rows_suffice(NULL::t, tree) AND position IS NOT NULL THEN its depth
 *		   WHEN id IS NOT NULL THEN tree_depth(a row with the id and the scope, tree)
 *END
 *
 * Who runs a plan, and whether in the middle of a statement, is not known when it is
 * made.  So it asks once in each run, and makes the call wherever that could differ.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "nodes/supportnodes.h"
#include "utils/fmgroids.h"
#include "utils/typcache.h"

#include "catalog/citus.h"
#include "tools/query/arguments.h"
#include "tools/query/direct.h"
#include "tools/read/alias.h"
#include "tools/read/by_argument.h"
#include "tools/read/by_position.h"
#include "tools/read/remembered.h"

PG_FUNCTION_INFO_V1(tree_depth);
Datum
tree_depth(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo, 1);
	HeapTuple item = tool_arg_row(table, fcinfo, 0);
	int depth = item != NULL ? tool_depth(table, item) : 0;

	return tool_close_and_return(table, fcinfo, item != NULL, Int32GetDatum(depth));
}

static ToolFound *
judge_rows(FunctionCallInfo fcinfo, bool is_late)
{
	ToolTable *table = tool_open_item(fcinfo, 1);
	ToolFound *found = palloc(sizeof(ToolFound));
	bool suffice = !table->allow_unplaced && table->tree->table->defect == NULL &&
				   tool_may_read_directly(table);

	tool_close(table);
	*found = (ToolFound){{BoolGetDatum(suffice), false}, sizeof(bool), true};
	return found;
}

/* Would a tool that looked up a scanned row be sure to find just that row? */
PG_FUNCTION_INFO_V1(ni_rows_suffice);
Datum
ni_rows_suffice(PG_FUNCTION_ARGS)
{
	return tool_remembered(fcinfo, judge_rows, -1, 0);
}

static Expr *
make_call(Oid function, Oid type, List *args)
{
	return (Expr *) makeFuncExpr(function, type, args, InvalidOid, InvalidOid,
								 COERCE_EXPLICIT_CALL);
}

static Expr *
make_has_value(const ToolAlias *item, AttrNumber attnum)
{
	NullTest *test = makeNode(NullTest);

	test->arg = tool_alias_column(item, attnum);
	test->nulltesttype = IS_NOT_NULL;
	test->location = -1;
	return (Expr *) test;
}

static CaseWhen *
make_when(Expr *condition, Expr *result)
{
	CaseWhen *when = makeNode(CaseWhen);

	when->expr = condition;
	when->result = result;
	when->location = -1;
	return when;
}

/* Make the branch that takes the depth from the item's own columns. */
static CaseWhen *
make_own_depth(const ToolAlias *item, const Tree *tree, Node *name)
{
	const TreeEncoding *encoding = tree->options.encoding;
	AttrNumber attnum = tree->options.columns[encoding->depth_column];
	Expr *depth = tool_alias_column(item, attnum);
	Oid type = exprType((Node *) depth);
	Oid types[] = {ANYELEMENTOID, NAMEOID};
	Expr *suffice = make_call(
		tool_find_function(tree->schema, "ni_rows_suffice", types, lengthof(types)),
		BOOLOID,
		list_make2(makeNullConst(item->row->vartype, -1, InvalidOid),
				   copyObjectImpl(name)));

	if (encoding->is_node)
		depth = make_call(tool_find_function(tree->schema, "ni_depth", &type, 1),
						  INT4OID, list_make1(depth));
	else if (type == INT8OID)
		depth = make_call(F_INT4_INT8, INT4OID, list_make1(depth));
	return make_when(make_andclause(list_make2(suffice, make_has_value(item, attnum))),
					 depth);
}

/* Make a row that names the item.  The scan then need not form the whole row. */
static Expr *
make_key_row(const ToolAlias *item, const Tree *tree, TupleDesc desc)
{
	RowExpr *row = makeNode(RowExpr);

	for (int i = 0; i < desc->natts; i++)
	{
		Form_pg_attribute column = TupleDescAttr(desc, i);

		row->args =
			lappend(row->args, column->attisdropped
								   ? makeNullConst(INT4OID, -1, InvalidOid)
								   : makeNullConst(column->atttypid, column->atttypmod,
												   column->attcollation));
	}
	for (int n = 0; n < TREE_KEY_SCOPE + tree->options.nscope; n++)
		if (n != TREE_KEY_PARENT)
			lfirst(list_nth_cell(row->args, tree->keys[n].attnum - 1)) =
				tool_alias_column(item, tree->keys[n].attnum);
	row->row_typeid = item->row->vartype;
	row->row_format = COERCE_EXPLICIT_CAST;
	row->location = -1;
	return (Expr *) row;
}

/*
 * A locked row may be replaced by a newer version than the call would find.  Grouping
 * sets can make a row NULL without its columns.  The id must be NULL only where an
 * outer join has found no row.
 */
static Expr *
replace_call(PlannerInfo *root, const FuncExpr *call)
{
	Node *name = lsecond(call->args);
	CaseExpr *result = NULL;
	const Tree *tree;
	ToolAlias item;
	TupleDesc desc;

	if (!tool_find_alias(root, linitial(call->args), &item) ||
		tool_alias_is_locked(&item) || item.level->parse->groupingSets != NIL ||
		(tree = tool_alias_tree(root, &item, name)) == NULL ||
		tree->table->partitioned || tree_is_distributed(tree->relid))
		return NULL;
	desc = lookup_rowtype_tupdesc(item.row->vartype, -1);
	if (TupleDescAttr(desc, tree->options.id - 1)->attnotnull)
	{
		result = makeNode(CaseExpr);
		result->casetype = INT4OID;
		result->args = list_make2(
			make_own_depth(&item, tree, name),
			make_when(make_has_value(&item, tree->options.id),
					  make_call(call->funcid, INT4OID,
								list_make2(make_key_row(&item, tree, desc), name))));
		result->defresult = (Expr *) makeNullConst(INT4OID, -1, InvalidOid);
		result->location = -1;
	}
	ReleaseTupleDesc(desc);
	return (Expr *) result;
}

PG_FUNCTION_INFO_V1(tree_depth_support);
Datum
tree_depth_support(PG_FUNCTION_ARGS)
{
	const SupportRequestSimplify *request =
		(SupportRequestSimplify *) PG_GETARG_POINTER(0);

	if (!IsA(request, SupportRequestSimplify))
		PG_RETURN_POINTER(NULL);
	PG_RETURN_POINTER(replace_call(request->root, request->fcall));
}
