
-- A parent column for rows that show their tree in another way.

CREATE FUNCTION tree_parent_by_level(id anyelement, level integer) RETURNS anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c WINDOW IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION tree_parent_by_level(anyelement, integer) IS
    'the id of the nearest earlier row of a lesser level; NULL for a root';

CREATE FUNCTION tree_parent_by_code(id anyelement, code text, separator text DEFAULT '')
    RETURNS anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c WINDOW IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION tree_parent_by_code(anyelement, text, text) IS
    'the id of the row whose code is the longest proper prefix; NULL for a root';
