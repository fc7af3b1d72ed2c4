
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
