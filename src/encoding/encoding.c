/*
 * encoding.c
 *	  The list of encodings.
 */
#include "postgres.h"

#include "encoding/encoding.h"

static const TreeEncoding *const encodings[] = {
	&tree_interval_encoding, &tree_pmptt_encoding, &tree_nested_set_encoding};

const TreeEncoding *
tree_encoding_by_name(const char *name)
{
	for (size_t i = 0; i < lengthof(encodings); i++)
		if (strcmp(encodings[i]->name, name) == 0)
			return encodings[i];
	return NULL;
}

bool
tree_lacks_option(bool given, const char *option, const char *owner, bool explain)
{
	if (given && explain)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("option \"%s\" applies only to encoding \"%s\"", option, owner),
				errhint("Leave the option out, or choose that encoding."));
	return !given;
}
