/*
 * pattern.c
 *	  A pattern of tree_glob, and whether a row's label fits one of its steps.
 */
#include "postgres.h"

#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "tools/query/query.h"
#include "tools/read/pattern.h"

static const struct
{
	const char *problem;
	const char *hint;
} faults[] = {
	[NI_GLOB_EMPTY_STEP] = {"A step is empty",
							"Write one slash between steps, and none at either end."},
	[NI_GLOB_LAST_BACKSLASH] = {"A backslash has nothing to escape",
								"Write \\\\ for the character itself."},
	[NI_GLOB_OPEN_BRACKET] =
		{"A step ends without closing \"[\"",
		 "Close it with ], or write \\[ for the character itself."},
	[NI_GLOB_OPEN_BRACE] = {"A step ends without closing \"{\"",
							"Close it before the next slash, or write \\{ for the "
							"character itself."},
	[NI_GLOB_BACKWARD_RANGE] = {"A range runs backward",
								"Put the lower character first, or write \\- for the "
								"character itself."},
};

static bool
is_too_long(const text *source)
{
	int bytes = VARSIZE_ANY_EXHDR(source);

	return bytes > NI_GLOB_MAX_LENGTH * MAX_MULTIBYTE_CHAR_LEN ||
		   pg_mbstrlen_with_len(VARDATA_ANY(source), bytes) > NI_GLOB_MAX_LENGTH;
}

static NiGlob
parse(const text *source)
{
	pg_wchar *characters;
	int length;
	NiGlob glob;
	NiGlobResult result;
	int where;

	if (is_too_long(source))
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("pattern is longer than %d characters", NI_GLOB_MAX_LENGTH),
				errhint("Split it over several calls."));
	characters = palloc((VARSIZE_ANY_EXHDR(source) + 1) * sizeof(pg_wchar));
	length = pg_mb2wchar_with_len(VARDATA_ANY(source), characters,
								  VARSIZE_ANY_EXHDR(source));
	glob.states = palloc(NI_GLOB_MAX_STATES(length) * sizeof(NiGlobState));
	glob.steps = palloc(NI_GLOB_MAX_STEPS(length) * sizeof(NiGlobStep));

	result = ni_glob_parse(characters, length, &glob, &where);
	if (result != NI_GLOB_OK)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("invalid pattern \"%.*s\"", (int) VARSIZE_ANY_EXHDR(source),
					   VARDATA_ANY(source)),
				errdetail("%s at character %d.", faults[result].problem, where + 1),
				errhint("%s", faults[result].hint));
	return glob;
}

/* A literal step without its backslashes. */
static char *
literal_text(const NiGlobStep *step)
{
	char *result = palloc0((Size) step->nstates * MAX_MULTIBYTE_CHAR_LEN);
	char *end = result;

	for (int i = 0; i < step->nstates - 1; i++)
		end += pg_wchar2mb_with_len(&step->states[i].low, end, 1);
	return result;
}

ToolPattern *
tool_pattern(ToolTable *table, AttrNumber label, text *source)
{
	ToolPattern *pattern = palloc0(sizeof(ToolPattern));
	int max_states = 0;

	pattern->table = table;
	pattern->label = label;
	pattern->glob = parse(source);
	pattern->names = palloc0(pattern->glob.nsteps * sizeof(ToolValue));
	for (int i = 0; i < pattern->glob.nsteps; i++)
	{
		const NiGlobStep *step = &pattern->glob.steps[i];

		max_states = Max(max_states, step->nstates);
		if (step->kind != NI_GLOB_LITERAL)
			continue;
		if (!OidIsValid(pattern->equal.fn_oid))
			fmgr_info(get_opcode(tool_equality(table, label)), &pattern->equal);
		pattern->names[i] = tool_value_parse(table->desc, label, literal_text(step));
	}
	pattern->printer = tool_printer(table->desc, label);
	pattern->reached = palloc(max_states * sizeof(bool));
	pattern->scratch = AllocSetContextCreate(CurrentMemoryContext, "nested_tree label",
											 ALLOCSET_DEFAULT_SIZES);
	return pattern;
}

static bool
text_fits(const NiGlobStep *step, bool *reached, const text *label)
{
	const char *next = VARDATA_ANY(label);
	const char *end = next + VARSIZE_ANY_EXHDR(label);

	ni_glob_start(step, reached);
	while (next < end)
	{
		pg_wchar character[2] = {(unsigned char) *next};
		int bytes = 1;

		CHECK_FOR_INTERRUPTS();
		if (IS_HIGHBIT_SET(*next))
		{
			bytes = pg_encoding_mblen(GetDatabaseEncoding(), next);
			bytes = Min(bytes, end - next);
			(void) pg_mb2wchar_with_len(next, character, bytes);
		}
		if (!ni_glob_take(step, reached, character[0]))
			return false;
		next += bytes;
	}
	return ni_glob_fits(step, reached);
}

bool
tool_pattern_fits(ToolPattern *pattern, int step, HeapTuple row)
{
	TupleDesc desc = pattern->table->desc;
	bool isnull;
	Datum label = heap_getattr(row, pattern->label, desc, &isnull);
	MemoryContext previous;
	bool fits;

	Assert(pattern->glob.steps[step].kind != NI_GLOB_LEVELS);
	if (isnull)
		return false;
	previous = MemoryContextSwitchTo(pattern->scratch);
	/* As a query would compare it, so that a step means the same after "**". */
	if (pattern->glob.steps[step].kind == NI_GLOB_LITERAL)
		fits = DatumGetBool(FunctionCall2Coll(
			&pattern->equal, TupleDescAttr(desc, pattern->label - 1)->attcollation,
			label, pattern->names[step].datum));
	else
		fits = text_fits(&pattern->glob.steps[step], pattern->reached,
						 tool_print(pattern->printer, row));
	MemoryContextSwitchTo(previous);
	MemoryContextReset(pattern->scratch);
	return fits;
}
