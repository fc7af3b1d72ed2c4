-- The nine steps of "Nested Sets: Dealing with Hierarchical Data".  After each,
-- the numbers must be the article's: name, set_start-set_end/depth.
\pset format unaligned
\pset tuples_only on
SET client_min_messages = warning;

CREATE TABLE letters (id text PRIMARY KEY, parent_id text);
INSERT INTO letters VALUES ('A', NULL), ('B', 'A'), ('C', 'A'), ('D', 'A'), ('E', NULL);
SELECT tree_attach('letters', encoding => 'nested_set');

CREATE FUNCTION numbers_are(expected text) RETURNS text
RETURN (SELECT coalesce(nullif(string_agg(format('%s%s-%s/%s', id, set_start, set_end, depth),
                                          ' ' ORDER BY set_start), expected), 'so they are')
        FROM letters);

SELECT numbers_are('A1-8/1 B2-3/2 C4-5/2 D6-7/2 E9-10/1');

-- 1. A leaf gets a child, and all to its right makes room.
INSERT INTO letters VALUES ('F', 'C');
SELECT numbers_are('A1-10/1 B2-3/2 C4-7/2 F5-6/3 D8-9/2 E11-12/1');

-- 2. One level deeper.
INSERT INTO letters VALUES ('G', 'F');
SELECT numbers_are('A1-12/1 B2-3/2 C4-9/2 F5-8/3 G6-7/4 D10-11/2 E13-14/1');

-- 3. New rows go after their siblings.
INSERT INTO letters VALUES ('H', 'F'), ('I', 'E');
SELECT numbers_are('A1-14/1 B2-3/2 C4-11/2 F5-10/3 G6-7/4 H8-9/4 D12-13/2 E15-18/1 I16-17/2');

-- 4. Two leaves change places.
SELECT tree_move('letters', 'H', 'G', 'before');
SELECT numbers_are('A1-14/1 B2-3/2 C4-11/2 F5-10/3 H6-7/4 G8-9/4 D12-13/2 E15-18/1 I16-17/2');

-- 5. A subtree goes to the right, and all of it gets a new depth.
UPDATE letters SET parent_id = 'E' WHERE id = 'F';
SELECT numbers_are('A1-8/1 B2-3/2 C4-5/2 D6-7/2 E9-18/1 I10-11/2 F12-17/2 H13-14/3 G15-16/3');

-- 6. It grows there.
INSERT INTO letters VALUES ('J', 'H');
SELECT numbers_are('A1-8/1 B2-3/2 C4-5/2 D6-7/2 E9-20/1 I10-11/2 F12-19/2 H13-16/3 J14-15/4 G17-18/3');

-- 7. It goes back to the left.
SELECT tree_move('letters', 'F', 'A');
SELECT numbers_are('A1-16/1 B2-3/2 C4-5/2 D6-7/2 F8-15/2 H9-12/3 J10-11/4 G13-14/3 E17-20/1 I18-19/2');

-- 8. A leaf passes it.
SELECT tree_move('letters', 'D', 'F', 'after');
SELECT numbers_are('A1-16/1 B2-3/2 C4-5/2 F6-13/2 H7-10/3 J8-9/4 G11-12/3 D14-15/2 E17-20/1 I18-19/2');

-- 9. It passes a leaf.
SELECT tree_move('letters', 'F', 'C', 'before');
SELECT numbers_are('A1-16/1 B2-3/2 F4-11/2 H5-8/3 J6-7/4 G9-10/3 C12-13/2 D14-15/2 E17-20/1 I18-19/2');

-- Unlike the article's, a delete leaves no orphans: F's eight numbers go with it.
SELECT tree_delete('letters', 'F', children => 'cascade');
SELECT numbers_are('A1-8/1 B2-3/2 C4-5/2 D6-7/2 E9-12/1 I10-11/2');

SELECT * FROM tree_check('letters');
DROP TABLE letters CASCADE;
