/*
 * citus.c
 *	  What Citus has made of a table.
 *
 * Citus leaves a distributed table on each server as a shell, with its triggers and
 * indexes, and keeps the rows in shards.  A shard is an ordinary table that has copies
 * of our triggers, so upkeep works there as anywhere.  Nothing that reads a table's
 * storage may be used on a shell.
 *
 * We do not link to Citus, but read its catalogs.  Without it, that costs one test.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/relation.h"
#include "access/relscan.h"
#include "catalog/citus.h"
#include "catalog/namespace.h"
#include "catalog/pg_namespace_d.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"

/* The columns that we read of pg_dist_partition and pg_dist_shard. */
#define Anum_partition_logicalrelid 1
#define Anum_partition_partkey 3
#define Anum_partition_repmodel 5
#define Anum_shard_logicalrelid 1
#define Anum_shard_shardid 2

/* The replication model of the tables whose shards each have one copy. */
#define ONE_COPY 's'

/* How the name of a session begins that Citus has opened from another server. */
#define INTERNAL_SESSION "citus_internal"

typedef struct Distribution
{
	bool exists;
	AttrNumber column;
	bool has_copies;
} Distribution;

/* One of Citus's catalogs or their indexes, or 0.  Citus is always preloaded. */
static Oid
citus_relation(const char *name)
{
	static int is_loaded = -1;

	if (unlikely(is_loaded < 0))
		is_loaded = GetConfigOption("citus.version", true, false) != NULL;
	return is_loaded ? get_relname_relid(name, PG_CATALOG_NAMESPACE) : InvalidOid;
}

static Distribution
distribution_of(Oid relid)
{
	Oid catalog = citus_relation("pg_dist_partition");
	Distribution found = {0};
	SysScanDesc scan;
	HeapTuple tuple;

	if (!OidIsValid(catalog))
		return found;
	scan = tree_catalog_scan(catalog,
							 citus_relation("pg_dist_partition_logical_relid_index"),
							 Anum_partition_logicalrelid, relid, NULL);
	while (HeapTupleIsValid(tuple = tree_catalog_next(scan)))
	{
		TupleDesc desc = RelationGetDescr(scan->heap_rel);
		bool isnull;
		Datum key = heap_getattr(tuple, Anum_partition_partkey, desc, &isnull);

		found.exists = true;
		if (!isnull)
			found.column =
				castNode(Var, stringToNode(TextDatumGetCString(key)))->varattno;
		found.has_copies = DatumGetChar(heap_getattr(tuple, Anum_partition_repmodel,
													 desc, &isnull)) != ONE_COPY;
	}
	return found;
}

bool
tree_is_distributed(Oid relid)
{
	return distribution_of(relid).exists;
}

AttrNumber
tree_distribution_column(Oid relid)
{
	return distribution_of(relid).column;
}

/* The call that makes a table local again.  Citus counts the parent's key as a tie. */
static const char *
call_undistribute(Oid relid)
{
	return psprintf("SELECT undistribute_table(%s, cascade_via_foreign_keys => true);",
					quote_literal_cstr(tree_relation_name(relid)));
}

/* What to do in place of a call that cannot be made on a distributed table. */
static const char *
way_round(Oid relid, const char *function)
{
	static const char *const on_shards[][2] = {
		{"tree_check", "count(*) FROM tree_check(%L)"},
		{"dag_check", "count(*) FROM dag_check(%L)"},
		{"tree_rebuild", "tree_rebuild(%L, keep_gaps => true)"}};
	static const char *const by_statement[][2] = {
		{"tree_move", "UPDATE the parent column"},
		{"tree_delete", "DELETE the rows"},
		{"tree_copy", "INSERT the rows"},
		{"tree_from_json", "INSERT the rows"},
		{"tree_make_path", "INSERT the rows"},
		{"tree_add_total", "Aggregate over the subtree in a query"},
		{"tree_total", "Aggregate over the subtree in a query"},
		{"tree_total_as", "Aggregate over the subtree in a query"}};

	for (size_t i = 0; i < lengthof(on_shards); i++)
		if (strcmp(function, on_shards[i][0]) == 0)
			return psprintf(
				"Call it on each shard: SELECT * FROM "
				"run_command_on_shards(%s, $$SELECT %s$$); Or first run: %s",
				quote_literal_cstr(tree_relation_name(relid)), on_shards[i][1],
				call_undistribute(relid));
	for (size_t i = 0; i < lengthof(by_statement); i++)
		if (strcmp(function, by_statement[i][0]) == 0)
			return psprintf("%s. Or first run: %s", by_statement[i][1],
							call_undistribute(relid));
	return psprintf("Distribute the table only after the call. To undo that, run: %s",
					call_undistribute(relid));
}

void
tree_refuse_distributed(FunctionCallInfo fcinfo, Oid relid)
{
	const char *function;

	if (!tree_is_distributed(relid))
		return;
	function = get_func_name(fcinfo->flinfo->fn_oid);
	ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("cannot call %s on table \"%s\", which Citus has distributed",
				   function, get_rel_name(relid)),
			errhint("%s", way_round(relid, function)));
}

/* A shard's name ends with its number, and it is in the schema of its table. */
Oid
tree_shard_of(Oid relid)
{
	Oid shards = citus_relation("pg_dist_shard");
	const char *name = OidIsValid(shards) ? get_rel_name(relid) : NULL;
	const char *suffix = name != NULL ? strrchr(name, '_') : NULL;
	Oid table = InvalidOid;
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple tuple;
	const char *stem;
	int64 number;
	bool isnull;
	char *end;

	if (suffix == NULL)
		return InvalidOid;
	number = strtoi64(suffix + 1, &end, 10);
	if (*end != '\0')
		return InvalidOid;
	ScanKeyInit(&key, Anum_shard_shardid, BTEqualStrategyNumber, F_INT8EQ,
				Int64GetDatum(number));
	scan = systable_beginscan(relation_open(shards, AccessShareLock),
							  citus_relation("pg_dist_shard_shardid_index"), true, NULL,
							  1, &key);
	while (HeapTupleIsValid(tuple = tree_catalog_next(scan)))
		table = DatumGetObjectId(heap_getattr(
			tuple, Anum_shard_logicalrelid, RelationGetDescr(scan->heap_rel), &isnull));

	/* Citus cuts a long name short, and adds a hash, but keeps at least half of it. */
	if ((stem = get_rel_name(table)) == NULL ||
		get_rel_namespace(table) != get_rel_namespace(relid) ||
		strncmp(name, stem, Min(strlen(stem), NAMEDATALEN / 2)) != 0)
		return InvalidOid;
	return table;
}

/* A worker learns of a new distributed table only after it has made the shards. */
bool
tree_is_being_distributed(const RangeVar *table)
{
	return OidIsValid(citus_relation("pg_dist_shard")) &&
		   (strncmp(application_name, INTERNAL_SESSION, strlen(INTERNAL_SESSION)) ==
				0 ||
			OidIsValid(tree_shard_of(RangeVarGetRelid(table, NoLock, true))));
}

/*
 * A trigger sees one shard, so each scope must lie in one.  Each copy of a shard would
 * number the rows of a statement in the order in which it stores them, and so could
 * come to differ from the others.  A graph's guard stores nothing.
 */
void
tree_require_fit_shard(Oid relid, const TreeOptions *options)
{
	Oid table = tree_shard_of(relid);
	Distribution distribution;
	const char *column;

	if (!OidIsValid(table))
		return;
	distribution = distribution_of(table);
	if (distribution.has_copies && options->encoding != NULL)
		ereport(
			ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("cannot keep a tree in table \"%s\", of which Citus has several "
				   "copies",
				   get_rel_name(table)),
			errdetail("The copies could come to hold different positions."),
			errhint(
				"Distribute it by a column of its scope, or keep it local. To undo this, run: %s",
				call_undistribute(table)));
	if (distribution.column == InvalidAttrNumber)
		return;
	column = get_attname(table, distribution.column, false);
	for (int i = 0; i < options->nscope; i++)
		if (options->scope[i] == get_attnum(relid, column))
			return;
	ereport(
		ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
		errmsg("Citus distributes table \"%s\" by column \"%s\", which is not in its "
			   "scope",
			   get_rel_name(table), column),
		errdetail("Rows that belong together would lie in different shards."),
		errhint("Distribute it by a column of its scope. To undo this, run: %s",
				call_undistribute(table)));
}

const char *
tree_distributed_remedy(Oid relid, const char *remedy)
{
	Oid table = tree_is_distributed(relid) ? relid : tree_shard_of(relid);

	if (!OidIsValid(table))
		return remedy;
	return psprintf("Put that right on table %s, from Citus's coordinator. Or "
					"attach it again after this: %s",
					tree_relation_name(table), call_undistribute(table));
}

int
tree_set_citus_option(const char *name, const char *value)
{
	int level = NewGUCNestLevel();

	(void) set_config_option(psprintf("citus.%s", name), value, PGC_SUSET,
							 PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
	return level;
}
