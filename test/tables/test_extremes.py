"""Least and greatest values: their types, their cost, and writers that overlap."""

import pytest
from counters import measure
from folders import add_sql, folders, judge, total
from trees import LEVELS, Table, fails, mentions

TYPES = {
    "timestamptz": "timestamptz '2020-01-01' + w * interval '1 hour'",
    "date": "date '2020-01-01' - w",
    "float8": "CASE w WHEN 3 THEN 'NaN' ELSE 1 / w::float8 END",
    "numeric": "CASE w WHEN 4 THEN '-Infinity' ELSE w / 3.0 END",
    "uuid": "md5(w::text)::uuid",
    "int[]": "ARRAY[w % 2, w]",
    "boolean": "w = 4",
    "mood": "CASE WHEN w % 3 = 0 THEN 'low'::mood ELSE 'high' END",
    "positive": "w",
    "pair": "ROW(w % 3, 'x' || w)::pair",
    "varchar(9)": "'n' || w * 7",
    'text COLLATE "C"': "chr(w * 9 + 50) || repeat(md5(w::text), 4000)",
}


@pytest.mark.parametrize("kind", TYPES)
def test_any_ordered_type_will_do(db, kind):
    folders(db, "interval")
    base = kind.split(" COLLATE")[0]
    db.rows(
        f"""CREATE TYPE mood AS ENUM ('low', 'high');
        CREATE TYPE pair AS (a int, b text);
        CREATE DOMAIN positive AS int CHECK (VALUE > 0);
        ALTER TABLE t ADD v {kind}; UPDATE t SET v = {TYPES[kind]};
        SELECT tree_add_total('t', 'min', 'v', aggregate => 'min'),
            tree_add_total('t', 'max', 'v', aggregate => 'max')"""
    )
    wrong = f"""
        SELECT id FROM t, (VALUES ('min', 1), ('max', -1)) total (name, way)
        WHERE tree_total_as(t, total.name, NULL::{base}) IS DISTINCT FROM (
            SELECT v FROM t d WHERE d.node <@ t.node AND v IS NOT NULL
            ORDER BY CASE way WHEN 1 THEN v END, v DESC LIMIT 1)"""
    for write in (
        "SELECT",
        "DELETE FROM t WHERE id = 4",
        "UPDATE t SET parent_id = 8 WHERE id = 3",
        "UPDATE t SET v = NULL WHERE id IN (2, 5, 8)",
    ):
        db.rows(write)
        assert db.column(wrong) == [], write
    assert db.rows("SELECT * FROM tree_check('t')") == []


def test_a_total_is_read_as_the_type_that_is_asked_for(db):
    folders(db, "interval", "weight", "largest")
    db.rows(
        """SELECT tree_add_total('t', 'day', $$date '2020-01-01' + w$$,
            aggregate => 'max');
        DELETE FROM files WHERE folder >= 7"""
    )
    read = "SELECT tree_total_as(t, $1, NULL::{}) FROM t WHERE id = $2".format
    assert db.value(read("bigint"), "weight", 7) == "15"
    assert db.value(read("text"), "day", 1) == "2020-01-07"
    assert db.value(read("timestamp"), "day", 7) == "2020-01-09 00:00:00"
    assert db.value(read("int"), "largest", 7) is None
    assert (total(db, 1, "largest"), total(db, 7, "largest")) == ("60", None)
    assert db.value("SELECT tree_total_as(NULL::t, 'day', NULL::date)") is None
    fails(db, "42704", read("int"), "nothing", 1)
    for error in (
        fails(db, "42804", read("int"), "day", 1),
        fails(db, "42804", "SELECT tree_total(t, 'day') FROM t"),
    ):
        call = error.hint.removeprefix("Call ").removesuffix(".")
        assert db.value(f"SELECT {call} FROM t item WHERE id = 1") == "2020-01-07"


def test_bad_requests_are_refused_with_a_hint(db):
    t = folders(db, "interval", "heaviest", "live")
    db.rows('ALTER TABLE t ADD c text COLLATE "C", ADD p text COLLATE "POSIX"')
    rules = db.rows("SELECT * FROM tree_rules('t')")
    for state, name, arguments in (
        ("22023", "x", "'w', aggregate => 'avg'"),
        ("22004", "x", "'w', aggregate => NULL"),
        ("22023", "x", "aggregate => 'max'"),
        ("42883", "x", "'point(w, w)', aggregate => 'max'"),
        ("42883", "x", "'ARRAY[name::json]', aggregate => 'min'"),
        ("42804", "x", "'ROW(w, id)', aggregate => 'min'"),
        ("42P22", "x", "'c || p', aggregate => 'min'"),
        ("42P17", "x", "'node', aggregate => 'max'"),
        ("42804", "x", "skip => 'w'"),
        ("42P17", "x", "skip => 'ni_depth(node) > 1'"),
        ("42P17", "x", "skip => 'random() < 0.5'"),
        ("42P17", "x", "skip => 'parent.gone'"),
        ("42P17", "x", "'size', 'files', skip => 'size > 1'"),
        ("42710", "heaviest", "'w', aggregate => 'min'"),
        ("42710", "heaviest", "'w'"),
        ("42710", "live", "skip => 'NOT gone'"),
        ("42710", "live", "'1'"),
    ):
        call = f"SELECT tree_add_total('t', '{name}', {arguments})"
        assert t.refuses(state, call).hint, call
    t.refuses("22012", add_sql("live_bytes", skip="1 / (id - 7) > 0"))
    db.rows(add_sql("heaviest") + ";" + add_sql("live"))
    assert db.rows("SELECT * FROM tree_rules('t')") == rules
    listed = """SELECT name, aggregate, skip, count_hidden FROM tree_rules('t')
        ORDER BY 1"""
    assert db.rows(listed) == [
        ("heaviest", "max", None, "f"),
        ("live", "sum", "gone", "f"),
    ]


def test_a_wrong_extreme_is_found_and_mended(db):
    t = folders(db, "interval", "heaviest", "weight", "largest")
    for weight in (99, 0):
        t.behind_its_back(f"UPDATE t SET w = {weight} WHERE id = 8")
        found = db.rows("SELECT id, detail FROM tree_check('t') ORDER BY detail")
        assert [row for row, _ in found] == ["7", "7"]
        mentions(found[0][1], "heaviest", "greatest")
        db.rows("SELECT tree_rebuild('t')")
        judge(db)
    db.rows("TRUNCATE files; SELECT tree_drop_total('t', 'heaviest')")
    judge(db)
    columns = """SELECT attname FROM pg_attribute WHERE attrelid = 't_totals'::regclass
        AND attnum > 2 AND NOT attisdropped ORDER BY 1"""
    assert db.column(columns) == ["largest", "largest_removed", "weight"]


def bushy(db, size):
    """Ten children for each row, and a file in each."""
    Table(db, "interval").create(key="ON DELETE CASCADE", more="w int, gone boolean")
    db.rows(
        f"""INSERT INTO t (id, parent_id, w) SELECT i, nullif((i + 8) / 10, 0), i
        FROM generate_series(1, {size}) i;
        CREATE TABLE files (folder int REFERENCES t ON DELETE CASCADE, size int);
        INSERT INTO files SELECT id, id FROM t;
        SELECT tree_attach('t');
        {add_sql("bytes")}; {add_sql("largest")}"""
    )


def read_cost(db, name):
    return measure(db, lambda session: total(session, 1, name)).tuples


def test_a_read_costs_what_a_sums_does_after_the_extreme_has_gone(db, a, b):
    bushy(db, 1000)
    db.rows("INSERT INTO t (id) VALUES (0)")
    for write, expected in (
        ("DELETE FROM files WHERE folder = 1000", "999"),
        ("DELETE FROM t WHERE id = 999", "998"),
        ("UPDATE files SET size = 0 WHERE folder = 998", "997"),
        ("UPDATE t SET parent_id = 0 WHERE id = 100", "991"),
    ):
        assert measure(db, lambda session: session.rows(write)).tuples < 500, write
        assert total(db, 1, "largest") == expected
        assert read_cost(db, "largest") <= read_cost(db, "bytes") < 20, write

    # After writes that overlap, a read asks the children until the next write.
    for writer, folder in (a, 991), (b, 990):
        writer.begin("READ COMMITTED")
        assert not writer.start(f"DELETE FROM files WHERE folder = {folder}")
    assert (a.finish(), b.finish()) == (None, None)
    assert total(db, 1, "largest") == "989"
    assert read_cost(db, "bytes") < read_cost(db, "largest") < 200
    db.rows("INSERT INTO files VALUES (2, 1)")
    assert total(db, 1, "largest") == "989"
    assert read_cost(db, "largest") <= read_cost(db, "bytes")


def test_removing_one_of_many_equal_values_reads_few(db):
    Table(db, "interval").create("1", more="w int").attach()
    db.rows(
        f"""INSERT INTO t SELECT i, 1, '', 5 FROM generate_series(2, 500) i;
        {add_sql("heaviest")}"""
    )
    assert measure(db, lambda s: s.rows("DELETE FROM t WHERE id = 250")).tuples < 50
    assert total(db, 1, "heaviest") == "5"


@pytest.mark.parametrize("level", LEVELS[:2])
@pytest.mark.parametrize("indexed", [True, False])
def test_writers_that_overlap_neither_wait_nor_fail(db, a, b, level, indexed):
    folders(db, "interval", "largest", "smallest")
    if not indexed:
        db.rows("DROP INDEX files_folder_idx")
    for first, second in (
        ("DELETE FROM files WHERE size = 60", "DELETE FROM files WHERE size = 50"),
        ("DELETE FROM files WHERE size = 40", "INSERT INTO files VALUES (90, 5, 35)"),
        ("INSERT INTO files VALUES (91, 6, 33)", "DELETE FROM files WHERE size = 35"),
    ):
        a.begin(level)
        b.begin(level)
        assert (a.start(first), b.start(second)) == (False, False)
        assert (a.finish(), b.finish()) == (None, None)
        judge(db)


def test_an_old_snapshot_stores_no_extreme_that_misses_what_it_has_moved(db, a):
    folders(db, "interval", "largest")
    db.rows("DELETE FROM files WHERE folder <> 4")
    a.begin("REPEATABLE READ")
    db.rows("INSERT INTO files VALUES (90, 4, 7)")
    a.start("UPDATE t SET parent_id = 8 WHERE id = 3; DELETE FROM files WHERE id = 4")
    assert a.finish() is None
    assert total(db, 7, "largest") == "7"
    judge(db)


def test_an_old_snapshot_stores_no_extreme_from_a_rewritten_table(db, a):
    folders(db, "interval", "heaviest")
    a.begin("REPEATABLE READ")
    db.rows("ALTER TABLE t_totals ADD spare float8 DEFAULT random()")
    a.start("UPDATE t SET w = 0 WHERE id = 6")
    assert a.finish() is None
    judge(db)


@pytest.mark.parametrize(
    "action",
    [
        "DELETE FROM files WHERE size = 900",
        "DELETE FROM files WHERE size > 30 AND size < 100;"
        "UPDATE t SET parent_id = 8 WHERE id = 3",
    ],
)
def test_a_trigger_may_write_before_its_statement_is_collected(db, action):
    folders(db, "interval", "largest")
    db.rows(
        f"""CREATE FUNCTION act() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN {action}; RETURN NULL; END $$;
        CREATE TRIGGER act AFTER INSERT ON files FOR EACH ROW WHEN (NEW.size = 1)
        EXECUTE FUNCTION act();
        INSERT INTO files (folder, size) VALUES (1, 1), (4, 900)"""
    )
    judge(db)


@pytest.mark.parametrize(
    "change, expected",
    [
        ("TYPE bigint", "60"),
        ("TYPE text USING 'size ' || size % 50", "size 40"),
        ("TYPE date USING date '2020-01-01' - size", "2019-12-22"),
    ],
)
def test_an_extreme_follows_a_new_type(db, change, expected):
    folders(db, "interval", "largest")
    db.rows(f"ALTER TABLE files ALTER size {change}; DELETE FROM files WHERE id = 8")
    read = "SELECT tree_total_as(t, 'largest', NULL::text) FROM t WHERE id = 1"
    assert db.value(read) == expected
    assert db.rows("SELECT * FROM tree_check('t')") == []


def test_an_extreme_can_take_the_place_of_any_dropped_column(db):
    folders(db, "interval", "weight")
    spare = [f"c{n}" for n in range(1597)]
    db.rows(
        f"""ALTER TABLE t_totals {", ".join(f"ADD {c} smallint" for c in spare)};
        UPDATE t SET w = w + 1;
        ALTER TABLE t_totals {", ".join(f"DROP {c}" for c in spare)};
        SELECT tree_add_total('t', 'last', 'name', aggregate => 'max');
        DELETE FROM t WHERE id = 6"""
    )
    assert db.value("SELECT tree_total_as(t, 'last', '') FROM t WHERE id = 1") == "n5"
    assert db.rows("SELECT * FROM tree_check('t')") == []
