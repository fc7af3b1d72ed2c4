/*
 * trust.c
 *	  Whether a table's description can be taken for its owner's word.
 *
 * Upkeep and the tools use the tree columns without asking for rights, and any role
 * with TRIGGER can write a description that calls any columns tree columns.  The
 * server does not record who made a trigger, and a dump restores ours as plain
 * CREATE TRIGGER.  So we ask who could have made it.  If all of those hold the
 * rights anyway, as after GRANT ALL, there is nothing to borrow.
 *
 * Otherwise the owner must confirm it, which tree_attach does with ENABLE ALWAYS.
 * Only the owner can set that, replacing the trigger clears it, and dumps keep it.
 */
#include "postgres.h"

#include "commands/trigger.h"
#include "miscadmin.h"
#include "table/catalog/trust.h"
#include "utils/acl.h"

static bool
may_use(Oid relid, AttrNumber attnum, Oid role, AclMode right)
{
	return pg_class_aclcheck(relid, role, right) == ACLCHECK_OK ||
		   pg_attribute_aclcheck(relid, attnum, role, right) == ACLCHECK_OK;
}

/* What a role would gain by writing this description; 0 if it cannot write one. */
static AclMode
gain(Relation rel, const TreeOptions *options, Oid role)
{
	Oid relid = RelationGetRelid(rel);
	AclMode gained = 0;

	if (pg_class_aclcheck(relid, role, ACL_TRIGGER) != ACLCHECK_OK ||
		(role != ACL_ID_PUBLIC && has_privs_of_role(role, rel->rd_rel->relowner)))
		return 0;
	for (int i = 0; i < options->encoding->ncolumns; i++)
	{
		if (!may_use(relid, options->columns[i], role, ACL_SELECT))
			gained |= ACL_SELECT;
		if (!may_use(relid, options->columns[i], role, ACL_UPDATE))
			gained |= ACL_UPDATE;
	}
	/* Positions would show how a hidden column links, groups or sorts the rows. */
	if (!may_use(relid, options->id, role, ACL_SELECT) ||
		!may_use(relid, options->parent, role, ACL_SELECT))
		gained |= ACL_SELECT;
	for (int i = 0; i < options->nscope; i++)
		if (!may_use(relid, options->scope[i], role, ACL_SELECT))
			gained |= ACL_SELECT;
	for (int i = 0; i < options->order.ncolumns; i++)
		if (!may_use(relid, options->order.columns[i].attnum, role, ACL_SELECT))
			gained |= ACL_SELECT;
	return gained;
}

AclMode
tree_doubt(Relation rel, const Trigger *description, const TreeOptions *options)
{
	AclMode doubt = 0;
	ListCell *cell;

	if (description->tgenabled == TRIGGER_FIRES_ALWAYS)
		return 0;
	foreach(cell, tree_grants(RelationGetRelid(rel)))
	{
		const AclItem *grant = lfirst(cell);

		if (ACLITEM_GET_PRIVS(*grant) & ACL_TRIGGER)
			doubt |= gain(rel, options, grant->ai_grantee);
	}
	return doubt;
}

/* The owner chose their types and names, so these hold nothing but positions. */
static bool
has_evident_columns(Relation rel, const TreeOptions *options)
{
	for (int i = 0; i < options->encoding->ncolumns; i++)
		if (OidIsValid(options->encoding->columns[i].type) &&
			strcmp(tree_column_name(rel, options->columns[i]),
				   options->encoding->columns[i].name) != 0)
			return false;
	return true;
}

/* Where the columns are evident, only the roles that stand to gain are refused. */
void
tree_require_trust(Relation rel, const Tree *tree, AclMode rights)
{
	if ((tree->doubt & rights) == 0 ||
		(has_evident_columns(rel, &tree->options) &&
		 (gain(rel, &tree->options, GetUserId()) & rights) == 0))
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
