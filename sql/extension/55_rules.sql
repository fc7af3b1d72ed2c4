
-- Totals and inherited columns.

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
