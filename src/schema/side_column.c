/*
 * side_column.c
 *	  Giving a total the place of a dropped column, when the side table has no other.
 *
 * The server never reuses the number of a dropped column, and a table has only 1600. It
 * has no command that frees one, so we change the column's row in pg_attribute.
 *
 * The other ways lose more.  A column that is kept as a spare stops every subscriber
 * that lacks it, since replication goes by name.  A new side table would be in no
 * publication or subscription, and would lack the grants, policies and triggers of the
 * old one.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/indexing.h"
#include "catalog/pg_type_d.h"
#include "schema/ddl.h"
#include "schema/side_column.h"
#include "totals/side_table.h"
#include "utils/builtins.h"
#include "utils/syscache.h"

/* The last dropped column that lies among those of the totals, or 0. */
static AttrNumber
find_dropped(Oid side, Oid schema)
{
	Relation rel = tree_open(side, AccessExclusiveLock);
	AttrNumber number = tree_side_number(rel, schema);
	AttrNumber found = InvalidAttrNumber;

	for (int i = number;
		 number != InvalidAttrNumber && i < RelationGetDescr(rel)->natts; i++)
		if (TupleDescAttr(RelationGetDescr(rel), i)->attisdropped)
			found = (AttrNumber) (i + 1);
	table_close(rel, NoLock);
	return found;
}

/*
 * Change the dropped column's row in pg_attribute.  Dropping it has cleared its
 * default, constraints, statistics and comment.  Its options must stay: some server
 * releases keep the column's version there, which ALTER TYPE advances.  So must its
 * length and alignment, since stored rows may still have values there.
 */
static void
describe_as_numeric(Oid side, AttrNumber attnum, const char *name)
{
	Relation catalog = table_open(AttributeRelationId, RowExclusiveLock);
	HeapTuple tuple =
		SearchSysCacheCopy2(ATTNUM, ObjectIdGetDatum(side), Int16GetDatum(attnum));
	int grants = Anum_pg_attribute_attacl;
	Datum none = 0;
	bool isnull = true;
	Form_pg_attribute column;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for attribute %d of relation %u", attnum,
			 side);
	tuple = heap_modify_tuple_by_cols(tuple, RelationGetDescr(catalog), 1, &grants,
									  &none, &isnull);
	column = (Form_pg_attribute) GETSTRUCT(tuple);
	namestrcpy(&column->attname, name);
	column->attisdropped = false;
	column->attislocal = true;
	column->atttypid = NUMERICOID;
	column->atttypmod = -1;
	column->attndims = 0;
	column->attcollation = InvalidOid;
	CatalogTupleUpdate(catalog, &tuple->t_self, tuple);
	table_close(catalog, RowExclusiveLock);
	CommandCounterIncrement();
}

/*
 * The column's old values need not be numbers, so no snapshot may see them.  ALTER TYPE
 * rewrites the table without reading them, and sets the column's length and storage as
 * for a new one.
 */
bool
tree_side_revive_column(Oid side, Oid schema, const char *name, const char *type)
{
	AttrNumber attnum;

	tree_require_owner(side);
	if ((attnum = find_dropped(side, schema)) == InvalidAttrNumber)
		return false;
	describe_as_numeric(side, attnum, name);
	tree_ddl_alter(side, psprintf("ALTER COLUMN %s TYPE %s USING NULL",
								  quote_identifier(name), type));
	return true;
}
