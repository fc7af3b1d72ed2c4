/*
 * dag.c
 *	  Building the description of a table of edges.
 *
 * As for a tree, an inert trigger lists the columns in its UPDATE OF clause: the
 * parent, the child, and then the scope.  Its argument is 'format=1', and notes may
 * follow.  Dumps hold this form, so it is frozen.
 */
#include "postgres.h"

#include "catalog/call.h"
#include "catalog/dag.h"
#include "catalog/inventory.h"
#include "catalog/notes.h"
#include "catalog/pg_class.h"
#include "catalog/trust.h"
#include "commands/trigger.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rls.h"

int
dag_columns(const TreeOptions *options, AttrNumber *columns)
{
	columns[0] = options->parent;
	columns[1] = options->id;
	memcpy(&columns[TREE_KEY_SCOPE], options->scope,
		   options->nscope * sizeof(AttrNumber));
	return TREE_KEY_SCOPE + options->nscope;
}

/* Read the options from the table's one description.  False if there is none. */
static bool
decode(List *descriptions, TreeOptions *options)
{
	const Trigger *trigger;

	if (list_length(descriptions) != 1)
		return false;
	trigger = linitial(descriptions);
	if (tree_count_options(trigger) != 1 ||
		strcmp(trigger->tgargs[0], DAG_FORMAT) != 0 ||
		trigger->tgnattr < TREE_KEY_SCOPE || trigger->tgnattr > DAG_MAX_KEYS)
		return false;
	for (int i = 0; i < trigger->tgnattr; i++)
		if (trigger->tgattr[i] <= 0)
			return false;
	*options = (TreeOptions){.parent = trigger->tgattr[0],
							 .id = trigger->tgattr[1],
							 .nscope = trigger->tgnattr - TREE_KEY_SCOPE};
	memcpy(options->scope, &trigger->tgattr[TREE_KEY_SCOPE],
		   options->nscope * sizeof(AttrNumber));
	return true;
}

static Bitmapset *
column_set(const TreeOptions *options)
{
	AttrNumber columns[DAG_MAX_KEYS];
	Bitmapset *set = NULL;

	for (int i = dag_columns(options, columns) - 1; i >= 0; i--)
		set = bms_add_member(set, columns[i]);
	return set;
}

TreeProblem
dag_options_problem(Relation rel, const TreeOptions *options)
{
	const char *name = RelationGetRelationName(rel);

	if (rel->rd_rel->relkind == RELKIND_PARTITIONED_TABLE)
		return (TreeProblem){ERRCODE_FEATURE_NOT_SUPPORTED,
							 psprintf("table \"%s\" is partitioned", name),
							 "Keep the edges in a plain table."};
	if (!tree_kind_is_supported(rel))
		return tree_relation_problem(rel);
	if (bms_num_members(column_set(options)) != TREE_KEY_SCOPE + options->nscope)
		return (TreeProblem){
			ERRCODE_INVALID_PARAMETER_VALUE,
			psprintf("edges of table \"%s\" cannot use one column in two roles", name),
			"Give the parent, the child and the scope columns of their own."};
	return tree_keys_problem(rel, options);
}

TreeProblem
dag_columns_problem(Relation rel)
{
	TreeOptions options;

	if (!decode(tree_triggers_calling(rel, TREE_DAG_DESCRIPTION_FUNCTION), &options))
		return (TreeProblem){0};
	return dag_options_problem(rel, &options);
}

static bool
has_column(Relation index, AttrNumber attnum)
{
	for (int i = 0; i < IndexRelationGetNumberOfAttributes(index); i++)
		if (index->rd_index->indkey.values[i] == attnum)
			return true;
	return false;
}

/* An index that also holds the far end is preferred, since it spares the table. */
TreeIndex
dag_find_index(Relation rel, const Dag *dag, DagDirection direction, List *ignored)
{
	uint32 wanted = 1U << direction;
	TreeIndex best = {0};
	ListCell *cell;

	for (int i = 0; i < dag->options.nscope; i++)
		wanted |= 1U << (TREE_KEY_SCOPE + i);
	foreach(cell, list_difference_oid(RelationGetIndexList(rel), ignored))
	{
		Relation index = index_open(lfirst_oid(cell), AccessShareLock);
		TreeIndex match;

		if (tree_index_is_usable(index) &&
			tree_index_match(&match, index, dag->keys, wanted) == wanted &&
			(!OidIsValid(best.oid) ||
			 has_column(index, dag->keys[dag_opposite(direction)].attnum)))
			best = match;
		index_close(index, AccessShareLock);
	}
	return best;
}

Dag *
dag_build(Relation rel, const TreeOptions *options, Oid schema)
{
	Dag *dag = palloc0(sizeof(Dag));
	TreeProblem problem = tree_relation_problem(rel);

	dag->table.relid = dag->table.root = RelationGetRelid(rel);
	dag->schema = schema;
	dag->options = *options;
	tree_key_init(&dag->keys[TREE_KEY_ID], rel, options->id, false, false);
	tree_key_init(&dag->keys[TREE_KEY_PARENT], rel, options->parent, false, false);
	for (int i = 0; i < options->nscope; i++)
		tree_key_init(&dag->keys[TREE_KEY_SCOPE + i], rel, options->scope[i], false,
					  false);

	tree_table_note_triggers(&dag->table, tree_sort_dag_triggers(rel));
	dag->indexes[DAG_UP] = dag_find_index(rel, dag, DAG_UP, NIL);
	dag->indexes[DAG_DOWN] = dag_find_index(rel, dag, DAG_DOWN, NIL);
	if (!OidIsValid(dag->indexes[DAG_UP].oid))
		dag->table.defect = "The index on the child is missing.";
	if (!OidIsValid(dag->indexes[DAG_DOWN].oid))
		dag->table.defect = "The index on the parent is missing.";
	if (problem.sqlstate != 0)
	{
		dag->table.defect = psprintf("The %s.", problem.message);
		dag->table.remedy = problem.hint;
	}
	return dag;
}

static TreeTable *
load(Relation rel)
{
	List *descriptions = tree_triggers_calling(rel, TREE_DAG_DESCRIPTION_FUNCTION);
	const Trigger *description;
	TreeOptions options;
	MemoryContext caller;
	Dag *dag;

	if (!decode(descriptions, &options) ||
		dag_options_problem(rel, &options).sqlstate != 0)
		return NULL;
	description = linitial(descriptions);
	caller = MemoryContextSwitchTo(AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree description", ALLOCSET_SMALL_SIZES));
	dag = dag_build(rel, &options, get_func_namespace(description->tgfoid));
	dag->table.stale = tree_notes(description, TREE_NOTE_STALE) != NIL;
	dag->may_be_forged = description->tgenabled != TRIGGER_FIRES_ALWAYS &&
						 tree_rule_may_be_forged(RelationGetRelid(rel));
	MemoryContextSwitchTo(caller);
	return &dag->table;
}

Dag *
dag_lookup(Relation rel)
{
	return (Dag *) tree_cached(rel, TREE_KIND_DAG, load);
}

static const char *
why_undescribed(Relation rel, const char **remedy)
{
	TreeOwnTriggers own = tree_sort_dag_triggers(rel);
	TreeProblem problem = dag_columns_problem(rel);

	if (own.descriptions == NIL && own.working == NIL && own.surplus == NIL)
		return NULL;
	*remedy = problem.hint;
	if (problem.sqlstate != 0)
		return psprintf("The %s.", problem.message);
	*remedy = "Call dag_attach with the options that the table had, or dag_detach.";
	return "Trigger \"nested_tree_dag\", which describes the edges, is missing or "
		   "altered.";
}

const char *
dag_why_undescribed(Relation rel)
{
	const char *remedy;

	return why_undescribed(rel, &remedy);
}

pg_noreturn static void
raise_defect(Relation rel, const char *defect, const char *remedy)
{
	ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("the guard of the edges in table \"%s\" is incomplete",
				   RelationGetRelationName(rel)),
			errdetail("%s", defect), errhint("%s", remedy));
}

pg_noreturn static void
raise_undescribed(Relation rel)
{
	const char *remedy;
	const char *defect = why_undescribed(rel, &remedy);

	if (defect != NULL)
		raise_defect(rel, defect, remedy);
	ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("table \"%s\" is not attached as a table of edges",
				   RelationGetRelationName(rel)),
			errhint("Call dag_attach on the table first."));
}

/*
 * The guard reads every edge, and its verdict tells the writer something of them.  So
 * if the description may not be the owner's, only those may write who could read
 * anyway.
 */
Dag *
dag_get(Relation rel, bool writes)
{
	Dag *dag = dag_lookup(rel);

	if (dag == NULL)
		raise_undescribed(rel);
	if (!writes)
		tree_require_storage(rel);
	else if (dag->table.defect != NULL)
		raise_defect(rel, dag->table.defect,
					 dag->table.remedy ? dag->table.remedy : dag_call_attach(rel, dag));
	else if (dag->may_be_forged && !dag_may_read(dag))
		ereport(
			ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
			errmsg("the owner of table \"%s\" has not confirmed its guard",
				   RelationGetRelationName(rel)),
			errdetail("Another role that has TRIGGER on the table may have made it."),
			errhint("Have the owner call dag_detach, or run: %s",
					dag_call_attach(rel, dag)));
	return dag;
}

void
dag_note_stale(Relation rel, bool is_stale)
{
	ListCell *cell;

	foreach(cell, tree_triggers_calling(rel, TREE_DAG_DESCRIPTION_FUNCTION))
		tree_set_notes(RelationGetRelid(rel), lfirst(cell), TREE_NOTE_STALE,
					   is_stale ? list_make1(makeString("1")) : NIL);
}

char *
dag_stale_remedy(Relation rel, const Dag *dag)
{
	return psprintf("Delete edges until dag_check lists no cycle, and then run: %s",
					dag_call_attach(rel, dag));
}

void
dag_require_fresh(Relation rel, const Dag *dag)
{
	if (dag->table.stale)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("the edges in table \"%s\" may form a cycle",
					   RelationGetRelationName(rel)),
				errdetail("They were written without the guard, and have not passed a "
						  "check since."),
				errhint("%s", dag_stale_remedy(rel, dag)));
}

bool
dag_may_read(const Dag *dag)
{
	return check_enable_rls(dag->table.relid, InvalidOid, true) != RLS_ENABLED &&
		   tree_may_use(dag->table.relid, GetUserId(), column_set(&dag->options),
						ACL_SELECT);
}

char *
dag_call_attach(Relation rel, const Dag *dag)
{
	const TreeOptions *options = &dag->options;
	char *more = psprintf(", parent => %s, child => %s",
						  quote_literal_cstr(tree_column_name(rel, options->parent)),
						  quote_literal_cstr(tree_column_name(rel, options->id)));

	if (options->nscope > 0)
		more = psprintf(
			"%s, scope => %s", more,
			quote_literal_cstr(OidOutputFunctionCall(
				F_ARRAY_OUT, tree_column_array(rel, options->scope, options->nscope))));
	return tree_call(dag->schema, "dag_attach", dag->table.relid, more);
}
