/*
 * node_outline.c
 *	  The window function ni_outline_number.
 *
 * Rows with one node share a number.  A row with no ancestor in the partition is a
 * root, and the roots of all forests are counted in one series, so that different
 * nodes never get the same number.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "node/node.h"
#include "node/window.h"

/* Return each row's number, or a null pointer if it has no node. */
static void *
number_partition(FunctionCallInfo fcinfo, int rows, const void *how)
{
	NiNesting nesting = ni_nesting_read(fcinfo, rows, NULL, NULL);
	Datum *numbers = ni_partition_array(rows, sizeof(Datum));
	int32 *children = ni_partition_array(nesting.count, sizeof(int32));
	int32 roots = 0;

	for (int i = 0; i < nesting.count; i++)
	{
		int above = nesting.above[i];
		Datum *number = &numbers[nesting.entries[i].row];

		CHECK_FOR_INTERRUPTS();
		if (above < 0)
			*number = ni_node_child(ni_path_view((const uint8 *) "", 0), ++roots);
		else if (ni_nesting_repeats(&nesting, i))
			*number = numbers[nesting.entries[above].row];
		else
			*number = ni_node_child(DatumGetNiPath(numbers[nesting.entries[above].row]),
									++children[above]);
	}
	pfree(children);
	ni_nesting_free(&nesting);
	return numbers;
}

PG_FUNCTION_INFO_V1(ni_outline_number);
Datum
ni_outline_number(PG_FUNCTION_ARGS)
{
	const Datum *numbers = ni_partition_answers(fcinfo, number_partition, NULL);
	Datum number = numbers[WinGetCurrentPosition(PG_WINDOW_OBJECT())];

	if (DatumGetPointer(number) == NULL)
		PG_RETURN_NULL();
	return number;
}
