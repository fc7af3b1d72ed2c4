/*
 * encoding.h
 *	  The interface behind which every way of numbering a tree lives.
 *
 * An encoding only computes.  It is shown one family at a time, parents before
 * children, and says where each child belongs.  It reads no table, takes no lock and
 * writes nothing.  src/README defines the words that are used here.
 */
#ifndef NT_ENCODING_ENCODING_H
#define NT_ENCODING_ENCODING_H

#include "access/stratnum.h"
#include "storage/itemptr.h"

#define TREE_MAX_COLUMNS 5

/* The longest node in a managed table: what a B-tree entry holds beside two uuids. */
#define TREE_MAX_NODE_BYTES 2600

/* The options of tree_attach that bear on numbering. */
typedef struct TreeShape
{
	int32 max_depth;	/* 0 for no limit */
	int32 max_children; /* 0 for no limit */
	bool gapless;
	bool sorted; /* order_by is in force */
} TreeShape;

/* The tree columns of one row, in the form that their encoding likes. */
typedef union TreePosition
{
	Datum node; /* 0 for NULL */
	struct
	{
		int64 left;
		int32 slot; /* which part of its parent's span, from 1 */
		int32 order;
		int32 children;
		int16 level; /* as the bounds imply */
		bool level_agrees;
	} pmptt;
	struct
	{
		int64 start;
		int64 end;
		int32 depth;
	} set;
} TreePosition;

/* What the caller tells an encoding about a row, in TreeRow.flags. */
#define ROW_STAYS 0x0001	/* its position lies under its parent's former one */
#define ROW_LOOSE 0x0002	/* ... but its place among its siblings may have changed */
#define ROW_PROPOSED 0x0004 /* its position is a free one that an INSERT asked for */
#define ROW_SURROUNDED 0x0008 /* the siblings next to it are listed */
/* What an encoding notes there itself. */
#define ROW_KEEPS 0x0010  /* it keeps its place under its parent */
#define ROW_SPREAD 0x0020 /* it is renumbered with the rows around it */
#define ROW_FRINGE 0x0040 /* more of the siblings around it must be listed */
#define ROW_FIRST_TABLE_FLAG 0x0080

/*
 * A row that is being numbered.  There may be many millions, so only position_size
 * bytes of the position are allocated.  The row's keys follow those (rows/row.h).
 */
typedef struct TreeRow
{
	ItemPointerData tid;
	uint16 nulls; /* one bit for each key */
	uint32 flags;
	uint32 arrival; /* see renumber/forest.h */
	struct TreeRow *parent;
	struct TreeRow *children;
	struct TreeRow *next; /* sibling */
	TreePosition position;
} TreeRow;

typedef struct TreeFamily TreeFamily;

/*
 * Callbacks by which an encoding learns of rows that are not listed, whether those are
 * committed or not.
 */
typedef struct TreeClaims
{
	/*
	 * Find the last position in use anywhere below the parent, or return false.  The
	 * search may give up among dead rows.  It then clears "exact", and gives a position
	 * after which none is in use.  A "patient" search gives up later.
	 */
	bool (*last)(TreeFamily *family, bool patient, TreePosition *position, bool *exact);
	/* Is this position in use, or any below it? */
	bool (*in_use)(TreeFamily *family, const TreePosition *position);
	/*
	 * Claim a position, with all below it, or return false if it is not free.  Set
	 * is_last if the position follows the one that "last" gave.
	 */
	bool (*claim)(TreeFamily *family, const TreePosition *position, bool is_last);
} TreeClaims;

/* The progress through a run of children that have ROW_SPREAD; see room.c. */
typedef struct TreeWindow
{
	int64 end;	/* the family's count after the last of them; 0 outside a run */
	int64 turn; /* ... and after the last newcomer */
	int64 step;
} TreeWindow;

/* How long a position may get before siblings must make room. */
typedef enum TreeLeniency
{
	TREE_STRICT,
	TREE_LENIENT,	  /* making room would take a wait */
	TREE_MOST_LENIENT /* ... and another transaction is waiting to do so */
} TreeLeniency;

/* One parent and its children, which are linked in their final order. */
struct TreeFamily
{
	const TreeShape *shape;
	TreeRow *parent; /* has its new position already */
	int depth;		 /* of the children */
	bool complete;	 /* is every child listed? */
	bool exclusive;	 /* is no other transaction adding children? */
	TreeLeniency leniency;
	bool renumber;			  /* number the children afresh, closing gaps? */
	const TreeClaims *claims; /* NULL if no unlisted row can be in the way */
	int64 nstored; /* if not 0, the stored children fill just this many first slots */
	TreeRow *previous; /* the child placed last, or NULL */
	int64 count;	   /* children placed so far */

	/* The rest belongs to the encoding. */
	void *state;
	bool knows_last; /* is "last" the number of the last child in use? */
	int64 last;
	TreeWindow window;
};

typedef enum TreeFit
{
	TREE_FITS,
	TREE_FITS_CLAIMED,		/* and nothing lies at or below the new position */
	TREE_TOO_MANY_CHILDREN, /* no slot of the parent is free */
	TREE_TOO_LONG,			/* the node is too long, but a rebuild may shorten it */
	TREE_TOO_DEEP			/* it is too long however the table is numbered */
} TreeFit;

/* Which writers wait for each other; src/README gives the reasons. */
typedef enum TreeTurns
{
	TREE_TURNS_NONE,
	TREE_TURNS_BY_PARENT,
	TREE_TURNS_BY_SCOPE
} TreeTurns;

/* What has happened to a family. */
typedef enum TreeFamilyEvent
{
	TREE_CHANGED_BELOW, /* nothing, but a deeper family has changed */
	TREE_APPENDED,		/* children arrived, and only at the end */
	TREE_REARRANGED		/* a child left, or arrived anywhere but at the end */
} TreeFamilyEvent;

typedef struct TreeColumn
{
	const char *name;
	Oid type; /* INT4OID, INT8OID, or InvalidOid for ni_node */
} TreeColumn;

/* A fault that tree_check reports. */
typedef struct TreeFault
{
	const char *problem; /* NULL for none */
	const char *detail;
} TreeFault;

/* A condition on one tree column.  Integers are int64 datums. */
typedef struct TreeBound
{
	int column;
	StrategyNumber strategy;
	Datum value;
} TreeBound;

#define TREE_MAX_BOUNDS 3

typedef struct TreeEncoding
{
	const char *name;
	int ncolumns;
	TreeColumn columns[TREE_MAX_COLUMNS];
	int nindexed;			/* this many leading columns make the position index */
	bool unique;			/* ... and is that index unique? */
	bool unique_by_default; /* ... and is it, if the user does not choose? */
	int order_column;		/* the column that sorts siblings */
	int depth_column;		/* the column that holds the depth, or the node */
	bool depth_first;		/* does the first column sort a whole tree? */
	int position_size;
	bool is_node;		  /* is the position one varlena, in "node"? */
	bool attaches_online; /* can rows be placed a few at a time, beside writers? */

	/*
	 * Return whether the options suit this encoding.  With "explain", raise the reason
	 * in place of returning false.
	 */
	bool (*check_shape)(const TreeShape *shape, bool explain);
	TreeTurns (*turns)(const TreeShape *shape);
	/* Must all children be listed to number a family after this event? */
	bool (*needs_siblings)(const TreeShape *shape, TreeFamilyEvent event);

	/*
	 * Convert between a position and the values of the tree columns.  Integers are
	 * int64 datums.  A NULL is loaded as a value that sorts last.
	 */
	void (*load)(const TreeShape *shape, const Datum *values, const bool *isnull,
				 TreePosition *position);
	void (*store)(const TreeShape *shape, const TreePosition *position, Datum *values);
	/* Give the position of the top, the imaginary parent of all roots. */
	void (*top)(TreePosition *position);
	/*
	 * Give a position outside the tree, which differs for each serial and backend.
	 * With "narrow", it fits integer columns.
	 */
	void (*spare)(TreePosition *position, uint32 serial, bool narrow);

	/* Compare the positions of two siblings, in the order of the siblings. */
	int (*compare)(const TreePosition *a, const TreePosition *b);
	bool (*equal)(const TreePosition *a, const TreePosition *b);
	/* Must a row's descendants be renumbered if it goes from "was" to "now"? */
	bool (*moved)(const TreePosition *was, const TreePosition *now);
	bool (*is_child)(const TreeShape *shape, const TreePosition *child,
					 const TreePosition *parent);

	/* These serve readers, and expect sound positions.  A subtree includes its top. */
	int (*level)(const TreePosition *position);
	bool (*contains)(const TreeShape *shape, const TreePosition *top,
					 const TreePosition *position);
	/*
	 * Give the conditions that select a subtree in the position index, and return their
	 * number.  The first two are the lower and the upper bound of the first column.
	 */
	int (*subtree_bounds)(const TreeShape *shape, const TreePosition *top,
						  TreeBound *bounds);

	/*
	 * Prepare to place a family's children.  Return false if siblings must make room.
	 * The caller then sets "exclusive", lists the last child and the siblings around
	 * each row with ROW_FRINGE, and calls again.
	 */
	bool (*begin)(TreeFamily *family);
	/* Replace the next child's position by its new one. */
	TreeFit (*place)(TreeFamily *family, TreeRow *row);
	/* Complete the parent's position from its children.  May be NULL. */
	void (*finish)(TreeFamily *family);
	/* Check a stored row against its parent, its previous sibling and its children. */
	TreeFault (*check)(const TreeFamily *family, const TreeRow *row);

	/*
	 * These two are set only if a position's own value orders it among its siblings,
	 * and there is always room between two.  They give keys for index searches: one
	 * just past a subtree, and one about halfway between two positions.
	 */
	void (*subtree_end)(const TreePosition *position, TreePosition *end);
	void (*midpoint)(const TreePosition *low, const TreePosition *high,
					 TreePosition *middle);

	/*
	 * These two are set only if a position can carry a tag, which names its scope.  One
	 * gives the top that has a tag.  The other gives a position the tag of "like", or
	 * none if that has none.
	 */
	void (*tagged_top)(int64 tag, TreePosition *position);
	void (*retag)(TreePosition *position, const TreePosition *like);

	/*
	 * This is set only if children take numbered slots of their parent, and the order
	 * column counts them from 1.  Given the last position in use below the parent, it
	 * returns the number of the slot that holds that position.  It returns 0 if the
	 * parent's own columns show that not all slots up to that one are taken.
	 */
	int64 (*last_slot)(const TreeFamily *family, const TreePosition *last);
} TreeEncoding;

/* The encoding of a tree whose user names none. */
extern const TreeEncoding *const tree_default_encoding;

/* Find an encoding by its name, or return NULL. */
extern const TreeEncoding *tree_encoding_by_name(const char *name);

/* Could a table of this shape be resized to hold this depth and width? */
extern bool tree_shape_can_fit(const TreeShape *shape, int depth, int64 width);
/*
 * Say how to make room in an attached table for a row at this depth, in a family of
 * this width.  The result is a clause that can follow "or" in a hint.
 */
extern const char *tree_shape_advice(const TreeShape *shape, int depth, int64 width);
/* Choose an encoding that needs no dimensions, and is sure to hold this depth. */
extern const TreeEncoding *tree_encoding_for_depth(int depth);

#endif
