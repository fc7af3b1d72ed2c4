/*
 * trust.c
 *	  Whether a table's description and rules can be taken to come from its owner.
 *
 * Upkeep and the tools use the tree columns without asking for rights, and any role
 * with TRIGGER can write a description that calls any columns tree columns.  The
 * server does not record who made a trigger, and a dump restores ours as plain
 * CREATE TRIGGER.  So we ask who could have made it.  If all of those hold the
 * rights anyway, as after GRANT ALL, there is nothing to borrow.
 *
 * Otherwise the owner must have confirmed it, which tree_attach does with ENABLE
 * ALWAYS.  Only the owner can set that, replacing the trigger clears it, and dumps keep
 * it.  All of this holds for the triggers that store rules too.
 */
#include "postgres.h"

#include "catalog/call.h"
#include "catalog/option_store.h"
#include "catalog/options.h"
#include "catalog/trust.h"
#include "commands/trigger.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

/* The columns, by attnum, that a trigger makes us use without asking for rights. */
typedef struct Reach
{
	Oid relid;
	Bitmapset *read;
	Bitmapset *written;
} Reach;

bool
tree_may_use(Oid relid, Oid role, const Bitmapset *columns, AclMode right)
{
	int attnum = -1;

	if (pg_class_aclcheck(relid, role, right) == ACLCHECK_OK)
		return true;
	while ((attnum = bms_next_member(columns, attnum)) >= 0)
		if (pg_attribute_aclcheck(relid, (AttrNumber) attnum, role, right) !=
			ACLCHECK_OK)
			return false;
	return true;
}

bool
tree_is_stranger(Oid role, Oid owner)
{
	return role == ACL_ID_PUBLIC || !has_privs_of_role(role, owner);
}

/* The rights that a role would borrow by writing the trigger; 0 if it cannot. */
static AclMode
gain(Reach reach, Oid role)
{
	if (pg_class_aclcheck(reach.relid, role, ACL_TRIGGER) != ACLCHECK_OK ||
		!tree_is_stranger(role, tree_owner(reach.relid)))
		return 0;
	return (tree_may_use(reach.relid, role, reach.read, ACL_SELECT) ? 0 : ACL_SELECT) |
		   (tree_may_use(reach.relid, role, reach.written, ACL_UPDATE) ? 0
																	   : ACL_UPDATE);
}

/*
 * The rights that any role could borrow.  It is enough to ask about the grantees, since
 * a member of a grantee has at least its rights, and so gains no more.
 */
static AclMode
gain_of_any(Reach reach)
{
	AclMode gained = 0;
	ListCell *cell;

	foreach(cell, tree_grants(reach.relid))
	{
		const AclItem *grant = lfirst(cell);

		if (ACLITEM_GET_PRIVS(*grant) & ACL_TRIGGER)
			gained |= gain(reach, grant->ai_grantee);
	}
	return gained;
}

/*
 * The columns that a description makes us read and write.  The keys count as read,
 * since positions show how they link, group and sort the rows.
 */
static Reach
reach_of_description(Relation rel, const TreeOptions *options)
{
	Reach reach = {RelationGetRelid(rel), tree_options_columns(*options), NULL};

	for (int i = 0; i < options->encoding->ncolumns; i++)
		reach.written = bms_add_member(reach.written, options->columns[i]);
	return reach;
}

AclMode
tree_forgeable_rights(Relation rel, const Trigger *description,
					  const TreeOptions *options)
{
	if (description->tgenabled == TRIGGER_FIRES_ALWAYS)
		return 0;
	return gain_of_any(reach_of_description(rel, options));
}

bool
tree_stranger_may_add_triggers(Oid relid)
{
	ListCell *cell;

	foreach(cell, tree_grants(relid))
	{
		const AclItem *grant = lfirst(cell);

		if ((ACLITEM_GET_PRIVS(*grant) & ACL_TRIGGER) &&
			tree_is_stranger(grant->ai_grantee, tree_owner(relid)))
			return true;
	}
	return false;
}

/*
 * We take a rule to use every column, because a source is not open while rules are
 * loaded.
 */
bool
tree_rule_may_be_forged(Oid relid)
{
	Bitmapset *columns = NULL;

	for (AttrNumber attnum = 1; get_attname(relid, attnum, true) != NULL; attnum++)
		if (OidIsValid(get_atttype(relid, attnum)))
			columns = bms_add_member(columns, attnum);
	return gain_of_any((Reach){relid, columns, columns}) != 0;
}

/*
 * Are the tree columns evidently meant for positions?  They are if they have our type
 * or their usual names, since only the owner can choose those.
 */
static bool
has_evident_columns(Relation rel, const TreeOptions *options)
{
	for (int i = 0; i < options->encoding->ncolumns; i++)
		if (OidIsValid(options->encoding->columns[i].type) &&
			strcmp(tree_column_name(rel, options->columns[i]),
				   tree_usual_column_name(rel, options, i)) != 0)
			return false;
	return true;
}

/*
 * If the tree columns are evident, we refuse only the roles that stand to gain.
 * Otherwise we refuse all.
 */
void
tree_require_trust(Relation rel, const Tree *tree, AclMode rights)
{
	if ((tree->forgeable_rights & rights) == 0 ||
		(has_evident_columns(rel, &tree->options) &&
		 (gain(reach_of_description(rel, &tree->options), GetUserId()) & rights) == 0))
		return;
	ereport(
		ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
		errmsg("the owner of table \"%s\" has not confirmed its tree",
			   RelationGetRelationName(rel)),
		errdetail("A role that has TRIGGER on the table, but lacks SELECT or UPDATE "
				  "on a column of the tree, may have made its triggers."),
		errhint("If the table is meant to be attached, have its owner call "
				"tree_attach again with the same options. If not, have the owner "
				"call tree_detach."));
}

/*
 * Evident columns are not enough here: a column of nodes may hold the user's own, and
 * mending would overwrite them.
 */
void
tree_require_confirmed(Relation rel, const Tree *tree)
{
	const Trigger *description;

	if (tree->forgeable_rights == 0 ||
		(description = tree_find_description(rel, tree->options.number)) == NULL)
		return;
	ereport(
		ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
		errmsg("the owner of table \"%s\" has not confirmed its tree \"%s\"",
			   RelationGetRelationName(rel), tree_name(tree)),
		errdetail("The tree needs mending, and a role that has TRIGGER on the table "
				  "may have made it up."),
		errhint(
			"If the tree is meant, have the owner run: ALTER TABLE %s ENABLE ALWAYS "
			"TRIGGER %s; If not: %s",
			tree_relation_name(tree->relid), quote_identifier(description->tgname),
			tree_call(tree->schema, "tree_detach", tree->table->root,
					  psprintf(", tree => %s", quote_literal_cstr(tree_name(tree))))));
}
