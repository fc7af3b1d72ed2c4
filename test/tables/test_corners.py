"""Rare interleavings and odd triggers that random tests of managed tables miss."""

import time

import pytest
from connection import Connection, SqlError
from params import named_by_first
from trees import COLUMNS, fails

SCOPE = "scope => '{s}'"
SORTED = "order_by => 'name'"
PMPTT = "encoding => 'pmptt', max_depth => 5, max_children => 5"
NESTED_SET = "encoding => 'nested_set'"
ENCODINGS = {"interval": "", "pmptt": PMPTT, "nested_set": NESTED_SET}


@pytest.fixture(autouse=True)
def no_hang(db):
    db.rows("SET statement_timeout = '60s'")


def table(db, rows, *options, columns="", key=""):
    db.rows(
        "DROP TABLE IF EXISTS t CASCADE; CREATE TABLE t (id int PRIMARY KEY, "
        f"parent_id int REFERENCES t {key}, name text {columns})"
    )
    if rows:
        db.rows(f"INSERT INTO t VALUES {rows}")
    db.rows(f"SELECT tree_attach({', '.join(filter(None, ('$$t$$', *options)))})")


def trigger(db, event, body, name="meddle"):
    db.rows(
        "CREATE OR REPLACE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql "
        f"AS $$BEGIN {body}; RETURN NEW; END$$; "
        f"CREATE TRIGGER {name} {event} ON t FOR EACH ROW EXECUTE FUNCTION meddle()"
    )


def start_and_block(db, sql):
    db.send(sql)
    watcher = Connection(db.dbname)
    waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted"
    deadline = time.monotonic() + 60
    while watcher.value(waiting) == "0":
        assert time.monotonic() < deadline, f"did not wait: {sql}"
        time.sleep(0.005)


def finish(db):
    try:
        db.result()
    except SqlError as error:
        return error
    return None


def expect(db, error, parents, name):
    """The statement succeeded, and left a sound tree of these parents, by id."""
    got = db.column("SELECT parent_id FROM t ORDER BY id")
    found = (
        error,
        [p and int(p) for p in got],
        db.rows("SELECT * FROM tree_check('t')"),
    )
    assert found == (None, parents, []), name


@pytest.mark.parametrize(
    "name, options", named_by_first((("by hand", ""), ("sorted", SORTED)))
)
def test_moves_within_a_moving_subtree(db, other, name, options):
    table(db, "(1, NULL), (2, 1), (3, 1), (9, NULL)", options)
    other.rows("BEGIN; UPDATE t SET parent_id = 2 WHERE id = 3")
    start_and_block(db, "UPDATE t SET parent_id = 9 WHERE id = 1")
    other.rows("COMMIT")
    expect(db, finish(db), [9, 1, 2, None], f"{name}: a row goes under its elder")


def test_a_row_goes_where_the_mover_sends_another(db, other):
    table(db, "(1, NULL), (2, 1), (3, 1), (8, NULL), (9, NULL)")
    other.rows("BEGIN; UPDATE t SET parent_id = 3 WHERE id = 2")
    start_and_block(
        db,
        "UPDATE t SET parent_id = CASE id WHEN 1 THEN 9 ELSE 3 END WHERE id IN (1, 8)",
    )
    other.rows("COMMIT")
    expect(
        db, finish(db), [9, 3, 1, 3, None], "a row goes where the mover sends another"
    )


def test_a_move_into_the_place_of_a_busy_sibling(db, other):
    table(db, "(1, NULL), (2, 1), (3, NULL), (4, 3), (5, 3)", "gapless => true")
    other.rows("BEGIN; SELECT FROM t WHERE id = 2 FOR NO KEY UPDATE")
    db.rows("BEGIN")
    start_and_block(db, "SELECT tree_move('t', 3, 2, 'before')")
    other.rows("INSERT INTO t VALUES (6, 2); COMMIT")
    error = finish(db)
    db.rows("ROLLBACK")
    expect(db, error, [None, 1, None, 3, 3, 2], "a move that rolls back leaves no gap")


@pytest.mark.parametrize("name", ENCODINGS)
def test_triggers_that_change_keys(db, name):
    options = ENCODINGS[name]
    table(db, "(1, NULL), (2, NULL), (3, 1), (4, 3)", options)
    trigger(
        db,
        "BEFORE UPDATE",
        "IF NEW.id = 3 AND NEW.parent_id = 2 THEN NEW.parent_id = 1; END IF",
    )
    error = db.error("UPDATE t SET parent_id = 2 WHERE id = 3")
    expect(db, error, [None, None, 1, 3], f"{name}: a trigger takes a move back")

    table(db, "(1, NULL), (2, NULL), (3, 1), (4, 3), (5, 4)", options, SORTED)
    when = f"BEFORE UPDATE OF {COLUMNS[name][0]}"
    trigger(db, when, "IF NEW.id = 4 THEN NEW.name = 'touched'; END IF")
    error = db.error("UPDATE t SET parent_id = 2 WHERE id = 3")
    expect(db, error, [None, None, 2, 3, 4], f"{name}: a trigger re-sorts a follower")


def test_triggers_that_fire_last(db):
    table(db, "(1, NULL), (2, NULL)")
    trigger(
        db, "BEFORE INSERT", "IF NEW.id = 4 THEN NEW.parent_id = 2; END IF", "ändern"
    )
    assert db.column("INSERT INTO t VALUES (3, 1) RETURNING node") == ["1.1"]
    error = db.error("INSERT INTO t VALUES (4, 1), (5, 4), (6, 1)")
    expect(db, error, [None, None, 1, 2, 4, 1], "the last trigger changes the parent")

    table(db, "(1, NULL)")
    nested = "IF NEW.id = 3 THEN INSERT INTO t VALUES (4, 2); END IF"
    trigger(db, "BEFORE INSERT", nested, "ändern")
    error = db.error("INSERT INTO t VALUES (2, NULL), (3, 2)")
    expect(db, error, [None, None, 2, 2], "the last trigger inserts a sibling")


def race_for_a_number(db, other, sql):
    """The statement stops at advisory lock 1, while row 3 is inserted under row 1."""
    other.rows("SELECT pg_advisory_lock(1)")
    start_and_block(db, sql)
    other.rows("INSERT INTO t VALUES (3, 1)")
    other.rows("SELECT pg_advisory_unlock(1)")
    return finish(db)


def test_code_between_claiming_and_storing(db, other):
    db.rows("CREATE TABLE u (id serial PRIMARY KEY, parent_id int)")
    db.rows("SELECT tree_attach('u')")
    for name, action in {
        "catches an error": "BEGIN PERFORM 1 / 0; EXCEPTION WHEN others THEN END",
        "writes another tree": "INSERT INTO u DEFAULT VALUES",
    }.items():
        pause = f"{action}; PERFORM pg_advisory_xact_lock(1)"
        db.rows(
            "CREATE OR REPLACE FUNCTION passes(id int) RETURNS bool LANGUAGE plpgsql "
            f"AS $$BEGIN IF id = 2 THEN {pause}; END IF; RETURN true; END$$"
        )
        table(db, "(1, NULL)", columns=", CHECK (passes(id))")
        error = race_for_a_number(
            db, other, "INSERT INTO t VALUES (2, 1) ON CONFLICT DO NOTHING"
        )
        expect(db, error, [None, 1, 1], f"an insert's constraint {name}")

        table(db, "(1, NULL), (2, NULL)")
        trigger(db, "BEFORE UPDATE OF node", pause)
        error = race_for_a_number(db, other, "UPDATE t SET parent_id = 1 WHERE id = 2")
        expect(db, error, [None, 1, 1], f"a move's trigger {name}")


@pytest.mark.parametrize("name", ENCODINGS)
def test_changes_of_scope(db, name):
    options = ENCODINGS[name]
    rows = "(1, NULL, '', 1), (2, NULL, '', 2)"
    table(db, rows, options, SCOPE, columns=", s int NOT NULL")
    error = db.error(
        "WITH moved AS (UPDATE t SET s = 2 WHERE id = 1 RETURNING id) "
        "INSERT INTO t SELECT 3, id, '', 2 FROM moved"
    )
    expect(db, error, [None, None, 1], f"{name}: a child for a row that changes scope")


def test_a_generated_scope_is_refused(db):
    db.rows(
        "CREATE TABLE derived (id int PRIMARY KEY, parent_id int, "
        "s int NOT NULL GENERATED ALWAYS AS (id / 10) STORED)"
    )
    fails(db, "0A000", f"SELECT tree_attach('derived', {SCOPE})")


def test_many_failures_in_one_scope_wait_for_no_other_scope(db, other):
    table(db, "", NESTED_SET, SCOPE, columns=", s int NOT NULL")
    other.rows("BEGIN; INSERT INTO t VALUES (1, NULL, '', 1)")
    error = db.error(
        "SET LOCAL lock_timeout = '5s'; DO $$BEGIN FOR i IN 1..150 LOOP BEGIN "
        "INSERT INTO t VALUES (2, 99, '', 2); "
        "EXCEPTION WHEN foreign_key_violation THEN END; END LOOP; END$$"
    )
    other.rows("COMMIT")
    expect(db, error, [None], "many failures in one scope wait for no other scope")


@pytest.mark.parametrize("name", ENCODINGS)
def test_cascade_within_a_statement(db, name):
    """The one deletion reaches the table twice, by paths of different lengths."""
    db.rows(
        "CREATE TABLE a (id int PRIMARY KEY); "
        "CREATE TABLE b (id int PRIMARY KEY REFERENCES a ON DELETE CASCADE); "
        "CREATE TABLE c (id int PRIMARY KEY REFERENCES b ON DELETE CASCADE)"
    )
    options = ENCODINGS[name]
    db.rows("; ".join(f"INSERT INTO {link} VALUES (1)" for link in "abc"))
    table(
        db,
        "(1, NULL, '', 1, NULL), (2, NULL, '', NULL, 1), (3, NULL, '', NULL, NULL)",
        options,
        columns=", a int REFERENCES a ON DELETE CASCADE"
        ", c int REFERENCES c ON DELETE CASCADE",
    )
    trigger(db, "BEFORE INSERT", "IF NEW.id = 5 THEN DELETE FROM a; END IF")
    error = db.error("INSERT INTO t VALUES (4, NULL), (5, 4)")
    expect(db, error, [None, None, 4], f"{name}: a trigger's delete cascades twice")
    db.rows("DELETE FROM a")


def refined(times):
    return "'1.1" + ":1" * times + "'"


def test_crowded_positions(db):
    table(db, "(1, NULL)")
    db.rows(
        "INSERT INTO t (id, parent_id, node) VALUES "
        f"(2, 1, {refined(64)}), (3, 1, {refined(65)}), (6, 1, {refined(66)}), "
        "(4, 3, NULL), (5, 3, NULL); "
        "INSERT INTO t SELECT g, 1 FROM generate_series(7, 40) g"
    )
    error = db.error("SELECT tree_delete('t', 3, 'promote')")
    expect(db, error, [None] + [1] * 38, "children are promoted where no room is left")
    assert db.column("SELECT id FROM t ORDER BY node") == [
        str(i) for i in range(1, 41) if i != 3
    ]

    table(db, "(1, NULL)")
    error = db.error(f"INSERT INTO t VALUES (2, 1, '', {refined(3000)})")
    expect(db, error, [None, 1], "a node too long for the index is replaced")


def index_entries_read(db, sql):
    count = (
        "SELECT sum(pg_stat_get_xact_tuples_returned(indexrelid)) "
        "FROM pg_index WHERE indrelid = 't'::regclass"
    )
    before = int(db.value(count))
    db.rows(sql)
    return int(db.value(count)) - before


def test_costs_in_proportion(db):
    table(db, "(0, NULL)")
    load = "INSERT INTO t SELECT g, 0 FROM generate_series(1, 1000) g"
    db.rows(load)
    db.rows("BEGIN; DELETE FROM t WHERE id > 0")
    read = index_entries_read(db, load)
    db.rows("COMMIT")
    assert read < 50 * 1000, f"a load does not pass all deleted rows for each: {read}"

    table(db, "(0, NULL)", SORTED)
    db.rows(
        "INSERT INTO t SELECT g, 0, (10000 + g)::text FROM generate_series(1, 10000) g"
    )
    db.rows("BEGIN")
    read = index_entries_read(db, "UPDATE t SET name = name || 'x' WHERE id <= 300")
    db.rows("COMMIT")
    assert (
        read < 100 * 300
    ), f"a re-sort does not pass all changed rows for each: {read}"


def test_changes_to_the_schema(db):
    table(db, "(1, NULL)")
    db.rows("CREATE TABLE heir () INHERITS (t)")
    fails(db, "55000", "INSERT INTO t VALUES (2, 1)")  # inheritance stops writes
    db.rows("DROP TABLE heir")
    expect(db, db.error("INSERT INTO t VALUES (2, 1)"), [None, 1], "until it is gone")


def test_a_bad_description_spoils_no_other(db):
    table(db, "(1, NULL)")
    db.rows(
        "CREATE TABLE forged (id int, p int, a int, b int, c int, d int, e int); "
        "CREATE TRIGGER forged AFTER UPDATE OF id, p, a, b, c, d, e ON forged "
        "EXECUTE FUNCTION tree_description('format=1', 'encoding=pmptt', 'id=1', "
        "'parent=2', 'scope=', 'order_by=', 'columns=3,4,5,6,7', 'max_depth=0', "
        "'max_children=0', 'gapless=0')"
    )
    assert "t" in [row[0] for row in db.rows("TABLE tree_tables")]
    db.rows("DROP TABLE forged")


def test_a_partitioned_table_with_a_forged_description_is_no_tree(db):
    if db.version < 17:
        pytest.skip("partitioned tables have an access method from PostgreSQL 17")
    db.rows(
        "CREATE TABLE parted (id int, p int, node ni_node) "
        "PARTITION BY RANGE (id) USING heap; "
        "CREATE TRIGGER forged AFTER UPDATE OF id, p, node ON parted "
        "EXECUTE FUNCTION tree_description('format=1', 'encoding=interval', 'id=1', "
        "'parent=2', 'scope=', 'order_by=', 'columns=3', 'max_depth=0', "
        "'max_children=0', 'gapless=0')"
    )
    fails(db, "55000", "SELECT tree_check('parted')")


def test_the_description_alone_stops_writes(db):
    table(db, "(1, NULL)")
    for name in db.column(
        "SELECT quote_ident(tgname) FROM pg_trigger "
        "WHERE tgrelid = 't'::regclass AND tgfoid = 'tree_upkeep'::regproc"
    ):
        db.rows(f"DROP TRIGGER {name} ON t")
    fails(db, "55000", "INSERT INTO t VALUES (2, 1)")


def test_whose_rights(db):
    db.rows(
        "CREATE ROLE corners_user; GRANT ALL ON SCHEMA work TO corners_user; "
        "CREATE TABLE seen (who text); GRANT INSERT ON seen TO corners_user"
    )
    note = "INSERT INTO work.seen VALUES (current_user)"

    table(db, "(1, NULL), (2, 1), (3, 2)", key="ON DELETE SET NULL")
    trigger(db, "BEFORE UPDATE OF node", note)
    db.rows("GRANT ALL ON t TO corners_user")
    db.rows("SET ROLE corners_user; DELETE FROM t WHERE id = 1; RESET ROLE")
    got = db.column("DELETE FROM seen RETURNING who")
    assert got == (
        ["corners_user"] * 2
    ), "a move by SET NULL fires triggers as the caller"

    table(db, "(1, NULL), (2, 1), (3, 2), (4, NULL), (5, 4)")
    db.rows(
        "ALTER TABLE t ADD CHECK (node <> '2.1.1.1'); "
        "GRANT SELECT (id), UPDATE (parent_id) ON t TO corners_user"
    )
    error = db.error("SET ROLE corners_user; UPDATE t SET parent_id = 5 WHERE id = 2")
    assert error and error.sqlstate == "23514" and "2.1.1.1" not in str(error), (
        "a failed check does not show a node that the caller may not read",
        error,
    )

    # The row's parent is in another scope, so it waits for its place.
    table(db, "", "scope => '{s}'", columns=", s int NOT NULL", key="DEFERRABLE")
    trigger(db, "BEFORE UPDATE", note)
    db.rows(
        "ALTER TABLE t OWNER TO corners_user; SET ROLE corners_user; "
        "CREATE FUNCTION leave_work() RETURNS int LANGUAGE plpgsql AS $$BEGIN "
        "INSERT INTO work.t VALUES (1, NULL, '', 1), (2, 1, '', 2); "
        "ALTER TABLE work.t DISABLE TRIGGER USER; "
        "UPDATE work.t SET parent_id = NULL; "
        "ALTER TABLE work.t ENABLE TRIGGER USER; RETURN 1; END$$; "
        "CREATE MATERIALIZED VIEW m AS SELECT work.leave_work() WITH NO DATA; "
        "RESET ROLE"
    )
    fails(db, "23503", "REFRESH MATERIALIZED VIEW m")
    got = db.column("SELECT who FROM seen WHERE who <> 'corners_user'")
    assert (
        got == []
    ), "work left by a restricted operation does not run as whoever commits"
    db.rows("DROP OWNED BY corners_user CASCADE; DROP ROLE corners_user")


def test_an_id_that_an_old_snapshot_shows_twice_is_no_damage(db, other):
    table(db, "(5, NULL), (7, 5), (8, NULL)", key="ON UPDATE CASCADE")
    db.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM t")
    other.rows("UPDATE t SET id = 6 WHERE id = 5")
    db.rows("INSERT INTO t VALUES (5)")
    move = "UPDATE t SET parent_id = 7 WHERE id = 8"
    fails(db, "40001", move)
    db.rows(f"ROLLBACK; INSERT INTO t VALUES (5); {move}")
    assert db.column("SELECT node FROM t ORDER BY id") == ["3", "1", "1.1", "1.1.1"]
