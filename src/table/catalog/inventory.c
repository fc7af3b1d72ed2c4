/*
 * inventory.c
 *	  Finding the triggers, indexes and foreign key that upkeep stands on.
 *
 * Parts are known by their shape and never by name, so that they can be renamed,
 * rebuilt, or be the user's own.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "catalog/pg_am_d.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_trigger.h"
#include "commands/trigger.h"
#include "table/catalog/options.h"
#include "table/catalog/inventory.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
#include "utils/typcache.h"

#define ANY_WRITE (TRIGGER_TYPE_INSERT | TRIGGER_TYPE_UPDATE | TRIGGER_TYPE_DELETE)

/*
 * Triggers fire in name order.  A row is prepared after the user's triggers have
 * had their say.  A statement is counted before theirs can run another, and the
 * tree is settled before theirs look at it.  None has a column list, which would
 * miss a parent that another trigger changes.
 */
const TreeTrigger tree_triggers[TREE_NTRIGGERS] = {
	{"!nested_tree_begin", TRIGGER_TYPE_BEFORE},
	{"~nested_tree_prepare", TRIGGER_TYPE_BEFORE | TRIGGER_TYPE_ROW},
	{"!nested_tree_collect", TRIGGER_TYPE_ROW},
	{"!nested_tree_settle", 0}};

/* Does the trigger call the function of that name in this library? */
static bool
trigger_calls(const Trigger *trigger, const char *function)
{
	char *library;
	char *symbol;

	if (trigger->tgisinternal)
		return false;
	fmgr_symbol(trigger->tgfoid, &library, &symbol);
	return library != NULL && strcmp(symbol, function) == 0 &&
		   strstr(library, "nested_tree") != NULL;
}

/* Those that call either function, copied: any catalog lookup can free the table's. */
static List *
triggers_calling(Relation rel, const char *function, const char *other)
{
	TriggerDesc *triggers = CopyTriggerDesc(rel->trigdesc);
	List *found = NIL;

	for (int i = 0; triggers != NULL && i < triggers->numtriggers; i++)
		if (trigger_calls(&triggers->triggers[i], function) ||
			(other != NULL && trigger_calls(&triggers->triggers[i], other)))
			found = lappend(found, &triggers->triggers[i]);
	return found;
}

List *
tree_own_triggers(Relation rel)
{
	return triggers_calling(rel, TREE_DESCRIPTION_FUNCTION, TREE_UPKEEP_FUNCTION);
}

const Trigger *
tree_find_description(Relation rel)
{
	List *found = triggers_calling(rel, TREE_DESCRIPTION_FUNCTION, NULL);

	return list_length(found) == 1 ? linitial(found) : NULL;
}

/*
 * Each working trigger must be there once, and all must be on or off together.
 * A row that is placed early may yet be changed by a later trigger: a new parent is
 * only a move, but in a new scope its position might be taken.
 */
static void
find_triggers(Relation rel, Tree *tree)
{
	TriggerDesc *triggers = CopyTriggerDesc(rel->trigdesc);
	int seen[TREE_NTRIGGERS] = {0};
	char enabled = '\0';
	int count = 0;

	for (int i = 0; triggers != NULL && i < triggers->numtriggers; i++)
	{
		const Trigger *trigger = &triggers->triggers[i];
		bool ours = trigger_calls(trigger, TREE_UPKEEP_FUNCTION);

		if (trigger->tgenabled != TRIGGER_DISABLED &&
			TRIGGER_TYPE_MATCHES(trigger->tgtype, TRIGGER_TYPE_ROW, TRIGGER_TYPE_BEFORE,
								 TRIGGER_TYPE_INSERT))
			tree->prepares_last = ours;
		if (!ours)
			continue;
		if (enabled != '\0' && enabled != trigger->tgenabled)
			tree->defect = "Only some of its triggers are enabled.";
		enabled = trigger->tgenabled;
		tree->upkeep_function = trigger->tgfoid;
		count++;
		for (int j = 0; j < TREE_NTRIGGERS; j++)
			if (trigger->tgtype == (tree_triggers[j].type | ANY_WRITE) &&
				trigger->tgnattr == 0 && trigger->tgqual == NULL &&
				!trigger->tgdeferrable)
				seen[j]++;
	}
	FreeTriggerDesc(triggers);

	if (count > TREE_NTRIGGERS)
		tree->defect = "A trigger that tree_attach did not make calls its upkeep.";
	for (int j = 0; j < TREE_NTRIGGERS; j++)
		if (seen[j] != 1)
			tree->defect = psprintf("Trigger \"%s\" is %s.", tree_triggers[j].name,
									seen[j] == 0 ? "missing" : "there twice");
	tree->places_early =
		tree->options.encoding->midpoint != NULL && tree->turns == TREE_TURNS_NONE &&
		(tree->prepares_last || tree->options.nscope == 0) &&
		TupleDescAttr(RelationGetDescr(rel), tree->options.parent - 1)->attgenerated ==
			'\0';
}

/* Does the index sort this column as the column's type does by default? */
static bool
sorts_plainly(Relation rel, Relation index, int column, AttrNumber attnum)
{
	Form_pg_attribute attribute = TupleDescAttr(RelationGetDescr(rel), attnum - 1);

	return column < IndexRelationGetNumberOfKeyAttributes(index) &&
		   index->rd_index->indkey.values[column] == attnum &&
		   index->rd_indcollation[column] == attribute->attcollation &&
		   index->rd_opfamily[column] ==
			   lookup_type_cache(getBaseType(attribute->atttypid),
								 TYPECACHE_BTREE_OPFAMILY)
				   ->btree_opf;
}

static void
prepare_scan_key(ScanKey key, Relation index, int column, StrategyNumber strategy)
{
	Oid type = index->rd_opcintype[column];
	Oid argument = tree_is_integer(type) ? INT8OID : type;
	Oid opno = get_opfamily_member(index->rd_opfamily[column], type, argument,
								   (int16) strategy);

	ScanKeyEntryInitialize(key, 0, (AttrNumber) (column + 1), strategy, argument,
						   index->rd_indcollation[column], get_opcode(opno), (Datum) 0);
}

/*
 * Match the leading columns of an index, in any order, to the scope and to one
 * more key, or -1.  Stops at the first column that is neither.
 */
static bool
match_keys(Relation rel, const Tree *tree, Relation index, int extra, TreeIndex *match)
{
	uint32 wanted = extra >= 0 ? 1U << extra : 0;
	bool found = true;

	for (int i = 0; i < tree->options.nscope; i++)
		wanted |= 1U << (TREE_KEY_SCOPE + i);
	memset(match, 0, sizeof(TreeIndex));
	match->oid = RelationGetRelid(index);
	while (found)
	{
		found = false;
		for (int key = 0; key < tree->nkeys && !found; key++)
		{
			found = (wanted & (1U << key)) &&
					sorts_plainly(rel, index, match->nkeys, tree->keys[key].attnum);
			if (!found)
				continue;
			wanted &= ~(1U << key);
			prepare_scan_key(&match->equal[match->nkeys], index, match->nkeys,
							 BTEqualStrategyNumber);
			match->keys[match->nkeys++] = key;
		}
	}
	return extra < 0 || !(wanted & (1U << extra));
}

/* Are the next columns of the index these, ascending? */
static bool
match_position(Relation rel, Relation index, const AttrNumber *columns, int ncolumns,
			   TreeIndex *match)
{
	for (int i = 0; i < ncolumns; i++)
		if (!sorts_plainly(rel, index, match->nkeys + i, columns[i]) ||
			index->rd_indoption[match->nkeys + i] != 0)
			return false;
	for (StrategyNumber strategy = 1; strategy <= BTMaxStrategyNumber; strategy++)
		prepare_scan_key(&match->bound[strategy], index, match->nkeys, strategy);
	return true;
}

static bool
is_unique_on(Relation index, int ncolumns)
{
	return index->rd_index->indisunique && index->rd_index->indimmediate &&
		   IndexRelationGetNumberOfKeyAttributes(index) == ncolumns;
}

/* Either kind will do, and a unique one comes first. */
static void
consider_position_index(Tree *tree, Relation index, const TreeIndex *match)
{
	const TreeEncoding *encoding = tree->options.encoding;

	if (encoding->unique && index->rd_index->indisunique)
	{
		if (!is_unique_on(index, match->nkeys + encoding->nindexed) ||
			index->rd_index->indnullsnotdistinct)
			return;
		tree->unique_index = true;
	}
	if (tree->unique_index || !OidIsValid(tree->position_index.oid))
		tree->position_index = *match;
}

static void
consider_index(Relation rel, Tree *tree, Relation index)
{
	const TreeOptions *options = &tree->options;
	const TreeEncoding *encoding = options->encoding;
	TreeIndex match;

	if (!OidIsValid(tree->id_index.oid) &&
		match_keys(rel, tree, index, TREE_KEY_ID, &match) &&
		is_unique_on(index, match.nkeys))
		tree->id_index = match;

	if (!OidIsValid(tree->children_index.oid) &&
		match_keys(rel, tree, index, TREE_KEY_PARENT, &match) &&
		match.nkeys == options->nscope + 1 &&
		match_position(rel, index, &options->columns[encoding->order_column], 1,
					   &match))
		tree->children_index = match;

	if (!tree->unique_index && match_keys(rel, tree, index, -1, &match) &&
		match.nkeys == options->nscope &&
		match_position(rel, index, options->columns, encoding->nindexed, &match))
		consider_position_index(tree, index, &match);
}

static void
find_indexes(Relation rel, Tree *tree)
{
	List *indexes = RelationGetIndexList(rel);
	ListCell *cell;

	foreach(cell, indexes)
	{
		Relation index = index_open(lfirst_oid(cell), AccessShareLock);

		if (index->rd_rel->relam == BTREE_AM_OID && index->rd_index->indisvalid &&
			RelationGetIndexPredicate(index) == NIL &&
			RelationGetIndexExpressions(index) == NIL)
			consider_index(rel, tree, index);
		index_close(index, AccessShareLock);
	}
}

/* Does the key lead from the parent to the id, and otherwise only within the scope? */
static bool
links_parent(const TreeOptions *options, const ForeignKeyCacheInfo *key)
{
	int matched = 0;
	bool links = false;

	for (int i = 0; i < key->nkeys; i++)
	{
		if (key->conkey[i] == options->parent && key->confkey[i] == options->id)
			links = true;
		for (int j = 0; j < options->nscope; j++)
			if (key->conkey[i] == options->scope[j] &&
				key->confkey[i] == options->scope[j])
				matched++;
	}
#if PG_VERSION_NUM >= 180000
	links = links && key->conenforced;
#endif
	return links && key->confrelid == key->conrelid && matched == key->nkeys - 1;
}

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
		tuple = SearchSysCache1(CONSTROID, ObjectIdGetDatum(key->conoid));
		if (!HeapTupleIsValid(tuple))
			continue;
		tree->foreign_key = key->conoid;
		tree->deferrable = ((Form_pg_constraint) GETSTRUCT(tuple))->condeferrable;
		ReleaseSysCache(tuple);
	}
}

void
tree_find_parts(Relation rel, Tree *tree)
{
	TreeProblem problem = tree_relation_problem(rel);

	find_triggers(rel, tree);
	find_indexes(rel, tree);
	find_foreign_key(rel, tree);

	if (problem.sqlstate != 0)
		tree->defect = psprintf("The %s.", problem.message);
	else if (tree->options.stage == TREE_STAGE_PREPARING)
		return;
	else if (!OidIsValid(tree->id_index.oid))
		tree->defect = "The unique index on the id is missing.";
	else if (!OidIsValid(tree->position_index.oid))
		tree->defect = "The index on the tree columns is missing.";
	else if (!OidIsValid(tree->children_index.oid))
		tree->defect = "The index that lists a parent's children in order is missing.";
	else if (!OidIsValid(tree->foreign_key))
		tree->defect = "The foreign key from the parent to the id is missing.";
}
