"""The sections that time the reading tools beside the best SQL for the same result."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence

import forests
from arena import Arena, Run
from contenders import INTERVAL
from measure import compete, reader
from reads import rows_in
from results import Result, Target

TOOL, BY_HAND = "the tool", "by hand"
_ROWS = "SELECT id, name FROM"
_NUMBER = "SELECT ({})::bigint - 1 AS id, '' AS name"
_TEXT = "SELECT -1 AS id, ({})::text AS name"

_JSON = """
    WITH RECURSIVE down AS (
        SELECT p.id, p.name, ARRAY[p.id] AS path
        UNION ALL
        SELECT c.id, c.name, path || c.id FROM down JOIN {t} c ON c.parent_id = down.id)
    SELECT string_agg(
        '{"id": ' || id || ', "name": ' || to_json(name) || ', "children": ['
        || repeat(']}', depth - next + 1)
        || CASE WHEN next BETWEEN 2 AND depth THEN ', ' ELSE '' END, '')
    FROM (SELECT id, name, cardinality(path) AS depth,
                 lead(cardinality(path), 1, 1) OVER (ORDER BY path) AS next
          FROM down) AS outline"""
_LINES = """
    WITH RECURSIVE down AS (
        SELECT p.id, p.name, '' AS indent, ARRAY[p.id] AS path
        UNION ALL
        SELECT c.id, indent || CASE WHEN last THEN '└── ' ELSE '├── ' END || c.name,
               indent || CASE WHEN last THEN '    ' ELSE '│   ' END, path || c.id
        FROM down, LATERAL (
            SELECT id, name, lead(id) OVER (ORDER BY node) IS NULL AS last
            FROM {t} WHERE parent_id = down.id) c)
    SELECT name FROM down ORDER BY path"""


def _beside(
    run: Run,
    arena: Arena,
    work: str,
    queries: Sequence[str],
    rows: Sequence[int],
    answer: Callable[[int], int],
    speed: float,
) -> Result:
    """The queries are the tool's and the peer's, and p is each of the rows in turn."""
    answers = {row: answer(row) for row in rows}
    trials = {
        name: reader(run, arena, INTERVAL, query, answers)
        for name, query in zip((TOOL, BY_HAND), queries)
    }
    return compete(work, trials, run.rounds, [Target(TOOL, BY_HAND, speed)])


def small_calls(run: Run) -> Iterator[Result]:
    """Small calls

    Each starts from a row in hand that has 5 to 20 rows in its subtree. The tool reads
    that row again, and the SQL trusts it.
    """
    tree = run.tree
    rows = tree.sized(5, 20, 200)

    def children(row: int) -> int:
        return sum(tree.mark(r) for r in tree.below(row) if tree.parents[r] == row)

    def path(row: int) -> int:
        return sum(tree.lengths[above] for above in tree.lineage(row))

    above = "FROM {t} WHERE node @> p.node ORDER BY node"
    joined = _TEXT.format("array_to_string(%s, '')")
    calls: dict[str, tuple[str, str, Callable[[int], int]]] = {
        "row": (
            f"{_ROWS} tree_row(NULL::{{t}}, p.id)",
            f"{_ROWS} {{t}} WHERE id = p.id",
            tree.mark,
        ),
        "children": (
            f"{_ROWS} tree_children(p)",
            f"{_ROWS} {{t}} WHERE parent_id = p.id ORDER BY node",
            children,
        ),
        "descendants": (
            f"{_ROWS} tree_descendants(p, include_self => true)",
            f"{_ROWS} {{t}} WHERE node <@ p.node ORDER BY node",
            tree.subtree_checksum,
        ),
        "ancestors": (
            f"{_ROWS} tree_ancestors(p, include_self => true)",
            f"SELECT id, name {above}",
            tree.lineage_checksum,
        ),
        "path": (joined % "tree_path(p)", joined % f"ARRAY(SELECT name {above})", path),
        "size": (
            _NUMBER.format("tree_size(p)"),
            _NUMBER.format("SELECT count(1) FROM {t} WHERE node <@ p.node"),
            tree.sizes.__getitem__,
        ),
        "is_leaf": (
            _NUMBER.format("tree_is_leaf(p)::int"),
            _NUMBER.format(
                "(NOT EXISTS (SELECT FROM {t} WHERE parent_id = p.id))::int"
            ),
            lambda row: int(tree.sizes[row] == 1),
        ),
    }
    for name, (tool, by_hand, answer) in calls.items():
        work = f"`tree_{name}`"
        yield _beside(run, run.arena, work, (tool, by_hand), rows, answer, 1 / 1.3)


def every_row(run: Run) -> Iterator[Result]:
    """A call for every row, and for deep rows

    The paths by hand come from one recursive query down the whole table. The two deep
    rows lie on separate chains under one root.
    """
    tree = run.tree
    depths = sum(tree.depths)
    total = _NUMBER.format("SELECT sum(%s) FROM {t} f")
    down = """WITH RECURSIVE down AS (
                  SELECT id, ARRAY[name] AS path FROM {t} WHERE parent_id IS NULL
                  UNION ALL
                  SELECT c.id, path || c.name
                  FROM down JOIN {t} c ON c.parent_id = down.id)
              SELECT sum(cardinality(path)) FROM down"""
    for name, queries, speed in (
        ("depth", (total % "tree_depth(f)", total % "ni_depth(node)"), 1 / 1.5),
        ("path", (total % "cardinality(tree_path(f))", _NUMBER.format(down)), 1),
    ):
        work = f"`tree_{name}` of {len(tree):,} rows"
        yield _beside(run, run.arena, work, queries, [0], lambda _: depths, speed)

    depth = run.at_most(8000) // 2
    chains = forests.repeated(forests.chain(depth - 1, 1), 2, 1)
    one, other = (row for row, own in enumerate(chains.depths) if own == depth)
    arena = Arena("chains", chains, "shuffled")
    queries = (
        f"{_ROWS} tree_common_ancestor(p, tree_row(p, {chains.ids[other]}))",
        f"""{_ROWS} {{t}} WHERE node = ni_common_ancestor(
                p.node, (SELECT node FROM {{t}} WHERE id = {chains.ids[other]}))""",
    )
    work = f"`tree_common_ancestor` at depth {depth:,}"
    yield _beside(run, arena, work, queries, [one], lambda _: chains.mark(0), 1 / 1.5)
    arena.close()


def text_out(run: Run) -> Iterator[Result]:
    """JSON and text out

    The peers are recursive queries that make the same text.
    """
    tree = run.tree
    rows = tree.about(min(1000, len(tree) // 10), 10)

    def document(top: int) -> int:
        inside = [top, *tree.below(top)]
        objects = (
            {"id": tree.ids[r], "name": tree.names[r], "children": []} for r in inside
        )
        commas = len(inside) - 1 - sum(tree.sizes[r] > 1 for r in inside)
        texts = (json.dumps(one, ensure_ascii=False) for one in objects)
        return sum(len(text.encode()) for text in texts) + 2 * commas

    def drawing(top: int) -> int:
        return sum(
            4 * (tree.depths[row] - tree.depths[top]) + len(tree.names[row])
            for row in (top, *tree.below(top))
        )

    width = _NUMBER.format("SELECT sum(length(line)) FROM (%s) AS lines (line)")
    for name, queries, answer in (
        ("json", ("tree_json(p, '{id,name}')", _JSON), document),
        ("render", (width % "SELECT tree_render(p)", width % _LINES), drawing),
    ):
        shaped = list(map(_TEXT.format, queries)) if name == "json" else queries
        work = f"`tree_{name}` of {rows_in(tree, rows)} rows"
        yield _beside(run, run.arena, work, shaped, rows, answer, 2)
