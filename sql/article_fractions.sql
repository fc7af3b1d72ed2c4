-- The tree of "Static Trees and Binary Fractions in PostgreSQL", as a managed
-- table.  A row's id is the fraction that the article gives it.
SET client_min_messages = warning;

CREATE TABLE drawn (id text PRIMARY KEY, parent_id text);
SELECT tree_attach('drawn', gapless => true);
INSERT INTO drawn VALUES
    ('3/2', NULL), ('3/4', NULL), ('3/8', NULL),
    ('7/4', '3/2'), ('11/8', '3/2'), ('19/16', '3/2'),
    ('15/8', '7/4'), ('27/16', '7/4'), ('51/32', '7/4'),
    ('31/16', '15/8'), ('23/16', '11/8'),
    ('7/8', '3/4'), ('11/16', '3/4'), ('19/32', '3/4'), ('15/16', '7/8'),
    ('7/16', '3/8'), ('11/32', '3/8');

SELECT node, ni_x(node), ni_y(node), ni_sum(node), ni_sum(node)::text = id AS as_drawn
FROM drawn ORDER BY node;

-- The ancestors of 1.1.2 are the rows whose intervals hold its own: 1 and 1.1.
SELECT a.node, ni_distance(d.node, a.node), a.node @> d.node AS operator_agrees
FROM drawn d JOIN drawn a ON ni_y(a.node) < ni_y(d.node) AND ni_x(d.node) <= ni_x(a.node)
WHERE d.id = '27/16' ORDER BY a.node;

-- A row that is no descendant has no distance.
SELECT ni_distance('2.1', '1') IS NULL AS none;

-- 1.2 moves under 3, as its third child.  Its child follows, and 1.3 closes the gap.
UPDATE drawn SET parent_id = '3/8' WHERE id = '11/8';
SELECT id AS was, node, ni_sum(node) FROM drawn WHERE ni_sum(node)::text <> id ORDER BY node;

SELECT * FROM tree_check('drawn');
DROP TABLE drawn;
