/*
 * expression.c
 *	  Running the expression of a rule.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parse_coerce.h"
#include "parser/parse_collate.h"
#include "table/catalog/options.h"
#include "table/derived/expression.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rls.h"
#include "utils/syscache.h"

void
tree_raise_bad_expression(const char *reason)
{
	ereport(
		ERROR, errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
		errmsg("invalid expression for a rule"), errdetail("%s", reason),
		errhint("Give one immutable expression over the columns of one row, as for a "
				"generated column. In an inherited column's, parent.x is an "
				"inherited column of the parent."));
}

/* Only after planning: "text || integer" is stable until it has been inlined. */
Expr *
tree_expression_plan(Expr *expression)
{
	Expr *planned = expression_planner(expression);

	if (contain_mutable_functions((Node *) planned))
		tree_raise_bad_expression("It is not immutable.");
	return planned;
}

static Node *
parent_to_parameters(Node *node, void *context)
{
	const TreeRules *rules = context;
	Var *var = (Var *) node;
	Param *parameter;

	if (node == NULL || !IsA(node, Var) || var->varno != RULE_PARENT_ROW)
		return expression_tree_mutator(node, parent_to_parameters, context);
	parameter = makeNode(Param);
	parameter->paramkind = PARAM_EXEC;
	parameter->paramtype = var->vartype;
	parameter->paramtypmod = var->vartypmod;
	parameter->paramcollid = var->varcollid;
	parameter->location = -1;
	while (parameter->paramid < rules->ninherited &&
		   rules->inherited[parameter->paramid] != var->varattno)
		parameter->paramid++;
	if (parameter->paramid == rules->ninherited)
		tree_raise_bad_expression(
			"It reads a column of the parent that is not inherited.");
	return (Node *) parameter;
}

static Expr *
coerce_result(const TreeRule *rule, Relation rel, Node *value)
{
	Oid given = exprType(value);
	Oid type = tree_is_integer(getBaseType(given)) ? INT8OID : NUMERICOID;
	int32 typmod = -1;

	if (rule->kind == RULE_INHERITED)
	{
		type = TupleDescAttr(RelationGetDescr(rel), rule->column - 1)->atttypid;
		typmod = TupleDescAttr(RelationGetDescr(rel), rule->column - 1)->atttypmod;
	}
	value = coerce_to_target_type(NULL, value, given, type, typmod, COERCION_ASSIGNMENT,
								  COERCE_IMPLICIT_CAST, -1);
	if (value == NULL)
		tree_raise_bad_expression(psprintf("It is of type %s, and %s is needed.",
										   format_type_be(given),
										   format_type_be(type)));
	assign_expr_collations(NULL, value);
	return (Expr *) value;
}

bool
tree_may_select(Oid relid, Oid role, const Bitmapset *columns)
{
	int attnum = -1;

	if (pg_class_aclcheck(relid, role, ACL_SELECT) == ACLCHECK_OK)
		return true;
	while ((attnum = bms_next_member(columns, attnum)) >= 0)
		if (pg_attribute_aclcheck(relid, (AttrNumber) attnum, role, ACL_SELECT) !=
			ACLCHECK_OK)
			return false;
	return true;
}

static bool
may_read_all(Oid relid, Oid role, const Bitmapset *columns)
{
	return tree_may_select(relid, role, columns) &&
		   check_enable_rls(relid, role, true) != RLS_ENABLED;
}

/* Rights are those on the root of a partitioned table. */
static bool
may_read_inputs(const TreeRule *rule, const Tree *tree)
{
	Bitmapset *columns = NULL;
	int attnum = -1;

	if (OidIsValid(rule->source))
		return may_read_all(rule->source, GetUserId(), rule->inputs);
	for (const Bitmapset *read = bms_union(rule->inputs, rule->parent_inputs);
		 (attnum = bms_next_member(read, attnum)) >= 0;)
		columns = bms_add_member(
			columns, tree_map_column(tree->relid, (AttrNumber) attnum, tree->root));
	return may_read_all(tree->root, GetUserId(), columns);
}

/* Unlike a trigger, a rule also runs for readers, and as the owner in a recount. */
static void
require_vouched(const TreeRule *rule, Relation rel)
{
	if ((!rule->confirmed || rule->doubtful_half != NULL) &&
		!tree_expression_is_trusted(rule->resolved, rel->rd_rel->relowner))
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("rule \"%s\" has not been confirmed by the table's owner",
				   rule->name),
			errdetail("It calls code that the owner does not control."),
			errhint(
				"If the rule is meant, have the owner add it again. If not, drop it."));
}

/* The plan is kept with the table's description, as that of an index expression is. */
TreeFormula
tree_formula_open(TreeRule *rule, Relation rel, const Tree *tree)
{
	if (rule->planned == NULL)
	{
		MemoryContext caller;
		Expr *planned;

		tree_rule_resolve(rule, rel);
		require_vouched(rule, rel);
		planned = tree_expression_plan(coerce_result(
			rule, rel,
			parent_to_parameters((Node *) rule->resolved, (void *) &tree->rules)));
		caller = MemoryContextSwitchTo(GetMemoryChunkContext(rule));
		rule->planned = copyObject(planned);
		MemoryContextSwitchTo(caller);
	}
	return (TreeFormula){rule, ExecInitExpr(rule->planned, NULL),
						 may_read_inputs(rule, tree)};
}

/* A write can run the rule over rows that the writer may not see. */
static void
add_error_context(void *argument)
{
	const TreeFormula *formula = argument;
	int category = ERRCODE_TO_CATEGORY(geterrcode());

	if (!formula->may_read && category != ERRCODE_OPERATOR_INTERVENTION &&
		category != ERRCODE_INSUFFICIENT_RESOURCES &&
		geterrcode() != ERRCODE_INSUFFICIENT_PRIVILEGE)
	{
		errmsg("could not compute \"%s\" for a row", formula->rule->name);
		errdetail(
			"The reason is withheld, as it may show values that you cannot read.");
		errhint("To see it, repeat the statement as the table's owner.");
	}
	errcontext(formula->rule->kind == RULE_TOTAL ? "computing total \"%s\""
												 : "computing inherited column \"%s\"",
			   formula->rule->name);
}

Datum
tree_formula_run(const TreeFormula *formula, ExprContext *context, bool *isnull)
{
	ErrorContextCallback callback = {error_context_stack, add_error_context,
									 (void *) formula};
	Datum value;

	error_context_stack = &callback;
	value = ExecEvalExprSwitchContext(formula->state, context, isnull);
	error_context_stack = callback.previous;
	return value;
}

static Oid
owner_of(int cache, Oid object, AttrNumber column)
{
	return GetSysCacheOid1(cache, column, ObjectIdGetDatum(object));
}

bool
tree_may_read_source(const TreeRule *rule, Oid role)
{
	Bitmapset *columns = bms_copy(rule->inputs);
	ListCell *cell;

	foreach(cell, rule->source_key)
		columns = bms_add_member(columns, lfirst_int(cell));
	return has_privs_of_role(role,
							 owner_of(RELOID, rule->source, Anum_pg_class_relowner)) ||
		   may_read_all(rule->source, role, columns);
}

TreeIdentity
tree_become_owner(Oid relid)
{
	TreeIdentity identity;

	GetUserIdAndSecContext(&identity.user, &identity.context);
	SetUserIdAndSecContext(owner_of(RELOID, relid, Anum_pg_class_relowner),
						   identity.context | SECURITY_RESTRICTED_OPERATION);
	identity.settings = NewGUCNestLevel();
	return identity;
}

void
tree_restore_identity(TreeIdentity identity)
{
	AtEOXact_GUC(false, identity.settings);
	SetUserIdAndSecContext(identity.user, identity.context);
}

static bool
is_stranger(Oid owner, Oid role)
{
	return !has_privs_of_role(owner, role);
}

static bool
is_strangers_function(Oid function, void *role)
{
	return is_stranger(owner_of(PROCOID, function, Anum_pg_proc_proowner),
					   *(Oid *) role);
}

/* A domain brings code too, in its checks. */
static bool
calls_stranger(Node *node, void *role)
{
	if (node == NULL)
		return false;
	if (check_functions_in_node(node, is_strangers_function, role))
		return true;
	if (IsA(node, CoerceToDomain) &&
		is_stranger(owner_of(TYPEOID, exprType(node), Anum_pg_type_typowner),
					*(Oid *) role))
		return true;
	return expression_tree_walker(node, calls_stranger, role);
}

bool
tree_expression_is_trusted(Expr *expression, Oid role)
{
	return !calls_stranger((Node *) expression, &role);
}
