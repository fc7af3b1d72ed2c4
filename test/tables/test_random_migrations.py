"""Random sequences of the commands that migration tools send, with writes between.

After each step the tree and its rules are what a recursive query gives, unless a
command has turned upkeep off.  In the end all that is turned on again, and they are
right.

NT_SEED is the first seed and NT_TABLES their number.  A failure prints its SQL.
"""

import os
import random

import pytest
from ruled_tree import EXPECTED, SOURCE_KEY, STORED, RuledTree, rows_sql
from trees import ENCODINGS

FIRST_SEED = int(os.environ.get("NT_SEED", "1"))
SEEDS = range(FIRST_SEED, FIRST_SEED + int(os.environ.get("NT_TABLES", "6")))
STEPS = 25
OWNER, READER = "migrations_owner", "migrations_reader"

ADD_BYTES = "SELECT tree_add_total('t', 'bytes', 'size', 'files')"
TYPES = (
    "t ALTER id TYPE bigint, ALTER parent_id TYPE bigint",
    "t ALTER id TYPE int, ALTER parent_id TYPE int",
    "t ALTER parent_id TYPE int USING CASE WHEN id > 3 THEN 1 ELSE parent_id END",
    "t ALTER name TYPE varchar(30)",
    't ALTER name TYPE text COLLATE "C"',
    "t ALTER name TYPE text USING reverse(name)",
    "t ALTER w TYPE numeric(9, 1)",
    "t ALTER w TYPE bigint",
    "t ALTER w TYPE numeric USING w + 0.5",
    "t ALTER load TYPE numeric",
    "t ALTER load TYPE bigint",
    "t ALTER path TYPE text USING NULL",
    "files ALTER size TYPE bigint",
    "files ALTER size TYPE numeric USING size + 0.5",
    "files ALTER folder TYPE bigint, ALTER s TYPE bigint",
)
RIGHTS = (
    f"GRANT SELECT ON ALL TABLES IN SCHEMA work TO {READER}",
    f"REVOKE SELECT ON files FROM {READER}",
    f"REVOKE SELECT ON t FROM {READER}",
    f"GRANT SELECT ON t_totals TO {READER}",
    "ALTER TABLE t ENABLE ROW LEVEL SECURITY",
    "ALTER TABLE t DISABLE ROW LEVEL SECURITY",
    "ALTER TABLE files ENABLE ROW LEVEL SECURITY",
    "ALTER TABLE files DISABLE ROW LEVEL SECURITY",
    f"ALTER TABLE files OWNER TO {OWNER}; ALTER TABLE t OWNER TO {OWNER}",
)
# May the reader add up all that the side table holds, and may it read that table?
READS = f"""SELECT bool_and(may) FILTER (WHERE relname <> 't_totals'),
        bool_and(may) FILTER (WHERE relname = 't_totals')
    FROM (SELECT relname, has_table_privilege('{READER}', oid, 'SELECT')
                          AND NOT relrowsecurity AS may
          FROM pg_class
          WHERE oid = ANY ('{{t, files, t_totals}}'::regclass[])) tables"""


@pytest.fixture(scope="module", autouse=True)
def roles(database):
    for role in OWNER, READER:
        database.rows(f"DROP ROLE IF EXISTS {role}; CREATE ROLE {role}")


class Migrations:
    def __init__(self, db, seed):
        self.db, self.rng = db, random.Random(seed)
        self.partitioned = seed % 2 == 0
        order = {"order_by": "name"} if self.rng.random() < 0.5 else {}
        encoding = ENCODINGS[seed % 3]
        room = {"max_children": 40} if encoding == "pmptt" else {}
        db.rows(f"GRANT ALL ON SCHEMA work TO {OWNER}")
        self.t = RuledTree(db, encoding, self.partitioned, **order, **room)
        self.tables = ["t", "files", "t_totals"] + ["t1", "rest"] * self.partitioned
        self.last_id = self.last_scope = 10
        # By what each absence is known, the command that ends it.
        self.absences = {}

    def run(self, sql, may_fail_with=()):
        print(f"{sql};")
        error = self.db.error(sql)
        assert not error or (error.sqlstate in may_fail_with and error.hint), error
        return error

    def write(self):
        self.last_id += 1
        row = self.rng.randint(4, 7)
        sql = self.rng.choice(
            (
                f"INSERT INTO t SELECT s, {self.last_id}, id, 'new', 2 FROM t "
                f"WHERE id = {row}",
                f"UPDATE t SET parent_id = {self.rng.randint(1, 3)} WHERE id = {row}",
                f"UPDATE t SET name = reverse(name), w = w + 1 WHERE id <> {row}",
                f"INSERT INTO files SELECT s, id, {self.last_id} "
                f"FROM t WHERE id = {row}",
                f"DELETE FROM files WHERE folder = {row}",
            )
        )
        self.run(sql, ["55000"] if self.absences else [])

    def retype(self):
        self.run(f"ALTER TABLE {self.rng.choice(TYPES)}")

    def change_rights(self):
        self.run(self.rng.choice(RIGHTS))

    def drop_index(self):
        needed = self.db.column(
            """SELECT indexrelid::regclass FROM pg_index
            WHERE indexrelid::regclass::text ~ '^t[0-9]*_s_'
            ORDER BY indexrelid::regclass::text"""
        )
        how = self.rng.choice(("", "CONCURRENTLY"))
        assert self.run(f"DROP INDEX {how} {self.rng.choice(needed)}", ["2BP01"])

    def add_partition(self):
        if not self.partitioned:
            return
        s = self.last_scope = self.last_scope + 1
        name, bound = f"t{s}", f"FOR VALUES IN ({s})"
        if self.rng.random() < 0.5:
            self.run(f"CREATE TABLE {name} PARTITION OF t {bound}")
            self.run(rows_sql("t", s, 7), ["55000"] if self.absences else [])
        else:
            self.run(f"CREATE TABLE {name} (LIKE t); {rows_sql(name, s, 7)}")
            self.run(f"ALTER TABLE t ATTACH PARTITION {name} {bound}")

    def begin_absence(self):
        table = self.rng.choice(self.tables)
        choices = [
            (
                table,
                f"ALTER TABLE {table} DISABLE TRIGGER USER",
                f"ALTER TABLE {table} ENABLE TRIGGER USER",
            )
        ] * 3
        choices.append(("key", "ALTER TABLE files DROP CONSTRAINT filed", SOURCE_KEY))
        choices.append(
            ("log", "ALTER TABLE files SET UNLOGGED", "ALTER TABLE files SET LOGGED")
        )
        if self.db.version >= 18:
            keys = [("key", "files", "filed"), ("up", "t", "up")]
            for name, table, key in keys[: 2 - self.partitioned]:
                alter = f"ALTER TABLE {table} ALTER CONSTRAINT {key}"
                choices.append((name, f"{alter} NOT ENFORCED", f"{alter} ENFORCED"))
        name, begin, end = self.rng.choice(choices)
        if name not in self.absences:
            self.run(begin)
            self.absences[name] = end

    def end_absence(self):
        if self.absences:
            self.run(self.absences.pop(self.rng.choice(sorted(self.absences))))

    def drop_trigger(self):
        """The hint of the next write or read puts it back."""
        if self.absences:
            return
        table, name, sql = self.rng.choice(
            (
                ("t", "!nested_tree_settle", "UPDATE t SET w = w"),
                ("files", "!nested_tree_totals_settle", STORED),
                ("t_totals", "!nested_tree_totals_truncate", STORED),
            )
        )
        self.run(f'DROP TRIGGER "{name}" ON {table}')
        if table != "t":
            self.run(f"TRUNCATE {table}")
        hint = self.run(sql, ["55000"]).hint
        self.run(hint if table == "t" else ADD_BYTES)

    def examine(self):
        if not self.absences:
            self.t.judge()
        elif not set(self.absences) & set(self.tables):
            # Unless its user has disabled the triggers, nothing is wrong in silence.
            if not self.run(STORED, ["55000"]):
                load = self.db.value("SELECT pg_typeof(load) FROM t LIMIT 1")
                assert self.db.rows(STORED) == self.db.rows(EXPECTED.format(load=load))
        ((tables, side),) = self.db.rows(READS)
        assert tables == side


@pytest.mark.parametrize("seed", SEEDS)
def test_random_migrations(db, seed):
    m = Migrations(db, seed)
    steps = [m.retype, m.begin_absence, m.end_absence] * 3
    steps += [m.change_rights, m.add_partition] * 2 + [m.drop_index, m.drop_trigger]
    for _ in range(STEPS):
        m.rng.choice(steps)()
        m.write()
        m.examine()
    while m.absences:
        m.end_absence()
    m.t.works()
