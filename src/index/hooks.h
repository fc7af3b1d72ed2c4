/*
 * hooks.h
 *	  Joins the planner's hooks, for what no support function is asked about.
 */
#ifndef NT_INDEX_HOOKS_H
#define NT_INDEX_HOOKS_H

/* For the rest of the session.  ni_catalog must have been loaded. */
extern void ni_install_planner_hooks(void);

#endif
