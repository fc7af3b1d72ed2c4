/*
 * inventory.c
 *	  Finding the parts that a table has, when its description is built.
 *
 * Parts are known by their shape and never by name, so that they can be renamed,
 * rebuilt, or be the user's own.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/relscan.h"
#include "access/table.h"
#include "catalog/call.h"
#include "catalog/inventory.h"
#include "catalog/notes.h"
#include "catalog/option_store.h"
#include "catalog/options.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_trigger.h"
#include "commands/trigger.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/syscache.h"

/* The arguments in a row of pg_trigger, which has them end to end. */
static Trigger
read_arguments(HeapTuple tuple, TupleDesc columns)
{
	Trigger trigger = {.tgnargs = ((Form_pg_trigger) GETSTRUCT(tuple))->tgnargs};
	bool isnull;
	char *argument = VARDATA(
		DatumGetByteaP(heap_getattr(tuple, Anum_pg_trigger_tgargs, columns, &isnull)));

	trigger.tgargs = palloc(trigger.tgnargs * sizeof(char *));
	for (int i = 0; i < trigger.tgnargs; i++, argument += strlen(argument) + 1)
		trigger.tgargs[i] = argument;
	return trigger;
}

/* That another tree has come or gone changes nothing in this one. */
const char *
tree_description_as_of(const Tree *tree, Snapshot snapshot, TransactionId *writer)
{
	SysScanDesc scan =
		tree_catalog_scan(TriggerRelationId, TriggerRelidNameIndexId,
						  Anum_pg_trigger_tgrelid, tree->relid, snapshot);
	const char *found = "";
	HeapTuple tuple;

	while (HeapTupleIsValid(tuple = tree_catalog_next(scan)))
	{
		Form_pg_trigger row = (Form_pg_trigger) GETSTRUCT(tuple);
		Trigger trigger;

		if (row->tgfoid != tree->description_function || OidIsValid(row->tgparentid))
			continue;
		trigger = read_arguments(tuple, RelationGetDescr(scan->heap_rel));
		if (tree_options_number(&trigger) != tree->options.number)
			continue;
		*writer = HeapTupleHeaderGetXmin(tuple->t_data);
		found = OidOutputFunctionCall(F_INT2VECTOROUT, PointerGetDatum(&row->tgattr));
		for (int i = 0; i < trigger.tgnargs; i++)
			if (!tree_notes_other_tree(trigger.tgargs[i]))
				found = psprintf("%s %s", found, quote_literal_cstr(trigger.tgargs[i]));
	}
	return found;
}

/*
 * Record whether the working triggers are on or off, and a defect if only some of them
 * are enabled.  Somebody disabled the others on purpose, so tree_attach does not enable
 * them.  The hint has the command instead.
 */
static void
check_trigger_states(TreeTable *table, List *triggers)
{
	char first = ((const Trigger *) linitial(triggers))->tgenabled;
	bool alike = true;
	StringInfoData sql;
	ListCell *cell;

	initStringInfo(&sql);
	foreach(cell, triggers)
	{
		const Trigger *trigger = lfirst(cell);

		alike &= trigger->tgenabled == first;
		if (trigger->tgenabled != TRIGGER_FIRES_ON_ORIGIN)
			appendStringInfo(&sql, "%s ENABLE TRIGGER %s", sql.len > 0 ? "," : "",
							 quote_identifier(trigger->tgname));
	}
	table->suspended = alike && first == TRIGGER_DISABLED;
	table->disabled = table->suspended || (alike && first == TRIGGER_FIRES_ON_REPLICA);
	if (alike)
		return;
	table->defect = "Only some of its triggers are enabled.";
	table->remedy =
		psprintf("ALTER TABLE %s%s;", tree_relation_name(table->relid), sql.data);
}

/* Each working trigger must be there once, and all must be on or off together. */
void
tree_table_note_triggers(TreeTable *table, TreeOwnTriggers own)
{
	ListCell *cell;

	if (own.surplus != NIL)
		table->defect = "A trigger that tree_attach did not make calls its upkeep.";
	foreach(cell, own.needed)
		if (own.count[lfirst_int(cell)] != 1)
			table->defect =
				psprintf("Trigger \"%s\" is %s.", tree_parts[lfirst_int(cell)].name,
						 own.count[lfirst_int(cell)] == 0 ? "missing" : "there twice");
	if (own.working == NIL)
		return;
	table->upkeep_function = ((Trigger *) llast(own.working))->tgfoid;
	check_trigger_states(table, own.working);
}

/* Find out whether ours is the last BEFORE INSERT row trigger to fire. */
static void
find_last_trigger(Relation rel, TreeTable *table)
{
	const TriggerDesc *triggers = rel->trigdesc;

	for (int i = 0; triggers != NULL && i < triggers->numtriggers; i++)
	{
		const Trigger *trigger = &triggers->triggers[i];

		if (trigger->tgenabled != TRIGGER_DISABLED &&
			TRIGGER_TYPE_MATCHES(trigger->tgtype, TRIGGER_TYPE_ROW, TRIGGER_TYPE_BEFORE,
								 TRIGGER_TYPE_INSERT))
			table->prepares_last =
				trigger->tgfoid == table->upkeep_function && trigger->tgnargs == 0;
	}
}

/*
 * Match the leading columns of an index, in any order, to the scope and to one more
 * key, or -1.  Stops at the first column that is neither.
 */
static bool
match_keys(const Tree *tree, Relation index, int extra, TreeIndex *match)
{
	uint32 wanted = extra >= 0 ? 1U << extra : 0;
	uint32 matched;

	for (int i = 0; i < tree->options.nscope; i++)
		wanted |= 1U << (TREE_KEY_SCOPE + i);
	matched = tree_index_match(match, index, tree->keys, wanted);
	return extra < 0 || (matched & (1U << extra));
}

/*
 * Take an index for the position, if it is better than the one we have.  A plain index
 * and a unique one both serve, and the unique one is preferred.
 */
static void
consider_position_index(Tree *tree, Relation index, const TreeIndex *match)
{
	const TreeEncoding *encoding = tree->options.encoding;

	if (encoding->unique && index->rd_index->indisunique)
	{
		if (!tree_index_is_unique(index, match->nkeys + encoding->nindexed) ||
			index->rd_index->indnullsnotdistinct)
			return;
		tree->unique_index = true;
	}
	if (tree->unique_index || !OidIsValid(tree->position_index.oid))
		tree->position_index = *match;
}

/* Give an index each role in the tree that it can fill. */
static void
consider_index(Relation rel, Tree *tree, Relation index)
{
	const TreeOptions *options = &tree->options;
	const TreeEncoding *encoding = options->encoding;
	TreeIndex match;

	if (!OidIsValid(tree->id_index.oid) &&
		match_keys(tree, index, TREE_KEY_ID, &match) &&
		tree_index_is_unique(index, match.nkeys))
		tree->id_index = match;

	if (match_keys(tree, index, TREE_KEY_PARENT, &match) &&
		match.nkeys > tree->parent_index.nkeys)
		tree->parent_index = match;

	if (!OidIsValid(tree->children_index.oid) &&
		match_keys(tree, index, TREE_KEY_PARENT, &match) &&
		match.nkeys == options->nscope + 1 &&
		tree_index_match_range(&match, rel, index,
							   &options->columns[encoding->order_column], 1))
		tree->children_index = match;

	if (!tree->unique_index && match_keys(tree, index, -1, &match) &&
		match.nkeys == options->nscope &&
		tree_index_match_range(&match, rel, index, options->columns,
							   encoding->nindexed))
		consider_position_index(tree, index, &match);
}

bool
tree_foreign_key_is_plain(const ForeignKeyCacheInfo *key)
{
#if PG_VERSION_NUM >= 180000
	HeapTuple tuple = SearchSysCache1(CONSTROID, ObjectIdGetDatum(key->conoid));
	bool has_period;

	if (!HeapTupleIsValid(tuple))
		return false;
	has_period = ((Form_pg_constraint) GETSTRUCT(tuple))->conperiod;
	ReleaseSysCache(tuple);
	return key->conenforced && !has_period;
#else
	return true;
#endif
}

/*
 * Must we accept this key with a PERIOD, because no plain one can be made?  The server
 * matches a foreign key to the oldest unique index on its columns, and refuses a plain
 * key if that index is WITHOUT OVERLAPS.  A key whose PERIOD is in the scope is no
 * weaker than one that leaves the scope out, since upkeep itself demands a parent in
 * the same scope.
 */
static bool
must_stand_in(const TreeOptions *options, const ForeignKeyCacheInfo *key)
{
	bool must = false;
#if PG_VERSION_NUM >= 180000
	Relation rel;
	Bitmapset *columns = NULL;
	ListCell *cell;

	if (!key->conenforced || key->conkey[key->nkeys - 1] == options->parent)
		return false;
	for (int i = 0; i < key->nkeys; i++)
		columns = bms_add_member(
			columns, tree_map_column(key->confrelid, key->confkey[i], key->conrelid));
	rel = table_open(key->conrelid, NoLock);
	foreach(cell, RelationGetIndexList(rel))
	{
		Relation index = index_open(lfirst_oid(cell), AccessShareLock);
		bool matches =
			tree_index_is_unique(index, key->nkeys) && tree_index_is_complete(index);

		for (int i = 0; matches && i < key->nkeys; i++)
			matches = bms_is_member(index->rd_index->indkey.values[i], columns);
		must = matches && index->rd_index->indisexclusion;
		index_close(index, AccessShareLock);
		if (matches)
			break;
	}
	table_close(rel, NoLock);
#endif
	return must;
}

/*
 * Does the key lead from the parent to the id, with any further columns leading from
 * the scope to itself?  A partition's key may reference a level above it.
 */
static bool
links_parent(const TreeOptions *options, const ForeignKeyCacheInfo *key)
{
	int matched = 0;
	bool links = false;

	if (key->confrelid != key->conrelid &&
		!list_member_oid(tree_levels_above(key->conrelid), key->confrelid))
		return false;
	for (int i = 0; i < key->nkeys; i++)
	{
		AttrNumber to = tree_map_column(key->confrelid, key->confkey[i], key->conrelid);

		if (key->conkey[i] == options->parent && to == options->id)
			links = true;
		for (int j = 0; j < options->nscope; j++)
			if (key->conkey[i] == options->scope[j] && to == options->scope[j])
				matched++;
	}
	return links && matched == key->nkeys - 1;
}

/*
 * Find the key from the parent to the id.  Of several, prefer one that is not
 * deferrable.
 */
static void
find_foreign_key(Relation rel, Tree *tree)
{
	List *keys = copyObject(RelationGetFKeyList(rel));
	ListCell *cell;

	foreach(cell, keys)
	{
		ForeignKeyCacheInfo *key = lfirst(cell);
		HeapTuple tuple;

		if (!links_parent(&tree->options, key) ||
			(OidIsValid(tree->foreign_key) && !tree->deferrable))
			continue;
#if PG_VERSION_NUM >= 180000
		if (!key->conenforced)
			tree->unenforced_key = key->conoid;
#endif
		if (!tree_foreign_key_is_plain(key) && !must_stand_in(&tree->options, key))
			continue;
		tuple = SearchSysCache1(CONSTROID, ObjectIdGetDatum(key->conoid));
		if (!HeapTupleIsValid(tuple))
			continue;
		tree->foreign_key = key->conoid;
		tree->deferrable = ((Form_pg_constraint) GETSTRUCT(tuple))->condeferrable;
		ReleaseSysCache(tuple);
	}
	if (OidIsValid(tree->foreign_key))
		tree->unenforced_key = InvalidOid;
}

/*
 * Record the first missing index or key.  An online attach adds most of them as it
 * fills.  A table takes writes while its key is not enforced, if it is noted as stale.
 */
static void
check_keys(Tree *tree)
{
	ListCell *cell;

	foreach(cell, tree_key_parts(tree))
	{
		const TreePart *part = &tree_parts[lfirst_int(cell)];

		if (lfirst_int(cell) == TREE_PART_FOREIGN_KEY && tree->table->stale &&
			OidIsValid(tree->unenforced_key))
			continue;
		if (!OidIsValid(tree_part_oid(tree, lfirst_int(cell))) &&
			(part->precedes_fill || tree->options.stage != TREE_STAGE_FILLING))
		{
			tree->is_damaged = true;
			/* A defect that tree_attach cannot mend is the one to report. */
			if (tree->table->remedy == NULL)
				tree->table->defect = tree_detail(tree, part->defect);
			return;
		}
	}
}

void
tree_table_find_parts(Relation rel, TreeTable *table)
{
	TreeProblem problem = tree_relation_problem(rel);
	TreeOwnTriggers own = tree_sort_triggers(rel);
	ListCell *cell;

	tree_table_note_triggers(table, own);
	table->has_several = list_length(own.descriptions) > 1;
	foreach(cell, own.descriptions)
	{
		table->stale |= tree_notes(lfirst(cell), TREE_NOTE_STALE) != NIL;
		table->uncounted = list_concat(table->uncounted,
									   tree_notes(lfirst(cell), TREE_NOTE_UNCOUNTED));
	}
	table->suspended |= table->stale;
	if (!table->partitioned)
		find_last_trigger(rel, table);
	if (problem.sqlstate != 0)
	{
		table->defect = psprintf("The %s.", problem.message);
		table->remedy = problem.hint;
	}
}

void
tree_find_indexes(Relation rel, Tree *tree, List *ignored)
{
	ListCell *cell;

	tree->id_index = tree->children_index = tree->parent_index = tree->position_index =
		(TreeIndex){0};
	tree->unique_index = false;
	foreach(cell, list_difference_oid(RelationGetIndexList(rel), ignored))
	{
		Relation index = index_open(lfirst_oid(cell), AccessShareLock);

		if (tree_index_is_usable(index))
			consider_index(rel, tree, index);
		index_close(index, AccessShareLock);
	}
}

void
tree_find_parts(Relation rel, Tree *tree)
{
	if (tree->table->partitioned)
		return;
	tree_find_indexes(rel, tree, NIL);
	find_foreign_key(rel, tree);
	check_keys(tree);
}
