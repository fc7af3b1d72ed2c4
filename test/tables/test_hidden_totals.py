"""A total tells nothing of rows that a policy hides, unless the owner has said so."""

import re

import pytest
from counters import measure
from folders import add_sql, folders, total
from trees import fails

READER = "hidden_totals_reader"
READ = "SELECT tree_total(t, $1) FROM t WHERE id = 1"


@pytest.fixture(scope="module", autouse=True)
def reader(database):
    database.rows(f"DROP ROLE IF EXISTS {READER}; CREATE ROLE {READER}")


def protect(db, **policies):
    """Give each table its policies, and become the reader."""
    db.rows(
        f"""RESET ROLE; GRANT USAGE ON SCHEMA work TO {READER};
        GRANT SELECT ON t, files TO {READER}"""
    )
    for table, clauses in policies.items():
        db.rows(f"ALTER TABLE {table} ENABLE ROW LEVEL SECURITY")
        for number, clause in enumerate(clauses):
            db.rows(f"CREATE POLICY p{number} ON {table} {clause}")
    db.rows(f"SET ROLE {READER}")


@pytest.mark.parametrize(
    "name, table, policy, seen, whole",
    [
        ("weight", "t", "id <> 5", "16", "21"),
        ("heaviest", "t", "id <> 6", "5", "6"),
        ("bytes", "t", "id <> 5", "160", "210"),
        ("bytes", "files", "size < 40", "60", "210"),
        ("live", "t", "id <> 5", "3", "4"),
        ("live_bytes", "files", "size > 10", "130", "140"),
    ],
)
def test_both_ways_in_the_hint_work(db, encoding, name, table, policy, seen, whole):
    folders(db, encoding, name)
    db.rows("UPDATE t SET gone = true WHERE id = 3")
    protect(db, **{table: [f"USING ({policy})"]})
    query, call = re.findall(r"run: (.*?);", fails(db, "42501", READ, name).hint)
    fails(db, "42501", "SELECT tree_total_as(t, $1, 0) FROM t", name)
    assert db.value(query) == seen
    fails(db, "42501", call)
    db.rows(f"RESET ROLE; {call}; SET ROLE {READER}")
    assert total(db, 1, name) == whole


def test_the_choice_is_kept_until_it_is_changed_and_counts_nothing(db, a):
    folders(db, "interval", "weight", forest="1(2) 3")
    db.rows("INSERT INTO t (id, parent_id) SELECT i, 2 FROM generate_series(4, 500) i")
    protect(db, t=["USING (id <> 2)"])
    db.rows("RESET ROLE")
    choice = "SELECT count_hidden FROM tree_rules('t')"
    a.begin("REPEATABLE READ")
    for value in "tft":
        call = add_sql("weight", count_hidden=value)
        assert measure(db, lambda session: session.rows(call)).tuples == 0
        assert db.value(choice) == value
    assert total(a.db, 1, "weight") == "3"
    a.abandon()
    db.rows(add_sql("weight"))
    assert db.value(choice) == "t"
    db.rows(f"{add_sql('weight', count_hidden='f')}; SET ROLE {READER}")
    fails(db, "42501", READ, "weight")


def test_a_role_with_trigger_cannot_make_the_choice(db):
    folders(db, "interval", "weight")
    db.rows(f"GRANT ALL ON t TO {READER}")
    protect(db, t=["USING (id <> 5)"])
    stored = db.value(
        """SELECT pg_get_triggerdef(oid) FROM pg_trigger
        WHERE tgrelid = 't'::regclass AND tgfoid = 'tree_rule'::regproc"""
    )
    db.rows(f"CREATE OR REPLACE {stored[7:-1]}, 'sum', '', 'count_hidden')")
    fails(db, "42501", READ, "weight")
    db.rows(f"RESET ROLE; {add_sql('weight')}; SET ROLE {READER}")
    fails(db, "42501", READ, "weight")


OWN = "tenant = current_setting('test.tenant')::int"
MEMBER = "EXISTS (SELECT FROM members m WHERE m.org = {}.tenant)"


def tenants(db, layout=""):
    """Tenant 1 has the rows 1 and 2, and tenant 2 the rows 3 and 4."""
    db.rows(
        f"""CREATE TABLE t (tenant int, id int, parent_id int, secret boolean,
            PRIMARY KEY (tenant, id) {layout or ", UNIQUE (id))"};
        CREATE TABLE files (size int, folder int, tenant bigint,
            FOREIGN KEY (tenant, folder) REFERENCES t);
        CREATE TABLE members AS SELECT 1 AS org; GRANT SELECT ON members TO {READER};
        INSERT INTO t VALUES (1, 1, NULL), (1, 2, 1), (2, 3, NULL), (2, 4, 3);
        INSERT INTO files SELECT id, id, tenant FROM t;
        SELECT tree_attach('t', scope => '{{tenant}}'); {add_sql("bytes")};
        SET test.tenant = 1"""
    )


@pytest.mark.parametrize(
    "policies",
    [
        {"t": [f"USING ({OWN})"], "files": [f"USING ({OWN})"]},
        {"t": [f"USING ({MEMBER.format('t')})"]},
        {"files": [f"USING ({MEMBER.format('files')})"]},
        {"t": ["USING (true)", "FOR UPDATE USING (secret)"]},
        {"t": [f"USING ({OWN})", "USING (secret)"]},
        {"t": [f"USING ({OWN})", "AS RESTRICTIVE TO pg_monitor USING (secret)"]},
        {"files": [f"USING (size = 1 OR current_user = '{READER}')"]},
    ],
)
@pytest.mark.parametrize(
    "layout",
    ["", ") PARTITION BY LIST (tenant); CREATE TABLE t0 PARTITION OF t DEFAULT"],
)
def test_policies_that_pass_the_whole_scope_need_no_choice(db, policies, layout):
    tenants(db, layout)
    protect(db, **policies)
    assert total(db, 1, "bytes") == "3"


@pytest.mark.parametrize(
    "policies",
    [
        {"files": []},
        {"files": ["USING (tenant = 2)"]},
        {"files": [f"USING ({OWN} AND size > 0)"]},
        {"files": ["USING (EXISTS (SELECT FROM members WHERE org = size))"]},
        {"t": [f"USING ({OWN})", "AS RESTRICTIVE USING (secret IS NULL)"]},
        {"t": ["USING (tenant = 2)", "USING (id = 1)"]},
        {"t": ["USING (t::text <> '')"]},
    ],
)
def test_any_other_policy_does(db, policies):
    tenants(db)
    protect(db, **policies)
    fails(db, "42501", READ, "bytes")


def test_each_scope_and_each_statement_is_judged_by_itself(db):
    tenants(db)
    db.rows(
        """CREATE FUNCTION bytes(r t) RETURNS numeric LANGUAGE plpgsql
        AS $$ BEGIN RETURN tree_total(r, 'bytes'); END $$"""
    )
    protect(db, files=[f"USING ({OWN})"])
    fails(db, "42501", "SELECT tree_total(t, 'bytes') FROM t ORDER BY id")
    # The scope is the stored row's, whatever the argument says.
    fails(db, "42501", "SELECT bytes(ROW(1, 3, NULL, NULL, NULL)::t)")
    read = "SELECT bytes(t) FROM t WHERE id = 1"
    fails(db, "42501", f"{read}; SET test.tenant = 2; {read}")
