/*
 * mend.c
 *	  Giving a tree, on each level of its table, the parts that it lacks.
 *
 * A first attach, a repair, the attach of a new partition and the return of upkeep
 *after an absence are one procedure.  Each DDL command can fire users' event triggers,
 *so the table is surveyed anew after one, and every level is checked when it is done.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/call.h"
#include "catalog/sorted.h"
#include "catalog/identity.h"
#include "catalog/notes.h"
#include "catalog/options.h"
#include "commands/defrem.h"
#include "commands/tablecmds.h"
#include "commands/trigger.h"
#include "schema/create.h"
#include "schema/ddl.h"
#include "schema/description.h"
#include "schema/fill.h"
#include "schema/mend.h"
#include "schema/mend_totals.h"
#include "schema/rule_parts.h"
#include "schema/total_parts.h"
#include "utils/builtins.h"
#include "utils/evtcache.h"
#include "utils/lsyscache.h"

/* What one level needs. */
typedef enum Need
{
	NEED_NOTHING,
	NEED_CONFIRMING, /* only the owner's mark; see catalog/trust.c */
	NEED_REPAIR,	 /* it has had upkeep, so its sound positions stay */
	NEED_ALL
} Need;

/* The level's tree, if it is described with these options; else NULL. */
static const Tree *
described_as(Relation rel, const TreeOptions *options)
{
	const Tree *tree = tree_lookup(rel, options->number);

	return tree != NULL && tree_options_equal(&tree->options, options) ? tree : NULL;
}

/* The lock plan and the work both go by this, so that they agree. */
static Need
need_of(Relation rel, const Tree *tree, TreeIndexChoice choice)
{
	ListCell *cell;

	if (tree == NULL)
		return tree_own_triggers(rel) != NIL ? NEED_REPAIR : NEED_ALL;
	if (tree->table->defect != NULL || tree->table->stale)
		return NEED_REPAIR;
	/* An online attach adds its own indexes. */
	if (tree->options.stage == TREE_STAGE_READY)
		foreach(cell, tree_key_parts(tree))
			if (tree_part_is_lacking(tree, lfirst_int(cell), choice))
				return NEED_REPAIR;
	return tree->forgeable_rights != 0 ? NEED_CONFIRMING : NEED_NOTHING;
}

/*
 * The strongest lock that mending one level takes; NoLock if it needs nothing.
 * Dropping anything takes ACCESS EXCLUSIVE.  Writing rows takes EXCLUSIVE, which also
 * covers building an index and adding a key or a trigger.
 */
static LOCKMODE
mode_to_mend(Relation rel, const Tree *top, TreeIndexChoice choice)
{
	TreeOptions options;
	const Tree *tree;

	tree_map_options(top->relid, &top->options, RelationGetRelid(rel), &options);
	if ((tree = described_as(rel, &options)) == NULL)
		return AccessExclusiveLock;
	if (need_of(rel, tree, choice) == NEED_NOTHING)
		return NoLock;
	for (int i = 0; i < options.encoding->ncolumns; i++)
		if (tree_is_not_null(tree->relid, tree_column_name(rel, options.columns[i])))
			return AccessExclusiveLock;
	return tree_sort_triggers(rel).surplus != NIL || tree_inherited_prepare_drops(rel)
			   ? AccessExclusiveLock
			   : ExclusiveLock;
}

/*
 * Only the levels that lack something are locked, with those below them, to which DDL
 * recurses.  So a new partition holds up no writer of another.
 */
void
tree_plan_mend(TreeLockPlan *plan, Relation rel, int number, TreeIndexChoice choice)
{
	Oid relid = RelationGetRelid(rel);
	const Tree *top;
	bool rewrites_description;
	bool has_work = false;
	ListCell *cell;

	tree_raise_problem(tree_relation_problem(rel));
	if ((top = tree_lookup(rel, number)) == NULL)
	{
		/* A partition that is not attached will be refused. */
		if (!rel->rd_rel->relispartition)
			tree_plan_table(plan, rel, AccessExclusiveLock, ExclusiveLock);
		return;
	}

	/* The description records the kind of index that was asked for. */
	rewrites_description =
		choice != TREE_INDEX_AS_BEFORE &&
		(choice == TREE_INDEX_UNIQUE && top->options.encoding->unique) !=
			tree_recorded_unique_index(relid, top->options.encoding);
	tree_plan_lock(plan, relid,
				   rewrites_description ? ShareRowExclusiveLock : AccessShareLock);
	foreach(cell, tree_levels(relid, NoLock))
	{
		Relation level = tree_open(lfirst_oid(cell), AccessShareLock);
		LOCKMODE mode = mode_to_mend(level, top, choice);

		table_close(level, AccessShareLock);
		if (mode == NoLock)
			continue;
		tree_plan_levels(plan, lfirst_oid(cell), mode);
		has_work = true;
	}
	if (has_work)
		tree_plan_table(plan, rel, AccessShareLock,
						top->table->partitioned ? RowExclusiveLock : ExclusiveLock);
	if (top->table->root == relid)
		tree_plan_totals_mend(plan, rel, top);
}

void
tree_attach_require_same(Relation rel, const TreeOptions *options)
{
	const Tree *tree = tree_lookup(rel, options->number);
	TreeOptions asked = *options;

	/* The caller does not choose whether the nodes are tagged. */
	asked.tagged = tree != NULL && tree->options.tagged;
	if (tree != NULL && !tree_options_equal(&tree->options, &asked))
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("table \"%s\" is already attached with other options",
					   RelationGetRelationName(rel)),
				errdetail("They are those of %s", tree_call_attach(rel, tree)),
				errhint("To change them, call tree_detach and then tree_attach with "
						"adopt => true."));
}

/*
 * Find what a level needs, once those above it have been mended, or raise what we
 * cannot mend.  The lock is kept only if it is more than a reader's.
 */
static Need
assess(const TreeMend *mend, Oid relid, const TreeOptions *options, LOCKMODE mode)
{
	Relation rel = tree_open(relid, mode);
	const Tree *tree = described_as(rel, options);
	Need need = need_of(rel, tree, mend->index);

	/* A table that had a tree of its own lacks no part, but has not followed the rules.
	 */
	if (mend->cause == TREE_MEND_PARTITION && need < NEED_REPAIR)
		need = tree_rules_stored(rel) != NIL ? NEED_REPAIR : NEED_NOTHING;
	if (relid == mend->root)
		tree_attach_require_same(rel, options);
	if (tree != NULL)
		tree_require_ready(rel, tree);
	if (tree != NULL && tree->table->remedy != NULL)
		tree_require_whole(rel, tree->table);
	if (need != NEED_NOTHING && mode != AccessShareLock)
		CheckTableNotInUse(rel, "tree_attach");
	table_close(rel, mode == AccessShareLock ? mode : NoLock);
	return need;
}

static void
note(List **list, const char *phrase)
{
	*list = list_append_unique(*list, makeString(pstrdup(phrase)));
}

/*
 * Drop NOT NULL from the tree columns, since a new row has NULL there until it is
 * placed.
 */
static void
allow_nulls(TreeMend *mend, const Tree *tree)
{
	for (int i = 0; i < tree->options.encoding->ncolumns; i++)
	{
		const char *name = get_attname(tree->relid, tree->options.columns[i], true);

		if (name != NULL && tree_ddl_allow_null(tree->relid, name))
			note(&mend->relaxed, quote_identifier(name));
	}
}

/* Add the indexes and the key that are due before the rows are numbered, or after. */
static void
add_keys(TreeMend *mend, const Tree *tree, bool before_fill)
{
	ListCell *cell;

	foreach(cell, tree_key_parts(tree))
	{
		TreePartId id = lfirst_int(cell);
		ErrorContextCallback context = {error_context_stack, tree_part_add_hint, &id};

		if (tree_parts[id].precedes_fill != before_fill ||
			!tree_part_is_lacking(tree, id, mend->index))
			continue;
		error_context_stack = &context;
		tree_ddl_run(tree_part_command(tree, id, mend->unique_index, false));
		error_context_stack = context.previous;
		note(&mend->added, id == TREE_PART_POSITION_INDEX && mend->unique_index
							   ? "a unique index on the position"
							   : tree_parts[id].phrase);
	}
}

/*
 * Add an index that covers the tree columns and holds no row.  It prevents heap-only
 * updates of those columns.  An index that is built over such updates is kept from the
 * planner until every older transaction has ended.
 */
static Oid
add_empty_index(const Tree *tree)
{
	const char *table = tree_relation_name(tree->relid);
	Oid schema = get_rel_namespace(tree->relid);
	char *name =
		ChooseRelationName(get_rel_name(tree->relid), NULL, "filling", schema, false);

	tree_ddl_run(psprintf("CREATE INDEX %s ON %s (%s) WHERE false",
						  quote_identifier(name), table,
						  tree_ddl_columns(tree->relid, tree->options.columns,
										   tree->options.encoding->ncolumns)));
	return get_relname_relid(name, schema);
}

/*
 * Number a leaf that may lack parts.  The root's constraints and indexes are its
 * owner's code, which must not run as a partition's owner unasked.
 */
static int64
fill(const TreeMend *mend, Tree *tree, bool rewrite)
{
	TreeIdentity caller;
	int64 nrows;

	if (mend->cause == TREE_MEND_ASKED)
		return tree_fill(tree, rewrite);
	caller = tree_become_lesser_owner(tree->relid, mend->root);
	nrows = tree_fill(tree, rewrite);
	tree_restore_identity(caller);
	return nrows;
}

/* The same for a leaf that lacks none, and for its inherited columns too. */
static void
refill(const TreeMend *mend, Oid leaf)
{
	TreeIdentity caller = tree_become_lesser_owner(leaf, mend->root);

	tree_refill(leaf, mend->options.number);
	tree_restore_identity(caller);
}

/* Number the rows of a leaf, and add its indexes and its foreign key. */
static void
mend_leaf(TreeMend *mend, Oid relid, const TreeOptions *options, bool is_new)
{
	const char *order = is_new ? mend->initial_order : NULL;
	const Tree *tree = tree_survey(relid, options, mend->schema, order);
	bool rewrite = is_new && mend->rewrite;
	Oid empty_index = InvalidOid;

	add_keys(mend, tree, true);
	if (is_new && !rewrite)
		empty_index = add_empty_index(tree);
	mend->nrows +=
		fill(mend, tree_survey(relid, options, mend->schema, order), rewrite);
	if (OidIsValid(empty_index))
		tree_ddl_run(psprintf("DROP INDEX %s", tree_relation_name(empty_index)));
	add_keys(mend, tree_survey(relid, options, mend->schema, NULL), false);
}

static bool
has_users_event_trigger(EventTriggerEvent event)
{
	ListCell *cell;

	foreach(cell, EventCacheLookup(event))
		if (tree_identify_function(((EventTriggerCacheItem *) lfirst(cell))->fnoid) ==
			0)
			return true;
	return false;
}

/*
 * Place the rows that an event trigger may have written after the fill, before our
 * triggers were there to see or refuse that.  Sound positions stay, so this mostly just
 * reads.
 */
static void
place_stragglers(const TreeMend *mend, Oid relid, const TreeOptions *options)
{
	if (has_users_event_trigger(EVT_DDLCommandStart) ||
		has_users_event_trigger(EVT_DDLCommandEnd) ||
		has_users_event_trigger(EVT_SQLDrop))
		(void) fill(mend, tree_survey(relid, options, mend->schema, NULL), false);
}

/* Give a leaf what its root's rules need, and return whether it has inherited columns.
 */
static bool
prepare_rules(Oid leaf, Oid schema)
{
	List *rules = tree_rule_list(leaf);
	bool has_totals = false;
	bool inherits = false;
	ListCell *cell;

	if (rules == NIL)
		return false;
	tree_inherited_prepare(leaf, schema);
	foreach(cell, rules)
	{
		has_totals |= ((TreeRule *) lfirst(cell))->kind == RULE_TOTAL;
		inherits |= ((TreeRule *) lfirst(cell))->kind == RULE_INHERITED;
	}
	if (has_totals)
		(void) tree_total_complete_leaf(leaf, schema);
	return inherits;
}

static const Trigger *
description_of(Oid relid)
{
	Relation rel = tree_open(relid, NoLock);
	const Trigger *description = tree_find_description(rel);

	table_close(rel, NoLock);
	return description;
}

/* Take the owner's mark off a new level's copies of whatever lacks it on the root. */
static void
confirm_no_more_than_root(Oid relid, Oid root)
{
	const Trigger *original = description_of(root);
	const Trigger *description = description_of(relid);
	List *rules = tree_rule_list(relid);
	ListCell *cell;

	if (original != NULL && original->tgenabled != TRIGGER_FIRES_ALWAYS &&
		description != NULL)
		tree_ddl_set_trigger(relid, description->tgname, TRIGGER_FIRES_ON_ORIGIN);
	foreach(cell, rules)
	{
		const TreeRule *rule = lfirst(cell);
		const TreeRule *copy;

		if (rule->kind == RULE_INHERITED && rule->cloned && !rule->confirmed &&
			(copy = tree_inherited_own_copy(rules, rule->name)) != NULL)
			tree_ddl_set_trigger(relid, copy->trigger, TRIGGER_FIRES_ON_ORIGIN);
	}
}

/* Check that a level is whole, and note what has been done to its rows. */
static void
finish_level(TreeMend *mend, Oid relid, bool was_numbered)
{
	Relation rel = tree_open(relid, NoLock);
	const Tree *tree = tree_get(rel, mend->options.number, TREE_FOR_WRITE);

	table_close(rel, NoLock);
	if (!was_numbered)
		return;
	tree_note_sorted(tree);
	mend->numbered = lappend_oid(mend->numbered, relid);
}

static void
mend_level(TreeMend *mend, Oid relid)
{
	TreeOptions options;
	Relation rel;
	Tree *tree;
	Need need;
	bool numbers_rows;
	bool was_described;
	bool inherits = false;

	tree_map_options(mend->root, &mend->options, relid, &options);
	need = assess(mend, relid, &options, AccessShareLock);
	if (need != NEED_NOTHING)
		need = assess(mend, relid, &options,
					  need == NEED_ALL ? AccessExclusiveLock : ExclusiveLock);
	if (need == NEED_NOTHING)
		return;

	rel = tree_open(relid, NoLock);
	was_described = described_as(rel, &options) != NULL;
	table_close(rel, NoLock);
	tree = tree_survey(relid, &options, mend->schema, NULL);
	numbers_rows = need != NEED_CONFIRMING && !tree->table->partitioned;
	allow_nulls(mend, tree);
	if (numbers_rows)
		mend_leaf(mend, relid, &options, need == NEED_ALL);
	if (numbers_rows && !was_described &&
		tree_add_node_index(tree_survey(relid, &options, mend->schema, NULL)))
		note(&mend->added, tree_parts[TREE_PART_NODE_INDEX].phrase);
	if (tree_mend_triggers(tree))
		note(&mend->added, "triggers");
	if (numbers_rows)
	{
		place_stragglers(mend, relid, &options);
		inherits = prepare_rules(relid, mend->schema);
	}
	if (mend->cause != TREE_MEND_ASKED)
		confirm_no_more_than_root(relid, mend->root);
	if (inherits)
		refill(mend, relid);
	if (numbers_rows && need == NEED_ALL && !mend->is_first)
		tree_ddl_analyze(relid);
	finish_level(mend, relid, numbers_rows);
}

/* The same where nobody has asked.  Only a level's own owner can add parts to it. */
static void
follow_level(TreeMend *mend, Oid relid)
{
	bool is_leaf = get_rel_relkind(relid) != RELKIND_PARTITIONED_TABLE;

	if (mend->cause == TREE_MEND_PARTITION)
	{
		TreeIdentity caller = tree_become_owner(relid);

		mend_level(mend, relid);
		tree_restore_identity(caller);
		return;
	}
	if (is_leaf)
		refill(mend, relid);
	finish_level(mend, relid, is_leaf);
}

/* An error context callback, for the errors that say that the rows make no tree. */
static void
add_hint(void *argument)
{
	const TreeMend *mend = argument;

	if (mend->hint != NULL && (geterrcode() == ERRCODE_CHECK_VIOLATION ||
							   geterrcode() == ERRCODE_FOREIGN_KEY_VIOLATION))
		errhint("%s", mend->hint);
}

void
tree_mend(TreeMend *mend)
{
	ErrorContextCallback context = {error_context_stack, add_hint, mend};
	bool is_asked = mend->cause == TREE_MEND_ASKED;
	List *levels = is_asked ? tree_levels(mend->root,
										  mend->is_first ? AccessExclusiveLock : NoLock)
							: mend->levels;
	bool counts_all =
		list_member_oid(levels, mend->root) &&
		(!is_asked || tree_notes(description_of(mend->root), TREE_NOTE_STALE) != NIL);
	ListCell *cell;

	Assert(mend->options.stage == TREE_STAGE_READY);
	error_context_stack = &context;
	if (mend->cause != TREE_MEND_ABSENCE)
		mend->unique_index = tree_index_kind_choose(mend->root, &mend->options,
													mend->index, mend->schema);
	foreach(cell, levels)
		(is_asked ? mend_level : follow_level)(mend, lfirst_oid(cell));
	error_context_stack = context.previous;
	foreach(cell, levels)
		tree_note_stale(lfirst_oid(cell), false);
	tree_mend_totals(mend, counts_all);

	/*
	 * If only partitions were mended, the root is not locked for changing its
	 * description.
	 */
	if (is_asked && (mend->is_first || list_member_oid(mend->numbered, mend->root) ||
					 mend->index != TREE_INDEX_AS_BEFORE))
		tree_record_unique_index(mend->root, mend->options.number, mend->unique_index);
	if (mend->is_first)
		tree_ddl_analyze(mend->root);
}
