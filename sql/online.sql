-- tree_attach_concurrently, with nobody else at the table.
\set VERBOSITY terse

CREATE TABLE comments (id int PRIMARY KEY, post_id int NOT NULL, parent_id int, votes int);
INSERT INTO comments VALUES
    (1, 10, NULL, 0), (2, 10, 1, 3), (3, 10, 1, 8), (4, 10, 2, 1), (5, 20, NULL, 0), (6, 20, 7, 0);

-- It commits, so it must be a statement of its own.
BEGIN;
CALL tree_attach_concurrently('comments');
ROLLBACK;
DO $$ BEGIN CALL tree_attach_concurrently('comments'); END $$;
\echo :LAST_ERROR_SQLSTATE
CREATE PROCEDURE migrate() LANGUAGE plpgsql
    AS $$ BEGIN CALL tree_attach_concurrently('comments'); END $$;
CALL migrate();
\echo :LAST_ERROR_SQLSTATE

CALL tree_attach_concurrently('comments', encoding => 'nested_set');
CALL tree_attach_concurrently('comments', gapless => true);
\echo :LAST_ERROR_SQLSTATE
CALL tree_attach_concurrently('comments', batch_rows => 0);
CALL tree_attach_concurrently('comments', lock_wait => '0');
CALL tree_attach_concurrently('comments', initial_order => 'likes');
CALL tree_attach_concurrently(NULL);

-- Comment 6 is an orphan, which is found before anything is changed.
CALL tree_attach_concurrently('comments', scope => '{post_id}', order_by => 'votes DESC');
SELECT * FROM comments WHERE id = 6;
UPDATE comments SET parent_id = 5 WHERE id = 6;

-- Long enough that no other session is worth a message.
CALL tree_attach_concurrently('comments', scope => '{post_id}', order_by => 'votes DESC',
                              lock_wait => '1 minute');
INSERT INTO comments VALUES (7, 10, 1, 1);
SELECT post_id, node, id, votes FROM comments ORDER BY post_id, node;

-- The same call again does nothing, and another is refused.
CALL tree_attach_concurrently('comments', scope => '{post_id}', order_by => 'votes DESC');
CALL tree_attach_concurrently('comments', scope => '{post_id}');

DROP TABLE comments;
DROP PROCEDURE migrate;
