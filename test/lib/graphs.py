"""Graphs of edges: a model, random ones, and a stress test of the guard."""

from __future__ import annotations

import graphlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from random import Random

from connection import Connection, SqlError

Edge = tuple[int, int]
LEVELS = "READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"


def random_edges(rng: Random, nodes: int, edges: int) -> list[Edge]:
    """They have no cycle, may repeat, and the ids say nothing of their order."""
    ids = rng.sample(range(1, nodes + 1), nodes)
    pairs = (sorted(rng.sample(range(nodes), 2)) for _ in range(edges))
    return [(ids[a], ids[b]) for a, b in pairs]


def parse_edges(data: bytes) -> list[Edge]:
    """Of a CSV file with the header parent_id,child_id."""
    pairs = (line.split(b",") for line in data.splitlines()[1:])
    return [(int(a), int(b)) for a, b in pairs]


def has_cycle(edges: Iterable[Sequence[object]]) -> bool:
    order: graphlib.TopologicalSorter[object] = graphlib.TopologicalSorter()
    for parent, child in edges:
        order.add(child, parent)
    try:
        order.prepare()
    except graphlib.CycleError:
        return True
    return False


class Graph:
    def __init__(self, edges: Sequence[Edge], quantities: Sequence[int] = ()) -> None:
        self.down: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self.up: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for i, (parent, child) in enumerate(edges):
            quantity = quantities[i] if quantities else 1
            self.down[parent].append((child, quantity))
            self.up[child].append((parent, quantity))
        self.ids = sorted({*self.down, *self.up})

    def distances(self, start: int, upward: bool = False) -> dict[int, int]:
        """The least distance of each id that is reached, but for the start."""
        links = self.up if upward else self.down
        found, queue = {start: 0}, [start]
        for id in queue:
            for other, _ in links[id]:
                if other not in found:
                    found[other] = found[id] + 1
                    queue.append(other)
        del found[start]
        return found

    def exploded(self, start: int) -> dict[int, tuple[int, int]]:
        """The greatest distance and the quantity of each descendant."""
        below = self.distances(start)
        parents = {
            id: [(p, q) for p, q in self.up[id] if p in below or p == start]
            for id in below
        }
        order = graphlib.TopologicalSorter({i: dict(p) for i, p in parents.items()})
        found = {start: (0, 1)}
        for id in order.static_order():
            if id != start:
                found[id] = (
                    1 + max(found[p][0] for p, _ in parents[id]),
                    sum(found[p][1] * q for p, q in parents[id]),
                )
        del found[start]
        return found


# The writers contest the ids 1 to 7.  Edges that lead in from 50 and out to 100 are on
# no cycle, but lie above and below those that are attempted.
_CONTESTED = range(1, 8)
_SOME = (
    "SELECT n FROM edges WHERE parent_id < 50 AND child_id < 50 ORDER BY n % {} LIMIT 1"
)
_ALL = "SELECT parent_id, child_id FROM edges"


def _write(db: Connection, rng: Random, faults: list[str]) -> None:
    a, b = rng.sample(_CONTESTED, 2)
    some = f"n = ({_SOME.format(rng.randint(2, 50))})"
    insert = "INSERT INTO edges (parent_id, child_id) VALUES"
    step = rng.randrange(9)
    if step < 3:
        db.rows(f"{insert} ({a}, {b})")
    elif step == 3:
        db.rows(f"DELETE FROM edges WHERE {a} IN (parent_id, child_id)")
    elif step == 4:
        db.rows(
            f"UPDATE edges SET {rng.choice(['parent', 'child'])}_id = {a} WHERE {some}"
        )
    elif step == 5:
        db.rows(
            f"UPDATE edges SET parent_id = child_id, child_id = parent_id WHERE {some}"
        )
    elif step == 6:
        db.rows(f"UPDATE edges SET note = note + 1 WHERE {some}")
    elif step == 7:
        db.rows("SAVEPOINT s")
        try:
            db.rows(f"DELETE FROM edges WHERE {some}; {insert} ({a}, {b})")
        except SqlError as error:
            if error.sqlstate != "23514":
                raise
            db.rows("ROLLBACK TO s")
        db.rows(rng.choice(["RELEASE s", "ROLLBACK TO s"]))
    else:
        refusal = db.error(f"{insert} (50, {a}), ({b}, 100), (100, 101)")
        if refusal and "read/write dependencies" not in refusal.message:
            faults.append(f"an innocent edge was refused: {refusal}")
        if refusal:
            raise refusal


def _writer(dbname: str, level: str, seed: str, rounds: int) -> tuple[list[str], int]:
    rng, db = Random(seed), Connection(dbname)
    db.rows("SET search_path = work, public; SET deadlock_timeout = '10ms'")
    faults: list[str] = []
    commits = 0
    for _ in range(rounds):
        try:
            db.rows(f"BEGIN ISOLATION LEVEL {level}")
            for _ in range(rng.randint(1, 3)):
                _write(db, rng, faults)
            if has_cycle(db.rows(_ALL)):
                faults.append("a writer's snapshot shows a cycle")
            if rng.random() < 0.2:
                db.rows(f"PREPARE TRANSACTION 'edges {seed}'")
                db.rows(f"COMMIT PREPARED 'edges {seed}'")
            else:
                db.rows("COMMIT")
            commits += 1
        except SqlError as error:
            db.driver.rollback()
            if error.sqlstate not in ("23514", "40001", "40P01"):
                faults.append(str(error))
        if has_cycle(db.rows(_ALL)):
            faults.append("a cycle was committed")
        if faults:
            break
    db.close()
    return faults, commits


def stress_edges(
    db: Connection, levels: Sequence[str], seed: int, rounds: int
) -> list[str]:
    """Runs a writer at each of these levels, and returns what went wrong."""
    db.rows(
        """DROP TABLE IF EXISTS edges;
           CREATE TABLE edges (
               n serial, parent_id int, child_id int, note int DEFAULT 0);
           CREATE INDEX ON edges (note);
           SELECT dag_attach('edges')"""
    )
    with ThreadPoolExecutor(len(levels)) as pool:
        running = [
            pool.submit(_writer, db.dbname, level, f"{seed} {level} {i}", rounds)
            for i, level in enumerate(levels)
        ]
    faults = [fault for writer in running for fault in writer.result()[0]]
    commits = sum(writer.result()[1] for writer in running)
    return faults or ([] if commits > rounds / 4 else [f"only {commits} commits"])
