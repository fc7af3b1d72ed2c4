"""The section on a table whose nodes carry the tag of their scope."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import forests
from arena import Arena, Run, agree
from contenders import COLUMNS, INTERVAL, Contender
from measure import compete, timed
from results import Result, Target
from writes import insert_for_tenant, require_placed, write

SIZE = 1000


def _tenant(row_id: str, size: int) -> str:
    return f"md5((({row_id} - 1) / {size})::text)::uuid"


def _contender(name: str, size: int, tagged: bool) -> Contender:
    """A table that adopts nodes without tags stays without them."""
    attach = "SELECT tree_attach('{t}', scope => '{tenant}', adopt => true);"
    attach = attach.replace("{tenant}", "{{tenant}}")
    build = f"""
        CREATE TABLE {{t}} (id bigint PRIMARY KEY, parent_id bigint, name text,
                            size integer, tenant uuid NOT NULL);
        INSERT INTO {{t}}
        SELECT {COLUMNS}, {_tenant("id", size)} FROM source ORDER BY place;"""
    if not tagged:
        build += """
            SELECT tree_attach('{t}', scope => '{{tenant}}', gapless => true);
            SELECT tree_detach('{t}');"""
    build += f"{attach} CLUSTER {{t}} USING {{t}}_pkey;"
    return replace(INTERVAL, name=name, table=name.replace(" ", "_"), build=build)


def tags(run: Run) -> Iterator[Result]:
    """Tags

    256 tenants with a tree of 1,000 rows each, scoped by a `uuid`, whose tag takes
    11 bytes. The table without tags also lacks the index on the node alone.
    """
    tenants = 4 if run.smoke else 256
    size = max(run.at_most(256 * SIZE) // tenants, 20)
    tree = forests.repeated(forests.generated(size), tenants)
    arena = Arena("tags", tree, "shuffled")
    ways = [_contender("tagged", size, True), _contender("without tags", size, False)]
    ours, peer = (way.name for way in ways)

    room = {}
    for way, count in zip(ways, (tenants, 0)):
        agree(f"{way.name} is built", arena.holds(way), True)
        found = arena.number(f"SELECT count(DISTINCT ni_tag(node)) FROM {way.table}")
        agree(f"the tags of {way.name}", found, count)
        room[way.name] = [
            arena.number(
                f"SELECT pg_indexes_size('{way.table}')"
                f" - pg_relation_size('{way.table}_pkey')"
            )
        ]
    yield Result("The tree's indexes", room, [Target(ours, peer, 0.5)], "bytes")

    def sort(way: Contender) -> float:
        order = "node" if way.name == ours else "tenant, node"
        sql = f"SELECT FROM (SELECT * FROM {way.table} OFFSET 0) t ORDER BY {order}"
        return timed(arena.db, f"SELECT count(*) FROM ({sql} OFFSET 0) sorted")

    trials = {way.name: partial(sort, way) for way in ways}
    yield compete("Sort all rows, tree by tree", trials, run.long_rounds)

    each = run.scaled(2000)
    target = [Target(ours, peer, 0.8)]
    insert = partial(insert_for_tenant, arena, _tenant("given", size), each)
    yield write(arena, ways, "Insert one row", insert, run.rounds, target)
    for way in ways:
        require_placed(arena, way, each * run.rounds)
    arena.close()
