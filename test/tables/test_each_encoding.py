"""What each encoding promises of its own: its writes and its limits.

Its numbers are in sql/plain_sql.sql and sql/article_*.sql.
"""

import pytest
from trees import Table, mentions


def attached(db, encoding, forest="", **options):
    db.rows("DROP TABLE IF EXISTS t")
    return Table(db, encoding).create(forest).attach(**options)


def updates(db, sql):
    """How many row versions the statement's updates make."""
    count = "SELECT pg_stat_get_xact_tuples_updated('t'::regclass)"
    db.rows("BEGIN")
    before = int(db.value(count))
    db.rows(sql)
    after = int(db.value(count))
    db.rows("COMMIT")
    return after - before


def rewritten(db, t, sql):
    """The ids, in one string, of the old rows that the statement writes."""
    before = t.values("ctid")
    db.rows(sql)
    t.sound()
    after = t.values("ctid")
    return "".join(sorted(r for r in before if after.get(r, before[r]) != before[r]))


def test_each_write_rewrites_only_what_the_manual_lists(db, encoding):
    for sql, *expected in (
        ("INSERT INTO t VALUES (0, 5)", "", "5", "156789"),
        ("DELETE FROM t WHERE id = 3", "", "24", "12456789"),
        ("SELECT tree_move('t', 6, 5, 'before')", "6", "56", "56"),
        ("SELECT tree_move('t', 2, 5, 'after')", "234", "25", "2345"),
        ("UPDATE t SET parent_id = 8 WHERE id = 5", "5", "1568", "15678"),
        ("UPDATE t SET parent_id = 5 WHERE id = 2", "234", "123456", "2345"),
        ("UPDATE t SET parent_id = 2, name = '' WHERE id = 3", "3", "3", "3"),
    ):
        t = attached(db, encoding, "1(2(3 4) 5 6) 7(8) 9")
        wanted = dict(zip(("interval", "pmptt", "nested_set"), expected))[encoding]
        assert rewritten(db, t, sql) == wanted, sql


@pytest.mark.parametrize("encoding", ["nested_set"])
def test_a_move_writes_each_row_between_its_places_once(db, encoding):
    t = attached(db, encoding)
    db.rows("INSERT INTO t SELECT i FROM generate_series(1, 300) i")
    # The statement's own write, and then the rows 101 to 200.
    assert updates(db, "UPDATE t SET parent_id = 200 WHERE id = 101") == 1 + 100
    t.sound()


def test_a_bulk_statement_renumbers_once(db, encoding):
    options = {"interval": {"gapless": True}, "pmptt": {"max_children": 1000}}
    t = attached(db, encoding, "1 2", max_depth=3, **options.get(encoding, {}))
    db.rows("INSERT INTO t SELECT i, 2 FROM generate_series(1001, 1300) i")
    for sql in (
        "INSERT INTO t SELECT i, 1 FROM generate_series(3, 302) i",
        "UPDATE t SET parent_id = 1 WHERE id BETWEEN 1001 AND 1150",
        "DELETE FROM t WHERE id BETWEEN 3 AND 152",
    ):
        count = updates(db, sql)
        assert count <= 2 * 602, (sql, count)
        t.sound()


@pytest.mark.parametrize("encoding", ["pmptt"])
def test_a_freed_slot_is_used_again(db, encoding):
    t = attached(db, encoding, "1(2 3 4)", max_depth=2, max_children=3)
    freed = t.values(t.position)["3"]
    db.rows("DELETE FROM t WHERE id = 3; INSERT INTO t VALUES (5, 1)")
    t.holds("1(2 4 5)")
    assert t.values(t.position)["5"] == freed


@pytest.mark.parametrize("encoding", ["pmptt"])
def test_a_full_parent_or_a_sinking_subtree_is_refused(db, encoding):
    t = attached(db, encoding, "11(12(13) 14) 15(16)", max_depth=3, max_children=2)
    for sql in (
        "INSERT INTO t VALUES (17, 11)",
        "INSERT INTO t VALUES (17, NULL)",
        "INSERT INTO t VALUES (17, 13)",
        "INSERT INTO t VALUES (17, 14), (18, 14), (19, 14)",
        "UPDATE t SET parent_id = 11 WHERE id = 16",
        "UPDATE t SET parent_id = 16 WHERE id = 12",
        "SELECT tree_delete('t', 11, 'promote')",
    ):
        error = t.refuses("54000", sql)
        mentions(error.hint, "tree_resize")
        assert error.detail, sql
    # Only the end counts: two full parents may trade children.
    db.rows("INSERT INTO t VALUES (17, 15)")
    db.rows("UPDATE t SET parent_id = 26 - parent_id WHERE id IN (12, 16)")
    t.holds("11(14 16) 15(17 12(13))")


def test_max_depth_holds_for_inserts_and_for_whole_subtrees(db, encoding):
    t = attached(db, encoding, "11(12(13)) 14(15)", max_depth=3)
    for sql in (
        "INSERT INTO t VALUES (16, 13)",
        "INSERT INTO t VALUES (17, 16), (16, 15)",
        "UPDATE t SET parent_id = 14 WHERE id = 11",
    ):
        error = t.refuses("54000", sql)
        mentions(str(error), 3)
        assert error.hint
    db.rows("UPDATE t SET parent_id = 14 WHERE id IN (11, 13)")
    assert sorted(db.column("SELECT id FROM t WHERE parent_id = 14")) == [
        "11",
        "13",
        "15",
    ]
    t.sound()


def extend(first, last):
    return (
        "INSERT INTO t SELECT i, nullif(i - 1, 0) "
        f"FROM generate_series({first}, {last}) i"
    )


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_chain_grows_until_it_is_refused(db, encoding):
    t = attached(db, encoding)
    db.rows(extend(1, 5000))
    depth, step = 5000, 8192
    while step:
        if not db.error(extend(depth + 1, depth + step)):
            depth += step
        step //= 2
    db.rows("INSERT INTO t VALUES (-1, NULL), (-2, -1)")
    for sql in (
        extend(depth + 1, depth + 1),
        "UPDATE t SET parent_id = -2 WHERE id = 1",
    ):
        error = db.error(sql)
        assert (error and error.sqlstate) == "54000"
        mentions(error.hint, "nested_set")
        assert any(c.isdigit() for c in error.message + error.detail), error
    db.rows("UPDATE t SET parent_id = -2 WHERE id = $1", depth - 10)
    db.rows(extend(depth + 1, depth + 1))
    assert db.rows("SELECT * FROM tree_check('t')") == []
    assert t.values("ni_depth(node)")[str(depth + 1)] == "14"


@pytest.mark.parametrize("encoding", ["nested_set"])
def test_a_chain_has_no_limit(db, encoding):
    t = attached(db, encoding)
    db.rows("SET max_stack_depth = '100kB'")
    db.rows(extend(1, 21000) + " ORDER BY i DESC")
    db.rows("UPDATE t SET parent_id = nullif(id + 1, 21001)")
    db.rows("RESET max_stack_depth")
    t.sound()
    assert db.value("SELECT depth FROM t WHERE id = 1") == "21000"
