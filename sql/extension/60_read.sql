
-- Reading a managed table.  None of these is strict: a NULL row still says which
-- table is meant.  None is parallel safe, or even restricted: they run the table's
-- policies, which the planner of the calling query does not see.  tree_row and tree_top
-- take no tree, since their results serve all the trees of a table.

CREATE FUNCTION tree_row(item anyelement, id anycompatible, match jsonb DEFAULT NULL)
    RETURNS anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;
COMMENT ON FUNCTION tree_row(anyelement, anycompatible, jsonb) IS
    'the row with an id, or an error; item gives the table, as in NULL::folders';

CREATE FUNCTION tree_top(item anyelement) RETURNS anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 10;
COMMENT ON FUNCTION tree_top(anyelement) IS
    'the row above the roots, as in tree_top(NULL::folders); for a real row, above those of its scope';

CREATE FUNCTION tree_children(
    item anyelement, order_by text DEFAULT NULL, match jsonb DEFAULT NULL,
    tree name DEFAULT NULL
) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 10;
COMMENT ON FUNCTION tree_children(anyelement, text, jsonb, name) IS
    'the children of a row in sibling order; for the top, the roots';

CREATE FUNCTION tree_roots(
    item anyelement, match jsonb DEFAULT NULL, tree name DEFAULT NULL
) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 10;
COMMENT ON FUNCTION tree_roots(anyelement, jsonb, name) IS
    'the topmost rows below a row that the caller sees, also under hidden ones';

CREATE FUNCTION tree_descendants(
    item anyelement, levels integer DEFAULT NULL, include_self boolean DEFAULT false,
    order_by text DEFAULT NULL, match jsonb DEFAULT NULL, tree name DEFAULT NULL
) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 100;
COMMENT ON FUNCTION tree_descendants(anyelement, integer, boolean, text, jsonb, name) IS
    'the rows below a row, depth first; for the top, the whole forest';

CREATE FUNCTION tree_leaves(
    item anyelement, match jsonb DEFAULT NULL, tree name DEFAULT NULL
) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 100;
COMMENT ON FUNCTION tree_leaves(anyelement, jsonb, name) IS
    'the descendants of a row that have no children, depth first';

CREATE FUNCTION tree_ancestors(
    item anyelement, levels integer DEFAULT NULL, include_self boolean DEFAULT false,
    tree name DEFAULT NULL
) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 5;
COMMENT ON FUNCTION tree_ancestors(anyelement, integer, boolean, name) IS
    'the rows above a row, root first; levels keeps the nearest';

CREATE FUNCTION tree_siblings(
    item anyelement, include_self boolean DEFAULT false, order_by text DEFAULT NULL,
    match jsonb DEFAULT NULL, tree name DEFAULT NULL
) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 10;
COMMENT ON FUNCTION tree_siblings(anyelement, boolean, text, jsonb, name) IS
    'the other children of a row''s parent, in sibling order';

CREATE FUNCTION ni_rows_suffice(item anyelement, tree name) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 1;
COMMENT ON FUNCTION ni_rows_suffice(anyelement, name) IS
    'for plans: whether tree_depth may go by the columns of a scanned row';

CREATE FUNCTION tree_depth_support(internal) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION tree_depth_support(internal) IS
    'planner support that spares tree_depth the lookup of a scanned row';

CREATE FUNCTION tree_depth(item anyelement, tree name DEFAULT NULL) RETURNS integer
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 SUPPORT tree_depth_support;
COMMENT ON FUNCTION tree_depth(anyelement, name) IS 'the depth of a row; 1 for a root';

CREATE FUNCTION tree_is_leaf(
    item anyelement, match jsonb DEFAULT NULL, tree name DEFAULT NULL
) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;
COMMENT ON FUNCTION tree_is_leaf(anyelement, jsonb, name) IS
    'whether a row has no children';

CREATE FUNCTION tree_size(item anyelement, match jsonb DEFAULT NULL, tree name DEFAULT NULL)
    RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;
COMMENT ON FUNCTION tree_size(anyelement, jsonb, name) IS
    'the number of rows in a subtree: the row and its descendants';

CREATE FUNCTION tree_common_ancestor_support(internal) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION tree_common_ancestor_support(internal) IS
    'planner support that refuses a call which a shard of Citus could not run';

CREATE FUNCTION tree_common_ancestor(a anyelement, b anyelement, tree name DEFAULT NULL)
    RETURNS anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 SUPPORT tree_common_ancestor_support;
COMMENT ON FUNCTION tree_common_ancestor(anyelement, anyelement, name) IS
    'the deepest row at or above both rows, or NULL';

CREATE FUNCTION ni_scanned_path(item anyelement, label name, tree name) RETURNS text[]
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;
COMMENT ON FUNCTION ni_scanned_path(anyelement, name, name) IS
    'for plans: tree_path of a scanned row';

CREATE FUNCTION tree_path_support(internal) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION tree_path_support(internal) IS
    'planner support that spares tree_path the lookup of a scanned row';

CREATE FUNCTION tree_path(
    item anyelement, label name DEFAULT 'name', tree name DEFAULT NULL
) RETURNS text[]
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 SUPPORT tree_path_support;
COMMENT ON FUNCTION tree_path(anyelement, name, name) IS
    'the labels from the root down to a row: a breadcrumb';

CREATE FUNCTION tree_find(
    item anyelement, path text[], label name DEFAULT 'name', match jsonb DEFAULT NULL,
    tree name DEFAULT NULL
) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 1;
COMMENT ON FUNCTION tree_find(anyelement, text[], name, jsonb, name) IS
    'the rows at a path of labels below a row; for the top, from the roots';

CREATE FUNCTION tree_glob(
    item anyelement, pattern text, label name DEFAULT 'name', match jsonb DEFAULT NULL,
    tree name DEFAULT NULL
) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 100;
COMMENT ON FUNCTION tree_glob(anyelement, text, name, jsonb, name) IS
    'the rows below a row whose path of labels fits a pattern, depth first';

CREATE FUNCTION tree_walk(
    item anyelement, levels integer DEFAULT NULL, per_parent integer DEFAULT NULL,
    max_rows integer DEFAULT NULL, after ni_id DEFAULT NULL, order_by text DEFAULT NULL,
    match jsonb DEFAULT NULL, label name DEFAULT NULL, tree name DEFAULT NULL
) RETURNS TABLE (item anyelement, depth integer, is_leaf boolean, path text[])
    AS 'MODULE_PATHNAME', 'tree_outline' LANGUAGE c STABLE COST 100 ROWS 100;
COMMENT ON FUNCTION tree_walk(anyelement, integer, integer, integer, ni_id, text, jsonb, name, name) IS
    'a page of the rows below a row, depth first, with their depth and path';
