/*
 * inherited.h
 *	  Adding and dropping inherited columns.
 */
#ifndef NT_TABLE_INHERITED_H
#define NT_TABLE_INHERITED_H

/* Give a leaf partition its own copy of each of its root's rules that it lacks. */
extern void tree_inherited_copy_rules(Oid leaf, Oid schema);

#endif
