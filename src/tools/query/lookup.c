/*
 * lookup.c
 *	  The commonest reads of a tree, without SQL.
 *
 * A call opens each of the tree's indexes when it first needs it, and keeps the scan
 * until it closes its table.  A call that has taken a snapshot of its own, as every
 * writing tool has, may change its role or its "match" as it goes.  So it gets no
 * lookups, and neither does one in the middle of a statement on the table.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "tools/query/direct.h"
#include "tools/query/lookup.h"

typedef enum Way
{
	BY_ID,
	BY_PARENT,
	BY_POSITION,
	NWAYS
} Way;

typedef struct ToolLookups
{
	bool allowed;
	bool tried[NWAYS];
	ToolDirect *ways[NWAYS]; /* NULL if not tried, or if the index is of no use */
} ToolLookups;

static void
end_lookups(ToolLookups *lookups)
{
	for (int i = 0; i < NWAYS; i++)
		if (lookups->ways[i] != NULL)
			tool_direct_close(lookups->ways[i]);
}

/* Return the call's scan of an index, or NULL if it must use SQL. */
static ToolDirect *
open_way(ToolTable *table, Way way, const TreeIndex *index)
{
	ToolLookups *lookups = table->lookups;
	MemoryContext caller;

	if (table->own_snapshot || table->allow_unplaced)
		return NULL;
	if (lookups != NULL && (lookups->tried[way] || !lookups->allowed))
		return lookups->ways[way];

	caller = MemoryContextSwitchTo(GetMemoryChunkContext(table));
	if (lookups == NULL)
	{
		lookups = table->lookups = palloc0(sizeof(ToolLookups));
		table->end_lookups = end_lookups;
		lookups->allowed = tool_may_read_directly(table);
	}
	lookups->tried[way] = true;
	if (lookups->allowed)
		lookups->ways[way] = tool_direct_open_rows(table, index);
	MemoryContextSwitchTo(caller);
	return lookups->ways[way];
}

/*
 * Read the parts of the scope that an index has, each into the place of its TreeKey.
 * Return false if one is missing.
 */
static bool
read_scope(const ToolTable *table, const TreeIndex *index, HeapTuple scope,
		   Datum *values)
{
	for (int i = 0; i < index->nkeys; i++)
	{
		int n = index->keys[i];
		const TreeKey *key = &table->tree->keys[n];
		bool isnull = true;

		if (n < TREE_KEY_SCOPE)
			continue;
		if (scope != NULL)
			values[n] =
				tree_widen(heap_getattr(scope, key->attnum, table->desc, &isnull),
						   key->column_type);
		if (isnull)
			return false;
	}
	return true;
}

static HeapTuple
next_row(ToolDirect *direct, bool matches)
{
	HeapTuple row = tool_direct_row(direct, matches);

	if (row != NULL)
		tool_require_placed(direct->table, row);
	return row;
}

/* The index on the id is unique, but may lack some of the scope. */
bool
tool_look_up_id(ToolTable *table, HeapTuple scope, ToolValue id, bool matches,
				HeapTuple *row)
{
	const TreeIndex *index = &table->tree->id_index;
	Datum values[TREE_MAX_KEYS];
	ToolDirect *direct;

	if (id.isnull ||
		!read_scope(table, index, scope != NULL || !matches ? scope : table->match.row,
					values) ||
		(direct = open_way(table, BY_ID, index)) == NULL)
		return false;
	values[TREE_KEY_ID] = tree_widen(id.datum, id.type);
	tool_direct_seek(direct, values);
	*row = tool_direct_row(direct, matches);
	if (*row != NULL && scope != NULL && index->nkeys <= table->options->nscope &&
		!tool_same_scope(table, *row, scope))
		*row = NULL;
	if (*row != NULL)
		tool_require_placed(table, *row);
	return true;
}

/* Bind the values of an index's keys, and return their number. */
static int
bind_keys(const TreeIndex *index, const Datum *values, ScanKey conditions)
{
	for (int i = 0; i < index->nkeys; i++)
		tree_index_bind(&conditions[i], &index->equal[i], values[index->keys[i]],
						index->keys[i] == TREE_KEY_PARENT);
	return index->nkeys;
}

static void
pass_rows(ToolDirect *direct, bool matches, int number, int64 limit,
		  ToolRowCallback callback, void *arg)
{
	HeapTuple row;

	while ((row = next_row(direct, matches)) != NULL)
	{
		callback((ToolRow){row, number}, arg);
		if (--limit == 0)
			break;
	}
}

bool
tool_look_up_family(ToolTable *table, HeapTuple scope, ToolValue parent, int number,
					int64 limit, ToolRowCallback callback, void *arg)
{
	const TreeIndex *index = &table->tree->children_index;
	ScanKeyData conditions[TREE_MAX_LINK_KEYS];
	Datum values[TREE_MAX_KEYS];
	ToolDirect *direct;

	if (table->order.ncolumns > 0 || !read_scope(table, index, scope, values) ||
		(direct = open_way(table, BY_PARENT, index)) == NULL)
		return false;
	values[TREE_KEY_PARENT] = tree_widen(parent.datum, parent.type);
	if (parent.isnull)
		tool_direct_start(direct, conditions, bind_keys(index, values, conditions),
						  false);
	else
		tool_direct_seek(direct, values);
	pass_rows(direct, true, number, limit, callback, arg);
	return true;
}

/* Start the scan of a range, or return NULL. */
static ToolDirect *
start_range(ToolTable *table, const ToolRange *range, bool to_count)
{
	const TreeIndex *index = &table->tree->position_index;
	ScanKeyData conditions[TREE_MAX_SCOPE + TREE_MAX_BOUNDS];
	Datum values[TREE_MAX_KEYS];
	ToolDirect *direct;
	int count;

	if (!table->options->encoding->depth_first ||
		!read_scope(table, index, range->scope, values) ||
		(direct = open_way(table, BY_POSITION, index)) == NULL)
		return NULL;
	count = bind_keys(index, values, conditions);
	for (int i = 0; i < range->nbounds; i++)
	{
		const TreeBound *bound = &range->bounds[i];

		Assert(bound->column == 0);
		tree_index_bind(&conditions[count++], &index->bound[bound->strategy],
						bound->value, false);
	}
	tool_direct_start(direct, conditions, count, to_count);
	return direct;
}

bool
tool_look_up_range(ToolTable *table, const ToolRange *range, int64 limit,
				   ToolRowCallback callback, void *arg)
{
	ToolDirect *direct = start_range(table, range, false);

	if (direct != NULL)
		pass_rows(direct, false, 0, limit, callback, arg);
	return direct != NULL;
}

bool
tool_look_up_count(ToolTable *table, const ToolRange *range, int64 *count)
{
	ToolDirect *direct = start_range(table, range, true);

	if (direct != NULL)
		*count = tool_direct_count(direct);
	return direct != NULL;
}
