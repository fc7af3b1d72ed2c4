"""With rewrite => true, attach copies the heap, and must lose or change nothing."""

import pytest
from connection import Connection
from trees import Table, fails

CONTENT = "SELECT id, parent_id, md5(name) FROM work.t ORDER BY id"
FILE = "SELECT pg_relation_filenode('t')"
LONG = "(SELECT string_agg(md5(j::text), '') FROM generate_series(1, 999) j)"


def copies(db, t, **options):
    """Attach, and see that it was done by a copy that has the same rows."""
    content, file = db.rows(CONTENT), db.value(FILE)
    t.attach(rewrite=True, **options)
    assert db.value(FILE) != file, "the table was not copied"
    assert db.rows(CONTENT) == content
    t.sound()


def old_snapshot(db):
    """A session that has a snapshot, and no lock on the table."""
    other = Connection(db.dbname)
    other.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
    return other


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_row_outlives_an_update_that_a_running_transaction_took_back(db, encoding):
    """Past 64 subtransactions, a snapshot takes even an aborted one for running."""
    t = Table(db, encoding).create("1(2 3)")
    db.rows("CREATE TABLE u (n int)")
    other = Connection(db.dbname)
    other.rows("BEGIN;" + "SAVEPOINT s; INSERT INTO work.u VALUES (1);" * 70)
    other.rows("SAVEPOINT s; UPDATE work.t SET name = 'x' WHERE id = 3; ROLLBACK TO s")
    try:
        copies(db, t)
    finally:
        other.close()


def test_every_snapshot_keeps_its_rows(db, encoding):
    t = Table(db, encoding).create("1(2(3) 4) 5")
    readers = []
    for sql in (
        f"UPDATE t SET name = {LONG} WHERE id = 2",
        "UPDATE t SET parent_id = 5 WHERE id = 2",
        "DELETE FROM t WHERE id = 4",
        "INSERT INTO t VALUES (4, 3)",
    ):
        readers.append((old_snapshot(db), db.rows(CONTENT)))
        db.rows(sql)
    db.rows(
        """BEGIN; SELECT FROM t FOR KEY SHARE; INSERT INTO t VALUES (6, 1), (7, 1);
        SAVEPOINT s; UPDATE t SET name = 'kept' WHERE id IN (1, 6);
        SAVEPOINT s; UPDATE t SET name = 'undone'; ROLLBACK TO s;
        DELETE FROM t WHERE id = 7"""
    )
    copies(db, t)
    db.rows("COMMIT")
    seen = [reader.rows(CONTENT) for reader, _ in readers]
    for reader, _ in readers:
        reader.close()
    assert seen == [content for _, content in readers]
    db.rows("VACUUM FREEZE t")
    t.holds("1(6) 5(2(3(4)))")


@pytest.mark.parametrize("encoding", ["interval"])
def test_the_versions_of_a_row_go_on_sharing_a_long_value(db, encoding):
    """Vacuum would never free a copy that only a past version points to."""
    t = Table(db, encoding).create("1", more="n int")
    db.rows(f"UPDATE t SET name = {LONG}")
    other = old_snapshot(db)
    for n in range(3):
        db.rows("UPDATE t SET n = $1", n)
    copies(db, t)
    other.close()
    toast = db.value(
        "SELECT reltoastrelid::regclass FROM pg_class WHERE oid = 't'::regclass"
    )
    assert db.value(f"SELECT count(DISTINCT chunk_id) FROM {toast}") == "1"


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_long_value_that_was_read_before_can_be_used_after(db, encoding):
    t = Table(db, encoding).create("1")
    db.rows(f"UPDATE t SET name = {LONG}")
    db.rows(
        f"""BEGIN; DO $$ DECLARE kept text := (SELECT name FROM t); BEGIN
            PERFORM tree_attach('t', rewrite => true); ASSERT kept = {LONG}; END $$"""
    )
    t.sound()


@pytest.mark.parametrize("encoding", ["interval"])
def test_the_table_keeps_its_settings_and_its_invalid_indexes(db, encoding):
    t = Table(db, encoding).create("1(2 3)")
    fails(db, "23505", "CREATE UNIQUE INDEX CONCURRENTLY ON t (parent_id)")
    db.rows(
        """ALTER TABLE t REPLICA IDENTITY USING INDEX t_pkey, CLUSTER ON t_pkey,
            SET (fillfactor = 70, toast.autovacuum_enabled = off)"""
    )
    settings = """
        SELECT c.relreplident, c.reloptions, c.relfrozenxid, c.relminmxid, t.reloptions,
               indisvalid, indisreplident, indisclustered
        FROM pg_class c JOIN pg_class t ON t.oid = c.reltoastrelid
        JOIN pg_index ON indrelid = c.oid WHERE c.oid = 't'::regclass
        ORDER BY indexrelid LIMIT 2"""
    before = db.rows(settings)
    copies(db, t)
    assert db.rows(settings) == before


@pytest.mark.parametrize("encoding", ["interval"])
def test_nothing_is_copied_unasked(db, encoding):
    t = Table(db, encoding).create("1(2 3)")
    file = db.value(FILE)
    t.attach().sound()
    assert db.value(FILE) == file


def test_what_an_event_trigger_writes_is_placed_or_refused(db, encoding):
    t = Table(db, encoding).create("1(2) 3", key=None)
    db.rows(
        """
        CREATE TABLE plan (after int);
        CREATE FUNCTION meddle() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
            UPDATE plan SET after = after - 1;
            IF (SELECT after = 0 FROM plan) THEN
                INSERT INTO t VALUES (4, 2); UPDATE t SET parent_id = 3 WHERE id = 2;
            END IF; END $$"""
    )
    placed = 0
    for event in ("ddl_command_start", "ddl_command_end"):
        for after in range(1, 10):
            db.rows(
                f"""BEGIN; INSERT INTO plan VALUES ({after});
                CREATE EVENT TRIGGER meddle ON {event} EXECUTE FUNCTION meddle()"""
            )
            error = db.error(t.attach_sql())
            if error:
                assert error.sqlstate in ("55000", "55006"), error
            else:
                t.holds("1 3(2(4))")
                placed += 1
            db.rows("ROLLBACK")
    assert placed >= 8, placed
