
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
