"""The section on a partitioned table."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import forests
from arena import Arena, Run
from contenders import COLUMNS, INTERVAL, Contender
from measure import SCANS, compete, reader
from reads import read
from results import Result, Target
from writes import insert_for_tenant, require_placed, write


def _tenants(name: str, size: int, parts: int) -> Contender:
    """Each tenant has one tree of so many rows."""
    build = f"""
        CREATE TABLE {{t}} (id bigint, parent_id bigint, name text, size integer,
                            tenant bigint, PRIMARY KEY (tenant, id))
        {"PARTITION BY HASH (tenant)" if parts else ""};"""
    for part in range(parts):
        build += f"""CREATE TABLE {{t}}_{part} PARTITION OF {{t}}
                     FOR VALUES WITH (MODULUS {parts}, REMAINDER {part});"""
    build += f"""
        INSERT INTO {{t}}
        SELECT {COLUMNS}, (id - 1) / {size} FROM source ORDER BY place;
        SELECT tree_attach('{{t}}', id => 'id', scope => '{{tenant}}');"""
    subtree = f"{INTERVAL.subtree} AND tenant = p.tenant"
    return replace(
        INTERVAL, name=name, table=f"in_{parts}", build=build, subtree=subtree
    )


def partitions(run: Run) -> Iterator[Result]:
    """Partitions

    256 tenants with a tree of 1,000 rows each, partitioned by the hash of the tenant.
    Each statement names its tenant. The lookup by key and the last insert use nothing
    of the extension: they show what the server itself charges for partitions.
    """
    parts = 2 if run.smoke else 64
    size = max(run.at_most(256_000) // (4 * parts), 20)
    tree = forests.repeated(forests.generated(size), 4 * parts)
    arena = Arena("partitions", tree, "shuffled")
    ways = [
        _tenants(f"{parts} partitions", size, parts),
        _tenants("one table", size, 0),
    ]
    target = [Target(ways[0].name, ways[1].name, 1 / 1.3)]
    small, whole = tree.sized(5, 20, 1000), tree.sized(size, size, 50)
    by_key = "SELECT count(*) FROM {t} WHERE tenant = p.tenant AND id = p.id"
    ones = dict.fromkeys(small, 1)

    for mode, shown in ("force_custom_plan", "planned each time"), ("auto", "prepared"):
        arena.db.rows(f"SET plan_cache_mode = {mode}")
        for rows in small, whole:
            result = read(run, arena, ways, "subtree", rows, target, SCANS[:1])
            result.work += f", {shown}"
            yield result
        yield compete(
            f"Look up a row by its key, {shown}",
            {w.name: reader(run, arena, w, by_key, ones, SCANS[:1]) for w in ways},
            run.rounds,
        )

    each = run.scaled(2000)
    insert = partial(insert_for_tenant, arena, f"(given - 1) / {size}", each)
    yield write(arena, ways, "Insert one row", insert, run.rounds, target)
    for way in ways:
        require_placed(arena, way, each * run.rounds)
        arena.db.rows("SELECT tree_detach($1)", way.table)
    yield write(arena, ways, "Insert one row, detached", insert, run.rounds)
    arena.close()
