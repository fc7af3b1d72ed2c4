"""Without a safeguard of totals, their stress test finds a wrong total.

`make stress-safeguards` builds a library without each in turn.
"""

import os

import pytest
from drive import stress
from project import SEED

# The steps of test/stress/drive.sql.
MOVE, WEIGH, RESIZE_FILE, REPLACE = 3, 8, 14, 25
TRASH, SHRINK, MOVE_AND_SHRINK = 26, 27, 28

# For each safeguard, a table and the writes that it keeps apart.  In nested_set,
# REPLACE often moves rows and leaves their positions alone.
RACES = {
    "PIN": ("interval, source", (MOVE, RESIZE_FILE)),
    "LOCK_SUBTREE": ("nested_set, source", (REPLACE, WEIGH, RESIZE_FILE)),
    "COMPARE_SLOTS": ("nested_set, source", (MOVE, RESIZE_FILE)),
    "COMPARE_LINKS": ("nested_set, source", (REPLACE, WEIGH, RESIZE_FILE)),
    "LOCK_SKIPPED": ("interval, source, skip", (TRASH, RESIZE_FILE)),
    "COMPARE_SKIPS": ("interval, source, skip", (TRASH, RESIZE_FILE)),
    "LOCK_ALL_SLOTS": ("interval, source, extremes", (SHRINK, RESIZE_FILE)),
    "COMPARE_BELOW": ("interval, source, extremes", (MOVE_AND_SHRINK, RESIZE_FILE)),
}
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
