"""The walk of a move does not repeat what the reservation has done, unless it must."""

import pytest
from trees import Table

SCANS = """
    SELECT sum(pg_stat_get_xact_numscans(indexrelid))
    FROM pg_index WHERE indrelid = 't'::regclass"""
MOVE = "UPDATE t SET parent_id = 8 WHERE id = 2"


@pytest.fixture(params=[{}, {"order_by": "name"}], ids=["plain", "order_by"])
def t(request, db):
    table = Table(db, "interval").create("1(2(3 4 5)) 8 9")
    table.attach(**request.param)
    return table


def test_the_children_of_a_leaf_are_looked_for_once(db, t):
    db.rows("INSERT INTO t (id, parent_id) SELECT generate_series(100, 1099), 3")
    db.rows("BEGIN")
    before = int(db.value(SCANS))
    db.rows(MOVE)
    assert 1000 < int(db.value(SCANS)) - before < 1100
    db.rows("COMMIT")
    t.sound()


def test_a_leaf_gets_a_child_while_the_move_waits(db, a, b, t):
    a.db.rows("BEGIN; SELECT FROM t WHERE id = 4 FOR NO KEY UPDATE")
    assert b.start(MOVE)
    db.rows("UPDATE t SET parent_id = 3 WHERE id = 9")
    a.db.rows("COMMIT")
    assert b.future.result() is None
    t.holds("1 8(2(3(9) 4 5))")
