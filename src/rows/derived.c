/*
 * derived.c
 *	  The columns whose values follow from the tree.
 */
#include "postgres.h"

#include "access/transam.h"
#include "catalog/pg_type.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "rows/derived.h"

Bitmapset *
tree_position_columns(Relation rel)
{
	Bitmapset *columns = NULL;
	ListCell *cell;

	foreach(cell, tree_list(rel))
	{
		const TreeOptions *options = &((Tree *) lfirst(cell))->options;

		for (int i = 0; i < options->encoding->ncolumns; i++)
			columns = tree_columns_add(columns, options->columns[i]);
	}
	return columns;
}

Bitmapset *
tree_own_columns(const Tree *tree)
{
	Bitmapset *columns = NULL;

	for (int i = 0; i < tree->options.encoding->ncolumns; i++)
		columns = tree_columns_add(columns, tree->options.columns[i]);
	for (int i = 0; i < tree->rules.ninherited; i++)
		columns = tree_columns_add(columns, tree->rules.inherited[i]);
	return columns;
}

Bitmapset *
tree_derived_columns(Relation rel)
{
	Bitmapset *columns = NULL;
	ListCell *cell;

	foreach(cell, tree_list(rel))
		columns = bms_join(columns, tree_own_columns(lfirst(cell)));
	return columns;
}

/*
 * Return the schema of the type if it is ni_node, or a domain over it; else InvalidOid.
 */
static Oid
schema_of_node_type(Oid type)
{
	HeapTuple tuple;
	Form_pg_type form;
	Oid schema;

	if (type < FirstNormalObjectId ||
		(tuple = SearchSysCache1(TYPEOID, ObjectIdGetDatum(getBaseType(type)))) == NULL)
		return InvalidOid;
	form = (Form_pg_type) GETSTRUCT(tuple);
	schema = strcmp(NameStr(form->typname), "ni_node") == 0 ? form->typnamespace
															: InvalidOid;
	ReleaseSysCache(tuple);
	return schema;
}

Bitmapset *
tree_moving_columns(Relation rel, Oid *schema)
{
	Bitmapset *columns = tree_position_columns(rel);
	ListCell *cell;

	if (columns != NULL)
		*schema = ((Tree *) linitial(tree_list(rel)))->schema;
	/* The relcache may free its list whenever a catalog is read. */
	foreach(cell, (List *) copyObjectImpl(RelationGetFKeyList(rel)))
	{
		const ForeignKeyCacheInfo *key = lfirst(cell);

		for (int i = 0; i < key->nkeys; i++)
		{
			Oid found = schema_of_node_type(
				TupleDescAttr(RelationGetDescr(rel), key->conkey[i] - 1)->atttypid);

			if (!OidIsValid(found))
				continue;
			*schema = found;
			columns = tree_columns_add(columns, key->conkey[i]);
		}
	}
	return columns;
}

Bitmapset *
tree_generated_columns(Relation rel)
{
	TupleDesc desc = RelationGetDescr(rel);
	Bitmapset *columns = NULL;

	for (int i = 0; i < desc->natts; i++)
		if (TupleDescAttr(desc, i)->attgenerated)
			columns = tree_columns_add(columns, i + 1);
	return columns;
}

Bitmapset *
tree_changed_columns(TupleTableSlot *before, TupleTableSlot *after)
{
	TupleDesc desc = before->tts_tupleDescriptor;
	Bitmapset *columns = NULL;

	for (int attnum = 1; attnum <= desc->natts; attnum++)
		if (!TupleDescAttr(desc, attnum - 1)->attisdropped &&
			tree_column_changed(before, after, (AttrNumber) attnum))
			columns = tree_columns_add(columns, attnum);
	return columns;
}
