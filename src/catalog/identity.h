/*
 * identity.h
 *	  Acting as a table's owner, or with another search_path.  See README.
 */
#ifndef NT_CATALOG_IDENTITY_H
#define NT_CATALOG_IDENTITY_H

/*
 * The search_path of code that runs as the owner.  The server's maintenance commands
 * use the same.
 */
#define TREE_FIXED_PATH "pg_catalog, pg_temp"

/* The user and the settings to go back to. */
typedef struct TreeIdentity
{
	Oid user;
	int context;
	int settings;
} TreeIdentity;

/*
 * Act as the table's owner, in a restricted operation and with TREE_FIXED_PATH.  An
 * error needs no cleanup.
 */
extern TreeIdentity tree_become_owner(Oid relid);
/*
 * The same for a partition, which has its own code and its root's.  If one of their
 * owners has the other's rights, as a superuser who creates a partition has, act as the
 * other.  If neither has, act as the partition's owner.  The server runs a root's index
 * expressions as that role too, but nothing of a partition as the root's owner.
 */
extern TreeIdentity tree_become_lesser_owner(Oid level, Oid root);
/* The same as the first, and past row-level security even where that is forced on the
 * owner. */
extern TreeIdentity tree_become_owner_past_policies(Oid relid);
extern void tree_restore_identity(TreeIdentity identity);

/* Set search_path as a function's SET clause does. An error needs no cleanup. */
extern int tree_push_search_path(const char *path);
extern void tree_pop_search_path(int level);

#endif
