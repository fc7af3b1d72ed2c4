-- Random writes to the tables t and files of test/lib/drive.py, and their judge.

CREATE SEQUENCE fresh START 100;
DO $$ BEGIN
    FOR step IN 1..28 LOOP EXECUTE format('CREATE SEQUENCE done_%s', step); END LOOP;
END $$;

-- Each value is compared with a recursive query over the parent column.
CREATE FUNCTION audit() RETURNS SETOF text STABLE LANGUAGE plpgsql AS $$
BEGIN
    -- An old snapshot shows a row that another has deleted beside its own new row of that
    -- id, as in any table.  The parent column then does not say what is right.
    IF current_setting('transaction_isolation') <> 'read committed'
        AND EXISTS (SELECT FROM t GROUP BY tenant, id HAVING count(*) > 1) THEN
        RETURN;
    END IF;
    RETURN QUERY
    -- "line" has a row and its ancestors.  The other two lines end at a row that is skipped.
    WITH RECURSIVE down AS (
        SELECT tenant, id, w, name, ARRAY[id] AS line, ARRAY[id] AS to_gone,
            ARRAY[id] AS to_trash, '/' || name AS path, gone AS trash
        FROM t WHERE parent_id IS NULL
        UNION ALL
        SELECT t.tenant, t.id, t.w, t.name, line || t.id,
            CASE WHEN NOT t.gone THEN to_gone END || t.id,
            CASE WHEN NOT (t.gone OR down.trash) THEN to_trash END || t.id,
            down.path || '/' || t.name, t.gone OR down.trash
        FROM down JOIN t ON (t.tenant, t.parent_id) = (down.tenant, down.id)
    ), own AS (
        SELECT t.tenant, t.id, sum(size) AS bytes, max(size) AS largest
        FROM files JOIN t ON t.id = folder
        WHERE t.tenant = files.tenant OR setting('global')::boolean GROUP BY 1, 2
    ), below AS (
        SELECT tenant, above AS id, count(*) AS n, sum(w) AS weight, sum(bytes) AS bytes,
            sum(length(path)) FILTER (WHERE NOT trash) AS letters,
            max(w) AS heaviest, min(name) AS first, max(largest) AS largest,
            count(*) FILTER (WHERE above = ANY (to_gone)) AS live,
            sum(bytes) FILTER (WHERE above = ANY (to_gone)) AS live_bytes,
            min(w) FILTER (WHERE above = ANY (to_gone)) AS live_lightest,
            max(largest) FILTER (WHERE above = ANY (to_gone)) AS live_largest,
            count(*) FILTER (WHERE above = ANY (to_trash)) AS untrashed
        FROM down LEFT JOIN own USING (tenant, id), unnest(line) above GROUP BY 1, 2
    )
    SELECT format('wrong %s of %s/%s: %s, not %s', rule.name, tenant, id, got, wanted)
    FROM t LEFT JOIN down USING (tenant, id) LEFT JOIN below USING (tenant, id),
        tree_rules('t') rule,
        LATERAL (SELECT
            CASE rule.name WHEN 'path' THEN t.path WHEN 'trash' THEN t.trash::text
                WHEN 'first' THEN tree_total_as(t, rule.name, NULL::text)
                ELSE trim_scale(tree_total(t, rule.name))::text END AS got,
            CASE rule.name WHEN 'path' THEN down.path WHEN 'trash' THEN down.trash::text
                WHEN 'first' THEN below.first
                ELSE trim_scale(coalesce((to_jsonb(below) ->> rule.name)::numeric,
                                         CASE rule.aggregate WHEN 'sum' THEN 0 END))::text
                END AS wanted) pair
    WHERE got IS DISTINCT FROM wanted LIMIT 5;
END $$;

-- One kind of write, to rows chosen at random.  A write that the tree refuses is let go.
CREATE FUNCTION write(step int) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    scope int := floor(random() * setting('scopes')::int);
    a t.id%TYPE := (SELECT id FROM t WHERE tenant = scope ORDER BY random() LIMIT 1);
    b t.id%TYPE := (SELECT id FROM t WHERE tenant = scope ORDER BY random() LIMIT 1);
    file int := (SELECT id FROM files WHERE tenant = scope ORDER BY random() LIMIT 1);
    x t.id%TYPE := key(nextval('fresh'));
    y t.id%TYPE := key(nextval('fresh'));
    is_full boolean := (SELECT count(*) > 40 FROM t WHERE tenant = scope);
    deferred boolean := setting('deferred');
    sub ids;
BEGIN
    IF step IN (5, 6, 7, 12, 21, 22, 23, 27, 28) THEN
        WITH RECURSIVE s AS (
            SELECT a AS id UNION
            SELECT t.id FROM s JOIN t ON t.tenant = scope AND t.parent_id = s.id)
        SELECT array_agg(id) INTO sub FROM s;
    END IF;
    IF is_full AND step IN (1, 2, 13, 16, 17, 23) THEN
        step := 12;
        sub := ARRAY[a];
    END IF;
    CASE step
    WHEN 1 THEN INSERT INTO t (tenant, id, parent_id) VALUES (scope, x, a);
    WHEN 2 THEN INSERT INTO t (tenant, id, parent_id) VALUES (scope, y, x), (scope, x, a);
    WHEN 3, 4 THEN UPDATE t SET parent_id = b WHERE (tenant, id) = (scope, a);
    WHEN 5 THEN UPDATE t SET parent_id = NULL WHERE (tenant, id) = (scope, a);
    WHEN 6 THEN -- moves within a move
        UPDATE t SET parent_id = b, w = w + 1 WHERE tenant = scope AND id = ANY (sub[1:2]);
    WHEN 7 THEN -- up by one level, which can leave a subtree's positions as they are
        UPDATE t SET parent_id = (SELECT p.parent_id FROM t p
                                  WHERE (p.tenant, p.id) = (scope, t.parent_id))
        WHERE (tenant, id) = (scope, a);
    WHEN 8 THEN UPDATE t SET w = DEFAULT WHERE tenant = scope AND id IN (a, b);
    WHEN 9 THEN UPDATE t SET name = DEFAULT, gone = NOT gone, path = 'ignored'
        WHERE (tenant, id) = (scope, a);
    WHEN 10, 11 THEN
        INSERT INTO files (tenant, folder) VALUES (scope, a), (scope, CASE WHEN step = 11 THEN b END);
    WHEN 12 THEN
        IF cardinality(sub) > 5 THEN RETURN; END IF;
        DELETE FROM t WHERE tenant = scope AND id = ANY (CASE WHEN deferred THEN sub ELSE sub[1:1] END);
        DELETE FROM files WHERE deferred AND tenant = scope AND folder = ANY (sub);
    WHEN 13 THEN
        WITH made AS (INSERT INTO t (tenant, id, parent_id) VALUES (scope, x, a)),
            moved AS (UPDATE t SET parent_id = x WHERE (tenant, id) = (scope, b))
        UPDATE files SET folder = x WHERE id = file;
    WHEN 14 THEN UPDATE files SET size = DEFAULT WHERE id = file;
    WHEN 15 THEN UPDATE files SET folder = b WHERE id = file;
    WHEN 16 THEN
        INSERT INTO t (tenant, id, parent_id) VALUES (scope, a, b), (scope, x, a)
        ON CONFLICT ON CONSTRAINT t_key DO UPDATE SET parent_id = excluded.parent_id, w = NULL;
    WHEN 17 THEN -- what references a row comes first, and a rollback takes the row away again
        IF NOT deferred THEN RETURN; END IF;
        INSERT INTO files (tenant, folder) VALUES (scope, y), (scope, a);
        INSERT INTO t (tenant, id, parent_id) VALUES (scope, y, x);
        BEGIN
            INSERT INTO t (tenant, id, parent_id) VALUES (scope, x, a);
            RAISE SQLSTATE 'UNDO0';
        EXCEPTION WHEN SQLSTATE 'UNDO0' THEN
        END;
        INSERT INTO t (tenant, id, parent_id) VALUES (scope, x, b);
    WHEN 18 THEN DELETE FROM files WHERE id IN (file, file + 1, file - 1);
    WHEN 19 THEN
        UPDATE t SET id = x WHERE (tenant, id) = (scope, a);
        UPDATE t SET parent_id = x WHERE deferred AND (tenant, parent_id) = (scope, a);
        UPDATE files SET folder = x WHERE deferred AND (tenant, folder) = (scope, a);
    WHEN 20 THEN -- an id that goes and comes back elsewhere
        DELETE FROM t WHERE (tenant, id) = (scope, a) AND (deferred OR is_full);
        IF FOUND THEN INSERT INTO t (tenant, id, parent_id) VALUES (scope, a, nullif(b, a)); END IF;
    WHEN 21 THEN
        IF setting('scopes') = '1' OR setting('partitioned')::boolean OR cardinality(sub) > 5 THEN RETURN; END IF;
        UPDATE t SET tenant = 1 - scope, parent_id = CASE WHEN id <> a THEN parent_id END
        WHERE tenant = scope AND id = ANY (sub);
        UPDATE files SET tenant = 1 - scope WHERE tenant = scope AND folder = ANY (sub);
    WHEN 22 THEN
        UPDATE t SET parent_id = b WHERE (tenant, id) = (scope, a);
        INSERT INTO files (tenant, folder) VALUES (scope, sub[cardinality(sub)]);
        RAISE SQLSTATE 'UNDO0';
    WHEN 23 THEN
        INSERT INTO t (tenant, id, parent_id) VALUES (scope, x, b);
        UPDATE t SET parent_id = x WHERE (tenant, id) = (scope, a);
        UPDATE t SET w = DEFAULT WHERE (tenant, id) = (scope, sub[cardinality(sub)]);
    WHEN 24 THEN
        UPDATE t SET id = CASE id WHEN a THEN x ELSE a END
        WHERE NOT deferred AND tenant = scope AND id IN (a, b);
    WHEN 25 THEN -- a leaf takes a row's place, which can leave the positions below as they are
        b := (SELECT id FROM t root WHERE tenant = scope AND parent_id IS NULL AND id <> a
              AND NOT EXISTS (SELECT FROM t WHERE (tenant, parent_id) = (scope, root.id)) LIMIT 1);
        IF b IS NULL THEN
            INSERT INTO t (tenant, id) VALUES (scope, x);
            b := x;
        END IF;
        UPDATE t SET parent_id = CASE id WHEN a THEN NULL
            WHEN b THEN (SELECT parent_id FROM t WHERE (tenant, id) = (scope, a)) ELSE b END
        WHERE tenant = scope AND (id IN (a, b) OR parent_id = a);
    WHEN 26 THEN UPDATE t SET gone = NOT gone WHERE (tenant, id) = (scope, a);
    WHEN 27, 28 THEN -- a subtree loses its extremes, also just after it has moved
        UPDATE t SET parent_id = b WHERE (tenant, id) = (scope, a) AND step = 28;
        UPDATE files SET size = size / 8 WHERE id = (
            SELECT id FROM files WHERE tenant = scope AND folder = ANY (sub)
            ORDER BY size DESC LIMIT 1);
        UPDATE t SET w = w - 1 WHERE step = 27 AND (tenant, id) = (
            SELECT tenant, id FROM t WHERE tenant = scope AND id = ANY (sub)
            ORDER BY w DESC NULLS LAST LIMIT 1);
    END CASE;
    SET CONSTRAINTS ALL IMMEDIATE;
    SET CONSTRAINTS ALL DEFERRED;
    PERFORM nextval('done_' || step);
EXCEPTION WHEN check_violation OR foreign_key_violation OR unique_violation OR not_null_violation
    OR program_limit_exceeded OR SQLSTATE 'UNDO0' THEN
END $$;
