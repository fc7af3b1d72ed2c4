-- An org chart with headcounts and payrolls.  Run it in an empty database.

CREATE EXTENSION IF NOT EXISTS nested_tree;

CREATE TABLE staff (
    id         integer PRIMARY KEY,
    manager_id integer REFERENCES staff,
    title      text NOT NULL,
    salary     integer NOT NULL
);
INSERT INTO staff VALUES
    (1, NULL, 'director', 200), (2, 1, 'head of product', 150), (3, 2, 'team lead', 120),
    (4, 3, 'developer', 100), (5, 3, 'tester', 90), (6, 2, 'designer', 95),
    (7, 1, 'head of sales', 140), (8, 7, 'account manager', 80);

-- The foreign key tells tree_attach that manager_id is the parent column.
SELECT tree_attach('staff');
--> 8

-- The totals of every subtree, for one sort.  Each includes the manager.
CREATE VIEW headcounts AS
SELECT id, manager_id, title, node,
       ni_subtree_sum(node, 1) OVER () AS headcount,
       ni_subtree_sum(node, salary) OVER () AS payroll
FROM staff;

SELECT repeat('. ', ni_depth(node) - 1) || title, headcount, payroll
FROM headcounts ORDER BY node;
--> director | 8 | 975
--> . head of product | 5 | 555
--> . . team lead | 3 | 310
--> . . . developer | 1 | 100
--> . . . tester | 1 | 90
--> . . designer | 1 | 95
--> . head of sales | 2 | 220
--> . . account manager | 1 | 80

-- The view reads the whole table.  For one manager, read the subtree alone.
SELECT count(*), sum(salary) FROM staff WHERE node <@ tree_node('staff', 3);
--> 3 | 310

-- A department is a subtree on the second level.
SELECT head.title, max(s.salary) FILTER (WHERE s.id <> head.id)
FROM staff s JOIN staff head ON head.node = ni_prefix(s.node, 2)
GROUP BY head.id ORDER BY head.node;
--> head of product | 120
--> head of sales | 80

-- The chain of command, and the lowest manager that two people share.
SELECT array_to_string(tree_path(s, label => 'title'), ' > ') FROM staff s WHERE id = 5;
--> director > head of product > team lead > tester
SELECT m.title FROM staff a, staff b, tree_common_ancestor(a, b) m
WHERE a.id = 5 AND b.id = 6;
--> head of product

-- The head of sales leaves, and those who reported there move up.  The team goes
-- to the director as well.
SELECT tree_delete('staff', 7, children => 'promote');
--> 1
UPDATE staff SET manager_id = 1 WHERE id = 3;
SELECT tree_render(tree_top(NULL::staff), label => 'title');
--> director
--> ├── head of product
--> │   └── designer
--> ├── account manager
--> └── team lead
-->     ├── developer
-->     └── tester

-- The managers as nested JSON, for a chart.
SELECT tree_json_agg(id, manager_id, jsonb_build_object('id', id, 'staff', headcount)
                     ORDER BY node)::jsonb
FROM headcounts WHERE headcount > 2;
--> [{"id": 1, "staff": 7, "children": [{"id": 3, "staff": 3, "children": []}]}]

-- Mentoring is a second tree in the same table, with its own column mentor_node.  A
-- call names it by its parent column.  Those that name none still mean the managers.
ALTER TABLE staff ADD mentor_id integer REFERENCES staff ON DELETE SET NULL;
UPDATE staff SET mentor_id = CASE id WHEN 8 THEN 5 ELSE 6 END WHERE id IN (3, 5, 8);
SELECT tree_attach('staff', parent => 'mentor_id', order_by => 'title');
--> 7
SELECT FROM tree_add_total('staff', 'circle', tree => 'mentor_id') \gset
SELECT tree_render(tree_row(NULL::staff, 6), label => 'title', tree => 'mentor_id');
--> designer
--> ├── team lead
--> └── tester
-->     └── account manager

-- One statement may change both trees.
UPDATE staff SET manager_id = 2, mentor_id = 3 WHERE id = 4;
SELECT title, tree_depth(s), tree_depth(s, tree => 'mentor_id'), tree_total(s, 'circle')
FROM staff s WHERE mentor_node <@ tree_node('staff', 3, tree => 'mentor_id')
ORDER BY mentor_node;
--> team lead | 2 | 2 | 2
--> developer | 3 | 3 | 1
