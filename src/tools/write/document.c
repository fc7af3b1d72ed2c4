/*
 * document.c
 *	  Nested JSON, read as a tree of rows for one table.
 *
 * The server's routines that copy or print a jsonb recurse, and take time for all
 * that it holds.  So "children" is only ever stepped into, with a stack of our own,
 * and values are read from a copy of each object that lacks it.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/json.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "storage/key.h"
#include "tools/format/json_writer.h"
#include "tools/query/json_row.h"
#include "tools/write/document.h"
#include "tools/write/insert.h"

/* An array of objects that is being read. */
typedef struct Level
{
	JsonbContainer *array;
	ToolEntry *parent;
	ToolEntry *last;
} Level;

typedef struct Reader
{
	const ToolTable *table;
	ToolDocument *document;
	List *levels;		/* the innermost last */
	ToolEntry *current; /* whose values are being converted */
	Bitmapset *ignored;
	ToolRowParser parser;
	MemoryContext scratch;
} Reader;

char *
tool_entry_path(const ToolDocument *document, const ToolEntry *entry)
{
	List *lineage = NIL;
	StringInfoData path;

	for (; entry != &document->top; entry = entry->parent)
		lineage = lappend_int(lineage, entry->index);
	initStringInfo(&path);
	appendStringInfoChar(&path, '$');
	if (document->is_array)
		appendStringInfo(&path, "[%d]", llast_int(lineage));
	for (int i = list_length(lineage) - 2; i >= 0; i--)
		appendStringInfo(&path, "." TOOL_CHILDREN_KEY "[%d]", list_nth_int(lineage, i));
	return path.data;
}

/* An error context callback that gives the JSON path of the object being converted. */
static void
name_current_entry(void *arg)
{
	const Reader *reader = arg;

	if (reader->current != NULL)
		errcontext("object at %s in data",
				   tool_entry_path(reader->document, reader->current));
}

pg_noreturn static void
raise_wrong_shape(const char *path, const char *wanted, JsonbValue *found)
{
	ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("data must have %s at %s", wanted, path),
			errdetail("The value there is of JSON type %s.", JsonbTypeName(found)),
			errhint("Write rows as in '[{\"name\": \"a\", \"" TOOL_CHILDREN_KEY
					"\": [{\"name\": \"b\"}]}]'."));
}

static AttrNumber
column_of_key(const Reader *reader, const ToolEntry *entry, const char *key)
{
	Relation rel = reader->table->rel;
	AttrNumber attnum = get_attnum(RelationGetRelid(rel), key);
	StringInfoData quoted;

	if (attnum > 0)
		return attnum;
	initStringInfo(&quoted);
	escape_json(&quoted, key);
	ereport(ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
			errmsg("key %s at %s in data is not a column of table \"%s\"", quoted.data,
				   tool_entry_path(reader->document, entry),
				   RelationGetRelationName(rel)),
			errhint("Use the table's column names, where case matters, and "
					"\"" TOOL_CHILDREN_KEY "\" for the rows below."));
}

/* Return the array under an object's "children" key, or NULL for a JSON null. */
static JsonbContainer *
children_array(const Reader *reader, const ToolEntry *entry, JsonbValue *value)
{
	if (value->type == jbvNull)
		return NULL;
	if (value->type != jbvBinary || !JsonContainerIsArray(value->val.binary.data))
		raise_wrong_shape(
			psprintf("%s." TOOL_CHILDREN_KEY, tool_entry_path(reader->document, entry)),
			"an array", value);
	return value->val.binary.data;
}

/* Fill in the entry's values, and return the array of its children, if any. */
static JsonbContainer *
read_object(Reader *reader, ToolEntry *entry, JsonbContainer *object)
{
	const ToolTable *table = reader->table;
	MemoryContext caller = MemoryContextSwitchTo(reader->scratch);
	JsonbIterator *iterator = JsonbIteratorInit(object);
	JsonbParseState *flat = NULL;
	JsonbContainer *children = NULL;
	Bitmapset *columns = NULL;
	JsonbValue key;
	JsonbValue value;
	HeapTuple row;

	(void) pushJsonbValue(&flat, JsonbIteratorNext(&iterator, &key, true), NULL);
	while (JsonbIteratorNext(&iterator, &key, true) == WJB_KEY)
	{
		char *name = pnstrdup(key.val.string.val, key.val.string.len);
		AttrNumber attnum;

		(void) JsonbIteratorNext(&iterator, &value, true);
		if (strcmp(name, TOOL_CHILDREN_KEY) == 0)
		{
			children = children_array(reader, entry, &value);
			continue;
		}
		attnum = column_of_key(reader, entry, name);
		/* An editor may send a new row with a null id. */
		if (bms_is_member(attnum, reader->ignored) ||
			(attnum == table->options->id && value.type == jbvNull))
			continue;
		columns = bms_add_member(columns, attnum);
		(void) pushJsonbValue(&flat, WJB_KEY, &key);
		(void) pushJsonbValue(&flat, WJB_VALUE, &value);
	}

	reader->current = entry;
	row = tool_parse_row(&reader->parser, &flat);
	reader->current = NULL;

	MemoryContextSwitchTo(caller);
	entry->given.columns = bms_copy(columns);
	entry->given.row = heap_copytuple(row);
	entry->id = tool_get(table, entry->given.row, table->options->id);
	MemoryContextReset(reader->scratch);
	return children;
}

static void
enter_array(Reader *reader, ToolEntry *parent, JsonbContainer *array)
{
	Level *level = palloc(sizeof(Level));

	*level = (Level){.array = array, .parent = parent};
	reader->levels = lappend(reader->levels, level);
}

/* Make the entry for an object, and push its children to be read next. */
static ToolEntry *
add_entry(Reader *reader, ToolEntry *parent, ToolEntry *previous, JsonbValue *value)
{
	ToolEntry *entry = palloc0(sizeof(ToolEntry));
	JsonbContainer *children;

	entry->parent = parent;
	entry->previous = previous;
	entry->index = previous != NULL ? previous->index + 1 : 0;
	*(previous != NULL ? &previous->next : &parent->first_child) = entry;
	reader->document->entries = lappend(reader->document->entries, entry);

	if (value->type != jbvBinary || !JsonContainerIsObject(value->val.binary.data))
		raise_wrong_shape(tool_entry_path(reader->document, entry), "an object", value);
	entry->object = value->val.binary.data;
	children = read_object(reader, entry, entry->object);
	if (children != NULL)
		enter_array(reader, entry, children);
	return entry;
}

static void
read_entries(Reader *reader, Jsonb *data)
{
	ToolEntry *top = &reader->document->top;
	JsonbValue root;

	if (JsonbExtractScalar(&data->root, &root))
		raise_wrong_shape("$", "an object or an array", &root);
	JsonbToJsonbValue(data, &root);
	if (reader->document->is_array)
		enter_array(reader, top, &data->root);
	else
		(void) add_entry(reader, top, NULL, &root);

	while (reader->levels != NIL)
	{
		Level *level = llast(reader->levels);
		JsonbValue *value = getIthJsonbValueFromContainer(
			level->array, level->last != NULL ? level->last->index + 1 : 0);

		CHECK_FOR_INTERRUPTS();
		if (value != NULL)
		{
			level->last = add_entry(reader, level->parent, level->last, value);
			pfree(value);
		}
		else
		{
			reader->levels = list_delete_last(reader->levels);
			pfree(level);
		}
	}
}

int
tool_compare_ids(const ToolTable *table, ToolValue a, ToolValue b)
{
	if (a.isnull || b.isnull)
		return a.isnull - b.isnull;
	return ApplySortComparator(tree_widen(a.datum, a.type), false,
							   tree_widen(b.datum, b.type), false,
							   &table->tree->keys[TREE_KEY_ID].sort);
}

static const ToolEntry *
nth_entry(const Reader *reader, int n)
{
	return list_nth(reader->document->entries, n);
}

static int
compare_entries(const void *left, const void *right, void *arg)
{
	const Reader *reader = arg;
	int a = *(const int *) left;
	int b = *(const int *) right;
	int order = tool_compare_ids(reader->table, nth_entry(reader, a)->id,
								 nth_entry(reader, b)->id);

	return order != 0 ? order : a - b;
}

/*
 * Raise 21000 if an id occurs twice.  This sorts, as the type may have no hash
 * function.
 */
static void
refuse_repeated_ids(Reader *reader)
{
	const ToolDocument *document = reader->document;
	int *numbers = palloc(list_length(document->entries) * sizeof(int));
	int count = 0;

	for (int i = 0; i < list_length(document->entries); i++)
		if (!nth_entry(reader, i)->id.isnull)
			numbers[count++] = i;
	qsort_interruptible(numbers, count, sizeof(int), compare_entries, reader);
	for (int i = 1; i < count; i++)
	{
		const ToolEntry *first = nth_entry(reader, numbers[i - 1]);
		const ToolEntry *second = nth_entry(reader, numbers[i]);

		if (tool_compare_ids(reader->table, first->id, second->id) == 0)
			ereport(ERROR, errcode(ERRCODE_CARDINALITY_VIOLATION),
					errmsg("id %s is repeated at %s in data",
						   tool_value_text(second->id),
						   tool_entry_path(document, second)),
					errdetail("It is first at %s.", tool_entry_path(document, first)),
					errhint("List each row once, and leave the id out of a copy."));
	}
	pfree(numbers);
}

/* Return an object's value for a column, or NULL if it has none or a JSON null. */
static JsonbValue *
member_of(const ToolTable *table, const ToolEntry *entry, AttrNumber attnum)
{
	const char *name = tool_column_name(table, attnum);
	JsonbValue *value =
		getKeyJsonValueFromContainer(entry->object, name, (int) strlen(name), NULL);

	return value != NULL && value->type != jbvNull ? value : NULL;
}

/* The same as text, in which 7 and "7" are alike. */
static char *
member_text(const ToolTable *table, const ToolEntry *entry, AttrNumber attnum)
{
	JsonbValue *value = member_of(table, entry, attnum);

	if (value == NULL)
		return NULL;
	if (value->type == jbvString)
		return pnstrdup(value->val.string.val, value->val.string.len);
	return JsonbToCString(NULL, &JsonbValueToJsonb(value)->root, 0);
}

/* Convert those of an object's values that belong to these columns. */
static HeapTuple
parse_members(const ToolTable *table, const ToolEntry *entry, const AttrNumber *columns,
			  int count)
{
	ToolRowParser parser = tool_row_parser(table->desc);
	JsonbParseState *flat = NULL;

	(void) pushJsonbValue(&flat, WJB_BEGIN_OBJECT, NULL);
	for (int i = 0; i < count; i++)
	{
		JsonbValue *value = member_of(table, entry, columns[i]);
		JsonbValue key = {.type = jbvString};

		if (value == NULL)
			return NULL;
		key.val.string.val = pstrdup(tool_column_name(table, columns[i]));
		key.val.string.len = (int) strlen(key.val.string.val);
		(void) pushJsonbValue(&flat, WJB_KEY, &key);
		(void) pushJsonbValue(&flat, WJB_VALUE, value);
	}
	return tool_parse_row(&parser, &flat);
}

HeapTuple
tool_entry_scope(const ToolTable *table, const ToolEntry *entry)
{
	return parse_members(table, entry, table->options->scope, table->options->nscope);
}

/* Do two objects that both have this column have equal values in it? */
static bool
agree_in(const ToolTable *table, const ToolEntry *a, const ToolEntry *b,
		 AttrNumber attnum)
{
	return strcmp(member_text(table, a, attnum), member_text(table, b, attnum)) == 0 ||
		   tool_compare(table->desc, parse_members(table, a, &attnum, 1),
						parse_members(table, b, &attnum, 1), attnum) == 0;
}

/* Raise 22023 if objects differ in this column of the scope: all would get one value.
 */
static void
refuse_several_scopes(const Reader *reader, AttrNumber attnum)
{
	const ToolTable *table = reader->table;
	MemoryContext caller = MemoryContextSwitchTo(reader->scratch);
	const ToolEntry *first = NULL;
	ListCell *cell;

	foreach(cell, reader->document->entries)
	{
		const ToolEntry *entry = lfirst(cell);

		CHECK_FOR_INTERRUPTS();
		MemoryContextReset(reader->scratch);
		if (member_of(table, entry, attnum) == NULL)
			continue;
		if (first == NULL)
			first = entry;
		else if (!agree_in(table, first, entry, attnum))
			ereport(
				ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("data holds rows of several scopes"),
				errdetail("Column \"%s\" differs between %s and %s.",
						  tool_column_name(table, attnum),
						  tool_entry_path(reader->document, first),
						  tool_entry_path(reader->document, entry)),
				errhint(
					"Load each scope by a call of its own, or leave that key out."));
	}
	MemoryContextSwitchTo(caller);
}

/* The parent that an object of the first level names. */
typedef struct NamedParent
{
	char *text;
	const ToolEntry *entry;
} NamedParent;

static int
compare_named_parents(const void *a, const void *b, void *arg)
{
	return strcmp(((const NamedParent *) a)->text, ((const NamedParent *) b)->text);
}

/*
 * Raise 22023 if an object of the first level names another as its parent, as those of
 * a flat list do.  Parents are compared as text, because an editor may mark a root by
 * something that is no id, such as "#".
 */
static void
refuse_flat_list(const Reader *reader)
{
	const ToolTable *table = reader->table;
	const ToolDocument *document = reader->document;
	NamedParent *parents = palloc(list_length(document->entries) * sizeof(NamedParent));
	int count = 0;

	for (const ToolEntry *entry = document->top.first_child; entry; entry = entry->next)
	{
		CHECK_FOR_INTERRUPTS();
		parents[count] =
			(NamedParent){member_text(table, entry, table->options->parent), entry};
		count += parents[count].text != NULL;
	}
	qsort_interruptible(parents, count, sizeof(NamedParent), compare_named_parents,
						NULL);

	for (int i = 0; count > 0 && i < list_length(document->entries); i++)
	{
		MemoryContext caller = MemoryContextSwitchTo(reader->scratch);
		NamedParent id = {
			.text = member_text(table, nth_entry(reader, i), table->options->id)};
		const NamedParent *child =
			id.text == NULL ? NULL
							: bsearch_arg(&id, parents, count, sizeof(NamedParent),
										  compare_named_parents, NULL);

		CHECK_FOR_INTERRUPTS();
		if (child != NULL)
			ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					errmsg("the object at %s in data is not nested in its parent",
						   tool_entry_path(document, child->entry)),
					errdetail("Its parent, %s, is at %s.", id.text,
							  tool_entry_path(document, nth_entry(reader, i))),
					errhint("Nest it under \"" TOOL_CHILDREN_KEY "\", as tree_json_agg "
							"does for a flat list, or leave out its key \"%s\".",
							tool_column_name(table, table->options->parent)));
		MemoryContextSwitchTo(caller);
		MemoryContextReset(reader->scratch);
	}
	pfree(parents);
}

/* Return the columns whose keys are accepted in a document, but not written. */
static Bitmapset *
ignored_columns(const ToolTable *table)
{
	Bitmapset *columns = NULL;

	for (int attnum = 1; attnum <= table->desc->natts; attnum++)
		if (tool_follows_from_place(table, attnum) || tool_is_scope(table, attnum) ||
			TupleDescAttr(table->desc, attnum - 1)->attgenerated)
			columns = bms_add_member(columns, attnum);
	return columns;
}

ToolDocument *
tool_document_read(const ToolTable *table, Jsonb *data)
{
	Reader reader = {.table = table,
					 .document = palloc0(sizeof(ToolDocument)),
					 .ignored = ignored_columns(table),
					 .parser = tool_row_parser(table->desc),
					 .scratch = AllocSetContextCreate(CurrentMemoryContext,
													  "nested_tree object",
													  ALLOCSET_DEFAULT_SIZES)};
	ErrorContextCallback context = {error_context_stack, name_current_entry, &reader};

	reader.document->is_array = JB_ROOT_IS_ARRAY(data);

	error_context_stack = &context;
	read_entries(&reader, data);
	error_context_stack = context.previous;

	for (int i = 0; i < table->options->nscope; i++)
		refuse_several_scopes(&reader, table->options->scope[i]);
	refuse_repeated_ids(&reader);
	refuse_flat_list(&reader);
	MemoryContextDelete(reader.scratch);
	return reader.document;
}
