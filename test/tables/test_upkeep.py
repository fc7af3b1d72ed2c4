"""tree_check, tree_rebuild, tree_rebuild_subtree, tree_resize and tree_detach."""

import pytest
from trees import COLUMNS, Table, fails, mentions

START = "1(2(3 4) 5(6)) 7(8)"


def attached(db, encoding, forest=START, **options):
    db.rows("DROP TABLE IF EXISTS t")
    return Table(db, encoding).create(forest).attach(**options)


def blamed(db):
    faults = db.rows("SELECT id, problem, detail FROM tree_check('t')")
    assert all(problem and detail for _, problem, detail in faults), faults
    return {row for row, _, _ in faults}


def rebuild(db, t, call="tree_rebuild('t')"):
    """Returns the rows changed, having held the count and the writes against them."""
    before, versions = t.values(), t.values("ctid")
    count = db.value(f"SELECT {call}")
    changed = {row for row, value in t.values().items() if value != before[row]}
    assert count == str(len(changed))
    assert {r for r, ctid in t.values("ctid").items() if ctid != versions[r]} == changed
    return changed


def test_a_wrong_parent_is_named_and_mended(db, encoding):
    t = attached(db, encoding)
    t.behind_its_back("UPDATE t SET parent_id = 8 WHERE id = 2")
    assert "2" in blamed(db) and db.column(t.audit_sql())
    assert rebuild(db, t) >= set("234")
    t.holds("1(5(6)) 7(8(2(3 4)))")
    assert rebuild(db, t) == set()


def test_an_orphan_is_named_and_stops_a_rebuild(db, encoding):
    t = attached(db, encoding)
    t.behind_its_back("UPDATE t SET parent_id = 99 WHERE id = 5")
    assert "5" in blamed(db) and db.column(t.audit_sql())
    error = t.refuses("23503", "SELECT tree_rebuild('t')")
    mentions(error.detail, 5)
    assert error.hint


def test_a_cycle_is_named_and_stops_a_rebuild(db, encoding):
    t = attached(db, encoding)
    t.behind_its_back("UPDATE t SET parent_id = 6 WHERE id = 1")
    assert blamed(db) & set("156") and db.column(t.audit_sql())
    mentions(str(db.rows("SELECT problem FROM tree_check('t')")), "cycle")
    for call in ("tree_rebuild('t')", "tree_rebuild_subtree('t', 5)"):
        error = t.refuses("23514", f"SELECT {call}")
        assert error.hint
    mentions(t.refuses("23514", "SELECT tree_rebuild('t')").detail, 1, 5, 6)


def test_every_damaged_value_is_found_and_mended(db, encoding):
    """This also shows that the audit, on which the other tests rest, can fail."""
    t = attached(db, encoding)
    if encoding == "interval":
        damage = [f"node = {v}" for v in ("NULL", "'3'", "'1.9.9.9'", "''")]
    else:
        values = ("NULL", "{} + 1", "{} - 1", "-5", "2000000000")
        damage = [f"{c} = {v.format(c)}" for c in COLUMNS[encoding] for v in values]
    for change in damage:
        for row in (5, 6, 8):
            t.behind_its_back(f"UPDATE t SET {change} WHERE id = {row}")
            assert db.column(t.audit_sql()), (change, row)
            assert blamed(db), (change, row)
            assert rebuild(db, t), (change, row)
            t.sound()


def test_the_options_are_checked_too(db, encoding):
    t = attached(db, encoding, order_by="name", max_depth=3)
    t.behind_its_back("UPDATE t SET name = 'z' WHERE id = 2")
    assert blamed(db) & set("25") and db.column(t.audit_sql())
    rebuild(db, t)
    t.holds("1(5(6) 2(3 4)) 7(8)")
    t.behind_its_back("UPDATE t SET parent_id = 6 WHERE id = 8")
    assert "8" in blamed(db)
    t.refuses("54000", "SELECT tree_rebuild('t')")


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_gap_is_a_fault_only_where_none_is_allowed(db, encoding):
    for gapless in (False, True):
        t = attached(db, encoding, gapless=gapless)
        t.behind_its_back("DELETE FROM t WHERE id = 3")
        assert (blamed(db), len(db.column(t.audit_sql()))) == (
            ({"4"}, 1) if gapless else (set(), 0)
        )


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_rebuild_closes_gaps_and_keeps_the_order(db, encoding):
    t = attached(db, encoding)
    db.rows(
        """SELECT tree_move('t', 7, 1, 'before'), tree_move('t', 6, 4, 'before');
               DELETE FROM t WHERE id = 3"""
    )
    assert rebuild(db, t, "tree_rebuild_subtree('t', 2)") == {"6"}
    assert [t.values()[row] for row in "264"] == ["1.1", "1.1.1", "1.1.2"]
    rebuild(db, t)
    t.holds("7(8) 1(2(6 4) 5)")
    assert [t.values()[row] for row in "781264"] == "1 1.1 2 2.1 2.1.1 2.1.2".split()


@pytest.mark.parametrize("encoding", ["pmptt"])
def test_a_rebuild_leaves_sound_bounds(db, encoding):
    t = attached(db, encoding)
    db.rows("SELECT tree_move('t', 7, 1, 'before'); DELETE FROM t WHERE id = 3")
    before = t.values(t.position)
    t.behind_its_back("INSERT INTO t VALUES (9, 2)")
    assert rebuild(db, t) == set("29")
    assert before.items() < t.values(t.position).items()
    t.holds("7(8) 1(2(4 9) 5(6))")


def test_fixtures_loaded_with_triggers_off_ask_for_a_rebuild(db, encoding):
    for switch in ("triggers", "replica"):
        t = attached(db, encoding, "1(2)")
        load = "INSERT INTO t VALUES (3, 1), (4, 3), (5, NULL)"
        if switch == "triggers":
            t.behind_its_back(load)
        else:
            db.rows(f"SET session_replication_role = replica; {load}")
            db.rows("RESET session_replication_role")
        assert blamed(db) >= set("345")
        for sql in (
            "INSERT INTO t VALUES (6, 4)",
            "UPDATE t SET parent_id = 4 WHERE id = 2",
            "SELECT tree_move('t', 2, 5, 'before')",
            "SELECT tree_descendants(t) FROM t WHERE id = 3",
            "SELECT tree_depth(t) FROM t WHERE id = 4",
        ):
            mentions(t.refuses("55000", sql).hint, "tree_rebuild")
        rebuild(db, t)
        db.rows("INSERT INTO t VALUES (6, 4)")
        t.holds("1(2 3(4(6))) 5")


def test_a_subtree_is_rebuilt_and_the_rest_is_left(db, encoding):
    t = attached(db, encoding)
    t.behind_its_back("INSERT INTO t VALUES (10, 9), (9, 6), (11, 5)")
    changed = rebuild(db, t, "tree_rebuild_subtree('t', 5)")
    t.holds("1(2(3 4) 5(6(9(10)) 11)) 7(8)")
    assert not changed & set("234" if encoding == "nested_set" else "123478"), changed
    t.behind_its_back("UPDATE t SET parent_id = 3 WHERE id = 4")
    rebuild(db, t, "tree_rebuild_subtree('t', 1)")
    t.holds("1(2(3(4)) 5(6(9(10)) 11)) 7(8)")
    t.refuses("P0002", "SELECT tree_rebuild_subtree('t', 99)")


def test_match_picks_the_subtree_among_scopes(db, encoding):
    db.rows(
        """CREATE TABLE t (tenant int, id int, parent_id int, PRIMARY KEY (tenant, id));
               INSERT INTO t VALUES (1, 1, NULL), (2, 1, NULL)"""
    )
    t = Table(db, encoding).attach(scope="{tenant}")
    t.behind_its_back("INSERT INTO t VALUES (1, 2, 1), (2, 3, 1)")
    t.refuses("21000", "SELECT tree_rebuild_subtree('t', 1)")
    db.rows("""SELECT tree_rebuild_subtree('t', 1, '{"tenant": 2}')""")
    assert "2" in blamed(db) and "3" not in blamed(db)


@pytest.mark.parametrize("encoding", ["pmptt"])
def test_a_resize_keeps_the_order_and_makes_room(db, encoding):
    t = attached(db, encoding, max_depth=3, max_children=2)
    db.rows("SELECT tree_move('t', 5, 2, 'before')")
    assert rebuild(db, t, "tree_resize('t', 3, 2)") == set()
    assert rebuild(db, t, "tree_resize('t', max_depth => 4, max_children => 3)")
    t.options.update(max_depth=4, max_children=3)
    db.rows("INSERT INTO t VALUES (9, 1), (10, 3)")
    t.holds("1(5(6) 2(3(10) 4) 9) 7(8)")
    assert db.rows("SELECT max_depth, max_children FROM tree_tables") == [("4", "3")]


@pytest.mark.parametrize("encoding", ["pmptt"])
def test_a_resize_finds_slots_for_children_beyond_the_new_width(db, encoding):
    t = attached(db, encoding, "1(2 3 4 5(6))")
    db.rows("DELETE FROM t WHERE id IN (2, 3); SELECT tree_resize('t', 3, 2)")
    t.options.update(max_depth=3, max_children=2)
    t.holds("1(4 5(6))")


@pytest.mark.parametrize("encoding", ["pmptt"])
def test_a_resize_that_cannot_be_changes_nothing(db, encoding):
    t = attached(db, encoding, "1(2(3) 4 5)")
    for sqlstate, dimensions in (
        ("54000", "2, 10"),
        ("54000", "8, 2"),
        ("22003", "40, 10"),
        ("22023", "0, 10"),
        ("22023", "8, 1"),
    ):
        t.refuses(sqlstate, f"SELECT tree_resize('t', {dimensions})")
    db.rows(
        "BEGIN; SELECT tree_resize('t', 3, 3); ROLLBACK; INSERT INTO t VALUES (6, 1)"
    )
    t.holds("1(2(3) 4 5 6)")


@pytest.mark.parametrize("encoding", ["interval", "nested_set"])
def test_only_pmptt_has_a_width(db, encoding):
    attached(db, encoding).refuses("22023", "SELECT tree_resize('t', 5, 5)")


def test_detach_leaves_the_data_and_the_foreign_key(db, encoding):
    t = Table(db, encoding).create(START, key=None).attach()
    before = t.values()
    db.rows("SELECT tree_detach('t'); UPDATE t SET parent_id = 8 WHERE id = 2")
    assert t.values() == before
    assert db.rows("TABLE tree_tables") == []
    own = (
        "SELECT tgname FROM pg_trigger WHERE tgrelid = 't'::regclass "
        "AND NOT tgisinternal"
    )
    assert db.rows(own) == []
    t.refuses("23503", "INSERT INTO t VALUES (9, 99)")


def test_detach_may_drop_the_columns(db, encoding):
    t = attached(db, encoding)
    db.rows(f"CREATE VIEW v AS SELECT {t.columns} FROM t")
    t.refuses("2BP01", "SELECT tree_detach('t', drop_columns => true)")
    t.holds(START)
    db.rows("DROP VIEW v; SELECT tree_detach('t', drop_columns => true)")
    assert db.rows("TABLE t ORDER BY id LIMIT 2") == [
        ("1", None, "n1"),
        ("2", "1", "n2"),
    ]
    t.attach().holds(START)


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_table_that_is_not_attached_is_refused_with_a_hint(db, encoding):
    Table(db, encoding).create(START)
    for call in (
        "* FROM tree_check('t')",
        "tree_rebuild('t')",
        "tree_rebuild_subtree('t', 1)",
        "tree_resize('t', 5, 5)",
        "tree_detach('t')",
    ):
        mentions(fails(db, "55000", f"SELECT {call}").hint, "tree_attach")
        fails(db, "55000", "SELECT " + call.replace("'t'", "'t_pkey'"))
        fails(db, "42P01", "SELECT " + call.replace("'t'", "12::oid::regclass"))
