/*
 * roster.c
 *	  Which trees a table's triggers speak of, whether or not they are usable.
 *
 * The working triggers show that a table has a tree, but not how many.  So where there
 * are several, each description has a note for each of the others, with its number and
 * its name:
 *
 *	  'beside=1 mentor_id'
 *
 * A description that is dropped, as by a CASCADE, is then missed.  Without that, its
 * tree's columns would go stale in silence.  The name is only used for a lost tree, so
 * it does not matter that it follows no rename.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/notes.h"
#include "catalog/option_store.h"
#include "catalog/parts.h"
#include "catalog/roster.h"

const TreeEntrant *
tree_entrant(List *roster, int number)
{
	ListCell *cell;

	foreach(cell, roster)
		if (((TreeEntrant *) lfirst(cell))->number == number)
			return lfirst(cell);
	return NULL;
}

const TreeEntrant *
tree_entrant_named(List *roster, const char *name)
{
	ListCell *cell;

	foreach(cell, roster)
		if (strcmp(((TreeEntrant *) lfirst(cell))->name, name) == 0)
			return lfirst(cell);
	return NULL;
}

static List *
enter(List *roster, const TreeEntrant *entrant)
{
	if (tree_entrant(roster, entrant->number) != NULL ||
		tree_entrant_named(roster, entrant->name) != NULL)
		return roster;
	return lappend(roster,
				   memcpy(palloc(sizeof(TreeEntrant)), entrant, sizeof(TreeEntrant)));
}

/* Enter the trees that a description's notes name. */
static List *
enter_noted(List *roster, const Trigger *description)
{
	ListCell *cell;

	foreach(cell, tree_notes(description, TREE_NOTE_BESIDE))
	{
		char *name;
		long number = strtol(strVal(lfirst(cell)), &name, 10);

		if (*name == ' ' && number >= 0 && number < TREE_MAX_TREES)
			roster =
				enter(roster, &(TreeEntrant){.number = (int) number, .name = name + 1});
	}
	return roster;
}

static int
compare_numbers(const ListCell *a, const ListCell *b)
{
	return ((TreeEntrant *) lfirst(a))->number - ((TreeEntrant *) lfirst(b))->number;
}

List *
tree_roster(Relation rel)
{
	List *descriptions = tree_descriptions(rel);
	List *roster = NIL;
	ListCell *cell;

	foreach(cell, descriptions)
	{
		TreeEntrant entrant = {.description = lfirst(cell)};

		if (!tree_options_decode(entrant.description, &entrant.options))
			continue;
		entrant.number = entrant.options.number;
		entrant.name = pstrdup(tree_column_name(rel, entrant.options.parent));
		roster = enter(roster, &entrant);
	}
	foreach(cell, descriptions)
		roster = enter_noted(roster, lfirst(cell));
	list_sort(roster, compare_numbers);
	return roster;
}

/* No tree becomes the first beside others, or calls that name none would change it. */
int
tree_roster_number(Relation rel, const char *name)
{
	List *roster = tree_roster(rel);
	const TreeEntrant *entrant = tree_entrant_named(roster, name);

	if (entrant != NULL || roster == NIL)
		return entrant != NULL ? entrant->number : TREE_FIRST;
	for (int number = TREE_FIRST + 1; number < TREE_MAX_TREES; number++)
		if (tree_entrant(roster, number) == NULL)
			return number;
	ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
			errmsg("table \"%s\" cannot have more than %d trees besides its first",
				   RelationGetRelationName(rel), TREE_MAX_TREES - 1),
			errhint("Keep the further trees in a table of their own, with a scope."));
}

bool
tree_has_had_upkeep(Relation rel, int number)
{
	List *roster = tree_roster(rel);

	return roster != NIL ? tree_entrant(roster, number) != NULL
						 : tree_own_triggers(rel) != NIL;
}

void
tree_roster_write(Oid relid, const Bitmapset *gone)
{
	Relation rel = tree_open(relid, NoLock);
	List *roster = tree_roster(rel);
	ListCell *own;
	ListCell *cell;

	table_close(rel, NoLock);
	foreach(own, roster)
	{
		List *notes = NIL;

		foreach(cell, roster)
		{
			const TreeEntrant *other = lfirst(cell);

			if (other != lfirst(own) && !bms_is_member(other->number, gone))
				notes = lappend(
					notes, makeString(psprintf("%d %s", other->number, other->name)));
		}
		tree_set_notes(relid, ((TreeEntrant *) lfirst(own))->description,
					   TREE_NOTE_BESIDE, notes);
	}
}
