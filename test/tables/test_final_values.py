"""A written row has its final values, and the table's own code sees them."""

from itertools import permutations

import pytest
from connection import Connection
from trees import COLUMNS, KINDS, Table, fails, trigger

START = "1(2(3) 4 5) 6"
PATH = "coalesce(parent.path, '') || '/' || name"
UPDATED = "SELECT pg_stat_get_xact_tuples_updated('t'::regclass)"
MOVE = "UPDATE t SET parent_id = 6 WHERE id = 2"


def create(db, encoding="interval", forest=START, **options):
    more = "path text, shout text, version int DEFAULT 1"
    t = Table(db, encoding).create(forest, more=more).attach(**options)
    db.rows("SELECT tree_add_inherited('t', 'path', $1)", PATH)
    db.rows("CREATE TABLE log (n serial, entry text)")
    return t


def note(*values):
    return f"INSERT INTO log (entry) VALUES (concat_ws(' ', {', '.join(values)}))"


def logged(db):
    return db.column("SELECT entry FROM log ORDER BY n")


@pytest.mark.parametrize("kind", KINDS)
def test_a_row_is_written_once(db, kind):
    t = create(db, **KINDS[kind])
    db.rows("BEGIN")
    for sql, writes in (
        ("INSERT INTO t VALUES (7, 6, 'n7')", 0),
        ("INSERT INTO t VALUES (8, 4, 'a'), (9, 3, 'b')", 0),
        ("UPDATE t SET parent_id = 4 WHERE id = 5", 1),
        ("UPDATE t SET name = 'z' WHERE id = 5", 1),
        ("UPDATE t SET parent_id = id - 2 WHERE id IN (7, 9) AND id < 9", 1),
    ):
        before = int(db.value(UPDATED))
        returned = db.rows(f"{sql} RETURNING id, node, path")
        assert int(db.value(UPDATED)) - before == writes, sql
        stored = db.rows("SELECT id, node, path FROM t")
        assert returned and set(returned) <= set(stored)
    db.rows("COMMIT")
    t.holds("1(2(3(9)) 4(8 5(7))) 6")


def test_siblings_that_move_together_are_final_in_any_order(db):
    t = create(db)
    for order in permutations((2, 4, 5, 7)):
        source = ", ".join(f"({row})" for row in order)
        db.rows("BEGIN")
        returned = db.rows(
            f"""INSERT INTO t SELECT id, 6, 'new' FROM (VALUES {source}) v (id)
            ON CONFLICT (id) DO UPDATE SET parent_id = 6 RETURNING id, node"""
        )
        t.holds("1 6(7 2(3) 4 5)")
        assert dict(returned).items() <= t.values().items()
        db.rows("ROLLBACK")


def test_an_upsert_finds_a_row_by_its_inherited_value(db, encoding):
    t = create(db, encoding, order_by="name")
    db.rows("CREATE UNIQUE INDEX ON t (path)")
    again = "INSERT INTO t VALUES (9, 1, 'n4') ON CONFLICT"
    assert db.rows(f"{again} DO NOTHING RETURNING id") == []
    assert db.value(f"{again} (path) DO UPDATE SET version = 2 RETURNING id") == "4"
    t.holds(START)


def test_a_view_checks_where_a_row_goes(db, encoding):
    t = create(db, encoding)
    db.rows("CREATE VIEW v AS SELECT * FROM t WHERE path ^@ '/n1' WITH CHECK OPTION")
    t.refuses("44000", "UPDATE v SET parent_id = 6 WHERE id = 4")
    t.refuses("44000", "INSERT INTO v VALUES (7, 6, 'out')")
    db.rows("INSERT INTO v VALUES (7, 4, 'in')")
    db.rows("UPDATE v SET parent_id = 7 WHERE id = 5")
    t.holds("1(2(3) 4(7(5))) 6")


@pytest.mark.parametrize("kind", KINDS)
def test_one_policy_on_the_node_confines_statements_and_tools(db, kind):
    t = create(db, **KINDS[kind])
    db.rows(
        """BEGIN; CREATE ROLE final_values_ann; CREATE SEQUENCE ids START 100;
        ALTER TABLE t ALTER id SET DEFAULT nextval('ids'), ENABLE ROW LEVEL SECURITY;
        GRANT USAGE ON SCHEMA work TO final_values_ann;
        GRANT ALL ON t, ids TO final_values_ann;
        CREATE POLICY see ON t FOR SELECT USING (node IS NOT NULL);
        CREATE POLICY own ON t USING (node <@ '1');
        SET LOCAL ROLE final_values_ann;
        INSERT INTO t VALUES (20, 5, 'b'), (21, 20, 'a'), (22, 5, 'a') RETURNING id;
        SELECT tree_copy('t', 2, 4), tree_move('t', 21, 3);
        SELECT tree_from_json('t', '{"id": 30, "children": [{"name": "x"}]}', 4)"""
    )
    for sql in (MOVE, "SELECT tree_move('t', 4, 6)", "INSERT INTO t VALUES (40, 6)"):
        db.rows("SAVEPOINT s")
        fails(db, "42501", sql)
        db.rows("ROLLBACK TO s")
    db.rows("RESET ROLE")
    t.sound()
    db.rows("ROLLBACK")


@pytest.mark.parametrize(
    "call, forest, rows",
    [
        ("tree_move('t', 5, 2, 'before')", "1(5 2(3) 4) 6", 1),
        ("tree_move('t', 5, 2, 'after')", "1(2(3) 5 4) 6", 1),
        ("tree_move('t', 6, 1, 'first_child')", "1(6 2(3) 4 5)", 1),
        ("tree_move('t', 4, 1)", "1(2(3) 5 4) 6", 1),
        ("tree_copy('t', 4, 2, 'before', '{\"id\": 7}')", "1(7 2(3) 4 5) 6", 1),
        ("tree_delete('t', 2, 'promote')", "1(3 4 5) 6", 1),
        (
            """tree_from_json('t', '[{"id": 7, "children": [{"id": 8}]}, {"id": 9}]',
                              4, 'before')""",
            "1(2(3) 7(8) 9 4 5) 6",
            3,
        ),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_tool_writes_its_row_in_place(db, call, forest, rows):
    t = create(db)
    before = t.values()
    for name in ("before", "after"):
        when = f"{name} INSERT OR UPDATE"
        trigger(db, f"at_{name}", when, note("NEW.id", "NEW.node"))
    db.rows(f"SELECT {call}")
    t.holds(forest)
    new = [f"{row} {node}" for row, node in t.values().items() - before.items()]
    assert len(new) == rows and sorted(logged(db)) == sorted(new * 2)


def test_a_before_trigger_sees_the_values_and_may_change_their_inputs(db, encoding):
    t = create(db, encoding)
    when = "BEFORE INSERT OR UPDATE"
    trigger(db, "shout", when, "NEW.shout := upper(NEW.path)")
    db.rows(f"INSERT INTO t VALUES (7, 3, 'x'); {MOVE}")
    assert t.values("path, shout")["7"] == ("/n6/n2/n3/x", "/N6/N2/N3/X")
    assert t.values("shout")["2"] == "/N6/N2"
    trigger(db, "tidy", when, "IF NEW.name = 'bin' THEN NEW.parent_id := 5; END IF")
    for sql in (
        "INSERT INTO t VALUES (8, 6, 'bin')",
        "UPDATE t SET name = 'bin' WHERE id = 4",
    ):
        assert db.value(f"{sql} RETURNING path") == "/n1/n5/bin"
    t.holds("1(5(8 4)) 6(2(3(7)))")


@pytest.mark.parametrize("partitioned", [False, True])
@pytest.mark.parametrize("timing", ["BEFORE", "AFTER"])
def test_update_of_fires_once_in_a_new_session(db, encoding, timing, partitioned):
    """The statement that loads the library has missed the executor's hooks."""
    db.rows(
        f"""CREATE TABLE t (id int, parent_id int, name text, path text, site int
            NOT NULL DEFAULT 1, PRIMARY KEY (site, id))
            {"PARTITION BY LIST (site); CREATE TABLE p PARTITION OF t DEFAULT"
             * partitioned};
        INSERT INTO t VALUES (1, NULL, 'a'), (2, 1, 'b'), (3, 2, 'c'), (6, NULL, 'd');
        CREATE TABLE log (n serial, entry text)"""
    )
    Table(db, encoding).attach(scope="{site}")
    db.rows("SELECT tree_add_inherited('t', 'path', $1)", PATH)
    trigger(db, "watch", f"{timing} UPDATE OF path", note("OLD.path", "NEW.path"))
    fresh = Connection(db.dbname)
    fresh.rows("SET search_path = work, public")
    fresh.rows("UPDATE t SET parent_id = CASE id WHEN 2 THEN 6 END WHERE id IN (2, 6)")
    fresh.rows("UPDATE t SET name = name")
    assert logged(db) == ["/a/b /d/b", "/a/b/c /d/b/c"]


def test_update_of_survives_a_trigger_that_its_own_statement_adds(db):
    t = create(db)
    trigger(db, "watch", "AFTER UPDATE OF node", note("OLD.node", "NEW.node"))
    db.rows(
        """CREATE FUNCTION add() RETURNS int LANGUAGE plpgsql AS $$ BEGIN
            CREATE TRIGGER zz AFTER DELETE ON t FOR EACH ROW EXECUTE FUNCTION watch();
            RETURN 6; END $$;
        UPDATE t SET parent_id = add() WHERE id = 4"""
    )
    assert logged(db) == ["1.2 2.1"]
    t.holds("1(2(3) 5) 6(4)")


def test_a_change_of_position_alone_stamps_no_row(db, encoding):
    t = Table(db, encoding).create(START, more="version int DEFAULT 1").attach()
    trigger(db, "bump", "BEFORE UPDATE", "NEW.version := OLD.version + 1")
    db.rows(f"{MOVE}; SELECT tree_rebuild('t')")
    assert t.values("version") == {row: "2" if row == "2" else "1" for row in "123456"}


def test_a_new_inherited_value_stamps_its_row(db, encoding):
    t = create(db, encoding)
    trigger(db, "bump", "BEFORE UPDATE", "NEW.version := OLD.version + 1")
    db.rows(MOVE)
    assert t.values("version") == {row: "2" if row in "23" else "1" for row in "123456"}


def test_an_update_of_derived_columns_alone_is_refused(db, encoding):
    t = create(db, encoding)
    trigger(db, "bump", "BEFORE UPDATE", "NEW.version := OLD.version + 1")
    column = COLUMNS[encoding][0]
    for _ in ("with a trigger", "without"):
        hint = t.refuses("428C9", "UPDATE t SET path = '/x' WHERE id = 2").hint
        assert '"name"' in hint and '"parent_id"' in hint
        hint = t.refuses("428C9", f"UPDATE t SET {column} = NULL, path = path").hint
        assert '"name"' not in hint and '"parent_id"' in hint
        db.rows(f"UPDATE t SET {column} = {column}, path = path")
        beside = "UPDATE t SET path = '/x', shout = '' WHERE id = 2 RETURNING path"
        assert db.value(beside) == "/n1/n2"
        db.rows("DROP TRIGGER IF EXISTS bump ON t")


@pytest.mark.parametrize("kind", KINDS)
def test_a_row_that_waited_for_a_writer_is_final(db, a, b, kind):
    t = create(db, **KINDS[kind])
    trigger(db, "watch", "AFTER INSERT OR UPDATE", note("NEW.id", "NEW.node"))
    for sql, rows in (
        ("INSERT INTO t VALUES (7, 3, 'z')", "7"),
        ("INSERT INTO t VALUES (8, 3, 'zz'), (9, 4, 'z')", "89"),
        ("UPDATE t SET parent_id = 7 WHERE id = 5", "5"),
    ):
        a.db.rows("BEGIN; UPDATE t SET parent_id = 7 - parent_id WHERE id = 2")
        a.db.rows("DELETE FROM log")
        assert b.start(sql)
        a.db.rows("COMMIT")
        assert b.finish() is None
        assert logged(db) == [f"{row} {t.values()[row]}" for row in rows]
    t.sound()


@pytest.mark.parametrize(
    "encoding, options",
    [("interval", options) for options in KINDS.values()] + [("pmptt", {})],
    ids=[*KINDS, "pmptt"],
)
@pytest.mark.parametrize("moves", [False, True], ids=["insert", "update"])
def test_two_statements_write_under_two_parents_in_opposite_orders(
    db, a, b, encoding, options, moves
):
    """The first stops between its rows, and the second comes meanwhile."""
    t = create(db, encoding, "1 2 3(11 12) 4(13 14)" if moves else "1 2 3 4", **options)
    db.rows(
        """CREATE FUNCTION parent(id int) RETURNS int LANGUAGE plpgsql AS $$ BEGIN
            IF id = 12 THEN PERFORM pg_advisory_xact_lock_shared(1); END IF;
            RETURN CASE WHEN id IN (11, 14) THEN 1 ELSE 2 END; END $$;
        SELECT pg_advisory_lock(1)"""
    )
    sql = (
        "UPDATE t SET parent_id = parent(id) WHERE id BETWEEN {0} AND {0} + 1"
        if moves
        else "INSERT INTO t SELECT g, parent(g), g FROM generate_series({0}, {0} + 1) g"
    )
    assert a.start(sql.format(11))
    b.start(sql.format(13))
    db.rows("SELECT pg_advisory_unlock(1)")
    assert (a.finish(), b.finish()) == (None, None)
    t.sound()
    assert [t.values("parent_id")[str(row)] for row in range(11, 15)] == [*"1221"]
