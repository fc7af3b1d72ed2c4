/*
 * node.h
 *	  ni_node as a datum: a varlena that holds a path (core/path.h).
 */
#ifndef NT_NODE_NODE_H
#define NT_NODE_NODE_H

#include "fmgr.h"

#include "compat.h"
#include "core/path.h"

/* The path in a datum.  It points into the datum unless that was toasted. */
static inline NiPath
DatumGetNiPath(Datum datum)
{
	struct varlena *value = (struct varlena *) DatumGetPointer(datum);

	if (unlikely(VARATT_IS_EXTERNAL(value) || VARATT_IS_COMPRESSED(value)))
		value = pg_detoast_datum_packed(value);
	return ni_path_view((const uint8_t *) VARDATA_ANY(value), VARSIZE_ANY_EXHDR(value));
}

#define PG_GETARG_NI_PATH(n) DatumGetNiPath(PG_GETARG_DATUM(n))

/*
 * Building a node in place: begin with room for at most "nibbles" half-bytes,
 * append to the buffer, and finish.  The room stops at the longest value, so an
 * append that fails calls for ni_node_too_long(), which raises 54000 unless
 * escontext asks for a soft error.
 */
extern NiPathBuf ni_node_begin(size_t nibbles);
extern Datum ni_node_finish(const NiPathBuf *buf);
extern void ni_node_too_long(struct Node *escontext);

/* Each of these allocates its result, and raises 54000 if it is too long. */
extern Datum ni_node_from_path(NiPath path);
/* The same levels with this tag, or with none if it is NULL. */
extern Datum ni_node_with_tag(NiPath path, const int64_t *tag);
extern Datum ni_node_child(NiPath parent, int64 number);
/* A later sibling, whose last position has this one further number. */
extern Datum ni_node_refine(NiPath sibling, int64 number);
extern Datum ni_node_between(NiPath parent, const NiPath *after, const NiPath *before);
/* node must lie in old_root's subtree. */
extern Datum ni_node_reroot(NiPath node, NiPath old_root, NiPath new_root);

/*
 * A value above every node in the subtree, and below every later node.  Use it
 * with "<", as a search key: it need not be a node that can be stored.
 */
extern Datum ni_node_subtree_end(NiPath path);

/*
 * The OID of ni_node, which differs by database, for a function that returns an array
 * of nodes.  It is kept in flinfo->fn_extra.
 */
extern Oid ni_result_element_type(FmgrInfo *flinfo);

/* Depth-first order.  It frees what it detoasts. */
extern int ni_node_compare(Datum a, Datum b);

extern char *ni_node_to_cstring(NiPath path);
/* The same for a message: a long text loses its middle. */
extern char *ni_node_describe(NiPath path);

#endif
