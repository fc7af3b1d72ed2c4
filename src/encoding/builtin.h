/*
 * builtin.h
 *	  The three encodings, by name.
 *
 * Only this folder includes this file.  Other code asks for the properties of the
 * TreeEncoding that it has, and never which one that is.
 */
#ifndef NT_ENCODING_BUILTIN_H
#define NT_ENCODING_BUILTIN_H

#include "encoding/encoding.h"

extern const TreeEncoding tree_interval_encoding;
extern const TreeEncoding tree_pmptt_encoding;
extern const TreeEncoding tree_nested_set_encoding;

/*
 * For check_shape: return true if an option that only the encoding "owner" takes was
 * left out.  If it was given and "explain" is set, raise an error.
 */
static inline bool
tree_lacks_option(bool given, const char *option, const char *owner, bool explain)
{
	if (given && explain)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("option \"%s\" applies only to encoding \"%s\"", option, owner),
				errhint("Leave the option out, or choose that encoding."));
	return !given;
}

#endif
