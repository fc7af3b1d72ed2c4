-- nested_tree: from 1.0 to 1.1.  It only adds, and it alters no user's table.

\echo Use "ALTER EXTENSION nested_tree UPDATE TO '1.1'" to load this file. \quit

CREATE FUNCTION ni_sort_key(node ni_node) RETURNS text
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_sort_key(ni_node) IS
    'text that sorts as the node does under COLLATE "C", and begins its subtree''s keys';

CREATE FUNCTION ni_subtree_min(node ni_node, value anyelement) RETURNS anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c WINDOW IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION ni_subtree_min(ni_node, anyelement) IS
    'the least value among the partition''s rows at or below each node';

CREATE FUNCTION ni_subtree_max(node ni_node, value anyelement) RETURNS anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c WINDOW IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION ni_subtree_max(ni_node, anyelement) IS
    'the greatest value among the partition''s rows at or below each node';

CREATE FUNCTION tree_attach(
    tbl regclass,
    unique_index boolean,
    id name DEFAULT NULL,
    parent name DEFAULT NULL,
    order_by text DEFAULT NULL,
    initial_order text DEFAULT NULL,
    scope name[] DEFAULT NULL,
    max_depth integer DEFAULT NULL,
    max_children integer DEFAULT NULL,
    gapless boolean DEFAULT false,
    columns jsonb DEFAULT NULL,
    adopt boolean DEFAULT false,
    rewrite boolean DEFAULT false,
    encoding text DEFAULT 'interval'
) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_attach(
    regclass, boolean, name, name, text, text, name[], integer, integer, boolean, jsonb,
    boolean, boolean, text
) IS 'attach a table, and say whether the index on the position is to be unique';

CREATE FUNCTION tree_rebuild(tbl regclass, keep_gaps boolean) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_rebuild(regclass, boolean) IS
    'recompute a table''s tree, or with keep_gaps only what is wrong in it';

CREATE FUNCTION tree_health() RETURNS TABLE (tbl regclass, problem text, detail text)
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE PARALLEL RESTRICTED ROWS 10;
COMMENT ON FUNCTION tree_health() IS
    'the managed tables whose upkeep is incomplete, disabled or unfinished';

CREATE FUNCTION tree_is_upkeep() RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE PARALLEL RESTRICTED;
COMMENT ON FUNCTION tree_is_upkeep() IS
    'whether the running row trigger fired for a row that upkeep rewrites';

CREATE PROCEDURE tree_attach_concurrently(
    tbl regclass,
    encoding text DEFAULT 'interval',
    id name DEFAULT NULL,
    parent name DEFAULT NULL,
    order_by text DEFAULT NULL,
    initial_order text DEFAULT NULL,
    scope name[] DEFAULT NULL,
    max_depth integer DEFAULT NULL,
    max_children integer DEFAULT NULL,
    gapless boolean DEFAULT false,
    columns jsonb DEFAULT NULL,
    adopt boolean DEFAULT false,
    unique_index boolean DEFAULT true,
    batch_rows integer DEFAULT 5000,
    lock_wait interval DEFAULT '100 ms'
)
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON PROCEDURE tree_attach_concurrently(
    regclass, text, name, name, text, text, name[], integer, integer, boolean, jsonb,
    boolean, boolean, integer, interval
) IS 'attach a table while it is read and written; the same call resumes';

CREATE FUNCTION tree_rule() RETURNS trigger
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_rule() IS 'trigger that holds a total or an inherited column';

CREATE FUNCTION tree_rules(tbl regclass)
    RETURNS TABLE (name name, kind text, expression text, source regclass, via name)
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE STRICT PARALLEL RESTRICTED ROWS 5;
COMMENT ON FUNCTION tree_rules(regclass) IS 'the totals and inherited columns of a managed table';

CREATE FUNCTION tree_add_inherited(tbl regclass, name name, expression text) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_add_inherited(regclass, name, text) IS
    'keep a column equal to an expression over its row and its parent; returns the number of rows changed';

CREATE FUNCTION tree_drop_inherited(tbl regclass, name name) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_drop_inherited(regclass, name) IS
    'end the upkeep of an inherited column, which keeps its values';

CREATE DOMAIN tree_totals_slot AS bigint;
COMMENT ON DOMAIN tree_totals_slot IS 'tells apart the rows that hold one id''s totals in a side table';

CREATE FUNCTION tree_totals_upkeep() RETURNS trigger
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_totals_upkeep() IS 'trigger that keeps a managed table''s totals right';

CREATE FUNCTION tree_add_total(
    tbl regclass,
    name name,
    value text DEFAULT '1',
    source regclass DEFAULT NULL,
    via name DEFAULT NULL
) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_add_total(regclass, name, text, regclass, name) IS
    'keep, for each row, the sum of a value over its subtree, or over the rows that reference it';

CREATE FUNCTION tree_total(item anyelement, name name) RETURNS numeric
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE STRICT PARALLEL RESTRICTED COST 100;
COMMENT ON FUNCTION tree_total(anyelement, name) IS 'a row''s total, whatever the size of its subtree';

CREATE FUNCTION tree_drop_total(tbl regclass, name name) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_drop_total(regclass, name) IS 'end the upkeep of a total';

CREATE FUNCTION tree_row(item anyelement, id anycompatible, match jsonb DEFAULT NULL)
    RETURNS anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;
COMMENT ON FUNCTION tree_row(anyelement, anycompatible, jsonb) IS
    'the row with an id, or an error; item gives the table, as in NULL::folders';

CREATE FUNCTION tree_node_support(internal) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION tree_node_support(internal) IS
    'planner support that lets a filter look tree_node up once';

CREATE FUNCTION tree_node(tbl regclass, id anycompatible, match jsonb DEFAULT NULL)
    RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 2 SUPPORT tree_node_support;
COMMENT ON FUNCTION tree_node(regclass, anycompatible, jsonb) IS
    'the node of the row with an id, or NULL';

CREATE OR REPLACE FUNCTION tree_children(
    item anyelement, order_by text DEFAULT NULL, match jsonb DEFAULT NULL
) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 10;

CREATE OR REPLACE FUNCTION tree_descendants(
    item anyelement, levels integer DEFAULT NULL, include_self boolean DEFAULT false,
    order_by text DEFAULT NULL, match jsonb DEFAULT NULL
) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 100;

CREATE OR REPLACE FUNCTION tree_leaves(item anyelement) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 100;

CREATE FUNCTION tree_leaves(item anyelement, match jsonb) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 100;
COMMENT ON FUNCTION tree_leaves(anyelement, jsonb) IS
    'the descendants of a row that pass match and have no child that does';

CREATE OR REPLACE FUNCTION tree_ancestors(
    item anyelement, levels integer DEFAULT NULL, include_self boolean DEFAULT false
) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 5;

CREATE OR REPLACE FUNCTION tree_siblings(item anyelement, include_self boolean DEFAULT false)
    RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 10;

CREATE OR REPLACE FUNCTION tree_depth(item anyelement) RETURNS integer
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;

CREATE OR REPLACE FUNCTION tree_is_leaf(item anyelement) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;

CREATE FUNCTION tree_is_leaf(item anyelement, match jsonb) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;
COMMENT ON FUNCTION tree_is_leaf(anyelement, jsonb) IS
    'whether no child of a row passes match';

CREATE OR REPLACE FUNCTION tree_size(item anyelement) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;

CREATE FUNCTION tree_size(item anyelement, match jsonb) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;
COMMENT ON FUNCTION tree_size(anyelement, jsonb) IS
    'the number of rows in a subtree, less those that match leaves out';

CREATE OR REPLACE FUNCTION tree_is_descendant(item anyelement, ancestor anyelement) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;

CREATE OR REPLACE FUNCTION tree_common_ancestor(a anyelement, b anyelement) RETURNS anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;

CREATE OR REPLACE FUNCTION tree_path(item anyelement, label name DEFAULT 'name') RETURNS text[]
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;

CREATE OR REPLACE FUNCTION tree_find(
    item anyelement, path text[], label name DEFAULT 'name', match jsonb DEFAULT NULL
) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 1;

CREATE FUNCTION tree_glob(
    item anyelement, pattern text, label name DEFAULT 'name', match jsonb DEFAULT NULL
) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 100;
COMMENT ON FUNCTION tree_glob(anyelement, text, name, jsonb) IS
    'the rows below a row whose path of labels fits a pattern, depth first';

CREATE FUNCTION tree_walk(
    item anyelement, levels integer DEFAULT NULL, per_parent integer DEFAULT NULL,
    max_rows integer DEFAULT NULL, after text DEFAULT NULL,
    order_by text DEFAULT NULL, match jsonb DEFAULT NULL, label name DEFAULT NULL
) RETURNS TABLE (item anyelement, depth integer, is_leaf boolean, path text[])
    AS 'MODULE_PATHNAME', 'tree_outline' LANGUAGE c STABLE COST 100 ROWS 100;
COMMENT ON FUNCTION tree_walk(anyelement, integer, integer, integer, text, text, jsonb, name) IS
    'a page of the rows below a row, depth first, with their depth and path';

CREATE OR REPLACE FUNCTION tree_render(
    item anyelement, label name DEFAULT 'name', levels integer DEFAULT NULL,
    order_by text DEFAULT NULL, match jsonb DEFAULT NULL
) RETURNS SETOF text
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 100;

CREATE OR REPLACE FUNCTION tree_json(
    item anyelement, columns name[] DEFAULT NULL, levels integer DEFAULT NULL,
    order_by text DEFAULT NULL, match jsonb DEFAULT NULL
) RETURNS json
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;

CREATE FUNCTION tree_copy(
    tbl regclass, id anycompatible, target anycompatible, reset name[],
    changes jsonb DEFAULT NULL, match jsonb DEFAULT NULL, place text DEFAULT 'last_child'
) RETURNS TABLE (old_id text, new_id text)
    AS 'MODULE_PATHNAME', 'tree_copy_with_reset' LANGUAGE c ROWS 100;
COMMENT ON FUNCTION tree_copy(regclass, anycompatible, anycompatible, name[], jsonb, jsonb, text) IS
    'copy a subtree; the columns in reset take their defaults in every copy';

CREATE FUNCTION tree_from_json(
    tbl regclass, data jsonb, target anycompatible DEFAULT NULL,
    place text DEFAULT 'last_child', existing text DEFAULT 'error', match jsonb DEFAULT NULL
) RETURNS TABLE (id text)
    AS 'MODULE_PATHNAME' LANGUAGE c ROWS 100;
COMMENT ON FUNCTION tree_from_json(regclass, jsonb, anycompatible, text, text, jsonb) IS
    'write nested JSON as rows, at a place as in tree_move; returns their ids, depth first';

-- An overload gets the grants of its namesake in 1.0, so that the update opens
-- nothing that was closed.  Others may have put objects into the extension's schema,
-- so no name is looked up there.  The server resets the path when the script ends.
SET LOCAL search_path = pg_catalog, pg_temp;

DO $grants$
DECLARE
    released CONSTANT text[] := ARRAY[
        'tree_attach(regclass, text, name, name, text, text, name[], integer, integer, boolean, jsonb, boolean, boolean)',
        'tree_detach(regclass, boolean)',
        'tree_check(regclass)',
        'tree_rebuild(regclass)',
        'tree_resize(regclass, integer, integer)',
        'tree_options(regclass)',
        'tree_children(anyelement, text, jsonb)',
        'tree_descendants(anyelement, integer, boolean, text, jsonb)',
        'tree_leaves(anyelement)',
        'tree_ancestors(anyelement, integer, boolean)',
        'tree_siblings(anyelement, boolean)',
        'tree_depth(anyelement)',
        'tree_is_leaf(anyelement)',
        'tree_size(anyelement)',
        'tree_is_descendant(anyelement, anyelement)',
        'tree_common_ancestor(anyelement, anyelement)',
        'tree_path(anyelement, name)',
        'tree_find(anyelement, text[], name, jsonb)',
        'tree_render(anyelement, name, integer, text, jsonb)',
        'tree_json(anyelement, name[], integer, text, jsonb)',
        'tree_json_agg(anycompatible, anycompatible, jsonb)',
        'tree_move(regclass, anycompatible, anycompatible, text, jsonb)',
        'tree_copy(regclass, anycompatible, anycompatible, text, jsonb, jsonb)',
        'tree_delete(regclass, anycompatible, text, jsonb)',
        'tree_make_path(anyelement, text[], name, jsonb, jsonb)',
        'tree_rebuild_subtree(regclass, anycompatible, jsonb)'
    ];
    overload record;
    entry record;
BEGIN
    FOR overload IN
        WITH member AS (
            SELECT p.oid, proname, proowner,
                   coalesce(proacl, acldefault('f', proowner)) AS acl,
                   proacl IS NULL AS untouched,
                   format('%s(%s)', proname, oidvectortypes(proargtypes)) = ANY (released)
                       AS is_released
            FROM pg_proc p
            JOIN pg_depend d ON (d.classid, d.objid, d.deptype) = (p.tableoid, p.oid, 'e')
            JOIN pg_extension e ON (e.tableoid, e.oid) = (d.refclassid, d.refobjid)
            WHERE extname = 'nested_tree')
        SELECT added.oid::regprocedure AS routine, added.proowner, added.acl,
               namesake.acl AS wanted
        FROM member added JOIN member namesake USING (proname)
        WHERE namesake.is_released AND NOT added.is_released
          AND NOT (namesake.untouched AND added.untouched)
    LOOP
        -- First away with what it got by default, then the namesake's.
        FOR entry IN
            SELECT command, number = 2 AND is_grantable AS is_grantable,
                   CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END AS who
            FROM (VALUES (1, 'REVOKE ALL ON ROUTINE %s FROM %s', overload.acl),
                         (2, 'GRANT EXECUTE ON ROUTINE %s TO %s', overload.wanted))
                     AS step (number, command, acl),
                 aclexplode(acl)
            WHERE grantee <> overload.proowner
            ORDER BY number
        LOOP
            EXECUTE format(entry.command, overload.routine, entry.who) ||
                CASE WHEN entry.is_grantable THEN ' WITH GRANT OPTION' ELSE '' END;
        END LOOP;

        -- The server takes a script's grants for the extension's own, which pg_dump
        -- leaves out.  These are the database's, and no command can say so.
        DELETE FROM pg_init_privs
        WHERE (classoid, objoid) = ('pg_proc'::regclass::oid, overload.routine::oid);
        DELETE FROM pg_shdepend
        WHERE (classid, objid, deptype) = ('pg_proc'::regclass::oid, overload.routine::oid, 'i')
          AND dbid = (SELECT oid FROM pg_database WHERE datname = current_database());
    END LOOP;
END
$grants$;
