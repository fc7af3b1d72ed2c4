"""The sections on pages, patterns, JSON in, and prepared statements."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import forests
from arena import Arena, Run, agree
from contenders import COLUMNS, INTERVAL, LTREE, LTREE_INDEX, RECURSIVE, Contender
from measure import SCANS, buffers, compete, reader, timed
from reads import read, rows_in
from results import Result, Target


_PAGE = 50
_WALK, _BY_HAND = "`tree_walk`", "a range of `node`"
_PATHS = {
    _WALK: (
        INTERVAL,
        "SELECT (item).id, path FROM tree_walk(p, label => 'name')",
    ),
    RECURSIVE.name: (
        RECURSIVE,
        """WITH RECURSIVE down AS (
               SELECT id, ARRAY[name] AS path FROM {t} WHERE parent_id = p.id
               UNION ALL
               SELECT c.id, path || c.name
               FROM down JOIN {t} c ON c.parent_id = down.id)
           SELECT * FROM down""",
    ),
}


def _page(arena: Arena, root: int, number: int) -> Result:
    """Both queries begin with ids, as a request does."""
    tree = arena.tree
    ids = [tree.ids[row] for row in (root, *tree.below(root))]
    start = (number - 1) * _PAGE
    after = f", after => '{ids[start]}'" if start else ""
    node = "(SELECT node FROM {t} WHERE id = %d)"
    queries = {
        _WALK: f"""SELECT (item).id, (item).name FROM tree_walk(
                       tree_row(NULL::{{t}}, {ids[0]}), max_rows => {_PAGE}{after})""",
        _BY_HAND: f"""SELECT id, name FROM {{t}}
                      WHERE node <@ {node % ids[0]} AND node > {node % ids[start]}
                      ORDER BY node LIMIT {_PAGE}""",
    }
    touched = {}
    for name, query in queries.items():
        found = [int(own or 0) for own in arena.db.column(INTERVAL.sql(query))]
        agree(f"page {number} by {name}", found, ids[start + 1 : start + 1 + _PAGE])
        touched[name] = [buffers(arena, INTERVAL.sql(query))]
    work = f"Buffers for page {number:,} of {len(ids) - 1:,} rows"
    return Result(work, touched, [Target(_WALK, _BY_HAND, 1 / 3)], "")


def pages(run: Run) -> Iterator[Result]:
    """Pages and paths

    A million rows, 16 levels deep on average and stored nearly in tree order. A page
    has 50 rows of an outline. The recursive query's paths come in no order.
    """
    arena = run.million
    tree = arena.tree
    arena.holds(INTERVAL)
    for root in *tree.about(1000, 1), 0:
        last = min(1000, (tree.sizes[root] - 1) // _PAGE)
        for number in sorted({1, max(last, 1)}):
            yield _page(arena, root, number)

    def checksum(root: int) -> int:
        depth = tree.depths[root]
        return sum(
            tree.ids[row] * (tree.depths[row] - depth) + tree.lengths[row] + 1
            for row in tree.below(root)
        )

    summed = """SELECT id * cardinality(path) AS id, path[cardinality(path)] AS name
                FROM (%s) AS paths"""
    for roots in tree.about(min(1000, len(tree) // 100), 20), [tree.depths.index(6)]:
        answers = {root: checksum(root) for root in roots}
        yield compete(
            f"Paths of {rows_in(tree, roots)} rows",
            {
                name: reader(run, arena, way, summed % query, answers)
                for name, (way, query) in _PATHS.items()
            },
            run.rounds,
            [Target(_WALK, RECURSIVE.name, 3)],
        )


def _labelled(tree: forests.Tree, root: int) -> forests.Tree:
    """What lies below the row, with names that ltree takes as labels."""
    rows = tree.below(root)
    number = {root: forests.ROOT} | {row: n for n, row in enumerate(rows)}
    return forests.Tree(
        [tree.ids[row] for row in rows],
        [number[tree.parents[row]] for row in rows],
        [re.sub("[^0-9A-Za-z]", "_", tree.names[row][:60]) or "_" for row in rows],
    )


_GLOB = replace(
    INTERVAL,
    name="`tree_glob`",
    build=INTERVAL.build
    + "CREATE INDEX ON {t} (parent_id, name); CREATE INDEX ON {t} (name, node);",
)
_LQUERY = Contender(
    "`lquery` on GiST",
    "by_labels",
    f"""CREATE TABLE {{t}} AS
        WITH RECURSIVE down AS (
            SELECT id, name::ltree AS path FROM source WHERE parent_id IS NULL
            UNION ALL
            SELECT s.id, path || s.name
            FROM down JOIN source s ON s.parent_id = down.id)
        SELECT {COLUMNS}, path FROM source JOIN down USING (id) ORDER BY place;
        {LTREE_INDEX}""",
    LTREE.subtree,
    LTREE.lineage,
    stores_paths=True,
)


def patterns(run: Run) -> Iterator[Result]:
    """Patterns

    In a subtree of about 120,000 rows. A letter stands for a name on the path of one
    row. `tree_glob` has indexes on `(parent_id, name)` and `(name, node)`.
    """
    (root,) = run.tree.about(max(run.at_most(240_000) // 2, 2), 1)
    tree = _labelled(run.tree, root)
    if not 1 < max(tree.depths, default=0) < 100:
        return
    arena = Arena("patterns", tree, run.order)
    paths = ["/".join(tree.path(row)) + "/" for row in range(len(tree))]
    sample = sorted(tree.sample(100), key=tree.depths.__getitem__)
    row = next((r for r in sample if tree.depths[r] >= 4), sample[-1])
    first, *between, last = tree.path(row)
    folder = [first, *between][-1]

    for shown, steps, speed in (
        ("a/b/…/*", [first, *between, "*"], 1),
        ("a/*/…/z", [first, *["*"] * len(between), last], 1),
        ("a/**/z", [first, "**", last], 1),
        ("a/**", [first, "**"], 1),
        ("**/y/*", ["**", folder, "*"], 20),
        ("**/y/**", ["**", folder, "**"], 20),
    ):
        regex = {"*": "[^/]+/", "**": "([^/]+/)*"}
        fits = re.compile("".join(regex.get(step, f"{step}/") for step in steps))
        rows = [r for r, path in enumerate(paths) if fits.fullmatch(path)]
        answers = {row: sum(map(tree.mark, rows))}
        glob = "/".join(steps)
        lquery = ".".join({"*": "*{1}", "**": "*"}.get(step, step) for step in steps)
        queries = {
            _GLOB: f"SELECT id, name FROM tree_glob(tree_top(NULL::{{t}}), '{glob}')",
            _LQUERY: f"SELECT id, name FROM {{t}} WHERE path ~ '{lquery}'",
        }
        yield compete(
            f"`{shown}` finds {len(rows):,}",
            {w.name: reader(run, arena, w, q, answers) for w, q in queries.items()},
            run.rounds,
            [Target(_GLOB.name, _LQUERY.name, speed)],
        )
    arena.close()


def from_json(run: Run) -> Iterator[Result]:
    """JSON in

    Both fill an empty attached table with the same rows.
    """
    tree = forests.generated(run.at_most(100_000))
    arena = Arena("json", tree, "tree")
    arena.holds(INTERVAL)
    arena.db.rows(
        f"""CREATE TABLE document (data) AS
            SELECT tree_json(tree_top(NULL::{INTERVAL.table}),
                '{{id,name,size}}')::jsonb"""
    )
    checksum = f"SELECT sum(hashtext(({COLUMNS}, node)::text)) FROM %s"
    expected = arena.db.value(checksum % INTERVAL.table)

    def load(sql: str) -> float:
        arena.db.rows(
            """CREATE TABLE loaded (
                   id bigint PRIMARY KEY, parent_id bigint, name text, size integer);
               SELECT tree_attach('loaded')"""
        )
        seconds = timed(arena.db, sql)
        agree(f"the rows of {sql}", arena.db.value(checksum % "loaded"), expected)
        arena.db.rows("DROP TABLE loaded")
        return seconds

    ours, peer = "`tree_from_json`", "one `INSERT`"
    call = "SELECT count(*) FROM tree_from_json('loaded', (TABLE document))"
    insert = f"INSERT INTO loaded SELECT {COLUMNS} FROM source"
    yield compete(
        f"Load {len(tree):,} rows",
        {ours: partial(load, call), peer: partial(load, insert)},
        run.rounds,
        [Target(ours, peer, 1 / 2)],
    )
    arena.close()


def prepared(run: Run) -> Iterator[Result]:
    """Prepared statements

    The same million rows, under the default `plan_cache_mode`, with the planner's own
    choice of scan.
    """
    arena = run.million
    arena.db.rows("SET plan_cache_mode = auto")
    small, target = arena.tree.sized(5, 20, 1000), Target(
        INTERVAL.name, RECURSIVE.name, 1
    )
    yield read(run, arena, [INTERVAL, RECURSIVE], "subtree", small, [target], SCANS[:1])
    arena.db.rows("RESET plan_cache_mode")
