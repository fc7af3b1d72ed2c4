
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
