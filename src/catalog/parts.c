/*
 * parts.c
 *	  The list of a tree's parts, and how its triggers are recognized.
 *
 * A trigger is known by the function that it calls and by its shape, never by its name,
 * so it can be renamed.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/parts.h"
#include "catalog/pg_language_d.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_trigger.h"
#include "commands/trigger.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#define ANY_WRITE (TRIGGER_TYPE_INSERT | TRIGGER_TYPE_UPDATE | TRIGGER_TYPE_DELETE)
#define BEFORE_STATEMENT (ANY_WRITE | TRIGGER_TYPE_BEFORE)
#define BEFORE_ROW (BEFORE_STATEMENT | TRIGGER_TYPE_ROW)
#define AFTER_ROW (ANY_WRITE | TRIGGER_TYPE_ROW)
#define AFTER_STATEMENT ANY_WRITE

#define ON_ANY_LEVEL (TREE_ON_LEAF | TREE_ON_PARTITIONED)
#define UPKEEP TREE_UPKEEP_FUNCTION
#define TOTALS TREE_TOTALS_FUNCTION
#define TOTALS_STEM "!nested_tree_totals"

/*
 * Triggers fire in name order, so the names here place ours among the user's.  A row is
 * prepared after the user's triggers have changed it.  A statement is counted before
 * theirs can run another statement.  The tree is settled first, then its totals, and
 * only then do their triggers look at it.  None of ours has a column list, since that
 * would miss a parent that another trigger changes.
 *
 * A partitioned table's guard does no work.  The server clones it to each new
 * partition, where it finds no description and so refuses the write.
 */
const TreePart tree_parts[TREE_NPARTS] = {
	[TREE_PART_ID_INDEX] = {TREE_ON_LEAF,
							.defect = "The unique index on the id is missing.",
							.phrase = "a unique index on the id",
							.precedes_fill = true},
	[TREE_PART_POSITION_INDEX] = {TREE_ON_LEAF,
								  .defect = "The index on the tree columns is missing.",
								  .phrase = "an index on the position"},
	[TREE_PART_CHILDREN_INDEX] =
		{TREE_ON_LEAF,
		 .defect = "The index that lists a parent's children in order is missing.",
		 .phrase = "an index on the parent"},
	[TREE_PART_NODE_INDEX] = {.phrase = "an index on the node alone"},
	[TREE_PART_FOREIGN_KEY] =
		{TREE_ON_LEAF,
		 .defect = "The foreign key from the parent to the id is missing.",
		 .phrase = "a foreign key"},

	[TREE_PART_BEGIN] = {ON_ANY_LEVEL, UPKEEP, BEFORE_STATEMENT, "!nested_tree_begin"},
	[TREE_PART_PREPARE] = {TREE_ON_LEAF, UPKEEP, BEFORE_ROW, "~nested_tree_prepare"},
	[TREE_PART_COLLECT] = {TREE_ON_LEAF, UPKEEP, AFTER_ROW, "!nested_tree_collect"},
	[TREE_PART_SETTLE] = {ON_ANY_LEVEL, UPKEEP, AFTER_STATEMENT, "!nested_tree_settle"},
	[TREE_PART_GUARD] = {TREE_ON_PARTITIONED, UPKEEP, BEFORE_ROW, "!nested_tree_guard",
						 "guard"},

	[TREE_PART_LEAF_TRUNCATE] = {TREE_ON_COUNTED_LEAF, TOTALS, TRIGGER_TYPE_TRUNCATE,
								 TOTALS_STEM, TOTALS_TRUNCATE},
	[TREE_PART_SIDE_LINK] = {TREE_ON_SIDE, TOTALS,
							 TRIGGER_TYPE_INSERT | TRIGGER_TYPE_ROW, TOTALS_STEM,
							 TOTALS_SIDE, .names_tree = true, .may_be_disabled = true},
	[TREE_PART_SIDE_GUARD] = {TREE_ON_SIDE, TOTALS, BEFORE_ROW, TOTALS_STEM,
							  TOTALS_GUARD},
	[TREE_PART_SIDE_TRUNCATE] = {TREE_ON_SIDE, TOTALS, TRIGGER_TYPE_TRUNCATE,
								 TOTALS_STEM, TOTALS_TRUNCATE, .may_be_disabled = true},
	[TREE_PART_SOURCE_COLLECT] = {TREE_ON_SOURCE, TOTALS, AFTER_ROW, TOTALS_STEM,
								  TOTALS_COLLECT, .names_tree = true},
	[TREE_PART_SOURCE_SETTLE] = {TREE_ON_SOURCE, TOTALS,
								 AFTER_STATEMENT | TRIGGER_TYPE_TRUNCATE, TOTALS_STEM,
								 TOTALS_SETTLE},

	[TREE_PART_DAG_GUARD] = {TREE_ON_EDGES, TREE_DAG_GUARD_FUNCTION,
							 AFTER_ROW & ~TRIGGER_TYPE_DELETE,
							 "~nested_tree_dag_guard"}};

/* Each function has the same name in SQL and in C. */
static const char *const function_names[] = {
	[TREE_DESCRIPTION_FUNCTION] = "tree_description",
	[TREE_UPKEEP_FUNCTION] = "tree_upkeep",
	[TREE_RULE_FUNCTION] = "tree_rule",
	[TREE_TOTALS_FUNCTION] = "tree_totals_upkeep",
	[TREE_DAG_DESCRIPTION_FUNCTION] = "dag_description",
	[TREE_DAG_GUARD_FUNCTION] = "dag_guard",
	[TREE_EVENT_FUNCTION] = "tree_follow_ddl"};

static List *
list_parts(TreeHost host, bool triggers)
{
	List *ids = NIL;

	for (int id = 0; id < TREE_NPARTS; id++)
		if ((tree_parts[id].hosts & host) && (tree_parts[id].function != 0) == triggers)
			ids = lappend_int(ids, id);
	return ids;
}

List *
tree_triggers_on(TreeHost host)
{
	return list_parts(host, true);
}

List *
tree_key_parts(const Tree *tree)
{
	return list_parts(tree->table->partitioned ? TREE_ON_PARTITIONED : TREE_ON_LEAF,
					  false);
}

Oid
tree_part_oid(const Tree *tree, TreePartId id)
{
	const Oid found[] = {[TREE_PART_ID_INDEX] = tree->id_index.oid,
						 [TREE_PART_POSITION_INDEX] = tree->position_index.oid,
						 [TREE_PART_CHILDREN_INDEX] = tree->children_index.oid,
						 [TREE_PART_FOREIGN_KEY] = tree->foreign_key};

	Assert(id < lengthof(found));
	return found[id];
}

Oid
tree_function_oid(Oid schema, TreeFunction function)
{
	return GetSysCacheOid3(
		PROCNAMEARGSNSP, Anum_pg_proc_oid, CStringGetDatum(function_names[function]),
		PointerGetDatum(buildoidvector(NULL, 0)), ObjectIdGetDatum(schema));
}

char *
tree_function_name(Oid schema, TreeFunction function)
{
	return quote_qualified_identifier(get_namespace_name(schema),
									  function_names[function]);
}

static char *
function_text(HeapTuple function, AttrNumber column)
{
	bool isnull;
	Datum value = SysCacheGetAttr(PROCOID, function, column, &isnull);

	return isnull ? pstrdup("") : TextDatumGetCString(value);
}

/*
 * We read pg_proc because fmgr_symbol names no library for a function with a SET clause
 * or SECURITY DEFINER.
 */
int
tree_identify_function(Oid oid)
{
	HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(oid));
	const char *symbol = "";

	if (!HeapTupleIsValid(tuple))
		return 0;
	if (((Form_pg_proc) GETSTRUCT(tuple))->prolang == ClanguageId &&
		strstr(function_text(tuple, Anum_pg_proc_probin), "nested_tree") != NULL)
		symbol = function_text(tuple, Anum_pg_proc_prosrc);
	ReleaseSysCache(tuple);
	for (int function = 1; function < (int) lengthof(function_names); function <<= 1)
		if (strcmp(symbol, function_names[function]) == 0)
			return function;
	return 0;
}

bool
tree_trigger_calls(const Trigger *trigger, int functions)
{
	return !trigger->tgisinternal &&
		   (tree_identify_function(trigger->tgfoid) & functions) != 0;
}

List *
tree_triggers_calling(Relation rel, int functions)
{
	TriggerDesc *triggers = CopyTriggerDesc(rel->trigdesc);
	List *found = NIL;

	for (int i = 0; triggers != NULL && i < triggers->numtriggers; i++)
		if (tree_trigger_calls(&triggers->triggers[i], functions))
			found = lappend(found, &triggers->triggers[i]);
	return found;
}

static List *
without_clones(List *triggers)
{
	ListCell *cell;

	foreach(cell, triggers)
		if (((Trigger *) lfirst(cell))->tgisclone)
			triggers = foreach_delete_current(triggers, cell);
	return triggers;
}

List *
tree_own_triggers(Relation rel)
{
	return without_clones(
		tree_triggers_calling(rel, TREE_DESCRIPTION_FUNCTION | TREE_UPKEEP_FUNCTION));
}

List *
tree_descriptions(Relation rel)
{
	return without_clones(tree_triggers_calling(rel, TREE_DESCRIPTION_FUNCTION));
}

/* Which of these parts has the shape of a trigger that calls upkeep; -1 if none has. */
static int
match_shape(const Trigger *trigger, List *ids)
{
	ListCell *cell;

	if (trigger->tgnattr != 0 || trigger->tgqual != NULL || trigger->tgdeferrable)
		return -1;
	foreach(cell, ids)
		if (trigger->tgtype == tree_parts[lfirst_int(cell)].type &&
			(trigger->tgnargs > 0) == (tree_parts[lfirst_int(cell)].argument != NULL))
			return lfirst_int(cell);
	return -1;
}

static TreeOwnTriggers
sort_triggers(List *triggers, TreeHost host, TreeFunction describes)
{
	TreeOwnTriggers own = {.needed = tree_triggers_on(host)};
	ListCell *cell;

	foreach(cell, triggers)
	{
		Trigger *trigger = lfirst(cell);
		int id = match_shape(trigger, own.needed);

		if (tree_trigger_calls(trigger, describes))
			own.descriptions = lappend(own.descriptions, trigger);
		else if (id >= 0 && own.count[id]++ == 0)
			own.working = lappend(own.working, trigger);
		else
			own.surplus = lappend(own.surplus, trigger);
	}
	return own;
}

TreeOwnTriggers
tree_sort_triggers(Relation rel)
{
	bool partitioned = rel->rd_rel->relkind == RELKIND_PARTITIONED_TABLE;

	return sort_triggers(tree_own_triggers(rel),
						 partitioned ? TREE_ON_PARTITIONED : TREE_ON_LEAF,
						 TREE_DESCRIPTION_FUNCTION);
}

TreeOwnTriggers
tree_sort_dag_triggers(Relation rel)
{
	return sort_triggers(tree_triggers_calling(rel, TREE_DAG_DESCRIPTION_FUNCTION |
														TREE_DAG_GUARD_FUNCTION),
						 TREE_ON_EDGES, TREE_DAG_DESCRIPTION_FUNCTION);
}

List *
tree_totals_triggers(Relation rel, const char *job)
{
	List *found = tree_triggers_calling(rel, TREE_TOTALS_FUNCTION);
	ListCell *cell;

	foreach(cell, found)
	{
		const Trigger *trigger = lfirst(cell);

		if (trigger->tgnargs != 1 || strcmp(trigger->tgargs[0], job) != 0)
			found = foreach_delete_current(found, cell);
	}
	return found;
}

const Trigger *
tree_totals_trigger(Relation rel, const char *job, Oid from)
{
	ListCell *cell;

	foreach(cell, tree_totals_triggers(rel, job))
		if (((Trigger *) lfirst(cell))->tgconstrrelid == from)
			return lfirst(cell);
	return NULL;
}

const Trigger *
tree_totals_part(Oid host, TreePartId id, Oid root)
{
	const TreePart *part = &tree_parts[id];
	Relation rel = tree_open(host, AccessShareLock);
	const Trigger *trigger;

	Assert(part->function == TREE_TOTALS_FUNCTION);
	trigger =
		tree_totals_trigger(rel, part->argument, part->names_tree ? root : InvalidOid);
	table_close(rel, NoLock);
	return trigger;
}

List *
tree_tables_with_trigger(AttrNumber column, Oid value)
{
	SysScanDesc scan =
		tree_catalog_scan(TriggerRelationId, InvalidOid, column, value, NULL);
	List *tables = NIL;
	HeapTuple tuple;

	while (HeapTupleIsValid(tuple = tree_catalog_next(scan)))
		tables = lappend_oid(tables, ((Form_pg_trigger) GETSTRUCT(tuple))->tgrelid);
	list_sort(tables, list_oid_cmp);
	list_deduplicate_oid(tables);
	return tables;
}
