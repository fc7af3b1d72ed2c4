/*
 * room.h
 *	  Finding room for a newcomer among the nodes of its siblings.
 *
 * This is a part of the interval encoding.  A node of 0 is an open end.
 */
#ifndef NT_ENCODING_ROOM_H
#define NT_ENCODING_ROOM_H

#include "encoding/encoding.h"
#include "node/node.h"

/* The first two numbers of a node's last level, as at one end of a gap. */
typedef struct TreeEdge
{
	bool open;	  /* is there no sibling at this end? */
	bool refined; /* is there a second number? */
	int64_t number;
	int64_t refinement;
} TreeEdge;

extern TreeEdge tree_room_edge(NiPath path);

/* Return the node that has the row's last level, under the parent's new node. */
extern Datum tree_room_follow(const TreeFamily *family, const TreeRow *row);

/*
 * Return a short node for a child between two others: child 1, if that lies between
 * them.
 */
extern Datum tree_room_between(NiPath parent, Datum lower, Datum upper);

/*
 * Make sure that the children without ROW_KEEPS fit between the others, and that those
 * at the end fit after "last", which is an unlisted child or 0.  Where they do not, the
 * rows around the spot lose ROW_KEEPS, and all rows there get ROW_SPREAD.  Returns what
 * TreeEncoding.begin returns.
 */
extern bool tree_room_make(TreeFamily *family, Datum last);

/*
 * Return the node for the next child, which has ROW_SPREAD.  "lower" is the previous
 * child's node, and "upper" that of the next child that is kept.
 */
extern Datum tree_room_spread(TreeFamily *family, const TreeRow *row, Datum lower,
							  Datum upper);

#endif
