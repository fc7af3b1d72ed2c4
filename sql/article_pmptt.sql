-- The honeycomb of "Precalculated modified preorder tree traversal": three levels
-- of two children, whose slots span 8, 4 and 2 numbers.
\set VERBOSITY sqlstate
SET client_min_messages = warning;

CREATE TABLE comb (id integer PRIMARY KEY, parent_id integer);
SELECT tree_attach('comb', encoding => 'pmptt', max_depth => 3, max_children => 2);

-- Fill it one row at a time.  The children of n are 2n and 2n + 1.
DO $$
BEGIN
    FOR n IN 2..15 LOOP
        INSERT INTO comb VALUES (n, nullif(n / 2, 1));
    END LOOP;
END $$;

SELECT level, string_agg(left_bound || '-' || right_bound, ' ' ORDER BY id) AS slots,
       string_agg(left_bound || '-' || right_bound, ' ' ORDER BY id) = drawn AS as_drawn
FROM comb JOIN (VALUES (1, '0-7 8-15'),
                       (2, '0-3 4-7 8-11 12-15'),
                       (3, '0-1 2-3 4-5 6-7 8-9 10-11 12-13 14-15')) article (level, drawn)
    USING (level)
GROUP BY level, drawn ORDER BY level;

-- It is full: there is no third child, and no fourth level.
INSERT INTO comb VALUES (16, 2);
INSERT INTO comb VALUES (16, 8);

-- The leaves below 0-7 are 8 to 11, and the ancestors of 4-5 are 2 and 5.
SELECT id FROM comb
WHERE left_bound >= 0 AND right_bound <= 7 AND number_of_children = 0 ORDER BY id;
SELECT id FROM comb WHERE left_bound <= 4 AND right_bound >= 5 AND level < 3 ORDER BY id;

-- A reorder changes the order, and no bounds.
SELECT tree_move('comb', 5, 4, 'before');
SELECT id, left_bound, right_bound FROM comb WHERE parent_id = 2 ORDER BY sibling_order;

-- A delete frees 12-15.  The subtree that moves there keeps its ids.
SELECT tree_delete('comb', 7, children => 'cascade');
UPDATE comb SET parent_id = 3 WHERE id = 4;
SELECT id, left_bound, right_bound FROM comb WHERE left_bound >= 12 ORDER BY id;

SELECT * FROM tree_check('comb');
DROP TABLE comb;
