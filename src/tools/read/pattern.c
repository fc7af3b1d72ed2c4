/*
 * pattern.c
 *	  A pattern of tree_glob, and whether a row's label fits one of its steps.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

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

/* Return the literal characters of a range of states, escaped if they are for LIKE. */
static char *
text_of(const NiGlobStep *step, int first, int end, bool for_like)
{
	char *result = palloc0((Size) (end - first + 1) * (MAX_MULTIBYTE_CHAR_LEN + 1));
	char *next = result;

	for (int i = first; i < end; i++)
	{
		if (for_like)
			*next++ = '\\';
		next += pg_wchar2mb_with_len(&step->states[i].low, next, 1);
	}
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
		pattern->names[i] = tool_value_parse(
			table->desc, label, text_of(step, 0, step->nstates - 1, false));
	}
	pattern->printer = tool_printer(table->desc, label);
	pattern->padded = tool_column_type(table->desc, label) == BPCHAROID;
	pattern->reached = palloc(max_states * sizeof(bool));
	pattern->scratch = AllocSetContextCreate(CurrentMemoryContext, "nested_tree label",
											 ALLOCSET_DEFAULT_SIZES);
	return pattern;
}

/* Run the step's automaton over the characters of a label. */
static bool
text_fits(const ToolPattern *pattern, const NiGlobStep *step, text *label)
{
	bool *reached = pattern->reached;
	char *next = VARDATA_ANY(label);
	int length = VARSIZE_ANY_EXHDR(label);
	const char *end = next + (pattern->padded ? bpchartruelen(next, length) : length);

	ni_glob_start(step, reached);
	while (next < end && !ni_glob_fits_any_rest(step, reached))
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
	/* Compare a literal as a query would, so that it means the same after "**". */
	if (pattern->glob.steps[step].kind == NI_GLOB_LITERAL)
		fits = DatumGetBool(FunctionCall2Coll(
			&pattern->equal, TupleDescAttr(desc, pattern->label - 1)->attcollation,
			label, pattern->names[step].datum));
	else
		fits = text_fits(pattern, &pattern->glob.steps[step],
						 tool_print(pattern->printer, row));
	MemoryContextSwitchTo(previous);
	MemoryContextReset(pattern->scratch);
	return fits;
}

/*
 * The query tests a wildcard's fixed prefix and suffix with LIKE.  That is much cheaper
 * than forming each row and matching it here.
 */
void
tool_where_may_fit(ToolQuery *query, const ToolPattern *pattern, int step)
{
	const NiGlobStep *wild = &pattern->glob.steps[step];
	int end = wild->nstates - 1;
	int prefix = 0;
	int suffix = 0;
	char *like;

	if (wild->kind == NI_GLOB_LITERAL)
	{
		tool_where_is(query, pattern->label, pattern->names[step]);
		return;
	}

	/* The characters before the first wildcard, and those after the last. */
	while (wild->states[prefix].action == NI_GLOB_CHARACTER)
		prefix++;
	for (int i = prefix; i < end; i++)
		if (wild->states[i].action != NI_GLOB_CHARACTER)
			suffix = Max(suffix, Max(i + 1, wild->states[i].target));
	if (!pattern->printer->is_text || (prefix == 0 && suffix == end))
		return;

	like = psprintf("%s%%%s", text_of(wild, 0, prefix, true),
					text_of(wild, suffix, end, true));
	tool_where(query);
	tool_sql_column(query, pattern->label);
	tool_sql(query,
			 "::pg_catalog.text COLLATE pg_catalog.\"C\" OPERATOR(pg_catalog.~~) ");
	tool_sql(query,
			 tool_bind(query, (ToolValue){TEXTOID, CStringGetTextDatum(like), false}));
}
