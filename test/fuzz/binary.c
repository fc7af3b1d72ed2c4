/*
 * binary.c
 *	  Fuzz target: a node's binary form.
 */
#include "fuzz.h"

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	check_parser(ni_path_parse_binary, data, size, size);
	return 0;
}
