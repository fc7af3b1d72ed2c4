-- What a managed table refuses, and what it says.

CREATE TABLE staff (id integer PRIMARY KEY, parent_id integer, name text);
SELECT tree_rebuild('staff');

-- Options that make no sense.
SELECT tree_attach('staff', encoding => 'closure');
SELECT tree_attach('staff', encoding => 'pmptt');
SELECT tree_attach('staff', parent => 'boss');
SELECT tree_attach('staff', order_by => 'lower(name)');
SELECT tree_attach('staff', scope => '{name}');
SELECT tree_attach('staff', columns => '{"node": "name"}');

-- Rows that make no tree.  Where roots are only marked otherwise, the hint is the cure.
INSERT INTO staff VALUES (1, 0, 'chief'), (2, 1, 'manager'), (3, 2, 'clerk');
SELECT tree_attach('staff');
UPDATE staff SET parent_id = 3 WHERE id = 1;
SELECT tree_attach('staff');
UPDATE staff SET parent_id = NULL WHERE id = 1;
SELECT tree_attach('staff', max_depth => 2);
SELECT tree_attach('staff', max_depth => 3);
SELECT tree_attach('staff', order_by => 'name');

-- Writes that would break the tree.
UPDATE staff SET parent_id = 3 WHERE id = 1;
INSERT INTO staff VALUES (4, 9, 'stranger');
INSERT INTO staff VALUES (4, 3, 'intern');

-- None of them has changed anything.
SELECT * FROM staff ORDER BY node;
DROP TABLE staff;

-- Each tree must lie in one partition.
CREATE TABLE pages (site integer, id integer, parent_id integer, PRIMARY KEY (site, id))
    PARTITION BY HASH (site);
SELECT tree_attach('pages');
DROP TABLE pages;
