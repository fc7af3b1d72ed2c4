/*
 * gaps.c
 *	  The gaps through which a total can miss a write.
 *
 * A source takes writes without its foreign key or our triggers, and a crash empties
 * one that is unlogged.  The command that opens such a gap notes the total as
 * uncounted, and only a count after the gap has closed removes the note.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/call.h"
#include "catalog/gaps.h"
#include "catalog/notes.h"
#include "catalog/option_store.h"
#include "catalog/parts.h"
#include "catalog/source.h"
#include "utils/lsyscache.h"

static bool
lacks_trigger(Oid host, TreeHost kind, Oid root)
{
	ListCell *cell;

	foreach(cell, tree_triggers_on(kind))
		if (tree_totals_part(host, lfirst_int(cell), root) == NULL)
			return true;
	return false;
}

bool
tree_total_lacks_trigger(const TreeRule *rule)
{
	return lacks_trigger(rule->side, TREE_ON_SIDE, rule->table) ||
		   (OidIsValid(rule->source) &&
			lacks_trigger(rule->source, TREE_ON_SOURCE, rule->table));
}

static bool
is_logged_otherwise(const TreeRule *rule)
{
	return OidIsValid(rule->source) &&
		   get_rel_persistence(rule->source) != get_rel_persistence(rule->table);
}

static bool
lacks_key(const Tree *tree, const TreeRule *rule)
{
	Relation source = tree_open(rule->source, AccessShareLock);
	List *keys =
		tree_source_keys(source, tree, (AttrNumber) llast_int(rule->source_key));

	table_close(source, NoLock);
	return keys == NIL;
}

/* A total's gap as a sentence, with a hint that closes it; or NULL. */
static const char *
find_gap(const Tree *tree, const TreeRule *rule, const char **remedy)
{
	Assert(tree->relid == rule->table);
	*remedy = "Make both tables logged, or both unlogged.";
	if (is_logged_otherwise(rule))
		return "Only one of the tree and the source is unlogged.";

	*remedy = "Add the foreign key again, or enforce and validate it.";
	if (OidIsValid(rule->source) && lacks_key(tree, rule))
		return psprintf("The foreign key of table %s is missing or not valid.",
						tree_relation_name(rule->source));

	*remedy = "Call tree_add_total again.";
	if (tree_total_lacks_trigger(rule))
		return "One of its triggers is missing.";
	return NULL;
}

static String *
name_of(const TreeRule *rule)
{
	return makeString(pstrdup(rule->name));
}

/*
 * A parallel restore can describe a partition before its root.  It then passes for a
 * root, but the totals that it has clones of are not its own.
 */
List *
tree_totals_with_gaps(const Tree *tree)
{
	List *names = NIL;
	const char *remedy;
	ListCell *cell;

	foreach(cell, tree->rules.totals)
	{
		const TreeRule *rule = lfirst(cell);

		if (rule->table == tree->relid && find_gap(tree, rule, &remedy) != NULL)
			names = lappend(names, name_of(rule));
	}
	return names;
}

List *
tree_total_names(const Tree *tree, Oid host)
{
	List *names = NIL;
	ListCell *cell;

	foreach(cell, tree->rules.totals)
	{
		const TreeRule *rule = lfirst(cell);

		if (!OidIsValid(host) || rule->source == host || rule->side == host)
			names = lappend(names, name_of(rule));
	}
	return names;
}

/* A note can outlast its total. */
List *
tree_uncounted_totals(const Tree *tree)
{
	return list_intersection(tree_total_names(tree, InvalidOid),
							 tree->table->uncounted);
}

void
tree_note_uncounted(const Tree *tree, List *names)
{
	Relation rel = tree_open(tree->relid, NoLock);
	const Trigger *description = tree_find_description(rel, tree->options.number);

	tree_set_notes(tree->relid, description, TREE_NOTE_UNCOUNTED,
				   list_union(tree_notes(description, TREE_NOTE_UNCOUNTED), names));
	table_close(rel, NoLock);
}

/* A note counts in whichever description it is.  Those of no total are dropped too. */
void
tree_note_counted(const Tree *tree, List *names)
{
	List *counted = names != NIL ? names : tree_total_names(tree, InvalidOid);
	List *kept = NIL;
	Relation rel;
	ListCell *cell;

	if (tree->table->uncounted == NIL)
		return;
	foreach(cell, tree->table->trees)
		kept = list_concat(kept, tree_total_names(lfirst(cell), InvalidOid));
	kept = list_difference(kept, list_difference(counted, tree_totals_with_gaps(tree)));
	rel = tree_open(tree->relid, NoLock);
	foreach(cell, tree_descriptions(rel))
		tree_set_notes(
			tree->relid, lfirst(cell), TREE_NOTE_UNCOUNTED,
			list_intersection(tree_notes(lfirst(cell), TREE_NOTE_UNCOUNTED), kept));
	table_close(rel, NoLock);
}

void
tree_total_require_counted(const Tree *tree, const TreeRule *rule)
{
	const char *remedy;
	const char *gap;
	Relation root;

	if (!is_logged_otherwise(rule) &&
		(tree->table->uncounted == NIL ||
		 !list_member(tree->table->uncounted, name_of(rule))))
		return;
	root = tree_open(rule->table, AccessShareLock);
	tree = tree_get(root, tree->options.number, TREE_FOR_READ);
	gap = find_gap(tree, tree_rule_require(root, RULE_TOTAL, rule->name), &remedy);
	ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("total \"%s\" of table \"%s\" may have missed writes", rule->name,
				   RelationGetRelationName(root)),
			gap ? errdetail("%s", gap) : 0,
			errhint("%s", gap ? remedy : tree_call_rebuild(tree)));
}
