"""Plain SQL on a managed table: each way to write, and what must come of it.

The cases that are only SQL and its rows are in sql/plain_sql.sql.
"""

import subprocess

from harness import new_database
from trees import COLUMNS, POSITION, Table, cases, fails, mentions, same

db = new_database("table_writes")
case = cases(db)

DEFERRED = "DEFERRABLE INITIALLY DEFERRED"


def attached(encoding, forest="", key="", more="", **options):
    return Table(db, encoding).create(forest, key, more).attach(**options)


@case()
def copy_places_children_that_come_before_their_parents(encoding):
    t = attached(encoding)
    lines = (f"{i},{i // 4 or ''}\n" for i in range(1000, 0, -1))
    db.copy_in("COPY t (id, parent_id) FROM STDIN CSV", "".join(lines).encode())
    t.sound()
    same(t.shape("id < 16"), "3(15 14 13 12) 2(11 10 9 8) 1(7 6 5 4)")
    same(len(t.values()), 1000)


@case()
def copy_freeze_and_copy_where(encoding):
    t = attached(encoding, "1")
    db.rows("BEGIN; TRUNCATE t")
    sql = "COPY t (id, parent_id) FROM STDIN (FORMAT csv, FREEZE) WHERE id <> 4"
    db.copy_in(sql, b"3,2\n4,2\n2,\n5,2\n")
    db.rows("COMMIT")
    t.holds("2(3 5)")


@case()
def a_stale_copy_is_saved_back(encoding):
    t = attached(encoding, "1(2(3)) 4")
    (stale,) = db.column("SELECT t FROM t WHERE id = 3")
    db.rows("UPDATE t SET parent_id = 4 WHERE id = 2")
    before = t.values()
    db.rows(
        f"UPDATE t SET (id, parent_id, name, {t.columns}) = (SELECT ($1::t).*) "
        "WHERE id = 3",
        stale,
    )
    db.rows(f"UPDATE t SET {COLUMNS[encoding][0]} = DEFAULT")
    same(t.values(), before)
    t.holds("1 4(2(3))")


@case()
def a_cycle_is_refused_by_name(encoding):
    t = attached(encoding, "10(11(12(13))) 20(21)")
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


@case()
def a_long_cycle_gets_a_short_message(encoding):
    t = attached(encoding)
    ring = "INSERT INTO t SELECT i, (i + 1) % 5000 FROM generate_series(0, 4999) i"
    assert len(str(t.refuses("23514", ring))) < 600


@case()
def other_refusals_leave_nothing_behind(encoding):
    t = attached(encoding, "1(2(3)) 4", more="CHECK (name <> 'no')")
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


@case()
def a_cascade_from_another_table_reaches_the_tree(encoding):
    db.rows(
        "CREATE TABLE tenants (id int PRIMARY KEY); INSERT INTO tenants VALUES (1), (2)"
    )
    more = "tenant int NOT NULL DEFAULT 1 REFERENCES tenants ON UPDATE CASCADE "
    more += "ON DELETE CASCADE"
    t = attached(encoding, "1(2(3) 4) 5", more=more, scope="{tenant}")
    db.rows(
        "INSERT INTO t VALUES (6, NULL, '', 2); SELECT tree_move('t', 5, 1, 'before')"
    )
    db.rows("UPDATE tenants SET id = 3 WHERE id = 1")
    t.holds("5 1(2(3) 4)", "tenant = 3")
    db.rows("DELETE FROM tenants WHERE id = 3")
    t.holds("6")


@case()
def truncate_starts_afresh(encoding):
    t = attached(encoding, "1(2)", DEFERRED)
    before = t.values()
    db.rows("INSERT INTO t VALUES (3, NULL)")
    db.rows("BEGIN; TRUNCATE t")
    db.rows("INSERT INTO t VALUES (2, 1), (1, NULL); COMMIT")
    same(t.values(), before)


@case()
def new_ids_move_nothing(encoding):
    t = attached(encoding, "1(2(3) 4) 5", "ON UPDATE CASCADE")
    db.rows("SELECT tree_move('t', 4, 2, 'before')")
    before = t.values()
    db.rows("UPDATE t SET id = 100 - id")
    db.rows("UPDATE t SET parent_id = parent_id")
    same(t.values(), {str(100 - int(row)): value for row, value in before.items()})


@case()
def a_deferred_key_lets_a_parent_be_missing(encoding):
    t = attached(encoding, "1(2(3 4)) 5", DEFERRED)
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


@case()
def a_rollback_forgets_the_parent_that_came(encoding):
    t = attached(encoding, "1 5", DEFERRED)
    db.rows(
        """BEGIN; INSERT INTO t VALUES (3, 2); SAVEPOINT s;
               INSERT INTO t VALUES (2, 1); ROLLBACK TO s;
               INSERT INTO t VALUES (2, 5); COMMIT"""
    )
    t.holds("1 5(2(3))")


@case("interval")
def returning_and_with_check_see_the_final_node(encoding):
    t = attached(encoding, "1(2) 3")
    sql = "INSERT INTO t VALUES (4, 1), (5, 4), (6, NULL), (7, 1) RETURNING node"
    same(db.column(sql), ["1.2", "1.2.1", "3", "1.3"])
    db.rows("CREATE VIEW mine AS SELECT * FROM t WHERE node <@ '1' WITH CHECK OPTION")
    db.rows("INSERT INTO mine VALUES (8, 2)")
    t.refuses("44000", "INSERT INTO mine VALUES (9, 3)")
    t.holds("1(2(8) 4(5) 7) 3 6")


@case("pmptt", "nested_set")
def supplied_nonsense_is_replaced(encoding):
    t = attached(encoding, "1")
    for row, value in enumerate((0, -1, 2**31 - 1, -(2**31)), 2):
        values = ", ".join([str(value)] * len(COLUMNS[encoding]))
        db.rows(f"INSERT INTO t VALUES ({row}, 1, '', {values})")
    db.rows(f"INSERT INTO t VALUES (6, 1, '', {-(2**63)}, {2**63 - 1})")
    t.sound()
    same(len(t.values()), 6)


@case()
def an_upsert_that_inserts_nothing_needs_no_room(encoding):
    room = {"max_children": 2} if encoding == "pmptt" else {}
    t = attached(encoding, "1(2 3)", max_depth=2, **room)
    before = t.values()
    db.rows("INSERT INTO t VALUES (2, 1), (3, 2) ON CONFLICT DO NOTHING")
    db.rows(
        "INSERT INTO t VALUES (2, 1), (3, 2) ON CONFLICT (id) DO UPDATE SET name = ''"
    )
    same(t.values(), before)


@case()
def an_upsert_may_copy_every_column(encoding):
    t = attached(encoding, "1(2(3)) 4")
    names = f"parent_id, name, {t.columns}"
    excluded = ", ".join(f"excluded.{name}" for name in names.split(", "))
    db.rows(
        f"INSERT INTO t SELECT id, CASE id WHEN 2 THEN 4 ELSE parent_id END, name, "
        f"{t.columns} FROM t ON CONFLICT (id) DO UPDATE SET ({names}) = ({excluded})"
    )
    t.holds("1 4(2(3))")


@case()
def ids_of_any_type_work(encoding):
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


@case()
def ids_are_compared_as_their_type_compares_them(encoding):
    t = Table(db, encoding).create(id_type="numeric").attach()
    db.rows("INSERT INTO t VALUES (2, 1.00), (1.0, NULL), (3, 1)")
    before = t.values()
    db.rows("UPDATE t SET parent_id = 1.000 WHERE id = 2")
    t.sound()
    same(t.values(), before)


@case()
def the_parent_may_be_of_another_integer_type(encoding):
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


def psql(*commands, data=b""):
    command = ["psql", "-Xqd", db.dbname, "-vON_ERROR_STOP=1"]
    command += [f"-c{sql}" for sql in commands]
    return subprocess.run(
        command, input=data, stdout=subprocess.PIPE, check=True
    ).stdout


@case()
def a_binary_copy_comes_back_as_it_went(encoding):
    t = attached(encoding, "1(2 3(4) 5 6) 7")
    db.rows("SELECT tree_move('t', 6, 3, 'before'); DELETE FROM t WHERE id = 2")
    before = t.values()
    data = psql("COPY (TABLE work.t ORDER BY id DESC) TO STDOUT (FORMAT binary)")
    psql("TRUNCATE work.t", "COPY work.t FROM STDIN (FORMAT binary)", data=data)
    same(t.values(), before)


@case()
def a_data_only_dump_loads_as_the_same_tree(encoding):
    """Also as one INSERT for each row, in a transaction and under a deferred key."""
    t = attached(encoding, "1(2 3(4) 5 6) 7", DEFERRED)
    db.rows("SELECT tree_move('t', 7, 1, 'before'), tree_move('t', 6, 3, 'before')")
    dump = ["pg_dump", "--data-only", "-twork.t", db.dbname]
    for style in ([], ["--rows-per-insert=100"], ["--inserts"]):
        script = subprocess.run(dump + style, capture_output=True, check=True).stdout
        db.rows("TRUNCATE t")
        load = ["psql", "-Xq1", "-vON_ERROR_STOP=1", "-f-", db.dbname]
        subprocess.run(load, input=script, stdout=subprocess.DEVNULL, check=True)
        t.holds("7 1(2 6 3(4) 5)")


def with_copies(encoding, forest, **options):
    """Items that carry the position of their row, one for each."""
    if encoding == "interval":
        options["unique_index"] = True
    t = attached(encoding, forest, **options)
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


@case()
def a_foreign_key_keeps_copies_of_the_position_right(encoding):
    for options in (
        {},
        {"gapless": True} if encoding == "interval" else {"order_by": "name"},
    ):
        db.rows("DROP TABLE IF EXISTS t, items")
        t, items = with_copies(encoding, "1(2(3 4) 5(6) 7) 8(9) 10", **options)
        for sql in (
            "UPDATE t SET parent_id = 9 WHERE id = 2",
            "UPDATE t SET parent_id = CASE id WHEN 8 THEN 9 END WHERE id IN (8, 9)",
            "UPDATE t SET parent_id = CASE id WHEN 6 THEN 2 ELSE 5 "
            "END WHERE id IN (6, 3)",
            "SELECT tree_move('t', 1, NULL)",
            "UPDATE t SET name = (100 - id)::text",
            "SELECT tree_delete('t', 5, 'promote')",
            "DELETE FROM t WHERE id = 10",
            "SELECT tree_rebuild('t')",
        ):
            db.rows(sql)
            t.sound()
            same((sql, items.values(t.position)), (sql, t.values(t.position)))


@case()
def copies_survive_a_missing_parent(encoding):
    t, items = with_copies(encoding, "1(2(3)) 4", key=DEFERRED)
    db.rows(
        """BEGIN; UPDATE t SET parent_id = 5 WHERE id = 2; DELETE FROM t WHERE id = 1;
               INSERT INTO t VALUES (6, 4); INSERT INTO t VALUES (5, 6); COMMIT"""
    )
    t.holds("4(6(5(2(3))))")
    places = t.values(t.position)
    same(items.values(t.position), {row: places[row] for row in "234"})


@case("pmptt")
def inserts_and_reorders_touch_no_copy_and_a_resize_keeps_them(encoding):
    t, items = with_copies(encoding, "1(2(3 4) 5(6) 7) 8", max_depth=3, max_children=4)
    before = items.values("ctid")
    db.rows(
        """INSERT INTO t VALUES (9, 1); SELECT tree_move('t', 9, 2, 'before');
               SELECT tree_move('t', 2, 7, 'after'); DELETE FROM t WHERE id = 9"""
    )
    same(items.values("ctid"), before)
    for depth, width in ((4, 4), (3, 3), (3, 4), (6, 20)):
        db.rows("SELECT tree_resize('t', $1, $2)", depth, width)
        same(items.values(t.position), t.values(t.position))


@case()
def a_key_that_does_not_cascade_refuses_the_move(encoding):
    t = attached(encoding, "1(2(3)) 4")
    db.rows(
        f"""
        CREATE UNIQUE INDEX ON t ({t.position});
        CREATE TABLE items AS SELECT {t.position} FROM t WHERE id = 3;
        ALTER TABLE items ADD FOREIGN KEY ({t.position}) REFERENCES t ({t.position})"""
    )
    t.refuses("23503", "UPDATE t SET parent_id = 4 WHERE id = 2")


@case()
def the_tables_own_checks_and_indexes_see_the_upkeep(encoding):
    depth = {"interval": "ni_depth(node)", "pmptt": "level"}.get(encoding, "depth")
    t = attached(encoding, "1(2(3)) 4(5)")
    db.rows(
        f"""ALTER TABLE t ADD CHECK ({depth} <= 3),
                    ADD indent int GENERATED ALWAYS AS (10 * {depth}) STORED;
                CREATE INDEX deep ON t (id) WHERE {depth} = 3"""
    )
    t.refuses("23514", "UPDATE t SET parent_id = 5 WHERE id = 2")
    db.rows("UPDATE t SET parent_id = 1 WHERE id = 4; SET enable_seqscan = off")
    query = f"SELECT id, indent FROM t WHERE {depth} = 3 ORDER BY id"
    mentions(" ".join(db.column(f"EXPLAIN {query}")), "deep")
    same(db.rows(query), [("3", "30"), ("5", "30")])


@case()
def one_statement_writes_two_managed_tables(encoding):
    t = attached(encoding, "1")
    u = Table(db, encoding, "u").create().attach()
    db.rows(
        """WITH new AS (INSERT INTO t VALUES (4, 3), (3, 2), (2, NULL) RETURNING *)
               INSERT INTO u SELECT id, parent_id FROM new"""
    )
    t.holds("1 2(3(4))")
    u.holds("2(3(4))")


@case()
def cursors_and_procedures_that_commit(encoding):
    t = attached(encoding, "1(2 3) 4")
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


@case()
def explain_changes_nothing_and_leaves_no_statement_open(encoding):
    t = attached(encoding, "1 2")
    db.rows(
        "BEGIN; EXPLAIN UPDATE t SET parent_id = 1; UPDATE t SET name = '' WHERE false"
    )
    db.rows("EXPLAIN ANALYZE UPDATE t SET parent_id = 1 WHERE id = 2")
    t.holds("1(2)")
    db.rows("COMMIT")
