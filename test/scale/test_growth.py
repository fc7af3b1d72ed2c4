"""How the work grows with the table.  Work is counted in pages, never timed."""

import random
import re
from pathlib import Path

import pytest
from connection import Connection
from trees import COPY_CSV, Table

ROOM = {"pmptt": {"max_depth": 10, "max_children": 11}}


def filled(db, encoding, count):
    """A table of that many rows, with ten children to a parent."""
    db.rows("DROP TABLE IF EXISTS t")
    t = Table(db, encoding).create(key=None)
    db.rows(
        f"INSERT INTO t SELECT i, nullif(i / 10, 0) FROM generate_series(1, {count}) i"
    )
    return t


def pages(session, sql):
    """The pages of t and its indexes that the statement fetches."""
    count = """SELECT sum(pg_stat_get_xact_blocks_fetched(oid)) FROM pg_class
               WHERE relnamespace = 'work'::regnamespace"""
    session.rows("BEGIN")
    before = int(session.value(count))
    session.rows(sql)
    after = int(session.value(count))
    session.rows("COMMIT")
    return after - before


def another_session(db):
    session = Connection(db.dbname)
    session.rows("SET search_path = work, public; SET lock_timeout = '1s'")
    return session


def test_single_rows_cost_about_the_same_in_a_large_table(db, encoding):
    costs = []
    for count in (10_000, 1_000_000):
        filled(db, encoding, count).attach(rewrite=True)
        leaves = range(count // 2, count // 2 + 100)
        statements = {
            "ancestors": [
                f"SELECT tree_ancestors(t) FROM t WHERE id = {i}" for i in leaves
            ]
        }
        if encoding != "nested_set":
            statements |= {
                "insert": [f"INSERT INTO t VALUES (-{i}, {i})" for i in leaves],
                "move": [
                    f"UPDATE t SET parent_id = {i + 200} WHERE id = -{i}"
                    for i in leaves
                ],
                "delete": [f"DELETE FROM t WHERE id = -{i}" for i in leaves],
            }
        costs.append({k: pages(db, ";".join(v)) / 100 for k, v in statements.items()})
    print(f"pages for each, at 10,000 and 1,000,000 rows: {costs}")
    for kind, small in costs[0].items():
        assert 0 < costs[1][kind] < 2.5 * small, kind


def test_ten_times_the_rows_take_ten_times_the_pages_and_memory(db, encoding):
    if not Path("/proc/self/status").exists():
        pytest.skip("no /proc to read the server's memory from")
    costs = []
    for count in (200_000, 2_000_000):
        t = filled(db, encoding, count)
        session = another_session(db)
        session.rows("SET lock_timeout = 0")
        cost = [pages(session, t.attach_sql(**ROOM.get(encoding, {})))]
        t.behind_its_back("UPDATE t SET parent_id = 99 WHERE id = 2")
        cost.append(pages(session, "SELECT tree_rebuild('t')"))
        status = Path(f"/proc/{session.value('SELECT pg_backend_pid()')}/status")
        cost.append(int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]))
        session.close()
        assert db.rows("SELECT * FROM tree_check('t')") == []
        costs.append(cost)
    print(f"pages to attach, pages to rebuild, peak kB: {costs}")
    assert all(0 < large < 15 * small for small, large in zip(*costs))


@pytest.mark.parametrize("encoding", ["interval", "pmptt"])
def test_a_million_inserts_under_a_million_parents_hold_few_locks(db, encoding):
    t = filled(db, encoding, 1_000_000)
    t.attach(rewrite=True, **ROOM.get(encoding, {}))
    db.rows("BEGIN; INSERT INTO t SELECT -i, i FROM generate_series(1, 950000) i")
    db.rows(
        """DO $$ BEGIN FOR i IN 950001..1000000 LOOP
               INSERT INTO t VALUES (-i, i); END LOOP; END $$"""
    )
    locks = int(db.value("SELECT count(*) FROM pg_locks WHERE pid = pg_backend_pid()"))
    db.rows("COMMIT")
    assert locks < 64, locks
    assert db.rows("SELECT * FROM tree_check('t')") == []
    assert db.value("SELECT count(*) FROM t") == "2000000"


def test_one_of_ten_thousand_tenants_leaves_a_move_open(db, encoding):
    db.rows(
        "CREATE TABLE t (tenant int, id int, parent_id int, PRIMARY KEY (tenant, id))"
    )
    t = Table(db, encoding).attach(scope="{tenant}")
    db.rows(
        """INSERT INTO t SELECT tenant, id, nullif(id / 3, 0)
               FROM generate_series(1, 10000) tenant, generate_series(1, 10) id"""
    )
    others = "SELECT array_agg(ctid ORDER BY ctid) FROM t WHERE tenant <> 7"
    before = db.value(others)
    mover = another_session(db)
    try:
        mover.rows("BEGIN; UPDATE t SET parent_id = NULL WHERE (tenant, id) = (7, 3)")
        assert mover.value(others) == before
        db.rows("SET lock_timeout = '5s'")
        db.rows(
            """DO $$ BEGIN FOR i IN 1..10000 LOOP
                   CONTINUE WHEN i = 7;
                   INSERT INTO t VALUES (i, 11, NULL);
                   UPDATE t SET parent_id = 11 WHERE (tenant, id) = (i, 3);
                   COMMIT;
               END LOOP; END $$"""
        )
        mover.rows("COMMIT")
    finally:
        mover.close()
    db.rows("BEGIN; INSERT INTO t SELECT generate_series(9, 10000), 12, NULL")
    locks = db.value("SELECT count(*) FROM pg_locks WHERE pid = pg_backend_pid()")
    db.rows("COMMIT")
    assert int(locks) < 200, locks
    t.holds("1(4 5) 2(6 7 8) 3(9 10)", "tenant = 7")
    assert t.shape("tenant = 8") == "1(4 5) 2(6 7 8) 11(3(9 10))"


def test_a_shuffled_copy_writes_no_row_more_than_twice(db, encoding):
    t = Table(db, encoding).create().attach()
    lines = [f"{i},{(i - 1) // 10 or ''},\n" for i in range(1, 111_111)]
    random.Random(1).shuffle(lines)
    db.rows("BEGIN")
    db.copy_in(COPY_CSV, ("id,parent_id,name\n" + "".join(lines)).encode())
    updates = int(db.value("SELECT pg_stat_get_xact_tuples_updated('t'::regclass)"))
    db.rows("COMMIT")
    assert 0 < updates <= len(lines), updates
    t.sound()
