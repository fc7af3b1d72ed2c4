"""What the sweep times: each function and kind of write, and the SQL that it replaces.

In every text {t} is the table.  The row p is the top of a small or a large subtree, z
is that subtree's last row, and q is a row outside it that can become its parent.  The
array "labels" leads from p to z.  A write's number of rows is n, the array "folders"
has as many ids from the subtree, "fresh" is above every id, and "document" is JSON for
n rows.  Words that begin with @ stand for what differs between layouts: see sweep.py.
"""

from __future__ import annotations

from typing import NamedTuple


class Case(NamedTuple):
    name: str
    ours: str
    peers: tuple[str, ...]  # the fastest counts
    needs: str = ""  # features that the layout must have
    unless: str = ""  # features that rule the case out
    large: tuple[str, ...] = ()  # ours and the peers for the large input, if others
    loose: bool = False  # may the answers differ in their punctuation?
    check: str = ""  # what a write must agree in, if not the subtrees of p and q
    before: str = ""  # is run first on both tables, and is not timed


def _case(name: str, ours: str, *peers: str, needs: str = "", unless: str = "") -> Case:
    return Case(name, ours, peers, needs, unless)


_SUBTREE = "FROM {t} c WHERE @within(c, p)"
_SOME_ROWS = (
    f"FROM (SELECT c.id, %s AS answer {_SUBTREE} ORDER BY @order(c) LIMIT each)"
)


def _per_row(name: str, ours: str, *peers: str, needs: str = "") -> Case:
    """Expressions over {r}: one call for z, or one for each row of the subtree."""
    one = [f"SELECT {e.replace('{r}', 'z')}" for e in (ours, *peers)]
    many = (f"SELECT * {_SOME_ROWS % e.replace('{r}', 'c')} e" for e in (ours, *peers))
    return Case(name, one[0], tuple(one[1:]), needs, large=tuple(many))


_UP = """WITH RECURSIVE up AS (
             SELECT {r}.id, {r}.parent_id, {r}.name, 0 AS step
             UNION ALL
             SELECT a.id, a.parent_id, a.name, step + 1
             FROM up JOIN {t} a ON a.id = up.parent_id AND @same(a, {r}))"""
_ABOVE = "FROM {t} a WHERE @within({r}, a)"
_CHILDREN = "FROM {t} c WHERE c.parent_id = p.id AND @same(c, p)"
_HAS_CHILD = "EXISTS (SELECT FROM {t} k WHERE k.parent_id = {r}.id AND @same(k, {r}))"
_BELOW = f"{_SUBTREE} AND c.id <> p.id"
_IN_ORDER = "ORDER BY @order(c)"
_DOWN = """WITH RECURSIVE down AS (
               SELECT c.*, ARRAY[c.name] AS path %s
               UNION ALL
               SELECT c.*, path || c.name
               FROM down JOIN {t} c ON c.parent_id = down.id AND @same(c, down))"""
_MATCH = "match => jsonb_build_object('tenant', {r}.tenant)"
_BY_ID = "FROM {t} a WHERE a.id = {r}.id AND @same(a, {r})"

ROWS = [
    _per_row("tree_row", "(tree_row({r}, {r}.id)).name", f"(SELECT a.name {_BY_ID})"),
    _per_row(
        "tree_node",
        "tree_node('{t}', {r}.id)",
        f"(SELECT a.node {_BY_ID})",
        needs="interval unscoped",
    ),
    _per_row(
        "tree_node",
        f"tree_node('{{t}}', {{r}}.id, {_MATCH})",
        f"(SELECT a.node {_BY_ID})",
        needs="scoped",
    ),
    _per_row("tree_depth", "tree_depth({r})", "@depth({r})"),
    _per_row(
        "tree_path",
        "tree_path({r})",
        f"ARRAY(SELECT a.name {_ABOVE} ORDER BY @order(a))",
        f"ARRAY({_UP} SELECT name FROM up ORDER BY step DESC)",
    ),
    _per_row(
        "tree_ancestors",
        "ARRAY(SELECT id FROM tree_ancestors({r}, include_self => true))",
        f"ARRAY(SELECT a.id {_ABOVE} ORDER BY @order(a))",
        f"ARRAY({_UP} SELECT id FROM up ORDER BY step DESC)",
    ),
    _per_row("tree_is_leaf", "tree_is_leaf({r})", f"NOT {_HAS_CHILD}"),
    _per_row(
        "tree_is_descendant",
        "tree_is_descendant({r}, p, true)",
        f"(SELECT @within(a, p) {_BY_ID})",
    ),
    _per_row(
        "tree_common_ancestor",
        "(tree_common_ancestor({r}, q)).id",
        """(SELECT a.id FROM {t} a
            WHERE a.node = ni_common_ancestor({r}.node, q.node) AND @same(a, q))""",
        needs="interval",
    ),
    _per_row(
        "tree_common_ancestor",
        "(tree_common_ancestor({r}, q)).id",
        f"""({_UP} SELECT a.id FROM up JOIN {{t}} a USING (id)
             WHERE @within(q, a) LIMIT 1)""",
        needs="bounds",
    ),
    _per_row(
        "tree_total",
        "tree_total({r}, 'rows')",
        f"(SELECT a.total {_BY_ID})",
        needs="rules",
    ),
    _per_row(
        "tree_total_as",
        "tree_total_as({r}, 'rows', NULL::bigint)",
        f"(SELECT a.total {_BY_ID})",
        needs="rules",
    ),
]

_RENDERED = """
    WITH RECURSIVE down AS (
        SELECT p.id, '{}'::bigint[] AS place, p.name AS line, '' AS stem
        UNION ALL
        SELECT k.id, place || k.number,
               stem || CASE WHEN is_last THEN '└── ' ELSE '├── ' END || k.name,
               stem || CASE WHEN is_last THEN '    ' ELSE '│   ' END
        FROM down, LATERAL (
            SELECT c.id, c.name, row_number() OVER w AS number,
                   lead(c.id) OVER w IS NULL AS is_last
            FROM {t} c WHERE c.parent_id = down.id AND @same(c, p)
            WINDOW w AS (ORDER BY @order(c))) k)
    SELECT line FROM down ORDER BY place"""
# Each row opens an object, and closes as many as the next row is higher up.
_NESTED = f"""
    SELECT string_agg('{{"id":' || id || ',"name":' || to_json(name) || ',"children":['
                      || repeat(']}}', depth + 1 - coalesce(next, ni_depth(p.node)))
                      || CASE WHEN next <= depth THEN ',' ELSE '' END, '')::json
    FROM (SELECT c.id, c.name, ni_depth(c.node) AS depth,
                 lead(ni_depth(c.node)) OVER (ORDER BY c.node) AS next {_SUBTREE}) c"""
_NAMED_Z = "FROM {t} n WHERE @within(n, p) AND n.id <> p.id AND n.name = %s"
_ESCAPED = r"regexp_replace(%s, '(\W)', '\\\1', 'g')"

SUBTREES = [
    _case(
        "tree_children",
        "SELECT * FROM tree_children(p)",
        f"SELECT * {_CHILDREN} {_IN_ORDER}",
    ),
    _case(
        "tree_children by name",
        "SELECT * FROM tree_children(p, 'name DESC')",
        f"SELECT * {_CHILDREN} ORDER BY c.name DESC, c.id",
    ),
    _case(
        "tree_siblings",
        "SELECT * FROM tree_siblings(z, true)",
        f"SELECT * {_CHILDREN.replace('p.id', 'z.parent_id')} {_IN_ORDER}",
    ),
    _case(
        "tree_roots of tree_top",
        "SELECT * FROM tree_roots(tree_top(p))",
        f"SELECT * FROM {{t}} c WHERE c.parent_id IS NULL AND @same(c, p) {_IN_ORDER}",
    ),
    _case(
        "tree_descendants",
        "SELECT * FROM tree_descendants(p, include_self => true)",
        f"SELECT * {_SUBTREE} {_IN_ORDER}",
    ),
    _case(
        "tree_descendants, two levels",
        "SELECT * FROM tree_descendants(p, 2)",
        f"""SELECT * FROM {{t}} c WHERE @same(c, p) AND c.parent_id = ANY (
                p.id || ARRAY(SELECT c.id {_CHILDREN})) {_IN_ORDER}""",
    ),
    _case(
        "tree_leaves",
        "SELECT * FROM tree_leaves(p)",
        f"SELECT * {_BELOW} AND NOT {_HAS_CHILD.replace('{r}', 'c')} {_IN_ORDER}",
    ),
    _case("tree_size", "SELECT tree_size(p)", f"SELECT count(*) {_SUBTREE}"),
    _case(
        "tree_is_descendant in WHERE",
        "SELECT count(*), sum(size) FROM {t} c WHERE tree_is_descendant(c, p, true)",
        f"SELECT count(*), sum(size) {_SUBTREE}",
    ),
    _case(
        "tree_walk, a page",
        "SELECT (item).id FROM tree_walk(p, max_rows => 50)",
        f"SELECT c.id {_BELOW} {_IN_ORDER} LIMIT 50",
    ),
    _case(
        "tree_walk with paths",
        "SELECT (item).id, path FROM tree_walk(p, label => 'name')",
        f"{_DOWN % _CHILDREN} SELECT id, path FROM down c {_IN_ORDER}",
    ),
    _case(
        "tree_find",
        "SELECT id FROM tree_find(p, labels)",
        """WITH RECURSIVE down AS (
               SELECT p.id, 1 AS step
               UNION ALL
               SELECT c.id, step + 1 FROM down JOIN {t} c
               ON c.parent_id = down.id AND c.name = labels[step] AND @same(c, p))
           SELECT id FROM down WHERE step > cardinality(labels)""",
    ),
    _case(
        "tree_glob of **",
        "SELECT * FROM tree_glob(p, '*/**')",
        f"SELECT * {_BELOW} {_IN_ORDER}",
    ),
    _case(
        "tree_glob of **/name",
        f"SELECT * FROM tree_glob(p, '**/' || {_ESCAPED % 'z.name'})",
        f"SELECT * {_NAMED_Z % 'z.name'} ORDER BY @order(n)",
    ),
    _case(
        "tree_glob of **/name/*",
        f"SELECT * FROM tree_glob(p, '**/' || {_ESCAPED % 'labels[1]'} || '/*')",
        f"""SELECT * FROM {{t}} c WHERE @same(c, p) AND c.parent_id = ANY (
                ARRAY(SELECT n.id {_NAMED_Z % 'labels[1]'})) {_IN_ORDER}""",
    ),
    _case("tree_render", "SELECT * FROM tree_render(p)", _RENDERED),
    *(
        Case(name, ours, (_NESTED,), "interval", loose=True)
        for name, ours in {
            "tree_json": "SELECT tree_json(p, '{id,name}')",
            "tree_json_agg": f"""
                SELECT tree_json_agg(id, parent_id,
                           jsonb_build_object('id', id, 'name', name) ORDER BY node)
                {_SUBTREE}""",
        }.items()
    ),
]


def _rolled_up(name: str, aggregate: str) -> Case:
    return _case(
        name,
        f"SELECT c.id, {name}(node, size) OVER () {_SUBTREE} ORDER BY c.node",
        f"""SELECT c.id, (SELECT {aggregate} FROM {{t}} k WHERE @within(k, c))
            {_SUBTREE} ORDER BY c.node""",
        needs="plain",
    )


def _on_nodes(name: str, ours: str, peer: str) -> Case:
    """Beside the same on the node's numbers, which a table has as an array."""
    rows = "FROM numbers WHERE node <@ p.node ORDER BY node"
    return Case(
        name, f"SELECT {ours} {rows}", (f"SELECT {peer} {rows}",), "plain", loose=True
    )


_LAST = "cardinality(path)"
_REACHED = """WITH RECURSIVE r (id, depth) AS (
                  SELECT %s.id, 0
                  UNION
                  SELECT %s, depth + 1 FROM r JOIN edges ON %s = r.id)"""
_DOWN_EDGES = _REACHED % ("p", "child_id", "parent_id")
_UP_EDGES = _REACHED % ("z", "parent_id", "child_id")
_SUMS = "SELECT count(*), sum(id), sum(depth) FROM"
_PARENTS = f"SELECT c.id, nullif(c.parent_id, p.parent_id) {_SUBTREE} ORDER BY c.node"

OTHERS = [
    _rolled_up("ni_subtree_sum", "sum(k.size)"),
    _rolled_up("ni_subtree_min", "min(k.size)"),
    _rolled_up("ni_subtree_max", "max(k.size)"),
    _rolled_up("ni_subtree_count_distinct", "count(DISTINCT k.size)"),
    _on_nodes("ni_depth", "ni_depth(node)", _LAST),
    _on_nodes("ni_parent", "ni_parent(node)", f"path[:{_LAST} - 1]"),
    _on_nodes("ni_ancestor", "ni_ancestor(node, 1)", f"path[:{_LAST} - 1]"),
    _on_nodes("ni_prefix", "ni_prefix(node, 1)", "path[:1]"),
    _on_nodes("ni_child", "ni_child(node, 7)", "path || 7::bigint"),
    _on_nodes("ni_sibling_number", "ni_sibling_number(node)", f"path[{_LAST}]"),
    _on_nodes("ni_path", "ni_path(node)", "array_to_string(path, '.')"),
    _on_nodes(
        "ni_next_sibling",
        "ni_next_sibling(node)",
        f"path[:{_LAST} - 1] || path[{_LAST}] + 1",
    ),
    _on_nodes(
        "ni_distance", "ni_distance(node, p.node)", f"{_LAST} - ni_depth(p.node)"
    ),
    _on_nodes(
        "ni_reroot",
        "ni_reroot(node, p.node, '9')",
        "9::bigint || path[ni_depth(p.node) + 1:]",
    ),
    _case(
        "tree_parent_by_level",
        f"""SELECT c.id, tree_parent_by_level(id, ni_depth(node)) OVER (ORDER BY node)
            {_SUBTREE} ORDER BY c.node""",
        _PARENTS,
        needs="plain",
    ),
    _case(
        "tree_parent_by_code",
        f"""SELECT c.id, tree_parent_by_code(id, node::text, '.') OVER ()
            {_SUBTREE} ORDER BY c.node""",
        _PARENTS,
        needs="plain",
    ),
    *(
        _case(name, ours, peer, needs="plain")
        for name, ours, peer in (
            (
                "dag_descendants",
                f"{_SUMS} dag_descendants('edges', p.id, include_self => true)",
                f"{_DOWN_EDGES} {_SUMS} r",
            ),
            (
                "dag_ancestors",
                f"{_SUMS} dag_ancestors('edges', z.id, include_self => true)",
                f"{_UP_EDGES} {_SUMS} r",
            ),
            (
                "dag_explode",
                f"{_SUMS} dag_explode('edges', p.id)",
                f"{_DOWN_EDGES} {_SUMS} r WHERE depth > 0",
            ),
            (
                "dag_is_descendant",
                "SELECT dag_is_descendant('edges', z.id, p.id)",
                f"{_UP_EDGES} SELECT EXISTS (SELECT FROM r WHERE id = p.id)",
            ),
        )
    ),
]
READS = ROWS + SUBTREES + OTHERS

# A write's peer works on a detached table, and keeps its nodes by hand, with no lock.
# A row's id makes its number among its siblings unique.
_INTO = "INSERT INTO {t} (id, parent_id, name, size, tenant"
_NEW = "fresh + i, f, md5(i::text), 3, p.tenant"
_FOLDERS = "FROM unnest(folders) WITH ORDINALITY u (f, i)"
_NODE_OF = "(SELECT a.node FROM {t} a WHERE a.id = %s AND @same(a, p))"
_INSERT = f"{_INTO}) SELECT {_NEW} {_FOLDERS}"
_INSERT_BY_HAND = (
    f"{_INTO}, node) SELECT {_NEW}, ni_child({_NODE_OF % 'f'}, fresh + i) {_FOLDERS}"
)
_UPSERT = "ON CONFLICT (@key()) DO UPDATE SET size = excluded.size"
_MERGE = f"""MERGE INTO {{t}} c USING (SELECT * {_FOLDERS}) u
             ON c.id = fresh + i AND @same(c, p)
             WHEN NOT MATCHED THEN INSERT (id, parent_id, name, size, tenant"""
_UNDER_Q = f"ni_child({_NODE_OF % 'q.id'}, fresh)"
_MOVE_BY_HAND = """
    UPDATE {t} c SET node = ni_reroot(c.node, p.node, %s),
                       parent_id = CASE c.id WHEN p.id THEN q.id ELSE c.parent_id END
    WHERE @within(c, p)"""
_DELETE = "DELETE FROM {t} c WHERE @within(c, p)"
_SCOPE = _MATCH.replace("{r}", "p")
_SET_SIZES = "UPDATE {t} c SET size = size + 1 WHERE @within(c, p)"
_RENAME = "UPDATE {t} c SET name = 'new' WHERE c.id = p.id AND @same(c, p)"
_STEPS = "ARRAY['made', 'by', 'hand']"

WRITES = [
    _case("INSERT", _INSERT, _INSERT_BY_HAND),
    _case("upsert", f"{_INSERT} {_UPSERT}", f"{_INSERT_BY_HAND} {_UPSERT}"),
    _case(
        "MERGE",
        f"{_MERGE}) VALUES ({_NEW})",
        f"{_MERGE}, node) VALUES ({_NEW}, ni_child({_NODE_OF % 'f'}, fresh + i))",
    ),
    _case("UPDATE of values", _SET_SIZES, _SET_SIZES),
    _case("UPDATE of a name", _RENAME, _RENAME),
    _case(
        "move",
        "UPDATE {t} c SET parent_id = q.id WHERE c.id = p.id AND @same(c, p)",
        _MOVE_BY_HAND % _UNDER_Q,
    ),
    _case(
        "move of all children",
        "UPDATE {t} c SET parent_id = q.id WHERE c.parent_id = p.id AND @same(c, p)",
        f"""UPDATE {{t}} c SET
                node = ni_reroot(c.node, top, ni_child(q.node, fresh + top_id)),
                parent_id = CASE c.id WHEN top_id THEN q.id ELSE c.parent_id END
            FROM (SELECT c.id, c.node {_CHILDREN} OFFSET 0) k (top_id, top)
            WHERE c.node <@ top AND @same(c, p)""",
    ),
    _case("DELETE", _DELETE, _DELETE),
    _case(
        "tree_move",
        f"PERFORM tree_move('{{t}}', p.id, q.id, {_SCOPE})",
        _MOVE_BY_HAND % _UNDER_Q,
    ),
    _case(
        "tree_move to the front",
        f"PERFORM tree_move('{{t}}', p.id, q.id, 'first_child', {_SCOPE})",
        _MOVE_BY_HAND % _UNDER_Q.replace("fresh", "-fresh"),
        unless="sorted",
    ),
    _case(
        "tree_delete",
        f"PERFORM tree_delete('{{t}}', p.id, 'cascade', {_SCOPE})",
        _DELETE,
    ),
    _case(
        "tree_copy",
        f"PERFORM tree_copy('{{t}}', p.id, q.id, {_SCOPE})",
        f"""{_INTO}, node)
            SELECT fresh + c.id, CASE c.id WHEN p.id THEN q.id
                                 ELSE fresh + c.parent_id END,
                   c.name, c.size, c.tenant, ni_reroot(c.node, p.node, {_UNDER_Q})
            {_SUBTREE}""",
    ),
    _case(
        "tree_from_json",
        f"PERFORM tree_from_json('{{t}}', document, q.id, {_SCOPE})",
        f"""{_INTO}, node)
            SELECT fresh + i, q.id, item ->> 'name', NULL, p.tenant,
                   ni_child(q.node, fresh + i)
            FROM jsonb_array_elements(document) WITH ORDINALITY u (item, i)""",
    ),
    _case(
        "tree_make_path",
        f"PERFORM tree_make_path(q, ({_STEPS})[:least(n, 2)])",
        f"""{_INTO}, node)
            SELECT fresh + i, CASE i WHEN 1 THEN q.id ELSE fresh + i - 1 END,
                   ({_STEPS})[i], NULL, q.tenant,
                   CASE i WHEN 1 THEN top ELSE ni_child(top, 1) END
            FROM generate_series(1, least(n, 2)) i, ni_child(q.node, fresh) top
            WHERE NOT EXISTS (SELECT FROM {{t}} c WHERE c.parent_id = q.id
                              AND c.name = 'made' AND @same(c, q))""",
    ),
    _case(
        "tree_rebuild_subtree",
        f"PERFORM tree_rebuild_subtree('{{t}}', p.id, {_SCOPE})",
        """UPDATE {t} c SET node = ni_child(a.node, fresh + c.id) FROM {t} a
            WHERE @within(a, p) AND c.parent_id = a.id AND @same(c, a)
              AND NOT c.node <^ a.node""",
    ),
]

_NUMBERED = """
    WITH RECURSIVE down AS (
        SELECT id, ni_child('', row_number() OVER (ORDER BY id)) AS node
        FROM {t} WHERE parent_id IS NULL
        UNION ALL
        SELECT c.id, ni_child(down.node, c.number)
        FROM down, LATERAL (SELECT id, row_number() OVER (ORDER BY id) AS number
                            FROM {t} WHERE parent_id = down.id) c)
    UPDATE {t} c SET node = down.node FROM down
    WHERE c.id = down.id AND c.node IS DISTINCT FROM down.node"""
_NODES = "SELECT sum(hashtext((id, node)::text)) FROM {t}"

# These work on the whole table, and so the layout gives their size.
COMMANDS = [
    Case(
        "tree_attach",
        "PERFORM tree_attach('{t}')",
        (
            f"""ALTER TABLE {{t}} ADD node ni_node; {_NUMBERED};
                CREATE INDEX ON {{t}} (node);
                CREATE INDEX ON {{t}} (parent_id, node)""",
        ),
        "commands",
        check=_NODES,
        before="""PERFORM tree_detach(tbl) FROM tree_tables WHERE tbl = '{t}'::regclass;
                  ALTER TABLE {t} DROP node""",
    ),
    Case(
        "tree_rebuild",
        "PERFORM tree_rebuild('{t}')",
        (_NUMBERED,),
        "commands",
        check=_NODES,
    ),
    Case(
        "tree_check",
        "ASSERT NOT EXISTS (SELECT FROM tree_check('{t}'))",
        (
            """ASSERT (SELECT count(DISTINCT c.node) = count(*)
                              AND bool_and(c.node <^ coalesce(a.node, ''))
                       FROM {t} c LEFT JOIN {t} a ON a.id = c.parent_id)""",
        ),
        "commands",
    ),
    Case(
        "tree_add_inherited",
        "PERFORM tree_add_inherited('{t}', 'floor', 'coalesce(parent.floor, 0) + 1')",
        ("UPDATE {t} SET floor = ni_depth(node)",),
        "commands",
        check="SELECT sum(floor) FROM {t}",
    ),
    Case(
        "tree_add_total",
        """PERFORM tree_add_total('{t}', 'rows');
           CREATE VIEW summed AS SELECT id, tree_total(c, 'rows') AS rows FROM {t} c""",
        (
            """CREATE TABLE summed AS
               SELECT id, ni_subtree_sum(node, 1) OVER () AS rows FROM {t};
               ALTER TABLE summed ADD PRIMARY KEY (id)""",
        ),
        "commands",
        check="SELECT sum(rows * id) FROM summed",
    ),
]
