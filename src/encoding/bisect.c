/*
 * bisect.c
 *	  Searching a sorted family by halves.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "encoding/bisect.h"

/*
 * Compute a search key between two values.  Return false if it would not be greater
 * than the lower one.
 */
static bool
halve(const TreeEncoding *encoding, Datum low, Datum high, Datum *middle)
{
	TreePosition from = {.node = low};
	TreePosition to = {.node = high};
	TreePosition between;

	if (!encoding->is_node)
	{
		*middle = Int64GetDatum(DatumGetInt64(low) / 2 + DatumGetInt64(high) / 2);
		return DatumGetInt64(*middle) > DatumGetInt64(low);
	}
	encoding->midpoint(&from, &to, &between);
	*middle = between.node;
	return encoding->compare(&between, &from) > 0;
}

/*
 * Each round passes at least one sibling, so the search ends even if the middle is
 * badly chosen.
 */
void
tree_bisect(const TreeEncoding *encoding, Datum low, Datum high, TreeBisectStep step,
			void *arg)
{
	while (step(&low, arg))
	{
		Datum middle;

		CHECK_FOR_INTERRUPTS();
		if (!halve(encoding, low, high, &middle))
			continue;
		if (step(&middle, arg))
			low = middle;
		else
			high = middle;
	}
}
