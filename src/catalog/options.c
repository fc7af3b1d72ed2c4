/*
 * options.c
 *	  A managed table's options: which are valid, and how a trigger stores them.
 *
 * There is no catalog table.  An inert trigger lists the columns in its UPDATE OF
 * clause, which the server keeps right through renames and dumps, and its
 * arguments refer to that list by position:
 *
 *	  'format=1', 'encoding=interval', 'id=1', 'parent=2', 'scope=3',
 *	  'order_by=4df,5al', 'columns=6', 'max_depth=0', 'max_children=0', 'gapless=0'
 *
 * In order_by, the letters are ascending or descending, and nulls first or last.
 * While an online attach is unfinished, 'stage=1' or 'stage=2' follows.  Where the
 *index on the position is not of the encoding's usual kind, 'unique_index=0' or
 * 'unique_index=1' comes last.
 * Dumps hold this form, so it is frozen.  Anyone can write such a trigger, so
 * nothing in it is trusted.
 */
#include "postgres.h"

#include "catalog/options.h"
#include "catalog/pg_am_d.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_partitioned_table.h"
#include "catalog/pg_type.h"
#include "lib/stringinfo.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/partcache.h"
#include "utils/syscache.h"
#include "utils/typcache.h"

#define FORMAT 1

enum
{
	ARG_FORMAT,
	ARG_ENCODING,
	ARG_ID,
	ARG_PARENT,
	ARG_SCOPE,
	ARG_ORDER_BY,
	ARG_COLUMNS,
	ARG_MAX_DEPTH,
	ARG_MAX_CHILDREN,
	ARG_GAPLESS,
	ARG_STAGE, /* this and those after it are optional */
	ARG_UNIQUE_INDEX,
	NARGS
};

static const char *const argument_names[NARGS] = {
	"format=",	"encoding=",  "id=",		   "parent=",  "scope=", "order_by=",
	"columns=", "max_depth=", "max_children=", "gapless=", "stage=", "unique_index="};

static const TreeProblem no_problem = {0, NULL, NULL};

Oid
tree_node_type(Oid schema)
{
	return GetSysCacheOid2(TYPENAMENSP, Anum_pg_type_oid, CStringGetDatum("ni_node"),
						   ObjectIdGetDatum(schema));
}

bool
tree_column_fits(const TreeColumn *column, Oid type, Oid schema)
{
	if (!OidIsValid(column->type))
		return type == tree_node_type(schema);
	return type == INT4OID || type == INT8OID;
}

void
tree_raise_problem(TreeProblem problem)
{
	if (problem.sqlstate != 0)
		ereport(ERROR, errcode(problem.sqlstate), errmsg("%s", problem.message),
				errhint("%s", problem.hint));
}

bool
tree_kind_is_supported(Relation rel)
{
	return rel->rd_rel->relkind == RELKIND_PARTITIONED_TABLE ||
		   (rel->rd_rel->relkind == RELKIND_RELATION &&
			rel->rd_rel->relam == HEAP_TABLE_AM_OID);
}

TreeProblem
tree_relation_problem(Relation rel)
{
	Oid relid = RelationGetRelid(rel);
	const char *name = pstrdup(RelationGetRelationName(rel));

	if (!tree_kind_is_supported(rel))
		return (TreeProblem){ERRCODE_FEATURE_NOT_SUPPORTED,
							 psprintf("\"%s\" is not an ordinary table", name),
							 rel->rd_rel->relispartition
								 ? "Detach that partition: each must be a heap table."
								 : "Attach the heap table that holds the rows."};
	if (rel->rd_rel->relkind == RELKIND_RELATION && !rel->rd_rel->relispartition &&
		(has_superclass(relid) || find_inheritance_children(relid, NoLock) != NIL))
		return (TreeProblem){
			ERRCODE_FEATURE_NOT_SUPPORTED,
			psprintf("table \"%s\" takes part in inheritance", name),
			"End that with ALTER TABLE ... NO INHERIT; partitions can take its place."};
	return no_problem;
}

static Form_pg_attribute
attribute(Relation rel, AttrNumber attnum)
{
	return TupleDescAttr(RelationGetDescr(rel), attnum - 1);
}

static TreeProblem
column_problem(int sqlstate, Relation rel, AttrNumber attnum, const char *what,
			   const char *hint)
{
	return (TreeProblem){sqlstate,
						 psprintf("column \"%s\" of table \"%s\" %s",
								  tree_column_name(rel, attnum),
								  RelationGetRelationName(rel), what),
						 hint};
}

static TypeCacheEntry *
btree_of(Relation rel, AttrNumber attnum)
{
	return lookup_type_cache(getBaseType(attribute(rel, attnum)->atttypid),
							 TYPECACHE_BTREE_OPFAMILY | TYPECACHE_LT_OPR);
}

/* Can a value of the one column be looked up in an index on the other? */
static bool
comparable(Relation rel, AttrNumber id, AttrNumber parent)
{
	TypeCacheEntry *a = btree_of(rel, id);
	TypeCacheEntry *b = btree_of(rel, parent);
	Oid a_collation = attribute(rel, id)->attcollation;
	Oid b_collation = attribute(rel, parent)->attcollation;

	if (tree_is_integer(a->type_id) && tree_is_integer(b->type_id))
		return true;
	if (a != b && (a->btree_opintype != b->btree_opintype ||
				   get_typtype(a->btree_opintype) == TYPTYPE_PSEUDO))
		return false;
	return a_collation == b_collation ||
		   (OidIsValid(a_collation) && OidIsValid(b_collation) &&
			get_collation_isdeterministic(a_collation) &&
			get_collation_isdeterministic(b_collation));
}

static TreeProblem
keys_problem(Relation rel, const TreeOptions *options)
{
	List *keys = list_make2_int(options->id, options->parent);
	ListCell *cell;

	for (int i = 0; i < options->nscope; i++)
	{
		if (!attribute(rel, options->scope[i])->attnotnull)
			return column_problem(ERRCODE_INVALID_PARAMETER_VALUE, rel,
								  options->scope[i], "is in the scope but may be null",
								  "Declare the column NOT NULL.");
		/*
		 * A row must step aside before it enters a scope, and those are
		 * computed after.
		 */
		if (attribute(rel, options->scope[i])->attgenerated != '\0')
			return column_problem(ERRCODE_FEATURE_NOT_SUPPORTED, rel, options->scope[i],
								  "is in the scope but is generated",
								  "Use a plain column for the scope.");
		keys = lappend_int(keys, options->scope[i]);
	}
	for (int i = 0; i < options->order.ncolumns; i++)
		keys = lappend_int(keys, options->order.columns[i].attnum);

	foreach(cell, keys)
	{
		AttrNumber attnum = (AttrNumber) lfirst_int(cell);
		char generated = attribute(rel, attnum)->attgenerated;

		if (!OidIsValid(btree_of(rel, attnum)->lt_opr))
			return column_problem(
				ERRCODE_UNDEFINED_FUNCTION, rel, attnum,
				"has a type that cannot be sorted",
				"Choose a column whose type has a B-tree operator class.");
		if (generated != '\0' && generated != ATTRIBUTE_GENERATED_STORED)
			return column_problem(ERRCODE_FEATURE_NOT_SUPPORTED, rel, attnum,
								  "is virtual", "Make it a stored generated column.");
	}
	if (!comparable(rel, options->id, options->parent))
		return column_problem(
			ERRCODE_DATATYPE_MISMATCH, rel, options->parent,
			"cannot be compared with the id",
			"Give the parent column the type and collation of the id.");
	return no_problem;
}

/* Do values that the column takes for equal always go to one partition? */
static bool
partitions_plainly(Relation rel, PartitionKey key, int i)
{
	Form_pg_attribute column = attribute(rel, key->partattrs[i]);
	TypeCacheEntry *type =
		lookup_type_cache(getBaseType(column->atttypid),
						  TYPECACHE_BTREE_OPFAMILY | TYPECACHE_HASH_OPFAMILY);

	return (key->partopfamily[i] == type->btree_opf ||
			key->partopfamily[i] == type->hash_opf) &&
		   (key->partcollation[i] == column->attcollation ||
			get_collation_isdeterministic(column->attcollation));
}

/* Is the column the whole of the primary key?  Then no two rows share a value. */
static bool
is_primary_key(Relation rel, AttrNumber attnum)
{
	Oid constraint;
	Bitmapset *key = get_primary_key_attnos(RelationGetRelid(rel), true, &constraint);

	return bms_num_members(key) == 1 &&
		   bms_is_member(attnum - FirstLowInvalidHeapAttributeNumber, key);
}

/*
 * This asks the catalog, since the relcache would evaluate the constant parts of such
 * an expression, and so run the owner's code as the caller.
 */
static bool
has_key_expression(Relation rel)
{
	HeapTuple tuple =
		SearchSysCache1(PARTRELID, ObjectIdGetDatum(RelationGetRelid(rel)));
	bool found;

	if (!HeapTupleIsValid(tuple))
		return false;
	found = !heap_attisnull(tuple, Anum_pg_partitioned_table_partexprs, NULL);
	ReleaseSysCache(tuple);
	return found;
}

TreeProblem
tree_partition_key_problem(Relation rel, const TreeOptions *options)
{
	PartitionKey key;

	if (has_key_expression(rel))
		return (TreeProblem){
			ERRCODE_FEATURE_NOT_SUPPORTED,
			psprintf("table \"%s\" is partitioned by an expression",
					 RelationGetRelationName(rel)),
			"Partition it by plain columns, and list them in \"scope\"."};
	key = RelationGetPartitionKey(rel);
	for (int i = 0; key != NULL && i < key->partnatts; i++)
	{
		AttrNumber attnum = key->partattrs[i];
		bool in_scope = false;

		for (int j = 0; j < options->nscope; j++)
			in_scope |= options->scope[j] == attnum;
		if (!in_scope && (attnum == options->id || attnum == options->parent ||
						  is_primary_key(rel, attnum)))
			return column_problem(
				ERRCODE_FEATURE_NOT_SUPPORTED, rel, attnum,
				"is a partition key, but differs between a row and its parent",
				"Partition the table by a column that all rows of a tree share, and "
				"list that in \"scope\".");
		if (!in_scope)
			return column_problem(
				ERRCODE_FEATURE_NOT_SUPPORTED, rel, attnum,
				"is a partition key, but is not in the scope",
				psprintf("Add %s to \"scope\": each tree must lie in one partition.",
						 quote_identifier(tree_column_name(rel, attnum))));
		if (!partitions_plainly(rel, key, i))
			return column_problem(
				ERRCODE_FEATURE_NOT_SUPPORTED, rel, attnum,
				"is partitioned by another equality than its own",
				"Partition it with its own collation and operator class.");
	}
	return no_problem;
}

/* Pointers to all the column numbers in the options. */
static List *
column_numbers(TreeOptions *options)
{
	List *numbers = list_make2(&options->id, &options->parent);

	for (int i = 0; i < options->nscope; i++)
		numbers = lappend(numbers, &options->scope[i]);
	for (int i = 0; i < options->order.ncolumns; i++)
		numbers = lappend(numbers, &options->order.columns[i].attnum);
	for (int i = 0; i < options->encoding->ncolumns; i++)
		numbers = lappend(numbers, &options->columns[i]);
	return numbers;
}

void
tree_map_options(Oid from, const TreeOptions *options, Oid to, TreeOptions *mapped)
{
	ListCell *cell;

	*mapped = *options;
	foreach(cell, column_numbers(mapped))
	{
		AttrNumber *attnum = lfirst(cell);

		if (*attnum != InvalidAttrNumber)
			*attnum = tree_map_column(from, *attnum, to);
	}
}

bool
tree_options_equal(const TreeOptions *a, const TreeOptions *b)
{
	if (a->encoding != b->encoding || a->nscope != b->nscope ||
		a->order.ncolumns != b->order.ncolumns ||
		a->shape.max_depth != b->shape.max_depth ||
		a->shape.max_children != b->shape.max_children ||
		a->shape.gapless != b->shape.gapless)
		return false;
	for (int i = 0; i < a->order.ncolumns; i++)
		if (a->order.columns[i].attnum != b->order.columns[i].attnum ||
			a->order.columns[i].descending != b->order.columns[i].descending ||
			a->order.columns[i].nulls_first != b->order.columns[i].nulls_first)
			return false;
	return a->id == b->id && a->parent == b->parent &&
		   memcmp(a->scope, b->scope, a->nscope * sizeof(AttrNumber)) == 0 &&
		   memcmp(a->columns, b->columns, a->encoding->ncolumns * sizeof(AttrNumber)) ==
			   0;
}

/* An event trigger can drop one between the steps of an attach. */
static bool
has_lost_column(Relation rel, TreeOptions options)
{
	ListCell *cell;

	foreach(cell, column_numbers(&options))
	{
		AttrNumber attnum = *(AttrNumber *) lfirst(cell);

		if (attnum != InvalidAttrNumber && attribute(rel, attnum)->attisdropped)
			return true;
	}
	return false;
}

/* A column that has two roles, or 0.  Any but a tree column may also sort. */
static AttrNumber
shared_column(const TreeOptions *options)
{
	List *used = list_make1_int(options->id);
	List *roles = list_make1_int(options->parent);
	ListCell *cell;

	for (int i = 0; i < options->nscope; i++)
		roles = lappend_int(roles, options->scope[i]);
	for (int i = 0; i < options->encoding->ncolumns; i++)
	{
		for (int j = 0; options->shape.sorted && j < options->order.ncolumns; j++)
			if (options->order.columns[j].attnum == options->columns[i])
				return options->columns[i];
		roles = lappend_int(roles, options->columns[i]);
	}
	foreach(cell, roles)
	{
		if (list_member_int(used, lfirst_int(cell)))
			return (AttrNumber) lfirst_int(cell);
		used = lappend_int(used, lfirst_int(cell));
	}
	return InvalidAttrNumber;
}

TreeProblem
tree_options_problem(Relation rel, const TreeOptions *options, Oid schema)
{
	AttrNumber shared = shared_column(options);
	TreeProblem problem = tree_partition_key_problem(rel, options);

	if (has_lost_column(rel, *options))
		return (TreeProblem){ERRCODE_UNDEFINED_COLUMN,
							 psprintf("table \"%s\" has lost a column of its tree",
									  RelationGetRelationName(rel)),
							 "Look for an event trigger that drops it."};
	if (problem.sqlstate != 0)
		return problem;
	if (shared != InvalidAttrNumber)
		return column_problem(
			ERRCODE_INVALID_PARAMETER_VALUE, rel, shared,
			"cannot have two roles in the tree",
			"Give the id, the parent, the scope and each tree column "
			"a column of its own, and sort by none of the tree columns.");

	for (int i = 0; i < options->encoding->ncolumns; i++)
	{
		bool is_node = !OidIsValid(options->encoding->columns[i].type);
		Form_pg_attribute column;

		if (options->columns[i] == InvalidAttrNumber)
			continue;
		column = attribute(rel, options->columns[i]);
		if (!tree_column_fits(&options->encoding->columns[i], column->atttypid, schema))
			return column_problem(
				ERRCODE_DATATYPE_MISMATCH, rel, options->columns[i],
				is_node ? "is not of type ni_node" : "is not of type integer or bigint",
				column->atttypid == INT2OID && !is_node
					? "If it holds positions, make it an integer. If not, give the tree column another name with \"columns\"."
					: "Give the tree column another name with \"columns\".");
		if (column->attgenerated != '\0' || column->attidentity != '\0')
			return column_problem(
				ERRCODE_INVALID_PARAMETER_VALUE, rel, options->columns[i],
				"is generated, so upkeep cannot write it",
				"Make it a plain column, or name another in \"columns\".");
	}
	return keys_problem(rel, options);
}

/* Append a column's position in the list, which grows to hold it. */
static void
put_column(StringInfo argument, List **list, AttrNumber attnum)
{
	int position = 0;

	*list = list_append_unique_int(*list, attnum);
	while (list_nth_int(*list, position) != attnum)
		position++;
	appendStringInfo(argument, "%s%d", argument->len > 0 ? "," : "", position + 1);
}

void
tree_options_encode(Relation rel, const TreeOptions *options, bool unique_index,
					char **columns, char **arguments)
{
	StringInfoData values[NARGS];
	StringInfoData sql;
	List *list = NIL;
	ListCell *cell;

	for (int i = 0; i < NARGS; i++)
		initStringInfo(&values[i]);
	appendStringInfo(&values[ARG_FORMAT], "%d", FORMAT);
	appendStringInfoString(&values[ARG_ENCODING], options->encoding->name);
	put_column(&values[ARG_ID], &list, options->id);
	put_column(&values[ARG_PARENT], &list, options->parent);
	for (int i = 0; i < options->nscope; i++)
		put_column(&values[ARG_SCOPE], &list, options->scope[i]);
	for (int i = 0; i < options->order.ncolumns; i++)
	{
		const TreeOrderColumn *column = &options->order.columns[i];

		put_column(&values[ARG_ORDER_BY], &list, column->attnum);
		appendStringInfo(&values[ARG_ORDER_BY], "%c%c", column->descending ? 'd' : 'a',
						 column->nulls_first ? 'f' : 'l');
	}
	for (int i = 0; i < options->encoding->ncolumns; i++)
		put_column(&values[ARG_COLUMNS], &list, options->columns[i]);
	appendStringInfo(&values[ARG_MAX_DEPTH], "%d", options->shape.max_depth);
	appendStringInfo(&values[ARG_MAX_CHILDREN], "%d", options->shape.max_children);
	appendStringInfo(&values[ARG_GAPLESS], "%d", options->shape.gapless);
	if (options->stage != TREE_STAGE_READY)
		appendStringInfo(&values[ARG_STAGE], "%d", (int) options->stage);
	if (unique_index != options->encoding->unique_by_default)
		appendStringInfo(&values[ARG_UNIQUE_INDEX], "%d", unique_index);

	initStringInfo(&sql);
	for (int i = 0; i < NARGS; i++)
		if (i < ARG_STAGE || values[i].len > 0)
			appendStringInfo(&sql, "%s'%s%s'", i > 0 ? ", " : "", argument_names[i],
							 values[i].data);
	*arguments = sql.data;

	initStringInfo(&sql);
	foreach(cell, list)
		appendStringInfo(
			&sql, "%s%s", sql.len > 0 ? ", " : "",
			quote_identifier(tree_column_name(rel, (AttrNumber) lfirst_int(cell))));
	*columns = sql.data;
}

/* A number from 0 up, or -1. */
static int32
take_number(const char **at)
{
	char *end;
	long number;

	if (!isdigit((unsigned char) **at))
		return -1;
	errno = 0;
	number = strtol(*at, &end, 10);
	*at = end;
	return errno != 0 || number > PG_INT32_MAX ? -1 : (int32) number;
}

static int32
only_number(const char *value)
{
	int32 number = take_number(&value);

	return *value == '\0' ? number : -1;
}

/* Read up to "limit" columns, with directions if asked; their number, or -1. */
static int
take_columns(const Trigger *trigger, const char *at, int limit, AttrNumber *attnums,
			 TreeOrderColumn *sorted)
{
	int count;

	for (count = 0; *at != '\0'; count++)
	{
		int32 position = count == 0 || *at++ == ',' ? take_number(&at) : -1;

		if (count == limit || position < 1 || position > trigger->tgnattr ||
			trigger->tgattr[position - 1] <= 0)
			return -1;
		if (sorted == NULL)
		{
			attnums[count] = trigger->tgattr[position - 1];
			continue;
		}
		if ((at[0] != 'a' && at[0] != 'd') || (at[1] != 'f' && at[1] != 'l'))
			return -1;
		sorted[count].attnum = trigger->tgattr[position - 1];
		sorted[count].descending = (*at++ == 'd');
		sorted[count].nulls_first = (*at++ == 'f');
	}
	return count;
}

/* Find each argument's value, which is NULL if an optional one is left out. */
static bool
split_arguments(const Trigger *trigger, const char **values)
{
	int taken = 0;

	for (int i = 0; i < NARGS; i++)
	{
		size_t length = strlen(argument_names[i]);

		if (taken < trigger->tgnargs &&
			strncmp(trigger->tgargs[taken], argument_names[i], length) == 0)
			values[i] = trigger->tgargs[taken++] + length;
		else if (i >= ARG_STAGE)
			values[i] = NULL;
		else
			return false;
	}
	return taken == trigger->tgnargs;
}

bool
tree_options_unique_index(const Trigger *trigger, const TreeEncoding *encoding)
{
	const char *values[NARGS];

	if (trigger == NULL || !split_arguments(trigger, values) ||
		values[ARG_UNIQUE_INDEX] == NULL)
		return encoding->unique_by_default;
	return encoding->unique && only_number(values[ARG_UNIQUE_INDEX]) == 1;
}

bool
tree_options_decode(const Trigger *trigger, TreeOptions *options)
{
	const char *values[NARGS];
	TreeShape *shape = &options->shape;
	int32 stage;

	if (!split_arguments(trigger, values))
		return false;

	memset(options, 0, sizeof(TreeOptions));
	options->encoding = tree_encoding_by_name(values[ARG_ENCODING]);
	options->nscope =
		take_columns(trigger, values[ARG_SCOPE], TREE_MAX_SCOPE, options->scope, NULL);
	options->order.ncolumns = take_columns(
		trigger, values[ARG_ORDER_BY], TREE_MAX_ORDER, NULL, options->order.columns);
	shape->max_depth = only_number(values[ARG_MAX_DEPTH]);
	shape->max_children = only_number(values[ARG_MAX_CHILDREN]);
	shape->gapless = only_number(values[ARG_GAPLESS]) == 1;
	shape->sorted = options->order.ncolumns > 0;
	stage = values[ARG_STAGE] ? only_number(values[ARG_STAGE]) : TREE_STAGE_READY;
	if (stage < TREE_STAGE_READY || stage > TREE_STAGE_FINISHING)
		return false;
	options->stage = (TreeStage) stage;

	return only_number(values[ARG_FORMAT]) == FORMAT && options->encoding != NULL &&
		   options->nscope >= 0 && options->order.ncolumns >= 0 &&
		   shape->max_depth >= 0 && shape->max_children >= 0 &&
		   options->encoding->check_shape(shape, false) &&
		   take_columns(trigger, values[ARG_ID], 1, &options->id, NULL) == 1 &&
		   take_columns(trigger, values[ARG_PARENT], 1, &options->parent, NULL) == 1 &&
		   take_columns(trigger, values[ARG_COLUMNS], TREE_MAX_COLUMNS,
						options->columns, NULL) == options->encoding->ncolumns;
}
