"""A managed table that has triggers of its own.

Triggers fire in order of name, so each test runs with a name that sorts before
those of the upkeep, and with one that sorts after them.
"""

import pytest
from connection import Connection
from params import named_by_first
from trees import COLUMNS, Table, fails, parse

START = "1(2(3(4) 5) 6) 7(8)"
MOVE = "UPDATE t SET parent_id = 7 WHERE id = 2"
MOVED = "1(6) 7(8 2(3(4) 5))"


@pytest.fixture
def t(db, encoding):
    db.rows("CREATE TABLE log (entry text)")
    return Table(db, encoding).create(START, "ON DELETE CASCADE").attach()


@pytest.fixture(params=["!", "ž"], ids=["first", "last"])
def trigger(request, db, encoding):
    """A function that gives t a trigger.  One on any UPDATE asks for positions too."""

    def create(when, body, level="ROW", name=request.param):
        if when.endswith("UPDATE") and level == "ROW":
            when += f" OF id, parent_id, name, {', '.join(COLUMNS[encoding])}"
        db.rows(
            f"""
            CREATE OR REPLACE FUNCTION own() RETURNS trigger LANGUAGE plpgsql
            AS $$ BEGIN {body}; RETURN coalesce(NEW, OLD); END $$;
            CREATE OR REPLACE TRIGGER "{name}" {when} ON t
            FOR EACH {level} EXECUTE FUNCTION own()"""
        )

    create.is_first = request.param == "!"
    return create


def test_they_fire_for_the_rows_that_a_move_rewrites(db, t, trigger):
    for when in ("BEFORE", "AFTER"):
        trigger(f"{when} UPDATE", "INSERT INTO log VALUES (NEW.id)")
        before = t.values()
        db.rows("TRUNCATE log; UPDATE t SET parent_id = 8 - parent_id WHERE id = 2")
        changed = {row for row, value in t.values().items() if value != before[row]}
        assert changed >= set("2345")
        assert set(db.column("TABLE log")) == changed


def test_what_they_set_on_a_rewritten_row_is_stored(db, t, trigger):
    trigger("BEFORE UPDATE", "NEW.name := 'seen'")
    db.rows(MOVE)
    t.holds(MOVED)
    assert {t.values("name")[row] for row in "2345"} == {"seen"}


def test_one_on_a_tree_column_sees_its_changes(db, t, trigger):
    column = COLUMNS[t.encoding][0]
    trigger(f"AFTER UPDATE OF {column}", "INSERT INTO log VALUES (NEW.id)")
    db.rows(MOVE)
    assert set(db.column("TABLE log")) >= set("2345")


def test_one_picks_the_parent_of_a_new_row(db, t, trigger):
    trigger("BEFORE INSERT", "NEW.parent_id := 8")
    db.rows("INSERT INTO t VALUES (9, 1), (10, NULL); INSERT INTO t VALUES (11, 99)")
    t.holds("1(2(3(4) 5) 6) 7(8(9 10 11))")


def test_one_gives_a_new_row_its_id(db, t, trigger):
    trigger("BEFORE INSERT", "NEW.id := NEW.id + 10")
    db.rows("INSERT INTO t VALUES (2, 11), (1, 8)")
    t.holds("1(2(3(4) 5) 6) 7(8(11(12)))")


def test_one_moves_a_row_whose_name_is_set(db, t, trigger):
    trigger("BEFORE UPDATE OF name", "NEW.parent_id := 7")
    db.rows("UPDATE t SET name = 'trash' WHERE id = 2")
    t.holds(MOVED)


def test_one_takes_a_move_back(db, t, trigger):
    trigger("BEFORE UPDATE", "NEW.parent_id := OLD.parent_id")
    before = t.values()
    db.rows(MOVE)
    assert t.values() == before
    db.rows("SELECT tree_move('t', 2, 8, 'before')")
    t.sound()
    assert t.values("parent_id") == dict(parse(START))


@pytest.mark.parametrize(
    "parent, forest",
    named_by_first([("1", "1(6 3(4)) 7(8 2(5))"), ("NULL", "1(6) 7(8 2(5)) 3(4)")]),
)
def test_one_changes_the_parent_of_a_rewritten_row(db, t, trigger, parent, forest):
    trigger("BEFORE UPDATE", f"IF NEW.id = 3 THEN NEW.parent_id := {parent}; END IF")
    db.rows(MOVE)
    t.holds(forest)


def test_one_closes_a_cycle_with_a_rewritten_row(t, trigger):
    trigger("BEFORE UPDATE", "IF NEW.id = 3 THEN NEW.parent_id := 4; END IF")
    t.refuses("23514", MOVE)
    t.holds(START)


def test_one_writes_to_the_tree_columns(db, t, trigger):
    value = "'9.9'" if t.encoding == "interval" else "77"
    trigger("BEFORE INSERT OR UPDATE", f"NEW.{COLUMNS[t.encoding][0]} := {value}")
    t.refuses("27000", MOVE)
    # Before the upkeep's triggers, the value counts as the statement's, and is ignored.
    # But only interval places a new row without rewriting another.
    for sql, works in (
        ("UPDATE t SET name = '' WHERE id = 4", trigger.is_first),
        ("INSERT INTO t VALUES (9, 3)", trigger.is_first and t.encoding == "interval"),
    ):
        if works:
            db.rows(sql)
        else:
            t.refuses("27000", sql)
        t.sound()


def test_one_skips_rows_of_the_statement(db, t, trigger):
    trigger(
        "BEFORE INSERT OR UPDATE OF parent_id OR DELETE",
        "IF coalesce(NEW.id, OLD.id) IN (6, 10) THEN RETURN NULL; END IF",
    )
    db.rows("INSERT INTO t VALUES (9, 8), (10, 8), (11, 8)")
    db.rows("UPDATE t SET parent_id = 7 WHERE parent_id = 1")
    db.rows("DELETE FROM t WHERE id IN (5, 6)")
    t.holds("1(6) 7(8(9 11) 2(3(4)))")


def test_one_skips_a_row_that_a_move_must_rewrite(t, trigger):
    trigger("BEFORE UPDATE", "IF NEW.id = 4 THEN RETURN NULL; END IF")
    assert t.refuses("27000", MOVE).hint


def test_one_skips_a_row_that_a_cascade_must_delete(t, trigger):
    trigger("BEFORE DELETE", "IF OLD.id = 3 THEN RETURN NULL; END IF")
    t.refuses("23503", "DELETE FROM t WHERE id = 2")
    t.holds(START)


def test_one_fails_halfway_through_a_move(db, t, trigger):
    trigger("BEFORE UPDATE", "IF NEW.id = 4 THEN RAISE 'no'; END IF")
    t.refuses("P0001", MOVE)
    db.rows(
        f"""DO $$ BEGIN
                    BEGIN {MOVE}; EXCEPTION WHEN raise_exception THEN END;
                    UPDATE t SET {COLUMNS[t.encoding][0]} = NULL, name = name
                    WHERE id = 3;
                    INSERT INTO t VALUES (10, 9), (9, 8);
                END $$"""
    )
    t.holds("1(2(3(4) 5) 6) 7(8(9(10)))")


def test_redundant_updates_are_suppressed(db, t, trigger):
    db.rows(
        """CREATE TRIGGER z BEFORE UPDATE ON t FOR EACH ROW
               EXECUTE FUNCTION suppress_redundant_updates_trigger()"""
    )
    db.rows(f"{MOVE}; SELECT tree_move('t', 5, 3, 'before')")
    t.holds("1(6) 7(8 2(5 3(4)))")


def test_one_gives_each_new_row_a_child(db, t, trigger):
    body = "IF NEW.id < 100 THEN INSERT INTO t VALUES (NEW.id + 100, NEW.id); END IF"
    trigger("AFTER INSERT", body)
    db.rows("INSERT INTO t VALUES (10, 9), (9, 6)")
    t.holds("1(2(3(4) 5) 6(9(10(110) 109))) 7(8)")


def test_one_inserts_a_sibling_first(db, t, trigger):
    body = "IF NEW.id < 100 THEN INSERT INTO t VALUES (NEW.id + 100, 8); END IF"
    trigger("BEFORE INSERT", body)
    db.rows("INSERT INTO t VALUES (9, 8), (10, 8)")
    t.sound()
    got = sorted(db.column("SELECT id FROM t WHERE parent_id = 8"))
    assert got == "10 109 110 9".split()


def test_one_moves_the_parent_of_the_row_being_inserted(db, t, trigger):
    trigger("BEFORE INSERT", MOVE)
    db.rows("INSERT INTO t VALUES (9, 4)")
    t.holds("1(6) 7(8 2(3(4(9)) 5))")


def test_one_creates_the_missing_parent(db, t, trigger):
    trigger(
        "BEFORE INSERT",
        "IF NEW.parent_id > 8 THEN INSERT INTO t VALUES (NEW.parent_id, 8) "
        "ON CONFLICT DO NOTHING; END IF",
    )
    db.rows("INSERT INTO t VALUES (10, 9), (11, 9)")
    t.holds("1(2(3(4) 5) 6) 7(8(9(10 11)))")


def test_one_touches_the_parent_of_each_written_row(db, t, trigger):
    trigger(
        "AFTER INSERT OR UPDATE", "UPDATE t SET name = 'seen' WHERE id = NEW.parent_id"
    )
    db.rows(f"{MOVE}; INSERT INTO t VALUES (9, 4)")
    t.holds("1(6) 7(8 2(3(4(9)) 5))")


def test_one_writes_to_other_rows_while_a_move_is_applied(db, t, trigger):
    """An UPDATE inside a trigger is no write of the upkeep's, and earns no trust."""
    for sql in (
        f"UPDATE t SET {COLUMNS[t.encoding][0]} = NULL, name = name "
        "|| '.' WHERE id = 5",
        "UPDATE t SET parent_id = 6 WHERE id = 5",
        "INSERT INTO t VALUES (9, 5) ON CONFLICT DO NOTHING",
        "DELETE FROM t WHERE id = 4",
        "PERFORM tree_rebuild('t')",
    ):
        for when in ("BEFORE", "AFTER"):
            body = f"IF NEW.id = 3 AND pg_trigger_depth() < 4 THEN {sql}; END IF"
            trigger(f"{when} UPDATE", body)
            db.rows("BEGIN; SAVEPOINT s")
            if "tree_rebuild" in sql:
                fails(db, "55006", MOVE)
                db.rows("ROLLBACK TO s")
            else:
                db.rows(MOVE)
            t.sound()
            db.rows("ROLLBACK")


def test_one_that_never_stops_moving_rows_is_an_error(db, t, trigger):
    trigger(
        "AFTER UPDATE",
        "IF NEW.id = 3 THEN UPDATE t SET parent_id = 8 - parent_id "
        "WHERE id = 2; END IF",
    )
    db.rows("SET statement_timeout = '20s'")
    t.refuses("27000", MOVE)


def test_one_catches_the_error_of_its_own_statement(db, t, trigger):
    trigger(
        "AFTER INSERT",
        "BEGIN UPDATE t SET parent_id = 8 WHERE id = 1; RAISE 'undo'; "
        "EXCEPTION WHEN raise_exception THEN END",
    )
    db.rows("INSERT INTO t VALUES (10, 9), (9, 6)")
    t.holds("1(2(3(4) 5) 6(9(10))) 7(8)")


def test_one_hands_the_children_to_their_grandparent(db, t, trigger):
    body = "UPDATE t SET parent_id = OLD.parent_id WHERE parent_id = OLD.id"
    trigger("BEFORE DELETE", body)
    db.rows("DELETE FROM t WHERE id = 2")
    t.holds("1(6 3(4) 5) 7(8)")


def test_a_statement_trigger_writes_to_the_table(db, t, trigger):
    sql = "INSERT INTO t VALUES (11, 10), (10, 4) ON CONFLICT DO NOTHING"
    for when in ("BEFORE", "AFTER"):
        trigger(f"{when} UPDATE OF parent_id", sql, "STATEMENT")
        db.rows("BEGIN")
        error = db.error(MOVE)
        if error and when == "BEFORE" and trigger.is_first:
            # It ran as a statement of its own, and renumbered the row to be moved.
            assert (t.encoding, error.sqlstate) == ("nested_set", "27000")
        else:
            assert error is None
            t.holds("1(6) 7(8 2(3(4(10(11))) 5))")
        db.rows("ROLLBACK")


def test_one_has_transition_tables(db, t, trigger):
    db.rows(
        """
        CREATE OR REPLACE FUNCTION note() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN INSERT INTO log SELECT id FROM changed; RETURN NULL; END $$;
        CREATE TRIGGER a AFTER UPDATE ON t REFERENCING NEW TABLE AS changed
        FOR EACH STATEMENT EXECUTE FUNCTION note();
        CREATE TRIGGER b AFTER UPDATE ON t REFERENCING NEW TABLE AS changed
        FOR EACH ROW EXECUTE FUNCTION note()"""
    )
    db.rows(MOVE)
    t.holds(MOVED)
    assert "2" in db.column("TABLE log")


def test_a_deferred_one_moves_a_row_at_commit(db, t, trigger):
    db.rows(
        f"""
        CREATE OR REPLACE FUNCTION late() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN {MOVE}; RETURN NULL; END $$;
        CREATE CONSTRAINT TRIGGER late AFTER INSERT ON t INITIALLY DEFERRED
        FOR EACH ROW EXECUTE FUNCTION late();
        INSERT INTO t VALUES (9, 4)"""
    )
    t.holds("1(6) 7(8 2(3(4(9)) 5))")


def watched(db, encoding, key):
    """A table whose AFTER statement trigger logs the order of a sound tree's rows."""
    t = Table(db, encoding).create(START, key).attach()
    db.rows(
        f"""
        CREATE TABLE log (entry text);
        CREATE FUNCTION look() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            INSERT INTO log SELECT coalesce(
                (SELECT min(fault) FROM ({t.audit_sql()}) f),
                (SELECT string_agg((id, {t.columns})::text, '' ORDER BY id) FROM t));
            RETURN NULL;
        END $$;
        CREATE TRIGGER look AFTER INSERT OR UPDATE OR DELETE ON t
        FOR EACH STATEMENT EXECUTE FUNCTION look()"""
    )
    return t


def test_after_statement_triggers_see_the_final_tree(db, encoding):
    t = watched(db, encoding, "ON DELETE SET NULL ON UPDATE CASCADE")
    upsert = "INSERT INTO t VALUES (2, 7), (9, 2), (6, 1) ON CONFLICT (id) DO UPDATE"
    for sql, forest in (
        (
            f"{upsert} SET parent_id = excluded.parent_id "
            "WHERE t.parent_id <> excluded.parent_id",
            "1(6) 7(8 2(3(4) 5 9))",
        ),
        (
            "INSERT INTO t VALUES (2, 7), (9, 7) "
            "ON CONFLICT (id) DO UPDATE SET id = 12",
            "1(12(3(4) 5) 6) 7(8 9)",
        ),
        (
            "MERGE INTO t USING (VALUES (3, 8), (9, 3), (2, 0)) v (id, parent) "
            "ON t.id = v.id WHEN MATCHED AND parent = 0 THEN DELETE "
            "WHEN MATCHED THEN UPDATE SET parent_id = parent "
            "WHEN NOT MATCHED THEN INSERT VALUES (v.id, parent)",
            "1(6) 7(8(3(4 9))) 5",
        ),
        ("DELETE FROM t WHERE id = 2", "1(6) 7(8) 3(4) 5"),
        ("SELECT tree_move('t', 2, 8, 'before')", "1(6) 7(2(3(4) 5) 8)"),
        ("SELECT tree_move('t', 5, 3, 'before')", "1(2(5 3(4)) 6) 7(8)"),
        ("SELECT tree_delete('t', 2, 'promote')", "1(3(4) 5 6) 7(8)"),
        (
            "SELECT tree_copy('t', 4, 8, 'before', '{\"id\": 9}')",
            "1(2(3(4) 5) 6) 7(9 8)",
        ),
    ):
        db.rows(f"BEGIN; {sql}")
        t.holds(forest)
        end = f"SELECT string_agg((id, {t.columns})::text, '' ORDER BY id) FROM t"
        assert set(db.column("TABLE log")) == {db.value(end)}, sql
        db.rows("ROLLBACK")


def test_the_last_after_statement_trigger_sees_it_in_any_case(db, encoding):
    t = watched(db, encoding, "ON DELETE CASCADE")
    for sql, forest in (
        (
            "WITH new AS (INSERT INTO t VALUES (9, 10), (10, 7)) "
            "UPDATE t SET parent_id = 9 WHERE id = 3",
            "1(2(5) 6) 7(8 10(9(3(4))))",
        ),
        (
            "MERGE INTO t USING (VALUES (2), (8)) v (id) ON t.id = v.id "
            "WHEN MATCHED AND v.id = 2 THEN DELETE "
            "WHEN MATCHED THEN UPDATE SET parent_id = 1",
            "1(6 8) 7",
        ),
    ):
        db.rows(f"BEGIN; {sql}")
        t.holds(forest)
        assert " under " not in db.column("TABLE log")[-1]
        db.rows("ROLLBACK")


def test_a_version_trigger_can_leave_upkeep_out(db, encoding):
    t = Table(db, encoding).create(START, more="version int DEFAULT 1").attach()
    db.rows(
        """
        CREATE FUNCTION bump() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN NEW.version := OLD.version + 1; RETURN NEW; END $$;
        CREATE TRIGGER bump BEFORE UPDATE ON t FOR EACH ROW
        WHEN (NOT tree_is_upkeep()) EXECUTE FUNCTION bump()"""
    )
    assert db.value(f"{MOVE} RETURNING version") == "2"
    db.rows("SELECT tree_move('t', 8, 1), tree_rebuild('t')")
    assert t.values("version") == {
        row: "2" if row in "28" else "1" for row in "12345678"
    }


def test_upkeep_is_told_from_a_trigger_s_own_writes(db, encoding):
    position = Table(db, encoding).create(START).attach().position
    db.rows(
        f"""
        CREATE TABLE log (place text, upkeep boolean);
        CREATE TABLE audit (upkeep boolean);
        CREATE FUNCTION asked() RETURNS boolean LANGUAGE plpgsql
        AS 'BEGIN RETURN tree_is_upkeep(); END';
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            INSERT INTO log VALUES (TG_NAME, tree_is_upkeep()), (TG_NAME, asked());
            IF TG_TABLE_NAME = 't' THEN
                INSERT INTO audit VALUES (tree_is_upkeep());
            END IF;
            RETURN NEW;
        END $$;
        CREATE TRIGGER before BEFORE UPDATE OF name, {position} ON t FOR EACH ROW
        WHEN (NEW.id = 4 AND tree_is_upkeep()) EXECUTE FUNCTION note();
        CREATE TRIGGER after AFTER UPDATE ON t FOR EACH ROW
        WHEN (NEW.id = 4 AND asked()) EXECUTE FUNCTION note();
        CREATE TRIGGER nested AFTER INSERT ON audit FOR EACH ROW
        WHEN (NOT tree_is_upkeep() AND NOT asked()) EXECUTE FUNCTION note()"""
    )
    db.rows("UPDATE t SET name = 'x' WHERE id = 4")
    assert db.rows("TABLE log") == []
    db.rows(MOVE)
    assert db.rows("SELECT DISTINCT * FROM log ORDER BY 1") == [
        ("after", "t"),
        ("before", "t"),
        ("nested", "f"),
    ]
    assert db.column("TABLE audit") == ["t", "t"]
    fails(db, "23514", "UPDATE t SET parent_id = 4 WHERE id = 2")
    assert db.value("SELECT tree_is_upkeep()") == "f"


def test_the_statement_that_loads_the_library_is_settled_for_them(db, t, trigger):
    """A WITH that nothing reads runs only as the query finishes."""
    trigger("AFTER UPDATE", f"INSERT INTO log {t.audit_sql()}", "STATEMENT", "look")
    fresh = Connection(db.dbname)
    fresh.rows("SET search_path = work, public")
    fresh.rows(f"WITH d AS (DELETE FROM t WHERE false), u AS ({MOVE}) SELECT")
    fresh.close()
    assert db.column("TABLE log") == []
    t.holds(MOVED)
