"""Partitioned tables: each leaf is a managed table, and the root is their way in."""

import random
import subprocess
import tempfile
from itertools import product

import pytest
from connection import Connection, new_database
from trees import COLUMNS, Table, attach_sql, fails, mentions, parse, unfollowed
from writer import Writer

WRITER = "table_partitions_writer"
NEW_PARTITION = "CREATE TABLE d PARTITION OF t FOR VALUES FROM (9) TO (10)"

# Shop 1 is in "a", 2 and 3 in "b", and the rest two levels down.  The columns of "b"
# and "c1" are in another order than the root's.
LAYOUT = """
    CREATE TABLE t (shop int, id int, parent_id int, name text, PRIMARY KEY (shop, id))
        PARTITION BY RANGE (shop);
    CREATE TABLE a PARTITION OF t FOR VALUES FROM (1) TO (2);
    CREATE TABLE b (old int, name text, parent_id int, id int NOT NULL,
                    shop int NOT NULL);
    ALTER TABLE b DROP old;
    ALTER TABLE t ATTACH PARTITION b FOR VALUES FROM (2) TO (4);
    CREATE TABLE c PARTITION OF t FOR VALUES FROM (4) TO (9) PARTITION BY HASH (shop);
    CREATE TABLE c0 PARTITION OF c FOR VALUES WITH (MODULUS 2, REMAINDER 0);
    CREATE TABLE c1 (id int NOT NULL, name text, shop int NOT NULL, parent_id int);
    ALTER TABLE c ATTACH PARTITION c1 FOR VALUES WITH (MODULUS 2, REMAINDER 1)"""
LEAVES = ("a", "b", "c0", "c1")
SHOPS = range(1, 7)
START = "1(2(3) 4) 5"
AS_A_RESTORE = "SET LOCAL check_function_bodies = off; SET LOCAL search_path = ''"


@pytest.fixture(scope="module", autouse=True)
def roles(database):
    database.rows(f"DROP ROLE IF EXISTS {WRITER}; CREATE ROLE {WRITER}")


def insert_sql(table, shops, forest):
    values = ", ".join(
        f"({shop}, {row}, {parent or 'NULL'})"
        for row, parent in parse(forest)
        for shop in shops
    )
    return f"INSERT INTO {table} (shop, id, parent_id) VALUES {values}"


def add_key(db, tables, action):
    for table in tables:
        db.rows(
            f"ALTER TABLE {table} ADD FOREIGN KEY (shop, parent_id) "
            f"REFERENCES {table} (shop, id) {action}"
        )


def partitioned(db, encoding, keyed=(), action="", **options):
    db.rows(LAYOUT)
    add_key(db, keyed, action)
    db.rows(insert_sql("t", SHOPS, START))
    return Table(db, encoding).attach(scope="{shop}", **options)


def health(db):
    return db.rows("SELECT tbl, problem FROM tree_health() ORDER BY tbl::text")


def test_is_attached_and_listed_by_its_root(db, encoding):
    db.rows(LAYOUT)
    db.rows(insert_sql("t", SHOPS, START))
    t = Table(db, encoding)
    assert db.value(t.attach_sql(scope="{shop}")) == "30"
    t.attach(scope="{shop}")
    for shop in SHOPS:
        t.holds(START, f"shop = {shop}")
    assert db.column("SELECT tbl FROM tree_tables") == ["t"]
    assert health(db) == []
    keyed = "SELECT conrelid::regclass::text FROM pg_constraint WHERE contype = 'f'"
    assert sorted(db.column(keyed)) == list(LEAVES)
    for leaf in ("a", "c", "c1"):
        fails(db, "0A000", f"SELECT tree_detach('{leaf}')")
        fails(db, "0A000", f"SELECT tree_resize('{leaf}', 9, 9)")
        fails(db, "0A000", attach_sql(leaf, t.options))
    db.rows("SELECT tree_detach('t', drop_columns => true)")
    assert db.value("SELECT count(*) FROM pg_trigger WHERE NOT tgisinternal") == "0"
    fails(db, "42703", f"SELECT {t.columns} FROM c1")


@pytest.mark.parametrize("encoding", ["interval"])
def test_no_key_may_part_a_tree(db, encoding):
    columns = "shop int NOT NULL, kind int NOT NULL, id int, parent_id int"
    db.rows(
        f"""
        CREATE TABLE t ({columns}) PARTITION BY LIST (shop);
        CREATE TABLE a PARTITION OF t DEFAULT PARTITION BY LIST (kind);
        CREATE TABLE e ({columns}) PARTITION BY LIST ((shop % 2));
        CREATE TABLE f ({columns}) PARTITION BY LIST (shop);
        CREATE FOREIGN DATA WRAPPER nothing;
        CREATE SERVER s FOREIGN DATA WRAPPER nothing;
        CREATE FOREIGN TABLE far PARTITION OF f DEFAULT SERVER s"""
    )
    mentions(fails(db, "0A000", "SELECT tree_attach('t')").hint, "shop")
    call = "SELECT tree_attach($1, id => 'id', scope => $2)"
    mentions(fails(db, "0A000", call, "t", "{shop}").hint, "kind")
    fails(db, "0A000", call, "e", "{shop}")
    db.rows("CREATE TABLE h (id int PRIMARY KEY, parent_id int) PARTITION BY HASH (id)")
    mentions(fails(db, "0A000", "SELECT tree_attach('h')").hint, "Partition", "share")
    mentions(fails(db, "0A000", call, "f", "{shop}").message, "far")
    db.rows(call, "t", "{kind,shop}")
    db.rows("DROP FOREIGN DATA WRAPPER nothing CASCADE")


def random_writes(db, t, seed, count):
    """Whatever level a write names, it leaves what it leaves in one plain table."""
    rng = random.Random(seed)
    level = {
        int(shop): leaf
        for shop, leaf in db.rows("SELECT DISTINCT shop, tableoid::regclass FROM t")
    }
    content = "SELECT shop, id, parent_id, name FROM {} ORDER BY 1, 2"
    done = 0
    for step in range(count):
        shops = rng.sample(SHOPS, rng.choice((1, 1, 3, 6)))
        target = rng.choice(("t", level[shops[0]])) if len(shops) == 1 else "t"
        here = f"shop IN ({', '.join(map(str, shops))})"
        ids = db.column(f"SELECT id FROM t WHERE shop = {shops[0]} ORDER BY 1") or [1]
        x, y, new = rng.choice(ids), rng.choice(ids), 10 + 2 * step
        pairs = ", ".join(f"({s}, {new + 1}, {new}), ({s}, {new}, {y})" for s in shops)
        into = "INSERT INTO {0} (shop, id, parent_id) VALUES"
        sql = rng.choice(
            (
                f"{into} {pairs}",
                f"{into} ({shops[0]}, {new}, {y})",
                f"{into} ({shops[0]}, {x}, {y}), ({shops[0]}, {new}, {x}) ON CONFLICT "
                "(shop, id) DO UPDATE SET parent_id = excluded.parent_id",
                f"UPDATE {{0}} SET parent_id = {y} WHERE id = {x} AND {here}",
                f"UPDATE {{0}} SET parent_id = NULL WHERE id = {x} AND {here}",
                f"UPDATE {{0}} SET name = 'n{step % 7}' WHERE id = {x} AND {here}",
                f"DELETE FROM {{0}} WHERE id = {x} AND id > 5 AND {here}",
                f"WITH w AS ({into} {pairs}) "
                f"UPDATE {{0}} SET parent_id = {new} WHERE id = {x} AND {here}",
            )
        )
        errors = [db.error(sql.format(table)) for table in (target, "plain")]
        assert (errors[0] is None) == (errors[1] is None), sql
        assert not errors[0] or errors[0].sqlstate[:2] in ("23", "54"), errors[0]
        done += not errors[0]
        assert db.rows(content.format("t")) == db.rows(content.format("plain"))
        if step % 4 == 0:
            t.sound()
    t.sound()
    assert done > count / 3, done


def test_random_writes_agree_with_a_plain_table(db, encoding):
    for seed, (keyed, action, options) in enumerate(
        (
            (LEAVES, "ON DELETE CASCADE", {}),
            (("t",), "ON DELETE SET NULL (parent_id)", {"order_by": "name"}),
            (LEAVES, "DEFERRABLE INITIALLY DEFERRED", {"unique_index": True}),
        )
    ):
        t = partitioned(db, encoding, keyed, action, **options)
        db.rows("CREATE TABLE plain (shop int, id int, parent_id int, name text, "
                "PRIMARY KEY (shop, id))")  # fmt: skip
        add_key(db, ["plain"], action)
        db.rows(insert_sql("plain", SHOPS, START))
        Table(db, encoding, "plain").attach(scope="{shop}", **options)
        random_writes(db, t, seed, 28)
        db.rows("DROP TABLE t, plain")


def test_copy_and_deferred_keys_span_partitions(db, encoding):
    t = partitioned(db, encoding, LEAVES, "DEFERRABLE INITIALLY DEFERRED")
    rows = [(shop, row, 3) for row in range(10, 16) for shop in SHOPS]
    data = "".join("%d\t%d\t%d\n" % row for row in rows).encode()
    db.copy_in("COPY t (shop, id, parent_id) FROM STDIN", data)
    db.rows("BEGIN; INSERT INTO t VALUES (1, 7, 6), (2, 7, 6), (5, 7, 6); SAVEPOINT s")
    db.rows("INSERT INTO t VALUES (1, 6, 4), (2, 6, 4); ROLLBACK TO s")
    db.rows("INSERT INTO t VALUES (1, 6, 5), (5, 6, 5)")
    db.rows("INSERT INTO b (shop, id, parent_id) VALUES (2, 6, 5); COMMIT")
    for shop in (1, 2, 5):
        t.holds("1(2(3(10 11 12 13 14 15)) 4) 5(6(7))", f"shop = {shop}")


def test_triggers_see_and_write_other_partitions(db, encoding):
    t = partitioned(db, encoding, LEAVES, "ON DELETE SET NULL (parent_id)")
    db.rows(
        """
        CREATE FUNCTION echo() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            UPDATE t SET parent_id = 5 WHERE shop = 1 AND id = 4 AND parent_id = 1;
            RETURN NULL; END $$;
        CREATE TRIGGER echo AFTER UPDATE ON b FOR EACH ROW WHEN (NEW.id = 3)
            EXECUTE FUNCTION echo();
        INSERT INTO t VALUES (1, 6, NULL)"""
    )
    # Shop 1 is settled first, and then written while shop 2 is being settled.
    db.rows("BEGIN; DELETE FROM t WHERE shop = 1 AND id = 6")
    db.rows("UPDATE t SET parent_id = 4 WHERE shop = 2 AND id = 2; COMMIT")
    t.holds("1(2(3)) 5(4)", "shop = 1")
    db.rows(
        """
        DROP TRIGGER echo ON b;
        CREATE FUNCTION look() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            ASSERT NOT EXISTS (SELECT FROM tree_check('t')); RETURN NULL; END $$;
        CREATE TRIGGER look AFTER INSERT OR UPDATE OR DELETE ON t
            EXECUTE FUNCTION look();
        INSERT INTO t VALUES (3, 4, 5), (4, 7, 6), (4, 6, 5)
            ON CONFLICT (shop, id) DO UPDATE SET parent_id = excluded.parent_id;
        DELETE FROM t WHERE shop = 6 AND id = 2"""
    )
    t.holds("1(4) 5 3", "shop = 6")


def test_writers_through_the_root_and_a_leaf_take_turns(db, encoding):
    """Whichever comes first, a child that is added under a moving row goes along."""
    t = partitioned(db, encoding)
    other = Writer(db)
    for shop, mover, adder, step in ((2, "t", "b", 1), (3, "b", "t", -1)):
        first, second = (
            f"UPDATE {mover} SET parent_id = 5 WHERE shop = {shop} AND id = 2",
            f"INSERT INTO {adder} (shop, id, parent_id) VALUES ({shop}, 6, 3)",
        )[::step]
        db.rows(f"BEGIN; {first}")
        other.begin("READ COMMITTED")
        assert other.start(second)
        db.rows("COMMIT")
        assert other.finish() is None
        t.holds("1(4) 5(2(3(6)))", f"shop = {shop}")
    other.db.close()


def test_a_parent_that_is_newer_than_the_snapshot_is_a_conflict(db, encoding):
    """A key on the root finds it and passes, so 23503 would be no reason to retry."""
    other = Writer(db)
    for key, write in product(
        ("", "DEFERRABLE INITIALLY DEFERRED"),
        (
            "INSERT INTO t (shop, id, parent_id) VALUES (2, 8, {})",
            "UPDATE t SET parent_id = {} WHERE shop = 2 AND id = 4",
        ),
    ):
        db.rows("DROP TABLE IF EXISTS t")
        partitioned(db, encoding, ["t"], key)
        other.begin("REPEATABLE READ")
        db.rows("INSERT INTO t (shop, id, parent_id) VALUES (2, 7, 5)")
        outcomes = []
        for parent in (7, 70, 7):
            checked = f"{write.format(parent)}; SET CONSTRAINTS ALL IMMEDIATE"
            error = other.db.error(checked)
            outcomes.append(error and error.sqlstate)
            other.db.rows("COMMIT")
            other.begin("REPEATABLE READ")
        other.abandon()
        assert (key, write, outcomes) == (key, write, ["40001", "23503", None])
        assert db.rows("SELECT * FROM tree_check('t')") == []
    other.db.close()


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_tool_finds_the_partition_that_an_insert_finds(db, encoding):
    """Each scope in turn lies in a partition that is not attached, and so refuses."""
    for key, bounds in (
        ("LIST (shop)", ("FOR VALUES IN (1, 5)", "FOR VALUES IN (3)", "DEFAULT")),
        (
            "RANGE (shop)",
            ("FOR VALUES FROM (0) TO (2)", "FOR VALUES FROM (3) TO (5)", "DEFAULT"),
        ),
        (
            "HASH (shop)",
            [f"FOR VALUES WITH (MODULUS {m * 2}, REMAINDER {m - 1})" for m in (1, 2)],
        ),
    ):
        db.rows(
            "CREATE TABLE t (shop int, id int, parent_id int, PRIMARY KEY (shop, id)) "
            f"PARTITION BY {key}"
        )
        for i, bound in enumerate(bounds):
            Table(db, encoding).attach(scope="{shop}")
            db.rows(unfollowed(f"CREATE TABLE t{i} PARTITION OF t {bound}"))
            read = "SELECT tree_descendants(tree_top(NULL::t), match => $1)"
            write = "INSERT INTO t VALUES ($1, $2, NULL)"
            refused = 0
            for shop in range(16):
                errors = db.error(read, f'{{"shop": {shop}}}'), db.error(write, shop, i)
                broken = [bool(e) and e.sqlstate == "55000" for e in errors]
                assert broken[0] == broken[1], (key, shop)
                refused += bool(errors[0])
            assert refused, (key, bound)
        db.rows("DROP TABLE t")


def test_a_row_stays_in_its_partition(db, encoding):
    t = partitioned(db, encoding, LEAVES, "ON DELETE CASCADE")
    db.rows("DELETE FROM t WHERE shop = 3")
    for target in ("t", "a"):
        error = t.refuses("0A000", f"UPDATE {target} SET shop = 3 WHERE shop = 1")
        mentions(error.hint, "Insert", "repoint", "delete")
    # This trigger fires after ours.
    db.rows(
        """CREATE FUNCTION away() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            NEW.shop := 3; NEW.parent_id := NULL; RETURN NEW; END $$;
        CREATE TRIGGER "~z" BEFORE UPDATE ON a FOR EACH ROW EXECUTE FUNCTION away()"""
    )
    t.refuses("0A000", "UPDATE t SET name = 'x' WHERE shop = 1 AND id = 2")
    db.rows("UPDATE t SET shop = 3 WHERE shop = 2")
    t.holds(START, "shop = 3")


def test_without_event_triggers_a_new_partition_waits_for_a_call(db, encoding):
    t = partitioned(db, encoding)
    db.rows(f"CREATE TABLE e (LIKE t); {insert_sql('e', [10], START)}")
    db.rows(unfollowed(NEW_PARTITION))
    db.rows(unfollowed("ALTER TABLE t ATTACH PARTITION e FOR VALUES FROM (10) TO (11)"))
    assert health(db) == [("d", "incomplete upkeep"), ("e", "incomplete upkeep")]
    assert db.value("SELECT count(*) FROM tree_check('t')") == "2"
    for sql in (
        "SELECT tree_rebuild('t')",
        "INSERT INTO t VALUES (9, 1, NULL)",
        "UPDATE e SET name = 'x'",
        "DELETE FROM t WHERE shop = 10",
    ):
        hint = t.refuses("55000", sql).hint
    other = Connection(db.dbname)
    other.rows("BEGIN; INSERT INTO work.t VALUES (1, 6, 5)")
    read = "SELECT pg_stat_get_xact_tuples_returned('a'::regclass)"
    db.rows("BEGIN; SET LOCAL lock_timeout = '5s'")
    before = db.value(read)
    assert db.value(hint) == "5"
    assert db.value(read) == before
    db.rows("COMMIT")
    other.close()
    db.rows(insert_sql("t", [9], "2(1)"))
    t.holds("2(1)", "shop = 9")
    t.holds(START, "shop = 10")


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_new_partition_gets_the_index_of_the_others(db, encoding):
    t = partitioned(db, encoding)
    unique = "SELECT sum(indisunique::int) FROM pg_index WHERE indrelid = $1::regclass"
    for leaf, shop, expected in (("d", 9, "1"), ("e", 10, "2")):
        bounds = f"FROM ({shop}) TO ({shop + 1})"
        db.rows(f"CREATE TABLE {leaf} PARTITION OF t FOR VALUES {bounds}")
        assert [db.value(unique, name) for name in ("a", leaf)] == [expected] * 2
        t.attach(scope="{shop}", unique_index=True)


def test_partitions_leave_and_return_as_managed_tables(db, encoding):
    t = partitioned(db, encoding)
    db.rows("TRUNCATE a; DROP TABLE a")
    for name, shop, bounds in (("b", 2, "(2) TO (4)"), ("c", 5, "(4) TO (9)")):
        how = "CONCURRENTLY" if name in LEAVES else ""
        db.rows(f"ALTER TABLE t DETACH PARTITION {name} {how}")
        assert sorted(db.column("SELECT tbl FROM tree_tables")) == [name, "t"]
        db.rows(f"UPDATE {name} SET parent_id = 5 WHERE id = 2")
        db.rows(f"ALTER TABLE t ATTACH PARTITION {name} FOR VALUES FROM {bounds}")
        db.rows(f"UPDATE t SET parent_id = 3 WHERE id = 4 AND shop = {shop}")
        t.holds("1 5(2(3(4)))", f"shop = {shop}")
    assert health(db) == []

    db.rows("ALTER TABLE t DETACH PARTITION b; SELECT tree_detach('b')")
    Table(db, encoding, "b").attach(scope="{shop}", order_by="id DESC", adopt=True)
    db.rows("ALTER TABLE t ATTACH PARTITION b FOR VALUES FROM (2) TO (4)")
    db.rows("INSERT INTO t VALUES (2, 6, NULL)")
    t.holds("5(2(3(4))) 1 6", "shop = 2")


def test_a_managed_table_may_join_one_that_is_not(db, encoding):
    db.rows("CREATE TABLE a (shop int, id int, parent_id int, PRIMARY KEY (shop, id))")
    add_key(db, ["a"], "ON DELETE SET NULL (parent_id)")
    db.rows(insert_sql("a", [1], START))
    a = Table(db, encoding, "a").attach(scope="{shop}")
    db.rows("CREATE TABLE t (LIKE a, PRIMARY KEY (shop, id)) PARTITION BY LIST (shop)")
    db.rows("ALTER TABLE t ATTACH PARTITION a FOR VALUES IN (1); BEGIN")
    for sql, forest in (
        ("INSERT INTO t VALUES (1, 7, 6), (1, 6, 5)", "1(2(3) 4) 5(6(7))"),
        ("INSERT INTO t VALUES (1, 7, 1) ON CONFLICT DO NOTHING", "1(2(3) 4) 5(6(7))"),
        ("UPDATE a SET parent_id = 7 WHERE id = 2", "1(4) 5(6(7(2(3))))"),
        ("DELETE FROM t WHERE id = 7", "1(4) 5(6) 2(3)"),
        (
            "INSERT INTO t VALUES (1, 2, 8), (1, 8, 1) ON CONFLICT (shop, id) "
            "DO UPDATE SET parent_id = excluded.parent_id",
            "1(4 8(2(3))) 5(6)",
        ),
    ):
        db.rows(sql)
        a.holds(forest)
    db.rows("COMMIT")
    a.attach(scope="{shop}").refuses("0A000", "UPDATE t SET shop = 2")
    Table(db, encoding).attach(scope="{shop}").holds(forest)
    assert db.column("SELECT tbl FROM tree_tables") == ["t"]

    db.rows("ALTER TABLE t DETACH PARTITION a")
    db.rows("CREATE TABLE u (LIKE a) PARTITION BY RANGE (id)")
    db.rows("ALTER TABLE u ATTACH PARTITION a DEFAULT")
    db.rows(a.refuses("55000", "INSERT INTO u VALUES (1, 9, 1)").hint)
    db.rows("INSERT INTO a VALUES (1, 9, 1)")


def test_upkeep_functions_cover_every_leaf(db, encoding):
    t = partitioned(db, encoding)
    db.rows("ALTER TABLE t DISABLE TRIGGER USER")
    db.rows("INSERT INTO t VALUES (1, 6, 5), (5, 6, 5)")
    assert health(db) == [("t", "disabled upkeep")]
    db.rows("ALTER TABLE t ENABLE TRIGGER USER")
    t.holds(START + "(6)", "shop = 5")
    t.behind_its_back("UPDATE t SET parent_id = 1 WHERE id = 6")
    assert len(db.rows("SELECT FROM tree_check('t') WHERE id = '6'")) == 2
    db.rows("SELECT tree_rebuild('t', keep_gaps => true)")
    db.rows("UPDATE t SET parent_id = 5 WHERE id = 6")
    t.holds(START + "(6)", "shop = 5")
    width = 3 if encoding == "pmptt" else None
    db.rows("SELECT tree_resize('t', 3, $1)", width)
    t.options.update({"max_depth": 3}, **({"max_children": 3} if width else {}))
    t.holds(START + "(6)", "shop = 1")
    t.refuses("54000", "INSERT INTO t VALUES (6, 7, 3)")
    for level in ("t", "c"):
        db.rows(f'DROP TRIGGER "!nested_tree_settle" ON {level}')
        db.rows(t.refuses("55000", "INSERT INTO t VALUES (6, 7, 5)").hint)
    assert health(db) == []


def test_rights_on_the_root_are_enough(db, encoding):
    t = partitioned(db, encoding)
    db.rows(
        f"""
        GRANT USAGE ON SCHEMA work TO {WRITER};
        GRANT SELECT, INSERT, UPDATE, DELETE ON t TO {WRITER}; SET ROLE {WRITER};
        INSERT INTO t VALUES (5, 7, 6), (5, 6, 5);
        UPDATE t SET parent_id = 7 WHERE shop = 5 AND id = 2;
        DELETE FROM t WHERE shop = 5 AND id = 4"""
    )
    t.holds("1 5(6(7(2(3))))", "shop = 5")
    fails(db, "42501", "SELECT * FROM tree_check('a')")
    fails(db, "42501", "SELECT tree_rebuild('t')")


def test_the_tools_work_through_the_root(db, encoding):
    t = partitioned(db, encoding)
    db.rows(
        f"""
        {unfollowed(NEW_PARTITION)};
        GRANT USAGE ON SCHEMA work TO {WRITER};
        GRANT SELECT, INSERT, UPDATE, DELETE ON t TO {WRITER}; SET ROLE {WRITER}"""
    )
    for shop in (2, 5):
        match = f"""match => '{{"shop": {shop}}}'"""
        db.rows(f"SELECT tree_move('t', 2, 5, 'before', {match})")
        db.rows(f"SELECT tree_delete('t', 4, {match})")
        sizes = f"SELECT tree_size(t) FROM t WHERE shop = {shop} ORDER BY id"
        assert db.column(sizes) == ["1", "2", "1", "1"]
        assert t.shape(f"shop = {shop}") == "1 2(3) 5"
    fails(
        db,
        "55000",
        """SELECT tree_descendants(tree_top(NULL::t), match => '{"shop": 9}')""",
    )
    db.rows("RESET ROLE; DROP TABLE d")
    t.holds(START, "shop = 3")


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_restore_may_load_rows_between_the_triggers_of_the_root(db, encoding):
    """As a parallel one does, but here at every point."""
    t = partitioned(db, encoding)
    ours = "FROM pg_trigger WHERE NOT tgisinternal AND tgparentid = 0 ORDER BY oid"
    creations = db.rows(f"SELECT tgrelid::regclass, pg_get_triggerdef(oid) {ours}")
    db.rows("CREATE TABLE saved AS TABLE t; SELECT tree_detach('t')")
    for table, creation in sorted(creations, key=lambda pair: pair[0] in LEAVES):
        db.rows(creation)
        if table not in LEAVES:
            db.rows(
                f"""{AS_A_RESTORE}; TRUNCATE work.t;
                INSERT INTO work.a SELECT * FROM work.saved WHERE shop = 1;
                INSERT INTO work.t SELECT * FROM work.saved WHERE shop > 1"""
            )
    db.rows("UPDATE t SET parent_id = 5 WHERE id = 2")
    t.holds("1(4) 5(2(3))", "shop = 6")


@pytest.mark.parametrize("encoding", ["interval"])
def test_only_an_owners_restore_passes_the_guard(db, encoding):
    t = partitioned(db, encoding)
    db.rows(
        f"""{unfollowed(NEW_PARTITION)};
        GRANT USAGE ON SCHEMA work TO {WRITER}; GRANT ALL ON t, d TO {WRITER}"""
    )
    insert = "INSERT INTO work.t VALUES (9, 1, NULL)"
    t.refuses("55000", f"SET LOCAL check_function_bodies = off; {insert}")
    t.refuses("55000", f"{AS_A_RESTORE}; SET LOCAL ROLE {WRITER}; {insert}")
    db.rows(f"{AS_A_RESTORE}; {insert}")
    t.attach(scope="{shop}").holds("1", "shop = 9")


# The rows whose total or path is not what a recursive query gives.
WRONG_VALUES = """
    WITH RECURSIVE w AS (
        SELECT shop, id, ARRAY[id] AS above FROM t WHERE parent_id IS NULL UNION ALL
        SELECT t.shop, t.id, above || t.id
        FROM t JOIN w ON (w.shop, w.id) = (t.shop, t.parent_id))
    SELECT shop, id FROM t JOIN w USING (shop, id)
    WHERE (path, tree_total(t, 'n')) IS DISTINCT FROM (array_to_string(above, '/'),
        (SELECT count(*) FROM w WHERE w.shop = t.shop AND t.id = ANY (above)))"""


def with_rules(db, encoding):
    t = partitioned(db, encoding, LEAVES, "ON DELETE CASCADE")
    db.rows(
        """
        CREATE SEQUENCE ids START 20;
        ALTER TABLE t ADD path text, ALTER id SET DEFAULT nextval('ids');
        SELECT tree_add_total('t', 'n');
        SELECT tree_add_inherited('t', 'path',
                                  $$coalesce(parent.path || '/', '') || id::text$$)"""
    )
    return t


def test_the_tools_keep_rules_with_rights_on_the_root_alone(db, encoding):
    t = with_rules(db, encoding)
    db.rows(
        f"""GRANT USAGE ON SCHEMA work TO {WRITER}; GRANT USAGE ON ids TO {WRITER};
        GRANT SELECT, INSERT, UPDATE, DELETE ON t TO {WRITER}"""
    )
    for shop in (2, 4, 5):
        db.rows(f"ALTER SEQUENCE ids RESTART 20; SET ROLE {WRITER}")
        for call, forest in (
            ("move('t', 5, 3, 'before'", "1(2(5 3) 4)"),
            ("copy('t', 2, 4", "1(2(5 3) 4(20(21 22)))"),
            ("delete('t', 20, 'promote'", "1(2(5 3) 4(21 22))"),
            ("delete('t', 2, 'cascade'", "1(4(21 22))"),
            ("make_path(tree_top(NULL::t), '{a,b}'", "1(4(21 22)) 23(24)"),
            (
                """from_json('t', '[{"id": 4}, {"id": 9}]', 24,
                             'last_child', 'upsert'""",
                "1 23(24(4(21 22) 9))",
            ),
        ):
            db.rows(f"""SELECT tree_{call}, match => '{{"shop": {shop}}}')""")
            assert (t.shape(f"shop = {shop}"), db.rows(WRONG_VALUES)) == (forest, [])
        db.rows(
            """SELECT tree_copy('t', 1, place => 'last_root', changes => $1,
                match => '{"shop": 1}')""",
            f'{{"shop": {shop}}}',
        )
        assert db.rows(WRONG_VALUES) == []
        db.rows("RESET ROLE")
    t.sound()


@pytest.mark.parametrize("encoding", ["interval", "pmptt"])
def test_rules_follow_partitions_that_come_and_go(db, encoding):
    t = with_rules(db, encoding)
    attach = t.attach_sql(scope="{shop}")
    for sql in (
        f"TRUNCATE c; {insert_sql('t', (4, 5), '2(1(3))')}",
        f"TRUNCATE b; {insert_sql('b', [2], '5(1)')}",
        "DROP TABLE a; CREATE TABLE a PARTITION OF t FOR VALUES FROM (1) TO (2); "
        f"{attach}; {insert_sql('t', [1], '2(1)')}",
        "ALTER TABLE t DETACH PARTITION c; DELETE FROM c WHERE id = 3",
        f"ALTER TABLE t ATTACH PARTITION c FOR VALUES FROM (4) TO (9); {attach}",
        "DROP TABLE c; CREATE TABLE e (LIKE t); "
        f"{insert_sql('e', (4, 5), START)}; ALTER TABLE t ATTACH PARTITION e DEFAULT; "
        + attach,
        f"TRUNCATE t; {insert_sql('t', SHOPS, '3(2(1))')}",
    ):
        db.rows(sql)
        assert (sql, db.rows(WRONG_VALUES), health(db)) == (sql, [], [])
        t.sound()


@pytest.mark.parametrize("encoding", ["interval"])
def test_an_owner_restores_a_table_with_rules(db, encoding):
    """The owner is no superuser, and the rows may come through the root."""
    db.rows(f"ALTER SCHEMA work OWNER TO {WRITER}; SET ROLE {WRITER}")
    t = with_rules(db, encoding)
    db.rows("UPDATE t SET parent_id = 5 WHERE id = 2")
    via_root = "--load-via-partition-root"
    with tempfile.NamedTemporaryFile() as file:
        dump = ["pg_dump", "-Fc", "--table=work.*", via_root, "-f", file.name]
        subprocess.run([*dump, db.dbname], capture_output=True, check=True)
        load = ["pg_restore", "-e", f"--role={WRITER}", "-d", db.dbname, file.name]
        for clear, flags in (
            ("DROP TABLE t CASCADE; DROP SEQUENCE ids", ["-j3"]),
            ("TRUNCATE t", ["--data-only", "-j3"]),
        ):
            db.rows(clear)
            subprocess.run(load + flags, check=True)
            db.rows("UPDATE t SET parent_id = 4 WHERE id = 5")
            assert (db.rows(WRONG_VALUES), health(db)) == ([], [])
            t.holds("1(4(5(2(3))))", "shop = 6")


@pytest.mark.parametrize("encoding", ["interval", "nested_set"])
def test_a_dump_restores_in_every_way(db, encoding):
    t = partitioned(db, encoding)
    db.rows("UPDATE t SET parent_id = 5 WHERE id = 2")
    content = f"SELECT shop, id, {', '.join(COLUMNS[encoding])} FROM t ORDER BY 1, 2"
    target = new_database("table_partitions_copy")
    target.rows("SET search_path = work, public")
    for more in ([], ["--data-only"], ["--data-only", "--load-via-partition-root"]):
        if more:
            target.rows("TRUNCATE t")
        with tempfile.NamedTemporaryFile() as file:
            dump = ["pg_dump", "-Fc", "--schema=work", "-f", file.name, db.dbname]
            subprocess.run(dump + more, capture_output=True, check=True)
            load = ["pg_restore", "--exit-on-error", "-j2", "-d", target.dbname]
            subprocess.run([*load, file.name], check=True)
        assert target.rows(content) == db.rows(content)
        target.rows("UPDATE t SET parent_id = 4 WHERE id = 5")
        copy = Table(target, encoding)
        copy.options = t.options
        copy.holds("1(4(5(2(3))))", "shop = 6")
    target.close()
