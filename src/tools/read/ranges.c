/*
 * ranges.c
 *	  The planner support function, which turns tree_is_descendant into a range.
 *
 * Where the item is a table's alias in WHERE or ON, the call becomes the conditions
 * that a user would write by hand: equality on the scope, and the encoding's test
 * of the position.  So indexes, estimates and partition pruning work as they do for
 * those.
 *
 * The ancestor's values are its own columns if it is an alias too, and otherwise calls
 * of ni_subtree_bound, which share one lookup.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "nodes/supportnodes.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"

#include "planner/catalog.h"
#include "tools/read/alias.h"
#include "tools/read/bound.h"
#include "tools/read/once.h"
#include "tools/read/shard_call.h"
#include "triggers/comparisons.h"

/* A call that is being replaced. */
typedef struct Range
{
	PlannerInfo *root;
	const Tree *tree;
	Const *name; /* the argument that has chosen it */
	Oid bound_function;
	ToolAlias item;
	bool is_join; /* are the ancestor's own columns used? */
	ToolAlias ancestor;
	List *lookup; /* if not, the arguments that lead to it (bound.h) */
} Range;

static Node *
make_integer(int32 value)
{
	return (Node *) makeConst(INT4OID, -1, InvalidOid, sizeof(int32),
							  Int32GetDatum(value), false, true);
}

static Node *
make_null(Oid type)
{
	return (Node *) makeNullConst(type, -1, InvalidOid);
}

static Oid
find_bound_function(Oid schema)
{
	Oid types[BOUND_NARGS] = {ANYELEMENTOID, ANYOID,  JSONBOID,
							  INT4OID,		 INT4OID, NAMEOID};

	return ni_find_function(schema, TREE_BOUND_FUNCTION, types, BOUND_NARGS);
}

/*
 * Return the arguments that lead to the ancestor, or NIL if it is volatile.  We do the
 * work of tree_top and tree_row ourselves, so that the planner can estimate the result
 * and the caller needs no right to the other columns.
 */
static List *
make_lookup(const Range *range, Node *ancestor)
{
	List *args = NIL;
	int way = 0;
	ListCell *cell;

	if (tree_is_call_of(ancestor, range->tree->schema, "tree_top"))
	{
		way |= BOUND_TOP;
		ancestor = linitial(((FuncExpr *) ancestor)->args);
	}
	if (tree_is_call_of(ancestor, range->tree->schema, "tree_row"))
	{
		way |= BOUND_BY_ID;
		args = list_truncate(list_copy(((FuncExpr *) ancestor)->args), BOUND_ARG_WAY);
	}
	else
		args = list_make3(ancestor, make_null(INT4OID), make_null(JSONBOID));
	foreach(cell, args)
		if ((lfirst(cell) = tool_evaluate_once(range->root, lfirst(cell))) == NULL)
			return NIL;
	return lappend(args, make_integer(way));
}

/* The call has a location, by which bound.c tells it from the planner's copies. */
static Expr *
make_bound(const Range *range, List *lookup, int part, Oid type, Oid collation)
{
	List *args = list_concat_copy(lookup, list_make2(make_integer(part), range->name));
	FuncExpr *call = makeFuncExpr(range->bound_function, type, copyObjectImpl(args),
								  collation, InvalidOid, COERCE_EXPLICIT_CALL);

	call->location = Max(range->item.row->location, 0);
	return (Expr *) call;
}

/* Make the ancestor's value in a scope column or a tree column. */
static Expr *
ancestor_value(const Range *range, int part)
{
	const TreeOptions *options = &range->tree->options;
	AttrNumber attnum = part >= BOUND_SCOPE ? options->scope[part - BOUND_SCOPE]
											: options->columns[part - BOUND_LOWER];
	const Node *column;

	if (range->is_join)
		return tool_alias_column(&range->ancestor, attnum);
	column = (Node *) tool_alias_column(&range->item, attnum);
	if (part < BOUND_SCOPE && !options->encoding->is_node)
		return make_bound(range, range->lookup, part, INT8OID, InvalidOid);
	return make_bound(range, range->lookup, part, getBaseType(exprType(column)),
					  exprCollation(column));
}

/* Give an operand the type that its operator takes, as the parser would. */
static Expr *
as_type(Expr *value, Oid type)
{
	if (IsPolymorphicType(type) || type == RECORDOID)
		type = getBaseType(exprType((Node *) value));
	if (exprType((Node *) value) == type)
		return value;
	return (Expr *) makeRelabelType(value, type, -1, exprCollation((Node *) value),
									COERCE_IMPLICIT_CAST);
}

static Expr *
make_operation(Oid operator, Expr * left, Expr *right)
{
	Oid types[2];
	OpExpr *operation;

	op_input_types(operator, & types[0], &types[1]);
	operation =
		(OpExpr *) make_opclause(operator, BOOLOID, false, as_type(left, types[0]),
								 as_type(right, types[1]), InvalidOid,
								 exprCollation((Node *) left));
	set_opfuncid(operation);
	return (Expr *) operation;
}

/*
 * Compare one of the item's columns with a value of the ancestor.  0 stands for "<>".
 */
static Expr *
compare(const Range *range, AttrNumber attnum, StrategyNumber strategy, int part)
{
	Expr *column = tool_alias_column(&range->item, attnum);
	Expr *value = ancestor_value(range, part);
	Oid value_type = getBaseType(exprType((Node *) value));
	const TypeCacheEntry *type = lookup_type_cache(
		getBaseType(exprType((Node *) column)), TYPECACHE_BTREE_OPFAMILY);
	Oid operator= get_opfamily_member(
		type->btree_opf, type->btree_opintype,
		tree_is_integer(value_type) ? value_type : type->btree_opintype,
		(int16) (strategy != InvalidStrategy ? strategy : BTEqualStrategyNumber));

	return make_operation(strategy != InvalidStrategy ? operator : get_negator(operator),
						  column, value);
}

/*
 * Make the condition that the item is not the ancestor, given that it is in its range.
 */
static Expr *
make_other_row(const Range *range)
{
	const TreeOptions *options = &range->tree->options;
	List *differences = NIL;

	for (int i = 0; i < options->encoding->nindexed; i++)
		differences = lappend(differences, compare(range, options->columns[i],
												   InvalidStrategy, BOUND_LOWER + i));
	return list_length(differences) > 1 ? make_orclause(differences)
										: linitial(differences);
}

static Expr *
make_test(Oid function, List *args)
{
	return (Expr *) makeFuncExpr(function, BOOLOID, args, InvalidOid, InvalidOid,
								 COERCE_EXPLICIT_CALL);
}

/* Make the conditions on a node.  With is_strict they leave the ancestor out. */
static List *
make_node_tests(const Range *range, bool is_strict)
{
	Expr *column = tool_alias_column(&range->item, range->tree->options.columns[0]);
	List *args =
		list_make2(as_type(column, ni_catalog.node_type),
				   as_type(ancestor_value(range, BOUND_LOWER), ni_catalog.node_type));
	Expr *contained = make_test(ni_catalog.kinship_function[NI_DESCENDANT], args);

	if (!is_strict)
		return list_make1(contained);
	/* In a join, containment also serves the search for ancestors. */
	if (range->is_join)
		return list_make2(contained, make_other_row(range));
	return list_make1(make_test(ni_catalog.below_function, args));
}

/*
 * Make the condition that the item starts in the ancestor's range, or after its start.
 */
static List *
make_start_tests(const Range *range, bool as_span, bool is_after)
{
	AttrNumber start = range->tree->options.columns[0];
	Expr *low;

	if (!as_span)
		return list_make2(
			compare(range, start,
					is_after ? BTGreaterStrategyNumber : BTGreaterEqualStrategyNumber,
					BOUND_LOWER),
			compare(range, start, BTLessEqualStrategyNumber, BOUND_UPPER));
	low = ancestor_value(range, BOUND_LOWER);
	if (is_after)
		low =
			(Expr *) makeFuncExpr(F_INT84PL, INT8OID, list_make2(low, make_integer(1)),
								  InvalidOid, InvalidOid, COERCE_EXPLICIT_CALL);
	return list_make1(
		make_test(ni_catalog.starts_within_function,
				  list_make3(as_type(tool_alias_column(&range->item, start), INT8OID),
							 low, ancestor_value(range, BOUND_UPPER))));
}

/*
 * Make the conditions on integer bounds.  Our own functions have better estimates, but
 * take only bigint columns, and would not let a join search for the ancestors.
 */
static List *
make_integer_tests(const Range *range, bool is_strict)
{
	const TreeOptions *options = &range->tree->options;
	AttrNumber end = options->columns[1];
	bool as_span = !range->is_join && !range->tree->narrow;
	List *tests;

	if (options->encoding->nindexed == 1)
		return make_start_tests(range, as_span, is_strict);

	/* Where two columns make a position, ancestors may share the start. */
	tests = lappend(
		make_start_tests(range, as_span, false),
		as_span ? make_test(
					  ni_catalog.ends_by_function,
					  list_make2(as_type(tool_alias_column(&range->item, end), INT8OID),
								 ancestor_value(range, BOUND_UPPER)))
				: compare(range, end, BTLessEqualStrategyNumber, BOUND_UPPER));
	return is_strict ? lappend(tests, make_other_row(range)) : tests;
}

static Expr *
make_is_true(Node *flag)
{
	BooleanTest *test = makeNode(BooleanTest);

	test->arg = (Expr *) flag;
	test->booltesttype = IS_TRUE;
	test->location = -1;
	return (Expr *) test;
}

static Expr *
make_conditions(const Range *range, Node *include_self)
{
	const TreeOptions *options = &range->tree->options;
	const Const *flag = IsA(include_self, Const) ? (Const *) include_self : NULL;
	bool is_strict =
		flag != NULL && (flag->constisnull || !DatumGetBool(flag->constvalue));
	List *conditions = NIL;

	for (int i = 0; i < options->nscope; i++)
		conditions =
			lappend(conditions, compare(range, options->scope[i], BTEqualStrategyNumber,
										BOUND_SCOPE + i));
	conditions = list_concat(conditions, options->encoding->is_node
											 ? make_node_tests(range, is_strict)
											 : make_integer_tests(range, is_strict));
	if (flag == NULL)
		conditions =
			lappend(conditions, make_orclause(list_make2(make_is_true(include_self),
														 make_other_row(range))));
	/*
	 * A join runs no code of ours, so a call without a row checks the table.  It comes
	 * first, or under NOT the other conditions could answer without it.
	 */
	if (range->is_join)
		conditions = lcons(make_bound(range,
									  list_make4(make_null(range->item.row->vartype),
												 make_null(INT4OID),
												 make_null(JSONBOID), make_integer(0)),
									  BOUND_USABLE, BOOLOID, InvalidOid),
						   conditions);
	return list_length(conditions) > 1 ? make_andclause(conditions)
									   : linitial(conditions);
}

/*
 * Should the ancestor's own columns be used?  If the query locks only the item, a
 * recheck would find them out of date (triggers/recheck.c), so the ancestor is then
 * looked up. Under a policy, such a lookup could not be an index condition.
 */
static bool
uses_columns(const Range *range)
{
	return !tool_alias_is_locked(&range->item) ||
		   tool_alias_is_locked(&range->ancestor) ||
		   range->item.entry->securityQuals != NIL;
}

static Expr *
replace_call(PlannerInfo *root, const FuncExpr *call)
{
	Range range = {.root = root};
	Node *ancestor = lsecond(call->args);

	if (!tool_find_alias(root, linitial(call->args), &range.item) ||
		!tool_alias_is_in_condition(root, &range.item) ||
		(range.tree = tool_alias_tree(root, &range.item, llast(call->args))) == NULL ||
		!OidIsValid(range.bound_function = find_bound_function(range.tree->schema)))
		return NULL;
	range.name = llast_node(Const, call->args);
	ni_catalog_load(call->funcid);
	tool_alias_narrow_rights(&range.item, range.tree, call->funcid);
	if (tool_find_alias(root, ancestor, &range.ancestor))
	{
		tool_alias_narrow_rights(&range.ancestor, range.tree, call->funcid);
		range.is_join = uses_columns(&range);
	}
	if (!range.is_join && (range.lookup = make_lookup(&range, ancestor)) == NIL)
		return NULL;
	return make_conditions(&range, lthird(call->args));
}

PG_FUNCTION_INFO_V1(tree_is_descendant_support);
Datum
tree_is_descendant_support(PG_FUNCTION_ARGS)
{
	const SupportRequestSimplify *request =
		(SupportRequestSimplify *) PG_GETARG_POINTER(0);

	if (!IsA(request, SupportRequestSimplify) || tool_leave_to_shard(request->fcall))
		PG_RETURN_POINTER(NULL);
	PG_RETURN_POINTER(replace_call(request->root, request->fcall));
}
