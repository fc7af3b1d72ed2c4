"""Once an online attach has added its triggers, no writer makes an orphan."""

import pytest
from online_attach import TRIPWIRES, call_sql, stop_at
from trees import LEVELS, Table
from writer import Writer

# The foreign key, and an index of the user's.
SETUPS = {
    "no key": (None, None),
    "a key on the id": ("", None),
    "a deferrable key": ("DEFERRABLE", None),
    "an index on the parent": (None, "parent_id"),
    "an index on the scope and the parent": (None, "s, parent_id"),
}
CALL = call_sql(scope="{s}")
SCANS = "SELECT pg_stat_get_xact_numscans('t'::regclass)"


@pytest.fixture(scope="module", autouse=True)
def shared_objects(database):
    database.rows(TRIPWIRES)


@pytest.fixture(params=SETUPS)
def variant(request):
    return request.param


@pytest.fixture
def t(db, variant):
    return begun(db, variant)


def begun(db, setup):
    """The table has its triggers, and no index of ours."""
    key, index = SETUPS[setup]
    t = Table(db, "interval").create("1(2(3) 4) 5", key, "s int NOT NULL DEFAULT 1")
    t.options["scope"] = "{s}"
    if index:
        db.rows(f"CREATE INDEX ON t ({index})")
    db.rows(
        """CREATE FUNCTION stop() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
            IF EXISTS (SELECT FROM pg_trigger WHERE tgname = 'nested_tree'
                       AND tgrelid = 'work.t'::regclass) THEN RAISE query_canceled;
            END IF; END $$;
        CREATE EVENT TRIGGER stop ON ddl_command_start WHEN TAG IN ('CREATE INDEX')
            EXECUTE FUNCTION stop()"""
    )
    stop_at(db, "", CALL)
    db.rows("DROP EVENT TRIGGER stop")
    return t


def test_a_row_with_children_cannot_leave(db, t):
    for level in LEVELS:
        db.rows(f"SET default_transaction_isolation = '{level}'")
        t.refuses("23503", "DELETE FROM t WHERE id IN (2, 4, 5)")
        t.refuses("23503", "UPDATE t SET id = 9 WHERE id = 2")
        t.refuses("23503", "UPDATE t SET s = 2 WHERE id = 1")
    db.rows("RESET default_transaction_isolation")
    db.rows("DELETE FROM t WHERE id IN (2, 3); UPDATE t SET s = 2 WHERE id IN (1, 4)")
    db.rows(CALL)
    t.holds("1(4)", "s = 2")


@pytest.mark.parametrize(
    "variant", ["no key", "a key on the id", "an index on the parent"]
)
def test_a_child_that_is_not_committed_yet_counts(db, t):
    has_key = db.rows("SELECT FROM pg_constraint WHERE confrelid = 't'::regclass")
    for child, sql in enumerate(
        ("UPDATE t SET s = 2 WHERE id = 5", "DELETE FROM t WHERE id = 5"), 6
    ):
        for level, sqlstate in zip(LEVELS, ("23503", "40001")):
            first, second = Writer(db), Writer(db)
            first.db.rows(f"BEGIN; INSERT INTO t VALUES ({child}, 5)")
            second.db.rows(f"SET default_transaction_isolation = '{level}'")
            assert second.start(sql)
            first.db.rows("COMMIT")
            if has_key and sql.startswith("DELETE"):
                sqlstate = "23503"
            assert (sql, level, second.finish()) == (sql, level, sqlstate)
            db.rows(f"DELETE FROM t WHERE id = {child}")
            first.db.close()
            second.db.close()


def scans(db, sql):
    db.rows("BEGIN")
    before = int(db.value(SCANS))
    db.rows(f"SET LOCAL enable_seqscan = off; {sql}")
    count = int(db.value(SCANS)) - before
    db.rows("ROLLBACK")
    return count


@pytest.mark.parametrize("variant", ["no key"])
def test_a_statement_reads_the_table_once(db, t):
    assert scans(db, "DELETE FROM t WHERE id > 1") == 1


@pytest.mark.parametrize(
    "variant", ["an index on the parent", "an index on the scope and the parent"]
)
def test_an_index_spares_reading_the_table(db, t):
    assert scans(db, "DELETE FROM t WHERE id > 1") == 0
