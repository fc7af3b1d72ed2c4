"""Two writers under one total: who waits, who fails, and the sums that are left."""

from itertools import product

import pytest
from trees import ENCODINGS, LEVELS, Table
from writer import Writer

# In nested_set, 2 comes out from under 6 with the bounds of 3 and 4 as they were.
START = "1(6(2(3(4)))) 5"
MOVE = "UPDATE t SET parent_id = 5 WHERE id = 2"
LIFT = "UPDATE t SET parent_id = 1 WHERE id = 2"
UPLOAD = "INSERT INTO files VALUES (4, 100)"
GROW = "UPDATE files SET size = size + 100 WHERE folder = 4"
WEIGH = "UPDATE t SET w = 100 WHERE id = 4"
SUMS = """
    WITH RECURSIVE up AS (
        SELECT id, parent_id, w,
            (SELECT sum(size) FROM files WHERE folder = id) AS bytes
        FROM t
        UNION ALL
        SELECT t.id, t.parent_id, up.w, bytes FROM up JOIN t ON t.id = up.parent_id)
    SELECT id, sum(w), coalesce(sum(bytes), 0) FROM up GROUP BY id ORDER BY id"""


def start(db, encoding, key="", **options):
    t = Table(db, encoding).create(START, key, "w int DEFAULT 1").attach(**options)
    db.rows(
        f"""CREATE TABLE files (folder int REFERENCES t {key}, size int);
        CREATE INDEX ON files (folder);
        INSERT INTO files SELECT id, id FROM t;
        SET CONSTRAINTS ALL IMMEDIATE;
        SELECT tree_add_total('t', 'w', 'w'),
            tree_add_total('t', 'bytes', 'size', 'files')"""
    )
    return t


def defer_the_sources_key(db):
    db.rows(
        """ALTER TABLE files ALTER CONSTRAINT files_folder_fkey
        DEFERRABLE INITIALLY DEFERRED"""
    )


def judge(db):
    totals = "SELECT id, tree_total(t, 'w'), tree_total(t, 'bytes') FROM t ORDER BY id"
    assert db.rows(totals) == db.rows(SUMS)


def test_sharers_neither_wait_nor_fail(db, a, b, encoding):
    start(db, encoding)
    for level in LEVELS:
        for first, second in (
            (UPLOAD, UPLOAD),
            (UPLOAD, "INSERT INTO files VALUES (6, 1)"),
        ):
            a.begin(level)
            b.begin(level)
            assert (a.start(first), b.start(second)) == (False, False)
            assert (a.finish(), b.finish()) == (None, None)
            judge(db)


@pytest.mark.parametrize(
    "encoding, unique", [*product(ENCODINGS, [False]), ("interval", True)]
)
def test_moves_and_writers_below_wait_for_each_other(db, a, b, encoding, unique):
    start(db, encoding, unique_index=unique)
    for level in LEVELS[:2]:
        for move in (MOVE, LIFT):
            for write in (UPLOAD, GROW, WEIGH):
                for first, second in ((move, write), (write, move)):
                    db.rows(
                        "UPDATE t SET parent_id = 6 WHERE id = 2; UPDATE t SET w = 1"
                    )
                    a.begin(level)
                    b.begin(level)
                    assert (second, a.start(first), b.start(second)) == (
                        second,
                        False,
                        True,
                    )
                    expected = None if level == "READ COMMITTED" else "40001"
                    assert (second, a.finish(), b.finish()) == (second, None, expected)
                    judge(db)


def test_a_waiting_move_is_not_overtaken(db, a, b, encoding):
    start(db, encoding, unique_index=False)
    late = Writer(db)
    for writer in (a, b, late):
        writer.begin("READ COMMITTED")
    try:
        assert (a.start(GROW), b.start(MOVE)) == (False, True)
        assert late.start(UPLOAD) is True
        assert a.finish() is None
        assert (b.finish(), late.finish()) == (None, None)
    finally:
        late.abandon()
        late.db.close()
    judge(db)


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_quota_holds_when_serializable(db, a, b, encoding):
    start(db, encoding)
    within = """INSERT INTO files SELECT 4, 60 FROM t
        WHERE id = 1 AND tree_total(t, 'bytes') < 50"""
    for writer in (a, b):
        writer.begin("SERIALIZABLE")
    for writer in (a, b):
        writer.start(within)
    assert (a.finish(), b.finish()) == (None, "40001")


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_folder_may_come_from_another_transaction(db, a, encoding):
    start(db, encoding)
    defer_the_sources_key(db)
    a.begin("READ COMMITTED")
    a.start("INSERT INTO files VALUES (7, 100)")
    db.rows("INSERT INTO t VALUES (7, 4)")
    assert a.finish() is None
    judge(db)


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_writer_that_waits_for_a_new_total_keeps_it(db, a, b, encoding):
    start(db, encoding)
    for writer in (a, b):
        writer.begin("READ COMMITTED")
    assert (a.start("SELECT tree_add_total('t', 'n')"), b.start(GROW)) == (False, True)
    assert (a.finish(), b.finish()) == (None, None)
    assert db.value("SELECT tree_total(t, 'n') FROM t WHERE id = 1") == "5"
    judge(db)


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_writer_does_not_deadlock_with_a_rebuild(db, a, b, encoding):
    start(db, encoding)
    for writer in (a, b):
        writer.begin("READ COMMITTED")
    assert (a.start("LOCK t IN EXCLUSIVE MODE"), b.start(GROW)) == (False, True)
    assert a.start("SELECT tree_rebuild('t')") is False
    assert (a.finish(), b.finish()) == (None, None)
    judge(db)


@pytest.mark.parametrize("encoding", ["interval"])
def test_checking_a_deferred_key_settles_the_totals(db, a, encoding):
    start(db, encoding)
    defer_the_sources_key(db)
    a.begin("READ COMMITTED")
    a.start("INSERT INTO files VALUES (7, 100)")
    db.rows("INSERT INTO t VALUES (7, 4)")
    a.start("SET CONSTRAINTS ALL IMMEDIATE")
    assert a.db.value("SELECT tree_total(t, 'bytes') FROM t WHERE id = 4") == "104"


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_folder_that_comes_during_the_pins_is_pinned(db, a, b, encoding):
    start(db, encoding)
    defer_the_sources_key(db)
    for writer in (a, b):
        writer.begin("READ COMMITTED")
    b.start("UPDATE t SET parent_id = 1 WHERE id = 5")
    # Folder 0 is missing, and the pin of 5 comes next.
    assert a.start("UPDATE files SET folder = 0 WHERE folder = 5") is True
    db.rows("INSERT INTO t VALUES (0, 4)")
    assert (b.finish(), a.future.result()) == (None, None)
    b.begin("READ COMMITTED")
    assert b.start("UPDATE t SET parent_id = 1 WHERE id = 0") is True
    assert (a.finish(), b.finish()) == (None, None)
    db.rows("INSERT INTO files VALUES (5, 0)")
    judge(db)


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_writer_does_not_deadlock_with_a_drop(db, a, b, encoding):
    start(db, encoding)
    for drop in (
        "tree_drop_total('t', 'bytes')",
        "tree_detach('t', drop_rules => true)",
    ):
        db.rows("SELECT tree_add_total('t', 'bytes', 'size', 'files')")
        for writer in (a, b):
            writer.begin("READ COMMITTED")
        b.start("LOCK files IN ROW EXCLUSIVE MODE")
        assert a.start(f"SELECT {drop}") is True
        assert b.start(UPLOAD) is False
        assert (b.finish(), a.finish()) == (None, None)


def test_an_id_comes_back_beside_its_old_row(db, a, encoding):
    """The snapshot shows both, as in any table.  Either can be first in the index."""
    ours = "id = 2 AND w = 50"
    committed = 0
    for gone, write, new_is_first in product(
        ("UPDATE t SET id = 9 WHERE id = 2", "DELETE FROM t WHERE id = 2"),
        (
            "INSERT INTO t (id, parent_id) VALUES (7, 2)",
            "INSERT INTO files VALUES (2, 100)",
            "UPDATE t SET parent_id = 2 WHERE id = 8",
            f"UPDATE t SET w = 60 WHERE {ours}",
            f"UPDATE t SET parent_id = 6 WHERE {ours}",
            f"DELETE FROM t WHERE {ours}",
            WEIGH,
        ),
        (False, True),
    ):
        start(db, encoding, "ON UPDATE CASCADE ON DELETE CASCADE", unique_index=False)
        db.rows("INSERT INTO t (id, parent_id) VALUES (8, 5)")
        if new_is_first:
            db.rows("VACUUM t")
        a.begin("REPEATABLE READ")
        db.rows(gone)
        a.start(f"INSERT INTO t (id, parent_id, w) VALUES (2, 5, 50); {write}")
        outcome = a.finish()
        assert (gone, write, outcome in (None, "40001")) == (gone, write, True)
        committed += outcome is None
        assert db.rows("SELECT * FROM tree_check('t')") == []
        judge(db)
        db.rows("DROP TABLE files, t CASCADE")
    assert (committed > 0) is True


def test_no_change_waits_for_a_child_that_has_left(db, a, encoding):
    """The key's check goes by the latest snapshot, and passes.  Ours must not wait."""
    for level, left, vacate in product(
        LEVELS[1:],
        ("UPDATE t SET parent_id = 5 WHERE id = 4", "DELETE FROM t WHERE id = 4"),
        ("DELETE FROM t WHERE id = 3", "UPDATE t SET id = 9 WHERE id = 3"),
    ):
        start(db, encoding, "DEFERRABLE INITIALLY DEFERRED")
        db.rows("DELETE FROM files WHERE folder IN (3, 4)")
        a.begin(level)
        db.rows(left)
        error = a.db.error(vacate)
        assert (left, vacate, error and error.sqlstate) == (left, vacate, "40001")
        a.abandon()

        # A child that is still there does make it wait.
        a.begin(level)
        a.start(
            """DELETE FROM files WHERE folder = 2; DELETE FROM t WHERE id = 2;
            UPDATE t SET parent_id = 1 WHERE id = 3"""
        )
        assert a.finish() is None
        judge(db)
        db.rows("DROP TABLE files, t CASCADE")


@pytest.mark.parametrize("encoding", ["interval"])
def test_slots_are_folded(db, a, b, encoding):
    start(db, encoding)
    for writer in (a, b):
        writer.begin("READ COMMITTED")
        writer.start(UPLOAD)
    assert (a.finish(), b.finish()) == (None, None)
    slots = "SELECT count(*) FROM t_totals WHERE id = 1"
    assert db.value(slots) == "2"
    db.rows(f"DO $$ BEGIN FOR n IN 1..400 LOOP {UPLOAD}; COMMIT; END LOOP; END $$")
    assert db.value(slots) == "1"
    judge(db)
