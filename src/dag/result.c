/*
 * result.c
 *	  Returning nodes as rows, with their ids in the type of the call's start.
 */
#include "postgres.h"

#include "dag/result.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

static bool
is_text(Oid type)
{
	return type == TEXTOID || type == VARCHAROID;
}

/* Is a value of the key also one of this type, perhaps but for its range? */
static bool
needs_no_conversion(const TreeKey *key, Oid type)
{
	return type == key->type || (tree_is_integer(type) && key->type == INT8OID) ||
		   (is_text(type) && is_text(key->type));
}

/* The caller's descriptor has the type of the ids, which is dear to work out again. */
DagResult
dag_result_begin(FunctionCallInfo fcinfo, Dag *dag)
{
	DagResult result = {.rows = (ReturnSetInfo *) fcinfo->resultinfo,
						.key = &dag->keys[TREE_KEY_ID]};
	bool is_described = result.rows != NULL && IsA(result.rows, ReturnSetInfo) &&
						result.rows->expectedDesc != NULL;

	InitMaterializedSRF(fcinfo, is_described ? MAT_SRF_USE_EXPECTED_DESC : 0);
	result.type = result.base_type =
		TupleDescAttr(((ReturnSetInfo *) fcinfo->resultinfo)->setDesc, 0)->atttypid;
	if (!needs_no_conversion(result.key, result.type))
	{
		result.base_type = getBaseType(result.type);
		result.scratch = AllocSetContextCreate(CurrentMemoryContext, "nested_tree id",
											   ALLOCSET_DEFAULT_SIZES);
	}
	return result;
}

pg_noreturn static void
raise_misfit(const DagResult *result, Datum id)
{
	const char *wanted = format_type_be(result->key->column_type);

	/* The parent's column may be wider than the child's. */
	if (result->key->type == INT8OID)
		wanted = "bigint";
	ereport(ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
			errmsg("id %s does not fit type %s", tree_value_text(result->key->type, id),
				   format_type_be(result->type)),
			errdetail("Ids are returned in the type of the argument \"start\"."),
			errhint("Cast that argument, as in start::%s.", wanted));
}

/* Return an id in a type for which it needs no conversion. */
static Datum
narrow(const DagResult *result, Datum id)
{
	Datum narrowed = id;

	if (result->base_type == INT4OID)
		narrowed = Int32GetDatum((int32) DatumGetInt64(id));
	else if (result->base_type == INT2OID)
		narrowed = Int16GetDatum((int16) DatumGetInt64(id));
	else
		return id;
	if (DatumGetInt64(tree_widen(narrowed, result->base_type)) != DatumGetInt64(id))
		raise_misfit(result, id);
	return narrowed;
}

static Datum
through_text(Datum value, Oid from, Oid to)
{
	Oid function;
	Oid parameter;

	getTypeInputInfo(to, &function, &parameter);
	return OidInputFunctionCall(function, tree_value_text(from, value), parameter, -1);
}

/* An input function may round, so any type but text must give the same id back. */
static Datum
convert(DagResult *result, Datum id)
{
	TreeKey *key = result->key;
	Datum value;

	if (needs_no_conversion(key, result->base_type))
		value = narrow(result, id);
	else
	{
		value = through_text(id, key->type, result->base_type);
		if (!is_text(result->base_type) &&
			ApplySortComparator(through_text(value, result->base_type, key->type),
								false, id, false, &key->sort) != 0)
			raise_misfit(result, id);
	}
	if (result->type != result->base_type)
		domain_check(value, false, result->type, &result->domain_cache,
					 MemoryContextGetParent(result->scratch));
	return value;
}

/* Convert an id, and give the refusals of the type or its domain our hint. */
static Datum
convert_or_raise(DagResult *result, Datum id)
{
	volatile Datum value = (Datum) 0;
	MemoryContext caller = MemoryContextSwitchTo(result->scratch);

	MemoryContextReset(result->scratch);
	PG_TRY();
	{
		value = convert(result, id);
	}
	PG_CATCH();
	{
		if (ERRCODE_TO_CATEGORY(geterrcode()) != ERRCODE_DATA_EXCEPTION &&
			geterrcode() != ERRCODE_CHECK_VIOLATION)
			PG_RE_THROW();
		MemoryContextSwitchTo(caller);
		FlushErrorState();
		raise_misfit(result, id);
	}
	PG_END_TRY();
	MemoryContextSwitchTo(caller);
	return value;
}

void
dag_result_add(DagResult *result, const DagNode *node, Datum quantity)
{
	Datum values[] = {result->scratch != NULL ? convert_or_raise(result, node->id)
											  : narrow(result, node->id),
					  Int32GetDatum(node->number), quantity};
	bool isnull[] = {false, false, quantity == 0};

	CHECK_FOR_INTERRUPTS();
	tuplestore_putvalues(result->rows->setResult, result->rows->setDesc, values,
						 isnull);
}
