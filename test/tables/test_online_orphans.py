"""Once an online attach has added its triggers, no writer makes an orphan."""

from harness import new_database
from online_attach import TRIPWIRES, call_sql, stop_at
from trees import LEVELS, Table, run, same
from writer import Writer

db = new_database("table_online_orphans")
db.rows(TRIPWIRES)

# The foreign key, and an index of the user's.
SETUPS = {
    "no key": (None, None),
    "a key on the id": ("", None),
    "a deferrable key": ("DEFERRABLE", None),
    "an index on the parent": (None, "parent_id"),
    "an index on the scope and the parent": (None, "s, parent_id"),
}
CALL = call_sql(scope="{s}")
SCANS = "SELECT pg_stat_get_xact_numscans('t'::regclass)"


def case(*setups):
    def decorate(function):
        for setup in setups or SETUPS:
            name = f"{setup}: {function.__name__.replace('_', ' ')}"
            run(db, name, lambda setup=setup: function(begun(setup)))

    return decorate


def begun(setup):
    """The table has its triggers, and no index of ours."""
    key, index = SETUPS[setup]
    t = Table(db, "interval").create("1(2(3) 4) 5", key, "s int NOT NULL DEFAULT 1")
    t.options["scope"] = "{s}"
    if index:
        db.rows(f"CREATE INDEX ON t ({index})")
    db.rows(
        """CREATE FUNCTION stop() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
            IF EXISTS (SELECT FROM pg_trigger WHERE tgname = 'nested_tree'
                       AND tgrelid = 'work.t'::regclass) THEN RAISE query_canceled;
            END IF; END $$;
        CREATE EVENT TRIGGER stop ON ddl_command_start WHEN TAG IN ('CREATE INDEX')
            EXECUTE FUNCTION stop()"""
    )
    stop_at(db, "", CALL)
    db.rows("DROP EVENT TRIGGER stop")
    return t


@case()
def a_row_with_children_cannot_leave(t):
    for level in LEVELS:
        db.rows(f"SET default_transaction_isolation = '{level}'")
        t.refuses("23503", "DELETE FROM t WHERE id IN (2, 4, 5)")
        t.refuses("23503", "UPDATE t SET id = 9 WHERE id = 2")
        t.refuses("23503", "UPDATE t SET s = 2 WHERE id = 1")
    db.rows("RESET default_transaction_isolation")
    db.rows("DELETE FROM t WHERE id IN (2, 3); UPDATE t SET s = 2 WHERE id IN (1, 4)")
    db.rows(CALL)
    t.holds("1(4)", "s = 2")


@case("no key", "a key on the id", "an index on the parent")
def a_child_that_is_not_committed_yet_counts(t):
    has_key = db.rows("SELECT FROM pg_constraint WHERE confrelid = 't'::regclass")
    for child, sql in enumerate(
        ("UPDATE t SET s = 2 WHERE id = 5", "DELETE FROM t WHERE id = 5"), 6
    ):
        for level, sqlstate in zip(LEVELS, ("23503", "40001")):
            first, second = Writer(db), Writer(db)
            first.db.rows(f"BEGIN; INSERT INTO t VALUES ({child}, 5)")
            second.db.rows(f"SET default_transaction_isolation = '{level}'")
            assert second.start(sql)
            first.db.rows("COMMIT")
            if has_key and sql.startswith("DELETE"):
                sqlstate = "23503"
            same((sql, level, second.finish()), (sql, level, sqlstate))
            db.rows(f"DELETE FROM t WHERE id = {child}")
            first.db.close()
            second.db.close()


def scans(sql):
    db.rows("BEGIN")
    before = int(db.value(SCANS))
    db.rows(f"SET LOCAL enable_seqscan = off; {sql}")
    count = int(db.value(SCANS)) - before
    db.rows("ROLLBACK")
    return count


@case("no key")
def a_statement_reads_the_table_once(t):
    same(scans("DELETE FROM t WHERE id > 1"), 1)


@case("an index on the parent", "an index on the scope and the parent")
def an_index_spares_reading_the_table(t):
    same(scans("DELETE FROM t WHERE id > 1"), 0)
