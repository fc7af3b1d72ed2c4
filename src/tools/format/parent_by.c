/*
 * parent_by.c
 *	  The window functions tree_parent_by_level and tree_parent_by_code.
 *
 * They give a parent column to rows that show their tree in another way.  NULL is
 * their answer for a root, so input that leaves a row's parent unknown is an error.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "compat.h"
#include "node/window.h"

#define ID_ARG 0
#define LEVEL_ARG 1
#define CODE_ARG 1
#define SEPARATOR_ARG 2

#define NO_ROW (-1)

typedef struct IdType
{
	int16 length;
	bool by_value;
} IdType;

/* Return the storage of the ids' type, which is kept for the whole query. */
static const IdType *
id_type(FunctionCallInfo fcinfo)
{
	FmgrInfo *call = fcinfo->flinfo;

	if (call->fn_extra == NULL)
	{
		IdType *type = MemoryContextAlloc(call->fn_mcxt, sizeof(IdType));

		get_typlenbyval(get_fn_expr_argtype(call, ID_ARG), &type->length,
						&type->by_value);
		call->fn_extra = type;
	}
	return call->fn_extra;
}

static NullableDatum
copy_id(NullableDatum id, const IdType *type)
{
	if (!id.isnull)
		id.value = datumCopy(id.value, type->by_value, type->length);
	return id;
}

static Datum
as_parent(NullableDatum id)
{
	if (id.isnull)
		ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
				errmsg("id must not be null in a row that has children"),
				errhint("Give every row an id, such as its line number."));
	return id.value;
}

static void
report_null(const char *argument, int64 row)
{
	ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
			errmsg("%s must not be null", argument),
			errdetail("It is null in row %lld of the window.", (long long) row + 1),
			errhint("Give that row a %s, or leave it out with WHERE.", argument));
}

/* The previous row and its ancestors are a stack, in which the levels rise. */
typedef struct OpenRow
{
	struct OpenRow *parent;
	NullableDatum id;
	int32 level;
} OpenRow;

/*
 * The server calls this for each row of a partition in turn, so it needs no other row
 * than the current one, and memory only for the stack.
 */
PG_FUNCTION_INFO_V1(tree_parent_by_level);
Datum
tree_parent_by_level(PG_FUNCTION_ARGS)
{
	WindowObject window = PG_WINDOW_OBJECT();
	const IdType *type = id_type(fcinfo);
	OpenRow **top = WinGetPartitionLocalMemory(window, sizeof(OpenRow *));
	int64 position = WinGetCurrentPosition(window);
	bool isnull;
	int32 level = DatumGetInt32(WinGetFuncArgCurrent(window, LEVEL_ARG, &isnull));
	NullableDatum id;
	MemoryContext caller;
	OpenRow *row;

	if (isnull)
		report_null("level", position);
	id.value = WinGetFuncArgCurrent(window, ID_ARG, &id.isnull);
	WinSetMarkPosition(window, position);

	while (*top != NULL && (*top)->level >= level)
	{
		row = *top;
		*top = row->parent;
		if (!type->by_value && !row->id.isnull)
			pfree(DatumGetPointer(row->id.value));
		pfree(row);
	}

	caller = MemoryContextSwitchTo(GetMemoryChunkContext(top));
	row = palloc(sizeof(OpenRow));
	*row = (OpenRow){*top, copy_id(id, type), level};
	*top = row;
	MemoryContextSwitchTo(caller);

	if (row->parent == NULL)
		PG_RETURN_NULL();
	return as_parent(row->parent->id);
}

/* A partition's rows, and the separator that they all have. */
typedef struct CodedRows
{
	NullableDatum *ids;
	int32 *parents; /* a row, or NO_ROW */
	text *separator;
} CodedRows;

/*
 * View a text as the sort of nodes takes it.  That sorts any strings of bytes that do
 * not end in a zero, and puts a prefix directly before all that start with it.
 */
static NiPath
bytes_of(const text *code)
{
	return (NiPath){(const uint8 *) VARDATA_ANY(code),
					2 * (int) VARSIZE_ANY_EXHDR(code)};
}

static bool
has_at(NiPath code, int offset, NiPath part)
{
	int length = ni_path_bytes(part);

	return offset >= 0 && length <= ni_path_bytes(code) - offset &&
		   memcmp(code.data + offset, part.data, length) == 0;
}

/* Does a separator follow the prefix, as in "1.2", or end it, as in "1.2."? */
static bool
ends_at_separator(NiPath code, NiPath prefix, NiPath separator)
{
	int end = ni_path_bytes(prefix);

	return has_at(code, end, separator) ||
		   has_at(code, end - ni_path_bytes(separator), separator);
}

/*
 * Find the parents among sorted codes.  The codes that are prefixes of the current one
 * are a stack, which is no higher than that code is long.
 */
static void
link_codes(const NiEntry *entries, int rows, CodedRows *coded)
{
	NiPath separator = bytes_of(coded->separator);
	const NiEntry **stack = ni_partition_array(rows, sizeof(NiEntry *));
	int height = 0;

	for (int i = 0; i < rows; i++)
	{
		NiPath code = ni_entry_path(&entries[i]);
		int parent;

		CHECK_FOR_INTERRUPTS();
		while (height > 0 && !has_at(code, 0, ni_entry_path(stack[height - 1])))
			height--;
		if (height > 0 && stack[height - 1]->nibbles == code.nibbles)
			ereport(
				ERROR, errcode(ERRCODE_CARDINALITY_VIOLATION),
				errmsg("more than one row has the code \"%.*s\"", ni_path_bytes(code),
					   (const char *) code.data),
				errhint("Remove the repeat, or divide the rows with PARTITION BY."));

		for (parent = height - 1; parent >= 0; parent--)
			if (ends_at_separator(code, ni_entry_path(stack[parent]), separator))
				break;
		coded->parents[entries[i].row] = parent < 0 ? NO_ROW : stack[parent]->row;
		stack[height++] = &entries[i];
	}
	pfree(stack);
}

static void *
read_codes(FunctionCallInfo fcinfo, int rows, const void *separator)
{
	const IdType *type = id_type(fcinfo);
	CodedRows *coded = palloc(sizeof(CodedRows));
	NiEntry *entries = ni_partition_array(rows, sizeof(NiEntry));
	NiRowReader reader = ni_rows_begin(fcinfo, rows);

	coded->ids = ni_partition_array(rows, sizeof(NullableDatum));
	coded->parents = ni_partition_array(rows, sizeof(int32));
	coded->separator = DatumGetTextPCopy(PointerGetDatum(separator));
	while (ni_rows_next(&reader))
	{
		bool isnull;
		Datum code = ni_rows_argument(&reader, CODE_ARG, &isnull);
		MemoryContext lasting;
		NullableDatum id;

		if (isnull)
			report_null("code", reader.row);
		lasting = MemoryContextSwitchTo(reader.scratch);
		ni_entry_fill(&entries[reader.row], bytes_of(DatumGetTextPP(code)), reader.row,
					  lasting);
		MemoryContextSwitchTo(lasting);

		id.value = ni_rows_argument(&reader, ID_ARG, &id.isnull);
		coded->ids[reader.row] = copy_id(id, type);
	}
	ni_sort_entries(entries, rows);
	link_codes(entries, rows, coded);
	pfree(entries);
	return coded;
}

PG_FUNCTION_INFO_V1(tree_parent_by_code);
Datum
tree_parent_by_code(PG_FUNCTION_ARGS)
{
	WindowObject window = PG_WINDOW_OBJECT();
	int64 row = WinGetCurrentPosition(window);
	bool isnull;
	Datum argument = WinGetFuncArgCurrent(window, SEPARATOR_ARG, &isnull);
	const text *separator;
	const CodedRows *coded;

	if (isnull)
		ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
				errmsg("separator must not be null"),
				errhint("Pass '' for codes that have no separator."));
	separator = DatumGetTextPP(argument);
	coded = ni_partition_answers(fcinfo, read_codes, separator);
	if (ni_path_compare(bytes_of(separator), bytes_of(coded->separator)) != 0)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("separator must be the same in all rows of the window"),
				errhint("Pass a constant, or add the separator to PARTITION BY."));

	if (coded->parents[row] == NO_ROW)
		PG_RETURN_NULL();
	return as_parent(coded->ids[coded->parents[row]]);
}
