-- The reading functions.  They give the same in every encoding.
CREATE SCHEMA tools;
SET search_path = tools, public;
SET client_min_messages = warning;

CREATE TABLE source AS
SELECT id, parent_id, 'n' || id AS name, CASE id WHEN 5 THEN 'done' ELSE 'open' END AS state
FROM unnest('{1,4,7,6,2,3,5,8,10,11,9}'::int[],
            '{NULL,1,4,4,1,1,3,5,NULL,10,NULL}'::int[]) u (id, parent_id);

CREATE PROCEDURE plant(encoding text) LANGUAGE plpgsql AS $$
BEGIN
    DROP TABLE IF EXISTS t;
    CREATE TABLE t (LIKE source, PRIMARY KEY (id));
    PERFORM tree_attach('t', encoding => encoding,
                        max_depth => CASE encoding WHEN 'pmptt' THEN 8 END,
                        max_children => CASE encoding WHEN 'pmptt' THEN 10 END);
    INSERT INTO t TABLE source;
END $$;
CALL plant('interval');

\pset format unaligned
\pset tuples_only on
SELECT tree_render(tree_top(NULL::t));

-- An outline, two rows at a time.
SELECT (item).id, depth, is_leaf, path
FROM tree_walk(tree_row(NULL::t, 1), max_rows => 2, label => 'name');
SELECT (item).id, depth, is_leaf, path
FROM tree_walk(tree_row(NULL::t, 1), max_rows => 2, label => 'name', after => '7');

-- Plain SQL starts from an id with tree_node.
SELECT id FROM t WHERE node <@ tree_node('t', 3) ORDER BY node;
SELECT tree_node('t', 99) IS NULL, tree_node('t', NULL) IS NULL,
       tree_node('t', 5, '{"state": "open"}') IS NULL;

-- Calls and their results, in which @7 is the row with id 7.  A row is shown by its id.
CREATE TABLE cases (call text, expected text);
COPY cases FROM STDIN (DELIMITER '|');
row(NULL::t, 4)|4
row(NULL::t, '4')|4
row(NULL::t, 99)|error P0002
row(NULL::t, NULL)|error P0002
row(NULL::t, 5, '{"state": "open"}')|error P0002
children(@1)|4 2 3
children(tree_top(NULL::t))|1 10 9
children(@2)|
descendants(@1)|4 7 6 2 3 5 8
descendants(@4, include_self => true)|4 7 6
descendants(@4, include_self => NULL)|7 6
descendants(@1, levels => 2)|4 7 6 2 3 5
descendants(@1, 0, true)|1
descendants(tree_top(NULL::t), 0)|
descendants(tree_top(NULL::t), 1, true)|1 10 9
descendants(tree_top(NULL::t))|1 4 7 6 2 3 5 8 10 11 9
descendants(@1, match => '{"name": ["n1", "n3", "n5", "n7"]}')|3 5
leaves(@1)|7 6 2 8
leaves(@2)|
leaves(tree_top(NULL::t))|7 6 2 8 11 9
leaves(@1, '{"state": "open"}')|7 6 2 3
ancestors(@8)|1 3 5
ancestors(@8, levels => 2)|3 5
ancestors(@8, 1, true)|5 8
ancestors(@8, 2147483647, true)|1 3 5 8
ancestors(NULL::t, NULL, true)|
siblings(@2)|4 3
siblings(@10, true)|1 10 9
siblings(NULL::t)|
common_ancestor(@7, @8)|1
common_ancestor(@3, @8)|3
common_ancestor(@8, @11)|NULL
find(@1, '{n3,n5}')|5
find(@1, '{n5}')|
find(@1, '{}')|1
find(@1, NULL)|
find(tree_top(NULL::t), '{}')|
find(tree_top(NULL::t), '{10,11}', label => 'id')|11
glob(tree_top(NULL::t), 'n1*')|1 10
glob(@1, '*/n[5-6]')|6 5
glob(@1, '**')|4 7 6 2 3 5 8
glob(@1, 'n3/**')|3 5 8
glob(tree_top(NULL::t), '**/n{8,11}')|8 11
glob(tree_top(NULL::t), '**/n8', match => '{"state": "open"}')|
glob(tree_top(NULL::t), '01/**/008', label => 'id')|8
glob(tree_top(NULL::t), '1?/*', label => 'id')|11
glob(@1, NULL)|
glob(@1, 'n3//n5')|error 22023
glob(@1, 'n[3')|error 22023
glob(@1, repeat('é', 10000))|
glob(@1, repeat('a', 10001))|error 54000
walk(@1, levels => 2, per_parent => 1)|4 7
walk(@1, order_by => 'name', max_rows => 3)|2 3 5
walk(@1, after => '5', match => '{"name": ["n1", "n2", "n4"]}', order_by => 'id')|4
walk(@1, after => '8')|
walk(@1, max_rows => 0)|
walk(@1, per_parent => 0)|
walk(@1, levels => 0)|
walk(@1, after => '1')|error P0002
walk(@1, after => '11')|error P0002
walk(@1, after => '99')|error P0002
walk(@1, max_rows => -1)|error 22023
walk(@1, per_parent => -1)|error 22023
depth(@1)|1
depth(@4)|2
depth(@7)|3
depth(NULL::t)|NULL
is_leaf(@1)|false
is_leaf(@4)|false
is_leaf(@7)|true
is_leaf(@3, '{"state": "open"}')|true
is_leaf(NULL::t)|NULL
size(@1)|8
size(@4)|3
size(@7)|1
size(@1, '{"state": "open"}')|6
size(@5, '{"state": "open"}')|NULL
size(NULL::t)|NULL
path(@1)|["n1"]
path(@4)|["n1", "n4"]
path(@7)|["n1", "n4", "n7"]
path(@8, 'parent_id')|[null, "1", "3", "5"]
path(NULL::t)|NULL
is_descendant(@8, NULL)|NULL
render(@1, 'id', 1, 'id DESC')|1 ├── 4 ├── 3 └── 2
render(tree_top(NULL::t))|n1 ├── n4 │   ├── n7 │   └── n6 ├── n2 └── n3     └── n5         └── n8 n10 └── n11 n9
\.

CREATE FUNCTION outcome(call text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    result text;
BEGIN
    EXECUTE format($q$SELECT string_agg(coalesce(j #>> '{item,id}', j ->> 'id', j #>> '{}',
                                                 'NULL'), ' ')
                      FROM (SELECT to_jsonb(tree_%s) AS j) r$q$,
                   regexp_replace(call, '@(\d+)', 'tree_row(NULL::t, \1)', 'g'))
    INTO result;
    RETURN coalesce(result, '');
EXCEPTION WHEN OTHERS THEN
    RETURN 'error ' || SQLSTATE;
END $$;

-- Lists the cases that go wrong.
CREATE FUNCTION wrong() RETURNS TABLE (call text, expected text, got text) LANGUAGE sql AS $$
    SELECT * FROM (
        SELECT call, expected, outcome(call) AS got FROM cases
        UNION ALL
        SELECT 'is_descendant', '2<1 3<1 4<1 5<1 5<3 6<1 6<4 7<1 7<4 8<1 8<3 8<5 11<10',
               string_agg(a.id || '<' || b.id, ' ' ORDER BY a.id, b.id)
        FROM t a, t b WHERE tree_is_descendant(a, b)) c
    WHERE got IS DISTINCT FROM expected
$$;

SELECT count(*) FROM cases;
SELECT * FROM wrong();
CALL plant('pmptt');
SELECT * FROM wrong();
CALL plant('nested_set');
SELECT * FROM wrong();
SELECT outcome($$node('t', 1)$$);

DROP SCHEMA tools CASCADE;
