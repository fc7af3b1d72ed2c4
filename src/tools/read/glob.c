/*
 * glob.c
 *	  tree_glob: the rows whose path fits a pattern.
 *
 * Up to the first "**", each step is one level.  Those levels are read one below the
 * other, a few parents at a time, and only below the rows that fit.
 *
 * From there on any row may lead to a match, so the whole subtree is read, once.
 * Each row gets the set of steps that its children may take, from its parent's set.
 * But if a plain name follows the "**", only the subtrees of the rows that have it are.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "tools/query/arguments.h"
#include "tools/read/by_argument.h"
#include "tools/read/by_label.h"
#include "tools/read/by_parent.h"
#include "tools/read/by_position.h"
#include "tools/read/families.h"
#include "tools/read/pattern.h"
#include "tools/read/subtree.h"

/* Some of the rows that fit the steps before this one. */
typedef struct Level
{
	ToolPattern *pattern;
	int step;
	ToolFamilies families; /* reads their children for that step */
	MemoryContext context; /* holds the rows */
	ToolRows rows;
	int next;
} Level;

typedef struct Glob
{
	ToolTable *table;
	ToolPattern *pattern;
	Tuplestorestate *store;
	int nfixed; /* the number of steps before the first "**" */
	List *sets; /* for each depth, the next steps; nsteps means a match */

	/* The latest outermost row that has the name after "**", and memory for its visit.
	 */
	HeapTuple named;
	MemoryContext named_context;
} Glob;

/* Is this step a literal, a wildcard or "**"? */
static NiGlobKind
kind_of(const ToolPattern *pattern, int step)
{
	return pattern->glob.steps[step].kind;
}

/*
 * Add a step to the set.  "**" can match no level at all, so it adds the next step too.
 */
static Bitmapset *
reach(const ToolPattern *pattern, Bitmapset *set, int step)
{
	if (step < pattern->glob.nsteps && kind_of(pattern, step) == NI_GLOB_LEVELS)
		set = bms_add_member(set, step + 1);
	return bms_add_member(set, step);
}

/* A ToolVisitor that derives the row's set from its parent's, and outputs a match. */
static void
visit_row(HeapTuple row, int depth, bool is_leaf, void *arg)
{
	Glob *glob = arg;
	ToolPattern *pattern = glob->pattern;
	Bitmapset *set = NULL;
	int step = -1;

	Assert(depth >= 1 && depth <= list_length(glob->sets));
	while (list_length(glob->sets) > depth)
	{
		bms_free(llast(glob->sets));
		glob->sets = list_delete_last(glob->sets);
	}
	while ((step = bms_next_member(llast(glob->sets), step)) >= 0 &&
		   step < pattern->glob.nsteps)
	{
		if (kind_of(pattern, step) == NI_GLOB_LEVELS)
			set = reach(pattern, set, step);
		else if (tool_pattern_fits(pattern, step, row))
			set = reach(pattern, set, step + 1);
	}
	if (bms_is_member(pattern->glob.nsteps, set))
		tuplestore_puttuple(glob->store, row);
	glob->sets = lappend(glob->sets, set);
}

/* A ToolRowCallback that outputs the row if it fits the last step. */
static void
output_if_fits(ToolRow row, void *arg)
{
	Glob *glob = arg;

	if (tool_pattern_fits(glob->pattern, glob->pattern->glob.nsteps - 1, row.tuple))
		tuplestore_puttuple(glob->store, row.tuple);
	heap_freetuple(row.tuple);
}

/*
 * A ToolRowCallback for the rows that have the name after "**", in order.  It outputs
 * the matches at and below each that lies under no other.  No row above such a one has
 * got past the "**".
 */
static void
output_from_named(ToolRow row, void *arg)
{
	Glob *glob = arg;

	if (glob->named == NULL || !tool_contains(glob->table, glob->named, row.tuple))
	{
		MemoryContext previous = MemoryContextSwitchTo(glob->named_context);

		MemoryContextReset(glob->named_context);
		glob->named = heap_copytuple(row.tuple);
		glob->sets = list_make1(reach(glob->pattern, NULL, glob->nfixed));
		visit_row(glob->named, 1, false, glob);
		glob->sets = list_delete_first(glob->sets);
		tool_visit_subtree(glob->table, glob->named, TOOL_ALL_LEVELS, false, visit_row,
						   glob);
		MemoryContextSwitchTo(previous);
	}
	heap_freetuple(row.tuple);
}

/* Pass on the rows below the top that may fit the step after "**". */
static void
read_fitting(Glob *glob, HeapTuple top, ToolRowCallback callback)
{
	ToolQuery *query = tool_query_range(glob->table, top, top);

	tool_where_may_fit(query, glob->pattern, glob->nfixed + 1);
	tool_sql_range_order(query);
	tool_query_each(query, 0, callback, glob);
}

/* Output the matches at and below a row that fits the fixed steps. */
static void
output_from(Glob *glob, HeapTuple top)
{
	ToolPattern *pattern = glob->pattern;
	int last = pattern->glob.nsteps - 1;
	bool is_range = tool_subtree_is_sorted_range(glob->table);

	/*
	 * Output the row if the pattern ends here or in "**", unless it is the call's
	 * start.
	 */
	if (glob->nfixed >= last && glob->nfixed > 0)
		tuplestore_puttuple(glob->store, top);
	if (glob->nfixed > last)
		return;

	/* With no step after "**", or only one, a row's ancestors do not matter. */
	if (is_range && glob->nfixed == last)
		tool_read_range(glob->table, top, top, 0, tool_store_row,
						&(ToolOutput){glob->store, NULL});
	else if (is_range && glob->nfixed + 1 == last)
		read_fitting(glob, top, output_if_fits);
	else if (is_range && kind_of(pattern, glob->nfixed + 1) == NI_GLOB_LITERAL)
	{
		glob->named = NULL;
		glob->named_context = AllocSetContextCreate(
			CurrentMemoryContext, "nested_tree named row", ALLOCSET_DEFAULT_SIZES);
		read_fitting(glob, top, output_from_named);
	}
	else
	{
		glob->sets = list_make1(reach(pattern, NULL, glob->nfixed));
		tool_visit_subtree(glob->table, top, TOOL_ALL_LEVELS, false, visit_row, glob);
	}
}

static void
where_may_fit(ToolQuery *query, void *arg)
{
	Level *level = arg;

	tool_where_may_fit(query, level->pattern, level->step);
}

static Level *
create_level(const Glob *glob, int step)
{
	Level *level = palloc0(sizeof(Level));

	level->pattern = glob->pattern;
	level->step = step;
	level->families = tool_families(glob->table);
	level->families.where = where_may_fit;
	level->families.where_arg = level;
	level->families.unnumbered = true;
	level->context = AllocSetContextCreate(CurrentMemoryContext, "nested_tree level",
										   ALLOCSET_SMALL_SIZES);
	return level;
}

static void
keep_if_fits(ToolRow row, void *arg)
{
	Level *below = arg;

	if (tool_pattern_fits(below->pattern, below->step - 1, row.tuple))
		tool_rows_add(&below->rows, row);
	else
		heap_freetuple(row.tuple);
}

/* Replace the rows below by those that the level's next few rows lead to. */
static void
take_step(ToolTable *table, Level *level, Level *below)
{
	const ToolPattern *pattern = level->pattern;
	ToolFamilies *families = &level->families;
	const ToolRow *parents = &level->rows.rows[level->next];
	int count = Min(level->rows.count - level->next, families->max_parents);
	MemoryContext previous = MemoryContextSwitchTo(below->context);

	MemoryContextReset(below->context);
	below->rows = (ToolRows){0};
	below->next = 0;
	level->next += count;

	if (kind_of(pattern, level->step) == NI_GLOB_LITERAL &&
		(count == 1 || tool_searches_by_halves(table, pattern->label)))
	{
		for (int i = 0; i < count; i++)
			tool_find_children(table, parents[i].tuple, pattern->label,
							   pattern->names[level->step], &below->rows);
	}
	else if (parents[0].tuple == NULL)
		tool_read_children(table, NULL, keep_if_fits, below);
	else
		tool_read_families(families, parents, count, keep_if_fits, below);
	MemoryContextSwitchTo(previous);
}

/* Go through the fixed steps depth first, with one Level for each as the stack. */
static void
output_matches(Glob *glob, HeapTuple item)
{
	MemoryContext context = CurrentMemoryContext;
	MemoryContext scratch =
		AllocSetContextCreate(context, "nested_tree subtree", ALLOCSET_DEFAULT_SIZES);
	Level **levels = palloc0((glob->nfixed + 1) * sizeof(Level *));
	int step = 0;

	levels[0] = create_level(glob, 0);
	tool_rows_add(&levels[0]->rows, (ToolRow){.tuple = item});
	while (step >= 0)
	{
		Level *level = levels[step];

		CHECK_FOR_INTERRUPTS();
		if (level->next == level->rows.count)
			step--;
		else if (step == glob->nfixed)
		{
			MemoryContextSwitchTo(scratch);
			output_from(glob, level->rows.rows[level->next++].tuple);
			MemoryContextSwitchTo(context);
			MemoryContextReset(scratch);
		}
		else
		{
			if (levels[++step] == NULL)
				levels[step] = create_level(glob, step);
			take_step(glob->table, level, levels[step]);
		}
	}
}

PG_FUNCTION_INFO_V1(tree_glob);
Datum
tree_glob(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo, 4);
	Glob glob = {.table = table, .store = tool_return_rows(table, fcinfo)};
	AttrNumber label = tool_arg_label(table, fcinfo, 2);
	HeapTuple item;

	tool_arg_match(table, fcinfo, 3);
	if (!PG_ARGISNULL(1))
		glob.pattern = tool_pattern(table, label, PG_GETARG_TEXT_PP(1));
	if (tool_arg_start(table, fcinfo, &item) && glob.pattern != NULL)
	{
		while (glob.nfixed < glob.pattern->glob.nsteps &&
			   kind_of(glob.pattern, glob.nfixed) != NI_GLOB_LEVELS)
			glob.nfixed++;
		output_matches(&glob, item);
	}
	tool_close(table);
	return (Datum) 0;
}
