/*
 * replica.c
 *	  Totals under logical replication.
 *
 * A subscriber stores the publisher's subtotals as they come, and no trigger of ours
 * fires for them.  So it must write no subtotal of its own.  It may trust those that it
 * has only if they come in step with the rows that they sum.  README has the argument.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/heapam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/tableam.h"
#include "catalog/catalog.h"
#include "catalog/identity.h"
#include "catalog/levels.h"
#include "catalog/pg_subscription_rel.h"
#include "miscadmin.h"
#include "replication/logicalworker.h"
#include "totals/publication.h"
#include "totals/replica.h"
#include "totals/side_table.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

/* The tables that subscriptions bring, with all levels above and below them; sorted. */
static List *subscribed;
static bool subscribed_is_valid;

/* Where a search of a side table last found a sum, by a hash of table and column. */
static BlockNumber found_in[64];

/*
 * Invalidate the list.  A change in pg_class may be a partition that is attached or
 * detached, which matters only if some table is subscribed.
 */
static void
forget_subscribed(Datum unused, int cache, uint32 hash)
{
	if (cache == SUBSCRIPTIONRELMAP || subscribed != NIL)
		subscribed_is_valid = false;
}

/* Read the list of subscribed tables from the catalogs. */
static List *
list_subscribed(void)
{
	Relation catalog = table_open(SubscriptionRelRelationId, AccessShareLock);
	SysScanDesc scan = systable_beginscan(catalog, InvalidOid, false, NULL, 0, NULL);
	List *tables = NIL;
	HeapTuple tuple;

	while ((tuple = tree_catalog_next(scan)) != NULL)
	{
		Oid relid = ((Form_pg_subscription_rel) GETSTRUCT(tuple))->srrelid;

		CHECK_FOR_INTERRUPTS();
		tables = lappend_oid(tables, relid);
		tables = list_concat(tables, tree_levels_above(relid));
		if (get_rel_relkind(relid) == RELKIND_PARTITIONED_TABLE)
			tables = list_concat(tables, tree_stored_levels(relid, NoLock));
	}
	list_sort(tables, list_oid_cmp);
	list_deduplicate_oid(tables);
	return tables;
}

/*
 * Refresh the cached list.  It is marked valid before it is read, so that an
 * invalidation which arrives meanwhile is not lost.
 */
static void
load_subscribed(void)
{
	static bool is_registered;

	if (!is_registered)
	{
		CacheRegisterSyscacheCallback(SUBSCRIPTIONRELMAP, forget_subscribed, (Datum) 0);
		CacheRegisterSyscacheCallback(RELOID, forget_subscribed, (Datum) 0);
		is_registered = true;
	}
	subscribed_is_valid = true;
	PG_TRY();
	{
		List *tables = list_subscribed();
		MemoryContext caller = MemoryContextSwitchTo(TopMemoryContext);

		tables = list_copy(tables);
		list_free(subscribed);
		subscribed = tables;
		MemoryContextSwitchTo(caller);
	}
	PG_CATCH();
	{
		subscribed_is_valid = false;
		PG_RE_THROW();
	}
	PG_END_TRY();
}

static bool
is_subscribed(Oid relid)
{
	if (!subscribed_is_valid)
		load_subscribed();
	return tree_sorted_oids_have(subscribed, relid);
}

bool
tree_is_replica(const Tree *tree)
{
	ListCell *cell;

	/* A new subscription takes no lock that would bring us its invalidations. */
	AcceptInvalidationMessages();
	foreach(cell, tree->rules.totals)
	{
		const TreeRule *rule = lfirst(cell);

		if (is_subscribed(rule->table) || is_subscribed(rule->side) ||
			is_subscribed(rule->source))
			return true;
	}
	return false;
}

bool
tree_replica_skips_count(Oid root, int number)
{
	Relation rel = tree_open(root, AccessShareLock);
	const Tree *tree = tree_lookup(rel, number);
	bool skips = tree != NULL && tree_is_replica(tree);

	if (skips)
		ereport(NOTICE,
				errmsg("the totals of table \"%s\" are left to its publisher",
					   RelationGetRelationName(rel)),
				errdetail("A subscriber does not count. It gets the sums in table %s.",
						  tree_relation_name(
							  ((TreeRule *) linitial(tree->rules.totals))->side)));
	table_close(rel, NoLock);
	return skips;
}

void
tree_replica_refuse_write(const Tree *tree)
{
	if (tree_is_replica(tree))
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("cannot change the totals of table \"%s\" on a subscriber",
					   get_rel_name(tree->table->root)),
				errdetail("The publisher's sums would overwrite the change."),
				errhint("Write on the publisher, or drop the subscription first."));
}

void
tree_replica_refuse_truncate(Relation rel)
{
	if (!IsLogicalWorker() && is_subscribed(RelationGetRelid(rel)))
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("cannot truncate table \"%s\" on a subscriber",
				   RelationGetRelationName(rel)),
			errdetail("Its totals would no longer fit the publisher's."),
			errhint("Truncate it on the publisher, or drop the subscription first."));
}

/* How a subscription brings a table. */
typedef struct Feed
{
	Oid subscription;
	bool is_ready;	 /* has it caught up with the subscription's other tables? */
	bool was_copied; /* did it begin by copying the table's rows? */
} Feed;

/* The feeds of a table and of the partitioned tables above it. */
static List *
feeds_of(Oid relid)
{
	List *levels = tree_levels_above(relid);
	List *feeds = NIL;
	ListCell *cell;

	levels = lappend_oid(levels, relid);
	foreach(cell, levels)
	{
		SysScanDesc scan = tree_catalog_scan(
			SubscriptionRelRelationId, SubscriptionRelSrrelidSrsubidIndexId,
			Anum_pg_subscription_rel_srrelid, lfirst_oid(cell), GetActiveSnapshot());
		HeapTuple tuple;

		while ((tuple = tree_catalog_next(scan)) != NULL)
		{
			Form_pg_subscription_rel row = (Form_pg_subscription_rel) GETSTRUCT(tuple);
			Feed *feed = palloc(sizeof(Feed));

			*feed =
				(Feed){row->srsubid, row->srsubstate == SUBREL_STATE_READY,
					   !heap_attisnull(tuple, Anum_pg_subscription_rel_srsublsn, NULL)};
			feeds = lappend(feeds, feed);
		}
	}
	return feeds;
}

/* The feed that belongs to this subscription, or NULL. */
static const Feed *
feed_from(List *feeds, Oid subscription)
{
	ListCell *cell;

	foreach(cell, feeds)
		if (((Feed *) lfirst(cell))->subscription == subscription)
			return lfirst(cell);
	return NULL;
}

/* The problem and the remedy for a table that the subscription does not bring. */
static const char *
left_out(Oid relid, const char **remedy)
{
	*remedy = "Let one publication carry the tree, its sources and its side table, and "
			  "run ALTER SUBSCRIPTION ... REFRESH PUBLICATION.";
	return psprintf("Table %s does not come by the same subscription as the other "
					"tables of the total.",
					tree_relation_name(relid));
}

/*
 * Why the rows that this feed brings to a leaf may not be in step with their sums; NULL
 * if they are.
 */
static const char *
feed_problem(const TreeRule *rule, const Feed *rows, const char **remedy)
{
	const Feed *sums = feed_from(feeds_of(rule->side), rows->subscription);
	const Feed *source = OidIsValid(rule->source)
							 ? feed_from(feeds_of(rule->source), rows->subscription)
							 : rows;

	if (sums == NULL || source == NULL)
		return left_out(sums == NULL ? rule->side : rule->source, remedy);
	if (!rows->is_ready || !sums->is_ready || !source->is_ready)
	{
		*remedy = "Wait until pg_subscription_rel shows them as ready.";
		return "The subscription is still copying the tables of the total.";
	}
	if (rows->was_copied && !sums->was_copied)
	{
		*remedy = "On the subscriber, drop all the table's totals, add them again, and "
				  "refresh the subscription with copy_data = true.";
		return psprintf("Table %s was subscribed to without the rows that it had.",
						tree_relation_name(rule->side));
	}
	return NULL;
}

const char *
tree_replica_problem(const TreeRule *rule, Oid leaf, const char **remedy)
{
	List *feeds = feeds_of(leaf);
	const char *problem = feeds == NIL ? left_out(leaf, remedy) : NULL;

	for (int i = 0; problem == NULL && i < list_length(feeds); i++)
		problem = feed_problem(rule, list_nth(feeds, i), remedy);
	return problem;
}

const char *
tree_replica_examine(const Tree *tree)
{
	ListCell *leaf;
	ListCell *rule;

	if (!tree_is_replica(tree))
		return NULL;
	foreach(leaf, tree_leaf_tables(tree->relid, NoLock))
		foreach(rule, tree->rules.totals)
		{
			const char *remedy;
			const char *problem =
				tree_replica_problem(lfirst(rule), lfirst_oid(leaf), &remedy);

			if (problem != NULL)
				return psprintf("%s %s", problem, remedy);
		}
	return NULL;
}

/*
 * Few rows may have a value for a new total, so the scan begins at the block where it
 * last found one.
 */
bool
tree_replica_has_sums(Relation side, AttrNumber column, Snapshot snapshot)
{
	BlockNumber *start =
		&found_in[(RelationGetRelid(side) * 8 + column) % lengthof(found_in)];
	TableScanDesc scan = table_beginscan_strat(side, snapshot, 0, NULL, true, false);
	TupleTableSlot *row = table_slot_create(side, NULL);
	bool found = false;

	if (side->rd_tableam == GetHeapamTableAmRoutine() &&
		*start < ((HeapScanDesc) scan)->rs_nblocks)
		heap_setscanlimits(scan, *start, ((HeapScanDesc) scan)->rs_nblocks);
	while (!found && table_scan_getnextslot(scan, ForwardScanDirection, row))
		found = !slot_attisnull(row, column);
	if (found)
		*start = ItemPointerGetBlockNumber(&row->tts_tid);
	ExecDropSingleTupleTableSlot(row);
	table_endscan(scan);
	return found;
}

static bool
is_published(Relation rel)
{
	return RelationIsLogicallyLogged(rel) &&
		   tree_publications_of(RelationGetRelid(rel)) != NIL;
}

/*
 * Raise 55000 if the publisher still fills one of these columns.  Without the column
 * the subscription would stop, and if it were added again it would lack the sums so
 * far.  Dropping the whole table is safe, since that takes it out of its subscription.
 */
static void
require_retired(Relation side, const Bitmapset *columns, Snapshot snapshot)
{
	int column = -1;

	while ((column = bms_next_member(columns, column)) >= 0)
		if (tree_replica_has_sums(side, (AttrNumber) column, snapshot))
			ereport(
				ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("cannot drop a total that the publisher still sends"),
				errdetail(
					"Column \"%s\" of table \"%s\" holds its sums.",
					get_attname(RelationGetRelid(side), (AttrNumber) column, false),
					RelationGetRelationName(side)),
				errhint("Drop it on the publisher first, and wait for the subscriber "
						"to catch up."));
}

void
tree_replica_retire(Oid side, const Bitmapset *columns, bool whole)
{
	Relation rel;
	Snapshot snapshot;

	if (bms_is_empty(columns))
		return;
	rel = tree_open(side, AccessExclusiveLock);
	snapshot = RegisterSnapshot(GetLatestSnapshot());
	if (!whole && is_subscribed(side))
		require_retired(rel, columns, snapshot);
	else if (is_published(rel))
	{
		/* The side table's triggers are its owner's code, so run them as the owner. */
		TreeIdentity caller = tree_become_owner(side);

		tree_side_erase(rel, columns, snapshot);
		tree_restore_identity(caller);
	}
	UnregisterSnapshot(snapshot);
	table_close(rel, NoLock);
}
