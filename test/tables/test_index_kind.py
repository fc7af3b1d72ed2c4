"""Which kind of position index each way of attaching builds, keeps and remembers."""

import re

from harness import new_database
from online_attach import call_sql
from trees import POSITION, Table, mentions, run, said, same

db = new_database("index_kind")


def attach(t, way, **options):
    """Returns what the server said."""
    sql = call_sql(**options) if way == "online" else t.attach_sql(**options)
    return said(db, sql)


def position_indexes(t, table="t"):
    return db.rows(
        "SELECT indexrelid::regclass, CASE WHEN indisunique THEN 'unique' ELSE 'plain' "
        "END FROM pg_index WHERE indrelid = $1::regclass "
        "AND pg_get_indexdef(indexrelid) ~ $2 ORDER BY 2",
        table,
        rf"\((shop, )?{POSITION[t.encoding][0]}\M",
    )


def kinds(t, table="t"):
    return [kind for _, kind in position_indexes(t, table)]


def rebuilt_by_the_hint(t):
    for name, _ in position_indexes(t):
        db.rows(f"DROP INDEX {name}")
    db.rows(t.refuses("55000", "INSERT INTO t VALUES (9, 1)").hint)
    return kinds(t)


def follow(warning):
    for sql in re.findall(r"(?:CREATE|DROP|ALTER) [^;]*", warning.split("HINT:")[1]):
        db.rows(sql)


def the_kind_is_remembered(encoding, way, choice):
    t = Table(db, encoding).create("1(2) 3")
    unique = encoding == "pmptt" if choice is None else choice
    expected = ["unique" if unique and encoding != "nested_set" else "plain"]
    assert "WARNING" not in attach(t, way, unique_index=choice)
    same(kinds(t), expected)
    same(attach(t, way), "")
    same(rebuilt_by_the_hint(t), expected)
    db.rows("SELECT tree_resize('t', 7, $1)", 9 if encoding == "pmptt" else None)
    same(rebuilt_by_the_hint(t), expected)
    db.rows("SELECT tree_detach('t')")
    attach(t, way, adopt=True)
    same(kinds(t), expected)
    same(rebuilt_by_the_hint(t), expected)
    t.holds("1(2) 3")


def a_table_can_switch(encoding, way):
    t = Table(db, encoding).create("1(2) 3")
    attach(t, way, unique_index=False)
    attach(t, way, unique_index=True)
    same(kinds(t), ["plain", "unique"])
    same(attach(t, way, unique_index=True), "")
    warning = attach(t, way, unique_index=False)
    same(kinds(t), ["plain", "unique"])
    follow(warning)
    same(kinds(t), ["plain"])
    same(rebuilt_by_the_hint(t), ["plain"])
    attach(t, way, unique_index=True)
    same(rebuilt_by_the_hint(t), ["unique"])
    warning = attach(t, way, unique_index=False)
    mentions(warning, "WARNING", "subscribers")
    follow(warning)
    same(kinds(t), ["plain"])
    db.rows("UPDATE t SET parent_id = 3 WHERE id = 2")
    t.holds("1 3(2)")


def the_warning_can_be_followed_for(owner):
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
    follow(attach(t, "at once", scope="{shop}", unique_index=False))
    same([kinds(t, "one"), kinds(t, "two")], [["plain"], ["plain"]])


def a_new_partition_gets_the_kind_of_the_tree(way, unique):
    db.rows(
        "CREATE TABLE t (shop int, id int, parent_id int, PRIMARY KEY (shop, id)) "
        "PARTITION BY LIST (shop)"
    )
    t = Table(db, "interval")
    attach(t, way, scope="{shop}", unique_index=unique)
    for shop in (1, 2):
        db.rows(f"CREATE TABLE t{shop} PARTITION OF t FOR VALUES IN ({shop})")
        attach(t, way, scope="{shop}")
        same(kinds(t, f"t{shop}"), ["unique" if unique else "plain"])


def check(function, *arguments):
    name = f"{function.__name__.replace('_', ' ')}: {', '.join(map(str, arguments))}"
    run(db, name, function, *arguments)


WAYS = [(encoding, "at once") for encoding in POSITION] + [("interval", "online")]
for encoding, way in WAYS:
    for choice in (None, True, False):
        check(the_kind_is_remembered, encoding, way, choice)
    if encoding != "nested_set":
        check(a_table_can_switch, encoding, way)
for way in ("at once", "online"):
    for unique in (True, False):
        check(a_new_partition_gets_the_kind_of_the_tree, way, unique)
for owner in (
    "a partitioned index",
    "a partitioned constraint",
    "a partition's constraint",
):
    check(the_warning_can_be_followed_for, owner)
