-- nested_tree: from 1.0 to 1.1.  It only adds, and it alters no user's table.

\echo Use "ALTER EXTENSION nested_tree UPDATE TO '1.1'" to load this file. \quit
