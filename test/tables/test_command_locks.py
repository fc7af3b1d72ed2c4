"""The table locks of our commands: whom they hold up, and that none deadlocks."""

from itertools import product

import pytest
import sites
from sites import ATTACH, BYTES, COUNT, judge
from trees import LEVELS, fails, mentions, unfollowed
from writer import Writer

PATH = "SELECT tree_add_inherited('t', 'path', $$coalesce(parent.path, '') || id$$)"
TABLES = "t", "t2", "files", "t_totals"
NEW_PARTITION = """
    CREATE TABLE t{0} (LIKE t); INSERT INTO t{0} VALUES ({0}, 1, NULL), ({0}, 2, 1);
    ALTER TABLE t ATTACH PARTITION t{0} FOR VALUES IN ({0});"""
REATTACH = "SELECT tree_attach('t', 'pmptt', scope => '{s}', max_depth => 4, "
REATTACH += "max_children => 4)"

# Each is a state, made beforehand, and the commands to try in it.
COMMANDS = {
    "a table that is not attached": (
        "SELECT tree_detach('t', true, drop_rules => true)",
        ATTACH,
    ),
    "a tree without rules": (
        "SELECT tree_detach('t', drop_rules => true);"
        "SELECT tree_attach('t', scope => '{s}', adopt => true)",
        BYTES,
        PATH,
        "SELECT tree_detach('t')",
    ),
    "a tree with rules": (
        "SELECT",
        "SELECT tree_add_total('t', 'more')",
        "SELECT tree_add_total('t', 'more', '1', 'files')",
        BYTES,
        "SELECT tree_drop_total('t', 'n')",
        "SELECT tree_drop_total('t', 'bytes')",
        "SELECT tree_add_inherited('t', 'name', 'id::text', overwrite => true)",
        "SELECT tree_drop_inherited('t', 'path')",
        "SELECT tree_rebuild('t')",
        "SELECT tree_rebuild('t2')",
        "SELECT tree_detach('t', true, drop_rules => true)",
        "SELECT tree_attach('t', scope => '{s}', unique_index => true)",
    ),
    "the last total": (
        "SELECT tree_drop_total('t', 'n')",
        "SELECT tree_drop_total('t', 'bytes')",
    ),
    "a total that CASCADE has ended": ("ALTER TABLE files DROP size CASCADE", COUNT),
    "new row-level security": (
        unfollowed("ALTER TABLE files ENABLE ROW LEVEL SECURITY"),
        BYTES,
    ),
    "triggers that are off": (
        "; ".join(f"ALTER TABLE {name} DISABLE TRIGGER USER" for name in TABLES),
        *(f"ALTER TABLE {name} ENABLE TRIGGER USER" for name in TABLES),
    ),
    "other DDL": (
        "SELECT 1",
        "ALTER TABLE t ALTER path TYPE varchar(99)",
        "ALTER TABLE files ALTER size TYPE numeric",
        "ALTER TABLE files ENABLE ROW LEVEL SECURITY",
    ),
    "NOT NULL in one partition": (
        "UPDATE t SET name = ''; ALTER TABLE t2 ALTER name SET NOT NULL",
        "SELECT tree_add_inherited('t', 'name', 'id::text', overwrite => true)",
    ),
    "new partitions": (
        unfollowed(NEW_PARTITION.format(3) + NEW_PARTITION.format(4)),
        ATTACH,
    ),
    "missing parts": (
        """DROP TRIGGER "!nested_tree_settle" ON t1;
        ALTER TABLE t2 ALTER node SET NOT NULL;
        CREATE TRIGGER stray AFTER DELETE ON t2 EXECUTE FUNCTION tree_upkeep()""",
        ATTACH,
    ),
    "pmptt": (
        f"SELECT tree_detach('t', true, drop_rules => true); {REATTACH}; {BYTES}",
        "SELECT tree_resize('t', 5, 5)",
    ),
}


@pytest.fixture
def owner(new_writer):
    """Runs the commands, and steps back soon."""
    writer = new_writer()
    writer.db.rows("SET deadlock_timeout = '40ms'")
    return writer


@pytest.fixture
def app(new_writer):
    """The application, which a slow machine does not make a victim."""
    writer = new_writer()
    writer.db.rows("SET deadlock_timeout = '10s'")
    return writer


def start(db, unique_index=False):
    sites.create(db, unique_index=unique_index)
    db.rows(f"INSERT INTO files SELECT s, id, id FROM t; {COUNT}; {BYTES}; {PATH}")


@pytest.mark.parametrize("state", COMMANDS)
def test_a_command_that_waits_is_in_no_ones_way(db, app, owner, state):
    """The application has one table, and then goes on to lock them all."""
    start(db)
    db.rows(COMMANDS[state][0])
    tables = db.column(
        """SELECT relname FROM pg_class
        WHERE relnamespace = 'work'::regnamespace AND relkind IN ('r', 'p')
        ORDER BY 1"""
    )
    for command in COMMANDS[state][1:]:
        waits = 0
        for table, mode in product(tables, ("ACCESS SHARE", "ROW EXCLUSIVE")):
            app.db.rows(f"BEGIN; LOCK ONLY {table} IN {mode} MODE")
            owner.db.rows("BEGIN")
            errors = []
            if owner.start(command):
                waits += 1
                errors.append(app.db.error(f"LOCK {', '.join(tables)}"))
            app.db.rows("ROLLBACK")
            errors.append(owner.future.result())
            owner.db.rows("ROLLBACK")
            assert not any(errors), f"{command}\nbeside {mode} on {table}\n{errors}"
        assert waits, command


def test_a_command_steps_back_for_one_who_already_waits_for_it(db, owner):
    """While it queues for the source, a reader of the tree queues behind it."""
    start(db)
    db.rows("BEGIN; TABLE files")
    # Neither looks for a deadlock, so one would end in lock_timeout.
    owner.db.rows("BEGIN; SET LOCAL deadlock_timeout = '1h'")
    third = Writer(db)
    assert owner.start("SELECT tree_drop_total('t', 'bytes')")
    third.db.rows("BEGIN; SET deadlock_timeout = '1h'; TABLE t")
    assert third.start("INSERT INTO files VALUES (1, 3, 5)")
    db.rows("COMMIT")
    assert (third.finish(), owner.finish()) == (None, None)
    judge(db, "n")


def test_a_command_keeps_the_callers_lock_timeout(db, app, owner):
    start(db)
    for table, timeout in product(("t", "t_totals"), ("2ms", "20ms")):
        app.db.rows(f"BEGIN; TABLE {table}")
        owner.db.rows(f"BEGIN; SET LOCAL lock_timeout = '{timeout}'")
        fails(owner.db, "55P03", "SELECT tree_drop_total('t', 'bytes')")
        app.db.rows("ROLLBACK")
        owner.db.rows("ROLLBACK")
    app.db.rows("BEGIN; TABLE t_totals")
    owner.db.rows("BEGIN")
    assert owner.start("SELECT tree_drop_total('t', 'bytes')")
    app.db.rows("ROLLBACK")
    assert (owner.future.result(), owner.db.value("SHOW lock_timeout")) == (None, "30s")


def test_a_command_plans_again_after_it_has_waited(db, app, owner):
    start(db)
    app.db.rows(
        """BEGIN; CREATE TABLE notes (s int, id int, FOREIGN KEY (s, id) REFERENCES t);
        SELECT tree_add_total('t', 'notes', source => 'notes')"""
    )
    assert owner.start("SELECT tree_detach('t', drop_rules => true)")
    app.db.rows("COMMIT")
    assert owner.finish() is None
    assert db.column("SELECT tgname FROM pg_trigger WHERE NOT tgisinternal") == []


@pytest.mark.parametrize("unique_index", (False, True))
def test_work_on_one_partition_holds_up_no_writer_of_another(
    db, app, owner, unique_index
):
    start(db, unique_index)
    for n, level in enumerate(LEVELS):
        db.rows(NEW_PARTITION.format(3 + n))
        for m, command in enumerate((ATTACH, "SELECT tree_rebuild('t2')")):
            row = 10 + 2 * n + m
            owner.begin(level)
            # The snapshot is older than a write to the other partition.
            db.rows("INSERT INTO files VALUES (1, 2, 7)")
            owner.db.rows(command)
            assert not app.start(
                f"INSERT INTO t VALUES (1, {row}, 3);"
                "INSERT INTO files VALUES (1, 3, 1)"
            )
            assert (app.finish(), owner.db.error("COMMIT")) == (None, None)
    judge(db, "bytes")

    db.rows("SELECT tree_drop_total('t', 'bytes'); DROP TABLE files")
    app.db.rows("BEGIN; INSERT INTO t VALUES (1, 30, 3)")
    owner.db.rows("BEGIN")
    assert not owner.start("TRUNCATE t2")
    assert not app.start("INSERT INTO t VALUES (1, 31, 3)")
    assert (app.finish(), owner.finish()) == (None, None)
    judge(db, "n")
    assert db.rows("SELECT * FROM t_totals WHERE s = 2") == []


@pytest.mark.parametrize("unique_index", (False, True))
def test_a_partition_is_counted_apart_from_its_own_writers(
    db, app, owner, unique_index
):
    start(db, unique_index)
    rebuild = "SELECT tree_rebuild('t2')"
    for write in (
        "UPDATE files SET size = size + 1 WHERE s = 2",
        "DELETE FROM files WHERE s = 2 AND size = (SELECT max(size) FROM files)",
    ):
        for first, second in ((write, rebuild), (rebuild, write)):
            db.rows("INSERT INTO files VALUES (2, 3, 100)")
            app.db.rows(f"BEGIN; {first}")
            assert owner.start(second), (first, second)
            app.db.rows("COMMIT")
            assert owner.finish() is None
            judge(db, "bytes")
    owner.begin("REPEATABLE READ")
    db.rows("INSERT INTO files VALUES (2, 3, 1)")
    fails(owner.db, "40001", rebuild)


def leave_a_detach_pending(db, app, owner, partition):
    """The application's snapshot is older than the detach, which is then cancelled."""
    app.db.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE t")
    assert owner.start(f"ALTER TABLE t DETACH PARTITION {partition} CONCURRENTLY")
    owner.abandon()
    pending = "SELECT inhrelid::regclass FROM pg_inherits WHERE inhdetachpending"
    assert db.column(pending) == [partition]


@pytest.mark.parametrize("partition", ("t2", "branch"))
def test_a_partition_that_is_being_detached_keeps_its_totals(db, app, owner, partition):
    sites.create(db)
    db.rows(
        f"""DROP TABLE files;
        CREATE TABLE branch PARTITION OF t FOR VALUES IN (3) PARTITION BY LIST (s);
        CREATE TABLE t3 PARTITION OF branch DEFAULT; {ATTACH};
        INSERT INTO t VALUES (3, 1, NULL), (3, 2, 1), (3, 3, 1); {COUNT}; {PATH}"""
    )
    s = 2 if partition == "t2" else 3
    leave_a_detach_pending(db, app, owner, partition)
    got = db.value(f"INSERT INTO {partition} VALUES ({s}, 4, 2) RETURNING path")
    assert got == "124"
    judge(db, "n", partition)
    judge(app.db, "n")
    top = f"SELECT tree_total(t, 'n') FROM t WHERE (s, id) = ({s}, 1)"
    assert app.db.value(top) == "3"
    app.db.rows("COMMIT")

    assert db.rows("SELECT * FROM tree_check('t')") == []
    assert db.rows("SELECT * FROM tree_health()") == []
    db.rows("SELECT tree_rebuild('t'); SELECT tree_add_total('t', 'more')")
    db.rows(f"UPDATE {partition} SET parent_id = 3 WHERE id = 2")
    judge(db, "n", partition)
    fails(db, "0A000", f"SELECT tree_detach('{partition}', drop_rules => true)")

    db.rows(f"ALTER TABLE t DETACH PARTITION {partition} FINALIZE")
    got = db.value(f"INSERT INTO {partition} VALUES ({s}, 5, 2) RETURNING path")
    assert got == "1325"
    assert db.column(f"SELECT name FROM tree_rules('t{s}')") == ["path"]
    judge(db, "n")


def test_a_partition_that_is_being_detached_is_resized_too(db, app, owner):
    sites.create(db)
    db.rows(f"DROP TABLE files; SELECT tree_detach('t', true); {REATTACH}")
    leave_a_detach_pending(db, app, owner, "t2")
    app.db.rows("COMMIT")
    db.rows("SELECT tree_resize('t', 5, 5); INSERT INTO t2 VALUES (2, 4, 2)")
    assert db.rows("SELECT * FROM tree_check('t2')") == []


def test_a_new_partition_that_is_being_detached_says_how_to_finish(db, app, owner):
    sites.create(db)
    db.rows("DROP TABLE files")
    db.rows(unfollowed("CREATE TABLE t3 PARTITION OF t FOR VALUES IN (3)"))
    leave_a_detach_pending(db, app, owner, "t3")
    app.db.rows("COMMIT")
    hint = fails(db, "55000", "INSERT INTO t3 VALUES (3, 1)").hint
    mentions(hint, "FINALIZE")
    db.rows(f"{hint} INSERT INTO t3 VALUES (3, 1)")
