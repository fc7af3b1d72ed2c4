/*
 * list_filter.c
 *	  Testing rows against the long lists in "match".
 *
 * In a kept plan, "= ANY ($1)" compares each row with every element, or searches an
 * index for every element below each parent.  The server hashes only a constant list,
 * and would do so again for each of a walk's many queries.  So a long list is sorted
 * once for the call, and the rows that a query returns are looked up in it.  The
 * query reads the column for that, so the caller's rights and policies apply as ever.
 */
#include "postgres.h"

#include "utils/array.h"
#include "utils/sortsupport.h"
#include "utils/typcache.h"

#include "tools/query/list_filter.h"

/* A list up to this length stays in the query, where an index may serve it. */
#define MAX_SHORT_LIST 32

struct ToolListFilter
{
	SortSupportData order;
	Datum *values; /* sorted */
	int count;
	bool has_null;
};

static int
compare_values(const void *a, const void *b, void *order)
{
	return ApplySortComparator(*(const Datum *) a, false, *(const Datum *) b, false,
							   order);
}

ToolListFilter *
tool_list_filter(TupleDesc desc, const ToolValueList *list)
{
	ArrayType *array = DatumGetArrayTypeP(list->array.datum);
	TypeCacheEntry *type = lookup_type_cache(ARR_ELEMTYPE(array), TYPECACHE_LT_OPR);
	ToolListFilter *filter;

	if (ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array)) <= MAX_SHORT_LIST ||
		!OidIsValid(type->lt_opr))
		return NULL;

	filter = palloc0(sizeof(ToolListFilter));
	filter->has_null = list->has_null;
	filter->order.ssup_cxt = CurrentMemoryContext;
	filter->order.ssup_collation = TupleDescAttr(desc, list->attnum - 1)->attcollation;
	PrepareSortSupportFromOrderingOp(type->lt_opr, &filter->order);

	deconstruct_array(array, type->type_id, type->typlen, type->typbyval,
					  type->typalign, &filter->values, NULL, &filter->count);
	qsort_interruptible(filter->values, filter->count, sizeof(Datum), compare_values,
						&filter->order);
	return filter;
}

bool
tool_list_has(ToolListFilter *filter, Datum value, bool isnull)
{
	if (isnull)
		return filter->has_null;
	return bsearch_arg(&value, filter->values, filter->count, sizeof(Datum),
					   compare_values, &filter->order) != NULL;
}
