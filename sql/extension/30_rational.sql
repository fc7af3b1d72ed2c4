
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
