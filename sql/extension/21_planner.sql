
-- What the planner knows of containment: B-tree conditions and row estimates.

CREATE FUNCTION ni_subtree_end(node ni_node) RETURNS bytea
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_subtree_end(ni_node) IS
    'for plans: the index key at which the subtree of a node ends';

CREATE FUNCTION ni_prefixes(node ni_node) RETURNS ni_node[]
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_prefixes(ni_node) IS
    'for plans: every value that contains a node, from the top down to itself';

CREATE FUNCTION ni_planner_support(internal) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_planner_support(internal) IS
    'planner support that lets a B-tree serve containment';

CREATE FUNCTION ni_is_below(node ni_node, ancestor ni_node) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE LEAKPROOF
    SUPPORT ni_planner_support;
COMMENT ON FUNCTION ni_is_below(ni_node, ni_node) IS
    'for plans: whether a node is in the subtree of another, and is not that node';

ALTER FUNCTION ni_contained(ni_node, ni_node) SUPPORT ni_planner_support;
ALTER FUNCTION ni_contains(ni_node, ni_node) SUPPORT ni_planner_support;
ALTER FUNCTION ni_is_child(ni_node, ni_node) SUPPORT ni_planner_support;
ALTER FUNCTION ni_is_parent(ni_node, ni_node) SUPPORT ni_planner_support;
ALTER FUNCTION ni_overlaps(ni_node, ni_node) SUPPORT ni_planner_support;

CREATE FUNCTION ni_span_support(internal) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_span_support(internal) IS
    'planner support that lets a B-tree serve a subtree of integer bounds';

CREATE FUNCTION ni_starts_within(start bigint, low bigint, high bigint) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE LEAKPROOF
    SUPPORT ni_span_support;
COMMENT ON FUNCTION ni_starts_within(bigint, bigint, bigint) IS
    'for plans: whether a row starts within the bounds of another';

CREATE FUNCTION ni_ends_by(finish bigint, high bigint) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE LEAKPROOF
    SUPPORT ni_span_support;
COMMENT ON FUNCTION ni_ends_by(bigint, bigint) IS
    'for plans: whether such a row also ends within them';

CREATE FUNCTION ni_kinship_sel(internal, oid, internal, integer) RETURNS float8
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_kinship_sel(internal, oid, internal, integer) IS
    'restriction selectivity of <@, @>, <^, >^ and &&';

CREATE FUNCTION ni_kinship_joinsel(internal, oid, internal, smallint, internal)
    RETURNS float8
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_kinship_joinsel(internal, oid, internal, smallint, internal) IS
    'join selectivity of <@, @>, <^, >^ and &&';

ALTER OPERATOR <@ (ni_node, ni_node)
    SET (RESTRICT = ni_kinship_sel, JOIN = ni_kinship_joinsel);
ALTER OPERATOR @> (ni_node, ni_node)
    SET (RESTRICT = ni_kinship_sel, JOIN = ni_kinship_joinsel);
ALTER OPERATOR <^ (ni_node, ni_node)
    SET (RESTRICT = ni_kinship_sel, JOIN = ni_kinship_joinsel);
ALTER OPERATOR >^ (ni_node, ni_node)
    SET (RESTRICT = ni_kinship_sel, JOIN = ni_kinship_joinsel);
ALTER OPERATOR && (ni_node, ni_node)
    SET (RESTRICT = ni_kinship_sel, JOIN = ni_kinship_joinsel);
