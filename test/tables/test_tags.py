"""A scoped table's nodes carry their scope's tag."""

import hashlib
import struct
import uuid

import pytest
from connection import Connection
from online_attach import call_sql
from plans import allow_only, searches, steps
from trees import Table, fails, mentions, said

REPEATS = [("t", "nodes repeat across scopes")]
PARTITIONED = """
    CREATE TABLE t (s int, id int, parent_id int, PRIMARY KEY (s, id))
        PARTITION BY LIST (s);
    CREATE TABLE t7 PARTITION OF t FOR VALUES IN (7);
    CREATE TABLE t8 PARTITION OF t FOR VALUES IN (8, 9)"""
PLAIN = "CREATE TABLE t (s int NOT NULL, id int PRIMARY KEY, parent_id int)"


@pytest.fixture(params=[PLAIN, PARTITIONED], ids=["plain", "partitioned"])
def t(db, request):
    """Two scopes of one shape, not attached yet."""
    db.rows(request.param)
    db.rows(
        """INSERT INTO t VALUES (7, 1, NULL), (7, 2, 1), (7, 3, 1),
                                (8, 4, NULL), (8, 5, 4), (8, 6, 4)"""
    )
    return Table(db, "interval")


def nodes(db):
    return " ".join(db.column("SELECT node FROM t ORDER BY id"))


def health(db):
    return db.rows("SELECT tbl, problem FROM tree_health()")


def node_indexes(db):
    return db.column(
        "SELECT indexname FROM pg_indexes"
        " WHERE schemaname = 'work' AND indexdef LIKE '%(node)' ORDER BY 1"
    )


def leaves(db):
    return int(db.value("SELECT greatest(count(*) - 1, 1) FROM pg_partition_tree('t')"))


def attach(db, t, way, **options):
    options["scope"] = "{s}"
    t.options.update(options)
    return said(db, call_sql(**options) if way == "online" else t.attach_sql(**options))


def numbered_without_tags(db):
    db.rows(
        """ALTER TABLE t ADD node ni_node; UPDATE t
        SET node = (ARRAY['2', '2.5', '2.3', '2', '2.1', '2.1:1'])[id]::ni_node"""
    )


@pytest.mark.parametrize("way", ["at once", "online"])
@pytest.mark.parametrize("options", [{}, {"order_by": "id"}], ids=["by hand", "sorted"])
def test_a_query_through_nodes_stays_in_its_scope(db, t, way, options):
    attach(db, t, way, **options)
    db.rows("INSERT INTO t VALUES (9, 7, NULL), (8, 8, NULL), (7, 9, 2)")
    assert nodes(db) == "7~1 7~1.1 7~1.2 8~1 8~1.1 8~1.2 9~1 8~2 7~1.1.1"
    assert db.column(
        "SELECT DISTINCT a.s = b.s FROM t a JOIN t b ON a.node && b.node"
    ) == ["t"]
    assert db.column("SELECT (tree_top(t)).node FROM t WHERE id = 5") == ["8~"]
    assert (health(db), len(node_indexes(db))) == ([], leaves(db))
    allow_only(db, "Index Scan")
    plan = steps(db, "SELECT * FROM t WHERE node <@ '7~1'")
    assert all(searches(plan, index) for index in node_indexes(db))
    t.sound()


@pytest.mark.parametrize("way", ["at once", "online"])
def test_the_index_on_the_node_stays_dropped(db, t, way):
    attach(db, t, way)
    db.rows(f"DROP INDEX {', '.join(node_indexes(db))}")
    db.rows("INSERT INTO t VALUES (7, 9, 2)")
    attach(db, t, way)
    db.rows('DROP TRIGGER "!nested_tree_settle" ON t')
    attach(db, t, "at once")
    db.rows("SELECT tree_rebuild('t')")
    assert (node_indexes(db), health(db)) == ([], [])


def test_gapless_numbers_each_scope_from_the_start(db, t):
    attach(db, t, "at once")
    db.rows("SELECT tree_detach('t')")
    attach(db, t, "at once", gapless=True, adopt=True)
    assert (nodes(db), health(db)) == ("1 1.1 1.2 1 1.1 1.2", [])


def test_a_subtree_takes_the_tag_of_its_new_scope(db, t):
    attach(db, t, "at once")
    db.rows("UPDATE t SET s = 9 WHERE s = 8")
    assert nodes(db) == "7~1 7~1.1 7~1.2 9~1 9~1.1 9~1.2"
    t.sound()


@pytest.mark.parametrize("way", ["at once", "online"])
def test_adopted_nodes_stay_untagged_until_a_rebuild(db, t, way):
    numbered_without_tags(db)
    warning = attach(db, t, way, adopt=True)
    mentions(warning, "repeat across scopes")
    db.rows("INSERT INTO t VALUES (7, 7, NULL, NULL), (9, 8, NULL, '9~4')")
    db.rows("UPDATE t SET parent_id = 7 WHERE id = 2")
    attach(db, t, way)
    assert db.value("SELECT tree_rebuild('t', keep_gaps => true)") == "0"
    assert nodes(db) == "2 3.1 2.3 2 2.1 2.1:1 3 4"
    assert (health(db), node_indexes(db)) == (REPEATS, [])
    t.sound()

    remedy = db.value("SELECT detail FROM tree_health()")
    assert remedy in warning
    assert db.value(remedy.partition("run: ")[2]) == "8"
    db.rows("INSERT INTO t VALUES (8, 9, NULL)")
    assert nodes(db) == "7~1 7~2.1 7~1.1 8~1 8~1.1 8~1.2 7~2 9~1 8~2"
    assert (health(db), len(node_indexes(db))) == ([], leaves(db))
    t.sound()


def test_a_rebuild_tags_under_rules_and_keys_that_copy_nodes(db):
    db.rows(f"{PLAIN}; INSERT INTO t VALUES (7, 1, NULL), (7, 2, 1), (8, 4, NULL)")
    t = Table(db, "interval")
    numbered_without_tags(db)
    attach(db, t, "at once", adopt=True, unique_index=True)
    db.rows(
        """SELECT tree_add_total('t', 'n');
        ALTER TABLE t ADD up int[];
        SELECT tree_add_inherited('t', 'up', 'parent.up || id');
        CREATE TABLE copies (s int, node ni_node, FOREIGN KEY (s, node)
            REFERENCES t (s, node) ON UPDATE CASCADE DEFERRABLE INITIALLY DEFERRED);
        INSERT INTO copies SELECT s, node FROM t"""
    )
    assert db.value("SELECT tree_rebuild('t')") == "3"
    assert db.column("SELECT node FROM copies ORDER BY 1") == ["7~1", "7~1.1", "8~1"]
    assert db.rows("SELECT tree_total(t, 'n'), up FROM t ORDER BY id") == [
        ("2", "{1}"),
        ("1", "{1,2}"),
        ("1", "{4}"),
    ]
    t.sound()


def test_a_rebuild_that_is_rolled_back_tags_nothing(db, t):
    numbered_without_tags(db)
    attach(db, t, "at once", adopt=True)
    db.rows("BEGIN; SELECT tree_rebuild(tbl) FROM tree_tables; ROLLBACK")
    db.rows("INSERT INTO t VALUES (9, 7, NULL)")
    assert (nodes(db), health(db)) == ("2 2.5 2.3 2 2.1 2.1:1 1", REPEATS)


def test_tagged_nodes_are_adopted_with_their_tags(db, t):
    attach(db, t, "at once")
    db.rows("DELETE FROM t WHERE id = 2; SELECT tree_detach('t')")
    attach(db, t, "at once", adopt=True)
    assert (nodes(db), health(db)) == ("7~1 7~1.2 8~1 8~1.1 8~1.2", [])
    assert len(node_indexes(db)) == leaves(db)


def test_a_wrong_tag_is_found_and_mended_with_the_levels_kept(db):
    db.rows(f"{PLAIN}; INSERT INTO t VALUES (7, 1, NULL), (7, 2, 1), (8, 3, NULL)")
    t = Table(db, "interval").attach(scope="{s}")
    t.behind_its_back("UPDATE t SET node = ni_reroot(node, '7~1', '4') WHERE s = 7")
    assert db.rows("SELECT id, problem FROM tree_check('t')") == [("1", "wrong parent")]
    assert db.value("SELECT tree_rebuild('t', keep_gaps => true)") == "2"
    assert nodes(db) == "7~4 7~4.1 8~1"


def test_partitions_are_tagged_together(db):
    db.rows(f"{PARTITIONED}; INSERT INTO t VALUES (7, 1, NULL), (8, 2, NULL)")
    t = Table(db, "interval")
    numbered_without_tags(db)
    attach(db, t, "at once", adopt=True)
    mentions(said(db, "SELECT tree_rebuild('t7')"), "repeat across scopes")
    assert (nodes(db), health(db)) == ("1 1", REPEATS)

    db.rows("ALTER TABLE t DETACH PARTITION t8; SELECT tree_rebuild('t')")
    db.rows("ALTER TABLE t ATTACH PARTITION t8 FOR VALUES IN (8)")
    assert (nodes(db), health(db), len(node_indexes(db))) == ("7~1 8~1", [], 2)


def field(data):
    return struct.pack("!i", len(data)) + data


def hashed(*fields):
    digest = hashlib.sha256(b"".join(map(field, fields))).digest()
    return str(struct.unpack("!q", digest[:8])[0])


def int8(*numbers):
    return struct.pack(f"!{len(numbers)}q", *numbers)


UUID = uuid.UUID("0a1b2c3d-4e5f-4607-8819-2a3b4c5d6e7f")
SECOND = 10**6
# Each type, the spellings of one value, and its canonical form.
FORMS = [
    ("text", ["žába"], "žába".encode()),
    ("varchar(9)", ["žába"], "žába".encode()),
    ("name", ["acme"], b"acme"),
    ("bpchar", ["acme", "acme  "], b"acme"),
    ("kind", ["menu"], b"menu"),
    ("slug", ["acme"], b"acme"),
    ("uuid", [str(UUID)], UUID.bytes),
    ("numeric", ["1.50", "1.5", "15e-1"], b"1.5"),
    ("numeric", ["100", "1e2", "100.00"], b"100"),
    ("real", ["0", "-0"], bytes(8)),
    ("double precision", ["0.5"], struct.pack("!d", 0.5)),
    ("double precision", ["NaN", "-NaN"], b""),
    ("boolean", ["true"], b"\1"),
    ("bytea", ["\\x00ff"], b"\0\xff"),
    ("date", ["2000-01-03"], struct.pack("!i", 2)),
    ("timestamptz", ["2000-01-01 00:00:01Z", "2000-01-01 02:00:01+2"], int8(SECOND)),
    ("interval", ["1 mon -1 s", "29 days 23:59:59"], int8(29, 86399 * SECOND)),
    (
        "numeric[]",
        ["{1.0,NULL}", "{1,NULL}"],
        struct.pack("!iii", 1, 1, 2) + field(b"1") + struct.pack("!i", -1),
    ),
    ("numrange", ["[1.0,)", "[1,)"], b"[" + field(b"1") + b"*"),
    (
        "int4multirange",
        ["{[1,2],[3,4)}", "{[1,3]}"],
        field(b"[" + field(int8(1)) + b"(" + field(int8(4))),
    ),
    (
        "jsonb",
        ['{"b": [1.0], "a": null}', '{"a": null, "b": [1]}'],
        b'{"' + field(b"a") + b'n"' + field(b"b") + b"[#" + field(b"1") + b"))",
    ),
]


def tags_of(db, columns, rows):
    """The tags of roots with these scopes, of which the last comes after the attach."""
    names = "ab"[: len(columns)]
    scope = ", ".join(f"{name} {kind} NOT NULL" for name, kind in zip(names, columns))
    db.rows(f"CREATE TABLE t ({scope}, id serial PRIMARY KEY, parent_id int)")
    insert = f"INSERT INTO t VALUES ({', '.join(['$1', '$2'][: len(columns)])})"
    for row in rows:
        db.rows(insert, *row)
    db.rows("SELECT tree_attach('t', scope => $1)", "{" + ",".join(names) + "}")
    db.rows("SET TimeZone = 'Asia/Tokyo'; SET extra_float_digits = -9")
    db.rows(insert, *rows[-1])
    assert db.rows("SELECT * FROM tree_check('t')") == []
    found = db.column("SELECT DISTINCT ni_tag(node) FROM t")
    db.rows("DROP TABLE t")
    return found


def test_equal_scopes_have_the_tag_of_their_canonical_form(db):
    db.rows("CREATE TYPE kind AS ENUM ('page', 'menu'); CREATE DOMAIN slug AS text")
    for kind, spellings, form in FORMS:
        got = tags_of(db, [kind], [(value,) for value in spellings])
        assert got == [hashed(form)], kind


def test_an_integer_is_its_own_tag_whatever_its_width(db):
    db.rows("CREATE DOMAIN site AS int")
    for kind in "smallint", "integer", "bigint", "site":
        assert tags_of(db, [kind], [(-7,)]) == ["-7"]
        assert tags_of(db, [kind, "text"], [(-7, "x")]) == [hashed(int8(-7), b"x")]


def test_the_columns_of_a_scope_do_not_run_together(db):
    rows = [("ab", "c"), ("a", "bc"), ("x" * 300, "1"), ("x" * 300, "2")]
    expected = [hashed(a.encode(), b.encode()) for a, b in rows]
    assert sorted(tags_of(db, ["text", "text"], rows)) == sorted(expected)


def test_text_has_the_same_tag_in_another_server_encoding(db):
    name = f"{db.dbname}_latin"
    db.rows(f"CREATE DATABASE {name} TEMPLATE template0 ENCODING LATIN1 LOCALE 'C'")
    latin = Connection(name)
    try:
        latin.rows("SET client_encoding = UTF8; CREATE EXTENSION nested_tree")
        assert tags_of(latin, ["text"], [("café",)]) == [hashed("café".encode())]
    finally:
        latin.close()
        db.rows(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.mark.parametrize("kind", ["regclass", "pair", "pair[]", "backward"])
def test_a_type_without_a_canonical_form(db, kind):
    db.rows(
        """CREATE TYPE pair AS (a int, b int);
        CREATE TYPE backward AS RANGE (
            subtype = text, subtype_opclass = text_pattern_ops)"""
    )
    value = {"regclass": "pg_class", "pair[]": "{}"}.get(kind, "(1,2)")
    scope = f"s {kind} NOT NULL DEFAULT '{value}'"
    t = Table(db, "interval").create("1(2)", more=scope)
    mentions(t.refuses("0A000", t.attach_sql(scope="{s}")).hint, "gapless")
    fails(db, "0A000", call_sql(scope="{s}"))

    # A table that has such a scope and its nodes already can still be rebuilt.
    db.rows("ALTER TABLE t ADD node ni_node")
    db.rows("UPDATE t SET node = repeat('5.', id)::ni_node")
    t.attach(scope="{s}", adopt=True)
    mentions(said(db, "SELECT tree_rebuild('t')"), "Compare the scope")
    assert (nodes(db), health(db)) == ("1 1.1", REPEATS)


QUERIES = {
    "a subtree": ("t a WHERE a.node <@ '3~1'", "a.s = 3"),
    "ancestors": ("t a WHERE a.node @> '3~1.1.1.1.1.1'", "a.s = 3"),
    "an unknown subtree": ("t a WHERE a.node <@ (SELECT '3~1'::ni_node)", "a.s = 3"),
    "all pairs": ("t a, t b WHERE a.node <@ b.node", "a.s = b.s"),
    "pairs in a scope": ("t a, t b WHERE a.node <@ b.node AND b.s = 3", "a.s = b.s"),
    "below a row": ("t a, t b WHERE a.node <@ b.node AND b.id = 301", "a.s = b.s"),
}


def test_naming_the_scope_too_leaves_the_estimate_as_it_is(db):
    db.rows(
        f"""{PLAIN}; INSERT INTO t SELECT s, 100 * s + n, 100 * s + nullif(n / 2, 0)
        FROM generate_series(1, 40) s, generate_series(1, 63) n;
        SELECT tree_attach('t', scope => '{{s}}', rewrite => true)"""
    )
    for name, (source, scope) in QUERIES.items():
        bare, named = (
            steps(db, f"SELECT FROM {source} AND {more}")[0]["Plan Rows"]
            for more in ("true", scope)
        )
        assert bare > 3 and 0.7 < named / bare < 1.4, (name, bare, named)


def test_tags_follow_a_change_of_the_scopes_type_or_label(db):
    db.rows(f"{PLAIN}; INSERT INTO t VALUES (7, 1, NULL), (7, 2, 1)")
    t = Table(db, "interval").attach(scope="{s}")
    db.rows("CREATE TYPE kind AS ENUM ('7')")
    for ddl, tag in {
        "TABLE t ALTER s TYPE bigint": "7",
        "TABLE t ALTER s TYPE varchar(9)": hashed(b"7"),
        "TABLE t ALTER s TYPE text": hashed(b"7"),
        "TABLE t ALTER s TYPE kind USING s::kind": hashed(b"7"),
        "TYPE kind RENAME VALUE '7' TO 'shop'": hashed(b"shop"),
    }.items():
        db.rows(f"ALTER {ddl}")
        assert nodes(db) == f"{tag}~1 {tag}~1.1", ddl
    t.sound()


@pytest.mark.parametrize(
    "type, value",
    [
        ("kind[]", "{old,other}"),
        ("named[]", "{old}"),
        ("kinds", "{{old},{other}}"),
        ("span", "[old,other)"),
        ("span[]", '{"[old,)"}'),
        ("span_multirange", "{[old,other]}"),
    ],
)
def test_tags_follow_a_label_inside_another_type(db, type, value):
    db.rows(
        f"""CREATE TYPE kind AS ENUM ('old', 'other'); CREATE DOMAIN named AS kind;
        CREATE DOMAIN kinds AS kind[]; CREATE TYPE span AS RANGE (subtype = kind);
        CREATE TABLE t (s {type} NOT NULL, id int PRIMARY KEY, parent_id int);
        CREATE TABLE fresh (LIKE t INCLUDING ALL);
        INSERT INTO t VALUES ('{value}', 1, NULL), ('{value}', 2, 1);
        SELECT tree_attach('t', scope => '{{s}}')"""
    )
    before = nodes(db)
    db.rows("ALTER TYPE kind RENAME VALUE 'old' TO 'new'")
    db.rows(
        """INSERT INTO fresh SELECT s, id, parent_id FROM t;
        SELECT tree_attach('fresh', scope => '{s}')"""
    )
    assert before != nodes(db)
    assert nodes(db).split() == db.column("SELECT node FROM fresh ORDER BY id")
    assert db.rows("SELECT * FROM tree_check('t')") == []
