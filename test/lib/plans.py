"""Reading EXPLAIN's output, and steering the planner to one kind of scan."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

from connection import Connection, Row

Step = dict[str, Any]

# The settings that leave the planner only this kind of scan.
_SCANS = {
    "Seq Scan": {"seqscan"},
    "Index Scan": {"indexscan"},
    "Index Only Scan": {"indexscan", "indexonlyscan"},
    "Bitmap Index Scan": {"bitmapscan"},
}


def _walk(step: Step) -> Iterator[Step]:
    yield step
    for child in step.get("Plans", ()):
        yield from _walk(child)


def steps(db: Connection, sql: str, options: str = "VERBOSE") -> list[Step]:
    """The nodes of a statement's plan, the top one first."""
    text = db.value(f"EXPLAIN (FORMAT JSON, {options}) {sql}")
    return list(_walk(json.loads(text or "")[0]["Plan"]))


def searches(plan: list[Step], index: str, scan: str = "") -> bool:
    """Does the plan look the column "node" up in this index?"""
    return any(
        step.get("Index Name") == index
        and scan in ("", step["Node Type"])
        and "node" in step.get("Index Cond", "")
        for step in plan
    )


def sorts(plan: list[Step]) -> bool:
    return any("Sort" in step["Node Type"] for step in plan)


def pages_read(db: Connection, sql: str) -> int:
    top = steps(db, sql, "ANALYZE, BUFFERS")[0]
    return int(top["Shared Hit Blocks"] + top["Shared Read Blocks"])


def allow_only(db: Connection, scan: str | None) -> None:
    """None allows every scan again."""
    every = set().union(*_SCANS.values())
    allowed = _SCANS[scan] if scan else every
    db.rows("; ".join(f"SET enable_{name} = {name in allowed}" for name in every))


def has_node(plan: list[Step], name: str) -> bool:
    """Does the plan have this custom scan of ours?"""
    return any(step.get("Custom Plan Provider") == name for step in plan)


def rows_after_wait(db: Connection, sql: str, writer: Connection) -> list[Row]:
    """The rows of a statement that waits for the writer, which then commits."""
    db.send(sql)
    for _ in range(3000):
        if writer.value("SELECT bool_and(granted) FROM pg_locks") == "f":
            writer.rows("COMMIT")
            return db.result()
        writer.rows("SELECT pg_sleep(0.01)")
    raise TimeoutError(f"never waited: {sql}")
