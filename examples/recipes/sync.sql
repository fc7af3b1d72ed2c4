-- Keeps a client's copy of a subtree current.  Run it in an empty database.

CREATE EXTENSION IF NOT EXISTS nested_tree;

CREATE TABLE folders (
    id        integer PRIMARY KEY,
    parent_id integer REFERENCES folders ON DELETE CASCADE,
    name      text,
    lineage   integer[]
);
SELECT tree_attach('folders') \gset
SELECT tree_add_inherited('folders', 'lineage', 'parent.lineage || id') \gset

-- A move changes the lineage of all that lies below it, so each row that comes or goes
-- is logged, with the subtrees that it was in and is in.  Delete old entries, and let a
-- client that is older than those start afresh.
CREATE TABLE changes (xid xid8 DEFAULT pg_current_xact_id(), id integer, lineage integer[]);
CREATE INDEX ON changes (xid);

CREATE FUNCTION log_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO changes (id, lineage)
    SELECT DISTINCT * FROM (VALUES (OLD.id, OLD.lineage), (NEW.id, NEW.lineage)) v (id)
    WHERE id IS NOT NULL;
    RETURN NULL;
END $$;
CREATE TRIGGER log_change AFTER INSERT OR UPDATE OR DELETE ON folders
    FOR EACH ROW EXECUTE FUNCTION log_change();

-- The client passes the token of its last call, or NULL at first.  That is a snapshot: a
-- time or a counter would miss a transaction that wrote earlier and committed later.
CREATE FUNCTION sync(root integer, since pg_snapshot,
                     OUT token pg_snapshot, OUT rows jsonb, OUT gone integer[]) STABLE
BEGIN ATOMIC
    WITH changed AS (
        SELECT id FROM folders WHERE since IS NULL AND node <@ tree_node('folders', root)
        UNION
        SELECT id FROM changes
        WHERE xid >= pg_snapshot_xmin(since) AND NOT pg_visible_in_snapshot(xid, since)
          AND root = ANY (lineage))
    SELECT pg_current_snapshot(),
           coalesce(jsonb_agg(jsonb_build_object('id', f.id, 'parent_id', parent_id, 'name', name,
                                                 'order', ni_sort_key(node)) ORDER BY node)
                    FILTER (WHERE f.id IS NOT NULL), '[]'),
           coalesce(array_agg(c.id ORDER BY c.id) FILTER (WHERE f.id IS NULL), '{}')
    FROM changed c LEFT JOIN folders f ON f.id = c.id AND root = ANY (f.lineage);
END;

INSERT INTO folders VALUES
    (1, NULL, 'synced'), (2, 1, 'work'), (3, 2, 'plans'),
    (4, NULL, 'archive'), (5, 4, 'photos'), (6, 5, 'summer');
SELECT token FROM sync(1, NULL) \gset

UPDATE folders SET parent_id = 4 WHERE id = 2;
UPDATE folders SET parent_id = 1 WHERE id = 5;
SELECT jsonb_path_query_array(rows, '$.name'), gone FROM sync(1, :'token');
--> ["photos", "summer"] | {2,3}
