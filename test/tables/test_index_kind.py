"""Which kind of position index each way of attaching builds, keeps and remembers."""

import re

import pytest
from online_attach import call_sql
from trees import POSITION, Table, mentions, said, unfollowed

WAYS = [(encoding, "at once") for encoding in POSITION] + [("interval", "online")]


def attach(db, t, way, **options):
    """Returns what the server said."""
    sql = call_sql(**options) if way == "online" else t.attach_sql(**options)
    return said(db, sql)


def position_indexes(db, t, table="t"):
    return db.rows(
        "SELECT indexrelid::regclass, CASE WHEN indisunique THEN 'unique' ELSE 'plain' "
        "END FROM pg_index WHERE indrelid = $1::regclass "
        "AND pg_get_indexdef(indexrelid) ~ $2 ORDER BY 2",
        table,
        rf"\({'' if table == 't' else 'shop, '}{POSITION[t.encoding][0]}\M",
    )


def kinds(db, t, table="t"):
    return [kind for _, kind in position_indexes(db, t, table)]


def rebuilt_by_the_hint(db, t):
    for name, _ in position_indexes(db, t):
        db.rows(unfollowed(f"DROP INDEX {name}"))
    db.rows(t.refuses("55000", "INSERT INTO t VALUES (9, 1)").hint)
    return kinds(db, t)


def follow(db, warning):
    for sql in re.findall(r"(?:CREATE|DROP|ALTER) [^;]*", warning.split("HINT:")[1]):
        db.rows(sql)


@pytest.mark.parametrize("choice", [None, True, False])
@pytest.mark.parametrize("encoding, way", WAYS)
def test_the_kind_is_remembered(db, encoding, way, choice):
    t = Table(db, encoding).create("1(2) 3")
    unique = encoding == "pmptt" if choice is None else choice
    expected = ["unique" if unique and encoding != "nested_set" else "plain"]
    assert "WARNING" not in attach(db, t, way, unique_index=choice)
    assert kinds(db, t) == expected
    assert attach(db, t, way) == ""
    assert rebuilt_by_the_hint(db, t) == expected
    db.rows("SELECT tree_resize('t', 7, $1)", 9 if encoding == "pmptt" else None)
    assert rebuilt_by_the_hint(db, t) == expected
    db.rows("SELECT tree_detach('t')")
    attach(db, t, way, adopt=True)
    assert kinds(db, t) == expected
    assert rebuilt_by_the_hint(db, t) == expected
    t.holds("1(2) 3")


@pytest.mark.parametrize("encoding, way", [w for w in WAYS if w[0] != "nested_set"])
def test_a_table_can_switch(db, encoding, way):
    t = Table(db, encoding).create("1(2) 3")
    attach(db, t, way, unique_index=False)
    attach(db, t, way, unique_index=True)
    assert kinds(db, t) == ["plain", "unique"]
    assert attach(db, t, way, unique_index=True) == ""
    warning = attach(db, t, way, unique_index=False)
    assert kinds(db, t) == ["plain", "unique"]
    follow(db, warning)
    assert kinds(db, t) == ["plain"]
    assert rebuilt_by_the_hint(db, t) == ["plain"]
    attach(db, t, way, unique_index=True)
    assert rebuilt_by_the_hint(db, t) == ["unique"]
    warning = attach(db, t, way, unique_index=False)
    mentions(warning, "WARNING", "subscribers")
    follow(db, warning)
    assert kinds(db, t) == ["plain"]
    db.rows("UPDATE t SET parent_id = 3 WHERE id = 2")
    t.holds("1 3(2)")


@pytest.mark.parametrize(
    "owner",
    ["a partitioned index", "a partitioned constraint", "a partition's constraint"],
)
def test_the_warning_can_be_followed_for(db, owner):
    db.rows(
        """
        CREATE TABLE t (shop int, id int, parent_id int, PRIMARY KEY (shop, id))
            PARTITION BY LIST (shop);
        CREATE TABLE one PARTITION OF t FOR VALUES IN (1);
        CREATE TABLE two PARTITION OF t FOR VALUES IN (2)"""
    )
    t = Table(db, "interval").attach(scope="{shop}")
    db.rows(
        {
            "a partitioned index": "CREATE UNIQUE INDEX ON t (shop, node)",
            "a partitioned constraint": "ALTER TABLE t ADD UNIQUE (shop, node)",
            "a partition's constraint": "ALTER TABLE two ADD UNIQUE (shop, node)",
        }[owner]
    )
    follow(db, attach(db, t, "at once", scope="{shop}", unique_index=False))
    assert [kinds(db, t, "one"), kinds(db, t, "two")] == [["plain"], ["plain"]]


@pytest.mark.parametrize("unique", [True, False])
@pytest.mark.parametrize("way", ["at once", "online"])
def test_a_new_partition_gets_the_kind_of_the_tree(db, way, unique):
    db.rows(
        "CREATE TABLE t (shop int, id int, parent_id int, PRIMARY KEY (shop, id)) "
        "PARTITION BY LIST (shop)"
    )
    t = Table(db, "interval")
    attach(db, t, way, scope="{shop}", unique_index=unique)
    for shop in (1, 2):
        db.rows(f"CREATE TABLE t{shop} PARTITION OF t FOR VALUES IN ({shop})")
        attach(db, t, way, scope="{shop}")
        assert kinds(db, t, f"t{shop}") == ["unique" if unique else "plain"]
