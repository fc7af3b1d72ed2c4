"""Every search for cycles counts the rows in them, and none of the rows below."""

import pytest
from trees import Table, fails, mentions

TAIL = 100


def ring(first, length):
    """Pairs of id and parent: a chain of TAIL rows that hangs from a cycle."""
    top = first + TAIL + length - 1
    return [(n, n + 1) for n in range(first, top)] + [(top, first + TAIL)]


@pytest.mark.parametrize("length", [1, 2, 300])
@pytest.mark.parametrize(
    "call", ["SELECT tree_attach('t')", "CALL tree_attach_concurrently('t')"]
)
def test_attach_counts_each_cycle_once(db, call, length):
    t = Table(db, "interval")
    t.create()
    t.insert(ring(1, length) + ring(1000, 5) + [(2000, None), (2001, 2000)])
    mentions(str(fails(db, "23514", call)), f"{length + 5} rows of table")


def test_a_move_closes_a_long_cycle(db):
    t = Table(db, "interval")
    t.create()
    t.insert(ring(1, 300)[:-1] + [(TAIL + 300, None)])
    t.attach()
    move = f"UPDATE t SET parent_id = {TAIL + 1} WHERE parent_id IS NULL"
    mentions(str(fails(db, "23514", move)), "300 rows of table")
    t.sound()
