/*
 * remote.c
 *	  Running a tool's queries on a table that Citus has distributed.
 *
 * A call that takes a table's alias is sent to the shard with its query, and is an
 * ordinary call there.  This file serves the others, whose own queries Citus routes.
 * It finds the shard by the values of the parameters, so no plan is kept.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "executor/spi.h"
#include "parser/parse_node.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/typcache.h"

#include "catalog/citus.h"
#include "tools/query/plan.h"
#include "tools/query/remote.h"

/* Citus gives this error no SQLSTATE of its own. */
#define NESTED_QUERY_ERROR "cannot execute a distributed query from a query on a shard"

ToolRemote *
tool_remote_begin(Relation rel)
{
	ToolRemote *remote;

	if (!tree_is_distributed(RelationGetRelid(rel)))
		return NULL;
	remote = palloc(sizeof(ToolRemote));
	*remote = (ToolRemote){.rel = rel,
						   .column = tree_distribution_column(RelationGetRelid(rel)),
						   .context = CurrentMemoryContext};
	return remote;
}

/* Does this server have the shard that holds the rows with this key? */
static bool
shard_is_here(const ToolRemote *remote, ToolValue key)
{
	bool has_column = remote->column != InvalidAttrNumber;
	Oid types[] = {REGCLASSOID, key.type};
	Datum values[] = {ObjectIdGetDatum(RelationGetRelid(remote->rel)), key.datum};

	if (has_column && (!OidIsValid(key.type) || key.isnull))
		return false;
	if (SPI_execute_with_args(
			psprintf("SELECT FROM pg_catalog.pg_dist_placement p, "
					 "pg_catalog.pg_dist_local_group g "
					 "WHERE p.groupid OPERATOR(pg_catalog.=) g.groupid "
					 "AND p.shardid OPERATOR(pg_catalog.=) "
					 "pg_catalog.get_shard_id_for_distribution_column($1%s)",
					 has_column ? ", $2" : ""),
			has_column ? 2 : 1, types, values, NULL, true, 1) != SPI_OK_SELECT)
		elog(ERROR, "could not look up a shard");
	return SPI_processed > 0;
}

/* The shard checks the rights to every column that it is asked for, so we waive none.
 */
static Node *
resolve_column(ParseState *pstate, ColumnRef *ref)
{
	if (list_length(ref->fields) == 2 &&
		strcmp(strVal(linitial(ref->fields)), TOOL_UNCHECKED) == 0)
		linitial(ref->fields) = makeString(TOOL_ALIAS);
	return NULL;
}

/* The hook that makeParamList sets gives the parameters their types. */
static void
set_up_parser(ParseState *pstate, void *params)
{
	makeParamList(0)->parserSetup(pstate, params);
	pstate->p_pre_columnref_hook = resolve_column;
}

/* In PG_CATCH: raise the error again, in our words if it is about a nested query. */
pg_noreturn static void
raise_again(const ToolRemote *remote)
{
	ErrorData *error;

	MemoryContextSwitchTo(remote->context);
	error = CopyErrorData();
	if (error->message_id == NULL || strcmp(error->message_id, NESTED_QUERY_ERROR) != 0)
		PG_RE_THROW();
	FlushErrorState();
	ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("cannot read other shards of table \"%s\" in a query that Citus has "
				   "sent to a shard",
				   RelationGetRelationName(remote->rel)),
			errhint("Give the same scope in the query's WHERE clause and in the call, "
					"or make the call in a statement of its own."));
}

/*
 * Citus refuses a query from within one that it has sent to a shard, since another
 * server would not see what the transaction has written.  A shard of this server is
 * read in this very session, so we allow that.
 */
void
tool_remote_read(ToolRemote *remote, const char *sql, ParamListInfo params,
				 ToolValue key, int64 limit, DestReceiver *receiver)
{
	SPIExecuteOptions options = {.read_only = true, .tcount = limit, .dest = receiver};
	volatile int level = 0;

	remote->nqueries++;
	SPI_connect();
	options.params = copyParamList(params);
	options.params->parserSetup = set_up_parser;
	if (shard_is_here(remote, key))
		level = tree_set_citus_option("allow_nested_distributed_execution", "on");
	PG_TRY();
	{
		if (SPI_execute_extended(sql, &options) < 0)
			elog(ERROR, "could not run \"%s\"", sql);
	}
	PG_CATCH();
	{
		raise_again(remote);
	}
	PG_END_TRY();
	if (level > 0)
		AtEOXact_GUC(true, level);
	SPI_finish();
}

void
tool_remote_note_start(ToolRemote *remote, HeapTuple row)
{
	MemoryContext caller = MemoryContextSwitchTo(remote->context);

	remote->starts = lappend(remote->starts, heap_copytuple(row));
	MemoryContextSwitchTo(caller);
}

/* Counts a query's rows. */
typedef struct Counter
{
	DestReceiver base;
	int count;
} Counter;

static bool
count_row(TupleTableSlot *slot, DestReceiver *self)
{
	((Counter *) self)->count++;
	return true;
}

static void
set_parameter(ParamListInfo params, int n, ToolValue value)
{
	params->params[n] = (ParamExternData){.value = value.datum,
										  .isnull = value.isnull,
										  .pflags = PARAM_FLAG_CONST,
										  .ptype = value.type};
}

/* Is this version of a row still the current one? */
static bool
is_unchanged(ToolRemote *remote, HeapTuple row)
{
	TupleDesc desc = RelationGetDescr(remote->rel);
	ParamListInfo params = makeParamList(remote->column != InvalidAttrNumber ? 2 : 1);
	Counter counter = {.base = *None_Receiver};
	ToolValue key = {0};
	StringInfoData sql;

	initStringInfo(&sql);
	appendStringInfo(&sql, "SELECT 1 FROM %s WHERE ctid OPERATOR(pg_catalog.=) $1",
					 tree_relation_name(RelationGetRelid(remote->rel)));
	set_parameter(params, 0, (ToolValue){TIDOID, PointerGetDatum(&row->t_self), false});
	if (remote->column != InvalidAttrNumber)
	{
		Form_pg_attribute column = TupleDescAttr(desc, remote->column - 1);

		key = tool_value_of(desc, row, remote->column);
		set_parameter(params, 1, key);
		appendStringInfoString(&sql, " AND ");
		generate_operator_clause(
			&sql, quote_identifier(NameStr(column->attname)), column->atttypid,
			lookup_type_cache(key.type, TYPECACHE_EQ_OPR)->eq_opr, "$2", key.type);
	}
	counter.base.receiveSlot = count_row;
	counter.base.mydest = DestTuplestore;
	tool_remote_read(remote, sql.data, params, key, 1, &counter.base);
	return counter.count > 0;
}

/*
 * At READ COMMITTED the shard takes a snapshot for each query, whatever ours is.  Later
 * queries go by the position and the address of a row that an argument stood for, and
 * would find other rows if it had been moved meanwhile.
 */
void
tool_remote_end(ToolRemote *remote)
{
	ListCell *cell;

	foreach(cell, remote->nqueries > 1 ? remote->starts : NIL)
		if (!is_unchanged(remote, lfirst(cell)))
			ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
					errmsg("could not serialize access because a row of table \"%s\" "
						   "was changed concurrently",
						   RelationGetRelationName(remote->rel)),
					errdetail("Citus gives each of the call's queries a new snapshot."),
					errhint("Retry, or pass the table's alias, so that the whole call "
							"runs in the shard."));
}
