/*
 * check.c
 *	  tree_check: what is wrong with a managed table.
 *
 * Each row is judged by its parent, its elder sibling and its children, and not by
 * numbering the table afresh.  So one fault makes few reports, and a bug in the code
 * that numbers rows cannot hide itself.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/citus.h"
#include "catalog/namespace.h"
#include "catalog/call.h"
#include "catalog/pg_type_d.h"
#include "catalog/signature.h"
#include "commands/check.h"
#include "commands/rule_check.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "renumber/load_table.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rls.h"
#include "utils/snapmgr.h"

PG_FUNCTION_INFO_V1(tree_check);

typedef struct Check
{
	ReturnSetInfo *result;
	Tree *tree;
} Check;

static void
report(Check *check, const TreeRow *row, const char *problem, const char *detail)
{
	Datum id = (Datum) 0;

	if (row != NULL)
	{
		id = CStringGetTextDatum(tree_key_text(check->tree, row, TREE_KEY_ID));
		for (int i = 0; i < check->tree->options.nscope; i++)
			detail = psprintf("%s%s%s%s", detail, i == 0 ? " The scope is (" : ", ",
							  tree_key_text(check->tree, row, TREE_KEY_SCOPE + i),
							  i == check->tree->options.nscope - 1 ? ")." : "");
	}
	tree_report(check->result, id, problem,
				row != NULL ? tree_detail(check->tree, detail) : detail);
}

/* What is wrong with a row, given its parent and its elder sibling. */
static TreeFault
judge(Tree *tree, const TreeFamily *family, const TreeRow *row)
{
	const TreeShape *shape = family->shape;
	TreeFault fault = {NULL, NULL};

	if (!(row->flags & ROW_PLACED))
		return (TreeFault){"unplaced", "A tree column is null."};
	if (family->parent->flags & ROW_PLACED)
		fault = tree->options.encoding->check(family, row);
	if (fault.problem != NULL)
		return fault;
	if (shape->max_depth != 0 && family->depth > shape->max_depth)
		return (TreeFault){"too deep", psprintf("Its depth is %d, and max_depth is %d.",
												family->depth, shape->max_depth)};
	if (shape->sorted && family->previous != NULL &&
		tree_compare_sorted(tree, family->previous, row) > 0)
		return (TreeFault){
			"wrong order",
			psprintf("It sorts before its elder sibling, %s.",
					 tree_key_text(tree, family->previous, TREE_KEY_ID))};
	return fault;
}

/* Order two siblings by position. Two that differ do so in the first tree column. */
static int
compare_places(const void *a, const void *b, void *argument)
{
	const Tree *tree = argument;
	const TreeEncoding *encoding = tree->options.encoding;
	const TreeRow *rows[2] = {*(TreeRow *const *) a, *(TreeRow *const *) b};
	Datum values[2][TREE_MAX_COLUMNS];

	if (encoding->is_node)
		return encoding->compare(&rows[0]->position, &rows[1]->position);
	for (int i = 0; i < 2; i++)
		encoding->store(&tree->options.shape, &rows[i]->position, values[i]);
	return (DatumGetInt64(values[0][0]) > DatumGetInt64(values[1][0])) -
		   (DatumGetInt64(values[0][0]) < DatumGetInt64(values[1][0]));
}

/*
 * Report siblings that share a position, which no unique index has ruled out.  Cousins
 * need no test: if they share one, so do two of their ancestors, or one has the wrong
 * parent.
 */
static void
check_duplicates(Check *check, TreeRow *parent)
{
	Tree *tree = check->tree;
	TreeRow **rows;
	Size count = 0;

	for (TreeRow *row = parent->children; row != NULL; row = row->next)
		count++;
	if (count < 2)
		return;
	rows = palloc_extended(count * sizeof(TreeRow *), MCXT_ALLOC_HUGE);
	count = 0;
	for (TreeRow *row = parent->children; row != NULL; row = row->next)
		if ((row->flags & parent->flags & ROW_PLACED) &&
			tree->options.encoding->is_child(&tree->options.shape, &row->position,
											 &parent->position))
			rows[count++] = row;
	qsort_interruptible(rows, count, sizeof(TreeRow *), compare_places, tree);
	for (Size i = 1; i < count; i++)
		if (compare_places(&rows[i - 1], &rows[i], tree) == 0)
			report(check, rows[i], "duplicate",
				   psprintf("Its sibling %s has the same position.",
							tree_key_text(tree, rows[i - 1], TREE_KEY_ID)));
}

/* Report the faults of a row's children, which are at this depth. */
static void
check_family(Check *check, TreeRow *parent, int depth)
{
	Tree *tree = check->tree;
	TreeFamily family = {
		.shape = &tree->options.shape, .parent = parent, .depth = depth};

	if (tree->options.encoding->unique && !tree->unique_index)
		check_duplicates(check, parent);
	for (TreeRow *row = parent->children; row != NULL; row = row->next)
	{
		TreeFault fault = judge(tree, &family, row);

		CHECK_FOR_INTERRUPTS();
		if (fault.problem != NULL)
			report(check, row, fault.problem, fault.detail);
		/*
		 * A row that is positioned outside its parent cannot serve to judge its next
		 * sibling.
		 */
		if (fault.problem == NULL ||
			tree->options.encoding->is_child(family.shape, &row->position,
											 &parent->position))
			family.previous = row;
		MemoryContextReset(CurrentMemoryContext);
	}
}

/* Report the faults of one tree in one leaf. */
static void
check_rows(Check *check, Relation rel)
{
	TreeForest *forest = tree_forest_create(rel, check->tree);
	TreeFlaws flaws = tree_whole_read(forest, GetActiveSnapshot());
	MemoryContext caller = MemoryContextSwitchTo(AllocSetContextCreate(
		forest->context, "nested_tree check", ALLOCSET_DEFAULT_SIZES));
	ListCell *cell;

	foreach(cell, flaws.orphans)
		report(check, lfirst(cell), "missing parent",
			   psprintf("No row has id %s.",
						tree_key_text(check->tree, lfirst(cell), TREE_KEY_PARENT)));
	foreach(cell, flaws.cyclic)
		report(check, lfirst(cell), "cycle",
			   psprintf("Its parent, %s, is also in its subtree.",
						tree_key_text(check->tree, lfirst(cell), TREE_KEY_PARENT)));
	foreach(cell, forest->tops)
	{
		int depth = 0;

		for (TreeRow *row = lfirst(cell); row != NULL;
			 row = tree_whole_next(row, &depth))
			check_family(check, row, depth + 1);
	}
	MemoryContextSwitchTo(caller);
	tree_forest_free(forest);
}

void
tree_check_require_reader(Relation rel, const char *function)
{
	Oid relid = RelationGetRelid(rel);

	/* Check USAGE on the schema, which nobody has done if the argument was an OID. */
	LookupExplicitNamespace(get_namespace_name(RelationGetNamespace(rel)), false);
	if (!tree_is_owner(relid) &&
		(pg_class_aclcheck(relid, GetUserId(), ACL_SELECT) != ACLCHECK_OK ||
		 check_enable_rls(relid, InvalidOid, true) == RLS_ENABLED))
		ereport(
			ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
			errmsg("permission denied to check table \"%s\"",
				   RelationGetRelationName(rel)),
			errhint("Call %s as the owner, or as a role that may read every row and "
					"column.",
					function));
}

static void
check_level(Check *check, List *trees, Oid relid, bool is_partition)
{
	Relation rel = tree_open(relid, NoLock);
	const TreeTable *table = tree_table_lookup(rel);
	const char *remedy;
	const char *defect = table ? table->defect : tree_why_undescribed(rel, &remedy);
	ListCell *cell;

	if (defect != NULL && is_partition)
		defect = psprintf("%s The partition is %s.", defect, tree_relation_name(relid));
	if (defect != NULL)
		report(check, NULL, "incomplete upkeep", defect);
	foreach(cell, trees)
	{
		int number = ((Tree *) lfirst(cell))->options.number;

		if (tree_lookup(rel, number) == NULL)
			continue;
		check->tree = tree_get(rel, number, TREE_FOR_READ);
		if (!check->tree->table->partitioned)
			check_rows(check, rel);
	}
	table_close(rel, NoLock);
}

Datum
tree_check(PG_FUNCTION_ARGS)
{
	Oid relid = PG_GETARG_OID(0);
	Check check = {(ReturnSetInfo *) fcinfo->resultinfo, NULL};
	Relation rel;
	List *trees;
	ListCell *cell;

	tree_require_signature(fcinfo, 2, NAMEOID);
	InitMaterializedSRF(fcinfo, 0);
	if (PG_ARGISNULL(0))
		return (Datum) 0;
	rel = tree_open(relid, AccessShareLock);
	tree_check_require_reader(rel, "tree_check");
	tree_refuse_distributed(fcinfo, RelationGetRelid(rel));
	trees = tree_choose_all(rel, tree_name_argument(fcinfo), TREE_FOR_READ);
	foreach(cell, tree_levels(relid, AccessShareLock))
		check_level(&check, trees, lfirst_oid(cell), lfirst_oid(cell) != relid);
	table_close(rel, NoLock);
	foreach(cell, trees)
		tree_rules_check(relid, ((Tree *) lfirst(cell))->options.number, check.result);
	return (Datum) 0;
}
