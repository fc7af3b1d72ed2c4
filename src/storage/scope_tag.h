/*
 * scope_tag.h
 *	  The tag by which a scope's nodes differ from those of every other scope.
 */
#ifndef NT_STORAGE_SCOPE_TAG_H
#define NT_STORAGE_SCOPE_TAG_H

#include "storage/key.h"

/* Do all equal values of a column with this type and collation get one tag? */
extern bool tree_type_has_tags(Oid type, Oid collation);

/* Is the tag of a value of this type made of labels of this enum? */
extern bool tree_tag_has_labels(Oid type, Oid enumeration);

/* The tag of a scope.  The values are as tree_key_value gives them; none is NULL. */
extern int64 tree_scope_tag(const TreeKey *keys, int nkeys, const Datum *values);

#endif
