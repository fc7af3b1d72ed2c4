/*
 * source.c
 *	  Fetching the edges that one call may see: directly if possible, or else by SQL.
 */
#include "postgres.h"

#include "access/xact.h"
#include "dag/source.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "tools/query/arguments.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/numeric.h"

/* One query looks up at most this many nodes. */
#define NODES_PER_QUERY 4096

/* To read a page of the table takes about as long as this many lookups. */
#define LOOKUPS_PER_PAGE 8
/* A copy numbers its rows with 32 bits, so it is made only of so many pages. */
#define MOST_PAGES (PG_INT32_MAX / MaxHeapTuplesPerPage)
/* A walk of fewer lookups does not ask for the table's size. */
#define FEWEST_LOOKUPS_FOR_SCAN 256

/* One fetch, and the row that it has come to. */
typedef struct Fetch
{
	DagSource *source;
	DagDirection direction;
	int64 budget;
	Datum *values;
	bool *isnull;
} Fetch;

static void
read_scope(DagSource *source)
{
	const ToolTable *table = source->table;

	for (int i = 0; i < table->options->nscope; i++)
	{
		const TreeKey *key = &source->dag->keys[TREE_KEY_SCOPE + i];

		if (table->match.row == NULL ||
			heap_attisnull(table->match.row, key->attnum, table->desc))
			ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					errmsg("a scope is needed to follow the edges in table \"%s\"",
						   RelationGetRelationName(table->rel)),
					errhint("Give a value for column \"%s\" in match.",
							tool_column_name(table, key->attnum)));
		source->keys[TREE_KEY_SCOPE + i] = tree_widen(
			tool_get(table, table->match.row, key->attnum).datum, key->column_type);
	}
}

DagSource *
dag_source_open(FunctionCallInfo fcinfo, int match)
{
	DagSource *source = palloc0(sizeof(DagSource));
	Relation rel;

	tool_arg_require(fcinfo, 0, "tbl");
	rel = tree_open(PG_GETARG_OID(0), AccessShareLock);
	source->dag = dag_get(rel, false);
	dag_require_fresh(rel, source->dag);
	source->graph = dag_graph(source->dag, CurrentMemoryContext);
	source->table = tool_plain_table(rel, &source->dag->options);
	for (int i = 0; i < TREE_KEY_SCOPE + source->dag->options.nscope; i++)
		tool_want(source->table, source->dag->keys[i].attnum);
	tool_arg_match(source->table, fcinfo, match);
	read_scope(source);
	return source;
}

void
dag_source_quantity(DagSource *source, const char *column)
{
	AttrNumber attnum = tree_column_number(source->table->rel, column);
	Oid type = tool_column_type(source->table->desc, attnum);

	if (!tree_is_integer(type) && type != NUMERICOID && type != FLOAT4OID &&
		type != FLOAT8OID)
		ereport(
			ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
			errmsg("column \"%s\" of table \"%s\" is not a number", column,
				   RelationGetRelationName(source->table->rel)),
			errhint("Name a column of an integer, numeric or floating-point type."));
	source->quantity = attnum;
	source->quantity_type = type;
	tool_want(source->table, attnum);
}

DagNode *
dag_source_node(DagSource *source, FunctionCallInfo fcinfo, int n)
{
	ToolValue id = {get_fn_expr_argtype(fcinfo->flinfo, n), PG_GETARG_DATUM(n), false};

	if (!tree_is_integer(id.type))
		id.type = getBaseType(id.type);
	id = tool_value_convert(source->table->desc, source->dag->options.id, id);
	return dag_node(source->graph, NULL, tree_widen(id.datum, id.type));
}

/* Return the current row's quantity as a numeric in the graph's memory, or 0. */
static Datum
read_quantity(const Fetch *fetch)
{
	DagSource *source = fetch->source;
	Oid type = source->quantity_type;
	Datum value;
	Datum copy;

	if (source->quantity == InvalidAttrNumber || fetch->isnull[source->quantity - 1])
		return (Datum) 0;
	value = fetch->values[source->quantity - 1];
	if (tree_is_integer(type))
		value =
			NumericGetDatum(int64_to_numeric(DatumGetInt64(tree_widen(value, type))));
	else if (type != NUMERICOID)
		value = DirectFunctionCall1(type == FLOAT4OID ? float4_numeric : float8_numeric,
									value);
	copy = tree_arena_copy(&source->graph->arena, value, -1);
	if (type != NUMERICOID)
		pfree(DatumGetPointer(value));
	return copy;
}

/* Read the id at one end of the current row.  Return false if it is NULL. */
static inline bool
read_id(const Fetch *fetch, DagDirection end, Datum *id)
{
	const TreeKey *key = &fetch->source->dag->keys[end];

	*id = tree_widen(fetch->values[key->attnum - 1], key->column_type);
	return !fetch->isnull[key->attnum - 1];
}

/* Return the node at that end, or NULL. */
static DagNode *
read_end(const Fetch *fetch, DagDirection end)
{
	Datum id;

	return read_id(fetch, end, &id) ? dag_node(fetch->source->graph, NULL, id) : NULL;
}

/* Add the current row to the edges of its near end, unless that has them all. */
static void
add_edge(Fetch *fetch, DagNode *near)
{
	DagNode *far;

	fetch->budget--;
	if (near != NULL && !(near->flags & DAG_LOADED(fetch->direction)) &&
		(far = read_end(fetch, dag_opposite(fetch->direction))) != NULL)
		dag_add_edge(fetch->source->graph, near, fetch->direction, far,
					 read_quantity(fetch));
}

/* Mark the nodes as loaded, or drop their edges if the budget cut those short. */
static bool
finish(const Fetch *fetch, DagNode **nodes, int count)
{
	for (int i = 0; i < count; i++)
		if (fetch->budget >= 0)
			nodes[i]->flags |= DAG_LOADED(fetch->direction);
		else if (!(nodes[i]->flags & DAG_LOADED(fetch->direction)))
			nodes[i]->edges[fetch->direction] = NULL;
	return fetch->budget >= 0;
}

static bool
fetch_directly(Fetch *fetch, ToolDirect *direct, DagNode **nodes, int64 count)
{
	DagSource *source = fetch->source;

	fetch->values = direct->values;
	fetch->isnull = direct->isnull;
	for (int64 i = 0; i < count; i++)
	{
		if (nodes[i]->flags & DAG_LOADED(fetch->direction))
			continue;
		source->lookups++;
		fetch->budget -= DAG_LOOKUP_COST;
		source->keys[fetch->direction] = nodes[i]->id;
		tool_direct_seek(direct, source->keys);
		while (fetch->budget >= 0 && tool_direct_next(direct))
			add_edge(fetch, nodes[i]);
		if (!finish(fetch, &nodes[i], 1))
			return false;
	}
	return true;
}

/*
 * Would it pay to copy the whole table, in place of so many more lookups?  It does once
 * the lookups cost as much, so time and memory still follow the edges that are reached.
 * The table must be at most twice the memory of a hash join, as the copy is smaller.  A
 * serializable transaction would lock all of the table.
 */
static bool
copy_pays(DagSource *source, int64 more)
{
	if (source->lookups + more < FEWEST_LOOKUPS_FOR_SCAN || IsolationIsSerializable() ||
		source->dag->keys[TREE_KEY_ID].hash == NULL)
		return false;
	if (source->lookups_per_scan == 0)
	{
		int64 pages = Max(RelationGetNumberOfBlocks(source->table->rel), 1);
		bool fits = pages <= MOST_PAGES &&
					(uint64) pages * BLCKSZ / 2 <= get_hash_memory_limit();

		source->lookups_per_scan = fits ? pages * LOOKUPS_PER_PAGE : DAG_UNLIMITED;
	}
	return source->lookups + more >= source->lookups_per_scan;
}

static DagCopy *
copy_table(Fetch *fetch)
{
	ToolDirect *scan = tool_direct_scan(fetch->source->table);
	DagCopy *copy = dag_copy_begin(fetch->source->graph);
	Datum near;
	Datum far;

	fetch->values = scan->values;
	fetch->isnull = scan->isnull;
	while (tool_direct_next(scan))
		if (read_id(fetch, fetch->direction, &near) &&
			read_id(fetch, dag_opposite(fetch->direction), &far))
			dag_copy_add(copy, near, far, read_quantity(fetch));
	tool_direct_close(scan);
	dag_copy_finish(copy);
	return copy;
}

static bool
fetch_from_copy(Fetch *fetch, DagCopy *copy, DagNode **nodes, int64 count)
{
	for (int64 i = 0; i < count; i++)
		if (!(nodes[i]->flags & DAG_LOADED(fetch->direction)))
		{
			dag_copy_load(copy, nodes[i], fetch->direction);
			nodes[i]->flags |= DAG_LOADED(fetch->direction);
		}
	return true;
}

/* Return the ids as a query's parameter: an array, or one id if their type has none. */
static ToolValue
ids_parameter(const TreeKey *key, DagNode **nodes, int count)
{
	Datum *ids = palloc(count * sizeof(Datum));

	for (int i = 0; i < count; i++)
		ids[i] = nodes[i]->id;
	if (!OidIsValid(get_array_type(key->type)))
		return (ToolValue){key->type, ids[0], false};
	return tool_value_array(key->type, ids, NULL, count);
}

/* Make the query for the edges of some nodes, whose ids are its first parameter. */
static ToolQuery *
make_query(DagSource *source, DagDirection direction, DagNode **sample)
{
	const TreeKey *key = &source->dag->keys[direction];
	ToolQuery *query = tool_query_select(source->table, key->attnum);
	ToolValueList ids = {.attnum = key->attnum, .array = ids_parameter(key, sample, 1)};

	if (ids.array.type == key->type)
		tool_where_value(query, key->attnum, BTEqualStrategyNumber, ids.array);
	else if (key->type == INT8OID)
		tool_where_compares(query, key->attnum, BTEqualStrategyNumber,
							psprintf("ANY (%s)", tool_bind(query, ids.array)), INT8OID);
	else
		tool_where_one_of(query, &ids);
	tool_where_match(query);
	return query;
}

static void
receive_edge(ToolRow row, void *context)
{
	Fetch *fetch = context;

	heap_deform_tuple(row.tuple, fetch->source->table->desc, fetch->values,
					  fetch->isnull);
	add_edge(fetch, read_end(fetch, fetch->direction));
	heap_freetuple(row.tuple);
}

static bool
fetch_by_query(Fetch *fetch, ToolQuery *query, DagNode **nodes, int64 count)
{
	DagSource *source = fetch->source;
	const TreeKey *key = &source->dag->keys[fetch->direction];
	int most = query->params->params[0].ptype == key->type ? 1 : NODES_PER_QUERY;
	int natts = source->table->desc->natts;
	bool limited = fetch->budget != DAG_UNLIMITED;

	for (int64 done = 0; done < count; done += most)
	{
		int portion = (int) Min(count - done, most);
		MemoryContext caller = MemoryContextSwitchTo(source->scratch);

		fetch->values = palloc(natts * sizeof(Datum));
		fetch->isnull = palloc(natts * sizeof(bool));
		fetch->budget -= (int64) portion * DAG_LOOKUP_COST;
		tool_rebind(query, 0, ids_parameter(key, &nodes[done], portion));
		if (fetch->budget >= 0)
			tool_query_each(query, limited ? fetch->budget + 1 : 0, receive_edge,
							fetch);
		MemoryContextSwitchTo(caller);
		MemoryContextReset(source->scratch);
		if (!finish(fetch, &nodes[done], portion))
			return false;
	}
	return true;
}

static void
choose_way(DagSource *source, DagDirection direction, DagNode **sample)
{
	DagWay *way = &source->ways[direction];

	/* A direct lookup does not test "match" on its own key. */
	if (tool_may_read_directly(source->table) &&
		!bms_is_member(source->dag->keys[direction].attnum,
					   source->table->match.columns))
		way->direct = tool_direct_open(source->table, &source->dag->indexes[direction],
									   source->dag->keys);
	if (way->direct != NULL)
		return;
	way->query = make_query(source, direction, sample);
	if (source->scratch == NULL)
		source->scratch = AllocSetContextCreate(
			CurrentMemoryContext, "nested_tree edges", ALLOCSET_DEFAULT_SIZES);
}

bool
dag_fetch(DagSource *source, DagNode **nodes, int64 count, DagDirection direction,
		  int64 budget)
{
	DagWay *way = &source->ways[direction];
	Fetch fetch = {.source = source, .direction = direction, .budget = budget};

	Assert(count > 0);
	if (way->direct == NULL && way->query == NULL)
		choose_way(source, direction, nodes);
	if (way->direct == NULL)
		return fetch_by_query(&fetch, way->query, nodes, count);
	if (way->copy == NULL && budget == DAG_UNLIMITED && copy_pays(source, count))
		way->copy = copy_table(&fetch);
	return way->copy != NULL ? fetch_from_copy(&fetch, way->copy, nodes, count)
							 : fetch_directly(&fetch, way->direct, nodes, count);
}

void
dag_source_close(DagSource *source)
{
	for (int i = 0; i < DAG_DIRECTIONS; i++)
		if (source->ways[i].direct != NULL)
			tool_direct_close(source->ways[i].direct);
	tool_close(source->table);
}
