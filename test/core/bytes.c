/*
 * bytes.c
 *	  The comparison of bytes, against memcmp.
 *
 * Each string is a heap block of its exact size, so that the sanitizer sees a
 * read past either end.
 */
#include <stdio.h>
#include <stdlib.h>

#include "core/path.h"

#define MAX_BYTES 20

/* Both sides of the sign bit, which a signed shift or comparison would get wrong. */
static const uint8_t samples[] = {0x00, 0x01, 0x7F, 0x80, 0xFF};

static int
sign(int order)
{
	return (order > 0) - (order < 0);
}

/* The strings differ at two places at most, with all samples at each. */
static bool
agrees_at(int bytes, int first, int second)
{
	uint8_t *a = malloc(bytes);
	uint8_t *b = malloc(bytes);
	int n = sizeof(samples);
	bool agrees = true;

	for (int pick = 0; pick < n * n * n * n * n; pick++)
	{
		memset(a, samples[pick % n], bytes);
		memset(b, samples[pick % n], bytes);
		a[first] = samples[pick / n % n];
		b[first] = samples[pick / (n * n) % n];
		a[second] = samples[pick / (n * n * n) % n];
		b[second] = samples[pick / (n * n * n * n)];
		agrees &= sign(ni_bytes_compare(a, b, bytes)) == sign(memcmp(a, b, bytes));
	}
	free(a);
	free(b);
	return agrees;
}

int
main(void)
{
	printf("%s - no bytes are equal\n",
		   ni_bytes_compare(samples, samples + 1, 0) == 0 ? "ok" : "not ok");
	for (int bytes = 1; bytes <= MAX_BYTES; bytes++)
	{
		bool agrees = true;

		for (int first = 0; first < bytes; first++)
			for (int second = first; second < bytes; second++)
				agrees &= agrees_at(bytes, first, second);
		printf("%s - strings of %d bytes compare as in memcmp\n",
			   agrees ? "ok" : "not ok", bytes);
	}
	return 0;
}
