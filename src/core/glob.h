/*
 * glob.h
 *	  Patterns for paths of labels: parsing them, and matching one step.
 *
 * Characters are numbers, in any character set that extends ASCII.  A step becomes
 * an automaton whose states are all followed at once, so a character of a label
 * costs one pass over the step, whatever the pattern is.  Nothing here allocates.
 */
#ifndef NT_CORE_GLOB_H
#define NT_CORE_GLOB_H

#include <stdbool.h>
#include <stdint.h>

#define NI_GLOB_MAX_LENGTH 10000

/* The room that a pattern of this many characters can need. */
#define NI_GLOB_MAX_STATES(length) (2 * (length) + 1)
#define NI_GLOB_MAX_STEPS(length) ((length) / 2 + 1)

typedef enum NiGlobAction
{
	NI_GLOB_CHARACTER, /* take "low" */
	NI_GLOB_ANY,	   /* take any character */
	NI_GLOB_STAR,	   /* take any character and stay, or go on without one */
	NI_GLOB_SET,	   /* take one in the ranges that follow, and go to the target */
	NI_GLOB_NOT_SET,   /* the same for one in none of them */
	NI_GLOB_RANGE,	   /* "low" to "high"; never reached itself */
	NI_GLOB_FORK,	   /* go on, and also to the target */
	NI_GLOB_JUMP,	   /* go to the target */
	NI_GLOB_END
} NiGlobAction;

typedef struct NiGlobState
{
	NiGlobAction action;
	int target; /* always a later state of the same step */
	uint32_t low;
	uint32_t high;
} NiGlobState;

typedef enum NiGlobKind
{
	NI_GLOB_LITERAL, /* only characters, and then the end */
	NI_GLOB_WILD,
	NI_GLOB_LEVELS /* "**"; never two in a row */
} NiGlobKind;

typedef struct NiGlobStep
{
	NiGlobKind kind;
	NiGlobState *states;
	int nstates; /* the last is NI_GLOB_END */
} NiGlobStep;

/* The caller provides both arrays. */
typedef struct NiGlob
{
	NiGlobState *states;
	NiGlobStep *steps;
	int nsteps;
} NiGlob;

typedef enum NiGlobResult
{
	NI_GLOB_OK,
	NI_GLOB_EMPTY_STEP,
	NI_GLOB_LAST_BACKSLASH,
	NI_GLOB_OPEN_BRACKET, /* not closed within its step */
	NI_GLOB_OPEN_BRACE,
	NI_GLOB_BACKWARD_RANGE
} NiGlobResult;

/* On failure *where is the offset of the fault, which may be the length. */
extern NiGlobResult ni_glob_parse(const uint32_t *pattern, int length, NiGlob *glob,
								  int *where);

/* Start to match a label.  "reached" has a flag for each of the step's states. */
extern void ni_glob_start(const NiGlobStep *step, bool *reached);
/* Take the label's next character.  False if no label that starts so can fit. */
extern bool ni_glob_take(const NiGlobStep *step, bool *reached, uint32_t character);

/* Do the characters taken so far fit the step? */
static inline bool
ni_glob_fits(const NiGlobStep *step, const bool *reached)
{
	return reached[step->nstates - 1];
}

/* Does the label fit whatever follows?  It does once a final star is reached. */
static inline bool
ni_glob_fits_any_rest(const NiGlobStep *step, const bool *reached)
{
	int last = step->nstates - 2;

	return last >= 0 && step->states[last].action == NI_GLOB_STAR && reached[last];
}

#endif
