/*
 * by_label.c
 *	  Finding a child by its label.
 *
 * An index on the parent and the label finds it at once.  Without one, the family
 * is read through, unless it is kept sorted by the label: then the index of
 * children is in the order of the labels too, and can be searched by halves.
 */
#include "postgres.h"

#include "access/relation.h"
#include "catalog/pg_index.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "catalog/sorted.h"
#include "encoding/bisect.h"
#include "node/node.h"
#include "storage/key.h"
#include "tools/read/by_label.h"
#include "tools/read/by_parent.h"

/* The state of a search by halves; encoding/bisect.c drives it. */
typedef struct Bisection
{
	ToolTable *table;
	AttrNumber label;
	AttrNumber order; /* the tree column that sorts siblings */
	ToolValue name;
	ToolQuery *after; /* finds the first child past its last parameter */
	HeapTuple row;	  /* what that query read last */
	Datum passed;	  /* the order column of the last child known to sort too early */
} Bisection;

/* Has the current partition a valid, whole index that finds a child by its label? */
static bool
has_label_index(const ToolTable *table, AttrNumber label)
{
	Oid relid = RelationGetRelid(table->rel);
	Relation leaf = relation_open(table->leaf, NoLock);
	List *indexes = RelationGetIndexList(leaf);
	bool found = false;
	ListCell *cell;

	relation_close(leaf, NoLock);
	foreach(cell, indexes)
	{
		HeapTuple tuple =
			SearchSysCache1(INDEXRELID, ObjectIdGetDatum(lfirst_oid(cell)));
		Form_pg_index index;
		bool has_parent = false;
		bool has_label = false;

		if (!HeapTupleIsValid(tuple))
			continue;
		index = (Form_pg_index) GETSTRUCT(tuple);
		for (int i = 0; i < index->indnkeyatts && index->indkey.values[i] > 0; i++)
		{
			AttrNumber attnum =
				tree_map_column(table->leaf, index->indkey.values[i], relid);

			/* Past a column that the search leaves open, the index narrows nothing. */
			if (attnum != label && attnum != table->options->parent &&
				!tool_is_scope(table, attnum) &&
				!bms_is_member(attnum, table->match.columns))
				break;
			has_parent |= attnum == table->options->parent;
			has_label |= attnum == label;
		}
		found |= has_parent && has_label && index->indisvalid &&
				 heap_attisnull(tuple, Anum_pg_index_indpred, NULL);
		ReleaseSysCache(tuple);
	}
	return found;
}

/*
 * Compare a row's label with the one sought, in the order in which siblings are kept.
 */
static int
compare_label(const Bisection *search, HeapTuple row)
{
	Tree *tree = search->table->tree;
	ToolValue label = tool_get(search->table, row, search->label);
	ToolValue name = search->name;

	return ApplySortComparator(tree_widen(label.datum, label.type), label.isnull,
							   tree_widen(name.datum, name.type), name.isnull,
							   &tree->keys[TREE_KEY_SCOPE + tree->options.nscope].sort);
}

/* Return a row's order column.  An integer becomes a bigint, as tree_bisect expects. */
static ToolValue
order_of(const Bisection *search, HeapTuple row)
{
	ToolValue value = tool_get(search->table, row, search->order);

	if (!tree_is_integer(value.type))
		return value;
	return (ToolValue){INT8OID, tree_widen(value.datum, value.type), value.isnull};
}

/* Return the first child whose order column is greater than the bound, or NULL. */
static HeapTuple
first_after(const Bisection *search, Datum bound)
{
	int last = search->after->params->numParams - 1;

	tool_rebind(search->after, last,
				(ToolValue){search->after->params->params[last].ptype, bound, false});
	return tool_query_row(search->after);
}

/*
 * Round a search key up to a node, which can be sent as text to wherever the rows are
 * kept.  No code has a half-byte of 0, and those of 1 complete a number that was cut
 * off.
 */
static Datum
round_to_node(NiPath key)
{
	int nibbles = key.nibbles + NI_PATH_MAX_NUMBER_NIBBLES;
	uint8 *bytes = palloc0(nibbles / 2 + 1);
	NiPathBuf node = ni_node_begin(2 * (size_t) nibbles);
	int offset = 0;
	int64_t number;
	bool refines;

	for (int i = 0; i < nibbles; i++)
		bytes[i / 2] |= Max(i < key.nibbles ? ni_path_nibble(key, i) : 0, 1)
						<< (i % 2 == 0 ? 4 : 0);
	while (offset < key.nibbles &&
		   ni_path_next((NiPath){bytes, nibbles}, &offset, &number, &refines))
	{
		/* A tag cannot be refined. */
		bool follows_tag = node.nibbles > 0 && ni_path_is_top(ni_path_built(&node));

		if (!ni_path_append_number(&node, number, refines && !follows_tag))
			break;
	}
	return ni_node_finish(&node);
}

/* A TreeBisectStep. */
static bool
pass_sibling(Datum *value, void *arg)
{
	Bisection *search = arg;

	Datum bound = *value;

	if (search->table->options->encoding->is_node && bound != search->passed)
	{
		bound = round_to_node(DatumGetNiPath(bound));
		/* The search ends because it never goes back. */
		if (ni_node_compare(bound, search->passed) < 0)
			bound = search->passed;
	}
	search->row = first_after(search, bound);
	if (search->row == NULL || compare_label(search, search->row) >= 0)
		return false;
	*value = search->passed = order_of(search, search->row).datum;
	return true;
}

/*
 * Find the children with the label by halving the range from the first child to the
 * last.
 */
static void
search_sorted(Bisection *search, HeapTuple parent, ToolRows *found)
{
	HeapTuple row =
		tool_query_sibling_at_end(tool_query_children(search->table, parent), true);
	ToolValue last;

	if (row == NULL || compare_label(search, row) < 0)
		return;
	last = order_of(search, row);
	search->after = tool_query_children(search->table, parent);
	tool_where_value(search->after, search->order, BTGreaterStrategyNumber, last);
	tool_sql_sibling_order(search->after);
	tool_sql_first(search->after);

	row = tool_query_sibling_at_end(tool_query_children(search->table, parent), false);
	if (compare_label(search, row) < 0)
	{
		search->passed = order_of(search, row).datum;
		tree_bisect(search->table->options->encoding, search->passed, last.datum,
					pass_sibling, search);
		row = search->row;
	}
	for (; row != NULL && compare_label(search, row) == 0;
		 row = first_after(search, order_of(search, row).datum))
		tool_rows_add(found, (ToolRow){.tuple = row});
}

bool
tool_searches_by_halves(const ToolTable *table, AttrNumber label)
{
	const TreeOptions *options = table->options;

	return options->shape.sorted && options->order.columns[0].attnum == label &&
		   !table->allow_unplaced && tree_order_is_sure(table->leaf, options->number) &&
		   !has_label_index(table, label);
}

/*
 * The search has its own memory context, since one call of a tool may make very many.
 */
void
tool_find_children(ToolTable *table, HeapTuple parent, AttrNumber label, ToolValue name,
				   ToolRows *found)
{
	MemoryContext scratch = AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree search", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(scratch);
	ToolRows rows = {0};

	CHECK_FOR_INTERRUPTS();
	if (tool_searches_by_halves(table, label))
	{
		Bisection search = {.table = table,
							.label = label,
							.order = tool_order_column(table),
							.name = name};

		search_sorted(&search, parent, &rows);
	}
	else
	{
		ToolQuery *query = tool_query_children(table, parent);

		tool_where_is(query, label, name);
		rows = tool_query_siblings(query);
	}

	MemoryContextSwitchTo(caller);
	for (int i = 0; i < rows.count; i++)
		tool_rows_add(found, (ToolRow){.tuple = heap_copytuple(rows.rows[i].tuple)});
	MemoryContextDelete(scratch);
}
