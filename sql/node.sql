-- A query over a table of cases lists those that go wrong.
\pset format unaligned
\pset tuples_only on

-- The text of an expression's value, or the SQLSTATE of its error.
CREATE FUNCTION pg_temp.outcome(expression text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    result text;
BEGIN
    EXECUTE format('SELECT (%s)::text', expression) INTO result;
    RETURN result;
EXCEPTION WHEN OTHERS THEN
    RETURN 'error ' || SQLSTATE;
END $$;
CREATE FUNCTION pg_temp.ones(levels integer) RETURNS ni_node
    RETURN repeat('1.', levels)::ni_node;

-- The stored bytes, which must never change.
BEGIN;
CREATE CAST (ni_node AS bytea) WITHOUT FUNCTION;
SELECT node, node::bytea FROM (VALUES
    (''::ni_node, ''), ('1', '20'), ('7', '80'), ('1.2.3', '2340'), ('1.2:1.3', '23f240'),
    ('8', '91'), ('22', '9f'), ('23', 'a1'), ('52', 'bf'), ('53', 'c110'), ('277', 'cff0'),
    ('278', 'd111'), ('3652', 'dfff'), ('3653', 'e11111'), ('54277', 'e1ffff'),
    ('54278', 'e2111110'), ('0', '1e'), ('-6', '18'), ('-7', '17f0'), ('-51', '1510'),
    ('-52', '14ff'), ('-277', '13fff0'), ('-3652', '12fffff0'), ('2:-1', '3f1d'),
    ('9223372036854775807', 'ee15fe2ad32463667cf0'),
    ('-9223372036854775808', '122fb12e63decadaa93e')
) t(node, hex) WHERE node::bytea <> decode(hex, 'hex');
ROLLBACK;

-- Spellings.
SELECT input, input::ni_node FROM (VALUES
    (E' \t1.2\r\n', '1.2'), ('  ', ''), ('.1.2', '1.2'), ('1.2.', '1.2'), ('.1.2.', '1.2'),
    ('001.002', '1.2'), ('-007:00', '-7:0'), ('-0', '0'), (repeat('0', 50) || '1', '1'),
    ('/1/2.5/', '1.2:5'), (' /-1/ ', '-1'), ('/', '')
) t(input, canonical) WHERE input::ni_node::text <> canonical;

SELECT input FROM unnest(ARRAY[
    '.', '..1', '1..', '1..2', ':', ':1', '1:', '1:.', '1.:2', '1::2', '-', '1.-', '--1',
    '1-2', '+1', '1 .2', '1. 2', '1,2', 'a', '1e3', '0x1', '1_0', '١', '3/2', '1/2/3', '/1',
    '1/', '//', '/1//', '/1./', '/.1/', '/1:2/', '9223372036854775808',
    '-9223372036854775809', '18446744073709551617', repeat('9', 1000)
]) input WHERE pg_temp.outcome(format('%L::ni_node', input)) <> 'error 22P02';

-- Examples, edges and errors.
SELECT expression, pg_temp.outcome(expression) FROM (VALUES
    ($$ni_between('1', '1.2', '1.3')$$, '1.2:1'),
    ($$ni_between('1', NULL, NULL)$$, '1.1'),
    ($$ni_between(parent => '1', after => NULL, before => '1.1')$$, '1.0'),
    ($$ni_between('', '1:5', '2:1')$$, '2'),
    ($$ni_between('', '9223372036854775807', NULL)$$, '9223372036854775807:1'),
    ($$ni_between('', NULL, '-9223372036854775807')$$, '-9223372036854775808:1'),
    ($$ni_between(NULL, NULL, NULL)$$, NULL),
    ($$ni_between('1', '1.3', '1.2')$$, 'error 22023'),
    ($$ni_between('1', '1.2', '1.2')$$, 'error 22023'),
    ($$ni_between('1', '1.2.1', NULL)$$, 'error 22023'),
    ($$ni_between('1', NULL, '1:1')$$, 'error 22023'),
    ($$ni_ancestor(node => '1', levels => -1)$$, 'error 22023'),
    ($$ni_ancestor('1', 2147483647)$$, NULL),
    ($$ni_prefix(node => '1', depth => -1)$$, 'error 22023'),
    ($$ni_child(node => '1.2', sibling_number => 4)$$, '1.2.4'),
    ($$ni_next_sibling('9223372036854775807')$$, 'error 22003'),
    ($$ni_distance(node => '1.2.3', ancestor => '1')$$, '2'),
    ($$ni_reroot(node => '1.3.2', old_root => '1.3', new_root => '2.1')$$, '2.1.2'),
    ($$ni_reroot('1.3:1', '1.3', '2')$$, 'error 22023'),
    ($$ni_sort_key(node => '1.2:1.3')$$, '203f2040'),
    ($$ni_sort_key('')$$, ''),
    ($$length(ni_sort_key(pg_temp.ones(20000)))$$, '40000'),
    ($$ARRAY[1, -2, 3]::ni_node$$, '1.-2.3'),
    ($$'[5:6]={1,2}'::bigint[]::ni_node$$, '1.2'),
    ($$'{1,NULL}'::bigint[]::ni_node$$, 'error 22004'),
    ($$'{{1},{2}}'::bigint[]::ni_node$$, 'error 22023'),
    ($$'1.2:1'::ni_node::bigint[]$$, 'error 22023'),
    ($$ni_from_hierarchyid('')$$, ''),
    ($$ni_from_hierarchyid('\x5ac0')$$, '1.1'),
    ($$ni_from_hierarchyid('\x59fb0540')$$, '1.-2:18'),
    ($$ni_from_hierarchyid('\x00')$$, 'error 22P03'),
    ($$ni_from_hierarchyid('\x5800')$$, 'error 22P03'),
    ($$ni_from_hierarchyid('\x50')$$, 'error 22P03'),
    ($$ni_from_hierarchyid('\x59')$$, 'error 22P03'),
    ($$ni_from_hierarchyid('\xc510')$$, 'error 22P03'),
    ($$ni_from_hierarchyid(decode(repeat('5ad6b5ad6b', 2500), 'hex')) = pg_temp.ones(20000)$$, 'true'),
    ($$ni_from_hierarchyid(decode(repeat('5ad6b5ad6b', 2501), 'hex'))$$, 'error 54000'),
    ($$ni_depth(pg_temp.ones(20000))$$, '20000'),
    ($$pg_temp.ones(20001)$$, 'error 54000'),
    ($$ni_depth(ni_child(pg_temp.ones(19999), 7))$$, '20000'),
    ($$ni_child(pg_temp.ones(19999), 8)$$, 'error 54000'),
    ($$ni_next_sibling(ni_child(pg_temp.ones(19999), 7))$$, 'error 54000'),
    ($$ni_between(pg_temp.ones(19999), NULL, pg_temp.ones(20000))$$, 'error 54000'),
    ($$ni_reroot(pg_temp.ones(20000), '1', '1.1')$$, 'error 54000'),
    ($$array_fill(1, '{20001}')::ni_node$$, 'error 54000')
) t(expression, expected) WHERE pg_temp.outcome(expression) IS DISTINCT FROM expected;

-- An error says what is wrong and where.
SELECT '1..2'::text::ni_node;
SELECT '3/2'::text::ni_node;

-- Containment and comparison are leakproof: 11 operators.
SELECT count(*) FROM pg_operator JOIN pg_proc p ON p.oid = oprcode
WHERE oprleft = 'ni_node'::regtype AND oprright = oprleft AND proleakproof;

-- A short value has a one-byte header, and an index takes 5,000 levels that do
-- not compress.
CREATE TABLE stored (id integer, node ni_node UNIQUE);
INSERT INTO stored VALUES (1, '1.2.3.4'), (2, pg_temp.ones(20000)), (3, pg_temp.ones(19999));
INSERT INTO stored
SELECT 4, array_agg(2 + ascii(md5(i::text)) % 6)::ni_node FROM generate_series(1, 5000) i;
SELECT pg_column_size(node) FROM stored WHERE id = 1;

-- Compressed values: only 2 is a child of 3.
SELECT a.id, b.id FROM stored a JOIN stored b ON a.node <^ b.node;
SELECT string_agg(id::text, ' ' ORDER BY node) FROM stored;

-- min and max use the index.
SET enable_seqscan = off;
CREATE FUNCTION pg_temp.plan(query text) RETURNS SETOF text LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY EXECUTE 'EXPLAIN ' || query;
END $$;
SELECT count(*) FROM pg_temp.plan('SELECT min(node), max(node) FROM stored') line
WHERE line LIKE '%Index Only Scan%';
RESET enable_seqscan;
DROP TABLE stored;

-- ni_subtree_sum has the result types of sum.
SELECT proargtypes[1]::regtype FROM pg_proc ours
WHERE proname = 'ni_subtree_sum' AND prorettype <> (
    SELECT prorettype FROM pg_proc
    WHERE proname = 'sum' AND proargtypes[0] = ours.proargtypes[1]);

-- It ignores the frame, and an odd value stays in the subtrees that hold it.
SELECT node, ni_subtree_sum(node, value) OVER (ORDER BY node DESC ROWS CURRENT ROW)
FROM (VALUES ('1'::ni_node, 1), ('1.1', 'NaN'::numeric), ('1.2', 0.50), ('1.2.1.1', 2),
             ('1.3', NULL), ('1:1', 'Infinity'), ('2', 7), (NULL, 9)) t(node, value)
ORDER BY node;
SELECT ni_subtree_sum('1', 3e38::real) OVER () FROM generate_series(1, 2);

-- The latest change below each node, and who made it: rows have an order too.
SELECT node, ni_subtree_min(node, day) OVER (), ni_subtree_max(node, (day, who)) OVER ()
FROM (VALUES ('1'::ni_node, 5, 'a'), ('1.1', 9, 'b'), ('1.2.1', 2, 'c'), ('1:1', 7, 'd'))
    t(node, day, who);
SELECT ni_subtree_max('1', point(1, 2)) OVER ();

-- A deep chain, in a partition that spills to disk.
SET work_mem = '64kB';
SELECT count(*) FROM (
    SELECT i, ni_subtree_sum(ni_prefix(deepest, i), 1) OVER () AS total
    FROM generate_series(0, 3000) i, pg_temp.ones(3000) deepest
) t WHERE total = 3001 - i;
