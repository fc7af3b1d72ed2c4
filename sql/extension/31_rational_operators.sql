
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
