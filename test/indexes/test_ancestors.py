"""The scan that serves "@>" in deep trees, against a model and other writers."""

import random

from harness import Connection, check, check_equal, new_database
from plans import has_node, pages_read, rows_after_wait, steps

rng = random.Random(17)
db = new_database("index_ancestors")


def text(node):
    return ".".join(":".join(map(str, position)) for position in node)


def walks(sql):
    return has_node(steps(db, sql), "ni_ancestors")


# A stem with levels missing or repeated, and branches of every size on both sides.
stem = tuple(rng.choice([(2,), (2,), (3,), (2, 1), (60,)]) for _ in range(400))
nodes = [stem[:d] for d in range(401) for _ in range(rng.choice([0, 1, 1, 1, 2]))]
for depth in rng.sample(range(400), 90):
    side = stem[:depth] + (rng.choice([(1,), (2,), (2, 0), (99,)]),)
    nodes += [side + ((n,),) for n in range(rng.choice([1, 2, 4, 5, 30]))]
rows = [(i, rng.randint(1, 2), node) for i, node in enumerate(nodes)]
lines = [f"{i}\t{k}\t{text(node)}\n" for i, k, node in rows] + ["-1\t2\t\\N\n"]
db.rows("CREATE TABLE t (id int PRIMARY KEY, k int, node ni_node)")
db.copy_in("COPY t FROM STDIN", "".join(lines).encode())
db.rows("SET jit = off; SET enable_seqscan = off; SET enable_bitmapscan = off")

FORMS = {
    "a constant": "t a WHERE a.node @> '{node}'",
    "a sub-select": "t a WHERE (SELECT node FROM t WHERE id = {id}) <@ a.node",
    "a join": "t d JOIN t a ON a.node @> d.node WHERE d.id = {id}",
    "an outer join": "t d LEFT JOIN t a ON a.node @> d.node AND a.id % 9 <> d.id % 9"
    " WHERE d.id = {id}",
}
deep = [row for row in rows if len(row[2]) > 150]
for columns, condition, holds in (
    ("node", "true", lambda i, k: True),
    ("node", "a.id % 3 = a.k", lambda i, k: i % 3 == k),
    ("k, node, id", "a.k = 2", lambda i, k: k == 2),
):
    db.rows(f"CREATE INDEX tried ON t ({columns})")
    db.rows("VACUUM ANALYZE t")
    for name, form in FORMS.items():
        faults = []
        for last, _, node in rng.sample(deep, 6):
            backward = rng.random() < 0.5
            order = "a.node DESC, a.id DESC" if backward else "a.node, a.id"
            source = form.format(id=last, node=text(node))
            sql = f"SELECT a.id FROM {source} AND {condition} ORDER BY {order}"
            found = [
                (above, i)
                for i, k, above in rows
                if node[: len(above)] == above and holds(i, k)
                and ("outer" not in name or i % 9 != last % 9)
            ]
            expected = [str(i) for _, i in sorted(found, reverse=backward)]
            if not walks(sql) or db.column(sql) != expected:
                faults.append((walks(sql), sql[:80]))
        check(not faults, f"({columns}) with {name} where {condition}", faults)
    db.rows("DROP INDEX tried")

db.rows("CREATE INDEX ON t (node)")
sql = """
    SELECT (SELECT count(*) FROM t WHERE node @> d.node)
    FROM t d WHERE id % 40 = 0 OR id = -1 ORDER BY id"""
counts = [sum(node[: len(a)] == a for a in nodes) for node in nodes[::40]]
check_equal(
    (walks(sql), list(map(int, db.column(sql)))),
    (True, [0, *counts]),
    "each run of a sub-select has its own node, which may be NULL",
)

# Dividing by zero shows an expression that is computed for a row that is left out.
last, _, node = deep[-1]
ancestors = [i for i, k, above in rows if node[: len(above)] == above and k == 2]
sql = (
    "SELECT id, one FROM (VALUES (1), (2)) v (n) LEFT JOIN"
    " (SELECT id, coalesce(1 / (k - 1), 0) AS one FROM t"
    f" WHERE node @> '{text(node)}' AND k = 2) a ON n = 1 ORDER BY n, id + 0"
)
check_equal(
    (walks(sql), db.rows(sql)),
    (True, [(str(i), "1") for i in ancestors] + [(None, None)]),
    "nothing is computed from a row before the conditions pass it",
)

# A chain is read straight through, and a large branch beside it is skipped.
db.rows(
    """
    CREATE TABLE chain (id int, node ni_node UNIQUE);
    INSERT INTO chain SELECT n, repeat('2.', n)::ni_node
        FROM generate_series(1, 2000) n;
    INSERT INTO chain SELECT 0, ni_child('2.1', n) FROM generate_series(1, 20000) n
    """
)
db.rows("VACUUM ANALYZE chain")
CHAIN = f"node @> '{'2.' * 2000}'"
pages = pages_read(db, f"SELECT FROM chain WHERE {CHAIN}")
check(pages < 200, "2,000 ancestors take far fewer pages than lookups", pages)

# Few rows are deep, and the plan does not know which it will be asked about.
db.rows(
    """
    CREATE TABLE mixed (id int PRIMARY KEY, node ni_node UNIQUE);
    INSERT INTO mixed SELECT -n, ni_child('1', n) FROM generate_series(1, 20000) n;
    ANALYZE mixed
    """
)
UNKNOWN = """SELECT count(*) FROM mixed
             WHERE node @> (SELECT node FROM mixed WHERE id = %d)"""
check(not walks(UNKNOWN % -1), "a table of shallow nodes looks each ancestor up")
db.rows(
    """INSERT INTO mixed SELECT n, repeat('2.', n)::ni_node
       FROM generate_series(1, 600) n; ANALYZE mixed"""
)
check_equal(
    [(walks(UNKNOWN % own), db.value(UNKNOWN % own)) for own in (600, -7)],
    [(True, "600"), (True, "1")],
    "three deep rows in a hundred are enough to read along the index",
)

# A row that another writer moves meanwhile counts if it is still an ancestor.
other = Connection(db.dbname)
sql = f"SELECT id FROM chain WHERE {CHAIN} AND id <= 5 FOR UPDATE"
planned = walks(sql)
other.rows(
    "BEGIN; DELETE FROM chain WHERE id = 9; UPDATE chain"
    " SET node = (ARRAY['1', '3', repeat('2.', 9)])[id - 1]::ni_node"
    " WHERE id IN (2, 3, 4)"
)
check_equal(
    (planned, rows_after_wait(db, sql, other)),
    (True, [("1",), ("4",), ("5",)]),
    "rows that moved are rechecked",
)
