/*
 * guarded_palloc.c
 *	  Lets AddressSanitizer see the bounds of the extension's palloc chunks.
 *
 * A memory context carves small chunks out of large blocks, so a sanitizer
 * sees neither an overrun nor a use after pfree.  A large chunk, though, is a
 * malloc block of its own, freed with the chunk or its context.  The sanitized
 * build therefore routes the extension's allocations here (ld --wrap), where
 * each is made large and the excess is poisoned.
 *
 * Chunks that the server allocates for us, such as arguments, are not guarded.
 */
#include "postgres.h"

#include <sanitizer/asan_interface.h>

#include "nodes/memnodes.h"
#include "utils/memutils.h"

/* A context this full gets plain chunks, so that bulk tests fit in memory. */
#define GUARDED_CONTEXT_LIMIT ((Size) 8 * 1024 * 1024)

extern void *__wrap_MemoryContextAlloc(MemoryContext context, Size size);
extern void *__wrap_MemoryContextAllocZero(MemoryContext context, Size size);
extern void *__wrap_palloc(Size size);
extern void *__wrap_palloc0(Size size);

void *
__wrap_MemoryContextAlloc(MemoryContext context, Size size)
{
	char *chunk;

	if (!IsA(context, AllocSetContext) || size > GUARDED_CONTEXT_LIMIT ||
		MemoryContextMemAllocated(context, false) > GUARDED_CONTEXT_LIMIT)
		return MemoryContextAllocExtended(context, size, 0);

	chunk =
		MemoryContextAllocExtended(context, size + ALLOCSET_SEPARATE_THRESHOLD + 1, 0);
	ASAN_POISON_MEMORY_REGION(chunk + size,
							  MAXALIGN(size + ALLOCSET_SEPARATE_THRESHOLD + 1) - size);
	return chunk;
}

void *
__wrap_MemoryContextAllocZero(MemoryContext context, Size size)
{
	return memset(__wrap_MemoryContextAlloc(context, size), 0, size);
}

void *
__wrap_palloc(Size size)
{
	return __wrap_MemoryContextAlloc(CurrentMemoryContext, size);
}

void *
__wrap_palloc0(Size size)
{
	return __wrap_MemoryContextAllocZero(CurrentMemoryContext, size);
}
