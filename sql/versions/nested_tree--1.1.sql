-- nested_tree: the install script, joined from the parts in sql/extension/.

\echo Use "CREATE EXTENSION nested_tree" to load this file. \quit

-- The type ni_node.

CREATE TYPE ni_node;

CREATE FUNCTION ni_node_in(cstring) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION ni_node_out(ni_node) RETURNS cstring
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION ni_node_recv(internal) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION ni_node_send(ni_node) RETURNS bytea
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;

-- Any storage but "plain" gives short values a one-byte header and no alignment.
-- "main" also keeps long ones in their row if it can, and compresses them, in
-- index entries too.
CREATE TYPE ni_node (
    INPUT = ni_node_in,
    OUTPUT = ni_node_out,
    RECEIVE = ni_node_recv,
    SEND = ni_node_send,
    INTERNALLENGTH = VARIABLE,
    ALIGNMENT = int4,
    STORAGE = main
);

COMMENT ON TYPE ni_node IS 'a position in a tree, such as 1.2.3';
COMMENT ON FUNCTION ni_node_in(cstring) IS 'text input of ni_node';
COMMENT ON FUNCTION ni_node_out(ni_node) IS 'text output of ni_node';
COMMENT ON FUNCTION ni_node_recv(internal) IS 'binary input of ni_node';
COMMENT ON FUNCTION ni_node_send(ni_node) IS 'binary output of ni_node';

CREATE FUNCTION ni_path(node ni_node) RETURNS text
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_path(ni_node) IS 'the text of a node';

CREATE FUNCTION ni_sort_key(node ni_node) RETURNS text
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_sort_key(ni_node) IS
    'text that sorts as the node does under COLLATE "C", and begins its subtree''s keys';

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

-- Functions on nodes, and casts.

CREATE FUNCTION ni_depth(node ni_node) RETURNS integer
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_depth(ni_node) IS 'the number of levels; 0 for the top';

CREATE FUNCTION ni_parent(node ni_node) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_parent(ni_node) IS 'the parent; NULL for the top';

CREATE FUNCTION ni_ancestor(node ni_node, levels integer) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_ancestor(ni_node, integer) IS
    'the ancestor that many levels up; NULL above the top';

CREATE FUNCTION ni_prefix(node ni_node, depth integer) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_prefix(ni_node, integer) IS
    'the ancestor at that depth; NULL if the node is shallower';

CREATE FUNCTION ni_lineage(node ni_node) RETURNS ni_node[]
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_lineage(ni_node) IS 'the nodes from its root down to itself';

CREATE FUNCTION ni_child(node ni_node, sibling_number bigint) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_child(ni_node, bigint) IS 'the child with that number';

CREATE FUNCTION ni_sibling_number(node ni_node) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_sibling_number(ni_node) IS
    'the first number of the last position; NULL for the top';

CREATE FUNCTION ni_next_sibling(node ni_node) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_next_sibling(ni_node) IS
    'the sibling with the next number; NULL for the top';

CREATE FUNCTION ni_between(parent ni_node, after ni_node, before ni_node)
    RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION ni_between(ni_node, ni_node, ni_node) IS
    'a short child of parent between two of its children; NULL is an open end';

CREATE FUNCTION ni_distance(node ni_node, ancestor ni_node) RETURNS integer
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_distance(ni_node, ni_node) IS
    'how many levels the node is below the ancestor; NULL if it is no descendant';

CREATE FUNCTION ni_common_ancestor(a ni_node, b ni_node) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_common_ancestor(ni_node, ni_node) IS
    'the deepest node that contains both';

CREATE FUNCTION ni_reroot(node ni_node, old_root ni_node, new_root ni_node)
    RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_reroot(ni_node, ni_node, ni_node) IS
    'where the node goes when old_root moves to new_root';

CREATE FUNCTION ni_from_hierarchyid(bytea) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_from_hierarchyid(bytea) IS
    'the node of a hierarchyid in SQL Server''s binary form';

CREATE FUNCTION ni_node_from_array(numbers bigint[]) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_node_from_array(bigint[]) IS
    'implementation of the cast from bigint[]';
CREATE CAST (bigint[] AS ni_node) WITH FUNCTION ni_node_from_array(bigint[]);
COMMENT ON CAST (bigint[] AS ni_node) IS 'the node with one level for each number';

CREATE FUNCTION ni_node_from_array(numbers integer[]) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_node_from_array(integer[]) IS
    'implementation of the cast from integer[]';
CREATE CAST (integer[] AS ni_node) WITH FUNCTION ni_node_from_array(integer[]);
COMMENT ON CAST (integer[] AS ni_node) IS 'the node with one level for each number';

CREATE FUNCTION ni_node_to_array(node ni_node) RETURNS bigint[]
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_node_to_array(ni_node) IS
    'implementation of the cast to bigint[]';
CREATE CAST (ni_node AS bigint[]) WITH FUNCTION ni_node_to_array(ni_node);
COMMENT ON CAST (ni_node AS bigint[]) IS 'the number of each level';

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

-- Sorting, deduplication and hashing of nodes.

CREATE FUNCTION ni_sortsupport(internal) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_sortsupport(internal) IS 'sort support for ni_node';

-- Equal nodes have equal bytes, so a B-tree may store a repeated one once.
ALTER OPERATOR FAMILY ni_node_ops USING btree ADD
    FUNCTION 2 (ni_node, ni_node) ni_sortsupport(internal),
    FUNCTION 4 (ni_node, ni_node) pg_catalog.btequalimage(oid);

CREATE FUNCTION ni_hash(node ni_node) RETURNS integer
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE LEAKPROOF;
COMMENT ON FUNCTION ni_hash(ni_node) IS 'hash of a node';

CREATE FUNCTION ni_hash_extended(node ni_node, seed bigint) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE LEAKPROOF;
COMMENT ON FUNCTION ni_hash_extended(ni_node, bigint) IS 'seeded 64-bit hash of a node';

CREATE OPERATOR CLASS ni_node_ops DEFAULT FOR TYPE ni_node USING hash AS
    OPERATOR 1 =,
    FUNCTION 1 ni_hash(ni_node),
    FUNCTION 2 ni_hash_extended(ni_node, bigint);
COMMENT ON OPERATOR CLASS ni_node_ops USING hash IS 'equality of nodes';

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

ALTER FUNCTION ni_contained(ni_node, ni_node) SUPPORT ni_planner_support;
ALTER FUNCTION ni_contains(ni_node, ni_node) SUPPORT ni_planner_support;
ALTER FUNCTION ni_is_child(ni_node, ni_node) SUPPORT ni_planner_support;
ALTER FUNCTION ni_is_parent(ni_node, ni_node) SUPPORT ni_planner_support;
ALTER FUNCTION ni_overlaps(ni_node, ni_node) SUPPORT ni_planner_support;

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

-- The GiST operator class.

CREATE FUNCTION ni_gist_consistent(internal, ni_node, smallint, oid, internal)
    RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_gist_consistent(internal, ni_node, smallint, oid, internal) IS
    'GiST support for ni_node';

CREATE FUNCTION ni_gist_union(internal, internal) RETURNS bytea
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_gist_union(internal, internal) IS
    'GiST support for ni_node';

CREATE FUNCTION ni_gist_penalty(internal, internal, internal) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_gist_penalty(internal, internal, internal) IS
    'GiST support for ni_node';

CREATE FUNCTION ni_gist_picksplit(internal, internal) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_gist_picksplit(internal, internal) IS
    'GiST support for ni_node';

CREATE FUNCTION ni_gist_same(bytea, bytea, internal) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_gist_same(bytea, bytea, internal) IS
    'GiST support for ni_node';

-- The strategy numbers are those of the server's access/stratnum.h.  The storage
-- type is bytea because an inner key is no node.
CREATE OPERATOR CLASS ni_node_ops DEFAULT FOR TYPE ni_node USING gist AS
    OPERATOR 3 &&,
    OPERATOR 7 @>,
    OPERATOR 8 <@,
    OPERATOR 18 =,
    OPERATOR 20 <,
    OPERATOR 21 <=,
    OPERATOR 22 >,
    OPERATOR 23 >=,
    OPERATOR 24 <^,
    OPERATOR 26 >^,
    FUNCTION 1 ni_gist_consistent(internal, ni_node, smallint, oid, internal),
    FUNCTION 2 ni_gist_union(internal, internal),
    FUNCTION 5 ni_gist_penalty(internal, internal, internal),
    FUNCTION 6 ni_gist_picksplit(internal, internal),
    FUNCTION 7 ni_gist_same(bytea, bytea, internal),
    FUNCTION 11 ni_sortsupport(internal),
    STORAGE bytea;
COMMENT ON OPERATOR CLASS ni_node_ops USING gist IS 'order and containment of nodes';

-- From 18 on, a key WITHOUT OVERLAPS asks the class which strategy is equality.
DO $$
BEGIN
    IF pg_catalog.current_setting('server_version_num')::integer >= 180000 THEN
        ALTER OPERATOR FAMILY ni_node_ops USING gist ADD
            FUNCTION 12 ("any", "any")
                pg_catalog.gist_translate_cmptype_common(integer);
    END IF;
END
$$;

-- The type ni_rational, and its casts.

CREATE TYPE ni_rational;

CREATE FUNCTION ni_rational_in(cstring) RETURNS ni_rational
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION ni_rational_out(ni_rational) RETURNS cstring
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION ni_rational_recv(internal) RETURNS ni_rational
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION ni_rational_send(ni_rational) RETURNS bytea
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;

-- In the category of numbers, and not its preferred type, so that a call such
-- as abs($1) still resolves to double precision.
CREATE TYPE ni_rational (
    INPUT = ni_rational_in,
    OUTPUT = ni_rational_out,
    RECEIVE = ni_rational_recv,
    SEND = ni_rational_send,
    INTERNALLENGTH = VARIABLE,
    ALIGNMENT = int4,
    STORAGE = main,
    CATEGORY = 'N'
);

COMMENT ON TYPE ni_rational IS 'an exact fraction in lowest terms, such as 3/2';
COMMENT ON FUNCTION ni_rational_in(cstring) IS 'text input of ni_rational';
COMMENT ON FUNCTION ni_rational_out(ni_rational) IS 'text output of ni_rational';
COMMENT ON FUNCTION ni_rational_recv(internal) IS 'binary input of ni_rational';
COMMENT ON FUNCTION ni_rational_send(ni_rational) IS 'binary output of ni_rational';

CREATE FUNCTION ni_rational(numer numeric, denom numeric) RETURNS ni_rational
    AS 'MODULE_PATHNAME', 'ni_rational_from_parts' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational(numeric, numeric) IS 'numer / denom, exactly';

CREATE FUNCTION ni_numer(r ni_rational) RETURNS numeric
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_numer(ni_rational) IS 'the numerator, which has the sign';

CREATE FUNCTION ni_denom(r ni_rational) RETURNS numeric
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_denom(ni_rational) IS 'the denominator, which is positive';

CREATE FUNCTION ni_rational(smallint) RETURNS ni_rational
    AS 'MODULE_PATHNAME', 'ni_rational_from_int2' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational(smallint) IS 'cast from smallint';
CREATE CAST (smallint AS ni_rational) WITH FUNCTION ni_rational(smallint) AS IMPLICIT;

CREATE FUNCTION ni_rational(integer) RETURNS ni_rational
    AS 'MODULE_PATHNAME', 'ni_rational_from_int4' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational(integer) IS 'cast from integer';
CREATE CAST (integer AS ni_rational) WITH FUNCTION ni_rational(integer) AS IMPLICIT;

CREATE FUNCTION ni_rational(bigint) RETURNS ni_rational
    AS 'MODULE_PATHNAME', 'ni_rational_from_int8' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational(bigint) IS 'cast from bigint';
CREATE CAST (bigint AS ni_rational) WITH FUNCTION ni_rational(bigint) AS IMPLICIT;

CREATE FUNCTION ni_rational(numeric) RETURNS ni_rational
    AS 'MODULE_PATHNAME', 'ni_rational_from_numeric' LANGUAGE c
    IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational(numeric) IS 'cast from numeric';
CREATE CAST (numeric AS ni_rational) WITH FUNCTION ni_rational(numeric) AS ASSIGNMENT;

-- It takes the type modifier, so that numeric(60, 50) gets fifty true places.
CREATE FUNCTION ni_rational_to_numeric(r ni_rational, typmod integer) RETURNS numeric
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational_to_numeric(ni_rational, integer) IS 'cast to numeric';
CREATE CAST (ni_rational AS numeric)
    WITH FUNCTION ni_rational_to_numeric(ni_rational, integer);

CREATE FUNCTION ni_rational_to_float8(r ni_rational) RETURNS double precision
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational_to_float8(ni_rational)
    IS 'cast to the nearest double precision';
CREATE CAST (ni_rational AS double precision)
    WITH FUNCTION ni_rational_to_float8(ni_rational);

-- Operators, operator classes and aggregates of ni_rational.

CREATE FUNCTION ni_rational_add(a ni_rational, b ni_rational) RETURNS ni_rational
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational_add(ni_rational, ni_rational)
    IS 'implementation of the + operator';
CREATE OPERATOR + (
    LEFTARG = ni_rational, RIGHTARG = ni_rational, FUNCTION = ni_rational_add,
    COMMUTATOR = +
);
COMMENT ON OPERATOR + (ni_rational, ni_rational) IS 'add';

CREATE FUNCTION ni_rational_sub(a ni_rational, b ni_rational) RETURNS ni_rational
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational_sub(ni_rational, ni_rational)
    IS 'implementation of the - operator';
CREATE OPERATOR - (
    LEFTARG = ni_rational, RIGHTARG = ni_rational, FUNCTION = ni_rational_sub
);
COMMENT ON OPERATOR - (ni_rational, ni_rational) IS 'subtract';

CREATE FUNCTION ni_rational_mul(a ni_rational, b ni_rational) RETURNS ni_rational
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational_mul(ni_rational, ni_rational)
    IS 'implementation of the * operator';
CREATE OPERATOR * (
    LEFTARG = ni_rational, RIGHTARG = ni_rational, FUNCTION = ni_rational_mul,
    COMMUTATOR = *
);
COMMENT ON OPERATOR * (ni_rational, ni_rational) IS 'multiply';

CREATE FUNCTION ni_rational_div(a ni_rational, b ni_rational) RETURNS ni_rational
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational_div(ni_rational, ni_rational)
    IS 'implementation of the / operator';
CREATE OPERATOR / (
    LEFTARG = ni_rational, RIGHTARG = ni_rational, FUNCTION = ni_rational_div
);
COMMENT ON OPERATOR / (ni_rational, ni_rational) IS 'divide';

CREATE FUNCTION ni_rational_neg(r ni_rational) RETURNS ni_rational
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational_neg(ni_rational)
    IS 'implementation of the prefix - operator';
CREATE OPERATOR - (RIGHTARG = ni_rational, FUNCTION = ni_rational_neg);
COMMENT ON OPERATOR - (NONE, ni_rational) IS 'negate';

CREATE FUNCTION abs(r ni_rational) RETURNS ni_rational
    AS 'MODULE_PATHNAME', 'ni_rational_abs' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION abs(ni_rational) IS 'absolute value';

CREATE FUNCTION ni_rational_eq(a ni_rational, b ni_rational) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational_eq(ni_rational, ni_rational)
    IS 'implementation of the = operator';
CREATE OPERATOR = (
    LEFTARG = ni_rational, RIGHTARG = ni_rational, FUNCTION = ni_rational_eq,
    COMMUTATOR = =, NEGATOR = <>, RESTRICT = eqsel, JOIN = eqjoinsel,
    HASHES, MERGES
);
COMMENT ON OPERATOR = (ni_rational, ni_rational) IS 'equal';

CREATE FUNCTION ni_rational_ne(a ni_rational, b ni_rational) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational_ne(ni_rational, ni_rational)
    IS 'implementation of the <> operator';
CREATE OPERATOR <> (
    LEFTARG = ni_rational, RIGHTARG = ni_rational, FUNCTION = ni_rational_ne,
    COMMUTATOR = <>, NEGATOR = =, RESTRICT = neqsel, JOIN = neqjoinsel
);
COMMENT ON OPERATOR <> (ni_rational, ni_rational) IS 'not equal';

CREATE FUNCTION ni_rational_lt(a ni_rational, b ni_rational) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational_lt(ni_rational, ni_rational)
    IS 'implementation of the < operator';
CREATE OPERATOR < (
    LEFTARG = ni_rational, RIGHTARG = ni_rational, FUNCTION = ni_rational_lt,
    COMMUTATOR = >, NEGATOR = >=, RESTRICT = scalarltsel, JOIN = scalarltjoinsel
);
COMMENT ON OPERATOR < (ni_rational, ni_rational) IS 'less than';

CREATE FUNCTION ni_rational_le(a ni_rational, b ni_rational) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational_le(ni_rational, ni_rational)
    IS 'implementation of the <= operator';
CREATE OPERATOR <= (
    LEFTARG = ni_rational, RIGHTARG = ni_rational, FUNCTION = ni_rational_le,
    COMMUTATOR = >=, NEGATOR = >, RESTRICT = scalarlesel, JOIN = scalarlejoinsel
);
COMMENT ON OPERATOR <= (ni_rational, ni_rational) IS 'less than or equal';

CREATE FUNCTION ni_rational_gt(a ni_rational, b ni_rational) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational_gt(ni_rational, ni_rational)
    IS 'implementation of the > operator';
CREATE OPERATOR > (
    LEFTARG = ni_rational, RIGHTARG = ni_rational, FUNCTION = ni_rational_gt,
    COMMUTATOR = <, NEGATOR = <=, RESTRICT = scalargtsel, JOIN = scalargtjoinsel
);
COMMENT ON OPERATOR > (ni_rational, ni_rational) IS 'greater than';

CREATE FUNCTION ni_rational_ge(a ni_rational, b ni_rational) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational_ge(ni_rational, ni_rational)
    IS 'implementation of the >= operator';
CREATE OPERATOR >= (
    LEFTARG = ni_rational, RIGHTARG = ni_rational, FUNCTION = ni_rational_ge,
    COMMUTATOR = <=, NEGATOR = <, RESTRICT = scalargesel, JOIN = scalargejoinsel
);
COMMENT ON OPERATOR >= (ni_rational, ni_rational) IS 'greater than or equal';

CREATE FUNCTION ni_rational_cmp(a ni_rational, b ni_rational) RETURNS integer
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational_cmp(ni_rational, ni_rational) IS '-1, 0 or 1, by value';

-- Equal values have equal bytes, so B-trees may merge them and hashing reads bytes.
CREATE OPERATOR CLASS ni_rational_ops DEFAULT FOR TYPE ni_rational USING btree AS
    OPERATOR 1 <,
    OPERATOR 2 <=,
    OPERATOR 3 =,
    OPERATOR 4 >=,
    OPERATOR 5 >,
    FUNCTION 1 ni_rational_cmp(ni_rational, ni_rational),
    FUNCTION 4 pg_catalog.btequalimage(oid);
COMMENT ON OPERATOR CLASS ni_rational_ops USING btree IS 'fractions by value';

CREATE FUNCTION ni_rational_hash(r ni_rational) RETURNS integer
    AS 'hashvarlena' LANGUAGE internal IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational_hash(ni_rational) IS 'hash of a fraction';

CREATE FUNCTION ni_rational_hash_extended(r ni_rational, seed bigint) RETURNS bigint
    AS 'hashvarlenaextended' LANGUAGE internal IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational_hash_extended(ni_rational, bigint)
    IS 'seeded 64-bit hash of a fraction';

CREATE OPERATOR CLASS ni_rational_ops DEFAULT FOR TYPE ni_rational USING hash AS
    OPERATOR 1 =,
    FUNCTION 1 ni_rational_hash(ni_rational),
    FUNCTION 2 ni_rational_hash_extended(ni_rational, bigint);
COMMENT ON OPERATOR CLASS ni_rational_ops USING hash IS 'fractions by value';

CREATE FUNCTION ni_rational_smaller(a ni_rational, b ni_rational) RETURNS ni_rational
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational_smaller(ni_rational, ni_rational)
    IS 'the smaller of two fractions';
CREATE AGGREGATE min(ni_rational) (
    SFUNC = ni_rational_smaller, STYPE = ni_rational,
    COMBINEFUNC = ni_rational_smaller, SORTOP = <, PARALLEL = SAFE
);
COMMENT ON AGGREGATE min(ni_rational) IS 'the smallest fraction';

CREATE FUNCTION ni_rational_larger(a ni_rational, b ni_rational) RETURNS ni_rational
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_rational_larger(ni_rational, ni_rational)
    IS 'the larger of two fractions';
CREATE AGGREGATE max(ni_rational) (
    SFUNC = ni_rational_larger, STYPE = ni_rational,
    COMBINEFUNC = ni_rational_larger, SORTOP = >, PARALLEL = SAFE
);
COMMENT ON AGGREGATE max(ni_rational) IS 'the largest fraction';

CREATE AGGREGATE sum(ni_rational) (
    SFUNC = ni_rational_add, STYPE = ni_rational,
    MSFUNC = ni_rational_add, MINVFUNC = ni_rational_sub, MSTYPE = ni_rational,
    COMBINEFUNC = ni_rational_add, PARALLEL = SAFE
);
COMMENT ON AGGREGATE sum(ni_rational) IS 'the exact sum';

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

-- The functions on pairs: a node as the numerator and denominator of its sum.
--
-- The bodies are bound when they are created, so they need no search_path.  Every
-- argument in them has its parameter's exact type: no function that was in the
-- schema before can be a better match.

CREATE FUNCTION ni_pair_numer(r ni_rational) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_pair_numer(ni_rational)
    IS 'the numerator, if both parts fit a bigint';

CREATE FUNCTION ni_pair_denom(r ni_rational) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_pair_denom(ni_rational)
    IS 'the denominator, if both parts fit a bigint';

CREATE FUNCTION ni_x_numer(numer bigint, denom bigint) RETURNS bigint
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
    RETURN ni_pair_numer(ni_x(ni_from_sum(numer::numeric, denom::numeric)));
COMMENT ON FUNCTION ni_x_numer(bigint, bigint)
    IS 'the numerator of the interval''s upper end';

CREATE FUNCTION ni_x_denom(numer bigint, denom bigint) RETURNS bigint
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
    RETURN ni_pair_denom(ni_x(ni_from_sum(numer::numeric, denom::numeric)));
COMMENT ON FUNCTION ni_x_denom(bigint, bigint)
    IS 'the denominator of the interval''s upper end';

CREATE FUNCTION ni_y_numer(numer bigint, denom bigint) RETURNS bigint
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
    RETURN ni_pair_numer(ni_y(ni_from_sum(numer::numeric, denom::numeric)));
COMMENT ON FUNCTION ni_y_numer(bigint, bigint)
    IS 'the numerator of the interval''s lower end';

CREATE FUNCTION ni_y_denom(numer bigint, denom bigint) RETURNS bigint
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
    RETURN ni_pair_denom(ni_y(ni_from_sum(numer::numeric, denom::numeric)));
COMMENT ON FUNCTION ni_y_denom(bigint, bigint)
    IS 'the denominator of the interval''s lower end';

CREATE FUNCTION ni_child_numer(numer bigint, denom bigint, child bigint) RETURNS bigint
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
    RETURN ni_pair_numer(ni_sum(
        ni_child(ni_from_sum(numer::numeric, denom::numeric), child)));
COMMENT ON FUNCTION ni_child_numer(bigint, bigint, bigint)
    IS 'the numerator of a child''s sum';

CREATE FUNCTION ni_child_denom(numer bigint, denom bigint, child bigint) RETURNS bigint
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
    RETURN ni_pair_denom(ni_sum(
        ni_child(ni_from_sum(numer::numeric, denom::numeric), child)));
COMMENT ON FUNCTION ni_child_denom(bigint, bigint, bigint)
    IS 'the denominator of a child''s sum';

CREATE FUNCTION ni_parent_numer(numer bigint, denom bigint) RETURNS bigint
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
    RETURN CASE WHEN ni_depth(ni_from_sum(numer::numeric, denom::numeric)) > 1 THEN
        ni_pair_numer(ni_sum(ni_parent(ni_from_sum(numer::numeric, denom::numeric))))
    END;
COMMENT ON FUNCTION ni_parent_numer(bigint, bigint)
    IS 'the numerator of the parent''s sum; NULL for a root';

CREATE FUNCTION ni_parent_denom(numer bigint, denom bigint) RETURNS bigint
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
    RETURN CASE WHEN ni_depth(ni_from_sum(numer::numeric, denom::numeric)) > 1 THEN
        ni_pair_denom(ni_sum(ni_parent(ni_from_sum(numer::numeric, denom::numeric))))
    END;
COMMENT ON FUNCTION ni_parent_denom(bigint, bigint)
    IS 'the denominator of the parent''s sum; NULL for a root';

CREATE FUNCTION ni_sibling_number(numer bigint, denom bigint) RETURNS bigint
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
    RETURN ni_sibling_number(ni_from_sum(numer::numeric, denom::numeric));
COMMENT ON FUNCTION ni_sibling_number(bigint, bigint)
    IS 'which child of its parent the node with this sum is';

CREATE FUNCTION ni_path(numer bigint, denom bigint) RETURNS text
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
    RETURN ni_path(ni_from_sum(numer::numeric, denom::numeric));
COMMENT ON FUNCTION ni_path(bigint, bigint) IS 'the path of the node with this sum';

CREATE FUNCTION ni_path_numer(path text) RETURNS bigint
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
    RETURN ni_pair_numer(ni_sum(path::ni_node));
COMMENT ON FUNCTION ni_path_numer(text) IS 'the numerator of a path''s sum';

CREATE FUNCTION ni_path_denom(path text) RETURNS bigint
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
    RETURN ni_pair_denom(ni_sum(path::ni_node));
COMMENT ON FUNCTION ni_path_denom(text) IS 'the denominator of a path''s sum';

CREATE FUNCTION ni_distance(
    numer bigint, denom bigint, ancestor_numer bigint, ancestor_denom bigint
) RETURNS integer
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
    RETURN ni_distance(
        ni_from_sum(numer::numeric, denom::numeric),
        ni_from_sum(ancestor_numer::numeric, ancestor_denom::numeric));
COMMENT ON FUNCTION ni_distance(bigint, bigint, bigint, bigint)
    IS 'levels below the ancestor; NULL if it is no descendant';

CREATE FUNCTION ni_reroot_numer(
    numer bigint, denom bigint,
    old_numer bigint, old_denom bigint, new_numer bigint, new_denom bigint
) RETURNS bigint
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
    RETURN ni_pair_numer(ni_sum(ni_reroot(
        ni_from_sum(numer::numeric, denom::numeric),
        ni_from_sum(old_numer::numeric, old_denom::numeric),
        ni_from_sum(new_numer::numeric, new_denom::numeric))));
COMMENT ON FUNCTION ni_reroot_numer(bigint, bigint, bigint, bigint, bigint, bigint)
    IS 'the numerator of a node''s sum after its subtree moves from old to new';

CREATE FUNCTION ni_reroot_denom(
    numer bigint, denom bigint,
    old_numer bigint, old_denom bigint, new_numer bigint, new_denom bigint
) RETURNS bigint
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
    RETURN ni_pair_denom(ni_sum(ni_reroot(
        ni_from_sum(numer::numeric, denom::numeric),
        ni_from_sum(old_numer::numeric, old_denom::numeric),
        ni_from_sum(new_numer::numeric, new_denom::numeric))));
COMMENT ON FUNCTION ni_reroot_denom(bigint, bigint, bigint, bigint, bigint, bigint)
    IS 'the denominator of a node''s sum after its subtree moves from old to new';

CREATE FUNCTION ni_new_numer(
    numer bigint, denom bigint,
    old_numer bigint, old_denom bigint, new_numer bigint, new_denom bigint
) RETURNS bigint
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
    RETURN ni_reroot_numer(numer, denom, old_numer, old_denom, new_numer, new_denom);
COMMENT ON FUNCTION ni_new_numer(bigint, bigint, bigint, bigint, bigint, bigint)
    IS 'another name for ni_reroot_numer';

CREATE FUNCTION ni_new_denom(
    numer bigint, denom bigint,
    old_numer bigint, old_denom bigint, new_numer bigint, new_denom bigint
) RETURNS bigint
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
    RETURN ni_reroot_denom(numer, denom, old_numer, old_denom, new_numer, new_denom);
COMMENT ON FUNCTION ni_new_denom(bigint, bigint, bigint, bigint, bigint, bigint)
    IS 'another name for ni_reroot_denom';

CREATE FUNCTION ni_normalize_numer(numer bigint, denom bigint) RETURNS bigint
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
    RETURN ni_pair_numer(ni_rational(numer::numeric, denom::numeric));
COMMENT ON FUNCTION ni_normalize_numer(bigint, bigint)
    IS 'the numerator of any fraction in lowest terms';

CREATE FUNCTION ni_normalize_denom(numer bigint, denom bigint) RETURNS bigint
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
    RETURN ni_pair_denom(ni_rational(numer::numeric, denom::numeric));
COMMENT ON FUNCTION ni_normalize_denom(bigint, bigint)
    IS 'the denominator of any fraction in lowest terms';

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

-- Managed tables.

CREATE FUNCTION tree_description() RETURNS trigger
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_description() IS 'trigger that holds a managed table''s options';

CREATE FUNCTION tree_upkeep() RETURNS trigger
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_upkeep() IS 'trigger that keeps a managed table''s tree right';

CREATE FUNCTION tree_attach(
    tbl regclass,
    encoding text DEFAULT 'interval',
    id name DEFAULT NULL,
    parent name DEFAULT NULL,
    order_by text DEFAULT NULL,
    initial_order text DEFAULT NULL,
    scope name[] DEFAULT NULL,
    max_depth integer DEFAULT NULL,
    max_children integer DEFAULT NULL,
    gapless boolean DEFAULT false,
    columns jsonb DEFAULT NULL,
    adopt boolean DEFAULT false,
    rewrite boolean DEFAULT false
) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_attach(
    regclass, text, name, name, text, text, name[], integer, integer, boolean, jsonb,
    boolean, boolean
) IS
    'derive tree columns from a table''s parent column and keep them right; returns the number of rows';

-- With encoding last, no call of the first form can mean this one.
CREATE FUNCTION tree_attach(
    tbl regclass,
    unique_index boolean,
    id name DEFAULT NULL,
    parent name DEFAULT NULL,
    order_by text DEFAULT NULL,
    initial_order text DEFAULT NULL,
    scope name[] DEFAULT NULL,
    max_depth integer DEFAULT NULL,
    max_children integer DEFAULT NULL,
    gapless boolean DEFAULT false,
    columns jsonb DEFAULT NULL,
    adopt boolean DEFAULT false,
    rewrite boolean DEFAULT false,
    encoding text DEFAULT 'interval'
) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_attach(
    regclass, boolean, name, name, text, text, name[], integer, integer, boolean, jsonb,
    boolean, boolean, text
) IS 'attach a table, and say whether the index on the position is to be unique';

CREATE FUNCTION tree_detach(tbl regclass, drop_columns boolean DEFAULT false) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_detach(regclass, boolean) IS 'end the upkeep of a table''s tree';

CREATE FUNCTION tree_check(tbl regclass)
    RETURNS TABLE (id text, problem text, detail text)
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE STRICT PARALLEL RESTRICTED ROWS 10;
COMMENT ON FUNCTION tree_check(regclass) IS 'the faults in a managed table, one row each';

CREATE FUNCTION tree_rebuild(tbl regclass) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_rebuild(regclass) IS
    'recompute a table''s tree from its parent column; returns the number of rows changed';

CREATE FUNCTION tree_rebuild(tbl regclass, keep_gaps boolean) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_rebuild(regclass, boolean) IS
    'recompute a table''s tree, or with keep_gaps only what is wrong in it';

CREATE FUNCTION tree_health() RETURNS TABLE (tbl regclass, problem text, detail text)
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE PARALLEL RESTRICTED ROWS 10;
COMMENT ON FUNCTION tree_health() IS
    'the managed tables whose upkeep is incomplete, disabled or unfinished';

CREATE FUNCTION tree_resize(tbl regclass, max_depth integer, max_children integer)
    RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_resize(regclass, integer, integer) IS
    'give a table''s tree new dimensions; returns the number of rows changed';

CREATE FUNCTION tree_options(
    tbl regclass,
    OUT encoding text,
    OUT id name,
    OUT parent name,
    OUT order_by text,
    OUT scope name[],
    OUT max_depth integer,
    OUT max_children integer,
    OUT gapless boolean,
    OUT columns jsonb
)
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE STRICT PARALLEL RESTRICTED;
COMMENT ON FUNCTION tree_options(regclass) IS 'the options of one managed table, as in tree_tables';

CREATE VIEW tree_tables AS
    SELECT described.tbl, options.*
    FROM (
        SELECT DISTINCT tgrelid::pg_catalog.regclass AS tbl
        FROM pg_catalog.pg_trigger
        JOIN pg_catalog.pg_proc ON pg_proc.oid OPERATOR(pg_catalog.=) tgfoid
        WHERE proname OPERATOR(pg_catalog.=) 'tree_description'
    ) AS described, @extschema@.tree_options(described.tbl) AS options
    WHERE options.encoding IS NOT NULL;
COMMENT ON VIEW tree_tables IS 'one row for each managed table, with its options';
GRANT SELECT ON tree_tables TO PUBLIC;

-- For the triggers of a managed table.

CREATE FUNCTION tree_is_upkeep() RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE PARALLEL RESTRICTED;
COMMENT ON FUNCTION tree_is_upkeep() IS
    'whether the running row trigger fired for a row that upkeep rewrites';

-- Attaching a table that is in use.

CREATE PROCEDURE tree_attach_concurrently(
    tbl regclass,
    encoding text DEFAULT 'interval',
    id name DEFAULT NULL,
    parent name DEFAULT NULL,
    order_by text DEFAULT NULL,
    initial_order text DEFAULT NULL,
    scope name[] DEFAULT NULL,
    max_depth integer DEFAULT NULL,
    max_children integer DEFAULT NULL,
    gapless boolean DEFAULT false,
    columns jsonb DEFAULT NULL,
    adopt boolean DEFAULT false,
    unique_index boolean DEFAULT true,
    batch_rows integer DEFAULT 5000,
    lock_wait interval DEFAULT '100 ms'
)
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON PROCEDURE tree_attach_concurrently(
    regclass, text, name, name, text, text, name[], integer, integer, boolean, jsonb,
    boolean, boolean, integer, interval
) IS 'attach a table while it is read and written; the same call resumes';

-- Totals and inherited columns.

CREATE FUNCTION tree_rule() RETURNS trigger
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_rule() IS 'trigger that holds a total or an inherited column';

CREATE FUNCTION tree_rules(tbl regclass)
    RETURNS TABLE (name name, kind text, expression text, source regclass, via name)
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE STRICT PARALLEL RESTRICTED ROWS 5;
COMMENT ON FUNCTION tree_rules(regclass) IS 'the totals and inherited columns of a managed table';

CREATE FUNCTION tree_add_inherited(tbl regclass, name name, expression text) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_add_inherited(regclass, name, text) IS
    'keep a column equal to an expression over its row and its parent; returns the number of rows changed';

CREATE FUNCTION tree_drop_inherited(tbl regclass, name name) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_drop_inherited(regclass, name) IS
    'end the upkeep of an inherited column, which keeps its values';

CREATE DOMAIN tree_totals_slot AS bigint;
COMMENT ON DOMAIN tree_totals_slot IS 'tells apart the rows that hold one id''s totals in a side table';

CREATE FUNCTION tree_totals_upkeep() RETURNS trigger
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_totals_upkeep() IS 'trigger that keeps a managed table''s totals right';

CREATE FUNCTION tree_add_total(
    tbl regclass,
    name name,
    value text DEFAULT '1',
    source regclass DEFAULT NULL,
    via name DEFAULT NULL
) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_add_total(regclass, name, text, regclass, name) IS
    'keep, for each row, the sum of a value over its subtree, or over the rows that reference it';

CREATE FUNCTION tree_total(item anyelement, name name) RETURNS numeric
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE STRICT PARALLEL RESTRICTED COST 100;
COMMENT ON FUNCTION tree_total(anyelement, name) IS 'a row''s total, whatever the size of its subtree';

CREATE FUNCTION tree_drop_total(tbl regclass, name name) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_drop_total(regclass, name) IS 'end the upkeep of a total';

-- Reading a managed table.  None of these is strict: a NULL row still says which
-- table is meant.  None is parallel safe, or even restricted: they run the table's
-- policies, which the planner of the calling query does not see.

CREATE FUNCTION tree_row(item anyelement, id anycompatible, match jsonb DEFAULT NULL)
    RETURNS anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;
COMMENT ON FUNCTION tree_row(anyelement, anycompatible, jsonb) IS
    'the row with an id, or an error; item gives the table, as in NULL::folders';

CREATE FUNCTION tree_node_support(internal) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION tree_node_support(internal) IS
    'planner support that lets a filter look tree_node up once';

-- The cost is that of a call that finds the node remembered.
CREATE FUNCTION tree_node(tbl regclass, id anycompatible, match jsonb DEFAULT NULL)
    RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 2 SUPPORT tree_node_support;
COMMENT ON FUNCTION tree_node(regclass, anycompatible, jsonb) IS
    'the node of the row with an id, or NULL';

CREATE FUNCTION tree_children(
    item anyelement, order_by text DEFAULT NULL, match jsonb DEFAULT NULL
) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 10;
COMMENT ON FUNCTION tree_children(anyelement, text, jsonb) IS
    'the children of a row in sibling order; for a NULL row, the roots';

CREATE FUNCTION tree_descendants(
    item anyelement, levels integer DEFAULT NULL, include_self boolean DEFAULT false,
    order_by text DEFAULT NULL, match jsonb DEFAULT NULL
) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 100;
COMMENT ON FUNCTION tree_descendants(anyelement, integer, boolean, text, jsonb) IS
    'the rows below a row, depth first; for a NULL row, the whole forest';

CREATE FUNCTION tree_leaves(item anyelement) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 100;
COMMENT ON FUNCTION tree_leaves(anyelement) IS
    'the descendants of a row that have no children, depth first';

CREATE FUNCTION tree_leaves(item anyelement, match jsonb) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 100;
COMMENT ON FUNCTION tree_leaves(anyelement, jsonb) IS
    'the descendants of a row that pass match and have no child that does';

CREATE FUNCTION tree_ancestors(
    item anyelement, levels integer DEFAULT NULL, include_self boolean DEFAULT false
) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 5;
COMMENT ON FUNCTION tree_ancestors(anyelement, integer, boolean) IS
    'the rows above a row, root first; levels keeps the nearest';

CREATE FUNCTION tree_siblings(item anyelement, include_self boolean DEFAULT false)
    RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 10;
COMMENT ON FUNCTION tree_siblings(anyelement, boolean) IS
    'the other children of a row''s parent, in sibling order';

CREATE FUNCTION tree_depth(item anyelement) RETURNS integer
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;
COMMENT ON FUNCTION tree_depth(anyelement) IS 'the depth of a row; 1 for a root';

CREATE FUNCTION tree_is_leaf(item anyelement) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;
COMMENT ON FUNCTION tree_is_leaf(anyelement) IS 'whether a row has no children';

CREATE FUNCTION tree_is_leaf(item anyelement, match jsonb) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;
COMMENT ON FUNCTION tree_is_leaf(anyelement, jsonb) IS
    'whether no child of a row passes match';

CREATE FUNCTION tree_size(item anyelement) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;
COMMENT ON FUNCTION tree_size(anyelement) IS
    'the number of rows in a subtree: the row and its descendants';

CREATE FUNCTION tree_size(item anyelement, match jsonb) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;
COMMENT ON FUNCTION tree_size(anyelement, jsonb) IS
    'the number of rows in a subtree, less those that match leaves out';

CREATE FUNCTION tree_is_descendant(item anyelement, ancestor anyelement) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;
COMMENT ON FUNCTION tree_is_descendant(anyelement, anyelement) IS
    'whether a row lies below another; false for the row itself';

CREATE FUNCTION tree_common_ancestor(a anyelement, b anyelement) RETURNS anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;
COMMENT ON FUNCTION tree_common_ancestor(anyelement, anyelement) IS
    'the deepest row at or above both rows, or NULL';

CREATE FUNCTION tree_path(item anyelement, label name DEFAULT 'name') RETURNS text[]
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;
COMMENT ON FUNCTION tree_path(anyelement, name) IS
    'the labels from the root down to a row: a breadcrumb';

CREATE FUNCTION tree_find(
    item anyelement, path text[], label name DEFAULT 'name', match jsonb DEFAULT NULL
) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 1;
COMMENT ON FUNCTION tree_find(anyelement, text[], name, jsonb) IS
    'the rows at a path of labels below a row; for a NULL row, from the roots';

CREATE FUNCTION tree_glob(
    item anyelement, pattern text, label name DEFAULT 'name', match jsonb DEFAULT NULL
) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 100;
COMMENT ON FUNCTION tree_glob(anyelement, text, name, jsonb) IS
    'the rows below a row whose path of labels fits a pattern, depth first';

CREATE FUNCTION tree_walk(
    item anyelement, levels integer DEFAULT NULL, per_parent integer DEFAULT NULL,
    max_rows integer DEFAULT NULL, after text DEFAULT NULL,
    order_by text DEFAULT NULL, match jsonb DEFAULT NULL, label name DEFAULT NULL
) RETURNS TABLE (item anyelement, depth integer, is_leaf boolean, path text[])
    AS 'MODULE_PATHNAME', 'tree_outline' LANGUAGE c STABLE COST 100 ROWS 100;
COMMENT ON FUNCTION tree_walk(anyelement, integer, integer, integer, text, text, jsonb, name) IS
    'a page of the rows below a row, depth first, with their depth and path';

-- A tree as text and as JSON.

CREATE FUNCTION tree_render(
    item anyelement, label name DEFAULT 'name', levels integer DEFAULT NULL,
    order_by text DEFAULT NULL, match jsonb DEFAULT NULL
) RETURNS SETOF text
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 100;
COMMENT ON FUNCTION tree_render(anyelement, name, integer, text, jsonb) IS
    'a subtree drawn with one line for each row; for a NULL row, the whole forest';

CREATE FUNCTION tree_json(
    item anyelement, columns name[] DEFAULT NULL, levels integer DEFAULT NULL,
    order_by text DEFAULT NULL, match jsonb DEFAULT NULL
) RETURNS json
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;
COMMENT ON FUNCTION tree_json(anyelement, name[], integer, text, jsonb) IS
    'a subtree as objects nested under "children"; for a NULL row, an array of the roots';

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

-- Writing to a managed table.

CREATE FUNCTION tree_move(
    tbl regclass, id anycompatible, target anycompatible,
    place text DEFAULT 'last_child', match jsonb DEFAULT NULL
) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_move(regclass, anycompatible, anycompatible, text, jsonb) IS
    'move a subtree to be the last_child or first_child of the target, or before or after it; returns its size';

CREATE FUNCTION tree_copy(
    tbl regclass, id anycompatible, target anycompatible,
    place text DEFAULT 'last_child', changes jsonb DEFAULT NULL, match jsonb DEFAULT NULL
) RETURNS TABLE (old_id text, new_id text)
    AS 'MODULE_PATHNAME' LANGUAGE c ROWS 100;
COMMENT ON FUNCTION tree_copy(regclass, anycompatible, anycompatible, text, jsonb, jsonb) IS
    'copy a subtree to a place as in tree_move; changes sets columns of the top copy';

CREATE FUNCTION tree_copy(
    tbl regclass, id anycompatible, target anycompatible, reset name[],
    changes jsonb DEFAULT NULL, match jsonb DEFAULT NULL, place text DEFAULT 'last_child'
) RETURNS TABLE (old_id text, new_id text)
    AS 'MODULE_PATHNAME', 'tree_copy_with_reset' LANGUAGE c ROWS 100;
COMMENT ON FUNCTION tree_copy(regclass, anycompatible, anycompatible, name[], jsonb, jsonb, text) IS
    'copy a subtree; the columns in reset take their defaults in every copy';

CREATE FUNCTION tree_from_json(
    tbl regclass, data jsonb, target anycompatible DEFAULT NULL,
    place text DEFAULT 'last_child', existing text DEFAULT 'error', match jsonb DEFAULT NULL
) RETURNS TABLE (id text)
    AS 'MODULE_PATHNAME' LANGUAGE c ROWS 100;
COMMENT ON FUNCTION tree_from_json(regclass, jsonb, anycompatible, text, text, jsonb) IS
    'write nested JSON as rows, at a place as in tree_move; returns their ids, depth first';

CREATE FUNCTION tree_delete(
    tbl regclass, id anycompatible, children text DEFAULT 'restrict',
    match jsonb DEFAULT NULL
) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_delete(regclass, anycompatible, text, jsonb) IS
    'delete a row, and restrict, cascade or promote its children; returns the number deleted';

CREATE FUNCTION tree_make_path(
    item anyelement, path text[], label name DEFAULT 'name', defaults jsonb DEFAULT NULL,
    match jsonb DEFAULT NULL
) RETURNS anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_make_path(anyelement, text[], name, jsonb, jsonb) IS
    'the row at a path of labels below a row, creating the steps that are missing';

CREATE FUNCTION tree_rebuild_subtree(
    tbl regclass, id anycompatible, match jsonb DEFAULT NULL
) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_rebuild_subtree(regclass, anycompatible, jsonb) IS
    'recompute a subtree from the parent column; returns the number of rows changed';
