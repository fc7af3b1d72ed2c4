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

    def note(work: str, copies: int, amount: float, unit: str) -> None:
        rows = len(tree) * copies
        result = found.setdefault(work, Result(work, {}, [], unit))
        result.samples[f"{rows:,} rows"] = [amount / rows]

    def measure(work: str, copies: int, sql: str, ours: bool = True) -> None:
        progress(f"{work}: {len(tree) * copies:,} rows")
        seconds, peak = time_and_memory(arena, sql)
        note(f"{work}, for each row", copies, seconds, "s")
        if ours:
            note(f"{work}: memory", copies, peak, "bytes a row")

    def load(table: str, copies: int) -> None:
        progress(f"loading {len(tree) * copies:,} rows")
        fresh_table(
            arena,
            table,
            f"""CREATE TABLE {{t}} AS
                SELECT id + n * {stride} AS id, parent_id + n * {stride} AS parent_id,
                       name, size
                FROM (SELECT *, generate_series(0, {copies - 1})::bigint AS n
                      FROM (SELECT * FROM source ORDER BY place) AS ordered) AS c""",
        )

    for copies in 1, 10:
        table = f"copies_{copies}"
        add_key = PRIMARY_KEY.replace("{t}", table)
        load(table, copies)
        measure("The server's `ADD PRIMARY KEY`", copies, add_key, ours=False)
        measure("Attach", copies, f"SELECT tree_attach('{table}')")
        arena.require_sound(table)

        load(table, copies)
        arena.db.rows(add_key)
        for work, call in (
            ("Attach with `rewrite`", f"tree_attach('{table}', rewrite => true)"),
            ("Check", f"1 / (count(*) = 0)::integer FROM tree_check('{table}')"),
            ("Rebuild, changing nothing", f"tree_rebuild('{table}')"),
        ):
            measure(work, copies, f"SELECT {call}")
        size = arena.number(f"SELECT pg_relation_size('{table}_node_idx')")
        note("Index size", copies, size, "bytes a row")
        name = f"{len(tree) * copies:,} rows"
        ways.append(replace(INTERVAL, name=name, table=table, build="SELECT"))
    yield from sorted(found.values(), key=lambda result: result.unit != "s")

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
    for way in ways:
        arena.require_sound(way.table)
    arena.db.rows("DROP TABLE copies_1, copies_10")
