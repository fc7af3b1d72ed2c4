-- The plans by which a plain B-tree serves containment.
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
CREATE UNIQUE INDEX t_node ON t (node);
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

-- Descendants, children, ancestors and the parent.
SELECT pg_temp.plan($$SELECT id FROM t WHERE node <@ '3.4.5'$$);
SELECT pg_temp.plan($$SELECT id FROM t WHERE node <^ '3.4.5'$$);
SELECT pg_temp.plan($$SELECT id FROM t WHERE node @> '3.4.5'$$);
SELECT pg_temp.plan($$SELECT id FROM t WHERE node >^ '3.4.5'$$);
SELECT pg_temp.plan($$SELECT id FROM t WHERE node <@ '3.4.5' OR node @> '3.4.5'$$);

-- A join, and a page that needs no sort.
SELECT pg_temp.plan($$SELECT d.id FROM t a JOIN t d ON d.node <@ a.node WHERE a.id = 1234$$);
SELECT pg_temp.plan($$SELECT id FROM t WHERE node <@ '3' ORDER BY node LIMIT 50$$);

-- Several subtrees: each row once, in order.
EXPLAIN (COSTS OFF)
SELECT node FROM t WHERE node <@ ANY ('{7.7.7, 3.4.5.6, 3.4.5, NULL}') ORDER BY node;
SELECT string_agg(node::text, ' ') FROM (
    SELECT node FROM t WHERE node <@ ANY ('{7.7.7.7, 3.4.5.6, 3.4.5, NULL}') ORDER BY node) s;

-- All that is shared with a user.  EXISTS would read the whole table.
CREATE TEMP TABLE shares (who name, node ni_node);
INSERT INTO shares VALUES ('regress_btree', '3.4.5'), ('regress_btree', '9.1'), ('other', '1');
CREATE ROLE regress_btree;
GRANT SELECT ON t, shares TO regress_btree;
ALTER TABLE t ENABLE ROW LEVEL SECURITY;
CREATE POLICY shared ON t
    USING (node <@ ANY (ARRAY(SELECT node FROM shares WHERE who = current_user)));
SET ROLE regress_btree;
SELECT pg_temp.plan('SELECT * FROM t');
RESET ROLE;
DROP OWNED BY regress_btree;
DROP ROLE regress_btree;

-- After five calls, a prepared fetch of a small subtree is not planned again, unless
-- its values might call for another index.
PREPARE subtree AS SELECT id FROM t WHERE node <@ $1;
PREPARE descendants AS SELECT id FROM t WHERE $1 @> node AND node <> $1 ORDER BY id;
PREPARE page AS SELECT id FROM t WHERE node <@ $1 ORDER BY node LIMIT 50;
PREPARE by_id AS SELECT d.id FROM t a JOIN t d ON d.node <@ a.node WHERE a.id = $1;
PREPARE filtered AS SELECT id FROM t WHERE node <@ $1 AND id > $2;
PREPARE newest AS SELECT id FROM t WHERE node <@ $1 ORDER BY id DESC LIMIT 50;
DO $$
BEGIN
    FOR i IN 1..20 LOOP
        EXECUTE $q$EXECUTE subtree('3.4.5.6'); EXECUTE descendants('3.4.5');
                   EXECUTE page('3.4.5'); EXECUTE by_id(1234);
                   EXECUTE filtered('3.4.5.6', 0); EXECUTE newest('3.4.5.6')$q$;
    END LOOP;
END $$;
SELECT name, custom_plans FROM pg_prepared_statements ORDER BY name;

-- The end of a subtree cannot be stored as a node.
\set VERBOSITY sqlstate
INSERT INTO t VALUES (0, ni_subtree_end('1'));

-- 1.2.3 is stored as the bytes 23 40, which the server hashes as the text "#@".
SELECT ni_hash('1.2.3') = hashtext('#@'),
       ni_hash_extended('1.2.3', 42) = hashtextextended('#@', 42);

-- A repeated node is stored once.
CREATE TEMP TABLE repeated AS SELECT ni_prefix(node, 1) AS node FROM t;
CREATE INDEX merged ON repeated (node);
CREATE INDEX unmerged ON repeated (node) WITH (deduplicate_items = off);
SELECT pg_relation_size('merged') * 2 < pg_relation_size('unmerged');
