/*
 * attach.c
 *	  dag_attach, dag_detach and dag_check.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/call.h"
#include "catalog/citus.h"
#include "commands/check.h"
#include "commands/request.h"
#include "commands/tablecmds.h"
#include "commands/trigger.h"
#include "dag/whole.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "schema/command_locks.h"
#include "schema/create.h"
#include "schema/ddl.h"
#include "schema/health.h"
#include "tools/query/arguments.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

PG_FUNCTION_INFO_V1(dag_attach);
PG_FUNCTION_INFO_V1(dag_detach);
PG_FUNCTION_INFO_V1(dag_check);

enum
{
	ARG_TABLE,
	ARG_PARENT,
	ARG_CHILD,
	ARG_SCOPE
};

static AttrNumber
column_argument(FunctionCallInfo fcinfo, Relation rel, int n, const char *name)
{
	tool_arg_require(fcinfo, n, name);
	return tree_column_number(rel, NameStr(*PG_GETARG_NAME(n)));
}

static bool
same_columns(const TreeOptions *a, const TreeOptions *b)
{
	AttrNumber columns[2][DAG_MAX_KEYS];
	int count = dag_columns(a, columns[0]);

	return dag_columns(b, columns[1]) == count &&
		   memcmp(columns[0], columns[1], count * sizeof(AttrNumber)) == 0;
}

/* Describe the table as the arguments ask, or raise why it cannot be attached so. */
static Dag *
survey(FunctionCallInfo fcinfo, Relation rel)
{
	const Dag *attached = dag_lookup(rel);
	TreeOptions options = {0};

	tree_refuse_distributed(fcinfo, RelationGetRelid(rel));
	tree_raise_problem(tree_relation_problem(rel));
	options.parent = column_argument(fcinfo, rel, ARG_PARENT, "parent");
	options.id = column_argument(fcinfo, rel, ARG_CHILD, "child");
	if (!PG_ARGISNULL(ARG_SCOPE))
		tree_request_scope(rel, PG_GETARG_ARRAYTYPE_P(ARG_SCOPE), &options);
	tree_raise_problem(dag_options_problem(rel, &options));
	if (attached == NULL && rel->rd_rel->relispartition)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("table \"%s\" is a partition", RelationGetRelationName(rel)),
				errhint("Keep the edges in a plain table."));
	if (attached != NULL && !same_columns(&attached->options, &options))
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("table \"%s\" is already attached with other options",
					   RelationGetRelationName(rel)),
				errdetail("They are those of %s", dag_call_attach(rel, attached)),
				errhint("To change them, call dag_detach first."));
	tree_require_storage(rel);
	return dag_build(rel, &options, get_func_namespace(fcinfo->flinfo->fn_oid));
}

/* Our triggers that are of no use: the surplus, and descriptions that cannot be read.
 */
static List *
useless_triggers(Relation rel)
{
	TreeOwnTriggers own = tree_sort_dag_triggers(rel);

	return dag_lookup(rel) != NULL ? own.surplus
								   : list_concat(own.surplus, own.descriptions);
}

static void
drop_triggers(Oid relid, List *triggers)
{
	ListCell *cell;

	foreach(cell, triggers)
		tree_ddl_drop_trigger(relid, ((Trigger *) lfirst(cell))->tgname);
}

static bool
is_complete(Relation rel)
{
	const Dag *dag = dag_lookup(rel);

	return dag != NULL && dag->table.defect == NULL && !dag->table.stale &&
		   !dag->may_be_forged;
}

/* A call that finds nothing missing takes only a reader's lock. */
static void
plan_attach(TreeLockPlan *plan, Relation rel, FunctionCallInfo fcinfo)
{
	tree_plan_lock(plan, RelationGetRelid(rel),
				   is_complete(rel)				  ? AccessShareLock
				   : useless_triggers(rel) == NIL ? ShareRowExclusiveLock
												  : AccessExclusiveLock);
}

/* The index also holds the far end, so that a walk need not visit the table. */
static void
add_index(const Dag *dag, DagDirection direction, List **added)
{
	AttrNumber columns[DAG_MAX_KEYS];
	int count = dag->options.nscope;

	if (OidIsValid(dag->indexes[direction].oid))
		return;
	memcpy(columns, dag->options.scope, count * sizeof(AttrNumber));
	columns[count++] = dag->keys[direction].attnum;
	columns[count++] = dag->keys[dag_opposite(direction)].attnum;
	tree_ddl_run(psprintf("CREATE INDEX ON %s (%s)",
						  tree_relation_name(dag->table.relid),
						  tree_ddl_columns(dag->table.relid, columns, count)));
	*added =
		lappend(*added, makeString(direction == DAG_UP ? "an index on the child"
													   : "an index on the parent"));
}

/* Create the description, and return its name. */
static const char *
add_description(const Dag *dag)
{
	Oid relid = dag->table.relid;
	const char *name = tree_ddl_trigger_name(relid, "nested_tree", "dag");
	AttrNumber columns[DAG_MAX_KEYS];
	int count = dag_columns(&dag->options, columns);

	tree_ddl_run(psprintf(
		"CREATE TRIGGER %s AFTER INSERT OR UPDATE OF %s ON %s FOR EACH STATEMENT "
		"EXECUTE FUNCTION %s('" DAG_FORMAT "')",
		quote_identifier(name), tree_ddl_columns(relid, columns, count),
		tree_relation_name(relid),
		tree_function_name(dag->schema, TREE_DAG_DESCRIPTION_FUNCTION)));
	return name;
}

/* Add what the table lacks, and say so.  This closes the table. */
static void
add_parts(Relation rel, const Dag *dag)
{
	Oid relid = RelationGetRelid(rel);
	TreeOwnTriggers own = tree_sort_dag_triggers(rel);
	List *useless = useless_triggers(rel);
	const Trigger *description = dag_lookup(rel) ? linitial(own.descriptions) : NULL;
	List *added = NIL;

	CheckTableNotInUse(rel, "dag_attach");
	table_close(rel, NoLock);
	drop_triggers(relid, useless);
	add_index(dag, DAG_DOWN, &added);
	add_index(dag, DAG_UP, &added);
	tree_ddl_set_trigger(relid,
						 description ? description->tgname : add_description(dag),
						 TRIGGER_FIRES_ALWAYS);
	if (own.working == NIL)
		(void) tree_create_trigger(relid, TREE_PART_DAG_GUARD, InvalidOid, dag->schema);
	if (own.working == NIL || description == NULL)
		added = lappend(added, makeString("the guard"));
	if (description == NULL)
		tree_ddl_analyze(relid);

	/* An event trigger may have undone some of that. */
	rel = tree_open(relid, NoLock);
	(void) dag_get(rel, true);
	if (added != NIL)
		ereport(NOTICE, errmsg("attached the edges in table \"%s\": added %s",
							   RelationGetRelationName(rel), tree_join(added)));
	table_close(rel, NoLock);
}

/* The edges are checked last, so that no event trigger can write one unseen. */
Datum
dag_attach(PG_FUNCTION_ARGS)
{
	Relation rel = tree_open_for_command(fcinfo, "dag_attach()", plan_attach);
	Dag *dag = survey(fcinfo, rel);
	int64 nedges;

	if (!is_complete(rel))
	{
		add_parts(rel, dag);
		rel = tree_open(dag->table.relid, NoLock);
	}
	nedges = dag_require_no_cycle(rel, dag_get(rel, true));
	table_close(rel, NoLock);
	PG_RETURN_INT64(nedges);
}

static void
plan_detach(TreeLockPlan *plan, Relation rel, FunctionCallInfo fcinfo)
{
	tree_plan_lock(plan, RelationGetRelid(rel), AccessExclusiveLock);
}

/* It works whichever parts are missing.  The indexes stay. */
Datum
dag_detach(PG_FUNCTION_ARGS)
{
	Relation rel = tree_open_for_command(fcinfo, "dag_detach()", plan_detach);
	List *triggers = tree_triggers_calling(rel, TREE_DAG_DESCRIPTION_FUNCTION |
													TREE_DAG_GUARD_FUNCTION);

	/* If there is nothing to drop, raise that the table is not attached. */
	if (triggers == NIL)
		(void) dag_get(rel, false);
	CheckTableNotInUse(rel, "dag_detach");
	table_close(rel, NoLock);
	drop_triggers(PG_GETARG_OID(ARG_TABLE), triggers);
	PG_RETURN_VOID();
}

Datum
dag_check(PG_FUNCTION_ARGS)
{
	Relation rel = tree_open(PG_GETARG_OID(ARG_TABLE), AccessShareLock);
	ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;
	MemoryContext scratch;
	MemoryContext caller;
	DagWhole whole;
	Dag *dag;

	tree_check_require_reader(rel, "dag_check");
	tree_refuse_distributed(fcinfo, RelationGetRelid(rel));
	dag = dag_get(rel, false);
	InitMaterializedSRF(fcinfo, 0);
	if (dag->table.defect != NULL)
		tree_report(result, (Datum) 0, "incomplete upkeep", dag->table.defect);

	whole = dag_whole_read(rel, dag, GetActiveSnapshot());
	scratch = AllocSetContextCreate(whole.graph->arena.context, "nested_tree check",
									ALLOCSET_DEFAULT_SIZES);
	caller = MemoryContextSwitchTo(scratch);
	for (int64 i = 0; i < whole.cyclic.count; i++)
	{
		const DagNode *node = whole.cyclic.items[i];

		CHECK_FOR_INTERRUPTS();
		tree_report(result, CStringGetTextDatum(dag_id_text(dag, node)), "cycle",
					psprintf("Its parent, %s, is also its descendant.%s",
							 dag_id_text(dag, dag_cyclic_parent(node)),
							 dag_scope_text(dag, node)));
		MemoryContextReset(scratch);
	}
	MemoryContextSwitchTo(caller);
	dag_whole_free(whole);
	table_close(rel, NoLock);
	return (Datum) 0;
}
