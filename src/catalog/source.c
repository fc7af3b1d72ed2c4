/*
 * source.c
 *	  What a total asks of its source, the other table whose rows it sums.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/inventory.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_inherits.h"
#include "catalog/source.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

const char *
tree_source_problem(Relation source, Relation rel)
{
	Oid relid = RelationGetRelid(source);

	if (source->rd_rel->relkind != RELKIND_RELATION || has_superclass(relid) ||
		find_inheritance_children(relid, NoLock) != NIL)
		return "It is not an ordinary table, or takes part in partitioning or inheritance.";
	if (source->rd_rel->relpersistence != rel->rd_rel->relpersistence)
		return "Only one of the two tables is temporary or unlogged.";
	return NULL;
}

AttrNumber
tree_referencing_column(const ForeignKeyCacheInfo *key, AttrNumber attnum)
{
	for (int i = 0; i < key->nkeys; i++)
		if (key->confkey[i] == attnum)
			return key->conkey[i];
	return InvalidAttrNumber;
}

/* Is the key validated, and does it reference only the id and some of the scope? */
static bool
leads_to_id(const ForeignKeyCacheInfo *key, const Tree *tree)
{
	HeapTuple tuple;
	bool validated;
	int matched = 1;

	if (key->confrelid != tree->relid ||
		!tree_referencing_column(key, tree->options.id) ||
		!tree_foreign_key_is_plain(key))
		return false;
	for (int i = 0; i < tree->options.nscope; i++)
		matched +=
			tree_referencing_column(key, tree->options.scope[i]) != InvalidAttrNumber;
	tuple = SearchSysCache1(CONSTROID, ObjectIdGetDatum(key->conoid));
	if (!HeapTupleIsValid(tuple))
		return false;
	validated = ((Form_pg_constraint) GETSTRUCT(tuple))->convalidated;
	ReleaseSysCache(tuple);
	return validated && matched == key->nkeys;
}

List *
tree_source_keys(Relation source, const Tree *tree, AttrNumber via)
{
	List *keys = copyObject(RelationGetFKeyList(source));
	ListCell *cell;

	foreach(cell, keys)
		if (!leads_to_id(lfirst(cell), tree) ||
			(via != InvalidAttrNumber &&
			 tree_referencing_column(lfirst(cell), tree->options.id) != via))
			keys = foreach_delete_current(keys, cell);
	return keys;
}

AttrNumber
tree_source_column(Relation source, const Tree *root, const TreeRule *total,
				   AttrNumber attnum)
{
	List *followed = list_concat_copy(total->source_rest, total->source_key);
	ListCell *cell;

	foreach(cell,
			tree_source_keys(source, root, (AttrNumber) llast_int(total->source_key)))
	{
		const ForeignKeyCacheInfo *key = lfirst(cell);
		bool is_followed = true;

		/* A key with another column would not bind a row that has NULL there. */
		for (int i = 0; i < key->nkeys; i++)
			is_followed &= list_member_int(followed, key->conkey[i]);
		if (is_followed && tree_referencing_column(key, attnum) != InvalidAttrNumber)
			return tree_referencing_column(key, attnum);
	}
	return InvalidAttrNumber;
}

/*
 * Do all the source's foreign keys to the tree have a PERIOD?  That is possible only if
 * the total's key includes a range.
 */
static bool
follows_period(const TreeRule *rule, const Tree *tree)
{
	bool has_range = false;
	Relation source;
	bool follows = false;
	ListCell *cell;

	foreach(cell, tree->rules.key)
		has_range |= type_is_range(tree->keys[lfirst_int(cell)].type) ||
					 type_is_multirange(tree->keys[lfirst_int(cell)].type);
	if (!has_range)
		return false;
	source = tree_open(rule->source, AccessShareLock);
	foreach(cell, (List *) copyObject(RelationGetFKeyList(source)))
	{
		const ForeignKeyCacheInfo *key = lfirst(cell);

		if (key->confrelid != rule->table)
			continue;
		follows = !tree_foreign_key_is_plain(key);
		if (!follows)
			break;
	}
	table_close(source, NoLock);
	return follows;
}

void
tree_source_require_counted(const TreeRule *rule, const Tree *tree)
{
	const char *problem = NULL;

	if (find_inheritance_children(rule->source, NoLock) != NIL)
		problem = "Other tables inherit from it, and their rows are not counted.";
	else if (follows_period(rule, tree))
		problem = "Its foreign key does not lead each row to one row of the tree.";
	if (problem != NULL)
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("total \"%s\" does not fit its source, table \"%s\"", rule->name,
				   get_rel_name(rule->source)),
			errdetail("%s", problem),
			errhint("Make the source an ordinary table with a plain foreign key, or "
					"drop the total with tree_drop_total."));
}
