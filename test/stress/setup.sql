-- What the clients of client.pgbench call.  The table t exists, and so does
-- stress_audit(), which lists its wrong rows.

CREATE SEQUENCE fresh_ids START 100000;

-- Sequences count, because they are not rolled back.
DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY '{21000,23503,23514,54000,P0002,audits}'::text[]
        || ARRAY(SELECT generate_series(1, 20)::text)
    LOOP
        EXECUTE format('CREATE SEQUENCE %I', 'count_' || name);
    END LOOP;
END $$;

-- A row of the scope.  The anchors, ids 1 to 8, are picked more often.
CREATE FUNCTION stress_pick(scope int, luck float8 DEFAULT random()) RETURNS int
RETURN coalesce(
    (SELECT id FROM t WHERE tenant = scope AND lot >= luck * 1.2 ORDER BY lot LIMIT 1),
    1 + floor(random() * 8));

-- Long enough to be toasted, and not compressible.
CREATE FUNCTION stress_long_text() RETURNS text
RETURN (SELECT string_agg(md5(random()::text), '') FROM generate_series(1, 300));

CREATE FUNCTION stress_name() RETURNS text RETURN left(md5(random()::text), 2);

-- An old snapshot shows a row that another has deleted beside its own new row of that
-- id, as in any table.  The parent column then does not say what is right.
CREATE FUNCTION stress_sees_id_twice() RETURNS boolean
RETURN current_setting('transaction_isolation') <> 'read committed'
    AND EXISTS (SELECT FROM t GROUP BY tenant, id HAVING count(*) > 1);

CREATE FUNCTION stress_verify() RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    fault text := (SELECT string_agg(f, '; ') FROM stress_audit() f);
BEGIN
    IF fault IS NULL THEN
        PERFORM nextval('count_audits');
    ELSIF NOT stress_sees_id_twice() THEN
        RAISE 'wrong rows inside a transaction: %', fault;
    END IF;
END $$;

-- One write.  The rows a, b and c were in the scope a moment ago.  Anchors are never
-- deleted, and no step here moves one, so a statement on anchors alone cannot fail.
CREATE FUNCTION stress_write(step int, scope int, a int, b int, c int) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    x int := nextval('fresh_ids');
    y int := nextval('fresh_ids');
    z int := nextval('fresh_ids');
    own jsonb := jsonb_build_object('tenant', scope);
    file text := format('%s/stress_%s', stress_setting('folder'), pg_backend_pid());
    deferred boolean := stress_setting('deferred');
    mover int := CASE WHEN a > 8 THEN a END;
BEGIN
    CASE step
    WHEN 1 THEN
        INSERT INTO t (tenant, id, parent_id) VALUES (scope, x, a) ON CONFLICT DO NOTHING;
        ASSERT FOUND, 'ON CONFLICT DO NOTHING dropped a row with a new id';
    WHEN 2 THEN
        INSERT INTO t (tenant, id, parent_id)
        VALUES (scope, z, y), (scope, x, nullif(a, b)), (scope, y, c);
    WHEN 3 THEN
        EXECUTE format('COPY (VALUES (%s, %s, %s), (%1$s, %3$s, %4$s), (%1$s, %5$s, %6$s))'
                       ' TO %7$L', scope, x, y, a, z, b, file);
        EXECUTE format('COPY t (tenant, id, parent_id) FROM %L', file);
    WHEN 4 THEN
        -- Few ids, so that clients meet on them.
        INSERT INTO t (tenant, id, parent_id)
        VALUES (scope, 100 + 10 * scope + x % 5, a), (scope, 105 + 10 * scope + y % 5, b)
        ON CONFLICT ON CONSTRAINT t_pkey DO UPDATE SET parent_id = excluded.parent_id;
    WHEN 5 THEN
        UPDATE t SET parent_id = b WHERE tenant = scope AND id = mover;
    WHEN 6 THEN
        UPDATE t SET parent_id = CASE id WHEN a THEN b ELSE c END
        WHERE tenant = scope AND id IN (a, b) AND id > 8;
    WHEN 7 THEN
        UPDATE t SET parent_id = b WHERE tenant = scope AND parent_id = a AND id > 8
            AND lot < 0.5;
    WHEN 8 THEN
        -- A row and its parent change places.
        UPDATE t SET parent_id = CASE t.id WHEN a THEN p.parent_id ELSE a END
        FROM t child JOIN t p ON (p.tenant, p.id) = (child.tenant, child.parent_id)
        WHERE (child.tenant, child.id) = (scope, a) AND p.id > 8
            AND t.tenant = scope AND t.id IN (a, p.id);
    WHEN 9 THEN
        UPDATE t SET parent_id = CASE WHEN x % 2 = 0 THEN 1 + y % 8 END
        WHERE tenant = scope AND id = mover;
    WHEN 10 THEN
        UPDATE t SET name = stress_name() WHERE tenant = scope AND id IN (a, b);
    WHEN 11 THEN
        UPDATE t SET body = stress_long_text() WHERE tenant = scope AND id = a;
    WHEN 12 THEN
        WITH new AS (INSERT INTO t (tenant, id, parent_id) VALUES (scope, x, b))
        UPDATE t SET parent_id = x WHERE tenant = scope AND id = mover;
    WHEN 13 THEN
        PERFORM tree_move('t', coalesce(mover, -1), b, CASE
            WHEN a = b OR stress_setting('sorted')::boolean THEN 'last_child'
            ELSE ('{first_child,last_child,before,after}'::text[])[1 + x % 4] END, own);
    WHEN 14 THEN
        -- Under a deferred key, a parent that comes after its children.
        IF deferred THEN
            INSERT INTO t (tenant, id, parent_id) VALUES (scope, y, x);
            UPDATE t SET parent_id = x WHERE tenant = scope AND id = mover;
        END IF;
        INSERT INTO t (tenant, id, parent_id) VALUES (scope, x, b);
    WHEN 15 THEN
        UPDATE t SET id = x WHERE tenant = scope AND id = mover;
        IF deferred AND FOUND THEN
            UPDATE t SET parent_id = x WHERE tenant = scope AND parent_id = mover;
        END IF;
    WHEN 16 THEN
        -- To the other scope, where the key takes the subtree along.  The ids of
        -- step 4 differ by scope, and come back in their own.
        IF stress_setting('scopes')::int > 1 AND NOT deferred
            AND NOT stress_setting('partitions')::boolean
        THEN
            BEGIN
                UPDATE t SET tenant = 1 - scope, parent_id = 1 + x % 8
                WHERE tenant = scope AND id = mover;
            EXCEPTION WHEN unique_violation THEN
                IF SQLERRM NOT LIKE '%"t_pkey"' THEN
                    RAISE;
                END IF;
            END;
        END IF;
    WHEN 17 THEN
        MERGE INTO t USING (VALUES (mover, b), (x, c)) v (id, parent_id)
        ON t.tenant = scope AND t.id = v.id
        WHEN MATCHED THEN UPDATE SET parent_id = v.parent_id
        WHEN NOT MATCHED AND v.id = x THEN
            INSERT (tenant, id, parent_id) VALUES (scope, x, c);
    -- From here on, rows go.
    WHEN 18 THEN
        PERFORM tree_delete('t', coalesce(mover, -1), 'promote', own);
    WHEN 19 THEN
        DELETE FROM t WHERE tenant = scope AND id IN (a, b, c) AND id > 8;
        IF deferred THEN
            UPDATE t SET parent_id = 1 + x % 8
            WHERE tenant = scope AND parent_id IN (a, b, c) AND parent_id > 8;
        END IF;
    WHEN 20 THEN
        DELETE FROM t WHERE tenant = scope AND parent_id IN (a, b, c) AND id > 8
            AND NOT EXISTS (SELECT FROM t below
                            WHERE (below.tenant, below.parent_id) = (scope, t.id));
    END CASE;
END $$;

-- A write in a subtransaction.  Only the errors that it can deserve are let pass,
-- and conflicts are left to pgbench, which counts them.
CREATE FUNCTION stress_try(step int, scope int, a int, b int, c int) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM stress_write(step, scope, a, b, c);
    IF stress_setting('deferred')::boolean THEN
        SET CONSTRAINTS ALL IMMEDIATE;
        SET CONSTRAINTS ALL DEFERRED;
    END IF;
    PERFORM nextval('count_' || step);
EXCEPTION WHEN check_violation OR foreign_key_violation OR program_limit_exceeded
        OR no_data_found OR cardinality_violation THEN
    IF NOT (CASE SQLSTATE
            WHEN '21000' THEN step IN (13, 18) AND stress_sees_id_twice()
            WHEN '23514' THEN step IN (4, 5, 6, 7, 8, 12, 13, 14, 17)
            WHEN '23503' THEN step NOT IN (9, 10, 11)
            WHEN '54000' THEN stress_setting('limited')::boolean
            ELSE step IN (13, 18) END) THEN
        RAISE 'step % failed with %: %', step, SQLSTATE, SQLERRM;
    END IF;
    PERFORM nextval(quote_ident('count_' || SQLSTATE));
END $$;
