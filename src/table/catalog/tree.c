/*
 * tree.c
 *	  Building and caching the description of a managed table.
 */
#include "postgres.h"

#include "access/relation.h"
#include "catalog/pg_am_d.h"
#include "catalog/pg_class.h"
#include "catalog/pg_type_d.h"
#include "miscadmin.h"
#include "table/catalog/options.h"
#include "table/catalog/inventory.h"
#include "table/catalog/tree.h"
#include "tcop/utility.h"
#include "utils/acl.h"
#include "utils/fmgroids.h"
#include "utils/hsearch.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/typcache.h"

typedef struct CacheEntry
{
	Oid relid;
	bool valid;
	Tree *tree; /* in a memory context of its own */
} CacheEntry;

static HTAB *cache;

/* Counts invalidations, to notice one that arrives while an entry is built. */
static uint64 invalidations;

/*
 * Do values that sort as equal always hash alike?  Of the hash functions of strings,
 * only those of text and char heed a nondeterministic collation.  The parts of a
 * container have collations and operator classes of their own, and can be altered.
 */
static bool
hash_follows_order(const TypeCacheEntry *type, Oid collation)
{
	Oid function = type->hash_proc_finfo.fn_oid;

	if (!OidIsValid(function) || type_is_array(type->type_id) ||
		(type->typtype != TYPTYPE_BASE && type->typtype != TYPTYPE_ENUM))
		return false;
	return !OidIsValid(collation) || get_collation_isdeterministic(collation) ||
		   function == F_HASHTEXT || function == F_HASHBPCHAR;
}

static void
add_key(Tree *tree, Relation rel, AttrNumber attnum, bool descending, bool nulls_first)
{
	Form_pg_attribute attribute = TupleDescAttr(RelationGetDescr(rel), attnum - 1);
	TreeKey *key = &tree->keys[tree->nkeys++];
	TypeCacheEntry *type;

	key->attnum = attnum;
	key->column_type = getBaseType(attribute->atttypid);
	key->type = tree_is_integer(key->column_type) ? INT8OID : key->column_type;
	/* Asking for equality too rules out a hash class that has another. */
	type =
		lookup_type_cache(key->type, TYPECACHE_EQ_OPR | TYPECACHE_LT_OPR |
										 TYPECACHE_GT_OPR | TYPECACHE_HASH_PROC_FINFO);
	key->length = type->typlen;
	key->by_value = type->typbyval;
	key->hash = hash_follows_order(type, attribute->attcollation)
					? &type->hash_proc_finfo
					: NULL;
	key->sort.ssup_cxt = CurrentMemoryContext;
	key->sort.ssup_collation = attribute->attcollation;
	key->sort.ssup_nulls_first = nulls_first;
	PrepareSortSupportFromOrderingOp(descending ? type->gt_opr : type->lt_opr,
									 &key->sort);
}

Tree *
tree_build(Relation rel, const TreeOptions *options, Oid schema)
{
	Tree *tree = palloc0(sizeof(Tree));
	const TreeEncoding *encoding = options->encoding;

	tree->relid = RelationGetRelid(rel);
	tree->schema = schema;
	tree->options = *options;
	tree->turns = encoding->turns(&options->shape);

	add_key(tree, rel, options->id, false, false);
	add_key(tree, rel, options->parent, false, false);
	for (int i = 0; i < options->nscope; i++)
		add_key(tree, rel, options->scope[i], false, false);
	for (int i = 0; i < options->order.ncolumns; i++)
		add_key(tree, rel, options->order.columns[i].attnum,
				options->order.columns[i].descending,
				options->order.columns[i].nulls_first);

	for (int i = 0; i < encoding->ncolumns; i++)
	{
		tree->column_types[i] =
			TupleDescAttr(RelationGetDescr(rel), options->columns[i] - 1)->atttypid;
		if (tree->column_types[i] == INT4OID && encoding->columns[i].type == INT8OID)
			tree->narrow = true;
	}
	tree_find_parts(rel, tree);
	tree_rules_load(rel, tree);
	return tree;
}

/* Only marks: the description may be in use further up the stack. */
static void
invalidate(Datum unused, Oid relid)
{
	HASH_SEQ_STATUS scan;
	CacheEntry *entry;

	invalidations++;
	if (OidIsValid(relid))
	{
		entry = hash_search(cache, &relid, HASH_FIND, NULL);
		if (entry != NULL)
			entry->valid = false;
		return;
	}
	hash_seq_init(&scan, cache);
	while ((entry = hash_seq_search(&scan)) != NULL)
		entry->valid = false;
}

/* Let stale descriptions, those of dropped tables too, go with the transaction. */
static void
retire_stale_entries(void)
{
	HASH_SEQ_STATUS scan;
	CacheEntry *entry;

	hash_seq_init(&scan, cache);
	while ((entry = hash_seq_search(&scan)) != NULL)
	{
		if (entry->valid)
			continue;
		MemoryContextSetParent(GetMemoryChunkContext(entry->tree),
							   TopTransactionContext);
		hash_search(cache, &entry->relid, HASH_REMOVE, NULL);
	}
}

static Tree *
load(Relation rel)
{
	const Trigger *description = tree_find_description(rel);
	TreeOptions options;
	MemoryContext context;
	MemoryContext caller;
	Oid schema;
	Tree *tree;

	if (description == NULL || rel->rd_rel->relkind != RELKIND_RELATION ||
		rel->rd_rel->relam != HEAP_TABLE_AM_OID ||
		!tree_options_decode(description, &options))
		return NULL;
	schema = get_func_namespace(description->tgfoid);
	if (tree_options_problem(rel, &options, schema).sqlstate != 0)
		return NULL;

	context = AllocSetContextCreate(CurrentMemoryContext, "nested_tree description",
									ALLOCSET_SMALL_SIZES);
	caller = MemoryContextSwitchTo(context);
	tree = tree_build(rel, &options, schema);
	MemoryContextSwitchTo(caller);
	return tree;
}

Tree *
tree_lookup(Relation rel)
{
	Oid relid = RelationGetRelid(rel);
	uint64 before = invalidations;
	CacheEntry *entry;
	Tree *tree;

	if (cache == NULL)
	{
		HASHCTL control = {.keysize = sizeof(Oid), .entrysize = sizeof(CacheEntry)};

		cache = hash_create("nested_tree descriptions", 16, &control,
							HASH_ELEM | HASH_BLOBS);
		CacheRegisterRelcacheCallback(invalidate, (Datum) 0);
	}
	entry = hash_search(cache, &relid, HASH_FIND, NULL);
	if (entry != NULL && entry->valid)
		return entry->tree;

	retire_stale_entries();
	tree = load(rel);
	if (tree == NULL)
		return NULL;
	entry = hash_search(cache, &relid, HASH_ENTER, NULL);
	entry->tree = tree;
	/* A defect can end without a word to us, as when a child table is dropped. */
	entry->valid = (invalidations == before && tree->defect == NULL);
	MemoryContextSetParent(GetMemoryChunkContext(tree), CacheMemoryContext);
	return tree;
}

pg_noreturn static void
raise_defect(Relation rel, const char *defect)
{
	ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("upkeep of the tree in table \"%s\" is incomplete",
				   RelationGetRelationName(rel)),
			errdetail("%s", defect),
			errhint("Restore it, or call tree_detach and then tree_attach with "
					"adopt => true."));
}

static Tree *
get_at_any_stage(Relation rel)
{
	Tree *tree = tree_lookup(rel);

	if (tree != NULL)
		return tree;
	if (tree_own_triggers(rel) != NIL)
		raise_defect(rel, "Trigger \"nested_tree\", which describes the tree, is "
						  "missing or no longer fits the columns.");
	ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("table \"%s\" is not attached", RelationGetRelationName(rel)),
			errhint("Call tree_attach on the table first."));
}

static Tree *
require_ready(Relation rel, Tree *tree)
{
	if (tree->options.stage != TREE_STAGE_READY)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("table \"%s\" is still being attached",
					   RelationGetRelationName(rel)),
				errdetail("tree_attach_concurrently has not placed every row yet."),
				errhint("Wait for it to end. If it was interrupted, call it again."));
	return tree;
}

static Tree *
require_whole(Relation rel, Tree *tree)
{
	if (tree->defect != NULL)
		raise_defect(rel, tree->defect);
	return tree;
}

Tree *
tree_get(Relation rel)
{
	return require_ready(rel, get_at_any_stage(rel));
}

Tree *
tree_get_for_write(Relation rel)
{
	return require_whole(rel, tree_get(rel));
}

Tree *
tree_get_for_upkeep(Relation rel)
{
	return require_whole(rel, get_at_any_stage(rel));
}

bool
tree_is_owner(Oid relid)
{
#if PG_VERSION_NUM >= 160000
	return object_ownercheck(RelationRelationId, relid, GetUserId());
#else
	return pg_class_ownercheck(relid, GetUserId());
#endif
}

void
tree_require_owner(Oid relid)
{
	if (!tree_is_owner(relid))
		aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_TABLE, get_rel_name(relid));
}

Relation
tree_open(Oid relid, LOCKMODE mode)
{
	Relation rel = try_relation_open(relid, mode);

	if (rel == NULL)
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
				errmsg("relation with OID %u does not exist", relid),
				errhint("Pass the table's name as the first argument."));
	return rel;
}

/* The owner is checked before the lock too, so that others cannot queue for it. */
Relation
tree_open_owned(FunctionCallInfo fcinfo, const char *function, LOCKMODE mode)
{
	Relation rel;

	PreventCommandIfReadOnly(function);
	if (PG_ARGISNULL(0))
		ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
				errmsg("the table for %s cannot be null", function),
				errhint("Pass the table's name as the first argument."));
	tree_require_owner(PG_GETARG_OID(0));
	rel = tree_open(PG_GETARG_OID(0), mode);
	tree_require_owner(PG_GETARG_OID(0));
	return rel;
}
