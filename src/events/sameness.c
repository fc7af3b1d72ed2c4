/*
 * sameness.c
 *	  Proving from the catalogs that a change of type has changed nothing for us.
 *
 * These know the everyday changes: a longer string, more digits, and a wider integer.
 * Where they have no proof they answer false, which costs only a scan.
 */
#include "postgres.h"

#include "access/transam.h"
#include "catalog/namespace.h"
#include "catalog/pg_type_d.h"
#include "events/sameness.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parse_coerce.h"
#include "parser/parse_collate.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"

/* The bits of a numeric's type modifier that hold its scale. */
#define SCALE_OF(typmod) (((typmod) -VARHDRSZ) & 0x7ff)

/* A column's type with any domains looked through. */
typedef struct BaseType
{
	Oid oid;
	int32 typmod;
} BaseType;

static BaseType
base_type(Oid type, int32 typmod)
{
	BaseType base = {InvalidOid, typmod};

	base.oid = getBaseTypeAndTypmod(type, &base.typmod);
	return base;
}

/* Does the cast leave every value as it is?  The planner then reduces it to a label. */
static bool
keeps_values(BaseType from, BaseType to)
{
	Node *cast = (Node *) makeVar(1, 1, from.oid, from.typmod, InvalidOid, 0);

	if (tree_is_integer(from.oid) && tree_is_integer(to.oid))
		return true;
	if (!IsBinaryCoercible(from.oid, to.oid))
		return false;
	cast = coerce_to_target_type(NULL, cast, from.oid, to.oid, to.typmod,
								 COERCION_ASSIGNMENT, COERCE_IMPLICIT_CAST, -1);
	if (cast == NULL)
		return false;
	assign_expr_collations(NULL, cast);
	for (cast = (Node *) expression_planner((Expr *) cast); IsA(cast, RelabelType);)
		cast = (Node *) ((RelabelType *) cast)->arg;
	return IsA(cast, Var);
}

/* A modifier can round what is assigned, so even a looser one can give other values. */
static bool
rounds_alike(BaseType from, BaseType to)
{
	if (from.typmod == to.typmod || from.oid == VARCHAROID || from.oid == VARBITOID)
		return true;
	return from.oid == NUMERICOID && from.typmod >= 0 && to.typmod >= 0 &&
		   SCALE_OF(from.typmod) == SCALE_OF(to.typmod);
}

static Oid
sort_family(Oid type)
{
	return lookup_type_cache(type, TYPECACHE_BTREE_OPFAMILY)->btree_opf;
}

bool
ddl_column_is_same(const DdlColumn *before, Relation rel, AttrNumber attnum,
				   bool is_filled)
{
	Form_pg_attribute column = TupleDescAttr(RelationGetDescr(rel), attnum - 1);
	BaseType from = base_type(before->type, before->typmod);
	BaseType to = base_type(column->atttypid, column->atttypmod);

	/* A rule reads a generated column by its expression. */
	is_filled |= column->attgenerated != '\0';
	return !before->is_computed && before->collation == column->attcollation &&
		   sort_family(from.oid) == sort_family(to.oid) &&
		   (!is_filled || rounds_alike(from, to)) && keeps_values(from, to);
}

/* One type for all that have the same values, wherever two of them have any. */
static Oid
widest(Oid type)
{
	type = getBaseType(type);
	if (tree_is_integer(type))
		return INT8OID;
	return type == VARCHAROID ? TEXTOID : type;
}

/* Is this a built-in function, all of whose arguments are integers? */
static bool
takes_integers(Oid function, List *arguments)
{
	ListCell *cell;

	foreach(cell, arguments)
		if (widest(exprType(lfirst(cell))) != INT8OID)
			return false;
	return function < FirstGenbkiObjectId;
}

/* The operator on bigints that gives what this one does on narrower integers, or 0. */
static Oid
widest_operator(const OpExpr *operation)
{
	static const char *const exact[] = {"+",  "-", "*", "/",  "%", "=",
										"<>", "<", ">", "<=", ">="};
	const char *name = get_opname(operation->opno);

	if (list_length(operation->args) != 2 ||
		!takes_integers(operation->opno, operation->args))
		return InvalidOid;
	for (size_t i = 0; i < lengthof(exact); i++)
		if (strcmp(name, exact[i]) == 0)
			return OpernameGetOprid(
				list_make2(makeString("pg_catalog"), makeString((char *) name)),
				INT8OID, INT8OID);
	return InvalidOid;
}

/* Is this the cast of an integer to another integer type, or to numeric? */
static bool
is_integer_cast(const FuncExpr *call)
{
	return (call->funcformat == COERCE_EXPLICIT_CAST ||
			call->funcformat == COERCE_IMPLICIT_CAST) &&
		   list_length(call->args) == 1 && takes_integers(call->funcid, call->args) &&
		   (tree_is_integer(call->funcresulttype) ||
			call->funcresulttype == NUMERICOID);
}

/*
 * Copy an expression without the differences that cannot show in its result.  The copy
 * is only good for comparing.
 */
static Node *
widen(Node *node, void *unused)
{
	Oid wide;

	if (node == NULL)
		return NULL;
	if (IsA(node, RelabelType) &&
		widest(exprType(node)) ==
			widest(exprType((Node *) ((RelabelType *) node)->arg)))
		return widen((Node *) ((RelabelType *) node)->arg, NULL);
	if (IsA(node, Var))
		return (Node *) makeVar(((Var *) node)->varno, ((Var *) node)->varattno,
								widest(exprType(node)), -1, exprCollation(node), 0);

	node = expression_tree_mutator(node, widen, NULL);
	if (IsA(node, Const) && tree_is_integer(exprType(node)))
		return (Node *) makeConst(
			INT8OID, -1, InvalidOid, sizeof(int64),
			tree_widen(((Const *) node)->constvalue, exprType(node)),
			((Const *) node)->constisnull, FLOAT8PASSBYVAL);
	if (IsA(node, FuncExpr) && is_integer_cast((FuncExpr *) node))
	{
		if (tree_is_integer(exprType(node)))
			return linitial(((FuncExpr *) node)->args);
		((FuncExpr *) node)->funcid = F_NUMERIC_INT8;
	}
	else if (IsA(node, OpExpr) && OidIsValid(wide = widest_operator((OpExpr *) node)))
	{
		((OpExpr *) node)->opno = wide;
		((OpExpr *) node)->opfuncid = InvalidOid;
		((OpExpr *) node)->opresulttype = widest(exprType(node));
	}
	else if (IsA(node, Const) && exprType(node) == VARCHAROID)
		((Const *) node)->consttype = TEXTOID;
	else if (IsA(node, CoalesceExpr))
		((CoalesceExpr *) node)->coalescetype = widest(exprType(node));
	else if (IsA(node, CaseExpr))
		((CaseExpr *) node)->casetype = widest(exprType(node));
	else if (IsA(node, MinMaxExpr))
		((MinMaxExpr *) node)->minmaxtype = widest(exprType(node));
	else if (IsA(node, CoerceViaIO))
		((CoerceViaIO *) node)->resulttype = widest(exprType(node));
	return node;
}

bool
ddl_gives_same(Node *before, Node *after)
{
	return equal(widen(before, NULL), widen(after, NULL));
}
