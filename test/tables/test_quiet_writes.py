"""Writes that fire no trigger of the user's still reach another tree's total."""

import pytest
from online_attach import TRIPWIRES, call_sql, stop_at
from trees import COLUMNS, Table

VALUE = {"interval": "ni_depth(node)", "pmptt": "level", "nested_set": "set_end"}


@pytest.fixture(scope="module", autouse=True)
def shared_objects(database):
    database.rows(TRIPWIRES)


def source(db, encoding, more=""):
    """Table t is not attached yet.  Its rows count for site 2, below site 1."""
    kind = "ni_node" if encoding == "interval" else "bigint"
    if encoding == "pmptt":
        columns = "left_bound bigint, right_bound bigint, level int"
    else:
        columns = ", ".join(f"{column} {kind}" for column in COLUMNS[encoding][:2])
    Table(db, "interval", "sites").create("1(2)").attach()
    t = Table(db, encoding).create(
        "1(2(3) 4) 5", more=f"site int DEFAULT 2 REFERENCES sites, {columns}{more}"
    )
    db.rows(
        """CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql
            AS $$ BEGIN RAISE 'fired'; END $$;
        CREATE TRIGGER loud AFTER UPDATE ON t FOR EACH ROW
            WHEN (current_setting('test.quiet', true) = 'on')
            EXECUTE FUNCTION refuse()"""
    )
    return t


def add_total(db, value):
    db.rows("SELECT tree_add_total('sites', 'v', $1, source => 't')", value)


def is_right(db, value):
    expected = db.value(f"SELECT sum({value}) FROM t")
    assert int(expected) > 0
    assert db.column("SELECT tree_total(s, 'v') FROM sites s") == [expected] * 2


def test_adopting_and_repairing(db, encoding):
    t = source(db, encoding)
    add_total(db, VALUE[encoding])
    db.rows("BEGIN; SET LOCAL test.quiet = on")
    t.attach(adopt=True)
    is_right(db, VALUE[encoding])
    db.rows(
        """COMMIT; DROP TRIGGER "!nested_tree_collect" ON t; SELECT tree_detach('t');
        UPDATE t SET parent_id = 3 WHERE id = 5"""
    )
    t.attach(adopt=True).sound()
    is_right(db, VALUE[encoding])


@pytest.mark.parametrize("encoding", ["interval"])
def test_adopting_under_a_generated_column(db, encoding):
    t = source(db, encoding, ", d int GENERATED ALWAYS AS (ni_depth(node)) STORED")
    add_total(db, "d")
    t.attach(adopt=True)
    is_right(db, "d")


@pytest.mark.parametrize("encoding", ["interval"])
def test_attaching_online(db, encoding):
    """A move also takes the nodes from the rows that were placed."""
    t = source(db, encoding)
    add_total(db, VALUE[encoding])
    stop_at(db, "position index", call_sql(adopt=True))
    db.rows("UPDATE t SET parent_id = 5 WHERE id = 2")
    assert db.value("SELECT count(node) FROM t") == "3"
    is_right(db, VALUE[encoding])
    db.rows("SET test.quiet = on")
    db.rows(call_sql(adopt=True))
    t.sound()
    is_right(db, VALUE[encoding])


@pytest.mark.parametrize("encoding", ["interval"])
def test_rebuilding(db, encoding):
    value = "ni_sibling_number(node)"
    source(db, encoding).attach(adopt=True)
    add_total(db, value)
    db.rows("DELETE FROM t WHERE id IN (2, 3); BEGIN; SELECT tree_rebuild('t')")
    is_right(db, value)


@pytest.mark.parametrize("encoding", ["pmptt"])
def test_resizing(db, encoding):
    source(db, encoding).attach(adopt=True)
    add_total(db, "right_bound")
    db.rows("BEGIN; SELECT tree_resize('t', 4, 3)")
    is_right(db, "right_bound")


def test_filling_an_inherited_column(db, encoding):
    t = source(db, encoding, ", n int").attach(adopt=True)
    add_total(db, "n")
    db.rows("BEGIN; SELECT tree_add_inherited('t', 'n', 'coalesce(parent.n, 0) + id')")
    is_right(db, "n")
    db.rows("UPDATE t SET parent_id = 5 WHERE id = 2")
    is_right(db, "n")
    t.sound()
