/*
 * inherited_column.h
 *	  Fitting an inherited column's expression to the column.
 */
#ifndef NT_COMMANDS_INHERITED_COLUMN_H
#define NT_COMMANDS_INHERITED_COLUMN_H

#include "nodes/primnodes.h"
#include "utils/relcache.h"

/* Cast the expression to the column's base type, or raise why that type cannot serve.
 */
extern Expr *tree_inherited_cast(Relation rel, AttrNumber attnum, Expr *expression);

#endif
