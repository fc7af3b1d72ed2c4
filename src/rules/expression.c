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
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rls.h"
#include "utils/syscache.h"

#include "catalog/identity.h"
#include "catalog/options.h"
#include "catalog/relation.h"
#include "catalog/trust.h"
#include "rules/expression.h"
#include "rules/names.h"

/* A rule as it was last planned, in a memory context of its own. */
typedef struct TreeRulePlan
{
	uint64 catalog_changes;
	Oid user;
	bool restricted;
	TreeNames names; /* of the planned expression */
} TreeRulePlan;

/*
 * Planning inlines and evaluates functions if the role may call them, and drops the
 * checks of a domain that has none.  It records only some of that, so any change to
 * the catalogs below outdates every plan.
 */
static const int watched_catalogs[] = {PROCOID, TYPEOID,		  CONSTROID,
									   OPEROID, CASTSOURCETARGET, NAMESPACEOID,
									   AUTHOID, AUTHMEMROLEMEM};
static uint64 catalog_changes;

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

static bool
may_read_all(Oid relid, Oid role, const Bitmapset *columns)
{
	return tree_may_use(relid, role, columns, ACL_SELECT) &&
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
		columns =
			bms_add_member(columns, tree_map_column(tree->relid, (AttrNumber) attnum,
													tree->table->root));
	return may_read_all(tree->table->root, GetUserId(), columns);
}

/* Unlike a trigger, a rule also runs for readers, and as the owner in a recount. */
static void
require_vouched(const TreeRule *rule, Relation rel)
{
	if ((!rule->confirmed || rule->unconfirmed_half != NULL) &&
		!tree_expression_is_trusted(rule->resolved, rel->rd_rel->relowner))
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("rule \"%s\" has not been confirmed by the table's owner",
				   rule->name),
			errdetail("It calls code that the owner does not control."),
			errhint(
				"If the rule is meant, have the owner add it again. If not, drop it."));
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
	if (formula->names.remedy != NULL && tree_is_missing_name(geterrcode()))
	{
		errdetail("Rule \"%s\" runs with search_path set to \"%s\". A function that "
				  "needs other schemas must list them in a setting of its own.",
				  formula->rule->name, TREE_FIXED_PATH);
		errhint("%s", formula->names.remedy);
	}
	errcontext(formula->rule->kind == RULE_TOTAL ? "computing total \"%s\""
												 : "computing inherited column \"%s\"",
			   formula->rule->name);
}

/* Take a step that may run some of a rule's code. */
static void
run_step(const TreeFormula *formula, TreeNamedStep step, void *argument)
{
	ErrorContextCallback callback = {error_context_stack, add_error_context,
									 (void *) formula};

	error_context_stack = &callback;
	tree_resolve_names(&formula->names, step, argument);
	error_context_stack = callback.previous;
}

typedef struct Planning
{
	Expr *expression;
	Expr *planned;
} Planning;

static void
plan_step(void *argument, bool again)
{
	Planning *planning = argument;

	planning->planned = expression_planner(planning->expression);
}

/* Only planning shows if it is immutable: "text || integer" is stable until inlined. */
static Expr *
plan_expression(const TreeRule *rule, Expr *expression, const Tree *tree)
{
	TreeFormula rowless = {rule, NULL, true, tree_names_of(expression, tree)};
	Planning planning = {expression, NULL};
	int level = tree_push_search_path(TREE_FIXED_PATH);

	run_step(&rowless, plan_step, &planning);
	tree_pop_search_path(level);
	if (contain_mutable_functions((Node *) planning.planned))
		tree_raise_bad_expression("It is not immutable.");
	return planning.planned;
}

void
tree_rule_require_immutable(const TreeRule *rule, const Tree *tree)
{
	TreeIdentity caller = tree_become_owner(tree->relid);

	(void) plan_expression(rule, rule->resolved, tree);
	tree_restore_identity(caller);
}

static void
count_catalog_change(Datum unused, int catalog, uint32 hash)
{
	catalog_changes++;
}

/* The state in which a plan would be made now. */
static TreeRulePlan
planning_state(void)
{
	static bool watching;

	for (size_t i = 0; !watching && i < lengthof(watched_catalogs); i++)
		CacheRegisterSyscacheCallback(watched_catalogs[i], count_catalog_change,
									  (Datum) 0);
	watching = true;
	return (TreeRulePlan){.catalog_changes = catalog_changes,
						  .user = GetUserId(),
						  .restricted = InSecurityRestrictedOperation()};
}

static Expr *
whole_expression(const TreeRule *rule, Relation rel, const Tree *tree)
{
	return coerce_result(
		rule, rel,
		parent_to_parameters((Node *) rule->resolved, (void *) &tree->rules));
}

/* The plan is kept with the table's description, and serves only the role that made it.
 */
static void
update_plan(TreeRule *rule, Relation rel, const Tree *tree)
{
	TreeRulePlan now = planning_state();
	MemoryContext caller;
	MemoryContext context;
	TreeRulePlan *plan;
	Expr *planned;

	if (rule->plan != NULL && rule->plan->catalog_changes == now.catalog_changes &&
		rule->plan->user == now.user && rule->plan->restricted == now.restricted)
		return;
	tree_rule_resolve(rule, rel);
	require_vouched(rule, rel);
	planned = plan_expression(rule, whole_expression(rule, rel, tree), tree);
	now.names = tree_names_of(planned, tree);

	context = AllocSetContextCreate(CurrentMemoryContext, "nested_tree rule plan",
									ALLOCSET_SMALL_SIZES);
	caller = MemoryContextSwitchTo(context);
	planned = copyObject(planned);
	now.names = tree_copy_names(now.names);
	plan = palloc(sizeof(TreeRulePlan));
	*plan = now;
	MemoryContextSwitchTo(caller);

	MemoryContextSetParent(context, GetMemoryChunkContext(rule));
	if (rule->plan != NULL)
		MemoryContextDelete(GetMemoryChunkContext(rule->plan));
	rule->plan = plan;
	rule->planned = planned;
}

typedef struct Evaluation
{
	Expr *expression;
	ExprState *state;
	ExprContext *context;
	NullableDatum result;
} Evaluation;

/* This plans the checks of a domain, unless the server has them at hand. */
static void
compile_step(void *argument, bool again)
{
	Evaluation *evaluation = argument;

	evaluation->state = ExecInitExpr(evaluation->expression, NULL);
}

/* A formula has copies, since the rule may be planned again while it is in use. */
TreeFormula
tree_formula_open(TreeRule *rule, Relation rel, const Tree *tree)
{
	TreeFormula formula = {.rule = rule, .may_read = true};
	Evaluation evaluation = {0};

	update_plan(rule, rel, tree);
	formula.names = tree_copy_names(rule->plan->names);
	evaluation.expression = copyObject(rule->planned);
	run_step(&formula, compile_step, &evaluation);
	formula.state = evaluation.state;
	formula.may_read = may_read_inputs(rule, tree);
	return formula;
}

/* A second try has a state of its own, in which a function may keep what it found. */
static void
evaluate_step(void *argument, bool again)
{
	Evaluation *evaluation = argument;
	MemoryContext caller =
		MemoryContextSwitchTo(evaluation->context->ecxt_per_tuple_memory);

	if (again)
		compile_step(evaluation, again);
	evaluation->result.value = ExecEvalExpr(evaluation->state, evaluation->context,
											&evaluation->result.isnull);
	MemoryContextSwitchTo(caller);
}

Datum
tree_formula_run(const TreeFormula *formula, ExprContext *context, bool *isnull)
{
	Evaluation evaluation = {.expression = formula->state->expr,
							 .state = formula->state,
							 .context = context};

	run_step(formula, evaluate_step, &evaluation);
	*isnull = evaluation.result.isnull;
	return evaluation.result.value;
}

const char *
tree_rule_pinning_commands(const TreeRule *rule, Relation rel, const Tree *tree)
{
	return tree_names_of(whole_expression(rule, rel, tree), tree).remedy;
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
	return has_privs_of_role(role, tree_owner(rule->source)) ||
		   may_read_all(rule->source, role, columns);
}

static bool
is_strangers_function(Oid function, void *role)
{
	return tree_is_stranger(owner_of(PROCOID, function, Anum_pg_proc_proowner),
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
		tree_is_stranger(owner_of(TYPEOID, exprType(node), Anum_pg_type_typowner),
						 *(Oid *) role))
		return true;
	return expression_tree_walker(node, calls_stranger, role);
}

bool
tree_expression_is_trusted(Expr *expression, Oid role)
{
	return !calls_stranger((Node *) expression, &role);
}
