"""Which triggers and keys count as ours, and as the owner's word."""

import pytest
from connection import Connection
from trees import Table, unfollowed

AUDITOR, STAFF = "trust_auditor", "trust_staff"

# Switching triggers off and on undoes ENABLE ALWAYS.
UNCONFIRM = "ALTER TABLE t ENABLE TRIGGER USER"
RULES = """SELECT tree_add_total('t', 'n'),
    tree_add_inherited('t', 'path', $$coalesce(parent.path, '') || '/' || id$$)"""


def forest(db, encoding):
    db.rows(
        f"""DROP ROLE IF EXISTS {AUDITOR}, {STAFF}; CREATE ROLE {STAFF};
        CREATE ROLE {AUDITOR}; GRANT USAGE ON SCHEMA work TO PUBLIC"""
    )
    return Table(db, encoding).create("1(2(3)) 4", more="path text").attach()


def problems(db):
    return db.column("SELECT problem FROM tree_health() ORDER BY 1")


def derived(db):
    return db.column("SELECT path || ' ' || tree_total(t, 'n') FROM t ORDER BY id")


@pytest.mark.parametrize("encoding", ["interval"])
def test_trust_follows_what_another_session_does_to_roles(db, encoding):
    forest(db, encoding)
    db.rows(
        f"""{RULES}; {UNCONFIRM}; GRANT TRIGGER ON t TO {AUDITOR};
        GRANT SELECT, UPDATE ON t TO {STAFF}, pg_database_owner"""
    )
    doubted = ["incomplete upkeep", "unconfirmed upkeep"]
    other = Connection("postgres")
    inherit = f"GRANT {STAFF} TO {AUDITOR} WITH INHERIT" if db.version >= 16 else None
    for change, expected in (
        ("SELECT", doubted),
        (f"GRANT {STAFF} TO {AUDITOR}", []),
        (f"{inherit} FALSE" if inherit else f"ALTER ROLE {AUDITOR} NOINHERIT", doubted),
        (f"{inherit} TRUE" if inherit else f"ALTER ROLE {AUDITOR} INHERIT", []),
        (f"REVOKE {STAFF} FROM {AUDITOR}", doubted),
        (f"ALTER ROLE {AUDITOR} SUPERUSER", []),
        (f"ALTER ROLE {AUDITOR} NOSUPERUSER", doubted),
        (f"ALTER DATABASE {db.dbname} OWNER TO {AUDITOR}", []),
        (f"ALTER DATABASE {db.dbname} OWNER TO CURRENT_USER", doubted),
    ):
        other.rows(change)
        assert problems(db) == expected, change
    other.close()


@pytest.mark.parametrize("encoding", ["interval"])
def test_grants_on_columns_count_for_rules_as_for_the_description(db, encoding):
    t = forest(db, encoding)
    columns = f"id, parent_id, path, {t.columns}"
    db.rows(
        f"""{RULES}; {UNCONFIRM}; ALTER TABLE t ADD gone int; ALTER TABLE t DROP gone;
        GRANT TRIGGER, SELECT ({columns}), UPDATE ({columns}) ON t TO {AUDITOR}"""
    )
    assert problems(db) == ["incomplete upkeep"]
    db.rows(f"GRANT SELECT (name), UPDATE (name) ON t TO {AUDITOR}")
    assert problems(db) == []
    db.rows(f"REVOKE UPDATE ({t.columns}) ON t FROM {AUDITOR}")
    assert problems(db) == ["incomplete upkeep", "unconfirmed upkeep"]


def test_a_role_with_all_rights_but_update_can_insert(db, encoding):
    t = forest(db, encoding)
    db.rows(
        f"""{RULES}; GRANT ALL ON t TO {STAFF}; REVOKE UPDATE ON t FROM {STAFF};
        SET ROLE {STAFF}; INSERT INTO t VALUES (6, 5), (5, 4); RESET ROLE"""
    )
    t.holds("1(2(3)) 4(5(6))")
    assert problems(db) == []


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_confirmed_description_does_not_stop_a_load_in_replica_mode(db, encoding):
    t = forest(db, encoding)
    db.rows(unfollowed("DROP INDEX t_node_idx"))
    t.behind_its_back("INSERT INTO t VALUES (5, 4)")
    t.refuses("55000", "INSERT INTO t VALUES (6, 4)")
    t.attach().holds("1(2(3)) 4(5)")


def alter_all_functions(db, action):
    for name in db.column(
        """SELECT p.oid::regprocedure FROM pg_proc p JOIN pg_depend ON objid = p.oid
        WHERE classid = 'pg_proc'::regclass AND deptype = 'e' AND prokind IN ('f', 'w')
        AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'nested_tree')"""
    ):
        db.rows(f"ALTER FUNCTION {name} {action}")


def test_our_functions_work_with_a_setting_or_as_their_definer(db, encoding):
    for action in ("SET search_path = pg_catalog", "SECURITY DEFINER"):
        db.rows("BEGIN")
        alter_all_functions(db, action)
        t = forest(db, encoding)
        db.rows(
            f"""{RULES}; INSERT INTO t VALUES (6, 5), (5, 4);
            UPDATE t SET parent_id = 5 WHERE id = 2; SELECT tree_move('t', 1, 6);
            SELECT tree_delete('t', 5, 'promote'); SELECT tree_rebuild('t')"""
        )
        t.holds("4(6(1) 2(3))")
        assert derived(db) == ["/4/6/1 1", "/4/2 2", "/4/2/3 1", "/4 5", "/4/6 2"]
        below = "SELECT id FROM tree_descendants(tree_row(NULL::t, 4))"
        assert db.column(below) == ["6", "1", "2", "3"]
        assert (problems(db), db.column("SELECT tbl FROM tree_tables")) == ([], ["t"])
        db.rows("SELECT tree_detach('t', drop_rules => true)")
        assert db.rows("SELECT tgname FROM pg_trigger WHERE NOT tgisinternal") == []
        db.rows("ROLLBACK")


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_namesake_of_our_function_describes_nothing(db, encoding):
    t = forest(db, encoding)
    db.rows(
        """SET check_function_bodies = off;
        CREATE FUNCTION work.tree_description() RETURNS trigger
        LANGUAGE plpgsql AS 'tree_description';
        CREATE TRIGGER other AFTER TRUNCATE ON t
            EXECUTE FUNCTION work.tree_description();
        INSERT INTO t VALUES (5, 4)"""
    )
    t.holds("1(2(3)) 4(5)")


def temporal(db, encoding, first=""):
    """A tree in the scope [0,50), whose only foreign key has that as its PERIOD."""
    if db.version < 18:
        pytest.skip("PERIOD needs PostgreSQL 18")
    db.rows(
        f"""CREATE EXTENSION btree_gist;
        CREATE TABLE t (id int, parent_id int, era int4range DEFAULT '[0,50)' {first});
        ALTER TABLE t ADD PRIMARY KEY (id, era WITHOUT OVERLAPS),
            ADD FOREIGN KEY (parent_id, PERIOD era) REFERENCES t (id, PERIOD era);
        INSERT INTO t VALUES (1, NULL), (2, 1)"""
    )
    return Table(db, encoding).attach(id="id", parent="parent_id", scope="{era}")


PERIODS = "SELECT conperiod FROM pg_constraint WHERE contype = 'f' ORDER BY oid"


def test_a_key_with_a_period_gets_a_plain_one_beside_it(db, encoding):
    t = temporal(db, encoding, ", UNIQUE (id, era)")
    assert db.column(PERIODS) == ["t", "f"]
    t.holds("1(2)")


def test_where_the_server_allows_no_plain_key_upkeep_demands_the_same_range(
    db, encoding
):
    t = temporal(db, encoding)
    assert (db.column(PERIODS), problems(db)) == (["t"], [])
    for covered_but_not_equal in (
        "INSERT INTO t VALUES (3, 1, '[5,9)')",
        "UPDATE t SET era = '[5,9)' WHERE id = 2",
        "UPDATE t SET era = '[0,99)' WHERE id = 1",
        """WITH gone AS (DELETE FROM t WHERE id = 1 RETURNING id)
        INSERT INTO t SELECT id, NULL, '[0,99)' FROM gone""",
    ):
        t.refuses("23503", covered_but_not_equal)
    db.rows("INSERT INTO t VALUES (3, 2)")
    t.holds("1(2(3))")
