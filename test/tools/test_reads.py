"""The reading functions: arguments, errors, odd labels and odd tables."""

import json
import re

import pytest
from connection import Connection
from trees import COLUMNS, Table, fails, mentions, unfollowed

FOREST = "1(4(7 6) 2 3(5(8))) 10(11) 9"
ON_A_ROW = (
    "children({})",
    "descendants({})",
    "leaves({})",
    "ancestors({})",
    "siblings({})",
    "depth({})",
    "is_leaf({})",
    "size({})",
    "is_descendant({0}, {0})",
    "common_ancestor({0}, {0})",
    "path({})",
    "find({}, '{{a}}')",
    "render({})",
    "json({})",
    "walk({})",
    "walk({}, max_rows => 3, order_by => 'name')",
    "glob({}, '*/**')",
)


def forest(db, encoding, **create):
    table = Table(db, encoding).create(**create).attach()
    db.rows(
        """INSERT INTO t (id, parent_id, name)
        SELECT id, parent, 'n' || id FROM unnest('{1,4,7,6,2,3,5,8,10,11,9}'::int[],
            '{NULL,1,4,4,1,1,3,5,NULL,10,NULL}'::int[]) u(id, parent)"""
    )
    table.holds(FOREST)
    return table


def row(number):
    return f"(SELECT t FROM t WHERE id = {number})"


def ids(db, call, *params):
    return " ".join(db.column(f"SELECT id FROM tree_{call}", *params))


def value(db, call, *params):
    return db.value(f"SELECT tree_{call}", *params)


def test_order_by_and_match(db, encoding):
    forest(db, encoding, more="score int, gone date, tags text[], doc jsonb, blob json")
    db.rows(
        """UPDATE t SET score = id % 2 WHERE id <> 4;
               UPDATE t SET gone = '2020-01-02' WHERE id IN (3, 10);
               UPDATE t SET tags = '{a,b}', doc = '{"k": [1]}' WHERE id IN (1, 2, 5)"""
    )
    got = ids(db, "descendants(tree_top(NULL::t), order_by => 'score DESC')")
    assert got == "1 4 7 6 3 5 8 2 9 10 11"
    assert ids(db, f"children({row(1)}, 'score')") == "2 3 4"
    assert ids(db, f"children({row(1)}, 'score NULLS FIRST, id DESC')") == "4 2 3"
    for match, expected in (
        ({}, "1 4 7 6 2 3 5 8 10 11 9"),
        ({"gone": None}, "1 4 7 6 2 9"),
        ({"gone": "2020-01-02"}, "10"),
        ({"score": 1, "gone": None}, "1 9"),
        ({"tags": ["a", "b"], "doc": {"k": [1]}}, "1 2"),
    ):
        got = ids(db, "descendants(tree_top(NULL::t), match => $1)", json.dumps(match))
        assert got == expected

    alive = """match => '{"gone": null}'"""
    assert ids(db, f"descendants({row(1)}, {alive})") == "4 7 6 2"
    assert ids(db, f"children({row(3)}, {alive})") == ""
    assert ids(db, f"find({row(1)}, '{{n3,n5}}', {alive})") == ""
    assert value(db, f"json({row(3)}, {alive})") is None
    for state, call in (
        ("42703", """children(tree_top(NULL::t), match => '{"nope": 1}')"""),
        ("42703", """children(tree_top(NULL::t), match => '{"ctid": "(0,1)"}')"""),
        ("22023", "children(tree_top(NULL::t), match => '[1]')"),
        ("22023", "children(tree_top(NULL::t), match => 'null')"),
        ("22P02", """children(tree_top(NULL::t), match => '{"score": "x"}')"""),
        ("42883", """children(tree_top(NULL::t), match => '{"blob": {}}')"""),
        ("42703", "children(tree_top(NULL::t), 'nope')"),
        ("42883", "children(tree_top(NULL::t), 'blob')"),
        ("22023", "children(tree_top(NULL::t), '')"),
        ("22023", "descendants(tree_top(NULL::t), -1)"),
        ("22023", f"ancestors({row(1)}, -1)"),
        ("42703", "render(tree_top(NULL::t), 'nope')"),
        ("22004", "render(tree_top(NULL::t), NULL)"),
        ("42703", f"path({row(1)}, 'Name')"),
        ("42703", "json(tree_top(NULL::t), '{id,nope}')"),
        ("22004", "json(tree_top(NULL::t), '{id,NULL}')"),
        ("22023", "find(tree_top(NULL::t), '{{a},{b}}')"),
    ):
        fails(db, state, f"SELECT tree_{call}")


def test_only_attached_tables(db, encoding):
    Table(db, encoding).create("1")
    for call in (*ON_A_ROW, "make_path({}, '{{a}}')"):
        for item in row(1), "tree_top(NULL::t)":
            error = fails(db, "55000", f"SELECT tree_{call.format(item)}")
            mentions(error.hint, "tree_attach")
        fails(db, "42809", f"SELECT tree_{call.format('id')} FROM t")
    fails(db, "42809", "SELECT tree_depth(s) FROM (SELECT id FROM t) s")
    db.rows("CREATE TYPE pair AS (id int); CREATE VIEW v AS TABLE t")
    for name in "pair", "v":
        fails(db, "55000", f"SELECT tree_depth(NULL::{name})")


def test_scopes(db, encoding):
    db.rows(
        """CREATE TABLE t (org text NOT NULL, site int NOT NULL, id int,
                   parent_id int, name text, PRIMARY KEY (org, site, id));
               INSERT INTO t VALUES ('a', 1, 1, NULL, 'a1'), ('a', 1, 2, 1, 'a2'),
                   ('b', 1, 1, NULL, 'b1'), ('b', 1, 2, 1, 'b2'),
                   ('b', 1, 3, 2, 'b3')"""
    )
    Table(db, encoding).attach(scope="{org,site}")
    for call in (
        "children({})",
        "descendants({})",
        "descendants({}, 0)",
        "leaves({})",
        "render({})",
        "json({})",
        "find({}, '{{}}')",
        "walk({}, max_rows => 0)",
        "glob({}, 'a')",
        "make_path({}, '{{a}}')",
        """children({}, match => '{{"org": "a"}}')""",
        """children({}, match => '{{"org": "a", "site": null}}')""",
    ):
        mentions(
            fails(db, "22023", f"SELECT tree_{call.format('tree_top(NULL::t)')}").hint,
            "match",
        )
    got = db.column(
        """SELECT tree_render(tree_top(NULL::t), match => '{"org": "a", "site": 1}')"""
    )
    assert got == ["a1", "└── a2"]
    got = db.rows(
        """SELECT tree_path(t), tree_size(t), (SELECT count(*) FROM
                   tree_siblings(t)) FROM t WHERE id = 2 ORDER BY org"""
    )
    assert got == [("{a1,a2}", "1", "0"), ("{b1,b2}", "2", "0")]
    got = db.rows(
        """SELECT tree_is_descendant(x, y), tree_common_ancestor(x, y)
                   FROM t x, t y WHERE x.name = 'a2' AND y.name = 'b1'"""
    )
    assert got == [("f", None)]


def test_stale_copies(db, encoding):
    forest(db, encoding)
    db.rows(
        """CREATE TABLE old AS SELECT id, t AS item FROM t;
               UPDATE t SET parent_id = 11, name = 'new' WHERE id = 4;
               DELETE FROM t WHERE id = 2"""
    )
    moved, gone = (f"(SELECT item FROM old WHERE id = {n})" for n in (4, 2))
    assert value(db, f"path({moved})") == "{n10,n11,new}"
    assert value(db, f"depth({moved})") == "3"
    assert ids(db, f"descendants({moved})") == "7 6"
    assert value(db, f"is_descendant({moved}, {row(1)})") == "f"
    for call in ON_A_ROW:
        assert db.column(f"SELECT tree_{call.format(gone)}") in ([], [None]), call


def test_rows_of_the_same_statement(db, encoding):
    forest(db, encoding)
    got = db.rows(
        f"""INSERT INTO t VALUES (20, 5, 'x') RETURNING tree_path(t),
                    tree_depth(t), tree_size(t), tree_is_descendant(t, {row(3)})"""
    )
    assert got == [("{n1,n3,n5,x}", "4", "1", "t")]
    db.rows("ALTER TABLE t ALTER id ADD GENERATED ALWAYS AS IDENTITY (START 30)")
    assert (
        value(db, "path(tree_make_path(tree_top(NULL::t), '{n9,a,b}'))") == "{n9,a,b}"
    )


def test_rows_that_a_statement_is_changing(db, encoding):
    """The manual's table, and its form for the path of the values in hand."""
    forest(db, encoding)
    own = "(SELECT tree_path(p) FROM t p WHERE p.id = {0}.parent_id) || {0}.name"
    db.rows(
        f"""CREATE TABLE log (n serial, line text);
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$
        DECLARE r t := coalesce(NEW, OLD);
        BEGIN
            INSERT INTO log (line) SELECT format('%s %s %s %s: %s %s', TG_WHEN,
                tree_path(r), tree_depth(r), (SELECT count(*) FROM tree_ancestors(r)),
                {own.format("OLD")}, {own.format("NEW")});
            RETURN r;
        END $$;
        CREATE TRIGGER a BEFORE INSERT OR UPDATE OF name OR DELETE ON t
            FOR EACH ROW EXECUTE FUNCTION note();
        CREATE TRIGGER b AFTER INSERT OR UPDATE OF name OR DELETE ON t
            FOR EACH ROW EXECUTE FUNCTION note()"""
    )
    old, new = "{n9,a}", "{n1,n2,b}"
    for statement, returned, before, after in (
        (
            "INSERT INTO t VALUES (20, 9, 'a')",
            (old, "2", old),
            f"  0: {{NULL}} {old}",
            f"{old} 2 1: {{NULL}} {old}",
        ),
        (
            "UPDATE t SET parent_id = 2, name = 'b' WHERE id = 20",
            (old, "2", new),
            f"{old} 2 1: {old} {new}",
            f"{new} 3 2: {old} {new}",
        ),
        (
            "DELETE FROM t WHERE id = 20",
            (new, "3", new),
            f"{new} 3 2: {new} {{NULL}}",
            f"  0: {new} {{NULL}}",
        ),
    ):
        sql = f"{statement} RETURNING tree_path(t), tree_depth(t), {own.format('t')}"
        assert db.rows(sql) == [returned]
        lines = db.column("SELECT line FROM log ORDER BY n")
        assert lines[-2:] == [f"BEFORE {before}", f"AFTER {after}"]
    sql = "UPDATE t SET id = 21, parent_id = 9 WHERE id = 2 RETURNING tree_path(t)"
    assert db.value(sql) == "{n9,n2}"


def test_a_null_id_is_a_leaf(db, encoding):
    for id_type in "int", "text":
        columns = f"id {id_type} UNIQUE, parent_id {id_type}, name text"
        db.rows(f"CREATE TABLE t ({columns})")
        Table(db, encoding).attach(id="id")
        db.rows(
            """SET statement_timeout = '10s';
            INSERT INTO t VALUES (NULL, NULL, 'x'), ('1', NULL, 'a'), (NULL, '1', 'y'),
                ('2', '1', 'b'), (NULL, '1', 'z')"""
        )
        lines = ["x", "a", "├── y", "├── b", "└── z"]
        assert db.column("SELECT tree_render(tree_top(NULL::t))") == lines
        got = db.rows(
            """SELECT tree_path(t), tree_is_leaf(t), tree_size(t, '{}'),
                    (SELECT count(*) FROM tree_children(t)),
                    (SELECT count(*) FROM tree_walk(t, per_parent => 9)),
                    (SELECT count(*) FROM tree_glob(t, '*'))
                FROM t WHERE id IS NULL ORDER BY name"""
        )
        assert got == [
            (path, "t", "1", "0", "0", "0") for path in ("{x}", "{a,y}", "{a,z}")
        ]
        assert db.rows("SELECT tree_find(tree_top(NULL::t), '{x,a}')") == []
        db.rows("DROP TABLE t")


@pytest.mark.parametrize("encoding", ["interval"])
def test_lists_of_any_type(db, encoding):
    db.rows(
        """CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE TYPE pair AS (a int, b int);
        CREATE DOMAIN code AS varchar(3) NOT NULL DEFAULT 'a' CHECK (VALUE <> 'bad');
        CREATE DOMAIN tags AS text[]"""
    )
    forest(db, encoding, more="m mood, p pair, c code, d date, g tags")
    db.rows(
        """UPDATE t SET m = 'sad', p = (1, 2), c = 'x', d = '2020-01-02', g = '{a,b}'
        WHERE id = 10"""
    )
    for match, expected in (
        ({"m": ["glad", "sad"]}, "10"),
        ({"m": ["glad", None]}, "1 9"),
        ({"p": [{"a": 1, "b": 2}, {"a": 2}]}, "10"),
        ({"c": ["x", "y", None]}, "10"),
        ({"d": ["2020-01-02", None], "id": [10, "9", 4]}, "10 9"),
        ({"g": ["a", "b"]}, "10"),
        ({"g": ["a"]}, ""),
        ({"name": []}, ""),
    ):
        assert (
            ids(db, "children(tree_top(NULL::t), match => $1)", json.dumps(match))
            == expected
        )
    for state, match in (
        ("22023", {"name": [["a"]]}),
        ("22P02", {"id": [1, "x"]}),
        ("23514", {"c": ["bad"]}),
    ):
        fails(
            db,
            state,
            "SELECT tree_children(tree_top(NULL::t), NULL, $1)",
            json.dumps(match),
        )


@pytest.mark.parametrize("encoding", ["interval"])
def test_hints_for_other_rows_work(db, encoding):
    forest(db, encoding)
    db.rows("ALTER TABLE t RENAME TO folders; CREATE VIEW live AS TABLE folders")
    for state, source, count in (
        ("55000", "live v", 1),
        ("42809", "(TABLE folders) s", 2),
    ):
        sql = f"SELECT tree_path({{}}) FROM {source} WHERE id = 4"
        hint = fails(db, state, sql.format(source[-1])).hint
        forms = re.findall(r"as in (tree_row\(.*?\)|\w+::\w+)", hint)
        assert [db.value(sql.format(form)) for form in forms] == ["{n1,n4}"] * count


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_node_is_not_remembered_between_statements(db, encoding):
    forest(db, encoding)
    db.rows(
        """CREATE FUNCTION node_of_4() RETURNS ni_node STABLE LANGUAGE plpgsql
            AS $$ BEGIN RETURN tree_node('t', 4); END $$;
        BEGIN;
        PREPARE below AS SELECT count(*) FROM t WHERE node <@ tree_node('t', 3)"""
    )
    for parent, size in (1, "3"), (5, "6"), (9, "3"):
        db.rows(f"UPDATE t SET parent_id = {parent} WHERE id = 4")
        assert db.rows("SELECT node_of_4()") == db.rows(
            "SELECT node FROM t WHERE id = 4"
        )
        assert db.value("EXECUTE below") == size
    assert db.value("SELECT bool_and(node = tree_node('t', id)) FROM t") == "t"
    db.rows("DEALLOCATE below")


def test_one_snapshot(db, encoding):
    forest(db, encoding)
    other = Connection(db.dbname)
    db.rows("BEGIN; DECLARE c CURSOR FOR SELECT tree_path(t) FROM t WHERE id = 8")
    other.rows("UPDATE work.t SET parent_id = 9 WHERE id = 5")
    assert db.column("FETCH c") == ["{n1,n3,n5,n8}"]
    db.rows("COMMIT")
    other.close()


def test_damaged_tables(db, encoding):
    table = forest(db, encoding)
    table.behind_its_back("INSERT INTO t VALUES (20, 4, 'x')")
    calls = [call.format(row(20)) for call in ON_A_ROW]
    for call in (
        *calls,
        f"children({row(4)})",
        "json(tree_top(NULL::t))",
        f"siblings({row(7)})",
    ):
        mentions(fails(db, "55000", f"SELECT tree_{call}").hint, "tree_rebuild")

    table.behind_its_back("DELETE FROM t WHERE id = 20")
    table.behind_its_back("UPDATE t SET parent_id = 5 WHERE id = 1")
    for call in f"path({row(8)})", f"ancestors({row(1)})", f"render({row(3)})":
        mentions(fails(db, "23514", f"SELECT tree_{call}").hint, "tree_check")


@pytest.mark.parametrize("encoding", ["interval"])
def test_drawing_without_unicode(db, encoding):
    db.rows("CREATE DATABASE tools_latin ENCODING 'LATIN1' TEMPLATE template0")
    latin = Connection("tools_latin")
    latin.rows("CREATE EXTENSION nested_tree")
    Table(latin, encoding).create("1(2(3) 4(5))").attach()
    latin.rows("UPDATE t SET name = 'é' WHERE id = 3")
    lines = latin.column("SELECT tree_render(tree_top(NULL::t))")
    latin.close()
    db.rows("DROP DATABASE tools_latin WITH (FORCE)")
    assert lines == ["n1", "|-- n2", "|   `-- é", "`-- n4", "    `-- n5"]


def test_odd_labels(db, encoding):
    labels = {
        'say "hi"\\': 'say "hi"\\',
        "two\nlines\r\tand a tab": r"two\nlines\r\tand a tab",
        "\x1b[2J\x7f\x85\u2028": r"\u001b[2J\u007f\u0085\u2028",
        "žluť 🌳": "žluť 🌳",
        "{a,b}": "{a,b}",
        "NULL": "NULL",
        "": "",
        None: "",
    }
    Table(db, encoding).create().attach()
    for number, label in enumerate(labels):
        db.rows("INSERT INTO t VALUES ($1, NULL, $2)", number, label)
    assert db.column("SELECT tree_render(tree_top(NULL::t))") == list(labels.values())
    expected = [{"name": label, "children": []} for label in labels]
    assert json.loads(value(db, "json(tree_top(NULL::t), '{name}')")) == expected
    aggregate = "json_agg(id, parent_id, jsonb_build_object('name', name) ORDER BY id)"
    assert json.loads(value(db, f"{aggregate} FROM t")) == expected
    got = db.column(
        "SELECT f.id FROM t, tree_find(tree_top(NULL::t), tree_path(t)) f ORDER BY t.id"
    )
    assert got == [str(number) for number in range(len(labels))]


def test_json_columns(db, encoding):
    table = Table(db, encoding).create(
        "1(2)", more='dropped int, "a ""b""" numeric[], doc json, seen timestamp'
    )
    table.attach()
    db.rows(
        """ALTER TABLE t DROP dropped, ADD late bool DEFAULT true;
               UPDATE t SET "a ""b\"\"\" = '{1.5,NaN}', doc = '{"x": [null]}',
                   seen = '2020-01-02 03:04' WHERE id = 1"""
    )
    leaf = dict.fromkeys(('a "b"', "doc", "seen"))
    leaf.update(id=2, parent_id=1, name="n2", late=True, children=[])
    root = {
        "id": 1,
        "parent_id": None,
        "name": "n1",
        'a "b"': [1.5, "NaN"],
        "doc": {"x": [None]},
        "seen": "2020-01-02T03:04:00",
        "late": True,
    }
    assert json.loads(value(db, f"json({row(1)})")) == {**root, "children": [leaf]}
    assert json.loads(value(db, "json(tree_top(NULL::t), levels => 1)")) == [
        {**root, "children": []}
    ]
    assert value(db, "json(tree_top(NULL::t), levels => 0)") == "[]"
    assert value(db, f"json({row(2)}, '{{}}')") == '{"children": []}'
    got = value(db, f"json({row(2)}, '{{name,id,name}}')")
    assert got == '{"name": "n2", "id": 2, "children": []}'
    first = COLUMNS[encoding][0]
    got = str(json.loads(value(db, f"json({row(2)}, '{{{first}}}')"))[first])
    assert got == (table.values(first)["2"])
    assert db.rows(f"SELECT * FROM tree_children({row(1)})") == db.rows(
        "SELECT * FROM t WHERE id = 2"
    )
    db.rows("ALTER TABLE t ADD children int")
    fails(db, "42701", "SELECT tree_json(tree_top(NULL::t))")


@pytest.mark.parametrize("encoding", ["interval"])
def test_aggregate(db, encoding):
    def nest(rows, payload="jsonb_build_object('k', id)"):
        return f"json_agg(id, up, {payload}) FROM (VALUES {rows}) v(id, up)"

    def tree(key, *children):
        return {"k": key, "children": list(children)}

    got = json.loads(
        value(db, nest("(3, 1::bigint), (5, 99), (2, 1), (1, NULL), (4, 3)"))
    )
    assert got == [tree(5), tree(1, tree(3, tree(4)), tree(2))]
    assert json.loads(value(db, nest("('b', 'a'), (NULL, 'a'), ('a', NULL)"))) == [
        tree("a", tree("b"), tree(None))
    ]
    assert value(db, nest("(1, 0)", "NULL")) == '[{"children": []}]'
    assert value(db, nest("(1, 0)") + " WHERE false") == "[]"
    running = db.column(
        """SELECT tree_json_agg(id, id - 1, jsonb_build_object('k', id))
                           OVER (ORDER BY id DESC) FROM generate_series(1, 2) id"""
    )
    assert [json.loads(text) for text in running] == [[tree(2)], [tree(1, tree(2))]]
    error = fails(db, "23514", "SELECT tree_" + nest("(1, 7), (7, 8), (8, 7)"))
    mentions(error.message, 7)
    fails(db, "23514", "SELECT tree_" + nest("(1, 1)"))
    fails(db, "21000", "SELECT tree_" + nest("(1, 0), (1, 0)"))
    fails(db, "22023", "SELECT tree_" + nest("(1, 0)", "'[]'"))
    fails(db, "22023", "SELECT tree_" + nest("(1, 0)", """'{"children": 1}'"""))
    fails(db, "42883", "SELECT tree_" + nest("(point(1, 1), point(0, 0))"))


def test_wide_families(db, encoding):
    """More parents on a level than one query of the walk takes."""
    db.rows(
        """CREATE TABLE t (id int PRIMARY KEY, parent_id bigint, name text);
               INSERT INTO t SELECT i, NULL, i FROM generate_series(1, 300) i;
               INSERT INTO t SELECT 1000 * i + j, i, j FROM generate_series(1, 300) i,
                   generate_series(1, i % 4) j;
               INSERT INTO t SELECT -id, id, 0 FROM t WHERE id > 1000 AND id % 3 = 0"""
    )
    Table(db, encoding).attach(
        **({"max_depth": 3, "max_children": 300} if encoding == "pmptt" else {})
    )
    expected = []
    for i in range(1, 301):
        expected.append(i)
        for child in range(1000 * i + 1, 1000 * i + i % 4 + 1):
            expected += [child] if child % 3 else [child, -child]
    assert ids(db, "descendants(tree_top(NULL::t))") == " ".join(map(str, expected))


def test_types_of_id(db, encoding):
    db.rows(
        """CREATE DOMAIN code AS varchar(9) COLLATE "POSIX" CHECK (VALUE <> '');
               CREATE DOMAIN required AS int NOT NULL DEFAULT 1;
               CREATE TYPE pair AS (a int, b int);
               CREATE TYPE letter AS ENUM ('a', 'b', 'c', 'd')"""
    )
    for id_type, keys in (
        ("code", ("a-b.c", "žluť", "x'y", "d")),
        ("letter", "abcd"),
        ("numeric", ("1.5", "2", "3", "4")),
        ("int[]", ("{1}", "{1,2}", "{3}", "{4,4}")),
        ("pair", ("(1,1)", "(1,2)", "(2,1)", "(2,2)")),
        ("uuid", [f"{n}0000000-0000-0000-0000-000000000000" for n in range(4)]),
    ):
        a, b, c, d = keys
        table = Table(db, encoding).create(id_type=id_type, more="r required").attach()
        table.insert([(a, None), (b, a), (c, a), (d, b)])
        walk = """SELECT id FROM tree_descendants(tree_top(NULL::t),
            match => '{"r": 1}')"""
        assert db.column(walk) == [a, b, d, c]
        up = "SELECT a.id FROM t, tree_ancestors(t) a WHERE t.id::text = $1"
        assert db.column(up, d) == [a, b]
        assert db.value("SELECT tree_move('t', $1::text, $2, 'before')", c, b) == "1"
        assert db.value("SELECT tree_delete('t', $1::text, 'promote')", b) == "1"
        assert db.column(walk) == [a, c, d]
        assert db.value("SELECT tree_delete('t', $1::text, 'cascade')", a) == "3"
        db.rows("DROP TABLE t")


def test_changes_to_the_table(db, encoding):
    forest(db, encoding, more="extra int")
    sql = """SELECT count(*) FROM tree_descendants(tree_top(NULL::{}),
             match => '{{"extra": {}}}')"""
    assert db.value(sql.format("t", 1)) == "0"
    db.rows("ALTER TABLE t ALTER extra TYPE text USING '1'")
    assert db.value(sql.format("t", 1)) == "11"
    db.rows('ALTER TABLE t RENAME TO "t 2"; ALTER TABLE "t 2" RENAME id TO "select"')
    assert db.value(sql.format('"t 2"', 1)) == "11"
    Table(db, encoding).create("1", more="extra text DEFAULT '1'").attach()
    assert db.value(sql.format("t", 1)) == "1"


@pytest.mark.parametrize("encoding", ["interval"])
def test_kept_plans_are_bounded(db, encoding):
    forest(db, encoding, more=", ".join(f"c{n} int" for n in range(25)))
    count = """SELECT count(*) FROM pg_backend_memory_contexts
               WHERE name = 'CachedPlanSource'"""
    db.rows("BEGIN")
    db.rows(
        """SELECT tree_children(tree_top(NULL::t), format('c%s, c%s', a, b))
               FROM generate_series(0, 24) a, generate_series(0, 24) b"""
    )
    during = int(db.value(count))
    db.rows("COMMIT")
    assert int(db.value(count)) <= during - 625
    assert ids(db, "children(tree_top(NULL::t), 'c1, c2')") == "1 9 10"


@pytest.mark.parametrize("encoding", ["interval"])
def test_every_function_is_described(db, encoding):
    got = db.column(
        r"""SELECT proname FROM pg_proc WHERE proname LIKE 'tree\_%'
                      AND obj_description(oid, 'pg_proc') IS NULL"""
    )
    assert got == []


def test_json_leaves_out_inherited_columns(db, encoding):
    db.rows(
        """CREATE TABLE t (id int PRIMARY KEY, parent_id int, name text, url text);
        INSERT INTO t VALUES (1, NULL, 'a'), (2, 1, 'b')"""
    )
    Table(db, encoding).attach()
    url = "coalesce(parent.url, '') || name"
    db.rows("SELECT tree_add_inherited('t', 'url', $1)", url)

    def child(columns):
        sql = f"SELECT tree_json(tree_row(NULL::t, 2), {columns})"
        return json.loads(db.value(sql))

    own = {"id": 2, "parent_id": 1, "name": "b", "children": []}
    assert child("NULL") == own
    assert child("'{url}'") == {"url": "ab", "children": []}
    db.rows("SELECT tree_drop_inherited('t', 'url')")
    assert child("NULL") == {**own, "url": "ab"}


@pytest.mark.parametrize("encoding", ["interval"])
def test_patterns_ignore_the_padding_of_labels(db, encoding):
    db.rows(
        """CREATE TABLE t (id int PRIMARY KEY, parent_id int, name char(8));
        INSERT INTO t VALUES (1, NULL, 'a'), (2, 1, 'b.c'), (3, 1, 'b.cc')"""
    )
    Table(db, encoding).attach()
    for pattern in "a/b.c", "?/*.c", "**/b.?":
        assert db.column(
            "SELECT id FROM tree_glob(tree_top(NULL::t), $1)", pattern
        ) == ["2"]


@pytest.mark.parametrize("encoding", ["interval"])
def test_patterns_cross_many_families_with_any_id(db, encoding):
    db.rows("CREATE DOMAIN code AS varchar(9)")
    for own, parent in (
        ("int", "bigint"),
        ("bigint", "int"),
        ("code", "code"),
        ("char(5)", "char(5)"),
    ):
        db.rows(
            f"""DROP TABLE IF EXISTS t;
            CREATE TABLE t (id {own} PRIMARY KEY, parent_id {parent}, name text);
            INSERT INTO t SELECT n, NULL, 'top' FROM generate_series(100, 399) n;
            INSERT INTO t SELECT 999 - n, n, 'x' FROM generate_series(100, 399) n"""
        )
        Table(db, encoding).attach()
        found = db.column("SELECT id::int FROM tree_glob(tree_top(NULL::t), '*/x')")
        assert found == [str(999 - n) for n in range(100, 400)], own


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_foreign_partition_is_read_by_its_wrapper(db, encoding):
    """The server allows one only after the table's key has been dropped."""
    if not db.rows("SELECT 1 FROM pg_available_extensions WHERE name = 'file_fdw'"):
        pytest.skip("file_fdw is not installed")
    db.rows(
        """CREATE TABLE t (org int, id int, parent_id int, PRIMARY KEY (org, id))
            PARTITION BY LIST (org);
        CREATE TABLE near PARTITION OF t FOR VALUES IN (1);
        INSERT INTO t VALUES (1, 7)"""
    )
    Table(db, encoding).attach(id="id", scope="{org}")
    far = """ALTER TABLE t DROP CONSTRAINT t_pkey CASCADE;
        CREATE EXTENSION file_fdw; CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
        CREATE FOREIGN TABLE far PARTITION OF t FOR VALUES IN (2)
            SERVER files OPTIONS (filename '/dev/null')"""
    db.rows(unfollowed(far))
    assert db.value("SELECT tree_node('t', 7)") == "1~1"


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_null_scope_is_reported(db, encoding):
    if db.version < 18:
        pytest.skip("NOT NULL cannot be NOT VALID before version 18")
    db.rows(
        """CREATE TABLE t (org text CONSTRAINT given NOT NULL, id int, parent_id int,
            name text, UNIQUE (org, id));
        INSERT INTO t VALUES ('a', 1, NULL, 'n1')"""
    )
    Table(db, encoding).attach(id="id", scope="{org}").behind_its_back(
        """ALTER TABLE t DROP CONSTRAINT given; UPDATE t SET org = NULL;
        ALTER TABLE t ADD NOT NULL org NOT VALID"""
    )
    for call in *ON_A_ROW, "row({}, 1)":
        error = fails(db, "23502", f"SELECT tree_{call.format('t')} FROM t")
        mentions(str(error), "org")
