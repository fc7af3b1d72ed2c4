/*
 * event_trigger.c
 *	  The event triggers' function, which sees the start and the end of users' DDL.
 *
 * At the start it takes all the locks that the command and our work will need, in
 * the way of our own commands (schema/command_locks.c).  So two commands on the
 * tables of one tree do not deadlock, as those of a parallel restore otherwise
 * would.
 */
#include "postgres.h"

#include "commands/event_trigger.h"
#include "commands/trigger.h"
#include "events/edges.h"
#include "events/elsewhere.h"
#include "events/indexes.h"
#include "events/lift.h"
#include "events/partitions.h"
#include "events/shards.h"
#include "events/trees.h"
#include "miscadmin.h"
#include "schema/ddl.h"
#include "utils/evtcache.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

PG_FUNCTION_INFO_V1(tree_follow_ddl);

static const DdlFollower *const followers[] = {&ddl_tree_follower, &ddl_edges_follower};

/* What is kept from the start of a command until its end, in a context of its own. */
typedef struct Underway
{
	Node *statement; /* the server passes the same pointer at the end */
	DdlCommand *command;
	List *lifted;
	void *states[lengthof(followers)];
	List *subscribers; /* for a command on a subscription: see elsewhere.h */

	struct Underway *next;
	MemoryContextCallback on_deletion;
} Underway;

/* A command that fails leaves its entry here, until its transaction is rolled back. */
static Underway *underway;

static void
unlink_entry(void *entry)
{
	for (Underway **link = &underway; *link != NULL; link = &(*link)->next)
		if (*link == entry)
		{
			*link = (*link)->next;
			return;
		}
}

/* Make an entry, and switch to its memory context. */
static Underway *
enter(Node *statement)
{
	Underway *entry;

	MemoryContextSwitchTo(AllocSetContextCreate(
		CurTransactionContext, "nested_tree command", ALLOCSET_SMALL_SIZES));
	entry = palloc(sizeof(Underway));
	*entry = (Underway){
		.statement = statement, .next = underway, .on_deletion = {unlink_entry, entry}};
	MemoryContextRegisterResetCallback(CurrentMemoryContext, &entry->on_deletion);
	underway = entry;
	return entry;
}

static Underway *
find_entry(const Node *statement)
{
	Underway *entry = underway;

	while (entry != NULL && entry->statement != statement)
		entry = entry->next;
	return entry;
}

/* Will our trigger fire at the end?  If not, what we begin would be left half done. */
static bool
will_see_end(Oid function)
{
	char other_role = SessionReplicationRole == SESSION_REPLICATION_ROLE_REPLICA
						  ? TRIGGER_FIRES_ON_ORIGIN
						  : TRIGGER_FIRES_ON_REPLICA;
	ListCell *cell;

	foreach(cell, EventCacheLookup(EVT_DDLCommandEnd))
		if (((EventTriggerCacheItem *) lfirst(cell))->fnoid == function &&
			((EventTriggerCacheItem *) lfirst(cell))->enabled != other_role)
			return true;
	return false;
}

/* The statement is read anew under the locks, since its names may have changed meaning.
 */
static void
plan_locks(TreeLockPlan *plan, void *argument)
{
	Underway *entry = argument;
	const DdlCommand *command = entry->command = ddl_read(entry->statement);
	ListCell *cell;

	if (command == NULL)
		return;
	foreach(cell, list_concat_copy(command->named, command->tables))
		tree_plan_lock(plan, lfirst_oid(cell), command->mode);
	for (size_t i = 0; i < lengthof(followers); i++)
		followers[i]->plan(plan, command);
}

static void
begin_command(Underway *entry)
{
	int level;

	tree_take_locks(plan_locks, entry);
	if (entry->command == NULL)
		return;
	level = ddl_stay_local(entry->command->tables);
	for (size_t i = 0; i < lengthof(followers); i++)
		entry->states[i] = followers[i]->begin(entry->command);
	entry->lifted = ddl_lift(entry->command);
	ddl_end_local(level);
}

static void
end_command(Underway *entry)
{
	int level = ddl_stay_local(entry->command->tables);

	ddl_put_back(entry->command, entry->lifted);
	for (size_t i = 0; i < lengthof(followers); i++)
		followers[i]->end(entry->command, entry->states[i]);
	ddl_end_local(level);
}

static void
begin_on_subscription(Underway *entry, const char *name)
{
	entry->subscribers = ddl_before_subscription(name);
}

static void
at_start(Node *statement, Oid function)
{
	MemoryContext caller = CurrentMemoryContext;

	if (IsA(statement, CreateTrigStmt))
		ddl_refuse_distributed_totals((CreateTrigStmt *) statement);
	if (IsA(statement, DropStmt) &&
		((DropStmt *) statement)->removeType == OBJECT_INDEX)
		ddl_before_drop_index((DropStmt *) statement);
	else if (IsA(statement, DropSubscriptionStmt))
		begin_on_subscription(enter(statement),
							  ((DropSubscriptionStmt *) statement)->subname);
	else if (IsA(statement, AlterSubscriptionStmt))
		begin_on_subscription(enter(statement),
							  ((AlterSubscriptionStmt *) statement)->subname);
	else if (ddl_read(statement) != NULL && will_see_end(function))
		begin_command(enter(statement));
	else if (IsA(statement, AlterTableStmt))
		ddl_before_alter_partitions((AlterTableStmt *) statement);
	MemoryContextSwitchTo(caller);
}

static void
at_end(Node *statement, Oid schema)
{
	Underway *entry = find_entry(statement);
	ListCell *cell;

	if (entry != NULL)
	{
		if (entry->command != NULL)
			end_command(entry);
		ddl_after_subscription(entry->subscribers);
		MemoryContextDelete(GetMemoryChunkContext(entry));
	}
	else if (IsA(statement, AlterTableStmt))
		ddl_after_alter_partitions((AlterTableStmt *) statement);
	else if (IsA(statement, CreateStmt) || IsA(statement, CreateForeignTableStmt))
		ddl_after_create_table((CreateStmt *) statement);
	else if (IsA(statement, GrantStmt))
		ddl_after_grant((GrantStmt *) statement, schema);
	else if (IsA(statement, AlterEnumStmt))
		ddl_after_alter_enum((AlterEnumStmt *) statement, schema);
	else if (IsA(statement, CreatePublicationStmt))
		ddl_after_publication(((CreatePublicationStmt *) statement)->pubname, schema);
	else if (IsA(statement, AlterPublicationStmt))
		ddl_after_publication(((AlterPublicationStmt *) statement)->pubname, schema);
	else if (IsA(statement, CreateSchemaStmt))
		foreach(cell, ((CreateSchemaStmt *) statement)->schemaElts)
			if (IsA(lfirst(cell), CreateStmt))
				ddl_after_create_table(lfirst(cell));
}

/* Our own commands know what they do, and pg_upgrade copies the catalogs as they are.
 */
Datum
tree_follow_ddl(PG_FUNCTION_ARGS)
{
	const EventTriggerData *event = (EventTriggerData *) fcinfo->context;
	bool needs_snapshot = !ActiveSnapshotSet();

	if (!CALLED_AS_EVENT_TRIGGER(fcinfo))
		ereport(ERROR, errcode(ERRCODE_E_R_I_E_EVENT_TRIGGER_PROTOCOL_VIOLATED),
				errmsg("this function can only be called as an event trigger"),
				errhint("CREATE EXTENSION creates the event triggers."));
	if (tree_ddl_is_running() || IsBinaryUpgrade)
		PG_RETURN_VOID();

	/* A command that commits as it goes ends without a snapshot. */
	if (needs_snapshot)
		PushActiveSnapshot(GetTransactionSnapshot());
	if (strcmp(event->event, "ddl_command_start") == 0)
		at_start(event->parsetree, fcinfo->flinfo->fn_oid);
	else
		at_end(event->parsetree, get_func_namespace(fcinfo->flinfo->fn_oid));
	if (needs_snapshot)
		PopActiveSnapshot();
	PG_RETURN_VOID();
}
