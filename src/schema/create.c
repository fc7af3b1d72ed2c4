/*
 * create.c
 *	  Creating the parts that catalog/parts.c lists.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/option_store.h"
#include "catalog/options.h"
#include "catalog/pg_am_d.h"
#include "catalog/pg_trigger.h"
#include "catalog/roster.h"
#include "commands/trigger.h"
#include "schema/create.h"
#include "schema/ddl.h"
#include "schema/description.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#define MAX_INDEX_COLUMNS (TREE_MAX_SCOPE + TREE_MAX_COLUMNS)

/* List the key columns that we give this index, and return their number. */
static int
index_columns(const Tree *tree, TreePartId id, AttrNumber *columns)
{
	const TreeOptions *options = &tree->options;
	/*
	 * If the foreign key leaves out some of the scope, the index of children must begin
	 * with the parent, so that the key's own lookups can use it.
	 */
	bool parent_first = tree->id_index.nkeys != options->nscope + 1;
	int count = 0;

	if (id == TREE_PART_NODE_INDEX)
	{
		columns[0] = options->columns[0];
		return 1;
	}
	if (id == TREE_PART_CHILDREN_INDEX && parent_first)
		columns[count++] = options->parent;
	for (int i = 0; i < options->nscope; i++)
		columns[count++] = options->scope[i];
	if (id == TREE_PART_ID_INDEX)
		columns[count++] = options->id;
	for (int i = 0; id == TREE_PART_POSITION_INDEX && i < options->encoding->nindexed;
		 i++)
		columns[count++] = options->columns[i];
	if (id == TREE_PART_CHILDREN_INDEX && !parent_first)
		columns[count++] = options->parent;
	if (id == TREE_PART_CHILDREN_INDEX)
		columns[count++] = options->columns[options->encoding->order_column];
	return count;
}

char *
tree_index_key(const Tree *tree, TreePartId id)
{
	AttrNumber columns[MAX_INDEX_COLUMNS];

	return tree_ddl_columns(tree->relid, columns, index_columns(tree, id, columns));
}

/*
 * This reads pg_index, because the relcache's list leaves out indexes that are being
 * dropped.
 */
List *
tree_indexes_like(const Tree *tree, TreePartId id)
{
	SysScanDesc scan = tree_catalog_scan(IndexRelationId, IndexIndrelidIndexId,
										 Anum_pg_index_indrelid, tree->relid, NULL);
	AttrNumber columns[MAX_INDEX_COLUMNS];
	int ncolumns = index_columns(tree, id, columns);
	List *found = NIL;
	HeapTuple tuple;

	while (HeapTupleIsValid(tuple = tree_catalog_next(scan)))
	{
		Form_pg_index index = (Form_pg_index) GETSTRUCT(tuple);

		if (index->indnatts == ncolumns &&
			memcmp(index->indkey.values, columns, ncolumns * sizeof(AttrNumber)) == 0 &&
			heap_attisnull(tuple, Anum_pg_index_indpred, NULL) &&
			GetSysCacheOid1(RELOID, Anum_pg_class_relam,
							ObjectIdGetDatum(index->indexrelid)) == BTREE_AM_OID)
			found = lappend_oid(found, index->indexrelid);
	}
	return found;
}

/* The key references the columns of the id's unique index, whichever those are. */
static char *
foreign_key_command(const Tree *tree, bool validate)
{
	const TreeIndex *index = &tree->id_index;
	const char *table = tree_relation_name(tree->relid);
	AttrNumber from[TREE_MAX_SCOPE + 1];
	AttrNumber to[TREE_MAX_SCOPE + 1];

	for (int i = 0; i < index->nkeys; i++)
	{
		to[i] = tree->keys[index->keys[i]].attnum;
		from[i] = index->keys[i] == TREE_KEY_ID ? tree->options.parent : to[i];
	}
	return psprintf("ALTER TABLE %s ADD FOREIGN KEY (%s) REFERENCES %s (%s)%s", table,
					tree_ddl_columns(tree->relid, from, index->nkeys), table,
					tree_ddl_columns(tree->relid, to, index->nkeys),
					validate ? "" : " NOT VALID");
}

char *
tree_part_command(const Tree *tree, TreePartId id, bool unique_position, bool online)
{
	bool unique =
		id == TREE_PART_ID_INDEX || (id == TREE_PART_POSITION_INDEX && unique_position);

	Assert(tree_parts[id].function == 0 && !tree->table->partitioned);
	Assert(!unique_position || tree->options.encoding->unique);
	if (id == TREE_PART_FOREIGN_KEY)
		return foreign_key_command(tree, !online);
	return psprintf("CREATE %sINDEX %sON %s (%s)", unique ? "UNIQUE " : "",
					online ? "CONCURRENTLY " : "", tree_relation_name(tree->relid),
					tree_index_key(tree, id));
}

void
tree_part_add_hint(void *part)
{
	if (*(TreePartId *) part == TREE_PART_ID_INDEX &&
		geterrcode() == ERRCODE_UNIQUE_VIOLATION)
		errhint(
			"Where ids repeat across trees, name the scope. Where a row has several "
			"parents, use dag_attach(). For parents that hold for a period, see "
			"the manual's recipes.");
}

/* The events of a trigger, as in "INSERT OR UPDATE". */
static const char *
event_list(int16 type)
{
	const char *list =
		psprintf("%s%s%s%s", TRIGGER_FOR_INSERT(type) ? " OR INSERT" : "",
				 TRIGGER_FOR_UPDATE(type) ? " OR UPDATE" : "",
				 TRIGGER_FOR_DELETE(type) ? " OR DELETE" : "",
				 TRIGGER_FOR_TRUNCATE(type) ? " OR TRUNCATE" : "");

	return list + strlen(" OR ");
}

const char *
tree_create_trigger(Oid host, TreePartId id, Oid root, Oid schema)
{
	const TreePart *part = &tree_parts[id];
	const char *table = tree_relation_name(host);
	const char *name = part->name;

	/* A guard is cloned to all levels below, so each level's needs its own name. */
	if (part->argument != NULL)
		name = tree_ddl_trigger_name(
			host, name, id == TREE_PART_GUARD ? get_rel_name(host) : part->argument);
	tree_ddl_run(psprintf(
		"CREATE %sTRIGGER %s %s %s ON %s%s FOR EACH %s EXECUTE FUNCTION %s(%s)",
		part->names_tree ? "CONSTRAINT " : "", quote_identifier(name),
		TRIGGER_FOR_BEFORE(part->type) ? "BEFORE" : "AFTER", event_list(part->type),
		table, part->names_tree ? psprintf(" FROM %s", tree_relation_name(root)) : "",
		TRIGGER_FOR_ROW(part->type) ? "ROW" : "STATEMENT",
		tree_function_name(schema, part->function),
		part->argument ? quote_literal_cstr(part->argument) : ""));
	return name;
}

/* Does the trigger store exactly these options, at this stage? */
static bool
describes(const Trigger *trigger, const TreeOptions *options)
{
	TreeOptions stored;

	return tree_options_decode(trigger, &stored) && stored.stage == options->stage &&
		   tree_options_equal(&stored, options);
}

/* Does the trigger describe another tree of the table, and for that reason stay? */
static bool
describes_another(const Trigger *trigger, List *roster, const TreeOptions *options)
{
	const TreeEntrant *entrant = tree_entrant(roster, tree_options_number(trigger));

	return entrant != NULL && entrant->description != NULL &&
		   entrant->description->tgoid == trigger->tgoid &&
		   entrant->number != options->number &&
		   entrant->options.parent != options->parent;
}

bool
tree_mend_triggers(const Tree *tree)
{
	Relation rel = tree_open(tree->relid, NoLock);
	TreeOwnTriggers own = tree_sort_triggers(rel);
	List *roster = tree_roster(rel);
	bool described = false;
	bool added = false;
	ListCell *cell;

	table_close(rel, NoLock);
	foreach(cell, own.descriptions)
		if (!described && describes(lfirst(cell), &tree->options))
			described = true;
		else if (!describes_another(lfirst(cell), roster, &tree->options))
			own.surplus = lappend(own.surplus, lfirst(cell));
	foreach(cell, own.surplus)
		tree_ddl_drop_trigger(tree->relid, ((Trigger *) lfirst(cell))->tgname);

	if (!described)
		tree_description_create(tree);
	tree_roster_write(tree->relid, NULL);
	foreach(cell, own.needed)
	{
		const Trigger *model = own.working != NIL ? llast(own.working) : NULL;
		const char *name;

		if (own.count[lfirst_int(cell)] > 0)
			continue;
		name = tree_create_trigger(tree->relid, lfirst_int(cell), InvalidOid,
								   tree->schema);
		if (model != NULL && model->tgenabled != TRIGGER_FIRES_ON_ORIGIN)
			tree_ddl_set_trigger(tree->relid, name, model->tgenabled);
		added = true;
	}
	return added || !described || own.surplus != NIL;
}

bool
tree_mend_totals_triggers(Oid host, TreeHost kind, Oid root, Oid schema)
{
	bool added = false;
	ListCell *cell;

	foreach(cell, tree_triggers_on(kind))
	{
		if (tree_totals_part(host, lfirst_int(cell), root) != NULL)
			continue;
		(void) tree_create_trigger(host, lfirst_int(cell), root, schema);
		added = true;
	}
	return added;
}
