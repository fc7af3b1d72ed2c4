/*
 * scope_tag.c
 *	  The tag by which a scope's nodes differ from those of every other scope.
 *
 * A scope of one integer is its own tag.  Any other scope's is the first eight bytes,
 * as a big-endian bigint, of the SHA-256 of its canonical form.  The server's hash
 * functions would not do: tenants choose their names, and could aim at another's hash.
 *
 * The canonical form is a "field" for each column: a length of four bytes, big-endian,
 * and then that many bytes.  Two values have the same field just if they are equal.  A
 * field depends on no setting, OID, byte order or server version, and does not name its
 * type, so a column keeps its tags when it is widened, as from varchar to text.
 *
 * Tags are on users' disks: these forms must never change.
 */
#include "postgres.h"

#include <math.h>

#include "common/cryptohash.h"
#include "common/sha2.h"
#include "libpq/pqformat.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "port/pg_bswap.h"
#include "storage/scope_tag.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/fmgrprotos.h"
#include "utils/jsonb.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/multirangetypes.h"
#include "utils/numeric.h"
#include "utils/timestamp.h"
#include "utils/typcache.h"
#include "utils/uuid.h"

/* The longest form whose tag is remembered. */
#define REMEMBERED_BYTES 256

/* Append the bytes of a value of this type, which is no domain. */
typedef void (*PutValue)(StringInfo form, Oid type, Datum value);

static void put_field(StringInfo form, Oid type, Datum value);

static void
put_integer(StringInfo form, Oid type, Datum value)
{
	pq_sendint64(form, DatumGetInt64(tree_widen(value, type)));
}

/* The two zeros are equal, and so are all NaNs. */
static void
put_float(StringInfo form, Oid type, Datum value)
{
	float8 number = type == FLOAT4OID ? DatumGetFloat4(value) : DatumGetFloat8(value);

	if (!isnan(number))
		pq_sendfloat8(form, number == 0 ? 0 : number);
}

/* This is the number's text, without zeros at the end of its fraction. */
static void
put_numeric(StringInfo form, Oid type, Datum value)
{
	Datum trimmed = DirectFunctionCall1(numeric_trim_scale, value);

	appendStringInfoString(form,
						   DatumGetCString(DirectFunctionCall1(numeric_out, trimmed)));
}

/* Text goes as UTF-8, unless the database's encoding has no conversion to that. */
static void
put_utf8(StringInfo form, const char *text, int length)
{
	const char *converted = text;

	if (GetDatabaseEncoding() != PG_SQL_ASCII &&
		GetDatabaseEncoding() != PG_MULE_INTERNAL)
		converted = pg_server_to_any(text, length, PG_UTF8);
	appendBinaryStringInfo(form, converted,
						   converted == text ? length : (int) strlen(converted));
}

static void
put_text(StringInfo form, Oid type, Datum value)
{
	text *string = DatumGetTextPP(value);
	int length = VARSIZE_ANY_EXHDR(string);

	if (type == BPCHAROID)
		length = bpchartruelen(VARDATA_ANY(string), length);
	put_utf8(form, VARDATA_ANY(string), length);
}

/* An enum goes by its label, since a restore gives it another OID. */
static void
put_label(StringInfo form, Oid type, Datum value)
{
	const char *label = type == NAMEOID
							? NameStr(*DatumGetName(value))
							: DatumGetCString(DirectFunctionCall1(enum_out, value));

	put_utf8(form, label, (int) strlen(label));
}

static void
put_uuid(StringInfo form, Oid type, Datum value)
{
	appendBinaryStringInfo(form, (const char *) DatumGetUUIDP(value)->data, UUID_LEN);
}

/* For the types whose values have one binary form each in the protocol. */
static void
put_as_sent(StringInfo form, Oid type, Datum value)
{
	Oid send;
	bool is_varlena;
	bytea *bytes;

	getTypeBinaryOutputInfo(type, &send, &is_varlena);
	bytes = OidSendFunctionCall(send, value);
	appendBinaryStringInfo(form, VARDATA(bytes), VARSIZE(bytes) - VARHDRSZ);
}

/* Intervals compare with 30 days to a month, and 24 hours to a day. */
static void
put_interval(StringInfo form, Oid type, Datum value)
{
	const Interval *span = DatumGetIntervalP(value);
	int64 days = (int64) span->month * DAYS_PER_MONTH + span->day;
	int64 rest = span->time % USECS_PER_DAY;

	pq_sendint64(form, days + span->time / USECS_PER_DAY - (rest < 0));
	pq_sendint64(form, rest < 0 ? rest + USECS_PER_DAY : rest);
}

/* An object's keys are stored in an order of their own, so equal documents agree. */
static void
put_jsonb(StringInfo form, Oid type, Datum value)
{
	JsonbIterator *iterator = JsonbIteratorInit(&DatumGetJsonbP(value)->root);
	JsonbIteratorToken token;
	JsonbValue item;

	while ((token = JsonbIteratorNext(&iterator, &item, false)) != WJB_DONE)
	{
		if (token == WJB_END_ARRAY || token == WJB_END_OBJECT)
			pq_sendbyte(form, ')');
		else if (item.type == jbvArray)
			pq_sendbyte(form, item.val.array.rawScalar ? '(' : '[');
		else if (item.type == jbvObject)
			pq_sendbyte(form, '{');
		else if (item.type == jbvNull)
			pq_sendbyte(form, 'n');
		else if (item.type == jbvBool)
			pq_sendbyte(form, item.val.boolean ? 't' : 'f');
		else if (item.type == jbvNumeric)
		{
			pq_sendbyte(form, '#');
			put_field(form, NUMERICOID, NumericGetDatum(item.val.numeric));
		}
		else
		{
			pq_sendbyte(form, '"');
			put_field(form, TEXTOID,
					  PointerGetDatum(cstring_to_text_with_len(item.val.string.val,
															   item.val.string.len)));
		}
	}
}

/* The bounds, and then each element's field.  A NULL has the length -1. */
static void
put_array(StringInfo form, Oid type, Datum value)
{
	ArrayType *array = DatumGetArrayTypeP(value);
	Oid element_type = getBaseType(ARR_ELEMTYPE(array));
	ArrayIterator iterator = array_create_iterator(array, 0, NULL);
	Datum element;
	bool isnull;

	pq_sendint32(form, ARR_NDIM(array));
	for (int i = 0; i < ARR_NDIM(array); i++)
	{
		pq_sendint32(form, ARR_LBOUND(array)[i]);
		pq_sendint32(form, ARR_DIMS(array)[i]);
	}
	while (array_iterate(iterator, &element, &isnull))
		if (isnull)
			pq_sendint32(form, -1);
		else
			put_field(form, element_type, element);
}

static void
put_range(StringInfo form, Oid type, Datum value)
{
	TypeCacheEntry *range = lookup_type_cache(type, TYPECACHE_RANGE_INFO);
	RangeBound bounds[2];
	bool empty;

	range_deserialize(range, DatumGetRangeTypeP(value), &bounds[0], &bounds[1], &empty);
	for (int i = 0; !empty && i < 2; i++)
	{
		pq_sendbyte(form, bounds[i].infinite ? '*' : bounds[i].inclusive ? '[' : '(');
		if (!bounds[i].infinite)
			put_field(form, getBaseType(range->rngelemtype->type_id), bounds[i].val);
	}
}

static void
put_multirange(StringInfo form, Oid type, Datum value)
{
	TypeCacheEntry *range = lookup_type_cache(type, TYPECACHE_MULTIRANGE_INFO)->rngtype;
	MultirangeType *ranges = DatumGetMultirangeTypeP(value);

	for (int i = 0; i < (int) ranges->rangeCount; i++)
		put_field(form, range->type_id,
				  PointerGetDatum(multirange_get_range(range, ranges, i)));
}

/*
 * Choose how to write a type that is no domain, or return NULL.  We cannot know which
 * values of another extension's type are equal.  A reg* type is an OID that a restore
 * changes, and a composite type can lose a field while its values are stored.
 */
static PutValue
writer_of(Oid type)
{
	switch (type)
	{
		case INT2OID:
		case INT4OID:
		case INT8OID:
			return put_integer;
		case FLOAT4OID:
		case FLOAT8OID:
			return put_float;
		case NUMERICOID:
			return put_numeric;
		case TEXTOID:
		case VARCHAROID:
		case BPCHAROID:
			return put_text;
		case NAMEOID:
			return put_label;
		case UUIDOID:
			return put_uuid;
		case INTERVALOID:
			return put_interval;
		case JSONBOID:
			return put_jsonb;
		case BITOID:
		case BOOLOID:
		case BYTEAOID:
		case CHAROID:
		case CIDROID:
		case DATEOID:
		case INETOID:
		case MACADDR8OID:
		case MACADDROID:
		case MONEYOID:
		case OIDOID:
		case PG_LSNOID:
		case TIDOID:
		case TIMEOID:
		case TIMESTAMPOID:
		case TIMESTAMPTZOID:
		case TIMETZOID:
		case VARBITOID:
		case XID8OID:
			return put_as_sent;
	}
	switch (get_typtype(type))
	{
		case TYPTYPE_ENUM:
			return put_label;
		case TYPTYPE_RANGE:
			return put_range;
		case TYPTYPE_MULTIRANGE:
			return put_multirange;
	}
	return type_is_array(type) ? put_array : NULL;
}

static void
put_field(StringInfo form, Oid type, Datum value)
{
	PutValue put = writer_of(type);
	int start = form->len;
	uint32 length;

	check_stack_depth();
	if (put == NULL)
		elog(ERROR, "type %u has no canonical form", type);
	pq_sendint32(form, 0);
	put(form, type, value);
	length = pg_hton32(form->len - start - sizeof(length));
	memcpy(form->data + start, &length, sizeof(length));
}

bool
tree_type_has_tags(Oid type, Oid collation)
{
	Oid base = getBaseType(type);
	PutValue put = writer_of(base);

	check_stack_depth();
	if (OidIsValid(collation) && !get_collation_isdeterministic(collation))
		return false;
	if (put == put_array)
		return tree_type_has_tags(get_element_type(base), collation);
	if (put == put_multirange)
		return tree_type_has_tags(get_multirange_range(base), InvalidOid);
	if (put == put_range)
	{
		/* A range can compare its bounds by an operator class of its own. */
		TypeCacheEntry *range = lookup_type_cache(base, TYPECACHE_RANGE_INFO);
		Oid bound = range->rngelemtype->type_id;

		return range->rng_cmp_proc_finfo.fn_oid ==
				   lookup_type_cache(bound, TYPECACHE_CMP_PROC)->cmp_proc &&
			   tree_type_has_tags(bound, range->rng_collation);
	}
	return put != NULL;
}

bool
tree_tag_has_labels(Oid type, Oid enumeration)
{
	while (OidIsValid(type) && (type = getBaseType(type)) != enumeration)
	{
		PutValue put = writer_of(type);

		type = put == put_multirange ? get_multirange_range(type)
			   : put == put_range	 ? get_range_subtype(type)
									 : get_element_type(type);
	}
	return OidIsValid(type);
}

static int64
hash_form(const StringInfoData *form)
{
	pg_cryptohash_ctx *hash = pg_cryptohash_create(PG_SHA256);
	uint8 digest[PG_SHA256_DIGEST_LENGTH];
	uint64 first;

	if (pg_cryptohash_init(hash) < 0 ||
		pg_cryptohash_update(hash, (const uint8 *) form->data, form->len) < 0 ||
		pg_cryptohash_final(hash, digest, sizeof(digest)) < 0)
		elog(ERROR, "could not hash a scope: %s", pg_cryptohash_error(hash));
	pg_cryptohash_free(hash);
	memcpy(&first, digest, sizeof(first));
	return (int64) pg_ntoh64(first);
}

/* A statement asks for one scope several times, so the last answer is remembered. */
int64
tree_scope_tag(const TreeKey *keys, int nkeys, const Datum *values)
{
	static char last_form[REMEMBERED_BYTES];
	static int last_length;
	static int64 last_tag;
	MemoryContext scratch;
	MemoryContext caller;
	StringInfoData form;

	Assert(nkeys > 0);
	if (nkeys == 1 && keys[0].type == INT8OID)
		return DatumGetInt64(values[0]);

	scratch = AllocSetContextCreate(CurrentMemoryContext, "nested_tree tag",
									ALLOCSET_DEFAULT_SIZES);
	caller = MemoryContextSwitchTo(scratch);
	initStringInfo(&form);
	for (int i = 0; i < nkeys; i++)
		put_field(&form, keys[i].type, values[i]);
	if (form.len != last_length || memcmp(form.data, last_form, form.len) != 0)
	{
		last_tag = hash_form(&form);
		last_length = form.len <= REMEMBERED_BYTES ? form.len : 0;
		memcpy(last_form, form.data, last_length);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(scratch);
	return last_tag;
}
