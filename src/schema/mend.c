/*
 * mend.c
 *	  Giving a tree, on each level of its table, the parts that it lacks.
 *
 * A first attach, a repair, the attach of a new partition and the return of upkeep
 * after an absence are one procedure.  Each DDL command can fire users' event
 * triggers, so the table is surveyed anew after one, and every level is checked
 * when it is done.  For that check to pass, all the trees of a level are mended
 * together.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/call.h"
#include "catalog/sorted.h"
#include "catalog/identity.h"
#include "catalog/notes.h"
#include "catalog/options.h"
#include "catalog/option_store.h"
#include "catalog/roster.h"
#include "catalog/trust.h"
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
#include "schema/sweep.h"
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
need_of(Relation rel, const TreeOptions *options, TreeIndexChoice choice)
{
	const Tree *tree = described_as(rel, options);
	ListCell *cell;

	if (tree == NULL)
		return tree_has_had_upkeep(rel, options->number) ? NEED_REPAIR : NEED_ALL;
	if (tree->is_damaged || tree->table->stale)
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
	if (need_of(rel, &options, choice) == NEED_NOTHING)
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
	ListCell *tree;

	tree_raise_problem(tree_relation_problem(rel));
	if ((top = tree_lookup(rel, number)) == NULL)
	{
		/* A partition that is not attached will be refused. */
		if (!rel->rd_rel->relispartition || tree_list(rel) != NIL)
			tree_plan_table(plan, rel, AccessExclusiveLock, ExclusiveLock);
		return;
	}

	/* The description records the kind of index that was asked for. */
	rewrites_description =
		choice != TREE_INDEX_AS_BEFORE &&
		(choice == TREE_INDEX_UNIQUE && top->options.encoding->unique) !=
			tree_recorded_unique_index(relid, &top->options);
	tree_plan_lock(plan, relid,
				   rewrites_description ? ShareRowExclusiveLock : AccessShareLock);
	foreach(cell, tree_levels(relid, NoLock))
	{
		Relation level = tree_open(lfirst_oid(cell), AccessShareLock);
		LOCKMODE mode = NoLock;

		foreach(tree, top->table->trees)
		{
			LOCKMODE needed =
				mode_to_mend(level, lfirst(tree),
							 lfirst(tree) == top ? choice : TREE_INDEX_AS_BEFORE);

			mode = Max(mode, needed);
		}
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
		foreach(tree, top->table->trees)
			tree_plan_totals_mend(plan, rel, lfirst(tree));
}

void
tree_attach_require_same(Relation rel, const TreeOptions *options)
{
	const Tree *tree = tree_lookup(rel, options->number);
	TreeOptions asked = *options;

	/* The caller does not choose whether the nodes are tagged. */
	asked.tagged = tree != NULL && tree->options.tagged;
	if (tree != NULL && !tree_options_equal(&tree->options, &asked))
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("table \"%s\" is already attached with other options",
				   RelationGetRelationName(rel)),
			errdetail("They are those of %s", tree_call_attach(rel, tree)),
			errhint(
				"To change them, call tree_detach and then tree_attach with "
				"adopt => true. To add another tree, pass another column as \"parent\"."));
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
	Need need = need_of(rel, options, mend->index);

	/* A table that had a tree of its own lacks no part, but has not followed the rules.
	 */
	if (mend->cause == TREE_MEND_PARTITION && need < NEED_REPAIR)
		need = tree_rules_stored(rel) != NIL ? NEED_REPAIR : NEED_NOTHING;
	if (relid == mend->root)
		tree_attach_require_same(rel, options);
	if (tree != NULL && (!mend->is_bystander || tree->table->stale))
		tree_require_ready(rel, tree);
	/* The owner has not vouched for another tree, and an online attach mends its own.
	 */
	if (tree != NULL && mend->is_bystander &&
		(need == NEED_CONFIRMING || tree->options.stage != TREE_STAGE_READY))
		need = NEED_NOTHING;
	if (tree != NULL && tree->table->remedy != NULL && !tree->table->is_misfit)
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

/* Give a leaf what its root's rules need. */
static void
prepare_rules(Oid leaf, Oid schema)
{
	List *rules = tree_rule_list(leaf);
	bool has_totals = false;
	ListCell *cell;

	if (rules == NIL)
		return;
	tree_inherited_prepare(leaf, schema);
	foreach(cell, rules)
		has_totals |= ((TreeRule *) lfirst(cell))->kind == RULE_TOTAL;
	if (has_totals)
		(void) tree_total_complete_leaf(leaf, schema);
}

static const Trigger *
description_of(Oid relid, int number)
{
	Relation rel = tree_open(relid, NoLock);
	const Trigger *description = tree_find_description(rel, number);

	table_close(rel, NoLock);
	return description;
}

/* Take the owner's mark off a new level's copies of whatever lacks it on the root. */
static void
confirm_no_more_than_root(const TreeMend *mend, const Tree *tree)
{
	Oid relid = tree->relid;
	const Trigger *original = description_of(mend->root, tree->options.number);
	const Trigger *description = description_of(relid, tree->options.number);
	List *rules = tree_rule_list(relid);
	ListCell *cell;

	if (original != NULL && original->tgenabled != TRIGGER_FIRES_ALWAYS &&
		description != NULL && relid != mend->root)
		tree_ddl_set_trigger(relid, description->tgname, TRIGGER_FIRES_ON_ORIGIN);
	foreach(cell, rules)
	{
		const TreeRule *rule = lfirst(cell);
		const TreeRule *copy;

		if (rule->kind == RULE_INHERITED && rule->cloned && !rule->confirmed &&
			rule->parent == tree_rule_parent(tree) &&
			(copy = tree_inherited_own_copy(rules, rule->name)) != NULL)
			tree_ddl_set_trigger(relid, copy->trigger, TRIGGER_FIRES_ON_ORIGIN);
	}
}

static const Tree *
require_whole(const TreeMend *mend, Oid relid)
{
	Relation rel = tree_open(relid, NoLock);
	const Tree *tree = tree_get(rel, mend->options.number, TREE_FOR_WRITE);

	table_close(rel, NoLock);
	return tree;
}

/* Check that a level is whole, and note what has been done to its rows. */
static void
finish_level(TreeMend *mend, Oid relid, bool was_numbered)
{
	const Tree *tree = require_whole(mend, relid);

	if (!was_numbered)
		return;
	tree_note_sorted(tree);
	mend->numbered = lappend_oid(mend->numbered, relid);
}

/* The work on one tree in one level. */
typedef struct Job
{
	TreeMend *mend;
	TreeOptions options;
	Need need;
	Tree *tree; /* as it was before */
	bool numbers_rows;
} Job;

/* The Jobs for the trees that need anything in this level, which is then locked. */
static List *
list_jobs(List *mends, Oid relid)
{
	List *jobs = NIL;
	ListCell *cell;

	foreach(cell, mends)
	{
		Job *job = palloc0(sizeof(Job));
		TreeMend *mend = job->mend = lfirst(cell);

		tree_map_options(mend->root, &mend->options, relid, &job->options);
		job->need = assess(mend, relid, &job->options, AccessShareLock);
		if (job->need != NEED_NOTHING)
			job->need =
				assess(mend, relid, &job->options,
					   job->need == NEED_ALL ? AccessExclusiveLock : ExclusiveLock);
		if (job->need != NEED_NOTHING)
			jobs = lappend(jobs, job);
	}
	return jobs;
}

/* Raise 42501 rather than write the columns of a tree that another may have made up. */
static void
require_trusted(const TreeMend *mend)
{
	Relation root = tree_open(mend->root, NoLock);
	const Tree *tree = tree_lookup(root, mend->options.number);

	if (tree != NULL && mend->cause == TREE_MEND_ASKED)
		tree_require_confirmed(root, tree);
	else if (tree != NULL)
		tree_require_trust(root, tree, ACL_SELECT | ACL_UPDATE);
	table_close(root, NoLock);
}

/* Number the rows, and add the indexes and the key. */
static void
mend_rows(Job *job, Oid relid)
{
	TreeMend *mend = job->mend;
	Relation rel = tree_open(relid, NoLock);
	bool was_described = described_as(rel, &job->options) != NULL;

	table_close(rel, NoLock);
	if (mend->is_bystander)
		require_trusted(mend);
	job->tree = tree_survey(relid, &job->options, mend->schema, NULL);
	job->numbers_rows = job->need != NEED_CONFIRMING && !job->tree->table->partitioned;
	allow_nulls(mend, job->tree);
	if (job->numbers_rows)
		mend_leaf(mend, relid, &job->options, job->need == NEED_ALL);
	if (job->numbers_rows && !was_described &&
		tree_add_node_index(tree_survey(relid, &job->options, mend->schema, NULL)))
		note(&mend->added, tree_parts[TREE_PART_NODE_INDEX].phrase);
}

/* A partition loses the trees that it had on its own, and that its root lacks. */
static void
drop_strays(Oid relid, Oid root)
{
	Relation level = tree_open(relid, NoLock);
	Relation top = tree_open(root, NoLock);
	List *wanted = tree_roster(top);
	Bitmapset *strays = NULL;
	ListCell *cell;

	foreach(cell, tree_roster(level))
		if (tree_entrant(wanted, ((TreeEntrant *) lfirst(cell))->number) == NULL)
			strays = bms_add_member(strays, ((TreeEntrant *) lfirst(cell))->number);
	table_close(top, NoLock);
	table_close(level, NoLock);
	if (strays != NULL)
		tree_drop_descriptions(relid, strays);
}

static void
mend_triggers(const Job *job)
{
	TreeMend *mend = job->mend;
	bool added = tree_mend_triggers(job->tree);

	if (!mend->is_bystander)
		added |= tree_description_confirm(job->tree->relid, job->options.number);
	if (added)
		note(&mend->added, "triggers");
}

/* Once all trees have their parts: fill the inherited columns, and check the level. */
static void
finish_job(const Job *job, Oid relid)
{
	TreeMend *mend = job->mend;

	if (job->numbers_rows && require_whole(mend, relid)->rules.ninherited > 0)
		refill(mend, relid);
	if (job->numbers_rows && job->need == NEED_ALL && !mend->is_first &&
		!mend->is_bystander)
		tree_ddl_analyze(relid);
	finish_level(mend, relid, job->numbers_rows);
}

static void
mend_level(List *mends, Oid relid)
{
	const TreeMend *asked = linitial(mends);
	List *jobs = list_jobs(mends, relid);
	bool numbers_rows = false;
	ListCell *cell;

	if (jobs == NIL)
		return;
	foreach(cell, jobs)
		mend_rows(lfirst(cell), relid);
	drop_strays(relid, asked->root);
	foreach(cell, jobs)
		mend_triggers(lfirst(cell));
	foreach(cell, jobs)
	{
		const Job *job = lfirst(cell);

		if (job->numbers_rows)
			place_stragglers(job->mend, relid, &job->options);
		numbers_rows |= job->numbers_rows;
	}
	if (numbers_rows)
		prepare_rules(relid, asked->schema);
	foreach(cell, jobs)
		if (asked->cause != TREE_MEND_ASKED || ((Job *) lfirst(cell))->mend != asked)
			confirm_no_more_than_root(asked, ((Job *) lfirst(cell))->tree);
	foreach(cell, jobs)
		finish_job(lfirst(cell), relid);
}

/* The same where nobody has asked.  Only a level's own owner can add parts to it. */
static void
follow_level(List *mends, Oid relid)
{
	bool is_leaf = get_rel_relkind(relid) != RELKIND_PARTITIONED_TABLE;
	ListCell *cell;

	if (((TreeMend *) linitial(mends))->cause == TREE_MEND_PARTITION)
	{
		TreeIdentity caller = tree_become_owner(relid);

		mend_level(mends, relid);
		tree_restore_identity(caller);
		return;
	}
	foreach(cell, mends)
	{
		if (is_leaf)
			refill(lfirst(cell), relid);
		finish_level(lfirst(cell), relid, is_leaf);
	}
}

/*
 * The caller's TreeMend, and one for each other tree of the table.  If one of those is
 * being attached online, a level that lacks it gets it at once.
 */
static List *
list_mends(TreeMend *asked, Relation root)
{
	List *mends = list_make1(asked);
	ListCell *cell;

	foreach(cell, tree_list(root))
	{
		const Tree *tree = lfirst(cell);
		TreeMend *mend;

		if (tree->options.number == asked->options.number)
			continue;
		mend = palloc(sizeof(TreeMend));
		*mend = (TreeMend){.root = asked->root,
						   .schema = asked->schema,
						   .options = tree->options,
						   .cause = asked->cause,
						   .totals = asked->totals,
						   .is_bystander = true};
		mend->options.stage = TREE_STAGE_READY;
		mends = lappend(mends, mend);
	}
	return mends;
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
	Relation root = tree_open(mend->root, NoLock);
	List *mends = list_mends(mend, root);
	bool counts_all =
		list_member_oid(levels, mend->root) && (!is_asked || tree_is_noted_stale(root));
	ListCell *cell;

	Assert(mend->options.stage == TREE_STAGE_READY);
	table_close(root, NoLock);
	error_context_stack = &context;
	foreach(cell, mend->cause != TREE_MEND_ABSENCE ? mends : NIL)
	{
		TreeMend *each = lfirst(cell);

		each->unique_index = tree_index_kind_choose(each->root, &each->options,
													each->index, each->schema);
	}
	foreach(cell, levels)
		(is_asked ? mend_level : follow_level)(mends, lfirst_oid(cell));
	error_context_stack = context.previous;
	foreach(cell, levels)
		tree_note_stale(lfirst_oid(cell), false);
	foreach(cell, mends)
	{
		TreeMend *each = lfirst(cell);

		tree_mend_totals(each, counts_all);
		mend->added = list_union(mend->added, each->added);
		mend->relaxed = list_union(mend->relaxed, each->relaxed);
	}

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
