"""Changes that wait under a deferred key, for a parent that another session commits."""

import pytest
from trees import Table, fails


@pytest.fixture(scope="module", autouse=True)
def roles(database):
    database.error("CREATE ROLE deferred_writer")


def waiting(db, other, encoding, body="NULL", role="NONE"):
    """In an open transaction row 3 waits for row 2, which then comes from outside."""
    db.rows("DROP TABLE IF EXISTS t, log; CREATE TABLE log (entry text)")
    t = Table(db, encoding).create("1", "DEFERRABLE INITIALLY DEFERRED")
    t.attach()
    db.rows(
        f"""
        CREATE OR REPLACE FUNCTION own() RETURNS trigger LANGUAGE plpgsql
        AS $$ DECLARE c refcursor := 'c'; BEGIN {body}; RETURN NULL; END $$;
        CREATE TRIGGER own AFTER UPDATE ON t FOR EACH ROW WHEN (NEW.id = 3)
        EXECUTE FUNCTION own();
        GRANT USAGE ON SCHEMA work TO deferred_writer;
        GRANT ALL ON t, log TO deferred_writer"""
    )
    db.rows(f"BEGIN; SET ROLE {role}; INSERT INTO t VALUES (3, 2); RESET ROLE")
    other.rows("INSERT INTO t VALUES (2, 1)")
    return t


# In a nested set, the waiting transaction would keep the other out.
FREE = ("interval", "pmptt")


@pytest.mark.parametrize("encoding", FREE)
def test_a_cursor_that_a_trigger_opens_ends_with_the_transaction(db, other, encoding):
    t = waiting(
        db, other, encoding, "OPEN c FOR SELECT * FROM log; INSERT INTO log VALUES (1)"
    )
    db.rows("COMMIT")
    fails(db, "34000", "FETCH c")
    assert db.column("TABLE log") == ["1"]
    t.holds("1(2(3))")


@pytest.mark.parametrize("encoding", FREE)
def test_triggers_run_as_the_role_that_wrote(db, other, encoding):
    for end in (
        "COMMIT",
        "SET CONSTRAINTS ALL IMMEDIATE; COMMIT",
        "SET CONSTRAINTS t_parent_id_fkey IMMEDIATE; COMMIT",
        "PREPARE TRANSACTION 'table_deferred'",
    ):
        t = waiting(
            db, other, encoding, "INSERT INTO log VALUES (user)", "deferred_writer"
        )
        db.rows(end)
        if end.startswith("PREPARE"):
            db.rows("COMMIT PREPARED 'table_deferred'")
        assert db.column("TABLE log") == ["deferred_writer"]
        t.holds("1(2(3))")


@pytest.mark.parametrize("encoding", FREE)
def test_set_constraints_settles_at_once_and_a_rollback_undoes_that(
    db, other, encoding
):
    for which in ("ALL", "t_parent_id_fkey"):
        t = waiting(db, other, encoding)
        db.rows(f"SAVEPOINT s; SET CONSTRAINTS {which} IMMEDIATE")
        t.holds("1(2(3))")
        db.rows("ROLLBACK TO s")
        unplaced = "SELECT id FROM tree_check('t') WHERE problem = 'unplaced'"
        assert db.column(unplaced) == ["3"]
        db.rows("COMMIT")
        t.holds("1(2(3))")


@pytest.mark.parametrize("encoding", FREE)
def test_an_error_in_a_trigger_fails_the_commit(db, other, encoding):
    t = waiting(db, other, encoding, "PERFORM 1 / 0")
    fails(db, "22012", "COMMIT")
    t.holds("1(2)")


@pytest.mark.parametrize("encoding", FREE)
def test_with_only_the_key_deferred_the_commit_asks_for_a_retry(db, other, encoding):
    t = Table(db, encoding).create("1", "DEFERRABLE").attach()
    start = (
        "BEGIN; SET CONSTRAINTS ALL IMMEDIATE; "
        "SET CONSTRAINTS t_parent_id_fkey DEFERRED; INSERT INTO t VALUES (3, 2)"
    )
    db.rows(start)
    other.rows("INSERT INTO t VALUES (2, 1)")
    fails(db, "40001", "COMMIT")
    db.rows(f"{start}; COMMIT")
    t.holds("1(2(3))")


def test_other_options_are_refused_while_changes_wait(db, encoding):
    t = Table(db, encoding).create("1(2 3)", "DEFERRABLE INITIALLY DEFERRED").attach()
    described = db.value(
        "SELECT pg_get_triggerdef(oid) FROM pg_trigger "
        "WHERE tgrelid = 't'::regclass AND tgname = 'nested_tree'"
    )
    sorted_by_id = described.replace("CREATE", "CREATE OR REPLACE").replace(
        "'order_by='", "'order_by=1df'"
    )
    db.rows(f"BEGIN; DELETE FROM t WHERE id = 1; {sorted_by_id}")
    fails(db, "55000", "INSERT INTO t VALUES (1, NULL)")
    db.rows("ROLLBACK")
    t.holds("1(2 3)")
