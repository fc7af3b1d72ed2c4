
-- The functions that name a subtree in the user's own query.  Like the others that read a
-- managed table, they are neither strict nor parallel safe.

CREATE FUNCTION tree_node_support(internal) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION tree_node_support(internal) IS
    'planner support of tree_node, which leaves the plan as it is';

-- The cost is that of a call that finds the node remembered.
CREATE FUNCTION tree_node(
    tbl regclass, id anycompatible, match jsonb DEFAULT NULL, tree name DEFAULT NULL
) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 2 SUPPORT tree_node_support;
COMMENT ON FUNCTION tree_node(regclass, anycompatible, jsonb, name) IS
    'the node of the row with an id, or NULL';

CREATE FUNCTION ni_subtree_bound(
    item anyelement, id "any", match jsonb, way integer, part integer, tree name
) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 2;
COMMENT ON FUNCTION ni_subtree_bound(anyelement, "any", jsonb, integer, integer, name) IS
    'for plans: a value of the ancestor in tree_is_descendant';

CREATE FUNCTION tree_is_descendant_support(internal) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION tree_is_descendant_support(internal) IS
    'planner support that lets an index serve tree_is_descendant';

CREATE FUNCTION tree_is_descendant(
    item anyelement, ancestor anyelement, include_self boolean DEFAULT false,
    tree name DEFAULT NULL
) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 100 SUPPORT tree_is_descendant_support;
COMMENT ON FUNCTION tree_is_descendant(anyelement, anyelement, boolean, name) IS
    'whether a row lies below another; indexed in WHERE and in joins';
