/*
 * glob.c
 *	  Fuzz target: a pattern, and after a zero byte a label for each of its steps.
 */
#include "core/glob.h"
#include "fuzz.h"

/* The matcher's single pass relies on these. */
static void
check_states(const NiGlobStep *step)
{
	assert(step->states[step->nstates - 1].action == NI_GLOB_END);
	for (int i = 0; i < step->nstates - 1; i++)
	{
		const NiGlobState *state = &step->states[i];

		assert(step->kind != NI_GLOB_LITERAL || state->action == NI_GLOB_CHARACTER);
		if (state->action == NI_GLOB_FORK || state->action == NI_GLOB_JUMP ||
			state->action == NI_GLOB_SET || state->action == NI_GLOB_NOT_SET)
			assert(state->target > i && state->target < step->nstates &&
				   step->states[state->target].action != NI_GLOB_RANGE);
	}
}

static void
check_label(const NiGlobStep *step, const uint8_t *label, int length)
{
	bool *reached = malloc(step->nstates * sizeof(bool));
	bool is_literal_text = length == step->nstates - 1;
	bool may_fit = true;
	bool must_fit = false;

	ni_glob_start(step, reached);
	for (int i = 0; i < length; i++)
	{
		must_fit |= ni_glob_fits_any_rest(step, reached);
		may_fit &= ni_glob_take(step, reached, label[i]);
		is_literal_text = is_literal_text && step->states[i].low == label[i];
	}
	assert(may_fit || !ni_glob_fits(step, reached));
	assert(!must_fit || ni_glob_fits(step, reached));
	assert(step->kind != NI_GLOB_LITERAL ||
		   ni_glob_fits(step, reached) == is_literal_text);
	assert(step->kind != NI_GLOB_LEVELS || ni_glob_fits(step, reached));
	free(reached);
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const uint8_t *zero = memchr(data, 0, size);
	int length = zero != NULL ? zero - data : (int) size;
	int label_length = zero != NULL ? (int) size - length - 1 : 0;
	uint32_t *pattern = malloc(length * sizeof(uint32_t));
	NiGlob glob = {malloc(NI_GLOB_MAX_STATES(length) * sizeof(NiGlobState)),
				   malloc(NI_GLOB_MAX_STEPS(length) * sizeof(NiGlobStep)), 0};
	int where;

	for (int i = 0; i < length; i++)
		pattern[i] = data[i];
	if (ni_glob_parse(pattern, length, &glob, &where) != NI_GLOB_OK)
		assert(where >= 0 && where <= length);
	else
		for (int i = 0; i < glob.nsteps; i++)
		{
			check_states(&glob.steps[i]);
			check_label(&glob.steps[i], data + size - label_length,
						label_length < 64 ? label_length : 64);
		}
	free(glob.states);
	free(glob.steps);
	free(pattern);
	return 0;
}
