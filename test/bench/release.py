"""The section that compares today's library with the first release's."""

from __future__ import annotations

import os
import shutil
import subprocess
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from pathlib import Path

import forests
from arena import Arena, Run, agree, progress
from contenders import INTERVAL
from harness import TOP
from measure import compete, reader, timed
from reads import rows_in, subtrees
from results import Result, Target
from writes import copy_under, folders, insert_under, one_by_one, to_and_fro

_BUILD = """
    set -e
    . test/lib/server.sh
    . test/upgrade/suite.sh
    git cat-file -e "$RELEASED_COMMIT^{commit}" 2>/dev/null || exit 0
    NT_TOP=$NT_BUILD/released
    mkdir -p "$NT_TOP"
    git archive "$RELEASED_COMMIT" | tar -xC "$NT_TOP" --skip-old-files
    build
    build_folder"""


def _released_build() -> str:
    """The build folder of 1.0, made with today's flags.  Empty without git history."""
    progress("building 1.0")
    return subprocess.check_output(["bash", "-c", _BUILD], cwd=TOP, text=True).strip()


def _use_release(arena: Arena, folder: str) -> None:
    """A session loads only the library that its database's functions name."""
    library = Path(os.environ["NT_TMP"], "released.so")
    shutil.copy(Path(folder, "nested_tree.so"), library)
    library.chmod(0o755)
    arena.db.rows(
        f"""DROP EXTENSION nested_tree;
            CREATE EXTENSION nested_tree VERSION '1.0';
            UPDATE pg_proc SET probin = '{library}' WHERE probin ~ 'nested_tree$'"""
    )
    arena.reconnect()
    arena.holds(INTERVAL)
    maps = Path(f"/proc/{arena.db.value('SELECT pg_backend_pid()')}/maps").read_text()
    loaded = [name for name in (library.name, "nested_tree.so") if name in maps]
    agree("the libraries of 1.0's session", loaded, [library.name])


def release(run: Run) -> Iterator[Result]:
    """Beside version 1.0

    A table with no totals and no inherited columns, in a generated tree.
    """
    folder = os.environ["NT_BUILD"] if run.smoke else _released_build()
    if not folder:
        progress("1.0 is left out: it is built from the git history")
        return
    tree = forests.generated(run.at_most(200_000))
    ours, old = INTERVAL.name, "interval, 1.0"
    arenas = {
        ours: Arena("today", tree, "shuffled"),
        old: Arena("old", tree, "shuffled"),
    }
    _use_release(arenas[old], folder)
    # What is nearer than this cannot be told apart.
    tie = [Target(ours, old, 1 / 1.05)]

    small, middle, large = subtrees(tree)
    works: list[tuple[str, str, list[int], Callable[[int], int]]] = [
        ("Count {} descendants", INTERVAL.count, small, tree.sizes.__getitem__),
        ("Fetch {} descendants", INTERVAL.subtree, middle, tree.subtree_checksum),
        ("Ancestors", INTERVAL.lineage, tree.sample(1000), tree.lineage_checksum),
    ]
    for work, query, rows, answer in works:
        answers = {row: answer(row) for row in rows}
        trials = {
            n: reader(run, a, INTERVAL, query, answers) for n, a in arenas.items()
        }
        yield compete(work.format(rows_in(tree, rows)), trials, run.rounds, tie)

    few, many = run.scaled(3000), run.scaled(10_000)
    moved = large[0]
    places = [tree.ids[r] for r in tree.depth_first[:3] + tree.depth_first[-3:]]
    places = [own for own in places if not tree.contains(moved, own - 1)][-2:]

    def update(arena: Arena, step: int) -> float:
        statement = INTERVAL.sql("UPDATE {t} SET size = size + 1 WHERE id = given")
        return one_by_one(arena, statement, [tree.ids[r] for r in tree.sample(few)])

    def move(arena: Arena, step: int) -> float:
        return timed(arena.db, to_and_fro(tree.ids[moved], places, INTERVAL, step))

    def insert(arena: Arena, step: int) -> float:
        return insert_under(arena, INTERVAL, folders(tree, step, few))

    def copy(arena: Arena, step: int) -> float:
        return copy_under(arena, INTERVAL, lambda _: folders(tree, step, many))

    def trial(
        step: Callable[[Arena, int], float], arena: Arena, n: count[int]
    ) -> float:
        return step(arena, next(n))

    for work, step in (
        ("Update one row", update),
        (f"Move {tree.sizes[moved]:,} rows", move),
        ("Insert one row", insert),
        (f"`COPY` {many:,} rows under random parents", copy),
    ):
        steps = {name: partial(trial, step, a, count()) for name, a in arenas.items()}
        yield compete(work, steps, run.rounds, tie)

    order = f"SELECT md5(string_agg(id::text, ' ' ORDER BY node)) FROM {INTERVAL.table}"
    agree("the order in both versions", *(a.db.value(order) for a in arenas.values()))
    for arena in arenas.values():
        arena.require_sound(INTERVAL.table)
        arena.close()
