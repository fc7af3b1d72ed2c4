"""Without the locking, the stress test finds wrong rows in each kind of table.

`make stress-unlocked` builds the library that this needs.
"""

import os
import re

import pytest
from project import SEED
from stress import stress

KINDS = (
    "interval",
    "pmptt",
    "nested_set, scope",
    "interval, plain index",
    "pmptt, plain index, order_by",
)
WRONG_ROW = re.compile(r" under .* at |duplicate key")
# A round ends at its first fault, usually within a second.  That may be another error
# than a wrong row, so it is followed by others, with new seeds.
ROUNDS = 30


@pytest.mark.parametrize("variant", KINDS)
def test_rows_go_wrong_without_locks(variant):
    assert "-DNT_NO_LOCKING" in os.environ.get("NT_CFLAGS", "")
    rounds = (stress(variant, "-T", "5", seed=SEED + n) for n in range(ROUNDS))
    wrong = next((f for faults in rounds for f in faults if WRONG_ROW.search(f)), None)
    print(wrong)
    assert wrong
