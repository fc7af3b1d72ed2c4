/*
 * identity.c
 *	  Acting as a table's owner, or with another search_path.  See README.
 */
#include "postgres.h"

#include "catalog/identity.h"
#include "catalog/namespace.h"
#include "catalog/relation.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/guc.h"

int
tree_push_search_path(const char *path)
{
	int level = NewGUCNestLevel();

	if (strcmp(namespace_search_path, path) != 0)
		(void) set_config_option("search_path", path, PGC_USERSET, PGC_S_SESSION,
								 GUC_ACTION_SAVE, true, 0, false);
	return level;
}

void
tree_pop_search_path(int level)
{
	AtEOXact_GUC(true, level);
}

static TreeIdentity
become_owner(Oid relid, int context)
{
	TreeIdentity identity;

	GetUserIdAndSecContext(&identity.user, &identity.context);
	SetUserIdAndSecContext(tree_owner(relid),
						   identity.context | SECURITY_RESTRICTED_OPERATION | context);
	identity.settings = tree_push_search_path(TREE_FIXED_PATH);
	return identity;
}

TreeIdentity
tree_become_owner(Oid relid)
{
	return become_owner(relid, 0);
}

TreeIdentity
tree_become_lesser_owner(Oid level, Oid root)
{
	return become_owner(
		has_privs_of_role(tree_owner(level), tree_owner(root)) ? root : level, 0);
}

TreeIdentity
tree_become_owner_past_policies(Oid relid)
{
	return become_owner(relid, SECURITY_LOCAL_USERID_CHANGE | SECURITY_NOFORCE_RLS);
}

/*
 * Settings that the owner's code has changed are undone, or they would act on the
 * caller.
 */
void
tree_restore_identity(TreeIdentity identity)
{
	Assert(InSecurityRestrictedOperation());
	AtEOXact_GUC(false, identity.settings);
	SetUserIdAndSecContext(identity.user, identity.context);
}
