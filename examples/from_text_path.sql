-- Moves a table from a materialized path in a text column, with siblings in the order
-- of their paths.  Run it in an empty database, or adapt the part from BEGIN to COMMIT.

CREATE EXTENSION IF NOT EXISTS nested_tree;

CREATE TABLE pages (id integer PRIMARY KEY, path text NOT NULL UNIQUE);
INSERT INTO pages VALUES
    (1, '/shop'), (2, '/shop/shoes'), (3, '/shop/hats'), (4, '/shop/hats/50% off'),
    (5, '/about');

BEGIN;
-- The check stops the migration at a path whose parent has no row, and at one that
-- lacks the first slash or ends in one.
ALTER TABLE pages ADD parent_id integer, ADD name text,
    ADD CONSTRAINT every_path_has_a_parent
        CHECK (path ~ '^(/[^/]+)+$' AND (parent_id IS NOT NULL OR path = '/' || name))
        NOT VALID;
UPDATE pages t SET
    name = split_part(path, '/', -1),
    parent_id = (SELECT p.id FROM pages p
                 WHERE p.path = regexp_replace(t.path, '/[^/]*$', ''));
SELECT tree_attach('pages', initial_order => 'path');
--> 5

-- The path was NOT NULL and unique, and no step of it could hold a slash.
ALTER TABLE pages DROP CONSTRAINT every_path_has_a_parent, DROP CONSTRAINT pages_path_key,
    ALTER name SET NOT NULL, ADD CHECK (name ~ '^[^/]+$'),
    ADD UNIQUE NULLS NOT DISTINCT (parent_id, name);

-- The path stays as each page's URL, and now follows moves and renames.
SELECT tree_add_inherited('pages', 'path', $$coalesce(parent.path, '') || '/' || name$$);
--> 0
CREATE INDEX ON pages (path);
COMMIT;

UPDATE pages SET name = 'store' WHERE id = 1;
SELECT path FROM pages ORDER BY node;
--> /about
--> /store
--> /store/hats
--> /store/hats/50% off
--> /store/shoes
