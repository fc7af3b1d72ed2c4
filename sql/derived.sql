-- Totals and inherited columns.
SET client_min_messages = warning;
\set VERBOSITY sqlstate

CREATE TABLE folders (
    id int PRIMARY KEY,
    parent_id int REFERENCES folders ON UPDATE CASCADE ON DELETE CASCADE,
    name text NOT NULL,
    deleted boolean NOT NULL DEFAULT false,
    path text,
    in_trash boolean
);
CREATE TABLE files (
    folder_id int REFERENCES folders ON UPDATE CASCADE ON DELETE CASCADE,
    size bigint,
    price numeric
);
INSERT INTO folders VALUES (1, NULL, 'home'), (2, 1, 'work'), (3, 2, 'plans'), (4, 1, 'fun');
INSERT INTO files VALUES (3, 100), (2, 20), (4, 3), (4, NULL), (NULL, 4000);
SELECT tree_attach('folders');

SELECT tree_add_inherited('folders', 'path', $$coalesce(parent.path, '') || '/' || name$$),
    tree_add_inherited('folders', 'in_trash', 'deleted OR parent.in_trash IS TRUE');
SELECT FROM tree_add_total('folders', 'folders'),
    tree_add_total('folders', 'live', '(NOT in_trash)::int') AS live,
    tree_add_total('folders', 'bytes', 'size', 'files') AS bytes;
SELECT name, kind, source, via FROM tree_rules('folders') ORDER BY name;

CREATE VIEW listing AS
    SELECT path, in_trash, tree_total(f, 'folders') AS folders,
        tree_total(f, 'live') AS live, tree_total(f, 'bytes') AS bytes
    FROM folders f ORDER BY node;
TABLE listing;

-- A move, a new row, a new id, a rename and a trashing; a written value is ignored.
UPDATE folders SET parent_id = 4 WHERE id = 2;
INSERT INTO folders (id, parent_id, name, path) VALUES (5, 3, 'old', 'x') RETURNING path;
UPDATE folders SET id = 30, name = 'ideas', deleted = true WHERE id = 3 RETURNING path;
INSERT INTO files VALUES (5, 50000);
TABLE listing;

-- A cascade, and TRUNCATE.  Nobody else's writes reach the side table.
DELETE FROM folders WHERE id = 30;
INSERT INTO folders_totals SELECT * FROM folders_totals;
DELETE FROM folders_totals;
TRUNCATE folders_totals;
TABLE listing;
TRUNCATE files;
SELECT sum(bytes) FROM listing;

-- A row that is gone has no total.
SELECT tree_total(NULL::folders, 'bytes') IS NULL AS none,
    tree_total(jsonb_populate_record(NULL::folders, '{"id": 30}'), 'bytes') IS NULL AS gone;

-- What is written behind their back is found, and mended.
SET session_replication_role = replica;
UPDATE folders SET name = 'play' WHERE id = 4;
INSERT INTO files VALUES (4, 7);
RESET session_replication_role;
SELECT id, problem, detail FROM tree_check('folders') ORDER BY problem, id;
SELECT tree_rebuild('folders', keep_gaps => true);
TABLE listing;

-- Rules follow renames, and hold on to what they use.
ALTER TABLE files RENAME size TO length;
ALTER TABLE folders_totals RENAME TO sums;
SELECT expression FROM tree_rules('folders') WHERE name = 'bytes';
ALTER TABLE files DROP length;
DROP TABLE files;
DROP TABLE sums;

-- The same rule again changes nothing; another of its name is refused.
SELECT tree_add_inherited('folders', 'in_trash', 'deleted OR (parent.in_trash IS TRUE)');
SELECT tree_add_inherited('folders', 'in_trash', 'deleted');
SELECT tree_add_total('folders', 'bytes', 'length + 1', 'files');
SELECT tree_total(f, 'nothing') FROM folders f;

SELECT FROM tree_add_total('folders', 'price', 'price', 'files');
INSERT INTO files VALUES (4, 1, 'NaN');

DROP VIEW listing;
SELECT FROM tree_drop_total('folders', 'live'), tree_drop_inherited('folders', 'in_trash');
SELECT name FROM tree_rules('folders') ORDER BY name;
SELECT FROM tree_detach('folders', drop_rules => true);
SELECT to_regclass('sums') IS NULL AS dropped, count(*) AS triggers
FROM pg_trigger WHERE tgrelid IN ('folders'::regclass, 'files'::regclass) AND NOT tgisinternal;
DROP TABLE files, folders;
