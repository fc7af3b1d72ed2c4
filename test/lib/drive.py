"""A tree of folders, t, with files, totals and inherited columns, and its stress test.

drive.py schema VARIANT       prints the SQL that sets one up
drive.py client LEVEL         prints a pgbench script
"""

import os
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

from connection import new_database
from project import SEED, TOP
from stress import client_errors, describe, tally
from trees import LEVELS, attach_sql, literal

STEPS = 28
KEYS = {"int": "n", "text": "'k' || n", "uuid": "md5(n::text)::uuid", "numeric": "n"}
OPTIONS = {
    "interval": {"encoding": "interval"},
    "pmptt": {"encoding": "pmptt", "max_depth": 12, "max_children": 25},
    "nested_set": {"encoding": "nested_set"},
    "plain index": {"unique_index": False},
    "unique index": {"unique_index": True},
    "order_by": {"order_by": "name"},
    "scope": {"scope": "{tenant}"},
    "global ids": {"scope": "{tenant}"},
    "partitioned": {"scope": "{tenant}"},
}
# Inherited paths make every move rewrite its subtree, so some variants go without.
VARIANTS = (
    "interval, unique index, source, inherited, extremes, skip",
    "interval",
    "interval, source, deferred, text, extremes",
    "interval, inherited, scope, uuid, skip",
    "interval, unique index, order_by, source, global ids, extremes, skip",
    "interval, partitioned, source, inherited, deferred, extremes, skip",
    "pmptt, plain index, source, inherited, numeric, extremes, skip",
    "pmptt, scope, deferred",
    "nested_set, source, extremes, skip",
    "nested_set, unique index, scope, source, deferred",
    "nested_set, partitioned, inherited, text",
)


# The steps of test/stress/drive.sql.
MOVE, WEIGH, RESIZE_FILE, REPLACE = 3, 8, 14, 25
TRASH, SHRINK, MOVE_AND_SHRINK = 26, 27, 28

# For each safeguard, a table and the writes that it keeps apart.  In nested_set,
# REPLACE often moves rows and leaves their positions alone.  A sum of the files would
# turn the races of extremes into 40001.
RACES = {
    "PIN": ("interval, source", (MOVE, RESIZE_FILE)),
    "LOCK_SUBTREE": ("nested_set, source", (REPLACE, WEIGH, RESIZE_FILE)),
    "COMPARE_SLOTS": ("nested_set, source", (MOVE, RESIZE_FILE)),
    "COMPARE_LINKS": ("nested_set, source", (REPLACE, WEIGH, RESIZE_FILE)),
    "LOCK_SKIPPED": ("interval, source, skip", (TRASH, RESIZE_FILE)),
    "COMPARE_SKIPS": ("interval, source, skip", (TRASH, RESIZE_FILE)),
    "LOCK_ALL_SLOTS": ("interval, source, unsummed, extremes", (SHRINK, RESIZE_FILE)),
    "COMPARE_BELOW": (
        "interval, source, unsummed, extremes",
        (MOVE_AND_SHRINK, RESIZE_FILE, RESIZE_FILE),
    ),
}

# The words that each of these totals needs in a variant, and its arguments.
RICHER = {
    "heaviest": ("extremes", "'w', aggregate => 'max'"),
    "first": ("extremes", "'name', aggregate => 'min'"),
    "largest": ("extremes source", "'size', 'files', aggregate => 'max'"),
    "live": ("skip", "skip => 'gone'"),
    "live_bytes": ("skip source", "'size', 'files', skip => 'gone'"),
    "untrashed": ("skip inherited", "skip => 'trash'"),
    "live_lightest": ("skip extremes", "'w', aggregate => 'min', skip => 'gone'"),
    "live_largest": (
        "skip extremes source",
        "'size', 'files', aggregate => 'max', skip => 'gone'",
    ),
}


def richer_totals(words):
    return "".join(
        f"SELECT tree_add_total('t', '{name}', {arguments});"
        for name, (needs, arguments) in RICHER.items()
        if set(needs.split()) <= set(words)
    )


def schema(variant):
    words = variant.split(", ")
    options = {k: v for word in words for k, v in OPTIONS.get(word, {}).items()}
    kind = next((word for word in words if word in KEYS), "int")
    partitioned = "partitioned" in words
    prefix = "tenant, " if "scope" in words or partitioned else ""
    action = "ON UPDATE CASCADE ON DELETE CASCADE"
    if "deferred" in words:
        action = "DEFERRABLE INITIALLY DEFERRED"
    settings = {
        "scopes": 2 if "scope" in options else 1,
        "deferred": "deferred" in words,
        "partitioned": partitioned,
        "global": not prefix,
    }
    own = f"id {kind} NOT NULL, parent_id {kind}, name text, w numeric, gone boolean"
    sql = f"""
        CREATE FUNCTION setting(name text) RETURNS text IMMUTABLE
        RETURN {literal(settings)}::jsonb ->> name;
        CREATE FUNCTION key(n bigint) RETURNS {kind} IMMUTABLE RETURN {KEYS[kind]};
        CREATE DOMAIN ids AS {kind}[];
        CREATE TABLE t (tenant int NOT NULL, {own}, path text, trash boolean,
            CONSTRAINT t_key PRIMARY KEY ({prefix}id),
            FOREIGN KEY ({prefix}parent_id) REFERENCES t {action})
            {"PARTITION BY LIST (tenant)" if partitioned else ""};
        ALTER TABLE t ALTER name SET DEFAULT left(md5(random()::text), 2),
            ALTER w SET DEFAULT round(random()::numeric - 0.3, 2),
            ALTER gone SET DEFAULT false;
        CREATE TABLE files (id serial PRIMARY KEY, tenant int, folder {kind},
            size bigint DEFAULT random() * 4e18,
            FOREIGN KEY ({prefix}folder) REFERENCES t {action});"""
    if partitioned:
        sql += f"""
            CREATE TABLE t0 PARTITION OF t FOR VALUES IN (0);
            CREATE TABLE t1 (trash boolean, path text, {own}, tenant int NOT NULL);
            ALTER TABLE t ATTACH PARTITION t1 DEFAULT;"""
    sql += f"""
        INSERT INTO t (tenant, id, parent_id)
        SELECT s, key(s * 30 + n), key(s * 30 + nullif(n / 2, 0))
        FROM generate_series(0, {settings["scopes"] - 1}) s, generate_series(1, 25) n;
        INSERT INTO files (tenant, folder) SELECT tenant, id FROM t;
        SET CONSTRAINTS ALL IMMEDIATE;
        {attach_sql("t", options)};
        SELECT tree_add_total('t', 'n'), tree_add_total('t', 'weight', 'w');"""
    if "source" in words and "unsummed" not in words:
        sql += "SELECT tree_add_total('t', 'bytes', 'size', 'files');"
    if "inherited" in words:
        sql += """
            SELECT tree_add_inherited('t', 'path',
                $$coalesce(parent.path, '') || '/' || name$$);
            SELECT tree_add_inherited('t', 'trash', 'gone OR parent.trash IS TRUE');
            SELECT tree_add_total('t', 'letters',
                'CASE WHEN NOT trash THEN length(path) END');"""
    return sql + richer_totals(words) + (TOP / "test/stress/drive.sql").read_text()


def client(level, steps=range(1, STEPS + 1)):
    """A transaction sleeps on its snapshot and its locks, and judges what it sees."""
    return f"""
        \\set first random(1, {len(steps)})
        \\set second random(1, {len(steps)})
        \\set lot random(1, 20)
        \\set seed random(0, 1000000)
        BEGIN ISOLATION LEVEL {level};
        SELECT setseed(:seed / 1e6);
        \\sleep :lot us
        SELECT write((ARRAY{list(steps)})[ :first ]);
        \\if :lot <= 8
            \\sleep 2 ms
        \\elif :lot <= 14
            SELECT write((ARRAY{list(steps)})[ :second ]);
        \\elif :lot = 15
            SELECT fault::int FROM audit() fault;
        \\endif
        \\if :lot = 1
            ROLLBACK;
        \\else
            COMMIT;
        \\endif
        """


def faults(db):
    return db.column(
        "SELECT * FROM audit() UNION ALL "
        "(SELECT 'tree_check: ' || c::text FROM tree_check('t') c LIMIT 5)"
    )


def steps_done(db):
    return db.column(
        "SELECT substr(sequencename, 6) FROM pg_sequences "
        "WHERE sequencename ^@ 'done_' AND last_value IS NOT NULL"
    )


def stress(variant, *limit, seed=SEED, steps=range(1, STEPS + 1)):
    """Run eight clients, and judge meanwhile.  Returns the faults."""
    db = new_database("drive")
    db.rows("ALTER DATABASE drive SET deadlock_timeout = '10ms'")
    db.rows("ALTER DATABASE drive SET jit = off; SET jit = off")
    db.rows(f"SELECT setseed({seed} % 1000 / 1000.0)")
    db.rows(schema(variant))
    command = ["pgbench", "-n", "-c8", "-j2", "--failures-detailed"]
    command.append(f"--random-seed={seed}")
    for level, weight in zip(LEVELS, (3, 3, 1)):
        script = Path(os.environ["NT_TMP"], f"drive {level}")
        script.write_text(client(level, steps))
        command.append(f"-f{script}@{weight}")
    process = subprocess.Popen(
        [*command, *limit, "drive"],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    counts = Counter()
    try:
        while not (found := faults(db)) and process.poll() is None:
            counts["audits"] += 1
            time.sleep(0.1)
            if counts["audits"] % 10 == 0:
                db.rows("VACUUM (SKIP_LOCKED, TRUNCATE false) files, t, t_totals")
        found = found or faults(db)
    finally:
        process.terminate()
        report = process.communicate()[0]
    found += client_errors(process, report) + tally(report, counts)
    if not found and (
        not counts["transactions"] or len(steps_done(db)) < len(set(steps)) / 2
    ):
        found.append(f"too little was done\n{report}")
    db.close()
    print(f"{variant}, NT_SEED={seed}: {describe(counts)}")
    return found


if __name__ == "__main__":
    print({"schema": schema, "client": client}[sys.argv[1]](sys.argv[2]))
