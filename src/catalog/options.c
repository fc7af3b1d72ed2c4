/*
 * options.c
 *	  Checking and comparing a tree's options.
 */
#include "postgres.h"

#include "catalog/options.h"
#include "catalog/pg_am_d.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_partitioned_table.h"
#include "catalog/pg_type.h"
#include "commands/defrem.h"
#include "storage/scope_tag.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/partcache.h"
#include "utils/syscache.h"
#include "utils/typcache.h"

static const TreeProblem no_problem = {0, NULL, NULL};

Oid
tree_node_type(Oid schema)
{
	return GetSysCacheOid2(TYPENAMENSP, Anum_pg_type_oid, CStringGetDatum("ni_node"),
						   ObjectIdGetDatum(schema));
}

const char *
tree_usual_column_name(Relation rel, const TreeOptions *options, int column)
{
	const char *name = options->encoding->columns[column].name;

	if (options->number == TREE_FIRST)
		return name;
	return makeObjectName(tree_column_prefix(tree_column_name(rel, options->parent)),
						  NULL, name);
}

char *
tree_column_prefix(const char *parent)
{
	int length = (int) strlen(parent) - (int) strlen("_id");

	return length > 0 && strcmp(parent + length, "_id") == 0 ? pnstrdup(parent, length)
															 : pstrdup(parent);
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

/* A problem whose message is 'column "c" of table "t"' followed by "what". */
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

/* The type cache's entry for a column's base type, with its default B-tree class. */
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

TreeProblem
tree_keys_problem(Relation rel, const TreeOptions *options)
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
		 * Our BEFORE trigger must see a row's new scope, to give it a spare position
		 * there.  A generated column is computed only after that trigger.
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
	return options->tagged ? tree_tags_problem(rel, options) : no_problem;
}

bool
tree_options_suit_tags(const TreeOptions *options)
{
	return options->nscope > 0 && options->encoding->tagged_top != NULL &&
		   !options->shape.gapless;
}

TreeProblem
tree_tags_problem(Relation rel, const TreeOptions *options)
{
	for (int i = 0; i < options->nscope; i++)
	{
		Form_pg_attribute column = attribute(rel, options->scope[i]);

		if (!tree_type_has_tags(column->atttypid, column->attcollation))
			return column_problem(
				ERRCODE_FEATURE_NOT_SUPPORTED, rel, options->scope[i],
				"is in the scope, but its equal values cannot be given one tag",
				"Use a column of a built-in type, such as bigint, uuid or text with a "
				"deterministic collation. Or pass gapless => true, which numbers each "
				"scope from the start.");
	}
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

/* Is the column the whole of the primary key? Then no two rows share a value. */
static bool
is_primary_key(Relation rel, AttrNumber attnum)
{
	Oid constraint;
	Bitmapset *key = get_primary_key_attnos(RelationGetRelid(rel), true, &constraint);

	return bms_num_members(key) == 1 &&
		   bms_is_member(attnum - FirstLowInvalidHeapAttributeNumber, key);
}

/*
 * Is the table partitioned by an expression?  This asks the catalog, since the relcache
 * would evaluate the expression's constant parts, and so run the owner's code as the
 * caller.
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

bool
tree_is_in_scope(const TreeOptions *options, AttrNumber attnum)
{
	for (int i = 0; i < options->nscope; i++)
		if (options->scope[i] == attnum)
			return true;
	return false;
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
		bool in_scope = tree_is_in_scope(options, attnum);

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

Bitmapset *
tree_options_columns(TreeOptions options)
{
	Bitmapset *columns = NULL;
	ListCell *cell;

	foreach(cell, column_numbers(&options))
		columns = bms_add_member(columns, *(AttrNumber *) lfirst(cell));
	return bms_del_member(columns, InvalidAttrNumber);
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
		a->tagged != b->tagged || a->order.ncolumns != b->order.ncolumns ||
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

/*
 * Has a column in the options been dropped?  An event trigger can do that between the
 * steps of an attach.
 */
static bool
has_lost_column(Relation rel, const TreeOptions *options)
{
	Bitmapset *columns = tree_options_columns(*options);
	int attnum = -1;

	while ((attnum = bms_next_member(columns, attnum)) >= 0)
		if (attribute(rel, (AttrNumber) attnum)->attisdropped)
			return true;
	return false;
}

/*
 * A column that has two roles, or 0.  Being in order_by counts as a role only for a
 * tree column.
 */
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

	if (has_lost_column(rel, options))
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
	return tree_keys_problem(rel, options);
}
