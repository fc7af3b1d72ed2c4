
-- Window functions over nodes.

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

CREATE FUNCTION ni_subtree_count_distinct(node ni_node, value anyelement) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c WINDOW IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION ni_subtree_count_distinct(ni_node, anyelement) IS
    'the number of distinct values among the partition''s rows at or below each node';

CREATE FUNCTION ni_outline_number(node ni_node) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c WINDOW IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION ni_outline_number(ni_node) IS
    'a row''s place among the partition''s rows, counted from 1 without gaps, as in 2.3.1';
