"""A tree, its partitions and its sources may have different owners.

None of them gains another's rights, and none can crash the server by rewriting the
triggers of its own table.
"""

import pytest
from trees import Table, fails, said

TREE, OTHER, READER = ROLES = "lent_tree", "lent_other", "lent_reader"
OFF_AND_ON = """ALTER TABLE {0} DISABLE TRIGGER USER; {1};
    ALTER TABLE {0} ENABLE TRIGGER USER"""
# What every dump begins with, and so many a migration that was made from one.
AS_IN_A_DUMP = "SET check_function_bodies = off; SET search_path = ''"
HALF = """CREATE OR REPLACE TRIGGER nested_tree_source_bytes AFTER UPDATE OF folder
    ON files FOR EACH ROW
    WHEN (false AND ROW('t_totals'::regclass, ROW(new.folder), {}) IS NULL)
    EXECUTE FUNCTION tree_rule('source', 'bytes')"""
BYTES = "SELECT tree_total(t, 'bytes') FROM t WHERE id = 1"


@pytest.fixture(scope="module", autouse=True)
def roles(database):
    for role in ROLES:
        database.rows(f"DROP ROLE IF EXISTS {role}; CREATE ROLE {role}")


@pytest.fixture(autouse=True)
def witness(db):
    db.rows(
        f"""GRANT ALL ON SCHEMA work TO {", ".join(ROLES)};
        CREATE FUNCTION witness(int) RETURNS int LANGUAGE plpgsql IMMUTABLE AS $$
        BEGIN RAISE WARNING 'ran as %', current_user; RETURN $1; END $$;
        ALTER FUNCTION witness OWNER TO {OTHER}"""
    )


def witnessed(db, sql):
    """The roles as which the other role's function runs during these commands."""
    lines = said(db, f"SET SESSION AUTHORIZATION {OTHER}; {sql}").splitlines()
    return {line.split()[-1] for line in lines if "ran as" in line}


def with_source(db, owner, aggregate="sum", skip="NULL", folder=""):
    t = Table(db, "interval").create("1(2)").attach()
    db.rows(
        f"""CREATE TABLE files (folder int REFERENCES t {folder}, size int);
        INSERT INTO files VALUES (1, 5), (2, 7)"""
    )
    db.rows(
        f"""SELECT tree_add_total('t', 'bytes', 'size', 'files', skip => {skip},
                                  aggregate => '{aggregate}');
        ALTER TABLE t OWNER TO {owner}; ALTER TABLE files OWNER TO {OTHER};
        GRANT SELECT ON files TO {owner}"""
    )
    return t


def partitioned(db, more=""):
    """OWNER TO leaves the partitions to their former owner."""
    db.rows(
        f"""SET ROLE {OTHER};
        CREATE TABLE t (s int, id int, parent_id int{more}, PRIMARY KEY (s, id))
            PARTITION BY LIST (s);
        CREATE TABLE t1 PARTITION OF t DEFAULT;
        SELECT tree_attach('t', scope => '{{s}}');
        INSERT INTO t VALUES (1, 1, NULL);
        RESET ROLE; ALTER TABLE t OWNER TO {TREE}"""
    )


def test_a_partitions_code_runs_as_its_own_owner(db):
    partitioned(db)
    sql = OFF_AND_ON.format("t1", "INSERT INTO t1 VALUES (1, 2, 1)")
    check = "ALTER TABLE t1 ADD CHECK (witness(id) > 0)"
    assert witnessed(db, f"{check}; {sql}") == {OTHER}
    assert db.value("SELECT count(node) FROM t") == "2"


def test_a_partitions_generated_column_is_counted_as_its_own_owner(db):
    if db.version < 17:
        pytest.skip("a generated column keeps its expression before version 17")
    partitioned(db, ", w int GENERATED ALWAYS AS (id) STORED")
    db.rows("INSERT INTO t VALUES (1, 2, 1); SELECT tree_add_total('t', 'weight', 'w')")
    sql = "ALTER TABLE t1 ALTER w SET EXPRESSION AS (witness(id) * 10)"
    assert witnessed(db, sql) == {OTHER}
    assert db.value("SELECT tree_total(t, 'weight') FROM t WHERE id = 1") == "30"


def test_a_sources_code_is_counted_as_its_own_owner(db):
    with_source(db, "postgres")
    sql = f"{HALF.format('witness(new.size) * 2')}; {OFF_AND_ON.format('files', '')}"
    assert witnessed(db, sql) == {OTHER}
    assert db.value(BYTES) == "24"
    assert "ran as postgres" not in said(db, "SELECT tree_rebuild('t')")


def test_neither_of_two_unrelated_owners_lends_its_rights(db):
    t = with_source(db, TREE)
    sql = OFF_AND_ON.format("files", "INSERT INTO files VALUES (2, 1)")
    assert witnessed(db, sql) == set()
    assert db.value(BYTES) == "13"
    assert witnessed(db, f"{HALF.format('witness(new.size)')}; {sql}") == set()
    fails(db, "55000", BYTES)
    t.insert([(3, 2)])
    t.holds("1(2(3))")
    assert "same owner" in fails(db, "42501", "SELECT tree_rebuild('t')").hint
    db.rows(f"ALTER TABLE t OWNER TO {OTHER}; SELECT tree_rebuild('t')")
    assert (db.value(BYTES), db.rows("SELECT FROM tree_health()")) == ("14", [])


def test_a_sources_cast_is_not_run_on_the_side_table(db):
    with_source(db, "postgres", "max")
    sql = """CREATE TYPE grade AS ENUM ('low', 'high');
        CREATE FUNCTION graded(int) RETURNS grade
            RETURN (enum_range(NULL::grade))[witness($1) / 7 + 1];
        CREATE CAST (int AS grade) WITH FUNCTION graded;
        ALTER TABLE files ALTER size TYPE grade USING size::grade"""
    assert witnessed(db, sql) == {OTHER}
    highest = "SELECT tree_total_as(t, 'bytes', NULL::grade) FROM t WHERE id = 1"
    assert db.value(highest) == "high"


def test_a_stranger_plants_no_type_in_the_owners_function(db):
    """PL/pgSQL keeps the types that its variables got at a session's first call."""
    db.rows(
        """CREATE FUNCTION is_odd(int) RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS $$
        DECLARE n int4 := $1; BEGIN RETURN n % 2 = 1; END $$"""
    )
    with_source(db, "postgres", skip="'is_odd(id)'")
    sql = f"""CREATE DOMAIN work.int4 AS integer CHECK (witness(VALUE) > 0);
        SET search_path = work, public, pg_catalog; SELECT is_odd(1);
        {OFF_AND_ON.format("files", "")}"""
    assert witnessed(db, sql) == {OTHER}
    db.rows("SELECT tree_rebuild('t')")
    assert db.value(BYTES) == "12"


@pytest.mark.parametrize(
    "sql",
    [
        f"REVOKE SELECT ON work.files FROM {READER}",
        "ALTER TABLE work.t ENABLE ROW LEVEL SECURITY",
    ],
    ids=["revoke", "policy"],
)
def test_the_sums_are_withdrawn_under_a_dumps_settings_too(db, sql):
    with_source(db, OTHER)
    db.rows(f"GRANT SELECT ON t, files TO {READER}; SET ROLE {READER}")
    assert db.column("SELECT bytes FROM t_totals") != []
    db.rows(f"RESET ROLE; {AS_IN_A_DUMP}; {sql}; SET ROLE {READER}")
    if "REVOKE" in sql:
        fails(db, "42501", "TABLE work.t_totals")
    else:
        assert db.rows("TABLE work.t_totals") == []


def test_a_grant_that_gives_nothing_holds_up_no_revoke(db, other):
    with_source(db, OTHER)
    db.rows(f"GRANT SELECT ON t, files TO {READER}")
    other.rows(f"BEGIN; SET ROLE {READER}; GRANT SELECT ON t TO {TREE}")
    db.rows(f"SET lock_timeout = '5s'; REVOKE SELECT ON files FROM {READER}")
    db.rows(f"SET ROLE {READER}")
    fails(db, "42501", "TABLE t_totals")


def test_a_plan_that_passed_a_forced_policy_is_not_used_again(db):
    db.rows(f"SET ROLE {TREE}")
    Table(db, "pmptt").create("1(2 3)").attach()
    db.rows(
        """CREATE POLICY lower ON t USING (id > 1);
        ALTER TABLE t ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
        SET search_path = pg_catalog, pg_temp"""
    )
    roots = "SELECT id FROM public.tree_roots(public.tree_top(NULL::work.t))"
    assert db.column(roots) == ["2", "3"]
    assert db.column("SELECT a.id FROM work.t, public.tree_ancestors(t) a") == []


@pytest.mark.parametrize("pair", ["(2, 1)", "(3, 1)"], ids=["within", "outside"])
def test_a_forged_description_compares_no_hidden_columns(db, pair):
    db.rows(
        f"""CREATE TABLE pay (id int PRIMARY KEY, parent_id int, low bigint,
                              high bigint, band int);
        INSERT INTO pay VALUES (1, NULL, 10, 20, 1), (2, NULL, 15, 16, 1),
                               (3, NULL, 50, 60, 1);
        GRANT TRIGGER, SELECT (id, parent_id) ON pay TO {READER}; SET ROLE {READER};
        CREATE TRIGGER forged AFTER INSERT OR DELETE
            OR UPDATE OF id, parent_id, low, high, band ON pay
            EXECUTE FUNCTION tree_description('format=1', 'encoding=nested_set', 'id=1',
                'parent=2', 'scope=', 'order_by=', 'columns=3,4,5', 'max_depth=0',
                'max_children=0', 'gapless=0')"""
    )
    fails(
        db,
        "42501",
        f"""SELECT FROM pay a, pay b
        WHERE (a.id, b.id) = {pair} AND NOT tree_is_descendant(a, b)""",
    )


def test_a_command_cannot_drop_a_column_in_use_by_also_changing_it(db):
    if db.version < 17:
        pytest.skip("SET EXPRESSION came with version 17")
    t = Table(db, "interval").create("1(2)", more="w int").attach(order_by="w")
    t.refuses(
        "2BP01",
        """ALTER TABLE t DROP w, ADD w int GENERATED ALWAYS AS (1) STORED,
            ALTER w SET EXPRESSION AS (2)""",
    )


TO_MAXIMUM = f"""ALTER TABLE t_totals ADD gone numeric;
    CREATE OR REPLACE TRIGGER nested_tree_total_bytes AFTER UPDATE OF id ON t
    FOR EACH ROW WHEN (false AND ROW('t_totals'::regclass, ROW(new.id),
                                     'files'::regclass, 't'::regclass) IS NULL)
    EXECUTE FUNCTION tree_rule('total', 'bytes', 'bytes', 'max', 'gone', '');
    {HALF.format("new.size::numeric")}"""


def test_what_waits_for_a_sum_is_not_taken_for_an_extreme(db):
    with_source(db, OTHER, folder="DEFERRABLE INITIALLY DEFERRED")
    db.rows(
        f"""BEGIN; INSERT INTO files VALUES (3, 1000); {TO_MAXIMUM};
        INSERT INTO t (id, parent_id) VALUES (3, 2); COMMIT; SELECT tree_rebuild('t')"""
    )
    assert db.value(BYTES) == "1000"


def test_a_partitions_own_total_is_not_taken_for_the_roots(db):
    partitioned(db)
    db.rows(
        """SELECT tree_add_total('t', 'n', 'id::numeric', aggregate => 'max');
        CREATE TRIGGER first AFTER UPDATE OF id ON t1 FOR EACH ROW
        WHEN (false AND ROW('t_totals'::regclass, ROW(new.s, new.id), 1000,
                            't1'::regclass) IS NULL)
        EXECUTE FUNCTION tree_rule('total', 'n', 'n')"""
    )
    fails(db, "55000", "SELECT tree_total(t, 'n') FROM t")


def test_a_statement_trigger_is_never_taken_for_a_guard(db):
    """The statement still has the trigger as it was before another put it right."""
    t = Table(db, "interval").create("1").attach()
    begin = 'CREATE OR REPLACE TRIGGER "!nested_tree_begin" BEFORE {} ON t'
    begin += " EXECUTE FUNCTION tree_upkeep()"
    db.rows(
        f"""CREATE FUNCTION restore() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            IF TG_LEVEL = 'STATEMENT' THEN
                {begin.format("INSERT OR DELETE OR UPDATE")};
            END IF;
            RETURN NEW;
        END $$;
        CREATE TRIGGER " " BEFORE INSERT ON t EXECUTE FUNCTION restore();
        CREATE TRIGGER mine BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION restore();
        {begin.format("INSERT")};
        INSERT INTO t (id, parent_id) VALUES (2, 1)"""
    )
    t.holds("1(2)")
