
-- The type ni_id: any id, as text.
-- New in 2.0.
--
-- It stands in for anycompatible in tree_walk.  The server cannot work out the columns of
-- a polymorphic function in a call that omits a polymorphic argument.

CREATE TYPE ni_id;

CREATE FUNCTION ni_id_in(cstring) RETURNS ni_id
    AS 'textin' LANGUAGE internal IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION ni_id_out(ni_id) RETURNS cstring
    AS 'textout' LANGUAGE internal IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION ni_id_recv(internal) RETURNS ni_id
    AS 'textrecv' LANGUAGE internal STABLE STRICT PARALLEL SAFE;
CREATE FUNCTION ni_id_send(ni_id) RETURNS bytea
    AS 'textsend' LANGUAGE internal STABLE STRICT PARALLEL SAFE;

CREATE TYPE ni_id (
    INPUT = ni_id_in,
    OUTPUT = ni_id_out,
    RECEIVE = ni_id_recv,
    SEND = ni_id_send,
    LIKE = text
);

COMMENT ON TYPE ni_id IS 'an id as text, to which the usual types of ids convert unasked';
COMMENT ON FUNCTION ni_id_in(cstring) IS 'text input of ni_id';
COMMENT ON FUNCTION ni_id_out(ni_id) IS 'text output of ni_id';
COMMENT ON FUNCTION ni_id_recv(internal) IS 'binary input of ni_id';
COMMENT ON FUNCTION ni_id_send(ni_id) IS 'binary output of ni_id';

CREATE CAST (smallint AS ni_id) WITH INOUT AS IMPLICIT;
COMMENT ON CAST (smallint AS ni_id) IS 'the id as text';
CREATE CAST (integer AS ni_id) WITH INOUT AS IMPLICIT;
COMMENT ON CAST (integer AS ni_id) IS 'the id as text';
CREATE CAST (bigint AS ni_id) WITH INOUT AS IMPLICIT;
COMMENT ON CAST (bigint AS ni_id) IS 'the id as text';
CREATE CAST (numeric AS ni_id) WITH INOUT AS IMPLICIT;
COMMENT ON CAST (numeric AS ni_id) IS 'the id as text';
CREATE CAST (text AS ni_id) WITH INOUT AS IMPLICIT;
COMMENT ON CAST (text AS ni_id) IS 'the id as text';
CREATE CAST (character varying AS ni_id) WITH INOUT AS IMPLICIT;
COMMENT ON CAST (character varying AS ni_id) IS 'the id as text';
CREATE CAST (character AS ni_id) WITH INOUT AS IMPLICIT;
COMMENT ON CAST (character AS ni_id) IS 'the id as text';
CREATE CAST (name AS ni_id) WITH INOUT AS IMPLICIT;
COMMENT ON CAST (name AS ni_id) IS 'the id as text';
CREATE CAST (uuid AS ni_id) WITH INOUT AS IMPLICIT;
COMMENT ON CAST (uuid AS ni_id) IS 'the id as text';
CREATE CAST (bytea AS ni_id) WITH INOUT AS IMPLICIT;
COMMENT ON CAST (bytea AS ni_id) IS 'the id as text';
CREATE CAST (date AS ni_id) WITH INOUT AS IMPLICIT;
COMMENT ON CAST (date AS ni_id) IS 'the id as text';
CREATE CAST (timestamp without time zone AS ni_id) WITH INOUT AS IMPLICIT;
COMMENT ON CAST (timestamp without time zone AS ni_id) IS 'the id as text';
CREATE CAST (timestamp with time zone AS ni_id) WITH INOUT AS IMPLICIT;
COMMENT ON CAST (timestamp with time zone AS ni_id) IS 'the id as text';
CREATE CAST (inet AS ni_id) WITH INOUT AS IMPLICIT;
COMMENT ON CAST (inet AS ni_id) IS 'the id as text';
CREATE CAST (ni_node AS ni_id) WITH INOUT AS IMPLICIT;
COMMENT ON CAST (ni_node AS ni_id) IS 'the id as text';
