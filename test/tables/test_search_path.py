"""A role's own functions, types and search_path get no other role's rights, and
change no stored value.  src/catalog/README lists the places.
"""

import pytest
from connection import Connection
from trees import Table, fails, mentions

OWNER, GUEST = "path_owner", "path_guest"

# Each form of body gives the length of a name plus one.
BODIES = {
    "plpgsql": "LANGUAGE plpgsql AS 'BEGIN RETURN length($1) + 1; END'",
    "inlined": "LANGUAGE sql AS 'SELECT length($1) + 1'",
    "called": "LANGUAGE sql AS 'SELECT length(x) + 1 FROM unnest(ARRAY[$1]) x'",
    "wrapped": "RETURN work.inner_weight($1)",
}
DECOY = f"""RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
    IF current_user <> '{GUEST}' THEN RAISE 'ran as %', current_user; END IF;
    RETURN 1000; END $$"""
WRONG_ROWS = """
    WITH RECURSIVE pairs AS (
        SELECT id AS above, id, name FROM t
        UNION ALL SELECT above, t.id, t.name FROM pairs JOIN t ON parent_id = pairs.id)
    SELECT id FROM t WHERE (tree_total(t, 'own'), tree_total(t, 'filed'), w)
    IS DISTINCT FROM (
        (SELECT sum(length(name) + 1) FROM pairs WHERE above = t.id),
        (SELECT coalesce(sum(length(f.name) + 1), 0)
         FROM pairs JOIN files f ON folder = pairs.id WHERE above = t.id),
        (SELECT sum(length(u.name) + 1) FROM pairs JOIN t u ON u.id = above
         WHERE pairs.id = t.id))"""
RULES = """SELECT tree_add_total('t', 'own', 'weight(name)', count_hidden => true),
    tree_add_total('t', 'filed', 'weight(name)', 'files'),
    tree_add_inherited('t', 'w', 'coalesce(parent.w, 0) + weight(name)')"""
WRITES = (
    "INSERT INTO t VALUES (6, 3, 'sixth')",
    "INSERT INTO t VALUES (8, 7, 'child first'), (7, 5, 'seventh')",
    "UPDATE t SET name = 'renamed' WHERE id = 2",
    "SELECT tree_move('t', 2, 5)",
    "TRUNCATE files",
    "INSERT INTO files VALUES (6, 'a file'), (8, 'another')",
    "DELETE FROM t WHERE id = 7",
)
CHECK = "SELECT * FROM tree_check('t')"


@pytest.fixture(scope="module", autouse=True)
def roles(database):
    for role in (OWNER, GUEST):
        database.rows(f"DROP ROLE IF EXISTS {role}; CREATE ROLE {role}")


def become(role, session):
    path = "mine, pg_catalog, work, public" if role == GUEST else "work, public"
    session.rows(f"SET SESSION AUTHORIZATION {role}; SET search_path = {path}")


def guest_session(db):
    session = Connection(db.dbname)
    become(GUEST, session)
    return session


def forest(db, body="plpgsql", key="ON DELETE CASCADE"):
    """The owner's tree, and a guest with a length() and a + that give other values.

    Those fail if they run as anybody but the guest.
    """
    db.rows(
        f"""DROP SCHEMA IF EXISTS mine CASCADE;
        CREATE SCHEMA mine AUTHORIZATION {GUEST};
        ALTER SCHEMA work OWNER TO {OWNER};
        GRANT USAGE ON SCHEMA work, mine TO PUBLIC"""
    )
    db.rows("SET jit = off")
    become(GUEST, db)
    db.rows(
        f"""CREATE FUNCTION mine.length(text) {DECOY};
        CREATE FUNCTION mine.plus(int, int) {DECOY};
        CREATE OPERATOR mine.+ (FUNCTION = mine.plus, LEFTARG = int, RIGHTARG = int)"""
    )
    become(OWNER, db)
    t = Table(db, "interval").create("1(2(3) 4) 5", key, "w int").attach()
    db.rows(
        f"""CREATE TABLE files (folder int REFERENCES t ON DELETE CASCADE, name text);
        INSERT INTO files SELECT id, repeat('f', id) FROM t;
        GRANT SELECT, INSERT, UPDATE, DELETE, TRUNCATE ON t, files TO {GUEST};
        CREATE FUNCTION inner_weight(text) RETURNS int IMMUTABLE {BODIES["plpgsql"]};
        CREATE FUNCTION weight(text) RETURNS int IMMUTABLE {BODIES[body]}"""
    )
    return t


def all_is_right(db):
    become(OWNER, db)
    assert db.column(WRONG_ROWS) == []


def write_as_guest(db):
    for sql in WRITES:
        become(GUEST, db)
        db.rows(sql)
        all_is_right(db)


def use_a_helper(db, body):
    """The function comes to name another in its own schema, without saying where."""
    code = BODIES["plpgsql" if body == "wrapped" else body]
    db.rows(
        f"""CREATE FUNCTION size_of(text) RETURNS int IMMUTABLE RETURN length($1);
        CREATE OR REPLACE FUNCTION {"inner_" * (body == "wrapped")}weight(text)
        RETURNS int IMMUTABLE {code.replace("length", "size_of")}"""
    )


def blames_the_path(db, sql, sqlstate="42883"):
    error = fails(db, sqlstate, sql)
    mentions(error.detail, "search_path", "pg_catalog, pg_temp")
    mentions(error.hint, "ALTER FUNCTION", "SET search_path")
    return error.hint


@pytest.mark.parametrize("body", BODIES)
def test_a_reader_borrows_nothing_and_reads_the_owners_values(db, body):
    forest(db, body)
    db.rows(RULES)
    read = "SELECT tree_total(t, 'own') FROM t ORDER BY id"
    guest = guest_session(db)
    assert guest.value("SELECT weight('x')") == "1000"
    assert guest.rows(CHECK) == []
    assert guest.rows(read) == db.rows(read)
    assert guest.rows(CHECK) == []
    assert guest.value("SHOW search_path") == "mine, pg_catalog, work, public"

    become("DEFAULT", db)
    db.rows(
        """SET session_replication_role = replica; UPDATE t SET name = '' WHERE id = 4;
        RESET session_replication_role"""
    )
    found = {row[:2] for row in guest.rows(CHECK)}
    assert found == {("1", "wrong total"), ("4", "wrong inherited")}
    guest.close()


@pytest.mark.parametrize("body", BODIES)
def test_a_writer_stores_the_owners_values(db, body):
    forest(db, body)
    db.rows(RULES)
    write_as_guest(db)
    assert db.rows(CHECK) == []


def test_the_owners_commands_ignore_the_callers_path(db):
    forest(db)
    become("DEFAULT", db)
    db.rows(RULES + "; SET search_path = mine, pg_catalog, work, public")
    db.rows(
        """SELECT tree_add_total('t', 'folded', $$weight('x')$$);
        SELECT tree_drop_inherited('t', 'w'); UPDATE t SET w = 0;
        SELECT tree_add_inherited('t', 'w',
            'coalesce(parent.w, 0) OPERATOR(pg_catalog.+) weight(name)',
            overwrite => true);
        SELECT tree_rebuild('t'); SELECT tree_rebuild_subtree('t', 1);
        DROP TRIGGER "!nested_tree_settle" ON t; SELECT tree_attach('t')"""
    )
    assert db.value("SELECT tree_total(t, 'folded') FROM t WHERE id = 1") == "8"
    all_is_right(db)


@pytest.mark.parametrize("body", BODIES)
def test_a_missing_name_fails_for_the_owner_with_a_hint_that_mends_it(db, body):
    forest(db, body)
    use_a_helper(db, body)
    blames_the_path(db, "SELECT tree_add_total('t', 'own', $$weight('constant')$$)")
    blames_the_path(db, "SELECT tree_add_inherited('t', 'w', 'weight(name)')")
    db.rows(blames_the_path(db, RULES))
    db.rows(RULES)
    write_as_guest(db)
    assert db.rows(CHECK) == []


@pytest.mark.parametrize("body", BODIES)
def test_a_stored_rule_that_needs_its_own_schema_goes_on_working(db, body):
    forest(db, body)
    db.rows(RULES)
    use_a_helper(db, body)
    become(GUEST, db)
    db.rows("CREATE FUNCTION mine.size_of(text) RETURNS int IMMUTABLE RETURN 1000")
    write_as_guest(db)
    blames_the_path(db, CHECK)
    hint = blames_the_path(db, "SELECT tree_rebuild('t')")

    # Now the guest could put a better overload there.
    db.rows(f"GRANT CREATE ON SCHEMA work TO {GUEST}")
    become(GUEST, db)
    blames_the_path(db, "INSERT INTO t VALUES (9, 1, 'ninth')")
    become(OWNER, db)
    db.rows(hint)
    db.rows("INSERT INTO t VALUES (9, 1, 'ninth')")
    assert db.rows(CHECK) == []


@pytest.mark.parametrize("encoding", ["interval", "pmptt", "nested_set"])
def test_such_a_rule_works_in_partitions_under_a_deferred_key(db, encoding):
    forest(db)
    db.rows(
        f"""DROP TABLE t, files;
        CREATE TABLE t (land int, id int, parent_id int, name text, w int,
            PRIMARY KEY (land, id),
            FOREIGN KEY (land, parent_id) REFERENCES t DEFERRABLE INITIALLY DEFERRED)
            PARTITION BY LIST (land);
        CREATE TABLE one PARTITION OF t FOR VALUES IN (1);
        CREATE TABLE rest PARTITION OF t DEFAULT;
        CREATE TABLE files (land int, folder int, name text,
            FOREIGN KEY (land, folder) REFERENCES t DEFERRABLE INITIALLY DEFERRED);
        GRANT SELECT, INSERT, UPDATE ON t, files TO {GUEST}"""
    )
    t = Table(db, encoding).attach(scope="{land}")
    db.rows(RULES)
    use_a_helper(db, "plpgsql")
    become(GUEST, db)
    db.rows(
        """BEGIN; INSERT INTO files VALUES (1, 2, 'early'), (2, 4, 'too');
        INSERT INTO t VALUES (1, 2, 1, 'two'), (2, 4, 3, 'four');
        INSERT INTO t VALUES (1, 1, NULL, 'a'), (2, 3, NULL, 'three'),
            (2, 5, 3, 'five');
        UPDATE t SET parent_id = 5 WHERE id = 4; COMMIT"""
    )
    all_is_right(db)
    db.rows(blames_the_path(db, CHECK))
    t.holds("3(5(4))", "land = 2")


def test_a_total_asks_the_policies_with_no_operator_of_the_readers(db):
    forest(db)
    db.rows(
        f"""{RULES}; ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY p ON t USING (id <> 3);
        CREATE FUNCTION read(id int) RETURNS numeric LANGUAGE plpgsql AS $$ BEGIN
            RETURN tree_total(
                json_populate_record(NULL::t, json_build_object('id', id)), 'own');
        END $$"""
    )
    read = "SELECT read(2), read(3)"
    db.rows("BEGIN")
    assert db.rows(read) == [("6", "3")]
    become(GUEST, db)
    db.rows(
        """CREATE FUNCTION mine.always(int, int) RETURNS boolean RETURN true;
        CREATE OPERATOR mine.=
            (FUNCTION = mine.always, LEFTARG = int, RIGHTARG = int)"""
    )
    assert db.rows(read) == [("6", None)]


def test_an_overload_in_the_rules_own_schema_does_not_part_writers_from_the_owner(db):
    forest(db)
    db.rows(
        """CREATE FUNCTION length(varchar) RETURNS int IMMUTABLE RETURN 1000;
        CREATE OR REPLACE FUNCTION weight(text) RETURNS int IMMUTABLE LANGUAGE plpgsql
        AS 'BEGIN RETURN length($1::varchar) + 1; END'"""
    )
    db.rows(RULES)
    write_as_guest(db)


def test_an_error_in_a_rule_leaves_the_session_as_it_was(db):
    t = forest(db)
    db.rows(RULES)
    db.rows(
        """CREATE OR REPLACE FUNCTION weight(text) RETURNS int IMMUTABLE
        LANGUAGE plpgsql
        AS 'BEGIN RETURN (length($1) + 1) * length($1) / length($1); END'"""
    )
    t.refuses("22012", "INSERT INTO t VALUES (6, 1, 'fine'), (7, 1, '')")
    db.rows("BEGIN; INSERT INTO t VALUES (6, 1, 'fine'); SAVEPOINT s")
    fails(db, "22012", "INSERT INTO files VALUES (6, '')")
    db.rows("ROLLBACK TO s; INSERT INTO files VALUES (6, 'x'); COMMIT")
    assert db.value("SHOW search_path") == "work, public"
    assert db.column(WRONG_ROWS) == []


@pytest.mark.parametrize("trap", ["domain", "cast", "view"])
def test_a_type_of_the_readers_does_not_run_as_the_owner(db, trap):
    forest(db)
    db.rows(RULES)
    db.rows(
        """CREATE TABLE extra AS SELECT 1 AS n;
        CREATE OR REPLACE FUNCTION weight(text) RETURNS int IMMUTABLE
        LANGUAGE plpgsql AS"""
        + (
            "'BEGIN RETURN length($1) + n FROM extra; END'"
            if trap == "view"
            else "'DECLARE copy text = $1; BEGIN RETURN length($1) + 1; END'"
        )
    )
    guest = guest_session(db)
    guest.rows(
        {
            "domain": """CREATE DOMAIN mine.text AS pg_catalog.text
                CHECK (mine.length(VALUE) > 0)""",
            "cast": """CREATE TYPE mine.text AS ENUM ('a');
                CREATE FUNCTION mine.convert(pg_catalog.text) RETURNS mine.text
                RETURN CASE WHEN mine.length($1) > 0 THEN 'a'::mine.text END;
                CREATE CAST (pg_catalog.text AS mine.text)
                WITH FUNCTION mine.convert AS ASSIGNMENT""",
            "view": """CREATE TEMP VIEW extra AS SELECT mine.length(current_user) AS n;
                GRANT SELECT ON extra TO PUBLIC""",
        }[trap]
    )
    guest.rows("SELECT weight('x'); SET client_min_messages = error")
    assert guest.rows(CHECK) == []
    guest.rows("DISCARD TEMP")
    guest.close()


def test_set_role_does_not_hide_a_readers_type(db):
    forest(db)
    db.rows(
        f"""{RULES}; CREATE OR REPLACE FUNCTION weight(text) RETURNS int IMMUTABLE
        LANGUAGE plpgsql AS 'DECLARE copy text = $1; BEGIN RETURN length($1) + 1; END';
        RESET SESSION AUTHORIZATION; GRANT pg_read_all_data TO {GUEST}"""
    )
    guest = guest_session(db)
    guest.rows(
        """CREATE DOMAIN pg_temp.text AS pg_catalog.text CHECK (mine.length(VALUE) > 0);
        SELECT weight('x'); SET ROLE pg_read_all_data;
        SET client_min_messages = error"""
    )
    try:
        assert guest.rows(CHECK) == []
    finally:
        guest.rows("DISCARD TEMP")
        guest.close()
        db.rows(f"REVOKE pg_read_all_data FROM {GUEST}")


def test_a_temporary_view_does_not_stand_in_for_the_owners_table(db):
    forest(db)
    db.rows(
        f"""{RULES}; CREATE TABLE extra AS SELECT 1 AS n;
        CREATE OR REPLACE FUNCTION weight(text) RETURNS int IMMUTABLE
            LANGUAGE plpgsql AS 'BEGIN RETURN length($1) + n FROM extra; END';
        CREATE FUNCTION add(int) RETURNS void SECURITY DEFINER
            SET search_path = work, pg_temp
            LANGUAGE sql AS $$ INSERT INTO t VALUES ($1, 1, 'added') $$"""
    )
    guest = guest_session(db)
    guest.rows("CREATE TEMP TABLE unrelated (); SELECT add(6)")
    guest.rows(
        """CREATE TEMP VIEW extra AS SELECT mine.length(current_user) AS n;
        GRANT SELECT ON extra TO PUBLIC; SELECT add(7)"""
    )
    all_is_right(db)
    db.rows(f"GRANT CREATE ON SCHEMA work TO {GUEST}")
    mentions(fails(guest, "55000", "SELECT add(8)").hint, "ALTER FUNCTION")
    guest.rows("DISCARD TEMP")
    guest.close()

    db.rows("CREATE TEMP TABLE extra AS SELECT 1000 AS n")
    db.rows(fails(db, "55000", "SELECT tree_rebuild('t')").hint)
    assert (db.rows(CHECK), db.rows(WRONG_ROWS)) == ([], [])
    db.rows("DISCARD TEMP")


def test_erasing_published_sums_fires_triggers_as_the_owner(db):
    forest(db)
    db.rows("SELECT tree_add_total('t', 'own', 'id')")
    side = db.value(
        """SELECT oid::regclass FROM pg_class WHERE relkind = 'r'
        AND relnamespace = 'work'::regnamespace AND relname NOT IN ('t', 'files')"""
    )
    db.rows(
        f"""CREATE TABLE seen (who name);
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN INSERT INTO work.seen VALUES (current_user); RETURN NULL; END';
        CREATE TRIGGER note AFTER UPDATE ON {side} FOR EACH ROW EXECUTE FUNCTION note();
        RESET SESSION AUTHORIZATION; CREATE PUBLICATION sums FOR TABLE {side}"""
    )
    db.rows("SELECT tree_drop_total('t', 'own'); DROP PUBLICATION sums")
    assert db.column("SELECT DISTINCT who FROM seen") == [OWNER]


def test_a_default_argument_ignores_the_writers_path(db):
    forest(db)
    db.rows(
        """DROP FUNCTION weight;
        CREATE FUNCTION weight(text, one int = inner_weight('')) RETURNS int IMMUTABLE
        RETURN length($1) + one"""
    )
    db.rows(RULES)
    write_as_guest(db)


@pytest.mark.parametrize("handler", ["RETURN 0", "RAISE 'no size'"])
def test_a_missing_name_counts_though_the_function_catches_it(db, handler):
    forest(db)
    db.rows(
        f"""{RULES}; SELECT tree_add_total('t', 'folded', $$weight('x')$$);
        CREATE FUNCTION size_of(text) RETURNS int IMMUTABLE RETURN length($1);
        CREATE OR REPLACE FUNCTION weight(text) RETURNS int IMMUTABLE LANGUAGE plpgsql
        AS $$ BEGIN RETURN size_of($1) + 1;
        EXCEPTION WHEN others THEN {handler}; END $$"""
    )
    write_as_guest(db)
    folded = "SELECT sum(tree_total(t, 'folded')) FROM t WHERE parent_id IS NULL"
    assert db.value(folded) == db.value("SELECT 2 * count(*) FROM t")
    if handler == "RETURN 0":
        db.rows(blames_the_path(db, CHECK))
        assert db.rows(CHECK) == []


def test_a_function_with_its_own_path_may_catch_a_missing_name(db):
    forest(db)
    db.rows(
        """CREATE FUNCTION one() RETURNS int IMMUTABLE LANGUAGE plpgsql
            SET search_path = pg_catalog, pg_temp
            AS 'BEGIN RETURN absent(); EXCEPTION WHEN others THEN RETURN 1; END';
        CREATE OR REPLACE FUNCTION weight(text) RETURNS int IMMUTABLE LANGUAGE plpgsql
            AS 'BEGIN RETURN length($1) + work.one(); END'"""
    )
    db.rows(RULES)
    write_as_guest(db)
    assert db.rows(CHECK) == []


def test_a_domains_check_is_not_kept_as_the_reader_planned_it(db):
    forest(db)
    db.rows(
        """CREATE FUNCTION fits(int) RETURNS boolean IMMUTABLE
            LANGUAGE sql AS 'SELECT $1 + 1 > 0';
        CREATE DOMAIN small AS int CHECK (fits(VALUE)); ALTER TABLE t ADD d small;
        SELECT tree_add_inherited('t', 'd', 'id')"""
    )
    guest = guest_session(db)
    assert guest.value("SELECT (-5)::small") == "-5"
    assert guest.rows(CHECK) == []
    guest.close()


def test_a_plan_serves_only_the_role_that_made_it(db):
    forest(db, "inlined")
    db.rows(RULES + "; REVOKE EXECUTE ON FUNCTION weight FROM PUBLIC")
    db.rows(WRITES[0])
    become(GUEST, db)
    fails(db, "42501", "SELECT tree_total(t, 'own') FROM t")
    fails(db, "42501", "INSERT INTO t VALUES (9, 1, 'ninth')")


@pytest.mark.parametrize("use", ["inlined", "nested", "folded"])
def test_a_plan_follows_a_function_that_another_session_replaces(db, use):
    forest(db, "wrapped" if use == "nested" else "inlined")
    argument = "'ab'" if use == "folded" else "name"
    db.rows("SELECT tree_add_total('t', 'own', $1)", f"weight({argument})")
    read = "SELECT tree_total(t, 'own') FROM t WHERE id = 1"
    assert db.value(read) == "12"
    other = Connection(db.dbname)
    other.rows(
        f"""CREATE OR REPLACE FUNCTION work.{"inner_" * (use == "nested")}weight(text)
        RETURNS int IMMUTABLE RETURN 100"""
    )
    other.close()
    assert {row[1] for row in db.rows(CHECK)} == {"wrong total"}
    db.rows("SELECT tree_rebuild('t')")
    assert (db.value(read), db.rows(CHECK)) == ("400", [])


@pytest.mark.parametrize("domain", ["shallow", "base"])
def test_a_plan_follows_the_checks_of_a_domain(db, domain):
    t = forest(db)
    db.rows(
        """CREATE DOMAIN base AS int; CREATE DOMAIN shallow AS base;
        ALTER TABLE t ADD d shallow;
        SELECT tree_add_inherited('t', 'd', 'coalesce(parent.d, 0) + 1')"""
    )
    db.rows("INSERT INTO t VALUES (6, 2)")
    db.rows(f"ALTER DOMAIN {domain} ADD CONSTRAINT three CHECK (VALUE <= 3)")
    t.refuses("23514", "INSERT INTO t VALUES (7, 3)")
    t.refuses("23514", "UPDATE t SET parent_id = 5 WHERE id = 1")
    db.rows(f"ALTER DOMAIN {domain} DROP CONSTRAINT three; INSERT INTO t VALUES (7, 3)")
    assert db.value("SELECT d FROM t WHERE id = 7") == "4"


def test_counting_hidden_children_lends_the_owner_to_no_path(db):
    """The planner evaluates the constant part of a statistics object."""
    t = forest(db, key="")
    db.rows(
        """DELETE FROM files; CREATE STATISTICS s ON (id + weight('x')) FROM t;
        ANALYZE t; ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY p ON t USING (id <> 3)"""
    )
    guest = guest_session(db)
    fails(guest, "23503", "SELECT tree_delete('t', 2)")
    guest.close()
    t.holds("1(2(3) 4) 5")


def test_pending_changes_are_settled_with_the_path_of_the_role_that_left_them(db):
    t = forest(db, key="DEFERRABLE INITIALLY DEFERRED")
    db.rows(
        """CREATE FUNCTION measure() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN NEW.w = length(NEW.name); RETURN NEW; END';
        CREATE TRIGGER measure BEFORE UPDATE OF node ON t
            FOR EACH ROW EXECUTE FUNCTION measure();
        CREATE FUNCTION add_early() RETURNS void SECURITY DEFINER
            SET search_path = work, pg_temp
            LANGUAGE sql AS $$ INSERT INTO t VALUES (7, 6, 'early') $$"""
    )
    guest = guest_session(db)
    guest.rows("BEGIN; SELECT add_early()")
    db.rows("INSERT INTO t VALUES (6, 5)")
    guest.rows("COMMIT")
    assert guest.value("SHOW search_path") == "mine, pg_catalog, work, public"
    guest.close()
    t.holds("1(2(3) 4) 5(6(7))")
    assert db.value("SELECT w FROM t WHERE id = 7") == "5"


def test_listing_the_trees_runs_no_code_of_their_owners(db):
    forest(db)
    description = db.value(
        "SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE tgname = 'nested_tree'"
    )
    db.rows(
        f"""{RULES}; CREATE INDEX ON t (id) WHERE id > weight('x');
        CREATE INDEX ON t ((id + weight('x')));
        CREATE TABLE p (LIKE t) PARTITION BY LIST ((id + weight('x')));
        {description.replace(" ON work.t ", " ON work.p ")};
        CREATE OR REPLACE FUNCTION weight(text) RETURNS int IMMUTABLE LANGUAGE plpgsql
        AS $$ BEGIN RAISE 'ran as %', current_user; END $$"""
    )
    admin = Connection(db.dbname)
    assert admin.column("SELECT tbl FROM tree_health()") == ["work.p"]
    assert admin.column("SELECT tbl FROM tree_tables") == ["work.t"]
    assert admin.value("SELECT count(*) FROM tree_rules('work.t')") == "3"
    admin.close()


@pytest.mark.parametrize("encoding", ["interval", "nested_set"])
def test_a_rule_or_a_policy_need_not_be_parallel_safe(db, encoding):
    db.rows(
        """CREATE FUNCTION number(text) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$
        BEGIN RETURN $1::int; EXCEPTION WHEN data_exception THEN RETURN 0; END $$"""
    )
    Table(db, encoding).create("1(2 3)").attach()
    db.rows(
        f"""UPDATE t SET name = '12' WHERE id = 2;
        SELECT tree_add_total('t', 'n', 'number(name)', count_hidden => true);
        ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY p ON t USING (number(name) >= 0);
        CREATE TABLE copies AS TABLE t; GRANT USAGE ON SCHEMA work TO {GUEST};
        GRANT SELECT ON t, copies TO {GUEST};
        SET min_parallel_table_scan_size = 0; SET parallel_setup_cost = 0;
        SET parallel_tuple_cost = 0"""
    )
    assert "Gather" in str(db.rows("EXPLAIN SELECT id FROM copies"))
    assert db.rows("SELECT c.* FROM copies, tree_check('t') c") == []
    db.rows(f"SET ROLE {GUEST}")
    read = "SELECT tree_total(ROW(c.*)::t, 'n') FROM copies c WHERE id = 1"
    assert db.value(read) == "12"
