
-- For the triggers of a managed table.

CREATE FUNCTION tree_is_upkeep() RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE PARALLEL RESTRICTED;
COMMENT ON FUNCTION tree_is_upkeep() IS
    'whether the running row trigger fired for a row that upkeep rewrites';
