/*
 * on_commit.c
 *	  Finding out whether a temporary table has ON COMMIT DELETE ROWS.
 *
 * No catalog records that, and the server has no function that tells.  Its list of such
 * tables shows only when it empties them: it opens them all, checks that no other table
 * references one, and only then truncates.  So we make two tables that fail this check,
 * start the emptying, and see whether it has opened the table in question.  All of that
 * is rolled back, and no row is touched.
 */
#include "postgres.h"

#include "catalog/attempt.h"
#include "catalog/heap.h"
#include "catalog/namespace.h"
#include "commands/defrem.h"
#include "commands/tablecmds.h"
#include "schema/ddl.h"
#include "schema/on_commit.h"
#include "utils/lsyscache.h"

typedef struct Question
{
	Relation rel;
	bool was_asked;
	bool is_emptied;
} Question;

/* Create a temporary table under a name that is free. */
static Oid
create_temporary(Oid schema, const char *definition)
{
	char *name = ChooseRelationName("nested_tree", NULL, "probe", schema, false);

	tree_ddl_run(psprintf("CREATE TEMPORARY TABLE %s %s", name, definition));
	return get_relname_relid(name, schema);
}

/*
 * An action for tree_attempt that runs the experiment, and always ends in an error.
 * The server leaves the tables open when it raises that, so their reference counts show
 * which it meant to empty.
 */
static bool
ask(void *argument)
{
	Question *question = argument;
	Oid schema = RelationGetNamespace(question->rel);
	Oid emptied = create_temporary(
		schema, "(id pg_catalog.int4 PRIMARY KEY) ON COMMIT DELETE ROWS");
	Oid kept = create_temporary(schema, psprintf("(id pg_catalog.int4 REFERENCES %s)",
												 tree_relation_name(emptied)));
	int references = question->rel->rd_refcnt;

	/* Without this key the tables would really be emptied. */
	if (!list_member_oid(heap_truncate_find_FKs(list_make1_oid(emptied)), kept))
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("could not find out what a commit does to table \"%s\"",
					   RelationGetRelationName(question->rel)),
				errhint("Look for an event trigger that alters new temporary tables."));
	PG_TRY();
	{
		question->was_asked = true;
		PreCommit_on_commit_actions();
	}
	PG_FINALLY();
	{
		question->is_emptied = question->rel->rd_refcnt > references;
	}
	PG_END_TRY();
	elog(ERROR, "a table that another references was emptied");
}

bool
tree_is_emptied_at_commit(Relation rel)
{
	Question question = {.rel = rel};
	ErrorData *error;

	if (!isTempNamespace(RelationGetNamespace(rel)))
		return false;
	error = tree_attempt(ask, &question);
	if (!question.was_asked || error->sqlerrcode != ERRCODE_FEATURE_NOT_SUPPORTED)
		ReThrowError(error);
	return question.is_emptied;
}
