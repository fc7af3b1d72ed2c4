"""The reading tools give the same with and without SQL, and spare what they promise to.

A role with SELECT on the table reads its indexes directly.  One that has it on every
column, or that a policy applies to, runs queries.
"""

import pytest
from connection import Connection
from plans import pages_read, steps
from trees import COLUMNS, Table, fails

DIRECT, BY_COLUMNS, BY_POLICY = "direct_whole", "direct_columns", "direct_policy"
ROLES = DIRECT, BY_COLUMNS, BY_POLICY
FROM_ABOVE = (
    "children({}{})",
    "roots({}{})",
    "descendants({}, include_self => true{})",
    "descendants({}{})",
    "descendants({}, 2{})",
    "leaves({}{})",
    "walk({}, label => 'name'{})",
    "walk({}, max_rows => 3{})",
    "render({}{})",
    "json({}{})",
    "json({}, levels => 1{})",
    "glob({}, '*/**'{})",
    "glob({}, '**/b/*'{})",
    "glob({}, '**/a/**/c'{})",
)
FROM_A_ROW = ("siblings({}{})", "size({}{})", "is_leaf({}{})")
WITHOUT_MATCH = (
    "ancestors(t, 2)",
    "path(t)",
    "path(t, 'late')",
    "depth(t)",
    "row(t, t.parent_id) WHERE t.parent_id IS NOT NULL",
    "common_ancestor(t, tree_row(t, '9'::text))",
    "is_descendant(tree_row(t, '9'::text), t)",
)
MATCHES = "", """, match => '{"rank": 1}'""", """, match => '{"name": ["a", null]}'"""


@pytest.fixture(scope="module", autouse=True)
def roles(database):
    for role in ROLES:
        database.rows(f"DROP ROLE IF EXISTS {role}; CREATE ROLE {role}")
    database.rows(f"ALTER ROLE {DIRECT} BYPASSRLS; ALTER ROLE {BY_COLUMNS} BYPASSRLS")


def grant(db):
    columns = db.value(
        """SELECT string_agg(attname, ', ') FROM pg_attribute
           WHERE attrelid = 't'::regclass AND attnum > 0 AND NOT attisdropped"""
    )
    db.rows(
        f"""GRANT USAGE ON SCHEMA work TO PUBLIC; GRANT INSERT ON t TO PUBLIC;
        GRANT SELECT ON t TO {DIRECT}, {BY_POLICY};
        GRANT SELECT ({columns}) ON t TO {BY_COLUMNS};
        ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON t USING (true)"""
    )


def small(db, encoding):
    table = Table(db, encoding).create("1(2(3 4) 5(6)) 7").attach()
    grant(db)
    return table


def session_as(db, role):
    session = Connection(db.dbname)
    session.rows(f"SET search_path = work, public; SET ROLE {role}")
    return session


@pytest.mark.parametrize(
    "encoding, id_type, key",
    [
        ("interval", "int", "tenant, id"),
        ("pmptt", "text", "id, tenant"),
        ("nested_set", "bigint", "tenant, id"),
    ],
)
def test_both_ways_agree(db, rng, encoding, id_type, key):
    """Some rows are older than a column, and hold a dropped one or a toasted value."""
    db.rows(
        f"""CREATE TABLE t (gone text DEFAULT 'x', tenant text NOT NULL, id {id_type},
            parent_id {id_type}, name text, rank int, note text, PRIMARY KEY ({key}));
        ALTER TABLE t ALTER note SET STORAGE EXTERNAL"""
    )
    for tenant in "ab":
        for row in range(1, 21):
            db.rows(
                "INSERT INTO t VALUES (DEFAULT, $1, $2, $3, $4, $5, $6)",
                *(
                    tenant,
                    row,
                    rng.randrange(row // 2, row) or None if row != 5 else None,
                ),
                *(rng.choice([*"aabbc", None]), int(rng.random() < 0.8)),
                "long " * 500 if row == 9 else None,
            )
    room = {"max_depth": 16, "max_children": 8} if encoding == "pmptt" else {}
    Table(db, encoding).attach(id="id", scope="{tenant}", rewrite=True, **room)
    db.rows("ALTER TABLE t DROP gone, ADD late date DEFAULT '2020-01-02'")
    grant(db)

    calls = [c.format("t", m) for c in FROM_ABOVE + FROM_A_ROW for m in MATCHES]
    calls += [c.format("tree_top(t)", m) for c in FROM_ABOVE for m in MATCHES[:2]]
    empty = 0
    for call in *calls, *WITHOUT_MATCH:
        call, _, where = call.partition(" WHERE ")
        rows = "id = '1'" if "tree_top" in call else where.replace("t.", "") or "true"
        sql = f"""SELECT tenant, id, ARRAY(SELECT r::text FROM (SELECT tree_{call}) r)
                  FROM t WHERE {rows} ORDER BY 1, 2"""
        direct, *others = (db.rows(f"SET ROLE {role}; {sql}") for role in ROLES)
        assert others == [direct, direct], call
        empty += all(found == "{}" for _, _, found in direct)
    assert empty < 10


def test_only_a_role_that_sees_all_goes_without_queries(db, encoding):
    small(db, encoding)
    kept = """RESET ROLE; SELECT count(*) > 0 FROM pg_backend_memory_contexts
              WHERE name = 'CachedPlanSource' AND ident LIKE '%unchecked.ct' || 'id%'"""
    for role in ROLES:
        session = session_as(db, role)
        session.rows(
            """SELECT tree_children(t), tree_path(t), tree_is_leaf(t), tree_json(t),
                      tree_render(t), tree_row(t, 1) FROM t"""
        )
        assert session.value(kept) == "tf"[role == DIRECT], role


def test_an_id_that_is_unique_without_its_scope(db, encoding):
    table = Table(db, encoding).create("1(2) 3", more="tenant int NOT NULL DEFAULT 1")
    table.attach(scope="{tenant}")
    grant(db)
    elsewhere = """json_populate_record(NULL::t, '{"id": 2, "tenant": 9}')"""
    for role in ROLES:
        db.rows(f"SET ROLE {role}")
        assert db.value("SELECT tree_path(tree_row(NULL::t, 2))") == "{n1,n2}"
        assert db.value(f"SELECT tree_path({elsewhere})") is None
        fails(db, "P0002", f"SELECT tree_row({elsewhere}, 1)")
        fails(db, "P0002", "SELECT tree_row(NULL::t, 5000000000)")


@pytest.mark.parametrize("role", ROLES)
def test_both_ways_keep_the_snapshot(db, encoding, role):
    small(db, encoding)
    reader = session_as(db, role)
    reader.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE t")
    db.rows("UPDATE t SET parent_id = 7 WHERE id = 2; INSERT INTO t VALUES (8, 6)")
    db.rows("VACUUM t")
    assert (
        reader.rows(
            """SELECT tree_path(t), tree_depth(t), tree_size(t), tree_is_leaf(t),
                  ARRAY(SELECT id FROM tree_descendants(t))
           FROM t WHERE id IN (1, 3, 6) ORDER BY id"""
        )
        == [
            ("{n1}", "1", "6", "f", "{2,3,4,5,6}"),
            ("{n1,n2,n3}", "3", "1", "t", "{}"),
            ("{n1,n5,n6}", "3", "1", "t", "{}"),
        ]
    )


@pytest.mark.parametrize("role", [DIRECT, BY_COLUMNS])
@pytest.mark.parametrize("call", ["children", "descendants", "is_leaf", "size"])
def test_both_ways_take_predicate_locks(db, role, call):
    """A reader finds no child, and writes what the child's writer has read."""
    small(db, "interval")
    db.rows("CREATE TABLE notes (n int); GRANT ALL ON notes TO PUBLIC")
    reader = session_as(db, role)
    begin = "BEGIN ISOLATION LEVEL SERIALIZABLE"
    item = """json_populate_record(NULL::t, '{"id": 7}')"""
    reader.rows(f"{begin}; SELECT tree_{call}({item})")
    db.rows(f"{begin}; TABLE notes; INSERT INTO t VALUES (8, 7); COMMIT")
    fails(reader, "40001", "INSERT INTO notes VALUES (1); COMMIT")


def chains(db, encoding, length):
    """Under row 0 hang two chains, of the positive and of the negative ids."""
    db.rows(
        f"""CREATE TABLE t (id int PRIMARY KEY, parent_id int, name text);
        INSERT INTO t SELECT n, nullif(n - sign(n), n), n
        FROM generate_series(-{length}, {length}) n"""
    )
    Table(db, encoding).attach(rewrite=True)


def pages(db, sql):
    db.rows(sql)
    return pages_read(db, sql)


def test_the_depth_of_a_scanned_row_is_read_from_it(db, encoding):
    table = small(db, encoding)
    sql = "SELECT id, tree_depth(t) FROM t"
    assert COLUMNS[encoding][0 if encoding == "interval" else 2] in str(steps(db, sql))
    assert pages(db, sql) == pages(db, "TABLE t")

    depths = dict(zip("1234567", "1233231"))
    for role in ROLES:
        assert dict(db.rows(f"SET ROLE {role}; {sql}")) == depths
    db.rows("RESET ROLE")
    assert (
        db.rows(
            """SELECT tree_depth(p), count(*) FROM t LEFT JOIN t p ON p.id = t.parent_id
           GROUP BY 1 HAVING count(*) > 1 ORDER BY 1"""
        )
        == [("1", "2"), ("2", "3"), (None, "2")]
    )
    assert db.column(
        "SELECT tree_depth(t) FROM t WHERE id = 3 GROUP BY ROLLUP (t) ORDER BY 1"
    ) == ["3", None]
    assert (
        dict(
            db.rows("SELECT id, d FROM t, LATERAL (SELECT tree_depth(t) d OFFSET 0) s")
        )
        == dict(db.rows("SELECT id, (SELECT tree_depth(t)) FROM t"))
        == depths
    )

    table.behind_its_back("INSERT INTO t VALUES (20, 4)")
    fails(db, "55000", sql)


def test_the_path_of_a_scanned_row_starts_from_it(db, encoding):
    table = small(db, encoding)
    sql = "SELECT tree_path(t) FROM t WHERE parent_id IS NULL ORDER BY id"
    assert pages(db, sql) == pages(db, sql.replace("tree_path(t)", "name"))
    above = """SELECT tree_path(p) FROM t LEFT JOIN t p ON p.id = t.parent_id
               WHERE t.id IN (1, 3) ORDER BY t.id"""
    for role in ROLES:
        assert db.column(f"SET ROLE {role}; {above}") == [None, "{n1,n2}"]
    db.rows(
        f"""RESET ROLE; CREATE VIEW v AS SELECT id, tree_path(t) FROM t;
        GRANT SELECT ON v TO PUBLIC; ALTER POLICY p ON t USING (id <> 3);
        SET ROLE {BY_POLICY}"""
    )
    assert db.value("SELECT tree_path FROM v WHERE id = 3") is None
    db.rows("RESET ROLE")
    table.behind_its_back("INSERT INTO t VALUES (20)")
    fails(db, "55000", sql)


def test_a_view_lends_tree_depth_no_rights(db, encoding):
    small(db, encoding)
    db.rows(
        f"""CREATE VIEW v AS SELECT id, tree_depth(t) FROM t;
        GRANT SELECT ON v TO PUBLIC;
        ALTER POLICY p ON t USING (id <> 3); REVOKE ALL ON t FROM {BY_COLUMNS};
        PREPARE some_depths AS
        SELECT tree_depth FROM v WHERE id IN (3, 4) ORDER BY id"""
    )
    assert db.column("EXECUTE some_depths") == ["3", "3"]
    assert db.column(f"SET ROLE {BY_POLICY}; EXECUTE some_depths") == [None, "3"]
    db.rows(f"SET ROLE {BY_COLUMNS}")
    fails(db, "42501", "EXECUTE some_depths")


def test_a_kept_plan_of_tree_depth_runs_in_a_trigger(db, encoding):
    small(db, encoding)
    db.rows(
        """CREATE FUNCTION depth_of_3() RETURNS int LANGUAGE plpgsql AS $$
            BEGIN RETURN (SELECT tree_depth(t) FROM t WHERE id = 3); END $$;
        CREATE TABLE seen (depth int);
        CREATE FUNCTION look() RETURNS trigger LANGUAGE plpgsql AS $$
            BEGIN INSERT INTO seen VALUES (depth_of_3()); RETURN NULL; END $$;
        CREATE TRIGGER a AFTER UPDATE OF parent_id ON t FOR EACH ROW WHEN (NEW.id = 2)
            EXECUTE FUNCTION look()"""
    )
    assert db.value("SELECT depth_of_3()") == "3"
    db.rows("UPDATE t SET parent_id = 6 WHERE id = 2")
    assert db.column("TABLE seen") == ["5"]


@pytest.mark.parametrize("role", [DIRECT, BY_POLICY])
def test_a_query_reads_each_ancestor_once(db, role):
    chains(db, "interval", 150)
    grant(db)
    db.rows(f"SET ROLE {role}")
    sql = "SELECT sum(cardinality(tree_path(t))) FROM t"
    assert db.value(sql) == str(1 + 2 * sum(range(2, 152)))
    assert pages(db, sql) < 301 * 12


def test_the_kept_ancestors_are_bounded(db):
    db.rows(
        """CREATE TABLE t (id int PRIMARY KEY, parent_id int, name text);
        INSERT INTO t SELECT n, nullif(n / 2, 0), repeat('x', 200) || n
        FROM generate_series(1, 4000) n; SELECT tree_attach('t');
        SET work_mem = '64kB'; BEGIN; DECLARE paths CURSOR FOR
        SELECT id, cardinality(p), substr(p[cardinality(p) - 1], 201)
        FROM (SELECT id, tree_path(t) p FROM t WHERE id > 1 OFFSET 0) s"""
    )
    for row, depth, parent in db.rows("FETCH 3900 FROM paths"):
        assert (int(depth), int(parent)) == (int(row).bit_length(), int(row) // 2)
    kept = db.value(
        """SELECT total_bytes FROM pg_backend_memory_contexts
           WHERE name = 'nested_tree lineages'"""
    )
    assert int(kept) <= 2 * 64 * 1024


def test_kept_ancestors_do_not_pass_to_another_role(db):
    small(db, "interval")
    db.rows(
        """ALTER POLICY p ON t USING (id <> 1); BEGIN; DECLARE paths CURSOR FOR
        SELECT tree_path(tree_row(NULL::t, 3 + 0 * n)) FROM generate_series(1, 4) n"""
    )
    assert db.column("FETCH 3 FROM paths") == ["{n1,n2,n3}"] * 3
    assert db.column(f"SET LOCAL ROLE {BY_POLICY}; FETCH paths") == ["{n2,n3}"]


def test_a_common_ancestor_costs_no_more_than_the_way_to_it(db):
    chains(db, "interval", 300)
    grant(db)
    sql = (
        "SELECT (tree_common_ancestor(tree_row(NULL::t, {}), tree_row(NULL::t, {}))).id"
    )
    assert db.value(sql.format(300, -300)) == "0"
    assert pages(db, sql.format(300, -300)) < 25
    db.rows(f"ALTER POLICY p ON t USING (id <> 7); SET ROLE {BY_POLICY}")
    assert db.value(sql.format(300, -300)) is None
    assert db.value(sql.format(300, 297)) == "297"
    assert pages(db, sql.format(300, 297)) < 30


def test_a_pattern_starts_at_the_name_after_any_levels(db):
    db.rows(
        """CREATE TABLE t (id int PRIMARY KEY, parent_id int, name text);
        INSERT INTO t SELECT n, nullif(n / 2, 0), CASE WHEN n IN (600, 1201, 700)
            THEN 'src' ELSE 'x' END
        FROM generate_series(1, 4095) n ORDER BY md5(n::text);
        SELECT tree_attach('t', rewrite => true); CREATE INDEX ON t (name, node)"""
    )
    for pattern, found in (
        ("**/src/*", [1200, 1201, 2402, 2403, 1400, 1401]),
        ("**/src/**/src/**", [1201, 2402, 2403]),
    ):
        sql = f"SELECT id FROM tree_glob(tree_top(NULL::t), '{pattern}')"
        assert list(map(int, db.column(sql))) == found
        assert pages(db, sql) < 40
