"""Totals and inherited columns equal a recursive query, after every random write.

NT_ROUNDS sets how often each kind of write is made, and NT_SEED the choice of rows.
"""

import os
import random

from drive import STEPS, VARIANTS, chosen, expect_sound, faults, schema, steps_done
from harness import new_database
from trees import run, same

ROUNDS = int(os.environ.get("NT_ROUNDS", 2))
db = new_database("derived_model")


def model(variant):
    lot = random.Random(f"{os.environ.get('NT_SEED', '')} {variant}")
    db.rows("SET jit = off")
    db.rows("SELECT setseed($1)", lot.random())
    db.rows(schema(variant))
    same(faults(db), [])
    for number in range(ROUNDS):
        # Every other round is one transaction, which comes to remember its slots.
        db.rows("BEGIN" if number % 2 else "SELECT")
        for step in lot.sample(range(1, STEPS + 1), STEPS):
            db.rows("SELECT write($1)", step)
            same((number, step, db.column("SELECT audit()")), (number, step, []))
        db.rows("COMMIT")
        same(faults(db), [])
    assert len(steps_done(db)) > STEPS / 2, steps_done(db)


for each in VARIANTS:
    run(db, each, model, each)
expect_sound(chosen(VARIANTS[:1]), "-t", "30")
