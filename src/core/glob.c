/*
 * glob.c
 *	  Patterns for paths of labels: parsing them, and matching one step.
 *
 * {a,b,c} becomes
 *
 *	  FORK  a  JUMP    FORK  b  JUMP    FORK  c
 *
 * where each fork also leads to the next, and each jump to what follows the braces.
 * Until its target is known, a fork or a jump holds the number of the unfinished
 * one before it.  That chain is the parser's stack, so braces may nest to any depth.
 */
#include <string.h>

#include "core/glob.h"

#define NONE (-1)

typedef struct Parser
{
	const uint32_t *pattern;
	int length;
	int at;
	NiGlobStep *step;
	int unfinished; /* the fork of the alternative being read, or NONE */
} Parser;

static bool
ends_step(const Parser *parser, int at)
{
	return at >= parser->length || parser->pattern[at] == '/';
}

static bool
next_is(const Parser *parser, uint32_t character)
{
	return parser->at < parser->length && parser->pattern[parser->at] == character;
}

/* Append a state to the current step, and return its number. */
static int
add_state(Parser *parser, NiGlobState state)
{
	if (state.action != NI_GLOB_CHARACTER && state.action != NI_GLOB_END)
		parser->step->kind = NI_GLOB_WILD;
	parser->step->states[parser->step->nstates] = state;
	return parser->step->nstates++;
}

/* Read one character, escaped or not.  False if a backslash ends the pattern. */
static bool
read_character(Parser *parser, uint32_t *character)
{
	if (next_is(parser, '\\'))
	{
		if (parser->at + 1 == parser->length)
			return false;
		parser->at++;
	}
	*character = parser->pattern[parser->at++];
	return true;
}

/* Read one member of a set: a character, or a range such as a-z. */
static NiGlobResult
read_range(Parser *parser)
{
	NiGlobState range = {.action = NI_GLOB_RANGE};
	int start = parser->at;

	if (!read_character(parser, &range.low))
		return NI_GLOB_LAST_BACKSLASH;
	range.high = range.low;
	if (next_is(parser, '-') && !ends_step(parser, parser->at + 1) &&
		parser->pattern[parser->at + 1] != ']')
	{
		parser->at++;
		if (!read_character(parser, &range.high))
			return NI_GLOB_LAST_BACKSLASH;
	}
	if (range.high < range.low)
	{
		parser->at = start;
		return NI_GLOB_BACKWARD_RANGE;
	}
	add_state(parser, range);
	return NI_GLOB_OK;
}

/*
 * Read a set in brackets.  A set is never empty, so a "]" that comes first is a member.
 */
static NiGlobResult
read_set(Parser *parser)
{
	NiGlobState state = {.action = NI_GLOB_SET};
	int set;

	parser->at++;
	if (next_is(parser, '!'))
	{
		state.action = NI_GLOB_NOT_SET;
		parser->at++;
	}
	set = add_state(parser, state);
	do
	{
		NiGlobResult result =
			ends_step(parser, parser->at) ? NI_GLOB_OPEN_BRACKET : read_range(parser);

		if (result != NI_GLOB_OK)
			return result;
	} while (!next_is(parser, ']'));
	parser->at++;
	parser->step->states[set].target = parser->step->nstates;
	return NI_GLOB_OK;
}

/* Add a fork or a jump whose target is not known yet, and put it on the stack. */
static void
push(Parser *parser, NiGlobAction action)
{
	parser->unfinished = add_state(
		parser, (NiGlobState){.action = action, .target = parser->unfinished});
}

/* Take the top fork or jump off the stack, and give it its target. */
static void
pop(Parser *parser, int target)
{
	NiGlobState *state = &parser->step->states[parser->unfinished];

	parser->unfinished = state->target;
	state->target = target;
}

/* Handle a comma in braces: end one alternative with a jump, and fork for the next. */
static void
next_alternative(Parser *parser)
{
	pop(parser, parser->step->nstates + 1);
	push(parser, NI_GLOB_JUMP);
	push(parser, NI_GLOB_FORK);
}

/*
 * Handle a closing brace: point the jumps of its alternatives at what follows.  The
 * jumps of enclosing braces are left alone, because a fork lies above them on the
 * stack.
 */
static void
close_braces(Parser *parser)
{
	pop(parser, parser->unfinished + 1);
	while (parser->unfinished != NONE &&
		   parser->step->states[parser->unfinished].action == NI_GLOB_JUMP)
		pop(parser, parser->step->nstates);
}

/* Read one character, wildcard, set, brace or comma. */
static NiGlobResult
read_item(Parser *parser)
{
	uint32_t character = parser->pattern[parser->at];
	bool in_braces = parser->unfinished != NONE;

	if (character == '[')
		return read_set(parser);
	if (character == '*')
		add_state(parser, (NiGlobState){.action = NI_GLOB_STAR});
	else if (character == '?')
		add_state(parser, (NiGlobState){.action = NI_GLOB_ANY});
	else if (character == '{')
		push(parser, NI_GLOB_FORK);
	else if (character == ',' && in_braces)
		next_alternative(parser);
	else if (character == '}' && in_braces)
		close_braces(parser);
	else
	{
		if (!read_character(parser, &character))
			return NI_GLOB_LAST_BACKSLASH;
		add_state(parser, (NiGlobState){.action = NI_GLOB_CHARACTER, .low = character});
		return NI_GLOB_OK;
	}
	parser->at++;
	return NI_GLOB_OK;
}

/* Read the pattern up to the next slash, or to its end. */
static NiGlobResult
read_step(Parser *parser)
{
	int start = parser->at;

	while (!ends_step(parser, parser->at))
	{
		NiGlobResult result = read_item(parser);

		if (result != NI_GLOB_OK)
			return result;
	}
	if (parser->unfinished != NONE)
		return NI_GLOB_OPEN_BRACE;
	add_state(parser, (NiGlobState){.action = NI_GLOB_END});
	if (parser->at == start + 2 && parser->pattern[start] == '*' &&
		parser->pattern[start + 1] == '*')
		parser->step->kind = NI_GLOB_LEVELS;
	return NI_GLOB_OK;
}

NiGlobResult
ni_glob_parse(const uint32_t *pattern, int length, NiGlob *glob, int *where)
{
	Parser parser = {.pattern = pattern, .length = length, .unfinished = NONE};
	NiGlobState *states = glob->states;

	glob->nsteps = 0;
	for (; parser.at <= length; parser.at++)
	{
		NiGlobStep step = {NI_GLOB_LITERAL, states, 0};
		NiGlobResult result;

		parser.step = &step;
		result =
			ends_step(&parser, parser.at) ? NI_GLOB_EMPTY_STEP : read_step(&parser);
		if (result != NI_GLOB_OK)
		{
			*where = parser.at;
			return result;
		}
		states += step.nstates;
		if (step.kind != NI_GLOB_LEVELS || glob->nsteps == 0 ||
			glob->steps[glob->nsteps - 1].kind != NI_GLOB_LEVELS)
			glob->steps[glob->nsteps++] = step;
	}
	return NI_GLOB_OK;
}

/*
 * Mark the states that can be reached without taking a character, and return whether
 * any state is reached.  Such moves go only forward, so one pass finds them all.
 */
static bool
follow_free_moves(const NiGlobStep *step, bool *reached)
{
	bool any = false;

	for (int i = 0; i < step->nstates; i++)
	{
		const NiGlobState *state = &step->states[i];

		if (!reached[i])
			continue;
		any = true;
		if (state->action == NI_GLOB_STAR || state->action == NI_GLOB_FORK)
			reached[i + 1] = true;
		if (state->action == NI_GLOB_FORK || state->action == NI_GLOB_JUMP)
			reached[state->target] = true;
	}
	return any;
}

void
ni_glob_start(const NiGlobStep *step, bool *reached)
{
	memset(reached, 0, step->nstates * sizeof(bool));
	reached[0] = true;
	(void) follow_free_moves(step, reached);
}

static bool
in_ranges(const NiGlobState *set, uint32_t character)
{
	for (const NiGlobState *range = set + 1; range->action == NI_GLOB_RANGE; range++)
		if (range->low <= character && character <= range->high)
			return true;
	return false;
}

/*
 * The states are visited from last to first, so that none moves twice on one character.
 */
bool
ni_glob_take(const NiGlobStep *step, bool *reached, uint32_t character)
{
	for (int i = step->nstates - 1; i >= 0; i--)
	{
		const NiGlobState *state = &step->states[i];

		if (!reached[i] || state->action == NI_GLOB_STAR)
			continue;
		reached[i] = false;
		if (state->action == NI_GLOB_ANY ||
			(state->action == NI_GLOB_CHARACTER && state->low == character))
			reached[i + 1] = true;
		else if ((state->action == NI_GLOB_SET || state->action == NI_GLOB_NOT_SET) &&
				 in_ranges(state, character) == (state->action == NI_GLOB_SET))
			reached[state->target] = true;
	}
	return follow_free_moves(step, reached);
}
