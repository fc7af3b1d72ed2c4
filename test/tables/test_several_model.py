"""Random statements on a table with two or three trees, judged by recursive queries."""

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


@pytest.mark.parametrize("mix", MIXES, ids=mix_id)
def test_every_tree_and_rule_stays_right(db, rng, mix):
    setting = list(SETTINGS.values())[MIXES.index(mix) % len(SETTINGS)]
    db.rows("SET jit = off")
    t = Several(db, mix, **setting).fill(SIZE - 6).attach().add_rules()
    moves = Counter()
    for step in range(1, 61):
        kind, sql = random_write(rng, t, SIZE)
        error = db.error(sql)
        assert error is None or error.sqlstate in REFUSALS, sql
        moves[error is None] += "move" in kind
        if step % 10 == 0:
            assert t.faults() == []
    t.sound()
    assert moves[True] > moves[False]
