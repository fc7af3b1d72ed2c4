"""The scan that serves "@>" in deep trees, against a model and other writers."""

import random

import pytest
from plans import has_node, pages_read, rows_after_wait, steps
from project import SEED


def text(node):
    return ".".join(":".join(map(str, position)) for position in node)


def walks(db, sql):
    return has_node(steps(db, sql), "ni_ancestors")


@pytest.fixture(scope="module")
def rows(database):
    """A stem with levels missing or repeated, and branches of every size beside it."""
    rng = random.Random(SEED)
    stem = tuple(rng.choice([(2,), (2,), (3,), (2, 1), (60,)]) for _ in range(400))
    nodes = [stem[:d] for d in range(401) for _ in range(rng.choice([0, 1, 1, 1, 2]))]
    for depth in rng.sample(range(400), 90):
        side = stem[:depth] + (rng.choice([(1,), (2,), (2, 0), (99,)]),)
        nodes += [side + ((n,),) for n in range(rng.choice([1, 2, 4, 5, 30]))]
    rows = [(i, rng.randint(1, 2), node) for i, node in enumerate(nodes)]
    lines = [f"{i}\t{k}\t{text(node)}\n" for i, k, node in rows] + ["-1\t2\t\\N\n"]
    database.rows("CREATE TABLE t (id int PRIMARY KEY, k int, node ni_node)")
    database.copy_in("COPY t FROM STDIN", "".join(lines).encode())
    return rows


@pytest.fixture(autouse=True)
def index_scans_only(db):
    db.rows("SET jit = off; SET enable_seqscan = off; SET enable_bitmapscan = off")


def index(db, columns):
    """Gives the test a copy of t that has this index."""
    db.rows("CREATE TABLE t AS TABLE public.t; ALTER TABLE t ADD PRIMARY KEY (id)")
    db.rows(f"CREATE INDEX ON t ({columns})")
    db.rows("VACUUM ANALYZE t")


def deep(rows):
    return [row for row in rows if len(row[2]) > 150]


FORMS = {
    "a constant": "t a WHERE a.node @> '{node}'",
    "a sub-select": "t a WHERE (SELECT node FROM t WHERE id = {id}) <@ a.node",
    "a join": "t d JOIN t a ON a.node @> d.node WHERE d.id = {id}",
    "an outer join": "t d LEFT JOIN t a ON a.node @> d.node AND a.id % 9 <> d.id % 9"
    " WHERE d.id = {id}",
}


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize(
    "columns, condition, holds",
    [
        ("node", "true", lambda i, k: True),
        ("node", "a.id % 3 = a.k", lambda i, k: i % 3 == k),
        ("k, node, id", "a.k = 2", lambda i, k: k == 2),
    ],
    ids=["plain", "filtered", "behind a column"],
)
def test_the_ancestors_of(db, rng, rows, name, columns, condition, holds):
    index(db, columns)
    for last, _, node in rng.sample(deep(rows), 6):
        backward = rng.random() < 0.5
        order = "a.node DESC, a.id DESC" if backward else "a.node, a.id"
        source = FORMS[name].format(id=last, node=text(node))
        sql = f"SELECT a.id FROM {source} AND {condition} ORDER BY {order}"
        found = [
            (above, i)
            for i, k, above in rows
            if node[: len(above)] == above
            and holds(i, k)
            and ("outer" not in name or i % 9 != last % 9)
        ]
        assert walks(db, sql)
        assert db.column(sql) == [str(i) for _, i in sorted(found, reverse=backward)]


def test_each_run_of_a_sub_select_has_its_own_node_which_may_be_null(db, rows):
    index(db, "node")
    nodes = [node for _, _, node in rows]
    sql = """
        SELECT (SELECT count(*) FROM t WHERE node @> d.node)
        FROM t d WHERE id % 40 = 0 OR id = -1 ORDER BY id"""
    counts = [sum(node[: len(a)] == a for a in nodes) for node in nodes[::40]]
    assert (walks(db, sql), list(map(int, db.column(sql)))) == (True, [0, *counts])


def test_nothing_is_computed_from_a_row_before_the_conditions_pass_it(db, rows):
    # Dividing by zero shows an expression that is computed for a row that is left out.
    index(db, "node")
    _, _, node = deep(rows)[-1]
    ancestors = [i for i, k, above in rows if node[: len(above)] == above and k == 2]
    sql = (
        "SELECT id, one FROM (VALUES (1), (2)) v (n) LEFT JOIN"
        " (SELECT id, coalesce(1 / (k - 1), 0) AS one FROM t"
        f" WHERE node @> '{text(node)}' AND k = 2) a ON n = 1 ORDER BY n, id + 0"
    )
    assert (walks(db, sql), db.rows(sql)) == (
        True,
        [(str(i), "1") for i in ancestors] + [(None, None)],
    )


@pytest.fixture
def chain(db):
    """Returns the condition for all of a chain that has a large branch beside it."""
    db.rows(
        """
        CREATE TABLE chain (id int, node ni_node UNIQUE);
        INSERT INTO chain SELECT n, repeat('2.', n)::ni_node
            FROM generate_series(1, 2000) n;
        INSERT INTO chain SELECT 0, ni_child('2.1', n) FROM generate_series(1, 20000) n
        """
    )
    db.rows("VACUUM ANALYZE chain")
    return f"node @> '{'2.' * 2000}'"


def test_2000_ancestors_take_far_fewer_pages_than_lookups(db, chain):
    pages = pages_read(db, f"SELECT FROM chain WHERE {chain}")
    assert pages < 200


def test_a_few_deep_rows_decide_the_plan(db):
    # Few rows are deep, and the plan does not know which it will be asked about.
    db.rows(
        """
        CREATE TABLE mixed (id int PRIMARY KEY, node ni_node UNIQUE);
        INSERT INTO mixed SELECT -n, ni_child('1', n) FROM generate_series(1, 20000) n;
        ANALYZE mixed
        """
    )
    unknown = """SELECT count(*) FROM mixed
                 WHERE node @> (SELECT node FROM mixed WHERE id = %d)"""
    assert not walks(
        db, unknown % -1
    ), "a table of shallow nodes looks each ancestor up"
    db.rows(
        """INSERT INTO mixed SELECT n, repeat('2.', n)::ni_node
           FROM generate_series(1, 600) n; ANALYZE mixed"""
    )
    got = [(walks(db, unknown % own), db.value(unknown % own)) for own in (600, -7)]
    assert got == [
        (True, "600"),
        (True, "1"),
    ], "three deep rows in a hundred are enough to read along the index"


def test_rows_that_moved_are_rechecked(db, other, chain):
    # A row that another writer moves meanwhile counts if it is still an ancestor.
    sql = f"SELECT id FROM chain WHERE {chain} AND id <= 5 FOR UPDATE"
    planned = walks(db, sql)
    other.rows(
        "BEGIN; DELETE FROM chain WHERE id = 9; UPDATE chain"
        " SET node = (ARRAY['1', '3', repeat('2.', 9)])[id - 1]::ni_node"
        " WHERE id IN (2, 3, 4)"
    )
    assert (planned, rows_after_wait(db, sql, other)) == (
        True,
        [("1",), ("4",), ("5",)],
    )
