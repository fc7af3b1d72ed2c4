"""A chain of a million edges, and a row with a million children."""

import pytest
from counters import measure
from examples import sqlstate

MILLION = 1_000_000
PARENTS = {"chain": "i - 1", "star": "0"}
CREATE = """DROP TABLE IF EXISTS e;
            CREATE UNLOGGED TABLE e (parent_id int, child_id int);
            SELECT dag_attach('e')"""
# With more memory, only the smaller table would be copied whole.
LOOKUPS = "SET work_mem = '64kB'; "


def jobs(shape, n):
    """Statements, with what they return."""
    depth = n if shape == "chain" else 1
    found = "SELECT count(*), max(depth) FROM"
    return {
        f"INSERT INTO e SELECT {PARENTS[shape]}, i FROM generate_series(1, {n}) i": [],
        f"{found} dag_descendants('e', 0)": [(n, depth)],
        f"{found} dag_ancestors('e', {n})": [(depth, depth)],
        f"{found} dag_explode('e', 0)": [(n, depth)],
        f"SELECT dag_is_descendant('e', {n}, 0)::int": [(1,)],
        "SELECT count(*) FROM dag_check('e')": [(0,)],
    }


@pytest.mark.parametrize("shape", PARENTS)
def test_the_work_is_linear_and_can_be_cancelled(db, shape):
    def costs(n):
        db.rows(CREATE)
        for sql, rows in jobs(shape, n).items():
            got = []
            yield measure(db, lambda session: got.extend(session.rows(LOOKUPS + sql)))
            assert got == [tuple(map(str, row)) for row in rows]

    for small, large in zip(list(costs(MILLION // 10)), list(costs(MILLION))):
        assert large.tuples <= 13 * small.tuples
        assert large.kilobytes <= 13 * small.kilobytes

    closing = f"INSERT INTO e VALUES ({MILLION}, 0)"
    assert sqlstate(db, closing) == "23514"
    long = ["SELECT dag_descendants('e', 0)", "SELECT dag_explode('e', 0)"]
    long += ["SELECT dag_check('e')"]
    if shape == "chain":
        long += [closing, f"SELECT dag_is_descendant('e', {MILLION}, 0)"]
    for sql in long:
        states = []
        timed = f"SET LOCAL statement_timeout = '20ms'; {sql}"
        cost = measure(db, lambda session: states.append(sqlstate(session, timed)))
        assert (states, cost.tuples < MILLION) == (["57014"], True), sql
