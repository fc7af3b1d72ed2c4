/*
 * description.c
 *	  Writing the trigger that stores a tree's options.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/sorted.h"
#include "catalog/notes.h"
#include "catalog/option_store.h"
#include "catalog/parts.h"
#include "commands/trigger.h"
#include "schema/ddl.h"
#include "schema/description.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"

/* This bypasses ALTER TABLE, which refuses a table that the calling query reads. */
bool
tree_description_confirm(Oid relid, int number)
{
	Relation rel = tree_open(relid, ShareRowExclusiveLock);
	const Trigger *description = tree_find_description(rel, number);
	bool lacked = description != NULL && description->tgenabled != TRIGGER_FIRES_ALWAYS;

	/* A disabled trigger stays so, unless the tree is unusable without the mark. */
	if (lacked && description->tgenabled == TRIGGER_DISABLED)
	{
		const Tree *tree = tree_lookup(rel, number);

		lacked = tree == NULL || tree->forgeable_rights != 0;
	}
	if (lacked)
	{
		tree_require_owner(relid);
#if PG_VERSION_NUM >= 160000
		EnableDisableTrigger(rel, description->tgname, InvalidOid, TRIGGER_FIRES_ALWAYS,
							 false, false, ShareRowExclusiveLock);
#else
		EnableDisableTrigger(rel, description->tgname, TRIGGER_FIRES_ALWAYS, false,
							 ShareRowExclusiveLock);
#endif
		CommandCounterIncrement();
	}
	table_close(rel, NoLock);
	return lacked;
}

/* Write and confirm the trigger, by CREATE or CREATE OR REPLACE. Its notes stay. */
static void
describe(const char *command, Oid relid, Oid schema, const TreeOptions *options,
		 bool unique_index, const char *name)
{
	Relation rel = tree_open(relid, NoLock);
	const Trigger *replaced;
	char *columns;
	char *arguments;

	Assert(!unique_index || options->encoding->unique);
	tree_options_encode(rel, options, unique_index, &columns, &arguments);
	if ((replaced = tree_find_description(rel, options->number)) != NULL)
		arguments = psprintf("%s%s", arguments, tree_notes_sql(replaced));
	table_close(rel, NoLock);
	tree_ddl_run(
		psprintf("%s TRIGGER %s AFTER INSERT OR DELETE OR UPDATE OF %s ON %s "
				 "FOR EACH STATEMENT EXECUTE FUNCTION %s(%s)",
				 command, quote_identifier(name), columns, tree_relation_name(relid),
				 tree_function_name(schema, TREE_DESCRIPTION_FUNCTION), arguments));
	tree_description_confirm(relid, options->number);
}

void
tree_description_create(const Tree *tree)
{
	const char *name = "nested_tree";

	if (tree->options.number != TREE_FIRST)
		name = tree_ddl_trigger_name(tree->relid, name, tree_name(tree));
	describe("CREATE", tree->relid, tree->schema, &tree->options,
			 tree->options.encoding->unique_by_default, name);
	tree_note_sorted(tree);
}

void
tree_description_replace(Oid relid, Oid schema, const TreeOptions *options)
{
	Relation rel = tree_open(relid, NoLock);
	const Trigger *description = tree_find_description(rel, options->number);

	table_close(rel, NoLock);
	if (description != NULL)
		describe("CREATE OR REPLACE", relid, schema, options,
				 tree_options_unique_index(description, options->encoding),
				 description->tgname);
}

bool
tree_recorded_unique_index(Oid relid, const TreeOptions *options)
{
	Relation rel = tree_open(relid, NoLock);
	bool unique_index = tree_options_unique_index(
		tree_find_description(rel, options->number), options->encoding);

	table_close(rel, NoLock);
	return unique_index;
}

/* The options are read again under the lock, so that we write back the current ones. */
void
tree_record_unique_index(Oid relid, int number, bool unique_index)
{
	Relation rel = tree_open(relid, NoLock);
	const Tree *tree = tree_lookup(rel, number);
	const char *name = NULL;

	if (tree != NULL &&
		tree_recorded_unique_index(relid, &tree->options) != unique_index)
	{
		LockRelationOid(relid, ShareRowExclusiveLock);
		if ((tree = tree_lookup(rel, number)) != NULL)
			name = tree_find_description(rel, number)->tgname;
	}
	table_close(rel, NoLock);
	if (name != NULL)
		describe("CREATE OR REPLACE", relid, tree->schema, &tree->options, unique_index,
				 name);
}
