/*
 * remembered.c
 *	  Looking a row up once for a whole run of a plan.
 *
 * A call that is part of a running query remembers its result, so that a filter
 * does not look the row up for each row that it tests.  That is safe because the
 * query has one snapshot.  Any other call must not: PL/pgSQL keeps the state of a
 * bare expression from one statement to the next, through writes and changes of
 * role.
 *
 * The planner copies a call for each bound of a range, and for each partition.  Such
 * copies share what they remember.
 */
#include "postgres.h"

#include "lib/ilist.h"
#include "nodes/nodeFuncs.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "tools/query/value.h"
#include "tools/read/remembered.h"
#include "triggers/executor.h"
#include "triggers/recheck.h"

/* The latest lookup of the calls that are written alike in one run of a plan. */
typedef struct Memo
{
	dlist_node link;
	MemoryContext query; /* the memory of that run */
	MemoryContextCallback on_end;
	const FuncExpr *call;
	bool is_direct; /* does a recheck give the calls its own snapshot? */
	bool is_fixed;	/* is the first result good for the whole run? */

	MemoryContext context;	/* holds the result and the copies of the arguments */
	const ToolFound *found; /* NULL if there is no result */
	uint64 serial;			/* of the recheck, if is_direct */
	ToolFound args[FLEXIBLE_ARRAY_MEMBER];
} Memo;

static dlist_head memos = DLIST_STATIC_INIT(memos);

static void
forget_memo(void *memo)
{
	dlist_delete(&((Memo *) memo)->link);
}

static bool
is_written_alike(const FuncExpr *a, const FuncExpr *b, int selector)
{
	if (a->funcid != b->funcid)
		return false;
	for (int i = 0; i < list_length(a->args); i++)
		if (i != selector && !equal(list_nth(a->args, i), list_nth(b->args, i)))
			return false;
	return true;
}

static Memo *
make_memo(const FmgrInfo *function, bool is_direct)
{
	const FuncExpr *call = (FuncExpr *) function->fn_expr;
	Memo *memo = MemoryContextAllocZero(function->fn_mcxt,
										offsetof(Memo, args) + list_length(call->args) *
																   sizeof(ToolFound));
	ListCell *cell;

	memo->query = function->fn_mcxt;
	memo->call = call;
	memo->is_direct = is_direct;
	memo->is_fixed = !is_direct;
	memo->context = AllocSetContextCreate(function->fn_mcxt, "nested_tree last row",
										  ALLOCSET_SMALL_SIZES);
	foreach(cell, call->args)
	{
		Node *arg = lfirst(cell);
		ToolFound *copy = &memo->args[foreach_current_index(cell)];

		get_typlenbyval(exprType(arg), &copy->length, &copy->by_value);
		memo->is_fixed &=
			IsA(arg, Const) ||
			(IsA(arg, Param) && ((Param *) arg)->paramkind == PARAM_EXTERN);
	}
	memo->on_end = (MemoryContextCallback){.func = forget_memo, .arg = memo};
	dlist_push_head(&memos, &memo->link);
	MemoryContextRegisterResetCallback(function->fn_mcxt, &memo->on_end);
	return memo;
}

/* Only the newest memos are searched, so that a plan with many calls starts fast. */
#define MEMOS_SEARCHED 16

static Memo *
find_memo(const FmgrInfo *function, const TreeRecheck *recheck, int selector)
{
	bool is_direct =
		recheck != NULL && list_member_ptr(recheck->direct_calls, function->fn_expr);
	int searched = 0;
	dlist_iter iter;

	dlist_foreach(iter, &memos)
	{
		Memo *memo = dlist_container(Memo, link, iter.cur);

		if (memo->query == function->fn_mcxt && memo->is_direct == is_direct &&
			is_written_alike(memo->call, (FuncExpr *) function->fn_expr, selector))
			return memo;
		if (++searched == MEMOS_SEARCHED)
			break;
	}
	return make_memo(function, is_direct);
}

static bool
has_same_arguments(const Memo *memo, FunctionCallInfo fcinfo, int selector)
{
	for (int i = 0; i < PG_NARGS(); i++)
	{
		const ToolFound *last = &memo->args[i];

		if (i != selector &&
			(PG_ARGISNULL(i) != last->datum.isnull ||
			 (!PG_ARGISNULL(i) && !datum_image_eq(PG_GETARG_DATUM(i), last->datum.value,
												  last->by_value, last->length))))
			return false;
	}
	return true;
}

/* Do the lookup, with this snapshot unless it is NULL, and keep the result. */
static void
remember(Memo *memo, FunctionCallInfo fcinfo, ToolLookup lookup, Snapshot latest)
{
	MemoryContext caller = MemoryContextSwitchTo(memo->context);
	const ToolFound *found;

	memo->found = NULL;
	MemoryContextReset(memo->context);
	for (int i = 0; i < PG_NARGS(); i++)
		memo->args[i].datum = tool_copy_datum(fcinfo->args[i], memo->args[i].by_value,
											  memo->args[i].length);
	if (latest != NULL)
		PushActiveSnapshot(latest);
	found = lookup(fcinfo, latest != NULL);
	if (latest != NULL)
		PopActiveSnapshot();
	memo->found = found;
	MemoryContextSwitchTo(caller);
}

static Datum
return_datum(FunctionCallInfo fcinfo, NullableDatum datum)
{
	fcinfo->isnull = datum.isnull;
	return datum.value;
}

Datum
tool_remembered(FunctionCallInfo fcinfo, ToolLookup lookup, int selector, int n)
{
	FmgrInfo *function = fcinfo->flinfo;
	Memo *memo = function->fn_extra;
	const TreeRecheck *recheck;
	const ToolFound *value;

	if (memo != NULL && memo->is_fixed && memo->found != NULL)
		return return_datum(fcinfo, memo->found[n].datum);

	recheck = tree_recheck_of(function);
	if ((recheck == NULL && !tree_is_running_query_memory(function->fn_mcxt)) ||
		function->fn_expr == NULL || !IsA(function->fn_expr, FuncExpr))
		return return_datum(fcinfo, lookup(fcinfo, false)[n].datum);

	if (memo == NULL)
		function->fn_extra = memo = find_memo(function, recheck, selector);
	if (memo->found == NULL || !has_same_arguments(memo, fcinfo, selector) ||
		(memo->is_direct && memo->serial != recheck->serial))
	{
		remember(memo, fcinfo, lookup, memo->is_direct ? recheck->latest : NULL);
		memo->serial = memo->is_direct ? recheck->serial : 0;
	}
	/* The caller may keep the result while another call replaces what is remembered. */
	value = &memo->found[n];
	return return_datum(fcinfo,
						tool_copy_datum(value->datum, value->by_value, value->length));
}
