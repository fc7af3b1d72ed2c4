/*
 * plan.c
 *	  Kept plans for the tools' queries.
 *
 * A walk runs one plan for every parent, and most parents have no children.
 * Statistics say nothing of that: where one row has nearly all the children,
 * or the table was small when it was analyzed, the planner would read the whole
 * table each time.  So it is left no choice but an index on the key column.
 */
#include "postgres.h"

#include "access/xact.h"
#include "common/hashfn.h"
#include "jit/jit.h"
#include "nodes/makefuncs.h"
#include "optimizer/cost.h"
#include "optimizer/plancat.h"
#include "parser/parse_relation.h"
#include "utils/hsearch.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/plancache.h"

#include "tools/query/plan.h"

/* With more plans than this when a transaction ends, all are dropped. */
#define MAX_KEPT_PLANS 256

struct ToolPlan
{
	const char *signature; /* the hash key: the SQL, and all that it is bound to */
	Oid relid;
	AttrNumber key;
	Oid *param_types;
	SPIPlanPtr spi; /* NULL if preparing it failed */
};

static const struct
{
	bool *variable;
	bool value;
} planner_settings[] = {
	{&enable_seqscan, false}, {&enable_indexscan, true}, {&enable_tidscan, true},
	{&enable_nestloop, true}, {&enable_memoize, false},	 {&jit_enabled, false},
};

static MemoryContext plans_context;
static HTAB *plans;

static const ToolPlan *being_planned;
static get_relation_info_hook_type next_relation_info_hook;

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

static void
drop_excess_plans(XactEvent event, void *arg)
{
	HASH_SEQ_STATUS scan;
	ToolPlan *plan;

	if ((event != XACT_EVENT_COMMIT && event != XACT_EVENT_ABORT) || plans == NULL ||
		hash_get_num_entries(plans) <= MAX_KEPT_PLANS)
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
	{
		plans_context = AllocSetContextCreate(TopMemoryContext, "nested_tree plans",
											  ALLOCSET_DEFAULT_SIZES);
		RegisterXactCallback(drop_excess_plans, NULL);
	}
	control.hcxt = plans_context;
	plans = hash_create("nested_tree plans", 64, &control,
						HASH_ELEM | HASH_FUNCTION | HASH_COMPARE | HASH_CONTEXT);
}

/* Resolve an unchecked column as the parser would, but ask for no right to it. */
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
	if (table->p_rte->relid != plan->relid)
		ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
				errmsg("the schema of table \"%s\" was renamed concurrently",
					   get_rel_name(plan->relid)));
	if (list_length(ref->fields) != 2 ||
		strcmp(strVal(linitial(ref->fields)), TOOL_UNCHECKED) != 0)
		return NULL;
	attnum = get_attnum(plan->relid, strVal(lsecond(ref->fields)));
	get_atttypetypmodcoll(plan->relid, attnum, &type, &typmod, &collation);
	return (Node *) makeVar(table->p_rtindex, attnum, type, typmod, collation,
							levels_up);
}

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
tool_plan_get(Oid relid, AttrNumber key, const char *sql, ParamListInfo params)
{
	StringInfoData signature;
	ToolPlan *plan;

	initStringInfo(&signature);
	appendStringInfo(&signature, "%u %d", relid, key);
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
			.relid = relid,
			.key = key,
			.param_types =
				MemoryContextAlloc(plans_context, params->numParams * sizeof(Oid))};

		for (int i = 0; i < params->numParams; i++)
			entry.param_types[i] = params->params[i].ptype;
		plan = hash_search(plans, &entry.signature, HASH_ENTER, NULL);
		*plan = entry;
	}
	if (plan->spi == NULL)
	{
		SPIPlanPtr spi =
			SPI_prepare_params(sql, set_up_parser, plan, CURSOR_OPT_GENERIC_PLAN);

		if (spi == NULL || SPI_keepplan(spi) != 0)
			elog(ERROR, "could not prepare \"%s\"", sql);
		plan->spi = spi;
	}
	return plan;
}

static bool
index_has_key(const IndexOptInfo *index, AttrNumber key)
{
	for (int i = 0; i < index->nkeycolumns; i++)
		if (index->indexkeys[i] == key)
			return true;
	return false;
}

static void
hide_other_indexes(PlannerInfo *root, Oid relid, bool inherited, RelOptInfo *rel)
{
	ListCell *cell;

	if (next_relation_info_hook != NULL)
		next_relation_info_hook(root, relid, inherited, rel);
	if (relid != being_planned->relid ||
		strcmp(root->simple_rte_array[rel->relid]->eref->aliasname, TOOL_ALIAS) != 0)
		return;
	foreach(cell, rel->indexlist)
	{
		IndexOptInfo *index = lfirst(cell);

		/* A bitmap takes longer to set up than most families take to read. */
		index->amhasgetbitmap = false;
		if (!index_has_key(index, being_planned->key))
			rel->indexlist = foreach_delete_current(rel->indexlist, cell);
	}
}

/* A second call with the same array undoes the first. */
static pg_noinline void
swap_settings(bool *values)
{
	for (size_t i = 0; i < lengthof(planner_settings); i++)
	{
		bool previous = *planner_settings[i].variable;

		*planner_settings[i].variable = values[i];
		values[i] = previous;
	}
}

/*
 * Planning happens here, apart from execution, so that the queries of triggers
 * are planned as usual.
 */
static void
make_plan(ToolPlan *plan)
{
	get_relation_info_hook_type saved_hook = get_relation_info_hook;
	const ToolPlan *saved_plan = being_planned;
	bool settings[lengthof(planner_settings)];

	for (size_t i = 0; i < lengthof(planner_settings); i++)
		settings[i] = planner_settings[i].value;
	swap_settings(settings);
	/* The planner evaluates functions, and one of those may call a tool. */
	if (saved_plan == NULL)
	{
		next_relation_info_hook = saved_hook;
		get_relation_info_hook = hide_other_indexes;
	}
	being_planned = plan;

	PG_TRY();
	{
		ReleaseCachedPlan(SPI_plan_get_cached_plan(plan->spi), CurrentResourceOwner);
	}
	PG_FINALLY();
	{
		being_planned = saved_plan;
		get_relation_info_hook = saved_hook;
		swap_settings(settings);
	}
	PG_END_TRY();
}

void
tool_plan_execute(ToolPlan *plan, const SPIExecuteOptions *options)
{
	int saved_mode = plan_cache_mode;

	/* That setting would have a read planned again, and freely. */
	if (options->read_only && plan_cache_mode == PLAN_CACHE_MODE_FORCE_CUSTOM_PLAN)
		plan_cache_mode = PLAN_CACHE_MODE_AUTO;
	PG_TRY();
	{
		int status;

		make_plan(plan);
		status = SPI_execute_plan_extended(plan->spi, options);
		if (status < 0)
			elog(ERROR, "could not run a kept plan: %s",
				 SPI_result_code_string(status));
	}
	PG_FINALLY();
	{
		if (options->read_only)
			plan_cache_mode = saved_mode;
	}
	PG_END_TRY();
}
