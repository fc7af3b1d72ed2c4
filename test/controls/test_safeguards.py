"""Without a safeguard of totals, their stress test finds a wrong total.

`make stress-safeguards` builds a library without each in turn.
"""

import os

import pytest
from drive import RACES, stress
from project import SEED

# The writes flatten the tree, so many short rounds find more than a long one.  The
# first that finds a wrong total ends the test.
ROUNDS = 200


@pytest.mark.parametrize("safeguard", RACES)
def test_totals_go_wrong_without(safeguard):
    assert f"-DNT_NO_SAFEGUARD={safeguard}" in os.environ.get("NT_CFLAGS", "")
    variant, steps = RACES[safeguard]
    rounds = (
        stress(variant, "-T", "1", seed=SEED + n, steps=steps) for n in range(ROUNDS)
    )
    wrong = next((f for faults in rounds for f in faults if "wrong " in f), None)
    print(wrong)
    assert wrong
