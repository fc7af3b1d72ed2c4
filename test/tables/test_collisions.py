"""Upkeep orders its writes around every constraint that their end state satisfies."""

import pytest
from trees import Table

KEY = {
    "interval": "ni_sort_key(node)",
    "pmptt": "coalesce(parent_id, 0) * 100::bigint + sibling_order",
    "nested_set": "set_start",
}


def generated(encoding):
    kind = "text" if encoding == "interval" else "bigint"
    return f"ADD key {kind} GENERATED ALWAYS AS ({KEY[encoding]}) STORED"


def reorders(db, t):
    db.rows("SELECT tree_move('t', 4, 2, 'before')")
    db.rows("SELECT tree_rebuild('t')")
    t.holds("1(4(6) 2(5) 3) 7")
    db.rows("DELETE FROM t WHERE id = 3; SELECT tree_move('t', 7, 1, 'before')")
    db.rows("SELECT tree_rebuild('t')")
    t.holds("7 1(4(6) 2(5))")


def test_a_generated_key_may_be_unique_or_exclusive(db, encoding):
    variants = [{}, {"gapless": True}, {"unique_index": True}]
    for options in variants if encoding == "interval" else [{}]:
        for constraint in ("UNIQUE (key)", "EXCLUDE (key WITH =)"):
            db.rows("DROP TABLE IF EXISTS t")
            t = Table(db, encoding).create("1(2(5) 3 4(6)) 7").attach(**options)
            db.rows(f"ALTER TABLE t {generated(encoding)}, ADD {constraint}")
            reorders(db, t)


def test_an_expression_may_be_exclusive(db, encoding):
    t = Table(db, encoding).create("1(2(5) 3 4(6)) 7").attach()
    db.rows(f"ALTER TABLE t ADD EXCLUDE (({KEY[encoding]}) WITH =)")
    reorders(db, t)


@pytest.mark.parametrize("encoding", ["nested_set"])
def test_a_range_may_overlap_its_own_past_and_a_neighbour(db, encoding):
    t = Table(db, encoding).create("1(2) 3(4) 5(6)").attach()
    db.rows(
        "ALTER TABLE t ADD EXCLUDE USING gist "
        "(int8range(set_start, set_end, '[]') WITH &&) "
        "WHERE (parent_id IS NULL AND set_start IS NOT NULL)"
    )
    db.rows("INSERT INTO t VALUES (7, 2)")
    db.rows("SELECT tree_move('t', 5, 1, 'before')")
    t.holds("5(6) 1(2(7)) 3(4)")
    t.refuses("23P01", "ALTER TABLE t ADD EXCLUDE (depth WITH =)")


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_predicate_may_read_the_position(db, encoding):
    t = Table(db, encoding).create("1 2 3").attach(gapless=True)
    db.rows("CREATE UNIQUE INDEX ON t ((true)) WHERE node = '1'")
    db.rows("SELECT tree_move('t', 3, 1, 'before')")
    t.holds("3 1 2")


def test_a_key_may_be_generated_from_an_inherited_column(db, encoding):
    """Each row takes the value that its child gives up."""
    Table(db, encoding).create("1(2(3(4)))", more="start int, n int").attach()
    db.rows(
        """UPDATE t SET start = 1 WHERE id = 1;
        SELECT tree_add_inherited('t', 'n', 'coalesce(parent.n + 1, start)');
        ALTER TABLE t ADD twice int GENERATED ALWAYS AS (2 * n) STORED UNIQUE;
        UPDATE t SET start = 2 WHERE id = 1"""
    )
    assert db.column("SELECT twice FROM t ORDER BY id") == ["4", "6", "8", "10"]


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_true_duplicate_is_still_refused(db, encoding):
    t = Table(db, encoding).create("1(2) 3").attach()
    db.rows(
        """UPDATE t SET name = 'same' WHERE id > 1;
        ALTER TABLE t ADD depth int GENERATED ALWAYS AS (ni_depth(node)) STORED,
            ADD UNIQUE (name, depth)"""
    )
    t.refuses("23505", "UPDATE t SET parent_id = 1 WHERE id = 3")
