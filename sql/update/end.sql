
-- The server puts the path back when the script ends.
SET LOCAL search_path = pg_catalog, pg_temp;

DO $retire$
DECLARE
    old_routines CONSTANT oid[] := current_setting('nested_tree.old_routines');
    extension pg_extension := (SELECT e FROM pg_extension e WHERE extname = 'nested_tree');
    successor record;
    old record;
    command text;
    parameters text;
    call text;
    users text;
    is_owners boolean;
    kept text[] := '{}';
    messages CONSTANT text := current_setting('client_min_messages');
BEGIN
    -- Each function that has taken the place of others, with the old forms of its name.
    FOR successor IN
        SELECT s.oid, s.proname, s.proowner, s.proargnames,
               array_agg(o.oid ORDER BY o.oid) AS forms
        FROM pg_proc s
        JOIN pg_depend d ON (d.classid, d.objid, d.deptype) = (s.tableoid, s.oid, 'e')
        JOIN pg_proc o ON o.oid = ANY (old_routines)
             AND rtrim(o.proname, '_') IN (s.proname, 'retired_' || s.proname)
        WHERE (d.refclassid, d.refobjid) = ('pg_extension'::regclass::oid, extension.oid)
          AND starts_with(s.proname, 'tree_')
        GROUP BY s.oid, s.proname, s.proowner, s.proargnames
        HAVING bool_or(o.oid <> s.oid)
        ORDER BY s.proname
    LOOP
        -- A role may call the successor if it could call every old form.  So the update
        -- opens nothing that was closed.
        IF (SELECT count(DISTINCT ARRAY(
                SELECT DISTINCT grantee
                FROM aclexplode(coalesce(proacl, acldefault('f', proowner))) ORDER BY 1)) > 1
            FROM pg_proc WHERE oid = ANY (successor.forms))
        THEN
            RAISE WARNING 'the forms of function % had different grants', successor.proname
                USING DETAIL = 'Only the roles that could call all of them can call it now.',
                      HINT = format('To let in another, run: GRANT EXECUTE ON FUNCTION %s.%I TO ...',
                                    extension.extnamespace::regnamespace, successor.proname);
        END IF;
        FOREACH command IN ARRAY ARRAY(
            WITH holder AS (
                SELECT DISTINCT p.oid AS form, grantee,
                       CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END AS who
                FROM pg_proc p, aclexplode(coalesce(proacl, acldefault('f', proowner)))
                WHERE p.oid = ANY (successor.forms || successor.oid)
                  AND grantee <> successor.proowner
                  AND EXISTS (SELECT FROM pg_proc WHERE proacl IS NOT NULL
                              AND oid = ANY (successor.forms || successor.oid)))
            SELECT words FROM (
                SELECT 1, format('REVOKE ALL ON FUNCTION %s FROM %s CASCADE',
                                 successor.oid::regprocedure, who)
                FROM holder WHERE form = successor.oid
                UNION ALL
                SELECT 2, format('GRANT EXECUTE ON FUNCTION %s TO %s%s',
                                 successor.oid::regprocedure, who,
                                 CASE WHEN bool_and(has_function_privilege(
                                     grantee, old_form, 'EXECUTE WITH GRANT OPTION'))
                                 THEN ' WITH GRANT OPTION' END)
                FROM holder, unnest(successor.forms) AS old_form
                WHERE form = ANY (successor.forms)
                GROUP BY grantee, who
                HAVING bool_and(has_function_privilege(grantee, old_form, 'EXECUTE'))
            ) AS commands (step, words) ORDER BY step, words)
        LOOP
            EXECUTE command;
        END LOOP;

        -- The server takes a script's grants for the extension's own, which pg_dump
        -- leaves out.  These are the database's, and no command can say so.
        DELETE FROM pg_init_privs
        WHERE (classoid, objoid) = ('pg_proc'::regclass::oid, successor.oid);
        DELETE FROM pg_shdepend
        WHERE (classid, objid, deptype) = ('pg_proc'::regclass::oid, successor.oid, 'i')
          AND dbid = (SELECT oid FROM pg_database WHERE datname = current_database());

        FOR old IN
            SELECT p.oid::regprocedure AS routine, pg_get_function_result(p.oid) AS result, p.*
            FROM pg_proc p
            WHERE p.oid = ANY (successor.forms) AND p.oid <> successor.oid ORDER BY p.oid
        LOOP
            -- A view's rule, a policy or a default belongs to the owner of its table.
            SELECT string_agg(DISTINCT pg_describe_object(classid, objid, 0), ', '),
                   bool_and(EXISTS (
                       SELECT FROM pg_shdepend owned
                       WHERE owned.deptype = 'o'
                         AND dbid = (SELECT oid FROM pg_database WHERE datname = current_database())
                         AND pg_has_role(extension.extowner, owned.refobjid, 'USAGE')
                         AND (owned.classid, owned.objid) IN (
                             SELECT d.classid, d.objid
                             UNION ALL
                             SELECT whole.refclassid, whole.refobjid FROM pg_depend whole
                             WHERE (whole.classid, whole.objid) = (d.classid, d.objid)
                               AND whole.deptype IN ('a', 'i'))))
            INTO users, is_owners
            FROM pg_depend d WHERE (refclassid, refobjid) = ('pg_proc'::regclass::oid, old.oid);

            IF users IS NULL THEN
                EXECUTE format('DROP FUNCTION %s', old.routine);
                CONTINUE;
            END IF;

            -- What calls it refers to it by OID.  So it stays, as a call of its successor
            -- in SQL, and leaves the extension so that dumps have it.  A call that omits an
            -- argument must get the successor's default, and no command can change a
            -- default's type.
            UPDATE pg_proc SET proargdefaults = NULL, pronargdefaults = 0 WHERE oid = old.oid;
            SELECT string_agg(format('%I %s', name, format_type(old.proargtypes[n - 1], NULL)) ||
                       CASE WHEN n <= old.pronargs - old.pronargdefaults THEN '' ELSE
                           ' DEFAULT ' || pg_get_function_arg_default(
                               successor.oid, array_position(successor.proargnames, name))
                       END, ', ' ORDER BY n),
                   format('%s.%I(%s)', extension.extnamespace::regnamespace, successor.proname,
                          string_agg(format('%I => $%s', name, n), ', ' ORDER BY n))
            INTO parameters, call
            FROM unnest(old.proargnames[:old.pronargs]) WITH ORDINALITY AS p (name, n);
            SELECT concat_ws(', ', parameters, string_agg(
                       format('OUT %I %s', name, format_type(type, NULL)), ', ' ORDER BY n))
            INTO parameters
            FROM unnest(old.proargnames, old.proallargtypes, old.proargmodes)
                 WITH ORDINALITY AS p (name, type, mode, n)
            WHERE mode = 'o';

            -- The planner inlines a scalar call, and can then use an index for it.
            EXECUTE format(
                'CREATE OR REPLACE FUNCTION %s.%I(%s) RETURNS %s LANGUAGE sql %s AS %L',
                extension.extnamespace::regnamespace, old.proname, parameters, old.result,
                CASE old.provolatile WHEN 'v' THEN 'VOLATILE' ELSE 'STABLE' END,
                CASE WHEN old.proallargtypes IS NULL THEN 'SELECT ' || call ELSE
                    format('SELECT %s FROM %s', (
                        SELECT string_agg(quote_ident(name), ', ')
                        FROM unnest(old.proargnames[old.pronargs + 1:]) AS name), call)
                END);
            EXECUTE format('COMMENT ON FUNCTION %s IS %L', old.routine,
                           format('calls %s for objects that are older than its signature',
                                  successor.proname));
            EXECUTE format('ALTER EXTENSION nested_tree DROP FUNCTION %s', old.routine);
            EXECUTE format('ALTER FUNCTION %s DEPENDS ON EXTENSION nested_tree', old.routine);
            -- Its owner can replace its body, so nobody gets it who could then put code
            -- into another role's objects.
            IF is_owners THEN
                EXECUTE format('ALTER FUNCTION %s OWNER TO %s', old.routine,
                               extension.extowner::regrole);
            END IF;
            kept := kept || format('%s.%I serves %s.', extension.extnamespace::regnamespace,
                                   old.proname, users);
        END LOOP;
    END LOOP;

    IF kept <> '{}' THEN
        -- The server hides notices while a script runs.
        SET LOCAL client_min_messages = notice;
        RAISE NOTICE 'some objects call functions whose parameters have changed'
            USING DETAIL = array_to_string(kept, E'\n'),
                  HINT = 'They go on working. To be rid of the retired functions, create these objects again from your own definitions, and then drop the functions.';
        PERFORM set_config('client_min_messages', messages, true);
    END IF;
END
$retire$;

-- Name the tables, triggers and totals whose owners have something to decide.
DO $warn$
DECLARE
    home CONSTANT regnamespace :=
        (SELECT extnamespace FROM pg_extension WHERE extname = 'nested_tree');
    tree_upkeep CONSTANT oid := format('%s.tree_upkeep()', home)::regprocedure;
    rule CONSTANT oid := format('%s.tree_rule()', home)::regprocedure;
    names text;
BEGIN
    EXECUTE format($$
        SELECT string_agg(tbl::text, ', ' ORDER BY tbl::text) FROM %s.tree_health()
        WHERE problem = 'nodes repeat across scopes'$$, home)
    INTO names;
    IF names IS NOT NULL THEN
        RAISE WARNING 'nodes repeat across scopes in these tables: %', names
            USING DETAIL = 'A condition on nodes alone also finds rows of other scopes.',
                  HINT = 'Call tree_rebuild on each, which tags its nodes with their scope.';
    END IF;

    -- The rest reads the catalogs alone, so that a damaged tree cannot stop the update.  The
    -- bits are those of ROW, BEFORE and UPDATE.  A trigger with a list of columns fires when
    -- it did before.
    SELECT string_agg(format('%I on %s', tgname, tgrelid::regclass), ', '
                      ORDER BY tgrelid::regclass::text, tgname)
    INTO names
    FROM pg_trigger
    WHERE tgrelid IN (SELECT tgrelid FROM pg_trigger WHERE tgfoid = tree_upkeep)
      AND tgtype::integer & 19 = 19 AND cardinality(tgattr::smallint[]) = 0
      AND NOT tgisinternal AND tgparentid = 0 AND tgfoid <> tree_upkeep;
    IF names IS NOT NULL THEN
        RAISE WARNING 'these BEFORE triggers no longer fire when only a row''s position changes: %',
            names
            USING DETAIL = 'They still fire for the rows that a statement writes, and for a changed inherited value.',
                  HINT = 'To have one fire as before, create it again with UPDATE OF, and a tree column among its columns.';
    END IF;

    SELECT string_agg(oid::regclass::text, ', ' ORDER BY oid::regclass::text)
    INTO names
    FROM pg_class
    WHERE relrowsecurity AND NOT relispartition
      AND oid IN (SELECT tgrelid FROM pg_trigger
                  WHERE tgfoid = rule AND NOT starts_with(encode(tgargs, 'escape'), 'inherited'));
    IF names IS NOT NULL THEN
        RAISE WARNING 'totals count rows that a policy may hide in these tables: %', names
            USING DETAIL = 'Reading one now fails for a role whose policies read more than the scope.',
                  HINT = 'To let everyone who sees a row read its total, repeat tree_add_total with count_hidden => true.';
    END IF;
END
$warn$;
