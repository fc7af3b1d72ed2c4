/*
 * hierarchyid.h
 *	  Reading the binary form of SQL Server's hierarchyid.
 */
#ifndef NT_CORE_HIERARCHYID_H
#define NT_CORE_HIERARCHYID_H

#include "core/path.h"

/* The most half-bytes of path that one byte of a hierarchyid turns into. */
#define NI_HIERARCHYID_GROWTH 5

typedef enum NiHierarchyidResult
{
	NI_HIERARCHYID_OK,
	NI_HIERARCHYID_NO_RANGE,  /* a number starts with bits that select no range */
	NI_HIERARCHYID_FILLER,	  /* a fixed bit has the wrong value */
	NI_HIERARCHYID_TRUNCATED, /* the value ends inside a number or a level */
	NI_HIERARCHYID_TOO_LONG
} NiHierarchyidResult;

/* Decode into the empty buf.  On failure *where is the offset of the faulty bit. */
extern NiHierarchyidResult ni_hierarchyid_decode(const uint8_t *data, size_t bytes,
												 NiPathBuf *buf, size_t *where);

#endif
