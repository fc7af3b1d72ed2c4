"""Calling tree_attach again, tree_health, and commands beside other work."""

import pytest
from trees import COLUMNS, Table, fails, mentions, unfollowed

START = "1(2(3) 4) 5"
MOVE, MOVED = "UPDATE t SET parent_id = 5 WHERE id = 2", "1(4) 5(2(3))"
OURS = "FROM pg_trigger WHERE tgrelid = 't'::regclass AND NOT tgisinternal"


def attached(db, encoding, **options):
    db.rows("DROP TABLE IF EXISTS t CASCADE")
    return Table(db, encoding).create(START).attach(**options)


def health(db):
    return db.rows("SELECT tbl, problem FROM tree_health()")


def drops(db):
    """A command for each part that can be dropped."""
    return db.column(
        f"""
        SELECT format('DROP TRIGGER %I ON t', tgname) {OURS}
        UNION ALL SELECT 'DROP INDEX ' || indexrelid::regclass FROM pg_index
            WHERE indrelid = 't'::regclass AND NOT indisprimary
        UNION ALL SELECT format('ALTER TABLE t DROP CONSTRAINT %I CASCADE', conname)
            FROM pg_constraint
            WHERE conrelid = 't'::regclass AND contype IN ('f', 'p')"""
    )


def test_a_call_that_finds_nothing_missing_blocks_nobody(db, other, encoding):
    t = attached(db, encoding)
    other.rows(f"BEGIN; {MOVE}")
    db.rows("BEGIN; SET LOCAL lock_timeout = '5s'")
    assert db.value(t.attach_sql()) == "5"
    held = "SELECT DISTINCT mode FROM pg_locks WHERE relation = 't'::regclass"
    assert db.column(f"{held} AND pid = pg_backend_pid()") == ["AccessShareLock"]
    other.rows("COMMIT")
    db.rows("COMMIT")


def test_the_hint_puts_back_any_part(db, other, encoding):
    names = {COLUMNS[encoding][0]: 'it\'s "here"'}
    options = {"order_by": '"name" NULLS FIRST', "max_depth": 6, "columns": names}
    attached(db, encoding, **options)
    commands = drops(db)
    assert len(commands) == 9
    for drop in commands:
        t = attached(db, encoding, **options)
        shown, rows = db.rows("TABLE tree_tables"), t.values("ctid")
        db.rows(unfollowed(drop))
        assert health(db) == [("t", "incomplete upkeep")]
        hint = t.refuses("55000", MOVE).hint
        # A reader does not hold the repair up, unless the options are lost too.
        if drop == "DROP TRIGGER nested_tree ON t":
            mentions(hint, "tree_attach")
            t.attach(**options)
        else:
            other.rows("BEGIN; TABLE t")
            assert db.value(hint) == "5"
            other.rows("COMMIT")
        assert (db.rows("TABLE tree_tables"), t.values("ctid")) == (shown, rows)
        assert (health(db), len(drops(db))) == ([], 9)
        db.rows(MOVE)
        db.rows(f'ALTER TABLE t RENAME "it\'s ""here""" TO {COLUMNS[encoding][0]}')
        t.holds(MOVED)


@pytest.mark.parametrize("encoding", ["interval"])
def test_the_first_call_works_again_without_the_keys_that_guided_it(db, encoding):
    db.rows("CREATE TABLE t (n int PRIMARY KEY, up int REFERENCES t)")
    db.rows("SELECT tree_attach('t'); ALTER TABLE t DROP CONSTRAINT t_pkey CASCADE")
    db.rows("SELECT tree_attach('t'); INSERT INTO t VALUES (2, 1), (1, NULL)")
    assert db.column("SELECT node FROM t ORDER BY n") == ["1", "1.1"]


def test_a_repair_catches_up_with_missed_writes(db, encoding):
    t = attached(db, encoding)
    for drop in drops(db):
        if "_begin" not in drop and "_pkey" not in drop:
            db.rows(unfollowed(drop))
    twin = f"INSERT INTO t SELECT 6, 1, '', {t.columns} FROM t WHERE id = 4"
    t.behind_its_back(f"{MOVE}; {twin}")
    t.attach().sound()
    assert t.shape() in ("1(4 6) 5(2(3))", "1(6 4) 5(2(3))"), t.shape()


@pytest.mark.parametrize("encoding", ["interval"])
def test_disabled_triggers_stay_so(db, encoding):
    t = attached(db, encoding)
    db.rows("ALTER TABLE t DISABLE TRIGGER USER")
    t.attach()
    db.rows('DROP TRIGGER "!nested_tree_collect" ON t')
    t.attach()
    assert db.column(f"SELECT tgenabled {OURS}") == ["D"] * 5
    assert health(db) == [("t", "disabled upkeep")]
    db.rows('ALTER TABLE t ENABLE TRIGGER "!nested_tree_begin"')
    hint = t.refuses("55000", MOVE).hint
    assert t.refuses("55000", t.attach_sql()).hint == hint
    db.rows(f"{hint} {MOVE}")
    t.holds(MOVED)


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_stray_trigger_or_a_nullable_scope_has_a_hint_that_works(db, encoding):
    t = Table(db, encoding).create(START, more="shop int NOT NULL DEFAULT 1")
    t.attach(scope="{shop}")
    for when in ("AFTER INSERT", "AFTER INSERT OR UPDATE OR DELETE"):
        db.rows(f"CREATE TRIGGER z {when} ON t EXECUTE FUNCTION tree_upkeep()")
        db.rows(t.refuses("55000", MOVE).hint)
    db.rows("ALTER TABLE t ALTER shop DROP NOT NULL")
    mentions(str(t.refuses("55000", MOVE)), "shop", "NOT NULL")
    db.rows(f"ALTER TABLE t ALTER shop SET NOT NULL; {MOVE}")
    t.holds(MOVED)


@pytest.mark.parametrize("encoding", ["interval"])
def test_listings_pass_over_the_temporary_tables_of_others(db, other, encoding):
    Table(other, encoding, "pg_temp.mine").create("1", key=None).attach()
    other.rows(unfollowed("DROP INDEX mine_node_idx"))
    assert db.rows("SELECT * FROM tree_tables, tree_check(tbl)") + health(db) == []
    assert other.column("SELECT tbl FROM tree_health()") == ["mine"]
    other.rows(fails(other, "55000", "INSERT INTO mine VALUES (2, 1)").hint)
    other.rows("INSERT INTO mine VALUES (2, 1); DROP TABLE mine")


def test_keep_gaps_rewrites_only_what_is_wrong(db, encoding):
    t = attached(db, encoding)
    rebuild = "SELECT tree_rebuild('t', keep_gaps => true)"
    db.rows("DELETE FROM t WHERE id IN (2, 3)")
    before = t.values("ctid")
    assert db.value(rebuild) == "0"
    t.behind_its_back("INSERT INTO t VALUES (6, 5)")
    # Only in "interval" does a parent's position say nothing of its children.
    assert db.value(rebuild) == ("1" if encoding == "interval" else "2")
    t.holds("1(4) 5(6)")
    assert [t.values("ctid")[row] for row in "14"] == [before[row] for row in "14"]


ANSWERS = "SELECT id, tree_depth(t), tree_size(t) FROM t ORDER BY id"


def test_an_older_snapshot_keeps_its_rows_through_an_attach(db, other, encoding):
    for rewrite in (False, True):
        db.rows("DROP TABLE IF EXISTS t")
        t = Table(db, encoding).create(START)
        long = "(SELECT string_agg(md5(i::text), '') FROM generate_series(1, 400) i)"
        db.rows(f"UPDATE t SET name = {long} WHERE id = 4")
        content = "SELECT id, parent_id, name FROM t ORDER BY id"
        before = db.rows(content)
        other.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        try:
            db.rows(f"{MOVE}; DELETE FROM t WHERE id = 4; INSERT INTO t VALUES (6, 1)")
            t.attach(rewrite=rewrite).holds("1(6) 5(2(3))")
            other.rows("SAVEPOINT s; SET LOCAL enable_seqscan = off")
            assert other.rows(content) == before
            for sql in (ANSWERS, "SELECT tree_check('t')", "INSERT INTO t VALUES (7)"):
                fails(other, "40001", sql)
                other.rows("ROLLBACK TO s")
        finally:
            other.rows("ROLLBACK")


@pytest.mark.parametrize("encoding", ["pmptt"])
def test_a_reader_beside_a_resize_is_right_or_must_retry(db, other, encoding):
    attached(db, encoding)
    right = db.rows(ANSWERS)
    for level, change, sqlstate in (
        ("REPEATABLE READ", "SELECT tree_resize('t', 3, 2)", "40001"),
        ("READ COMMITTED", "SELECT tree_resize('t', 5, 7)", None),
        ("REPEATABLE READ", "SELECT tree_rebuild('t')", None),
        ("REPEATABLE READ", "ALTER TABLE t DISABLE TRIGGER USER", None),
    ):
        other.rows(f"BEGIN ISOLATION LEVEL {level}; PREPARE answers AS {ANSWERS}")
        try:
            assert other.rows("EXECUTE answers") == right
            db.rows(change)
            if sqlstate:
                fails(other, sqlstate, "EXECUTE answers")
            else:
                assert other.rows("EXECUTE answers") == right
        finally:
            other.rows("ROLLBACK; DEALLOCATE answers")


@pytest.mark.parametrize("encoding", ["interval", "pmptt"])
def test_event_triggers_may_change_the_table_at_any_step(db, encoding):
    """Each command then works and leaves a sound tree, or fails with a clear error."""
    db.rows(
        """
        CREATE TABLE plan (after int, command text);
        CREATE FUNCTION meddle() RETURNS event_trigger LANGUAGE plpgsql AS $$
        DECLARE due work.plan;
        BEGIN
            UPDATE work.plan SET after = after - 1 RETURNING * INTO due;
            IF due.after = 0 THEN EXECUTE due.command; END IF;
        END $$"""
    )
    t = Table(db, encoding).create(START, key=None)
    width = 9 if encoding == "pmptt" else "NULL"
    steps = (
        f"{t.attach_sql()}; SELECT tree_resize('t', 8, {width}); "
        f"SELECT tree_detach('t'); {t.attach_sql(adopt=True)}"
    )
    db.rows("CREATE EVENT TRIGGER meddle ON ddl_command_end EXECUTE FUNCTION meddle()")
    try:
        # Where there are several outcomes, the step that is interrupted decides.
        for command, outcomes in (
            ("DROP TABLE t", ["42P01"]),
            ("ALTER TABLE t RENAME parent_id TO up", [None]),
            ("ALTER TABLE t DROP parent_id CASCADE", ["42703"]),
            (f"ALTER TABLE t DROP {COLUMNS[encoding][0]} CASCADE", [None, "42703"]),
            ("ALTER TABLE t ALTER id TYPE text", ["0A000", "42804"]),
            ("DROP TRIGGER IF EXISTS nested_tree ON t", [None, "55000"]),
            ("TRUNCATE t", [None]),
        ):
            for after in (1, 2, 4, 5, 9, 10, 11, 16, 17):
                db.rows(f"BEGIN; INSERT INTO plan VALUES ({after}, '{command}')")
                error = db.error(steps)
                assert (error and error.sqlstate) in outcomes, (command, after, error)
                if not error:
                    assert int(db.value("SELECT after FROM plan")) <= 0
                    assert db.rows("SELECT * FROM tree_check('t')") == []
                db.rows("ROLLBACK")
    finally:
        db.rows("ROLLBACK; DROP EVENT TRIGGER meddle")
