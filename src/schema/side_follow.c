/*
 * side_follow.c
 *	  Making a side table follow its tree and its sources.
 *
 * Its sums must tell nobody more than the tables do, and whoever can dump those must be
 * able to dump it too.  So it is readable by just the roles that can read them all, and
 * has row-level security, with no policy, just while one of them has.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/attempt.h"
#include "catalog/parts.h"
#include "catalog/pg_class.h"
#include "catalog/trust.h"
#include "miscadmin.h"
#include "schema/ddl.h"
#include "schema/side_follow.h"
#include "storage/visibility.h"
#include "totals/side_table.h"
#include "utils/acl.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

/* The rights by which a role can learn what is in a table. */
#define TELLING_RIGHTS (ACL_SELECT | ACL_REFERENCES | ACL_TRIGGER)

/* How a side table is, and how it should be. */
typedef struct Comparison
{
	Oid side;
	FormData_pg_class is;
	FormData_pg_class wanted;
	List *tables;	  /* the tree's and its sources */
	List *intruders;  /* the grantees that cannot read them all */
	bool has_regrant; /* did any but the owner grant to one of those? */
	List *readers;	  /* the roles that can, and lack SELECT on the side table */
} Comparison;

Oid
tree_side_of(const Tree *tree)
{
	Relation side;
	Oid relid;

	if (tree->rules.ntotals == 0 ||
		(side = tree_try_open(((TreeRule *) linitial(tree->rules.totals))->side)) ==
			NULL)
		return InvalidOid;
	relid = tree_side_number(side, tree->schema) != InvalidAttrNumber &&
					tree_totals_trigger(side, TOTALS_SIDE, tree->relid) != NULL
				? RelationGetRelid(side)
				: InvalidOid;
	table_close(side, NoLock);
	return relid;
}

static FormData_pg_class
class_of(Oid relid)
{
	Relation rel = tree_open(relid, AccessShareLock);
	FormData_pg_class copy = {0};

	memcpy(&copy, rel->rd_rel, CLASS_TUPLE_SIZE);
	table_close(rel, NoLock);
	return copy;
}

/*
 * Was SELECT granted to this role by name, or to everybody?  We give no right for one
 * that is held by membership, since no event trigger sees that end.
 */
static bool
is_named_reader(Oid relid, Oid role)
{
	ListCell *cell;

	foreach(cell, tree_grants(relid))
	{
		const AclItem *grant = lfirst(cell);

		if ((grant->ai_grantee == role || grant->ai_grantee == ACL_ID_PUBLIC) &&
			(ACLITEM_GET_PRIVS(*grant) & ACL_SELECT))
			return true;
	}
	return role == tree_owner(relid);
}

static bool
is_reader(Oid relid, Oid role)
{
	return pg_class_aclcheck(relid, role, ACL_SELECT) == ACLCHECK_OK;
}

static bool
reads_all(List *tables, Oid role, bool (*reads)(Oid relid, Oid role))
{
	ListCell *cell;

	foreach(cell, tables)
		if (!reads(lfirst_oid(cell), role))
			return false;
	return true;
}

/* The grants on a table and on its columns. */
static List *
all_grants(Oid relid, int natts)
{
	List *grants = tree_grants(relid);

	for (int attnum = 1; attnum <= natts; attnum++)
		grants = list_concat(grants, tree_column_grants(relid, (AttrNumber) attnum));
	return grants;
}

static void
compare_grants(Comparison *side)
{
	ListCell *table;
	ListCell *cell;

	foreach(cell, all_grants(side->side, side->is.relnatts))
	{
		const AclItem *grant = lfirst(cell);

		if (grant->ai_grantee == side->is.relowner ||
			!(ACLITEM_GET_PRIVS(*grant) & TELLING_RIGHTS) ||
			reads_all(side->tables, grant->ai_grantee, is_reader))
			continue;
		side->intruders = list_append_unique_oid(side->intruders, grant->ai_grantee);
		side->has_regrant |= grant->ai_grantor != side->is.relowner;
	}
	foreach(table, side->tables)
		foreach(cell, tree_grants(lfirst_oid(table)))
		{
			Oid role = ((AclItem *) lfirst(cell))->ai_grantee;

			if (reads_all(side->tables, role, is_named_reader) &&
				!is_named_reader(side->side, role))
				side->readers = list_append_unique_oid(side->readers, role);
		}
}

/* Has a total ended with its source, whose sums may still be in the side table? */
static bool
has_ended_total(Oid root)
{
	ListCell *cell;

	foreach(cell, tree_rule_list(root))
		if (((TreeRule *) lfirst(cell))->kind == RULE_ENDED)
			return true;
	return false;
}

/* Returns false if the tree has no side table. */
static bool
compare(const Tree *tree, Comparison *side)
{
	ListCell *cell;

	*side = (Comparison){.side = tree_side_of(tree)};
	if (!OidIsValid(side->side))
		return false;
	side->is = class_of(side->side);
	side->wanted = class_of(tree->relid);
	/* A partition may be logged whatever its root is, and so must its sums be. */
	if (tree->table->partitioned &&
		side->wanted.relpersistence == RELPERSISTENCE_UNLOGGED)
		side->wanted.relpersistence = RELPERSISTENCE_PERMANENT;

	side->tables = list_make1_oid(tree->relid);
	foreach(cell, tree->rules.totals)
		if (OidIsValid(((TreeRule *) lfirst(cell))->source))
			side->tables = list_append_unique_oid(side->tables,
												  ((TreeRule *) lfirst(cell))->source);
	side->wanted.relforcerowsecurity = false;
	foreach(cell, side->tables)
	{
		FormData_pg_class table = class_of(lfirst_oid(cell));

		side->wanted.relrowsecurity |= table.relrowsecurity;
		side->wanted.relforcerowsecurity |=
			table.relrowsecurity && table.relforcerowsecurity;
	}
	compare_grants(side);
	if (side->readers != NIL && has_ended_total(tree->relid))
		side->readers = NIL;
	return true;
}

static int
differences(const Comparison *side)
{
	int hides = side->is.relrowsecurity
					? side->is.relrowsecurity + side->is.relforcerowsecurity
					: 0;
	int should_hide = side->wanted.relrowsecurity + side->wanted.relforcerowsecurity;

	return (side->is.relowner != side->wanted.relowner ? SIDE_OWNER : 0) |
		   (side->is.relpersistence != side->wanted.relpersistence ? SIDE_PERSISTENCE
																   : 0) |
		   (hides < should_hide ? SIDE_HIDING : 0) |
		   (hides > should_hide ? SIDE_UNHIDING : 0) |
		   (side->intruders != NIL ? SIDE_REVOKING : 0) |
		   (side->readers != NIL ? SIDE_GRANTING : 0);
}

int
tree_side_differences(const Tree *tree)
{
	Comparison side;

	return compare(tree, &side) ? differences(&side) : 0;
}

/* The owner cannot revoke what another has granted, except with that one's option. */
static void
revoke_from_intruders(const Comparison *side)
{
	const char *what =
		psprintf("SELECT, REFERENCES, TRIGGER ON %s", tree_relation_name(side->side));
	ListCell *cell;

	if (side->has_regrant)
		foreach(cell, all_grants(side->side, side->is.relnatts))
			if (ACLITEM_GET_GOPTIONS(*(AclItem *) lfirst(cell)) & TELLING_RIGHTS)
				tree_ddl_run(
					psprintf("REVOKE GRANT OPTION FOR %s FROM %s CASCADE", what,
							 tree_ddl_role(((AclItem *) lfirst(cell))->ai_grantee)));
	foreach(cell, side->intruders)
		tree_ddl_run(psprintf("REVOKE %s FROM %s CASCADE", what,
							  tree_ddl_role(lfirst_oid(cell))));
}

void
tree_side_follow(const Tree *tree, int aspects)
{
	Comparison side;
	ListCell *cell;

	if (!compare(tree, &side))
		return;
	if (aspects & SIDE_DROPPING)
		tree_ddl_tie(RelationRelationId, side.side, tree->relid);
	aspects &= differences(&side);
	if (aspects & SIDE_PERSISTENCE)
		tree_ddl_alter(side.side, side.wanted.relpersistence == RELPERSISTENCE_UNLOGGED
									  ? "SET UNLOGGED"
									  : "SET LOGGED");
	if (aspects & (SIDE_HIDING | SIDE_UNHIDING))
		tree_ddl_alter(side.side,
					   psprintf("%s ROW LEVEL SECURITY, %sFORCE ROW LEVEL SECURITY",
								side.wanted.relrowsecurity ? "ENABLE" : "DISABLE",
								side.wanted.relforcerowsecurity ? "" : "NO "));
	if (aspects & SIDE_REVOKING)
	{
		revoke_from_intruders(&side);
		/* A reader may have had its right only as everybody had. */
		(void) compare(tree, &side);
		aspects |= SIDE_GRANTING;
	}
	if (aspects & SIDE_GRANTING)
		foreach(cell, side.readers)
			tree_ddl_run(psprintf("GRANT SELECT ON %s TO %s",
								  tree_relation_name(side.side),
								  tree_ddl_role(lfirst_oid(cell))));
	if (aspects & SIDE_OWNER)
		tree_ddl_alter(side.side,
					   psprintf("OWNER TO %s", tree_ddl_role(side.wanted.relowner)));
}

/* The actions of an ALTER TABLE on a side table. */
typedef struct Retyping
{
	Oid side;
	StringInfoData by_cast;
	StringInfoData when_empty;
	bool has_foreign_cast; /* may one run code of a source's owner? */
} Retyping;

/* The type was chosen by the owner of the table "chooser". */
static void
add_column(Retyping *retyping, AttrNumber attnum, Oid type, Oid collation, Oid chooser)
{
	const char *name = tree_ddl_columns(retyping->side, &attnum, 1);
	const char *action;
	Oid old_type;
	int32 typmod;
	Oid old_collation;

	get_atttypetypmodcoll(retyping->side, attnum, &old_type, &typmod, &old_collation);
	if (type == old_type && collation == old_collation && typmod == -1)
		return;
	retyping->has_foreign_cast |= Max(type, old_type) >= FirstNormalObjectId &&
								  tree_is_stranger(tree_owner(chooser), GetUserId());
	action = psprintf("%sALTER COLUMN %s TYPE %s USING",
					  retyping->by_cast.len > 0 ? ", " : "", name,
					  tree_ddl_type(type, collation));
	appendStringInfo(&retyping->by_cast, "%s %s::%s", action, name,
					 tree_ddl_type(type, InvalidOid));
	appendStringInfo(&retyping->when_empty, "%s NULL", action);
}

/* An action for tree_attempt. */
static bool
cast_columns(void *argument)
{
	const Retyping *retyping = argument;

	tree_ddl_alter(retyping->side, retyping->by_cast.data);
	return true;
}

/* Returns false if the stored values cannot be cast. */
static bool
try_casts(Retyping *retyping)
{
	ErrorData *error = tree_attempt(cast_columns, retyping);

	if (error != NULL && error->sqlerrcode != ERRCODE_CANNOT_COERCE &&
		ERRCODE_TO_CATEGORY(error->sqlerrcode) != ERRCODE_DATA_EXCEPTION)
		ReThrowError(error);
	return error == NULL;
}

/* The table's guard would ignore a DELETE, and TRUNCATE would count it afresh. */
static void
delete_rows(Oid side)
{
	Relation rel = tree_open(side, AccessExclusiveLock);
	Snapshot snapshot = RegisterSnapshot(GetLatestSnapshot());
	TreeTableScan scan = tree_table_scan(rel, (TreeView){.snapshot = snapshot});

	while (tree_table_next(&scan))
		simple_table_tuple_delete(rel, &scan.slot->tts_tid, snapshot);
	UnregisterSnapshot(snapshot);
	table_close(rel, NoLock);
	CommandCounterIncrement();
}

/* A cast keeps the sums, which a subscriber could not count again. */
bool
tree_side_follow_types(const Tree *tree)
{
	Retyping retyping = {.side = tree_side_of(tree)};
	ListCell *cell;

	if (!OidIsValid(retyping.side))
		return false;
	initStringInfo(&retyping.by_cast);
	initStringInfo(&retyping.when_empty);
	foreach(cell, tree->rules.key)
		add_column(&retyping, (AttrNumber) (foreach_current_index(cell) + 1),
				   tree->keys[lfirst_int(cell)].type,
				   tree->keys[lfirst_int(cell)].sort.ssup_collation, tree->relid);
	foreach(cell, tree->rules.totals)
	{
		const TreeRule *total = lfirst(cell);
		Oid type = tree_total_type(total);
		int attnum = -1;

		while ((attnum = bms_next_member(tree_total_columns(total), attnum)) >= 0)
			add_column(&retyping, (AttrNumber) attnum, type, total->collation,
					   OidIsValid(total->source) ? total->source : tree->relid);
	}
	if (retyping.by_cast.len == 0 ||
		(!retyping.has_foreign_cast && try_casts(&retyping)))
		return false;
	delete_rows(retyping.side);
	tree_ddl_alter(retyping.side, retyping.when_empty.data);
	return true;
}
