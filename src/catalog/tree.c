/*
 * tree.c
 *	  Building and caching the description of a managed table.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/table.h"
#include "catalog/call.h"
#include "catalog/collation.h"
#include "catalog/inventory.h"
#include "catalog/option_store.h"
#include "catalog/options.h"
#include "catalog/partition.h"
#include "catalog/pg_type_d.h"
#include "catalog/tree.h"
#include "catalog/trust.h"
#include "miscadmin.h"
#include "utils/hsearch.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

typedef struct CacheEntry
{
	Oid relid;
	bool valid;
	TreeTable *table; /* in a memory context of its own */
} CacheEntry;

/* One for each kind of description, made when it is first needed. */
static HTAB *caches[TREE_NKINDS];

/* Counts invalidations, to notice one that arrives while an entry is built. */
static uint64 invalidations;

/* Begin the description of a table, with no tree yet. */
static TreeTable *
build_table(Relation rel)
{
	TreeTable *table = palloc0(sizeof(TreeTable));

	table->relid = table->root = RelationGetRelid(rel);
	table->partitioned = rel->rd_rel->relkind == RELKIND_PARTITIONED_TABLE;
	tree_table_find_parts(rel, table);
	return table;
}

/* Describe a tree, and add it to its table's list. */
static Tree *
add_tree(Relation rel, TreeTable *table, const TreeOptions *options, Oid schema)
{
	Tree *tree = palloc0(sizeof(Tree));
	const TreeEncoding *encoding = options->encoding;

	Assert(options->nscope <= TREE_MAX_SCOPE &&
		   options->order.ncolumns <= TREE_MAX_ORDER);
	table->trees = lappend(table->trees, tree);
	tree->table = table;
	tree->relid = table->relid;
	tree->schema = schema;
	tree->options = *options;
	tree->turns = encoding->turns(&options->shape);

	tree_key_init(&tree->keys[tree->nkeys++], rel, options->id, false, false);
	tree_key_init(&tree->keys[tree->nkeys++], rel, options->parent, false, false);
	for (int i = 0; i < options->nscope; i++)
		tree_key_init(&tree->keys[tree->nkeys++], rel, options->scope[i], false, false);
	for (int i = 0; i < options->order.ncolumns; i++)
		tree_key_init(&tree->keys[tree->nkeys++], rel, options->order.columns[i].attnum,
					  options->order.columns[i].descending,
					  options->order.columns[i].nulls_first);

	for (int i = 0; i < encoding->ncolumns; i++)
	{
		tree->column_types[i] = get_atttype(tree->relid, options->columns[i]);
		if (tree->column_types[i] == INT4OID && encoding->columns[i].type == INT8OID)
			tree->narrow = true;
	}
	tree_find_parts(rel, tree);
	tree_rules_load(rel, tree);
	return tree;
}

Tree *
tree_build(Relation rel, const TreeOptions *options, Oid schema)
{
	return add_tree(rel, build_table(rel), options, schema);
}

Tree *
tree_survey(Oid relid, const TreeOptions *options, Oid schema, const char *order)
{
	Relation rel = tree_open(relid, NoLock);
	TreeOptions surveyed = *options;
	Tree *tree;

	if (order != NULL)
		tree_order_parse(rel, "initial_order", order, &surveyed.order);
	tree_raise_problem(tree_options_problem(rel, &surveyed, schema));
	tree = tree_build(rel, &surveyed, schema);
	table_close(rel, NoLock);
	return tree;
}

/* Mark the entries that depend on a table as stale, or all if it is 0. */
static void
mark_stale(HTAB *cache, Oid relid)
{
	HASH_SEQ_STATUS scan;
	CacheEntry *entry;

	if (OidIsValid(relid))
	{
		entry = hash_search(cache, &relid, HASH_FIND, NULL);
		if (entry == NULL)
			return;
		entry->valid = false;
		/* A partition's description depends on those above it. */
		if (!entry->table->partitioned)
			return;
	}
	hash_seq_init(&scan, cache);
	while ((entry = hash_seq_search(&scan)) != NULL)
		if (!OidIsValid(relid) || entry->table->root != entry->relid)
			entry->valid = false;
}

/*
 * The relcache callback.  It only marks entries as stale, since a description may be in
 * use further up the stack.  A change to a source or a side table marks them all.
 */
static void
invalidate(Datum kind, Oid relid)
{
	invalidations++;
	mark_stale(caches[DatumGetInt32(kind)],
			   tree_rules_mention(relid) ? InvalidOid : relid);
}

/*
 * The callback for changes to roles.  Who may have forged a trigger (trust.c) depends
 * on the roles, their members, and the database's owner, who is a member of
 * pg_database_owner.
 */
static void
invalidate_all(Datum kind, int catalog, uint32 hash)
{
	invalidate(kind, InvalidOid);
}

/*
 * Remove the stale entries, including those of dropped tables.  Their memory is freed
 * only when the transaction ends.
 */
static void
retire_stale_entries(HTAB *cache)
{
	HASH_SEQ_STATUS scan;
	CacheEntry *entry;

	hash_seq_init(&scan, cache);
	while ((entry = hash_seq_search(&scan)) != NULL)
	{
		if (entry->valid)
			continue;
		MemoryContextSetParent(GetMemoryChunkContext(entry->table),
							   TopTransactionContext);
		hash_search(cache, &entry->relid, HASH_REMOVE, NULL);
	}
}

/*
 * Finish the description of a partition whose parent has none.  If no level above has
 * any of our triggers, the partition is the root of its own trees.  It has a defect if
 * some level has, or if a partition key above could split a tree.
 */
static void
stand_alone(Tree *tree, Oid parent)
{
	ListCell *cell;

	tree->table->parent_is_unmanaged = true;
	foreach(cell, tree_levels_above(tree->relid))
	{
		Relation above = tree_open(lfirst_oid(cell), AccessShareLock);
		const Tree *managed = tree_lookup(above, tree->options.number);
		TreeOptions options;
		TreeProblem problem;

		tree_map_options(tree->relid, &tree->options, lfirst_oid(cell), &options);
		problem = tree_partition_key_problem(above, &options);
		if (problem.sqlstate != 0)
		{
			tree->table->defect = psprintf("The %s.", problem.message);
			tree->table->remedy =
				psprintf("ALTER TABLE %s DETACH PARTITION %s;",
						 tree_relation_name(parent), tree_relation_name(tree->relid));
		}
		else if (tree_own_triggers(above) != NIL)
		{
			tree->table->parent_is_unmanaged = false;
			tree->table->defect =
				psprintf("Table \"%s\", of which it is a partition, is not "
						 "attached.",
						 get_rel_name(parent));
			tree->table->remedy = managed ? tree_call_attach(above, managed) : NULL;
		}
		relation_close(above, AccessShareLock);
	}
}

/*
 * Finish the description of a partition from that of its parent.  A statement fires
 * only the statement triggers of the level that it names.  So a partition has a defect
 * unless every level above it has its triggers too, and the same options.
 */
static void
join_parent(Tree *tree)
{
	Relation above =
		tree_open(get_partition_parent(tree->relid, true), AccessShareLock);
	const char *name = pstrdup(RelationGetRelationName(above));
	const Tree *parent;
	TreeOptions options;

	check_stack_depth();
	parent = tree_lookup(above, tree->options.number);
	if (parent != NULL)
		tree_map_options(parent->relid, &parent->options, tree->relid, &options);
	if (parent == NULL)
		stand_alone(tree, RelationGetRelid(above));
	else if (!tree_options_equal(&options, &tree->options))
	{
		tree->table->defect =
			psprintf("Its options are not those of table \"%s\".", name);
		tree->table->remedy = tree_call_attach(above, parent);
	}
	else
	{
		tree->table->root = parent->table->root;
		tree->table->parent_is_unmanaged = parent->table->parent_is_unmanaged;
		tree->table->suspended |= parent->table->suspended;
		tree->table->stale |= parent->table->stale;
		tree->table->uncounted = copyObject(parent->table->uncounted);
		if (parent->table->defect != NULL && tree->table->defect == NULL)
		{
			tree->table->defect =
				psprintf("The upkeep of table \"%s\" is incomplete.", name);
			tree->table->remedy =
				parent->table->remedy ? pstrdup(parent->table->remedy) : NULL;
		}
	}
	relation_close(above, AccessShareLock);
}

/* Build a table's description in a new memory context; NULL if it has no usable one. */
static TreeTable *
load(Relation rel)
{
	const Trigger *description = tree_find_description(rel);
	TreeOptions options;
	MemoryContext context;
	MemoryContext caller;
	Oid schema;
	Tree *tree;

	if (description == NULL || !tree_kind_is_supported(rel) ||
		!tree_options_decode(description, &options))
		return NULL;
	schema = get_func_namespace(description->tgfoid);
	if (tree_options_problem(rel, &options, schema).sqlstate != 0)
		return NULL;

	context = AllocSetContextCreate(CurrentMemoryContext, "nested_tree description",
									ALLOCSET_SMALL_SIZES);
	caller = MemoryContextSwitchTo(context);
	tree = tree_build(rel, &options, schema);
	tree->forgeable_rights = tree_forgeable_rights(rel, description, &options);
	tree->sorting = tree_sorting(tree, description);
	tree->description_function = description->tgfoid;
	tree_description_as_of(tree, NULL, &tree->described_by);
	if (rel->rd_rel->relispartition)
		join_parent(tree);
	MemoryContextSwitchTo(caller);
	return tree->table;
}

static HTAB *
create_cache(TreeKind kind)
{
	HASHCTL control = {.keysize = sizeof(Oid), .entrysize = sizeof(CacheEntry)};

	caches[kind] =
		hash_create("nested_tree descriptions", 16, &control, HASH_ELEM | HASH_BLOBS);
	CacheRegisterRelcacheCallback(invalidate, Int32GetDatum(kind));
	CacheRegisterSyscacheCallback(AUTHOID, invalidate_all, Int32GetDatum(kind));
	CacheRegisterSyscacheCallback(AUTHMEMROLEMEM, invalidate_all, Int32GetDatum(kind));
	CacheRegisterSyscacheCallback(DATABASEOID, invalidate_all, Int32GetDatum(kind));
	return caches[kind];
}

TreeTable *
tree_cached(Relation rel, TreeKind kind, TreeTable *(*build)(Relation rel))
{
	HTAB *cache = caches[kind] != NULL ? caches[kind] : create_cache(kind);
	Oid relid = RelationGetRelid(rel);
	uint64 before = invalidations;
	CacheEntry *entry;
	TreeTable *table;

	entry = hash_search(cache, &relid, HASH_FIND, NULL);
	if (entry != NULL && entry->valid)
		return entry->table;

	/*
	 * A relation that is open still shows DDL that a subtransaction has rolled back.
	 * The server rebuilds its entry only when it is next opened, so open it once more.
	 */
	if (!rel->rd_isvalid)
		RelationClose(RelationIdGetRelation(relid));
	retire_stale_entries(cache);
	table = build(rel);
	if (table == NULL)
		return NULL;
	entry = hash_search(cache, &relid, HASH_ENTER, NULL);
	Assert(table->relid == relid && (table->trees != NIL) == (kind == TREE_KIND_TREES));
	entry->table = table;
	/*
	 * A defect is not cached, since it can end without an invalidation of this table,
	 * as when a child table is dropped.
	 */
	entry->valid = (invalidations == before && table->defect == NULL);
	MemoryContextSetParent(GetMemoryChunkContext(table), CacheMemoryContext);
	return table;
}

TreeTable *
tree_table_lookup(Relation rel)
{
	return tree_cached(rel, TREE_KIND_TREES, load);
}

List *
tree_list(Relation rel)
{
	const TreeTable *table = tree_table_lookup(rel);

	return table != NULL ? table->trees : NIL;
}

Tree *
tree_lookup(Relation rel, int number)
{
	ListCell *cell;

	foreach(cell, tree_list(rel))
		if (((Tree *) lfirst(cell))->options.number == number)
			return lfirst(cell);
	return NULL;
}
