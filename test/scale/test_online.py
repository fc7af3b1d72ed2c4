"""tree_attach_concurrently on large tables, and at length beside writers."""

import re
from pathlib import Path

import pytest
from connection import Connection
from online_attach import beside_writers, call_sql, is_numbered
from stress import VARIANTS
from trees import Table

MEGABYTE = 1 << 20


def private_memory(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    return 1024 * int(re.search(r"RssAnon:\s*(\d+)", status)[1])


def attach_within(db, megabytes, **options):
    """Attach t with the least maintenance_work_mem, and watch the server's memory."""
    if not Path("/proc/self/status").exists():
        pytest.skip("no /proc to read the server's memory from")
    session = Connection(db.dbname)
    session.rows("SET search_path = work, public; SET maintenance_work_mem = '1MB'")
    pid = session.value("SELECT pg_backend_pid()")
    start = peak = private_memory(pid)
    session.send(call_sql(**options))
    running = "SELECT pg_sleep(0.02), query ^@ 'CALL' AND state = 'idle' "
    while db.rows(f"{running} FROM pg_stat_activity WHERE pid = {pid}")[0][1] != "t":
        peak = max(peak, private_memory(pid))
    session.result()
    session.close()
    print(f"memory grew by {(peak - start) / MEGABYTE:.0f} MB")
    assert peak - start < megabytes * MEGABYTE


def fill(db, rows, parent):
    Table(db, "interval").create(key=None)
    db.rows(
        f"INSERT INTO t SELECT i, {parent}, left(md5(i::text), 8) "
        f"FROM generate_series(1, {rows}) i"
    )


def test_a_family_of_a_million(db):
    fill(db, 1_000_001, "nullif(1, i)")
    attach_within(db, 30, order_by="name")
    is_numbered(db, "name")


def test_a_million_parents(db):
    fill(db, 2_000_000, "nullif(i / 2, 0)")
    attach_within(db, 30)
    is_numbered(db)


def test_the_deepest_chain(db):
    fill(db, 5200, "nullif(i + 1, 5201)")
    attach_within(db, 50, batch_rows=100)
    wrong = "node::text <> '1' || repeat('.1', 5200 - id) OR node IS NULL"
    assert db.value(f"SELECT count(*) FROM t WHERE {wrong}") == "0"


@pytest.mark.parametrize(
    "variant",
    [
        name
        for name, (options, _) in VARIANTS.items()
        if options["encoding"] == "interval" and "gapless" not in options
    ],
)
def test_under_stress(variant):
    print(f"{beside_writers(variant, rounds=40)} writes")
