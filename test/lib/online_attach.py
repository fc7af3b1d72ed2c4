"""What the tests of tree_attach_concurrently share.  The table is always t."""

import re
import subprocess
import time

from connection import new_database
from stress import Workload, client_errors
from trees import attach_sql, audit_sql, fails, unfollowed

# The points at which a call can be made to fail, in the order in which it reaches them.
STOPS = (
    "triggers",
    "children index",
    "foreign key",
    "validated key",
    "half the rows",
    "position index",
    "finishing",
)

# An event trigger and a check constraint, which do nothing until test.stop is set.
# At that point they pass advisory lock 1, and do as test.action says: by default, fail.
TRIPWIRES = """
    CREATE FUNCTION reach(point text) RETURNS boolean LANGUAGE plpgsql AS $$
    BEGIN
        IF point = current_setting('test.stop', true) THEN
            PERFORM pg_advisory_xact_lock_shared(1);
            CASE current_setting('test.action', true)
                WHEN 'go on' THEN NULL;
                WHEN 'sleep' THEN PERFORM pg_sleep(3600);
                ELSE RAISE query_canceled;
            END CASE;
        END IF;
        RETURN true;
    END $$;
    CREATE FUNCTION before_command() RETURNS event_trigger LANGUAGE plpgsql AS $$
    DECLARE
        t regclass := to_regclass('t');
        stage text := (SELECT substring(encode(tgargs, 'escape') FROM 'stage=(\\d)')
                       FROM pg_trigger WHERE tgrelid = t AND tgname = 'nested_tree');
        indexes int := (SELECT count(*) FROM pg_index
                        WHERE indrelid = t AND indisvalid);
        valid boolean := (SELECT convalidated FROM pg_constraint
                          WHERE conrelid = t AND confrelid = t);
    BEGIN
        PERFORM public.reach(CASE
            WHEN stage IS NULL THEN NULL
            WHEN stage = '2' THEN 'finishing'
            WHEN tg_tag = 'CREATE TRIGGER' AND indexes = 1 THEN NULL
            WHEN indexes = 1 THEN 'triggers'
            WHEN indexes = 3 THEN 'position index'
            WHEN valid IS NULL THEN 'children index'
            WHEN NOT valid THEN 'foreign key'
            ELSE 'all the rows' END);
    END $$;
    CREATE EVENT TRIGGER before_command ON ddl_command_start
        EXECUTE FUNCTION before_command();
    CREATE FUNCTION count_write() RETURNS boolean LANGUAGE sql AS $$
        SELECT public.reach(CASE set_config('test.writes', (1 + coalesce(
            nullif(current_setting('test.writes', true), ''), '0')::int)::text, false)
            WHEN '1' THEN 'validated key' WHEN '50' THEN 'half the rows' END) $$"""


def call_sql(table="t", **options):
    return attach_sql(table, options).replace(
        "SELECT tree_attach", "CALL tree_attach_concurrently"
    )


def stop_at(db, point, call):
    db.rows(f"SET test.stop = '{point}'; SET test.writes = 0")
    fails(db, "57014", call)
    db.rows("RESET test.stop")


def invariant_sql(options):
    """A query for faults: the placed rows must be a tree, and all rows rooted."""
    options = {"encoding": "interval", **options}
    placed = audit_sql("(SELECT * FROM t WHERE node IS NOT NULL) placed", options)
    scope = options.get("scope", "{0}").strip("{}")
    return f"""
        SELECT fault FROM ({placed}) placed UNION ALL
        (WITH RECURSIVE r AS (SELECT {scope} AS forest, id, parent_id FROM t),
            rooted AS (SELECT * FROM r WHERE parent_id IS NULL UNION ALL
                       SELECT r.* FROM r JOIN rooted
                           ON (r.forest, r.parent_id) = (rooted.forest, rooted.id))
         SELECT 'no root above ' || id FROM (TABLE r EXCEPT TABLE rooted) lost)"""


def expected_nodes_sql(order="id", scope="0"):
    """Each row's node as text, if siblings are numbered from 1 in this order."""
    return f"""
        WITH RECURSIVE ranked AS (
            SELECT {scope} AS forest, id, parent_id, row_number() OVER (
                PARTITION BY {scope} + 0, parent_id ORDER BY {order}, id)::text AS k
            FROM t),
        path AS (SELECT forest, id, k FROM ranked WHERE parent_id IS NULL UNION ALL
                 SELECT r.forest, r.id, path.k || '.' || r.k FROM ranked r JOIN path
                     ON (r.forest, r.parent_id) = (path.forest, path.id))
        SELECT * FROM path"""


def is_numbered(db, order="id", scope="0"):
    stored = f"SELECT {scope}, id, ni_path(node) FROM t"
    expected = expected_nodes_sql(order, scope)
    assert db.rows(f"{stored} EXCEPT ({expected}) LIMIT 5") == []
    assert db.rows("SELECT * FROM tree_health()") == []


def wait_until(db, condition):
    deadline = time.monotonic() + 60
    while db.value(f"SELECT {condition}") != "t":
        assert time.monotonic() < deadline, f"gave up waiting for {condition}"
        time.sleep(0.003)


class Caller:
    """A call in a psql of its own, whose messages can be read as they come."""

    def __init__(self, db, call, *settings):
        self.db = db
        words = ["SET search_path = work, public", *settings]
        words += ["DO $$ BEGIN RAISE NOTICE 'pid %', pg_backend_pid(); END $$", call]
        self.process = subprocess.Popen(
            ["psql", "-Xq", "-vVERBOSITY=verbose", "-cSET client_min_messages = notice"]
            + [f"-c{sql}" for sql in words]
            + [db.dbname],
            stderr=subprocess.PIPE,
            text=True,
        )
        self.pid = self.message(r"pid (\d+)")[1]

    def message(self, pattern):
        seen = ""
        for line in self.process.stderr:
            if found := re.search(pattern, line):
                return found
            seen += line
        raise AssertionError(f"no message like {pattern} in:\n{seen}")

    def waits_for(self, pid):
        wait_until(self.db, f"{pid} = ANY (pg_blocking_pids({self.pid}))")

    def waits_at_tripwire(self):
        """Not by the blocker's pid: the call also waits out our polling queries."""
        lock = f"pid = {self.pid} AND locktype = 'advisory' AND NOT granted"
        wait_until(self.db, f"EXISTS (SELECT FROM pg_locks WHERE {lock})")

    def cancel(self):
        self.db.rows("SELECT pg_cancel_backend($1)", self.pid)
        self.finish("57014")

    def finish(self, sqlstate=None):
        messages = self.process.communicate()[1]
        found = re.search(r"(?:ERROR|WARNING|FATAL): +(\w+)", messages)
        assert (found and found[1]) == sqlstate, messages


def _start_over(db, stage):
    """Put t back to a stage with no row placed.  Detaching would let cycles in."""
    levels = "(SELECT 't'::regclass UNION SELECT relid FROM pg_partition_tree('t'))"
    descriptions = db.column(
        "SELECT pg_get_triggerdef(oid) FROM pg_trigger "
        f"WHERE tgrelid IN {levels} AND tgname = 'nested_tree'"
    )
    position_indexes = db.column(
        f"SELECT indexrelid::regclass FROM pg_index WHERE indrelid IN {levels} "
        "AND pg_get_indexdef(indexrelid) ~ '[(](tenant, )?node[)]'"
    )
    script = "LOCK t; SET LOCAL session_replication_role = replica; "
    script += "UPDATE t SET node = NULL"
    for description in descriptions:
        staged = description[7:].replace("'gapless=0'", f"'gapless=0', 'stage={stage}'")
        script += f"; CREATE OR REPLACE {staged}"
    if stage == 1:
        script += "; " + unfollowed(f"DROP INDEX {', '.join(position_indexes)}")
    while error := db.error(script):
        assert error.sqlstate == "40P01"


def beside_writers(variant, rounds):
    """Attach again and again under the stress test, which checks the invariant.

    Returns the number of writes.
    """
    db = new_database("online_stress")
    db.rows("SET client_min_messages = error")
    workload = Workload(db, variant)
    # A limit on the depth is left out, since it binds writers only at the end.
    options = {k: v for k, v in workload.options.items() if k != "max_depth"}
    db.rows(
        f"""
        SELECT tree_detach('t', drop_columns => true); {attach_sql("t", options)};
        CREATE OR REPLACE FUNCTION stress_audit() RETURNS SETOF text STABLE
        LANGUAGE plpgsql
        AS $$ BEGIN RETURN QUERY {invariant_sql(options)} LIMIT 5; END $$;
        ALTER FUNCTION stress_write RENAME TO stress_write_or_tool;
        CREATE FUNCTION stress_write(step int, scope int, a int, b int, c int)
        RETURNS void RETURN stress_write_or_tool(
            CASE step WHEN 13 THEN 5 WHEN 18 THEN 19 ELSE step END, scope, a, b, c)"""
    )
    writes = (
        r"(SELECT coalesce(sum(last_value), 0) FROM pg_sequences "
        r"WHERE sequencename ~ '^count_\d\d?$')"
    )
    process = workload.start("--time=3600")
    try:
        for done in range(rounds):
            _start_over(db, 1 + done % 2)
            goal = int(db.value(f"SELECT {writes}")) + 10
            wait_until(db, f"{writes} >= {goal}")
            assert db.column("SELECT * FROM stress_audit()") == []
            db.rows(call_sql(batch_rows=1 + done % 7, **options))
            assert db.column(audit_sql("t", options)) == []
            assert db.rows("SELECT * FROM tree_check('t')") == []
        assert process.poll() is None, "the writers have stopped"
    finally:
        process.terminate()
        assert client_errors(process, process.communicate()[0]) == []
    count = int(db.value(f"SELECT {writes}"))
    db.close()
    return count
