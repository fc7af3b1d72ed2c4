"""The section on graphs of edges."""

from __future__ import annotations

import gzip
import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from random import Random
from statistics import median

import forests
from arena import Arena, Run, agree, as_array, as_csv
from connection import Row, SqlError
from graphs import Edge, Graph, parse_edges, random_edges
from measure import Trial, compete, timed
from project import TOP
from results import Result, Target

OURS, RECURSIVE, TRIGGER, BARE = "dag", "recursive", "recursive trigger", "bare table"
TABLES = {OURS: "guarded", TRIGGER: "triggered", BARE: "bare"}
CREATE = """
    CREATE TABLE {0} (parent_id int, child_id int, quantity numeric DEFAULT 1,
                      PRIMARY KEY (parent_id, child_id));
    CREATE INDEX ON {0} (child_id, parent_id)"""
# A recursive query gets the fastest of these plans.
PLANS = (
    "",
    "SET enable_hashjoin = off SET enable_mergejoin = off SET enable_bitmapscan = off",
    "SET enable_nestloop = off",
)
REACH = """WITH RECURSIVE r (id) AS (
    SELECT {far} FROM guarded WHERE {near} = {start}
    UNION SELECT {far} FROM r JOIN guarded ON {near} = id)"""
DOWN = REACH.format(near="parent_id", far="child_id", start="a")
UP = REACH.format(near="child_id", far="parent_id", start="a")
# It sums the paths of each length, and so does not follow them one by one.
BY_LEVELS = """WITH RECURSIVE r (id, depth, quantity) AS (
    SELECT a, 0, 1::numeric UNION ALL
    SELECT child_id, depth + 1, sum(q) FROM (
        SELECT child_id, depth, r.quantity * e.quantity AS q
        FROM r JOIN guarded e ON parent_id = id) step GROUP BY 1, 2)"""
BY_PATHS = """WITH RECURSIVE r (id, depth, quantity) AS (
    SELECT a, 0, 1::numeric UNION ALL
    SELECT child_id, depth + 1, r.quantity * e.quantity
    FROM r JOIN guarded e ON parent_id = id)"""
EXPLODED = """SELECT sum(depth + quantity) FROM (
    SELECT max(depth) AS depth, sum(quantity) AS quantity
    FROM r WHERE depth > 0 GROUP BY id) found"""
MOST_PATHS = 500_000
REFUSE_CYCLES = f"""
    CREATE FUNCTION refuse_cycles() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        IF NEW.child_id = NEW.parent_id OR EXISTS (
            {REACH.format(near="child_id", far="parent_id", start="NEW.parent_id")
             .replace("guarded", "triggered")}
            SELECT FROM r WHERE id = NEW.child_id) THEN RAISE 'a cycle';
        END IF;
        RETURN NEW;
    END $$;
    CREATE TRIGGER refuse_cycles BEFORE INSERT ON triggered
        FOR EACH ROW EXECUTE FUNCTION refuse_cycles()"""


def _graphs(run: Run) -> Iterator[tuple[str, list[Edge]]]:
    """Those of the data folder, or else a random one."""
    folder = Path(os.environ.get("NT_DATA", TOP.parent / "shared"), "data/graphs")
    files = [] if run.smoke else sorted(folder.glob("*.csv.gz"))
    for file in files:
        yield file.name.split(".")[0], parse_edges(gzip.decompress(file.read_bytes()))
    if not files:
        nodes = run.at_most(50_000)
        yield "random", sorted(set(random_edges(Random(1), nodes, 3 * nodes)))


def _each(arena: Arena, body: str, pairs: Sequence[Edge], plan: str, times: int) -> str:
    """A call that runs the body for each a and b, and gives its answers and seconds."""
    name = f"pg_temp.each_{abs(hash((body, plan)))}"
    arena.db.rows(
        f"""CREATE OR REPLACE FUNCTION {name}(first int[], second int[], times int)
            RETURNS TABLE (answer numeric, seconds float8) LANGUAGE plpgsql {plan} AS $$
            DECLARE a int; b int; started timestamptz;
            BEGIN
                FOR i IN 1..cardinality(first) LOOP
                    a = first[i]; b = second[i]; started = clock_timestamp();
                    FOR pass IN 1..times LOOP {body}; END LOOP;
                    seconds = date_part('epoch', clock_timestamp() - started) / times;
                    RETURN NEXT;
                END LOOP;
            END $$"""
    )
    arrays = (f"{as_array(ids)}::int[]" for ids in zip(*pairs))
    return (
        f"SELECT coalesce(answer, 0), seconds FROM {name}({', '.join(arrays)}, {times})"
    )


def _median_of(rows: list[Row]) -> float:
    return median(float(seconds or 0) for _, seconds in rows)


def _median_seconds(arena: Arena, call: str) -> float:
    return _median_of(arena.db.rows(call))


def _finishers(
    arena: Arena, pairs: list[Edge], ways: list[tuple[str, str]]
) -> dict[tuple[str, str], float]:
    """The seconds of those that end within a limit, which grows until one does."""
    found: dict[tuple[str, str], float] = {}
    limit = 1
    while not found:
        for body, plan in ways:
            call = _each(arena, body, pairs, plan, 1)
            timed_call = f"SET LOCAL statement_timeout = '{limit}s'; {call}"
            try:
                found[body, plan] = _median_seconds(arena, timed_call)
            except SqlError as error:
                if error.sqlstate != "57014":
                    raise
        limit *= 4
    return found


def _fastest(
    run: Run,
    arena: Arena,
    queries: Sequence[str],
    answers: Mapping[Edge, int],
    times: int,
) -> Trial:
    """Rule out slow queries and plans on a few pairs, and check the others."""
    pairs = list(answers)
    tried = _finishers(
        arena,
        pairs[:5],
        [
            (body, plan)
            for body in (f"answer = ({query})" for query in queries)
            for plan in (PLANS if "RECURSIVE" in body and not run.smoke else PLANS[:1])
        ],
    )
    calls = [
        _each(arena, body, pairs, plan, times)
        for (body, plan), seconds in tried.items()
        if seconds <= 3 * min(tried.values()) + 0.001
    ]
    checked = {call: arena.db.rows(call) for call in calls}
    for call, rows in checked.items():
        agree(call, [row[0] for row in rows], [str(n) for n in answers.values()])
    best = min(calls, key=lambda call: _median_of(checked[call]))
    return partial(_median_seconds, arena, best)


def _reads(run: Run, arena: Arena, name: str, model: Graph) -> Iterator[Result]:
    rng = Random(1)

    def race(
        work: str,
        ours: str,
        peers: list[str],
        answers: dict[Edge, int],
        target: int = 2,
    ) -> Result:
        times = 1 if run.smoke or len(answers) < 10 else 10
        trials = {
            OURS: _fastest(run, arena, [ours], answers, times),
            RECURSIVE: _fastest(run, arena, peers, answers, times),
        }
        return compete(
            f"{name}: {work}", trials, run.rounds, [Target(OURS, RECURSIVE, target)]
        )

    def starts(upward: bool) -> Iterator[tuple[str, list[int]]]:
        """Random ids with few results, the id with most edges, and a far end."""
        links = model.up if upward else model.down
        ids = [id for id in model.ids if links[id]]
        some = rng.sample(ids, min(run.scaled(200), len(ids)))
        sizes = {id: len(model.distances(id, upward)) for id in some}
        small = [id for id in some if sizes[id] < 100] or some
        yield f"{median(sizes[id] for id in small):.0f} rows", small
        busiest = max(ids, key=lambda id: len(links[id]))
        behind = {busiest: 0} | model.distances(busiest, not upward)
        size = 0
        for id in busiest, max(behind, key=behind.__getitem__):
            if (found := len(model.distances(id, upward))) > 2 * size:
                yield f"{found:,} rows from {id}", [id]
            size = found

    for function, peer in ("dag_descendants", DOWN), ("dag_ancestors", UP):
        for size, ids in starts(peer == UP):
            yield race(
                f"`{function}`, {size}",
                f"SELECT sum(id) FROM {function}('guarded', a)",
                [f"{peer} SELECT sum(id) FROM r"],
                {(id, 0): sum(model.distances(id, peer == UP)) for id in ids},
            )
    for size, ids in starts(False):
        found = {id: model.exploded(id).values() for id in ids}
        sums = {(id, 0): sum(d + n for d, n in found[id]) for id in ids}
        paths = max(sum(n for _, n in found[id]) for id in ids)
        ways = [BY_LEVELS] + [BY_PATHS] * (paths < MOST_PATHS)
        yield race(
            f"`dag_explode`, {size}",
            "SELECT sum(depth + quantity) FROM dag_explode('guarded', a, 'quantity')",
            [f"{way} {EXPLODED}" for way in ways],
            sums,
        )

    ids = rng.sample([id for id in model.ids if model.up[id]], run.scaled(200))
    above = {id: list(model.distances(id, True)) for id in ids}
    for kind, tops in ("random pairs", dict.fromkeys(ids, model.ids)), ("true", above):
        pairs = [(id, rng.choice(tops[id])) for id in ids]
        yield race(
            f"`dag_is_descendant`, {kind}",
            "dag_is_descendant('guarded', a, b)::int",
            [f"EXISTS ({UP} SELECT FROM r WHERE id = b)::int"],
            {(id, top): int(top in above[id]) for id, top in pairs},
            10,
        )


def _writes(run: Run, arena: Arena, name: str, edges: list[Edge]) -> Iterator[Result]:
    def load(table: str, rows: list[Edge]) -> float:
        data = as_csv(rows)
        arena.db.rows(f"TRUNCATE {table}")
        copy = f"COPY {table} (parent_id, child_id) FROM STDIN (FORMAT csv)"
        seconds = timed(arena.db, copy, data)
        agree(table, arena.number(f"SELECT count(*) FROM {table}"), len(rows))
        return seconds

    # Some of the graph's own edges are kept back, to be inserted one by one.
    last, rest = edges[: run.scaled(1000)], edges[run.scaled(1000) :]
    load(TABLES[TRIGGER], rest)
    arena.db.rows(REFUSE_CYCLES)
    yield compete(
        f"{name}: `COPY` of {len(rest):,} shuffled edges",
        {way: partial(load, TABLES[way], rest) for way in (OURS, BARE)},
        run.long_rounds,
        [Target(OURS, BARE, 1 / 2)],
    )

    def insert(table: str) -> float:
        call = _each(arena, f"INSERT INTO {table} VALUES (a, b)", last, "", 1)
        arena.db.rows(f"VACUUM ANALYZE {table}")
        arena.db.rows("BEGIN")
        seconds = sum(float(s or 0) for _, s in arena.db.rows(call)) / len(last)
        agree(table, arena.number(f"SELECT count(*) FROM {table}"), len(edges))
        arena.db.rows("ROLLBACK")
        return seconds

    yield compete(
        f"{name}: insert one edge",
        {way: partial(insert, table) for way, table in TABLES.items()},
        run.long_rounds,
        [Target(OURS, TRIGGER, 2)],
    )
    load(TABLES[OURS], edges)
    agree("the faults", arena.db.rows("SELECT * FROM dag_check('guarded')"), [])


def graphs(run: Run) -> Iterator[Result]:
    """Graphs

    Tables of edges with an index each way. A read's figure is the median over its ids.
    The recursive queries have the fastest of three plans, and find no distances. For
    `dag_explode` they follow each path, or sum each level, whichever is faster. The
    recursive trigger takes no lock, and so is not safe beside other writers.
    """
    for name, edges in _graphs(run):
        Random(1).shuffle(edges)
        arena = Arena("graphs", forests.full(1, 1), "tree")
        for table in TABLES.values():
            arena.db.rows(CREATE.format(table))
        arena.db.rows("SELECT dag_attach('guarded')")
        yield from _writes(run, arena, name, edges)
        arena.db.rows("VACUUM ANALYZE guarded")
        yield from _reads(run, arena, name, Graph(edges))
        arena.close()
