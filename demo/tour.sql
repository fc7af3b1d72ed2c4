-- The tour of `make demo`.  File descriptor 3 is a listing from scan.py.

\echo '\n== 1. An ordinary table with a parent column, and one call\n'
\set ECHO queries
CREATE EXTENSION nested_tree;
CREATE TABLE files (
    id bigint PRIMARY KEY, parent_id bigint, name text, is_folder boolean, size bigint);
\set ECHO none
\copy files FROM '/dev/fd/3'
\set ECHO queries
SELECT tree_attach('files', order_by => 'name') AS rows;
\set ECHO none
VACUUM files;

-- The examples: a folder that fits on a screen and has folders in it if possible,
-- the deepest entry, and a place for the folder to move to.
WITH counted AS (
    SELECT id, node, is_folder, ni_subtree_sum(node, 1) OVER () AS entries,
           ni_subtree_sum(node, is_folder::integer) OVER () AS folders
    FROM files)
SELECT id AS folder, node AS folder_node FROM counted WHERE is_folder
ORDER BY id = 1, abs(entries - 10) + 3 * abs(folders - 3), id LIMIT 1 \gset
SELECT node AS deepest FROM files ORDER BY ni_depth(node) DESC, node LIMIT 1 \gset
SELECT max(id) + 1 AS target, count(*) < 1000 AS is_small, :folder <> 1 AS can_move
FROM files \gset

\echo '== 2. A folder, drawn\n'
\set ECHO queries
SELECT tree_render(f) FROM files f WHERE id = :folder LIMIT 20;
\set ECHO none

\echo '== 3. Its subtree is one range of nodes, in depth-first order\n'
\set ECHO queries
SELECT node, name, size FROM files WHERE node <@ :'folder_node' ORDER BY node LIMIT 20;
\set ECHO none

\echo '== 4. The deepest entry and its ancestors\n'
\set ECHO queries
SELECT node, name FROM files WHERE node @> :'deepest' ORDER BY node;
\set ECHO none

\echo '== 5. The largest folders, as du finds them, in one pass\n'
\set ECHO queries
SELECT pg_size_pretty(total) AS size, array_to_string(tree_path(f), '/') AS folder
FROM (SELECT f, ni_subtree_sum(node, size) OVER () AS total FROM files f
      ORDER BY is_folder DESC, total DESC, node LIMIT 8) largest
WHERE (f).is_folder ORDER BY total DESC;
\set ECHO none

\echo '== 6. A move is a plain UPDATE (of the table: your files are not touched)\n'
\if :can_move
    \set ECHO queries
INSERT INTO files (id, parent_id, name, is_folder, size) VALUES (:target, 1, '~archive', true, 0);
CREATE TABLE before AS SELECT id, node FROM files WHERE node <@ :'folder_node';
UPDATE files SET parent_id = :target WHERE id = :folder;
    \set ECHO none
    SELECT node AS new_node FROM files WHERE id = :folder \gset
    \echo '\nThe subtree has followed, to the nodes that ni_reroot computes:\n'
    \set ECHO queries
SELECT name, b.node AS before, f.node AS after,
       ni_reroot(b.node, :'folder_node', :'new_node')
FROM files f JOIN before b USING (id) ORDER BY f.node LIMIT 20;
    \set ECHO none
    \set folder_node :new_node
\else
    \echo 'There is no subfolder to move.\n'
\endif

\echo '== 7. The plan of a subtree query: one index range, and no sort\n'
\if :is_small
    \echo 'A table this small is cheaper to read whole, so ask for the index.\n'
    SET enable_seqscan = off;
    SET enable_bitmapscan = off;
\endif
\set ECHO queries
EXPLAIN (ANALYZE, COSTS OFF, TIMING OFF, BUFFERS OFF)
SELECT name FROM files WHERE node <@ :'folder_node' ORDER BY node LIMIT 20;
\set ECHO none

\echo '== 8. The tree is still sound\n'
\set ECHO queries
SELECT count(*) AS faults FROM tree_check('files');
\set ECHO none
\echo 'To go on by yourself: test/with-cluster psql, and docs/guide.md.'
