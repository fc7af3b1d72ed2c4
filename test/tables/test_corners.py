"""Rare interleavings and odd triggers that random tests of managed tables miss."""

import time

from harness import Connection, SqlError, check, check_equal, new_database

db = new_database("corners")
other = Connection("corners")
watcher = Connection("corners")
for session in (db, other):
    session.rows("SET statement_timeout = '60s'")

SORTED = "order_by => 'name'"
PMPTT = "encoding => 'pmptt', max_depth => 5, max_children => 5"
NESTED_SET = "encoding => 'nested_set'"
ENCODINGS = {"interval": "", "pmptt": PMPTT, "nested_set": NESTED_SET}


def table(rows, *options, columns="", key=""):
    db.rows(
        "DROP TABLE IF EXISTS t CASCADE; CREATE TABLE t (id int PRIMARY KEY, "
        f"parent_id int REFERENCES t {key}, name text {columns})"
    )
    if rows:
        db.rows(f"INSERT INTO t VALUES {rows}")
    db.rows(f"SELECT tree_attach({', '.join(filter(None, ('$$t$$', *options)))})")


def trigger(event, body, name="meddle"):
    db.rows(
        "CREATE OR REPLACE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql "
        f"AS $$BEGIN {body}; RETURN NEW; END$$; "
        f"CREATE TRIGGER {name} {event} ON t FOR EACH ROW EXECUTE FUNCTION meddle()"
    )


def start_and_block(sql):
    db.send(sql)
    waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted"
    deadline = time.monotonic() + 60
    while watcher.value(waiting) == "0":
        assert time.monotonic() < deadline, f"did not wait: {sql}"
        time.sleep(0.005)


def finish():
    try:
        db.result()
    except SqlError as error:
        return error
    return None


def expect(error, parents, name):
    """The statement succeeded, and left a sound tree of these parents, by id."""
    got = db.column("SELECT parent_id FROM t ORDER BY id")
    check_equal(
        (error, [p and int(p) for p in got], db.rows("SELECT * FROM tree_check('t')")),
        (None, parents, []),
        name,
    )


def moves_within_a_moving_subtree():
    for name, options in (("by hand", ""), ("sorted", SORTED)):
        table("(1, NULL), (2, 1), (3, 1), (9, NULL)", options)
        other.rows("BEGIN; UPDATE t SET parent_id = 2 WHERE id = 3")
        start_and_block("UPDATE t SET parent_id = 9 WHERE id = 1")
        other.rows("COMMIT")
        expect(finish(), [9, 1, 2, None], f"{name}: a row goes under its elder")

    table("(1, NULL), (2, 1), (3, 1), (8, NULL), (9, NULL)")
    other.rows("BEGIN; UPDATE t SET parent_id = 3 WHERE id = 2")
    start_and_block(
        "UPDATE t SET parent_id = CASE id WHEN 1 THEN 9 ELSE 3 END WHERE id IN (1, 8)"
    )
    other.rows("COMMIT")
    expect(finish(), [9, 3, 1, 3, None], "a row goes where the mover sends another")


def a_move_into_the_place_of_a_busy_sibling():
    table("(1, NULL), (2, 1), (3, NULL), (4, 3), (5, 3)", "gapless => true")
    other.rows("BEGIN; SELECT FROM t WHERE id = 2 FOR NO KEY UPDATE")
    db.rows("BEGIN")
    start_and_block("SELECT tree_move('t', 3, 2, 'before')")
    other.rows("INSERT INTO t VALUES (6, 2); COMMIT")
    error = finish()
    db.rows("ROLLBACK")
    expect(error, [None, 1, None, 3, 3, 2], "a move that rolls back leaves no gap")


def triggers_that_change_keys():
    for name, options in ENCODINGS.items():
        table("(1, NULL), (2, NULL), (3, 1), (4, 3)", options)
        trigger(
            "BEFORE UPDATE",
            "IF NEW.id = 3 AND OLD.parent_id = 2 THEN NEW.parent_id = 1; END IF",
        )
        error = db.error("UPDATE t SET parent_id = 2 WHERE id = 3")
        expect(error, [None, None, 1, 3], f"{name}: a trigger takes a move back")

        table("(1, NULL), (2, NULL), (3, 1), (4, 3), (5, 4)", options, SORTED)
        trigger("BEFORE UPDATE", "IF NEW.id = 4 THEN NEW.name = 'touched'; END IF")
        error = db.error("UPDATE t SET parent_id = 2 WHERE id = 3")
        expect(error, [None, None, 2, 3, 4], f"{name}: a trigger re-sorts a follower")


def triggers_that_fire_last():
    table("(1, NULL), (2, NULL)")
    trigger("BEFORE INSERT", "IF NEW.id = 4 THEN NEW.parent_id = 2; END IF", "ändern")
    check_equal(
        db.column("INSERT INTO t VALUES (3, 1) RETURNING node"),
        ["1.1"],
        "a trigger's name does not keep the node out of RETURNING",
    )
    error = db.error("INSERT INTO t VALUES (4, 1), (5, 4), (6, 1)")
    expect(error, [None, None, 1, 2, 4, 1], "the last trigger changes the parent")

    table("(1, NULL)")
    nested = "IF NEW.id = 3 THEN INSERT INTO t VALUES (4, 2); END IF"
    trigger("BEFORE INSERT", nested, "ändern")
    error = db.error("INSERT INTO t VALUES (2, NULL), (3, 2)")
    expect(error, [None, None, 2, 2], "the last trigger inserts a sibling")


def race_for_a_number(sql):
    """The statement stops at advisory lock 1, while row 3 is inserted under row 1."""
    other.rows("SELECT pg_advisory_lock(1)")
    start_and_block(sql)
    other.rows("INSERT INTO t VALUES (3, 1)")
    other.rows("SELECT pg_advisory_unlock(1)")
    return finish()


def code_between_claiming_and_storing():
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
        table("(1, NULL)", columns=", CHECK (passes(id))")
        error = race_for_a_number("INSERT INTO t VALUES (2, 1) ON CONFLICT DO NOTHING")
        expect(error, [None, 1, 1], f"an insert's constraint {name}")

        table("(1, NULL), (2, NULL)")
        trigger("BEFORE UPDATE OF node", pause)
        error = race_for_a_number("UPDATE t SET parent_id = 1 WHERE id = 2")
        expect(error, [None, 1, 1], f"a move's trigger {name}")


def changes_of_scope():
    scope = "scope => '{s}'"
    for name, options in ENCODINGS.items():
        rows = "(1, NULL, '', 1), (2, NULL, '', 2)"
        table(rows, options, scope, columns=", s int NOT NULL")
        error = db.error(
            "WITH moved AS (UPDATE t SET s = 2 WHERE id = 1 RETURNING id) "
            "INSERT INTO t SELECT 3, id, '', 2 FROM moved"
        )
        expect(error, [None, None, 1], f"{name}: a child for a row that changes scope")

    db.rows(
        "CREATE TABLE derived (id int PRIMARY KEY, parent_id int, "
        "s int NOT NULL GENERATED ALWAYS AS (id / 10) STORED)"
    )
    error = db.error(f"SELECT tree_attach('derived', {scope})")
    check_equal(error and error.sqlstate, "0A000", "a generated scope is refused")

    table("", NESTED_SET, scope, columns=", s int NOT NULL")
    other.rows("BEGIN; INSERT INTO t VALUES (1, NULL, '', 1)")
    error = db.error(
        "SET LOCAL lock_timeout = '5s'; DO $$BEGIN FOR i IN 1..150 LOOP BEGIN "
        "INSERT INTO t VALUES (2, 99, '', 2); "
        "EXCEPTION WHEN foreign_key_violation THEN END; END LOOP; END$$"
    )
    other.rows("COMMIT")
    expect(error, [None], "many failures in one scope wait for no other scope")


def cascade_within_a_statement():
    """The one deletion reaches the table twice, by paths of different lengths."""
    db.rows(
        "CREATE TABLE a (id int PRIMARY KEY); "
        "CREATE TABLE b (id int PRIMARY KEY REFERENCES a ON DELETE CASCADE); "
        "CREATE TABLE c (id int PRIMARY KEY REFERENCES b ON DELETE CASCADE)"
    )
    for name, options in ENCODINGS.items():
        db.rows("; ".join(f"INSERT INTO {link} VALUES (1)" for link in "abc"))
        table(
            "(1, NULL, '', 1, NULL), (2, NULL, '', NULL, 1), (3, NULL, '', NULL, NULL)",
            options,
            columns=", a int REFERENCES a ON DELETE CASCADE"
            ", c int REFERENCES c ON DELETE CASCADE",
        )
        trigger("BEFORE INSERT", "IF NEW.id = 5 THEN DELETE FROM a; END IF")
        error = db.error("INSERT INTO t VALUES (4, NULL), (5, 4)")
        expect(error, [None, None, 4], f"{name}: a trigger's delete cascades twice")
        db.rows("DELETE FROM a")


def refined(times):
    return "'1.1" + ":1" * times + "'"


def crowded_positions():
    table("(1, NULL)")
    db.rows(
        "INSERT INTO t (id, parent_id, node) VALUES "
        f"(2, 1, {refined(64)}), (3, 1, {refined(65)}), (6, 1, {refined(66)}), "
        "(4, 3, NULL), (5, 3, NULL); "
        "INSERT INTO t SELECT g, 1 FROM generate_series(7, 40) g"
    )
    error = db.error("SELECT tree_delete('t', 3, 'promote')")
    expect(error, [None] + [1] * 38, "children are promoted where no room is left")
    check_equal(
        db.column("SELECT id FROM t ORDER BY node"),
        [str(i) for i in range(1, 41) if i != 3],
        "they take their parent's place",
    )

    table("(1, NULL)")
    error = db.error(f"INSERT INTO t VALUES (2, 1, '', {refined(3000)})")
    expect(error, [None, 1], "a node too long for the index is replaced")


def index_entries_read(sql):
    count = (
        "SELECT sum(pg_stat_get_xact_tuples_returned(indexrelid)) "
        "FROM pg_index WHERE indrelid = 't'::regclass"
    )
    before = int(db.value(count))
    db.rows(sql)
    return int(db.value(count)) - before


def costs_in_proportion():
    table("(0, NULL)")
    load = "INSERT INTO t SELECT g, 0 FROM generate_series(1, 1000) g"
    db.rows(load)
    db.rows("BEGIN; DELETE FROM t WHERE id > 0")
    read = index_entries_read(load)
    db.rows("COMMIT")
    check(read < 50 * 1000, "a load does not pass all deleted rows for each", read)

    table("(0, NULL)", SORTED)
    db.rows(
        "INSERT INTO t SELECT g, 0, (10000 + g)::text FROM generate_series(1, 10000) g"
    )
    db.rows("BEGIN")
    read = index_entries_read("UPDATE t SET name = name || 'x' WHERE id <= 300")
    db.rows("COMMIT")
    check(read < 100 * 300, "a re-sort does not pass all changed rows for each", read)


def changes_to_the_schema():
    table("(1, NULL)")
    db.rows("CREATE TABLE heir () INHERITS (t)")
    error = db.error("INSERT INTO t VALUES (2, 1)")
    check_equal(error and error.sqlstate, "55000", "inheritance stops writes")
    db.rows("DROP TABLE heir")
    expect(db.error("INSERT INTO t VALUES (2, 1)"), [None, 1], "until it is gone")

    db.rows(
        "CREATE TABLE forged (id int, p int, a int, b int, c int, d int, e int); "
        "CREATE TRIGGER forged AFTER UPDATE OF id, p, a, b, c, d, e ON forged "
        "EXECUTE FUNCTION tree_description('format=1', 'encoding=pmptt', 'id=1', "
        "'parent=2', 'scope=', 'order_by=', 'columns=3,4,5,6,7', 'max_depth=0', "
        "'max_children=0', 'gapless=0')"
    )
    check_equal(
        db.error("TABLE tree_tables"), None, "a bad description spoils no other's"
    )
    db.rows("DROP TABLE forged")

    if int(db.value("SHOW server_version_num")) < 170000:
        return
    db.rows(
        "CREATE TABLE parted (id int, p int, node ni_node) "
        "PARTITION BY RANGE (id) USING heap; "
        "CREATE TRIGGER forged AFTER UPDATE OF id, p, node ON parted "
        "EXECUTE FUNCTION tree_description('format=1', 'encoding=interval', 'id=1', "
        "'parent=2', 'scope=', 'order_by=', 'columns=3', 'max_depth=0', "
        "'max_children=0', 'gapless=0')"
    )
    error = db.error("SELECT tree_check('parted')")
    check_equal(error and error.sqlstate, "55000", "a partitioned table is no tree")


def dropped_triggers():
    table("(1, NULL)")
    for name in db.column(
        "SELECT quote_ident(tgname) FROM pg_trigger "
        "WHERE tgrelid = 't'::regclass AND tgfoid = 'tree_upkeep'::regproc"
    ):
        db.rows(f"DROP TRIGGER {name} ON t")
    error = db.error("INSERT INTO t VALUES (2, 1)")
    check_equal(error and error.sqlstate, "55000", "the description alone stops writes")


def whose_rights():
    db.rows(
        "CREATE ROLE corners_user; GRANT CREATE ON SCHEMA public TO corners_user; "
        "CREATE TABLE seen (who text); GRANT INSERT ON seen TO corners_user"
    )
    note = "INSERT INTO public.seen VALUES (current_user)"

    table("(1, NULL), (2, 1), (3, 2)", key="ON DELETE SET NULL")
    trigger("BEFORE UPDATE OF node", note)
    db.rows("GRANT ALL ON t TO corners_user")
    db.rows("SET ROLE corners_user; DELETE FROM t WHERE id = 1; RESET ROLE")
    check_equal(
        db.column("DELETE FROM seen RETURNING who"),
        ["corners_user"] * 2,
        "a move by SET NULL fires triggers as the caller",
    )

    table("(1, NULL), (2, 1), (3, 2), (4, NULL), (5, 4)")
    db.rows(
        "ALTER TABLE t ADD CHECK (node <> '2.1.1.1'); "
        "GRANT SELECT (id), UPDATE (parent_id) ON t TO corners_user"
    )
    error = db.error("SET ROLE corners_user; UPDATE t SET parent_id = 5 WHERE id = 2")
    check(
        error and error.sqlstate == "23514" and "2.1.1.1" not in str(error),
        "a failed check does not show a node that the caller may not read",
        error,
    )

    # The row's parent is in another scope, so it waits for its place.
    table("", "scope => '{s}'", columns=", s int NOT NULL", key="DEFERRABLE")
    trigger("BEFORE UPDATE", note)
    db.rows(
        "ALTER TABLE t OWNER TO corners_user; SET ROLE corners_user; "
        "CREATE FUNCTION leave_work() RETURNS int LANGUAGE plpgsql AS $$BEGIN "
        "INSERT INTO public.t VALUES (1, NULL, '', 1), (2, 1, '', 2); "
        "ALTER TABLE public.t DISABLE TRIGGER USER; "
        "UPDATE public.t SET parent_id = NULL; "
        "ALTER TABLE public.t ENABLE TRIGGER USER; RETURN 1; END$$; "
        "CREATE MATERIALIZED VIEW m AS SELECT public.leave_work() WITH NO DATA; "
        "RESET ROLE"
    )
    db.error("REFRESH MATERIALIZED VIEW m")
    check_equal(
        db.column("SELECT who FROM seen WHERE who <> 'corners_user'"),
        [],
        "work left by a restricted operation does not run as whoever commits",
    )
    db.rows("DROP OWNED BY corners_user CASCADE; DROP ROLE corners_user")


moves_within_a_moving_subtree()
a_move_into_the_place_of_a_busy_sibling()
triggers_that_change_keys()
triggers_that_fire_last()
code_between_claiming_and_storing()
changes_of_scope()
cascade_within_a_statement()
costs_in_proportion()
dropped_triggers()
whose_rights()
changes_to_the_schema()
crowded_positions()
