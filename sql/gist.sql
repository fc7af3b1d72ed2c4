-- The plans and constraints that a GiST index serves.
\pset format unaligned
\pset tuples_only on
SET max_parallel_workers_per_gather = 0;

-- Ten roots, ten children to a node, four levels, stored in no order.  An id spells
-- its path: 3.4.5 is 1234.
CREATE TEMP TABLE t AS
WITH RECURSIVE tree (id, node) AS (
    SELECT 1, ''::ni_node
    UNION ALL
    SELECT id * 10 + n - 1, ni_child(node, n) FROM tree, generate_series(1, 10) n
    WHERE ni_depth(node) < 4)
SELECT id, node FROM tree WHERE id > 1 ORDER BY hashint4(id);
CREATE UNIQUE INDEX t_id ON t (id);
CREATE INDEX t_node ON t USING gist (node);
VACUUM ANALYZE t;

-- The index conditions of a query's plan, any sort, and how many rows it gives.
CREATE FUNCTION pg_temp.plan(query text) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    line text;
    rows bigint;
BEGIN
    FOR line IN EXECUTE 'EXPLAIN (COSTS OFF) ' || query LOOP
        IF line ~ 'Index Cond|Seq Scan|Sort Key|Custom Scan' THEN
            RETURN NEXT ltrim(regexp_replace(line, '::ni_node(\[])?', '', 'g'), ' ->');
        END IF;
    END LOOP;
    EXECUTE query;
    GET DIAGNOSTICS rows = ROW_COUNT;
    RETURN NEXT rows || ' rows';
END $$;

-- Each operator is an index condition as it stands.
SELECT pg_temp.plan($$SELECT id FROM t WHERE node <@ '3.4.5'$$);
SELECT pg_temp.plan($$SELECT id FROM t WHERE node <^ '3.4.5'$$);
SELECT pg_temp.plan($$SELECT id FROM t WHERE node @> '3.4.5'$$);
SELECT pg_temp.plan($$SELECT id FROM t WHERE node >^ '3.4.5'$$);
SELECT pg_temp.plan($$SELECT id FROM t WHERE node && '3.4.5'$$);
SELECT pg_temp.plan($$SELECT id FROM t WHERE node <@ ANY ('{3.4.5, 3.4.5.6, 7.7.7}')$$);

-- No claim may lie inside another.  00000 is success, and 23P01 a conflict.
CREATE FUNCTION pg_temp.outcome(statement text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE statement;
    RETURN '00000';
EXCEPTION WHEN exclusion_violation THEN
    RETURN SQLSTATE;
END $$;
CREATE TEMP TABLE claims (node ni_node, EXCLUDE USING gist (node WITH &&));
INSERT INTO claims SELECT node FROM t WHERE ni_depth(node) = 4;
SELECT node, pg_temp.outcome(format('INSERT INTO claims VALUES (%L)', node))
FROM unnest('{3.4.5.6, 3.4.5.6.7, 3.4, "", 3.4.5.6:1, 3.4.5.60}'::ni_node[]) node;

-- The same for each user: 1 holds the level below 3, 2 the next, and 3 the one after.
BEGIN;
CREATE EXTENSION btree_gist;
CREATE TEMP TABLE grants (who int, node ni_node, EXCLUDE USING gist (who WITH =, node WITH &&));
INSERT INTO grants SELECT who, node FROM t, generate_series(1, 3) who
WHERE ni_depth(node) = who + 1 AND node <@ '3';
SELECT who, node, pg_temp.outcome(format('INSERT INTO grants VALUES (%s, %L)', who, node))
FROM (VALUES (1, '3.4.11'), (2, '3.4.11'), (3, '3'), (4, '3')) v (who, node);
ROLLBACK;

-- The server finds all three operator classes complete.
SELECT amname, amvalidate(c.oid) FROM pg_opclass c JOIN pg_am a ON a.oid = opcmethod
WHERE opcintype = 'ni_node'::regtype AND opcdefault ORDER BY 1;
