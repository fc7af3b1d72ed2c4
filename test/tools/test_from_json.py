"""tree_from_json: new rows, saving an edited tree, and faults in the data."""

import json
import random
import uuid

import pytest
from outline import GUEST, VARIANTS, Outline
from trees import COLUMNS, Table, draw, fails, mentions, parse

FOREST = "1(2(3 4) 5 6(7)) 8(9)"
PLACES = "last_child", "first_child", "before", "after"


def forest(db, encoding, written=FOREST, key="", more="", **options):
    table = Table(db, encoding).create(written, key, more).attach(**options)
    db.rows("CREATE SEQUENCE ids START 20 OWNED BY t.id")
    db.rows("ALTER TABLE t ALTER id SET DEFAULT nextval('ids')")
    return table


def document(written):
    """The objects of a written forest.  A word is a name, and a number an id."""
    below = {None: []}
    for word, parent in parse(written):
        below[word] = []
        key = "id" if word.isdigit() else "name"
        below[parent].append({key: word, "children": below[word]})
    return below[None]


def call(more=""):
    return f"SELECT * FROM tree_from_json('t', $1{more and ', ' + more})"


def load(db, data, more=""):
    data = document(data) if isinstance(data, str) else data
    return db.column(call(more), json.dumps(data))


def save(db, data, more="", existing="upsert"):
    return load(db, data, f"{more and more + ', '}existing => '{existing}'")


def watch_updates(db):
    """A function for the ids whose UPDATE named a column other than a tree column."""
    db.rows(
        """CREATE TABLE written (id int);
           CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql
               AS 'BEGIN INSERT INTO written VALUES (NEW.id); RETURN NULL; END';
           CREATE TRIGGER note AFTER UPDATE OF parent_id, name ON t
               FOR EACH ROW EXECUTE FUNCTION note()"""
    )
    return lambda: sorted(db.column("DELETE FROM written RETURNING id"))


def test_new_rows_go_to_their_place(db, encoding):
    table = forest(db, encoding)
    for more, expected in (
        ("", "1(2(3 4) 5 6(7)) 8(9) 11(13 12) 10"),
        ("place => 'first_root'", "11(13 12) 10 1(2(3 4) 5 6(7)) 8(9)"),
        ("2", "1(2(3 4 11(13 12) 10) 5 6(7)) 8(9)"),
        ("'2', 'first_child'", "1(2(11(13 12) 10 3 4) 5 6(7)) 8(9)"),
        ("5, 'before'", "1(2(3 4) 11(13 12) 10 5 6(7)) 8(9)"),
        ("1, 'after'", "1(2(3 4) 5 6(7)) 11(13 12) 10 8(9)"),
    ):
        db.rows("BEGIN")
        assert load(db, "11(13 12) 10", more) == ["11", "13", "12", "10"]
        table.holds(expected)
        db.rows("ROLLBACK")
    assert db.value("SELECT nextval('ids')") == "20"
    assert load(db, []) == []

    ids = load(db, "a(b(12(c)) 11 d) e", "9")
    table.holds("1(2(3 4) 5 6(7)) 8(9({}({}({}({})) {} {}) {}))".format(*ids))
    names = table.values("name")
    assert [names[row] or row for row in ids] == "a b 12 c 11 d e".split()


@pytest.mark.parametrize("encoding", ["interval"])
def test_rows_are_written_once(db, encoding):
    forest(db, encoding)
    updates = "SELECT pg_stat_get_xact_tuples_updated('t'::regclass)"
    db.rows("BEGIN")
    before = int(db.value(updates))
    load(db, "10(11(12) 13)", "5, 'before'")
    db.rows("SELECT tree_copy('t', 10, 1, 'first_child')")
    assert int(db.value(updates)) == before
    db.rows("ROLLBACK")


def test_round_trip(db, encoding):
    db.rows(
        """CREATE TYPE pair AS (a int, b text);
           CREATE TABLE t (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
               gone int, parent_id int, name text, "a ""b" numeric, tags text[],
               doc jsonb, pair pair, at timestamptz DEFAULT now(), bytes bytea,
               twice numeric GENERATED ALWAYS AS (2 * "a ""b") STORED);
           ALTER TABLE t DROP gone;
           INSERT INTO t (parent_id, name, "a ""b", tags, doc, pair, bytes)
           SELECT nullif(n / 3, 0), E'é"\\n' || n, n / 7.0, ARRAY[['x', NULL]],
                  '{"children": [1, {}]}', (n, 'y')::pair, '\\x00ff'
           FROM generate_series(1, 40) n;
           UPDATE t SET name = NULL, at = NULL, pair = NULL, doc = '[]' WHERE id = 5"""
    )
    table = Table(db, encoding).attach(initial_order="id DESC")
    before = db.value("SELECT tree_json(tree_top(NULL::t))")
    order = db.column("SELECT id FROM tree_descendants(tree_top(NULL::t))")
    versions = table.values("ctid")
    assert db.column(call("existing => 'update'"), before) == order
    assert table.values("ctid") == versions

    table.refuses("23505", call(), before)
    db.rows("TRUNCATE t")
    assert db.column(call(), before) == order
    assert db.value("SELECT tree_json(tree_top(NULL::t))") == before
    assert load(db, "50(a) b") == ["50", "41", "42"]
    table.sound()


def test_defaults_and_ignored_keys(db, encoding):
    db.rows("CREATE DOMAIN small AS int DEFAULT 7 CHECK (VALUE < 10)")
    table = forest(
        db, encoding, "1", more="n serial, size small, kind text DEFAULT 'x'"
    )
    ignored = {"parent_id": "?", COLUMNS[encoding][0]: "?"}
    ids = load(
        db,
        [
            {"n": 50, "size": None, "children": None, **ignored},
            {"id": None, "kind": None, "children": [{}]},
            {"id": 5, "size": 1},
        ],
    )
    assert ids == ["20", "21", "22", "5"]
    table.holds("1 20 21(22) 5")
    values = table.values("n, size, kind")
    assert [values[row] for row in ids] == [
        ("50", None, "x"),
        ("2", "7", None),
        ("4", "7", "x"),
        ("3", "1", "x"),
    ]
    table.refuses("23514", call(), '{"size": 10}')


@pytest.mark.parametrize("encoding", ["interval"])
def test_limits_of_a_column_hold(db, encoding):
    db.rows(
        """CREATE DOMAIN needed AS text NOT NULL;
           CREATE TABLE t (id text PRIMARY KEY, parent_id varchar(2), name needed)"""
    )
    table = Table(db, encoding).attach()
    table.refuses("23502", call(), '[{"id": "a", "name": "a"}, {"id": "b"}]')
    child = {"id": "b", "name": "b"}
    data = json.dumps({"id": "long", "name": "a", "children": [child]})
    table.refuses("22001", call(), data)


def test_ids_from_elsewhere(db, encoding):
    table = Table(db, encoding).create(id_type="uuid").attach()
    ids = load(db, "a(b) c")
    assert {uuid.UUID(new).version for new in ids} == {4}
    table.holds("{}({}) {}".format(*ids))

    db.rows("DROP TABLE t")
    table = Table(db, encoding).create(id_type="text").attach()
    db.rows(
        """CREATE FUNCTION name_it() RETURNS trigger LANGUAGE plpgsql
               AS 'BEGIN NEW.id := upper(coalesce(NEW.id, NEW.name)); RETURN NEW; END';
           CREATE TRIGGER name_it BEFORE INSERT ON t
               FOR EACH ROW EXECUTE FUNCTION name_it();
           INSERT INTO t VALUES ('X'); UPDATE t SET id = 'x'"""
    )
    assert load(db, "a(b) c") == ["A", "B", "C"]
    table.holds("x A(B) C")
    table.refuses("27000", call(), '{"id": "x", "children": [{"id": "y"}]}')


@pytest.mark.parametrize("encoding", ["interval"])
def test_faults_name_their_path(db, encoding):
    table = forest(db, encoding)
    for state, data, paths in (
        ("22023", "7", ["$"]),
        ("22023", "null", ["$"]),
        ("22023", "[{}, []]", ["$[1]"]),
        ("22023", '{"children": {}}', ["$.children"]),
        (
            "22023",
            '[{"children": [{}, {"children": 0}]}]',
            ["$[0].children[1].children"],
        ),
        (
            "22023",
            '{"children": [{"children": [null]}]}',
            ["$.children[0].children[0]"],
        ),
        ("42703", '[{}, {"children": [{"Name": 1}]}]', ["$[1].children[0]", "Name"]),
        ("42703", '{"ctid": "(1,1)"}', ["$", "ctid"]),
        ("42703", json.dumps({"name" + "e" * 100: 1}), ["$"]),
        (
            "21000",
            '[{"id": 11}, {"children": [{"id": "11"}]}]',
            ["$[0]", "$[1].children[0]"],
        ),
    ):
        for existing in "error", "update":
            error = table.refuses(state, call(f"existing => '{existing}'"), data)
            mentions(str(error), *paths)
    for state, data, more in (
        ("22004", None, ""),
        ("22P02", '{"id": "x"}', ""),
        ("23505", '[{}, {"id": 3}]', ""),
        ("22023", "{}", "existing => 'skip'"),
        ("22004", "{}", "NULL, 'before'"),
        ("P0002", "[]", "99"),
        ("P0002", "{}", """1, match => '{"name": "n2"}'"""),
        ("23514", '{"id": 2}', "3, existing => 'upsert'"),
        ("23514", '{"children": [{"id": 2}]}', "2, existing => 'upsert'"),
    ):
        table.refuses(state, call(more), data)


def test_scopes(db, encoding):
    db.rows(
        """CREATE TABLE t (tenant int, id int, parent_id int, name text,
                           PRIMARY KEY (tenant, id))"""
    )
    table = Table(db, encoding).attach(scope="{tenant}")
    mentions(table.refuses("22023", call(), '{"id": 1}').hint, "tenant")
    table.refuses("22023", call("""match => '{"tenant": [1, 2]}'"""), '{"id": 1}')
    for tenant in 1, 2:
        load(db, "1(2 3)", f"""match => '{{"tenant": {tenant}}}'""")
    save(db, "3(2 4)", """1, match => '{"tenant": 2}'""")
    load(db, {"id": 5, "tenant": 1}, "4")
    table.holds("1(2 3)", "tenant = 1")
    table.holds("1(3(2 4(5)))", "tenant = 2")


def test_sorted_tables(db, encoding):
    table = forest(db, encoding, order_by="name")
    written = watch_updates(db)
    table.refuses("22023", call("1, 'first_child'"), "{}")
    assert load(db, "z(y x) a", "8") == ["20", "22", "23", "21"]
    save(
        db, [{"id": 2, "children": [{"id": 4, "name": "a"}, {"id": 9}, {"id": 3}]}], "1"
    )
    table.holds("1(2(4 3 9) 5 6(7)) 8(21 20(23 22))")
    assert written() == ["4", "9"]


def test_saving_writes_what_differs(db, encoding):
    table = forest(db, encoding)
    written = watch_updates(db)
    for data, more, expected, rows in (
        ("1(5 6 2) 8", "", "1(5 6(7) 2(3 4)) 8(9)", "2"),
        ("1(6) 8", "", "1(6(7) 2(3 4) 5) 8(9)", "6"),
        ("3(2(1))", "place => 'last_root'", "8(9) 3(2(1(5 6(7)) 4))", "1 2 3"),
        ("2", "1, 'first_child'", FOREST, ""),
        ("2", "1", "1(5 6(7) 2(3 4)) 8(9)", "2"),
        ("5 9", "5, 'after'", "1(2(3 4) 5 9 6(7)) 8", "9"),
        ("10(5)", "5, 'before'", "1(2(3 4) 10(5) 6(7)) 8(9)", "5"),
        ([{"id": 8, "name": "x"}], "", FOREST, "8"),
    ):
        db.rows("BEGIN")
        save(db, data, more)
        table.holds(expected)
        assert written() == rows.split(), data
        db.rows("ROLLBACK")
    table.refuses(
        "23505", call("""existing => 'upsert', match => '{"name": "x"}'"""), '{"id": 1}'
    )


def test_absent_keys_keep_their_values(db, encoding):
    table = forest(db, encoding, "1 2 3", more="replies int DEFAULT 0, doc json")
    db.rows(
        """CREATE FUNCTION count_reply() RETURNS trigger LANGUAGE plpgsql AS
               'BEGIN UPDATE t SET replies = replies + 1 WHERE id = 2;
                RETURN NULL; END';
           CREATE TRIGGER count_reply AFTER INSERT ON t
               FOR EACH ROW EXECUTE FUNCTION count_reply()"""
    )
    children = [{"id": 2, "name": None}, {"id": 3, "replies": 9, "doc": [1]}]
    save(db, {"id": 4, "children": children})
    table.holds("1 4(2 3)")
    values = table.values("name, replies, doc")
    assert (values["2"], values["3"]) == ((None, "1", None), ("n3", "9", "[1]"))


def test_triggers_skip_rows(db, encoding):
    table = forest(db, encoding)
    db.rows(
        """CREATE TRIGGER z BEFORE UPDATE ON t FOR EACH ROW
               EXECUTE FUNCTION suppress_redundant_updates_trigger()"""
    )
    save(db, "8 1(6 9 5 2)")
    table.holds("8 1(6(7) 9 5 2(3 4))")
    db.rows(
        """CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql
               AS 'BEGIN RETURN NULL; END';
           CREATE TRIGGER a BEFORE INSERT OR UPDATE OF parent_id, name ON t FOR EACH ROW
               WHEN (NEW.id IN (9, 10)) EXECUTE FUNCTION skip()"""
    )
    for data in '[{"id": 10}, {"id": 11}]', '{"id": 9}':
        table.refuses("42501", call("NULL, 'last_root', 'upsert'"), data)
    table.refuses("42501", call("6, 'after', 'update'"), '{"id": 9, "name": "x"}')


@pytest.mark.parametrize("encoding", ["interval"])
def test_rights_and_policies(db, encoding):
    table = forest(db, encoding, more="secret text")
    db.rows(
        """BEGIN; CREATE ROLE regress_editor;
           GRANT USAGE ON SCHEMA work TO regress_editor;
           GRANT USAGE ON ids TO regress_editor;
           GRANT SELECT (id, parent_id), INSERT (parent_id, name) ON t
               TO regress_editor;
           ALTER TABLE t ENABLE ROW LEVEL SECURITY;
           CREATE POLICY mine ON t USING (id <> 5);
           CREATE POLICY fixed ON t AS RESTRICTIVE FOR UPDATE USING (id <> 9);
           SET ROLE regress_editor"""
    )

    def refused(state, data, more="NULL, 'last_root', 'upsert'"):
        db.rows("SAVEPOINT trial")
        fails(db, state, call(more), data)
        db.rows("ROLLBACK TO trial")

    assert load(db, "a(b)", "7") == ["20", "21"]
    refused("42501", '{"secret": "x"}', "")
    refused("42501", '{"id": 3}')
    db.rows(
        """RESET ROLE; GRANT INSERT (id), UPDATE (parent_id) ON t TO regress_editor;
           SET ROLE regress_editor"""
    )
    save(db, "4 3", "2")
    refused("42501", '{"id": 3, "secret": "guess"}')
    refused("42501", '{"id": 9}')
    refused("42501", '{"id": 5}')
    db.rows("RESET ROLE")
    table.holds("1(2(4 3) 5 6(7(20(21)))) 8(9)")
    db.rows("ROLLBACK")


def saved(pairs, listed, target, place):
    """The model: the forest after a save, or None if that closes a cycle."""
    parents = dict(pairs)
    top = parents[target] if place in ("before", "after") else target
    rest = list(pairs)
    at = {"first_child": 0, "last_child": len(rest)}.get(place)
    if at is None:
        at = rest.index((target, top)) + (place == "after")
    named = dict(listed)
    stays = [None if row in named else (row, parent) for row, parent in rest]
    stays[at:at] = [(row, top) for row, parent in listed if parent is None]
    result = [pair for pair in listed if pair[1] is not None] + list(
        filter(None, stays)
    )
    return draw(result) if len(parse(draw(result))) == len(result) else None


def random_forest(rng, rows):
    return parse(
        draw([(row, rng.choice([None] + rows[:n])) for n, row in enumerate(rows)])
    )


def test_random_saves_agree_with_a_model(db, encoding):
    options = {"max_depth": 14, "max_children": 14} if encoding == "pmptt" else {}
    variants = [options]
    if encoding == "interval":
        variants += [{"gapless": True, "unique_index": True}, {"unique_index": True}]
    for seed, options in enumerate(variants):
        rng = random.Random(f"{encoding} {seed}")
        table = forest(db, encoding, **options)
        db.rows(
            """CREATE OR REPLACE FUNCTION look() RETURNS trigger LANGUAGE plpgsql AS
                   $$BEGIN ASSERT NOT EXISTS (SELECT FROM tree_check('t'));
                   RETURN NULL; END$$"""
        )
        for turn in range(60):
            if turn == 30:
                db.rows(
                    "CREATE TRIGGER look AFTER INSERT OR UPDATE ON t "
                    "EXECUTE FUNCTION look()"
                )
            db.rows(
                "DELETE FROM t WHERE NOT EXISTS (SELECT FROM t c "
                "WHERE c.parent_id = t.id) AND id > 8"
            )
            pairs = parse(table.shape())
            ids = rng.sample([str(n) for n in range(1, 14)], rng.randint(1, 9))
            listed = random_forest(rng, ids)
            if rng.random() < 0.5:
                listed = [(r, p if p in ids else None) for r, p in pairs if r in ids]
                rng.shuffle(listed)
                listed = parse(draw(listed))
            target = rng.choice([None] + [row for row, _ in pairs])
            place = rng.choice(PLACES if target else PLACES[:2])
            named = place if target else place.replace("child", "root")
            more = f"{target or 'NULL'}, '{named}', 'upsert'"
            data = json.dumps(document(draw(listed)))
            expected = saved(pairs, listed, target, place)
            if expected is None:
                table.refuses("23514", call(more), data)
                continue
            assert db.column(call(more), data) == [row for row, _ in listed]
            trial = draw(pairs), draw(listed), more
            assert table.shape() == expected, trial
        table.sound()
        db.rows("DROP TABLE t")


@pytest.mark.parametrize("encoding", ["interval", "nested_set"])
def test_depth_is_no_recursion(db, encoding):
    table = forest(db, encoding, "")
    data = '{"children": [' * 2000 + "]}" * 2000
    db.rows("CREATE TABLE source AS SELECT $1::jsonb AS data", data)
    db.rows("SET max_stack_depth = '150kB'")
    assert db.value("SELECT count(*) FROM source, tree_from_json('t', data)") == "2000"
    assert db.value("SELECT max(tree_depth(t)) FROM t") == "2000"
    table.sound()


@pytest.mark.parametrize("encoding", ["interval"])
def test_an_unedited_save_keeps_what_json_cannot_say(db, encoding):
    forest(db, encoding, "1", more="b jsonb, j json, a int[]")
    db.rows("""UPDATE t SET b = 'null', j = '{"z":1,  "a":2}', a = '[0:1]={5,6}'""")
    before = db.rows("SELECT ctid, * FROM t")
    save(db, json.loads(db.value("SELECT tree_json(tree_top(NULL::t))")))
    assert db.rows("SELECT ctid, * FROM t") == before
    save(db, {"id": 1, "b": 1, "j": None, "a": [6, 5]})
    assert db.rows("SELECT b, j, a FROM t") == [("1", None, "{6,5}")]


def test_a_save_takes_no_row_that_is_gone_or_elsewhere(db, encoding):
    table = forest(db, encoding)
    for data, more in (
        ("5 10", "1"),
        ("5(10)", "1"),
        ("5 9", "1"),
        ("5(a(9))", "1"),
        ("1", "1"),
        ("3 5", "4, 'before'"),
        ("10", ""),
        ({"id": 10}, ""),
        ({"id": 2, "children": [{"id": 5}]}, ""),
        ({"id": 2, "children": [{"id": 1}]}, ""),
    ):
        data = json.dumps(document(data) if isinstance(data, str) else data)
        more = f"{more and more + ', '}existing => 'update'"
        mentions(table.refuses("P0002", call(more), data).hint, "upsert")
    save(db, "7(3) a", "1, 'first_child'", "update")
    save(db, "4", "5, 'after'", "update")
    table.holds("1(7(3) 20 2 5 4 6) 8(9)")


def test_a_row_that_leaves_during_the_wait_is_not_fetched(db, a, b, encoding):
    table = forest(db, encoding)
    a.db.rows("BEGIN; UPDATE t SET parent_id = 9 WHERE id = 2")
    b.begin("READ COMMITTED")
    assert b.start(
        """SELECT tree_from_json('t', '[{"id": 3}]', 1, existing => 'update')"""
    )
    a.db.rows("COMMIT")
    assert b.finish() == "P0002"
    table.holds("1(5 6(7)) 8(9(2(3 4)))")


@pytest.mark.parametrize("existing", ["update", "upsert"])
def test_a_save_without_a_place_uproots_nothing(db, encoding, existing):
    table = forest(db, encoding)
    save(db, {"id": 2, "children": document("4 3 a")}, existing=existing)
    save(db, "8 1", existing=existing)
    table.holds("8(9) 1(2(4 3 20) 5 6(7))")
    error = table.refuses("22023", call(f"existing => '{existing}'"), '[{"id": 2}]')
    mentions(error.hint, "target", "last_root")
    save(db, "2", "place => 'last_root'", existing)
    table.holds("8(9) 1(5 6(7)) 2(4 3 20)")


@pytest.mark.parametrize("variant", VARIANTS)
def test_an_unchanged_save_writes_nothing(db, rng, variant):
    model = Outline(rng, 20)
    table = model.store(db, variant)
    versions = table.values("ctid")
    db.rows(f"SET ROLE {GUEST}")
    for match in None, '{"trashed": false}':
        saved = db.value(
            """SELECT count(*) FROM t, tree_from_json('t', tree_json(t,
                match => $1)::jsonb,
                   existing => 'update', match => $1) WHERE NOT trashed""",
            match,
        )
        assert int(saved) >= len(set(model.rows) - model.hidden - model.trashed)
    db.rows(
        """SELECT tree_from_json('t', tree_json(tree_top(t))::jsonb,
            existing => 'update',
               match => jsonb_build_object('site', site)) FROM t;
           RESET ROLE"""
    )
    assert table.values("ctid") == versions


def test_contradictions_in_the_data(db):
    table = Table(db, "interval").create(more="site numeric NOT NULL")
    table.attach(scope="{site}")
    site = """match => '{"site": 7}'"""
    for data, paths in (
        ([{"id": 1}, {"id": 2, "parent_id": 1}], ["$[1]", "$[0]"]),
        ([{"parent_id": "2"}, {"children": [{"id": 2}]}], ["$[0]", "$[1].children[0]"]),
        ([{"id": 1, "site": 7}, {"id": 2}, {"id": 3, "site": 8}], ["$[0]", "$[2]"]),
        ({"id": 1, "site": 7, "children": [{"site": 8}]}, ["$.children[0]"]),
    ):
        mentions(str(table.refuses("22023", call(site), json.dumps(data))), *paths)
    load(db, [{"id": 1, "site": 8, "parent_id": "#"}, {"id": 2, "site": "8.0"}], site)
    table.holds("1 2", "site = 7")
    table.refuses("P0002", call("existing => 'update'"), '{"id": 1, "site": 8}')
