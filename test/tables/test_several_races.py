"""Sessions that write different trees of one table."""

import itertools

import pytest
from several import KINDS, Several, mix_id, stress
from trees import LEVELS

ENCODING_PAIRS = list(itertools.product(("interval", "pmptt", "nested_set"), repeat=2))


def plant(db, mix, rows):
    """Attach a table of these (id, parent in a, parent in b)."""
    t = Several(db, mix)
    values = ", ".join(map(str, rows)).replace("None", "NULL")
    db.rows(f"SET jit = off; INSERT INTO t (id, a_id, b_id) VALUES {values}")
    return t.attach()


@pytest.mark.parametrize("kind", KINDS)
def test_a_move_takes_no_lock_of_the_other_tree(db, a, b, kind):
    # Rows 1 to 4 and rows 5 to 8 are families of their own, in both trees.
    rows = [(i, *[None if i in (1, 5) else 1 if i < 5 else 5] * 2) for i in range(1, 9)]
    t = plant(db, (kind, kind), rows)
    a.begin("READ COMMITTED")
    assert not a.start("UPDATE t SET a_id = 3 WHERE id = 2")
    b.begin("READ COMMITTED")
    assert not b.start("UPDATE t SET b_id = 7 WHERE id = 6")
    assert a.finish() is b.finish() is None
    t.sound()


@pytest.mark.parametrize("level", LEVELS[:2])
@pytest.mark.parametrize("kind", ["interval", "unique", "sorted"])
def test_a_pin_holds_through_a_rewrite_for_the_other_tree(db, writers, kind, level):
    # Row 3 is below 2 in one tree, and below 4 in the other.
    rows = [(1, None, None), (2, 1, 1), (3, 2, 4), (4, 1, 1), (5, 1, 1), (6, 1, 1)]
    t = plant(db, ("interval", kind), [*rows, (7, 1, 1)]).add_rules("b")
    pinner, rewriter, mover = writers
    pinner.begin(level)
    assert not pinner.start("UPDATE t SET b_id = 3 WHERE id = 7")
    rewriter.begin(level)
    assert not rewriter.start("UPDATE t SET a_id = 5 WHERE id = 2")
    assert rewriter.finish() is None
    mover.begin(level)
    assert mover.start("UPDATE t SET b_id = 6 WHERE id = 4")
    assert pinner.finish() is None
    assert mover.finish() == (None if level == "READ COMMITTED" else "40001")
    t.sound()


@pytest.mark.parametrize("mix", [*ENCODING_PAIRS, ("sorted", "sorted")], ids=mix_id)
def test_moves_that_cross_in_opposite_orders_do_not_deadlock(db, writers, mix):
    # The chain 11, 12, 13 hangs from row 2 in one tree, and upside down from row 6.
    rows = [(1, None, None), (2, 1, None), (3, 1, None)]
    rows += [(5, None, None), (6, None, 5), (7, None, 5)]
    t = plant(db, mix, [*rows, (11, 2, 12), (12, 11, 13), (13, 12, 6)])
    first, second, blocker = writers
    for writer in writers:
        writer.begin("READ COMMITTED")
    blocker.start("SELECT FROM t WHERE id = 12 FOR NO KEY UPDATE")
    assert first.start("UPDATE t SET a_id = 3 WHERE id = 2")
    assert second.start("UPDATE t SET b_id = 7 WHERE id = 6; COMMIT")

    # Neither has kept the row that it had come to.
    db.rows("SELECT FROM t WHERE id IN (11, 13) FOR NO KEY UPDATE NOWAIT")
    assert blocker.finish() is first.finish() is second.finish() is None
    t.sound()


def test_moves_that_each_need_the_others_row_deadlock_and_one_commits(db, writers):
    rows = [(1, None, None), (2, 1, 3), (3, 2, 1), (4, 1, 1), (5, 1, 1)]
    t = plant(db, ("interval", "interval"), rows)
    first, second, blocker = writers
    for writer in writers:
        writer.begin("READ COMMITTED")
    # Each has locked its own row when it comes to pin its new parent.
    blocker.start("SELECT FROM t WHERE id IN (4, 5) FOR UPDATE")
    assert first.start("UPDATE t SET a_id = 4 WHERE id = 2; COMMIT")
    assert second.start("UPDATE t SET b_id = 5 WHERE id = 3; COMMIT")
    assert blocker.finish() is None
    assert {first.finish(), second.finish()} == {None, "40P01"}
    t.sound()


@pytest.mark.parametrize("kind", ["sorted", "pmptt"])
def test_inserts_take_their_turns_in_one_order(db, writers, kind):
    t = plant(db, (kind, kind), [(1, None, None), (2, None, None)])
    first, second, blocker = writers
    for writer in writers:
        writer.begin("READ COMMITTED")
    blocker.start("SELECT FROM t WHERE id = 1 FOR NO KEY UPDATE")
    assert first.start("INSERT INTO t (id, a_id, b_id) VALUES (3, 1, 2); COMMIT")
    assert second.start("INSERT INTO t (id, a_id, b_id) VALUES (4, 2, 1); COMMIT")
    assert blocker.finish() is first.finish() is second.finish() is None
    t.sound()


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("mix", ENCODING_PAIRS[1::2], ids=mix_id)
def test_of_two_moves_that_close_a_cycle_one_fails(db, a, b, mix, level):
    t = plant(db, mix, [(1, None, None), *[(i, 1, 1) for i in range(2, 6)]]).add_rules()
    a.begin(level)
    b.begin(level)
    assert not a.start("UPDATE t SET a_id = 4, b_id = 3 WHERE id = 2")
    assert b.start("UPDATE t SET a_id = 5, b_id = 2 WHERE id = 3")
    assert a.finish() is None
    assert b.finish() == ("23514" if level == "READ COMMITTED" else "40001")
    t.sound()


@pytest.mark.parametrize(
    "mix", [("interval", "sorted"), ("nested_set", "unique", "pmptt")], ids=mix_id
)
def test_writers_leave_no_wrong_row(db, mix):
    stress(db, mix, transactions=15)
