/*
 * view.c
 *	  The options of a managed table, for the view tree_tables.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/relation.h"
#include "catalog/call.h"
#include "catalog/pg_type_d.h"
#include "catalog/signature.h"
#include "funcapi.h"
#include "parser/parse_relation.h"
#include "utils/builtins.h"

PG_FUNCTION_INFO_V1(tree_options);
PG_FUNCTION_INFO_V1(tree_all_options);

enum
{
	OUT_ENCODING,
	OUT_ID,
	OUT_PARENT,
	OUT_ORDER_BY,
	OUT_SCOPE,
	OUT_MAX_DEPTH,
	OUT_MAX_CHILDREN,
	OUT_GAPLESS,
	OUT_COLUMNS,
	NOUT
};

static HeapTuple
describe(TupleDesc result, Relation rel, const TreeOptions *options)
{
	Datum values[NOUT];
	bool isnull[NOUT] = {false};

	values[OUT_ENCODING] = CStringGetTextDatum(options->encoding->name);
	values[OUT_ID] = NameGetDatum(attnumAttName(rel, options->id));
	values[OUT_PARENT] = NameGetDatum(attnumAttName(rel, options->parent));
	values[OUT_ORDER_BY] = CStringGetTextDatum(tree_order_text(rel, &options->order));
	isnull[OUT_ORDER_BY] = !options->shape.sorted;
	values[OUT_SCOPE] = tree_column_array(rel, options->scope, options->nscope);
	isnull[OUT_SCOPE] = options->nscope == 0;
	values[OUT_MAX_DEPTH] = Int32GetDatum(options->shape.max_depth);
	isnull[OUT_MAX_DEPTH] = options->shape.max_depth == 0;
	values[OUT_MAX_CHILDREN] = Int32GetDatum(options->shape.max_children);
	isnull[OUT_MAX_CHILDREN] = options->shape.max_children == 0;
	values[OUT_GAPLESS] = BoolGetDatum(options->shape.gapless);
	values[OUT_COLUMNS] = DirectFunctionCall1(
		jsonb_in, CStringGetDatum(tree_column_map(rel, options, true)));
	return heap_form_tuple(result, values, isnull);
}

/*
 * Open the table in the first argument if it is managed, and no partition of a managed
 * table; else return NULL.  This checks no rights, since every role can read the
 * options in the catalogs.
 */
static Relation
open_listed(FunctionCallInfo fcinfo)
{
	Relation rel = PG_ARGISNULL(0) ? NULL : tree_try_open(PG_GETARG_OID(0));
	const TreeTable *table = rel != NULL ? tree_table_lookup(rel) : NULL;

	if (table != NULL && table->root == table->relid)
		return rel;
	if (rel != NULL)
		relation_close(rel, AccessShareLock);
	return NULL;
}

Datum
tree_options(PG_FUNCTION_ARGS)
{
	const Tree *tree;
	TupleDesc result;
	HeapTuple row;
	Relation rel;

	tree_require_signature(fcinfo, 2, NAMEOID);
	if ((rel = open_listed(fcinfo)) == NULL)
		PG_RETURN_NULL();
	if (get_call_result_type(fcinfo, NULL, &result) != TYPEFUNC_COMPOSITE)
		elog(ERROR, "return type must be a row type");
	/* A tree is shown even if it cannot be used, so choosing only raises the error. */
	if ((tree = tree_named(rel, tree_name_argument(fcinfo))) == NULL)
		tree = tree_choose(rel, tree_name_argument(fcinfo), TREE_FOR_LISTING);
	row = describe(BlessTupleDesc(result), rel, &tree->options);
	relation_close(rel, AccessShareLock);
	return HeapTupleGetDatum(row);
}

Datum
tree_all_options(PG_FUNCTION_ARGS)
{
	ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;
	Relation rel = open_listed(fcinfo);
	ListCell *cell;

	InitMaterializedSRF(fcinfo, 0);
	if (rel == NULL)
		return (Datum) 0;
	foreach(cell, tree_list(rel))
		tuplestore_puttuple(
			result->setResult,
			describe(result->setDesc, rel, &((Tree *) lfirst(cell))->options));
	relation_close(rel, AccessShareLock);
	return (Datum) 0;
}
