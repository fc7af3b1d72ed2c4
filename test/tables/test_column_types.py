"""ALTER COLUMN ... TYPE, COLLATE and SET EXPRESSION on columns that a tree uses."""

import subprocess

import pytest
from connection import Connection, drop_database, empty_database
from ruled_tree import PARENT_KEY, RULES, SOURCE_KEY, RuledTree
from trees import Table, fails, mentions

TRIGGERS = """SELECT oid, tgenabled, obj_description(oid), ARRAY(
        SELECT (refclassid, refobjid, refobjsubid, deptype)::text FROM pg_depend
        WHERE (classid, objid) = (g.tableoid, g.oid) GROUP BY 1 ORDER BY 1)
    FROM pg_trigger g WHERE NOT tgisinternal ORDER BY oid"""
either_layout = pytest.mark.parametrize(
    "partitioned", [False, True], ids=["plain", "parted"]
)


@either_layout
def test_a_change_that_changes_nothing_reads_nothing(db, partitioned):
    t = RuledTree(db, partitioned=partitioned, order_by="name")
    db.rows("COMMENT ON TRIGGER nested_tree ON t IS 'mine'")
    db.rows("ALTER TABLE t ENABLE TRIGGER nested_tree_total_weight")
    before = db.rows(TRIGGERS)
    for change in (
        "t ALTER name TYPE varchar(100)",
        "t ALTER name TYPE text",
        "t ALTER path TYPE varchar(400)",
        "t ALTER path TYPE text USING path::text",
        "t ALTER w TYPE numeric(12, 2)",
        "t ALTER load TYPE int",
        "files ALTER size TYPE integer",
    ):
        assert t.scans(f"ALTER TABLE {change}") == 0, change
    assert db.rows(TRIGGERS) == before
    t.works()
    t.refuses("2BP01", "ALTER TABLE t DROP name")
    # A migration that adds the same rules again finds them the same.
    db.rows(RULES)


@either_layout
def test_wider_integers_cost_only_the_servers_rewrite(db, partitioned):
    t = RuledTree(db, partitioned=partitioned)
    db.rows(
        f"""SELECT tree_drop_inherited('t', 'load'), tree_drop_total('t', 'weight');
        ALTER TABLE t ALTER w TYPE int; UPDATE t SET load = NULL; {RULES}"""
    )
    widen = """ALTER TABLE t ALTER id TYPE bigint USING id::bigint,
        ALTER parent_id TYPE bigint, ALTER w TYPE bigint, ALTER load TYPE bigint"""
    widen += ", ALTER s TYPE bigint" * (not partitioned)
    read = "SELECT pg_stat_get_xact_tuples_returned('t_totals'::regclass)"
    db.rows("BEGIN")
    before = db.value(read)
    db.rows(widen)
    assert db.value(read) == before
    db.rows("COMMIT; INSERT INTO t VALUES (1, 5000000000, 7, 'far', 3000000000)")
    t.works()
    t.refuses("23503", "DELETE FROM t WHERE id = 1")


@either_layout
def test_positions_and_rules_follow_new_values(db, encoding, partitioned):
    t = RuledTree(db, encoding, partitioned, order_by="name")
    for change in (
        "t ALTER name TYPE text USING reverse(name)",
        "t ALTER w TYPE numeric(8, 0)",
        "t ALTER w TYPE numeric USING w / 8",
        "t ALTER load TYPE numeric(9, 1)",
        "t ALTER load TYPE numeric",
        "t ALTER path TYPE text USING 'lost'",
        "t ALTER parent_id TYPE int USING CASE WHEN id > 3 THEN 1 ELSE parent_id END",
        "files ALTER size TYPE numeric USING size / 8.0",
        "files ALTER folder TYPE bigint USING folder % 3 + 1",
    ):
        db.rows(f"ALTER TABLE {change}")
        t.judge()
    t.works()


def test_a_new_scope_gets_new_tags(db):
    t = RuledTree(db)
    db.rows("ALTER TABLE files DROP CONSTRAINT filed")
    for table in ("t", "files"):
        db.rows(f"ALTER TABLE {table} ALTER s TYPE bigint USING s + 10")
    db.rows(SOURCE_KEY)
    assert db.column("SELECT node FROM t WHERE id = 1 ORDER BY s") == ["11~1", "12~1"]
    t.works()


@pytest.mark.parametrize(
    "kind, using", [("text", "{}::text"), ("uuid", "md5({}::text)::uuid")]
)
def test_the_id_changes_a_column_at_a_time_without_its_keys(db, kind, using):
    t = RuledTree(db)
    db.rows("ALTER TABLE files DROP CONSTRAINT filed; ALTER TABLE t DROP CONSTRAINT up")
    for table, column in ("t", "id"), ("t", "parent_id"), ("files", "folder"):
        value = using.format(column)
        db.rows(f"ALTER TABLE {table} ALTER {column} TYPE {kind} USING {value}")
        fails(db, "55000", "SELECT tree_total(t, 'n') FROM t")
    db.rows(f"{PARENT_KEY}; {SOURCE_KEY}")
    t.works()


@pytest.mark.parametrize(
    "change, sqlstate",
    [
        ("t ALTER name TYPE json USING to_json(name)", "42883"),
        ("t ALTER w TYPE float8", "42804"),
        ("t ALTER w TYPE text", "42883"),
        ("t ALTER load TYPE date USING NULL", "42804"),
        ("t ALTER path TYPE required", "0A000"),
        ("t ALTER path TYPE varchar(3) USING ''", "22001"),
        ("t ALTER name TYPE timestamptz USING now()", "42P17"),
        ("t ALTER node TYPE text", "42804"),
        ("t ALTER parent_id TYPE int USING coalesce(parent_id, 2)", "23514"),
        ("files ALTER size TYPE float8", "42804"),
        ("files ALTER size TYPE numeric USING 'NaN'", "22003"),
    ],
)
def test_a_type_that_cannot_serve_is_refused(db, change, sqlstate):
    t = RuledTree(db, order_by="name")
    db.rows("CREATE DOMAIN required AS text NOT NULL")
    before = db.rows(TRIGGERS)
    t.refuses(sqlstate, f"ALTER TABLE {change}")
    assert db.rows(TRIGGERS) == before
    t.works()


def test_a_key_keeps_its_type_while_sums_wait_under_it(db):
    RuledTree(db)
    db.rows("ALTER TABLE files DROP CONSTRAINT filed; ALTER TABLE t DROP CONSTRAINT up")
    db.rows(f"{PARENT_KEY}; BEGIN; INSERT INTO files VALUES (1, 99, 1)")
    fails(db, "55006", "ALTER TABLE t ALTER id TYPE text, ALTER parent_id TYPE text")


def test_a_new_expression_is_followed(db):
    if db.version < 17:
        pytest.skip("SET EXPRESSION needs PostgreSQL 17")
    db.rows(
        """CREATE TABLE t (id int PRIMARY KEY, a int, b int, running int,
            parent_id int GENERATED ALWAYS AS (a) STORED,
            cost int GENERATED ALWAYS AS (id) STORED);
        INSERT INTO t VALUES (1, NULL, NULL), (2, 1, 1), (3, 2, 1)"""
    )
    t = Table(db, "interval").attach()
    db.rows(
        """SELECT tree_add_total('t', 'sum', 'cost'),
            tree_add_inherited('t', 'running', 'coalesce(parent.running, 0) + cost')"""
    )
    values = "SELECT tree_total(t, 'sum'), running FROM t ORDER BY id"
    db.rows("ALTER TABLE t ALTER cost SET EXPRESSION AS (id * 10)")
    assert db.rows(values) == [("60", "10"), ("50", "30"), ("30", "60")]
    db.rows("ALTER TABLE t ALTER parent_id SET EXPRESSION AS (b)")
    assert db.rows(values) == [("60", "10"), ("20", "30"), ("30", "40")]
    t.sound()


NAMES = """CREATE EXTENSION nested_tree;
    CREATE TABLE t (id serial PRIMARY KEY, parent_id int, name text COLLATE words);
    INSERT INTO t (name) SELECT unnest('{Music,Videos,Work,apps,bin,cache}'::text[])"""
MISSED = """SELECT name FROM t
    WHERE NOT EXISTS (SELECT FROM tree_find(tree_top(NULL::t), ARRAY[t.name]))"""
IN_ORDER = "SELECT string_agg(name, ' ' ORDER BY node) FROM t"


@pytest.fixture
def needs_icu(db):
    if not db.rows("SELECT FROM pg_collation WHERE collprovider = 'i' LIMIT 1"):
        pytest.skip("the server has no ICU")


def test_siblings_follow_a_new_collation(db, needs_icu):
    db.rows("""CREATE COLLATION words (locale = 'C')""" + NAMES[NAMES.index(";") :])
    t = Table(db, "interval").attach(order_by="name")
    db.rows("""ALTER TABLE t ALTER name TYPE text COLLATE "en-x-icu" """)
    assert db.value(IN_ORDER) == "apps bin cache Music Videos Work"
    assert db.rows(MISSED) + db.rows("SELECT * FROM tree_health()") == []
    t.sound()


def test_a_restore_under_another_collation_hides_no_row(db, needs_icu):
    source = empty_database("collation_before")
    source.rows(f"CREATE COLLATION words (locale = 'C'); {NAMES}")
    source.rows("SELECT tree_attach('t', order_by => 'name')")
    script = subprocess.check_output(["pg_dump", source.dbname], text=True)
    assert "provider = libc, locale = 'C'" in script
    script = script.replace("libc, locale = 'C'", "icu, locale = 'en'")
    empty_database("collation_after").close()
    load = ["psql", "-Xq", "-vON_ERROR_STOP=1", "collation_after"]
    subprocess.run(load, input=script, text=True, stdout=subprocess.DEVNULL, check=True)

    target = Connection("collation_after")
    assert target.rows(MISSED) == []
    ((problem, detail),) = target.rows("SELECT problem, detail FROM tree_health()")
    mentions(problem, "collation")
    target.rows(detail.split("Run: ")[1])
    assert target.value(IN_ORDER) == "apps bin cache Music Videos Work"
    assert target.rows(MISSED) + target.rows("SELECT * FROM tree_health()") == []
    for session in source, target:
        session.close()
        drop_database(session.dbname)
