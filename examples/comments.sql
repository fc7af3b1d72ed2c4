-- Threaded comments, shown with the best replies first.  Run it in an empty database.

CREATE EXTENSION IF NOT EXISTS nested_tree;

CREATE TABLE comments (
    post_id   integer NOT NULL,
    id        integer NOT NULL,
    parent_id integer,
    body      text NOT NULL,
    score     integer NOT NULL DEFAULT 0,
    hidden    boolean NOT NULL DEFAULT false,
    PRIMARY KEY (post_id, id)
);

-- Each post has a forest of its own.  Scores change too often to be the table's
-- order_by, under which a vote could rewrite a subtree.  Readers sort instead.
SELECT tree_attach('comments', scope => '{post_id}');
--> 0

-- Reply counts.  A hidden comment takes its replies with it, so they count no more.
ALTER TABLE comments ADD is_shown boolean;
SELECT tree_add_inherited('comments', 'is_shown',
                          'NOT hidden AND parent.is_shown IS NOT FALSE') \gset
SELECT tree_add_total('comments', 'shown', value => 'is_shown::integer') \gset

INSERT INTO comments (post_id, id, parent_id, body, score) VALUES
    (1, 1, NULL, 'First!', -2), (1, 2, NULL, 'Does it scale?', 5),
    (1, 3, 2, 'No idea.', 1), (1, 4, 2, 'See the benchmark.', 8),
    (1, 5, 4, 'Thanks.', 2), (1, 6, 1, 'Second!', 0), (2, 7, NULL, 'Nice photo.', 3);

-- A post's thread, without what is hidden.
CREATE FUNCTION thread(post integer, levels integer DEFAULT NULL)
RETURNS SETOF comments STABLE
BEGIN ATOMIC
    SELECT * FROM tree_descendants(tree_top(NULL::comments), levels, order_by => 'score DESC',
        match => jsonb_build_object('post_id', post, 'hidden', false));
END;

SELECT repeat('. ', ni_depth(node) - 1) || body, score FROM thread(1);
--> Does it scale? | 5
--> . See the benchmark. | 8
--> . . Thanks. | 2
--> . No idea. | 1
--> First! | -2
--> . Second! | 0

-- A vote writes one row.
UPDATE comments SET score = score + 10 WHERE (post_id, id) = (1, 3);
UPDATE comments SET hidden = true WHERE (post_id, id) = (1, 1);

-- The first two levels, each with the number of replies below it.
SELECT body, tree_total(c, 'shown') - 1 AS replies FROM thread(1, levels => 2) c;
--> Does it scale? | 3
--> No idea. | 0
--> See the benchmark. | 1

-- The last one's replies, for a front end.
SELECT tree_json(c, columns => '{id}', order_by => 'score DESC',
                 match => '{"hidden": false}')::jsonb
FROM comments c WHERE (post_id, id) = (1, 4);
--> {"id": 4, "children": [{"id": 5, "children": []}]}

-- A link to one comment shows what it answers.
SELECT body FROM tree_ancestors(tree_row(NULL::comments, 5, match => '{"post_id": 1}'),
                                levels => 1, include_self => true);
--> See the benchmark.
--> Thanks.
