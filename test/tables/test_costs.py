"""Ten times the size takes at most fifteen times the work, counted in buffers."""

from harness import Connection, new_database
from trees import Table, parse, run, same

db = new_database("table_costs")
other = Connection(db.dbname)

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


def buffers(sql):
    before = int(db.value(FETCHED))
    db.rows(sql)
    return int(db.value(FETCHED)) - before


def linear(*variants, key=""):
    """The function does its job at a size, in a transaction, and returns the cost."""

    def decorate(function):
        def compare(encoding, options):
            costs = []
            for size in (150, 1500):
                db.rows("DROP TABLE IF EXISTS t")
                t = Table(db, encoding).create("1(2 3 4)", key).attach(**options)
                # The foreign key's own lookups should not go by a tiny table's plan.
                db.rows("SET enable_seqscan = off")
                costs.append(function(t, size))
                db.rows("COMMIT; RESET enable_seqscan")
                t.sound()
            assert 0 < costs[1] <= 15 * costs[0], costs

        for variant in variants or VARIANTS:
            name = function.__name__.replace("_", " ")
            run(db, f"{variant}: {name}", compare, *VARIANTS[variant])

    return decorate


def children(size):
    return f"INSERT INTO t SELECT g, 3, g FROM generate_series(11, {10 + size}) g"


def one_by_one(size):
    return f"""
        DO $$ BEGIN
            FOR i IN 1..{size} LOOP INSERT INTO t VALUES (10000 + i, 3, 'x'); END LOOP;
        END $$"""


@linear()
def promoting_many_children(t, size):
    db.rows(f"{children(size)}; COMMIT; BEGIN")
    cost = buffers("SELECT tree_delete('t', 3, 'promote')")
    same(db.value("SELECT count(*) FROM t WHERE parent_id = 1"), str(size + 2))
    return cost


APPENDING = ("plain", "unique index", "gapless", "order_by")


@linear(*APPENDING)
def inserting_over_rows_that_this_transaction_deleted(t, size):
    db.rows(f"{children(size)}; COMMIT; BEGIN; DELETE FROM t WHERE parent_id = 3")
    return buffers(one_by_one(size))


@linear(*APPENDING)
def inserting_over_rows_that_an_old_snapshot_keeps(t, size):
    db.rows(children(size))
    other.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    try:
        db.rows("DELETE FROM t WHERE parent_id = 3; COMMIT; BEGIN")
        return buffers(one_by_one(size))
    finally:
        other.rows("ROLLBACK")


@linear("plain", "order_by", "nested_set", key="DEFERRABLE INITIALLY DEFERRED")
def a_deferred_import_that_skips_bad_rows(t, size):
    db.rows("BEGIN")
    return buffers(
        f"""
        DO $$ BEGIN
            FOR i IN 11..{10 + size} LOOP
                INSERT INTO t VALUES (i, CASE WHEN i < {10 + size} THEN i + 1 END);
                BEGIN
                    INSERT INTO t VALUES (1, NULL);
                EXCEPTION WHEN unique_violation THEN
                END;
            END LOOP;
        END $$"""
    )


def rolled_back_rows_leave_a_small_family_its_numbers():
    t = Table(db, "interval").create().attach()
    for _ in range(30):
        db.rows("BEGIN")
        t.insert(parse("1(2 3) 4(5)"))
        same(sorted(t.values().values()), ["1", "1.1", "1.2", "2", "2.1"])
        db.rows("ROLLBACK")


run(db, "rolled back rows", rolled_back_rows_leave_a_small_family_its_numbers)
