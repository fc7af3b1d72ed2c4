"""Totals and inherited columns equal a recursive query, after every random write.

NT_ROUNDS sets how often each kind of write is made, and NT_SEED the choice of rows.
"""

import os
import random

import pytest
from drive import STEPS, VARIANTS, faults, schema, steps_done, stress
from project import SEED

ROUNDS = int(os.environ.get("NT_ROUNDS", 2))


@pytest.mark.parametrize("variant", VARIANTS)
def test_model(db, variant):
    lot = random.Random(f"{SEED} {variant}")
    db.rows("SET jit = off")
    db.rows("SELECT setseed($1)", lot.random())
    db.rows(schema(variant))
    assert faults(db) == []
    for number in range(ROUNDS):
        # Every other round is one transaction, which comes to remember its slots.
        db.rows("BEGIN" if number % 2 else "SELECT")
        for step in lot.sample(range(1, STEPS + 1), STEPS):
            db.rows("SELECT write($1)", step)
            assert db.column("SELECT audit()") == [], (number, step)
        db.rows("COMMIT")
        assert faults(db) == []
    assert len(steps_done(db)) > STEPS / 2, steps_done(db)


def test_under_stress():
    assert stress(VARIANTS[0], "-t", "30") == []
