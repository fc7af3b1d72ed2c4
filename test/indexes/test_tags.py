"""Tagged nodes through every kind of index and scan, against a model."""

import random

import pytest
from plans import allow_only, has_node, searches, steps
from project import SEED
from tagged import HIGH, LOW, array, contains, order, text

# The stored forms of the last three differ only in their last half-byte.
TAGS = [None, LOW, -1, 0, 7, 8, HIGH - 2, HIGH - 1, HIGH]
STEM = ((2,),) * 130


def is_parent(a, b):
    return contains(a, b) and len(b[1]) == len(a[1]) + 1


OPERATORS = {
    "=": lambda a, b: a == b,
    "<": lambda a, b: order(a) < order(b),
    "<@": lambda a, b: contains(b, a),
    "@>": contains,
    "<^": lambda a, b: is_parent(b, a),
    ">^": is_parent,
    "&&": lambda a, b: contains(a, b) or contains(b, a),
}
INDEXES = {"btree": list(OPERATORS)[:-1], "gist": list(OPERATORS), "hash": ["="]}


@pytest.fixture(scope="module")
def nodes(database):
    """The same levels in most forests, each with its top and a deep stem."""
    rng = random.Random(SEED)
    paths = [()]
    for _ in range(300):
        paths.append(rng.choice(paths) + (rng.choice([(1,), (2,), (2, 1), (60,)]),))
    paths = sorted({*paths, *(STEM[:depth] for depth in range(131))})
    nodes = [(t, p) for t in TAGS for p in paths if not p or rng.random() < 0.9]
    rng.shuffle(nodes)
    database.rows(
        "CREATE TABLE t AS SELECT id - 1 AS id, node"
        " FROM unnest($1::ni_node[]) WITH ORDINALITY t (node, id)",
        array(nodes),
    )
    return nodes


def indexed(db, method, filled=True):
    index = f"CREATE INDEX i ON t USING {method} (node)"
    work = ["INSERT INTO t TABLE public.t", index]
    db.rows("SET jit = off; CREATE TABLE t (LIKE public.t)")
    db.rows("; ".join(work if filled else work[::-1]))
    db.rows("ANALYZE t")
    allow_only(db, "Index Scan")


def matching(nodes, holds):
    found = [i for i, node in enumerate(nodes) if holds(node)]
    return [str(i) for i in sorted(found, key=lambda i: order(nodes[i]))]


@pytest.mark.parametrize("filled", [True, False], ids=["built", "grown"])
@pytest.mark.parametrize("method", INDEXES)
def test_each_operator(db, rng, nodes, method, filled):
    indexed(db, method, filled)
    probes = [(tag, ()) for tag in (None, 7, 9, HIGH)] + [(9, STEM[:2])]
    for probe in probes + rng.sample(nodes, 8):
        for op in INDEXES[method]:
            sql = f"SELECT id FROM t WHERE node {op} '{text(*probe)}' ORDER BY node"
            assert searches(steps(db, sql), "i"), sql
            assert db.column(sql) == matching(nodes, lambda n: OPERATORS[op](n, probe))


def test_several_subtrees(db, rng, nodes):
    indexed(db, "btree")
    roots = [(None, ()), (8, ()), *rng.sample(nodes, 9)]
    sql = f"SELECT id FROM t WHERE node <@ ANY ('{array(roots)}') ORDER BY node"
    assert has_node(steps(db, sql), "ni_subtrees")
    expected = matching(nodes, lambda n: any(contains(r, n) for r in roots))
    assert db.column(sql) == expected


@pytest.mark.parametrize("tag", [None, 7, HIGH - 1])
def test_a_cursor_over_a_deep_nodes_ancestors_goes_both_ways(db, nodes, tag):
    indexed(db, "btree")
    db.rows("SET enable_sort = off")
    sql = f"SELECT id FROM t WHERE node @> '{text(tag, STEM)}' ORDER BY node"
    assert has_node(steps(db, sql), "ni_ancestors")
    expected = matching(nodes, lambda n: contains(n, (tag, STEM)))
    db.rows(f"BEGIN; DECLARE c CURSOR FOR {sql}")
    assert db.column("FETCH ALL FROM c") == expected
    assert db.column("FETCH BACKWARD ALL FROM c") == expected[::-1]


@pytest.mark.parametrize("method", ["btree", "gist"])
def test_a_forest_is_estimated(db, nodes, method):
    indexed(db, method)
    for tag in None, 7, HIGH:
        sql = f"SELECT FROM t WHERE node <@ '{text(tag, ())}'"
        rows = steps(db, sql)[0]["Plan Rows"]
        assert 0.6 < rows / sum(node[0] == tag for node in nodes) < 1.6
