/*
 * lineages.c
 *	  Reading each ancestor once, in a query that asks for those of many rows.
 *
 * A call that is part of a running query keeps the ancestors that it has read, each
 * linked to its parent.  As in remembered.c, that is safe because the query has one
 * snapshot.  Each call has checked the caller's rights before it comes here.
 *
 * A call that finds more than work_mem kept starts afresh.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "miscadmin.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"

#include "tools/read/by_parent.h"
#include "tools/read/lineages.h"
#include "triggers/executor.h"

typedef struct Ancestor
{
	HeapTuple row;
	Datum id;
	struct Ancestor *parent; /* NULL until it has been needed */
} Ancestor;

/* Of the rows whose ids and scopes have one hash, only the latest can be found. */
typedef struct Entry
{
	uint32 hash;
	Ancestor *ancestor;
} Entry;

typedef struct Lineages
{
	MemoryContext context; /* holds the rest; NULL until the second call */
	HTAB *entries;

	/* What the rows were read with.  A cursor's role can change between fetches. */
	const Tree *tree;
	Oid role;
	Bitmapset *wanted;
} Lineages;

/* The state of one call. */
typedef struct Climb
{
	Lineages *lineages;
	Ancestor *latest; /* NULL at the call's own row */
	ToolQuery *query;
} Climb;

static Datum
key_of(const ToolTable *table, HeapTuple row, int n)
{
	const TreeKey *key = &table->tree->keys[n];
	bool isnull;
	Datum value = heap_getattr(row, key->attnum, table->desc, &isnull);

	Assert(!isnull);
	return tree_widen(value, key->column_type);
}

/* Find a row's parent among those that are kept, or else read it and keep it. */
static Ancestor *
find_parent(ToolTable *table, Climb *climb, HeapTuple row)
{
	TreeKey *keys = table->tree->keys;
	Datum id = key_of(table, row, TREE_KEY_PARENT);
	uint32 hash = tree_key_hash(&keys[TREE_KEY_ID], id);
	MemoryContext caller;
	Ancestor *ancestor;
	HeapTuple parent;
	Entry *entry;

	for (int n = TREE_KEY_SCOPE; n < TREE_KEY_SCOPE + table->options->nscope; n++)
		hash = hash_combine(hash, tree_key_hash(&keys[n], key_of(table, row, n)));
	entry = hash_search(climb->lineages->entries, &hash, HASH_FIND, NULL);
	if (entry != NULL &&
		ApplySortComparator(entry->ancestor->id, false, id, false,
							&keys[TREE_KEY_ID].sort) == 0 &&
		tool_same_scope(table, entry->ancestor->row, row))
		return entry->ancestor;

	parent = tool_read_parent(table, row, &climb->query);
	if (parent == NULL)
		return NULL;
	caller = MemoryContextSwitchTo(climb->lineages->context);
	ancestor = palloc0(sizeof(Ancestor));
	ancestor->row = heap_copytuple(parent);
	ancestor->id = key_of(table, ancestor->row, TREE_KEY_ID);
	entry = hash_search(climb->lineages->entries, &hash, HASH_ENTER, NULL);
	entry->ancestor = ancestor;
	MemoryContextSwitchTo(caller);
	return ancestor;
}

/* A ToolParentOf. */
static HeapTuple
kept_parent(ToolTable *table, HeapTuple row, void *arg)
{
	Climb *climb = arg;
	Ancestor *child = climb->latest;

	Assert(child == NULL || child->row == row);
	if (child == NULL)
		climb->latest = find_parent(table, climb, row);
	else if (child->parent == NULL)
		climb->latest = child->parent = find_parent(table, climb, row);
	else
		climb->latest = child->parent;
	return climb->latest != NULL ? climb->latest->row : NULL;
}

static void
start_afresh(Lineages *lineages, const ToolTable *table)
{
	HASHCTL control = {.keysize = sizeof(uint32),
					   .entrysize = sizeof(Entry),
					   .hcxt = lineages->context};
	MemoryContext caller = MemoryContextSwitchTo(lineages->context);

	lineages->tree = NULL;
	MemoryContextReset(lineages->context);
	lineages->entries = hash_create("nested_tree ancestors", 64, &control,
									HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	lineages->wanted = bms_copy(table->wanted);
	lineages->role = GetUserId();
	lineages->tree = table->tree;
	MemoryContextSwitchTo(caller);
}

/* Return what this place in a query keeps, or NULL if the call is to keep nothing. */
static Lineages *
lineages_of(const ToolTable *table, FmgrInfo *function)
{
	Lineages *lineages = function->fn_extra;

	if (table->own_snapshot || table->allow_unplaced || table->remote != NULL ||
		!tree_is_running_query_memory(function->fn_mcxt))
		return NULL;
	/* Most queries make only one call. */
	if (lineages == NULL)
	{
		function->fn_extra =
			MemoryContextAllocZero(function->fn_mcxt, sizeof(Lineages));
		return NULL;
	}
	if (lineages->context == NULL)
		lineages->context = AllocSetContextCreate(
			function->fn_mcxt, "nested_tree lineages", ALLOCSET_SMALL_SIZES);
	if (lineages->tree != table->tree || lineages->role != GetUserId() ||
		!bms_equal(lineages->wanted, table->wanted) ||
		MemoryContextMemAllocated(lineages->context, true) > (Size) work_mem * 1024)
		start_afresh(lineages, table);
	return lineages;
}

ToolRows
tool_shared_lineage(ToolTable *table, FunctionCallInfo fcinfo, HeapTuple row,
					int levels)
{
	Climb climb = {.lineages = lineages_of(table, fcinfo->flinfo)};

	if (climb.lineages == NULL)
		return tool_lineage(table, row, levels);
	return tool_climb(table, row, levels, kept_parent, &climb);
}
