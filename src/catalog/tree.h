/*
 * tree.h
 *	  The description of a managed table.
 */
#ifndef NT_CATALOG_TREE_H
#define NT_CATALOG_TREE_H

#include "access/skey.h"
#include "nodes/parsenodes.h"
#include "utils/rel.h"
#include "utils/sortsupport.h"

#include "catalog/levels.h"
#include "catalog/order.h"
#include "catalog/rules.h"
#include "compat.h"
#include "encoding/encoding.h"

#define TREE_MAX_SCOPE 6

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

/* What tree_attach was asked for, with names resolved. */
typedef struct TreeOptions
{
	const TreeEncoding *encoding;
	TreeShape shape;
	AttrNumber id;
	AttrNumber parent;
	int nscope;
	AttrNumber scope[TREE_MAX_SCOPE];
	TreeOrder order; /* order_by; ties go by id */
	AttrNumber columns[TREE_MAX_COLUMNS];
	TreeStage stage;
} TreeOptions;

typedef struct TreeKey
{
	AttrNumber attnum;
	Oid column_type; /* less any domain */
	Oid type;		 /* of the datum in memory: all integers are int8 */
	int16 length;
	bool by_value;
	SortSupportData sort;
	FmgrInfo *hash; /* NULL unless the type has one that agrees with "sort" */
} TreeKey;

/* An index that upkeep searches, by equality on some keys and then by position. */
typedef struct TreeIndex
{
	Oid oid;
	int nkeys;
	int keys[TREE_MAX_SCOPE + 1]; /* TREE_KEY_* of each leading column */
	ScanKeyData equal[TREE_MAX_SCOPE + 1];
	ScanKeyData bound[BTMaxStrategyNumber + 1]; /* on the next column, by strategy */
} TreeIndex;

/* Stays valid until the transaction ends. */
typedef struct Tree
{
	Oid relid;
	Oid root;		  /* the topmost managed table of which it is part, or relid */
	bool partitioned; /* then it has no rows, no indexes and no foreign key */
	bool unannounced; /* is the root a partition, written through a table not ours? */
	Oid schema;		  /* the extension's */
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
	Oid upkeep_function;
	Oid foreign_key;
	bool deferrable;	/* may a parent be missing between statements? */
	bool prepares_last; /* is ours the last BEFORE INSERT row trigger? */
	bool places_early;	/* may BEFORE INSERT give a row its position? */

	TreeRules rules;

	bool disabled;		/* are its own triggers off, at least outside a replica? */
	bool suspended;		/* are they disabled, here or on a level above? */
	const char *defect; /* why upkeep cannot run, as a sentence; or NULL */
	const char *remedy; /* a hint for that; NULL if tree_attach mends it */
	AclMode doubt;		/* see trust.c */
	TransactionId described_by; /* who wrote the description trigger */
} Tree;

/* NULL if the table has no usable description.  The caller holds a lock. */
extern Tree *tree_lookup(Relation rel);
/*
 * The same, for a reader.  Raises 55000 in place of NULL and until an online attach
 * has ended, 42501 if the owner may not have written the description, and 40001 if the
 * active snapshot is older than it.
 */
extern Tree *tree_get_description(Relation rel);
/* For a reader of its rows: also tree_require_storage. */
extern Tree *tree_get(Relation rel);
/* Raise 0A000 if this session cannot read the rows, as of an unlogged table on a
 * standby. */
extern void tree_require_storage(Relation rel);
/* For a writer: also 55000 if a part of the upkeep is missing. */
extern Tree *tree_get_for_write(Relation rel);
/* Like tree_get_for_write, but at any stage. */
extern Tree *tree_get_for_upkeep(Relation rel);

/* These raise the 55000 for a stage, and for a defect. */
extern void tree_require_ready(Relation rel, const Tree *tree);
extern void tree_require_whole(Relation rel, const Tree *tree);
/* Why tree_lookup gives NULL, with a hint; NULL if the table is simply not attached. */
extern const char *tree_why_undescribed(Relation rel, const char **remedy);

/*
 * Describe a table, in the current memory context.  The options have passed
 * tree_options_problem.  Indexes and a foreign key that are missing are 0.
 */
extern Tree *tree_build(Relation rel, const TreeOptions *options, Oid schema);

extern bool tree_is_owner(Oid relid);
/* Raise 42501 unless the current user owns the table. */
extern void tree_require_owner(Oid relid);
/* Open a relation that a user has named, or raise 42P01. */
extern Relation tree_open(Oid relid, LOCKMODE mode);
/*
 * Open one for a listing; NULL if it is gone, or is another session's temporary
 * table.
 */
extern Relation tree_try_open(Oid relid);
/* Open, for its owner to change, the table in a function's first argument. */
extern Relation tree_open_owned(FunctionCallInfo fcinfo, const char *function,
								LOCKMODE mode);

#endif
