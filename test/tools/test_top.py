"""tree_top and the places among the roots, for which NULL never stands."""

import json
import re

import pytest
from counters import measure
from trees import Table, fails, mentions

DOWNWARD = (
    "children({})",
    "descendants({})",
    "leaves({})",
    "roots({})",
    "find({}, '{{n1}}')",
    "glob({}, '*')",
    "walk({})",
    "render({})",
    "json({})",
    "make_path({}, '{{n1}}')",
)
TOP = "tree_top(NULL::t)"


def test_a_lookup_that_finds_nothing_is_not_the_top(db, encoding):
    table = Table(db, encoding).create("1(2) 3").attach()
    missing = "(SELECT t FROM t WHERE id = 9)"
    for call in DOWNWARD:
        for item in "NULL::t", missing, "json_populate_record(NULL::t, '{}')":
            error = table.refuses("22004", f"SELECT tree_{call.format(item)}")
        (advice,) = re.findall(r"tree_top\(.*\)", error.hint)
        assert db.rows(f"SELECT tree_{call.format(advice)}"), call
    table.refuses(
        "22004",
        """DO $$ DECLARE r t; BEGIN SELECT * INTO r FROM t WHERE id = 9;
           DELETE FROM t WHERE id IN (SELECT id FROM tree_descendants(r)); END $$""",
    )
    for call in "depth", "size", "is_leaf", "path":
        assert db.value(f"SELECT tree_{call}({missing})") is None
    for call in "ancestors", "siblings":
        assert db.rows(f"SELECT tree_{call}({missing})") == []


def test_the_top_is_known_by_its_values(db, encoding):
    Table(db, encoding).create("1(2) 3").attach()
    db.rows(
        f"""CREATE FUNCTION kept() RETURNS t LANGUAGE plpgsql AS
            'DECLARE r t; BEGIN SELECT * INTO r FROM {TOP}; RETURN r; END'"""
    )
    for top in f"(SELECT {TOP} OFFSET 0)", f"{TOP}::text::t", "kept()":
        assert db.column(f"SELECT id FROM tree_descendants({top})") == ["1", "2", "3"]
        assert db.column(f"SELECT id FROM tree_leaves({top})") == ["2", "3"]
        assert db.value(f"SELECT json_array_length(tree_json({top}))") == "2"


def test_the_top_of_a_row_has_its_scope(db, encoding):
    table = Table(db, encoding).create(more="site int NOT NULL").attach(scope="{site}")
    db.rows("INSERT INTO t VALUES (1, NULL, 'a', 7), (2, 1, 'b', 7), (3, NULL, 'c', 8)")
    top = "tree_top(tree_row(NULL::t, 2))"

    def children(item, match=None):
        return db.column(f"SELECT id FROM tree_children({item}, match => $1)", match)

    assert children(top) == children(f"tree_top({top})") == ["1"]
    assert children(top, '{"site": 8}') == []
    assert children(TOP, '{"site": 8}') == ["3"]
    mentions(fails(db, "22023", f"SELECT tree_children({TOP})").hint, "site")
    assert db.value(f"SELECT (tree_row({TOP}, 3)).name") == "c"
    fails(db, "P0002", f"SELECT tree_row({top}, 3)")
    db.rows("ALTER TABLE t ALTER id SET DEFAULT 4")
    db.rows(f"SELECT tree_make_path({top}, '{{d}}')")
    table.holds("1(2) 4", "site = 7")


def test_a_walk_from_the_top_reads_only_its_scope(db):
    """The statistics know only the large scope, so the index on the node seems best."""
    table = Table(db, "interval").create(more="site int NOT NULL DEFAULT 1")
    db.rows("INSERT INTO t SELECT generate_series(1, 2000)")
    table.attach(scope="{site}")
    db.rows("ANALYZE t; INSERT INTO t VALUES (0, NULL, '', 2)")
    walk = f"""SET search_path = work, public;
               SELECT tree_walk({TOP}, match => '{{"site": 2}}')"""
    assert len(db.rows(walk)) == 1
    assert measure(db, lambda session: session.rows(walk)).tuples < 20


def test_a_null_target_makes_no_root(db, encoding):
    table = Table(db, encoding).create("1(2 3)").attach()
    new = json.dumps({"id": 4})
    for call in "move('t', 2", "copy('t', 2", f"from_json('t', '{new}'":
        missing = f"SELECT tree_{call}, (SELECT id FROM t WHERE id = 9)"
        mentions(table.refuses("22004", f"{missing})").hint, "last_root")
        for place in "first_child", "last_child", "before", "after":
            table.refuses("22004", f"{missing}, '{place}')")
            table.refuses("22004", f"SELECT tree_{call}, place => '{place}')")
        for place in "first_root", "last_root":
            table.refuses("22023", f"SELECT tree_{call}, 1, '{place}')")
    db.rows(
        f"""SELECT tree_move('t', 2, place => 'first_root');
            SELECT tree_from_json('t', '{new}');
            SELECT tree_copy('t', 3, NULL, 'last_root', '{{"id": 5}}')"""
    )
    table.holds("2 1(3) 4 5")


def test_a_sorted_table_takes_only_last_root(db, encoding):
    table = Table(db, encoding).create("1(2) 3").attach(order_by="name")
    table.refuses("22023", "SELECT tree_move('t', 2, place => 'first_root')")
    db.rows("SELECT tree_move('t', 2, place => 'last_root')")
    table.holds("1 2 3")


@pytest.mark.parametrize(
    "id_type, first, second",
    [
        ("smallint", "1", "2"),
        ("bigint", "1", "2"),
        ("numeric", "1.5", "2.5"),
        ("varchar", "a", "b"),
        ("char(3)", "a", "b"),
        ("date", "2020-01-01", "2020-01-02"),
        ("uuid", "0" * 32, "1" * 32),
    ],
)
def test_a_walk_goes_on_after_an_id_of_its_own_type(db, id_type, first, second):
    Table(db, "interval").create(f"{first} {second}", id_type=id_type).attach()
    page = f"SELECT (item).name FROM tree_walk({TOP}, after => %s)"
    for after in "$1", "$1::text", f"$1::{id_type}":
        assert db.column(page % after, first) == [f"n{second}"]
    assert len(db.rows(page % f"NULL::{id_type}")) == 2
