
-- Writing to a managed table.

CREATE FUNCTION tree_move(
    tbl regclass, id anycompatible, target anycompatible DEFAULT NULL,
    place text DEFAULT 'last_child', match jsonb DEFAULT NULL,
    sibling_index integer DEFAULT NULL, to_scope jsonb DEFAULT NULL, tree name DEFAULT NULL
) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_move(regclass, anycompatible, anycompatible, text, jsonb, integer, jsonb, name) IS
    'move a subtree under or beside the target, among the roots, or by a step: up, down, indent or outdent; returns its size';

CREATE FUNCTION tree_copy(
    tbl regclass, id anycompatible, target anycompatible DEFAULT NULL,
    place text DEFAULT 'last_child', changes jsonb DEFAULT NULL, match jsonb DEFAULT NULL,
    reset name[] DEFAULT NULL, keep name[] DEFAULT NULL, along regclass[] DEFAULT NULL,
    tree name DEFAULT NULL
) RETURNS TABLE (old_id text, new_id text)
    AS 'MODULE_PATHNAME' LANGUAGE c ROWS 100;
COMMENT ON FUNCTION tree_copy(regclass, anycompatible, anycompatible, text, jsonb, jsonb, name[], name[], regclass[], name) IS
    'copy a subtree to a place as in tree_move, and the rows of the tables in along that reference it';

-- The defaults of target and place tell an omitted argument from a NULL.
CREATE FUNCTION tree_from_json(
    tbl regclass, data jsonb, target anycompatible DEFAULT ''::ni_node,
    place text DEFAULT '', existing text DEFAULT 'error', match jsonb DEFAULT NULL,
    tree name DEFAULT NULL
) RETURNS TABLE (id text)
    AS 'MODULE_PATHNAME' LANGUAGE c ROWS 100;
COMMENT ON FUNCTION tree_from_json(regclass, jsonb, anycompatible, text, text, jsonb, name) IS
    'write nested JSON as rows, at a place as in tree_move; returns their ids, depth first';

CREATE FUNCTION tree_delete(
    tbl regclass, id anycompatible, children text DEFAULT 'restrict',
    match jsonb DEFAULT NULL, tree name DEFAULT NULL
) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_delete(regclass, anycompatible, text, jsonb, name) IS
    'delete a row, and restrict, cascade or promote its children; returns the number deleted';

CREATE FUNCTION tree_make_path(
    item anyelement, path text[], label name DEFAULT 'name', defaults jsonb DEFAULT NULL,
    match jsonb DEFAULT NULL, tree name DEFAULT NULL
) RETURNS anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_make_path(anyelement, text[], name, jsonb, jsonb, name) IS
    'the row at a path of labels below a row, creating the steps that are missing';

CREATE FUNCTION tree_rebuild_subtree(
    tbl regclass, id anycompatible, match jsonb DEFAULT NULL, tree name DEFAULT NULL
) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_rebuild_subtree(regclass, anycompatible, jsonb, name) IS
    'recompute a subtree from the parent column; returns the number of rows changed';
