"""tree_is_descendant as a condition: its rows, its plans and the rights it needs."""

import pytest
from plans import pages_read, steps
from trees import COLUMNS, Table, attach_sql, fails, with_dimensions

ROLE = "descendant_reader"
SEVEN = "tree_row(NULL::t, 7)"


@pytest.fixture(scope="module", autouse=True)
def roles(database):
    database.rows(f"DROP ROLE IF EXISTS {ROLE}; CREATE ROLE {ROLE}")


def sites(db, encoding, rows=40, partitioned=False, kind="int"):
    """Two sites with a tree of one shape, so that their numbers repeat.

    The ids of site 1 count from 1, and those of site 2 from 10001.
    """
    db.rows(
        f"""CREATE TABLE t (site {kind} NOT NULL, id int, parent_id int, name text,
            secret text, PRIMARY KEY (id {", site" * partitioned}))
            {"PARTITION BY LIST (site)" * partitioned}"""
    )
    if partitioned:
        db.rows(
            f"""CREATE TABLE t1 PARTITION OF t FOR VALUES IN ('1');
            CREATE TABLE t2 (secret text, name text, parent_id int, id int NOT NULL,
                             site {kind} NOT NULL);
            ALTER TABLE t ATTACH PARTITION t2 FOR VALUES IN ('2')"""
        )
    db.rows(
        f"""INSERT INTO t SELECT (s + 1)::text::{kind}, s * 10000 + n,
                                 s * 10000 + nullif(n / 3, 0), 'n' || n
            FROM generate_series(0, 1) s, generate_series(1, {rows}) n;
        {attach_sql("t", with_dimensions(encoding, scope="{site}"))};
        CREATE RECURSIVE VIEW pairs (item, ancestor) AS
            SELECT id, parent_id FROM t WHERE parent_id IS NOT NULL UNION ALL
            SELECT item, parent_id FROM pairs JOIN t ON id = ancestor
            WHERE parent_id IS NOT NULL;
        GRANT USAGE ON SCHEMA work TO {ROLE}; ANALYZE t"""
    )


def below(db, ancestor, include_self=False):
    ids = db.column(f"SELECT item FROM pairs WHERE ancestor = {ancestor}")
    return sorted(map(int, ids + [ancestor] * include_self))


def ids(db, sql):
    return sorted(map(int, db.column(sql)))


def is_replaced(db, sql):
    return "tree_is_descendant" not in str(steps(db, sql))


@pytest.mark.parametrize("partitioned", [False, True])
def test_every_pair(db, encoding, partitioned):
    sites(db, encoding, partitioned=partitioned, kind="varchar(3)")
    for flag, own in ("", False), (", true", True), (", NULL", False):
        expected = db.rows(
            f"TABLE pairs UNION ALL SELECT id, id FROM t WHERE {own} ORDER BY 1, 2"
        )
        by_id = "tree_row(NULL::t, a.id)"
        for ancestor in "a", by_id, "(SELECT x FROM t x WHERE x.id = a.id)":
            sql = f"""SELECT f.id, a.id FROM t a, LATERAL (SELECT f.id FROM t f
                WHERE tree_is_descendant(f, {ancestor}{flag}) OFFSET 0) f
                ORDER BY 1, 2"""
            assert is_replaced(db, sql) and db.rows(sql) == expected, sql
        sql = f"""SELECT f.id, a.id FROM t f, LATERAL (SELECT a.id FROM t a
            WHERE tree_is_descendant(f, a{flag}) OFFSET 0) a ORDER BY 1, 2"""
        assert is_replaced(db, sql) and db.rows(sql) == expected
        sql = f"""SELECT f.id, unnest(ARRAY(SELECT a.id FROM t a
            WHERE tree_is_descendant(f, a{flag}))) FROM t f ORDER BY 1, 2"""
        assert is_replaced(db, sql) and db.rows(sql) == expected
        sql = f"""SELECT f.id, a.id FROM t f JOIN t a ON tree_is_descendant(f, a{flag})
                  ORDER BY 1, 2"""
        assert is_replaced(db, sql) and db.rows(sql) == expected


def test_the_range_agrees_with_the_call(db, encoding):
    """Also in what is NULL, which shows under NOT and IS."""
    sites(db, encoding, rows=13)
    db.rows(
        """CREATE TABLE old AS SELECT id, t AS item FROM t;
        UPDATE t SET parent_id = 2 WHERE id = 3; DELETE FROM t WHERE id = 13"""
    )
    for ancestor in (
        "tree_row(NULL::t, 2)",
        "tree_row(NULL::t, 10001, '{\"site\": 2}')",
        "NULL::t",
        "(SELECT item FROM old WHERE id = 3)",
        "(SELECT item FROM old WHERE id = 13)",
        "tree_top(tree_row(NULL::t, 10003))",
        "(SELECT tree_top(item) FROM old WHERE id = 13)",
    ):
        for flag in "false", "true", "f.id % 2 = 0":
            call = f"tree_is_descendant(f, {ancestor}, {flag})"
            rows = "FROM t f FULL JOIN (VALUES (0)) v (id) USING (id)"
            called = db.rows(f"SELECT id, {call} {rows} ORDER BY 1")
            for test, answer in ("TRUE", "t"), ("FALSE", "f"), ("NULL", None):
                sql = f"SELECT id {rows} WHERE {call} IS {test} ORDER BY 1"
                assert is_replaced(db, sql)
                assert db.column(sql) == [i for i, got in called if got == answer], sql


def test_the_top(db, encoding):
    sites(db, encoding)
    sql = "SELECT id FROM t WHERE tree_is_descendant(t, tree_top({}))"
    expected = ids(db, "SELECT id FROM t WHERE site = 2")
    assert ids(db, sql.format("tree_row(NULL::t, 10007)")) == expected
    fails(db, "22023", sql.format("NULL::t"))
    fails(db, "22023", f"SELECT tree_is_descendant({SEVEN}, tree_top(NULL::t))")
    Table(db, encoding, "u").create("1(2) 3").attach()
    sql = "SELECT id FROM u WHERE tree_is_descendant(u, tree_top(NULL::u))"
    assert ids(db, sql) == [1, 2, 3]


@pytest.mark.parametrize("partitioned", [False, True])
def test_a_missing_ancestor(db, encoding, partitioned):
    sites(db, encoding, partitioned=partitioned)
    sql = "SELECT FROM t WHERE tree_is_descendant(t, tree_row(NULL::t, 99))"
    fails(db, "P0002", sql)
    if not partitioned:
        assert db.rows(f"{sql} AND EXISTS (SELECT FROM t WHERE id = 99)") == []


BY_HAND = {
    "interval": "f.node <@ a.node",
    "pmptt": "f.left_bound BETWEEN a.left_bound AND a.right_bound"
    " AND f.right_bound <= a.right_bound",
    "nested_set": "f.set_start BETWEEN a.set_start AND a.set_end",
}


@pytest.mark.parametrize("partitioned", [False, True])
def test_it_costs_what_the_range_does(db, encoding, partitioned):
    sites(db, encoding, rows=3000, partitioned=partitioned)
    db.rows(
        f"""GRANT SELECT ON t TO {ROLE}; ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY p ON t USING (name <> 'hidden');
        PREPARE q (int, bool) AS
        SELECT id FROM t WHERE tree_is_descendant(t, tree_row(NULL::t, $1), $2);
        SET plan_cache_mode = force_generic_plan; SET random_page_cost = 1.1"""
    )
    join = "SELECT f.id FROM t f, t a WHERE a.id = 200 AND "
    where = "SELECT id FROM t WHERE tree_is_descendant(t, {}, true)"
    by_id = where.format("tree_row(NULL::t, 200)")
    expected = below(db, 200, True)
    assert len(expected) / 4 <= steps(db, by_id)[0]["Plan Rows"] <= len(expected) * 4
    for role in "NONE", ROLE:
        db.rows(f"SET ROLE {role}")
        by_hand = pages_read(db, f"{join} f.site = a.site AND {BY_HAND[encoding]}")
        joined = join + "tree_is_descendant(f, a, true)"
        for sql in by_id, joined, "EXECUTE q(200, true)":
            assert ids(db, sql) == expected
            assert pages_read(db, sql) <= 2 * by_hand, sql
            plan = steps(db, sql, "ANALYZE")
            removed = sum(step.get("Rows Removed by Filter", 0) for step in plan)
            assert removed == 0 or "a.id" in sql, sql
    if partitioned:
        assert {s.get("Relation Name") for s in steps(db, by_id)} <= {None, "t1"}


def test_a_prepared_statement_keeps_its_plan(db, encoding):
    sites(db, encoding, rows=3000)
    db.rows(
        """PREPARE q (int) AS
        SELECT id FROM t WHERE tree_is_descendant(t, tree_row(NULL::t, $1))"""
    )
    for ancestor in range(200, 208):
        assert len(db.rows(f"EXECUTE q({ancestor})")) == 12
    assert db.value("SELECT generic_plans FROM pg_prepared_statements") == "3"


@pytest.mark.parametrize("encoding", ["pmptt", "nested_set"])
def test_integer_columns(db, encoding):
    columns = ", ".join(f"{column} int" for column in COLUMNS[encoding])
    Table(db, encoding).create("1(2(3) 4) 5", more=columns).attach(adopt=True)
    sql = "SELECT id FROM t WHERE tree_is_descendant(t, {})"
    assert ids(db, sql.format("tree_row(NULL::t, 2)")) == [3]
    assert ids(db, sql.format("tree_top(NULL::t)")) == [1, 2, 3, 4, 5]


def test_the_ancestor_is_evaluated_once(db, encoding):
    sites(db, encoding)
    db.rows(
        """CREATE SEQUENCE calls;
        CREATE FUNCTION seven() RETURNS int STABLE LANGUAGE plpgsql
        AS 'BEGIN PERFORM nextval(''calls''); RETURN 7; END';
        CREATE FUNCTION home() RETURNS t STABLE LANGUAGE plpgsql
        AS 'BEGIN RETURN tree_row(NULL::t, seven()); END'"""
    )
    for ancestor in (
        "home()",
        "tree_row(NULL::t, seven())",
        "(SELECT tree_row(NULL::t, 7) WHERE nextval('calls') > 0)",
    ):
        db.rows("SELECT setval('calls', 100)")
        sql = f"SELECT id FROM t WHERE tree_is_descendant(t, {ancestor})"
        assert ids(db, sql) == below(db, 7)
        assert db.value("SELECT currval('calls')") == "101", ancestor

    db.rows("SELECT setval('calls', 100)")
    volatile = "tree_row(NULL::t, 7 + 0 * nextval('calls'))"
    sql = f"SELECT id FROM t WHERE tree_is_descendant(t, {volatile})"
    assert ids(db, sql) == below(db, 7)
    assert db.value("SELECT currval('calls')") == "180", "once for each row"


def test_rights(db, encoding):
    sites(db, encoding)
    expected = below(db, 7)
    db.rows(
        f"""GRANT SELECT (site, id, parent_id), UPDATE (name) ON t TO {ROLE};
        CREATE FUNCTION secret_of(r t) RETURNS text RETURN r.secret; SET ROLE {ROLE}"""
    )
    condition = f"tree_is_descendant(f, {SEVEN})"
    for sql in (
        f"SELECT id FROM t f WHERE {condition}",
        "SELECT f.id FROM t f JOIN t a ON tree_is_descendant(f, a) WHERE a.id = 7",
        f"UPDATE t f SET name = 'x' WHERE {condition} RETURNING id",
    ):
        assert ids(db, sql) == expected
    for sql in (
        "SELECT f FROM t f WHERE {}",
        "SELECT secret FROM t f WHERE {}",
        "SELECT secret_of(f) FROM t f WHERE {}",
        "SELECT (SELECT to_json(f)) FROM t f WHERE {}",
        "SELECT (r).secret FROM (SELECT f AS r FROM t f WHERE {}) s",
        "SELECT j FROM (t f JOIN (SELECT 1) x ON {}) j",
        "SELECT s.* FROM t f, LATERAL (SELECT f::text AS x OFFSET 0) s WHERE {}",
        "SELECT id FROM t f WHERE {} AND secret_of(f) = 'x'",
        "SELECT id FROM t f WHERE {} ORDER BY f",
        "UPDATE t f SET name = f::text WHERE {}",
        "UPDATE t f SET name = 'x' WHERE {} RETURNING f",
    ):
        fails(db, "42501", sql.format(condition))
    fails(db, "0A000", "SELECT ni_subtree_bound(NULL::t, 7, NULL, 1, 1, NULL)")
    db.rows(f"RESET ROLE; REVOKE SELECT (parent_id) ON t FROM {ROLE}; SET ROLE {ROLE}")
    fails(db, "42501", "SELECT f.id FROM t f JOIN t a ON tree_is_descendant(f, a)")


def test_a_delete_takes_no_ancestor(db, encoding):
    """In pmptt, a first child has the left bound of its parent."""
    t = Table(db, encoding).create("1(2(3(4)) 5)").attach()
    db.rows("DELETE FROM t USING t p WHERE p.id = 3 AND tree_is_descendant(t, p, true)")
    t.holds("1(2 5)")


def test_a_kept_plan_follows_another_encoding(db, encoding):
    t = Table(db, "nested_set").create("1(2(3)) 4").attach()
    db.rows(
        """PREPARE q AS
        SELECT id FROM t WHERE tree_is_descendant(t, tree_row(NULL::t, 1))"""
    )
    assert ids(db, "EXECUTE q") == [2, 3]
    db.rows("SELECT tree_detach('t'); ALTER TABLE t DROP set_start, DROP set_end")
    fails(db, "55000", "EXECUTE q")
    t.encoding = encoding
    db.rows("ALTER TABLE t DROP depth; UPDATE t SET parent_id = 3 WHERE id = 4")
    t.attach()
    assert ids(db, "EXECUTE q") == [2, 3, 4]


def test_in_the_middle_of_a_statement(db, encoding):
    t = Table(db, encoding).create("1(2(3)) 4").attach()
    db.rows(
        """CREATE TABLE log (ids int[]);
        CREATE FUNCTION below_four() RETURNS int[] LANGUAGE plpgsql AS $$ BEGIN
            RETURN ARRAY(SELECT id FROM t
                WHERE tree_is_descendant(t, tree_row(NULL::t, 4)) ORDER BY id);
        END $$;
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN INSERT INTO log VALUES (below_four()); RETURN NULL; END';
        CREATE TRIGGER note AFTER UPDATE OF parent_id ON t FOR EACH ROW
        EXECUTE FUNCTION note();
        UPDATE t SET parent_id = 4 WHERE id = 2"""
    )
    assert db.column("TABLE log") == ["{2,3}"]
    db.rows("DISCARD PLANS")
    assert db.value("SELECT below_four()") == "{2,3}"
    t.refuses("55000", "UPDATE t SET parent_id = 1 WHERE id = 2")


def test_a_check_option(db, encoding):
    t = Table(db, encoding).create("1(2 3) 4").attach()
    db.rows(
        """CREATE VIEW v AS SELECT * FROM t
        WHERE tree_is_descendant(t, tree_row(NULL::t, 1)) WITH CHECK OPTION"""
    )
    t.refuses("44000", "UPDATE v SET parent_id = 4 WHERE id = 2")
    t.refuses("44000", "INSERT INTO v VALUES (5, 4)")
    db.rows("UPDATE v SET parent_id = 3 WHERE id = 2; INSERT INTO v VALUES (5, 2)")
    t.holds("1(3(2(5))) 4")
