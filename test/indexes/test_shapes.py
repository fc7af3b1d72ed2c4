"""Joins, cursors, partitions and workers give what a table without indexes gives."""

import random

from harness import check, new_database
from plans import steps

rng = random.Random(5)
ROUNDS = 12
db = new_database("index_shapes")


def node():
    positions = ["1", "2", "3", "0", "2:1", "60"]
    return ".".join(rng.choices(positions, k=rng.randint(0, 4)))


db.rows("SET jit = off; CREATE TABLE plain (id int, k int, a ni_node, b ni_node)")
for i in range(1500):
    values = (rng.randint(1, 4), node(), node())
    db.rows(
        "INSERT INTO plain VALUES ($1, $2, $3, $4)",
        i,
        *(None if rng.random() < 0.03 else value for value in values),
    )
db.rows("CREATE TABLE few AS SELECT * FROM plain WHERE id < 6; ANALYZE")

INDEXES = [
    "(a)",
    "(a DESC NULLS LAST, k)",
    "(a, b)",
    "(k, a)",
    "(k DESC, a NULLS FIRST, b DESC)",
    "(k, b, a) WHERE a IS NOT NULL",
    "((k = 2), a, k)",
    "(k, ni_parent(b), a)",
    "USING gist (a, b)",
]
ORDERS = ["a", "a, k", "a, b", "k", "k, a", "k, b, a", "k DESC, a NULLS FIRST, b DESC"]
ORDERS += ["a DESC", "a DESC NULLS LAST, k", "k DESC, a DESC", "a DESC, b DESC", "b"]
SWITCHES = ["bitmapscan", "indexonlyscan", "sort", "hashjoin", "nestloop", "material"]


def kinship(joined):
    column = rng.choice(["t.a", "t.a", "t.a", "t.b", "ni_parent(t.b)"])
    operator = rng.choice(["<@", "@>", "@>", "<^", ">^"])
    others = [f"'{node()}'", f"(SELECT '{node()}'::ni_node)"]
    if joined:
        others = ["f.a", "coalesce(f.b, '')", "(SELECT b FROM few WHERE id = f.id)"]
    other = rng.choice(others)
    return " ".join([column, operator, other][:: rng.choice([1, -1])])


def extra():
    return rng.choice(
        ["t.k = 2", "t.k > 1", "t.k IN (4, 2)", "t.k IS NULL", "(t.k, t.a) > (2, '1')"]
        + ["true", f"t.a >= '{node()}'", f"t.a IN ('', '1', '2', '{node()}')"]
        + [kinship(False), f"(t.a <@ '{node()}' OR t.a <@ '{node()}')"]
        + [f"(t.a @> '{node()}' OR t.a @> '{node()}')", "t.a <@ ANY ('{1,2.3}')"]
    )


def query():
    """A query whose output is its sort key, so that it has one right order."""
    source = rng.choice(
        [
            f"{{0}} t WHERE {kinship(False)} AND {extra()} AND {extra()}",
            f"few f JOIN {{0}} t ON {kinship(True)} WHERE {extra()}",
            f"few f LEFT JOIN {{0}} t ON {kinship(True)} AND {extra()}",
            f"few f JOIN {{0}} t ON f.k = t.k WHERE {kinship(False)} AND {extra()}",
            f"few f JOIN {{0}} t ON ni_prefix(f.a, 1) = t.a WHERE {kinship(False)}",
        ]
    )
    keys = [f"t.{key}" for key in rng.choice(ORDERS).split(", ")]
    columns = ", ".join(key.split()[0] for key in keys)
    return f"SELECT {columns} FROM {source} ORDER BY {', '.join(keys)}"


def scrolled(sql, moves):
    db.rows(f"BEGIN; DECLARE c SCROLL CURSOR FOR {sql}")
    fetched = [db.rows(f"FETCH {move} FROM c") for move in moves]
    db.rows("COMMIT")
    return fetched


def compare(table, name):
    faults = []
    searched = 0
    for _ in range(ROUNDS):
        sql = query()
        moves = rng.choices(["3", "ALL", "BACKWARD 2", "BACKWARD 30", "LAST"], k=6)
        db.rows("RESET ALL; SET jit = off")
        plain = sql.replace("{0}", "plain")
        expected = db.rows(plain), scrolled(plain, moves)
        settings = [f"enable_{s} = off" for s in ["seqscan", *rng.sample(SWITCHES, 3)]]
        if rng.random() < 0.2:
            settings += ["parallel_setup_cost = 0", "parallel_tuple_cost = 0"]
            settings += [f"min_parallel_{s}_scan_size = 0" for s in ("table", "index")]
        sql = sql.replace("{0}", table)
        db.rows("; ".join(f"SET {setting}" for setting in settings))
        searched += any("Index Cond" in step for step in steps(db, sql))
        if (db.rows(sql), scrolled(sql, moves)) != expected:
            faults.append(f"{sql} with {settings}, {moves}")
    check(not faults and searched >= ROUNDS / 5, name, "\n".join(faults) or searched)


db.rows(
    """
    CREATE TABLE whole AS TABLE plain;
    CREATE TABLE parts (LIKE plain) PARTITION BY RANGE (a);
    CREATE TABLE part0 PARTITION OF parts FOR VALUES FROM (MINVALUE) TO ('2.2');
    CREATE TABLE part1 PARTITION OF parts DEFAULT;
    INSERT INTO parts TABLE plain
    """
)
for definition in INDEXES:
    for table in ("whole", "parts"):
        db.rows(f"CREATE INDEX tried ON {table} {definition}")
        db.rows(f"VACUUM ANALYZE {table}")
        compare(table, f"{table}: {definition}")
        db.rows("DROP INDEX tried")
