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

/* The row's last level, under the parent's new node. */
extern Datum tree_room_follow(const TreeFamily *family, const TreeRow *row);

/* A short child between two others; the first one if that will do. */
extern Datum tree_room_between(NiPath parent, Datum lower, Datum upper);

/*
 * See that the children without ROW_KEEPS fit between the others, and that the last of
 * them fit after "last", an unlisted child or 0.  Where they do not, the rows around
 * the spot lose ROW_KEEPS, and all there get ROW_SPREAD.  The result is that of
 * TreeEncoding.begin.
 */
extern bool tree_room_make(TreeFamily *family, Datum last);

/* The node for the next child, which has ROW_SPREAD; "upper" is the next kept one's. */
extern Datum tree_room_spread(TreeFamily *family, const TreeRow *row, Datum lower,
							  Datum upper);

#endif
