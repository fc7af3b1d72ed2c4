"""A managed table through changes of schema: they work, or writes fail aloud."""

import subprocess

import pytest
from connection import Connection, new_database
from trees import COLUMNS, Table, attach_sql, fails, parse, unfollowed, with_dimensions

WRITES = (
    "INSERT INTO t (id, parent_id) VALUES (6, 5), (5, 4)",
    "INSERT INTO t (id, parent_id) VALUES (7, 1)",
    "UPDATE t SET parent_id = 4 WHERE id = 2",
    "DELETE FROM t WHERE id = 8",
)
START, END = "1(8 2(3)) 4", "1(7) 4(5(6) 2(3))"


def attached(db, encoding, **options):
    db.rows("DROP TABLE IF EXISTS t CASCADE")
    t = Table(db, encoding).create(more="spare int").attach(**options)
    t.insert(parse(START))
    return t


def still_works(db, t):
    for sql in WRITES:
        db.rows(sql)
    t.holds(END)


def stops_the_writes(db, t, change):
    db.rows(change)
    for sql in WRITES:
        assert t.refuses("55000", sql).hint, change


def adoption_has_nothing_to_mend(db, t):
    before = t.values()
    db.rows("SELECT tree_detach('t')")
    assert t.attach(adopt=True).values() == before
    still_works(db, t)


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def test_any_names_work(db, encoding):
    table = quoted('Odd\'s; "schema"') + "." + quoted("select, %s \\ ž" + "x" * 45)
    row, parent, tenant, rank = "Order", 'a "b", c', "group", "desc, DESC"
    names = {column: f"{column} $1 '\"" for column in COLUMNS[encoding]}
    a, b, c, d = map(quoted, (row, parent, tenant, rank))
    schema = table.split(".")[0]
    db.rows(
        f"""
        DROP SCHEMA IF EXISTS {schema} CASCADE; CREATE SCHEMA {schema};
        CREATE TABLE {table} ({c} int, {a} int, {b} int, {d} int,
                              PRIMARY KEY ({c}, {a}));
        INSERT INTO {table} VALUES (0, 1, NULL, 1), (0, 2, 1, 1), (0, 3, 1, 2)"""
    )
    options = with_dimensions(
        encoding, parent=parent, scope="{group}", order_by=f"{d} DESC", columns=names
    )
    for more in ({"rewrite": True}, {}):
        db.rows(attach_sql(table, {**options, **more}))
        db.rows("SELECT tree_detach($1, drop_columns => true)", table)
    db.rows(attach_sql(table, options))
    db.rows(f"INSERT INTO {table} VALUES (0, 5, 4, 0), (0, 4, NULL, 9)")
    db.rows(f"UPDATE {table} SET {b} = 5 WHERE {a} = 1")
    db.rows("SELECT tree_rebuild($1), tree_rebuild_subtree($1, 4)", table)
    fails(db, "23514", f"UPDATE {table} SET {b} = 2 WHERE {a} = 4")
    db.rows(f"ALTER TABLE {table} SET SCHEMA work")
    db.rows(f"ALTER TABLE {table.split('.')[1]} RENAME TO t")
    plain = {"id": row, "parent_id": parent, "tenant": tenant, "rank": rank, **names}
    for new, old in plain.items():
        db.rows(f"ALTER TABLE t RENAME {quoted(old)} TO {new}")
    Table(db, encoding).attach(scope="{tenant}", order_by="rank DESC").holds(
        "4(5(1(3 2)))"
    )


def test_renaming_changes_nothing(db, encoding):
    """Also in a session that has used the table under its old names."""
    t = attached(db, encoding, order_by="name DESC")
    other = Connection(db.dbname)
    other.rows("UPDATE work.t SET parent_id = parent_id")
    names = ["id", "parent_id", "name", *COLUMNS[encoding]]
    for i, index in enumerate(
        db.column(
            "SELECT indexrelid::regclass FROM pg_index WHERE indrelid = 't'::regclass"
        )
    ):
        db.rows(f"ALTER INDEX {index} RENAME TO index{i}")
    db.rows("ALTER TABLE t RENAME CONSTRAINT t_parent_id_fkey TO up")
    db.rows(";".join(f"ALTER TABLE t RENAME {name} TO {name}2" for name in names))
    db.rows("ALTER TABLE t RENAME spare TO parent_id; ALTER TABLE t RENAME TO u")
    db.rows("ALTER TABLE u SET SCHEMA public")
    other.rows("INSERT INTO u VALUES (6, 5, 'a'), (5, 1, 'n5')")
    other.rows("UPDATE u SET parent_id2 = 1, parent_id = 3 WHERE id2 = 4")
    other.close()
    shown = "SELECT tbl, id, parent, order_by FROM tree_tables"
    assert db.rows(shown) == [("u", "id2", "parent_id2", "name2 DESC")]
    db.rows("ALTER TABLE u SET SCHEMA work; ALTER TABLE u RENAME TO t")
    db.rows("ALTER TABLE t DROP parent_id")
    db.rows(";".join(f"ALTER TABLE t RENAME {name}2 TO {name}" for name in names))
    t.holds("1(8 5(6) 4 2(3))")


def test_everyday_changes_work(db, encoding):
    for change in (
        "ALTER TABLE t ADD extra float8 DEFAULT random()",
        "ALTER TABLE t ADD extra int NOT NULL DEFAULT 1",
        "ALTER TABLE t DROP spare",
        "ALTER TABLE t ALTER spare TYPE text",
        "ALTER TABLE t SET UNLOGGED",
        "ALTER TABLE t REPLICA IDENTITY FULL",
        "ALTER TABLE t ENABLE TRIGGER ALL",
        "ALTER TABLE t DROP CONSTRAINT t_parent_id_fkey, "
        "ADD FOREIGN KEY (parent_id) REFERENCES t ON DELETE CASCADE",
        "CLUSTER t USING t_pkey",
        "VACUUM FULL t",
        "REINDEX TABLE t",
        "REINDEX TABLE CONCURRENTLY t",
    ):
        t = attached(db, encoding)
        db.rows(change)
        still_works(db, t)


@pytest.mark.parametrize(
    "change, sqlstate",
    [
        ("ALTER {first} TYPE text", "42804"),
        ("DROP {first}", "2BP01"),
    ],
)
def test_a_change_to_a_column_of_the_tree_is_refused(db, encoding, change, sqlstate):
    t = attached(db, encoding)
    t.refuses(sqlstate, "ALTER TABLE t " + change.format(first=COLUMNS[encoding][0]))
    still_works(db, t)


@pytest.mark.parametrize("column", [0, -1], ids=["first", "last"])
def test_a_dropped_tree_column_stops_the_writes(db, encoding, column):
    change = f"ALTER TABLE t DROP {COLUMNS[encoding][column]} CASCADE"
    stops_the_writes(db, attached(db, encoding), change)
    db.rows("SELECT tree_detach('t')")


def test_a_dropped_foreign_key_stops_the_writes(db, encoding):
    t = attached(db, encoding)
    stops_the_writes(db, t, "ALTER TABLE t DROP CONSTRAINT t_parent_id_fkey")
    adoption_has_nothing_to_mend(db, t)


@pytest.mark.parametrize(
    "change, sqlstate",
    [
        ("ALTER TABLE t DROP CONSTRAINT t_pkey CASCADE", "22023"),
        ("CREATE TABLE heir () INHERITS (t)", "0A000"),
    ],
)
def test_a_change_stops_the_writes_and_any_adoption(db, encoding, change, sqlstate):
    t = attached(db, encoding)
    stops_the_writes(db, t, change)
    db.rows("SELECT tree_detach('t')")
    t.refuses(sqlstate, t.attach_sql(adopt=True))


def test_a_table_that_becomes_a_partition_or_an_heir_stays_right(db, encoding):
    for change in (
        "CREATE TABLE whole (LIKE t) PARTITION BY RANGE (id); "
        "ALTER TABLE whole ATTACH PARTITION t DEFAULT",
        "CREATE TABLE whole (LIKE t); ALTER TABLE t INHERIT whole",
    ):
        db.rows("DROP TABLE IF EXISTS whole CASCADE")
        t = attached(db, encoding)
        db.rows(change)
        t.refuses("55000", "UPDATE whole SET parent_id = 4 WHERE id = 2")
        assert t.shape() == START
        assert db.column(t.audit_sql()) == []


def test_no_dropped_index_stops_the_upkeep_silently(db, encoding):
    attached(db, encoding)
    for index in db.column(
        "SELECT indexrelid::regclass FROM pg_index "
        "WHERE indrelid = 't'::regclass AND NOT indisprimary"
    ):
        t = attached(db, encoding)
        t.refuses("2BP01", f"DROP INDEX {index}")
        stops_the_writes(db, t, unfollowed(f"DROP INDEX {index}"))
        adoption_has_nothing_to_mend(db, t)


def test_no_dropped_or_disabled_trigger_stops_the_upkeep_silently(db, encoding):
    attached(db, encoding)
    triggers = db.column(
        "SELECT quote_ident(tgname) FROM pg_trigger "
        "WHERE tgrelid = 't'::regclass AND NOT tgisinternal"
    )
    assert triggers
    for trigger in triggers:
        harmful = [f"DROP TRIGGER {trigger} ON t"]
        harmless = [f"ALTER TRIGGER {trigger} ON t RENAME TO m"]
        # The trigger nested_tree only describes the tree, and need not fire.
        kind = harmless if trigger == "nested_tree" else harmful
        kind.append(f"ALTER TABLE t DISABLE TRIGGER {trigger}")
        for change in harmful:
            t = attached(db, encoding)
            stops_the_writes(db, t, change)
            adoption_has_nothing_to_mend(db, t)
        for change in harmless:
            t = attached(db, encoding)
            db.rows(change)
            still_works(db, t)


def test_triggers_written_by_hand_get_an_error(db, encoding):
    attached(db, encoding)
    for function in db.column(
        "SELECT DISTINCT tgfoid::regproc FROM pg_trigger "
        "WHERE tgrelid = 't'::regclass AND NOT tgisinternal"
    ):
        fails(db, "39P01", f"SELECT {function}()")
        for when, level in (
            ("BEFORE INSERT OR UPDATE OF id, name", "ROW"),
            ("AFTER INSERT OR UPDATE OR DELETE", "ROW"),
            ("AFTER INSERT OR TRUNCATE", "STATEMENT"),
        ):
            for arguments in ("", f"'{encoding}', 'x'", "'1', '-1', '99999999999'"):
                db.rows("DROP TABLE IF EXISTS u; CREATE TABLE u (id int, name text)")
                db.rows(f"CREATE TRIGGER a {when} ON u FOR EACH {level} "
                        f"EXECUTE FUNCTION {function}({arguments})")  # fmt: skip
                for sql in ("INSERT INTO u VALUES (1)", "TABLE tree_tables"):
                    error = db.error(sql)
                    assert not error or error.sqlstate[:2] in ("55", "39"), error
                fails(db, "55000", "SELECT tree_rebuild('u')")


def test_a_copy_of_the_table_is_not_managed_until_it_is_adopted(db, encoding):
    t = attached(db, encoding)
    db.rows("CREATE TABLE u (LIKE t INCLUDING ALL); INSERT INTO u TABLE t")
    assert db.column("SELECT tbl FROM tree_tables") == ["t"]
    u = Table(db, encoding, "u").attach(adopt=True)
    assert u.values() == t.values()


def test_a_table_is_dropped_with_work_pending(db, encoding):
    t = Table(db, encoding).create("1", "DEFERRABLE INITIALLY DEFERRED").attach()
    db.rows(
        """BEGIN; SAVEPOINT s; INSERT INTO t VALUES (3, 2); DELETE FROM t WHERE id = 3;
               SET CONSTRAINTS ALL IMMEDIATE; DROP TABLE t; ROLLBACK TO s;
               INSERT INTO t VALUES (3, 2); INSERT INTO t VALUES (2, 1);
               SET CONSTRAINTS ALL IMMEDIATE; CLUSTER t USING t_pkey;
               UPDATE t SET parent_id = 1 WHERE id = 3"""
    )
    t.holds("1(2 3)")
    db.rows("DROP TABLE t; COMMIT")


def test_a_dump_restores_with_the_extension_in_a_schema_of_its_own(encoding):
    source, target = new_database("table_dump"), new_database("table_restore")
    for session in (source, target):
        session.rows("DROP EXTENSION nested_tree; SET search_path = public, trees")
    source.rows("CREATE SCHEMA trees; CREATE EXTENSION nested_tree SCHEMA trees")
    original = Table(source, encoding).create().attach()
    original.insert(parse(START))
    script = subprocess.check_output(["pg_dump", source.dbname])
    load = ["psql", "-Xq", "-vON_ERROR_STOP=1", target.dbname]
    subprocess.run(load, input=script, stdout=subprocess.DEVNULL, check=True)
    restored = Table(target, encoding)
    assert restored.values() == original.values()
    for sql in WRITES:
        target.rows(sql)
    restored.holds(END)
    source.close()
    target.close()
