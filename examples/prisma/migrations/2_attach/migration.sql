CREATE EXTENSION IF NOT EXISTS nested_tree;
SELECT tree_attach('folders');
SELECT tree_add_total('folders', 'size', value => 'size');

ALTER TABLE folders ADD sort_key text COLLATE "C" GENERATED ALWAYS AS (ni_sort_key(node)) STORED;
CREATE INDEX ON folders (sort_key);
