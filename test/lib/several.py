"""A table with several trees, and a judge of each tree and rule.

The trees are named by letters: the tree "b" has the parent column b_id, the inherited
column b_path and the total b_sum.
"""

import itertools
import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait

from connection import Connection
from project import SEED
from stress import SERVER_RACE
from trees import COLUMNS, LEVELS, attach_sql, audit_sql, literal

KINDS = {
    "interval": {"encoding": "interval"},
    "sorted": {"encoding": "interval", "order_by": "name"},
    "unique": {"encoding": "interval", "unique_index": True},
    "gapless": {"encoding": "interval", "gapless": True},
    "pmptt": {"encoding": "pmptt", "max_depth": 11, "max_children": 40},
    "nested_set": {"encoding": "nested_set"},
}
# Every pair of encodings, and each other kind of tree as the first and as a later one.
MIXES = [
    *itertools.product(("interval", "pmptt", "nested_set"), repeat=2),
    ("sorted", "sorted"),
    ("unique", "gapless"),
    ("gapless", "sorted", "unique"),
    ("nested_set", "interval", "pmptt"),
]
SET_NULL = "ON UPDATE CASCADE ON DELETE SET NULL ({parent})"
DEFERRED = f"{SET_NULL} DEFERRABLE INITIALLY DEFERRED"

# Is the row c at or below the row p?
CONTAINS = {
    "interval": "c.node <@ p.node",
    "pmptt": "c.left_bound BETWEEN p.left_bound AND p.right_bound "
    "AND c.level >= p.level",
    "nested_set": "c.set_start BETWEEN p.set_start AND p.set_end",
}


def mix_id(mix):
    return "+".join(mix)


class Several:
    """The table t.  With "scoped", all rows are in tenant 0 or 1.

    "key" ends each foreign key, or is None to leave those to tree_attach.
    """

    def __init__(self, db, mix, key=SET_NULL, scoped=False, partitioned=False):
        self.db = db
        self.scoped = scoped or partitioned
        scope = {"scope": "{tenant}"} if self.scoped else {}
        self.trees = {
            name: {**KINDS[kind], **scope, "parent": f"{name}_id"}
            for name, kind in zip("abc", mix)
        }
        self.ruled = []
        tenant = "tenant, " if self.scoped else ""
        columns = self.each("{0}_id int, {0}_path text")
        for parent in (f"{name}_id" for name in self.trees if key is not None):
            columns += f", FOREIGN KEY ({tenant}{parent}) REFERENCES t "
            columns += key.format(parent=parent)
        db.rows(
            f"""CREATE TABLE t (
                tenant int NOT NULL DEFAULT 0, id int, name text DEFAULT 'n',
                amount int DEFAULT 1, PRIMARY KEY ({tenant}id), {columns})
            {"PARTITION BY LIST (tenant)" if partitioned else ""}"""
        )
        for tenant in (0, 1) if partitioned else ():
            db.rows(f"CREATE TABLE t{tenant} PARTITION OF t FOR VALUES IN ({tenant})")

    def fill(self, size):
        """The first tree hangs from row 1, and the second from the last row."""
        parents = {
            "a": "nullif(id / 2, 0)",
            "b": f"nullif({size} + 1 - ({size} + 1 - id) / 3, {size} + 1)",
            "c": "nullif(id / 4, 0)",
        }
        self.db.rows(
            f"""INSERT INTO t (tenant, id, name, amount, {self.each("{}_id")})
            SELECT tenant, id, 'n' || id * 7 % 10, id % 5,
                   {", ".join(parents[name] for name in self.trees)}
            FROM generate_series(1, {size}) id,
                 generate_series(0, {int(self.scoped)}) tenant"""
        )
        return self

    def each(self, pattern):
        return ", ".join(pattern.format(name) for name in self.trees)

    def attach_sql(self, name, **options):
        return attach_sql("t", {**self.trees[name], **options})

    def attach(self, names=None):
        for name in names or self.trees:
            self.db.rows(self.attach_sql(name))
        return self

    def add_rules(self, names=None):
        for name in names or self.trees:
            path = literal(f"coalesce(parent.{name}_path, '') || '/' || name")
            tree = f"tree => '{name}_id'"
            self.db.rows(
                f"""SELECT tree_add_inherited('t', '{name}_path', {path}, {tree});
                SELECT tree_add_total('t', '{name}_sum', 'amount', {tree})"""
            )
            self.ruled.append(name)
        return self

    def columns(self, name):
        """The tree columns' usual names, and those that they have in this tree."""
        prefix = "" if name == "a" else f"{name}_"
        return {c: prefix + c for c in COLUMNS[self.trees[name]["encoding"]]}

    def _tree_faults_sql(self, name):
        options = self.trees[name]
        renamed = ", ".join(f"{own} AS {c}" for c, own in self.columns(name).items())
        rows = f"SELECT tenant, id, {name}_id AS parent_id, name, {renamed} FROM t"
        rules = f"""
            UNION ALL SELECT 'path of ' || id FROM t JOIN (
                SELECT tenant, id,
                       string_agg('/' || name, '' ORDER BY steps DESC) AS path
                FROM above GROUP BY 1, 2) found USING (tenant, id)
            WHERE {name}_path IS DISTINCT FROM path
            UNION ALL SELECT 'sum of ' || t.id FROM t JOIN (
                SELECT tenant, top AS id, sum(amount) FROM above GROUP BY 1, 2) found
                USING (tenant, id)
            WHERE tree_total(t, '{name}_sum') IS DISTINCT FROM sum"""
        return f"""
            WITH RECURSIVE own AS ({rows}),
            above AS (
                SELECT tenant, id, amount, id AS top, {name}_id AS next, name,
                       0 AS steps
                FROM t UNION ALL
                SELECT t.tenant, above.id, above.amount, t.id, t.{name}_id, t.name,
                       steps + 1
                FROM above JOIN t ON (t.tenant, t.id) = (above.tenant, above.next)
                WHERE steps < 200)
            SELECT fault FROM ({audit_sql("own", options)}) audit
            UNION ALL SELECT format('%s below %s', id, top)
            FROM (SELECT tenant, id, top, true AS linked FROM above) links FULL JOIN (
                SELECT c.tenant, c.id, p.id AS top, true AS placed FROM own c JOIN own p
                ON c.tenant = p.tenant AND {CONTAINS[options["encoding"]]}) places
                USING (tenant, id, top)
            WHERE (linked AND placed) IS NULL
            {rules if name in self.ruled else ""}"""

    def faults(self, db=None):
        """What is wrong in any tree or rule, in one snapshot."""
        parts = [
            f"SELECT '{name}: ' || fault FROM ({self._tree_faults_sql(name)}) faults"
            for name in self.trees
        ]
        return (db or self.db).column(" UNION ALL ".join(parts) + " LIMIT 10")

    def sound(self):
        assert self.faults() == []
        assert self.db.rows("SELECT * FROM tree_check('t') LIMIT 10") == []
        assert self.db.rows("SELECT * FROM tree_health()") == []

    def state(self):
        """The rows, columns, triggers and indexes, to show that nothing has changed."""
        return self.db.rows(
            """SELECT t::text FROM t UNION ALL
            SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE tgrelid = 't'::regclass
            UNION ALL SELECT relname FROM pg_class
            WHERE relnamespace = 'work'::regnamespace ORDER BY 1"""
        )


def random_write(rng, table, size):
    """A statement on rows 1 to size, and its kind.  A "move" changes a parent."""
    names = list(table.trees)
    tenant = rng.randrange(1 + table.scoped)
    some = rng.sample(names, rng.randint(2, len(names)))
    one = rng.choice(names)

    def row():
        return rng.randint(1, size)

    def parent():
        # A subquery gives NULL, and so a root, if the row is missing.
        return f"(SELECT id FROM t WHERE (tenant, id) = ({tenant}, {row()}))"

    def where(count=1):
        ids = ", ".join(str(row()) for _ in range(count))
        return f"WHERE tenant = {tenant} AND id IN ({ids})"

    def sets(trees):
        return ", ".join(f"{name}_id = {parent()}" for name in trees)

    def insert(count):
        rows = ", ".join(
            f"({tenant}, {id}, 'n{row()}', {', '.join(parent() for _ in names)})"
            for id in rng.sample(range(1, size + 1), count)
        )
        key = "tenant, id" if table.scoped else "id"
        columns = f"tenant, id, name, {table.each('{}_id')}"
        return f"INSERT INTO t ({columns}) VALUES {rows} ON CONFLICT ({key}) DO"

    match = f", match => '{{\"tenant\": {tenant}}}'" if table.scoped else ""
    writes = {
        "move": (6, lambda: f"UPDATE t SET {sets([one])} {where()}"),
        "move in several": (5, lambda: f"UPDATE t SET {sets(some)} {where()}"),
        "move many": (2, lambda: f"UPDATE t SET {sets(some)} {where(3)}"),
        "move and rename": (
            2,
            lambda: f"UPDATE t SET {sets([one])}, name = 'n{row()}' {where()}",
        ),
        "move by WITH": (
            1,
            lambda: f"WITH w AS (UPDATE t SET {sets(some[:1])} {where()}) "
            f"UPDATE t SET {sets(some[1:])} {where()}",
        ),
        "move by upsert": (1, lambda: f"{insert(1)} UPDATE SET {sets(some)}"),
        "move by tool": (
            2,
            lambda: f"SELECT tree_move('t', {row()}, {row()}{match}, "
            f"tree => '{one}_id')",
        ),
        "insert": (3, lambda: f"{insert(1)} NOTHING"),
        "insert many": (2, lambda: f"{insert(4)} NOTHING"),
        "rename": (1, lambda: f"UPDATE t SET name = 'n{row()}' {where(2)}"),
        "pay": (1, lambda: f"UPDATE t SET amount = {row()} {where(2)}"),
        "new id": (1, lambda: f"UPDATE t SET id = {row()} {where()}"),
        "delete": (1, lambda: f"DELETE FROM t {where()}"),
    }
    (kind,) = rng.choices(list(writes), [weight for weight, _ in writes.values()])
    return kind, writes[kind][1]()


# What random_write may meet: a cycle, a taken id, a missing row, and a tree too deep.
REFUSALS = {"23514", "23505", "P0002", "54000"}
CLIENTS = 4


def _client(table, size, seed, is_done):
    """Run transactions of a statement or two, and count how each ended."""
    rng, counts = random.Random(seed), Counter()
    db = Connection(table.db.dbname)
    db.rows("SET search_path = work, public; SET deadlock_timeout = '20ms'")
    db.rows("SET lock_timeout = '60s'")
    while not is_done(counts["transactions"]):
        (level,) = rng.choices(LEVELS, (4, 1, 1))
        writes = [random_write(rng, table, size) for _ in range(rng.choice((1, 1, 2)))]
        sql = "; ".join(sql for _, sql in writes)
        error = db.error(f"BEGIN ISOLATION LEVEL {level}; {sql}; COMMIT")
        db.driver.rollback()
        expected = (
            REFUSALS | {"40P01", "23503"} | ({"40001"} if level != LEVELS[0] else set())
        )
        assert (
            not error or error.sqlstate in expected or SERVER_RACE in error.message
        ), f"{level}: {sql}: {error}"
        moves = sum("move" in kind for kind, _ in writes)
        counts.update({"transactions": 1, "moves": moves})
        counts.update({error.sqlstate: 1} if error else {"moves committed": moves})
    db.close()
    return counts


def stress(db, mix, transactions=None, seconds=None, size=60, **setting):
    """Let clients write at every level, while each tree and rule is judged."""
    db.rows("SET jit = off")
    table = Several(db, mix, **setting).fill(size - 10).attach().add_rules()
    deadline = seconds and time.monotonic() + seconds

    def is_done(count):
        return count == transactions or (deadline and time.monotonic() > deadline)

    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [
            pool.submit(_client, table, size, f"{SEED} {mix} {i}", is_done)
            for i in range(CLIENTS)
        ]
        while wait(clients, 0.2).not_done:
            assert table.faults() == []
    counts = sum((client.result() for client in clients), Counter())
    print(f"{mix_id(mix)}, NT_SEED={SEED}: {dict(sorted(counts.items()))}")
    table.sound()
    assert counts["moves committed"] >= counts["moves"] / 5
