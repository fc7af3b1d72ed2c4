"""Concurrent writers leave no wrong row in any kind of table."""

import pytest
from stress import VARIANTS, stress


@pytest.mark.parametrize("variant", VARIANTS)
def test_writers_leave_no_wrong_row(variant, seconds):
    assert stress(variant, "-T", seconds) == []
