"""Concurrent writers leave no wrong total or inherited value."""

import pytest
from drive import RACES, VARIANTS, stress
from project import SEED


@pytest.mark.parametrize("variant", VARIANTS)
def test_writers_leave_no_wrong_value(variant, seconds):
    assert stress(variant, "-T", seconds) == []


@pytest.mark.parametrize("safeguard", RACES)
def test_each_safeguard_holds_in_its_race(safeguard, seconds):
    """test/controls shows that the same writes go wrong without it."""
    variant, steps = RACES[safeguard]
    for seed in range(SEED, SEED + int(seconds)):
        assert stress(variant, "-T", "1", seed=seed, steps=steps) == []
