/*
 * glob.c
 *	  Patterns: all short ones against the C library's fnmatch, and the faults.
 *
 * fnmatch has no braces, so those are written out for it first.
 */
#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "core/glob.h"

#define lengthof(array) ((int) (sizeof(array) / sizeof((array)[0])))
#define MAX_TEXT 64

static const char *const pieces[] = {"a",	 "b", "*", "?", "[a-b]", "[!a]",
									 "[]-]", "{", ",", "}", "\\*"};
static const char *const labels[] = {"",   "a",	 "b",  "*",	 ",",	"}",   "-",	  "]",
									 "aa", "ab", "ba", "a,", "aab", "bab", "abab"};

static void
report(bool passed, const char *name)
{
	printf("%s - %s\n", passed ? "ok" : "not ok", name);
}

/* The arrays have the exact size that is promised to be enough. */
static NiGlobResult
parse(const char *text, NiGlob *glob, int *where)
{
	int length = strlen(text);
	uint32_t *pattern = malloc(length * sizeof(uint32_t));
	NiGlobResult result;

	for (int i = 0; i < length; i++)
		pattern[i] = (unsigned char) text[i];
	glob->states = malloc(NI_GLOB_MAX_STATES(length) * sizeof(NiGlobState));
	glob->steps = malloc(NI_GLOB_MAX_STEPS(length) * sizeof(NiGlobStep));
	result = ni_glob_parse(pattern, length, glob, where);
	free(pattern);
	return result;
}

static void
release(NiGlob *glob)
{
	free(glob->states);
	free(glob->steps);
}

static bool
fits(const NiGlobStep *step, const char *label)
{
	bool *reached = malloc(step->nstates * sizeof(bool));
	bool result;

	ni_glob_start(step, reached);
	while (*label != '\0' && ni_glob_take(step, reached, *label))
		label++;
	result = ni_glob_fits(step, reached);
	free(reached);
	return result;
}

/* The last "{" has none inside it.  NULL if it is not closed. */
static const char *
closing_brace(const char *pattern)
{
	return strchr(strrchr(pattern, '{'), '}');
}

/* Returns -1 for braces that are not closed. */
static int
model_fits(const char *pattern, const char *label) /* NOLINT(misc-no-recursion) */
{
	const char *open = strrchr(pattern, '{');
	const char *close;
	int result = 0;

	if (open == NULL)
		return fnmatch(pattern, label, 0) == 0;
	close = closing_brace(pattern);
	if (close == NULL)
		return -1;
	for (const char *choice = open + 1; choice <= close;)
	{
		int length = strcspn(choice, ",}");
		char written[MAX_TEXT];

		snprintf(written, sizeof(written), "%.*s%.*s%s", (int) (open - pattern),
				 pattern, length, choice, close + 1);
		result |= model_fits(written, label);
		choice += length + 1;
	}
	return result;
}

static bool
agrees(const char *pattern)
{
	NiGlob glob;
	int where;
	NiGlobResult result = parse(pattern, &glob, &where);
	bool same =
		result == (model_fits(pattern, "") < 0 ? NI_GLOB_OPEN_BRACE : NI_GLOB_OK);

	for (int i = 0; same && result == NI_GLOB_OK && i < lengthof(labels); i++)
		same = fits(&glob.steps[0], labels[i]) == model_fits(pattern, labels[i]);
	if (!same)
		printf("# %s\n", pattern);
	release(&glob);
	return same;
}

static bool
all_agree(const char *const *from, int choices, int count)
{
	int total = 1;

	for (int i = 0; i < count; i++)
		total *= choices;
	for (int pick = 0; pick < total; pick++)
	{
		char pattern[MAX_TEXT];
		int length = 0;

		for (int i = 0, rest = pick; i < count; i++, rest /= choices)
			length += snprintf(pattern + length, sizeof(pattern) - length, "%s",
							   from[rest % choices]);
		if (!agrees(pattern))
			return false;
	}
	return true;
}

static bool
is_fault(const char *pattern, NiGlobResult expected, int offset)
{
	NiGlob glob;
	int where;
	bool same = parse(pattern, &glob, &where) == expected && where == offset;

	release(&glob);
	return same;
}

/* "kinds" has a letter for each step: literal, wild, or * for any levels. */
static bool
has_steps(const char *pattern, const char *kinds)
{
	NiGlob glob;
	int where;
	bool same = parse(pattern, &glob, &where) == NI_GLOB_OK &&
				glob.nsteps == (int) strlen(kinds);

	for (int i = 0; same && i < glob.nsteps; i++)
		same = "lw*"[glob.steps[i].kind] == kinds[i];
	release(&glob);
	return same;
}

/* Trying the choices one by one would take 2^1000 steps. */
static bool
many_choices_fail(void)
{
	static const char piece[] = "{a,*}";
	char pattern[1000 * sizeof(piece)] = "";
	char label[1001] = "";
	NiGlob glob;
	int where;
	bool fails;

	for (size_t i = 0; i < 1000; i++)
	{
		memcpy(pattern + i * strlen(piece), piece, strlen(piece));
		label[i] = 'a';
	}
	pattern[strlen(pattern)] = 'b';
	fails = parse(pattern, &glob, &where) == NI_GLOB_OK && !fits(&glob.steps[0], label);
	release(&glob);
	return fails;
}

int
main(void)
{
	static const char *const nesting[] = {"a", "{", ",", "}"};
	bool same = true;

	for (int count = 1; count <= 4; count++)
		same &= all_agree(pieces, lengthof(pieces), count);
	report(same, "steps of up to four pieces fit what fnmatch says");
	report(all_agree(nesting, lengthof(nesting), 7), "so do braces within braces");
	report(has_steps("a/b*/**/**/\\*\\*/a\\/b/***/{a}/**", "lw*llww*"),
		   "steps are parted and told apart");
	report(is_fault("", NI_GLOB_EMPTY_STEP, 0) &&
			   is_fault("/a", NI_GLOB_EMPTY_STEP, 0) &&
			   is_fault("a/", NI_GLOB_EMPTY_STEP, 2) &&
			   is_fault("a//b", NI_GLOB_EMPTY_STEP, 2),
		   "empty steps are found");
	report(is_fault("a\\", NI_GLOB_LAST_BACKSLASH, 1) &&
			   is_fault("[a-\\", NI_GLOB_LAST_BACKSLASH, 3) &&
			   is_fault("[]", NI_GLOB_OPEN_BRACKET, 2) &&
			   is_fault("[a/]", NI_GLOB_OPEN_BRACKET, 2) &&
			   is_fault("{a/b}", NI_GLOB_OPEN_BRACE, 2) &&
			   is_fault("x[ab-a]", NI_GLOB_BACKWARD_RANGE, 3),
		   "other faults are found where they are");
	report(many_choices_fail(), "no pattern takes exponential time");
	return 0;
}
