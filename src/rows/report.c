/*
 * report.c
 *	  The errors that refuse a change to a tree.
 *
 * Upkeep sees every row, so an error names rows only to a caller who may read them all.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "catalog/call.h"
#include "catalog/pg_type_d.h"
#include "lib/stringinfo.h"
#include "miscadmin.h"
#include "rows/report.h"
#include "rows/row.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"

/* A message lists at most this many ids. */
#define MAX_NAMED 10

/* May the current user read this key's column in every row? */
static bool
may_read(const Tree *tree, int key)
{
	return check_enable_rls(tree->relid, InvalidOid, true) != RLS_ENABLED &&
		   (pg_class_aclcheck(tree->relid, GetUserId(), ACL_SELECT) == ACLCHECK_OK ||
			pg_attribute_aclcheck(tree->relid, tree->keys[key].attnum, GetUserId(),
								  ACL_SELECT) == ACLCHECK_OK);
}

/* Return "Row 7", or "A row" if the user may not read the id. */
static const char *
name_row(const Tree *tree, const TreeRow *row)
{
	if (!may_read(tree, TREE_KEY_ID))
		return tree_detail(tree, "A row");
	return tree_detail(tree, psprintf("Row %s", tree_key_text(tree, row, TREE_KEY_ID)));
}

/* Return ": 7, 9, 12", or an empty string if the user may not read the links. */
static const char *
list_ids(const Tree *tree, List *rows)
{
	StringInfoData ids;

	initStringInfo(&ids);
	if (!may_read(tree, TREE_KEY_ID) || !may_read(tree, TREE_KEY_PARENT))
		return ids.data;
	for (int i = 0; i < Min(list_length(rows), MAX_NAMED); i++)
		appendStringInfo(&ids, "%s %s", i == 0 ? ":" : ",",
						 tree_key_text(tree, list_nth(rows, i), TREE_KEY_ID));
	if (list_length(rows) > MAX_NAMED)
		appendStringInfoString(&ids, ", and more");
	return ids.data;
}

/*
 * Some tables mark a root by a parent of 0, of -1, or of its own id.  If these flaws
 * look like that, return SQL that sets such parents to NULL.  Otherwise return NULL.
 */
static const char *
sql_to_mend_roots(Relation rel, const Tree *tree, List *orphans, List *cyclic)
{
	static const char *const marks[] = {"0", "-1"};
	const char *parent = quote_identifier(tree_column_name(rel, tree->options.parent));
	const char *table = quote_qualified_identifier(
		get_namespace_name(RelationGetNamespace(rel)), RelationGetRelationName(rel));
	const char *quote = tree->keys[TREE_KEY_PARENT].type == INT8OID ? "" : "'";
	bool marked[lengthof(marks)] = {false};
	bool own_id = false;
	StringInfoData sql;
	const char *word = "WHERE";
	ListCell *cell;

	foreach(cell, orphans)
	{
		char *value = tree_key_text(tree, lfirst(cell), TREE_KEY_PARENT);

		CHECK_FOR_INTERRUPTS();
		for (size_t i = 0; i < lengthof(marks); i++)
			marked[i] |= strcmp(value, marks[i]) == 0;
		pfree(value);
	}
	foreach(cell, cyclic)
		own_id |= ((TreeRow *) lfirst(cell))->parent == lfirst(cell);
	if (!marked[0] && !marked[1] && !own_id)
		return NULL;

	initStringInfo(&sql);
	if (TupleDescAttr(RelationGetDescr(rel), tree->options.parent - 1)->attnotnull)
		appendStringInfo(&sql, "ALTER TABLE %s ALTER %s DROP NOT NULL; ", table,
						 parent);
	if (TupleDescAttr(RelationGetDescr(rel), tree->options.parent - 1)->atthasdef)
		appendStringInfo(&sql, "ALTER TABLE %s ALTER %s DROP DEFAULT; ", table, parent);
	appendStringInfo(&sql, "UPDATE %s SET %s = NULL", table, parent);
	for (size_t i = 0; i < lengthof(marks); i++)
	{
		if (!marked[i])
			continue;
		appendStringInfo(&sql, " %s %s = %s%s%s", word, parent, quote, marks[i], quote);
		word = "OR";
	}
	if (own_id)
		appendStringInfo(&sql, " %s %s = %s", word, parent,
						 quote_identifier(tree_column_name(rel, tree->options.id)));
	return psprintf("%s;", sql.data);
}

/*
 * Return a sentence that warns if the SQL of sql_to_mend_roots would take the roots out
 * of a unique index, or else an empty string.
 */
static const char *
caution_for_roots(Relation rel, const Tree *tree, const char *mend)
{
	if (mend == NULL ||
		!bms_is_member(tree->options.parent - FirstLowInvalidHeapAttributeNumber,
					   RelationGetIndexAttrBitmap(rel, INDEX_ATTR_BITMAP_KEY)))
		return "";
	return " Once roots have a null parent, a unique index on that column covers them "
		   "only if it is NULLS NOT DISTINCT.";
}

void
tree_raise_orphans(Relation rel, const Tree *tree, List *orphans, List *cyclic)
{
	const char *mend = sql_to_mend_roots(rel, tree, orphans, cyclic);
	const char *key = get_constraint_name(tree->foreign_key);
	int count = list_length(orphans);

	ereport(ERROR, errcode(ERRCODE_FOREIGN_KEY_VIOLATION),
			errmsg_plural("%d row of table \"%s\" has a missing parent",
						  "%d rows of table \"%s\" have a missing parent", count, count,
						  RelationGetRelationName(rel)),
			errdetail("%s is not in the %s for these rows%s.%s",
					  tree_detail(tree, "The parent"),
					  tree->options.nscope > 0 ? "same scope" : "table",
					  list_ids(tree, orphans), caution_for_roots(rel, tree, mend)),
			errhint("%s", mend ? mend
							   : "Give each a parent that exists, or NULL for a root."),
			key != NULL ? errtableconstraint(rel, key) : errtable(rel));
}

void
tree_raise_cycle(Relation rel, const Tree *tree, List *cyclic, bool stored)
{
	const char *mend = stored ? sql_to_mend_roots(rel, tree, NIL, cyclic) : NULL;
	int count = list_length(cyclic);

	ereport(
		ERROR, errcode(ERRCODE_CHECK_VIOLATION),
		errmsg_plural("%d row of table \"%s\" is in a cycle",
					  "%d rows of table \"%s\" are in a cycle", count, count,
					  RelationGetRelationName(rel)),
		errdetail("%s %s their own ancestors%s.%s", tree_detail(tree, "These rows"),
				  stored ? "are" : "would be", list_ids(tree, cyclic),
				  caution_for_roots(rel, tree, mend)),
		errhint("%s",
				mend ? mend
					 : "Give one of them a parent outside its own subtree, or NULL."),
		errtable(rel));
}

void
tree_raise_unplaced(Relation rel, const Tree *tree, const TreeRow *row)
{
	ereport(
		ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
		errmsg("the tree in table \"%s\" is out of date", RelationGetRelationName(rel)),
		errdetail("%s has no sound place in it, as happens when rows are written with "
				  "triggers off.",
				  name_row(tree, row)),
		errhint("Call tree_rebuild on the table."), errtable(rel));
}

void
tree_raise_too_deep(Relation rel, const Tree *tree, const TreeRow *row, int depth)
{
	ereport(
		ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
		errmsg("the tree in table \"%s\" cannot be deeper than its max_depth, %d",
			   RelationGetRelationName(rel), tree->options.shape.max_depth),
		errdetail("%s would be at depth %d.", name_row(tree, row), depth),
		errhint("%s", tree_hint(tree, psprintf("Choose a shallower parent, or %s.",
											   tree_shape_advice(&tree->options.shape,
																 depth, 1)))),
		errtable(rel));
}

/* Can tree_rebuild and tree_resize be called on the table? */
static bool
can_rebuild(Relation rel)
{
	const TreeTable *table = tree_table_lookup(rel);
	ListCell *cell;

	if (table == NULL || table->defect != NULL)
		return false;
	foreach(cell, table->trees)
		if (((Tree *) lfirst(cell))->options.stage != TREE_STAGE_READY)
			return false;
	return true;
}

/* Return the hint for a node that has become too long. */
static const char *
hint_for_length(Relation rel, const Tree *tree, TreeFit fit)
{
	const char *attach = psprintf(
		"%s the table with encoding => 'nested_set', which takes any depth.",
		tree_table_lookup(rel) != NULL ? "call tree_detach and attach" : "attach");

	if (fit == TREE_TOO_DEEP)
		return psprintf("Move the deepest rows up, or %s", attach);
	if (can_rebuild(rel))
		return psprintf("Call tree_rebuild, which shortens the nodes that inserts have "
						"made long. If that is not enough, %s",
						attach);
	return psprintf("If column \"%s\" holds long nodes, set it to NULL while the table "
					"is not attached. Otherwise %s",
					tree_column_name(rel, tree->options.columns[0]), attach);
}

void
tree_raise_misfit(Relation rel, const Tree *tree, const TreeRow *row, int depth,
				  TreeFit fit)
{
	if (fit == TREE_TOO_MANY_CHILDREN)
		ereport(
			ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
			errmsg("a parent in table \"%s\" cannot have more children than "
				   "max_children, %d",
				   RelationGetRelationName(rel), tree->options.shape.max_children),
			errdetail("%s finds no free slot.", name_row(tree, row)),
			errhint(
				"%s",
				tree_hint(tree,
						  psprintf("Choose another parent, or %s.",
								   tree_shape_advice(
									   &tree->options.shape, depth,
									   (int64) tree->options.shape.max_children + 1)))),
			errtable(rel));
	ereport(
		ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
		errmsg(
			"the tree in table \"%s\" is too deep: a node cannot exceed the limit of "
			"%d bytes that an index entry holds",
			RelationGetRelationName(rel), TREE_MAX_NODE_BYTES),
		errdetail(
			"%s would be at depth %d. The limit allows %d levels of small numbers.",
			name_row(tree, row), depth, 2 * TREE_MAX_NODE_BYTES),
		errhint("%s", tree_hint(tree, hint_for_length(rel, tree, fit))), errtable(rel));
}

/* Spell out a depth and a width as the arguments of tree_attach. */
static const char *
name_dimensions(const TreeShape *shape, int depth, int64 width)
{
	if (shape->max_children == 0)
		return psprintf("max_depth => %d", depth);
	return psprintf("max_depth => %d, max_children => %lld", depth,
					(long long) Max(width, 2));
}

static const char *
hint_for_dimensions(Relation rel, const TreeShape *shape, int depth, int64 width,
					bool is_attached)
{
	const char *needed = name_dimensions(shape, depth, width);

	if (!tree_shape_can_fit(shape, depth, width))
		return psprintf(
			"No dimensions fit such a tree. %s it with encoding => '%s', and "
			"without max_depth and max_children.",
			is_attached || can_rebuild(rel) ? "Call tree_detach and attach" : "Attach",
			tree_encoding_for_depth(depth)->name);
	if (is_attached && !can_rebuild(rel))
		return psprintf(
			"Call tree_detach, and pass at least %s to tree_attach with adopt => true.",
			needed);
	return psprintf("Pass at least %s to tree_attach or tree_resize.", needed);
}

void
tree_raise_dimensions(Relation rel, const Tree *tree, Oid root, const TreeShape *shape,
					  int depth, int64 width, bool is_attached)
{
	const char *hint = hint_for_dimensions(rel, shape, depth, width, is_attached);

	ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
			errmsg("the tree in table \"%s\" does not fit %s", get_rel_name(root),
				   name_dimensions(shape, shape->max_depth, shape->max_children)),
			errdetail("Its depth is %d, and its largest family has %lld children.",
					  depth, (long long) width),
			errhint("%s", is_attached ? tree_hint(tree, hint) : hint), errtable(rel));
}

void
tree_raise_interference(Relation rel, const char *what)
{
	ereport(
		ERROR, errcode(ERRCODE_TRIGGERED_DATA_CHANGE_VIOLATION),
		errmsg("a trigger on table \"%s\" defeats the upkeep of its tree",
			   RelationGetRelationName(rel)),
		errdetail("The trigger %s.", what),
		errhint("Have it return NEW as it is when only the tree columns change, and "
				"never assign to them."),
		errtable(rel));
}

void
tree_raise_conflict(Relation rel)
{
	ereport(
		ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
		errmsg("could not serialize access due to a concurrent change to the tree in "
			   "table \"%s\"",
			   RelationGetRelationName(rel)),
		errhint("Retry the transaction."));
}
