-- Parents that hold for a period.  Run it in an empty database.

CREATE EXTENSION IF NOT EXISTS nested_tree;

-- The history is no tree: a unit has several parents, and two may even trade places.
CREATE TABLE history (
    id        integer NOT NULL,
    parent_id integer,
    during    daterange NOT NULL,
    EXCLUDE USING gist (int4range(id, id, '[]') WITH &&, during WITH &&)
);

-- Each day is one, so the days that are reported on are the scopes of a table.
CREATE TABLE charts (day date, id integer, parent_id integer, PRIMARY KEY (day, id));
SELECT tree_attach('charts', id => 'id', scope => '{day}') \gset

-- Call it again when that day's history has been corrected.  A cycle on that day is
-- 23514, and a missing parent 23503.
CREATE PROCEDURE draw_chart(on_day date)
BEGIN ATOMIC
    DELETE FROM charts WHERE day = on_day;
    INSERT INTO charts SELECT on_day, id, parent_id FROM history WHERE during @> on_day ORDER BY id;
END;

INSERT INTO history VALUES
    (10, NULL, '[2021-01-01,)'), (40, 30, '[2021-01-01,)'),
    (20, 10, '[2021-01-01,2025-01-01)'), (30, 20, '[2021-01-01,2025-01-01)'),
    (30, 10, '[2025-01-01,)'), (20, 30, '[2025-01-01,)');
CALL draw_chart('2024-12-31');
CALL draw_chart('2025-01-01');

SELECT day, tree_path(c, 'id') FROM charts c WHERE id = 40 ORDER BY day;
--> 2024-12-31 | {10,20,30,40}
--> 2025-01-01 | {10,30,40}

-- To only show a day's chart, store nothing.
SELECT tree_json_agg(id, parent_id, jsonb_build_object('id', id) ORDER BY id)::jsonb
       #>> '{0,children,0,id}'
FROM history WHERE during @> date '2025-06-01';
--> 30
