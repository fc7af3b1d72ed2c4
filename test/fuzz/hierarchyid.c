/*
 * hierarchyid.c
 *	  Fuzz target: the binary form of hierarchyid.
 */
#include "fuzz.h"

#include "core/hierarchyid.h"

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	NiPathBuf buf = new_buffer((size * NI_HIERARCHYID_GROWTH + 1) / 2);
	size_t where;
	NiHierarchyidResult result = ni_hierarchyid_decode(data, size, &buf, &where);

	if (result == NI_HIERARCHYID_OK)
		check_path(&buf);
	else if (result == NI_HIERARCHYID_TOO_LONG)
		check_too_long(&buf);
	else
		assert(where <= 8 * size);
	free(buf.data);
	return 0;
}
