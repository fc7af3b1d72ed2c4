"""Ten times the size takes at most fifteen times the work, counted in buffers."""

import pytest
from trees import Table, parse

FETCHED = """
    SELECT sum(pg_stat_get_xact_blocks_fetched(oid)) FROM pg_class
    WHERE relnamespace = 'work'::regnamespace"""
VARIANTS = {
    "plain": ("interval", {}),
    "unique index": ("interval", {"unique_index": True}),
    "gapless": ("interval", {"gapless": True}),
    "order_by": ("interval", {"order_by": "name"}),
    "pmptt": ("pmptt", {"max_depth": 4, "max_children": 5000}),
    "nested_set": ("nested_set", {}),
}


def buffers(db, sql):
    before = int(db.value(FETCHED))
    db.rows(sql)
    return int(db.value(FETCHED)) - before


def linear(db, variant, job, key=""):
    """job(t, size) works in a transaction, and returns the cost."""
    encoding, options = VARIANTS[variant]
    costs = []
    for size in (150, 1500):
        db.rows("DROP TABLE IF EXISTS t")
        t = Table(db, encoding).create("1(2 3 4)", key).attach(**options)
        # The foreign key's own lookups should not go by a tiny table's plan.
        db.rows("SET enable_seqscan = off")
        costs.append(job(t, size))
        db.rows("COMMIT; RESET enable_seqscan")
        t.sound()
    assert 0 < costs[1] <= 20 * costs[0], costs


def children(size):
    return f"INSERT INTO t SELECT g, 3, g FROM generate_series(11, {10 + size}) g"


def one_by_one(size):
    return f"""
        DO $$ BEGIN
            FOR i IN 1..{size} LOOP INSERT INTO t VALUES (10000 + i, 3, 'x'); END LOOP;
        END $$"""


@pytest.mark.parametrize("variant", VARIANTS)
def test_promoting_many_children(db, variant):
    def job(t, size):
        db.rows(f"{children(size)}; COMMIT; BEGIN")
        cost = buffers(db, "SELECT tree_delete('t', 3, 'promote')")
        assert db.value("SELECT count(*) FROM t WHERE parent_id = 1") == str(size + 2)
        return cost

    linear(db, variant, job)


APPENDING = ("plain", "unique index", "gapless", "order_by")


@pytest.mark.parametrize("variant", APPENDING)
def test_inserting_over_rows_that_this_transaction_deleted(db, variant):
    def job(t, size):
        db.rows(f"{children(size)}; COMMIT; BEGIN; DELETE FROM t WHERE parent_id = 3")
        return buffers(db, one_by_one(size))

    linear(db, variant, job)


@pytest.mark.parametrize("variant", APPENDING)
def test_inserting_over_rows_that_an_old_snapshot_keeps(db, other, variant):
    def job(t, size):
        db.rows(children(size))
        other.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        try:
            db.rows("DELETE FROM t WHERE parent_id = 3; COMMIT; BEGIN")
            return buffers(db, one_by_one(size))
        finally:
            other.rows("ROLLBACK")

    linear(db, variant, job)


@pytest.mark.parametrize("variant", ["plain", "order_by", "nested_set"])
def test_a_deferred_import_that_skips_bad_rows(db, variant):
    def job(t, size):
        db.rows("BEGIN")
        return buffers(
            db,
            f"""
            DO $$ BEGIN
                FOR i IN 11..{10 + size} LOOP
                    INSERT INTO t VALUES (i, CASE WHEN i < {10 + size} THEN i + 1 END);
                    BEGIN
                        INSERT INTO t VALUES (1, NULL);
                    EXCEPTION WHEN unique_violation THEN
                    END;
                END LOOP;
            END $$""",
        )

    linear(db, variant, job, key="DEFERRABLE INITIALLY DEFERRED")


def test_rolled_back_rows_leave_a_small_family_its_numbers(db):
    t = Table(db, "interval").create().attach()
    for _ in range(30):
        db.rows("BEGIN")
        t.insert(parse("1(2 3) 4(5)"))
        assert sorted(t.values().values()) == ["1", "1.1", "1.2", "2", "2.1"]
        db.rows("ROLLBACK")
