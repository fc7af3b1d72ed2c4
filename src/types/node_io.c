/*
 * node_io.c
 *	  Text and binary input and output of ni_node.
 */
#include "postgres.h"

#include "libpq/pqformat.h"
#include "mb/pg_wchar.h"

#include "core/path_text.h"
#include "types/node.h"

#define BINARY_VERSION 1

/* How many bytes of a refused input its error repeats. */
#define MAX_QUOTED 100

PG_FUNCTION_INFO_V1(ni_node_in);
PG_FUNCTION_INFO_V1(ni_node_out);
PG_FUNCTION_INFO_V1(ni_node_recv);
PG_FUNCTION_INFO_V1(ni_node_send);
PG_FUNCTION_INFO_V1(ni_path);

static int
syntax_detail(NiTextResult result, int character)
{
	switch (result)
	{
		case NI_TEXT_EXPECTED_NUMBER:
			return errdetail("Expected a number at character %d.", character);
		case NI_TEXT_EXPECTED_SEPARATOR:
			return errdetail("Expected \".\" or \":\" at character %d.", character);
		case NI_TEXT_EXPECTED_SLASH:
			return errdetail("Expected \"/\" or \".\" at character %d.", character);
		case NI_TEXT_STRAY_SLASH:
			return errdetail("The slash at character %d could belong to a fraction or "
							 "to a path.",
							 character);
		case NI_TEXT_OUT_OF_RANGE:
			return errdetail("The number at character %d is out of range for type "
							 "bigint.",
							 character);
		case NI_TEXT_OK:
		case NI_TEXT_TOO_LONG:
			break;
	}
	return 0;
}

static int
syntax_hint(NiTextResult result)
{
	if (result == NI_TEXT_STRAY_SLASH)
		return errhint("Write a path as '3.2' or '/3/2/', and the node of a fraction "
					   "as ni_from_sum('3/2').");
	return errhint("Write a node as '1.2.3', '1.2:1.3' or '/1/2/3/', and the top as "
				   "''.");
}

/* The text is valid in the server's encoding. */
static Datum
parse_node(const char *text, int length, struct Node *escontext)
{
	NiPathBuf buf = ni_node_begin(2 * ((size_t) length + 1));
	size_t where;
	NiTextResult result = ni_path_parse(text, length, &buf, &where);

	if (result == NI_TEXT_TOO_LONG)
	{
		ni_node_too_long(escontext);
		return (Datum) 0;
	}
	if (result != NI_TEXT_OK)
		ereturn(escontext, (Datum) 0, errcode(ERRCODE_INVALID_TEXT_REPRESENTATION),
				errmsg("invalid input syntax for type %s: \"%.*s%s\"", "ni_node",
					   pg_mbcliplen(text, length, MAX_QUOTED), text,
					   length > MAX_QUOTED ? "..." : ""),
				syntax_detail(result, (int) where + 1), syntax_hint(result));
	return ni_node_finish(&buf);
}

Datum
ni_node_in(PG_FUNCTION_ARGS)
{
	const char *text = PG_GETARG_CSTRING(0);

	return parse_node(text, strlen(text), fcinfo->context);
}

Datum
ni_node_out(PG_FUNCTION_ARGS)
{
	PG_RETURN_CSTRING(ni_node_to_cstring(PG_GETARG_NI_PATH(0)));
}

Datum
ni_node_recv(PG_FUNCTION_ARGS)
{
	StringInfo message = (StringInfo) PG_GETARG_POINTER(0);
	int length = message->len - message->cursor - 1;
	const char *text;

	if (length < 0 || pq_getmsgbyte(message) != BINARY_VERSION)
		ereport(ERROR, errcode(ERRCODE_INVALID_BINARY_REPRESENTATION),
				errmsg("binary value of type ni_node does not start with version %d",
					   BINARY_VERSION),
				errhint("Send the byte %d, then the node's text.", BINARY_VERSION));

	/* ASCII is the same in every encoding, so the text needs no conversion. */
	text = pq_getmsgbytes(message, length);
	for (int i = 0; i < length; i++)
		if (text[i] == '\0' || IS_HIGHBIT_SET(text[i]))
			ereport(ERROR, errcode(ERRCODE_INVALID_BINARY_REPRESENTATION),
					errmsg("invalid byte 0x%02x in binary value of type ni_node",
						   (unsigned char) text[i]),
					errdetail("The byte is at offset %d.", i + 1),
					errhint("Send the byte %d, then the node's text.", BINARY_VERSION));
	return parse_node(text, length, NULL);
}

/* A varlena of "skip" bytes for the caller to fill, then the path's text. */
static struct varlena *
format_varlena(NiPath path, int skip)
{
	struct varlena *result = palloc(VARHDRSZ + skip + ni_path_text_size(path));
	size_t length = ni_path_format(path, (char *) result + VARHDRSZ + skip);

	SET_VARSIZE(result, VARHDRSZ + skip + length);
	return result;
}

Datum
ni_node_send(PG_FUNCTION_ARGS)
{
	bytea *result = format_varlena(PG_GETARG_NI_PATH(0), 1);

	*VARDATA(result) = BINARY_VERSION;
	PG_RETURN_BYTEA_P(result);
}

Datum
ni_path(PG_FUNCTION_ARGS)
{
	PG_RETURN_TEXT_P(format_varlena(PG_GETARG_NI_PATH(0), 0));
}
