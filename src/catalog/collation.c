/*
 * collation.c
 *	  Whether siblings are still in the order that order_by gives.
 *
 * Positions are data, so they keep their order through a restore under another
 * collation, and through an upgrade of the library that sorts.  Each leaf therefore
 * notes a hash of all that decided the order of its text when it was last sorted.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/collation.h"
#include "catalog/notes.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_database.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "port/pg_crc32c.h"
#include "utils/builtins.h"
#include "utils/pg_locale.h"
#include "utils/syscache.h"

#if PG_VERSION_NUM < 170000
#define Anum_pg_collation_colllocale Anum_pg_collation_colliculocale
#define Anum_pg_database_datlocale Anum_pg_database_daticulocale
#endif
#if PG_VERSION_NUM < 160000
#define Anum_pg_collation_collicurules InvalidAttrNumber
#define Anum_pg_database_daticurules InvalidAttrNumber
#endif

/* Where a catalog defines a collation. */
typedef struct Catalog
{
	int cache;
	AttrNumber provider;
	AttrNumber libc_locale;
	AttrNumber other_locale;
	AttrNumber rules;
} Catalog;

static const Catalog collations = {
	COLLOID, Anum_pg_collation_collprovider, Anum_pg_collation_collcollate,
	Anum_pg_collation_colllocale, Anum_pg_collation_collicurules};
static const Catalog databases = {
	DATABASEOID, Anum_pg_database_datlocprovider, Anum_pg_database_datcollate,
	Anum_pg_database_datlocale, Anum_pg_database_daticurules};

static const char *
text_field(const Catalog *catalog, HeapTuple tuple, AttrNumber column)
{
	bool isnull = true;
	Datum value = column == InvalidAttrNumber
					  ? (Datum) 0
					  : SysCacheGetAttr(catalog->cache, tuple, column, &isnull);

	return isnull ? "" : TextDatumGetCString(value);
}

/* Append the provider, the locale, the rules and the library's present version. */
static void
describe_collation(StringInfo text, Oid collation)
{
	bool is_default = collation == DEFAULT_COLLATION_OID;
	const Catalog *catalog = is_default ? &databases : &collations;
	HeapTuple tuple = SearchSysCache1(
		catalog->cache, ObjectIdGetDatum(is_default ? MyDatabaseId : collation));
	const char *locale;
	const char *version;
	char provider;
	bool isnull;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for collation %u", collation);
	provider = DatumGetChar(
		SysCacheGetAttr(catalog->cache, tuple, catalog->provider, &isnull));
	locale = text_field(catalog, tuple,
						provider == COLLPROVIDER_LIBC ? catalog->libc_locale
													  : catalog->other_locale);
	version = get_collation_actual_version(provider, locale);
	appendStringInfo(text, " %c %s %s ", provider, version ? version : "",
					 text_field(catalog, tuple, catalog->rules));
	ReleaseSysCache(tuple);

	/* "en_US.UTF-8" and "en_US.utf8" are one locale, and so are "POSIX" and "C". */
	for (const char *at = strcmp(locale, "POSIX") == 0 ? "C" : locale; *at; at++)
		if (*at != '-')
			appendStringInfoChar(text, (char) pg_ascii_tolower((unsigned char) *at));
}

List *
tree_collation_note(const Tree *tree)
{
	StringInfoData text;
	pg_crc32c hash;

	if (!tree->options.shape.sorted || tree->table->partitioned)
		return NIL;
	initStringInfo(&text);
	/* Ties go by id. */
	for (int i = 0; i < tree->nkeys; i++)
		if ((i == TREE_KEY_ID || i >= TREE_KEY_SCOPE + tree->options.nscope) &&
			OidIsValid(tree->keys[i].sort.ssup_collation))
			describe_collation(&text, tree->keys[i].sort.ssup_collation);
	if (text.len == 0)
		return NIL;

	/* The order of bytes depends on the encoding. */
	appendStringInfo(&text, " %s", GetDatabaseEncodingName());
	INIT_CRC32C(hash);
	COMP_CRC32C(hash, text.data, text.len);
	FIN_CRC32C(hash);
	return list_make1(makeString(psprintf("%08x", hash)));
}

TreeSorting
tree_sorting(const Tree *tree, const Trigger *description)
{
	List *present = tree_collation_note(tree);
	List *noted = tree_notes(description, TREE_NOTE_COLLATION);

	if (present == NIL || equal(present, noted))
		return TREE_SORTED;
	return noted == NIL ? TREE_SORTING_UNKNOWN : TREE_SORTED_OTHERWISE;
}
