"""tree_attach: what it adds, each option, each refusal, and adoption."""

import re

import pytest
from trees import (
    COLUMNS,
    POSITION,
    Table,
    attach_sql,
    draw,
    fails,
    mentions,
    said,
    with_dimensions,
)

TYPES = {
    "interval": ["ni_node"],
    "pmptt": ["bigint", "bigint", "integer", "integer", "integer"],
    "nested_set": ["bigint", "bigint", "integer"],
}


def columns(db):
    return db.rows(
        "SELECT attname, atttypid::regtype FROM pg_attribute WHERE attrelid = "
        "'t'::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum"
    )


def indexes(db):
    """Each as "(a, b)" or "unique (a, b)"."""
    return db.column(
        "SELECT CASE WHEN indisunique THEN 'unique ' ELSE '' END || substring("
        "pg_get_indexdef(indexrelid) FROM 'btree (.*)') FROM pg_index "
        "WHERE indrelid = 't'::regclass ORDER BY 1"
    )


def kind(table):
    return "unique " if table.encoding == "pmptt" else ""


def foreign_keys(db):
    return db.column(
        "SELECT pg_get_constraintdef(oid) FROM pg_constraint "
        "WHERE conrelid = 't'::regclass AND contype = 'f'"
    )


def parts(db):
    triggers = db.column("SELECT tgname FROM pg_trigger WHERE tgrelid = 't'::regclass")
    return columns(db), indexes(db), foreign_keys(db), sorted(triggers)


def refuses_to_attach(db, table, sqlstate, **options):
    before = parts(db)
    error = table.refuses(sqlstate, table.attach_sql(**options))
    assert parts(db) == before
    return error


def options_shown(db, names):
    return db.rows(f"SELECT {names} FROM tree_tables WHERE tbl = 't'::regclass")


def test_adds_columns_indexes_a_key_and_statistics(db, encoding):
    t = Table(db, encoding).create("3(5 4) 1(2)", key=None)
    assert db.value(t.attach_sql()) == "5"
    t.holds("1(2) 3(4 5)")
    assert columns(db)[3:] == list(zip(COLUMNS[encoding], TYPES[encoding]))
    assert foreign_keys(db) == ["FOREIGN KEY (parent_id) REFERENCES t(id)"]
    assert encoding == "nested_set" or f"{kind(t)}({t.position})" in indexes(db)
    assert any(index.startswith("(parent_id, ") for index in indexes(db)), indexes(db)
    analyzed = (
        "SELECT attname FROM pg_stats WHERE (schemaname, tablename) = ('work', 't')"
    )
    assert set(COLUMNS[encoding]) <= set(db.column(analyzed))


def test_says_so_in_one_notice(db, encoding):
    t = Table(db, encoding).create("1(2)", key=None)
    notice = said(db, t.attach_sql())
    assert re.findall(r"(?m)^[A-Z]+(?=:)", notice) == ["NOTICE"]
    mentions(notice, *COLUMNS[encoding], '"id"', '"parent_id"')
    assert said(db, t.attach_sql()) == ""


def test_a_new_table_is_filled_without_scans(db, encoding):
    """The foreign key's plan is kept, so it must not be one for few rows."""
    scans = "SELECT pg_stat_get_xact_numscans('t'::regclass)"
    ways = ["SELECT tree_attach"] + ["CALL tree_attach_concurrently"] * (
        encoding == "interval"
    )
    for way in ways:
        for forest in ("", "1(2 3)"):
            t = Table(db, encoding).create(forest)
            db.rows(t.attach_sql().replace("SELECT tree_attach", way))
            db.rows("BEGIN")
            before = db.value(scans)
            for row in range(4, 40):
                parent = row // 3 if row >= 12 else None
                db.rows("INSERT INTO t VALUES ($1, $2)", row, parent)
            assert db.value(scans) == before
            db.rows("COMMIT; DROP TABLE t")


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_table_that_has_been_analyzed_keeps_its_size(db, encoding):
    t = Table(db, encoding).create("1(2 3)")
    db.rows("ANALYZE t")
    t.attach()
    assert db.value("SELECT reltuples FROM pg_class WHERE oid = 't'::regclass") == "3"


@pytest.mark.parametrize("choice, shape", [(0, "1(3 2)"), (1, "3(2 1)")])
def test_does_not_choose_between_two_parents(db, encoding, choice, shape):
    t = Table(db, encoding).create("1(2 3)", key=None, more="author int REFERENCES t")
    db.rows("UPDATE t SET author = nullif(3, id)")
    error = t.refuses("22023", t.attach_sql(initial_order="id DESC"))
    mentions(error.detail, "author", "parent_id")
    db.rows(error.hint.splitlines()[1 + choice])
    parent = ("parent_id", "author")[choice]
    t.attach()
    assert options_shown(db, "parent, encoding") == [(parent, encoding)]
    drawn = f"SELECT id, {parent} FROM tree_descendants(tree_top(NULL::t))"
    assert draw(db.rows(drawn)) == shape


def test_attaching_online_does_not_choose_either(db):
    t = Table(db, "interval").create("1(2)", key=None, more="author int REFERENCES t")
    error = t.refuses("22023", "CALL tree_attach_concurrently('t', batch_rows => 7)")
    call = error.hint.splitlines()[1]
    assert call.endswith("parent => 'parent_id', batch_rows => '7');")
    db.rows(call)
    t.holds("1(2)")


def test_points_to_the_column_that_the_parent_references(db, encoding):
    db.rows(
        """
        CREATE TABLE t (n int PRIMARY KEY, id int UNIQUE, up int REFERENCES t (id));
        INSERT INTO t VALUES (1, 10, NULL), (2, 20, 10)"""
    )
    t = Table(db, encoding)
    mentions(refuses_to_attach(db, t, "42703").hint, "id => 'id'")
    mentions(refuses_to_attach(db, t, "23503", parent="up").hint, "id => 'id'")
    t.attach(id="id")
    assert options_shown(db, "id, parent") == [("id", "up")]


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_rewrite_leaves_no_dead_entries_in_the_position_index(db, encoding):
    t = Table(db, encoding).create()
    db.rows("INSERT INTO t SELECT i, nullif(i / 5, 0) FROM generate_series(1, 9000) i")
    size = "SELECT pg_relation_size('t_node_idx')"
    before = t.attach(rewrite=True) and db.value(size)
    db.rows("VACUUM FULL t")
    assert before == db.value(size)


@pytest.mark.parametrize("encoding", ["nested_set"])
def test_adopts_numbers_under_a_deferred_unique_constraint(db, encoding):
    more = "set_start int UNIQUE INITIALLY DEFERRED, set_end int, depth int"
    t = Table(db, encoding).create("1(2 3)", more=more)
    db.rows("UPDATE t SET set_start = 2 * id, set_end = 9, depth = 1")
    t.attach(adopt=True).holds("1(2 3)")


def test_a_null_in_the_scope_is_a_clear_error(db, encoding):
    if db.version < 18:
        pytest.skip("NOT NULL cannot be NOT VALID before version 18")
    t = Table(db, encoding).create("1(2)", more="shop text")
    unchecked = "ALTER TABLE t ADD NOT NULL shop NOT VALID"
    db.rows(unchecked)
    mentions(refuses_to_attach(db, t, "23502", scope="{shop}").message, "shop")
    db.rows("UPDATE t SET shop = 'a'")
    t.attach(scope="{shop}")
    t.behind_its_back(
        f"ALTER TABLE t ALTER shop DROP NOT NULL; UPDATE t SET shop = NULL; {unchecked}"
    )
    for call in ("tree_rebuild('t')", "* FROM tree_check('t')"):
        mentions(fails(db, "23502", f"SELECT {call}").message, "shop")


def test_adds_no_key_or_index_twice(db, encoding):
    t = Table(db, encoding).create("1(2)", key="ON DELETE CASCADE").attach()
    assert len(foreign_keys(db)) == 1
    before = parts(db)[:3]
    db.rows("SELECT tree_detach('t')")
    assert (t.attach(adopt=True) and parts(db)[:3]) == before


def test_a_second_call_does_nothing_or_is_refused(db, encoding):
    options = {"order_by": "name DESC", "scope": "{tenant}"}
    t = Table(db, encoding).create("1(2 3)", more="tenant int NOT NULL DEFAULT 1")
    before = t.attach(**options).values("ctid"), parts(db)
    assert db.value(t.attach_sql(**options)) == "3"
    t.attach(**options, id="id", parent="parent_id")
    assert (t.values("ctid"), parts(db)) == before
    for other in (
        {"order_by": "name"},
        {"order_by": None},
        {"scope": None},
        {"max_depth": 5},
        {"columns": {COLUMNS[encoding][0]: "other"}},
    ):
        assert refuses_to_attach(db, t, "55000", **{**options, **other}).hint
    other = "interval" if encoding == "nested_set" else "nested_set"
    t.refuses("55000", attach_sql("t", {"encoding": other, **options}))


def test_is_undone_by_a_rollback(db, encoding):
    t = Table(db, encoding).create("1(2)")
    before = parts(db)
    for rewrite in (False, True):
        db.rows(f"BEGIN; {t.attach_sql(rewrite=rewrite)}")
        db.rows("INSERT INTO t VALUES (3, 1); ROLLBACK")
        assert parts(db) == before
    db.rows("INSERT INTO t VALUES (4, 2)")
    t.attach().holds("1(2(4))")


def test_works_in_the_transaction_that_made_the_table(db, encoding):
    """As a migration does it, with the checks of a deferred key behind it."""
    db.rows("BEGIN")
    t = Table(db, encoding).create("1(2)", key="DEFERRABLE INITIALLY DEFERRED")
    db.rows("SET CONSTRAINTS ALL IMMEDIATE")
    t.attach()
    db.rows("INSERT INTO t VALUES (3, 1); COMMIT")
    t.holds("1(2 3)")


def test_takes_temporary_and_unlogged_tables(db, encoding):
    for kind in ("UNLOGGED", "TEMPORARY"):
        db.rows(f"CREATE {kind} TABLE t (id int PRIMARY KEY, parent_id int)")
        t = Table(db, encoding).attach()
        db.rows("INSERT INTO t VALUES (2, 1), (1, NULL), (3, NULL)")
        db.rows("UPDATE t SET parent_id = 3 WHERE id = 1")
        t.holds("3(1(2))")
        db.rows("DROP TABLE t")


def test_refuses_what_is_no_ordinary_table(db, encoding):
    db.rows(
        """
        CREATE TABLE whole (id int PRIMARY KEY, parent_id int) PARTITION BY RANGE (id);
        CREATE TABLE part PARTITION OF whole DEFAULT;
        CREATE TABLE elder (id int PRIMARY KEY, parent_id int);
        CREATE TABLE heir (PRIMARY KEY (id)) INHERITS (elder);
        CREATE VIEW v AS TABLE elder; CREATE MATERIALIZED VIEW m AS TABLE elder"""
    )
    options = with_dimensions(encoding)
    for name in ("whole", "part", "elder", "heir"):
        fails(db, "0A000", attach_sql(name, options))
    for name in ("v", "m", "elder_pkey"):
        fails(db, "0A000", attach_sql(name, options))
    fails(db, "42P01", "SELECT tree_attach(12::oid::regclass)")
    fails(db, "22004", "SELECT tree_attach(NULL)")


def test_finds_the_id_and_the_parent(db, encoding):
    db.rows(
        """
        CREATE TABLE t (parent text, boss bigint, badge bigint PRIMARY KEY,
                        FOREIGN KEY (boss) REFERENCES t);
        INSERT INTO t VALUES ('decoy', NULL, 1), ('decoy', 1, 2)"""
    )
    Table(db, encoding).attach()
    assert options_shown(db, "id, parent") == [("badge", "boss")]
    assert db.column("SELECT tree_depth(t) FROM t ORDER BY badge") == ["1", "2"]


def test_takes_an_id_that_is_not_the_primary_key(db, encoding):
    db.rows(
        """
        CREATE TABLE t (n serial PRIMARY KEY, id text UNIQUE, parent_id text);
        INSERT INTO t (id, parent_id) VALUES ('b', 'a'), ('a', NULL)"""
    )
    t = Table(db, encoding).attach(id="id")
    db.rows("INSERT INTO t (id, parent_id) VALUES ('c', 'a')")
    t.holds("a(b c)")
    # A row without an id has no children, and must not be taken for the top.
    db.rows("INSERT INTO t (id, parent_id) VALUES (NULL, 'c')")
    t.sound()


def test_an_id_must_be_unique_and_is_kept_so(db, encoding):
    db.rows("CREATE TABLE t (id int, parent_id int); INSERT INTO t VALUES (1), (1)")
    t = Table(db, encoding)
    refuses_to_attach(db, t, "23505", id="id")
    db.rows("TRUNCATE t; INSERT INTO t VALUES (1)")
    t.attach(id="id").refuses("23505", "INSERT INTO t VALUES (1)")


def test_refuses_to_guess(db, encoding):
    t = Table(db, encoding)
    for sqlstate, definition in (
        ("22023", "id int, parent_id int"),
        ("42703", "id int PRIMARY KEY, name text"),
        ("22023", "a int, id int, parent_id int, PRIMARY KEY (a, id)"),
        (
            "22023",
            "id int PRIMARY KEY, mother int REFERENCES t, father int REFERENCES t",
        ),
    ):
        db.rows(f"DROP TABLE IF EXISTS t; CREATE TABLE t ({definition})")
        assert refuses_to_attach(db, t, sqlstate).hint, definition
    t.attach(parent="mother")


def test_refuses_unfit_columns(db, encoding):
    db.rows(
        """
        CREATE TABLE t (id int PRIMARY KEY, parent_id int, name text, plain int,
                        spot point, tenant int)"""
    )
    t = Table(db, encoding)
    for option in ("id", "parent", "order_by", "initial_order"):
        mentions(
            refuses_to_attach(db, t, "42703", **{option: "absent"}).message, "absent"
        )
        refuses_to_attach(db, t, "42883", **{option: "spot"})
        refuses_to_attach(db, t, "42703", **{option: "ctid"})
    refuses_to_attach(db, t, "42703", scope="{absent}")
    for sqlstate, options in (
        ("22023", {"parent": "id"}),
        ("42804", {"parent": "name"}),
        ("22023", {"scope": "{tenant}"}),
        ("22023", {"scope": "{id}"}),
        ("22023", {"scope": "{NULL}"}),
        ("42703", {"order_by": COLUMNS[encoding][0]}),
        ("22023", {"columns": {COLUMNS[encoding][0]: "parent_id"}, "adopt": True}),
    ):
        refuses_to_attach(db, t, sqlstate, **options)


def test_refuses_senseless_options(db, encoding):
    t = Table(db, encoding).create("1")
    first = COLUMNS[encoding][0]
    senseless = [
        {"max_depth": 0},
        {"max_depth": -1},
        {"columns": {"nonsense": "x"}},
        {"columns": {first: 7}},
        {"columns": {first: ""}},
        {"columns": "[]"},
    ]
    if encoding == "pmptt":
        senseless += [{"max_depth": None}, {"max_children": None}, {"max_children": 1}]
    else:
        senseless.append({"max_children": 5})
    if encoding != "interval":
        senseless.append({"gapless": True})
        twice = dict.fromkeys(POSITION[encoding], "x")
        refuses_to_attach(db, t, "42701", columns=twice)
    for options in senseless:
        refuses_to_attach(db, t, "22023", **options)
    error = t.refuses("22023", "SELECT tree_attach('t', encoding => 'closure')")
    mentions(str(error), *COLUMNS)


@pytest.mark.parametrize("encoding", ["pmptt"])
def test_refuses_dimensions_beyond_bigint(db, encoding):
    t = Table(db, encoding).create("1(2) 3")
    mentions(refuses_to_attach(db, t, "22003", max_depth=11, max_children=55).hint, 10)
    t.attach(max_depth=62, max_children=2).holds("1(2) 3")
    assert t.values("right_bound")["3"] == str(2**63 - 1)
    db.rows("UPDATE t SET parent_id = nullif(1, id) WHERE id IN (1, 3)")
    db.rows("UPDATE t SET parent_id = NULL WHERE id = 2")
    t.holds("1(3) 2")


def test_an_order_is_column_names_and_never_sql(db, encoding):
    t = Table(db, encoding).create("1")
    for text in ("name; DROP TABLE t", "lower(name)", "1", "name,", "name DESC DESC",
                 "(SELECT 1)", "name --", "t.name", '"name', ""):  # fmt: skip
        for option in ("order_by", "initial_order"):
            refuses_to_attach(db, t, "22023", **{option: text})


def test_order_by_sorts_for_good(db, encoding):
    t = Table(db, encoding).create(more="rank int")
    db.rows(
        """INSERT INTO t VALUES (1, NULL, 'x', 0), (5, 1, 'b', 1), (4, 1, 'b', 1),
               (3, 1, 'a', 1), (2, 1, 'z', 2), (6, 1, 'z', NULL), (7, 1, NULL, 1)"""
    )
    t.attach(order_by="rank DESC, name").holds("1(6 2 3 4 5 7)")
    db.rows("INSERT INTO t VALUES (0, 1, 'b', 1); UPDATE t SET rank = 0 WHERE id = 6")
    t.holds("1(2 3 0 4 5 7 6)")
    db.rows("UPDATE t SET id = 9 WHERE id = 0")
    t.holds("1(2 3 4 5 9 7 6)")
    for place in ("first_child", "before", "after"):
        t.refuses("22023", f"SELECT tree_move('t', 2, 3, '{place}')")


def test_order_by_follows_the_collation_of_its_column(db, encoding):
    if db.value("SELECT count(*) FROM pg_collation WHERE collname = 'en-x-icu'") == "0":
        pytest.skip("the server has no ICU")
    t = Table(db, encoding).create(more='title text COLLATE "en-x-icu"')
    db.rows("INSERT INTO t (id, title) VALUES (3, 'Zoo'), (1, 'apple')")
    t.attach(order_by="title")
    db.rows("INSERT INTO t (id, title) VALUES (2, 'Éclair')")
    t.holds("1 2 3")


def test_order_by_sees_a_generated_column(db, encoding):
    more = "folded text GENERATED ALWAYS AS (lower(name)) STORED"
    t = Table(db, encoding).create(more=more).attach(order_by="folded")
    db.rows("INSERT INTO t VALUES (1, NULL, 'b'), (2, NULL, 'C'), (3, NULL, 'A')")
    t.holds("3 1 2")
    db.rows("UPDATE t SET name = 'D' WHERE id = 3")
    t.holds("1 2 3")


def test_initial_order_is_used_once(db, encoding):
    t = Table(db, encoding).create("1(2 3 4) 5")
    t.attach(initial_order="name DESC").holds("5 1(4 3 2)")
    db.rows("INSERT INTO t VALUES (9, 1, 'z'); UPDATE t SET name = 'a' WHERE id = 4")
    db.rows("ALTER TABLE t DROP COLUMN name")
    t.holds("5 1(4 3 2 9)")


def test_each_scope_is_numbered_from_the_start(db, encoding):
    db.rows(
        """
        CREATE TABLE t (shop text, lang int, id int, parent_id int,
                        PRIMARY KEY (shop, lang, id));
        INSERT INTO t SELECT shop, lang, id, nullif(id - 1, 0)
        FROM unnest('{a,b}'::text[]) shop, generate_series(1, 2) lang,
             generate_series(1, 2) id"""
    )
    t = Table(db, encoding).attach(scope="{shop,lang}")
    db.rows("INSERT INTO t VALUES ('c', 1, 2, 1), ('c', 1, 1, NULL)")
    t.sound()
    place = "ni_path(node)" if encoding == "interval" else t.columns
    assert db.column(f"SELECT count(*) FROM t GROUP BY id, {place}") == ["5", "5"]
    index = f"{kind(t)}(shop, lang, {t.position})"
    assert encoding == "nested_set" or index in indexes(db)
    t.refuses("23503", "INSERT INTO t VALUES ('d', 1, 2, 1)")


def test_a_parent_must_be_in_the_scope_of_its_child(db, encoding):
    t = Table(db, encoding).create("1(2(3))", more="tenant int NOT NULL DEFAULT 1")
    db.rows("UPDATE t SET tenant = 2 WHERE id = 3")
    mentions(refuses_to_attach(db, t, "23503", scope="{tenant}").detail, 3)
    db.rows("UPDATE t SET tenant = 1")
    t.attach(scope="{tenant}")
    t.refuses("23503", "INSERT INTO t VALUES (4, 1, '', 2)")
    for rows in ("1", "2", "3", "1, 2"):
        t.refuses("23503", f"UPDATE t SET tenant = 2 WHERE id IN ({rows})")
    t.refuses("23503", "UPDATE t SET tenant = 2, parent_id = NULL WHERE id = 2")


def test_refuses_data_that_is_too_deep(db, encoding):
    t = Table(db, encoding).create("1(2(3(4)))")
    error = refuses_to_attach(db, t, "54000", max_depth=3)
    mentions(str(error), 3, 4)
    assert error.hint
    t.attach(max_depth=4).sound()


def test_columns_get_other_names(db, encoding):
    names = {column: f"My {column}" for column in POSITION[encoding]}
    t = Table(db, encoding).create("1(2) 3").attach(columns=names)
    expected = [names.get(column, column) for column in COLUMNS[encoding]]
    assert [name for name, _ in columns(db)[3:]] == expected
    db.rows("UPDATE t SET parent_id = 3 WHERE id = 1")
    for column, name in names.items():
        db.rows(f'ALTER TABLE t RENAME "{name}" TO {column}')
    t.holds("3(1(2))")


def test_overwrites_no_column(db, encoding):
    column = COLUMNS[encoding][-1]
    t = Table(db, encoding).create("1", more=f"{column} text DEFAULT 'mine'")
    hint = refuses_to_attach(db, t, "42701").hint
    assert "adopt" not in hint, hint
    assert "type" not in refuses_to_attach(db, t, "42804", adopt=True).hint
    db.rows(t.attach_sql()[:-1] + ", " + re.search("columns => '.*'", hint)[0] + ")")
    assert t.values(column) == {"1": "mine"}
    db.rows("SELECT tree_detach('t')")
    db.rows(f"ALTER TABLE t DROP {column}")
    db.rows(f"ALTER TABLE t RENAME tree_{column} TO {column}")
    mentions(refuses_to_attach(db, t, "42701").hint, "adopt", "columns")


def test_names_the_rows_whose_parent_is_missing(db, encoding):
    t = Table(db, encoding).create("1", key=None)
    db.rows("INSERT INTO t SELECT i, 5000 FROM generate_series(101, 125) i")
    error = refuses_to_attach(db, t, "23503")
    mentions(error.message + " " + error.detail, 25)
    assert sum(str(i) in error.detail for i in range(101, 126)) == 10
    assert error.hint


def test_names_the_rows_of_a_cycle(db, encoding):
    t = Table(db, encoding).create("1(2) 31(32(33))")
    db.rows("UPDATE t SET parent_id = 33 WHERE id = 31")
    error = refuses_to_attach(db, t, "23514")
    mentions(error.detail, 31, 32, 33)
    assert error.hint


def test_hints_at_the_update_that_mends_marked_roots(db, encoding):
    for mark, sqlstate in (("0", "23503"), ("-1", "23503"), ("id", "23514")):
        db.rows("DROP TABLE IF EXISTS t")
        t = Table(db, encoding).create("1(2) 3", key=None)
        db.rows(f"UPDATE t SET parent_id = {mark} WHERE parent_id IS NULL")
        hint = refuses_to_attach(db, t, sqlstate).hint
        db.rows(hint[hint.index("UPDATE") :].split(";")[0].rstrip("."))
        t.attach().holds("1(2) 3")


def test_filling_fires_no_trigger(db, encoding):
    for rewrite in (False, True):
        db.rows("DROP TABLE IF EXISTS t")
        t = Table(db, encoding).create("1(2)")
        db.rows(
            """
            CREATE OR REPLACE FUNCTION shout() RETURNS trigger LANGUAGE plpgsql
            AS $$ BEGIN RAISE 'fired'; END $$;
            CREATE TRIGGER a BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION shout();
            CREATE TRIGGER b AFTER UPDATE ON t FOR EACH ROW EXECUTE FUNCTION shout();
            CREATE TRIGGER c AFTER UPDATE OR INSERT ON t EXECUTE FUNCTION shout();
            ALTER TABLE t ENABLE ALWAYS TRIGGER b, DISABLE TRIGGER c"""
        )
        if not rewrite:
            db.rows(f"ALTER TABLE t ADD {COLUMNS[encoding][0]} {TYPES[encoding][0]}")
        t.attach(rewrite=rewrite, adopt=not rewrite).holds("1(2)")
        states = "SELECT tgenabled FROM pg_trigger WHERE tgname ~ '^.$' ORDER BY tgname"
        assert db.column(states) == ["O", "A", "D"]


def test_a_rewrite_gives_the_same_values_and_no_bloat(db, encoding):
    tables = [Table(db, encoding, name).create(more="old int") for name in ("t", "u")]
    db.rows("CREATE PUBLICATION p FOR TABLE t")  # so that t is filled by updates
    for table, rewrite in zip(tables, (False, True)):
        db.rows(
            f"""
            INSERT INTO {table.name} SELECT i, nullif(i / 5, 0), CASE WHEN i = 7 THEN
                (SELECT string_agg(md5(j::text), '') FROM generate_series(1, 999) j) END
            FROM generate_series(1, 3000) i;
            ALTER TABLE {table.name} DROP old, ADD late int DEFAULT 4;
            CREATE INDEX ON {table.name} (late)"""
        )
        table.attach(rewrite=rewrite).sound()
    first, second = (db.rows(f"TABLE {table.name} ORDER BY id") for table in tables)
    assert first == second
    db.rows("DROP PUBLICATION p")
    size = "SELECT (max(ctid)::text::point)[0] FROM u"  # the last page in use
    before = db.value(size)
    db.rows("VACUUM FULL u")
    assert before == db.value(size)
    db.rows("SET enable_seqscan = off")
    assert db.value("SELECT count(*) FROM u WHERE late = 4") == "3000"


def test_a_rewrite_is_refused_for_a_published_table(db, encoding):
    t = Table(db, encoding).create("1")
    for what in ("TABLE t", "TABLES IN SCHEMA work", "ALL TABLES"):
        db.rows(f"DROP PUBLICATION IF EXISTS p; CREATE PUBLICATION p FOR {what}")
        assert refuses_to_attach(db, t, "0A000", rewrite=True).hint
    t.attach().sound()
    db.rows("DROP PUBLICATION p")


ADOPTED = {
    "interval": ("node ni_node", ["'2'", "'2.7'", "'2.3:1'", "'2.3:1.5'", "'-1'"]),
    "pmptt": (
        "left_bound int, right_bound int, level int, sibling_order int, "
        "number_of_children int",
        ["18, 35, 1, 2, 2", "18, 23, 2, 2, 0", "30, 35, 2, 1, 1", "32, 33, 3, 1, 0"]
        + ["36, 53, 1, 1, 0"],
    ),
    "nested_set": (
        "set_start int, set_end int, depth int",
        ["3, 10, 1", "8, 9, 2", "4, 7, 2", "5, 6, 3", "1, 2, 1"],
    ),
}


def with_own_columns(db, encoding):
    """The tree 5 1(3(4) 2), with sound values that no attach would choose."""
    definition, values = ADOPTED[encoding]
    t = Table(db, encoding).create("1(2 3(4)) 5", more=definition)
    for row, value in enumerate(values, 1):
        db.rows(f"UPDATE t SET ({t.columns}) = ROW({value}) WHERE id = {row}")
    return t, {"max_depth": 3, "max_children": 3} if encoding == "pmptt" else {}


def test_adoption_leaves_sound_values_alone(db, encoding):
    t, shape = with_own_columns(db, encoding)
    before = t.values(f"ctid, {t.columns}")
    t.attach(adopt=True, **shape).holds("5 1(3(4) 2)")
    assert t.values(f"ctid, {t.columns}") == before
    db.rows("UPDATE t SET parent_id = 5 WHERE id = 3; INSERT INTO t VALUES (6, 1)")
    t.holds("5(3(4)) 1(2 6)")


def test_adoption_mends_the_rest_in_their_order(db, encoding):
    for rewrite in (False, True):
        db.rows("DROP TABLE IF EXISTS t")
        t, shape = with_own_columns(db, encoding)
        db.rows("UPDATE t SET parent_id = 5 WHERE parent_id = 1")
        db.rows("INSERT INTO t VALUES (0, 5)")
        before = t.values(t.position)
        t.attach(adopt=True, rewrite=rewrite, **shape).holds("5(3(4) 2 0) 1")
        for row in "15" if encoding != "nested_set" else "":
            assert t.values(t.position)[row] == before[row]


def test_adoption_parts_rows_that_claim_one_place(db, encoding):
    t, shape = with_own_columns(db, encoding)
    db.rows(f"INSERT INTO t SELECT 6, 1, '', {t.columns} FROM t WHERE id = 2")
    t.attach(adopt=True, **shape).sound()
    assert t.shape() in ("5 1(3(4) 2 6)", "5 1(3(4) 6 2)"), t.shape()


def test_initial_order_outranks_adopted_values(db, encoding):
    t, shape = with_own_columns(db, encoding)
    t.attach(adopt=True, initial_order="name", **shape).holds("1(2 3(4)) 5")


@pytest.mark.parametrize("encoding", ["nested_set"])
def test_adopts_lft_and_rgt_of_another_library(db, encoding):
    """Numbered per tree, with gaps, a level from 0 and NOT NULL columns."""
    more = "tree_id int, lft int NOT NULL, rgt int NOT NULL, level int NOT NULL"
    t = Table(db, encoding).create(more=more)
    db.rows(
        """INSERT INTO t VALUES (1, NULL, '', 2, 1, 60, 0), (2, 1, '', 2, 40, 50, 1),
               (3, 1, '', 2, 20, 30, 1), (4, NULL, '', 1, 1, 2, 0)"""
    )
    names = {"set_start": "lft", "set_end": "rgt", "depth": "level"}
    t.attach(adopt=True, columns=names, initial_order="tree_id, lft")
    db.rows("INSERT INTO t VALUES (5, 3, '', 2, 0, 0, 0)")
    db.rows("INSERT INTO t (id, parent_id) VALUES (6, 4)")
    for column, name in names.items():
        db.rows(f"ALTER TABLE t RENAME {name} TO {column}")
    t.holds("4(6) 1(3(5) 2)")


@pytest.mark.parametrize("encoding", ["pmptt"])
def test_integer_bounds_must_hold_the_dimensions(db, encoding):
    t, _ = with_own_columns(db, encoding)
    assert refuses_to_attach(db, t, "22003", adopt=True, max_depth=10).hint
    t.attach(adopt=True, max_depth=9)
    t.refuses("22003", "SELECT tree_resize('t', 10, 10)")


def test_tree_tables_shows_the_options(db, encoding):
    t = Table(db, encoding).create("1", more="tenant int NOT NULL DEFAULT 1")
    assert options_shown(db, "tbl") == []
    first, gapless = COLUMNS[encoding][0], encoding == "interval"
    t.attach(
        order_by="name DESC, id",
        scope="{tenant}",
        max_depth=4,
        gapless=gapless,
        columns={first: "spot"},
    )
    got = options_shown(
        db,
        "tbl, encoding, id, parent, order_by, scope, max_depth, max_children, "
        f"gapless, columns ->> '{first}'",
    )
    assert got == [
        ("t", encoding, "id", "parent_id", "name DESC, id", "{tenant}", "4")
        + ("10" if encoding == "pmptt" else None, "ft"[gapless], "spot")
    ]
    names = "encoding id parent order_by scope max_depth max_children gapless columns"
    again = ", ".join(f"{name} => {name}" for name in names.split())
    assert db.column(f"SELECT tree_attach(tbl, {again}) FROM tree_tables") == ["1"]
    db.rows("DROP TABLE t")
    assert db.rows("TABLE tree_tables") == []
