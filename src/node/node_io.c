/*
 * node_io.c
 *	  Text and binary input and output of ni_node.
 */
#include "postgres.h"

#include "libpq/pqformat.h"
#include "mb/pg_wchar.h"

#include "core/path_text.h"
#include "node/node.h"

/* How many bytes of a refused input its error repeats. */
#define MAX_QUOTED 100

PG_FUNCTION_INFO_V1(ni_node_in);
PG_FUNCTION_INFO_V1(ni_node_out);
PG_FUNCTION_INFO_V1(ni_node_recv);
PG_FUNCTION_INFO_V1(ni_node_send);
PG_FUNCTION_INFO_V1(ni_path);
PG_FUNCTION_INFO_V1(ni_sort_key);

static int
fault_detail(NiTextResult result, int character)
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
		case NI_TEXT_WRONG_VERSION:
			return errdetail("The value does not start with a supported version.");
		case NI_TEXT_WRONG_BYTE:
			return errdetail("Character %d of the text is a zero byte or is not ASCII.",
							 character);
		case NI_TEXT_OK:
		case NI_TEXT_TOO_LONG:
			break;
	}
	return 0;
}

static int
fault_hint(NiTextResult result)
{
	if (result == NI_TEXT_STRAY_SLASH)
		return errhint("Write a path as '3.2' or '/3/2/', and the node of a fraction "
					   "as ni_from_sum('3/2').");
	return errhint("Write a node as '1.2.3', '1.2:1.3' or '/1/2/3/', with a tag as "
				   "'7~1.2', and the top as ''.");
}

/* Report what the parser found in text, which is valid in the server's encoding. */
static void
refuse(NiTextResult result, const char *text, int length, size_t where,
	   struct Node *escontext)
{
	if (result == NI_TEXT_TOO_LONG)
		ni_node_too_long(escontext);
	else
		errsave(escontext, errcode(ERRCODE_INVALID_TEXT_REPRESENTATION),
				errmsg("invalid input syntax for type %s: \"%.*s%s\"", "ni_node",
					   pg_mbcliplen(text, length, MAX_QUOTED), text,
					   length > MAX_QUOTED ? "..." : ""),
				fault_detail(result, (int) where + 1), fault_hint(result));
}

Datum
ni_node_in(PG_FUNCTION_ARGS)
{
	const char *text = PG_GETARG_CSTRING(0);
	size_t length = strlen(text);
	NiPathBuf buf = ni_node_begin(2 * (length + 1));
	size_t where;
	NiTextResult result = ni_path_parse(text, length, &buf, &where);

	if (result != NI_TEXT_OK)
	{
		refuse(result, text, length, where, fcinfo->context);
		return (Datum) 0;
	}
	return ni_node_finish(&buf);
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
	int length = message->len - message->cursor;
	const char *data = pq_getmsgbytes(message, length);
	NiPathBuf buf = ni_node_begin(2 * (size_t) length);
	size_t where;
	NiTextResult result = ni_path_parse_binary(data, length, &buf, &where);

	if (result == NI_TEXT_WRONG_VERSION || result == NI_TEXT_WRONG_BYTE)
		ereport(ERROR, errcode(ERRCODE_INVALID_BINARY_REPRESENTATION),
				errmsg("invalid binary value for type %s", "ni_node"),
				fault_detail(result, (int) where + 1),
				errhint("Send a byte of value %d, then the node's text.",
						NI_BINARY_VERSION));
	if (result != NI_TEXT_OK)
		refuse(result, data + 1, length - 1, where, NULL);
	return ni_node_finish(&buf);
}

/* A varlena of "skip" bytes for the caller to fill, then the path's text. */
static struct varlena *
format_varlena(size_t (*format)(NiPath, char *), NiPath path, int skip)
{
	struct varlena *result = palloc(VARHDRSZ + skip + ni_path_text_size(path));
	size_t length = format(path, (char *) result + VARHDRSZ + skip);

	SET_VARSIZE(result, VARHDRSZ + skip + length);
	return result;
}

Datum
ni_node_send(PG_FUNCTION_ARGS)
{
	bytea *result = format_varlena(ni_path_format, PG_GETARG_NI_PATH(0), 1);

	*VARDATA(result) = NI_BINARY_VERSION;
	PG_RETURN_BYTEA_P(result);
}

Datum
ni_path(PG_FUNCTION_ARGS)
{
	PG_RETURN_TEXT_P(format_varlena(ni_path_format_levels, PG_GETARG_NI_PATH(0), 0));
}

/*
 * The half-bytes in hexadecimal, with a 0 after the tag and each level.  No path holds
 * a 0, so the order is kept, and the key of 2 does not begin that of its sibling 2:1.
 * Users store these keys: they must never change.
 */
Datum
ni_sort_key(PG_FUNCTION_ARGS)
{
	NiPath node = PG_GETARG_NI_PATH(0);
	text *key = palloc(VARHDRSZ + 2 * node.nibbles);
	char *out = VARDATA(key);

	for (int offset = 0; offset < node.nibbles;)
	{
		for (int end = ni_path_level_end(node, offset); offset < end; offset++)
			*out++ = "0123456789abcdef"[ni_path_nibble(node, offset)];
		*out++ = '0';
	}
	SET_VARSIZE(key, out - (char *) key);
	PG_RETURN_TEXT_P(key);
}
