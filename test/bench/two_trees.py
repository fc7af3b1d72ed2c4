"""The section on a table that has two trees."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from arena import Arena, Run, agree
from contenders import COLUMNS, INTERVAL, PRIMARY_KEY, Contender
from results import Result, Target
from writes import folders, one_by_one, unused_id, write

_BUILD = f"""
    CREATE TABLE {{t}} AS
    SELECT {COLUMNS}, parent_id AS mentor_id FROM source ORDER BY place; {PRIMARY_KEY}
    SELECT tree_attach('{{t}}', parent => 'parent_id', rewrite => true);
    SELECT tree_attach('{{t}}', parent => 'mentor_id', rewrite => true);"""
TWO = replace(INTERVAL, name="two trees", table="two_trees", build=_BUILD)


def _only(kept: str, detached: str) -> Contender:
    """Detaching leaves the other tree's columns, indexes and foreign key."""
    build = _BUILD + f"SELECT tree_detach('{{t}}', tree => '{detached}');"
    return replace(TWO, name="one tree", table=f"only_{kept}", build=build)


def _moves(run: Run, arena: Arena, parent: str, one: Contender) -> Iterator[Result]:
    """A subtree goes to and fro between two places at its own depth."""
    tree = arena.tree
    for size, times in (10, run.scaled(200)), (min(30_000, len(tree) // 8), 2):
        (row,) = tree.sized(size * 9 // 10, size * 11 // 10, 1)
        home = tree.parents[row]
        places = [
            r for r in range(len(tree)) if r != home and not tree.contains(row, r)
        ]
        if home < 0 or not places:
            continue
        away = min(places, key=lambda r: abs(tree.depths[r] - tree.depths[home]))
        parents = [tree.ids[away], tree.ids[home]] * (times // 2)

        def move(way: Contender, _: int) -> float:
            sql = f"UPDATE {way.table} SET {parent} = given WHERE id = {tree.ids[row]}"
            return one_by_one(arena, sql, parents)

        work = f"Move {tree.sizes[row]:,} rows by `{parent}`"
        target = Target(TWO.name, one.name, 1 / 1.2)
        yield write(arena, [TWO, one], work, move, run.rounds, [target])
        for way in TWO, one:
            found = arena.number(
                f"""SELECT tree_size(t, tree => '{parent}') FROM {way.table} t
                    WHERE id = {tree.ids[home]}"""
            )
            agree(f"the rows below the home in {way.name}", found, tree.sizes[home])


def two_trees(run: Run) -> Iterator[Result]:
    """Two trees

    Both trees have the same shape. The table with one tree has the other's columns,
    indexes and foreign key too.
    """
    arena = Arena("two_trees", run.tree, run.order)
    first = _only("parent_id", "mentor_id")
    second = _only("mentor_id", "parent_id")
    yield from _moves(run, arena, "parent_id", first)
    yield from _moves(run, arena, "mentor_id", second)

    def insert(way: Contender, step: int) -> float:
        row = f"{unused_id(arena, way)} + n, given, 'new', 3, given"
        parents = folders(run.tree, step, run.scaled(2000))
        return one_by_one(arena, f"INSERT INTO {way.table} VALUES ({row})", parents)

    def versions() -> float:
        arena.db.rows("SELECT pg_stat_force_next_flush()")
        return arena.number(
            f"""SELECT n_tup_ins + n_tup_upd FROM pg_stat_user_tables
                WHERE relname = '{TWO.table}'"""
        )

    arena.holds(TWO)
    before = versions()
    yield write(arena, [TWO, first], "Insert one row", insert, run.rounds)
    each = (versions() - before) / run.rounds / run.scaled(2000)
    once = Target(TWO.name, "", 1)
    yield Result("Row versions for an insert", {TWO.name: [each]}, [once], "×")
    for way in filter(arena.holds, (TWO, first, second)):
        arena.require_sound(way.table)
    arena.close()
