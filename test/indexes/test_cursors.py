"""Over our own scans, a cursor with no options goes backward and names its row."""

import random

import pytest
from plans import has_node, steps
from project import SEED

STEM = (2,) * 130


def text(node):
    return ".".join(map(str, node))


@pytest.fixture(scope="module")
def rows(database):
    """A stem with levels missing or repeated, and branches on both sides of it."""
    rng = random.Random(SEED)
    nodes = [STEM[:d] for d in range(1, 131) for _ in range(rng.choice([0, 0, 1, 2]))]
    for depth in rng.sample(range(130), 30):
        side = STEM[:depth] + (rng.choice([1, 3]),)
        nodes += [side + (n,) for n in range(1, rng.choice([2, 4, 9]))]
    rows = sorted((node, i) for i, node in enumerate(nodes))

    database.rows(
        """CREATE TABLE t (id int, node ni_node, seen int) PARTITION BY LIST ((id < 0));
        CREATE TABLE one PARTITION OF t FOR VALUES IN (false);
        CREATE TABLE two PARTITION OF t FOR VALUES IN (true);
        CREATE INDEX ON t (node, id)"""
    )
    lines = [f"{n}\t{text(node)}\t0\n" for node, i in rows for n in (i, -1 - i)]
    database.copy_in("COPY t FROM STDIN", "".join(lines).encode())
    database.rows("VACUUM ANALYZE t")
    return rows


@pytest.fixture(autouse=True)
def ordered_index_scans_only(db):
    db.rows("SET jit = off; SET enable_seqscan = off; SET enable_bitmapscan = off")
    db.rows("SET enable_sort = off")


def move_at_random(db, rng, sql, ids):
    """Position 0 is before the first row, and len(ids) + 1 after the last."""
    db.rows(f"BEGIN; DECLARE c CURSOR FOR {sql}")
    position = 0
    for _ in range(60):
        step, count = rng.choice([1, -1]), rng.choice([1, 1, 2, 7, 30, 999])
        passed = range(position + step, position + step * (count + 1), step)
        expected = [str(ids[p - 1]) for p in passed if 1 <= p <= len(ids)]
        way = "FORWARD" if step > 0 else "BACKWARD"
        assert db.column(f"FETCH {way} {count} FROM c") == expected, position
        position = min(max(passed[-1], 0), len(ids) + 1)


# The node whose ancestors a scan finds, or None for a scan of several subtrees.
SCANS = {
    "subtrees": None,
    "ancestors of the stem": STEM,
    "ancestors of its middle": STEM[:110],
    "ancestors of a branch": STEM[:120] + (1, 1),
}


def scan_of(rng, rows, name):
    """The kind of scan, its condition, and the ids that it finds in order."""
    if last := SCANS[name]:
        kind, condition = "ni_ancestors", f"node @> '{text(last)}'"
        found = [i for node, i in rows if last[: len(node)] == node]
    else:
        roots = [n for n, _ in rng.sample(rows, 12) if n[-1] != 2 or len(n) > 90]
        array = "'{" + ",".join([*map(text, roots), "77"]) + "}'"
        kind, condition = "ni_subtrees", f"node <@ ANY ({array})"
        found = [i for node, i in rows if any(node[: len(r)] == r for r in roots)]
    return kind, f"{condition} AND id % 5 <> 0", [i for i in found if i % 5]


@pytest.mark.parametrize("columns", ["id", "id, seen"])
@pytest.mark.parametrize(
    "name, way", [*((name, "ASC") for name in SCANS), ("subtrees", "DESC")]
)
def test_a_cursor_goes_both_ways(db, rng, rows, name, way, columns):
    kind, where, ids = scan_of(rng, rows, name)
    sql = f"SELECT {columns} FROM one WHERE {where} ORDER BY node {way}, id {way}"
    assert has_node(steps(db, sql), kind)
    move_at_random(db, rng, sql, ids[::-1] if way == "DESC" else ids)


@pytest.mark.parametrize("columns", ["id", "id, seen"])
@pytest.mark.parametrize("name", SCANS)
def test_a_cursor_serves_where_current_of(db, rng, rows, name, columns):
    """A partition that the cursor has left must not offer its last row."""
    kind, where, ids = scan_of(rng, rows, name)
    sql = f"SELECT {columns} FROM t WHERE {where}"
    assert has_node(steps(db, sql), kind)
    db.rows(f"BEGIN; DECLARE c CURSOR FOR {sql}")
    fetched, updated = [], []
    for move in "NEXT", f"RELATIVE {len(ids)}", "LAST", "PRIOR", "FIRST":
        if row := db.column(f"FETCH {move} FROM c"):
            fetched += row
            updated += db.column(
                "UPDATE t SET seen = seen + 1 WHERE CURRENT OF c RETURNING id"
            )
    assert updated == fetched != []
