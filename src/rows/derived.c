/*
 * derived.c
 *	  The columns whose values follow from the tree.
 */
#include "postgres.h"

#include "catalog/tree.h"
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
tree_derived_columns(Relation rel)
{
	Bitmapset *columns = tree_position_columns(rel);
	ListCell *cell;

	foreach(cell, tree_list(rel))
	{
		const TreeRules *rules = &((Tree *) lfirst(cell))->rules;

		for (int i = 0; i < rules->ninherited; i++)
			columns = tree_columns_add(columns, rules->inherited[i]);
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
