/*
 * query.c
 *	  Writing SQL on a managed table, with the caller's rights.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"

#include "storage/key.h"
#include "tools/query/query.h"

/*
 * Parameters are fetched through this hook so that the server never logs them.  They
 * may be positions that the caller has no right to read, or arrays of whole documents.
 */
static ParamExternData *
fetch_parameter(ParamListInfo params, int number, bool speculative,
				ParamExternData *space)
{
	return &params->params[number - 1];
}

ToolQuery *
tool_query(ToolTable *table, AttrNumber key, const char *start)
{
	ToolQuery *query = palloc0(sizeof(ToolQuery));

	query->table = table;
	query->key = key;
	initStringInfo(&query->sql);
	tool_sql(query, start);
	query->max_params = 8;
	query->params = makeParamList(query->max_params);
	query->params->numParams = 0;
	query->params->paramFetch = fetch_parameter;
	return query;
}

ToolQuery *
tool_query_select(ToolTable *table, AttrNumber key)
{
	ToolQuery *query = tool_query(table, key, "SELECT ");

	tool_sql_row(query);
	tool_sql(query, " FROM ");
	tool_sql_table(query);
	return query;
}

ToolQuery *
tool_query_counting(ToolTable *table, AttrNumber key)
{
	ToolQuery *query = tool_query(table, key, "SELECT pg_catalog.count(*) FROM ");

	tool_sql_table(query);
	return query;
}

void
tool_query_free(ToolQuery *query)
{
	pfree(query->sql.data);
	pfree(query->params);
	pfree(query);
}

void
tool_sql(ToolQuery *query, const char *text)
{
	Assert(query->plan == NULL);
	appendStringInfoString(&query->sql, text);
}

void
tool_sql_table(ToolQuery *query)
{
	if (!query->table->partitioned)
		tool_sql(query, "ONLY ");
	tool_sql_insert_target(query);
}

void
tool_sql_insert_target(ToolQuery *query)
{
	Relation rel = query->table->rel;

	appendStringInfo(&query->sql, "%s.%s AS " TOOL_ALIAS,
					 quote_identifier(get_namespace_name(RelationGetNamespace(rel))),
					 quote_identifier(RelationGetRelationName(rel)));
}

void
tool_sql_name(ToolQuery *query, AttrNumber attnum)
{
	tool_sql(query, quote_identifier(tool_column_name(query->table, attnum)));
}

/*
 * Return a column's qualified name.  A tree column needs no privilege unless the caller
 * has asked for it, or named it in "match" or "order_by".
 */
static char *
column_reference(const ToolTable *table, AttrNumber attnum)
{
	bool unchecked = tool_is_tree_column(table, attnum) &&
					 !bms_is_member(attnum, table->wanted) &&
					 !bms_is_member(attnum, table->match.columns);

	for (int i = 0; i < table->order.ncolumns; i++)
		if (table->order.columns[i].attnum == attnum)
			unchecked = false;
	return psprintf("%s.%s", unchecked ? TOOL_UNCHECKED : TOOL_ALIAS,
					quote_identifier(tool_column_name(table, attnum)));
}

void
tool_sql_column(ToolQuery *query, AttrNumber attnum)
{
	char *reference = column_reference(query->table, attnum);

	tool_sql(query, reference);
	pfree(reference);
}

void
tool_sql_row(ToolQuery *query)
{
	ToolTable *table = query->table;

	Assert(query->ncolumns == 0);
	query->columns = palloc(table->desc->natts * sizeof(AttrNumber));
	tool_sql(query, TOOL_UNCHECKED ".ctid");
	if (table->partitioned)
		tool_sql(query, ", " TOOL_UNCHECKED ".tableoid");
	for (int attnum = 1; attnum <= table->desc->natts; attnum++)
		if (bms_is_member(attnum, table->wanted) || tool_is_tree_column(table, attnum))
		{
			tool_sql(query, ", ");
			tool_sql_column(query, attnum);
			query->columns[query->ncolumns++] = attnum;
		}
}

void
tool_sql_returning(ToolQuery *query)
{
	query->writes = true;
	tool_sql(query, " RETURNING ");
	tool_sql_row(query);
}

void
tool_sql_set_parent(ToolQuery *query, ToolValue parent)
{
	tool_sql(query, " SET ");
	tool_sql_name(query, query->table->options->parent);
	tool_sql(query, " = ");
	tool_sql(query, tool_bind(query, parent));
}

char *
tool_bind(ToolQuery *query, ToolValue value)
{
	Assert(query->plan == NULL);
	if (query->params->numParams == query->max_params)
	{
		query->max_params *= 2;
		query->params =
			repalloc(query->params, offsetof(ParamListInfoData, params) +
										query->max_params * sizeof(ParamExternData));
		query->params->parserSetupArg = query->params;
	}
	tool_rebind(query, query->params->numParams++, value);
	return psprintf("$%d", query->params->numParams);
}

void
tool_rebind(ToolQuery *query, int n, ToolValue value)
{
	Assert(n >= 0 && n < query->params->numParams);
	Assert(query->plan == NULL || query->params->params[n].ptype == value.type);
	query->params->params[n] = (ParamExternData){.value = value.datum,
												 .isnull = value.isnull,
												 .pflags = PARAM_FLAG_CONST,
												 .ptype = value.type};
}

void
tool_where(ToolQuery *query)
{
	tool_sql(query, query->has_where ? " AND " : " WHERE ");
	query->has_where = true;
}

/* Return the operator that compares a column with a value of a type, or raise 42883. */
static Oid
comparison(const ToolTable *table, AttrNumber attnum, StrategyNumber strategy, Oid type)
{
	TypeCacheEntry *column =
		lookup_type_cache(tool_column_type(table->desc, attnum),
						  TYPECACHE_EQ_OPR | TYPECACHE_BTREE_OPFAMILY);
	Oid opr = column->eq_opr;

	if (OidIsValid(column->btree_opf))
		opr = get_opfamily_member(column->btree_opf, column->btree_opintype,
								  tree_is_integer(type) ? type : column->btree_opintype,
								  strategy);
	if (!OidIsValid(column->eq_opr) || !OidIsValid(opr))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_FUNCTION),
				errmsg("cannot compare values of column \"%s\"",
					   tool_column_name(table, attnum)),
				errdetail("Type %s has no equality operator.",
						  format_type_be(column->type_id)),
				errhint("Use another column, or filter the result with WHERE."));
	return opr;
}

Oid
tool_equality(const ToolTable *table, AttrNumber attnum)
{
	return comparison(table, attnum, BTEqualStrategyNumber,
					  tool_column_type(table->desc, attnum));
}

/* Append "column OPERATOR(schema.op) expression", with any casts that it needs. */
static void
sql_operator(ToolQuery *query, AttrNumber attnum, Oid opr, const char *expression,
			 Oid type)
{
	generate_operator_clause(&query->sql, column_reference(query->table, attnum),
							 TupleDescAttr(query->table->desc, attnum - 1)->atttypid,
							 opr, expression, type);
}

void
tool_where_compares(ToolQuery *query, AttrNumber attnum, StrategyNumber strategy,
					const char *expression, Oid type)
{
	tool_where(query);
	sql_operator(query, attnum, comparison(query->table, attnum, strategy, type),
				 expression, type);
}

void
tool_where_value(ToolQuery *query, AttrNumber attnum, StrategyNumber strategy,
				 ToolValue value)
{
	if (query->table->remote != NULL && query->table->remote->column == attnum &&
		strategy == BTEqualStrategyNumber)
		query->shard_key = value;
	tool_where_compares(query, attnum, strategy, tool_bind(query, value), value.type);
}

void
tool_where_is(ToolQuery *query, AttrNumber attnum, ToolValue value)
{
	if (value.isnull)
	{
		tool_where(query);
		tool_sql_column(query, attnum);
		tool_sql(query, " IS NULL");
	}
	else
		tool_where_value(query, attnum, BTEqualStrategyNumber, value);
}

void
tool_where_scope(ToolQuery *query, HeapTuple row)
{
	const TreeOptions *options = query->table->options;

	for (int i = 0; i < options->nscope; i++)
		tool_where_is(query, options->scope[i],
					  tool_get(query->table, row, options->scope[i]));
}

ToolValue
tool_ctids(const ToolRows *rows)
{
	Datum *ctids = palloc(rows->count * sizeof(Datum));

	for (int i = 0; i < rows->count; i++)
		ctids[i] = PointerGetDatum(&rows->rows[i].tuple->t_self);
	return tool_value_array(TIDOID, ctids, NULL, rows->count);
}

void
tool_sql_address(ToolQuery *query, const char *sign, HeapTuple row)
{
	ToolValue ctid = {TIDOID, PointerGetDatum(&row->t_self), false};

	tool_sql(query, psprintf(TOOL_UNCHECKED ".ctid OPERATOR(pg_catalog.%s) %s", sign,
							 tool_bind(query, ctid)));
}

void
tool_where_ctid(ToolQuery *query, HeapTuple row)
{
	tool_where(query);
	tool_sql_address(query, "=", row);
	tool_where_scope(query, row);
}

void
tool_where_rows(ToolQuery *query, const ToolRows *rows)
{
	tool_where(query);
	tool_sql(query, TOOL_UNCHECKED ".ctid OPERATOR(pg_catalog.=) ANY (");
	tool_sql(query, tool_bind(query, tool_ctids(rows)));
	tool_sql(query, ")");
	tool_where_scope(query, rows->rows[0].tuple);
}

void
tool_where_one_of(ToolQuery *query, const ToolValueList *list)
{
	Oid opr = tool_equality(query->table, list->attnum);
	Oid left;
	Oid right;

	/* Claim the operator's own input type, or the server would put a cast on ANY. */
	op_input_types(opr, &left, &right);
	tool_where(query);
	tool_sql(query, "(");
	sql_operator(query, list->attnum, opr,
				 psprintf("ANY (%s)", tool_bind(query, list->array)), right);
	if (list->has_null)
	{
		tool_sql(query, " OR ");
		tool_sql_column(query, list->attnum);
		tool_sql(query, " IS NULL");
	}
	tool_sql(query, ")");
}

void
tool_where_match(ToolQuery *query)
{
	const ToolValues *match = &query->table->match;
	Bitmapset *single = bms_copy(match->columns);
	int attnum = -1;
	ListCell *cell;

	foreach(cell, match->lists)
	{
		ToolValueList *list = lfirst(cell);

		if (list->filter != NULL)
			query->filtered = lappend(query->filtered, list);
		else
			tool_where_one_of(query, list);
		single = bms_del_member(single, list->attnum);
	}
	while ((attnum = bms_next_member(single, attnum)) >= 0)
		tool_where_is(query, attnum, tool_get(query->table, match->row, attnum));
}

/*
 * A filtered query gets no LIMIT, which would count the rows that a long list rejects.
 */
void
tool_sql_first(ToolQuery *query)
{
	query->stops_early = true;
	if (query->filtered == NIL)
		tool_sql(query, " LIMIT 1");
}

/*
 * The limit and the offset become the last two parameters.  In a filtered query, the
 * receiver in run.c applies them instead.
 */
void
tool_sql_portions(ToolQuery *query)
{
	ToolValue number = {INT8OID, Int64GetDatum(0), false};

	query->stops_early = true;
	if (query->filtered != NIL)
		return;
	tool_sql(query, " LIMIT ");
	tool_sql(query, tool_bind(query, number));
	tool_sql(query, " OFFSET ");
	tool_sql(query, tool_bind(query, number));
}
