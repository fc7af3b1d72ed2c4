
-- A node as an interval of binary fractions.

CREATE FUNCTION ni_x(node ni_node) RETURNS ni_rational
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_x(ni_node) IS 'the upper end of a node''s interval';

CREATE FUNCTION ni_y(node ni_node) RETURNS ni_rational
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_y(ni_node) IS 'the lower end of a node''s interval';

CREATE FUNCTION ni_sum(node ni_node) RETURNS ni_rational
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_sum(ni_node) IS 'x + y, the one fraction that names a node';

CREATE FUNCTION ni_from_sum(sum ni_rational) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_from_sum(ni_rational) IS 'the node with this sum';

CREATE FUNCTION ni_from_sum(numer numeric, denom numeric) RETURNS ni_node
    AS 'MODULE_PATHNAME', 'ni_from_sum_parts' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_from_sum(numeric, numeric)
    IS 'the node whose sum is numer / denom';
