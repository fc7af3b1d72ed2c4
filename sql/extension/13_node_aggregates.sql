
-- Aggregates over nodes.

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

CREATE FUNCTION ni_common_ancestor_step(state ni_node[], node ni_node) RETURNS ni_node[]
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_common_ancestor_step(ni_node[], ni_node) IS
    'transition function of ni_common_ancestor';
CREATE FUNCTION ni_common_ancestor_combine(a ni_node[], b ni_node[]) RETURNS ni_node[]
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_common_ancestor_combine(ni_node[], ni_node[]) IS
    'combine function of ni_common_ancestor';
CREATE FUNCTION ni_common_ancestor_final(state ni_node[]) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_common_ancestor_final(ni_node[]) IS
    'final function of ni_common_ancestor';
CREATE AGGREGATE ni_common_ancestor(node ni_node) (
    SFUNC = ni_common_ancestor_step, COMBINEFUNC = ni_common_ancestor_combine,
    FINALFUNC = ni_common_ancestor_final, STYPE = ni_node[], INITCOND = '{}',
    SSPACE = 40, PARALLEL = SAFE
);
COMMENT ON AGGREGATE ni_common_ancestor(ni_node) IS
    'the deepest node that contains all; NULL for several forests';
