/*
 * tree.c
 *	  Building and caching the description of a managed table.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/table.h"
#include "catalog/beside.h"
#include "catalog/call.h"
#include "catalog/collation.h"
#include "catalog/inventory.h"
#include "catalog/option_store.h"
#include "catalog/options.h"
#include "catalog/partition.h"
#include "catalog/pg_type_d.h"
#include "catalog/roster.h"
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

/* Record a defect that concerns all the table's trees. */
static void
note_defect(TreeTable *table, const char *defect, const char *remedy)
{
	ListCell *cell;

	table->defect = defect;
	table->remedy = remedy;
	foreach(cell, table->trees)
		((Tree *) lfirst(cell))->is_damaged = true;
}

/*
 * Finish the description of a partition whose parent has none.  If no level above has
 * any of our triggers, the partition is the root of its own trees.  It has a defect if
 * some level has, or if a partition key above could split a tree.
 */
static void
stand_alone(TreeTable *table, Oid parent)
{
	const Tree *tree = linitial(table->trees);
	ListCell *cell;

	table->parent_is_unmanaged = true;
	foreach(cell, tree_levels_above(table->relid))
	{
		Relation above = tree_open(lfirst_oid(cell), AccessShareLock);
		List *managed = tree_list(above);
		TreeOptions options;
		TreeProblem problem;

		tree_map_options(table->relid, &tree->options, lfirst_oid(cell), &options);
		problem = tree_partition_key_problem(above, &options);
		if (problem.sqlstate != 0)
			note_defect(table, psprintf("The %s.", problem.message),
						psprintf("ALTER TABLE %s DETACH PARTITION %s;",
								 tree_relation_name(parent),
								 tree_relation_name(table->relid)));
		else if (tree_own_triggers(above) != NIL)
		{
			table->parent_is_unmanaged = false;
			note_defect(
				table,
				psprintf("Table \"%s\", of which it is a partition, is not attached.",
						 get_rel_name(parent)),
				managed != NIL ? tree_call_attach(above, linitial(managed)) : NULL);
		}
		relation_close(above, AccessShareLock);
	}
}

/* Has the parent the same tree as this one of its partition? */
static bool
matches_parent(const Tree *tree, Relation above)
{
	const Tree *parent = tree_lookup(above, tree->options.number);
	TreeOptions options;

	if (parent == NULL)
		return false;
	tree_map_options(parent->relid, &parent->options, tree->relid, &options);
	return tree_options_equal(&options, &tree->options);
}

static void
take_over_from_parent(TreeTable *table, const TreeTable *parent, const char *name)
{
	table->root = parent->root;
	table->parent_is_unmanaged = parent->parent_is_unmanaged;
	table->suspended |= parent->suspended;
	table->stale |= parent->stale;
	table->uncounted = copyObject(parent->uncounted);
	if (parent->defect != NULL && table->defect == NULL)
		note_defect(table, psprintf("The upkeep of table \"%s\" is incomplete.", name),
					parent->remedy ? pstrdup(parent->remedy) : NULL);
	else if (list_length(table->trees) < list_length(parent->trees) &&
			 table->defect == NULL)
		table->defect = psprintf("It lacks a tree of table \"%s\".", name);
	if (parent->lost != NULL)
		table->lost = pstrdup(parent->lost);
}

/*
 * Finish the description of a partition from that of its parent.  A statement fires
 * only the statement triggers of the level that it names.  So a partition has a defect
 * unless every level above it has its triggers too, and the same trees.
 */
static void
join_parent(TreeTable *table)
{
	Relation above =
		tree_open(get_partition_parent(table->relid, true), AccessShareLock);
	const char *name = pstrdup(RelationGetRelationName(above));
	const TreeTable *parent;
	bool matches = true;
	ListCell *cell;

	check_stack_depth();
	parent = tree_table_lookup(above);
	foreach(cell, table->trees)
		matches = matches && matches_parent(lfirst(cell), above);
	table->is_misfit = parent != NULL && !matches;
	if (parent == NULL)
		stand_alone(table, RelationGetRelid(above));
	else if (table->is_misfit)
		note_defect(table, psprintf("Its options are not those of table \"%s\".", name),
					tree_call_attach(above, linitial(parent->trees)));
	else
		take_over_from_parent(table, parent, name);
	relation_close(above, AccessShareLock);
}

/* Is each of the table's descriptions a usable one of an entrant, and is there any? */
static bool
is_described(Relation rel, List *roster)
{
	int usable = 0;
	ListCell *cell;

	foreach(cell, roster)
	{
		const TreeEntrant *entrant = lfirst(cell);

		if (entrant->description != NULL &&
			tree_options_problem(rel, &entrant->options,
								 get_func_namespace(entrant->description->tgfoid))
					.sqlstate == 0)
			usable++;
	}
	return usable > 0 && usable == list_length(tree_descriptions(rel));
}

/* Describe an entrant's tree, and check it against the earlier ones. */
static void
load_tree(Relation rel, TreeTable *table, const TreeEntrant *entrant, bool is_damaged)
{
	const Trigger *description = entrant->description;
	Tree *tree = add_tree(rel, table, &entrant->options,
						  get_func_namespace(description->tgfoid));
	TreeProblem problem = tree_beside_problem(rel, tree, table->trees);

	tree->is_damaged |= is_damaged;
	tree->forgeable_rights = tree_forgeable_rights(rel, description, &tree->options);
	tree->sorting = tree_sorting(tree, description);
	tree->description_function = description->tgfoid;
	tree_description_as_of(tree, NULL, &tree->described_by);
	if (problem.sqlstate != 0)
		note_defect(table, psprintf("The %s.", problem.message),
					"Detach one of the two trees, with tree_detach.");
}

/* Build a table's description in a new memory context; NULL if it has no usable one. */
static TreeTable *
load(Relation rel)
{
	List *roster = tree_kind_is_supported(rel) ? tree_roster(rel) : NIL;
	MemoryContext caller;
	TreeTable *table;
	bool is_damaged;
	ListCell *cell;

	if (!is_described(rel, roster))
		return NULL;
	caller = MemoryContextSwitchTo(AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree description", ALLOCSET_SMALL_SIZES));
	table = build_table(rel);
	is_damaged = table->defect != NULL;
	foreach(cell, roster)
	{
		const TreeEntrant *entrant = lfirst(cell);

		if (entrant->description != NULL)
			load_tree(rel, table, entrant, is_damaged);
		else
			table->lost = pstrdup(entrant->name);
	}
	if (table->lost != NULL && table->remedy == NULL)
		table->defect =
			psprintf("The trigger that describes tree \"%s\" is missing.", table->lost);
	tree_rules_require_trees(rel, table);
	if (rel->rd_rel->relispartition)
		join_parent(table);
	MemoryContextSwitchTo(caller);
	return table;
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
