-- Moves a table from django-mptt, with roots and siblings in their old order.  Run it
-- in an empty database, or adapt the part from BEGIN to COMMIT.

CREATE EXTENSION IF NOT EXISTS nested_tree;

CREATE TABLE genres (
    id        integer PRIMARY KEY,
    parent_id integer REFERENCES genres DEFERRABLE INITIALLY DEFERRED,
    name      text NOT NULL,
    tree_id   integer NOT NULL,
    lft       integer NOT NULL,
    rght      integer NOT NULL,
    level     integer NOT NULL
);
INSERT INTO genres VALUES
    (1, NULL, 'jazz', 2, 1, 2, 0), (2, NULL, 'rock', 1, 1, 8, 0), (3, 2, 'metal', 1, 4, 7, 1),
    (4, 3, 'doom', 1, 5, 6, 2), (5, 2, 'punk', 1, 2, 3, 1);

BEGIN;
-- Every root has lft = 1, so it takes tree_id to order them.  The parent column gives
-- the shape, even where the old numbers have drifted from it.
SELECT tree_attach('genres', initial_order => 'tree_id, lft');
--> 5
ALTER TABLE genres DROP tree_id, DROP lft, DROP rght, DROP level;
COMMIT;

-- django-mptt's level starts at 0.
SELECT name, node, ni_depth(node) - 1 AS level FROM genres ORDER BY node;
--> rock | 1 | 0
--> punk | 1.1 | 1
--> metal | 1.2 | 1
--> doom | 1.2.1 | 2
--> jazz | 2 | 0
