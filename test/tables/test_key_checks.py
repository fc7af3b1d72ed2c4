"""A row whose parent upkeep holds skips the foreign key's query, and loses nothing."""

import json

import pytest
from trees import Table, trigger

KINDS = {
    "plain": {},
    "unique": {"unique_index": True},
    "sorted": {"order_by": "name"},
    "gapless": {"gapless": True},
}
INTO = "INSERT INTO t (id, parent_id, name)"
INSERT = f"{INTO} VALUES (8, 2, 'x'), (9, 3, 'y')"
MOVE = "UPDATE t SET parent_id = 3 WHERE id = 2"


@pytest.fixture(params=KINDS)
def t(request, db):
    return Table(db, "interval").create("1(2 3)").attach(**KINDS[request.param])


def checks(db, sql):
    """How often the statement calls the check of the foreign key."""
    (plan,) = json.loads(db.value(f"EXPLAIN (ANALYZE, FORMAT JSON) {sql}"))
    return sum(
        fired["Calls"]
        for fired in plan["Triggers"]
        if fired["Trigger Name"].startswith("RI_ConstraintTrigger_c")
    )


def test_placed_rows_are_spared(db, t):
    assert (checks(db, INSERT), checks(db, MOVE)) == (0, 0)
    assert checks(db, f"{INTO} VALUES (5, 1, 'z'), (6, 7, 'z'), (7, NULL, 'z')") == 2
    t.sound()


def test_copy_looks_one_parent_up_a_few_times(db):
    t = Table(db, "interval").create("1").attach()
    scans = "SELECT pg_stat_get_xact_numscans('t_pkey'::regclass)"
    db.rows("BEGIN")
    before = int(db.value(scans))
    lines = "".join(f"{row}\t1\n" for row in range(2, 102))
    db.copy_in("COPY t (id, parent_id) FROM STDIN", lines.encode())
    assert int(db.value(scans)) - before < 10
    t.sound()


@pytest.mark.parametrize(
    "before, sql, calls",
    [
        ("BEGIN ISOLATION LEVEL REPEATABLE READ", INSERT, 2),
        ("BEGIN ISOLATION LEVEL SERIALIZABLE", MOVE, 1),
        ("ALTER TABLE t ENABLE ROW LEVEL SECURITY", INSERT, 2),
        ("ALTER TABLE t ALTER CONSTRAINT t_parent_id_fkey DEFERRABLE", INSERT, 2),
        ("", f"{INSERT} ON CONFLICT (id) DO UPDATE SET name = 'z'", 2),
        ("", f"WITH gone AS (DELETE FROM t WHERE id = 0) {INSERT}", 2),
        ("", "UPDATE t SET parent_id = 3, id = 7 WHERE id = 2", 1),
    ],
)
def test_other_statements_are_checked(db, before, sql, calls):
    Table(db, "interval").create("1(2 3)").attach()
    db.rows(before or "SELECT")
    assert checks(db, sql) == calls


@pytest.mark.parametrize("when", ["BEFORE", "AFTER"])
def test_rows_that_a_users_trigger_sees_are_checked(db, when):
    Table(db, "interval").create("1(2 3)").attach()
    trigger(db, "watch", f"{when} INSERT", "NULL")
    assert (checks(db, INSERT), checks(db, MOVE)) == (2, 0)


@pytest.mark.parametrize(
    "sql",
    [
        f"{INTO} VALUES (7, 2, 'x'), (8, 99, 'y'), (9, 3, 'z')",
        "UPDATE t SET parent_id = CASE id WHEN 2 THEN 3 ELSE 99 END WHERE id > 1",
    ],
)
def test_the_key_refuses_an_orphan_among_spared_rows(db, t, sql):
    error = db.error(sql)
    assert (error.sqlstate, "t_parent_id_fkey" in error.message) == ("23503", True)


@pytest.mark.parametrize("change", ["DELETE FROM t", "UPDATE t SET id = 30"])
@pytest.mark.parametrize("sql", [f"{INTO} VALUES (8, 3, 'x')", MOVE])
def test_a_parent_goes_while_its_child_is_being_stored(db, t, change, sql):
    db.rows(
        f"""CREATE FUNCTION strike() RETURNS boolean LANGUAGE sql
                AS '{change} WHERE id = 3; SELECT true';
            ALTER TABLE t ADD CHECK (CASE parent_id WHEN 3 THEN strike() END)"""
    )
    t.refuses("23503", sql)


@pytest.mark.parametrize("sql", [INSERT, MOVE])
def test_a_parent_cannot_be_deleted_under_an_uncommitted_row(t, a, b, sql):
    a.db.rows(f"BEGIN; {sql}")
    assert b.start("DELETE FROM t WHERE id = 3")
    a.db.rows("COMMIT")
    assert b.finish() == "23503"
    t.sound()


def test_a_parent_that_was_only_awaited_is_missed_at_the_end(db, a):
    t = Table(db, "interval").create("1(2 3)").attach(order_by="name")
    db.rows("SELECT pg_advisory_lock(3)")
    assert a.start(
        f"""{INTO} SELECT 10 + i, i, 'x' || pg_advisory_xact_lock(i)
            FROM generate_series(2, 3) i"""
    )
    db.rows("DELETE FROM t WHERE id = 2; SELECT 1")
    db.rows("SELECT pg_advisory_unlock(3)")
    assert a.finish() == "23503"
    t.holds("1(3)")
