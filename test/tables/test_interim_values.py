"""What a row is stored with ahead of upkeep does not decide how its statement ends."""

import pytest
from trees import KINDS, Table, trigger

START = "1(2(3) 4(5)) 6 7"
PATH = "coalesce(parent.path, '') || '/' || name"
# Row 3 comes first, and goes below row 5, which then becomes a root or stays.
DOWN_AND_UP = "UPDATE t SET parent_id = CASE id WHEN 3 THEN 5 END WHERE id IN (3, 5)"
DOWN = "UPDATE t SET parent_id = CASE id WHEN 3 THEN 5 ELSE 4 END WHERE id IN (3, 5)"
LENGTH = "n int GENERATED ALWAYS AS (length(path)) STORED"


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


@pytest.mark.parametrize(
    "columns, sqlstate",
    [
        ("path text CHECK (length(path) <= 9)", "23514"),
        (f"path text, {LENGTH} CHECK (n <= 9)", "23514"),
        ("path short", "23514"),
        ("path varchar(9)", "22001"),
    ],
    ids=["check", "generated", "domain", "length"],
)
def test_a_limit_on_a_value_judges_the_end_state(db, encoding, columns, sqlstate):
    db.rows("CREATE DOMAIN short AS text CHECK (length(VALUE) <= 9)")
    t = Table(db, encoding).create(START, more=columns).attach()
    db.rows("SELECT tree_add_inherited('t', 'path', $1)", PATH)
    t.refuses(sqlstate, DOWN)
    db.rows(DOWN_AND_UP)
    t.holds("1(2 4) 6 7 5(3)")
    assert t.values("path")["3"] == "/n5/n3"


def test_a_check_of_the_node_judges_the_end_state(db):
    t = Table(db, "interval").create(START).attach()
    db.rows("ALTER TABLE t ADD CHECK (ni_depth(node) <= 3)")
    t.refuses("23514", DOWN)
    db.rows(DOWN_AND_UP)
    t.holds("1(2 4) 6 7 5(3)")


def test_a_row_is_sorted_by_a_key_that_cascades_after_its_move(db):
    t = Table(db, "interval").create("1(2 4) 3").attach(order_by="name")
    db.rows(
        """CREATE TABLE names (name text UNIQUE); INSERT INTO names SELECT name FROM t;
        ALTER TABLE t ADD FOREIGN KEY (name) REFERENCES names (name)
            ON UPDATE CASCADE"""
    )
    rename = "UPDATE names SET name = 'z' WHERE name = 'n3'"
    trigger(db, "rename", "AFTER UPDATE", rename)
    db.rows("UPDATE t SET parent_id = 1 WHERE id = 3")
    t.holds("1(2 4 3)")


@pytest.mark.parametrize("watcher", ["a_first", "z_last"])
def test_update_of_sees_a_value_that_another_trigger_causes(db, encoding, watcher):
    more = "title text, path text, url text"
    t = Table(db, encoding).create(START, more=more).attach()
    db.rows("SELECT tree_add_inherited('t', 'path', $1)", PATH)
    trigger(db, "slug", "BEFORE UPDATE OF title", "NEW.name := lower(NEW.title)")
    trigger(db, watcher, "BEFORE UPDATE OF path", "NEW.url := 'site' || NEW.path")
    for change, path in (("'A'", "/n1/a"), ("'B', parent_id = 6", "/n6/b")):
        db.rows(f"UPDATE t SET title = {change} WHERE id = 2")
        urls = t.values("url")
        assert (urls["2"], urls["3"]) == (f"site{path}", f"site{path}/n3")
    t.sound()
