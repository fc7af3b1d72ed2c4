/*
 * json_agg.c
 *	  tree_json_agg: nested JSON from the rows of any query.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/jsonb.h"
#include "utils/sortsupport.h"
#include "utils/typcache.h"

#include "storage/key.h"
#include "tools/format/json_writer.h"
#include "tools/query/value.h"

/* One input row of the aggregate. */
typedef struct Entry
{
	NullableDatum id;
	NullableDatum parent_id;
	char *members;

	/* The final function sets these anew, so a window can call it many times. */
	struct Entry *parent;
	struct Entry *children;
	struct Entry *next;
	bool written;
} Entry;

typedef struct AggState
{
	TypeCacheEntry *type;
	SortSupportData sort;
	List *entries;
} AggState;

static AggState *
create_state(FunctionCallInfo fcinfo)
{
	AggState *state = palloc0(sizeof(AggState));

	state->type =
		lookup_type_cache(get_fn_expr_argtype(fcinfo->flinfo, 1), TYPECACHE_LT_OPR);
	if (!OidIsValid(state->type->lt_opr))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_FUNCTION),
				errmsg("cannot compare ids of type %s",
					   format_type_be(state->type->type_id)),
				errhint("Cast the ids to text."));
	state->sort.ssup_cxt = CurrentMemoryContext;
	state->sort.ssup_collation = PG_GET_COLLATION();
	PrepareSortSupportFromOrderingOp(state->type->lt_opr, &state->sort);
	return state;
}

/* Return the text between the braces of a payload, which must be an object. */
static char *
payload_members(Jsonb *payload)
{
	char *members;

	if (!JB_ROOT_IS_OBJECT(payload))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("payload must be a JSON object"),
				errhint("Build it with jsonb_build_object or to_jsonb."));
	if (getKeyJsonValueFromContainer(&payload->root, TOOL_CHILDREN_KEY,
									 strlen(TOOL_CHILDREN_KEY), NULL) != NULL)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("payload must not have the key \"%s\"", TOOL_CHILDREN_KEY),
				errdetail("That key is for the row's children."),
				errhint("Give the value another key."));
	members = JsonbToCString(NULL, &payload->root, 0) + 1;
	members[strlen(members) - 1] = '\0';
	return members;
}

PG_FUNCTION_INFO_V1(tree_json_agg_step);
Datum
tree_json_agg_step(PG_FUNCTION_ARGS)
{
	MemoryContext context;
	MemoryContext previous;
	const char *members;
	AggState *state;
	Entry *entry;

	if (!AggCheckCallContext(fcinfo, &context))
		elog(ERROR, "tree_json_agg_step called in non-aggregate context");
	members = PG_ARGISNULL(3) ? "" : payload_members(PG_GETARG_JSONB_P(3));

	previous = MemoryContextSwitchTo(context);
	state = PG_ARGISNULL(0) ? create_state(fcinfo) : (AggState *) PG_GETARG_POINTER(0);
	entry = palloc(sizeof(Entry));
	entry->id =
		tool_copy_datum(fcinfo->args[1], state->type->typbyval, state->type->typlen);
	entry->parent_id =
		tool_copy_datum(fcinfo->args[2], state->type->typbyval, state->type->typlen);
	entry->members = pstrdup(members);
	state->entries = lappend(state->entries, entry);
	MemoryContextSwitchTo(previous);
	PG_RETURN_POINTER(state);
}

static char *
id_text(const AggState *state, const Entry *entry)
{
	return tree_value_text(state->type->type_id, entry->id.value);
}

static int
compare_ids(const void *a, const void *b, void *sort)
{
	const Entry *left = *(Entry *const *) a;
	const Entry *right = *(Entry *const *) b;

	return ApplySortComparator(left->id.value, false, right->id.value, false, sort);
}

/* Set each entry's parent, which is "top" if no entry has that id. */
static void
find_parents(AggState *state, Entry *top)
{
	Entry **by_id = palloc(list_length(state->entries) * sizeof(Entry *));
	int count = 0;
	ListCell *cell;

	foreach(cell, state->entries)
		if (!((Entry *) lfirst(cell))->id.isnull)
			by_id[count++] = lfirst(cell);
	qsort_interruptible(by_id, count, sizeof(Entry *), compare_ids, &state->sort);
	for (int i = 1; i < count; i++)
		if (compare_ids(&by_id[i - 1], &by_id[i], &state->sort) == 0)
			ereport(ERROR, errcode(ERRCODE_CARDINALITY_VIOLATION),
					errmsg("more than one row has the id %s", id_text(state, by_id[i])),
					errhint("Group the rows by id first."));

	foreach(cell, state->entries)
	{
		Entry *entry = lfirst(cell);
		Entry sought = {.id = entry->parent_id};
		Entry *key = &sought;
		Entry **found = NULL;

		CHECK_FOR_INTERRUPTS();
		if (!sought.id.isnull)
			found = bsearch_arg(&key, by_id, count, sizeof(Entry *), compare_ids,
								&state->sort);
		entry->parent = found != NULL ? *found : top;
		entry->children = NULL;
		entry->written = false;
	}
}

/* Put each entry on its parent's list of children, in the order of input. */
static void
link_children(AggState *state)
{
	for (int i = list_length(state->entries) - 1; i >= 0; i--)
	{
		Entry *entry = list_nth(state->entries, i);

		entry->next = entry->parent->children;
		entry->parent->children = entry;
	}
}

/* Write all the entries that a root leads to, depth first and without recursion. */
static void
write_entries(ToolJsonWriter *writer, Entry *top)
{
	Entry *entry = top->children;
	int depth = 0;

	while (entry != NULL)
	{
		CHECK_FOR_INTERRUPTS();
		tool_json_add(writer, depth, entry->members);
		entry->written = true;
		if (entry->children != NULL)
		{
			entry = entry->children;
			depth++;
			continue;
		}
		for (; entry->next == NULL && depth > 0; depth--)
			entry = entry->parent;
		entry = entry->next;
	}
}

/*
 * Raise 23514 if an entry was not written.  It is then on a cycle or below one, and
 * following its parents finds a row on the cycle.
 */
static void
refuse_cycles(AggState *state)
{
	ListCell *cell;

	foreach(cell, state->entries)
	{
		Entry *entry = lfirst(cell);

		if (entry->written)
			continue;
		for (; !entry->written; entry = entry->parent)
			entry->written = true;
		ereport(ERROR, errcode(ERRCODE_CHECK_VIOLATION),
				errmsg("the row with id %s is its own ancestor", id_text(state, entry)),
				errhint("Pass NULL as the parent of a root."));
	}
}

PG_FUNCTION_INFO_V1(tree_json_agg_final);
Datum
tree_json_agg_final(PG_FUNCTION_ARGS)
{
	Entry top = {0};
	ToolJsonWriter writer;

	tool_json_begin(&writer, true);
	if (!PG_ARGISNULL(0))
	{
		AggState *state = (AggState *) PG_GETARG_POINTER(0);

		find_parents(state, &top);
		link_children(state);
		write_entries(&writer, &top);
		refuse_cycles(state);
	}
	return tool_json_finish(&writer);
}
