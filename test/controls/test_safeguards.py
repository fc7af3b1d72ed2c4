"""Without a safeguard of totals, their stress test finds a wrong total.

`make stress-safeguards` builds a library without each in turn.
"""

import os

import pytest
from drive import stress
from project import SEED

# The steps of test/stress/drive.sql.
MOVE, LIFT, WEIGH, RESIZE_FILE = 3, 7, 8, 14

# For each safeguard, a table and the writes that it keeps apart.  Only in nested_set
# does a move often leave the positions below it alone.
RACES = {
    "PIN": ("interval, source", (MOVE, RESIZE_FILE)),
    "LOCK_SUBTREE": ("nested_set, source", (MOVE, LIFT, LIFT, WEIGH, RESIZE_FILE)),
    "COMPARE_SLOTS": ("nested_set, source", (MOVE, RESIZE_FILE)),
    "COMPARE_LINKS": ("nested_set, source", (MOVE, LIFT, LIFT, WEIGH, RESIZE_FILE)),
}
# A round ends at its first fault, and the first round that finds one ends the test.
ROUNDS = 30


@pytest.mark.parametrize("safeguard", RACES)
def test_totals_go_wrong_without(safeguard):
    assert f"-DNT_NO_SAFEGUARD={safeguard}" in os.environ.get("NT_CFLAGS", "")
    variant, steps = RACES[safeguard]
    rounds = (
        stress(variant, "-T", "10", seed=SEED + n, steps=steps) for n in range(ROUNDS)
    )
    wrong = next((f for faults in rounds for f in faults if "wrong " in f), None)
    print(wrong)
    assert wrong
