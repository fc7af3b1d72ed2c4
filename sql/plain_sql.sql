-- Plain INSERT, UPDATE and DELETE keep a managed table right, in each encoding.
-- A forest is written "1(2 3(4)) 5": ids in sibling order, children in brackets.
CREATE SCHEMA plain_sql;
SET search_path = plain_sql, public;
SET client_min_messages = warning;

-- Makes the table t anew, with that forest.  "key" ends its foreign key.
CREATE PROCEDURE plant(forest text, key text DEFAULT '') LANGUAGE plpgsql AS $$
DECLARE
    token text;
    last text;
    above text[] := '{}';
BEGIN
    DROP TABLE IF EXISTS t;
    EXECUTE 'CREATE TABLE t (id int PRIMARY KEY, parent_id int REFERENCES t ' || key || ')';
    FOR token IN SELECT m[1] FROM regexp_matches(forest, '[()]|-?\d+', 'g') m LOOP
        CASE token
            WHEN '(' THEN above := last || above;
            WHEN ')' THEN above := above[2:];
            ELSE last := token; INSERT INTO t VALUES (token::int, above[1]::int);
        END CASE;
    END LOOP;
END $$;

-- The forest below a row of t, with siblings in the order of a column.
CREATE FUNCTION draw(sibling_order name, parent int DEFAULT NULL) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    forest text;
BEGIN
    EXECUTE format($q$
        SELECT string_agg(id || coalesce('(' || draw($1, id) || ')', ''), ' ' ORDER BY %I)
        FROM t WHERE parent_id IS NOT DISTINCT FROM $2$q$, sibling_order)
    INTO forest USING sibling_order, parent;
    RETURN forest;
END $$;

-- Each encoding, restated as a rule for a row c, its parent p and its siblings w.
-- The slots of pmptt are those of 8 levels and 10 children.
CREATE TABLE encodings (name text, sibling_order name, rule text);
INSERT INTO encodings VALUES
('interval', 'node', $$
    c.node::text <> '' AND c.node IS DISTINCT FROM lag(c.node) OVER w
    AND regexp_replace(c.node::text, '\.?[^.]+$', '') = coalesce(p.node::text, '')$$),
('pmptt', 'sibling_order', $$
    c.level = coalesce(p.level, 0) + 1 AND c.sibling_order = row_number() OVER w
    AND c.number_of_children = (SELECT count(*) FROM t WHERE parent_id = c.id)
    AND c.right_bound - c.left_bound + 1 = 2 * 10.0 ^ (8 - c.level)
    AND c.left_bound % (c.right_bound - c.left_bound + 1) = 0
    AND c.left_bound >= coalesce(p.left_bound, 0)
    AND c.right_bound <= coalesce(p.right_bound, 199999999)
    AND count(*) OVER (PARTITION BY c.left_bound, c.right_bound) = 1$$),
('nested_set', 'set_start', $$
    c.depth = coalesce(p.depth, 0) + 1
    AND c.set_start = coalesce(lag(c.set_end) OVER w, p.set_start, 0) + 1
    AND c.set_end = 1 + (SELECT coalesce(max(set_end), c.set_start)
                         FROM t WHERE parent_id = c.id)$$);

-- The forest in t, and any row that breaks the rule or that tree_check reports.
CREATE FUNCTION forest() RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    e encodings := (SELECT x FROM encodings x WHERE name = (tree_options('t')).encoding);
    wrong text;
BEGIN
    EXECUTE format($q$
        SELECT string_agg(id, ' ') FROM (
            SELECT c.id::text, %s FROM t c LEFT JOIN t p ON p.id = c.parent_id
            WINDOW w AS (PARTITION BY c.parent_id ORDER BY c.%I)
            UNION ALL SELECT problem, false FROM tree_check('t')) AS judged (id, sound)
        WHERE sound IS NOT TRUE$q$, e.rule, e.sibling_order) INTO wrong;
    RETURN concat(draw(e.sibling_order), ' WRONG: ' || wrong);
END $$;

-- Commits a script on that forest in each encoding, and shows what comes of it.
CREATE PROCEDURE try(before text, script text, key text DEFAULT '',
    INOUT "interval" text DEFAULT NULL, INOUT pmptt text DEFAULT NULL,
    INOUT nested_set text DEFAULT NULL) LANGUAGE plpgsql AS $$
DECLARE
    e text;
    after text[];
BEGIN
    FOREACH e IN ARRAY '{interval,pmptt,nested_set}'::text[] LOOP
        CALL plant(before, key);
        COMMIT;
        PERFORM tree_attach('t', e, max_depth => CASE e WHEN 'pmptt' THEN 8 END,
                                    max_children => CASE e WHEN 'pmptt' THEN 10 END);
        COMMIT;
        EXECUTE script;
        COMMIT;
        after := after || forest();
    END LOOP;
    SELECT after[1], after[2], after[3] INTO "interval", pmptt, nested_set;
END $$;

--
-- In every encoding
--

-- Children may come before their parents, and keep the order in which they came.
CALL try('1', 'INSERT INTO t VALUES (9, 2), (4, 9), (2, 1), (5, 2), (3, 9), (7, 2)');

-- A moved row becomes the last child.
CALL try('1(2 3) 4(5 6 7 8 9)', 'UPDATE t SET parent_id = 4 WHERE id = 3');

-- One statement moves three branches, one inside another.
CALL try('1(2(3(4) 5) 6(7)) 8(9)', $$
    UPDATE t SET parent_id = CASE id WHEN 2 THEN 9 WHEN 3 THEN 7 ELSE 5 END
    WHERE id IN (2, 3, 6)$$);

-- A parent and its child change places.
CALL try('1(2(3(4) 5) 6)',
    'UPDATE t SET parent_id = CASE id WHEN 2 THEN 3 ELSE 1 END WHERE id IN (2, 3)');

-- One statement deletes two leaves and a branch.
CALL try('1(2 3(4(5) 6) 7 8) 9(10 11)', 'DELETE FROM t WHERE id IN (2, 10, 3, 4, 5, 6)');

-- The foreign key says what becomes of the children.
CALL try('1(2(3(4) 5) 6) 7', 'DELETE FROM t WHERE id = 2', 'ON DELETE CASCADE');
CALL try('1(2(3(4) 5) 6) 7', 'DELETE FROM t WHERE id = 2', 'ON DELETE SET NULL');
CALL try('1(2(3(4) 5) 6) 7', 'DELETE FROM t WHERE id = 2', 'ON DELETE SET DEFAULT DEFAULT 7');

-- A parent is replaced within one statement.
CALL try('1(2(3(4) 5)) 6', $$
    WITH gone AS (DELETE FROM t WHERE id = 2 RETURNING id)
    INSERT INTO t SELECT id, 6 FROM gone$$);

-- Two parents trade ids.  The children stay with the id, so under the other row.
CALL try('1(3 4) 2(5)', $$
    UPDATE t SET id = 9 WHERE id = 1;
    UPDATE t SET id = 1 WHERE id = 2;
    UPDATE t SET id = 2 WHERE id = 9$$, 'DEFERRABLE INITIALLY DEFERRED');

-- A key may be made deferrable later, and a parent may then be missing for a while.
CALL try('1', $$
    ALTER TABLE t ALTER CONSTRAINT t_parent_id_fkey DEFERRABLE;
    SET CONSTRAINTS ALL DEFERRED;
    INSERT INTO t VALUES (3, 2);
    INSERT INTO t VALUES (2, 1)$$);

--
-- interval
--

-- Children count up, and gaps stay.
CALL plant('1(2 3 4)');
SELECT tree_attach('t');
DELETE FROM t WHERE id = 3;
INSERT INTO t VALUES (5, 1), (6, NULL);
UPDATE t SET parent_id = 1 WHERE id = 6;
TABLE t ORDER BY node;

-- Without gaps, siblings shift with their subtrees.
CALL plant('1 2(3) 4(5)');
SELECT tree_attach('t', gapless => true);
DELETE FROM t WHERE id = 1;
TABLE t ORDER BY node;
SELECT tree_move('t', 5, place => 'first_root');
TABLE t ORDER BY node;

-- Rows that an upsert skips use up no number.
CALL plant('1(-1 2)');
SELECT tree_attach('t');
DELETE FROM t WHERE id = -1;
INSERT INTO t SELECT 3 + i / 3, 1 FROM generate_series(0, 59) i ON CONFLICT DO NOTHING;
SELECT count(*), max(id), array_agg(node) FILTER (WHERE node::text <> '1.' || id) AS others
FROM t;

-- A supplied node is kept if it is free and under the parent.
CALL plant('1(2 3)');
SELECT tree_attach('t');
INSERT INTO t VALUES (4, 1, '1.1:5'), (5, 1, '1.2'), (6, 1, '2.9'), (7, 1, '1.1.1'),
    (8, NULL, ''), (9, 1, '1.1:5');
SELECT forest();
INSERT INTO t VALUES (11, 10, '7.3'), (10, NULL, '7');
SELECT * FROM t WHERE id IN (4, 10, 11) ORDER BY id;

-- There is room after the largest number, and before the smallest.
CALL plant('1');
SELECT tree_attach('t');
INSERT INTO t VALUES (2, 1, '1.9223372036854775807');
INSERT INTO t VALUES (3, 1);
INSERT INTO t VALUES (4, 1), (5, 1);
INSERT INTO t VALUES (6, 1, '1.-9223372036854775808');
SELECT FROM tree_move('t', 5, 1, 'first_child');
SELECT forest();

DROP SCHEMA plain_sql CASCADE;
