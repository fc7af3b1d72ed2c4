"""The sections that write to the user's tree."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count

import contenders
import forests
from arena import Arena, Run, agree, as_array, as_csv, progress
from contenders import (
    CLOSURE,
    DETACHED,
    INTERVAL,
    LTREE,
    RECURSIVE,
    REWRITTEN,
    TEXT_PATH,
    Contender,
)
from measure import compete, pgbench, timed
from results import Result, Target

# One insert into a classic nested set rewrites half the table: see "encodings".
WRITERS = [INTERVAL, LTREE, TEXT_PATH, RECURSIVE, CLOSURE]
PLAIN_TABLE = contenders.COPY_SOURCE + contenders.PRIMARY_KEY
INSERT = "INSERT INTO {t} (id, parent_id, name, size) VALUES"

_LTREE_RECIPE = f"""
    ALTER TABLE {{t}} ADD COLUMN path ltree;
    WITH RECURSIVE down AS (
        SELECT id, text2ltree(id::text) AS path FROM {{t}} WHERE parent_id IS NULL
        UNION ALL
        SELECT c.id, down.path || c.id::text
        FROM down JOIN {{t}} c ON c.parent_id = down.id)
    UPDATE {{t}} SET path = down.path FROM down WHERE {{t}}.id = down.id;
    {contenders.LTREE_INDEX} {contenders.PARENT_INDEX} {contenders.FOREIGN_KEY}
    ANALYZE {{t}}"""


def write(
    arena: Arena,
    ways: Sequence[Contender],
    work: str,
    step: Callable[[Contender, int], float],
    rounds: int,
    targets: Sequence[Target] = (),
) -> Result:
    """Every contender makes the same steps 0, 1, 2... and keeps their effects."""

    def trial(way: Contender, numbers: Iterator[int]) -> float:
        return step(way, next(numbers))

    trials = {
        w.name: partial(trial, w, count()) if arena.holds(w) else None for w in ways
    }
    return compete(work, trials, rounds, targets)


def one_by_one(arena: Arena, statement: str, ids: Sequence[int]) -> float:
    """Seconds for each id, which the statement knows as "given", number n."""
    loop = f"""
        DO $$ DECLARE given bigint; n integer := 0; BEGIN
            FOREACH given IN ARRAY {as_array(ids)} LOOP
                {statement}; COMMIT; n := n + 1;
            END LOOP;
        END $$"""
    return timed(arena.db, loop) / len(ids)


def unused_id(arena: Arena, way: Contender) -> int:
    return int(arena.number(f"SELECT max(id) FROM {way.table}")) + 1


def insert_for_tenant(
    arena: Arena, tenant: str, each: int, way: Contender, step: int
) -> float:
    """Single inserts under folders; "tenant" is SQL that reads the parent, "given"."""
    row = f"{unused_id(arena, way)} + n, given, 'new', 3, {tenant}"
    statement = f"INSERT INTO {way.table} VALUES ({row})"
    return one_by_one(arena, statement, folders(arena.tree, step, each))


def require_placed(arena: Arena, way: Contender, inserted: int) -> None:
    """The tree's rows and the inserted ones all have a node, and the right one."""
    rows_now = arena.number(f"SELECT count(node) FROM {way.table}")
    agree(f"the rows of {way.name}", rows_now, len(arena.tree) + inserted)
    arena.require_sound(way.table)


def insert_under(arena: Arena, way: Contender, parents: Sequence[int]) -> float:
    insert = f"{INSERT} ({unused_id(arena, way)} + n, given, 'new', 3)"
    return one_by_one(arena, way.sql(insert), parents)


def copy_under(
    arena: Arena, way: Contender, parents: Callable[[int], Sequence[int]]
) -> float:
    """The parents of the new rows may depend on the first new id."""
    first = unused_id(arena, way)
    data = as_csv((first + n, p, "new", 3) for n, p in enumerate(parents(first)))
    command = f"COPY {way.table} ({contenders.COLUMNS}) FROM STDIN (FORMAT csv)"
    return timed(arena.db, command, data)


def folders(tree: forests.Tree, seed: int, how_many: int) -> list[int]:
    """The ids of the parents of random rows: a full folder is drawn more often."""
    rows = random.Random(seed).choices(range(len(tree)), k=how_many)
    return [tree.ids[r if tree.parents[r] < 0 else tree.parents[r]] for r in rows]


def fresh_table(arena: Arena, name: str, build: str = PLAIN_TABLE) -> None:
    arena.db.rows(f"DROP TABLE IF EXISTS {name}; {build}".replace("{t}", name))
    arena.db.rows(f"VACUUM (FREEZE, ANALYZE) {name}")
    arena.db.rows("CHECKPOINT")


def _index_growth(arena: Arena) -> Result:
    """An attach in place must index the old versions too, whose nodes are NULL."""
    size = "SELECT pg_relation_size('plain_node_idx')"
    fresh_table(arena, "plain")
    arena.db.rows("SELECT tree_attach('plain')")
    attached = arena.number(size)
    arena.db.rows("REINDEX INDEX plain_node_idx")
    return Result(
        "The position index after that, over its rebuilt size",
        {INTERVAL.name: [attached / arena.number(size)]},
        [Target(INTERVAL.name, "", 1.3)],
        "×",
    )


def attach(run: Run) -> Iterator[Result]:
    """Attach

    From a table with only a parent column to an indexed tree. For `ltree`, that is to
    add the column, fill it by a recursive `UPDATE`, and add the indexes and the key.
    """
    arena, tree = run.arena, run.tree

    def convert(sql: str, depth: str) -> float:
        fresh_table(arena, "plain")
        seconds = timed(arena.db, sql.replace("{t}", "plain"))
        depths = arena.number(f"SELECT sum({depth}) FROM plain")
        agree(f"the depths after {sql}", depths, sum(tree.depths))
        return seconds

    depth = "ni_depth(node)"
    trials = {
        INTERVAL.name: (INTERVAL, contenders.ATTACH, depth),
        REWRITTEN: (INTERVAL, contenders.ATTACH_BY_REWRITE, depth),
        LTREE.name: (LTREE, _LTREE_RECIPE, "nlevel(path)"),
    }
    shallow = max(tree.depths) < 100
    yield compete(
        "Attach",
        {
            name: partial(convert, sql, depth) if shallow or arena.holds(way) else None
            for name, (way, sql, depth) in trials.items()
        },
        run.long_rounds,
        [Target(INTERVAL.name, LTREE.name, 1.8), Target(REWRITTEN, LTREE.name, 4)],
    )
    yield _index_growth(arena)
    arena.db.rows("DROP TABLE IF EXISTS plain")


def updates(run: Run) -> Iterator[Result]:
    """Updates that move nothing"""
    arena, tree = run.arena, run.tree
    ids = [tree.ids[row] for row in tree.sample(run.scaled(20_000))]
    few = ids[: run.scaled(5000)]
    ways = [INTERVAL, DETACHED]
    change = "UPDATE {t} SET size = size + 1"

    def bulk(way: Contender, _: int) -> float:
        return timed(arena.db, way.sql(f"{change} WHERE id = ANY ({as_array(ids)})"))

    def single(more: str, way: Contender, _: int) -> float:
        return one_by_one(arena, way.sql(f"{change}{more} WHERE id = given"), few)

    steps: dict[str, Callable[[Contender, int], float]] = {
        f"Update {len(ids):,} rows": bulk,
        "Update one row": partial(single, ""),
        "Update one row, sending its parent and node back": partial(
            single, ", parent_id = parent_id, node = node"
        ),
    }
    for work, step in steps.items():
        target = Target(INTERVAL.name, DETACHED.name, 1 / 1.3)
        yield write(arena, ways, work, step, run.rounds, [target])
    arena.verify([INTERVAL], folders(tree, 0, 5))


def inserts(run: Run) -> Iterator[Result]:
    """Inserts"""
    arena, tree = run.arena, run.tree
    rows = run.scaled(20_000)
    branch = forests.generated(rows)
    copy = partial(copy_under, arena)

    def scattered(way: Contender, step: int) -> float:
        return copy(way, lambda _: folders(tree, step, rows))

    def subtree(way: Contender, step: int) -> float:
        (above,) = folders(tree, step, 1)
        return copy(way, lambda n: [above if p < 0 else n + p for p in branch.parents])

    def single(way: Contender, step: int) -> float:
        return insert_under(arena, way, folders(tree, 100 + step, run.scaled(2000)))

    for work, step, figure in (
        (f"`COPY` {rows:,} rows under random parents", scattered, 2),
        (f"`COPY` a subtree of {rows:,} rows, parents first", subtree, 2),
        ("Insert one row", single, 1.25),
    ):
        target = Target(INTERVAL.name, LTREE.name, figure)
        yield write(arena, WRITERS, work, step, run.rounds, [target])
    arena.verify(WRITERS, folders(tree, 0, 5) + folders(tree, 100, 5))


def to_and_fro(own: int, parents: Sequence[int], way: Contender, step: int) -> str:
    parent = parents[step % len(parents)]
    return f"UPDATE {way.table} SET parent_id = {parent} WHERE id = {own}"


def moves(run: Run) -> Iterator[Result]:
    """Moves"""
    arena, tree = run.arena, run.tree
    large = min(30_000, len(tree) // 8)
    for size in 10, large:
        (row,) = tree.sized(size * 9 // 10, size * 11 // 10, 1)
        # At its own depth if possible, so that no contender's keys grow.
        places = [r for r in tree.depth_first if not tree.contains(row, r)]
        places = [r for r in places if r != tree.parents[row]]
        places = [r for r in places if tree.depths[r] == tree.depths[row] - 1] or places
        if len(places) < 2:
            progress(f"the tree has no places to move {tree.sizes[row]} rows between")
            continue
        parents = [tree.ids[r] for r in random.Random(5).sample(places, 2)]
        own, home = tree.ids[row], tree.parents[row]

        def move(way: Contender, parent: object) -> float:
            update = f"UPDATE {way.table} SET parent_id = {parent} WHERE id = {own}"
            return timed(arena.db, update)

        yield write(
            arena,
            WRITERS,
            f"Move {tree.sizes[row]:,} rows",
            lambda way, step: move(way, parents[step % 2]),
            run.rounds,
            [Target(INTERVAL.name, LTREE.name, 2.2)] if size == large else [],
        )
        arena.verify(WRITERS, [own, *parents])
        for way in filter(arena.holds, WRITERS):
            move(way, "NULL" if home == forests.ROOT else tree.ids[home])


def concurrency(run: Run) -> Iterator[Result]:
    """Eight writers under one parent

    Each inserts a row and keeps its transaction open for 5 ms. The figure is the
    elapsed time divided by the transactions of all eight.
    """
    arena = run.arena
    (parent,) = folders(run.tree, 0, 1)
    locked, each = "ltree, one lock per table", run.scaled(30)
    ways = [way for way in (INTERVAL, LTREE) if arena.holds(way)]

    def clients(way: Contender, first: str) -> float:
        arena.db.rows(f"CREATE SEQUENCE ids START {unused_id(arena, way)}")
        script = f"""
            BEGIN; {first}
            {INSERT} (nextval('ids'), {parent}, 'new', 3);
            \\sleep 5 ms
            COMMIT;"""
        seconds = pgbench(arena.db, way.sql(script), each, clients=8)
        arena.db.rows("DROP SEQUENCE ids")
        return seconds

    def children(way: Contender) -> float:
        return arena.number(
            f"SELECT count(*) FROM {way.table} WHERE parent_id={parent}"
        )

    before = list(map(children, ways))
    lock = "SELECT pg_advisory_xact_lock(1);"
    trials = {INTERVAL: (INTERVAL.name, ""), LTREE: (locked, lock)}
    yield compete(
        "One of eight clients' transactions",
        {trials[w][0]: partial(clients, w, trials[w][1]) for w in ways},
        run.rounds,
        [Target(INTERVAL.name, locked, 6)],
    )
    for way, had in zip(ways, before):
        agree(f"the new rows of {way.name}", children(way) - had, 8 * each * run.rounds)
    arena.verify(ways, [parent])
