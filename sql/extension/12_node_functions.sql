
-- Functions on nodes, and casts.

CREATE FUNCTION ni_tag(node ni_node) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_tag(ni_node) IS 'the tag that names its forest; NULL if it has none';

CREATE FUNCTION ni_with_tag(node ni_node, tag bigint) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION ni_with_tag(ni_node, bigint) IS
    'the same levels with that tag; NULL removes the tag';

CREATE FUNCTION ni_depth(node ni_node) RETURNS integer
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_depth(ni_node) IS 'the number of levels; 0 for the top';

CREATE FUNCTION ni_parent(node ni_node) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_parent(ni_node) IS 'the parent; NULL for the top';

CREATE FUNCTION ni_ancestor(node ni_node, levels integer) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_ancestor(ni_node, integer) IS
    'the ancestor that many levels up; NULL above the top';

CREATE FUNCTION ni_prefix(node ni_node, depth integer) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_prefix(ni_node, integer) IS
    'the ancestor at that depth; NULL if the node is shallower';

CREATE FUNCTION ni_lineage(node ni_node) RETURNS ni_node[]
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_lineage(ni_node) IS 'the nodes from its root down to itself';

CREATE FUNCTION ni_child(node ni_node, sibling_number bigint) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_child(ni_node, bigint) IS 'the child with that number';

CREATE FUNCTION ni_sibling_number(node ni_node) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_sibling_number(ni_node) IS
    'the first number of the last position; NULL for the top';

CREATE FUNCTION ni_next_sibling(node ni_node) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_next_sibling(ni_node) IS
    'the sibling with the next number; NULL for the top';

CREATE FUNCTION ni_between(parent ni_node, after ni_node, before ni_node)
    RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION ni_between(ni_node, ni_node, ni_node) IS
    'a short child of parent between two of its children; NULL is an open end';

CREATE FUNCTION ni_distance(node ni_node, ancestor ni_node) RETURNS integer
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_distance(ni_node, ni_node) IS
    'how many levels the node is below the ancestor; NULL if it is no descendant';

CREATE FUNCTION ni_common_ancestor(a ni_node, b ni_node) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_common_ancestor(ni_node, ni_node) IS
    'the deepest node that contains both; NULL for two forests';

CREATE FUNCTION ni_reroot(node ni_node, old_root ni_node, new_root ni_node)
    RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_reroot(ni_node, ni_node, ni_node) IS
    'where the node goes when old_root moves to new_root';

CREATE FUNCTION ni_from_hierarchyid(bytea) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_from_hierarchyid(bytea) IS
    'the node of a hierarchyid in SQL Server''s binary form';

CREATE FUNCTION ni_node_from_array(numbers bigint[]) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_node_from_array(bigint[]) IS
    'implementation of the cast from bigint[]';
CREATE CAST (bigint[] AS ni_node) WITH FUNCTION ni_node_from_array(bigint[]);
COMMENT ON CAST (bigint[] AS ni_node) IS 'the node with one level for each number';

CREATE FUNCTION ni_node_from_array(numbers integer[]) RETURNS ni_node
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_node_from_array(integer[]) IS
    'implementation of the cast from integer[]';
CREATE CAST (integer[] AS ni_node) WITH FUNCTION ni_node_from_array(integer[]);
COMMENT ON CAST (integer[] AS ni_node) IS 'the node with one level for each number';

CREATE FUNCTION ni_node_to_array(node ni_node) RETURNS bigint[]
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ni_node_to_array(ni_node) IS
    'implementation of the cast to bigint[]';
CREATE CAST (ni_node AS bigint[]) WITH FUNCTION ni_node_to_array(ni_node);
COMMENT ON CAST (ni_node AS bigint[]) IS 'the number of each level';
