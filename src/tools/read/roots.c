/*
 * roots.c
 *	  tree_roots: the topmost rows that the caller sees, also under hidden ones.
 *
 * A walk cannot pass a row that a policy hides, so this reads the position index,
 * in which a subtree follows its top.  A visible row is topmost unless it lies
 * under the last one that was.  A visible row that "match" turns down takes its
 * subtree with it, so "match" is applied only to the topmost rows.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/rls.h"

#include "catalog/identity.h"
#include "storage/key.h"
#include "tools/query/arguments.h"
#include "tools/read/by_argument.h"
#include "tools/read/by_parent.h"
#include "tools/read/by_position.h"

/*
 * After this many rows of one subtree, the rest is skipped.  That takes two more
 * queries, and each query evaluates the policies' sub-selects again.
 */
#define ROWS_BEFORE_SKIPPING 256

/* A topmost row, and the place of each of its ancestors among their siblings. */
typedef struct Ranked
{
	HeapTuple row;
	List *above; /* the root first */
	int own;
} Ranked;

/* Append ORDER BY for the position index.  An ancestor may share its first column. */
static void
sql_index_order(ToolQuery *query)
{
	const TreeOptions *options = query->table->options;

	tool_sql_range_order(query);
	for (int i = 1; i < options->encoding->nindexed; i++)
	{
		tool_sql(query, ", ");
		tool_sql_column(query, options->columns[i]);
		tool_sql(query, " DESC");
	}
}

/* Return the visible row of a subtree that comes last in the position index. */
static HeapTuple
last_in_subtree(ToolTable *table, HeapTuple row)
{
	ToolQuery *query = tool_query_range(table, row, NULL);
	HeapTuple last;

	tool_sql_range_order(query);
	tool_sql(query, " DESC");
	tool_sql_first(query);
	last = tool_query_row(query);
	return last != NULL ? last : row;
}

/* Return the visible rows below the start that lie under no other, in the index's
 * order. */
static ToolRows
topmost_rows(ToolTable *table, HeapTuple start)
{
	ToolRows found = {0};
	ToolRows read = {0};
	HeapTuple latest = NULL;
	HeapTuple after = NULL;

	for (;;)
	{
		ToolQuery *query = tool_query_range(table, start, after);
		/* The limit grows with the result, so many small subtrees take few queries. */
		int limit = ROWS_BEFORE_SKIPPING + found.count;

		sql_index_order(query);
		tool_query_rows(query, limit, &read);
		tool_query_free(query);
		for (int i = 0; i < read.count; i++)
		{
			HeapTuple row = read.rows[i].tuple;

			CHECK_FOR_INTERRUPTS();
			if ((start != NULL && tool_same_row(row, start)) ||
				(latest != NULL && tool_contains(table, latest, row)))
				continue;
			latest = heap_copytuple(row);
			tool_rows_add(&found, (ToolRow){.tuple = latest});
		}
		if (read.count < limit)
			return found;
		tool_rows_clear(&read);
		after = last_in_subtree(table, latest);
	}
}

/* Return those of these rows that pass "match", in the same order. */
static ToolRows
matching_rows(ToolTable *table, const ToolRows *rows)
{
	ToolQuery *query = tool_query_select(table, TOOL_BY_CTID);
	ToolRows passed = {0};

	tool_where_rows(query, rows);
	tool_where_match(query);
	tool_sql_range_order(query);
	tool_query_rows(query, 0, &passed);
	return passed;
}

static int
sibling_number(const ToolTable *table, HeapTuple row)
{
	ToolValue value = tool_get(table, row, tool_order_column(table));

	return (int) DatumGetInt64(tree_widen(value.datum, value.type));
}

static int
number_at(const Ranked *ranked, int level)
{
	return level < list_length(ranked->above) ? list_nth_int(ranked->above, level)
											  : ranked->own;
}

static int
compare_ranked(const void *left, const void *right, void *arg)
{
	const Ranked *a = left;
	const Ranked *b = right;

	for (int i = 0; i <= Min(list_length(a->above), list_length(b->above)); i++)
		if (number_at(a, i) != number_at(b, i))
			return number_at(a, i) < number_at(b, i) ? -1 : 1;
	return 0;
}

/*
 * Sort rows depth first, in an encoding whose index does not.  That depends on the
 * order of their hidden ancestors, which are read as the owner.  The caller learns no
 * more than the positions of the visible rows tell in the other encodings.
 */
static void
sort_depth_first(ToolTable *table, ToolRows *rows)
{
	Ranked *ranked = palloc0(rows->count * sizeof(Ranked));
	TreeIdentity caller = tree_become_owner_past_policies(RelationGetRelid(table->rel));

	for (int i = 0; i < rows->count; i++)
	{
		HeapTuple row = rows->rows[i].tuple;
		ToolRows lineage;

		CHECK_FOR_INTERRUPTS();
		ranked[i] = (Ranked){row, NIL, sibling_number(table, row)};
		if (i > 0 && tool_compare(table->desc, row, ranked[i - 1].row,
								  table->options->parent) == 0)
		{
			ranked[i].above = ranked[i - 1].above;
			continue;
		}
		lineage = tool_lineage(table, heap_copytuple(row), TOOL_ALL_LEVELS);
		for (int up = lineage.count - 1; up > 0; up--)
			ranked[i].above = lappend_int(
				ranked[i].above, sibling_number(table, lineage.rows[up].tuple));
		tool_rows_clear(&lineage);
	}
	tree_restore_identity(caller);

	qsort_interruptible(ranked, rows->count, sizeof(Ranked), compare_ranked, NULL);
	for (int i = 0; i < rows->count; i++)
		rows->rows[i].tuple = ranked[i].row;
}

static ToolRows
find_roots(ToolTable *table, HeapTuple start)
{
	ToolRows rows = {0};

	if (check_enable_rls(RelationGetRelid(table->rel), InvalidOid, true) != RLS_ENABLED)
	{
		tool_read_children(table, start, tool_collect_row, &rows);
		return rows;
	}
	if (table->allow_unplaced)
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("cannot look below hidden rows of table \"%s\" while a statement "
				   "is changing it",
				   RelationGetRelationName(table->rel)),
			errhint("Call tree_roots in a statement of its own."));

	rows = topmost_rows(table, start);
	if (rows.count > 0 && tool_match_filters(table))
		rows = matching_rows(table, &rows);
	if (rows.count > 1 && !table->options->encoding->depth_first)
		sort_depth_first(table, &rows);
	return rows;
}

PG_FUNCTION_INFO_V1(tree_roots);
Datum
tree_roots(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo, 2);
	Tuplestorestate *store = tool_return_rows(table, fcinfo);
	ToolRows rows = {0};
	HeapTuple start;

	tool_arg_match(table, fcinfo, 1);
	if (tool_arg_start(table, fcinfo, &start))
		rows = find_roots(table, start);
	for (int i = 0; i < rows.count; i++)
		tuplestore_puttuple(store, rows.rows[i].tuple);
	tool_close(table);
	return (Datum) 0;
}
