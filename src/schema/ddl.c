/*
 * ddl.c
 *	  The commands that add and remove the parts of a table's upkeep.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/inventory.h"
#include "catalog/levels.h"
#include "catalog/options.h"
#include "catalog/pg_am_d.h"
#include "catalog/pg_trigger.h"
#include "commands/defrem.h"
#include "commands/trigger.h"
#include "executor/spi.h"
#include "schema/ddl.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#define MAX_INDEX_COLUMNS (TREE_MAX_SCOPE + TREE_MAX_COLUMNS)

void
tree_ddl_run(const char *sql)
{
	SPI_connect();
	if (SPI_execute(sql, false, 0) != SPI_OK_UTILITY)
		elog(ERROR, "could not run: %s", sql);
	SPI_finish();
}

char *
tree_ddl_columns(Oid relid, const AttrNumber *columns, int ncolumns)
{
	StringInfoData list;

	(void) tree_relation_name(relid); /* raises if the table is gone */
	initStringInfo(&list);
	for (int i = 0; i < ncolumns; i++)
		appendStringInfo(&list, "%s%s", i > 0 ? ", " : "",
						 quote_identifier(get_attname(relid, columns[i], false)));
	return list.data;
}

void
tree_ddl_alter(Oid relid, const char *action)
{
	tree_ddl_run(psprintf("ALTER TABLE %s %s", tree_relation_name(relid), action));
}

/* The key columns of an index in this role, in order; returns their number. */
static int
index_columns(const Tree *tree, TreeIndexRole role, AttrNumber *columns)
{
	const TreeOptions *options = &tree->options;
	/* The foreign key's own lookups must be able to use it, and may lack the scope. */
	bool parent_first = tree->id_index.nkeys != options->nscope + 1;
	int count = 0;

	if (role == TREE_INDEX_CHILDREN && parent_first)
		columns[count++] = options->parent;
	for (int i = 0; i < options->nscope; i++)
		columns[count++] = options->scope[i];
	if (role == TREE_INDEX_ID)
		columns[count++] = options->id;
	for (int i = 0; role == TREE_INDEX_POSITION && i < options->encoding->nindexed; i++)
		columns[count++] = options->columns[i];
	if (role == TREE_INDEX_CHILDREN && !parent_first)
		columns[count++] = options->parent;
	if (role == TREE_INDEX_CHILDREN)
		columns[count++] = options->columns[options->encoding->order_column];
	return count;
}

char *
tree_ddl_index_key(const Tree *tree, TreeIndexRole role)
{
	AttrNumber columns[MAX_INDEX_COLUMNS];

	return tree_ddl_columns(tree->relid, columns, index_columns(tree, role, columns));
}

/* The server's own list of a table's indexes leaves out those that are being dropped.
 */
List *
tree_ddl_indexes_like(const Tree *tree, TreeIndexRole role)
{
	Relation catalog = table_open(IndexRelationId, AccessShareLock);
	AttrNumber columns[MAX_INDEX_COLUMNS];
	int ncolumns = index_columns(tree, role, columns);
	List *found = NIL;
	SysScanDesc scan;
	ScanKeyData key;
	HeapTuple tuple;

	ScanKeyInit(&key, Anum_pg_index_indrelid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(tree->relid));
	scan = systable_beginscan(catalog, IndexIndrelidIndexId, true, NULL, 1, &key);
	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
	{
		Form_pg_index index = (Form_pg_index) GETSTRUCT(tuple);

		if (index->indnatts == ncolumns &&
			memcmp(index->indkey.values, columns, ncolumns * sizeof(AttrNumber)) == 0 &&
			heap_attisnull(tuple, Anum_pg_index_indpred, NULL) &&
			GetSysCacheOid1(RELOID, Anum_pg_class_relam,
							ObjectIdGetDatum(index->indexrelid)) == BTREE_AM_OID)
			found = lappend_oid(found, index->indexrelid);
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return found;
}

void
tree_ddl_index(const Tree *tree, TreeIndexRole role, bool unique)
{
	if (role == TREE_INDEX_POSITION && !tree->options.encoding->unique)
		unique = false;
	tree_ddl_run(psprintf("CREATE %sINDEX ON %s (%s)", unique ? "UNIQUE " : "",
						  tree_relation_name(tree->relid),
						  tree_ddl_index_key(tree, role)));
}

void
tree_ddl_foreign_key(const Tree *tree, bool validate)
{
	const TreeIndex *index = &tree->id_index;
	AttrNumber from[TREE_MAX_SCOPE + 1];
	AttrNumber to[TREE_MAX_SCOPE + 1];

	for (int i = 0; i < index->nkeys; i++)
	{
		to[i] = tree->keys[index->keys[i]].attnum;
		from[i] = index->keys[i] == TREE_KEY_ID ? tree->options.parent : to[i];
	}
	tree_ddl_alter(tree->relid,
				   psprintf("ADD FOREIGN KEY (%s) REFERENCES %s (%s)%s",
							tree_ddl_columns(tree->relid, from, index->nkeys),
							tree_relation_name(tree->relid),
							tree_ddl_columns(tree->relid, to, index->nkeys),
							validate ? "" : " NOT VALID"));
}

/* Give a trigger one of the states of pg_trigger.tgenabled. */
static void
set_state(Oid relid, const char *name, char state)
{
	tree_ddl_alter(relid,
				   psprintf("%s TRIGGER %s",
							state == TRIGGER_DISABLED			? "DISABLE"
							: state == TRIGGER_FIRES_ALWAYS		? "ENABLE ALWAYS"
							: state == TRIGGER_FIRES_ON_REPLICA ? "ENABLE REPLICA"
																: "ENABLE",
							quote_identifier(name)));
}

/*
 * Mark the description ENABLE ALWAYS, which is the owner's word for it (trust.c), and
 * return whether it lacked that.  We go round ALTER TABLE, which would refuse a table
 * that the calling query reads.
 */
static bool
confirm(Oid relid)
{
	Relation rel = tree_open(relid, ShareRowExclusiveLock);
	const Trigger *description = tree_find_description(rel);
	bool lacked = description != NULL && description->tgenabled != TRIGGER_FIRES_ALWAYS;

	/* One that is disabled stays so, unless the tree cannot be used without the mark.
	 */
	if (lacked && description->tgenabled == TRIGGER_DISABLED)
	{
		const Tree *tree = tree_lookup(rel, TREE_FIRST);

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

static void
describe(const char *command, Oid relid, Oid schema, const TreeOptions *options,
		 bool unique_index, const char *name)
{
	Relation rel = tree_open(relid, NoLock);
	char *columns;
	char *arguments;

	tree_options_encode(rel, options, unique_index, &columns, &arguments);
	table_close(rel, NoLock);
	tree_ddl_run(psprintf("%s TRIGGER %s AFTER INSERT OR DELETE OR UPDATE OF %s ON %s "
						  "FOR EACH STATEMENT EXECUTE FUNCTION %s(%s)",
						  command, quote_identifier(name), columns,
						  tree_relation_name(relid),
						  quote_qualified_identifier(get_namespace_name(schema),
													 TREE_DESCRIPTION_FUNCTION),
						  arguments));
	confirm(relid);
}

void
tree_ddl_describe(Oid relid, Oid schema, const TreeOptions *options, const char *name)
{
	describe("CREATE OR REPLACE", relid, schema, options,
			 tree_ddl_recorded_kind(relid, options->encoding), name);
}

bool
tree_ddl_recorded_kind(Oid relid, const TreeEncoding *encoding)
{
	Relation rel = tree_open(relid, NoLock);
	bool unique_index = tree_options_unique_index(tree_find_description(rel), encoding);

	table_close(rel, NoLock);
	return unique_index;
}

/* The lock comes first, so that the options which we write back are still the table's.
 */
void
tree_ddl_record_kind(Oid relid, bool unique_index)
{
	Relation rel = tree_open(relid, NoLock);
	const Tree *tree = tree_lookup(rel, TREE_FIRST);
	const char *name = NULL;

	if (tree != NULL &&
		tree_ddl_recorded_kind(relid, tree->options.encoding) != unique_index)
	{
		LockRelationOid(relid, ShareRowExclusiveLock);
		if ((tree = tree_lookup(rel, TREE_FIRST)) != NULL)
			name = tree_find_description(rel)->tgname;
	}
	table_close(rel, NoLock);
	if (name != NULL)
		describe("CREATE OR REPLACE", relid, tree->schema, &tree->options, unique_index,
				 name);
}

/* A guard is cloned to all levels below, so each level's has a name of its own. */
static const char *
guard_name(Oid relid, const char *stem)
{
	List *levels = tree_levels(relid, NoLock);

	for (int pass = 0;; pass++)
	{
		const char *name = makeObjectName(stem, get_rel_name(relid),
										  pass == 0 ? NULL : psprintf("%d", pass));
		bool taken = false;
		ListCell *cell;

		foreach(cell, levels)
			taken |= OidIsValid(get_trigger_oid(lfirst_oid(cell), name, true));
		if (!taken)
			return name;
	}
}

static void
create_trigger(const Tree *tree, const TreeTrigger *trigger, char state)
{
	const char *table = tree_relation_name(tree->relid);
	const char *name =
		trigger->on_leaf ? trigger->name : guard_name(tree->relid, trigger->name);

	tree_ddl_run(psprintf(
		"CREATE TRIGGER %s %s INSERT OR UPDATE OR DELETE ON %s FOR EACH %s "
		"EXECUTE FUNCTION %s(%s)",
		quote_identifier(name), TRIGGER_FOR_BEFORE(trigger->type) ? "BEFORE" : "AFTER",
		table, TRIGGER_FOR_ROW(trigger->type) ? "ROW" : "STATEMENT",
		quote_qualified_identifier(get_namespace_name(tree->schema),
								   TREE_UPKEEP_FUNCTION),
		trigger->argument));
	if (state != TRIGGER_FIRES_ON_ORIGIN)
		set_state(tree->relid, name, state);
}

static bool
describes(const Trigger *trigger, const TreeOptions *options)
{
	TreeOptions stored;

	return tree_trigger_calls(trigger, TREE_DESCRIPTION_FUNCTION) &&
		   tree_options_decode(trigger, &stored) && stored.stage == options->stage &&
		   tree_options_equal(&stored, options);
}

bool
tree_ddl_triggers(const Tree *tree)
{
	Relation rel = tree_open(tree->relid, NoLock);
	List *triggers = tree_own_triggers(rel);
	bool present[TREE_NTRIGGERS] = {false};
	char state = TRIGGER_FIRES_ON_ORIGIN;
	bool described = false;
	bool changed = false;
	ListCell *cell;

	table_close(rel, NoLock);
	foreach(cell, triggers)
	{
		const Trigger *trigger = lfirst(cell);
		int kind = tree_trigger_kind(tree, trigger);

		if (kind >= 0 && !present[kind])
		{
			present[kind] = true;
			state = trigger->tgenabled;
		}
		else if (!described && describes(trigger, &tree->options))
			described = true;
		else
		{
			tree_ddl_drop_trigger(tree->relid, trigger->tgname);
			changed = true;
		}
	}

	if (!described)
		describe("CREATE", tree->relid, tree->schema, &tree->options,
				 tree_options_unique_index(NULL, tree->options.encoding),
				 "nested_tree");
	for (int i = 0; i < TREE_NTRIGGERS; i++)
	{
		if (present[i] || !tree_needs_trigger(tree, i))
			continue;
		create_trigger(tree, &tree_triggers[i], state);
		changed = true;
	}
	return confirm(tree->relid) || changed || !described;
}

Oid
tree_ddl_empty_index(const Tree *tree)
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

void
tree_ddl_drop_index(Oid index)
{
	tree_ddl_run(psprintf("DROP INDEX %s", tree_relation_name(index)));
}

void
tree_ddl_drop_trigger(Oid relid, const char *name)
{
	tree_ddl_run(psprintf("DROP TRIGGER %s ON %s", quote_identifier(name),
						  tree_relation_name(relid)));
}
