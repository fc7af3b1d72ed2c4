"""New partitions, needed indexes, the side table, and whose rights all that takes."""

import pytest
from ruled_tree import RuledTree, rows_sql
from trees import Table, fails, mentions, said, unfollowed

OWNER, READER, STRANGER = ROLES = "events_owner", "events_reader", "events_stranger"
SIDE = "FROM pg_class WHERE oid = 't_totals'::regclass"
LOOSE = f"CREATE TABLE t4 (LIKE t); {rows_sql('t4', '4', 7)}"
ATTACH = "ALTER TABLE t ATTACH PARTITION t4 FOR VALUES IN (4)"


@pytest.fixture(scope="module", autouse=True)
def roles(database):
    for role in ROLES:
        database.rows(f"DROP ROLE IF EXISTS {role}; CREATE ROLE {role}")


@pytest.fixture
def as_owner(db):
    db.rows(f"GRANT ALL ON SCHEMA work TO {', '.join(ROLES)}; SET ROLE {OWNER}")


def test_a_new_partition_takes_writes_at_once(db, encoding, as_owner):
    t = RuledTree(db, encoding, partitioned=True)
    db.rows(
        f"""CREATE TABLE t3 PARTITION OF rest FOR VALUES IN (3);
        CREATE TABLE more PARTITION OF t FOR VALUES IN (5, 6) PARTITION BY LIST (s);
        CREATE TABLE t5 PARTITION OF more DEFAULT;
        {rows_sql("t", "3, 5", 5)}; {LOOSE}; {ATTACH};
        INSERT INTO files SELECT s, id, 1 FROM t WHERE s > 2"""
    )
    t.works()


def test_a_partition_in_a_new_schema_is_attached_too(db):
    t = RuledTree(db, partitioned=True)
    db.rows("CREATE SCHEMA far CREATE TABLE t4 PARTITION OF work.t FOR VALUES IN (4)")
    db.rows(rows_sql("t", "4", 3))
    t.judge()
    db.rows("DROP SCHEMA far CASCADE")


def test_a_partition_that_comes_back_follows_the_roots_rules(db):
    t = RuledTree(db, partitioned=True)
    db.rows(
        f"""{LOOSE}; {ATTACH}; ALTER TABLE t DETACH PARTITION t4;
        SELECT tree_drop_inherited('t4', 'path'),
            tree_add_inherited('t4', 'path', 'name', overwrite => true);
        UPDATE t4 SET parent_id = 3, w = 0 WHERE id = 2; {ATTACH}"""
    )
    t.works()


@pytest.mark.parametrize(
    "sql, sqlstate",
    [
        (f"{LOOSE}; UPDATE t4 SET parent_id = 2 WHERE id = 1; {ATTACH}", "23514"),
        (f"{LOOSE}; DELETE FROM t4 WHERE id = 2; {ATTACH}", "23503"),
        ("CREATE TABLE t4 PARTITION OF t DEFAULT PARTITION BY HASH (id)", "0A000"),
    ],
    ids=["cycle", "orphan", "split"],
)
def test_a_partition_that_holds_no_trees_is_refused(db, sql, sqlstate):
    t = RuledTree(db, partitioned=True)
    assert t.refuses(sqlstate, sql).hint


def test_attaching_a_partition_holds_up_no_writer_of_another(db, other):
    t = RuledTree(db, partitioned=True)
    write = "UPDATE t SET parent_id = 3, w = w + 1 WHERE s = 1 AND id = {}"
    other.rows(f"BEGIN; {write.format(4)}")
    db.rows(LOOSE)
    db.rows(f"BEGIN; SET LOCAL lock_timeout = '5s'; {ATTACH}")
    other.rows(f"COMMIT; SET lock_timeout = '5s'; {write.format(5)}")
    db.rows("COMMIT")
    t.judge()


@pytest.mark.parametrize("how", ["", "CONCURRENTLY"])
def test_the_last_index_that_upkeep_needs_stays(db, how):
    db.rows("CREATE TABLE t (id int NOT NULL, parent_id int, name text)")
    t = Table(db, "interval").attach(id="id")
    for index in "t_node_idx", "t_parent_id_node_idx":
        mentions(t.refuses("2BP01", f"DROP INDEX {how} {index}").hint, "model")
    t.refuses("2BP01", "DROP INDEX t_id_idx CASCADE")
    assert db.rows("SELECT FROM pg_index WHERE NOT indisvalid") == []
    db.rows("CREATE INDEX twin ON t (node)")
    hint = t.refuses("2BP01", "DROP INDEX twin, t_node_idx").hint
    db.rows(f"DROP INDEX {how} t_node_idx")
    db.rows("INSERT INTO t VALUES (2, 1), (1, NULL)")
    t.holds("1(2)")
    db.rows(hint.split(": ")[-1] + "DROP INDEX twin")


def test_an_index_of_the_root_stays_while_a_partition_needs_it(db):
    t = RuledTree(db, partitioned=True)
    db.rows("CREATE INDEX everywhere ON t (s, node)")
    t.refuses("2BP01", "DROP INDEX everywhere")


def test_two_commands_do_not_each_drop_a_twin(db, a):
    Table(db, "interval").create("1").attach()
    db.rows("CREATE INDEX twin ON t (node)")
    db.rows("BEGIN; DROP INDEX twin")
    assert a.start("DROP INDEX CONCURRENTLY t_node_idx")
    db.rows("COMMIT")
    assert a.future.result().sqlstate == "2BP01"


def test_a_stranger_is_refused_before_any_lock(db, other):
    RuledTree(db)
    other.rows("BEGIN; LOCK t, files, t_totals")
    db.rows(f"GRANT USAGE ON SCHEMA work TO {STRANGER}; SET ROLE {STRANGER}")
    db.rows("SET lock_timeout = '5s'")
    for sql in (
        "DROP INDEX CONCURRENTLY t_node_idx",
        "ALTER TABLE t ENABLE TRIGGER USER",
        "ALTER TABLE files ALTER size TYPE bigint",
        "DROP TABLE t",
    ):
        fails(db, "42501", sql)


def test_commands_on_other_tables_take_no_lock_of_ours(db, other):
    RuledTree(db)
    other.rows("BEGIN; LOCK t, files, t_totals")
    db.rows(
        f"""SET lock_timeout = '5s';
        CREATE TABLE u (id int PRIMARY KEY, up int REFERENCES u) PARTITION BY HASH (id);
        CREATE TABLE u0 PARTITION OF u FOR VALUES WITH (MODULUS 1, REMAINDER 0);
        ALTER TABLE u ALTER up TYPE bigint, ENABLE TRIGGER ALL, OWNER TO {OWNER};
        CREATE INDEX spare ON u (up); DROP INDEX spare;
        GRANT SELECT ON u TO {READER}; DROP TABLE u"""
    )


def test_a_trigger_that_only_names_a_tree_locks_none(db, other):
    RuledTree(db)
    db.rows(
        """CREATE TABLE u (id int);
        CREATE CONSTRAINT TRIGGER mine AFTER INSERT ON u FROM t FOR EACH ROW
            EXECUTE FUNCTION tree_totals_upkeep('collect');
        ALTER TABLE u DISABLE TRIGGER USER"""
    )
    other.rows("BEGIN; UPDATE t SET w = 1")
    db.rows("SET lock_timeout = '5s'; ALTER TABLE u ENABLE TRIGGER USER")


def test_the_owners_code_runs_as_the_owner(db, as_owner):
    t = RuledTree(db, partitioned=True)
    db.rows(
        f"""CREATE FUNCTION same(text) RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
        BEGIN
            IF current_user <> '{OWNER}' THEN RAISE 'ran as %', current_user; END IF;
            RETURN $1;
        END $$;
        ALTER TABLE t ADD echo text;
        SELECT tree_add_inherited('t', 'echo', $$same(name) || same('!')$$),
            tree_add_total('t', 'letters', 'length(same(name))');
        RESET ROLE"""
    )
    # The superuser's partitions are the superuser's.
    for sql in (
        f"{LOOSE}; {ATTACH}",
        "CREATE TABLE t3 PARTITION OF rest FOR VALUES IN (3)",
        "ALTER TABLE t DISABLE TRIGGER USER; UPDATE t SET name = name || '?'",
        "ALTER TABLE t ENABLE TRIGGER USER",
        "ALTER TABLE t ALTER name TYPE text USING lower(name)",
    ):
        assert "WARNING" not in said(db, sql)
    assert db.rows("SELECT FROM t WHERE echo IS DISTINCT FROM name || '!'") == []
    assert t.problems() == []


def test_nothing_is_confirmed_unasked(db):
    RuledTree(db, partitioned=True)
    db.rows("DROP TABLE t1, rest CASCADE")
    db.rows("ALTER TABLE t DISABLE TRIGGER USER; ALTER TABLE t ENABLE TRIGGER USER")
    db.rows(f"{LOOSE}; {ATTACH}; ALTER TABLE t ALTER name TYPE text")
    confirmed = """SELECT tgname FROM pg_trigger
        WHERE tgrelid IN ('t'::regclass, 't4'::regclass) AND tgenabled = 'A'"""
    assert db.column(confirmed) == []


def test_the_side_table_follows_its_tree(db):
    t = RuledTree(db)
    for sql, expected in (
        ("files SET UNLOGGED; ALTER TABLE t SET UNLOGGED", ("u", "postgres")),
        (f"t OWNER TO {OWNER}; ALTER TABLE files OWNER TO {OWNER}", ("u", OWNER)),
        ("t SET LOGGED; ALTER TABLE files SET LOGGED", ("p", OWNER)),
        ("t_totals SET UNLOGGED", ("p", OWNER)),
    ):
        db.rows(f"GRANT ALL ON SCHEMA work TO {OWNER}; ALTER TABLE {sql}")
        assert db.rows(f"SELECT relpersistence, relowner::regrole {SIDE}") == [expected]
        t.judge()


def test_the_side_table_goes_with_its_tree_as_after_a_restore(db):
    RuledTree(db)
    db.rows(
        """DELETE FROM pg_depend
        WHERE (objid, refobjid) = ('t_totals'::regclass, 't'::regclass);
        DROP TABLE t CASCADE"""
    )
    assert db.value("SELECT to_regclass('t_totals')") is None


def test_the_sums_of_a_source_go_with_it(db):
    t = RuledTree(db)
    db.rows("DROP TABLE files CASCADE")
    assert t.problems() == []
    fails(db, "42703", "SELECT bytes FROM t_totals")


@pytest.mark.parametrize(
    "change",
    [
        "ALTER bytes TYPE numeric USING 0",
        "ALTER weight TYPE numeric(9, 0)",
        "ALTER id TYPE bigint USING id + 1",
        "RENAME n TO x; ALTER TABLE t_totals RENAME bytes TO n; "
        "ALTER TABLE t_totals RENAME x TO bytes",
    ],
)
def test_a_change_to_the_side_tables_columns_is_counted_out(db, change):
    t = RuledTree(db)
    db.rows(f"ALTER TABLE t_totals {change}")
    t.works()


def test_a_column_that_takes_the_place_of_a_totals_has_no_sums(db):
    t = RuledTree(db)
    db.rows("ALTER TABLE t_totals DROP n; ALTER TABLE t_totals ADD n numeric")
    db.rows(fails(db, "55000", "SELECT tree_total(t, 'n') FROM t").hint)
    t.works()


def sums_seen(db, role):
    """The number of rows that the role reads, or the SQLSTATE."""
    db.rows(f"SET ROLE {role}")
    error = db.error("SELECT count(weight) FROM t_totals")
    seen = error.sqlstate if error else len(db.rows("SELECT weight FROM t_totals"))
    db.rows("RESET ROLE")
    return seen


def test_the_side_table_is_for_those_who_can_read_all_the_tables(db, as_owner):
    t = RuledTree(db)
    db.rows("RESET ROLE")
    everything = len(db.rows("TABLE t_totals"))
    for sql, seen in (
        (f"GRANT SELECT ON ALL TABLES IN SCHEMA work TO {READER}", everything),
        (f"REVOKE SELECT ON files FROM {READER}", "42501"),
        (f"GRANT SELECT (weight) ON t_totals TO {READER}", "42501"),
        ("GRANT ALL ON t_totals TO PUBLIC", "42501"),
        ("GRANT SELECT ON files TO PUBLIC", everything),
        ("ALTER TABLE files ENABLE ROW LEVEL SECURITY", 0),
        ("ALTER TABLE t ENABLE ROW LEVEL SECURITY", 0),
        ("ALTER TABLE t_totals DISABLE ROW LEVEL SECURITY", 0),
        ("ALTER TABLE files DISABLE ROW LEVEL SECURITY", 0),
        ("ALTER TABLE t DISABLE ROW LEVEL SECURITY", everything),
        (
            "CREATE TABLE secrets (s int, id int, FOREIGN KEY (s, id) REFERENCES t); "
            f"ALTER TABLE secrets OWNER TO {OWNER}; "
            "SELECT tree_add_total('t', 'secrets', source => 'secrets')",
            "42501",
        ),
    ):
        db.rows(sql)
        assert (sums_seen(db, READER), t.problems()) == (seen, []), sql


def test_a_reader_cannot_pass_the_side_table_on(db, as_owner):
    RuledTree(db)
    db.rows(f"GRANT SELECT ON ALL TABLES IN SCHEMA work TO {READER} WITH GRANT OPTION")
    db.rows(f"SET ROLE {READER}; GRANT SELECT ON t_totals TO {STRANGER}")
    assert sums_seen(db, STRANGER) == "42501"
    assert sums_seen(db, READER) == len(db.rows("TABLE t_totals"))


@pytest.mark.parametrize(
    "sql, problem",
    [
        (f"GRANT SELECT ON t, t_totals TO {READER}", "exposed totals"),
        ("ALTER TABLE t_totals SET UNLOGGED", "incomplete upkeep"),
        (
            'DROP TRIGGER "!nested_tree_totals_truncate" ON t_totals',
            "incomplete upkeep",
        ),
        ('DROP TRIGGER "!nested_tree_totals_settle" ON files', "incomplete upkeep"),
    ],
    ids=["grant", "unlogged", "side's trigger", "source's trigger"],
)
def test_without_event_triggers_health_lists_it_and_attach_mends_it(db, sql, problem):
    t = RuledTree(db)
    db.rows(unfollowed(sql))
    assert t.problems() == [("t", problem)]
    t.attach(scope="{s}").works()


def test_a_change_is_not_begun_if_its_end_would_be_missed(db):
    t = RuledTree(db)
    t.refuses(
        "0A000",
        "ALTER EVENT TRIGGER nested_tree_ddl_end DISABLE; "
        "ALTER TABLE t ALTER name TYPE text",
    )


def test_the_extension_can_be_dropped(db):
    RuledTree(db, partitioned=True)
    db.rows("BEGIN; DROP EXTENSION nested_tree CASCADE")
    db.rows("ALTER TABLE t ALTER name TYPE text; DROP TABLE t1 CASCADE")
    assert db.rows("SELECT FROM pg_event_trigger") == []
