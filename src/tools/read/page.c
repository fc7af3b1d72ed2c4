/*
 * page.c
 *	  A part of the depth-first walk, at a cost that follows its size.
 *
 * walker.c reads many families ahead, which only pays if all are visited.  Here each
 * family on the way down is read a few rows at a time, and only when it is needed.
 *
 * To start after a row is to start after one sibling in each family above it.  With
 * sort keys (a, b, id), those that follow that sibling lie in these runs, each of
 * which is one range of an index, whatever the directions are:
 *
 *	  a and b equal, id beyond;  a equal, b beyond;  a beyond
 *
 * A run of values may be followed by one of NULLs, which no comparison finds.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "tools/read/by_parent.h"
#include "tools/read/page.h"

/*
 * Each read passes again over the rows of those before it, so reads grow quickly.
 * All of them together cost less than six times the rows that are used.
 */
#define FIRST_READ 8
#define READ_GROWTH 3

/* The children of one parent, and how far they have been read. */
typedef struct Family
{
	HeapTuple parent; /* NULL above the roots */
	HeapTuple after;  /* the sibling that its runs follow, or NULL */
	int runs_left;	  /* two for each sort key */
	ToolQuery *query; /* for the current run, or for all children; NULL at its end */
	int64 offset;	  /* rows read from that query */
	int allowed;	  /* rows that per_parent still lets through */
	ToolRows rows;
	int next;
} Family;

typedef struct Pager
{
	ToolTable *table;
	const ToolPage *page;
	int nkeys;
	TreeOrderColumn keys[TREE_MAX_ORDER + 1];
	List *families;		 /* one for each depth, down to the next row's */
	ToolQuery *children; /* shared by all families that have a parent and no runs */
} Pager;

/* List the sort keys of tool_sql_sibling_order, as far as rows with an id need them. */
static void
set_sort_keys(Pager *pager)
{
	ToolTable *table = pager->table;
	TreeOrderColumn stored = {.attnum = tool_order_column(table)};

	/* In the middle of a statement positions can tie, so sort by id as well. */
	if (table->order.ncolumns == 0 && table->allow_unplaced)
		table->order = (TreeOrder){1, {stored}};
	for (int i = 0; i < table->order.ncolumns; i++)
		pager->keys[pager->nkeys++] = table->order.columns[i];
	pager->keys[pager->nkeys++] = table->order.ncolumns > 0
									  ? (TreeOrderColumn){.attnum = table->options->id}
									  : stored;
}

/* Does sibling a come after sibling b? */
static bool
sorts_after(const Pager *pager, HeapTuple a, HeapTuple b)
{
	TupleDesc desc = pager->table->desc;

	for (int i = 0; i < pager->nkeys; i++)
	{
		const TreeOrderColumn *key = &pager->keys[i];
		int order = tool_compare(desc, a, b, key->attnum);
		bool has_null = heap_attisnull(a, key->attnum, desc) ||
						heap_attisnull(b, key->attnum, desc);

		if (order != 0)
			return (order > 0) != (has_null ? key->nulls_first : key->descending);
	}
	return false;
}

/* Finish a query of children so that read_portion can run it. */
static ToolQuery *
in_portions(ToolQuery *query)
{
	tool_sql_sibling_order(query);
	tool_sql_portions(query);
	return query;
}

static bool
may_be_null(const ToolTable *table, AttrNumber attnum)
{
	if (tool_is_tree_column(table, attnum))
		return table->allow_unplaced;
	return !TupleDescAttr(table->desc, attnum - 1)->attnotnull;
}

/*
 * Return the query for a family's next run, or NULL if that run can have no rows.  The
 * runs count down from the last sort key, and each key has one of values and then one
 * of NULLs.
 */
static ToolQuery *
next_run(const Pager *pager, Family *family)
{
	ToolTable *table = pager->table;
	int nequal = --family->runs_left / 2;
	bool of_nulls = family->runs_left % 2 == 0;
	const TreeOrderColumn *key = &pager->keys[nequal];
	ToolValue value = tool_get(table, family->after, key->attnum);
	ToolQuery *query;

	if (of_nulls ? value.isnull || key->nulls_first || !may_be_null(table, key->attnum)
				 : value.isnull && !key->nulls_first)
		return NULL;

	query = tool_query_children(table, family->parent);
	for (int i = 0; i < nequal; i++)
		tool_where_is(query, pager->keys[i].attnum,
					  tool_get(table, family->after, pager->keys[i].attnum));
	if (of_nulls || value.isnull)
	{
		tool_where(query);
		tool_sql_column(query, key->attnum);
		tool_sql(query, of_nulls ? " IS NULL" : " IS NOT NULL");
	}
	else
		tool_where_value(
			query, key->attnum,
			key->descending ? BTLessStrategyNumber : BTGreaterStrategyNumber, value);
	return in_portions(query);
}

/* Go down to a row's children: to those that follow "after", unless that is NULL. */
static Family *
enter_family(Pager *pager, HeapTuple parent, HeapTuple after)
{
	Family *family = palloc0(sizeof(Family));

	family->parent = parent;
	family->after = after;
	family->allowed = pager->page->per_parent;
	if (after != NULL)
		family->runs_left = 2 * pager->nkeys;
	else if (parent == NULL)
		family->query = in_portions(tool_query_children(pager->table, NULL));
	else
	{
		if (pager->children == NULL)
			pager->children =
				in_portions(tool_query_children(pager->table, heap_copytuple(parent)));
		family->query = pager->children;
	}
	pager->families = lappend(pager->families, family);
	return family;
}

static void
leave_family(Pager *pager)
{
	Family *family = llast(pager->families);

	tool_rows_clear(&family->rows);
	if (family->rows.rows != NULL)
		pfree(family->rows.rows);
	pfree(family);
	pager->families = list_delete_last(pager->families);
}

/* Replace the family's rows by the next few; the caller can use up to "wanted". */
static void
read_portion(const Pager *pager, Family *family, int64 wanted)
{
	ToolTable *table = pager->table;
	ToolQuery *query = family->query;
	int64 limit = Max(FIRST_READ, READ_GROWTH * family->offset);

	limit = Min(limit, Min(wanted, family->allowed));
	if (query == pager->children)
		tool_rebind(query, 0, tool_get(table, family->parent, table->options->id));

	tool_rows_clear(&family->rows);
	family->next = 0;
	tool_query_portion(query, limit, family->offset, &family->rows);
	family->offset += family->rows.count;
	if (family->allowed != TOOL_ALL_CHILDREN)
		family->allowed -= family->rows.count;
	if (family->rows.count < limit)
	{
		family->query = NULL;
		family->offset = 0;
	}
}

/* Return the family's next row, or NULL, without moving past it. */
static HeapTuple
peek(const Pager *pager, Family *family, int64 wanted)
{
	while (family->next == family->rows.count)
	{
		if (family->allowed == 0 || (family->query == NULL && family->runs_left == 0))
			return NULL;
		if (family->query == NULL)
			family->query = next_run(pager, family);
		else
			read_portion(pager, family, wanted);
	}
	return family->rows.rows[family->next].tuple;
}

static bool
passes_match(ToolTable *table, HeapTuple row)
{
	ToolQuery *query;

	if (!tool_match_filters(table))
		return true;
	query = tool_query_stored_row(table, row);
	tool_where_match(query);
	return tool_query_row(query) != NULL;
}

/*
 * Enter the family of this parent, positioned just after the child.  Return false if
 * the walk would not have visited that child.
 */
static bool
enter_after(Pager *pager, HeapTuple parent, HeapTuple child)
{
	bool met = false;
	Family *family;
	HeapTuple row;

	if (pager->page->per_parent == TOOL_ALL_CHILDREN)
	{
		(void) enter_family(pager, parent, child);
		return passes_match(pager->table, child);
	}

	/* The siblings before it count toward per_parent. */
	family = enter_family(pager, parent, NULL);
	while (!met && (row = peek(pager, family, TOOL_ALL_ROWS)) != NULL &&
		   !sorts_after(pager, row, child))
	{
		CHECK_FOR_INTERRUPTS();
		met = tool_same_row(row, child);
		family->next++;
	}
	return met;
}

/* Enter the families that the walk would be in, had it just visited "after". */
static void
resume(Pager *pager)
{
	const ToolPage *page = pager->page;
	HeapTuple parent = page->top;

	for (int i = page->after.count - 1; i >= 0; i--)
	{
		HeapTuple child = page->after.rows[i].tuple;

		CHECK_FOR_INTERRUPTS();
		if (!enter_after(pager, parent, child) ||
			list_length(pager->families) == page->levels)
			return;
		parent = child;
	}
	(void) enter_family(pager, parent, NULL);
}

void
tool_visit_page(ToolTable *table, const ToolPage *page, ToolVisitor visitor, void *arg)
{
	Pager pager = {.table = table, .page = page};
	int64 left = page->max_rows;
	ToolQuery *probe = NULL;

	Assert(page->levels > 0 && page->per_parent > 0 && page->max_rows > 0);
	set_sort_keys(&pager);
	resume(&pager);
	while (left > 0 && pager.families != NIL)
	{
		Family *family = llast(pager.families);
		int depth = list_length(pager.families);
		HeapTuple row = peek(&pager, family, left);
		bool is_leaf;

		CHECK_FOR_INTERRUPTS();
		if (row == NULL)
		{
			leave_family(&pager);
			continue;
		}
		/* A row has one parent, so the only way into a cycle is to start on it. */
		if (page->top != NULL && tool_same_row(row, page->top))
			tool_report_cycle(table, row);
		family->next++;
		if (--left > 0 && depth < page->levels)
			is_leaf = peek(&pager, enter_family(&pager, row, NULL), left) == NULL;
		else
			is_leaf = tool_is_leaf(table, row, &probe);
		visitor(row, depth, is_leaf, arg);
	}
}
