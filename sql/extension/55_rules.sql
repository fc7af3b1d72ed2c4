
-- Totals and inherited columns.

CREATE FUNCTION tree_rule() RETURNS trigger
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_rule() IS 'trigger that holds a total or an inherited column';

CREATE FUNCTION tree_rules(tbl regclass)
    RETURNS TABLE (name name, kind text, expression text, source regclass, via name,
                   aggregate text, skip text, count_hidden boolean, tree name)
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE STRICT PARALLEL RESTRICTED ROWS 5;
COMMENT ON FUNCTION tree_rules(regclass) IS 'the totals and inherited columns of a managed table';

CREATE FUNCTION tree_add_inherited(
    tbl regclass,
    name name,
    expression text,
    overwrite boolean DEFAULT false,
    tree name DEFAULT NULL
) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_add_inherited(regclass, name, text, boolean, name) IS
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

-- The comment in the default of "value" tells a call that omits it from one that passes '1'.
CREATE FUNCTION tree_add_total(
    tbl regclass,
    name name,
    value text DEFAULT '1 /* each row */',
    source regclass DEFAULT NULL,
    via name DEFAULT NULL,
    aggregate text DEFAULT 'sum',
    skip text DEFAULT NULL,
    count_hidden boolean DEFAULT NULL,
    tree name DEFAULT NULL
) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_add_total(regclass, name, text, regclass, name, text, text, boolean, name) IS
    'keep, for each row, the sum, least or greatest of a value over its subtree, or over the rows that reference it';

-- These run the rule and the table's policies, so they are not safe in parallel mode.
CREATE FUNCTION tree_total(item anyelement, name name) RETURNS numeric
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE STRICT COST 100;
COMMENT ON FUNCTION tree_total(anyelement, name) IS 'a row''s total, whatever the size of its subtree';

CREATE FUNCTION tree_total_as(item anyelement, name name, as_type anycompatible)
    RETURNS anycompatible
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100;
COMMENT ON FUNCTION tree_total_as(anyelement, name, anycompatible) IS
    'a row''s total, as a value of the last argument''s type';

CREATE FUNCTION tree_drop_total(tbl regclass, name name) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_drop_total(regclass, name) IS 'end the upkeep of a total';
