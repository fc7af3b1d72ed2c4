-- Moves a table from ltree, with siblings in the order of their paths.  Run it in an
-- empty database, or adapt the part from BEGIN to COMMIT.

CREATE EXTENSION IF NOT EXISTS nested_tree;
CREATE EXTENSION IF NOT EXISTS ltree;

CREATE TABLE topics (id integer PRIMARY KEY, path ltree NOT NULL UNIQUE);
INSERT INTO topics VALUES
    (1, 'science'), (2, 'science.physics'), (3, 'science.physics.optics'),
    (4, 'science.biology'), (5, 'arts');

BEGIN;
-- The check stops the migration at a path whose parent has no row, which would
-- otherwise become a root.
ALTER TABLE topics ADD parent_id integer, ADD name text,
    ADD CONSTRAINT every_path_has_a_parent
        CHECK (parent_id IS NOT NULL OR nlevel(path) = 1) NOT VALID;
UPDATE topics t SET
    name = subpath(path, -1)::text,
    parent_id = (SELECT p.id FROM topics p WHERE p.path = subpath(t.path, 0, -1));
SELECT tree_attach('topics', initial_order => 'path');
--> 5

-- The path was NOT NULL and unique, and each step of it was one label.
ALTER TABLE topics DROP CONSTRAINT every_path_has_a_parent, DROP CONSTRAINT topics_path_key,
    ALTER name SET NOT NULL, ADD CHECK (nlevel(text2ltree(name)) = 1),
    ADD UNIQUE NULLS NOT DISTINCT (parent_id, name);

-- The path stays for the queries that read it, and now follows moves and renames.
-- If there are none, drop it instead.
SELECT tree_add_inherited('topics', 'path', $$coalesce(parent.path, '') || text2ltree(name)$$);
--> 0
CREATE INDEX ON topics USING gist (path);
COMMIT;

SELECT tree_render(tree_top(NULL::topics));
--> arts
--> science
--> ├── biology
--> └── physics
-->     └── optics

UPDATE topics SET parent_id = 5, name = 'light' WHERE id = 2;
SELECT path FROM topics WHERE path ~ 'arts.*.opt*';
--> arts.light.optics
