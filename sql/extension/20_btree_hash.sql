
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

-- New in 2.0.

CREATE FUNCTION ni_btree_options(internal) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION ni_btree_options(internal) IS
    'B-tree support that loads the library when an index of nodes is opened';

ALTER OPERATOR FAMILY ni_node_ops USING btree ADD
    FUNCTION 5 (ni_node, ni_node) ni_btree_options(internal);
