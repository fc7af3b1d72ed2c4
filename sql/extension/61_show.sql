
-- A tree as text and as JSON.

CREATE FUNCTION tree_render(
    item anyelement, label name DEFAULT 'name', levels integer DEFAULT NULL,
    order_by text DEFAULT NULL, match jsonb DEFAULT NULL, tree name DEFAULT NULL
) RETURNS SETOF text
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 100;
COMMENT ON FUNCTION tree_render(anyelement, name, integer, text, jsonb, name) IS
    'a subtree drawn with one line for each row; for the top, the whole forest';

CREATE FUNCTION tree_json(
    item anyelement, columns name[] DEFAULT NULL, levels integer DEFAULT NULL,
    order_by text DEFAULT NULL, match jsonb DEFAULT NULL, tree name DEFAULT NULL
) RETURNS json
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;
COMMENT ON FUNCTION tree_json(anyelement, name[], integer, text, jsonb, name) IS
    'a subtree as objects nested under "children"; for the top, an array of the roots';

CREATE FUNCTION tree_json_agg_step(
    state internal, id anycompatible, parent_id anycompatible, payload jsonb
) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE PARALLEL SAFE;
COMMENT ON FUNCTION tree_json_agg_step(internal, anycompatible, anycompatible, jsonb) IS
    'transition function of tree_json_agg';

CREATE FUNCTION tree_json_agg_final(state internal) RETURNS json
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE PARALLEL SAFE;
COMMENT ON FUNCTION tree_json_agg_final(internal) IS 'final function of tree_json_agg';

CREATE AGGREGATE tree_json_agg(id anycompatible, parent_id anycompatible, payload jsonb) (
    SFUNC = tree_json_agg_step, STYPE = internal, FINALFUNC = tree_json_agg_final,
    PARALLEL = SAFE
);
COMMENT ON AGGREGATE tree_json_agg(anycompatible, anycompatible, jsonb) IS
    'the payloads of any rows, nested under "children" in input order';
