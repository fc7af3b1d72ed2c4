"""The sections on attaching a table that is in use."""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import partial

from arena import Arena, Run, agree, as_array, progress
from contenders import ATTACH, COPY_SOURCE, INTERVAL, KEYS, PRIMARY_KEY
from crowd import Mix, Record, running
from measure import compete, time_and_memory, timed
from results import Result, Target
from scale import load_copies
from writes import INSERT, folders, fresh_table

_ONLINE, _PLAIN = "`tree_attach_concurrently`", "`tree_attach`"
_CALL = "CALL tree_attach_concurrently('live')"
# The maintenance_work_mem of time_and_memory, and 50 MB.
_MOST_MEMORY = Target(_ONLINE, "", (64 + 50) * 2**20)


def _traffic(arena: Arena) -> tuple[Mix, Mix]:
    """For the writers and for the reader.  No move can make a cycle."""
    tree, picks = arena.tree, 20_000
    small = tree.sized(1, 20, picks // 2) + tree.sized(5, 20, picks // 2)
    large = [row for row, size in enumerate(tree.sizes) if size > 20] or [0]
    columns = (
        folders(tree, 0, picks),
        [tree.ids[small[n * 7919 % len(small)]] for n in range(picks)],
        [tree.ids[large[n * 7919 % len(large)]] for n in range(picks)],
    )
    arena.db.rows(
        f"""CREATE TABLE live_picks (
                folder bigint, small bigint, large bigint, n integer PRIMARY KEY);
            INSERT INTO live_picks SELECT *
            FROM unnest({", ".join(map(as_array, columns))}) WITH ORDINALITY;
            ANALYZE live_picks;
            CREATE SEQUENCE live_ids START {max(tree.ids) + 1} OWNED BY live_picks.n"""
    )

    def script(sql: str) -> str:
        draws = "".join(f"\\set {n} random(1, {picks})\n" for n in "nm")
        pick = "(SELECT {} FROM live_picks WHERE n = :{})".format
        return draws + sql.format(
            t="live",
            folder=pick("folder", "n"),
            small=pick("small", "n"),
            large=pick("large", "m"),
        )

    insert = INSERT + " (nextval('live_ids'), {folder}, '%s', 3)"
    brief = " RETURNING id \\gset\nDELETE FROM {t} WHERE id = :id;"
    return {
        "insert": (40, script(insert % "new!" + ";")),
        "update": (50, script("UPDATE {t} SET size = size + 1 WHERE id = {small};")),
        "move": (5, script("UPDATE {t} SET parent_id = {large} WHERE id = {small};")),
        "delete": (5, script(insert % "brief" + brief)),
    }, {"read": (1, script("SELECT id, name FROM {t} WHERE parent_id = {small};"))}


def _beside_writers(run: Run) -> tuple[float, Record, Record]:
    """The seconds that attaching takes, and what the writers and the reader saw."""
    arena = run.arena
    writes, reads = _traffic(arena)
    fresh_table(arena, "live", COPY_SOURCE + KEYS)
    progress("the writers' top rate")
    with running(arena.db, writes, 4, transactions=run.scaled(5000)) as alone:
        pass
    rate = 0.5 / alone.each()
    progress(f"attaching beside {rate:,.0f} writes a second")
    with (
        running(arena.db, writes, 4, rate) as written,
        running(arena.db, reads, 1, 500) as read,
    ):
        time.sleep(0.05)
        seconds = timed(arena.db, _CALL)
    arena.require_sound("live")
    agree(
        "the rows after attaching beside writers",
        arena.number("SELECT count(node) FROM live WHERE name <> 'brief' OR size <> 3"),
        len(arena.tree) + len(alone.of("insert")) + len(written.of("insert")),
    )
    progress(f"the writers reached {1 / (written.each() or 1):,.0f} a second")
    return seconds, written, read


def online(run: Run) -> Iterator[Result]:
    """Attach without downtime

    The table has its foreign key and an index on the parent. Four writers insert,
    update, move small subtrees and delete, paced at half of their top rate on the plain
    table, and a reader lists 500 families a second.
    """
    arena, tree = run.arena, run.tree
    if max(tree.depths) > 1000 and not arena.holds(INTERVAL):
        return
    calls = {_ONLINE: _CALL, _PLAIN: ATTACH}
    peaks: dict[str, list[float]] = {name: [] for name in calls}
    nodes: list[object] = []

    def attach(name: str, call: str) -> float:
        fresh_table(arena, "live", COPY_SOURCE + KEYS)
        seconds, peak = time_and_memory(arena, call.replace("{t}", "live"))
        peaks[name].append(peak)
        nodes.append(arena.db.rows("SELECT sum(hashtext((id, node)::text)) FROM live"))
        agree(f"the nodes after {name}", nodes[-1], nodes[0])
        return seconds

    yield compete(
        "Attach, with no writers",
        {name: partial(attach, name, call) for name, call in calls.items()},
        run.long_rounds,
        [Target(_ONLINE, _PLAIN, 1 / 3)],
    )
    yield Result("Memory", peaks, [_MOST_MEMORY], "bytes")

    seconds, written, read = _beside_writers(run)
    yield Result("Attach, beside the writers", {_ONLINE: [seconds]})

    def figure(work: str, amount: float, most: float, unit: str = "s") -> Result:
        return Result(work, {_ONLINE: [amount]}, [Target(_ONLINE, "", most)], unit)

    for what, record in ("write", written), ("read", read):
        waits = sorted(record.of()) or [0]
        yield figure(
            f"99.9% of {what}s end within", waits[len(waits) * 999 // 1000], 0.2
        )
        yield figure(f"The slowest {what}", waits[-1], 1)
    statements = len(written.of()) + written.failures.total()
    yield figure(
        f"Deadlocks in {statements:,} writes",
        written.failures["deadlock"],
        statements // 10_000,
        "",
    )
    arena.db.rows("DROP TABLE live, live_picks")


def online_memory(run: Run) -> Iterator[Result]:
    """Attach without downtime, at ten times the rows"""
    arena, tree = run.arena, run.tree
    if max(tree.depths) > 1000 and not arena.holds(INTERVAL):
        return
    load_copies(arena, "live", 10)
    arena.db.rows(PRIMARY_KEY.replace("{t}", "live"))
    progress("attaching")
    _, peak = time_and_memory(arena, _CALL)
    depths = arena.number("SELECT sum(ni_depth(node)) FROM live")
    agree("the depths after attaching", depths, 10 * sum(tree.depths))
    work = f"Memory for {10 * len(tree):,} rows"
    yield Result(work, {_ONLINE: [peak]}, [_MOST_MEMORY], "bytes")
    arena.db.rows("DROP TABLE live")
