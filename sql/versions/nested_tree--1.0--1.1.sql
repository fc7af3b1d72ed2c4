-- nested_tree: from 1.0 to 1.1.  It only adds, and it alters no user's table.

\echo Use "ALTER EXTENSION nested_tree UPDATE TO '1.1'" to load this file. \quit

CREATE FUNCTION ni_sort_key(node ni_node) RETURNS text
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_sort_key(ni_node) IS
    'text that sorts as the node does under COLLATE "C", and begins its subtree''s keys';

CREATE FUNCTION tree_attach(
    tbl regclass,
    unique_index boolean,
    id name DEFAULT NULL,
    parent name DEFAULT NULL,
    order_by text DEFAULT NULL,
    initial_order text DEFAULT NULL,
    scope name[] DEFAULT NULL,
    max_depth integer DEFAULT NULL,
    max_children integer DEFAULT NULL,
    gapless boolean DEFAULT false,
    columns jsonb DEFAULT NULL,
    adopt boolean DEFAULT false,
    rewrite boolean DEFAULT false,
    encoding text DEFAULT 'interval'
) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_attach(
    regclass, boolean, name, name, text, text, name[], integer, integer, boolean, jsonb,
    boolean, boolean, text
) IS 'attach a table, and say whether the index on the position is to be unique';
