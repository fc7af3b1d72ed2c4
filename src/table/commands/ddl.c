/*
 * ddl.c
 *	  The commands that add and remove the parts of a table's upkeep.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/pg_trigger.h"
#include "commands/defrem.h"
#include "executor/spi.h"
#include "table/commands/ddl.h"
#include "table/catalog/options.h"
#include "table/catalog/inventory.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

static void
run(const char *sql)
{
	SPI_connect();
	if (SPI_execute(sql, false, 0) != SPI_OK_UTILITY)
		elog(ERROR, "could not run: %s", sql);
	SPI_finish();
}

static const char *
relation_name(Oid relid)
{
	return quote_qualified_identifier(get_namespace_name(get_rel_namespace(relid)),
									  get_rel_name(relid));
}

char *
tree_ddl_columns(Oid relid, const AttrNumber *columns, int ncolumns)
{
	StringInfoData list;

	initStringInfo(&list);
	for (int i = 0; i < ncolumns; i++)
		appendStringInfo(&list, "%s%s", i > 0 ? ", " : "",
						 quote_identifier(get_attname(relid, columns[i], false)));
	return list.data;
}

/* The scope's columns, and then these. */
static const char *
scoped_columns(const Tree *tree, const AttrNumber *columns, int ncolumns)
{
	const TreeOptions *options = &tree->options;

	return psprintf("%s%s%s",
					tree_ddl_columns(tree->relid, options->scope, options->nscope),
					options->nscope > 0 ? ", " : "",
					tree_ddl_columns(tree->relid, columns, ncolumns));
}

static void
create_index(const Tree *tree, bool unique, const char *columns)
{
	run(psprintf("CREATE %sINDEX ON %s (%s)", unique ? "UNIQUE " : "",
				 relation_name(tree->relid), columns));
}

void
tree_ddl_alter(Oid relid, const char *action)
{
	run(psprintf("ALTER TABLE %s %s", relation_name(relid), action));
}

void
tree_ddl_analyze(Oid relid)
{
	run(psprintf("ANALYZE %s", relation_name(relid)));
}

void
tree_ddl_id_index(const Tree *tree)
{
	create_index(tree, true, scoped_columns(tree, &tree->options.id, 1));
}

void
tree_ddl_position_index(const Tree *tree, bool unique)
{
	const TreeEncoding *encoding = tree->options.encoding;

	create_index(tree, unique && encoding->unique,
				 scoped_columns(tree, tree->options.columns, encoding->nindexed));
}

/* The foreign key's own lookups must be able to use it, and may lack the scope. */
void
tree_ddl_children_index(const Tree *tree)
{
	const TreeOptions *options = &tree->options;
	const AttrNumber *order = &options->columns[options->encoding->order_column];

	if (tree->id_index.nkeys == options->nscope + 1)
		create_index(tree, false,
					 psprintf("%s, %s", scoped_columns(tree, &options->parent, 1),
							  tree_ddl_columns(tree->relid, order, 1)));
	else
		create_index(tree, false,
					 psprintf("%s, %s",
							  tree_ddl_columns(tree->relid, &options->parent, 1),
							  scoped_columns(tree, order, 1)));
}

void
tree_ddl_foreign_key(const Tree *tree)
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
				   psprintf("ADD FOREIGN KEY (%s) REFERENCES %s (%s)",
							tree_ddl_columns(tree->relid, from, index->nkeys),
							relation_name(tree->relid),
							tree_ddl_columns(tree->relid, to, index->nkeys)));
}

static void
describe(const char *command, Oid relid, Oid schema, const TreeOptions *options,
		 const char *name)
{
	Relation rel = table_open(relid, NoLock);
	char *columns;
	char *arguments;

	tree_options_encode(rel, options, &columns, &arguments);
	table_close(rel, NoLock);
	run(psprintf(
		"%s TRIGGER %s AFTER INSERT OR DELETE OR UPDATE OF %s ON %s FOR EACH STATEMENT EXECUTE FUNCTION %s(%s)",
		command, quote_identifier(name), columns, relation_name(relid),
		quote_qualified_identifier(get_namespace_name(schema),
								   TREE_DESCRIPTION_FUNCTION),
		arguments));
}

void
tree_ddl_describe(Oid relid, Oid schema, const TreeOptions *options, const char *name)
{
	describe("CREATE OR REPLACE", relid, schema, options, name);
}

void
tree_ddl_triggers(const Tree *tree)
{
	const char *function = quote_qualified_identifier(get_namespace_name(tree->schema),
													  TREE_UPKEEP_FUNCTION);

	describe("CREATE", tree->relid, tree->schema, &tree->options, "nested_tree");
	for (int i = 0; i < TREE_NTRIGGERS; i++)
		run(psprintf(
			"CREATE TRIGGER %s %s INSERT OR UPDATE OR DELETE ON %s FOR EACH %s "
			"EXECUTE FUNCTION %s()",
			quote_identifier(tree_triggers[i].name),
			TRIGGER_FOR_BEFORE(tree_triggers[i].type) ? "BEFORE" : "AFTER",
			relation_name(tree->relid),
			TRIGGER_FOR_ROW(tree_triggers[i].type) ? "ROW" : "STATEMENT", function));
}

Oid
tree_ddl_empty_index(const Tree *tree)
{
	Oid schema = get_rel_namespace(tree->relid);
	char *name =
		ChooseRelationName(get_rel_name(tree->relid), NULL, "filling", schema, false);

	run(psprintf("CREATE INDEX %s ON %s (%s) WHERE false", quote_identifier(name),
				 relation_name(tree->relid),
				 tree_ddl_columns(tree->relid, tree->options.columns,
								  tree->options.encoding->ncolumns)));
	return get_relname_relid(name, schema);
}

void
tree_ddl_drop_index(Oid index)
{
	run(psprintf("DROP INDEX %s", relation_name(index)));
}

void
tree_ddl_drop_trigger(Oid relid, const char *name)
{
	run(psprintf("DROP TRIGGER %s ON %s", quote_identifier(name),
				 relation_name(relid)));
}
