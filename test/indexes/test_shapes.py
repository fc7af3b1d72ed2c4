"""Joins, cursors, partitions and workers give what a table without indexes gives."""

import random

import pytest
from plans import steps
from project import SEED

ROUNDS = 12


def node(rng):
    positions = ["1", "2", "3", "0", "2:1", "60"]
    return ".".join(rng.choices(positions, k=rng.randint(0, 4)))


@pytest.fixture(scope="module", autouse=True)
def tables(database):
    rng = random.Random(SEED)
    database.rows("CREATE TABLE plain (id int, k int, a ni_node, b ni_node)")
    for i in range(1500):
        values = (rng.randint(1, 4), node(rng), node(rng))
        database.rows(
            "INSERT INTO plain VALUES ($1, $2, $3, $4)",
            i,
            *(None if rng.random() < 0.03 else value for value in values),
        )
    database.rows("CREATE TABLE few AS SELECT * FROM plain WHERE id < 6; ANALYZE")
    database.rows(
        """
        CREATE TABLE whole AS TABLE plain;
        CREATE TABLE parts (LIKE plain) PARTITION BY RANGE (a);
        CREATE TABLE part0 PARTITION OF parts FOR VALUES FROM (MINVALUE) TO ('2.2');
        CREATE TABLE part1 PARTITION OF parts DEFAULT;
        INSERT INTO parts TABLE plain
        """
    )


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


def kinship(rng, joined):
    column = rng.choice(["t.a", "t.a", "t.a", "t.b", "ni_parent(t.b)"])
    operator = rng.choice(["<@", "@>", "@>", "<^", ">^"])
    others = [f"'{node(rng)}'", f"(SELECT '{node(rng)}'::ni_node)"]
    if joined:
        others = ["f.a", "coalesce(f.b, '')", "(SELECT b FROM few WHERE id = f.id)"]
    other = rng.choice(others)
    return " ".join([column, operator, other][:: rng.choice([1, -1])])


def extra(rng):
    return rng.choice(
        ["t.k = 2", "t.k > 1", "t.k IN (4, 2)", "t.k IS NULL", "(t.k, t.a) > (2, '1')"]
        + ["true", f"t.a >= '{node(rng)}'", f"t.a IN ('', '1', '2', '{node(rng)}')"]
        + [kinship(rng, False), f"(t.a <@ '{node(rng)}' OR t.a <@ '{node(rng)}')"]
        + [f"(t.a @> '{node(rng)}' OR t.a @> '{node(rng)}')", "t.a <@ ANY ('{1,2.3}')"]
    )


def query(rng):
    """A query whose output is its sort key, so that it has one right order."""
    source = rng.choice(
        [
            f"{{0}} t WHERE {kinship(rng, False)} AND {extra(rng)} AND {extra(rng)}",
            f"few f JOIN {{0}} t ON {kinship(rng, True)} WHERE {extra(rng)}",
            f"few f LEFT JOIN {{0}} t ON {kinship(rng, True)} AND {extra(rng)}",
            f"few f JOIN {{0}} t ON f.k = t.k"
            f" WHERE {kinship(rng, False)} AND {extra(rng)}",
            f"few f JOIN {{0}} t ON ni_prefix(f.a, 1) = t.a"
            f" WHERE {kinship(rng, False)}",
        ]
    )
    keys = [f"t.{key}" for key in rng.choice(ORDERS).split(", ")]
    columns = ", ".join(key.split()[0] for key in keys)
    return f"SELECT {columns} FROM {source} ORDER BY {', '.join(keys)}"


def scrolled(db, sql, moves):
    db.rows(f"BEGIN; DECLARE c SCROLL CURSOR FOR {sql}")
    fetched = [db.rows(f"FETCH {move} FROM c") for move in moves]
    db.rows("COMMIT")
    return fetched


@pytest.fixture
def indexed(db, table, definition):
    db.rows(f"CREATE INDEX tried ON {table} {definition}")
    db.rows(f"VACUUM ANALYZE {table}")
    yield
    db.reset()
    db.rows("DROP INDEX tried")


@pytest.mark.parametrize("definition", INDEXES)
@pytest.mark.parametrize("table", ["whole", "parts"])
def test_an_index_changes_no_answer(db, rng, indexed, table):
    searched = 0
    for _ in range(ROUNDS):
        sql = query(rng)
        moves = rng.choices(["3", "ALL", "BACKWARD 2", "BACKWARD 30", "LAST"], k=6)
        db.rows("RESET ALL; SET jit = off")
        plain = sql.replace("{0}", "plain")
        expected = db.rows(plain), scrolled(db, plain, moves)
        settings = [f"enable_{s} = off" for s in ["seqscan", *rng.sample(SWITCHES, 3)]]
        if rng.random() < 0.2:
            settings += ["parallel_setup_cost = 0", "parallel_tuple_cost = 0"]
            settings += [f"min_parallel_{s}_scan_size = 0" for s in ("table", "index")]
        sql = sql.replace("{0}", table)
        db.rows("; ".join(f"SET {setting}" for setting in settings))
        searched += any("Index Cond" in step for step in steps(db, sql))
        assert (db.rows(sql), scrolled(db, sql, moves)) == expected, (
            sql,
            settings,
            moves,
        )
    assert searched >= ROUNDS / 5
