/*
 * compat.h
 *	  What differs between the server versions that we support.
 */
#ifndef NT_COMPAT_H
#define NT_COMPAT_H

/* Goes before a declaration, as pg_noreturn does from version 18. */
#ifndef pg_noreturn
#define pg_noreturn pg_attribute_noreturn()
#endif

#if PG_VERSION_NUM >= 160000
#include "nodes/miscnodes.h"
#include "varatt.h"
#else
/* Before 16 no error is soft: these raise it, whatever the context. */
#define errsave(context, ...) ereport(ERROR, __VA_ARGS__)
#define ereturn(context, dummy_value, ...)                                             \
	do                                                                                 \
	{                                                                                  \
		errsave(context, __VA_ARGS__);                                                 \
		return dummy_value;                                                            \
	} while (0)
#endif

#endif
