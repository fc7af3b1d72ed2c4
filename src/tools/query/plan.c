/*
 * plan.c
 *	  Kept plans for the tools' queries.
 *
 * Each distinct query is prepared once in a session, and has one generic plan for all
 * values; scan_choice.c picks its index.  The plans are in the server's plan cache,
 * which checks the caller's rights at each run, and plans again after DDL, for another
 * search_path, and for another role under row-level security.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/sysattr.h"
#include "common/hashfn.h"
#include "executor/executor.h"
#include "executor/spi.h"
#include "jit/jit.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "parser/parse_relation.h"
#include "utils/hsearch.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/plancache.h"
#include "utils/snapmgr.h"

#include "catalog/tree.h"
#include "tools/query/plan.h"

/* With more plans than this when a transaction ends, all are dropped. */
#define MAX_KEPT_PLANS 256

struct ToolPlan
{
	const char *signature; /* the hash key: the SQL, and all that it is bound to */
	ToolScanChoice scan;
	Oid *param_types;
	SPIPlanPtr spi; /* NULL if preparing it failed */
};

static MemoryContext plans_context;
static HTAB *plans;

static uint32
hash_signature(const void *key, Size size)
{
	const char *signature = *(const char *const *) key;

	return hash_bytes((const unsigned char *) signature, strlen(signature));
}

static int
compare_signatures(const void *a, const void *b, Size size)
{
	return strcmp(*(const char *const *) a, *(const char *const *) b);
}

void
tool_drop_excess_plans(void)
{
	HASH_SEQ_STATUS scan;
	ToolPlan *plan;

	if (plans == NULL || hash_get_num_entries(plans) <= MAX_KEPT_PLANS)
		return;
	hash_seq_init(&scan, plans);
	while ((plan = hash_seq_search(&scan)) != NULL)
		if (plan->spi != NULL)
			SPI_freeplan(plan->spi);
	plans = NULL;
	MemoryContextReset(plans_context);
}

static void
create_plans(void)
{
	HASHCTL control = {.keysize = sizeof(char *),
					   .entrysize = sizeof(ToolPlan),
					   .hash = hash_signature,
					   .match = compare_signatures};

	if (plans_context == NULL)
		plans_context = AllocSetContextCreate(TopMemoryContext, "nested_tree plans",
											  ALLOCSET_DEFAULT_SIZES);
	control.hcxt = plans_context;
	plans = hash_create("nested_tree plans", 64, &control,
						HASH_ELEM | HASH_FUNCTION | HASH_COMPARE | HASH_CONTEXT);
}

/* Is this column a part of a row's address, or a tree column?  See resolve_column. */
static bool
may_be_unchecked(Oid relid, AttrNumber attnum)
{
	Relation rel;
	ListCell *cell;
	bool found = false;

	if (attnum == SelfItemPointerAttributeNumber || attnum == TableOidAttributeNumber)
		return true;
	rel = relation_open(relid, NoLock);
	foreach(cell, tree_list(rel))
	{
		const TreeOptions *options = &((Tree *) lfirst(cell))->options;

		for (int i = 0; i < options->encoding->ncolumns; i++)
			if (options->columns[i] == attnum)
			{
				/* Only a description that may be trusted waives the check. */
				(void) tree_get(rel, options->number, TREE_FOR_READ);
				found = true;
			}
	}
	relation_close(rel, NoLock);
	return found;
}

/*
 * Resolve an unchecked column as the parser would, but ask for no right to it.
 *
 * A role that was granted the id, the parent and a label must be able to draw the
 * tree, and that grant may be older than the tree columns.  Running the query as
 * the owner would also lift the policies, and the check of every other column.
 * So this waives one check and no more:
 *
 * - It covers only a row's address and its tree columns, and only in the text
 *   that a tool wrote.  Policies, defaults and triggers are parsed elsewhere.
 * - query.c asks for it only where the value steers the tool.  A tree column that
 *   the caller names, or gets back, is checked like any other.
 * - Every query also names the id, the parent and the scope, which are checked, so
 *   a role with no right to the table gets nothing.
 *
 * What the role learns is the order of siblings, and a visible row's depth.
 */
static Node *
resolve_column(ParseState *pstate, ColumnRef *ref)
{
	const ToolPlan *plan = pstate->p_ref_hook_state;
	int levels_up;
	ParseNamespaceItem *table =
		refnameNamespaceItem(pstate, NULL, TOOL_ALIAS, ref->location, &levels_up);
	AttrNumber attnum;
	Oid type;
	int32 typmod;
	Oid collation;

	if (table == NULL)
		return NULL;
	/* A lock on the table does not keep its schema's name from passing to another. */
	if (table->p_rte->relid != plan->scan.relid)
		ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
				errmsg("the schema of table \"%s\" was renamed concurrently",
					   get_rel_name(plan->scan.relid)),
				errhint("Retry the transaction."));
	if (list_length(ref->fields) != 2 ||
		strcmp(strVal(linitial(ref->fields)), TOOL_UNCHECKED) != 0)
		return NULL;
	attnum = get_attnum(plan->scan.relid, strVal(lsecond(ref->fields)));
	if (!may_be_unchecked(plan->scan.relid, attnum))
		return NULL;
	get_atttypetypmodcoll(plan->scan.relid, attnum, &type, &typmod, &collation);
	return (Node *) makeVar(table->p_rtindex, attnum, type, typmod, collation,
							levels_up);
}

/* Give "$n" the type that its value had when the query was first run. */
static Node *
resolve_parameter(ParseState *pstate, ParamRef *ref)
{
	const ToolPlan *plan = pstate->p_ref_hook_state;
	Param *param = makeNode(Param);

	param->paramkind = PARAM_EXTERN;
	param->paramid = ref->number;
	param->paramtype = plan->param_types[ref->number - 1];
	param->paramtypmod = -1;
	param->paramcollid = get_typcollation(param->paramtype);
	param->location = ref->location;
	return (Node *) param;
}

static void
set_up_parser(ParseState *pstate, void *plan)
{
	pstate->p_ref_hook_state = plan;
	pstate->p_pre_columnref_hook = resolve_column;
	pstate->p_paramref_hook = resolve_parameter;
}

ToolPlan *
tool_plan_get(Oid relid, AttrNumber key, bool stops_early, const char *sql,
			  ParamListInfo params)
{
	StringInfoData signature;
	ToolPlan *plan;

	initStringInfo(&signature);
	/* The plan cache does not notice when an owner is let past forced policies. */
	appendStringInfo(&signature, "%u %d %d %d", relid, key, stops_early,
					 InNoForceRLSOperation());
	for (int i = 0; i < params->numParams; i++)
		appendStringInfo(&signature, " %u", params->params[i].ptype);
	appendStringInfoString(&signature, sql);

	if (plans == NULL)
		create_plans();
	plan = hash_search(plans, &signature.data, HASH_FIND, NULL);
	if (plan == NULL)
	{
		ToolPlan entry = {
			.signature = MemoryContextStrdup(plans_context, signature.data),
			.scan = {relid, key, stops_early},
			.param_types =
				MemoryContextAlloc(plans_context, params->numParams * sizeof(Oid))};

		for (int i = 0; i < params->numParams; i++)
			entry.param_types[i] = params->params[i].ptype;
		plan = hash_search(plans, &entry.signature, HASH_ENTER, NULL);
		*plan = entry;
	}
	if (plan->spi == NULL)
	{
		SPIPlanPtr spi;

		SPI_connect();
		spi = SPI_prepare_params(sql, set_up_parser, plan, CURSOR_OPT_GENERIC_PLAN);
		if (spi == NULL || SPI_keepplan(spi) != 0)
			elog(ERROR, "could not prepare \"%s\"", sql);
		plan->spi = spi;
		SPI_finish();
	}
	return plan;
}

/*
 * Return the generic plan, making it if there is no valid one.  The caller releases it.
 * As it is given no parameters, the plan cache makes no custom plan, whatever
 * plan_cache_mode says.  Planning is done apart from execution, so that our choice of
 * scans does not apply to the queries of triggers.
 */
static CachedPlan *
current_plan(const ToolPlan *plan)
{
	CachedPlanSource *source = linitial(SPI_plan_get_plan_sources(plan->spi));
	CachedPlan *cached = tool_plan_with_choice(source, &plan->scan);
	ListCell *cell;

	/* Turn JIT off: the plan would be compiled again at each of its many short runs. */
	foreach(cell, cached->stmt_list)
		lfirst_node(PlannedStmt, cell)->jitFlags = PGJIT_NONE;
	return cached;
}

/*
 * This calls the executor directly, since it already holds the plan and the snapshot.
 */
void
tool_plan_read(ToolPlan *plan, ParamListInfo params, int64 limit,
			   DestReceiver *receiver)
{
	CachedPlan *cached = current_plan(plan);
	CachedPlanSource *source = linitial(SPI_plan_get_plan_sources(plan->spi));
	QueryDesc *query = CreateQueryDesc(linitial_node(PlannedStmt, cached->stmt_list),
									   source->query_string, GetActiveSnapshot(),
									   InvalidSnapshot, receiver, params, NULL, 0);

	Assert(query->operation == CMD_SELECT && query->plannedstmt->rowMarks == NIL);
	Assert(list_length(cached->stmt_list) == 1);
	ExecutorStart(query, 0);
#if PG_VERSION_NUM >= 180000
	ExecutorRun(query, ForwardScanDirection, limit);
#else
	ExecutorRun(query, ForwardScanDirection, limit, true);
#endif
	ExecutorFinish(query);
	ExecutorEnd(query);
	FreeQueryDesc(query);
	ReleaseCachedPlan(cached, CurrentResourceOwner);
}

void
tool_plan_write(ToolPlan *plan, ParamListInfo params, int64 limit,
				DestReceiver *receiver)
{
	SPIExecuteOptions options = {.params = params, .tcount = limit, .dest = receiver};
	int status;

	SPI_connect();
	ReleaseCachedPlan(current_plan(plan), CurrentResourceOwner);
	status = SPI_execute_plan_extended(plan->spi, &options);
	if (status < 0)
		elog(ERROR, "could not run a kept plan: %s", SPI_result_code_string(status));
	SPI_finish();
}
