"""The sections on memory, and on a table ten times as large."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from arena import Run, progress
from contenders import INTERVAL, PRIMARY_KEY
from measure import time_and_memory
from reads import read, subtrees
from results import Result, Target
from writes import folders, fresh_table, insert_under, write


def memory(run: Run) -> Iterator[Result]:
    """Peak memory"""
    arena = run.arena
    if max(run.tree.depths) > 1000 and not arena.holds(INTERVAL):
        return

    def peak(work: str, call: str) -> Result:
        progress(work)
        each = time_and_memory(arena, f"SELECT {call}")[1] / len(run.tree)
        limit = Target(INTERVAL.name, "", 100)
        return Result(work, {INTERVAL.name: [each]}, [limit], "bytes a row")

    fresh_table(arena, "plain")
    yield peak("Memory to attach", "tree_attach('plain')")
    fresh_table(arena, "plain")
    yield peak(
        "Memory to attach with `rewrite`", "tree_attach('plain', rewrite => true)"
    )
    yield peak("Memory to check", "count(*) FROM tree_check('plain')")
    # With a root before all others, a rebuild must change every row.
    arena.db.rows("INSERT INTO plain (id, node) VALUES (-1, '0')")
    yield peak("Memory to rebuild, changing every row", "tree_rebuild('plain')")
    arena.require_sound("plain")
    arena.db.rows("DROP TABLE plain")


def growth(run: Run) -> Iterator[Result]:
    """One copy of the tree, and ten copies in one table"""
    arena, tree = run.arena, run.tree
    if max(tree.depths) > 1000 and not arena.holds(INTERVAL):
        return
    stride = max(tree.ids) + 1
    ways = []
    found: dict[str, Result] = {}

    def note(work: str, name: str, value: float, unit: str) -> None:
        found.setdefault(work, Result(work, {}, [], unit)).samples[name] = [value]

    for copies in 1, 10:
        rows, table = len(tree) * copies, f"copies_{copies}"
        name = f"{rows:,} rows"
        progress(f"loading {name}")
        fresh_table(
            arena,
            table,
            f"""CREATE TABLE {{t}} AS
                SELECT id + n * {stride} AS id, parent_id + n * {stride} AS parent_id,
                       name, size
                FROM (SELECT *, generate_series(0, {copies - 1})::bigint AS n
                      FROM (SELECT * FROM source ORDER BY place) AS ordered) AS copies;
                {PRIMARY_KEY}""",
        )
        for work, call in (
            ("Attach with `rewrite`", f"tree_attach('{table}', rewrite => true)"),
            ("Check", f"1 / (count(*) = 0)::integer FROM tree_check('{table}')"),
            ("Rebuild, changing nothing", f"tree_rebuild('{table}')"),
        ):
            progress(f"{work}: {name}")
            seconds, peak = time_and_memory(arena, f"SELECT {call}")
            note(work, name, seconds, "s")
            note(f"{work}: memory", name, peak / rows, "bytes a row")
        size = arena.number(f"SELECT pg_relation_size('{table}_node_idx')")
        note("Index size", name, size, "bytes")
        ways.append(replace(INTERVAL, name=name, table=table, build="SELECT"))
    yield from found.values()

    on_both = partial(read, run, arena, ways)
    small, middle, _ = subtrees(tree)
    yield on_both("count", small)
    yield on_both("count", middle)
    yield on_both("subtree", middle)
    yield on_both("lineage", tree.sample(1000))
    yield write(
        arena,
        ways,
        "Insert one row",
        lambda way, n: insert_under(arena, way, folders(tree, n, run.scaled(2000))),
        run.rounds,
    )
    arena.db.rows("DROP TABLE copies_1, copies_10")
