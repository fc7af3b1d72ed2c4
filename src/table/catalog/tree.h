/*
 * tree.h
 *	  The description of a managed table.
 */
#ifndef NT_TABLE_TREE_H
#define NT_TABLE_TREE_H

#include "access/skey.h"
#include "utils/rel.h"
#include "utils/sortsupport.h"

#include "compat.h"
#include "encoding/encoding.h"
#include "table/catalog/order.h"
#include "table/catalog/rules.h"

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
	TREE_STAGE_PREPARING, /* no row is placed; indexes and the key may be missing */
	TREE_STAGE_FILLING	  /* upkeep runs, and some rows are not placed yet */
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
	Oid schema; /* the extension's */
	TreeOptions options;

	int nkeys;
	TreeKey keys[TREE_MAX_KEYS];
	Oid column_types[TREE_MAX_COLUMNS];
	bool narrow; /* is an integer column standing in for a bigint? */
	TreeTurns turns;

	TreeIndex id_index;
	TreeIndex children_index;
	TreeIndex position_index;
	bool unique_index; /* does position_index make a position a key? */
	Oid upkeep_function;
	Oid foreign_key;
	bool deferrable;	/* may a parent be missing between statements? */
	bool prepares_last; /* is ours the last BEFORE INSERT row trigger? */
	bool places_early;	/* may BEFORE INSERT give a row its position? */

	TreeRules rules;

	const char *defect; /* why upkeep cannot run, as a sentence; or NULL */
} Tree;

/* NULL if the table has no usable description.  The caller holds a lock. */
extern Tree *tree_lookup(Relation rel);
/* The same, but raises 55000, as it does until an online attach has ended. */
extern Tree *tree_get(Relation rel);
/* ... and also if a part of the upkeep is missing. */
extern Tree *tree_get_for_write(Relation rel);
/* Like tree_get_for_write, but at any stage. */
extern Tree *tree_get_for_upkeep(Relation rel);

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
/* Open, for its owner to change, the table in a function's first argument. */
extern Relation tree_open_owned(FunctionCallInfo fcinfo, const char *function,
								LOCKMODE mode);

#endif
