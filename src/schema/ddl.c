/*
 * ddl.c
 *	  Running DDL commands as the caller.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/xact.h"
#include "catalog/dependency.h"
#include "commands/defrem.h"
#include "commands/trigger.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "schema/ddl.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/ruleutils.h"
#include "utils/syscache.h"

static int commands_running;

bool
tree_ddl_is_running(void)
{
	return commands_running > 0;
}

void
tree_ddl_run(const char *sql)
{
	SPI_connect();
	commands_running++;
	PG_TRY();
	{
		if (SPI_execute(sql, false, 0) != SPI_OK_UTILITY)
			elog(ERROR, "could not run: %s", sql);
	}
	PG_FINALLY();
	{
		commands_running--;
	}
	PG_END_TRY();
	SPI_finish();
}

const char *
tree_ddl_role(Oid role)
{
	return role == ACL_ID_PUBLIC ? "PUBLIC"
								 : quote_identifier(GetUserNameFromId(role, false));
}

char *
tree_ddl_type(Oid type, Oid collation)
{
	char *name = format_type_extended(
		type, -1, FORMAT_TYPE_TYPEMOD_GIVEN | FORMAT_TYPE_FORCE_QUALIFY);

	return OidIsValid(collation)
			   ? psprintf("%s COLLATE %s", name, generate_collation_name(collation))
			   : name;
}

void
tree_ddl_print_exactly(void)
{
	(void) set_config_option("datestyle", "ISO", PGC_USERSET, PGC_S_SESSION,
							 GUC_ACTION_SAVE, true, 0, false);
	(void) set_config_option("extra_float_digits", "3", PGC_USERSET, PGC_S_SESSION,
							 GUC_ACTION_SAVE, true, 0, false);
}

void
tree_ddl_tie(Oid catalog, Oid follower, Oid leader)
{
	ObjectAddress from = {catalog, follower, 0};
	ObjectAddress to = {catalog, leader, 0};

	deleteDependencyRecordsForSpecific(catalog, follower, DEPENDENCY_AUTO, catalog,
									   leader);
	recordDependencyOn(&from, &to, DEPENDENCY_AUTO);
	CommandCounterIncrement();
}

char *
tree_ddl_columns(Oid relid, const AttrNumber *columns, int ncolumns)
{
	StringInfoData list;

	(void) tree_relation_name(relid); /* raises if the table is gone */
	initStringInfo(&list);
	for (int i = 0; i < ncolumns; i++)
		appendStringInfo(&list, "%s%s", i > 0 ? ", " : "",
						 quote_identifier(get_attname(relid, columns[i], false)));
	return list.data;
}

void
tree_ddl_alter(Oid relid, const char *action)
{
	tree_ddl_run(psprintf("ALTER TABLE %s %s", tree_relation_name(relid), action));
}

void
tree_ddl_set_trigger(Oid relid, const char *name, char state)
{
	tree_ddl_alter(relid,
				   psprintf("%s TRIGGER %s",
							state == TRIGGER_DISABLED			? "DISABLE"
							: state == TRIGGER_FIRES_ALWAYS		? "ENABLE ALWAYS"
							: state == TRIGGER_FIRES_ON_REPLICA ? "ENABLE REPLICA"
																: "ENABLE",
							quote_identifier(name)));
}

void
tree_ddl_drop_trigger(Oid relid, const char *name)
{
	tree_ddl_run(psprintf("DROP TRIGGER %s ON %s", quote_identifier(name),
						  tree_relation_name(relid)));
}

const char *
tree_ddl_trigger_name(Oid relid, const char *prefix, const char *name)
{
	List *tables = tree_levels(relid, NoLock);

	for (int attempt = 0;; attempt++)
	{
		char *candidate =
			makeObjectName(prefix, name, attempt > 0 ? psprintf("%d", attempt) : NULL);
		bool taken = false;
		ListCell *cell;

		foreach(cell, tables)
			taken |= OidIsValid(get_trigger_oid(lfirst_oid(cell), candidate, true));
		if (!taken)
			return candidate;
	}
}

bool
tree_is_not_null(Oid relid, const char *name)
{
	HeapTuple tuple = SearchSysCacheAttName(relid, name);
	bool not_null;

	if (!HeapTupleIsValid(tuple))
		return false;
	not_null = ((Form_pg_attribute) GETSTRUCT(tuple))->attnotnull;
	ReleaseSysCache(tuple);
	return not_null;
}

bool
tree_ddl_allow_null(Oid relid, const char *name)
{
	if (!tree_is_not_null(relid, name))
		return false;
	tree_ddl_alter(relid,
				   psprintf("ALTER COLUMN %s DROP NOT NULL", quote_identifier(name)));
	return true;
}
