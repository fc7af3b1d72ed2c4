"""Transactions of one statement each do not deadlock over a move, and none starves.

A statement is stopped at the worst moment by an open edit of a row in its way, or by
a trigger that waits for a lock.
"""

from itertools import product

import pytest
from trees import LEVELS, Table, parse

START = "1(2(3 4(5) 6(7))) 8"
URL = "coalesce(parent.url, '') || '/' || slug"
HIDDEN = "coalesce(parent.hidden, false) OR archived"
PAUSE = """
    CREATE FUNCTION pause() RETURNS trigger LANGUAGE plpgsql
    AS $$BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN NEW; END$$;
    CREATE TRIGGER pause BEFORE UPDATE OF parent_id ON t
    FOR EACH ROW EXECUTE FUNCTION pause()"""
MOVES = ("UPDATE t SET parent_id = 8 WHERE id = 2", "SELECT tree_move('t', 2, 8)")
RENAME = "UPDATE t SET slug = 'new' WHERE id = 2"
UPLOAD = "INSERT INTO files VALUES (2)"
# The encoding, the options, and a further step.
VARIANTS = {
    "plain": ("interval", {}, "SELECT"),
    "unique": ("interval", {"unique_index": True}, "SELECT"),
    "unique url": ("interval", {}, "CREATE UNIQUE INDEX ON t (url)"),
    "order_by": ("interval", {"order_by": "name"}, "SELECT"),
    "gapless": ("interval", {"gapless": True}, "SELECT"),
    "pmptt": ("pmptt", {}, "SELECT"),
}
PINNED = ("plain", "unique", "unique url")
MODEL = """
    WITH RECURSIVE down AS (
        SELECT id, '/' || slug AS url, archived AS hidden, ARRAY[id] AS path
        FROM t WHERE parent_id IS NULL
        UNION ALL
        SELECT t.id, down.url || '/' || slug, down.hidden OR archived, path || t.id
        FROM down JOIN t ON t.parent_id = down.id)
    SELECT id, url, hidden,
        (SELECT count(*) FROM files JOIN down below ON below.id = folder
         WHERE down.id = ANY (below.path))
    FROM down ORDER BY id"""


def create(db, variant):
    encoding, options, further = VARIANTS[variant]
    db.rows("CREATE SEQUENCE slugs; SET jit = off")
    t = Table(db, encoding).create(
        START,
        "ON DELETE CASCADE",
        "slug text DEFAULT nextval('slugs'), archived bool DEFAULT false, body text, "
        "url text, hidden bool",
    )
    t.attach(**options)
    db.rows("CREATE TABLE files (folder int REFERENCES t)")
    db.rows("SELECT tree_add_inherited('t', 'url', $1)", URL)
    db.rows("SELECT tree_add_inherited('t', 'hidden', $1)", HIDDEN)
    db.rows(f"SELECT tree_add_total('t', 'n', source => 'files'); {further}")
    return t


def reset(db, t):
    db.rows("DELETE FROM files; DELETE FROM t")
    t.insert(parse(START))


def judge(db, t, forest):
    t.holds(forest)
    stored = "SELECT id, url, hidden, tree_total(t, 'n') FROM t ORDER BY id"
    assert db.rows(stored) == db.rows(MODEL)


@pytest.fixture(params=VARIANTS)
def variant(request):
    return request.param


@pytest.fixture
def t(db, variant, writers):
    yield create(db, variant)
    # A writer may be waiting for the pause to end.
    db.reset()
    db.rows("SELECT pg_advisory_unlock_all()")


def begin(*sessions, level=LEVELS[0]):
    for session in sessions:
        session.begin(level)


def succeed(*sessions):
    errors = [session.future.result() for session in sessions]
    assert [error and str(error) for error in errors] == [None] * len(sessions)


def comes_to_wait_for(db, session, other):
    while db.value("SELECT pg_blocking_pids($1)", session.pid) != f"{{{other.pid}}}":
        assert not session.future.done()


def child(row, parent):
    return f"INSERT INTO t (id, parent_id, name) VALUES ({row}, {parent}, 'n{row}')"


def beside_a_halted_move(db, a, b, c, t, mover, other):
    """The mover has been through rows 2 and 3, and is yet to come to row 6."""
    reset(db, t)
    begin(a)
    a.db.rows("UPDATE t SET body = 'open' WHERE id = 4")
    assert b.start(mover)
    c.start(other)
    a.db.rows("COMMIT")
    succeed(b, c)


def test_a_write_below_a_row_that_an_update_has_just_locked(db, a, b, t):
    db.rows(PAUSE)
    for write in (UPLOAD, child(9, 2)):
        reset(db, t)
        db.rows("SELECT pg_advisory_lock(1)")
        assert a.start(MOVES[0])
        b.start(write)
        db.rows("SELECT pg_advisory_unlock(1)")
        succeed(a, b)
        judge(db, t, f"1 8(2(3 4(5) 6(7){'' if write == UPLOAD else ' 9'}))")


def test_new_inputs_below_a_move(db, a, b, c, t):
    changes = ("slug = 'new' WHERE id = 6", "archived = true WHERE id = 6")
    for mover, change in zip(MOVES, changes):
        beside_a_halted_move(db, a, b, c, t, mover, f"UPDATE t SET {change}")
        judge(db, t, "1 8(2(3 4(5) 6(7)))")


def test_new_inputs_below_new_inputs(db, a, b, c, t):
    beside_a_halted_move(db, a, b, c, t, RENAME, "UPDATE t SET slug = 'x' WHERE id = 6")
    judge(db, t, START)


@pytest.mark.parametrize("variant", ["plain", "pmptt"])
def test_a_child_that_kept_its_value_sees_its_parents_new_one(db, a, b, t):
    """Row 6 is hidden either way, so archiving its parent does not rewrite it."""
    archive = "UPDATE t SET archived = true WHERE id = 2"
    restore = "UPDATE t SET archived = false WHERE id = 6"
    for level, order in product(LEVELS[:2], ((archive, restore), (restore, archive))):
        reset(db, t)
        db.rows("UPDATE t SET archived = true WHERE id = 6")
        begin(a, b, level=level)
        a.db.rows(order[0])
        assert b.start(order[1])
        a.db.rows("COMMIT")
        assert b.finish() == (None if level == LEVELS[0] else "40001")
        judge(db, t, START)


@pytest.mark.parametrize("variant", PINNED)
def test_a_move_within_a_moving_subtree(db, a, b, c, t):
    for mover, other, inside in (
        (MOVES[0], "UPDATE t SET parent_id = 3 WHERE id = 6", "3(6(7)) 4(5)"),
        (MOVES[0], "SELECT tree_move('t', 7, 2)", "3 4(5) 6 7"),
        (MOVES[1], "UPDATE t SET parent_id = 2 WHERE id = 7", "3 4(5) 6 7"),
        (MOVES[1], "SELECT tree_move('t', 6, 3, 'before')", "6(7) 3 4(5)"),
    ):
        beside_a_halted_move(db, a, b, c, t, mover, other)
        judge(db, t, f"1 8(2({inside}))")
    beside_a_halted_move(
        db, a, b, c, t, RENAME, "UPDATE t SET parent_id = 3 WHERE id = 6"
    )
    judge(db, t, "1(2(3(6(7)) 4(5))) 8")


@pytest.mark.parametrize("variant", PINNED)
def test_a_tool_waits_for_a_row_that_a_move_has_passed(db, a, b, c, t):
    """Its new parent comes first by level, and the move is yet to get there."""
    begin(a)
    a.db.rows("UPDATE t SET body = 'open' WHERE id = 5")
    db.rows("SELECT tree_move('t', 7, 3)")
    assert b.start(MOVES[0])
    assert c.start("SELECT tree_move('t', 7, 6)")
    a.db.rows("COMMIT")
    succeed(b, c)
    judge(db, t, "1 8(2(3 4(5) 6(7)))")


@pytest.mark.parametrize("variant", PINNED)
def test_one_statement_writes_under_two_rows_of_a_moving_subtree(db, a, b, c, t):
    for other, inside in (
        (f"{child(9, 6)}, (10, 3, 'n10')", "3(10) 4(5) 6(7 9)"),
        ("INSERT INTO files VALUES (6), (3)", "3 4(5) 6(7)"),
    ):
        beside_a_halted_move(db, a, b, c, t, MOVES[0], other)
        judge(db, t, f"1 8(2({inside}))")


@pytest.mark.parametrize("variant", PINNED)
def test_a_deletion_below_a_move(db, a, b, c, t):
    for mover, other, inside in (
        (MOVES[0], "DELETE FROM t WHERE id = 6", "3 4(5)"),
        (MOVES[1], "SELECT tree_delete('t', 6, 'cascade')", "3 4(5)"),
        (MOVES[0], "SELECT tree_delete('t', 6, 'promote')", "3 4(5) 7"),
    ):
        beside_a_halted_move(db, a, b, c, t, mover, other)
        judge(db, t, f"1 8(2({inside}))")


@pytest.mark.parametrize("variant", ["plain"])
def test_a_move_leaves_alone_a_row_that_has_gone_further_down(db, a, b, c, t):
    """To lock row 3 before row 6, its new parent, would be out of order."""
    begin(a)
    a.db.rows("UPDATE t SET parent_id = 6 WHERE id = 3")
    assert b.start(RENAME)
    begin(c)
    c.db.rows("UPDATE t SET body = 'open' WHERE id = 4")
    a.db.rows("COMMIT")
    comes_to_wait_for(db, b, c)
    assert not a.start("UPDATE t SET parent_id = 8 WHERE id = 6")
    c.db.rows("COMMIT")
    succeed(a, b)
    judge(db, t, "1(2(4(5))) 8(6(7 3))")


@pytest.mark.parametrize("variant", PINNED)
def test_a_row_that_came_while_a_move_waited_moves_on(db, a, b, c, t):
    begin(a, c)
    a.db.rows("UPDATE t SET body = 'open' WHERE id = 4")
    assert b.start(MOVES[0])
    db.rows(child(9, 2))
    c.db.rows("SELECT FROM t WHERE id = 9 FOR NO KEY UPDATE")
    a.db.rows("COMMIT")
    comes_to_wait_for(db, b, c)
    assert not c.start("UPDATE t SET parent_id = 3 WHERE id = 9")
    assert c.finish() is None
    succeed(b)
    judge(db, t, "1 8(2(3(9) 4(5) 6(7)))")


@pytest.mark.parametrize("variant", PINNED)
def test_an_insert_that_waited_for_one_move_goes_before_the_next(
    db, a, b, c, writers, t
):
    for back in (move.replace("8", "1") for move in MOVES):
        reset(db, t)
        begin(a, b, c)
        # A queue that the server must rearrange would stand still.
        for writer in writers:
            writer.db.rows("SET LOCAL deadlock_timeout = '1h'")
        a.db.rows(MOVES[1])
        assert c.start(child(9, 2))
        assert b.start(back)
        a.db.rows("SELECT tree_move('t', 2, place => 'last_root'); COMMIT")
        succeed(c)
        assert b.waits()
        assert (c.finish(), b.finish()) == (None, None)
        judge(db, t, "1(2(3 4(5) 6(7) 9)) 8")


@pytest.mark.parametrize("variant", PINNED)
def test_a_move_that_waited_for_another_goes_before_the_next(db, a, b, t):
    for _ in range(5):
        reset(db, t)
        begin(a, b)
        a.db.rows(MOVES[1])
        assert b.start("SELECT tree_move('t', 2, place => 'last_root')")
        assert a.start("COMMIT; SELECT tree_move('t', 2, 1)")
        assert (b.finish(), a.finish()) == (None, None)
        judge(db, t, START)


@pytest.mark.parametrize("variant", ["plain"])
def test_a_move_that_has_made_way_often_enough_goes_on(db, a, b, c, t):
    """While it waits at one parent, an insert gets in under the other."""
    waiting, coming = a, c
    begin(waiting)
    waiting.db.rows(child(100, 6))
    assert b.start(MOVES[0])
    for row in range(101, 200):
        begin(coming)
        if coming.start(child(row, 3 if row % 2 else 6)):
            break
        waiting.db.rows("COMMIT")
        comes_to_wait_for(db, b, coming)
        waiting, coming = coming, waiting
    else:
        raise AssertionError("the move starves")
    waiting.db.rows("COMMIT")
    succeed(b)
    assert coming.finish() is None
    t.sound()
    assert t.values("parent_id")["2"] == "8"
