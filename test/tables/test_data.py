"""Real trees in managed tables.  The largest are in test/scale."""

import pytest
from data_sets import shared_file
from trees import COPY_CSV, Table, fails, mentions


@pytest.mark.parametrize("encoding", ["interval", "nested_set"])
def test_wordnet_loads_in_the_order_of_its_file(db, encoding):
    wordnet = shared_file("data/wordnet.csv.gz")
    t = Table(db, encoding).create(more="line serial").attach()
    db.copy_in(COPY_CSV, wordnet)
    t.options["order_by"] = "line"  # for the audit: siblings are as they arrived
    t.sound()
    assert db.rows("SELECT count(*), max(tree_depth(t)) FROM t") == [("82115", "20")]


@pytest.mark.parametrize("encoding", ["pmptt"])
def test_the_product_taxonomy_fits_7_by_79_and_not_10_by_55(db, encoding):
    taxonomy = shared_file("data/product_taxonomy.csv.gz")
    t = Table(db, encoding).create()
    db.copy_in(COPY_CSV, taxonomy)
    for depth, width in ((10, 55), (6, 79), (7, 78)):
        error = t.refuses("54000", t.attach_sql(max_depth=depth, max_children=width))
        mentions(str(error), 7, 79)
    t.attach(max_depth=7, max_children=79).sound()
    db.rows("TRUNCATE t")
    db.copy_in(COPY_CSV, taxonomy)
    t.sound()
    assert db.rows("SELECT count(*), max(level) FROM t") == [("5595", "7")]


@pytest.mark.parametrize("encoding", ["nested_set"])
def test_a_git_history_attaches(db, encoding):
    history = shared_file("data/git_history.csv.gz")
    t = Table(db, encoding).create()
    db.copy_in(COPY_CSV, history)
    t.attach().sound()
    assert db.rows("SELECT count(*), max(depth) FROM t") == [("39736", "9086")]


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_git_history_is_too_deep_and_refused_with_the_limit(db, encoding):
    history = shared_file("data/git_history.csv.gz")
    t = Table(db, encoding).create()
    db.copy_in(COPY_CSV, history)
    error = fails(db, "54000", t.attach_sql())
    mentions(error.hint, "nested_set")
    assert any(c.isdigit() for c in error.message + error.detail), error
