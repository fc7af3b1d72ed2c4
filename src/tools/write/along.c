/*
 * along.c
 *	  Copying the rows of other tables that reference a copied subtree.
 *
 * Each table is read by one join with all the originals, since its foreign key may have
 * no index.  That read has the snapshot of the walk, so the copy is of one moment, and
 * leaves out what triggers have added for the new rows.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "catalog/pg_constraint.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/ruleutils.h"

#include "tools/write/along.h"
#include "tools/write/batch.h"
#include "tools/write/insert.h"

struct ToolAlong
{
	ToolTable *tree;
	MemoryContext context;
	List *dependents;
	Bitmapset *keys; /* the tree's columns that any of them references */
	List *originals; /* of ToolValues, with only those columns and the scope */
	List *copies;	 /* the same, in the same order */
};

/* A table whose rows go along. */
typedef struct Dependent
{
	ToolAlong *along;
	ToolTable *table;
	TreeOptions options; /* has only an id, and perhaps none */
	ForeignKeyCacheInfo key;
	Bitmapset *columns; /* those that are copied as they are */
	ToolQuery *insert;
	MemoryContext scratch;
} Dependent;

/* Return the table's one foreign key to the tree's table, or raise 42830. */
static ForeignKeyCacheInfo
find_key(Relation rel, Relation tree)
{
	ForeignKeyCacheInfo found = {0};
	int count = 0;
	ListCell *cell;

	foreach(cell, RelationGetFKeyList(rel))
	{
		const ForeignKeyCacheInfo *key = lfirst(cell);

		/* A key that ends in PERIOD does not name one row. */
		if (key->confrelid == RelationGetRelid(tree) &&
			get_mergejoin_opfamilies(key->conpfeqop[key->nkeys - 1]) != NIL)
		{
			found = *key;
			count++;
		}
	}
	if (count != 1)
		ereport(
			ERROR, errcode(ERRCODE_INVALID_FOREIGN_KEY),
			count == 0
				? errmsg("table \"%s\" has no foreign key to table \"%s\"",
						 RelationGetRelationName(rel), RelationGetRelationName(tree))
				: errmsg("table \"%s\" has several foreign keys to table \"%s\"",
						 RelationGetRelationName(rel), RelationGetRelationName(tree)),
			errhint("Leave it out of along, store the result of tree_copy, and copy "
					"the rows by its old_id and new_id."));
	return found;
}

/*
 * Return the column that is the table's own id, or 0.  That is the one column of its
 * primary key that references nothing.  If the key names the tree's row, as in
 * (folder_id, name), the rest of it can be copied, and there is no id.
 */
static AttrNumber
find_id(Relation rel, const ForeignKeyCacheInfo *key, const ToolTable *tree)
{
	Oid constraint;
	Bitmapset *primary =
		get_primary_key_attnos(RelationGetRelid(rel), true, &constraint);
	Bitmapset *own = NULL;
	int member = -1;

	while ((member = bms_next_member(primary, member)) >= 0)
		own = bms_add_member(own, member + FirstLowInvalidHeapAttributeNumber);
	for (int i = 0; i < key->nkeys; i++)
		if (bms_is_member(key->conkey[i], own) && !tool_is_scope(tree, key->confkey[i]))
			return InvalidAttrNumber;
	own = bms_del_members(own, tool_referencing_columns(rel));
	return bms_get_singleton_member(own, &member) ? (AttrNumber) member
												  : InvalidAttrNumber;
}

static Dependent *
open_dependent(ToolAlong *along, Oid relid, ToolColumnChoice *choice)
{
	Relation rel = tree_open(relid, RowExclusiveLock);
	Dependent *dependent = palloc0(sizeof(Dependent));

	dependent->along = along;
	dependent->key = find_key(rel, along->tree->rel);
	/* The copies would have the originals' parents. */
	if (tree_list(rel) != NIL)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot copy table \"%s\" along, because it holds a tree",
					   RelationGetRelationName(rel)),
				errhint("Leave it out of along, and call tree_copy on its own rows."));
	dependent->options.id = find_id(rel, &dependent->key, along->tree);
	dependent->table = tool_plain_table(rel, &dependent->options);
	dependent->columns = tool_copied_columns(dependent->table, choice);
	for (int i = 0; i < dependent->key.nkeys; i++)
	{
		dependent->columns =
			bms_del_member(dependent->columns, dependent->key.conkey[i]);
		along->keys = bms_add_member(along->keys, dependent->key.confkey[i]);
	}
	dependent->table->wanted = bms_copy(dependent->columns);
	return dependent;
}

ToolAlong *
tool_arg_along(ToolTable *table, FunctionCallInfo fcinfo, int n,
			   ToolColumnChoice *choice)
{
	ToolAlong *along = palloc0(sizeof(ToolAlong));
	List *opened = NIL;
	ArrayIterator iterator;
	Datum relid;
	bool isnull;

	along->tree = table;
	along->context = CurrentMemoryContext;
	if (PG_ARGISNULL(n))
		return along;
	iterator = array_create_iterator(PG_GETARG_ARRAYTYPE_P(n), 0, NULL);
	while (array_iterate(iterator, &relid, &isnull))
	{
		CHECK_FOR_INTERRUPTS();
		if (isnull)
			ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
					errmsg("along must not contain nulls"),
					errhint("List only tables, as in '{files}'."));
		if (list_member_oid(opened, DatumGetObjectId(relid)))
			continue;
		opened = lappend_oid(opened, DatumGetObjectId(relid));
		along->dependents = lappend(along->dependents,
									open_dependent(along, llast_oid(opened), choice));
	}
	table->wanted = bms_add_members(table->wanted, along->keys);
	return along;
}

/* Add the referenced columns of a row to a list, in the context that outlasts the walk.
 */
static List *
append_keys(const ToolAlong *along, List *list, HeapTuple row)
{
	ToolDraft draft = tool_draft(along->tree);
	MemoryContext previous;
	ToolValues *keys;

	tool_draft_take(&draft, row, along->keys);
	tool_draft_take_scope(&draft, row);
	previous = MemoryContextSwitchTo(along->context);
	keys = palloc(sizeof(ToolValues));
	*keys = tool_draft_finish(&draft);
	list = lappend(list, keys);
	MemoryContextSwitchTo(previous);
	return list;
}

void
tool_along_note(ToolAlong *along, HeapTuple original, HeapTuple copy)
{
	if (along->dependents == NIL)
		return;
	along->originals = append_keys(along, along->originals, original);
	along->copies = append_keys(along, along->copies, copy);
}

/* Require that the ith column of the foreign key references the row "batch.given". */
static void
where_references(ToolQuery *query, const Dependent *dependent, int i)
{
	const ForeignKeyCacheInfo *key = &dependent->key;
	Form_pg_attribute to =
		TupleDescAttr(dependent->along->tree->desc, key->confkey[i] - 1);
	Form_pg_attribute from = TupleDescAttr(query->table->desc, key->conkey[i] - 1);

	tool_where(query);
	generate_operator_clause(
		&query->sql,
		psprintf("(batch.given).%s", quote_identifier(NameStr(to->attname))),
		to->atttypid, key->conpfeqop[i],
		psprintf(TOOL_ALIAS ".%s", quote_identifier(NameStr(from->attname))),
		from->atttypid);
	/* The server's check of the key also goes by the referenced column's collation. */
	if (OidIsValid(to->attcollation) && OidIsValid(from->attcollation) &&
		to->attcollation != from->attcollation)
		appendStringInfo(&query->sql, " COLLATE %s",
						 generate_collation_name(to->attcollation));
}

/*
 * Give a draft the copy's scope.  A table may repeat the scope outside its foreign key,
 * in columns of the same name and value.  A row that kept those would belong to the old
 * scope's tenant, in the new one's tree.
 */
static void
take_new_scope(ToolDraft *draft, const ToolAlong *along, int n)
{
	const ToolTable *tree = along->tree;
	HeapTuple original = ((ToolValues *) list_nth(along->originals, n))->row;
	HeapTuple copy = ((ToolValues *) list_nth(along->copies, n))->row;

	if (tool_same_scope(tree, original, copy))
		return;
	for (int i = 0; i < tree->options->nscope; i++)
	{
		AttrNumber scope = tree->options->scope[i];
		AttrNumber attnum = get_attnum(RelationGetRelid(draft->table->rel),
									   tool_column_name(tree, scope));

		if (attnum > 0 && OidIsValid(draft->values[attnum - 1].type) &&
			!draft->values[attnum - 1].isnull &&
			strcmp(tool_value_text(draft->values[attnum - 1]),
				   tool_value_text(tool_get(tree, original, scope))) == 0)
			tool_draft_set(
				draft, attnum,
				tool_value_parse(draft->table->desc, attnum,
								 tool_value_text(tool_get(tree, copy, scope))));
	}
}

/* A ToolRowCallback that inserts the copy of a row, which references its row's copy. */
static void
copy_dependent_row(ToolRow row, void *arg)
{
	Dependent *dependent = arg;
	const ToolTable *tree = dependent->along->tree;
	const ToolValues *copy = list_nth(dependent->along->copies, row.number);
	/* The first row makes the query, which must last. */
	MemoryContext previous = MemoryContextSwitchTo(
		dependent->insert != NULL ? dependent->scratch : CurrentMemoryContext);
	ToolDraft draft = tool_draft(dependent->table);

	tool_draft_take(&draft, row.tuple, dependent->columns);
	take_new_scope(&draft, dependent->along, row.number);
	for (int i = 0; i < dependent->key.nkeys; i++)
	{
		AttrNumber attnum = dependent->key.conkey[i];
		ToolValue value = tool_get(tree, copy->row, dependent->key.confkey[i]);

		if (value.isnull)
			ereport(ERROR, errcode(ERRCODE_NOT_NULL_VIOLATION),
					errmsg("rows of table \"%s\" cannot reference a copy whose column "
						   "\"%s\" is null",
						   RelationGetRelationName(dependent->table->rel),
						   tool_column_name(tree, dependent->key.confkey[i])),
					errhint("Give that column a default."));
		/* Where a generated column must name the new row, the server refuses it. */
		if (!TupleDescAttr(dependent->table->desc, attnum - 1)->attgenerated ||
			!tool_is_scope(tree, dependent->key.confkey[i]))
			tool_draft_set(&draft, attnum, value);
	}
	(void) tool_insert(&draft, &dependent->insert, NULL);

	MemoryContextSwitchTo(previous);
	MemoryContextReset(dependent->scratch);
	heap_freetuple(row.tuple);
}

static void
copy_dependent(Dependent *dependent)
{
	ToolAlong *along = dependent->along;
	ToolQuery *query = tool_query(dependent->table, TOOL_ANY_SCAN, "SELECT ");

	tool_sql_row(query);
	tool_sql(query, ", batch.n FROM (SELECT ");
	tool_sql_numbered_rows(query, along->tree->desc, along->originals);
	tool_sql(query, ") AS batch, ");
	tool_sql_table(query);
	for (int i = 0; i < dependent->key.nkeys; i++)
		where_references(query, dependent, i);
	/* New ids then rise in the order of the old ones. */
	if (dependent->options.id != InvalidAttrNumber)
	{
		tool_sql(query, " ORDER BY ");
		tool_sql_column(query, dependent->options.id);
	}

	dependent->scratch = AllocSetContextCreate(CurrentMemoryContext, "nested_tree row",
											   ALLOCSET_DEFAULT_SIZES);
	tool_query_each(query, 0, copy_dependent_row, dependent);
}

void
tool_along_finish(ToolAlong *along)
{
	ListCell *cell;

	foreach(cell, along->dependents)
	{
		Dependent *dependent = lfirst(cell);

		tool_require_same_columns(along->tree);
		copy_dependent(dependent);
		tool_close(dependent->table);
	}
}
