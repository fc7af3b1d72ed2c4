"""The sections that only read the user's tree."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import mean, median

from arena import Arena, Run, agree, as_array, progress
from contenders import CLOSURE, GIST, INTERVAL, LTREE, PEERS, RECURSIVE, Contender
from forests import Tree
from measure import SCANS, compete, pgbench, reader, timed
from results import BEST_PEER, Result, Target

ALL = [INTERVAL, GIST, *PEERS]
_WITHIN_5_PERCENT = Target(INTERVAL.name, BEST_PEER, 1 / 1.05)


def subtrees(tree: Tree) -> list[list[int]]:
    """Small, middle and large ones.  A small tree has smaller large ones."""
    large = min(120_000, len(tree) // 8)
    middle = min(900, large // 4)
    return [tree.sized(5, 20, 1000), tree.about(middle, 50), tree.about(large, 3)]


def rows_in(tree: Tree, roots: Sequence[int]) -> str:
    sizes = [tree.sizes[row] for row in roots]
    if min(sizes) < max(sizes) <= 20:
        return f"{min(sizes)}–{max(sizes)}"
    return f"{mean(sizes):,.0f}"


def read(
    run: Run,
    arena: Arena,
    ways: Sequence[Contender],
    kind: str,
    rows: Sequence[int],
    targets: Sequence[Target] = (),
    scans: Sequence[str] = SCANS,
) -> Result:
    """The kind is the name of a contender's query."""
    tree = arena.tree
    answer: Callable[[int], int]
    if kind == "lineage":
        work, answer = "Ancestors", tree.lineage_checksum
    elif kind == "count":
        work, answer = (
            f"Count {rows_in(tree, rows)} descendants",
            tree.sizes.__getitem__,
        )
    else:
        work, answer = f"Fetch {rows_in(tree, rows)} descendants", tree.subtree_checksum
    answers = {row: answer(row) for row in rows}
    trials = {
        w.name: reader(run, arena, w, getattr(w, kind), answers, scans) for w in ways
    }
    return compete(work, trials, run.rounds, targets)


def reads(run: Run) -> Iterator[Result]:
    """Subtrees and ancestors"""
    on_all = partial(read, run, run.arena, ALL)
    small, middle, large = subtrees(run.tree)
    ours, ltree = INTERVAL.name, LTREE.name
    shuffled = run.order == "shuffled"
    gist = [Target(GIST.name, ltree, 4)] if shuffled else []
    for rows, figure in zip(
        (small, middle, large), (12, 12, 6) if shuffled else (7, 2, 1.7)
    ):
        targets = [Target(ours, ltree, figure), *(gist if rows is small else [])]
        yield on_all("count", rows, targets)
    # No indexed count costs less than this.
    by_key = "SELECT count(*) FROM {t} WHERE id = p.id"
    floor = reader(run, run.arena, INTERVAL, by_key, dict.fromkeys(small, 1))
    yield compete("Count one row by its primary key", {ours: floor}, run.rounds)
    for rows in small, middle, large:
        yield on_all("subtree", rows, [_WITHIN_5_PERCENT] if shuffled else [])
    targets = [Target(ours, ltree, 20), Target(ours, CLOSURE.name, 1), *gist]
    yield on_all("lineage", run.tree.sample(1000), targets if shuffled else [])


def clients(run: Run) -> Iterator[Result]:
    """Reads as the planner makes them

    The planner alone picks the scan, with a generic plan or under the default
    `plan_cache_mode`, `auto`. The last row includes the trip through a socket.
    """
    arena, tree = run.arena, run.tree
    small, middle, large = subtrees(tree)
    fetches = [("subtree", rows) for rows in (small, middle, large)]
    for mode, works in (
        ("force_generic_plan", fetches),
        ("auto", [("count", small), *fetches, ("lineage", tree.sample(1000))]),
    ):
        arena.db.rows(f"SET plan_cache_mode = {mode}")
        for kind, rows in works:
            result = read(run, arena, ALL, kind, rows, scans=SCANS[:1])
            result.work += ", `auto`" if mode == "auto" else ", generic"
            yield result
    arena.db.rows("RESET plan_cache_mode")

    def client(way: Contender) -> float:
        script = f"""
            \\set n random(1, {len(small)})
            SELECT found.* FROM picks JOIN {{t}} p USING (id), LATERAL ({way.subtree})
            AS found WHERE n = :n;"""
        return pgbench(arena.db, way.sql(script), run.scaled(1000))

    arena.db.rows(
        f"""CREATE TABLE picks (id bigint, n integer PRIMARY KEY);
            INSERT INTO picks SELECT * FROM
                unnest({as_array(tree.ids[row] for row in small)}) WITH ORDINALITY;
            ANALYZE picks"""
    )
    yield compete(
        f"Look up an id and fetch {rows_in(tree, small)} descendants, by `pgbench`",
        {way.name: partial(client, way) if arena.holds(way) else None for way in ALL},
        run.long_rounds,
    )


def indexes(run: Run) -> Iterator[Result]:
    """The index that serves subtrees"""
    arena = run.arena
    sizes: dict[str, list[float]] = {way.name: [] for way in ALL}

    def build(way: Contender) -> float:
        arena.db.rows("BEGIN")
        seconds = timed(arena.db, f"CREATE INDEX again ON {way.table} {way.index}")
        sizes[way.name] = [arena.number("SELECT pg_relation_size('again')")]
        arena.db.rows("ROLLBACK")
        return seconds

    yield compete(
        "Index build",
        {w.name: partial(build, w) if arena.holds(w) else None for w in ALL if w.index},
        run.long_rounds,
        [Target(INTERVAL.name, LTREE.name, 10)],
    )
    if arena.holds(CLOSURE):
        pairs = f"SELECT pg_total_relation_size('{CLOSURE.table}_pairs')"
        sizes[CLOSURE.name] = [arena.number(pairs)]
    yield Result("Index size", sizes, [Target(INTERVAL.name, LTREE.name, 6)], "bytes")


def rollup(run: Run) -> Iterator[Result]:
    """The total of every subtree"""
    arena, tree = run.arena, run.tree
    totals = sum(map(int.__xor__, tree.roll_up(tree.lengths), tree.ids))

    def trial(way: Contender, query: str, expected: int) -> float:
        checksum = f"SELECT sum(total # id) FROM ({way.sql(query)}) AS totals"
        seconds = timed(arena.db, f"CREATE TEMP TABLE answer AS {checksum}")
        agree(f"{way.name}: {query}", arena.db.value("TABLE answer"), f"{expected}")
        arena.db.rows("DROP TABLE answer")
        return seconds

    ways = [way for way in ALL if way.rollup]
    if arena.has_too_many_pairs:
        ways.remove(RECURSIVE)
    yield compete(
        "Sum every subtree",
        {
            w.name: partial(trial, w, w.rollup, totals) if arena.holds(w) else None
            for w in ways
        },
        run.long_rounds,
        [Target(INTERVAL.name, BEST_PEER, 5)],
    )
    # What the server charges for any window function that sees every row first.
    if arena.holds(INTERVAL):
        window = "SELECT id, count(size) OVER () AS total FROM {t}"
        counts = sum(len(tree) ^ own for own in tree.ids)
        yield compete(
            "Only count the rows, by `count(size) OVER ()`",
            {INTERVAL.name: partial(trial, INTERVAL, window, counts)},
            run.long_rounds,
        )


def estimates(run: Run) -> Iterator[Result]:
    """Row estimates

    An estimate's error is the factor by which it is too high or too low.
    """
    arena, tree = run.arena, run.tree
    ours, equality = INTERVAL.name, "interval, `=`"
    conditions = {
        ours: (INTERVAL, "node", "<@"),
        equality: (INTERVAL, "node", "="),
        LTREE.name: (LTREE, "path", "<@"),
    }

    def explain(name: str, rows: Sequence[int]) -> list[tuple[float, float]]:
        """The estimate and the seconds of planning for each row."""
        way, column, operator = conditions[name]
        found = []
        for row in rows:
            where = f"SELECT {column} FROM {way.table} WHERE"
            key = arena.db.value(f"{where} id = {tree.ids[row]}")
            text = arena.db.value(
                f"EXPLAIN (FORMAT JSON, SUMMARY) {where} {column} {operator} '{key}'"
            )
            (plan,) = json.loads(text or "")
            found.append((plan["Plan"]["Plan Rows"], plan["Planning Time"] / 1000))
        return found

    def planning(name: str, rows: Sequence[int]) -> float:
        often = (list(rows) * 100)[: run.scaled(100)]
        return median(seconds for _, seconds in explain(name, often))

    names = [name for name, (way, _, _) in conditions.items() if arena.holds(way)]
    for rows in tree.sized(1, 1, 100), *(rows[:100] for rows in subtrees(tree)):
        size = rows_in(tree, rows)
        what = "a leaf" if size == "1" else f"{size} descendants"
        progress(f"Estimate {what}")
        errors: dict[str, list[float]] = {ours: [], LTREE.name: []}
        for name in set(names) - {equality}:
            guesses = (guess for guess, _ in explain(name, rows))
            ratios = (guess / tree.sizes[row] for guess, row in zip(guesses, rows))
            errors[name] = [median(max(ratio, 1 / ratio) for ratio in ratios)]
        yield Result(f"Median error for {what}", errors, [Target(ours, "", 3)], "×")
        yield compete(
            f"Plan for {what}",
            {name: partial(planning, name, rows) for name in names},
            run.rounds,
            [Target(ours, equality, 1 / 2)],
        )
