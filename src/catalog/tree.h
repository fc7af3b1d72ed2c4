/*
 * tree.h
 *	  The descriptions of a managed table and of its trees.
 *
 * A lookup by the relation gives a TreeTable, which holds what all its trees share.  A
 * Tree is reached from that, and is then passed on.  The relation and the number in the
 * options together identify a tree: its log and its lock tags go by both, and the same
 * tree has the same number in every partition.
 */
#ifndef NT_CATALOG_TREE_H
#define NT_CATALOG_TREE_H

#include "nodes/parsenodes.h"
#include "utils/rel.h"

#include "catalog/levels.h"
#include "catalog/order.h"
#include "catalog/relation.h"
#include "catalog/rules.h"
#include "compat.h"
#include "encoding/encoding.h"
#include "storage/index.h"

/* A row's keys: its id, its parent, its scope, and then what sorts it. */
#define TREE_KEY_ID 0
#define TREE_KEY_PARENT 1
#define TREE_KEY_SCOPE 2
#define TREE_MAX_KEYS (TREE_KEY_SCOPE + TREE_MAX_SCOPE + TREE_MAX_ORDER)

/* How far tree_attach_concurrently has come. */
typedef enum TreeStage
{
	TREE_STAGE_READY = 0, /* an ordinary managed table */
	TREE_STAGE_FILLING,	  /* only the filler places rows; some parts may be missing */
	TREE_STAGE_FINISHING  /* writers place rows too, but some are unplaced yet */
} TreeStage;

/* The number of the first tree that a table was given. Later ones count up. */
#define TREE_FIRST 0
/* Numbers are less than this, which leaves them room in a lock's tag. */
#define TREE_MAX_TREES 32

/* What tree_attach was asked for, with names resolved. */
typedef struct TreeOptions
{
	int number; /* which of the table's trees this is */
	const TreeEncoding *encoding;
	TreeShape shape;
	AttrNumber id;
	AttrNumber parent;
	int nscope;
	AttrNumber scope[TREE_MAX_SCOPE];
	bool tagged;	 /* does each node carry the tag of its scope? */
	TreeOrder order; /* order_by; ties go by id */
	AttrNumber columns[TREE_MAX_COLUMNS];
	TreeStage stage;
} TreeOptions;

/* A managed table, or one level of it. It stays valid until the transaction ends. */
typedef struct TreeTable
{
	Oid relid;
	Oid root;		  /* the topmost managed table of which it is part, or relid */
	bool partitioned; /* then it has no rows, no indexes and no foreign key */
	bool parent_is_unmanaged; /* is the root a partition of a table that has no tree? */
	List *trees;			  /* of Tree, by number; empty only in a Dag */
	bool has_several; /* does it describe several, even if the list has just one? */
	bool is_misfit;	  /* has it a tree that the level above lacks, or has otherwise? */

	Oid upkeep_function; /* that the working triggers call */
	bool prepares_last;	 /* is ours the last BEFORE INSERT row trigger? */
	bool disabled;		 /* are its triggers disabled, or set to ENABLE REPLICA? */
	bool suspended;		 /* are they DISABLEd outright here or above, or is it stale? */
	bool stale;			 /* is it noted so, here or above? See notes.h. */
	List *uncounted;	 /* the totals that are noted so, by name */

	const char *defect; /* why upkeep cannot run, as a sentence; or NULL */
	const char *remedy; /* a hint for that; NULL if tree_attach mends it */
	const char *lost;	/* the name of a tree whose description is missing, or NULL */
} TreeTable;

/* Were a leaf's siblings sorted by the collations as they are now? See collation.c. */
typedef enum TreeSorting
{
	TREE_SORTED,
	TREE_SORTING_UNKNOWN,
	TREE_SORTED_OTHERWISE
} TreeSorting;

/* One tree of a table. It lives as long as the table's description. */
typedef struct Tree
{
	TreeTable *table;
	Oid relid;	/* the table's */
	Oid schema; /* the extension's */
	TreeOptions options;

	int nkeys;
	TreeKey keys[TREE_MAX_KEYS];
	Oid column_types[TREE_MAX_COLUMNS];
	bool narrow; /* is an integer column standing in for a bigint? */
	TreeTurns turns;

	TreeIndex id_index;
	TreeIndex children_index;
	TreeIndex parent_index; /* finds children in no order, and maybe in any scope */
	TreeIndex position_index;
	bool unique_index; /* does position_index make a position a key? */
	Oid description_function;
	Oid foreign_key;
	Oid unenforced_key; /* if there is none: one that would serve if it were enforced */
	bool deferrable;	/* may a parent be missing between statements? */

	TreeRules rules;
	TreeSorting sorting;
	bool is_damaged; /* is the table's defect, or another, one of this tree's? */

	AclMode forgeable_rights;	/* see trust.c */
	TransactionId described_by; /* who wrote the description trigger */
} Tree;

/*
 * What a caller means to do with a tree.  Every use raises 55000 if the table has no
 * usable description, 42501 if the owner may not have written it, and 40001 if the
 * caller's snapshot is older than it.
 */
typedef enum TreeUse
{
	TREE_FOR_LISTING, /* also 55000 until an online attach has ended */
	TREE_FOR_READ,	  /* as for a listing, and tree_require_storage */
	TREE_FOR_UPKEEP,  /* 55000 if the table has a defect; any stage will do */
	TREE_FOR_WRITE	  /* as for upkeep, and 55000 until an online attach has ended */
} TreeUse;

/* A table can have one description of each kind. */
typedef enum TreeKind
{
	TREE_KIND_TREES,
	TREE_KIND_DAG,
	TREE_NKINDS
} TreeKind;

/*
 * The cached description of this kind.  If there is none, "build" makes one in a new
 * memory context, or returns NULL.
 */
extern TreeTable *tree_cached(Relation rel, TreeKind kind,
							  TreeTable *(*build)(Relation rel));

/* NULL if the table has no usable description. The caller holds a lock. */
extern TreeTable *tree_table_lookup(Relation rel);
/*
 * The table's description, once each of its trees has been checked for this use.  One
 * that is being attached beside others is passed over, unless the use is upkeep.
 */
extern TreeTable *tree_table_get(Relation rel, TreeUse use);
/* The table's trees, unchecked; NIL if it has no usable description. */
extern List *tree_list(Relation rel);

/* A tree's name, which is that of its parent column. */
extern const char *tree_name(const Tree *tree);
/* The last argument of an SQL function, "tree name DEFAULT NULL", or NULL. */
extern const char *tree_name_argument(FunctionCallInfo fcinfo);
/*
 * The tree of this name, or the table's first if the name is NULL.  tree_choose raises
 * 42704 for a name that no tree has, and 22023 for NULL once the first is detached.
 * tree_named checks nothing, and gives NULL instead.
 */
extern Tree *tree_choose(Relation rel, const char *name, TreeUse use);
extern Tree *tree_named(Relation rel, const char *name);
/* A list of the tree of this name, or if that is NULL of all that are attached. */
extern List *tree_choose_all(Relation rel, const char *name, TreeUse use);
/* Raise the error of tree_choose, for a table that has trees of these names. */
pg_noreturn extern void tree_raise_unchosen(Relation rel, const char *name,
											List *names);

/*
 * Find a known tree again: in another partition, or after DDL may have changed it.
 * tree_lookup checks nothing, and gives NULL if the tree is not there.
 */
extern Tree *tree_lookup(Relation rel, int number);
extern Tree *tree_get(Relation rel, int number, TreeUse use);

/* Are these descriptions of one tree in one relation? */
static inline bool
tree_is_same(const Tree *a, const Tree *b)
{
	return a->relid == b->relid && a->options.number == b->options.number;
}

/* The root in a table's description; the table itself if it has none. */
extern Oid tree_root_of(Relation rel);

/* Has the session the settings with which every dump begins? */
extern bool tree_is_restoring(void);
/*
 * Should this trigger of ours stay out of a write, because a dump is being restored and
 * the rest of the table's triggers may be yet to come?
 */
extern bool tree_awaits_restore(Relation rel, const Trigger *trigger);

/* Raise 55000 if an online attach is unfinished, or if the table has a defect. */
extern void tree_require_ready(Relation rel, const Tree *tree);
extern void tree_require_whole(Relation rel, const TreeTable *table);
/* For a tool: raise 55000 if the table is stale. */
extern void tree_require_fresh(const TreeTable *table);
/* What ends that state, as SQL. */
extern const char *tree_stale_remedy(const TreeTable *table);
/* Why there is no description, with a hint; NULL if the table is not attached. */
extern const char *tree_why_undescribed(Relation rel, const char **remedy);

/*
 * Describe a table as if it had this one tree, in the current memory context.  The
 * options have passed tree_options_problem.  Indexes and a foreign key that are missing
 * are 0.
 */
extern Tree *tree_build(Relation rel, const TreeOptions *options, Oid schema);

/*
 * Like tree_build, for a locked table that need not be open, and raising what is wrong
 * with the options.  A tree column may be 0 if it is yet to be added.  If "order" is
 * not NULL, it replaces the order in the options.
 */
extern Tree *tree_survey(Oid relid, const TreeOptions *options, Oid schema,
						 const char *order);

#endif
