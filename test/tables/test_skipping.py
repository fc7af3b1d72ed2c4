"""Totals that skip some rows, and all that lies below those."""

import pytest
from folders import add_sql, folders, judge, total
from trees import LEVELS, behind_the_back, fails

TRASH = "UPDATE t SET gone = gone IS NOT TRUE WHERE id = 2"


def test_a_skipped_row_keeps_its_own_total_and_no_other_row_is_written(db, encoding):
    folders(db, encoding, "live", "live_bytes", "bytes")
    versions = "SELECT id, ctid FROM t WHERE id <> 2 ORDER BY id"
    before = db.rows(versions)
    db.rows(TRASH)
    assert db.rows(versions) == before
    assert [total(db, row, "live_bytes") for row in (1, 2)] == ["70", "140"]
    for write in (
        "INSERT INTO files (folder, size) VALUES (4, 1000)",
        "UPDATE t SET gone = true WHERE id IN (3, 7)",
        "UPDATE t SET parent_id = 8, gone = NULL WHERE id = 3",
        "INSERT INTO t (id, parent_id, gone) VALUES (10, 9, false), (9, 6, true)",
        "UPDATE t SET gone = NOT gone",
        "DELETE FROM t WHERE id = 2",
    ):
        db.rows(write)
        judge(db)


@pytest.mark.parametrize("level", LEVELS[:2])
@pytest.mark.parametrize(
    "write",
    ["UPDATE files SET size = size + 1 WHERE folder = 4", "DELETE FROM t WHERE id = 4"],
)
def test_a_change_of_skip_and_writers_below_wait_for_each_other(
    db, a, b, encoding, level, write
):
    folders(db, encoding, "live", "live_bytes")
    for first, second in (TRASH, write), (write, TRASH):
        db.rows(
            """INSERT INTO t (id, parent_id) VALUES (4, 3) ON CONFLICT DO NOTHING;
            INSERT INTO files (folder, size) VALUES (4, 1)"""
        )
        a.begin(level)
        b.begin(level)
        assert (a.start(first), b.start(second)) == (False, True)
        expected = None if level == "READ COMMITTED" else "40001"
        assert (a.finish(), b.finish()) == (None, expected)
        judge(db)


def test_an_update_that_leaves_skip_as_it_is_locks_no_subtree(db, a, b):
    folders(db, "interval", "live_bytes")
    a.begin("READ COMMITTED")
    b.begin("READ COMMITTED")
    assert not a.start("INSERT INTO files (folder, size) VALUES (4, 1)")
    assert not b.start("UPDATE t SET gone = false WHERE id = 2")
    assert (a.finish(), b.finish()) == (None, None)
    judge(db)


def test_skip_may_read_an_inherited_column(db, a, b):
    folders(db, "interval")
    db.rows(
        f"""ALTER TABLE t ADD steps int;
        SELECT tree_add_inherited('t', 'steps', 'CASE WHEN w < 0 THEN 0
            WHEN parent.steps = 0 THEN 1 END');
        {add_sql("live_bytes", skip="steps = 1")}"""
    )
    a.begin("READ COMMITTED")
    b.begin("READ COMMITTED")
    # The new values end at row 3, and the file lies below that.
    assert not a.start("UPDATE files SET size = 1000 WHERE folder = 4")
    assert b.start("UPDATE t SET w = -1 WHERE id = 1")
    assert (a.finish(), b.finish()) == (None, None)
    assert (total(db, 1, "live_bytes"), total(db, 2, "live_bytes")) == ("10", "1100")
    assert db.rows("SELECT * FROM tree_check('t')") == []


def test_skip_follows_a_rename_and_needs_select(db):
    folders(db, "interval", "live_bytes")
    db.rows(
        """ALTER TABLE t RENAME gone TO binned;
        DROP ROLE IF EXISTS skipping_reader; CREATE ROLE skipping_reader;
        GRANT USAGE ON SCHEMA work TO skipping_reader;
        GRANT SELECT (id) ON t TO skipping_reader;
        GRANT SELECT ON files TO skipping_reader"""
    )
    assert db.value("SELECT skip FROM tree_rules('t')") == "binned"
    fails(db, "2BP01", "ALTER TABLE t DROP binned")
    read = """SELECT tree_total(json_populate_record(NULL::t, '{"id": 7}'),
        'live_bytes')"""
    db.rows("SET ROLE skipping_reader")
    fails(db, "42501", read)
    db.rows(
        """RESET ROLE; GRANT SELECT (binned) ON t TO skipping_reader;
        SET ROLE skipping_reader"""
    )
    assert db.value(read) == "150"


STALE = "UPDATE t SET gone = true WHERE id = 2"


@pytest.mark.parametrize(
    "mending",
    [
        behind_the_back(STALE) + "; SELECT tree_rebuild('t')",
        behind_the_back(STALE)
        + "; SELECT tree_rebuild_subtree('t', 1), tree_rebuild('t')",
        f"ALTER TABLE t DISABLE TRIGGER ALL; {STALE}; ALTER TABLE t ENABLE TRIGGER ALL",
        "ALTER TABLE t ALTER gone TYPE boolean USING id = 2",
    ],
)
def test_mending_an_inherited_column_may_change_what_is_skipped(db, encoding, mending):
    folders(db, encoding)
    db.rows(
        f"""ALTER TABLE t ADD binned boolean;
        SELECT tree_add_inherited('t', 'binned', 'gone OR parent.binned');
        {add_sql("live_bytes", skip="binned")}"""
    )
    db.rows(mending)
    assert [total(db, row, "live_bytes") for row in (1, 2)] == ["70", "20"]
    assert db.rows("SELECT * FROM tree_check('t')") == []
