-- Moves a table from a closure table, with siblings in the order of a position
-- column.  Run it in an empty database, or adapt the part from BEGIN to COMMIT.

CREATE EXTENSION IF NOT EXISTS nested_tree;

CREATE TABLE tasks (id integer PRIMARY KEY, name text NOT NULL, position integer NOT NULL);
CREATE TABLE task_closure (
    ancestor_id   integer REFERENCES tasks,
    descendant_id integer REFERENCES tasks,
    distance      integer NOT NULL,
    PRIMARY KEY (descendant_id, ancestor_id)
);
INSERT INTO tasks VALUES (1, 'release', 1), (2, 'test', 20), (3, 'build', 10), (4, 'link', 1);
INSERT INTO task_closure VALUES
    (1, 1, 0), (2, 2, 0), (3, 3, 0), (4, 4, 0), (1, 2, 1), (1, 3, 1), (3, 4, 1), (1, 4, 2);

BEGIN;
ALTER TABLE tasks ADD parent_id integer;
-- A closure table can give a row two parents.  The sub-select then fails, with 21000.
UPDATE tasks t SET parent_id =
    (SELECT ancestor_id FROM task_closure WHERE descendant_id = t.id AND distance = 1);
SELECT tree_attach('tasks', initial_order => 'position');
--> 4
ALTER TABLE tasks DROP position;

-- A view takes the closure table's place for the code that reads it.
DROP TABLE task_closure;
CREATE VIEW task_closure AS
SELECT a.id AS ancestor_id, d.id AS descendant_id, ni_distance(d.node, a.node) AS distance
FROM tasks a JOIN tasks d ON d.node <@ a.node;
COMMIT;

SELECT tree_render(tree_top(NULL::tasks));
--> release
--> ├── build
--> │   └── link
--> └── test

SELECT ancestor_id, distance FROM task_closure WHERE descendant_id = 4 ORDER BY distance;
--> 4 | 0
--> 3 | 1
--> 1 | 2
