/*
 * statistics.c
 *	  Analyzing a table that has just been attached.
 *
 * The planner assumes ten pages for a table whose size has never been recorded, so that
 * the plans which a session keeps go on using indexes while a new table fills.  Once a
 * smaller size is recorded, the foreign key's check keeps a plan that scans the table,
 * and filling it row by row is quadratic.  Building our indexes and analyzing both
 * record the size, so we erase it again for a table that is still new and small.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/indexing.h"
#include "schema/ddl.h"
#include "storage/bufmgr.h"
#include "utils/syscache.h"

#define ASSUMED_PAGES 10

static bool
has_statistics(Relation rel)
{
	for (int attnum = 1; attnum <= RelationGetNumberOfAttributes(rel); attnum++)
		if (SearchSysCacheExists3(STATRELATTINH,
								  ObjectIdGetDatum(RelationGetRelid(rel)),
								  Int16GetDatum(attnum), BoolGetDatum(false)))
			return true;
	return false;
}

/* Record the size as unknown, as CREATE TABLE and TRUNCATE do. */
static void
forget_size(Oid relid)
{
	Relation catalog = table_open(RelationRelationId, RowExclusiveLock);
	HeapTuple tuple = SearchSysCacheCopy1(RELOID, ObjectIdGetDatum(relid));

	/* An event trigger may have dropped the table. */
	if (HeapTupleIsValid(tuple))
	{
		Form_pg_class form = (Form_pg_class) GETSTRUCT(tuple);

		form->relpages = 0;
		form->relallvisible = 0;
		form->reltuples = -1;
		CatalogTupleUpdate(catalog, &tuple->t_self, tuple);
		CommandCounterIncrement();
	}
	table_close(catalog, RowExclusiveLock);
}

void
tree_ddl_analyze(Oid relid)
{
	List *new_leaves = NIL;
	bool is_empty = true;
	ListCell *cell;

	/* This is ANALYZE's own lock, and keeps vacuum from writing the size meanwhile. */
	foreach(cell, tree_leaf_tables(relid, ShareUpdateExclusiveLock))
	{
		Relation rel = tree_open(lfirst_oid(cell), ShareUpdateExclusiveLock);
		BlockNumber pages = RELKIND_HAS_STORAGE(rel->rd_rel->relkind)
								? RelationGetNumberOfBlocks(rel)
								: 0;

		is_empty &= pages == 0;
		if (pages < ASSUMED_PAGES && !has_statistics(rel) &&
			tree_is_owner(lfirst_oid(cell)))
			new_leaves = lappend_oid(new_leaves, lfirst_oid(cell));
		table_close(rel, NoLock);
	}
	if (!is_empty)
		tree_ddl_run(psprintf("ANALYZE %s", tree_relation_name(relid)));
	foreach(cell, new_leaves)
		forget_size(lfirst_oid(cell));
}
