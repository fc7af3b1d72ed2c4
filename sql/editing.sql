-- The functions that write: places, copies, paths and JSON.
SET client_min_messages = warning;
\pset footer off
CREATE TABLE pages (
    id serial PRIMARY KEY,
    parent_id integer,
    name text,
    code serial UNIQUE,
    visits integer NOT NULL DEFAULT 0
);
SELECT tree_attach('pages');
CREATE VIEW outline AS
SELECT node, id, repeat('  ', ni_depth(node) - 1) || name AS name, code, visits
FROM pages ORDER BY node;

-- Nested JSON in.  The ids come back depth first.
SELECT * FROM tree_from_json('pages', '{"name": "site", "children": [
    {"name": "shop", "visits": 5, "children": [{"name": "hats", "visits": 2}]},
    {"name": "blog"}]}');
TABLE outline;

-- Only the missing steps of a path are made.
SELECT id, name FROM tree_make_path(tree_top(NULL::pages), '{site,blog,2024,may}');
SELECT id, name FROM tree_make_path(tree_top(NULL::pages), '{site,blog,2024}');

-- A move to a place among siblings gives the size of the subtree.
SELECT tree_move('pages', 3, 2, 'before');
TABLE outline;

-- A unique serial gets new values unless it is kept; reset does so for any column.
\set VERBOSITY sqlstate
SELECT * FROM tree_copy('pages', 2, 1, keep => '{code}');
\set VERBOSITY default
SELECT * FROM tree_copy('pages', 2, 2, place => 'after', reset => '{code,visits}',
                        changes => '{"name": "outlet", "visits": 1}');
TABLE outline;

-- The place and the changes can be passed by position.
SELECT count(*) FROM tree_copy('pages', 6, 5, 'first_child', '{"code": 99}');
SELECT tree_delete('pages', (SELECT id FROM pages WHERE code = 99));

-- The children of a deleted row can take its place.
SELECT tree_delete('pages', 3);
SELECT tree_delete('pages', 3, children => 'promote');
SELECT tree_delete('pages', 5, children => 'cascade');
TABLE outline;

-- An editor's result: one row is moved and renamed, one is new, the others stay.
SELECT * FROM tree_from_json('pages', '{"id": 1, "children": [
    {"id": 4, "name": "caps", "children": [{"name": "red"}]}]}', existing => 'update');
TABLE outline;

-- What tree_json gives comes back as the same tree.
CREATE TABLE saved AS SELECT tree_json(tree_top(NULL::pages))::jsonb AS data;
TRUNCATE pages;
SELECT count(*) FROM saved, tree_from_json('pages', data);
SELECT tree_json(tree_top(NULL::pages))::jsonb = data AS same FROM saved;

-- A fault in the data is named by its path.
SELECT * FROM tree_from_json('pages', '[{"children": [{"title": "x"}]}]');
SELECT * FROM tree_from_json('pages', '{"children": [{}, "x"]}');
SELECT * FROM tree_from_json('pages', '[{"id": 50}, {"children": [{"id": 50}]}]');
SELECT * FROM tree_from_json('pages', '[{}, {"visits": "many"}]');

-- What reset cannot name.
SELECT * FROM tree_copy('pages', 2, 1, reset => '{parent_id}');
SELECT * FROM tree_copy('pages', 2, 1, reset => '{node}');
SELECT * FROM tree_copy('pages', 2, 1, reset => '{title}');
SELECT * FROM tree_copy('pages', 2, 1, reset => '{code,NULL}');

DROP VIEW outline;
DROP TABLE pages, saved;
