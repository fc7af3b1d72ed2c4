
-- Operators on nodes, and the B-tree operator class.

CREATE FUNCTION ni_eq(a ni_node, b ni_node) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE LEAKPROOF;
COMMENT ON FUNCTION ni_eq(ni_node, ni_node) IS 'implementation of the = operator';
CREATE OPERATOR = (
    LEFTARG = ni_node, RIGHTARG = ni_node, FUNCTION = ni_eq,
    COMMUTATOR = =, NEGATOR = <>, RESTRICT = eqsel, JOIN = eqjoinsel,
    HASHES, MERGES
);
COMMENT ON OPERATOR = (ni_node, ni_node) IS 'equal';

CREATE FUNCTION ni_ne(a ni_node, b ni_node) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE LEAKPROOF;
COMMENT ON FUNCTION ni_ne(ni_node, ni_node) IS 'implementation of the <> operator';
CREATE OPERATOR <> (
    LEFTARG = ni_node, RIGHTARG = ni_node, FUNCTION = ni_ne,
    COMMUTATOR = <>, NEGATOR = =, RESTRICT = neqsel, JOIN = neqjoinsel
);
COMMENT ON OPERATOR <> (ni_node, ni_node) IS 'not equal';

CREATE FUNCTION ni_lt(a ni_node, b ni_node) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE LEAKPROOF;
COMMENT ON FUNCTION ni_lt(ni_node, ni_node) IS 'implementation of the < operator';
CREATE OPERATOR < (
    LEFTARG = ni_node, RIGHTARG = ni_node, FUNCTION = ni_lt,
    COMMUTATOR = >, NEGATOR = >=, RESTRICT = scalarltsel, JOIN = scalarltjoinsel
);
COMMENT ON OPERATOR < (ni_node, ni_node) IS 'before, in depth-first order';

CREATE FUNCTION ni_le(a ni_node, b ni_node) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE LEAKPROOF;
COMMENT ON FUNCTION ni_le(ni_node, ni_node) IS 'implementation of the <= operator';
CREATE OPERATOR <= (
    LEFTARG = ni_node, RIGHTARG = ni_node, FUNCTION = ni_le,
    COMMUTATOR = >=, NEGATOR = >, RESTRICT = scalarlesel, JOIN = scalarlejoinsel
);
COMMENT ON OPERATOR <= (ni_node, ni_node) IS 'before or equal, in depth-first order';

CREATE FUNCTION ni_gt(a ni_node, b ni_node) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE LEAKPROOF;
COMMENT ON FUNCTION ni_gt(ni_node, ni_node) IS 'implementation of the > operator';
CREATE OPERATOR > (
    LEFTARG = ni_node, RIGHTARG = ni_node, FUNCTION = ni_gt,
    COMMUTATOR = <, NEGATOR = <=, RESTRICT = scalargtsel, JOIN = scalargtjoinsel
);
COMMENT ON OPERATOR > (ni_node, ni_node) IS 'after, in depth-first order';

CREATE FUNCTION ni_ge(a ni_node, b ni_node) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE LEAKPROOF;
COMMENT ON FUNCTION ni_ge(ni_node, ni_node) IS 'implementation of the >= operator';
CREATE OPERATOR >= (
    LEFTARG = ni_node, RIGHTARG = ni_node, FUNCTION = ni_ge,
    COMMUTATOR = <=, NEGATOR = <, RESTRICT = scalargesel, JOIN = scalargejoinsel
);
COMMENT ON OPERATOR >= (ni_node, ni_node) IS 'after or equal, in depth-first order';

CREATE FUNCTION ni_contained(a ni_node, b ni_node) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE LEAKPROOF;
COMMENT ON FUNCTION ni_contained(ni_node, ni_node) IS 'implementation of the <@ operator';
CREATE OPERATOR <@ (
    LEFTARG = ni_node, RIGHTARG = ni_node, FUNCTION = ni_contained,
    COMMUTATOR = @>
);
COMMENT ON OPERATOR <@ (ni_node, ni_node) IS 'is the same node as, or a descendant of';

CREATE FUNCTION ni_contains(a ni_node, b ni_node) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE LEAKPROOF;
COMMENT ON FUNCTION ni_contains(ni_node, ni_node) IS 'implementation of the @> operator';
CREATE OPERATOR @> (
    LEFTARG = ni_node, RIGHTARG = ni_node, FUNCTION = ni_contains,
    COMMUTATOR = <@
);
COMMENT ON OPERATOR @> (ni_node, ni_node) IS 'is the same node as, or an ancestor of';

CREATE FUNCTION ni_is_child(a ni_node, b ni_node) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE LEAKPROOF;
COMMENT ON FUNCTION ni_is_child(ni_node, ni_node) IS 'implementation of the <^ operator';
CREATE OPERATOR <^ (
    LEFTARG = ni_node, RIGHTARG = ni_node, FUNCTION = ni_is_child,
    COMMUTATOR = >^
);
COMMENT ON OPERATOR <^ (ni_node, ni_node) IS 'is a child of';

CREATE FUNCTION ni_is_parent(a ni_node, b ni_node) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE LEAKPROOF;
COMMENT ON FUNCTION ni_is_parent(ni_node, ni_node) IS 'implementation of the >^ operator';
CREATE OPERATOR >^ (
    LEFTARG = ni_node, RIGHTARG = ni_node, FUNCTION = ni_is_parent,
    COMMUTATOR = <^
);
COMMENT ON OPERATOR >^ (ni_node, ni_node) IS 'is the parent of';

CREATE FUNCTION ni_overlaps(a ni_node, b ni_node) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE LEAKPROOF;
COMMENT ON FUNCTION ni_overlaps(ni_node, ni_node) IS 'implementation of the && operator';
CREATE OPERATOR && (
    LEFTARG = ni_node, RIGHTARG = ni_node, FUNCTION = ni_overlaps,
    COMMUTATOR = &&
);
COMMENT ON OPERATOR && (ni_node, ni_node) IS 'one node contains the other';

CREATE FUNCTION ni_cmp(a ni_node, b ni_node) RETURNS integer
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE LEAKPROOF;
COMMENT ON FUNCTION ni_cmp(ni_node, ni_node) IS '-1, 0 or 1, in depth-first order';

CREATE OPERATOR CLASS ni_node_ops DEFAULT FOR TYPE ni_node USING btree AS
    OPERATOR 1 <,
    OPERATOR 2 <=,
    OPERATOR 3 =,
    OPERATOR 4 >=,
    OPERATOR 5 >,
    FUNCTION 1 ni_cmp(ni_node, ni_node);
COMMENT ON OPERATOR CLASS ni_node_ops USING btree IS 'nodes in depth-first order';
