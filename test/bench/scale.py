"""The sections on memory and WAL, and on large tables."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from arena import Arena, Run, progress
from contenders import ATTACH, ATTACH_BY_REWRITE, COLUMNS, INTERVAL, LTREE
from contenders import PRIMARY_KEY, REWRITTEN, Contender
from measure import time_and_memory, time_and_wal
from reads import read, subtrees
from results import Result, Target
from writes import folders, fresh_table, insert_under, to_and_fro, write


def memory(run: Run) -> Iterator[Result]:
    """Peak memory"""
    arena = run.arena
    if max(run.tree.depths) > 1000 and not arena.holds(INTERVAL):
        return

    def peak(work: str, sql: str) -> Result:
        progress(work)
        each = time_and_memory(arena, sql.replace("{t}", "plain"))[1] / len(run.tree)
        limit = Target(INTERVAL.name, "", 100)
        return Result(work, {INTERVAL.name: [each]}, [limit], "bytes a row")

    fresh_table(arena, "plain")
    yield peak("Memory to attach with `rewrite`", ATTACH_BY_REWRITE)
    fresh_table(arena, "plain")
    yield peak("Memory to attach", ATTACH)
    yield peak("Memory to check", "SELECT count(*) FROM tree_check('{t}')")
    # With a root before all others, a rebuild must change every row.
    arena.db.rows("INSERT INTO plain (id, node) VALUES (-1, '0')")
    yield peak("Memory to rebuild, changing every row", "SELECT tree_rebuild('{t}')")
    arena.require_sound("plain")
    arena.db.rows("DROP TABLE plain")


def load_copies(arena: Arena, table: str, copies: int) -> None:
    progress(f"loading {len(arena.tree) * copies:,} rows")
    stride = max(arena.tree.ids) + 1
    fresh_table(
        arena,
        table,
        f"""CREATE TABLE {{t}} AS
            SELECT id + n * {stride} AS id, parent_id + n * {stride} AS parent_id,
                   name, size
            FROM (SELECT *, generate_series(0, {copies - 1})::bigint AS n
                  FROM (SELECT * FROM source ORDER BY place) AS ordered) AS c""",
    )


def growth(run: Run) -> Iterator[Result]:
    """Ten times the rows

    The larger table holds ten copies of the tree. Work on the whole table is run once.
    """
    arena, tree = run.arena, run.tree
    if max(tree.depths) > 1000 and not arena.holds(INTERVAL):
        return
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

    for copies in 1, 10:
        table = f"copies_{copies}"
        add_key = PRIMARY_KEY.replace("{t}", table)
        load_copies(arena, table, copies)
        measure("The server's `ADD PRIMARY KEY`", copies, add_key, ours=False)
        measure("Attach", copies, ATTACH.replace("{t}", table))
        arena.require_sound(table)

        load_copies(arena, table, copies)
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


_RANGE = Contender(
    "a `bigint` range",
    "by_range",
    f"""CREATE TABLE {{t}} AS SELECT {COLUMNS}, lft::bigint, rgt::bigint
        FROM source ORDER BY place;
        {PRIMARY_KEY} CREATE INDEX ON {{t}} (lft)""",
    subtree="SELECT id, name FROM {t} WHERE lft BETWEEN p.lft AND p.rgt",
    lineage="",
)


def million(run: Run) -> Iterator[Result]:
    """WAL, and a deeper tree

    A million rows, 16 levels deep on average and stored nearly in tree order. WAL is
    counted from a checkpoint for attach, and between checkpoints for a move.
    """
    arena = run.million
    tree, ours = arena.tree, INTERVAL.name
    attached = replace(INTERVAL, table="attached", build="SELECT")
    index_size = "SELECT pg_relation_size('attached_node_idx')"

    logged, sizes = {}, {}
    for name, sql in (ours, ATTACH), (REWRITTEN, ATTACH_BY_REWRITE):
        progress(f"attaching: {name}")
        fresh_table(arena, attached.table)
        logged[name] = [time_and_wal(arena, attached.sql(sql))[1] / len(tree)]
        sizes[name] = [arena.number(index_size)]
    arena.db.rows("BEGIN; REINDEX INDEX attached_node_idx")
    sizes["rebuilt"] = [arena.number(index_size)]
    arena.db.rows("ROLLBACK")
    yield Result("WAL to attach", logged, [], "bytes a row")
    targets = [Target(name, "rebuilt", 1 / 1.1) for name in logged]
    yield Result("Index size after attach", sizes, targets, "bytes")

    branches = [row for row, depth in enumerate(tree.depths) if depth == 6]
    for rows in tree.about(1000, 50), branches[:3]:
        target = Target(ours, _RANGE.name, 1 / 1.1)
        yield read(run, arena, [attached, _RANGE], "count", rows, [target])

    own, size = tree.ids[branches[0]], tree.sizes[branches[0]]
    parents = [tree.ids[tree.parents[row]] for row in branches[1::-1]]
    ways = [attached, LTREE]
    logged = {way.name: [] for way in ways}

    def move(way: Contender, step: int) -> float:
        seconds, wal = time_and_wal(arena, to_and_fro(own, parents, way, step))
        logged[way.name].append(wal / size)
        return seconds

    target = Target(ours, LTREE.name, 1.5)
    yield write(arena, ways, f"Move {size:,} rows", move, run.rounds, [target])
    yield Result("WAL of that move", logged, [], "bytes a row")
    arena.verify(ways, [own, *parents])
    arena.require_sound(attached.table)
    arena.db.rows("DROP TABLE attached")
