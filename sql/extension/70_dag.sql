
-- Graphs of edges.  The walks are not parallel safe, since they run the table's policies.

CREATE FUNCTION dag_description() RETURNS trigger
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION dag_description() IS 'trigger that names the columns of a table of edges';

CREATE FUNCTION dag_guard() RETURNS trigger
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION dag_guard() IS 'trigger that refuses an edge that would close a cycle';

CREATE FUNCTION dag_attach(
    tbl regclass, parent name DEFAULT 'parent_id', child name DEFAULT 'child_id',
    scope name[] DEFAULT NULL
) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION dag_attach(regclass, name, name, name[]) IS
    'keep a table of edges free of cycles; returns the number of edges';

CREATE FUNCTION dag_detach(tbl regclass) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION dag_detach(regclass) IS 'stop guarding a table of edges';

CREATE FUNCTION dag_check(tbl regclass)
    RETURNS TABLE (id text, problem text, detail text)
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE STRICT PARALLEL RESTRICTED ROWS 10;
COMMENT ON FUNCTION dag_check(regclass) IS 'the faults in a table of edges, one row each';

CREATE FUNCTION dag_rows_support(internal) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION dag_rows_support(internal) IS
    'planner support of the walks of a graph, which estimates their rows';

CREATE FUNCTION dag_descendants(
    tbl regclass, start anycompatible, levels integer DEFAULT NULL,
    include_self boolean DEFAULT false, match jsonb DEFAULT NULL
) RETURNS TABLE (id anycompatible, depth integer)
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 100 SUPPORT dag_rows_support;
COMMENT ON FUNCTION dag_descendants(regclass, anycompatible, integer, boolean, jsonb) IS
    'the ids below an id, each once at its least distance, nearest first';

CREATE FUNCTION dag_ancestors(
    tbl regclass, start anycompatible, levels integer DEFAULT NULL,
    include_self boolean DEFAULT false, match jsonb DEFAULT NULL
) RETURNS TABLE (id anycompatible, depth integer)
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 20 SUPPORT dag_rows_support;
COMMENT ON FUNCTION dag_ancestors(regclass, anycompatible, integer, boolean, jsonb) IS
    'the ids above an id, each once at its least distance, nearest first';

CREATE FUNCTION dag_is_descendant(
    tbl regclass, id anycompatible, ancestor anycompatible, match jsonb DEFAULT NULL
) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;
COMMENT ON FUNCTION dag_is_descendant(regclass, anycompatible, anycompatible, jsonb) IS
    'whether a path leads from the ancestor down to the id; false for the id itself';

CREATE FUNCTION dag_explode(
    tbl regclass, start anycompatible, quantity name DEFAULT NULL, match jsonb DEFAULT NULL
) RETURNS TABLE (id anycompatible, depth integer, quantity numeric)
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 ROWS 100 SUPPORT dag_rows_support;
COMMENT ON FUNCTION dag_explode(regclass, anycompatible, name, jsonb) IS
    'the ids below an id, parents first, with their quantities summed over all paths';
