/*
 * rules.h
 *	  The rules of a managed table: its totals and its inherited columns.
 */
#ifndef NT_CATALOG_RULES_H
#define NT_CATALOG_RULES_H

#include "nodes/bitmapset.h"
#include "nodes/primnodes.h"
#include "utils/rel.h"

/* The varnos in a rule's expression. */
#define RULE_OWN_ROW 1
#define RULE_PARENT_ROW 2

typedef enum TreeRuleKind
{
	RULE_MALFORMED,
	RULE_ENDED, /* a total whose source has lost its half, as by a CASCADE */
	RULE_INHERITED,
	RULE_TOTAL,
	RULE_SKIP /* the part of a total that says which rows it skips */
} TreeRuleKind;

/* How a total combines values.  The least and the greatest are "extremes". */
typedef enum TreeAggregate
{
	TOTAL_SUM,
	TOTAL_MIN,
	TOTAL_MAX,
	TOTAL_NAGGREGATES
} TreeAggregate;

/* Their names in SQL, and then NULL. */
extern const char *const tree_aggregate_names[TOTAL_NAGGREGATES + 1];

typedef struct TreeRule
{
	TreeRuleKind kind;
	const char *name;
	const char *trigger; /* that stores it */
	Oid trigger_oid;
	bool confirmed;	   /* has the owner vouched for it, as in trust.c? */
	AttrNumber parent; /* the parent column of its tree; 0 for the table's first */
	bool cloned;	   /* from the root of a partitioned table */
	Oid table;		   /* the managed table, or its root if the rule is a clone */
	Oid source;		   /* the other table that a total sums, or 0 */
	Expr *expression;  /* as it was given */
	AttrNumber column; /* that it fills: in the table, or in the side table */

	/* Of a total. Keys are lists of attnums, with the id last. */
	Oid side;
	const char *unconfirmed_half; /* the source's trigger, if unconfirmed */
	List *key;			   /* the id, and as much of the scope as makes it unique */
	List *source_key;	   /* the columns that reference those */
	List *source_rest;	   /* the rest of that foreign key */
	struct TreeRule *skip; /* over a row of the tree; or NULL */
	bool count_hidden;	   /* may readers have it although policies hide its rows? */
	TreeAggregate aggregate;
	AttrNumber removed; /* an extreme's second column in the side table */

	/* Set by tree_total_describe (rule_store.h): */
	Oid type; /* of a row's value: bigint or numeric for a sum, and never a domain */
	Oid collation;
	struct TypeCacheEntry *order; /* that type, for an extreme */

	/* Set by tree_rule_resolve: */
	Expr *resolved;			  /* with generated columns spelled out */
	Bitmapset *inputs;		  /* by attnum */
	Bitmapset *parent_inputs; /* the same */

	/* The planned expression. rules/expression.c replaces it when it is outdated. */
	Expr *planned;
	struct TreeRulePlan *plan;
} TreeRule;

typedef struct TreeRules
{
	int ninherited;
	AttrNumber *inherited;		 /* the inherited columns */
	Bitmapset *inherited_inputs; /* the row's own columns that they read, by attnum */
	List *inherited_rules;		 /* of TreeRule, in the same order */

	int ntotals;
	bool has_source; /* does a total sum another table? */
	bool has_skip;
	bool has_extreme;
	List *totals;	/* of TreeRule; all have one side table and one key */
	List *key;		/* that key's columns, as TREE_KEY_* */
	bool uncounted; /* is this a leaf whose rows the side table may not reflect? */

	Oid function; /* that the triggers which store rules call, to no effect; or 0 */
} TreeRules;

struct Tree;

/* What a rule of this tree has as its "parent". */
extern AttrNumber tree_rule_parent(const struct Tree *tree);
/* The rules that are stored for this tree on its table, usable or not. */
extern List *tree_own_rules(Relation rel, const struct Tree *tree);

/*
 * Fill in the tree's rules, which are still zeros, in the current memory context, and
 * the table's defect if one is unusable.  The tree's keys must be known.  This runs
 * none of the rules' code.
 */
extern void tree_rules_load(Relation rel, struct Tree *tree);

/* Once all trees are loaded: give the table a defect if a rule is none of theirs. */
struct TreeTable;
extern void tree_rules_require_trees(Relation rel, struct TreeTable *table);

/*
 * Has any description ever depended on this table, as a source or a side table?  This
 * cannot fail, so an invalidation callback may call it.
 */
extern bool tree_rules_mention(Oid relid);

/* The one of this kind and name in a list of rules, or NULL. */
extern TreeRule *tree_rule_named(List *rules, TreeRuleKind kind, const char *name);

/* The total at this place in tree->rules.totals. */
extern TreeRule *tree_total_at(const struct Tree *tree, int place);
/* The place of the total that has this column in the side table, or -1. */
extern int tree_total_place(const struct Tree *tree, AttrNumber column);
/* A total's columns in the side table. */
extern Bitmapset *tree_total_columns(const TreeRule *total);
/* The type of a total's result, and of its columns in the side table. */
extern Oid tree_total_type(const TreeRule *total);

/* What messages call a rule of this kind. */
extern const char *tree_rule_kind_name(TreeRuleKind kind);
/* The rules that are stored on a locked table. */
extern List *tree_rule_list(Oid relid);
/* The stored rule of this kind and name, or raise 42704. */
extern TreeRule *tree_rule_require(Relation rel, TreeRuleKind kind, const char *name);

/*
 * A total's key as a list of TREE_KEY_*; NIL unless it is some of the scope and then
 * the id.
 */
extern List *tree_rule_keys(const struct Tree *tree, const TreeRule *rule);

/* Find what a rule reads of "rel", which is its source if it has one. */
extern void tree_rule_resolve(TreeRule *rule, Relation rel);
/* Why a resolved rule cannot stand beside these inherited columns, or NULL. */
extern const char *tree_rule_problem(const TreeRule *rule, const struct Tree *tree,
									 const Bitmapset *inherited);

#endif
