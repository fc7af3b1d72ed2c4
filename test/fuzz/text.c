/*
 * text.c
 *	  Fuzz target: a node's text.
 */
#include "fuzz.h"

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	check_parser(ni_path_parse, data, size, size + 1);
	return 0;
}
