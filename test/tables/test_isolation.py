"""Two writers on a managed table: who waits, who fails, and the tree that is left.

Each race runs at three isolation levels and in three timings: the first writer
commits while the second is under way, or rolls back, or commits after the second
has taken its snapshot and before it writes.  A writer that gets 40001 tries again,
as a client would, so the result is that of the first writer and then the second.
"""

from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor

import pytest
from trees import LEVELS, Table, draw, parse
from writer import Writer

VARIANTS = {
    "interval": ("interval", {}),
    "order_by": ("interval", {"order_by": "name"}),
    "gapless": ("interval", {"gapless": True}),
    "pmptt": ("pmptt", {}),
    "nested_set": ("nested_set", {}),
}
# What else each runs with.  Who waits for whom is the same for all.
PLAIN, UNIQUE = {"unique_index": False}, {"unique_index": True}
INDEXES = {
    "interval": {"": {}, ", unique index": UNIQUE, ", many pins": {}},
    "order_by": {"": {}, ", unique index": UNIQUE},
    "gapless": {"": {}, ", unique index": UNIQUE},
    "pmptt": {"": {}, ", plain index": PLAIN},
    "nested_set": {"": {}},
}
# Past this, a transaction pins without gates.
MANY_PINS = "INSERT INTO other (parent_id) SELECT generate_series(1, 20)"
ALL = " ".join(VARIANTS)
BY_PARENT = "order_by gapless pmptt nested_set"
START = "1(2(3(4)) 5) 6(7 8) 9"


@pytest.fixture
def writers(new_writer, a, b):
    return [a, b, *(new_writer() for _ in range(6))]


def insert(row, parent):
    return f"INSERT INTO t (id, parent_id, name) VALUES ({row}, {parent}, 'n{row}')"


def move(row, parent):
    return f"UPDATE t SET parent_id = {parent} WHERE id = {row}"


def delete(row):
    return f"DELETE FROM t WHERE id = {row}"


def touch(row):
    return f"UPDATE t SET note = 'seen' WHERE id = {row}"


# The second writer waits in the variants of `waits`, and need not in those of
# `may_wait`.  In all others it neither waits nor, below SERIALIZABLE, fails.
# `both` is the tree after the two, and `alone` after the second only.  It is
# refused with `refusal` once the first has committed.
Race = namedtuple(
    "Race",
    "first second both alone waits may_wait refusal start",
    defaults=("", None, START),
)
RACES = {
    "inserts under one parent": Race(
        insert(91, 6), insert(92, 6),
        "1(2(3(4)) 5) 6(7 8 91 92) 9", "1(2(3(4)) 5) 6(7 8 92) 9", BY_PARENT,
    ),
    "inserts under one leaf, ON CONFLICT DO NOTHING": Race(
        insert(91, 9), insert(92, 9) + " ON CONFLICT DO NOTHING",
        "1(2(3(4)) 5) 6(7 8) 9(91 92)", "1(2(3(4)) 5) 6(7 8) 9(92)", BY_PARENT,
    ),
    "inserts in separate subtrees": Race(
        insert(91, 2), insert(92, 7),
        "1(2(3(4) 91) 5) 6(7(92) 8) 9", "1(2(3(4)) 5) 6(7(92) 8) 9", "nested_set",
    ),
    "new roots": Race(
        insert(91, "NULL"), insert(92, "NULL"),
        START + " 91 92", START + " 92", BY_PARENT,
    ),
    "first roots": Race(
        insert(91, "NULL"), insert(92, "NULL"), "91 92", "92", BY_PARENT, start=""
    ),
    "a new root, and a move to the roots": Race(
        insert(91, "NULL"), move(8, "NULL"),
        "1(2(3(4)) 5) 6(7) 9 91 8", "1(2(3(4)) 5) 6(7) 9 8", BY_PARENT, "interval",
    ),
    "a move, and an insert deep below it": Race(
        move(2, 7), insert(92, 4),
        "1(5) 6(7(2(3(4(92)))) 8) 9", "1(2(3(4(92))) 5) 6(7 8) 9", ALL,
    ),
    "an insert, and a move far above it": Race(
        insert(91, 4), move(2, 7),
        "1(5) 6(7(2(3(4(91)))) 8) 9", "1(5) 6(7(2(3(4))) 8) 9", ALL,
    ),
    "a move, and an insert under its target": Race(
        move(2, 6), insert(92, 6),
        "1(5) 6(7 8 2(3(4)) 92) 9", "1(2(3(4)) 5) 6(7 8 92) 9", BY_PARENT, "interval",
    ),
    "a move, and an insert under the parent that it left": Race(
        move(8, 9), insert(92, 6),
        "1(2(3(4)) 5) 6(7 92) 9(8)", "1(2(3(4)) 5) 6(7 8 92) 9",
        "gapless pmptt nested_set", "order_by",
    ),
    "a move, and an insert in another subtree": Race(
        move(3, 5), insert(92, 7),
        "1(2 5(3(4))) 6(7(92) 8) 9", "1(2(3(4)) 5) 6(7(92) 8) 9", "nested_set",
    ),
    "moves in separate subtrees": Race(
        move(3, 5), move(8, 7),
        "1(2 5(3(4))) 6(7(8)) 9", "1(2(3(4)) 5) 6(7(8)) 9", "nested_set",
    ),
    "moves to one parent": Race(
        move(4, 9), move(8, 9),
        "1(2(3) 5) 6(7) 9(4 8)", "1(2(3(4)) 5) 6(7) 9(8)", BY_PARENT, "interval",
    ),
    "moves of one row": Race(
        move(2, 7), move(2, 9), "1(5) 6(7 8) 9(2(3(4)))", "1(5) 6(7 8) 9(2(3(4)))", ALL
    ),
    "a move, and one out of its subtree": Race(
        move(2, 7), move(4, 9), "1(5) 6(7(2(3)) 8) 9(4)", "1(2(3) 5) 6(7 8) 9(4)", ALL
    ),
    "a move out of a subtree, and one of the subtree": Race(
        move(4, 9), move(2, 7), "1(5) 6(7(2(3)) 8) 9(4)", "1(5) 6(7(2(3(4))) 8) 9", ALL
    ),
    "a move into a subtree, and one of the subtree": Race(
        move(8, 4), move(2, 9), "1(5) 6(7) 9(2(3(4(8))))", "1(5) 6(7 8) 9(2(3(4)))", ALL
    ),
    "crossing moves": Race(
        move(1, 6), move(6, 1),
        "6(7 8 1(2(3(4)) 5)) 9", "1(2(3(4)) 5 6(7 8)) 9", ALL, refusal="23514",
    ),
    "crossing moves of distant rows": Race(
        move(2, 7), move(6, 4),
        "1(5) 6(7(2(3(4))) 8) 9", "1(2(3(4(6(7 8)))) 5) 9", ALL, refusal="23514",
    ),
    "a move under a row, and its deletion": Race(
        move(8, 9), delete(9), "1(2(3(4)) 5) 6(7)", "1(2(3(4)) 5) 6(7 8)", ALL
    ),
    "a deletion, and a move under the row": Race(
        delete(9), move(8, 9),
        "1(2(3(4)) 5) 6(7 8)", "1(2(3(4)) 5) 6(7) 9(8)", ALL, refusal="23503",
    ),
    "a deletion, and an insert below the row": Race(
        delete(2), insert(92, 4),
        "1(5) 6(7 8) 9", "1(2(3(4(92))) 5) 6(7 8) 9", ALL, refusal="23503",
    ),
    "a move out of a branch, and the branch's deletion": Race(
        move(3, 9), delete(2), "1(5) 6(7 8) 9(3(4))", "1(5) 6(7 8) 9", ALL
    ),
    "a deletion, and a move above it": Race(
        delete(4), move(2, 9), "1(5) 6(7 8) 9(2(3))", "1(5) 6(7 8) 9(2(3(4)))", ALL
    ),
    "a deletion, and a new sibling": Race(
        delete(8), insert(92, 6),
        "1(2(3(4)) 5) 6(7 92) 9", "1(2(3(4)) 5) 6(7 8 92) 9",
        "gapless pmptt nested_set", "order_by",
    ),
    "deletions of siblings": Race(
        delete(8), delete(7), "1(2(3(4)) 5) 6 9", "1(2(3(4)) 5) 6(8) 9",
        "gapless pmptt nested_set", "order_by",
    ),
    "a new id, and the deletion of an elder sibling": Race(
        "UPDATE t SET id = 91 WHERE id = 8", delete(7),
        "1(2(3(4)) 5) 6(91) 9", "1(2(3(4)) 5) 6(8) 9",
        "gapless pmptt nested_set", "order_by",
    ),
    "a deletion, and a new id for a younger sibling": Race(
        delete(7), "UPDATE t SET id = 92 WHERE id = 8",
        "1(2(3(4)) 5) 6(92) 9", "1(2(3(4)) 5) 6(7 92) 9",
        "gapless pmptt nested_set", "order_by",
    ),
    "an update of the last child, and a new sibling": Race(
        touch(8), insert(92, 6),
        "1(2(3(4)) 5) 6(7 8 92) 9", "1(2(3(4)) 5) 6(7 8 92) 9", "", BY_PARENT,
    ),
    "an update of a parent, and a new child": Race(
        touch(6), insert(92, 6),
        "1(2(3(4)) 5) 6(7 8 92) 9", "1(2(3(4)) 5) 6(7 8 92) 9", "pmptt nested_set", ALL,
    ),
    "an update, and a move above it": Race(
        touch(4), move(2, 9), "1(5) 6(7 8) 9(2(3(4)))", "1(5) 6(7 8) 9(2(3(4)))", ALL
    ),
    "a move, and an update below it": Race(
        move(2, 9), touch(4), "1(5) 6(7 8) 9(2(3(4)))", START, ALL
    ),
    "updates that move nothing": Race(
        touch(7), touch(8), START, START, "", "nested_set"
    ),
    "reorders under one parent": Race(
        "SELECT tree_move('t', 9, 6, 'before')", "SELECT tree_move('t', 1, 9, 'after')",
        "9 1(2(3(4)) 5) 6(7 8)", "6(7 8) 9 1(2(3(4)) 5)", BY_PARENT, "interval",
    ),
    "two rows into one gap": Race(
        "SELECT tree_move('t', 4, 8, 'before')",
        "SELECT tree_move('t', 9, 8, 'before')",
        "1(2(3) 5) 6(7 4 9 8)", "1(2(3(4)) 5) 6(7 9 8)", BY_PARENT, "interval",
    ),
}  # fmt: skip


def play(db, a, b, table, variant, race, level, timing, prelude):
    db.rows("DELETE FROM t")
    if race.start:
        table.insert(parse(race.start))
    a.begin(level)
    b.begin(level)
    for writer in (a, b):
        writer.db.rows(prelude)
    a.db.rows(race.first)
    if timing == "stale":
        a.db.rows("COMMIT")
    waited = b.start(race.second)
    if timing != "stale":
        table.holds(race.start)  # a reader neither waits nor sees half of it
        a.db.rows(timing)
    state = b.finish()

    conflict = variant in race.waits.split()
    possible = conflict or variant in race.may_wait.split()
    assert possible or not waited, "the second writer waited"
    if state == "40001":
        assert level != "READ COMMITTED", "40001"
        assert possible or level == "SERIALIZABLE", "40001 without a conflict"
        b.begin(level)
        b.start(race.second)
        state = b.finish()
    elif timing != "stale":
        assert waited or not conflict, "the second writer did not wait"

    committed = timing != "ROLLBACK"
    assert state == (race.refusal if committed else None)
    expected = race.both if committed else race.alone
    table.holds(draw(sorted(parse(expected))) if variant == "order_by" else expected)
    noted = [row for row, note in table.values("note").items() if note]
    updates = [race.second] + [race.first] * committed
    assert len(noted) == sum("note" in sql for sql in updates)


@pytest.mark.parametrize(
    "variant, index, race",
    [
        pytest.param(variant, index, race, id=f"{variant}{index}: {name}")
        for variant in VARIANTS
        for name, race in RACES.items()
        if variant != "order_by" or "tree_move" not in race.first
        for index in INDEXES[variant]
    ],
)
def test_race(db, a, b, variant, index, race):
    encoding, options = VARIANTS[variant]
    table = Table(db, encoding).create(key="ON DELETE CASCADE", more="note text")
    table.attach(**options, **INDEXES[variant][index])
    prelude = MANY_PINS if "many pins" in index else "SELECT"
    if prelude == MANY_PINS:
        db.rows("CREATE TABLE other (id serial PRIMARY KEY, parent_id int)")
        db.rows("INSERT INTO other (parent_id) SELECT NULL FROM generate_series(1, 20)")
        db.rows("SELECT tree_attach('other')")
    for level in LEVELS:
        for timing in ("COMMIT", "ROLLBACK", "stale"):
            print(f"{level}, {timing}: {race.first}; {race.second}")
            play(db, a, b, table, variant, race, level, timing, prelude)


def all_at_once(writers, statements, level="READ COMMITTED"):
    """Each writer runs its list of statements, and tries again after a conflict."""

    def work(writer, own):
        for sql in own:
            while error := writer.db.error(
                f"BEGIN ISOLATION LEVEL {level}; {sql}; END"
            ):
                writer.db.rows("ROLLBACK")
                assert level != "READ COMMITTED" and error.sqlstate == "40001", error

    with ThreadPoolExecutor(len(writers)) as pool:
        list(pool.map(work, writers, statements))


def test_five_first_roots_at_once(db, writers, encoding):
    table = Table(db, encoding).create().attach()
    for level in LEVELS:
        db.rows("TRUNCATE t")
        all_at_once(
            writers,
            [[insert(i, "NULL") + "; SELECT pg_sleep(0.01)"] for i in range(5)],
            level,
        )
        table.sound()
        assert sorted(table.shape().split()) == list("01234")


def test_eight_writers_fill_one_parent(db, writers, encoding):
    room = {"max_depth": 2, "max_children": 1600} if encoding == "pmptt" else {}
    table = Table(db, encoding).create("0").attach(**room)
    own = [range(1 + 200 * i, 201 + 200 * i) for i in range(8)]
    all_at_once(writers, [[insert(row, 0) for row in rows] for rows in own])
    table.sound()
    children = [int(row) for row, _ in parse(table.shape())[1:]]
    for rows in own:
        assert [child for child in children if child in rows] == list(rows)


def test_three_moves_that_close_a_ring(db, writers, encoding):
    for level in LEVELS:
        db.rows("DROP TABLE IF EXISTS t")
        table = Table(db, encoding).create("1(2) 3(4) 5(6)").attach()
        for writer in writers[:3]:
            writer.begin(level)
        for writer, sql in zip(writers, (move(1, 4), move(3, 6), move(5, 2))):
            writer.start(sql)
        with ThreadPoolExecutor(3) as ends:
            states = list(ends.map(Writer.finish, writers[:3]))
        allowed = {None, "23514", "40P01"} | (
            {"40001"} if level != LEVELS[0] else set()
        )
        assert None in states and {None} < set(states) <= allowed, states
        table.sound()


def test_scopes_do_not_wait_for_each_other(db, a, b, encoding):
    table = Table(db, encoding).create(more="tenant int NOT NULL DEFAULT 1")
    table.insert(parse(START))
    table.attach(scope="{tenant}")
    for level in LEVELS[:2]:
        a.begin(level)
        b.begin(level)
        a.db.rows(f"{move(2, 'NULL')}; {insert(91, 'NULL')}")
        assert not b.start(
            "INSERT INTO t (id, parent_id, tenant) "
            "VALUES (11, NULL, 2), (12, 11, 2), (13, NULL, 2);" + move(11, 13)
        )
        a.db.rows("COMMIT")
        assert b.finish() is None
        table.holds("1(5) 6(7 8) 9 2(3(4)) 91", "tenant = 1")
        table.holds("13(11(12))", "tenant = 2")
        db.rows(f"DELETE FROM t WHERE id > 10; {move(2, 1)}")


def test_a_savepoint_gives_up_its_turn(db, a, b, encoding):
    table = Table(db, encoding).create(START).attach()
    a.db.rows(f"BEGIN; SAVEPOINT s; {move(2, 7)}")
    b.begin(LEVELS[0])
    assert b.start(insert(92, 4))
    a.db.rows("ROLLBACK TO s")
    assert b.finish() is None
    a.db.rows(f"{move(2, 9)}; COMMIT")
    table.holds("1(5) 6(7 8) 9(2(3(4(92))))")


def test_a_prepared_transaction_keeps_its_places(db, a, b, encoding):
    table = Table(db, encoding).create(START).attach()
    for first, second, forest in (
        (insert(91, 9), insert(92, 9), "1(2(3(4)) 5) 6(7 8) 9(91 92)"),
        (move(2, 7), insert(93, 4), "1(5) 6(7(2(3(4(93)))) 8) 9(91 92)"),
    ):
        a.db.rows(f"BEGIN; {first}; PREPARE TRANSACTION 'table_isolation'")
        try:
            b.begin(LEVELS[0])
            b.start(second)
        finally:
            a.db.rows("COMMIT PREPARED 'table_isolation'")
        assert b.finish() is None
        table.holds(forest)


def test_another_writer_supplies_the_missing_parent(db, a, b, encoding):
    """The deferred key is content at commit, so the child must be placed by then."""
    table = Table(db, encoding).create("1", "DEFERRABLE INITIALLY DEFERRED").attach()
    a.db.rows(f"BEGIN; {insert(3, 2)}")
    b.begin(LEVELS[0])
    if b.start(insert(2, 1)):
        assert a.db.error("COMMIT").sqlstate == "23503"
        assert b.finish() is None
        table.holds("1(2)")
    else:
        assert b.finish() is None
        a.db.rows("COMMIT")
        table.holds("1(2(3))")


def test_an_old_snapshot_meets_a_rebuild(db, a, encoding):
    table = Table(db, encoding).create("1 2(3 4(5))").attach()
    db.rows(f"{delete(1)}; {delete(3)}")
    a.begin(LEVELS[1])
    db.rows("SELECT tree_rebuild('t')")
    if encoding == "pmptt":
        db.rows("SELECT tree_resize('t', 5, 3)")
        table.options.update(max_depth=5, max_children=3)
    a.start(insert(6, 5))
    if (state := a.finish()) == "40001":
        db.rows(insert(6, 5))
    assert state in (None, "40001"), state
    table.holds("2(4(5(6)))")


def test_an_old_snapshot_meets_a_new_attachment(db, a, encoding):
    table = Table(db, encoding).create("1(2) 3")
    a.begin(LEVELS[1])
    table.attach()
    a.start(insert(4, "NULL"))
    if (state := a.finish()) == "40001":
        db.rows(insert(4, "NULL"))
    assert state in (None, "40001"), state
    table.holds("1(2) 3 4")


def test_attach_and_rebuild_miss_no_row_of_a_newer_snapshot(db, a, encoding):
    table = Table(db, encoding).create("1(2) 3")
    for row, sql in ((4, table.attach_sql()), (5, "SELECT tree_rebuild('t')")):
        a.begin(LEVELS[1])
        db.rows(f"{insert(row, 3)}; {delete(2)}")
        a.start(sql)
        if (state := a.finish()) == "40001":
            db.rows(sql)
        assert state in (None, "40001"), state
        table.sound()
    table.holds("1 3(4 5)")
