/*
 * scanned.c
 *	  The planner's support that spares a tool the lookup of a scanned row.
 *
 * Where the item is a table's alias, tree_depth becomes
 *
 *	  CASE WHEN ni_rows_suffice(NULL::t, tree) AND position IS NOT NULL THEN its depth
 *		   WHEN id IS NOT NULL THEN tree_depth(a row with its id and scope, tree)
 *	  END
 *
 * and tree_path becomes ni_scanned_path, which decides the same for itself.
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
#include "utils/lsyscache.h"
#include "utils/typcache.h"

#include "catalog/citus.h"
#include "planner/catalog.h"
#include "tools/query/arguments.h"
#include "tools/query/direct.h"
#include "tools/read/alias.h"
#include "tools/read/remembered.h"
#include "tools/read/scanned.h"

bool
tool_rows_suffice(const ToolTable *table)
{
	return !table->allow_unplaced && table->tree->table->defect == NULL &&
		   tool_may_read_directly(table);
}

static ToolFound *
judge_rows(FunctionCallInfo fcinfo, bool is_late)
{
	ToolTable *table = tool_open_item(fcinfo, 1);
	ToolFound *found = palloc(sizeof(ToolFound));
	bool suffice = tool_rows_suffice(table);

	tool_close(table);
	*found = (ToolFound){{BoolGetDatum(suffice), false}, sizeof(bool), true};
	return found;
}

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
		ni_find_function(tree->schema, "ni_rows_suffice", types, lengthof(types)),
		BOOLOID,
		list_make2(makeNullConst(item->row->vartype, -1, InvalidOid),
				   copyObjectImpl(name)));

	if (encoding->is_node)
		depth = make_call(ni_find_function(tree->schema, "ni_depth", &type, 1), INT4OID,
						  list_make1(depth));
	else if (type == INT8OID)
		depth = make_call(F_INT4_INT8, INT4OID, list_make1(depth));
	return make_when(make_andclause(list_make2(suffice, make_has_value(item, attnum))),
					 depth);
}

/*
 * Make a row with the item's id, its scope and these columns.  The scan then need not
 * form the whole row.
 */
static Expr *
make_row(const ToolAlias *item, const Tree *tree, Bitmapset *columns)
{
	TupleDesc desc = lookup_rowtype_tupdesc(item->row->vartype, -1);
	RowExpr *row = makeNode(RowExpr);

	columns = bms_add_member(columns, tree->options.id);
	for (int i = 0; i < tree->options.nscope; i++)
		columns = bms_add_member(columns, tree->options.scope[i]);
	for (int i = 0; i < desc->natts; i++)
	{
		Form_pg_attribute column = TupleDescAttr(desc, i);
		Expr *value;

		if (bms_is_member(column->attnum, columns))
			value = tool_alias_column(item, column->attnum);
		else if (column->attisdropped)
			value = (Expr *) makeNullConst(INT4OID, -1, InvalidOid);
		else
			value = (Expr *) makeNullConst(column->atttypid, column->atttypmod,
										   column->attcollation);
		row->args = lappend(row->args, value);
	}
	ReleaseTupleDesc(desc);
	row->row_typeid = item->row->vartype;
	row->row_format = COERCE_EXPLICIT_CAST;
	row->location = -1;
	return (Expr *) row;
}

/*
 * Return the tree of the call that is to be simplified, if its item is a scanned row.
 *
 * A locked row may be replaced by a newer version than the call would find.  Grouping
 * sets can make a row NULL without its columns.  The id must be NULL only where an
 * outer join has found no row.
 */
static const Tree *
find_scanned(const SupportRequestSimplify *request, ToolAlias *item)
{
	const Tree *tree;
	TupleDesc desc;
	bool has_ids;

	if (!IsA(request, SupportRequestSimplify) ||
		!tool_find_alias(request->root, linitial(request->fcall->args), item) ||
		tool_alias_is_locked(item) || item->level->parse->groupingSets != NIL ||
		!tool_alias_has_columns(request->root, item))
		return NULL;
	tree = tool_alias_tree(request->root, item, llast(request->fcall->args));
	if (tree == NULL || tree->table->partitioned || tree_is_distributed(tree->relid))
		return NULL;
	desc = lookup_rowtype_tupdesc(item->row->vartype, -1);
	has_ids = TupleDescAttr(desc, tree->options.id - 1)->attnotnull;
	ReleaseTupleDesc(desc);
	return has_ids ? tree : NULL;
}

PG_FUNCTION_INFO_V1(tree_depth_support);
Datum
tree_depth_support(PG_FUNCTION_ARGS)
{
	const SupportRequestSimplify *request =
		(SupportRequestSimplify *) PG_GETARG_POINTER(0);
	ToolAlias item;
	const Tree *tree = find_scanned(request, &item);
	CaseExpr *result;
	Expr *call;
	Node *name;

	if (tree == NULL)
		PG_RETURN_POINTER(NULL);
	name = llast(request->fcall->args);
	call = make_call(request->fcall->funcid, INT4OID,
					 list_make2(make_row(&item, tree, NULL), name));
	result = makeNode(CaseExpr);
	result->casetype = INT4OID;
	result->args = list_make2(make_own_depth(&item, tree, name),
							  make_when(make_has_value(&item, tree->options.id), call));
	result->defresult = (Expr *) makeNullConst(INT4OID, -1, InvalidOid);
	result->location = -1;
	PG_RETURN_POINTER(result);
}

PG_FUNCTION_INFO_V1(tree_path_support);
Datum
tree_path_support(PG_FUNCTION_ARGS)
{
	const SupportRequestSimplify *request =
		(SupportRequestSimplify *) PG_GETARG_POINTER(0);
	Oid types[] = {ANYELEMENTOID, NAMEOID, NAMEOID};
	ToolAlias item;
	const Tree *tree = find_scanned(request, &item);
	const Const *label = tree != NULL ? lsecond(request->fcall->args) : NULL;
	Bitmapset *columns;
	FuncExpr *call;
	AttrNumber attnum;

	if (label == NULL || !IsA(label, Const) || label->constisnull)
		PG_RETURN_POINTER(NULL);
	attnum = get_attnum(tree->relid, NameStr(*DatumGetName(label->constvalue)));
	/* A scan has no value for a virtual column. */
	if (attnum <= 0 || get_attgenerated(tree->relid, attnum) != '\0')
		PG_RETURN_POINTER(NULL);
	columns = bms_add_member(bms_make_singleton(attnum), tree->options.parent);
	for (int i = 0; i < tree->options.encoding->ncolumns; i++)
		columns = bms_add_member(columns, tree->options.columns[i]);

	call = copyObjectImpl(request->fcall);
	call->funcid =
		ni_find_function(tree->schema, "ni_scanned_path", types, lengthof(types));
	linitial(call->args) = make_row(&item, tree, columns);
	PG_RETURN_POINTER(call);
}
