-- Attaching a table, mending it, and detaching it.

CREATE TABLE folders (id integer PRIMARY KEY, parent_id integer, name text);
INSERT INTO folders VALUES (1, NULL, 'home'), (2, 1, 'work'), (3, 2, 'notes'), (4, 1, 'art');

-- The parent column is the truth, and the node follows from it.
SELECT tree_attach('folders', initial_order => 'name');
SELECT * FROM folders ORDER BY node;
SELECT tbl, encoding, id, parent, columns FROM tree_tables;

-- A second call finds nothing to do.
SELECT tree_attach('folders');

-- An index that upkeep needs stays.
DROP INDEX folders_node_idx;

-- Without another of its parts the table refuses writes, and the same call puts it back.
ALTER TABLE folders DROP CONSTRAINT folders_parent_id_fkey;
SELECT * FROM tree_health();
INSERT INTO folders VALUES (5, 4, 'sketches');
SELECT tree_attach('folders');
INSERT INTO folders VALUES (5, 4, 'sketches') RETURNING node;

-- Load with upkeep off.  Turning it on places only the rows that need it.
DELETE FROM folders WHERE id IN (4, 5);
ALTER TABLE folders DISABLE TRIGGER USER;
INSERT INTO folders VALUES (6, 3, 'drafts');
SELECT * FROM tree_health();
ALTER TABLE folders ENABLE TRIGGER USER;
SELECT * FROM tree_check('folders');
SELECT * FROM folders ORDER BY node;

-- A full rebuild closes the gap too.
SELECT tree_rebuild('folders');
SELECT * FROM folders ORDER BY node;

SELECT tree_detach('folders', drop_columns => true);
SELECT * FROM folders ORDER BY id;
DROP TABLE folders;

-- A partitioned table is attached by its root.
CREATE TABLE pages (site integer, id integer, parent_id integer, PRIMARY KEY (site, id))
    PARTITION BY LIST (site);
CREATE TABLE pages_1 PARTITION OF pages FOR VALUES IN (1);
SELECT tree_attach('pages', scope => '{site}');

-- A new partition is attached at once.
CREATE TABLE pages_2 PARTITION OF pages FOR VALUES IN (2);
INSERT INTO pages VALUES (1, 1, NULL), (2, 2, 1), (2, 1, NULL), (1, 2, NULL);
SELECT tableoid::regclass, * FROM pages ORDER BY site, node;

UPDATE pages SET site = 2, id = 3 WHERE site = 1 AND id = 2;
DROP TABLE pages;
