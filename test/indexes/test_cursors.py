"""Over our own scans, a cursor with no options goes backward and names its row."""

import random

from harness import check, check_equal, new_database
from plans import has_node, steps

rng = random.Random(5)
db = new_database("index_cursors")

# A stem with levels missing or repeated, and branches on both sides of it.
STEM = (2,) * 130
nodes = [STEM[:d] for d in range(1, 131) for _ in range(rng.choice([0, 0, 1, 2]))]
for depth in rng.sample(range(130), 30):
    side = STEM[:depth] + (rng.choice([1, 3]),)
    nodes += [side + (n,) for n in range(1, rng.choice([2, 4, 9]))]
rows = sorted((node, i) for i, node in enumerate(nodes))


def text(node):
    return ".".join(map(str, node))


db.rows(
    """CREATE TABLE t (id int, node ni_node, seen int) PARTITION BY LIST ((id < 0));
    CREATE TABLE one PARTITION OF t FOR VALUES IN (false);
    CREATE TABLE two PARTITION OF t FOR VALUES IN (true);
    CREATE INDEX ON t (node, id)"""
)
lines = [f"{n}\t{text(node)}\t0\n" for node, i in rows for n in (i, -1 - i)]
db.copy_in("COPY t FROM STDIN", "".join(lines).encode())
db.rows("VACUUM ANALYZE t")
db.rows("SET jit = off; SET enable_seqscan = off; SET enable_bitmapscan = off")
db.rows("SET enable_sort = off")


def first_wrong_move(sql, ids):
    """Position 0 is before the first row, and len(ids) + 1 after the last."""
    db.rows(f"BEGIN; DECLARE c CURSOR FOR {sql}")
    position = 0
    for _ in range(60):
        step, count = rng.choice([1, -1]), rng.choice([1, 1, 2, 7, 30, 999])
        passed = range(position + step, position + step * (count + 1), step)
        expected = [str(ids[p - 1]) for p in passed if 1 <= p <= len(ids)]
        way = "FORWARD" if step > 0 else "BACKWARD"
        if db.column(f"FETCH {way} {count} FROM c") != expected:
            db.rows("ROLLBACK")
            return position, step * count
        position = min(max(passed[-1], 0), len(ids) + 1)
    db.rows("ROLLBACK")
    return None


ROOTS = [node for node, _ in rng.sample(rows, 12) if node[-1] != 2 or len(node) > 90]
ARRAY = "'{" + ",".join([*map(text, ROOTS), "77"]) + "}'"
SCANS = [
    (
        "ni_subtrees",
        f"node <@ ANY ({ARRAY})",
        lambda node: any(node[: len(root)] == root for root in ROOTS),
    ),
    *(
        ("ni_ancestors", f"node @> '{text(x)}'", lambda n, x=x: x[: len(n)] == n)
        for x in (STEM, STEM[:110], STEM[:120] + (1, 1))
    ),
]
for number, (scan, condition, holds) in enumerate(SCANS):
    ids = [i for node, i in rows if holds(node) and i % 5]
    for columns in "id", "id, seen":
        where = f"WHERE {condition} AND id % 5 <> 0"
        for down in ("", "DESC") if scan == "ni_subtrees" else ("",):
            sql = f"SELECT {columns} FROM one {where} ORDER BY node {down}, id {down}"
            fault = first_wrong_move(sql, ids[::-1] if down else ids)
            check(
                has_node(steps(db, sql), scan) and fault is None,
                f"{scan} {number} of {columns} goes both ways {down}".strip(),
                fault,
            )

        # A partition that the cursor has left must not offer its last row.
        sql = f"SELECT {columns} FROM t {where}"
        db.rows(f"BEGIN; DECLARE c CURSOR FOR {sql}")
        fetched, updated = [], []
        for move in "NEXT", f"RELATIVE {len(ids)}", "LAST", "PRIOR", "FIRST":
            if row := db.column(f"FETCH {move} FROM c"):
                fetched += row
                updated += db.column(
                    "UPDATE t SET seen = seen + 1 WHERE CURRENT OF c RETURNING id"
                )
        db.rows("ROLLBACK")
        check_equal(
            (has_node(steps(db, sql), scan), updated),
            (True, fetched),
            f"{scan} {number} of {columns} serves WHERE CURRENT OF",
        )
