-- ni_rational, the fractions of nodes, pairs and slots: known values and errors.

-- The table of the binary-fractions article, in both directions.
CREATE TEMP TABLE article (path text, x text, y text, sum text);
INSERT INTO article VALUES
    ('1', '1/1', '1/2', '3/2'),
    ('1.1', '1/1', '3/4', '7/4'),
    ('1.1.1', '1/1', '7/8', '15/8'),
    ('1.1.1.1', '1/1', '15/16', '31/16'),
    ('1.1.2', '7/8', '13/16', '27/16'),
    ('1.1.3', '13/16', '25/32', '51/32'),
    ('1.2', '3/4', '5/8', '11/8'),
    ('1.2.1', '3/4', '11/16', '23/16'),
    ('1.3', '5/8', '9/16', '19/16'),
    ('2', '1/2', '1/4', '3/4'),
    ('2.1', '1/2', '3/8', '7/8'),
    ('2.1.1', '1/2', '7/16', '15/16'),
    ('2.2', '3/8', '5/16', '11/16'),
    ('2.3', '5/16', '9/32', '19/32'),
    ('3', '1/4', '1/8', '3/8'),
    ('3.1', '1/4', '3/16', '7/16'),
    ('3.2', '3/16', '5/32', '11/32');
SELECT count(*) AS nodes,
    bool_and((ni_x(node)::text, ni_y(node)::text, ni_sum(node)::text) = (x, y, sum))
        AS forth,
    bool_and(ni_from_sum(sum::ni_rational)::text = path) AS back,
    bool_and(ni_path_numer(path) = n AND ni_path_denom(path) = d
        AND ni_x_numer(n, d) || '/' || ni_x_denom(n, d) = x
        AND ni_y_numer(n, d) || '/' || ni_y_denom(n, d) = y
        AND ni_path(n, d) = path) AS pairs
FROM article, CAST(path AS ni_node) node,
    CAST(split_part(sum, '/', 1) AS bigint) n, CAST(split_part(sum, '/', 2) AS bigint) d;

-- The 3 x 2 honeycomb of the PMPTT article, in both directions.
CREATE TEMP TABLE honeycomb (node ni_node, level integer, lft bigint, rgt bigint);
INSERT INTO honeycomb VALUES
    ('1', 1, 0, 7),
    ('1.1', 2, 0, 3),
    ('1.1.1', 3, 0, 1),
    ('1.1.2', 3, 2, 3),
    ('1.2', 2, 4, 7),
    ('1.2.1', 3, 4, 5),
    ('1.2.2', 3, 6, 7),
    ('2', 1, 8, 15),
    ('2.1', 2, 8, 11),
    ('2.1.1', 3, 8, 9),
    ('2.1.2', 3, 10, 11),
    ('2.2', 2, 12, 15),
    ('2.2.1', 3, 12, 13),
    ('2.2.2', 3, 14, 15);
SELECT count(*) AS slots,
    bool_and((left_bound, right_bound) = (lft, rgt)) AS forth,
    bool_and(pmptt_node(lft, rgt, 3, 2) = node AND ni_depth(node) = level) AS back
FROM honeycomb, pmptt_bounds(node, 3, 2);

-- An expression's value as text, or its SQLSTATE.
CREATE FUNCTION pg_temp.outcome(expression text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    result text;
BEGIN
    EXECUTE format('SELECT (%s)::text', expression) INTO result;
    RETURN result;
EXCEPTION WHEN OTHERS THEN
    RETURN SQLSTATE;
END
$$;

CREATE TEMP TABLE cases (expression text, expected text);

INSERT INTO cases SELECT format('%L::ni_rational', input), expected FROM (VALUES
    ('3/2', '3/2'), ('-14/8', '-7/4'), ('7/-4', '-7/4'), ('-7/-4', '7/4'),
    ('5', '5/1'), ('+5', '5/1'), ('1.25', '5/4'), ('-.5', '-1/2'), ('2.', '2/1'),
    (E' 6 /\t004\n', '3/2'), ('100/1000', '1/10'), ('1.5e3', '1500/1'),
    ('25E-2', '1/4'), ('-0', '0/1'), ('0/-9', '0/1'), ('0e999999', '0/1'),
    ('1/0', '22012'), ('0/0', '22012'), ('1/-00', '22012'),
    ('1e999999', '22003'), ('1e-999999', '22003'), ('1e19729', '22003'),
    ('', '22P02'), (' ', '22P02'), ('/', '22P02'), ('1/', '22P02'), ('/2', '22P02'),
    ('1/2/3', '22P02'), ('1.2.3', '22P02'), ('1.5/2', '22P02'), ('1/2e1', '22P02'),
    ('1 2', '22P02'), ('- 1', '22P02'), ('--1', '22P02'), ('.', '22P02'),
    ('1e', '22P02'), ('NaN', '22P02'), ('Infinity', '22P02'), ('0x10', '22P02'),
    ('1_000', '22P02')
) v (input, expected);

INSERT INTO cases VALUES
    -- Constructors, casts and operators.
    ($$ni_rational(numer => 6, denom => -4)$$, '-3/2'),
    ($$ni_rational(1.5, 0.250)$$, '6/1'),
    ($$ni_rational(1, 0)$$, '22012'),
    ($$ni_rational('NaN', 1)$$, '22003'),
    ($$'-Infinity'::numeric::ni_rational$$, '22003'),
    ($$ni_numer(r => '-6/4') || ' ' || ni_denom(r => '-6/4')$$, '-3 2'),
    ($$ni_rational(1, 2) + 1 + 1::smallint + 1::bigint$$, '7/2'),
    ($$ni_rational(1, 2) + 0.5$$, '42883'),
    ($$ni_rational(1, 2) / 0$$, '22012'),
    ($$-(-9223372036854775808)::bigint::ni_rational$$, '9223372036854775808/1'),
    ($$ni_rational(-9223372036854775807, 1) - 1$$, '-9223372036854775808/1'),
    ($$ni_rational(3, 4)::numeric$$, '0.75'),
    ($$ni_rational(100, 1)::numeric$$, '100'),
    ($$ni_rational(-2, 3)::numeric$$, '-0.66666666666666666667'),
    ($$ni_rational(1, 8)::numeric(5, 2)$$, '0.13'),
    ($$ni_rational(1000, 1)::numeric(5, 2)$$, '22003'),
    ($$'1e-16383'::ni_rational::numeric = 1e-16383$$, 'true'),
    ($$'1e-16384'::ni_rational::numeric$$, '22003'),
    ($$ni_rational(3e400 + 1, 2e400)::float8$$, '1.5'),
    ($$'1e309'::ni_rational::float8$$, '22003'),
    ($$'1e-400'::ni_rational::float8$$, '22003'),
    ($$ni_rational_send('-7/4')$$, '\x012d372f34'),
    ($$SELECT sum(r) FROM unnest('{1/2,NULL,1/3}'::ni_rational[]) r$$, '5/6'),
    ($$SELECT sum(r) FROM unnest('{}'::ni_rational[]) r$$, NULL),

    -- Queries that do not name the type mean what they did without it.
    ($$pg_typeof(abs(NULL)) || ' ' || pg_typeof(abs('1'))$$,
        'double precision double precision'),
    ($$pg_typeof(min(NULL)) || ' ' || pg_typeof(sum(1))$$, 'text bigint'),
    ($$pg_typeof(1 + 1.5) || ' ' || pg_typeof(1 * 1::real)$$,
        'numeric double precision'),
    ($$7 / '2' || ' ' || 7::smallint / 2::bigint || ' ' || (1::oid < 2)$$, '3 3 true'),

    -- Nodes as fractions.
    ($$concat_ws(' ', ni_x(''), ni_y(''), ni_sum(''))$$, '1/1 0/1 1/1'),
    ($$ni_from_sum(sum => '1/1')$$, ''),
    ($$ni_from_sum(numer => 22, denom => 16)$$, '1.2'),
    ($$ni_from_sum(1.375, 1)$$, '1.2'),
    ($$ni_x('1.2:1')$$, '22023'),
    ($$ni_y('1.0')$$, '22023'),
    ($$ni_sum('70000.-4')$$, '22023'),
    ($$ni_sum('65535.1')$$, '22003'),
    ($$ni_sum('9223372036854775807.9223372036854775807.3')$$, '22003'),

    -- Pairs.
    ($$ni_child_numer(1, 1, child => 2) || '/' || ni_child_denom(1, 1, 2)$$, '3/4'),
    ($$ni_child_numer(3, 2, 0)$$, '22023'),
    ($$ni_parent_numer(3, 4)$$, NULL),
    ($$ni_distance(3, 2, ancestor_numer => 7, ancestor_denom => 4)$$, NULL),
    ($$ni_path(5, 4)$$, '22023'),
    ($$ni_x_numer(3, 0)$$, '22023'),
    ($$ni_parent_denom(1, 3)$$, '22023'),
    ($$ni_new_numer(3, 4, 3, 2, 3, 8)$$, '22023'),
    ($$ni_path_numer(path => '1..2')$$, '22P02'),
    ($$ni_normalize_numer(10, -15) || '/' || ni_normalize_denom(10, -15)$$, '-2/3'),
    ($$ni_normalize_numer(-9223372036854775808, 1)$$, '-9223372036854775808'),
    ($$ni_normalize_numer(-9223372036854775808, -1)$$, '22003'),
    ($$ni_normalize_denom(1, 0)$$, '22012'),

    -- Slots.
    ($$pmptt_bounds('', 62, 2)$$, '(0,9223372036854775807)'),
    ($$pmptt_bounds('1.1.1.1', 3, 2)$$, '54000'),
    ($$pmptt_bounds('1.3', 3, 2)$$, '54000'),
    ($$pmptt_bounds('1.0', 3, 2)$$, '54000'),
    ($$pmptt_bounds('1:1', 3, 2)$$, '54000'),
    ($$pmptt_bounds('1', 63, 2)$$, '22003'),
    ($$pmptt_node(2, 5, 3, 2)$$, '22023'),
    ($$pmptt_node(0, 15, 3, 2)$$, '22023'),
    ($$pmptt_node(16, 23, 3, 2)$$, '22023'),
    ($$pmptt_node(0, 1, 2147483647, 2147483647)$$, '22003'),
    ($$pmptt_capacity(max_depth => 3, max_children => 2)$$, '14'),
    ($$pmptt_capacity(0, 2)$$, '22023'),
    ($$pmptt_capacity(11, 55)$$, '22003'),
    ($$pmptt_max_depth(1)$$, '22023');

-- This lists the cases that fail.
SELECT expression, expected, got
FROM cases, pg_temp.outcome(expression) got
WHERE got IS DISTINCT FROM expected;

PREPARE untyped AS SELECT pg_typeof(abs($1));
EXECUTE untyped (1);

-- A numeric is cast on assignment.
CREATE TEMP TABLE assigned (r ni_rational);
INSERT INTO assigned VALUES (1.25) RETURNING r;

SELECT amname, amvalidate(c.oid)
FROM pg_opclass c JOIN pg_am am ON am.oid = opcmethod
WHERE opcname = 'ni_rational_ops' ORDER BY amname;

-- Errors give the cause and a way out.
\set SHOW_CONTEXT never
SELECT ni_rational_in('1/2/3');
SELECT ni_rational_in('1e999999');
SELECT ni_sum('1.2:1');
SELECT ni_from_sum(5, 4);
SELECT ni_path_numer('1.62');
SELECT pmptt_bounds('1.3', 3, 2);
SELECT pmptt_capacity(11, 55);
