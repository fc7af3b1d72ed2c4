"""Random statements on a table with two or three trees, judged by recursive queries."""

import os
from collections import Counter

import pytest
from several import (
    DEFERRED,
    MIXES,
    REFUSALS,
    SET_NULL,
    Several,
    mix_id,
    random_write,
)

SIZE = 24
SETTINGS = {
    "plain": {},
    "deferred keys": {"key": DEFERRED},
    "scope": {"scoped": True},
    "partitions": {"partitioned": True},
    "cascade": {"key": SET_NULL.replace("SET NULL ({parent})", "CASCADE")},
}
# Rows are then placed twice: for this trigger to see, and after it has changed a key.
RENAMING_TRIGGER = """
    CREATE FUNCTION rename() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
        IF NEW.id % 3 = 0 THEN NEW.name := 'r' || coalesce(NEW.a_id, 0); END IF;
        RETURN NEW;
    END $$;
    CREATE TRIGGER rename BEFORE INSERT OR UPDATE ON t
        FOR EACH ROW EXECUTE FUNCTION rename()"""
STEPS = 1000 if os.environ.get("NT_FULL") else 60


@pytest.mark.parametrize("mix", MIXES, ids=mix_id)
def test_every_tree_and_rule_stays_right(db, rng, mix):
    setting = list(SETTINGS.values())[MIXES.index(mix) % len(SETTINGS)]
    db.rows("SET jit = off")
    t = Several(db, mix, **setting).fill(SIZE - 6).attach().add_rules()
    if MIXES.index(mix) % 2:
        db.rows(RENAMING_TRIGGER)
    moves = Counter()
    for step in range(1, STEPS + 1):
        kind, sql = random_write(rng, t, SIZE)
        error = db.error(sql)
        assert error is None or error.sqlstate in REFUSALS, sql
        moves[error is None] += "move" in kind
        if step % 10 == 0:
            assert t.faults() == []
    t.sound()
    assert moves[True] > moves[False]
