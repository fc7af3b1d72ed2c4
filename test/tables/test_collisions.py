"""Upkeep orders its writes around every constraint that their end state satisfies."""

from harness import new_database
from trees import Table, cases, same

db = new_database("table_collisions")
case = cases(db)

KEY = {
    "interval": "ni_sort_key(node)",
    "pmptt": "coalesce(parent_id, 0) * 100::bigint + sibling_order",
    "nested_set": "set_start",
}


def generated(encoding):
    kind = "text" if encoding == "interval" else "bigint"
    return f"ADD key {kind} GENERATED ALWAYS AS ({KEY[encoding]}) STORED"


def reorders(t):
    db.rows("SELECT tree_move('t', 4, 2, 'before')")
    db.rows("SELECT tree_rebuild('t')")
    t.holds("1(4(6) 2(5) 3) 7")
    db.rows("DELETE FROM t WHERE id = 3; SELECT tree_move('t', 7, 1, 'before')")
    db.rows("SELECT tree_rebuild('t')")
    t.holds("7 1(4(6) 2(5))")


@case()
def a_generated_key_may_be_unique_or_exclusive(encoding):
    variants = [{}, {"gapless": True}, {"unique_index": True}]
    for options in variants if encoding == "interval" else [{}]:
        for constraint in ("UNIQUE (key)", "EXCLUDE (key WITH =)"):
            db.rows("DROP TABLE IF EXISTS t")
            t = Table(db, encoding).create("1(2(5) 3 4(6)) 7").attach(**options)
            db.rows(f"ALTER TABLE t {generated(encoding)}, ADD {constraint}")
            reorders(t)


@case()
def an_expression_may_be_exclusive(encoding):
    t = Table(db, encoding).create("1(2(5) 3 4(6)) 7").attach()
    db.rows(f"ALTER TABLE t ADD EXCLUDE (({KEY[encoding]}) WITH =)")
    reorders(t)


@case("nested_set")
def a_range_may_overlap_its_own_past_and_a_neighbour(encoding):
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


@case("interval")
def a_predicate_may_read_the_position(encoding):
    t = Table(db, encoding).create("1 2 3").attach(gapless=True)
    db.rows("CREATE UNIQUE INDEX ON t ((true)) WHERE node = '1'")
    db.rows("SELECT tree_move('t', 3, 1, 'before')")
    t.holds("3 1 2")


@case()
def a_key_may_be_generated_from_an_inherited_column(encoding):
    """Each row takes the value that its child gives up."""
    Table(db, encoding).create("1(2(3(4)))", more="start int, n int").attach()
    db.rows(
        """UPDATE t SET start = 1 WHERE id = 1;
        SELECT tree_add_inherited('t', 'n', 'coalesce(parent.n + 1, start)');
        ALTER TABLE t ADD twice int GENERATED ALWAYS AS (2 * n) STORED UNIQUE;
        UPDATE t SET start = 2 WHERE id = 1"""
    )
    same(db.column("SELECT twice FROM t ORDER BY id"), ["4", "6", "8", "10"])


@case("interval")
def a_true_duplicate_is_still_refused(encoding):
    t = Table(db, encoding).create("1(2) 3").attach()
    db.rows(
        """UPDATE t SET name = 'same' WHERE id > 1;
        ALTER TABLE t ADD depth int GENERATED ALWAYS AS (ni_depth(node)) STORED,
            ADD UNIQUE (name, depth)"""
    )
    t.refuses("23505", "UPDATE t SET parent_id = 1 WHERE id = 3")
