-- A bill of materials, in which assemblies share parts.  Run it in an empty database.

CREATE EXTENSION IF NOT EXISTS nested_tree;

CREATE TABLE parts (name text PRIMARY KEY, price numeric);
CREATE TABLE uses (
    assembly text REFERENCES parts ON UPDATE CASCADE,
    part     text REFERENCES parts ON UPDATE CASCADE,
    quantity numeric NOT NULL,
    optional boolean NOT NULL DEFAULT false,
    PRIMARY KEY (assembly, part)
);
INSERT INTO parts VALUES
    ('bike', NULL), ('wheel', NULL), ('hub', NULL), ('rack', NULL),
    ('frame', 120), ('spoke', 0.25), ('bolt', 0.10);
INSERT INTO uses VALUES
    ('bike', 'frame', 1, false), ('bike', 'wheel', 2, false), ('bike', 'bolt', 6, false),
    ('bike', 'rack', 1, true), ('wheel', 'spoke', 32, false), ('wheel', 'hub', 1, false),
    ('hub', 'bolt', 2, false), ('rack', 'bolt', 4, false);

SELECT dag_attach('uses', parent => 'assembly', child => 'part');
--> 8

-- All that goes into a bike.  Building from the greatest depth up, no part is missing.
SELECT * FROM dag_explode('uses', 'bike', quantity => 'quantity') ORDER BY depth, id;
--> frame | 1 | 1
--> rack | 1 | 1
--> wheel | 1 | 2
--> hub | 2 | 2
--> spoke | 2 | 64
--> bolt | 3 | 14

-- The price of what is bought, without the options.
SELECT sum(quantity * price)
FROM dag_explode('uses', 'bike', 'quantity', match => '{"optional": false}')
JOIN parts ON name = id;
--> 137.00

-- Where a part is used.
SELECT string_agg(id, ', ' ORDER BY depth, id) FROM dag_ancestors('uses', 'bolt');
--> bike, hub, rack, wheel

-- No assembly can come to contain itself.  A form can offer only the parts that fit.
SELECT string_agg(name, ', ' ORDER BY name) FROM parts
WHERE name <> 'hub' AND NOT dag_is_descendant('uses', 'hub', name);
--> bolt, frame, rack, spoke
