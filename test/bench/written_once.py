"""The section on writes whose row is placed before it is stored."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from arena import Arena, Run
from contenders import INTERVAL, LTREE, Contender
from results import Result
from writes import INSERT, folders, one_by_one, unused_id, write

SORTED = replace(
    INTERVAL,
    name="interval with `order_by`",
    table="by_sorted_interval",
    build=INTERVAL.build.replace("rewrite => true", "order_by => 'name'"),
)
WAYS = [SORTED, INTERVAL, LTREE]


def sorted_writes(run: Run) -> Iterator[Result]:
    """Sorted inserts and small moves"""
    arena, tree = Arena("sorted", run.tree, run.order), run.tree
    rows = run.scaled(2000)

    def insert(way: Contender, step: int) -> float:
        sql = f"{INSERT} ({unused_id(arena, way)} + n, given, md5(n::text), 3)"
        return one_by_one(arena, way.sql(sql), folders(tree, step, rows))

    def move(way: Contender, step: int) -> float:
        newest = unused_id(arena, way) - 1
        sql = f"UPDATE {{t}} SET parent_id = given WHERE id = {newest} - n"
        return one_by_one(arena, way.sql(sql), folders(tree, 100 + step, rows))

    yield write(arena, WAYS, "Insert one row with a random name", insert, run.rounds)
    yield write(arena, WAYS, "Move one leaf", move, run.rounds)
    arena.verify(WAYS, folders(tree, 0, 5) + folders(tree, 100, 5))
    arena.close()
