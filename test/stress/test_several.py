"""Concurrent writers leave no wrong row in any tree of a table that has several."""

import pytest
from several import DEFERRED, MIXES, mix_id, stress

SETTINGS = [{}, {"key": DEFERRED}, {"scoped": True}, {"partitioned": True}]


@pytest.mark.parametrize("mix", MIXES, ids=mix_id)
def test_writers_leave_no_wrong_row(db, mix, seconds):
    setting = SETTINGS[MIXES.index(mix) % len(SETTINGS)]
    stress(db, mix, seconds=int(seconds), **setting)
