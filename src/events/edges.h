/*
 * edges.h
 *	  Following a command on a table of edges.
 */
#ifndef NT_EVENTS_EDGES_H
#define NT_EVENTS_EDGES_H

#include "events/command.h"

extern const DdlFollower ddl_edges_follower;

#endif
