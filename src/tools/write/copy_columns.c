/*
 * copy_columns.c
 *	  Which columns a copy takes from its original.
 *
 * A volatile default makes a value for one row, such as a secret token or a serial
 * number.  To copy it may hand out the secret, and to make a new one may lose data.  A
 * unique index settles that, and else the caller must.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/sysattr.h"
#include "miscadmin.h"
#include "optimizer/optimizer.h"
#include "utils/array.h"
#include "utils/builtins.h"

#include "catalog/order.h"
#include "tools/write/copy_columns.h"
#include "tools/write/insert.h"

/* Return a name[] as a list of String. */
static List *
arg_names(FunctionCallInfo fcinfo, int n, const char *argument)
{
	List *names = NIL;
	ArrayIterator iterator;
	Datum name;
	bool isnull;

	if (PG_ARGISNULL(n))
		return NIL;
	iterator = array_create_iterator(PG_GETARG_ARRAYTYPE_P(n), 0, NULL);
	while (array_iterate(iterator, &name, &isnull))
	{
		if (isnull)
			ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
					errmsg("%s must not contain nulls", argument),
					errhint("List only names of columns."));
		CHECK_FOR_INTERRUPTS();
		names = list_append_unique(names, makeString(NameStr(*DatumGetName(name))));
	}
	return names;
}

ToolColumnChoice
tool_arg_column_choice(FunctionCallInfo fcinfo, int reset, int keep)
{
	ToolColumnChoice choice = {.reset = arg_names(fcinfo, reset, "reset"),
							   .keep = arg_names(fcinfo, keep, "keep")};

	choice.unused = list_concat_copy(choice.reset, choice.keep);
	return choice;
}

Bitmapset *
tool_referencing_columns(Relation rel)
{
	Bitmapset *columns = NULL;
	ListCell *cell;

	foreach(cell, RelationGetFKeyList(rel))
	{
		const ForeignKeyCacheInfo *key = lfirst(cell);

		for (int i = 0; i < key->nkeys; i++)
			columns = bms_add_member(columns, key->conkey[i]);
	}
	return columns;
}

/* Is the column a key of a unique index, or read by an expression that is one? */
static bool
is_in_unique_index(Relation rel, AttrNumber attnum)
{
	bool found = false;
	ListCell *cell;

	foreach(cell, RelationGetIndexList(rel))
	{
		Relation index = index_open(lfirst_oid(cell), AccessShareLock);
		Bitmapset *read = NULL;

		if (index->rd_index->indisunique)
		{
			for (int i = 0; i < index->rd_index->indnkeyatts; i++)
				found |= index->rd_index->indkey.values[i] == attnum;
			pull_varattnos((Node *) RelationGetIndexExpressions(index), 1, &read);
			found |= bms_is_member(attnum - FirstLowInvalidHeapAttributeNumber, read);
		}
		index_close(index, AccessShareLock);
	}
	return found;
}

/* Is a column copied that neither "reset" nor "keep" names? */
static bool
is_copied_by_default(const ToolTable *table, AttrNumber attnum)
{
	const char *name = tool_column_name(table, attnum);

	if (attnum == table->options->id)
		return false;
	if (tool_is_scope(table, attnum) ||
		!contain_volatile_functions((Node *) tool_column_default(table, attnum)) ||
		bms_is_member(attnum, tool_referencing_columns(table->rel)))
		return true;
	if (is_in_unique_index(table->rel, attnum))
		return false;
	ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("cannot tell whether to copy column \"%s\" of table \"%s\"", name,
				   RelationGetRelationName(table->rel)),
			errdetail("Its default makes a new value for each row."),
			errhint("Name it in reset for new values, as in reset => ARRAY[%s], or in "
					"keep for those of the originals.",
					quote_literal_cstr(name)));
}

/* Raise 22023 if a copy cannot have its default in this column. */
static void
require_resettable(const ToolTable *table, AttrNumber attnum, bool is_kept)
{
	const char *name = tool_column_name(table, attnum);

	if (is_kept)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("column \"%s\" is in both reset and keep", name),
				errhint("Name it in one of them."));
	if (tool_is_scope(table, attnum))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("reset cannot set column \"%s\"", name),
				errdetail("It is a part of the scope."),
				errhint("Choose a target in the other scope, or name the scope in "
						"changes."));
	tool_refuse_maintained_columns(table, bms_make_singleton(attnum), "reset",
								   InvalidAttrNumber);
}

Bitmapset *
tool_copied_columns(const ToolTable *table, ToolColumnChoice *choice)
{
	Bitmapset *columns = NULL;

	for (int attnum = 1; attnum <= table->desc->natts; attnum++)
	{
		Form_pg_attribute column = TupleDescAttr(table->desc, attnum - 1);
		String *name = makeString(NameStr(column->attname));
		bool is_kept = list_member(choice->keep, name);

		if (column->attisdropped)
			continue;
		if (list_member(choice->reset, name))
			require_resettable(table, attnum, is_kept);
		else if (column->attgenerated || column->attidentity ||
				 tool_follows_from_place(table, attnum) ||
				 (table->tree != NULL && attnum == table->options->id))
			continue;
		else if (is_kept || is_copied_by_default(table, attnum))
			columns = bms_add_member(columns, attnum);
		choice->unused = list_delete(choice->unused, name);
	}
	return columns;
}

void
tool_require_choice_used(const ToolTable *table, const ToolColumnChoice *choice)
{
	const char *name;

	if (choice->unused == NIL)
		return;
	name = strVal(linitial(choice->unused));
	(void) tree_column_number(table->rel, name);
	ereport(
		ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
		errmsg("keep cannot name column \"%s\"", name),
		errdetail("A copy has its own id and place, and its own values in identity, "
				  "generated and inherited columns."),
		errhint("Leave it out of keep."));
}
