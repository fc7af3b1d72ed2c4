-- Taxa in the nested_set encoding, with the reads and writes of the article "Nested
-- Sets: Dealing with Hierarchical Data".  Run it in an empty database.

CREATE EXTENSION IF NOT EXISTS nested_tree;

CREATE TABLE taxa (
    id              integer PRIMARY KEY,
    parent_id       integer REFERENCES taxa ON DELETE CASCADE,
    scientific_name text NOT NULL
);
INSERT INTO taxa VALUES
    (1, NULL, 'Insecta'), (2, 1, 'Lepidoptera'), (3, 1, 'Hymenoptera'),
    (4, 3, 'Vespidae'), (5, 4, 'Vespa'), (6, 3, 'Apidae'), (7, 2, 'Bombus');

-- Converting a table that has only a parent column is one call.
SELECT tree_attach('taxa', encoding => 'nested_set', order_by => 'scientific_name');
--> 7

-- Sorting by set_start gives the whole tree, depth first.
CREATE VIEW outline AS
SELECT repeat('. ', depth - 1) || scientific_name AS taxon, set_start, set_end
FROM taxa ORDER BY set_start;

TABLE outline;
--> Insecta | 1 | 14
--> . Hymenoptera | 2 | 9
--> . . Apidae | 3 | 4
--> . . Vespidae | 5 | 8
--> . . . Vespa | 6 | 7
--> . Lepidoptera | 10 | 13
--> . . Bombus | 11 | 12

----------------------------------------------------------------------------- Reads

-- The parent of Vespa.
SELECT p.scientific_name FROM taxa t JOIN taxa p ON p.id = t.parent_id WHERE t.id = 5;
--> Vespidae

-- The children of Insecta.
SELECT scientific_name FROM taxa WHERE parent_id = 1 ORDER BY set_start;
--> Hymenoptera
--> Lepidoptera

-- The siblings of Vespidae, and itself.
SELECT s.scientific_name FROM taxa t, tree_siblings(t, include_self => true) s
WHERE t.id = 4;
--> Apidae
--> Vespidae

-- The descendants of Hymenoptera.
SELECT d.scientific_name FROM taxa t JOIN taxa d ON tree_is_descendant(d, t)
WHERE t.id = 3 ORDER BY d.set_start;
--> Apidae
--> Vespidae
--> Vespa

-- The ancestors of Vespa, from the root down and from its parent up.  In a large
-- table, tree_ancestors finds them with fewer reads.
SELECT string_agg(a.scientific_name, ' > ' ORDER BY a.set_start),
       string_agg(a.scientific_name, ' < ' ORDER BY a.set_start DESC)
FROM taxa t JOIN taxa a ON tree_is_descendant(t, a)
WHERE t.id = 5;
--> Insecta > Hymenoptera > Vespidae | Vespidae < Hymenoptera < Insecta

-- The leaves.
SELECT scientific_name FROM taxa WHERE set_end - set_start = 1 ORDER BY set_start;
--> Apidae
--> Vespa
--> Bombus

-- A row alone tells whether it has children, how many descendants, and its depth.
SELECT set_end - set_start > 1, (set_end - set_start - 1) / 2, depth FROM taxa WHERE id = 3;
--> t | 3 | 2

---------------------------------------------------------------------------- Writes

-- A new row goes to its sorted place.
INSERT INTO taxa (id, parent_id, scientific_name) VALUES (8, 4, 'Polistes');

-- Bumblebees are no butterflies: a new parent moves the row.
UPDATE taxa SET parent_id = 6 WHERE id = 7;
TABLE outline;
--> Insecta | 1 | 16
--> . Hymenoptera | 2 | 13
--> . . Apidae | 3 | 6
--> . . . Bombus | 4 | 5
--> . . Vespidae | 7 | 12
--> . . . Polistes | 8 | 9
--> . . . Vespa | 10 | 11
--> . Lepidoptera | 14 | 15

-- A new name sorts the row in again.
UPDATE taxa SET scientific_name = 'Dolichovespula' WHERE id = 5;

-- A subtree moves whole, and its depths follow.
INSERT INTO taxa (id, parent_id, scientific_name) VALUES (9, 3, 'Apocrita');
UPDATE taxa SET parent_id = 9 WHERE id IN (4, 6);

-- A delete takes the subtree along, and the gap closes.
DELETE FROM taxa WHERE id = 6;
TABLE outline;
--> Insecta | 1 | 14
--> . Hymenoptera | 2 | 11
--> . . Apocrita | 3 | 10
--> . . . Vespidae | 4 | 9
--> . . . . Dolichovespula | 5 | 6
--> . . . . Polistes | 7 | 8
--> . Lepidoptera | 12 | 13
