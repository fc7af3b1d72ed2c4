"""A statement drops no row because a move has rewritten it, and none reads stale."""

import pytest
from connection import Connection, SqlError
from plans import allow_only, rows_after_wait
from trees import Table, attach_sql, fails, with_dimensions

ROLE = "waiting_member"
FOREST = "1(2(3(4) 5) 6(7)) 8(9)"
BELOW_TWO = "tree_is_descendant(t, tree_row(NULL::t, 2), true)"
# Row 2 goes elsewhere with its subtree, which loses 5 and gains 7.
MOVES = """BEGIN; UPDATE t SET parent_id = 8 WHERE id = 2;
    UPDATE t SET parent_id = 1 WHERE id = 5; UPDATE t SET parent_id = 2 WHERE id = 7"""
WRITES = (
    "UPDATE t SET name = 'x' WHERE {} RETURNING id",
    "DELETE FROM t WHERE {} RETURNING id",
    "SELECT id FROM t WHERE {} ORDER BY id FOR UPDATE",
    "WITH w AS (UPDATE t SET name = 'x' WHERE {} RETURNING id) TABLE w",
    "SELECT * FROM unnest(ARRAY(SELECT id FROM t WHERE {} FOR SHARE))",
)


@pytest.fixture(scope="module", autouse=True)
def roles(database):
    database.rows(f"DROP ROLE IF EXISTS {ROLE}; CREATE ROLE {ROLE}")


def forest(db, encoding):
    return Table(db, encoding).create(FOREST, "ON DELETE CASCADE").attach()


def after_moves(db, other, sql, moves=MOVES):
    """The ids that the statement gives once it has waited, or its SQLSTATE."""
    other.rows(moves)
    try:
        return sorted(int(row[0]) for row in rows_after_wait(db, sql, other))
    except SqlError as error:
        return error.sqlstate


@pytest.mark.parametrize("write", WRITES)
def test_a_direct_call_finds_the_rows_that_stayed(db, other, encoding, write):
    """A nested set's writer waits for its turn first, with its snapshot taken."""
    t = forest(db, encoding)
    assert after_moves(db, other, write.format(BELOW_TWO)) == [2, 3, 4]
    t.sound()


@pytest.mark.parametrize("scan", ["Seq Scan", "Index Scan", "Bitmap Index Scan"])
@pytest.mark.parametrize(
    "condition",
    [
        "node <@ tree_node('t', 2)",
        "tree_node('t', 2) @> node",
        "node <@ ANY (ARRAY[tree_node('t', 2), tree_node('t', 3)])",
    ],
)
def test_tree_node_finds_them(db, other, scan, condition):
    forest(db, "interval")
    allow_only(db, scan)
    assert after_moves(db, other, WRITES[0].format(condition)) == [2, 3, 4]


@pytest.mark.parametrize(
    "sql",
    [
        "UPDATE t SET name = 'x' FROM t p"
        " WHERE p.id = 2 AND tree_is_descendant(t, p, true) RETURNING t.id",
        "SELECT t.id FROM t, t p WHERE p.id = 2 AND tree_is_descendant(t, p, true)"
        " FOR UPDATE OF t",
        "UPDATE t SET name = 'x' WHERE"
        " tree_is_descendant(t, (SELECT p FROM t p WHERE id = 2), true) RETURNING id",
    ],
)
def test_a_join_by_tree_is_descendant_finds_them(db, other, encoding, sql):
    forest(db, encoding)
    assert after_moves(db, other, sql) == [2, 3, 4]


def test_a_join_that_locks_both_rows_finds_them(db, other, encoding):
    forest(db, encoding)
    sql = "SELECT t.id FROM t JOIN t p ON p.id = 2 AND tree_is_descendant(t, p)"
    sql += " FOR UPDATE"
    move = "BEGIN; UPDATE t SET parent_id = 8 WHERE id = 2"
    assert after_moves(db, other, sql, move) == [3, 4, 5]


def test_in_a_partition(db, other, encoding):
    db.rows(
        f"""CREATE TABLE t (site int, id int, parent_id int, name text,
                            PRIMARY KEY (site, id)) PARTITION BY LIST (site);
        CREATE TABLE t0 PARTITION OF t FOR VALUES IN (0);
        CREATE TABLE t1 (name text, parent_id int, id int NOT NULL, site int NOT NULL);
        ALTER TABLE t ATTACH PARTITION t1 DEFAULT;
        INSERT INTO t SELECT 1, n, (ARRAY[NULL, 1, 2, 3, 2, 1, 6, NULL, 8])[n]
        FROM generate_series(1, 9) n;
        INSERT INTO t VALUES (0, 20, NULL), (0, 21, 20);
        {attach_sql("t", with_dimensions(encoding, scope="{site}"))}"""
    )
    assert after_moves(db, other, WRITES[0].format(BELOW_TWO)) == [2, 3, 4]
    if encoding == "interval":
        stale = "node <@ (SELECT node FROM t WHERE id = 2)"
        back = "BEGIN; UPDATE t SET parent_id = 1 WHERE id = 2"
        assert after_moves(db, other, WRITES[0].format(stale), back) == "40001"


@pytest.mark.parametrize(
    "sql",
    [
        *(w.format("node <@ (SELECT node FROM t WHERE id = 2)") for w in WRITES),
        "UPDATE t SET name = 'x' FROM t p WHERE p.id = 2 AND t.node <@ p.node",
        "UPDATE t SET name = 'x' WHERE node <@ tree_node('t', 8) OR node <@ '1.1'",
        "DELETE FROM t WHERE EXISTS (SELECT FROM t p WHERE id = 2 AND t.node <@ node)",
        "MERGE INTO t USING (SELECT node FROM t WHERE id = 2) p ON t.node <@ p.node"
        " WHEN MATCHED THEN DELETE",
        "MERGE INTO t USING (SELECT node FROM t WHERE id = 2) p ON t.node <@ p.node"
        " WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT VALUES (20, 1)",
        "EXPLAIN ANALYZE DELETE FROM t WHERE node <@ (SELECT node FROM t WHERE id = 2)",
    ],
)
def test_another_comparison_asks_for_a_retry(db, other, sql):
    forest(db, "interval")
    assert after_moves(db, other, sql) == "40001"


@pytest.mark.parametrize(
    "node, outcome",
    [("tree_node('t', 2)", [2, 3, 4]), ("(SELECT node FROM t WHERE id = 2)", "40001")],
)
def test_a_table_that_copies_nodes(db, other, node, outcome):
    Table(db, "interval").create(FOREST).attach(unique_index=True)
    db.rows(
        """CREATE TABLE files (id int,
                               at ni_node REFERENCES t (node) ON UPDATE CASCADE);
        INSERT INTO files SELECT id, node FROM t"""
    )
    sql = f"DELETE FROM files WHERE at <@ {node} RETURNING id"
    assert after_moves(db, other, sql) == outcome


def test_a_row_that_fails_for_another_reason_is_dropped(db, other):
    forest(db, "interval")
    stale = "node <@ (SELECT node FROM t WHERE id = 2)"
    sql = WRITES[0].format(f"name <> 'done' AND {stale}")
    moves = """BEGIN; UPDATE t SET parent_id = 8 WHERE id = 2;
               UPDATE t SET name = 'done' WHERE id BETWEEN 2 AND 5"""
    assert after_moves(db, other, sql, moves) == []
    moves = "BEGIN; UPDATE t SET parent_id = 6 WHERE id = 5"
    assert after_moves(db, other, WRITES[0].format("parent_id = 2"), moves) == [3]


def test_a_call_that_meets_other_rows_keeps_the_snapshot(db, other):
    forest(db, "interval")
    sql = """UPDATE t SET name = (SELECT count(*) FROM t d
                                  WHERE d.node <@ tree_node('t', t.id))
             FROM t p WHERE p.id = t.parent_id AND p.node <@ tree_node('t', 2)
             AND t.id = 3 RETURNING t.name"""
    assert after_moves(db, other, sql) == [2]


@pytest.mark.parametrize(
    "policy, condition",
    [
        ("node <@ (SELECT home())", "id = 3"),
        ("node <@ (SELECT home())", "node <@ tree_node('t', 3)"),
        ("is_at_home(node)", "id = 3"),
    ],
)
def test_a_policy_asks_for_a_retry(db, other, policy, condition):
    """The session is new, so the last statement loads the library only as it runs."""
    forest(db, "interval")
    db.rows(
        f"""CREATE FUNCTION home() RETURNS ni_node STABLE SECURITY DEFINER
            RETURN (SELECT node FROM t WHERE id = 2);
        CREATE FUNCTION is_at_home(node ni_node) RETURNS bool STABLE SECURITY DEFINER
            RETURN node <@ home();
        ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON t USING ({policy});
        GRANT USAGE ON SCHEMA work TO {ROLE}; GRANT ALL ON t TO {ROLE}"""
    )
    member = Connection(db.dbname)
    member.rows(f"SET search_path = work, public; SET ROLE {ROLE}")
    sql = WRITES[0].format(condition)
    assert after_moves(member, other, sql) == "40001"
    assert "3" in member.column(sql)


LOOP = """DO $$ DECLARE r record; BEGIN
    FOR r IN {} LOOP UPDATE t SET parent_id = 100 WHERE id = r.id; {} END LOOP;
END $$"""


def chain(db, encoding):
    """The loop fetches ten rows at first, so the chain is longer."""
    t = Table(db, encoding).create(more="path text")
    t.insert([(100, None), *((n, n - 1 or None) for n in range(1, 15))])
    room = {"max_depth": 15, "max_children": 15} if encoding == "pmptt" else {}
    return t.attach(**room)


@pytest.mark.parametrize(
    "query",
    [
        "SELECT id FROM t WHERE id < 100 ORDER BY id FOR UPDATE",
        "SELECT id FROM t JOIN t u USING (id) WHERE id < 100"
        " ORDER BY -id DESC FOR SHARE",
    ],
)
def test_a_loop_visits_every_row(db, encoding, query):
    t = chain(db, encoding)
    db.rows("SELECT tree_add_inherited('t', 'path', 'coalesce(parent.path, name)')")
    db.rows(LOOP.format(query, ""))
    t.holds(f"100({' '.join(map(str, range(1, 15)))})")


def test_a_cursor_updates_its_current_row(db, encoding):
    t = chain(db, encoding)
    db.rows(
        """DO $$ DECLARE
            c CURSOR FOR SELECT FROM t WHERE id < 100 ORDER BY id FOR UPDATE;
        BEGIN FOR r IN c LOOP UPDATE t SET parent_id = 100 WHERE CURRENT OF c; END LOOP;
        END $$"""
    )
    t.holds(f"100({' '.join(map(str, range(1, 15)))})")


def test_a_loop_that_changes_later_rows_itself(db, encoding):
    t = chain(db, encoding)
    query = "SELECT id FROM t WHERE id < 100 ORDER BY id FOR UPDATE"
    t.refuses("55006", LOOP.format(query, "UPDATE t SET name = 'x' WHERE id = 14;"))
    db.rows(LOOP.format(query, "DELETE FROM t WHERE id = 14;"))
    t.holds(f"100({' '.join(map(str, range(1, 14)))})")


def test_no_answer_while_a_parent_is_missing(db, encoding):
    t = Table(db, encoding).create("1(2) 3", "DEFERRABLE INITIALLY DEFERRED").attach()
    pairs = """SELECT f.id, a.id FROM t f JOIN t a ON tree_is_descendant(f, a)
               ORDER BY 1, 2"""
    db.rows(
        f"""SELECT tree_add_total('t', 'n'); PREPARE pairs AS {pairs}; EXECUTE pairs;
        PREPARE wipe AS DELETE FROM t WHERE tree_is_descendant(t, tree_row(NULL::t, 1));
        EXPLAIN EXECUTE wipe"""
    )
    db.rows(
        "BEGIN; INSERT INTO t VALUES (10, 11); UPDATE t SET parent_id = 3 WHERE id = 2"
    )
    for sql in (
        "SELECT tree_total(t, 'n') FROM t",
        "SELECT tree_descendants(t) FROM t",
        "SELECT tree_node('t', 1)",
        pairs,
        "EXECUTE pairs",
        "EXECUTE wipe",
    ):
        db.rows("SAVEPOINT s")
        assert "missing parent" in fails(db, "55000", sql).message
        db.rows("ROLLBACK TO s")
    db.rows("INSERT INTO t VALUES (11, 1)")
    expected = [("2", "3"), ("10", "1"), ("10", "11"), ("11", "1")]
    assert db.rows("EXECUTE pairs") == expected
    db.rows("COMMIT")
    t.holds("1(11(10)) 3(2)")


@pytest.mark.parametrize(
    "sql", [*WRITES[:3], "SELECT unnest(locked_below())"], ids=lambda sql: sql[:12]
)
def test_a_sessions_first_statement_is_watched_too(db, other, sql):
    """Nothing in its text loads the library, and it must not drop 2, 3 and 4."""
    forest(db, "interval")
    db.rows(
        """CREATE FUNCTION is_below(ni_node) RETURNS boolean LANGUAGE plpgsql STABLE AS
            $$ BEGIN RETURN $1 <@ (SELECT node FROM t WHERE id = 2); END $$;
        CREATE FUNCTION locked_below() RETURNS int[] LANGUAGE sql AS
            'SELECT ARRAY(SELECT id FROM t WHERE is_below(node) FOR UPDATE)'"""
    )
    fresh = Connection(db.dbname)
    fresh.rows("SET search_path = work, public")
    assert after_moves(fresh, other, sql.format("is_below(node)")) == "40001"
