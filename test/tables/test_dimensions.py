"""Each hint about depth and dimensions works when it is followed."""

import re

import pytest
from trees import Table, attach_sql, fails, mentions


def advised(hint):
    """The first dimensions that the hint names, or else its encoding."""
    if found := re.search(r"max_depth => (\d+), max_children => (\d+)", hint):
        depth, children = map(int, found.groups())
        return {"encoding": "pmptt", "max_depth": depth, "max_children": children}
    return {"encoding": re.search(r"encoding => '(\w+)'", hint)[1]}


def fill(db, depth, width, more=""):
    """A chain, whose top has so many children."""
    db.rows(
        f"""INSERT INTO t SELECT i, nullif(i - 1, 0) {more}
            FROM generate_series(1, {depth}) i;
        INSERT INTO t SELECT -i, 1 {more} FROM generate_series(2, {width}) i"""
    )


def follow(db, t, options, **more):
    db.rows(attach_sql("t", {**options, **more}))
    assert db.rows("SELECT * FROM tree_check('t')") == []


@pytest.mark.parametrize("encoding", ["pmptt"])
def test_attach_names_dimensions_or_another_encoding(db, encoding):
    for depth, width, expected in (
        (62, 2, "pmptt"),
        (10, 73, "pmptt"),
        (10, 74, "interval"),
        (100, 1, "interval"),
        (5300, 1, "nested_set"),
    ):
        db.rows("DROP TABLE IF EXISTS t")
        t = Table(db, encoding).create()
        fill(db, depth, width)
        options = advised(fails(db, "54000", t.attach_sql()).hint)
        assert options["encoding"] == expected
        follow(db, t, options)


@pytest.mark.parametrize("encoding", ["pmptt"])
def test_a_refused_write_names_a_way_to_make_room(db, encoding):
    for shape, depth, width, parent, expected in (
        ((3, 2), 3, 2, 3, "pmptt"),
        ((3, 2), 3, 2, 1, "pmptt"),
        ((10, 73), 10, 2, 10, "pmptt"),
        ((10, 73), 2, 73, 1, "pmptt"),
        ((62, 2), 62, 2, 62, "interval"),
    ):
        db.rows("DROP TABLE IF EXISTS t")
        t = Table(db, encoding).create()
        t.attach(max_depth=shape[0], max_children=shape[1])
        fill(db, depth, width)
        insert = f"INSERT INTO t VALUES (0, {parent})"
        hint = fails(db, "54000", insert).hint
        options = advised(hint)
        assert options["encoding"] == expected
        if expected == "pmptt":
            db.rows("SELECT tree_resize('t', $1, $2)", *list(options.values())[1:])
        else:
            mentions(hint, "tree_detach")
            db.rows("SELECT tree_detach('t')")
            follow(db, t, options)
        db.rows(insert)


def partitioned(db):
    db.rows(
        """CREATE TABLE t (id int, parent_id int, s int NOT NULL, PRIMARY KEY (s, id))
            PARTITION BY LIST (s);
        CREATE TABLE a PARTITION OF t FOR VALUES IN (1)"""
    )
    return Table(db, "pmptt")


@pytest.mark.parametrize("encoding", ["pmptt"])
def test_the_hint_covers_all_partitions(db, encoding):
    for depth, expected in ((9, "pmptt"), (40, "interval")):
        db.rows("DROP TABLE IF EXISTS t")
        t = partitioned(db)
        db.rows("CREATE TABLE b PARTITION OF t FOR VALUES IN (2)")
        fill(db, depth, 2, ", 1")
        fill(db, 2, 100, ", 2")
        options = advised(fails(db, "54000", t.attach_sql(scope="{s}")).hint)
        assert options["encoding"] == expected
        follow(db, t, options, scope="{s}")


@pytest.mark.parametrize("encoding", ["pmptt"])
def test_a_new_partition_that_does_not_fit_needs_a_detach(db, encoding):
    t = partitioned(db).attach(scope="{s}")
    db.rows(
        """CREATE TABLE b (LIKE t); INSERT INTO b
            SELECT i, NULL, 2 FROM generate_series(1, 20) i"""
    )
    add = "ALTER TABLE t ATTACH PARTITION b FOR VALUES IN (2)"
    hint = fails(db, "54000", add).hint
    mentions(hint, "tree_detach", "adopt")
    db.rows(f"SELECT tree_detach('t'); {add}")
    follow(db, t, advised(hint), scope="{s}", adopt=True)


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_chain_that_no_node_holds_needs_nested_sets(db, encoding):
    t = Table(db, encoding).create().attach()
    chain = """INSERT INTO t SELECT i, nullif(i - 1, 0)
               FROM generate_series(5201, 1, -1) i"""
    hint = fails(db, "54000", chain).hint
    assert "tree_rebuild" not in hint, hint
    mentions(hint, "tree_detach")
    db.rows("SELECT tree_detach('t')")
    follow(db, t, advised(hint))
    db.rows(chain)
