/*
 * path_text.h
 *	  A path as text: "1.2:1.3", and on input also "/1/2.1/3/".  A tag goes
 *	  before either, as in "7~1.2".
 *
 * The binary form that clients exchange is a version byte, then the text.
 */
#ifndef NT_CORE_PATH_TEXT_H
#define NT_CORE_PATH_TEXT_H

#include "core/path.h"

#define NI_BINARY_VERSION 1

typedef enum NiTextResult
{
	NI_TEXT_OK,
	NI_TEXT_EXPECTED_NUMBER,
	NI_TEXT_EXPECTED_SEPARATOR,
	NI_TEXT_EXPECTED_SLASH, /* in hierarchyid text: a dot or a slash */
	NI_TEXT_STRAY_SLASH,	/* a slash, in text that does not start with one */
	NI_TEXT_OUT_OF_RANGE,
	NI_TEXT_TOO_LONG,
	NI_TEXT_WRONG_VERSION, /* in the binary form only */
	NI_TEXT_WRONG_BYTE	   /* likewise: a zero byte, or one that is not ASCII */
} NiTextResult;

/*
 * Parse into the empty buf.  On failure *where is the offset of the fault, and
 * all before it is ASCII.  A buffer of length + 1 bytes is always large enough.
 */
extern NiTextResult ni_path_parse(const char *text, size_t length, NiPathBuf *buf,
								  size_t *where);

/* The same for the binary form.  *where is an offset in its text. */
extern NiTextResult ni_path_parse_binary(const char *data, size_t length,
										 NiPathBuf *buf, size_t *where);

/* Enough room for the text of path, with its terminator. */
static inline size_t
ni_path_text_size(NiPath path)
{
	return 2 * (size_t) path.nibbles + 1;
}

/*
 * Write the canonical text and a terminator, and return the text's length.  The
 * end of a subtree, which is no node, is its node followed by ":".
 */
extern size_t ni_path_format(NiPath path, char *text);
/* The same without the tag. */
extern size_t ni_path_format_levels(NiPath path, char *text);

#endif
