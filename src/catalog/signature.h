/*
 * signature.h
 *	  Refusing a call that the catalog of another version declares differently.
 */
#ifndef NT_CATALOG_SIGNATURE_H
#define NT_CATALOG_SIGNATURE_H

#include "fmgr.h"

/*
 * Raise 55000 unless the call has this many arguments, of which the last has this type.
 * A function whose parameters have changed since a release calls this before it reads
 * any argument.
 */
extern void tree_require_signature(FunctionCallInfo fcinfo, int nargs, Oid last_type);

#endif
