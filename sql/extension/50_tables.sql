
-- Managed tables.

CREATE FUNCTION tree_description() RETURNS trigger
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_description() IS 'trigger that holds a managed table''s options';

CREATE FUNCTION tree_upkeep() RETURNS trigger
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_upkeep() IS 'trigger that keeps a managed table''s tree right';

CREATE FUNCTION tree_attach(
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
    rewrite boolean DEFAULT false,
    unique_index boolean DEFAULT NULL
) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_attach(
    regclass, text, name, name, text, text, name[], integer, integer, boolean, jsonb,
    boolean, boolean, boolean
) IS
    'derive tree columns from a table''s parent column and keep them right; returns the number of rows';

CREATE FUNCTION tree_detach(
    tbl regclass,
    drop_columns boolean DEFAULT false,
    drop_rules boolean DEFAULT false,
    tree name DEFAULT NULL
) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_detach(regclass, boolean, boolean, name) IS
    'end the upkeep of a table''s tree';

-- It runs rules, whose functions the planner of the calling query does not see.
CREATE FUNCTION tree_check(tbl regclass, tree name DEFAULT NULL)
    RETURNS TABLE (id text, problem text, detail text)
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE ROWS 10;
COMMENT ON FUNCTION tree_check(regclass, name) IS
    'the faults in a managed table, one row each';

CREATE FUNCTION tree_rebuild(
    tbl regclass, keep_gaps boolean DEFAULT false, tree name DEFAULT NULL
) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_rebuild(regclass, boolean, name) IS
    'recompute a table''s trees, or with keep_gaps only what is wrong in them; returns the number of rows changed';

CREATE FUNCTION tree_health() RETURNS TABLE (tbl regclass, problem text, detail text)
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE PARALLEL RESTRICTED ROWS 10;
COMMENT ON FUNCTION tree_health() IS
    'the managed tables whose upkeep is incomplete, disabled or unfinished';

CREATE FUNCTION tree_resize(
    tbl regclass, max_depth integer, max_children integer, tree name DEFAULT NULL
) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_resize(regclass, integer, integer, name) IS
    'give a table''s tree new dimensions; returns the number of rows changed';

CREATE FUNCTION tree_options(
    tbl regclass,
    tree name DEFAULT NULL,
    OUT encoding text,
    OUT id name,
    OUT parent name,
    OUT order_by text,
    OUT scope name[],
    OUT max_depth integer,
    OUT max_children integer,
    OUT gapless boolean,
    OUT columns jsonb
)
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE PARALLEL RESTRICTED;
COMMENT ON FUNCTION tree_options(regclass, name) IS 'the options of one tree, as in tree_tables';

CREATE FUNCTION tree_all_options(tbl regclass)
    RETURNS TABLE (encoding text, id name, parent name, order_by text, scope name[],
                   max_depth integer, max_children integer, gapless boolean, columns jsonb)
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE STRICT PARALLEL RESTRICTED ROWS 1;
COMMENT ON FUNCTION tree_all_options(regclass) IS
    'the options of each tree of one table, as in tree_tables';

CREATE VIEW tree_tables AS
    SELECT described.tbl, options.*
    FROM (
        SELECT DISTINCT tgrelid::pg_catalog.regclass AS tbl
        FROM pg_catalog.pg_trigger
        JOIN pg_catalog.pg_proc ON pg_proc.oid OPERATOR(pg_catalog.=) tgfoid
        WHERE proname OPERATOR(pg_catalog.=) 'tree_description'
    ) AS described, @extschema@.tree_all_options(described.tbl) AS options;
COMMENT ON VIEW tree_tables IS 'one row for each tree of a managed table, with its options';
GRANT SELECT ON tree_tables TO PUBLIC;
