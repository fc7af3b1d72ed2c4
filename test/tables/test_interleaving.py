"""Three sessions take random turns on a tree of a dozen ids.

Where the stress test leaves timing to chance, here a seeded schedule runs one
statement at a time, until it ends or waits.  Transactions stay open across many
turns, also with parents missing, and one session may mend what another has broken.
The committed tree must be sound after every turn.

NT_SEED and NT_STEPS give other and longer runs.
"""

import os
import random
from collections import Counter

import pytest
from project import SEED
from trees import ENCODINGS, LEVELS, Table

STEPS = int(os.environ.get("NT_STEPS", "150"))
IDS = range(1, 13)
PLACES = ("last_child", "first_child", "before", "after")
KEYS = {
    "deferred key": "DEFERRABLE INITIALLY DEFERRED",
    "cascade": "ON UPDATE CASCADE ON DELETE CASCADE",
    "set null": "ON UPDATE CASCADE ON DELETE SET NULL",
}
VARIANTS = {encoding: (encoding, {}) for encoding in ENCODINGS} | {
    "interval, unique index": ("interval", {"unique_index": True}),
    "interval, gapless": ("interval", {"gapless": True}),
    "interval, order_by, max_depth": ("interval", {"order_by": "name", "max_depth": 5}),
    "nested_set, scope": ("nested_set", {"scope": "{tenant}"}),
}
STATEMENTS = {
    "INSERT INTO t VALUES ({new}, {parent}, '{name}')": 6,
    "INSERT INTO t VALUES ({new}, {parent}, '{name}'), ({any}, {new}, '{name}') "
    "ON CONFLICT (id) DO UPDATE SET parent_id = excluded.parent_id": 2,
    "UPDATE t SET parent_id = {parent} WHERE id = {row}": 6,
    "UPDATE t SET parent_id = {parent} WHERE parent_id = {any}": 2,
    "UPDATE t SET name = '{name}' WHERE id = {row}": 2,
    "UPDATE t SET id = {new} WHERE id = {row}": 1,
    "DELETE FROM t WHERE id = {row}": 3,
    "DELETE FROM t WHERE parent_id = {any}": 1,
    "SELECT tree_delete('t', {row}, 'promote')": 1,
    "SELECT tree_move('t', {row}, {any}, '{place}')": 2,
    "SAVEPOINT s": 2,
    "ROLLBACK TO s": 1,
    "COMMIT": 9,
    "ROLLBACK": 1,
}


def statement(rng, ids, places):
    free = [row for row in IDS if row not in ids] or IDS
    new = rng.choice(free)
    (template,) = rng.choices(list(STATEMENTS), STATEMENTS.values())
    return template.format(
        new=new,
        row=rng.choice(ids or IDS),
        any=rng.choice([row for row in IDS if row != new]),
        parent=rng.choice([*ids, rng.choice(free), "NULL", "NULL"]),
        name=rng.choice("abc"),
        place=rng.choice(places),
    )


def deserved(error, level, options, key):
    if error.sqlstate == "23505":
        return "t_pkey" in error.message
    if error.sqlstate == "40001":
        return level != "READ COMMITTED"
    if error.sqlstate == "55000":  # a tool has met a row whose parent is missing
        return key == KEYS["deferred key"]
    if error.sqlstate == "54000":
        return "max_depth" in options
    return error.sqlstate in ("23503", "23514", "40P01", "P0002")


def take_turns(db, writers, table, key, rng, log):
    levels, running, counts = {}, {}, Counter()
    db.rows(f"DEALLOCATE ALL; PREPARE audit AS {table.audit_sql()}")
    while counts["turns"] < STEPS:
        writer = rng.choice(writers)
        name = "abc"[writers.index(writer)]
        if writer in running and writer.waits():
            continue
        if sql := running.pop(writer, None):
            error = writer.future.result()
            if error:
                log.append(f"{name}: -- {error.sqlstate}")
                assert deserved(error, levels[writer], table.options, key), error
            if sql in ("COMMIT", "ROLLBACK"):
                del levels[writer]
                counts[sql] += not error
            elif error:
                writer.db.rows("ROLLBACK TO s")
        if not levels:
            log[:] = [f"-- {table.shape()}"]
        if writer not in levels:
            levels[writer] = rng.choice((LEVELS[0], *LEVELS))
            writer.begin(levels[writer])
            writer.db.rows("SAVEPOINT s")
            log.append(f"{name}: BEGIN ISOLATION LEVEL {levels[writer]}; SAVEPOINT s")
        ids = list(map(int, db.column("SELECT id FROM t ORDER BY id")))
        sql = statement(rng, ids, PLACES[: 1 if "order_by" in table.options else None])
        running[writer] = sql
        waited = writer.start(sql)
        log.append(f"{name}: {sql}{' -- waits' * waited}")
        counts.update(turns=1, waits=waited)
        assert db.column("EXECUTE audit") == []
        if sql == "COMMIT":
            log.append(f"-- {table.shape()}")
    assert counts["COMMIT"] and counts["waits"], counts


@pytest.mark.parametrize("kind", KEYS)
@pytest.mark.parametrize("variant", VARIANTS)
def test_random_turns(db, writers, variant, kind):
    (encoding, options), key = VARIANTS[variant], KEYS[kind]
    table = Table(db, encoding)
    table.create("1(2(3) 4) 5(6) 7", key, "tenant int NOT NULL DEFAULT 0")
    table.attach(**options)
    log = []
    try:
        take_turns(
            db,
            writers,
            table,
            key,
            random.Random(f"{variant}, {kind}, seed {SEED}"),
            log,
        )
    finally:
        print(f"NT_SEED={SEED}", *log[-45:], sep="\n")
        for writer in writers:
            writer.abandon()
    table.sound()
