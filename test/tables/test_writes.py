"""Plain SQL on a managed table: each way to write, and what must come of it.

The cases that are only SQL and its rows are in sql/plain_sql.sql.
"""

import subprocess

import pytest
from trees import COLUMNS, POSITION, Table, fails, mentions

DEFERRED = "DEFERRABLE INITIALLY DEFERRED"


def attached(db, encoding, forest="", key="", more="", **options):
    return Table(db, encoding).create(forest, key, more).attach(**options)


def test_copy_places_children_that_come_before_their_parents(db, encoding):
    t = attached(db, encoding)
    lines = (f"{i},{i // 4 or ''}\n" for i in range(1000, 0, -1))
    db.copy_in("COPY t (id, parent_id) FROM STDIN CSV", "".join(lines).encode())
    t.sound()
    assert t.shape("id < 16") == "3(15 14 13 12) 2(11 10 9 8) 1(7 6 5 4)"
    assert len(t.values()) == 1000


def test_copy_freeze_and_copy_where(db, encoding):
    t = attached(db, encoding, "1")
    db.rows("BEGIN; TRUNCATE t")
    sql = "COPY t (id, parent_id) FROM STDIN (FORMAT csv, FREEZE) WHERE id <> 4"
    db.copy_in(sql, b"3,2\n4,2\n2,\n5,2\n")
    db.rows("COMMIT")
    t.holds("2(3 5)")


def test_a_stale_copy_is_saved_back(db, encoding):
    t = attached(db, encoding, "1(2(3)) 4")
    (stale,) = db.column("SELECT t FROM t WHERE id = 3")
    db.rows("UPDATE t SET parent_id = 4 WHERE id = 2")
    before = t.values()
    db.rows(
        f"UPDATE t SET (id, parent_id, name, {t.columns}) = (SELECT ($1::t).*) "
        "WHERE id = 3",
        stale,
    )
    db.rows(f"UPDATE t SET {COLUMNS[encoding][0]} = DEFAULT, name = name")
    assert t.values() == before
    t.holds("1 4(2(3))")


def test_a_cycle_is_refused_by_name(db, encoding):
    t = attached(db, encoding, "10(11(12(13))) 20(21)")
    for sql, ids in (
        ("UPDATE t SET parent_id = 13 WHERE id = 11", (11, 13)),
        ("UPDATE t SET parent_id = id WHERE id = 21", (21,)),
        ("UPDATE t SET parent_id = 30 - id WHERE id IN (10, 20)", (10, 20)),
        ("INSERT INTO t VALUES (31, 32), (33, 10), (32, 31)", (31, 32)),
        ("INSERT INTO t VALUES (31, 31)", (31,)),
        ("SELECT tree_move('t', 11, 12)", (11, 12)),
    ):
        error = t.refuses("23514", sql)
        mentions(f"{error.message} {error.detail}", *ids)
        assert error.hint, sql
    t.holds("10(11(12(13))) 20(21)")


def test_a_long_cycle_gets_a_short_message(db, encoding):
    t = attached(db, encoding)
    ring = "INSERT INTO t SELECT i, (i + 1) % 5000 FROM generate_series(0, 4999) i"
    assert len(str(t.refuses("23514", ring))) < 600


def test_other_refusals_leave_nothing_behind(db, encoding):
    t = attached(db, encoding, "1(2(3)) 4", more="CHECK (name <> 'no')")
    db.rows("BEGIN")
    for sqlstate, sql in (
        ("23503", "INSERT INTO t VALUES (5, 1), (6, 99)"),
        ("23503", "UPDATE t SET parent_id = 99 WHERE id = 2"),
        ("23503", "DELETE FROM t WHERE id = 2"),
        ("23505", "INSERT INTO t VALUES (6, 5), (5, 1), (4, 1)"),
        ("23514", "INSERT INTO t VALUES (5, 1, 'yes'), (6, 5, 'no')"),
        ("22012", "UPDATE t SET parent_id = 4 RETURNING 1 / (id - 3)"),
    ):
        db.rows("SAVEPOINT s")
        fails(db, sqlstate, sql)
        db.rows("ROLLBACK TO s")
        t.holds("1(2(3)) 4")
    db.rows("INSERT INTO t VALUES (6, 5), (5, 1); COMMIT")
    t.holds("1(2(3) 5(6)) 4")


def test_a_cascade_from_another_table_reaches_the_tree(db, encoding):
    db.rows(
        "CREATE TABLE tenants (id int PRIMARY KEY); INSERT INTO tenants VALUES (1), (2)"
    )
    more = "tenant int NOT NULL DEFAULT 1 REFERENCES tenants ON UPDATE CASCADE "
    more += "ON DELETE CASCADE"
    t = attached(db, encoding, "1(2(3) 4) 5", more=more, scope="{tenant}")
    db.rows(
        "INSERT INTO t VALUES (6, NULL, '', 2); SELECT tree_move('t', 5, 1, 'before')"
    )
    db.rows("UPDATE tenants SET id = 3 WHERE id = 1")
    t.holds("5 1(2(3) 4)", "tenant = 3")
    db.rows("DELETE FROM tenants WHERE id = 3")
    t.holds("6")


def test_truncate_starts_afresh(db, encoding):
    t = attached(db, encoding, "1(2)", DEFERRED)
    before = t.values()
    db.rows("INSERT INTO t VALUES (3, NULL)")
    db.rows("BEGIN; TRUNCATE t")
    db.rows("INSERT INTO t VALUES (2, 1), (1, NULL); COMMIT")
    assert t.values() == before


def test_new_ids_move_nothing(db, encoding):
    t = attached(db, encoding, "1(2(3) 4) 5", "ON UPDATE CASCADE")
    db.rows("SELECT tree_move('t', 4, 2, 'before')")
    before = t.values()
    db.rows("UPDATE t SET id = 100 - id")
    db.rows("UPDATE t SET parent_id = parent_id")
    assert t.values() == {str(100 - int(row)): value for row, value in before.items()}


def test_a_deferred_key_lets_a_parent_be_missing(db, encoding):
    t = attached(db, encoding, "1(2(3 4)) 5", DEFERRED)
    for statements, forest in (
        ("INSERT INTO t VALUES (8, 7); INSERT INTO t VALUES (6, 7); "
         "INSERT INTO t VALUES (7, 5)", "1(2(3 4)) 5(7(8 6))"),
        ("UPDATE t SET parent_id = 9 WHERE id = 2; INSERT INTO t VALUES (9, 8)",
         "1 5(7(8(9(2(3 4))) 6))"),
        ("DELETE FROM t WHERE id = 7; UPDATE t SET parent_id = 1 WHERE parent_id = 7",
         "1(8(9(2(3 4))) 6) 5"),
        ("DELETE FROM t WHERE id = 8; DELETE FROM t WHERE id = 2; "
         "DELETE FROM t WHERE id IN (3, 4, 9)", "1(6) 5"),
    ):  # fmt: skip
        db.rows(f"BEGIN; {statements}")
        t.holds(forest)
        db.rows("COMMIT")
        t.holds(forest)
    t.refuses("23503", "INSERT INTO t VALUES (2, 99)")
    t.refuses("23514", "INSERT INTO t VALUES (2, 3); INSERT INTO t VALUES (3, 2)")


def test_a_rollback_forgets_the_parent_that_came(db, encoding):
    t = attached(db, encoding, "1 5", DEFERRED)
    db.rows(
        """BEGIN; INSERT INTO t VALUES (3, 2); SAVEPOINT s;
               INSERT INTO t VALUES (2, 1); ROLLBACK TO s;
               INSERT INTO t VALUES (2, 5); COMMIT"""
    )
    t.holds("1 5(2(3))")


@pytest.mark.parametrize("encoding", ["interval"])
def test_returning_and_with_check_see_the_final_node(db, encoding):
    t = attached(db, encoding, "1(2) 3")
    sql = "INSERT INTO t VALUES (4, 1), (5, 4), (6, NULL), (7, 1) RETURNING node"
    assert db.column(sql) == ["1.2", "1.2.1", "3", "1.3"]
    db.rows("CREATE VIEW mine AS SELECT * FROM t WHERE node <@ '1' WITH CHECK OPTION")
    db.rows("INSERT INTO mine VALUES (8, 2)")
    t.refuses("44000", "INSERT INTO mine VALUES (9, 3)")
    t.holds("1(2(8) 4(5) 7) 3 6")


@pytest.mark.parametrize("encoding", ["pmptt", "nested_set"])
def test_supplied_nonsense_is_replaced(db, encoding):
    t = attached(db, encoding, "1")
    for row, value in enumerate((0, -1, 2**31 - 1, -(2**31)), 2):
        values = ", ".join([str(value)] * len(COLUMNS[encoding]))
        db.rows(f"INSERT INTO t VALUES ({row}, 1, '', {values})")
    db.rows(f"INSERT INTO t VALUES (6, 1, '', {-(2**63)}, {2**63 - 1})")
    t.sound()
    assert len(t.values()) == 6


def test_an_upsert_that_inserts_nothing_needs_no_room(db, encoding):
    room = {"max_children": 2} if encoding == "pmptt" else {}
    t = attached(db, encoding, "1(2 3)", max_depth=2, **room)
    before = t.values()
    db.rows("INSERT INTO t VALUES (2, 1), (3, 2) ON CONFLICT DO NOTHING")
    db.rows(
        "INSERT INTO t VALUES (2, 1), (3, 2) ON CONFLICT (id) DO UPDATE SET name = ''"
    )
    assert t.values() == before


def test_an_upsert_may_copy_every_column(db, encoding):
    t = attached(db, encoding, "1(2(3)) 4")
    names = f"parent_id, name, {t.columns}"
    excluded = ", ".join(f"excluded.{name}" for name in names.split(", "))
    db.rows(
        f"INSERT INTO t SELECT id, CASE id WHEN 2 THEN 4 ELSE parent_id END, name, "
        f"{t.columns} FROM t ON CONFLICT (id) DO UPDATE SET ({names}) = ({excluded})"
    )
    t.holds("1 4(2(3))")


def test_ids_of_any_type_work(db, encoding):
    db.rows(
        "CREATE DOMAIN code AS varchar(9); CREATE TYPE suit AS ENUM ('c', 'b', 'a')"
    )
    for id_type, (x, y, z) in {
        "uuid": [f"0b9c0000-0000-4000-8000-00000000000{i}" for i in (1, 2, 3)],
        "text": ("a-b.c", "x" * 300, "žluť"),
        "code": "abc",
        "char(1)": "abc",
        "suit": "cba",
        "smallint": ("-1", "0", "1"),
        "bigint": (str(-(2**63)), "0", str(2**63 - 1)),
        "numeric": ("0.5", "1.25", "1" + "0" * 30),
        "date": ("2001-01-01", "2002-02-02", "2003-03-03"),
        "bytea": (r"\x", r"\x00", r"\x0000"),
        "int[]": ("{}", "{1}", "{1,2}"),
        "varbit": ("0", "00", "1"),
    }.items():
        db.rows("DROP TABLE IF EXISTS t")
        t = Table(db, encoding).create(f"{z} {x}", id_type=id_type).attach()
        t.insert([(y, x)])
        t.holds(f"{x}({y}) {z}")
        db.rows("UPDATE t SET parent_id = $1 WHERE id = $2", z, x)
        t.holds(f"{z}({x}({y}))")
        t.refuses("23514", "UPDATE t SET parent_id = $1 WHERE id = $2", y, z)


def test_ids_are_compared_as_their_type_compares_them(db, encoding):
    t = Table(db, encoding).create(id_type="numeric").attach()
    db.rows("INSERT INTO t VALUES (2, 1.00), (1.0, NULL), (3, 1)")
    before = t.values()
    db.rows("UPDATE t SET parent_id = 1.000 WHERE id = 2")
    t.sound()
    assert t.values() == before


def test_the_parent_may_be_of_another_integer_type(db, encoding):
    for id_type, parent_type in (("bigint", "int"), ("smallint", "bigint")):
        db.rows(
            f"""DROP TABLE IF EXISTS t;
            CREATE TABLE t (id {id_type} PRIMARY KEY, parent_id {parent_type})"""
        )
        t = Table(db, encoding).attach()
        db.rows("INSERT INTO t VALUES (-2, -1), (-1, NULL), (3, NULL)")
        db.rows("UPDATE t SET parent_id = 3 WHERE id = -1")
        t.holds("3(-1(-2))")
        t.refuses("23503", "INSERT INTO t VALUES (4, 65539)")


def psql(db, *commands, data=b""):
    command = ["psql", "-Xqd", db.dbname, "-vON_ERROR_STOP=1"]
    command += [f"-c{sql}" for sql in commands]
    return subprocess.run(
        command, input=data, stdout=subprocess.PIPE, check=True
    ).stdout


def test_a_binary_copy_comes_back_as_it_went(db, encoding):
    t = attached(db, encoding, "1(2 3(4) 5 6) 7")
    db.rows("SELECT tree_move('t', 6, 3, 'before'); DELETE FROM t WHERE id = 2")
    before = t.values()
    data = psql(db, "COPY (TABLE work.t ORDER BY id DESC) TO STDOUT (FORMAT binary)")
    psql(db, "TRUNCATE work.t", "COPY work.t FROM STDIN (FORMAT binary)", data=data)
    assert t.values() == before


def test_a_data_only_dump_loads_as_the_same_tree(db, encoding):
    """Also as one INSERT for each row, in a transaction and under a deferred key."""
    t = attached(db, encoding, "1(2 3(4) 5 6) 7", DEFERRED)
    db.rows("SELECT tree_move('t', 7, 1, 'before'), tree_move('t', 6, 3, 'before')")
    dump = ["pg_dump", "--data-only", "-twork.t", db.dbname]
    for style in ([], ["--rows-per-insert=100"], ["--inserts"]):
        script = subprocess.run(dump + style, capture_output=True, check=True).stdout
        db.rows("TRUNCATE t")
        load = ["psql", "-Xq1", "-vON_ERROR_STOP=1", "-f-", db.dbname]
        subprocess.run(load, input=script, stdout=subprocess.DEVNULL, check=True)
        t.holds("7 1(2 6 3(4) 5)")


def with_copies(db, encoding, forest, **options):
    """Items that carry the position of their row, one for each."""
    if encoding == "interval":
        options["unique_index"] = True
    t = attached(db, encoding, forest, **options)
    if encoding == "nested_set":
        db.rows(f"CREATE UNIQUE INDEX ON t ({t.position})")
    required = ", ".join(
        f"ALTER {column} SET NOT NULL" for column in POSITION[encoding]
    )
    db.rows(
        f"""
        CREATE TABLE items AS SELECT id, {t.position} FROM t;
        ALTER TABLE items {required}, ADD FOREIGN KEY ({t.position})
            REFERENCES t ({t.position}) ON UPDATE CASCADE ON DELETE CASCADE"""
    )
    return t, Table(db, encoding, "items")


def test_a_foreign_key_keeps_copies_of_the_position_right(db, encoding):
    for options in (
        {},
        {"gapless": True} if encoding == "interval" else {"order_by": "name"},
    ):
        db.rows("DROP TABLE IF EXISTS t, items")
        t, items = with_copies(db, encoding, "1(2(3 4) 5(6) 7) 8(9) 10", **options)
        for sql in (
            "UPDATE t SET parent_id = 9 WHERE id = 2",
            "UPDATE t SET parent_id = CASE id WHEN 8 THEN 9 END WHERE id IN (8, 9)",
            "UPDATE t SET parent_id = CASE id WHEN 6 THEN 2 ELSE 5 "
            "END WHERE id IN (6, 3)",
            "SELECT tree_move('t', 1, place => 'last_root')",
            "UPDATE t SET name = (100 - id)::text",
            "SELECT tree_delete('t', 5, 'promote')",
            "DELETE FROM t WHERE id = 10",
            "SELECT tree_rebuild('t')",
        ):
            db.rows(sql)
            t.sound()
            assert items.values(t.position) == t.values(t.position), sql


def test_copies_survive_a_missing_parent(db, encoding):
    t, items = with_copies(db, encoding, "1(2(3)) 4", key=DEFERRED)
    db.rows(
        """BEGIN; UPDATE t SET parent_id = 5 WHERE id = 2; DELETE FROM t WHERE id = 1;
               INSERT INTO t VALUES (6, 4); INSERT INTO t VALUES (5, 6); COMMIT"""
    )
    t.holds("4(6(5(2(3))))")
    places = t.values(t.position)
    assert items.values(t.position) == {row: places[row] for row in "234"}


@pytest.mark.parametrize("encoding", ["pmptt"])
def test_inserts_and_reorders_touch_no_copy_and_a_resize_keeps_them(db, encoding):
    t, items = with_copies(
        db, encoding, "1(2(3 4) 5(6) 7) 8", max_depth=3, max_children=4
    )
    before = items.values("ctid")
    db.rows(
        """INSERT INTO t VALUES (9, 1); SELECT tree_move('t', 9, 2, 'before');
               SELECT tree_move('t', 2, 7, 'after'); DELETE FROM t WHERE id = 9"""
    )
    assert items.values("ctid") == before
    for depth, width in ((4, 4), (3, 3), (3, 4), (6, 20)):
        db.rows("SELECT tree_resize('t', $1, $2)", depth, width)
        assert items.values(t.position) == t.values(t.position)


def test_a_key_that_does_not_cascade_refuses_the_move(db, encoding):
    t = attached(db, encoding, "1(2(3)) 4")
    db.rows(
        f"""
        CREATE UNIQUE INDEX ON t ({t.position});
        CREATE TABLE items AS SELECT {t.position} FROM t WHERE id = 3;
        ALTER TABLE items ADD FOREIGN KEY ({t.position}) REFERENCES t ({t.position})"""
    )
    t.refuses("23503", "UPDATE t SET parent_id = 4 WHERE id = 2")


def test_the_tables_own_checks_and_indexes_see_the_upkeep(db, encoding):
    depth = {"interval": "ni_depth(node)", "pmptt": "level"}.get(encoding, "depth")
    t = attached(db, encoding, "1(2(3)) 4(5)")
    db.rows(
        f"""ALTER TABLE t ADD CHECK ({depth} <= 3),
                    ADD indent int GENERATED ALWAYS AS (10 * {depth}) STORED;
                CREATE INDEX deep ON t (id) WHERE {depth} = 3"""
    )
    t.refuses("23514", "UPDATE t SET parent_id = 5 WHERE id = 2")
    db.rows("UPDATE t SET parent_id = 1 WHERE id = 4; SET enable_seqscan = off")
    query = f"SELECT id, indent FROM t WHERE {depth} = 3 ORDER BY id"
    mentions(" ".join(db.column(f"EXPLAIN {query}")), "deep")
    assert db.rows(query) == [("3", "30"), ("5", "30")]


def test_one_statement_writes_two_managed_tables(db, encoding):
    t = attached(db, encoding, "1")
    u = Table(db, encoding, "u").create().attach()
    db.rows(
        """WITH new AS (INSERT INTO t VALUES (4, 3), (3, 2), (2, NULL) RETURNING *)
               INSERT INTO u SELECT id, parent_id FROM new"""
    )
    t.holds("1 2(3(4))")
    u.holds("2(3(4))")


def test_cursors_and_procedures_that_commit(db, encoding):
    t = attached(db, encoding, "1(2 3) 4")
    db.rows(
        """BEGIN; DECLARE c CURSOR FOR SELECT FROM t WHERE id = 1 FOR UPDATE;
               MOVE c; UPDATE t SET parent_id = 4 WHERE CURRENT OF c; COMMIT"""
    )
    db.rows(
        """DO $$ BEGIN FOR i IN 5..8 LOOP
                   INSERT INTO t VALUES (i + 10, i), (i, 2);
                   IF i % 2 = 0 THEN COMMIT; ELSE ROLLBACK; END IF;
               END LOOP; END $$"""
    )
    t.holds("4(1(2(6(16) 8(18)) 3))")


def test_explain_changes_nothing_and_leaves_no_statement_open(db, encoding):
    t = attached(db, encoding, "1 2")
    db.rows(
        "BEGIN; EXPLAIN UPDATE t SET parent_id = 1; UPDATE t SET name = '' WHERE false"
    )
    db.rows("EXPLAIN ANALYZE UPDATE t SET parent_id = 1 WHERE id = 2")
    t.holds("1(2)")
    db.rows("COMMIT")
