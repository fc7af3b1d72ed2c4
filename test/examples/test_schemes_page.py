"""docs/schemes.md: its SQL, and the numbers that it states."""

import re

import pytest
from connection import Connection
from examples import check_page, sqlstate
from project import TOP

PAGE = "docs/schemes.md"


@pytest.fixture(scope="module")
def manual():
    """A database that holds what the page's SQL has made."""
    check_page(PAGE)
    return Connection("manual")


@pytest.fixture
def db(manual):
    manual.rows("BEGIN")
    yield manual
    manual.reset()


def test_pairs_become_nodes(db):
    assert db.value("SELECT node FROM pairs") == "1.2"


def test_a_copy_of_the_bounds_follows_a_move(db):
    db.rows("UPDATE slots SET parent_id = 4 WHERE id = 3")
    assert db.rows("TABLE products") == [("gala", "4", "5")]


@pytest.mark.parametrize(
    "old, order, new",
    [
        ("'nested_set'", "set_start", "'interval'"),
        ("'pmptt', max_depth => 4, max_children => 2", "sibling_order", "'interval'"),
        ("'interval'", "node", "'nested_set'"),
    ],
)
def test_a_new_encoding_keeps_the_order(db, old, order, new):
    db.rows(
        f"""CREATE TABLE t (id int PRIMARY KEY, parent_id int);
            INSERT INTO t VALUES (1, NULL), (2, 1), (3, 1), (4, NULL);
            SELECT tree_attach('t', {old});
            SELECT tree_move('t', 3, 2, 'before'), tree_move('t', 4, 1, 'before');
            SELECT tree_detach('t');
            SELECT tree_attach('t', {new}, initial_order => '{order}')"""
    )
    ids = db.column("SELECT id FROM tree_descendants(tree_top(NULL::t))")
    assert ids == ["4", "1", "3", "2"]


def test_the_table_of_dimensions(db):
    text = (TOP / PAGE).read_text(encoding="utf-8").replace(",", "")
    widths, depths = (
        map(int, re.findall(r"\d+", re.search(rf"^\| {row} .*", text, re.M)[0]))
        for row in ("`max_children`", "Greatest")
    )
    fits = "SELECT pmptt_bounds('1', $1, $2)"
    db.rows("COMMIT")
    for width, depth in zip(widths, depths, strict=True):
        assert sqlstate(db, fits, depth, width) is None
        assert sqlstate(db, fits, depth + 1, width) == "22003"
