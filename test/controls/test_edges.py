"""If the guard of a graph does not wait, its stress test finds cycles.

`make stress-unlocked` builds the library that this needs.
"""

import os

import pytest
from graphs import LEVELS, stress_edges
from project import SEED

# The first round that finds a cycle ends the test.
ROUNDS = 30


@pytest.mark.parametrize("level", LEVELS[:2])
def test_cycles_commit_without_the_wait(db, level):
    """At SERIALIZABLE the writers' own reads of the table would refuse them."""
    assert "-DNT_NO_LOCKING" in os.environ.get("NT_CFLAGS", "")
    rounds = (stress_edges(db, [level] * 4, SEED + n, 40) for n in range(ROUNDS))
    assert any("a cycle was committed" in faults for faults in rounds)
