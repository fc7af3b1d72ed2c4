"""The writing functions: outcomes, errors, and callers at once."""

import itertools
import re
import time
import uuid

import pytest
from connection import Connection, SqlError
from trees import COLUMNS, ORDER, Table, fails, mentions

FOREST = "1(2(3 4) 5 6(7)) 8(9)"


def forest(db, encoding, key="", more="", **options):
    table = Table(db, encoding).create(FOREST, key, more).attach(**options)
    db.rows("CREATE SEQUENCE ids START 20 OWNED BY t.id")
    db.rows("ALTER TABLE t ALTER id SET DEFAULT nextval('ids')")
    return table


def tenants(db, encoding):
    """Ids 1 to 3 are in both tenants, 4 is in the first and 5 in the second."""
    db.rows(
        """CREATE TABLE t (tenant int, id serial, parent_id int, name text,
                   PRIMARY KEY (tenant, id));
               INSERT INTO t VALUES (1, 1, NULL), (1, 2, 1), (1, 3, 1), (1, 4, 2),
                   (2, 1, NULL), (2, 2, 1), (2, 3, 1), (2, 5, NULL);
               SELECT setval('t_id_seq', 19)"""
    )
    return Table(db, encoding).attach(scope="{tenant}")


def outcomes(db, table, *trials):
    for call, result, expected in trials:
        db.rows("BEGIN")
        assert db.value(f"SELECT tree_{call}") == str(result), call
        table.holds(expected)
        db.rows("ROLLBACK")


def session(db):
    other = Connection(db.dbname)
    other.rows("SET search_path = work, public; SET lock_timeout = '60s'")
    return other


def wait_until_blocked(db, pid, sql):
    deadline = time.monotonic() + 30
    while db.value("SELECT pg_blocking_pids($1)", pid) == "{}":
        assert time.monotonic() < deadline, f"did not wait: {sql}"
        time.sleep(0.005)


def behind(db, first, second, level="READ COMMITTED"):
    """Run a statement that waits for another; returns its rows or its SQLSTATE."""
    holder, waiter = session(db), session(db)
    pid = waiter.value("SELECT pg_backend_pid()")
    waiter.rows(f"SET default_transaction_isolation = '{level}'")
    holder.rows(f"BEGIN; {first}")
    waiter.send(second)
    try:
        wait_until_blocked(db, pid, second)
        holder.rows("COMMIT")
        return waiter.result()
    except SqlError as error:
        return error.sqlstate
    finally:
        holder.close()
        waiter.close()


@pytest.mark.parametrize("encoding", ["interval"])
def test_rows_change_places_under_a_unique_index(db, encoding):
    outcomes(
        db,
        forest(db, encoding, unique_index=True, gapless=True),
        ("move('t', 6, 2, 'before')", 2, "1(6(7) 2(3 4) 5) 8(9)"),
        ("move('t', 8, place => 'first_root')", 2, "8(9) 1(2(3 4) 5 6(7))"),
        ("delete('t', 2, 'promote')", 1, "1(3 4 5 6(7)) 8(9)"),
        ("copy('t', 5, 2, 'before')", "(5,20)", "1(20 2(3 4) 5 6(7)) 8(9)"),
    )


def test_move(db, encoding):
    outcomes(
        db,
        forest(db, encoding),
        ("move('t', 2, 8)", 3, "1(5 6(7)) 8(9 2(3 4))"),
        ("move('t', 2, 8, 'first_child')", 3, "1(5 6(7)) 8(2(3 4) 9)"),
        ("move('t', 9, 4, place => 'before')", 1, "1(2(3 9 4) 5 6(7)) 8"),
        ("move('t', 6, 1, 'after')", 2, "1(2(3 4) 5) 6(7) 8(9)"),
        ("move('t', 2, 1)", 3, "1(5 6(7) 2(3 4)) 8(9)"),
        ("move('t', 6, 5, 'before')", 2, "1(2(3 4) 6(7) 5) 8(9)"),
        ("move('t', 7, place => 'last_root')", 1, "1(2(3 4) 5 6) 8(9) 7"),
        ("move('t', 8, place => 'first_root')", 2, "8(9) 1(2(3 4) 5 6(7))"),
        ("move('t', 2, 2, 'after')", 3, FOREST),
        ("move('t', 2, 5, 'before')", 3, FOREST),
        ("move('t', '5', '9')", 1, "1(2(3 4) 6(7)) 8(9(5))"),
        ("move('t', 5::smallint, 9::bigint)", 1, "1(2(3 4) 6(7)) 8(9(5))"),
        (
            """move('t', 2, place => 'last_root', match => '{"name": "n2"}')""",
            3,
            "1(5 6(7)) 8(9) 2(3 4)",
        ),
    )


def test_refusals(db, encoding):
    table = forest(db, encoding)
    for state, call in (
        ("23514", "move('t', 1, 3)"),
        ("23514", "move('t', 2, 2)"),
        ("23514", "move('t', 2, 3, 'before')"),
        ("22023", "move('t', 2, 8, 'inside')"),
        ("22023", "move('t', 2, 8, NULL)"),
        ("22004", "move('t', 2, NULL, 'before')"),
        ("P0002", "move('t', 2, 99)"),
        ("P0002", "copy('t', 2, 99, 'after')"),
        ("P0002", """move('t', 2, 8, match => '{"name": "n2"}')"""),
        ("22023", "copy('t', 2, 8, 'inside')"),
        ("22023", """copy('t', 2, 8, changes => '{"parent_id": 1}')"""),
        ("22023", f"""copy('t', 2, 8, changes => '{{"{COLUMNS[encoding][0]}": 1}}')"""),
        ("22023", "copy('t', 2, 8, changes => '1')"),
        ("42703", """copy('t', 2, 8, changes => '{"nope": 1}')"""),
        ("23503", "delete('t', 2)"),
        ("22023", "delete('t', 2, 'orphan')"),
        ("22023", "delete('t', 2, NULL)"),
        ("22004", "make_path(tree_top(NULL::t), NULL)"),
        ("22004", "make_path(tree_top(NULL::t), '{a,NULL}')"),
        ("42703", "make_path(tree_top(NULL::t), '{a}', 'nope')"),
        ("22023", "make_path(tree_top(NULL::t), '{1}', 'parent_id')"),
        ("42703", """make_path(tree_top(NULL::t), '{a}', defaults => '{"nope": 1}')"""),
        (
            "22023",
            """make_path(tree_top(NULL::t), '{a}', defaults => '{"name": "b"}')""",
        ),
        (
            "22023",
            """make_path(tree_top(NULL::t), '{a}', match => '{"parent_id": 1}')""",
        ),
        ("22023", """make_path(tree_top(NULL::t), '{a}', match => '{"id": [1, 2]}')"""),
        ("P0002", """make_path(json_populate_record(NULL::t, '{"id": 99}'), '{a}')"""),
    ):
        table.refuses(state, f"SELECT tree_{call}")

    Table(db, encoding, "plain").create("1")
    for call in (
        "move({}, place => 'last_root'{})",
        "copy({}, place => 'last_root'{})",
        "delete({}{})",
        "rebuild_subtree({}{})",
    ):
        for state, arguments, more in (
            ("P0002", "'t', 99", ""),
            ("P0002", "'t', 9999999999", ""),
            ("P0002", "'t', NULL", ""),
            ("P0002", "'t', 3", """, match => '{"name": "n4"}'"""),
            ("42703", "'t', 3", """, match => '{"nope": 1}'"""),
            ("22P02", "'t', 'x'", ""),
            ("22004", "NULL, 1", ""),
            ("42P01", "0, 1", ""),
            ("55000", "'plain', 1", ""),
        ):
            table.refuses(state, f"SELECT tree_{call.format(arguments, more)}")
        db.rows("BEGIN READ ONLY")
        fails(db, "25006", "SELECT tree_" + call.format("'t', 3", ""))
        db.rows("ROLLBACK")


def test_sorted_tables(db, encoding):
    table = forest(db, encoding, order_by="name")
    for call in "move", "copy":
        for place in "first_child", "before", "after":
            error = table.refuses("22023", f"SELECT tree_{call}('t', 5, 9, '{place}')")
            mentions(error.detail, "name")
    db.rows("UPDATE t SET name = 'z' WHERE id = 4")
    outcomes(
        db,
        table,
        ("move('t', 5, 8)", 1, "1(2(3 4) 6(7)) 8(5 9)"),
        ("delete('t', 2, 'promote')", 1, "1(3 5 6(7) 4) 8(9)"),
    )
    db.rows("SELECT tree_copy('t', 6, 8)")
    table.holds("1(2(3 4) 5 6(7)) 8(20(21) 9)")


def test_delete_whatever_the_key_does(db, encoding):
    for key in (
        "",
        "ON DELETE CASCADE",
        "ON DELETE SET NULL",
        "ON DELETE RESTRICT",
        "DEFERRABLE INITIALLY DEFERRED",
    ):
        table = forest(db, encoding, key)
        mentions(table.refuses("23503", "SELECT tree_delete('t', 2)").hint, "cascade")
        outcomes(
            db,
            table,
            ("delete('t', 5)", 1, "1(2(3 4) 6(7)) 8(9)"),
            ("delete('t', 1, 'cascade')", 7, "8(9)"),
            ("delete('t', 2, children => 'promote')", 1, "1(3 4 5 6(7)) 8(9)"),
            ("delete('t', 1, 'promote')", 1, "2(3 4) 5 6(7) 8(9)"),
            ("delete('t', 9, 'promote')", 1, "1(2(3 4) 5 6(7)) 8"),
            ("""delete('t', 2, 'cascade', '{"name": "n2"}')""", 3, "1(5 6(7)) 8(9)"),
        )
        db.rows("DROP TABLE t")


def test_promote_a_namesake(db, encoding):
    table = forest(db, encoding, more="UNIQUE (parent_id, name)")
    db.rows("UPDATE t SET name = 'n2' WHERE id = 3; SELECT tree_move('t', 3, 2)")
    outcomes(db, table, ("delete('t', 2, 'promote')", 1, "1(4 3 5 6(7)) 8(9)"))


def test_copy(db, encoding):
    table = forest(
        db,
        encoding,
        more="size int, twice int GENERATED ALWAYS AS (2 * size) STORED, "
        "serial int GENERATED ALWAYS AS IDENTITY UNIQUE",
    )
    db.rows("UPDATE t SET size = id; SELECT tree_move('t', 4, 3, 'before')")
    got = db.rows(
        """SELECT old_id, new_id FROM tree_copy('t', 2, 9, 'before',
                   changes => '{"name": "copy", "size": null}')"""
    )
    assert got == [("2", "20"), ("4", "21"), ("3", "22")]
    table.holds("1(2(4 3) 5 6(7)) 8(20(21 22) 9)")
    assert db.rows("SELECT name, size, twice FROM t WHERE id >= 20 ORDER BY id") == [
        ("copy", None, None),
        ("n4", "4", "8"),
        ("n3", "3", "6"),
    ]
    db.rows(
        "SELECT tree_copy('t', 6, 7); SELECT tree_copy('t', 5, place => 'first_root')"
    )
    table.holds("25 1(2(4 3) 5 6(7(23(24)))) 8(20(21 22) 9)")

    db.rows("UPDATE t SET size = CASE WHEN id IN (1, 3, 6, 23) THEN 0 END")
    got = db.column(
        """SELECT old_id FROM tree_copy('t', 1, place => 'last_root',
            match => '{"size": 0}')"""
    )
    assert got == ["1", "6"]


def test_new_ids(db, encoding):
    table = Table(db, encoding).create(id_type="uuid").attach()
    leaf = db.value("SELECT id FROM tree_make_path(tree_top(NULL::t), '{a,b}')")
    root = db.value("SELECT parent_id FROM t WHERE id = $1", leaf)
    copies = db.column(f"SELECT new_id FROM tree_copy('t', '{root}', '{leaf}')")
    assert [uuid.UUID(new).version for new in copies] == [4, 4]
    table.holds(f"{root}({leaf}({copies[0]}({copies[1]})))")

    db.rows("DROP TABLE t")
    table = Table(db, encoding).create("1(2)").attach()
    mentions(
        table.refuses(
            "23502", "SELECT tree_copy('t', 1, place => 'last_root')"
        ).message,
        "id",
    )
    db.rows(
        """SELECT tree_copy('t', 2, 1, changes => '{"id": 3}');
               SELECT tree_make_path(tree_top(NULL::t), '{1,4}', label => 'id');
               ALTER TABLE t ALTER id ADD GENERATED ALWAYS AS IDENTITY (START 10);
               SELECT tree_copy('t', 1, place => 'last_root')"""
    )
    table.holds("1(2 3 4) 10(11 12 13)")


def test_scopes(db, encoding):
    table = tenants(db, encoding)
    for call in (
        "move('t', 2, 4)",
        "move('t', 4, 3)",
        "copy('t', 2, place => 'last_root')",
        "delete('t', 3)",
        "rebuild_subtree('t', 1)",
    ):
        mentions(table.refuses("21000", f"SELECT tree_{call}").hint, "match")
    table.refuses("23503", "SELECT tree_move('t', 4, 5)")
    table.refuses("23503", "SELECT tree_move('t', 4, 5, 'before')")
    table.refuses(
        "23503", """SELECT tree_copy('t', 4, 5, 'after', changes => '{"tenant": 1}')"""
    )
    db.rows(
        """ALTER SEQUENCE t_id_seq RESTART 20;
               SELECT tree_move('t', 2, 3, match => '{"tenant": 2}');
               SELECT tree_delete('t', 3, match => '{"tenant": 1}');
               SELECT tree_copy('t', 4, 5);
               SELECT tree_copy('t', 2, place => 'last_root',
                   changes => '{"tenant": 3}',
                                match => '{"tenant": 1}');
               SELECT tree_make_path(tree_top(NULL::t), '{a}',
                   match => '{"tenant": 4}');
               SELECT tree_make_path(t, '{b}') FROM t WHERE tenant = 4"""
    )
    for tenant, expected in enumerate(("1(2(4))", "1(3(2)) 5(20)", "21(22)", "23(24)")):
        table.holds(expected, f"tenant = {tenant + 1}")


def test_make_path(db, encoding):
    table = forest(db, encoding, more="kind text DEFAULT 'file', gone bool")
    made = db.rows(
        """SELECT * FROM tree_make_path(tree_top(NULL::t), '{n1,n5,a,b}',
                      defaults => '{"kind": "folder"}')"""
    )
    assert made == db.rows("SELECT * FROM t WHERE id = 21")
    assert db.column("SELECT id FROM t WHERE kind = 'folder' ORDER BY 1") == [
        "20",
        "21",
    ]
    path = "SELECT (tree_make_path(t, $1, match => $2)).id FROM t WHERE id = 5"
    assert db.value(path, "{a,b}", None) == "21"
    assert db.value(path, "{}", None) == "5"
    assert db.value("SELECT tree_make_path(tree_top(NULL::t), '{}')") is None
    db.rows("BEGIN READ ONLY")
    assert db.value(path, "{a}", None) == "20"
    fails(db, "25006", path, "{c}", None)
    db.rows("ROLLBACK; UPDATE t SET gone = true WHERE id = 20")
    assert db.value(path, "{a,b}", '{"gone": null}') == "23"
    table.holds("1(2(3 4) 5(20(21) 22(23)) 6(7)) 8(9)")
    mentions(table.refuses("21000", path, "{a,b}", None).detail, 20, 22)


def test_inside_a_statement_on_the_table(db, encoding):
    table = forest(db, encoding)
    db.rows(
        """INSERT INTO t (id, parent_id, name)
               SELECT id, (tree_make_path(tree_top(NULL::t), path::text[])).id, 'file'
               FROM (VALUES (30, '{n8,a,b}'), (31, '{n8,a,b}'), (32, '{n8,a}'))
                   v(id, path)"""
    )
    table.holds("1(2(3 4) 5 6(7)) 8(9 20(21(30 31) 32))")
    db.rows(
        "SELECT tree_move('t', id, 1, 'first_child') FROM unnest('{5,6}'::int[]) id"
    )
    table.holds("1(6(7) 5 2(3 4)) 8(9 20(21(30 31) 32))")


def test_rebuild_subtree(db, encoding):
    table = forest(db, encoding)
    assert db.value("SELECT tree_rebuild_subtree('t', 1)") == "0"
    table.behind_its_back("INSERT INTO t VALUES (10, 9), (11, 10)")
    for call in (
        "move('t', 10, 1)",
        "move('t', 1, 10)",
        "copy('t', 8, 1)",
        "delete('t', 8, 'cascade')",
    ):
        mentions(table.refuses("55000", f"SELECT tree_{call}").hint, "tree_rebuild")
    before = table.values()
    changed = db.value("SELECT tree_rebuild_subtree('t', 8)")
    table.holds("1(2(3 4) 5 6(7)) 8(9(10(11)))")
    assert int(changed) == len(table.values().items() - before.items())


def test_a_trigger_skips_the_row(db, encoding):
    table = forest(db, encoding)
    db.rows(
        """CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql
                   AS 'BEGIN RETURN NULL; END';
               CREATE TRIGGER a BEFORE DELETE OR UPDATE OF parent_id ON t FOR EACH ROW
                   WHEN (OLD.id = 2) EXECUTE FUNCTION skip();
               CREATE TRIGGER b BEFORE INSERT ON t FOR EACH ROW
                   WHEN (NEW.name = 'n3') EXECUTE FUNCTION skip()"""
    )
    for call in (
        "move('t', 2, 8)",
        "delete('t', 2, 'cascade')",
        "delete('t', 2, 'promote')",
        "copy('t', 2, 8)",
        "make_path(tree_top(NULL::t), '{a,n3}')",
    ):
        table.refuses("42501", f"SELECT tree_{call}")
    # The child that was skipped still refers to the row.
    table.refuses("23503", "SELECT tree_delete('t', 1, 'promote')")


def test_eight_callers_make_one_path(db, encoding):
    table = forest(db, encoding)
    callers = [session(db) for _ in range(8)]
    for n in range(8):
        path = f"{{n1,a{n},b,c}}" if n % 2 else f"{{a{n},b,c}}"
        for caller in callers:
            caller.send("SELECT id FROM tree_make_path(tree_top(NULL::t), $1)", path)
        assert len({caller.result()[0] for caller in callers}) == 1
    for caller in callers:
        caller.close()
    assert db.value("SELECT count(*) FROM t") == str(9 + 8 * 3)
    table.sound()


def test_make_path_waits(db, encoding):
    table = forest(db, encoding)
    for path, new in ("{a}", "20"), ("{n8,a}", "21"):
        make = f"SELECT id FROM tree_make_path(tree_top(NULL::t), '{path}')"
        assert behind(db, make, make) == [(new,)]
    for level in "REPEATABLE READ", "SERIALIZABLE":
        for path in f"{{{level}}}", f"{{n8,{level}}}":
            make = f"SELECT id FROM tree_make_path(tree_top(NULL::t), '{path}')"
            assert behind(db, make, make, level) == "40001"
    make = "SELECT name FROM tree_make_path(tree_top(NULL::t), '{n1,n5,x}')"
    assert behind(db, "DELETE FROM t WHERE id = 5", make) == [("x",)]
    assert db.value("SELECT tree_path(t) FROM t WHERE name = 'x'") == "{n1,n5,x}"
    table.sound()


def test_rows_change_while_a_tool_waits(db, encoding):
    for first, second, result, expected in (
        (
            "INSERT INTO t VALUES (10, 5)",
            "delete('t', 5)",
            "23503",
            "1(2(3 4) 5(10) 6(7)) 8(9)",
        ),
        (
            "INSERT INTO t VALUES (10, 3)",
            "delete('t', 2, 'cascade')",
            [("4",)],
            "1(5 6(7)) 8(9)",
        ),
        (
            "INSERT INTO t VALUES (10, 2)",
            "delete('t', 2, 'promote')",
            [("1",)],
            "1(3 4 10 5 6(7)) 8(9)",
        ),
        (
            "SELECT tree_move('t', 3, 9)",
            "delete('t', 1, 'cascade')",
            [("6",)],
            "8(9(3))",
        ),
        (
            "SELECT tree_move('t', 5, 9)",
            "move('t', 7, 5, 'before')",
            [("1",)],
            "1(2(3 4) 6) 8(9(7 5))",
        ),
        (
            "DELETE FROM t WHERE id = 5",
            "move('t', 9, 5, 'after')",
            "P0002",
            "1(2(3 4) 6(7)) 8(9)",
        ),
        (
            "DELETE FROM t WHERE id = 5",
            "move('t', 5, 9)",
            "P0002",
            "1(2(3 4) 6(7)) 8(9)",
        ),
        (
            "SELECT tree_move('t', 3, 9)",
            """from_json('t', '{"id": 2, "children": [{"id": 3}]}', 1, 'first_child',
                         'upsert')""",
            [("2",), ("3",)],
            "1(2(3 4) 5 6(7)) 8(9)",
        ),
        (
            "DELETE FROM t WHERE id = 5",
            """from_json('t', '{"id": 5}', 9, existing => 'upsert')""",
            [("5",)],
            "1(2(3 4) 6(7)) 8(9(5))",
        ),
        (
            "UPDATE t SET name = 'x' WHERE id = 5",
            "move('t', 5, 9)",
            [("1",)],
            "1(2(3 4) 6(7)) 8(9(5))",
        ),
    ):
        table = forest(db, encoding, "ON DELETE CASCADE")
        assert behind(db, first, f"SELECT tree_{second}") == result, second
        table.holds(expected)
        db.rows("DROP TABLE t")

        table = forest(db, encoding, "ON DELETE CASCADE")
        got = behind(db, first, f"SELECT tree_{second}", "REPEATABLE READ")
        assert got == "40001", second
        table.sound()
        db.rows("DROP TABLE t")


def test_rules_and_statement_triggers(db, encoding):
    table = forest(db, encoding)
    db.rows(
        """CREATE TABLE log (id int);
               CREATE RULE a AS ON UPDATE TO t DO ALSO INSERT INTO log VALUES (OLD.id);
               CREATE RULE b AS ON DELETE TO t DO INSTEAD NOTHING;
               CREATE FUNCTION draw() RETURNS trigger LANGUAGE plpgsql AS
                   'BEGIN INSERT INTO log SELECT count(*)
                       FROM tree_render(tree_top(NULL::t));
                    RETURN NULL; END';
               CREATE TRIGGER a AFTER INSERT ON t EXECUTE FUNCTION draw();
               SELECT tree_move('t', 5, 9, 'before'); SELECT tree_copy('t', 6, 5)"""
    )
    assert db.column("SELECT id FROM log") == ["5", "10", "11"]
    table.refuses("0A000", "SELECT tree_delete('t', 9)")
    table.holds("1(2(3 4) 6(7)) 8(5(20(21)) 9)")


def test_a_trigger_skips_updates_that_change_nothing(db, encoding):
    table = forest(db, encoding)
    db.rows(
        """CREATE TRIGGER z BEFORE UPDATE ON t FOR EACH ROW
               EXECUTE FUNCTION suppress_redundant_updates_trigger()"""
    )
    outcomes(
        db,
        table,
        ("move('t', 6, 2, 'before')", 2, "1(6(7) 2(3 4) 5) 8(9)"),
        ("move('t', 1, place => 'last_root')", 7, "8(9) 1(2(3 4) 5 6(7))"),
    )


def test_while_a_parent_is_missing(db, encoding):
    table = forest(db, encoding, "DEFERRABLE INITIALLY DEFERRED")
    db.rows("BEGIN; INSERT INTO t VALUES (10, 11)")
    assert db.value("SELECT tree_move('t', 2, 9, 'before')") == "3"
    db.rows("SAVEPOINT s")
    fails(db, "55000", "SELECT tree_make_path(tree_top(NULL::t), '{n8,n2,a}')")
    db.rows("ROLLBACK TO s")
    db.rows("INSERT INTO t VALUES (11, 5); COMMIT")
    table.holds("1(5(11(10)) 6(7)) 8(2(3 4) 9)")


def beside_each_other(db, *statements):
    """Start each while a third session has row 1's turn, and then let them all go."""
    gate, callers = session(db), [session(db) for _ in statements]
    try:
        gate.rows("BEGIN; UPDATE t SET name = 'gate' WHERE id = 1")
        for caller, sql in zip(callers, statements):
            pid = caller.value("SELECT pg_backend_pid()")
            caller.send(sql)
            wait_until_blocked(db, pid, sql)
        gate.rows("ROLLBACK")
        for caller in callers:
            caller.result()
    finally:
        for caller in gate, *callers:
            caller.close()


def test_siblings_do_not_deadlock(db, encoding):
    save = "SELECT tree_from_json('t', '{}', 1, 'first_child', 'upsert')".format
    options = {"gapless": True} if encoding == "interval" else {}
    for unique in (True, False) if encoding == "interval" else (True,):
        for first, second in (
            ("SELECT tree_delete('t', 3)", "SELECT tree_delete('t', 4)"),
            ("SELECT tree_delete('t', 2, 'promote')", "SELECT tree_move('t', 4, 1)"),
            ("SELECT tree_move('t', 2, 1)", "SELECT tree_move('t', 3, 1)"),
            ("SELECT tree_move('t', 2, 4)", "SELECT tree_move('t', 3, 4, 'after')"),
            ("SELECT tree_move('t', 2, 4)", "INSERT INTO t VALUES (9, 2)"),
            ("SELECT tree_copy('t', 2, 3, 'before')", "SELECT tree_delete('t', 4)"),
            (save('[{"id": 4}, {"id": 3}]'), save('[{"id": 3}, {}, {"id": 2}]')),
        ):
            table = Table(db, encoding).create("1(2(5) 3 4)")
            table.attach(unique_index=unique, **options)
            db.rows(
                "ALTER TABLE t ALTER id ADD GENERATED BY DEFAULT AS IDENTITY (START 20)"
            )
            if second.startswith("INSERT") and encoding != "nested_set":
                # This one needs no turn of row 1, and the move must not be in its way.
                gate, mover = session(db), session(db)
                pid = mover.value("SELECT pg_backend_pid()")
                gate.rows("BEGIN; UPDATE t SET name = 'gate' WHERE id = 1")
                mover.send(first)
                wait_until_blocked(db, pid, first)
                db.rows(second)
                gate.close()
                mover.result()
                mover.close()
            else:
                beside_each_other(db, first, second)
            table.sound()
            db.rows("DROP TABLE t")


def test_a_plain_index_lets_foreign_keys_pass(db, encoding):
    table = forest(db, encoding, unique_index=False)
    db.rows("CREATE TABLE files (folder int REFERENCES t)")
    upload = "INSERT INTO files SELECT generate_series(2, 9)"
    other = session(db)
    other.rows("SET lock_timeout = '5s'")
    for call in (
        "move('t', 2, 9)",
        "move('t', 2, 6, 'after')",
        "copy('t', 2, 9, 'before')",
        "rebuild_subtree('t', 1)",
        "delete('t', 1, 'promote')",
        """from_json('t', '[{"id": 6, "children": [{"id": 2}]}]', 8,
                     existing => 'upsert')""",
    ):
        for first, second in itertools.permutations((upload, f"SELECT tree_{call}")):
            db.rows(f"BEGIN; {first}")
            other.rows(f"BEGIN; {second}; ROLLBACK")
            db.rows("ROLLBACK")
    other.close()
    table.holds(FOREST)


def test_statement_triggers_see_the_final_place(db, encoding):
    table = forest(db, encoding)
    db.rows(
        f"""CREATE TABLE seen (n serial, faults bigint, family text);
            CREATE FUNCTION look() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN
                INSERT INTO seen (faults, family)
                SELECT (SELECT count(*) FROM tree_check('t')),
                       string_agg(id::text, ' ' ORDER BY {ORDER[encoding]})
                FROM t WHERE parent_id = 1;
                RETURN NULL; END$$;
            CREATE TRIGGER look AFTER INSERT OR UPDATE OR DELETE ON t
                EXECUTE FUNCTION look()"""
    )
    for call, family in (
        ("move('t', 8, 5, 'before')", "2 8 5 6"),
        ("move('t', 6, 1, 'first_child')", "6 2 5"),
        ("copy('t', 2, 2, 'after')", "2 20 5 6"),
        ("delete('t', 2, 'promote')", "3 4 5 6"),
        ("delete('t', 2, 'cascade')", "5 6"),
        ("make_path(tree_top(NULL::t), '{n1,a,b}')", "2 5 6 20"),
        ("""from_json('t', '[{"children": [{}]}, {}]', 5, 'after')""", "2 5 20 21 6"),
        (
            """from_json('t', '[{"id": 9}, {"id": 3}]', 2, 'after', 'upsert')""",
            "2 9 3 5 6",
        ),
    ):
        db.rows(f"BEGIN; ALTER SEQUENCE ids RESTART; SELECT tree_{call}")
        assert db.rows("SELECT DISTINCT faults, family FROM seen") == [
            ("0", family)
        ], call
        table.sound()
        db.rows("ROLLBACK")


def test_a_null_id_is_a_leaf(db, encoding):
    db.rows(
        """CREATE TABLE t (id text UNIQUE, parent_id text, name text);
           INSERT INTO t VALUES ('a', NULL, 'a'), ('b', 'a', 'b'), (NULL, 'b', 'x'),
                                (NULL, 'b', 'y'), ('c', NULL, 'c')"""
    )
    table = Table(db, encoding).attach(id="id", initial_order="name")
    for call in (
        "make_path(tree_top(NULL::t), '{a,b,x,new}')",
        "make_path(t, '{new}') FROM t WHERE name = 'x'",
        "make_path(tree_top(NULL::t), '{new,newer}')",
        "copy('t', 'b', 'c')",
        """from_json('t', '{"children": [{}]}')""",
    ):
        mentions(table.refuses("23502", f"SELECT tree_{call}").hint, "id")
    assert db.rows(
        "SELECT * FROM tree_make_path(tree_top(NULL::t), '{c,z}')"
    ) == db.rows("SELECT * FROM t WHERE name = 'z'")
    assert db.value("SELECT tree_move('t', 'b', 'c', 'first_child')") == "3"
    got = db.rows(
        """SELECT * FROM tree_copy('t', 'b', 'a', changes => '{"id": "d"}')"""
    )
    assert got == [("b", "d"), (None, None), (None, None)]
    db.rows("SELECT tree_delete('t', 'b', 'promote')")
    assert db.column("SELECT name FROM tree_descendants(tree_top(NULL::t))") == list(
        "abxycxyz"
    )
    assert db.value("SELECT tree_delete('t', 'a', 'cascade')") == "4"
    assert db.column("SELECT name FROM tree_descendants(tree_top(NULL::t))") == list(
        "cxyz"
    )
    table.sound()


def buffers(db, sql):
    """Those of the table and its indexes that a statement asks for, and its error."""
    count = """SELECT sum(pg_stat_get_xact_blocks_fetched(oid)) FROM pg_class
               WHERE relnamespace = 'work'::regnamespace"""
    db.rows("BEGIN; SAVEPOINT work")
    before = int(db.value(count))
    error = db.error(sql)
    db.rows("ROLLBACK TO work")
    after = int(db.value(count))
    db.rows("ROLLBACK")
    return after - before, error


def long_path(steps):
    return f"array_fill('a'::text, ARRAY[{steps}])"


@pytest.mark.parametrize("encoding", ["pmptt"])
def test_hints_on_dimensions_can_be_followed(db, encoding):
    forest(db, encoding)
    make = f"SELECT tree_make_path(tree_top(NULL::t), {long_path(12)})"
    hint = fails(db, "54000", make).hint
    dimensions = re.search(r"max_depth => \d+, max_children => \d+", hint)[0]
    db.rows(f"SELECT tree_resize('t', {dimensions}); {make}")

    # Bounds for 10 levels of 73 children leave no room for more of either.
    bounds = "SELECT pmptt_bounds($1, 10, $2)"
    for near, far in ("1" + ".1" * 10,) * 2, ("10", "74"):
        mentions(fails(db, "54000", bounds, near, 9).hint, "tree_resize")
        mentions(fails(db, "54000", bounds, far, 73).hint, "lowered")


def test_a_path_past_the_limit_is_refused_at_once(db, encoding):
    """The limit is what plain inserts reach.  Large numbers fill a node sooner."""
    forest(db, encoding, **({"max_depth": 50} if encoding == "nested_set" else {}))
    row = "9"
    if encoding == "interval":
        row = "-250"
        db.rows(
            """INSERT INTO t (id, parent_id, node)
               SELECT -n, nullif(1 - n, 0),
                      rtrim(repeat((1::bigint << 62) || '.', n), '.')::ni_node
               FROM generate_series(1, 250) n"""
        )
    chain = f"""INSERT INTO t SELECT n + 100, coalesce(nullif(n + 99, 100), {row})
                FROM generate_series(1, 800) n"""
    too_many = int(re.search(r"Row (\d+)", fails(db, "54000", chain).detail)[1]) - 100
    fits = too_many - 1

    def make(steps):
        return f"SELECT tree_make_path(t, {long_path(steps)}) FROM t WHERE id = {row}"

    holder = session(db)
    holder.rows("BEGIN; LOCK t IN EXCLUSIVE MODE")
    db.rows("SET lock_timeout = '5s'")
    try:
        for steps in too_many, 100000:
            fails(db, "54000", make(steps))
    finally:
        holder.close()
    db.rows(make(fits))
    assert db.value("SELECT count(*) FROM t WHERE name = 'a'") == str(fits)


def test_work_follows_the_size(db, encoding):
    def wide(n):
        return f"""(SELECT jsonb_agg(jsonb_build_object('id', -k)) FROM
                    generate_series(2, {n}) k)"""

    def backward(n):
        return wide(n).replace("-k)", "-k) ORDER BY k DESC")

    calls = {
        "copy": lambda n: "copy('t', -1, -1, 'first_child')",
        "cascade": lambda n: "delete('t', -1, 'cascade')",
        "reorder": lambda n: f"from_json('t', {backward(n)}, -1, existing => 'upsert')",
        "save": lambda n: f"from_json('t', {wide(n)}, 0, existing => 'upsert')",
        "load": lambda n: f"from_json('t', {wide(n).replace('id', 'name')}, 0)",
        "prepend": lambda n: calls["load"](n)[:-2] + "1, 'first_child')",
    }
    variants = [{}, {"order_by": "name"}]
    if encoding == "pmptt":
        variants = [{"max_depth": 4, "max_children": 1500}]
    else:
        calls["path"] = lambda n: f"make_path(tree_top(NULL::t), {long_path(n)})"
        calls["chain"] = lambda n: (
            f"""from_json('t', (repeat('{{"children": [', {n}) """
            f"|| repeat(']}}', {n}))::jsonb)"
        )
    for options in variants:
        work = {}
        for n in 30, 300:
            # The rows under 1 give the indexes the same height at both sizes.
            table = Table(db, encoding).create("1")
            db.rows(
                f"""INSERT INTO t SELECT k, 1 FROM generate_series(2, 900) k;
                    INSERT INTO t VALUES (0);
                    INSERT INTO t SELECT -k, nullif(-1, -k), k
                    FROM generate_series(1, {n}) k;
                    ALTER TABLE t ALTER id
                        ADD GENERATED BY DEFAULT AS IDENTITY (START 1000)"""
            )
            if "chain" in calls:
                # So do long nodes, for the deep trees.
                db.rows(
                    """INSERT INTO t
                       SELECT -1000 - k, coalesce(nullif(-999 - k, -1000), 2)
                       FROM generate_series(1, 700) k"""
                )
            table.attach(**options)
            for name, call in calls.items():
                sql = f"SELECT tree_{call(n)}"
                if "order_by" in options:
                    sql = sql.replace("first_child", "last_child")
                work[name, n], error = buffers(db, sql)
                assert error is None
            db.rows("DROP TABLE t")
        steep = [name for name in calls if work[name, 300] > 15 * work[name, 30]]
        assert not steep, (options, steep, work)


def test_inherited_columns_are_derived(db, encoding):
    table = forest(db, encoding, more="url text")
    db.rows(
        """SELECT tree_add_inherited('t', 'url',
                                     $$coalesce(parent.url, '') || '/' || name$$)"""
    )
    for call in (
        """copy('t', 2, 8, changes => '{"url": "x"}')""",
        "copy('t', 2, 8, reset => '{url}')",
        """make_path(tree_top(NULL::t), '{a}', defaults => '{"url": "x"}')""",
        "make_path(tree_top(NULL::t), '{a}', 'url')",
    ):
        table.refuses("22023", f"SELECT tree_{call}")
    assert (
        db.value("SELECT url FROM tree_make_path(tree_top(NULL::t), '{n8,a,b}')")
        == "/n8/a/b"
    )
    db.rows(
        """SELECT tree_copy('t', 6, 9, 'before');
           SELECT tree_from_json('t', '{"name": "new", "url": "x", "children":
               [{"id": 2, "name": "old", "url": "x"}]}', existing => 'upsert')"""
    )
    urls = table.values("url")
    assert [urls[row] for row in ("23", "24", "3")] == [
        "/n8/n6/n7",
        "/new",
        "/new/old/n3",
    ]
    table.sound()


def test_through_a_partitioned_table(db, encoding):
    """Each partition has the same ctids, and one has its columns in another order."""
    db.rows(
        """CREATE TABLE t (tenant int, id serial, parent_id int, name text,
                           PRIMARY KEY (tenant, id)) PARTITION BY LIST (tenant);
           CREATE TABLE one PARTITION OF t FOR VALUES IN (1);
           CREATE TABLE two (name text, parent_id int, id int NOT NULL,
                             tenant int NOT NULL);
           ALTER TABLE t ATTACH PARTITION two FOR VALUES IN (2);
           INSERT INTO t SELECT tenant, id, parent_id, 'n' || id
           FROM generate_series(1, 2) tenant,
                (VALUES (1, NULL), (2, 1), (3, 2), (4, 2), (5, 1)) v (id, parent_id)"""
    )
    table = Table(db, encoding).attach(scope="{tenant}")
    start = "1(2(3 4) 5)"
    for tenant in 1, 2:
        for call, expected in (
            ("move('t', 5, 3, 'before'", "1(2(5 3 4))"),
            ("copy('t', 2, 1, 'first_child'", "1(20(21 22) 2(3 4) 5)"),
            ("delete('t', 2, 'promote'", "1(3 4 5)"),
            ("delete('t', 2, 'cascade'", "1(5)"),
            ("rebuild_subtree('t', 1", start),
            ("make_path(tree_top(NULL::t), '{a,b}'", f"{start} 20(21)"),
            ("make_path(tree_top(NULL::t), '{n1,n5,a}'", "1(2(3 4) 5(20))"),
            (
                """from_json('t', '[{"id": 4}, {"children": [{"id": 2}]}]', 1,
                             'first_child', 'upsert'""",
                "1(4 20(2(3)) 5)",
            ),
        ):
            db.rows("BEGIN; ALTER SEQUENCE t_id_seq RESTART 20")
            db.rows(f"""SELECT tree_{call}, match => '{{"tenant": {tenant}}}')""")
            table.holds(expected, f"tenant = {tenant}")
            table.holds(start, f"tenant = {3 - tenant}")
            db.rows("ROLLBACK")
    db.rows(
        """ALTER SEQUENCE t_id_seq RESTART 20;
           SELECT tree_copy('t', 2, NULL, 'first_root', '{"tenant": 2}',
                            match => '{"tenant": 1}')"""
    )
    table.holds(f"20(21 22) {start}", "tenant = 2")
    table.refuses(
        "22023", "SELECT tree_copy('t', 20, place => 'last_root', reset => '{tenant}')"
    )
    table.refuses(
        "23514",
        """SELECT tree_make_path(tree_top(NULL::t), '{a}', match => '{"tenant": 3}')""",
    )


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_policy_writes_the_rows_that_it_reads(db, encoding):
    forest(db, encoding)
    db.rows(
        """BEGIN; CREATE ROLE regress_toucher;
           GRANT USAGE ON SCHEMA work TO regress_toucher;
           GRANT ALL ON t TO regress_toucher;
           CREATE FUNCTION touch(int) RETURNS boolean LANGUAGE sql SECURITY DEFINER
               AS 'UPDATE t SET name = name WHERE id = $1 AND id = 3; SELECT true';
           ALTER TABLE t ENABLE ROW LEVEL SECURITY;
           CREATE POLICY touch ON t USING (touch(id));
           SET ROLE regress_toucher"""
    )
    fails(db, "27000", "SELECT tree_delete('t', 2, 'cascade')")


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_trigger_cannot_empty_the_partition_in_use(db, encoding):
    db.rows(
        """CREATE TABLE t (tenant int NOT NULL, id serial, parent_id int, name text,
                           PRIMARY KEY (tenant, id)) PARTITION BY LIST (tenant);
           CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1);
           INSERT INTO t (tenant) SELECT 1 FROM generate_series(1, 300);
           SELECT tree_attach('t', scope => '{tenant}');
           CREATE FUNCTION wipe() RETURNS trigger LANGUAGE plpgsql
               AS 'BEGIN TRUNCATE t1; RETURN NULL; END';
           CREATE TRIGGER wipe BEFORE INSERT ON t EXECUTE FUNCTION wipe()"""
    )
    for call in (
        "tree_from_json('t', '{}', 300, 'after')",
        "tree_copy('t', 300, 300, 'after')",
        "tree_make_path(tree_row(NULL::t, 300), '{a}')",
    ):
        fails(db, "55006", f"SELECT {call}")
