
-- PMPTT slots: from a node to a pair of integer bounds, and back.

CREATE FUNCTION pmptt_bounds(
    node ni_node, max_depth integer, max_children integer,
    OUT left_bound bigint, OUT right_bound bigint
)
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION pmptt_bounds(ni_node, integer, integer)
    IS 'the inclusive bounds of a node''s slot';

CREATE FUNCTION pmptt_node(
    left_bound bigint, right_bound bigint, max_depth integer, max_children integer
) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION pmptt_node(bigint, bigint, integer, integer)
    IS 'the node whose slot has these bounds';

CREATE FUNCTION pmptt_capacity(max_depth integer, max_children integer) RETURNS numeric
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION pmptt_capacity(integer, integer)
    IS 'how many nodes fit these dimensions';

CREATE FUNCTION pmptt_max_depth(max_children integer) RETURNS integer
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION pmptt_max_depth(integer)
    IS 'the deepest tree of this width whose bounds fit a bigint';
