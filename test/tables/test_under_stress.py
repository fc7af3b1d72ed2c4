"""A short run of the stress test: a number of transactions, however long they take."""

import pytest
from stress import VARIANTS, stress


@pytest.mark.parametrize("variant", VARIANTS)
def test_writers_leave_no_wrong_row(variant):
    assert stress(variant, "-t", "80") == []
