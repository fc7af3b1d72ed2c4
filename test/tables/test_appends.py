"""An append in pmptt takes the lowest free slot, and does not read the family."""

import random

import pytest
from trees import Table, fails

DEPTH, WIDTH = 2, 2000
LEVELS = ["READ COMMITTED", "REPEATABLE READ"]
# The index on the id is left out: the foreign key's check passes the parent's versions.
ENTRIES_READ = """
    SELECT sum(pg_stat_get_xact_tuples_returned(indexrelid)) FROM pg_index
    WHERE indrelid = 't'::regclass AND NOT indisprimary"""
INSERT = "INSERT INTO t (id, parent_id, name) VALUES ($1, $2, $3)"


def attached(db, forest, **options):
    t = Table(db, "pmptt").create(forest)
    return t.attach(max_depth=DEPTH, max_children=WIDTH, **options)


def children_of(db, parent):
    """The ids in the order of siblings, each with its slot, counted from 0."""
    rows = db.rows(
        """SELECT id, left_bound / (right_bound - left_bound + 1) % $2 FROM t
           WHERE parent_id IS NOT DISTINCT FROM $1::int ORDER BY sibling_order""",
        parent,
        WIDTH,
    )
    return [(int(row), int(slot)) for row, slot in rows]


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("options", [{}, {"order_by": "name"}], ids=["plain", "sorted"])
@pytest.mark.parametrize("parent", ["1", "NULL"])
def test_an_append_reads_a_few_index_entries(db, level, options, parent):
    t = attached(db, "1", **options)
    db.rows(f"BEGIN ISOLATION LEVEL {level}")
    before = int(db.value(ENTRIES_READ))
    db.rows(
        f"""DO $$ BEGIN FOR i IN 200..499 LOOP
                INSERT INTO t VALUES (i, {parent}, 'z' || i);
            END LOOP; END $$"""
    )
    assert 0 < int(db.value(ENTRIES_READ)) - before <= 5 * 300
    db.rows("COMMIT")
    t.sound()


@pytest.mark.parametrize("is_sorted", [False, True])
@pytest.mark.parametrize("parent", [1, None])
def test_a_newcomer_takes_the_lowest_free_slot(db, is_sorted, parent):
    t = attached(db, "1 2", **({"order_by": "name"} if is_sorted else {}))
    db.rows("UPDATE t SET name = '000' || id")
    slots = {} if parent else {1: 0, 2: 1}
    names = {1: "0001", 2: "0002"}
    rng = random.Random(5)

    def arrive(row):
        slots[row] = min(set(range(WIDTH)) - set(slots.values()))

    for row in range(10, 310, 2):
        names[row] = f"{row if rng.random() < 0.8 else rng.randrange(9, row):04}{row}"
        names[row + 1] = names[row] + "+"
        leavers = [other for other in slots if other > 2]
        choice = rng.choice(["insert"] * 3 + ["two", "move", "delete", "delete last"])
        if choice.startswith("delete") and leavers:
            gone = rng.choice(leavers) if choice == "delete" else leavers[-1]
            db.rows("DELETE FROM t WHERE id = $1", gone)
            del slots[gone]
        elif choice == "move":
            db.rows(INSERT, row, 2, names[row])
            db.rows("UPDATE t SET parent_id = $2 WHERE id = $1", row, parent)
            arrive(row)
        elif choice == "two":
            second = (row + 1, names[row + 1])
            db.rows(f"{INSERT}, ($4, $2, $5)", row, parent, names[row], *second)
            arrive(row)
            arrive(row + 1)
        else:
            db.rows(INSERT, row, parent, names[row])
            arrive(row)
        order = sorted(slots, key=names.get) if is_sorted else slots
        assert children_of(db, parent) == [(child, slots[child]) for child in order]
    t.sound()


def test_a_full_family_refuses_an_append(db):
    t = Table(db, "pmptt").create("1(2 3 4)").attach(max_depth=2, max_children=3)
    fails(db, "54000", INSERT, 5, 1, "x")
    t.holds("1(2 3 4)")


@pytest.mark.parametrize(
    "change",
    [
        "INSERT INTO t SELECT 8, parent_id FROM t WHERE id = 2",
        "DELETE FROM t WHERE id = 4",
        "DELETE FROM t WHERE id = 3",
        """DELETE FROM t WHERE id = 3;
           INSERT INTO t SELECT 8, parent_id FROM t WHERE id = 2""",
        "SELECT tree_move('t', 2, 4, 'after')",
    ],
)
@pytest.mark.parametrize("forest, parent", [("1(2 3 4)", 1), ("2 3 4", None)])
def test_an_old_snapshot_cannot_append(db, other, change, forest, parent):
    t = attached(db, forest)
    db.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM t")
    other.rows(change)
    assert db.error(INSERT, 9, parent, "x").sqlstate == "40001"
    db.rows("ROLLBACK")
    t.sound()
