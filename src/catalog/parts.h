/*
 * parts.h
 *	  The list of a tree's parts, and how its triggers are recognized.
 *
 * A part is a catalog object that upkeep needs, and that follows from the tree's
 * options and rules.  Loading a description checks the parts against this list
 * (inventory.c), and the files in src/schema create, report and drop them by it.
 */
#ifndef NT_CATALOG_PARTS_H
#define NT_CATALOG_PARTS_H

#include "catalog/tree.h"
#include "utils/reltrigger.h"

/* The extension's trigger functions. They are bits, so that they can be combined. */
typedef enum TreeFunction
{
	TREE_DESCRIPTION_FUNCTION = 0x1, /* stores the options; see option_store.c */
	TREE_UPKEEP_FUNCTION = 0x2,		 /* keeps positions right */
	TREE_RULE_FUNCTION = 0x4,		 /* stores rules; see rule_store.c */
	TREE_TOTALS_FUNCTION = 0x8,		 /* keeps totals right */

	TREE_DAG_DESCRIPTION_FUNCTION = 0x10, /* names the columns of edges; see dag.c */
	TREE_DAG_GUARD_FUNCTION = 0x20,		  /* refuses an edge that closes a cycle */

	TREE_EVENT_FUNCTION = 0x40 /* follows users' DDL; see src/events */
} TreeFunction;

/* The jobs of the triggers that call TREE_TOTALS_FUNCTION: its one argument. */
#define TOTALS_TRUNCATE "truncate" /* on the table's leaves, and on the side table */
#define TOTALS_GUARD "guard"	   /* on the side table, against others' writes */
#define TOTALS_SIDE "side"		   /* on the side table; FROM names the tree's */
#define TOTALS_COLLECT "collect"   /* on a source, for each tree, which FROM names */
#define TOTALS_SETTLE "settle"	   /* on a source */

/* The kinds of relation that hold parts. These are bits too. */
typedef enum TreeHost
{
	TREE_ON_LEAF = 0x01, /* a plain table, or a partition that holds rows */
	TREE_ON_PARTITIONED = 0x02,
	TREE_ON_COUNTED_LEAF = 0x04, /* what a leaf also needs if its tree has totals */
	TREE_ON_SIDE = 0x08,
	TREE_ON_SOURCE = 0x10,
	TREE_ON_EDGES = 0x100 /* a table that dag_attach has attached */
} TreeHost;

/* The parts, in the order in which they are created. */
typedef enum TreePartId
{
	TREE_PART_ID_INDEX,
	TREE_PART_POSITION_INDEX,
	TREE_PART_CHILDREN_INDEX,
	TREE_PART_NODE_INDEX, /* for users' queries only, so it is never missed */
	TREE_PART_FOREIGN_KEY,
	TREE_PART_BEGIN,
	TREE_PART_PREPARE,
	TREE_PART_COLLECT,
	TREE_PART_SETTLE,
	TREE_PART_GUARD,
	TREE_PART_LEAF_TRUNCATE,
	TREE_PART_SIDE_LINK,
	TREE_PART_SIDE_GUARD,
	TREE_PART_SIDE_TRUNCATE,
	TREE_PART_SOURCE_COLLECT,
	TREE_PART_SOURCE_SETTLE,
	TREE_PART_DAG_GUARD,
	TREE_NPARTS
} TreePartId;

typedef struct TreePart
{
	int hosts; /* of TreeHost */

	/* A trigger has these. For an index or the foreign key, the function is 0. */
	TreeFunction function;
	int16 type;			  /* as in pg_trigger.tgtype */
	const char *name;	  /* or its stem, if it has an argument */
	const char *argument; /* or NULL */
	bool names_tree;	  /* is it a constraint trigger whose FROM names the root? */
	bool may_be_disabled; /* tree_health does not report it as disabled */

	/* An index or the foreign key has these. */
	const char *defect; /* the sentence for a tree that lacks it */
	const char *phrase; /* for the notice that it was added */
	bool precedes_fill; /* is it needed before the rows are numbered? */
} TreePart;

extern const TreePart tree_parts[TREE_NPARTS];

/* The TreePartIds of the triggers that belong on a relation of this kind. */
extern List *tree_triggers_on(TreeHost host);
/* The TreePartIds of the indexes and the foreign key that this level needs. */
extern List *tree_key_parts(const Tree *tree);
/* The index or the foreign key that serves as this part; 0 if there is none. */
extern Oid tree_part_oid(const Tree *tree, TreePartId id);

/* The triggers on one level that describe a tree or keep it up, sorted by their use. */
typedef struct TreeOwnTriggers
{
	List *descriptions;
	List *working; /* the first of each part */
	List *surplus; /* those that repeat a part, or have the shape of none */
	int count[TREE_NPARTS];
	List *needed; /* the TreePartIds that the level should have */
} TreeOwnTriggers;

extern TreeOwnTriggers tree_sort_triggers(Relation rel);
/* The same for the triggers that describe a table's edges or guard them. */
extern TreeOwnTriggers tree_sort_dag_triggers(Relation rel);

/* The OID of a function; 0 if the extension's catalog is older than that function. */
extern Oid tree_function_oid(Oid schema, TreeFunction function);
/* Its qualified name, as SQL. */
extern char *tree_function_name(Oid schema, TreeFunction function);
/* Which of our functions has this OID; 0 for any other. */
extern int tree_identify_function(Oid oid);
/* Does the trigger call one of these functions? */
extern bool tree_trigger_calls(const Trigger *trigger, int functions);

/*
 * The table's triggers that call one of these functions.  This and the functions below
 * return copies, since any catalog lookup can free the relcache's triggers.
 */
extern List *tree_triggers_calling(Relation rel, int functions);
/* The triggers that describe a tree or keep one up, less the clones of a parent's. */
extern List *tree_own_triggers(Relation rel);
/* Those of them that describe one. */
extern List *tree_descriptions(Relation rel);
/* The triggers of totals that have this job. */
extern List *tree_totals_triggers(Relation rel, const char *job);
/* The one of those whose FROM names this table, or names none if it is 0; or NULL. */
extern const Trigger *tree_totals_trigger(Relation rel, const char *job, Oid from);
/* The trigger that is this part of the root's totals, or NULL. Locks "host" to read. */
extern const Trigger *tree_totals_part(Oid host, TreePartId id, Oid root);

/* The tables that have a trigger whose column in pg_trigger holds this OID, sorted. */
extern List *tree_tables_with_trigger(AttrNumber column, Oid value);

#endif
