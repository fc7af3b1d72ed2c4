"""Concurrent writers leave no wrong total or inherited value."""

import pytest
from drive import VARIANTS, stress


@pytest.mark.parametrize("variant", VARIANTS)
def test_writers_leave_no_wrong_value(variant, seconds):
    assert stress(variant, "-T", seconds) == []
