/*
 * view.c
 *	  The options of a managed table, for the view tree_tables.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/relation.h"
#include "catalog/call.h"
#include "funcapi.h"
#include "parser/parse_relation.h"
#include "utils/builtins.h"

PG_FUNCTION_INFO_V1(tree_options);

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

static Datum
describe(FunctionCallInfo fcinfo, Relation rel, const TreeOptions *options)
{
	Datum values[NOUT];
	bool isnull[NOUT] = {false};
	TupleDesc result;

	if (get_call_result_type(fcinfo, NULL, &result) != TYPEFUNC_COMPOSITE)
		elog(ERROR, "return type must be a row type");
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
	return HeapTupleGetDatum(heap_form_tuple(BlessTupleDesc(result), values, isnull));
}

/*
 * The options of a managed table; NULL for any other relation, and for a partition of a
 * managed table.  This checks no rights, since every role can read the same in the
 * catalogs.
 */
Datum
tree_options(PG_FUNCTION_ARGS)
{
	Relation rel = tree_try_open(PG_GETARG_OID(0));
	const Tree *tree = rel ? tree_lookup(rel, TREE_FIRST) : NULL;
	bool listed = tree != NULL && tree->table->root == tree->relid;
	Datum result = listed ? describe(fcinfo, rel, &tree->options) : (Datum) 0;

	if (rel != NULL)
		relation_close(rel, AccessShareLock);
	fcinfo->isnull = !listed;
	return result;
}
