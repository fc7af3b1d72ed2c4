"""What a row is stored with ahead of upkeep does not decide how its statement ends."""

import pytest
from trees import KINDS, Table, trigger

START = "1(2(3) 4(5)) 6 7"


@pytest.mark.parametrize("kind", KINDS)
def test_a_trigger_moves_a_row_that_its_statement_has_moved(db, kind):
    t = Table(db, "interval").create(START).attach(**KINDS[kind])
    again = "UPDATE t SET parent_id = 7 WHERE id = 4"
    trigger(db, "again", "AFTER UPDATE", f"IF NEW.id = 2 THEN {again}; END IF")
    db.rows("UPDATE t SET parent_id = 6 WHERE id IN (2, 4)")
    t.holds("1 6(2(3)) 7(4(5))")


def test_a_source_written_for_a_skipped_move_keeps_movers_out(db, a, b):
    Table(db, "interval").create(f"{START} 8").attach(order_by="name")
    db.rows(
        """CREATE TABLE requests (target int REFERENCES t);
        SELECT tree_add_total('t', 'asked', source => 'requests')"""
    )
    ask = "INSERT INTO requests VALUES (NEW.parent_id); RETURN NULL"
    trigger(db, "ask", "BEFORE UPDATE", f"IF NEW.id >= 7 THEN {ask}; END IF")
    a.db.rows("BEGIN; UPDATE t SET parent_id = 3 WHERE id IN (7, 8)")
    waited = b.start("UPDATE t SET parent_id = 6 WHERE id = 2")
    a.db.rows("COMMIT")
    assert b.finish() is None
    counted = "SELECT id FROM t WHERE tree_total(t, 'asked') = 2 ORDER BY id"
    assert db.column(counted) == [*"236"]
    assert waited
