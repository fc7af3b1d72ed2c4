/*
 * command.h
 *	  What a user's command means for the tables that have our triggers.
 */
#ifndef NT_EVENTS_COMMAND_H
#define NT_EVENTS_COMMAND_H

#include "catalog/parts.h"
#include "schema/command_locks.h"

/* A trigger that calls one of our functions, as pg_trigger shows it. */
typedef struct DdlTrigger
{
	Oid oid;
	Oid relid;
	TreeFunction function;
	bool is_clone;
	bool marks_side;   /* is it the one by which a side table names its tree? */
	bool is_off;	   /* is it disabled, or set to ENABLE REPLICA? */
	Oid from;		   /* the table that its FROM names, or 0 */
	Bitmapset *listed; /* the attnums in its UPDATE OF */
	char *condition;   /* its WHEN as it is stored, or NULL */
} DdlTrigger;

/* What a command may do.  These are bits, since ALTER TABLE can do several things. */
typedef enum DdlKind
{
	DDL_ENABLES = 0x001,  /* ENABLE TRIGGER */
	DDL_RESTORES = 0x002, /* bring back a foreign key or a trigger otherwise */
	DDL_REMOVES = 0x004,  /* take one away */
	DDL_RETYPES = 0x008,  /* give a column another type, or another expression */
	DDL_SETS_LOGGING = 0x010,
	DDL_SETS_OWNER = 0x020,
	DDL_HIDES = 0x040,	 /* turn row-level security on */
	DDL_UNHIDES = 0x080, /* turn it off */
	DDL_DROPS_TABLE = 0x100
} DdlKind;

/* A column that the command changes. */
typedef struct DdlColumn
{
	const char *name;
	bool is_computed; /* do its values come from an expression that is no plain cast? */
	Oid type;		  /* these three are from before the command */
	int32 typmod;
	Oid collation;
} DdlColumn;

typedef struct DdlCommand
{
	int kinds;	   /* of DdlKind */
	LOCKMODE mode; /* that the server takes on its tables */
	List *named;   /* the tables that it names */
	List *tables;  /* those that it reaches and that have our triggers, parents first */
	List *referenced; /* the tables that its foreign keys reference */
	List *columns;	  /* of DdlColumn */
	List *triggers;	  /* of DdlTrigger: those of "tables" before the command */
	List *upset;	  /* after it, the triggers whose columns now mean something else */
} DdlCommand;

/*
 * Keeps one kind of thing right through such commands.  All three functions are called
 * as the command's user, who owns the tables that it names.
 */
typedef struct DdlFollower
{
	/* Add the locks that the other two will need.  It may be called more than once. */
	void (*plan)(TreeLockPlan *plan, const DdlCommand *command);
	/* Before the command, with those locks.  The result lasts until "end". */
	void *(*begin)(const DdlCommand *command);
	void (*end)(const DdlCommand *command, void *state);
} DdlFollower;

/* Our triggers on a table.  This takes no lock on it. */
extern List *ddl_triggers(Oid relid);
/* Has the table a trigger that calls one of these functions?  This takes no lock
 * either. */
extern bool ddl_has_trigger(Oid relid, int functions);
/* Is the current user the owner of the relation, or of its schema? */
extern bool ddl_may_drop(Oid relid);

/*
 * Read a statement, without a lock.  NULL if it is none of our business, or if the
 * current user does not own its table, so that the server will refuse it.
 */
extern DdlCommand *ddl_read(Node *statement);

/* Before the command: had the table such a trigger that was off? */
extern bool ddl_had_off(const DdlCommand *command, Oid relid, int functions);
/* After it: is one of those on now, or gone? */
extern bool ddl_has_enabled(const DdlCommand *command, Oid relid, int functions);
/* After it: have the values, the order or the result changed that such a trigger names?
 */
extern bool ddl_has_upset(const DdlCommand *command, Oid relid, int functions);

#endif
