
-- Aggregates and window functions over nodes.

CREATE FUNCTION ni_smaller(a ni_node, b ni_node) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_smaller(ni_node, ni_node) IS 'transition function of min';
CREATE AGGREGATE min(node ni_node) (
    SFUNC = ni_smaller, COMBINEFUNC = ni_smaller, STYPE = ni_node, SORTOP = <,
    PARALLEL = SAFE
);
COMMENT ON AGGREGATE min(ni_node) IS 'the first node in depth-first order';

CREATE FUNCTION ni_larger(a ni_node, b ni_node) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_larger(ni_node, ni_node) IS 'transition function of max';
CREATE AGGREGATE max(node ni_node) (
    SFUNC = ni_larger, COMBINEFUNC = ni_larger, STYPE = ni_node, SORTOP = >,
    PARALLEL = SAFE
);
COMMENT ON AGGREGATE max(ni_node) IS 'the last node in depth-first order';

CREATE AGGREGATE ni_common_ancestor(node ni_node) (
    SFUNC = ni_common_ancestor, COMBINEFUNC = ni_common_ancestor, STYPE = ni_node,
    PARALLEL = SAFE
);
COMMENT ON AGGREGATE ni_common_ancestor(ni_node) IS 'the deepest node that contains all';

CREATE FUNCTION ni_subtree_sum(node ni_node, value smallint) RETURNS bigint
    AS 'MODULE_PATHNAME', 'ni_subtree_sum_int2'
    LANGUAGE c WINDOW IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION ni_subtree_sum(ni_node, smallint) IS
    'the sum over the partition''s rows at or below each node';

CREATE FUNCTION ni_subtree_sum(node ni_node, value integer) RETURNS bigint
    AS 'MODULE_PATHNAME', 'ni_subtree_sum_int4'
    LANGUAGE c WINDOW IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION ni_subtree_sum(ni_node, integer) IS
    'the sum over the partition''s rows at or below each node';

CREATE FUNCTION ni_subtree_sum(node ni_node, value bigint) RETURNS numeric
    AS 'MODULE_PATHNAME', 'ni_subtree_sum_int8'
    LANGUAGE c WINDOW IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION ni_subtree_sum(ni_node, bigint) IS
    'the sum over the partition''s rows at or below each node';

CREATE FUNCTION ni_subtree_sum(node ni_node, value numeric) RETURNS numeric
    AS 'MODULE_PATHNAME', 'ni_subtree_sum_numeric'
    LANGUAGE c WINDOW IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION ni_subtree_sum(ni_node, numeric) IS
    'the sum over the partition''s rows at or below each node';

CREATE FUNCTION ni_subtree_sum(node ni_node, value real) RETURNS real
    AS 'MODULE_PATHNAME', 'ni_subtree_sum_float4'
    LANGUAGE c WINDOW IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION ni_subtree_sum(ni_node, real) IS
    'the sum over the partition''s rows at or below each node';

CREATE FUNCTION ni_subtree_sum(node ni_node, value double precision)
    RETURNS double precision
    AS 'MODULE_PATHNAME', 'ni_subtree_sum_float8'
    LANGUAGE c WINDOW IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION ni_subtree_sum(ni_node, double precision) IS
    'the sum over the partition''s rows at or below each node';

CREATE FUNCTION ni_subtree_min(node ni_node, value anyelement) RETURNS anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c WINDOW IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION ni_subtree_min(ni_node, anyelement) IS
    'the least value among the partition''s rows at or below each node';

CREATE FUNCTION ni_subtree_max(node ni_node, value anyelement) RETURNS anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c WINDOW IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION ni_subtree_max(ni_node, anyelement) IS
    'the greatest value among the partition''s rows at or below each node';
