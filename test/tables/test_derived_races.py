"""Two writers under one total: who waits, who fails, and the sums that are left."""

from itertools import product

from harness import new_database
from trees import ENCODINGS, LEVELS, Table, run, same
from writer import Writer

db = new_database("derived_races")
a, b = Writer(db), Writer(db)

# In nested_set, 2 comes out from under 6 with the bounds of 3 and 4 as they were.
START = "1(6(2(3(4)))) 5"
MOVE = "UPDATE t SET parent_id = 5 WHERE id = 2"
LIFT = "UPDATE t SET parent_id = 1 WHERE id = 2"
UPLOAD = "INSERT INTO files VALUES (4, 100)"
GROW = "UPDATE files SET size = size + 100 WHERE folder = 4"
WEIGH = "UPDATE t SET w = 100 WHERE id = 4"
SUMS = """
    WITH RECURSIVE up AS (
        SELECT id, parent_id, w,
            (SELECT sum(size) FROM files WHERE folder = id) AS bytes
        FROM t
        UNION ALL
        SELECT t.id, t.parent_id, up.w, bytes FROM up JOIN t ON t.id = up.parent_id)
    SELECT id, sum(w), coalesce(sum(bytes), 0) FROM up GROUP BY id ORDER BY id"""


def start(encoding, key="", **options):
    t = Table(db, encoding).create(START, key, "w int DEFAULT 1").attach(**options)
    db.rows(
        f"""CREATE TABLE files (folder int REFERENCES t {key}, size int);
        CREATE INDEX ON files (folder);
        INSERT INTO files SELECT id, id FROM t;
        SET CONSTRAINTS ALL IMMEDIATE;
        SELECT tree_add_total('t', 'w', 'w'),
            tree_add_total('t', 'bytes', 'size', 'files')"""
    )
    return t


def judge():
    totals = "SELECT id, tree_total(t, 'w'), tree_total(t, 'bytes') FROM t ORDER BY id"
    same(db.rows(totals), db.rows(SUMS))


def tidily(function, *arguments):
    try:
        function(*arguments)
    finally:
        a.abandon()
        b.abandon()


def sharers_neither_wait_nor_fail(encoding):
    start(encoding)
    for level in LEVELS:
        for first, second in (
            (UPLOAD, UPLOAD),
            (UPLOAD, "INSERT INTO files VALUES (6, 1)"),
        ):
            a.begin(level)
            b.begin(level)
            same((a.start(first), b.start(second)), (False, False))
            same((a.finish(), b.finish()), (None, None))
            judge()


def moves_and_writers_below_wait_for_each_other(encoding, unique=False):
    start(encoding, unique_index=unique)
    for level in LEVELS[:2]:
        for move in (MOVE, LIFT):
            for write in (UPLOAD, GROW, WEIGH):
                for first, second in ((move, write), (write, move)):
                    db.rows(
                        "UPDATE t SET parent_id = 6 WHERE id = 2; UPDATE t SET w = 1"
                    )
                    a.begin(level)
                    b.begin(level)
                    same(
                        (second, a.start(first), b.start(second)), (second, False, True)
                    )
                    expected = None if level == "READ COMMITTED" else "40001"
                    same((second, a.finish(), b.finish()), (second, None, expected))
                    judge()


def they_do_so_under_a_unique_index(encoding):
    moves_and_writers_below_wait_for_each_other(encoding, unique=True)


def a_waiting_move_is_not_overtaken(encoding):
    start(encoding, unique_index=False)
    late = Writer(db)
    for writer in (a, b, late):
        writer.begin("READ COMMITTED")
    try:
        same((a.start(GROW), b.start(MOVE)), (False, True))
        same(late.start(UPLOAD), True)
        same(a.finish(), None)
        same((b.finish(), late.finish()), (None, None))
    finally:
        late.abandon()
        late.db.close()
    judge()


def a_quota_holds_when_serializable(encoding):
    start(encoding)
    within = """INSERT INTO files SELECT 4, 60 FROM t
        WHERE id = 1 AND tree_total(t, 'bytes') < 50"""
    for writer in (a, b):
        writer.begin("SERIALIZABLE")
    for writer in (a, b):
        writer.start(within)
    same((a.finish(), b.finish()), (None, "40001"))


def a_folder_may_come_from_another_transaction(encoding):
    start(encoding)
    db.rows(
        """ALTER TABLE files ALTER CONSTRAINT files_folder_fkey
        DEFERRABLE INITIALLY DEFERRED"""
    )
    a.begin("READ COMMITTED")
    a.start("INSERT INTO files VALUES (7, 100)")
    db.rows("INSERT INTO t VALUES (7, 4)")
    same(a.finish(), None)
    judge()


def a_writer_that_waits_for_a_new_total_keeps_it(encoding):
    start(encoding)
    for writer in (a, b):
        writer.begin("READ COMMITTED")
    same((a.start("SELECT tree_add_total('t', 'n')"), b.start(GROW)), (False, True))
    same((a.finish(), b.finish()), (None, None))
    same(db.value("SELECT tree_total(t, 'n') FROM t WHERE id = 1"), "5")
    judge()


def a_writer_does_not_deadlock_with_a_rebuild(encoding):
    start(encoding)
    for writer in (a, b):
        writer.begin("READ COMMITTED")
    same((a.start("LOCK t IN EXCLUSIVE MODE"), b.start(GROW)), (False, True))
    same(a.start("SELECT tree_rebuild('t')"), False)
    same((a.finish(), b.finish()), (None, None))
    judge()


def checking_a_deferred_key_settles_the_totals(encoding):
    start(encoding)
    db.rows(
        """ALTER TABLE files ALTER CONSTRAINT files_folder_fkey
        DEFERRABLE INITIALLY DEFERRED"""
    )
    a.begin("READ COMMITTED")
    a.start("INSERT INTO files VALUES (7, 100)")
    db.rows("INSERT INTO t VALUES (7, 4)")
    a.start("SET CONSTRAINTS ALL IMMEDIATE")
    same(a.db.value("SELECT tree_total(t, 'bytes') FROM t WHERE id = 4"), "104")


def a_folder_that_comes_during_the_pins_is_pinned(encoding):
    start(encoding)
    db.rows(
        """ALTER TABLE files ALTER CONSTRAINT files_folder_fkey
        DEFERRABLE INITIALLY DEFERRED"""
    )
    for writer in (a, b):
        writer.begin("READ COMMITTED")
    b.start("UPDATE t SET parent_id = 1 WHERE id = 5")
    # Folder 0 is missing, and the pin of 5 comes next.
    same(a.start("UPDATE files SET folder = 0 WHERE folder = 5"), True)
    db.rows("INSERT INTO t VALUES (0, 4)")
    same((b.finish(), a.future.result()), (None, None))
    b.begin("READ COMMITTED")
    same(b.start("UPDATE t SET parent_id = 1 WHERE id = 0"), True)
    same((a.finish(), b.finish()), (None, None))
    db.rows("INSERT INTO files VALUES (5, 0)")
    judge()


def a_writer_does_not_deadlock_with_a_drop(encoding):
    start(encoding)
    for drop in (
        "tree_drop_total('t', 'bytes')",
        "tree_detach('t', drop_rules => true)",
    ):
        db.rows("SELECT tree_add_total('t', 'bytes', 'size', 'files')")
        for writer in (a, b):
            writer.begin("READ COMMITTED")
        b.start("LOCK files IN ROW EXCLUSIVE MODE")
        same(a.start(f"SELECT {drop}"), True)
        same(b.start(UPLOAD), False)
        same((b.finish(), a.finish()), (None, None))


def an_id_comes_back_beside_its_old_row(encoding):
    """The snapshot shows both, as in any table.  Either can be first in the index."""
    ours = "id = 2 AND w = 50"
    committed = 0
    for gone, write, new_is_first in product(
        ("UPDATE t SET id = 9 WHERE id = 2", "DELETE FROM t WHERE id = 2"),
        (
            "INSERT INTO t (id, parent_id) VALUES (7, 2)",
            "INSERT INTO files VALUES (2, 100)",
            "UPDATE t SET parent_id = 2 WHERE id = 8",
            f"UPDATE t SET w = 60 WHERE {ours}",
            f"UPDATE t SET parent_id = 6 WHERE {ours}",
            f"DELETE FROM t WHERE {ours}",
            WEIGH,
        ),
        (False, True),
    ):
        start(encoding, "ON UPDATE CASCADE ON DELETE CASCADE", unique_index=False)
        db.rows("INSERT INTO t (id, parent_id) VALUES (8, 5)")
        if new_is_first:
            db.rows("VACUUM t")
        a.begin("REPEATABLE READ")
        db.rows(gone)
        a.start(f"INSERT INTO t (id, parent_id, w) VALUES (2, 5, 50); {write}")
        outcome = a.finish()
        same((gone, write, outcome in (None, "40001")), (gone, write, True))
        committed += outcome is None
        same(db.rows("SELECT * FROM tree_check('t')"), [])
        judge()
        db.rows("DROP TABLE files, t CASCADE")
    same(committed > 0, True)


def no_change_waits_for_a_child_that_has_left(encoding):
    """The key's check goes by the latest snapshot, and passes.  Ours must not wait."""
    for level, left, vacate in product(
        LEVELS[1:],
        ("UPDATE t SET parent_id = 5 WHERE id = 4", "DELETE FROM t WHERE id = 4"),
        ("DELETE FROM t WHERE id = 3", "UPDATE t SET id = 9 WHERE id = 3"),
    ):
        start(encoding, "DEFERRABLE INITIALLY DEFERRED")
        db.rows("DELETE FROM files WHERE folder IN (3, 4)")
        a.begin(level)
        db.rows(left)
        error = a.db.error(vacate)
        same((left, vacate, error and error.sqlstate), (left, vacate, "40001"))
        a.abandon()

        # A child that is still there does make it wait.
        a.begin(level)
        a.start(
            """DELETE FROM files WHERE folder = 2; DELETE FROM t WHERE id = 2;
            UPDATE t SET parent_id = 1 WHERE id = 3"""
        )
        same(a.finish(), None)
        judge()
        db.rows("DROP TABLE files, t CASCADE")


def slots_are_folded(encoding):
    start(encoding)
    for writer in (a, b):
        writer.begin("READ COMMITTED")
        writer.start(UPLOAD)
    same((a.finish(), b.finish()), (None, None))
    slots = "SELECT count(*) FROM t_totals WHERE id = 1"
    same(db.value(slots), "2")
    db.rows(f"DO $$ BEGIN FOR n IN 1..400 LOOP {UPLOAD}; COMMIT; END LOOP; END $$")
    same(db.value(slots), "1")
    judge()


for function, encodings in (
    (sharers_neither_wait_nor_fail, ENCODINGS),
    (moves_and_writers_below_wait_for_each_other, ENCODINGS),
    (they_do_so_under_a_unique_index, ["interval"]),
    (a_waiting_move_is_not_overtaken, ENCODINGS),
    (a_quota_holds_when_serializable, ["interval"]),
    (a_folder_may_come_from_another_transaction, ["interval"]),
    (a_writer_that_waits_for_a_new_total_keeps_it, ["interval"]),
    (a_writer_does_not_deadlock_with_a_rebuild, ["interval"]),
    (a_folder_that_comes_during_the_pins_is_pinned, ["interval"]),
    (a_writer_does_not_deadlock_with_a_drop, ["interval"]),
    (checking_a_deferred_key_settles_the_totals, ["interval"]),
    (an_id_comes_back_beside_its_old_row, ENCODINGS),
    (no_change_waits_for_a_child_that_has_left, ENCODINGS),
    (slots_are_folded, ["interval"]),
):
    for each in encodings:
        name = f"{each}: {function.__name__.replace('_', ' ')}"
        run(db, name, tidily, function, each)
