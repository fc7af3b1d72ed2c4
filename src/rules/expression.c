/*
 * expression.c
 *	  Running the expression of a rule.
 *
 * A rule is a total or an inherited column.  Its stored expression is planned once for
 * each role, and the plan is kept with the table's description.  A formula is that plan
 * compiled for one statement.  Planning, compiling and evaluating can all run users'
 * functions, so each goes through run_step.
 */
#include "postgres.h"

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

#include "catalog/relation.h"
#include "catalog/trust.h"
#include "rules/expression.h"
#include "storage/key.h"

/*
 * The conditions under which a rule was last planned.  This is allocated in a memory
 * context of its own, which also holds the planned expression.
 */
typedef struct TreeRulePlan
{
	uint64 catalog_changes;
	Oid user;
	bool restricted;
	TreeNames names; /* of the planned expression */
} TreeRulePlan;

/*
 * Any change to these catalogs makes every plan out of date.  Planning inlines and
 * evaluates the functions that the role may call, and drops the check of a domain that
 * has no constraints, and the planner records only some of these dependencies.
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

/* Replace each parent.x by the executor parameter that will hold its value. */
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

/* Cast the value to the type that tree_formula_run promises. */
static Expr *
coerce_result(const TreeRule *rule, Relation rel, Node *value)
{
	Oid given = exprType(value);
	Oid type = rule->kind == RULE_SKIP ? BOOLOID : rule->type;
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

/* May the role read these columns in every row, with no policy in the way? */
static bool
may_read_all(Oid relid, Oid role, const Bitmapset *columns)
{
	return tree_may_use(relid, role, columns, ACL_SELECT) &&
		   check_enable_rls(relid, role, true) != RLS_ENABLED;
}

/*
 * May the current user read every value that the rule could be given?  For a partition,
 * the rights on the root of the partitioned table count.
 */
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

/*
 * Raise 55000 if the owner has not confirmed the rule and it calls code of an untrusted
 * role.  A trigger needs no such check, but a rule also runs for readers, and as the
 * owner in a recount.
 */
static void
require_vouched(const TreeRule *rule, Relation rel, const Tree *tree)
{
	Oid owner = rel->rd_rel->relowner;

	/* A partition has its root's rules, whoever has created it. */
	if ((!rule->confirmed || rule->unconfirmed_half != NULL) &&
		!tree_expression_is_trusted(rule->resolved, owner) &&
		(OidIsValid(rule->source) ||
		 tree_is_stranger(owner, tree_owner(tree->table->root)) ||
		 !tree_expression_is_trusted(rule->resolved, tree_owner(tree->table->root))))
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("rule \"%s\" has not been confirmed by the table's owner",
				   rule->name),
			errdetail("It calls code that the owner does not control."),
			errhint(
				"If the rule is meant, have the owner add it again. If not, drop it."));
}

/*
 * Name the rule in an error, and explain a name that was not found.  A write can run
 * the rule over rows that the writer may not see, so for such a user the error's text
 * is replaced.
 */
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
	errcontext("computing %s \"%s\"", tree_rule_kind_name(formula->rule->kind),
			   formula->rule->name);
}

/* Call a step that may run some of a rule's code, with its path and error context. */
static void
run_step(const TreeFormula *formula, TreeNamedStep step, void *argument)
{
	ErrorContextCallback callback = {error_context_stack, add_error_context,
									 (void *) formula};

	error_context_stack = &callback;
	tree_resolve_names(&formula->names, step, argument);
	error_context_stack = callback.previous;
}

/* The arguments and results of the three steps. */
typedef struct Evaluation
{
	Expr *expression;
	Expr *planned;
	ExprState *state;
	ExprContext *context;
	NullableDatum result;
} Evaluation;

static void
plan_step(void *argument, bool again)
{
	Evaluation *evaluation = argument;

	evaluation->planned = expression_planner(evaluation->expression);
}

/*
 * Plan the expression, and raise 42P17 unless the result is immutable.  That cannot be
 * checked before: "text || integer" is stable until it is inlined.
 */
static Expr *
plan_expression(const TreeRule *rule, Expr *expression, const Tree *tree)
{
	TreeFormula rowless = {
		.rule = rule, .may_read = true, .names = tree_names_of(expression, tree)};
	Evaluation planning = {.expression = expression};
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
	TreeIdentity caller = tree_become_lesser_owner(
		OidIsValid(rule->source) ? rule->source : tree->relid, tree->relid);

	(void) plan_expression(rule, rule->resolved, tree);
	tree_restore_identity(caller);
}

static void
count_catalog_change(Datum unused, int catalog, uint32 hash)
{
	catalog_changes++;
}

/* Return the conditions under which a plan would be made now. */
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

/* Return a resolved rule's expression with the parent's columns and the final cast. */
static Expr *
whole_expression(const TreeRule *rule, Relation rel, const Tree *tree)
{
	return coerce_result(
		rule, rel,
		parent_to_parameters((Node *) rule->resolved, (void *) &tree->rules));
}

/* Plan a resolved rule, unless it has a plan of the current role that is up to date. */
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
	require_vouched(rule, rel, tree);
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

/* Compiling can run users' code too, since it may plan the checks of a domain. */
static void
compile_step(void *argument, bool again)
{
	Evaluation *evaluation = argument;

	evaluation->state = ExecInitExpr(evaluation->expression, NULL);
}

/*
 * The owner of a source or a partition can change what a rule computes there.  So while
 * we act as the tree's owner, code that this role does not control must not run as it.
 * Return the table if its owner is to stand in, and else 0.  The owner of a source does
 * so only for a role that has its rights anyway.
 */
static Oid
choose_host(const TreeRule *rule, Relation rel, const Tree *tree)
{
	Oid owner = rel->rd_rel->relowner;

	if (!InSecurityRestrictedOperation() ||
		GetUserId() != tree_owner(tree->table->root) ||
		!tree_is_stranger(owner, GetUserId()) ||
		tree_expression_is_trusted(rule->resolved, GetUserId()))
		return InvalidOid;
	if (OidIsValid(rule->source) && tree_is_stranger(GetUserId(), owner))
		ereport(
			ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
			errmsg("total \"%s\" calls code that the owner of table \"%s\" does not "
				   "control",
				   rule->name, get_rel_name(tree->table->root)),
			errdetail("Its source belongs to another role."),
			errhint("Give both tables the same owner."));
	return RelationGetRelid(rel);
}

/* The formula gets copies, since the rule may be planned again while it is in use. */
TreeFormula
tree_formula_open(TreeRule *rule, Relation rel, const Tree *tree)
{
	TreeFormula formula = {.rule = rule, .may_read = true};
	Evaluation evaluation = {0};
	TreeIdentity caller = {0};

	tree_rule_resolve(rule, rel);
	if (OidIsValid(formula.host = choose_host(rule, rel, tree)))
		caller = tree_become_owner(formula.host);
	update_plan(rule, rel, tree);
	formula.names = tree_copy_names(rule->plan->names);
	evaluation.expression = copyObject(rule->planned);
	run_step(&formula, compile_step, &evaluation);
	if (OidIsValid(formula.host))
		tree_restore_identity(caller);
	formula.state = evaluation.state;
	formula.may_read = may_read_inputs(rule, tree);
	return formula;
}

/*
 * A second attempt compiles the expression anew, because a function may have cached
 * what it found on the first attempt's path.
 */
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
	TreeIdentity caller = {0};

	if (OidIsValid(formula->host))
		caller = tree_become_owner(formula->host);
	run_step(formula, evaluate_step, &evaluation);
	if (OidIsValid(formula->host))
		tree_restore_identity(caller);
	*isnull = evaluation.result.isnull;
	return evaluation.result.value;
}

const char *
tree_rule_pinning_commands(const TreeRule *rule, Relation rel, const Tree *tree)
{
	return tree_names_of(whole_expression(rule, rel, tree), tree).remedy;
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
	return tree_is_stranger(
		GetSysCacheOid1(PROCOID, Anum_pg_proc_proowner, ObjectIdGetDatum(function)),
		*(Oid *) role);
}

/*
 * Does the expression use a function or a domain that belongs to a role that would gain
 * by running as this one?  A domain counts because of its checks.
 */
static bool
calls_stranger(Node *node, void *role)
{
	if (node == NULL)
		return false;
	if (check_functions_in_node(node, is_strangers_function, role))
		return true;
	if (IsA(node, CoerceToDomain) &&
		tree_is_stranger(GetSysCacheOid1(TYPEOID, Anum_pg_type_typowner,
										 ObjectIdGetDatum(exprType(node))),
						 *(Oid *) role))
		return true;
	return expression_tree_walker(node, calls_stranger, role);
}

bool
tree_expression_is_trusted(Expr *expression, Oid role)
{
	return !calls_stranger((Node *) expression, &role);
}
