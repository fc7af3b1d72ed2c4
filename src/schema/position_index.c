/*
 * position_index.c
 *	  Whether the index on the position is unique.
 *
 * A unique index lets other tables copy positions through a foreign key, at the price
 * that moves and foreign key checks wait for each other.  Upkeep accepts either kind.
 * We never drop one, since a foreign key or a subscriber may rest on it.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/table.h"
#include "catalog/dependency.h"
#include "catalog/index.h"
#include "catalog/options.h"
#include "nodes/value.h"
#include "schema/create.h"
#include "schema/ddl.h"
#include "schema/description.h"
#include "schema/position_index.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

/* Describe one level as it is now, whether or not it has been attached. */
static const Tree *
survey_level(Oid root, const TreeOptions *options, Oid level, Oid schema)
{
	Relation rel = tree_open(level, AccessShareLock);
	TreeOptions mapped;
	const Tree *tree;

	tree_map_options(root, options, level, &mapped);
	tree = tree_survey(level, &mapped, schema, NULL);
	table_close(rel, AccessShareLock);
	return tree;
}

/*
 * Unless the caller says which, it is the kind that the tree has, or else the kind that
 * it had.  Partitions differ only while they are being switched, and then plain wins.
 */
bool
tree_index_kind_choose(Oid root, const TreeOptions *options, TreeIndexChoice choice,
					   Oid schema)
{
	bool has_unique = false;
	ListCell *cell;

	if (!options->encoding->unique)
		return false;
	if (choice != TREE_INDEX_AS_BEFORE)
		return choice == TREE_INDEX_UNIQUE;

	foreach(cell, tree_leaf_tables(root, NoLock))
	{
		const Tree *tree;

		/* A new partition must not wait for another, while writers wait for it. */
		if (!ConditionalLockRelationOid(lfirst_oid(cell), AccessShareLock))
			continue;
		tree = survey_level(root, options, lfirst_oid(cell), schema);
		UnlockRelationOid(lfirst_oid(cell), AccessShareLock);
		if (OidIsValid(tree->position_index.oid) && !tree->unique_index)
			return false;
		has_unique |= tree->unique_index;
	}
	return has_unique || tree_recorded_unique_index(root, options);
}

/* Has the leaf a valid index with just this part's columns? */
static bool
has_index_like(const Tree *tree, TreePartId id, bool may_be_unique)
{
	ListCell *cell;

	foreach(cell, tree_indexes_like(tree, id))
	{
		Relation index = index_open(lfirst_oid(cell), AccessShareLock);
		bool serves = index->rd_index->indisvalid &&
					  (may_be_unique || !index->rd_index->indisunique);

		index_close(index, AccessShareLock);
		if (serves)
			return true;
	}
	return false;
}

bool
tree_part_is_lacking(const Tree *tree, TreePartId id, TreeIndexChoice choice)
{
	if (id == TREE_PART_NODE_INDEX)
		return tree->options.tagged && !has_index_like(tree, id, true);
	return !OidIsValid(tree_part_oid(tree, id)) ||
		   (id == TREE_PART_POSITION_INDEX && choice == TREE_INDEX_UNIQUE &&
			tree->options.encoding->unique && !tree->unique_index);
}

bool
tree_add_node_index(const Tree *tree)
{
	bool is_lacking =
		tree_part_is_lacking(tree, TREE_PART_NODE_INDEX, TREE_INDEX_AS_BEFORE);

	if (is_lacking)
		tree_ddl_run(tree_part_command(tree, TREE_PART_NODE_INDEX, false, false));
	return is_lacking;
}

/* An index that is part of a constraint or of a partitioned index goes with that. */
static char *
drop_command(Oid index)
{
	Oid top = tree_top_level(index);
	Oid constraint = get_index_constraint(top);

	if (OidIsValid(constraint))
		return psprintf(" ALTER TABLE %s DROP CONSTRAINT %s;",
						tree_relation_name(IndexGetRelation(top, false)),
						quote_identifier(get_constraint_name(constraint)));
	return psprintf(" DROP INDEX %s%s;", top == index ? "CONCURRENTLY " : "",
					tree_relation_name(top));
}

void
tree_index_kind_warn(Oid root, const TreeOptions *options, TreeIndexChoice choice)
{
	List *drops = NIL;
	StringInfoData commands;
	ListCell *cell;

	if (choice != TREE_INDEX_PLAIN)
		return;
	initStringInfo(&commands);
	foreach(cell, tree_leaf_tables(root, NoLock))
	{
		Relation rel = tree_open(lfirst_oid(cell), AccessShareLock);
		const Tree *tree = tree_lookup(rel, options->number);

		if (tree != NULL && tree->unique_index)
		{
			if (!has_index_like(tree, TREE_PART_POSITION_INDEX, false))
				appendStringInfo(&commands, " CREATE INDEX CONCURRENTLY ON %s (%s);",
								 tree_relation_name(tree->relid),
								 tree_index_key(tree, TREE_PART_POSITION_INDEX));
			drops = list_append_unique(
				drops, makeString(drop_command(tree->position_index.oid)));
		}
		table_close(rel, AccessShareLock);
	}
	if (drops == NIL)
		return;
	foreach(cell, drops)
		appendStringInfoString(&commands, strVal(lfirst(cell)));
	ereport(WARNING,
			errmsg("table \"%s\" keeps its unique index on the position",
				   get_rel_name(root)),
			errdetail("Attaching drops no index. If the table is published, switch its "
					  "subscribers first."),
			errhint("To switch to a plain one, run:%s", commands.data));
}
