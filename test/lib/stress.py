"""Eight pgbench clients on one small managed table, which is judged meanwhile.

As a program:  stress.py SECONDS [--expect-faults]   shares the time among VARIANTS.

For a test of its own, such as one that crashes the server:

    workload = Workload(db, "interval")     # creates the table t in db
    process = workload.start("-T", "10")    # pgbench, with these options
    ...
    workload.faults(db)                     # the wrong rows: [] if it is sound
"""

import os
import re
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

from harness import TOP, check, new_database
from trees import ENCODINGS, LEVELS, attach_sql, audit_sql, literal

CASCADE = "ON UPDATE CASCADE ON DELETE CASCADE"
SET_NULL = "ON UPDATE CASCADE ON DELETE SET NULL (parent_id)"
DEFERRED = "DEFERRABLE INITIALLY DEFERRED"
SCOPE = {"scope": "{tenant}"}
PLAIN = {"unique_index": False}
SORTED = {"order_by": "name"}
PMPTT = {"encoding": "pmptt", "max_depth": 10, "max_children": 60}
NESTED_SET = {"encoding": "nested_set"}
INTERVAL = {"encoding": "interval"}

# The options of tree_attach, and the end of the foreign key.
VARIANTS = {
    "interval": (INTERVAL, CASCADE),
    "interval, deferred key": (INTERVAL, DEFERRED),
    "interval, scope, max_depth": ({**INTERVAL, **SCOPE, "max_depth": 9}, SET_NULL),
    "interval, order_by": ({**INTERVAL, **SORTED}, CASCADE),
    "interval, gapless": ({**INTERVAL, "gapless": True}, CASCADE),
    "pmptt": (PMPTT, CASCADE),
    "pmptt, order_by, scope, deferred key": ({**PMPTT, **SORTED, **SCOPE}, DEFERRED),
    "nested_set, scope": ({**NESTED_SET, **SCOPE}, SET_NULL),
    "nested_set, order_by, deferred key": ({**NESTED_SET, **SORTED}, DEFERRED),
    "interval, plain index": ({**INTERVAL, **PLAIN}, CASCADE),
    "interval, plain index, scope": ({**INTERVAL, **PLAIN, **SCOPE}, SET_NULL),
    "interval, plain index, deferred key, many pins": ({**INTERVAL, **PLAIN}, DEFERRED),
    "interval, plain index, gapless": ({**INTERVAL, **PLAIN, "gapless": True}, CASCADE),
    "pmptt, plain index, order_by": ({**PMPTT, **PLAIN, **SORTED}, CASCADE),
    "interval, scope, partitions": ({**INTERVAL, **SCOPE}, CASCADE),
    "pmptt, scope, partitions, deferred key": ({**PMPTT, **SCOPE}, DEFERRED),
}
# The columns of the second partition are in another order.
PARTITIONS = """PARTITION BY LIST (tenant);
    CREATE TABLE t0 PARTITION OF t FOR VALUES IN (0);
    CREATE TABLE t1 (lot float8, name text, body text, parent_id int,
                     id int NOT NULL, tenant int NOT NULL);
    ALTER TABLE t ATTACH PARTITION t1 FOR VALUES IN (1)"""
CLIENTS = 8
SIZE = 150
STEPS = range(1, 21)


class Workload:
    """The table t and the pgbench scripts of one variant."""

    def __init__(self, db, variant):
        self.dbname = db.dbname
        self.options, key = VARIANTS[variant]
        self.folder = Path(os.environ["NT_TMP"])
        self.settings = {
            "folder": str(self.folder),
            "scopes": 2 if "scope" in self.options else 1,
            "deferred": key == DEFERRED,
            "sorted": "order_by" in self.options,
            "limited": "max_depth" in self.options,
            "many_pins": "many pins" in variant,
            "partitions": "partitions" in variant,
        }
        prefix = "tenant, " if "scope" in self.options else ""
        db.rows(
            f"""
            ALTER DATABASE {db.dbname} SET deadlock_timeout = '10ms';
            ALTER DATABASE {db.dbname} SET jit = off;
            CREATE TABLE t (
                tenant int NOT NULL, id int, parent_id int, body text,
                name text DEFAULT left(md5(random()::text), 2),
                lot float8 DEFAULT random(), PRIMARY KEY ({prefix}id),
                FOREIGN KEY ({prefix}parent_id) REFERENCES t {key})
            {PARTITIONS if self.settings["partitions"] else ""};
            CREATE INDEX ON t (lot);
            INSERT INTO t (tenant, id, parent_id)
            SELECT scope, id, nullif(id / 3, 0) FROM generate_series(1, 60) id,
                generate_series(0, {self.settings["scopes"] - 1}) scope"""
        )
        db.rows(attach_sql("t", self.options))
        db.rows(
            """
            CREATE TABLE other (id serial PRIMARY KEY, parent_id int);
            INSERT INTO other (parent_id) SELECT NULL FROM generate_series(1, 20);
            SELECT tree_attach('other', unique_index => false)"""
        )
        db.rows(
            f"""
            CREATE FUNCTION stress_setting(name text) RETURNS text IMMUTABLE
            RETURN {literal(self.settings)}::jsonb ->> name;
            CREATE FUNCTION stress_audit() RETURNS SETOF text STABLE LANGUAGE plpgsql
            AS $$ BEGIN RETURN QUERY {audit_sql("t", self.options)} LIMIT 5; END $$"""
        )
        db.rows((TOP / "test/stress/setup.sql").read_text())

    def start(self, *limit):
        """Start pgbench.  Its report is small enough to wait in a pipe."""
        text = (TOP / "test/stress/client.pgbench").read_text()
        command = ["pgbench", "-n", f"-c{CLIENTS}", "-j2", "--failures-detailed"]
        for level, weight in zip(LEVELS, (4, 2, 1)):
            script = self.folder / f"{self.dbname} {level}"
            script.write_text(text.replace("@LEVEL@", level))
            command.append(f"-f{script}@{weight}")
        command += [f"-Dsize={SIZE}", f"-Dscopes={self.settings['scopes']}"]
        command += [f"-Dmany_pins={self.settings['many_pins']}"]
        command += [f"-Dlimited={self.settings['limited']}", *limit, self.dbname]
        return subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )

    def faults(self, db):
        return db.column(
            "SELECT * FROM stress_audit() UNION ALL "
            "(SELECT 'tree_check: ' || c::text FROM tree_check('t') c LIMIT 5)"
        )


def stalls(db):
    """If a statement hangs, as in a deadlock that nobody detects: who does what."""
    return db.column(
        """
        WITH client AS (SELECT * FROM pg_stat_activity
                        WHERE application_name = 'pgbench')
        SELECT format('stalled: %s waits for %s %s in %s', pid,
                      coalesce(wait_event, 'nothing'), pg_blocking_pids(pid), query)
        FROM client WHERE EXISTS (SELECT FROM client WHERE state = 'active'
                                  AND query_start < now() - interval '30 s')"""
    )


def stress(variant, *limit):
    """Run a variant.  Returns what went wrong, and counts of what happened."""
    db = new_database("stress")
    workload = Workload(db, variant)
    process = workload.start(*limit)
    db.rows("SET client_min_messages = error")
    counts, vacuumed = Counter(), time.monotonic()
    try:
        while not (faults := workload.faults(db) + stalls(db)):
            if process.poll() is not None:
                break
            counts["audits"] += 1
            time.sleep(0.02)
            if time.monotonic() > vacuumed + 1:
                db.rows("VACUUM (SKIP_LOCKED, TRUNCATE false) t")
                vacuumed = time.monotonic()
        faults = faults or workload.faults(db)
    finally:
        process.terminate()
        report = process.communicate()[0]
    errors = r"(?s)pgbench: error: .*?(?=\npgbench|\ntransaction type|\Z)"
    faults += re.findall(errors, report)[:3]
    if not faults and process.returncode != 0:
        faults.append(report)

    for level, part in zip(LEVELS, report.split("\nSQL script ")[1:]):
        failed = dict(re.findall(r"number of (\w+) failures: (\d+)", part))
        counts["transactions"] += int(re.search(r"(\d+) transactions \(", part)[1])
        counts["40001"] += int(failed.get("serialization", 0))
        counts["40P01"] += int(failed.get("deadlock", 0))
        if level == "READ COMMITTED" and failed.get("serialization", "0") != "0":
            faults.append(f"{failed['serialization']} times 40001 at {level}")
    for name, value in db.rows(
        "SELECT substr(sequencename, 7), coalesce(last_value, 0) FROM pg_sequences "
        "WHERE sequencename ^@ 'count_'"
    ):
        counts[name] += int(value)
    idle = [step for step in STEPS if not counts[str(step)]]
    counts["writes"] = sum(counts.pop(str(step), 0) for step in STEPS)
    if not faults and (idle or not counts["transactions"]):
        faults.append(f"the steps {idle} never succeeded\n{report}")
    db.close()
    return faults, counts


def chosen():
    return [v for v in VARIANTS if re.search(os.environ.get("NT_MATCH", ""), v)]


def describe(counts):
    return ", ".join(f"{name}: {n}" for name, n in sorted(counts.items(), reverse=True))


def expect_sound(*limit):
    total, passed = Counter(), True
    for variant in chosen():
        faults, counts = stress(variant, *limit)
        passed &= check(not faults, variant, "\n".join(faults))
        print(f"# {describe(counts)}")
        total += counts
    print(f"# in all: {describe(total)}")
    return passed


def expect_faults(*limit):
    """Without the locking, the test must find wrong rows in each kind of table."""
    passed = True
    for kind in (*ENCODINGS, "interval, plain index", "pmptt, plain index"):
        variant = next(v for v in VARIANTS if v.startswith(kind))
        faults, _ = stress(variant, *limit)
        found = [f for f in faults if re.search(r" under .* at |duplicate key", f)]
        passed &= check(bool(found), f"{variant} goes wrong without locks", faults)
        print("# " + "".join(found[:1]).replace("\n", "\n# "))
    return passed


if __name__ == "__main__":
    seconds = str(max(1, round(int(sys.argv[1]) / len(chosen()))))
    judge = expect_faults if "--expect-faults" in sys.argv else expect_sound
    sys.exit(0 if judge("-T", seconds) else 1)
