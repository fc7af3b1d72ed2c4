/*
 * key.c
 *	  Describing key columns, and reading, copying, comparing and printing their values.
 */
#include "postgres.h"

#include "parser/parse_coerce.h"
#include "storage/key.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"

/*
 * Do values that sort as equal always hash alike?  Among the hash functions of strings,
 * only those of text and char heed a nondeterministic collation.  Arrays, ranges and
 * composites do not qualify, because their parts have collations and operator classes
 * of their own, and can be altered.
 */
static bool
hash_follows_order(const TypeCacheEntry *type, Oid collation)
{
	Oid function = type->hash_proc_finfo.fn_oid;

	if (!OidIsValid(function) || type_is_array(type->type_id) ||
		(type->typtype != TYPTYPE_BASE && type->typtype != TYPTYPE_ENUM))
		return false;
	return !OidIsValid(collation) || get_collation_isdeterministic(collation) ||
		   function == F_HASHTEXT || function == F_HASHBPCHAR;
}

void
tree_key_init(TreeKey *key, Relation rel, AttrNumber attnum, bool descending,
			  bool nulls_first)
{
	Form_pg_attribute attribute = TupleDescAttr(RelationGetDescr(rel), attnum - 1);
	TypeCacheEntry *type;

	*key = (TreeKey){.attnum = attnum, .column_type = getBaseType(attribute->atttypid)};
	key->type = tree_is_integer(key->column_type) ? INT8OID : key->column_type;
	/* Asking for equality too makes the cache reject a hash for another equality. */
	type =
		lookup_type_cache(key->type, TYPECACHE_EQ_OPR | TYPECACHE_LT_OPR |
										 TYPECACHE_GT_OPR | TYPECACHE_HASH_PROC_FINFO);
	key->length = type->typlen;
	key->by_value = type->typbyval;
	if (hash_follows_order(type, attribute->attcollation))
		key->hash = &type->hash_proc_finfo;
	key->sort.ssup_cxt = CurrentMemoryContext;
	key->sort.ssup_collation = attribute->attcollation;
	key->sort.ssup_nulls_first = nulls_first;
	PrepareSortSupportFromOrderingOp(descending ? type->gt_opr : type->lt_opr,
									 &key->sort);
}

bool
tree_key_accepts(const TreeKey *key, Oid column_type)
{
	Oid type = getBaseType(column_type);

	return key->type == INT8OID ? tree_is_integer(type)
								: IsBinaryCoercible(type, key->type);
}

uint32
tree_key_hash(const TreeKey *key, Datum value)
{
	if (key->hash == NULL)
		return 0;
	return DatumGetUInt32(
		FunctionCall1Coll(key->hash, key->sort.ssup_collation, value));
}

char *
tree_value_text(Oid type, Datum value)
{
	Oid output;
	bool is_varlena;

	getTypeOutputInfo(type, &output, &is_varlena);
	return OidOutputFunctionCall(output, value);
}

bool
tree_column_changed(TupleTableSlot *before, TupleTableSlot *after, AttrNumber attnum)
{
	Form_pg_attribute attribute =
		TupleDescAttr(before->tts_tupleDescriptor, attnum - 1);
	bool was_null;
	bool is_null;
	Datum was = slot_getattr(before, attnum, &was_null);
	Datum is = slot_getattr(after, attnum, &is_null);

	if (was_null || is_null)
		return was_null != is_null;
	return was != is &&
		   !datum_image_eq(was, is, attribute->attbyval, attribute->attlen);
}

bool
tree_keys_read(TupleTableSlot *slot, List *columns, Datum *values)
{
	Assert(list_length(columns) <= TREE_MAX_LINK_KEYS);
	for (int i = 0; i < list_length(columns); i++)
	{
		int attnum = list_nth_int(columns, i);
		Form_pg_attribute column = TupleDescAttr(slot->tts_tupleDescriptor, attnum - 1);
		Oid type = column->atttypid;
		bool isnull;
		Datum value = slot_getattr(slot, attnum, &isnull);

		if (isnull)
			return false;
		/* Ask the catalog only if the type could be a domain over a narrow integer. */
		if (column->attbyval && column->attlen < (int) sizeof(int64) &&
			!tree_is_integer(type))
			type = getBaseType(type);
		values[i] = tree_widen(value, type);
	}
	return true;
}

void
tree_keys_copy(const TreeKey *keys, List *shape, const Datum *from, Datum *to)
{
	for (int i = 0; i < list_length(shape); i++)
	{
		const TreeKey *key = &keys[list_nth_int(shape, i)];

		to[i] = tree_value_copy(from[i], key->by_value, key->length);
	}
}

Datum *
tree_keys_duplicate(const TreeKey *keys, List *shape, const Datum *values)
{
	Datum *copy = palloc(list_length(shape) * sizeof(Datum));

	tree_keys_copy(keys, shape, values, copy);
	return copy;
}

int
tree_keys_compare(TreeKey *keys, List *shape, const Datum *a, const Datum *b)
{
	int order = 0;

	for (int i = 0; i < list_length(shape) && order == 0; i++)
		order = ApplySortComparator(a[i], false, b[i], false,
									&keys[list_nth_int(shape, i)].sort);
	return order;
}

static int
compare_with_cell(const void *oid, const void *cell)
{
	return list_oid_cmp(&list_make_oid_cell(*(const Oid *) oid), cell);
}

bool
tree_sorted_oids_have(const List *oids, Oid oid)
{
	return oids != NIL && bsearch(&oid, list_head(oids), list_length(oids),
								  sizeof(ListCell), compare_with_cell) != NULL;
}
