-- nested_tree: the install script, joined from the parts in sql/extension/.

\echo Use "CREATE EXTENSION nested_tree" to load this file. \quit
