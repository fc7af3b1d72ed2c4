"""With order_by, single statements take turns among siblings and do not deadlock.

A statement is stopped at the worst moment by an open edit of a row in its way, or by
a trigger that waits for a lock.  Row N starts with the name N.
"""

from itertools import permutations

import pytest

# 1(2(3 4(5) 6(7))) 8
SETUP = """
    CREATE TABLE t (
        id int PRIMARY KEY, parent_id int REFERENCES t, name numeric, body text);
    INSERT INTO t SELECT id, parent_id, id
    FROM unnest('{NULL,1,2,2,4,2,6,NULL}'::int[]) WITH ORDINALITY AS u (parent_id, id);
    CREATE FUNCTION pause() RETURNS trigger LANGUAGE plpgsql
    AS $$BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN NEW; END$$;
    CREATE TRIGGER pause BEFORE UPDATE ON t
    FOR EACH ROW WHEN (NEW.body = 'pause') EXECUTE FUNCTION pause();
    SET jit = off"""
MODEL = """
    WITH RECURSIVE down AS (
        SELECT id, ARRAY[name, id] AS path FROM t WHERE parent_id IS NULL
        UNION ALL
        SELECT t.id, path || ARRAY[name, t.id] FROM down JOIN t ON parent_id = down.id)
    SELECT string_agg(id::text, ' ' ORDER BY path) FROM down"""
# Each takes row 2 to the end of the table's order.
MOVES = ("UPDATE t SET parent_id = 8 WHERE id = 2", "SELECT tree_move('t', 2, 8)")


@pytest.fixture(autouse=True, params=[False, True], ids=["plain", "unique"])
def table(request, db, a, b, c):
    db.rows(SETUP)
    db.rows(
        f"SELECT tree_attach('t', order_by => 'name', unique_index => {request.param})"
    )
    yield
    db.rows("SELECT pg_advisory_unlock_all()")


def judge(db, order):
    assert db.value(MODEL) == order
    assert db.value("SELECT string_agg(id::text, ' ' ORDER BY node) FROM t") == order
    assert db.rows("SELECT * FROM tree_check('t')") == []


def succeed(*sessions):
    errors = [session.future.result() for session in sessions]
    assert [error and str(error) for error in errors] == [None] * len(sessions)


def edit(session, row):
    session.db.rows(f"BEGIN; UPDATE t SET body = 'open' WHERE id = {row}")


@pytest.mark.parametrize("mover", MOVES)
@pytest.mark.parametrize(
    "write, inside",
    [
        ("UPDATE t SET name = 0 WHERE id = 6", "6 7 3 4 5"),
        ("UPDATE t SET name = 6.5 WHERE id = 6", "3 4 5 6 7"),
        ("UPDATE t SET parent_id = 3 WHERE id = 6", "3 6 7 4 5"),
        ("SELECT tree_move('t', 7, 3)", "3 7 4 5 6"),
        ("SELECT tree_delete('t', 6, 'promote')", "3 4 5 7"),
        ("INSERT INTO t VALUES (9, 3, 9)", "3 9 4 5 6 7"),
    ],
)
def test_a_write_within_a_moving_subtree(db, a, b, c, mover, write, inside):
    """The mover has been through rows 2 and 3, and is yet to come to row 6."""
    edit(a, 4)
    assert b.start(mover)
    c.start(write)
    a.db.rows("COMMIT")
    succeed(b, c)
    judge(db, f"1 8 2 {inside}")


def test_a_rename_below_a_row_that_an_update_has_just_locked(db, a, b):
    a.db.rows("BEGIN; SELECT FROM t WHERE id = 2 FOR NO KEY UPDATE")
    assert not b.start("UPDATE t SET name = 0 WHERE id = 6")
    a.db.rows(f"{MOVES[0]}; COMMIT")
    succeed(b)
    judge(db, "1 8 2 6 7 3 4 5")


@pytest.mark.parametrize(
    "mover, parent, order",
    [
        ("UPDATE t SET name = 0 WHERE id = 6", "2", "1 2 6 3 4 5 7 8"),
        ("UPDATE t SET name = 9 WHERE id = 1", "NULL", "7 8 1 2 3 4 5 6"),
        ("SELECT tree_move('t', 6, 8)", "8", "1 2 3 4 5 8 6 7"),
        ("SELECT tree_delete('t', 6, 'promote')", "2", "1 2 3 4 5 7 8"),
    ],
)
def test_a_mover_gives_its_turn_to_a_row_it_waits_for(db, a, b, mover, parent, order):
    db.rows("SELECT pg_advisory_lock(1)")
    assert a.start(f"UPDATE t SET parent_id = {parent}, body = 'pause' WHERE id = 7")
    assert b.start(mover)
    db.rows("SELECT pg_advisory_unlock(1)")
    succeed(a, b)
    judge(db, order)


def test_a_mover_takes_its_turn_again(db, a, b, c):
    edit(a, 7)
    assert b.start("UPDATE t SET name = 3.6 WHERE id = 6")
    c.db.rows("BEGIN; INSERT INTO t VALUES (9, 2, 3.7)")
    a.db.rows("COMMIT")
    while db.value("SELECT pg_blocking_pids($1)", b.pid) != f"{{{c.pid}}}":
        assert not b.future.done()
    c.db.rows("COMMIT")
    succeed(b)
    judge(db, "1 2 3 6 7 9 4 5 8")


def test_a_turn_that_has_been_used_is_kept(db, a, b, c):
    edit(a, 7)
    b.db.rows("BEGIN; UPDATE t SET name = 3.5 WHERE id = 3")
    assert b.start("UPDATE t SET name = 0 WHERE id = 6")
    assert c.start("INSERT INTO t VALUES (9, 2, 3.2)")
    a.db.rows("COMMIT")
    assert b.finish() is None
    succeed(c)
    judge(db, "1 2 6 7 9 3 4 5 8")


# Each puts a row between rows 3 and 4, and they sort in this order.
ARRIVALS = {
    "9": "INSERT INTO t VALUES (9, 2, 3.1)",
    "5": "UPDATE t SET parent_id = 2, name = 3.2 WHERE id = 5",
    "8": "UPDATE t SET parent_id = 2, name = 3.3 WHERE id = 8",
}


@pytest.mark.parametrize("pair", permutations(ARRIVALS, 2), ids="-".join)
@pytest.mark.parametrize("earlier", ["nothing", "edit", "many parents"])
def test_writers_under_one_parent_take_turns(db, a, b, pair, earlier):
    db.rows("INSERT INTO t SELECT n, NULL, n FROM generate_series(100, 170) n")
    db.rows("INSERT INTO t SELECT n + 100, n, 0 FROM generate_series(100, 170) n")
    a.db.rows("BEGIN")
    if earlier == "edit":
        a.db.rows("UPDATE t SET body = 'open' WHERE id = 2")
    if earlier == "many parents":
        a.db.rows("UPDATE t SET name = 1 WHERE id >= 200")
    a.db.rows(ARRIVALS[pair[0]])
    assert b.start(ARRIVALS[pair[1]])
    a.db.rows("COMMIT")
    succeed(b)
    db.rows("DELETE FROM t WHERE id >= 100")
    arrived = [row for row in ARRIVALS if row in pair]
    rest = [row for row in "45678" if row not in pair]
    judge(db, " ".join(["1 2 3", *arrived, *rest]))


def test_a_move_that_waited_for_an_insert_goes_before_the_next(db, a, b, c):
    a.db.rows(f"BEGIN; {ARRIVALS['9']}")
    b.db.rows("BEGIN")
    assert b.start(ARRIVALS["8"])
    assert c.start("INSERT INTO t VALUES (10, 2, 3.2)")
    a.db.rows("COMMIT")
    succeed(b)
    assert c.waits()
    assert b.finish() is None
    succeed(c)
    judge(db, "1 2 3 9 10 8 4 5 6 7")


def test_a_rename_that_keeps_its_place_does_not_wait_for_its_subtree(db, a, b):
    edit(a, 5)
    assert not b.start("UPDATE t SET name = 5.5 WHERE id = 4")
    a.db.rows("COMMIT")
    succeed(b)
    judge(db, "1 2 3 4 5 6 7 8")


def test_a_crowded_spot_is_renumbered_while_the_parent_is_pinned(db, a, b, c):
    """The rename keeps its pin on row 2 while it waits without its turn."""
    edit(a, 7)
    assert b.start("UPDATE t SET name = 0 WHERE id = 6")
    low, high = 3 * 10**200, 4 * 10**200
    for row in range(100, 500):
        name = (low + high) // 2
        low, high = (name, high) if row % 2 else (low, name)
        assert not c.start(f"INSERT INTO t VALUES ({row}, 2, {name}e-200)")
        succeed(c)
    a.db.rows("COMMIT")
    succeed(b)
    judge(db, db.value(MODEL))
