"""Concurrent writers of a graph's edges, for longer than `make test` runs them."""

import pytest
from graphs import LEVELS, stress_edges
from project import SEED


@pytest.mark.parametrize("levels", [[level] * 6 for level in LEVELS] + [LEVELS * 2])
def test_no_snapshot_shows_a_cycle(db, levels):
    for seed in range(SEED, SEED + 4):
        assert stress_edges(db, levels, seed, 200) == [], f"seed {seed}"
