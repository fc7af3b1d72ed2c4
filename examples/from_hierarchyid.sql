-- Moves a table from SQL Server's hierarchyid, with every position kept.  Run it in an
-- empty database, or adapt the part from BEGIN to COMMIT.

CREATE EXTENSION IF NOT EXISTS nested_tree;

-- The column may have been exported as text, or as bytes in hexadecimal.
CREATE TABLE units (id integer PRIMARY KEY, name text NOT NULL, hierarchyid text NOT NULL);
INSERT INTO units VALUES
    (1, 'company', '/'), (2, 'sales', '/2/'), (3, 'research', '0x58'),
    (4, 'lab', '0x5AC0'), (5, 'legal', '/1.1/'), (6, 'board', '/-1/');

BEGIN;
ALTER TABLE units ADD parent_id integer, ADD node ni_node;

-- "/" is the top, which no row can be, so the whole tree goes under the root 1.
UPDATE units SET node = ni_reroot(
    CASE WHEN hierarchyid LIKE '/%' THEN hierarchyid::ni_node
         ELSE ni_from_hierarchyid(decode(regexp_replace(hierarchyid, '^0x', ''), 'hex')) END,
    '', '1');

-- SQL Server demands neither unique values nor a row for each parent.  These
-- constraints stop the migration at either.
ALTER TABLE units ADD CONSTRAINT no_value_repeats UNIQUE (node),
    ADD CONSTRAINT every_unit_has_a_parent
        CHECK (parent_id IS NOT NULL OR ni_depth(node) = 1) NOT VALID;
UPDATE units u SET parent_id = (SELECT p.id FROM units p WHERE p.node = ni_parent(u.node));
ALTER TABLE units DROP CONSTRAINT no_value_repeats, DROP CONSTRAINT every_unit_has_a_parent,
    DROP hierarchyid;

SELECT tree_attach('units', adopt => true);
--> 6
COMMIT;

SELECT name, parent_id, node FROM units ORDER BY node;
--> company |  | 1
--> board | 1 | 1.-1
--> research | 1 | 1.1
--> lab | 3 | 1.1.1
--> legal | 1 | 1.1:1
--> sales | 1 | 1.2
