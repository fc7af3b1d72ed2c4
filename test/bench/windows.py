"""The sections on distinct counts, and on parents from levels and codes."""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Iterator
from functools import partial

import forests
from arena import Arena, Run, agree, as_csv
from contenders import INTERVAL
from measure import compete, timed
from results import Result, Target


def _checked(arena: Arena, query: str, expected: int) -> float:
    """Time a query that gives a number for each id, and check their checksum."""
    checksum = f"SELECT sum(id # coalesce(n, 0)) FROM ({query}) AS found (id, n)"
    seconds = timed(arena.db, f"CREATE TEMP TABLE answer AS {checksum}")
    agree(query, arena.db.value("TABLE answer"), str(expected))
    arena.db.rows("DROP TABLE answer")
    return seconds


_WINDOW, _JOIN = "`ni_subtree_count_distinct`", "a join with `count(DISTINCT)`"
_DISTINCT = {
    _WINDOW: """SELECT DISTINCT id, ni_subtree_count_distinct(node, product) OVER ()
                FROM {t} LEFT JOIN listings ON category = id""",
    _JOIN: """SELECT c.id, count(DISTINCT product)
              FROM {t} c JOIN {t} d ON d.node <@ c.node
                   LEFT JOIN listings ON category = d.id
              GROUP BY c.id""",
}


def _count_products(run: Run, tree: forests.Tree) -> Result:
    arena = Arena("distinct", tree, run.order)
    arena.holds(INTERVAL)
    chance = random.Random(5)
    listed = [
        chance.sample(range(len(tree)), chance.randint(1, 3))
        for _ in range(40 * len(tree))
    ]
    arena.db.rows("CREATE TABLE listings (category bigint, product integer)")
    arena.db.copy_in(
        "COPY listings FROM STDIN (FORMAT csv)",
        as_csv((tree.ids[r], n) for n, rows in enumerate(listed) for r in rows),
    )
    arena.db.rows("CREATE INDEX ON listings (category, product)")
    arena.db.rows("VACUUM ANALYZE listings")

    counts = Counter(
        above for rows in listed for above in {a for r in rows for a in tree.lineage(r)}
    )
    expected = sum(own ^ counts[row] for row, own in enumerate(tree.ids))
    result = compete(
        f"Count {len(listed):,} products in {len(tree):,} categories,"
        f" {sum(tree.depths) / len(tree):.0f} levels deep on average",
        {
            name: partial(_checked, arena, INTERVAL.sql(query), expected)
            for name, query in _DISTINCT.items()
        },
        run.long_rounds,
        [Target(_WINDOW, _JOIN, 5)],
    )
    arena.close()
    return result


def distinct_counts(run: Run) -> Iterator[Result]:
    """Distinct counts

    Each product is listed in one to three categories. Both queries count the products
    at or below every category. The join reads a listing once for each level above it.
    """
    tree = forests.recursive(run.at_most(200_000) // 40)
    yield _count_products(run, tree)
    yield _count_products(run, forests.repeated(tree, 1, 12))


def parents(run: Run) -> Iterator[Result]:
    """Parents from levels and codes

    The lines of an outline are stored in no order. The sort is by the line's number, or
    by its dotted code under the `C` collation.
    """
    tree = forests.generated(5 * run.at_most(200_000))
    arena = Arena("parents", forests.full(1, 1), "tree")
    codes = {forests.ROOT: ""}
    children: Counter[int] = Counter()
    for row in tree.depth_first:
        parent = tree.parents[row]
        children[parent] += 1
        codes[row] = f"{codes[parent]}.{children[parent]}".lstrip(".")
    arena.db.rows(
        'CREATE TABLE outline (id bigint, line int, level int, code text COLLATE "C")'
    )
    arena.db.copy_in(
        "COPY outline FROM STDIN (FORMAT csv)",
        as_csv(
            (tree.ids[row], tree.ranks[row], tree.depths[row], codes[row])
            for row in tree.in_order("shuffled")
        ),
    )
    arena.db.rows("VACUUM ANALYZE outline")

    ids = [*tree.ids, 0]
    linked = sum(own ^ ids[parent] for own, parent in zip(ids, tree.parents))
    unlinked = sum(map(int.__xor__, ids, tree.depths))
    ours, peer = "the window function", "`ORDER BY`"
    for name, call, key in (
        ("tree_parent_by_level", "(id, level) OVER (ORDER BY line)", "line"),
        ("tree_parent_by_code", "(id, code, '.') OVER ()", "code"),
    ):
        window = f"SELECT id, {name}{call} FROM outline"
        sort = f"SELECT id, level FROM outline ORDER BY {key}"
        yield compete(
            f"`{name}` of {len(tree):,} rows",
            {
                ours: partial(_checked, arena, window, linked),
                peer: partial(_checked, arena, sort, unlinked),
            },
            run.long_rounds,
            [Target(ours, peer, 1 / 2)],
        )
    arena.close()
