/*
 * direct.c
 *	  Reading a table without SQL, for a caller from whom SQL would hide nothing.
 */
#include "postgres.h"

#include "access/itup.h"
#include "access/relation.h"
#include "access/tableam.h"
#include "access/visibilitymap.h"
#include "access/xact.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/acl.h"
#include "utils/array.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"
#include "utils/snapmgr.h"

#include "catalog/relation.h"
#include "tools/query/direct.h"
#include "tools/query/list_filter.h"
#include "tools/query/query.h"

typedef struct ToolDirectColumn
{
	AttrNumber attnum;
	AttrNumber in_index; /* its number in the index, or 0 */
} ToolDirectColumn;

/* What "match" asks of one column: that it has one of some values. */
typedef struct Test
{
	AttrNumber attnum;
	ToolListFilter *filter; /* if this is set, the rest is not */
	FmgrInfo equal;
	Oid collation;
	Datum *values;
	int count;
	bool has_null;
} Test;

/* Does the call need a column that only the executor can compute? */
static bool
needs_virtual_column(const ToolTable *table)
{
	for (int attnum = 1; attnum <= table->desc->natts; attnum++)
	{
		char generated = TupleDescAttr(table->desc, attnum - 1)->attgenerated;

		if (generated != '\0' && generated != ATTRIBUTE_GENERATED_STORED &&
			(bms_is_member(attnum, table->wanted) ||
			 bms_is_member(attnum, table->match.columns)))
			return true;
	}
	return false;
}

/* An extension that audits or restricts access must be shown a query. */
bool
tool_may_read_directly(const ToolTable *table)
{
	Oid relid = RelationGetRelid(table->rel);

	return !table->partitioned && table->remote == NULL &&
		   ExecutorCheckPerms_hook == NULL &&
		   pg_class_aclcheck(relid, GetUserId(), ACL_SELECT) == ACLCHECK_OK &&
		   tree_may_use_schema(RelationGetNamespace(table->rel)) &&
		   check_enable_rls(relid, InvalidOid, true) != RLS_ENABLED &&
		   !needs_virtual_column(table);
}

static const ToolValueList *
list_for(const ToolTable *table, AttrNumber attnum)
{
	ListCell *cell;

	foreach(cell, table->match.lists)
		if (((ToolValueList *) lfirst(cell))->attnum == attnum)
			return lfirst(cell);
	return NULL;
}

static Test *
make_test(const ToolTable *table, AttrNumber attnum)
{
	Form_pg_attribute column = TupleDescAttr(table->desc, attnum - 1);
	const ToolValueList *list = list_for(table, attnum);
	Test *test = palloc0(sizeof(Test));

	test->attnum = attnum;
	test->collation = column->attcollation;
	if (list == NULL)
	{
		test->values = palloc(sizeof(Datum));
		test->values[0] =
			heap_getattr(table->match.row, attnum, table->desc, &test->has_null);
		test->count = test->has_null ? 0 : 1;
	}
	else if ((test->filter = list->filter) == NULL)
	{
		ArrayType *array = DatumGetArrayTypeP(list->array.datum);

		deconstruct_array(array, ARR_ELEMTYPE(array), column->attlen, column->attbyval,
						  column->attalign, &test->values, NULL, &test->count);
		test->has_null = list->has_null;
	}
	if (test->count > 0)
		fmgr_info(get_opcode(tool_equality(table, attnum)), &test->equal);
	return test;
}

static bool
passes(Test *test, Datum value, bool isnull)
{
	if (test->filter != NULL)
		return tool_list_has(test->filter, value, isnull);
	if (isnull)
		return test->has_null;
	for (int i = 0; i < test->count; i++)
		if (DatumGetBool(FunctionCall2Coll(&test->equal, test->collation, value,
										   test->values[i])))
			return true;
	return false;
}

/* Begin to read some columns of the rows that pass "match" on the tested ones. */
static ToolDirect *
begin(ToolTable *table, const Bitmapset *wanted, const Bitmapset *tested)
{
	ToolDirect *direct = palloc0(sizeof(ToolDirect));
	int natts = table->desc->natts;

	tool_require_same_columns(table);
	direct->table = table;
	direct->slot = table_slot_create(table->rel, NULL);
	direct->values = palloc(natts * sizeof(Datum));
	direct->isnull = palloc(natts * sizeof(bool));
	memset(direct->isnull, true, natts * sizeof(bool));
	direct->columns = palloc(natts * sizeof(ToolDirectColumn));
	for (int attnum = 1; attnum <= natts; attnum++)
	{
		if (bms_is_member(attnum, tested))
			direct->tests = lappend(direct->tests, make_test(table, attnum));
		else if (!bms_is_member(attnum, wanted))
			continue;
		direct->columns[direct->ncolumns++] = (ToolDirectColumn){attnum, 0};
	}
	return direct;
}

/* Find the columns in the index, and return whether it holds them all as they are. */
static bool
find_in_index(ToolDirect *direct, Relation index)
{
	for (int i = 0; i < direct->ncolumns; i++)
	{
		ToolDirectColumn *column = &direct->columns[i];
		Oid type = TupleDescAttr(direct->table->desc, column->attnum - 1)->atttypid;

		for (int j = 0; j < IndexRelationGetNumberOfAttributes(index); j++)
			if (index->rd_index->indkey.values[j] == column->attnum &&
				TupleDescAttr(RelationGetDescr(index), j)->atttypid == type)
				column->in_index = j + 1;
		if (column->in_index == 0)
			return false;
	}
	return true;
}

/* Begin lookups in an index, or return NULL if it is missing or too new. */
static ToolDirect *
begin_lookups(ToolTable *table, const TreeIndex *index, const Bitmapset *wanted,
			  const Bitmapset *tested)
{
	Relation opened =
		OidIsValid(index->oid) ? try_relation_open(index->oid, AccessShareLock) : NULL;
	ToolDirect *direct;

	if (opened == NULL)
		return NULL;
	if (tree_index_is_too_new(opened))
	{
		relation_close(opened, NoLock);
		return NULL;
	}
	direct = begin(table, wanted, tested);
	direct->index = index;
	direct->lookup.index = opened;
	return direct;
}

/*
 * A serializable transaction always visits the table.  To answer from the index, it
 * would have to lock the row's whole page.
 */
static bool
may_answer_from_index(void)
{
	return !IsolationIsSerializable();
}

ToolDirect *
tool_direct_open(ToolTable *table, const TreeIndex *index, const TreeKey *keys)
{
	Bitmapset *tested = bms_copy(table->match.columns);
	ToolDirect *direct;

	for (int i = 0; i < index->nkeys; i++)
		tested = bms_del_member(tested, keys[index->keys[i]].attnum);
	direct = begin_lookups(table, index, table->wanted, tested);
	if (direct != NULL)
		direct->lookup.wants_entries =
			may_answer_from_index() && find_in_index(direct, direct->lookup.index);
	return direct;
}

ToolDirect *
tool_direct_open_rows(ToolTable *table, const TreeIndex *index)
{
	Bitmapset *wanted = bms_copy(table->wanted);

	for (int i = 0; i < table->ntree_columns; i++)
		wanted = bms_add_member(wanted, table->options->columns[i]);
	return begin_lookups(table, index, wanted, table->match.columns);
}

void
tool_direct_start(ToolDirect *direct, ScanKey conditions, int nconditions,
				  bool to_count)
{
	direct->lookup.wants_entries = to_count && may_answer_from_index();
	tree_index_start(&direct->lookup, direct->table->rel, direct->index->oid,
					 direct->slot, GetActiveSnapshot(), conditions, nconditions);
}

void
tool_direct_seek(ToolDirect *direct, const Datum *values)
{
	tree_index_seek(&direct->lookup, direct->table->rel, direct->index, direct->slot,
					GetActiveSnapshot(), values);
}

ToolDirect *
tool_direct_scan(ToolTable *table)
{
	ToolDirect *direct = begin(table, table->wanted, table->match.columns);

	direct->whole = table_beginscan(table->rel, GetActiveSnapshot(), 0, NULL);
	return direct;
}

/* Go to the next index entry of a visible row.  Most pages are known to be visible. */
static bool
next_entry(ToolDirect *direct)
{
	IndexScanDesc scan = direct->lookup.scan;
	MemoryContext caller = MemoryContextSwitchTo(direct->slot->tts_mcxt);
	ItemPointer tid;

	while ((tid = index_getnext_tid(scan, ForwardScanDirection)) != NULL &&
		   !VM_ALL_VISIBLE(direct->table->rel, ItemPointerGetBlockNumber(tid),
						   &direct->visibility_map) &&
		   !index_fetch_heap(scan, direct->slot))
		CHECK_FOR_INTERRUPTS();
	MemoryContextSwitchTo(caller);
	return tid != NULL;
}

/* Go to the next visible row, whatever "match" says. */
static bool
advance(ToolDirect *direct)
{
	CHECK_FOR_INTERRUPTS();
	if (direct->whole != NULL)
		return table_scan_getnextslot(direct->whole, ForwardScanDirection,
									  direct->slot);
	if (direct->lookup.wants_entries)
		return next_entry(direct);
	return tree_index_next(&direct->lookup, ForwardScanDirection, direct->slot);
}

/* The same, and read its columns. */
static bool
next_row(ToolDirect *direct)
{
	IndexScanDesc entries = direct->lookup.wants_entries ? direct->lookup.scan : NULL;
	bool found = advance(direct);

	for (int i = direct->ncolumns - 1; found && i >= 0; i--)
	{
		ToolDirectColumn column = direct->columns[i];
		bool *isnull = &direct->isnull[column.attnum - 1];

		direct->values[column.attnum - 1] =
			entries != NULL ? index_getattr(entries->xs_itup, column.in_index,
											entries->xs_itupdesc, isnull)
							: slot_getattr(direct->slot, column.attnum, isnull);
	}
	return found;
}

static bool
passes_match(ToolDirect *direct)
{
	ListCell *cell;

	foreach(cell, direct->tests)
	{
		Test *test = lfirst(cell);

		if (!passes(test, direct->values[test->attnum - 1],
					direct->isnull[test->attnum - 1]))
			return false;
	}
	return true;
}

bool
tool_direct_next(ToolDirect *direct)
{
	while (next_row(direct))
		if (passes_match(direct))
			return true;
	return false;
}

HeapTuple
tool_direct_row(ToolDirect *direct, bool matches)
{
	HeapTuple row;

	Assert(!direct->lookup.wants_entries);
	if (!(matches ? tool_direct_next(direct) : next_row(direct)))
		return NULL;
	row = heap_form_tuple(direct->table->desc, direct->values, direct->isnull);
	row->t_self = direct->slot->tts_tid;
	row->t_tableOid = direct->table->leaf;
	return row;
}

int64
tool_direct_count(ToolDirect *direct)
{
	int64 count = 0;

	while (advance(direct))
		count++;
	return count;
}

void
tool_direct_close(ToolDirect *direct)
{
	ExecDropSingleTupleTableSlot(direct->slot);
	if (BufferIsValid(direct->visibility_map))
		ReleaseBuffer(direct->visibility_map);
	if (direct->whole != NULL)
		table_endscan(direct->whole);
	else
		tree_index_end(&direct->lookup);
}
