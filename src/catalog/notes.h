/*
 * notes.h
 *	  What a description records about the state of the rows.
 */
#ifndef NT_CATALOG_NOTES_H
#define NT_CATALOG_NOTES_H

#include "nodes/pg_list.h"
#include "utils/relcache.h"
#include "utils/reltrigger.h"

typedef enum TreeNote
{
	TREE_NOTE_STALE,	 /* rows may have been written without upkeep; the value is 1 */
	TREE_NOTE_UNCOUNTED, /* the total of this name may have missed writes */
	TREE_NOTE_COLLATION, /* how the siblings were sorted; see collation.c */
	TREE_NOTE_BESIDE,	 /* another tree of the table; see roster.c */
	TREE_NNOTES
} TreeNote;

/* The number of a description's arguments that come before its notes. */
extern int tree_count_options(const Trigger *description);
/* The values of one kind of note, as Strings. The trigger may be NULL. */
extern List *tree_notes(const Trigger *description, TreeNote note);
/* All its notes as further arguments of CREATE TRIGGER, each after ", ". */
extern char *tree_notes_sql(const Trigger *description);

/*
 * Replace the notes of one kind.  If that changes anything, it first locks the table's
 * writers out.  It checks no right, and the trigger keeps its state.
 */
extern void tree_set_notes(Oid relid, const Trigger *description, TreeNote note,
						   List *values);

/* Does the argument of a description only name another tree? */
extern bool tree_notes_other_tree(const char *argument);

/* Has any description of this level the note that it is stale? */
extern bool tree_is_noted_stale(Relation rel);
/* Set or clear the note that one level is stale, in each of its descriptions. */
extern void tree_note_stale(Oid relid, bool is_stale);

#endif
