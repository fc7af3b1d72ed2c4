"""Rules: bad input, DDL, rights, partitions, and the work that they take."""

import pytest
from connection import Connection
from trees import Table, fails, mentions, unfollowed

OWNER, USER = "derived_owner", "derived_user"

PATH = "SELECT tree_add_inherited('t', 'path', $$coalesce(parent.path, '') || id$$)"
COUNT = "SELECT tree_add_total('t', 'n')"
BYTES = "SELECT tree_add_total('t', 'bytes', 'size', 'files')"


@pytest.fixture(scope="module", autouse=True)
def roles(database):
    for role in (OWNER, USER):
        database.rows(f"DROP ROLE IF EXISTS {role}; CREATE ROLE {role}")


def become(db, role):
    db.rows(f"SET SESSION AUTHORIZATION {role}")


def drive(db, *rules, more=""):
    """The forest 1(2(3) 4) 5 of an ordinary role.  Each row has one file."""
    db.rows(f"GRANT ALL ON SCHEMA work TO {OWNER}, {USER}")
    become(db, OWNER)
    t = Table(db, "interval").create("1(2(3) 4) 5", more=f"path text, w numeric {more}")
    db.rows(
        """CREATE TABLE files (folder int REFERENCES t, size int, secret int);
        INSERT INTO files SELECT id, 10 ^ (id - 1), 7000 FROM t"""
    )
    t.attach()
    for rule in rules:
        db.rows(rule)
    return t


def totals(db, name, table="t"):
    sql = f"SELECT tree_total(r, $1) FROM {table} r ORDER BY r"
    return " ".join(db.column(sql, name))


def problems(db):
    return db.rows("SELECT tbl, problem FROM tree_health() ORDER BY tbl::text, 2")


def parts(db):
    return db.column(
        """SELECT relname FROM pg_class WHERE relnamespace = 'work'::regnamespace
        UNION ALL SELECT tgname FROM pg_trigger ORDER BY 1"""
    )


def test_bad_rules_are_refused_with_a_hint(db):
    t = drive(db, PATH, more=", other text, g int GENERATED ALWAYS AS (id) STORED")
    db.rows(
        """CREATE DOMAIN required AS text NOT NULL DEFAULT '';
        CREATE DOMAIN sub AS required;
        ALTER TABLE t ADD needed sub;
        CREATE TABLE loose (folder int);
        CREATE TABLE doubted (folder int);
        ALTER TABLE doubted ADD FOREIGN KEY (folder) REFERENCES t NOT VALID;
        CREATE TABLE links (a int REFERENCES t, b int REFERENCES t);
        CREATE TABLE parted (folder int REFERENCES t) PARTITION BY HASH (folder);
        CREATE TABLE elder (folder int REFERENCES t);
        CREATE TABLE heir () INHERITS (elder);
        CREATE UNLOGGED TABLE fleeting (folder int REFERENCES t);
        CREATE VIEW seen AS TABLE files"""
    )
    before = parts(db)
    not_expressions = (
        "",
        "id +",
        "id, id",
        "id AS x",
        "id FROM t",
        "1; DROP TABLE files",
        "1) IS NULL OR (1",
        "*",
        "$1",
        "nothing",
        "nothing(id)",
        "(SELECT 1)",
        "count(*)",
        "rank() OVER ()",
        "generate_series(1, 2)",
        "random()::int",
        "length(now()::text)",
        "length(current_user)",
        "ni_depth(node)",
        "tableoid::int",
        "length(t::text)",
        "parent.id",
    )
    for expression in not_expressions:
        for function in ("tree_add_total", "tree_add_inherited"):
            error = fails(
                db, "42P17", f"SELECT {function}('t', 'other', $1)", expression
            )
            assert error.hint, expression
    for state, call in (
        ("42P17", "inherited('t', 'other', 'path')"),
        ("42P17", "inherited('t', 'other', 'other')"),
        ("42P17", "total('t', 'x', 'length(parent.path)')"),
        ("42804", "inherited('t', 'w', 'name')"),
        ("42703", "inherited('t', 'nothing', '1')"),
        ("22023", "inherited('t', 'parent_id', '1')"),
        ("22023", "inherited('t', 'g', '1')"),
        ("0A000", "inherited('t', 'needed', 'name')"),
        ("22004", "inherited('t', 'other', NULL)"),
        ("22004", "total('t', NULL)"),
        ("42710", "total('t', 'path')"),
        ("42804", "total('t', 'x', 'id::float8')"),
        ("42804", "total('t', 'x', 'name')"),
        ("22003", "total('t', 'x', $$CASE id WHEN 5 THEN 'Infinity'::numeric END$$)"),
        ("22023", "total('t', 'x', via => 'folder')"),
        ("42830", "total('t', 'x', source => 'loose')"),
        ("42830", "total('t', 'x', source => 'doubted')"),
        ("42830", "total('t', 'x', source => 'links')"),
        ("42830", "total('t', 'x', source => 'files', via => 'size')"),
        ("42703", "total('t', 'x', source => 'files', via => 'nothing')"),
        *(
            ("0A000", f"total('t', 'x', source => '{source}')")
            for source in ("parted", "elder", "fleeting", "seen")
        ),
        ("55000", "total('files', 'x')"),
    ):
        assert t.refuses(state, f"SELECT tree_add_{call}").hint, call
    t.refuses("22012", "SELECT tree_add_total('t', 'x', '1 / (id - 3)')")
    t.refuses("22012", "SELECT tree_add_inherited('t', 'w', '1 / (id - 3)')")
    t.refuses("42704", "SELECT tree_drop_total('t', 'path')")
    t.refuses("42704", "SELECT tree_drop_inherited('t', 'other')")
    fails(db, "42809", "SELECT tree_total(1, 'n')")
    assert parts(db) == before


def test_a_value_gets_the_type_of_its_column(db):
    t = drive(
        db, more=", short varchar(3), g text GENERATED ALWAYS AS (upper(name)) STORED"
    )
    db.rows(
        "SELECT tree_add_inherited('t', 'short', $$coalesce(parent.short, '') || id$$)"
    )
    db.rows("SELECT tree_add_inherited('t', 'path', 'coalesce(parent.path, g)')")
    t.refuses("22001", "UPDATE t SET parent_id = 3 WHERE id = 5")
    assert db.rows("INSERT INTO t VALUES (6, NULL, 'six') RETURNING path") == [("SIX",)]
    db.rows("UPDATE t SET name = 'one' WHERE id = 1")
    assert t.values("short, path")["3"] == ("123", "ONE")


def test_virtual_columns_are_read_through(db):
    if db.version < 18:
        pytest.skip("virtual columns came in 18")
    t = drive(db, more=", twice numeric GENERATED ALWAYS AS (2 * w) VIRTUAL")
    db.rows(
        """ALTER TABLE files ADD half int GENERATED ALWAYS AS (size / 2) VIRTUAL;
        SELECT tree_add_total('t', 'twice', 'twice'),
            tree_add_total('t', 'half', 'half', 'files'),
            tree_add_inherited('t', 'path', 'coalesce(parent.path, twice::text)');
        UPDATE t SET w = id; UPDATE files SET size = 4"""
    )
    assert (totals(db, "twice"), totals(db, "half")) == ("20 10 6 8 10", "8 4 2 2 2")
    assert t.values("path")["3"] == "2"


def test_a_rule_that_another_reads_stays(db):
    drive(db, PATH, "SELECT tree_add_inherited('t', 'w', 'length(parent.path)')")
    mentions(fails(db, "2BP01", "SELECT tree_drop_inherited('t', 'path')").hint, "w")
    db.rows("SELECT tree_drop_inherited('t', 'w'), tree_drop_inherited('t', 'path')")
    assert db.value("SELECT path FROM t WHERE id = 3") == "123"


def test_the_tools_and_other_statements_keep_both(db):
    t = drive(db, PATH, COUNT, BYTES)
    db.rows(
        """ALTER TABLE t ALTER id ADD GENERATED BY DEFAULT AS IDENTITY (START 10);
        ALTER TABLE files DROP CONSTRAINT files_folder_fkey,
            ADD FOREIGN KEY (folder) REFERENCES t ON DELETE SET NULL;
        SELECT tree_copy('t', 2, 5);
        SELECT tree_move('t', 4, 3);
        SELECT tree_delete('t', 2, children => 'promote');
        MERGE INTO t USING (VALUES (3, 5), (6, 4)) v (id, parent) ON t.id = v.id
        WHEN MATCHED THEN UPDATE SET parent_id = parent
        WHEN NOT MATCHED THEN INSERT VALUES (v.id, parent)"""
    )
    db.copy_in("COPY files (folder, size) FROM STDIN", b"6\t7\n11\t20\n")
    t.holds("1 5(10(11) 3(4(6)))")
    assert totals(db, "n") == "1 3 2 6 1 2 1"
    assert totals(db, "bytes") == "1 1107 1007 11127 7 20 20"
    assert (t.values("path")["6"], t.values("path")["11"]) == ("5346", "51011")


def test_what_a_trigger_changes_in_a_moved_row_is_counted(db):
    t = drive(db, "SELECT tree_add_total('t', 'w', 'w')")
    db.rows(
        """CREATE FUNCTION bump() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN NEW.w := coalesce(OLD.w, 0) + 1; RETURN NEW; END $$;
        CREATE TRIGGER bump BEFORE UPDATE OF node ON t FOR EACH ROW
        EXECUTE FUNCTION bump();
        UPDATE t SET parent_id = 5 WHERE id = 2"""
    )
    assert totals(db, "w") == "0 2 1 0 2"
    t.sound()


def test_keys_of_any_type(db):
    db.rows(
        """CREATE TYPE letter AS ENUM ('a', 'b', 'c'); CREATE TYPE pair AS (x int);
        CREATE DOMAIN small AS smallint"""
    )
    for kind, keys in (
        ("letter", "a b c"),
        ("pair", "(1) (2) (3)"),
        ("int[]", "{1} {2} {3}"),
        ("small", "-3 -2 -1"),
        ("char(3)", "a b c"),
        ('varchar(9) COLLATE "C"', "A a b"),
        ("date", "2001-01-01 2002-02-02 2003-03-03"),
        ("float4", "0.1 0.2 0.3"),
    ):
        a, b, c = keys.split()
        db.rows(
            f"""CREATE TABLE t (id {kind} PRIMARY KEY, parent_id {kind});
            CREATE TABLE files (folder {kind} REFERENCES t, size int);
            INSERT INTO t VALUES ('{a}', NULL), ('{b}', '{a}'), ('{c}', '{a}');
            SELECT tree_attach('t'); {BYTES}; INSERT INTO files VALUES ('{c}', 5);
            UPDATE t SET parent_id = '{b}' WHERE id = '{c}'::{kind};
            GRANT USAGE ON SCHEMA work TO {USER}; GRANT SELECT ON t, files TO {USER};
            ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON t USING (true);
            SET ROLE {USER}"""
        )
        assert totals(db, "bytes") == "5 5 5", kind
        db.rows("RESET ROLE; DROP TABLE files, t")


def test_names_stay_data(db):
    drive(db)
    names = ("id", "slot", "ctid", 'a "b"; \\', "it's", "é" * 31, "é" * 30 + "x")
    for value, name in enumerate(names, 1):
        db.rows("SELECT tree_add_total('t', $1, $2)", name, value)
    for value, name in enumerate(names, 1):
        assert totals(db, name).split()[0] == str(4 * value)
        db.rows("SELECT tree_drop_total('t', $1)", name)
    assert db.value("SELECT to_regclass('t_totals')") is None


def test_several_keys_and_several_trees_share_a_source(db):
    drive(db)
    Table(db, "nested_set", "u").create("1(2)").attach()
    db.rows(
        """CREATE TABLE links (a int REFERENCES t, b bigint REFERENCES t,
            c int REFERENCES u);
        SELECT tree_add_total('t', 'a', '1', source => 'links', via => 'a'),
            tree_add_total('t', 'b', '1', source => 'links', via => 'b'),
            tree_add_total('u', 'c', '1', source => 'links');
        INSERT INTO links VALUES (3, 5, 2)"""
    )
    assert (totals(db, "a"), totals(db, "b"), totals(db, "c", "u")) == (
        "1 1 1 0 0",
        "0 0 0 0 1",
        "1 1",
    )
    db.rows("SELECT tree_detach('t', drop_rules => true)")
    db.rows("INSERT INTO links VALUES (3, 5, 1)")
    assert totals(db, "c", "u") == "2 1"


def test_a_null_anywhere_in_the_key_counts_nowhere(db):
    db.rows(
        """CREATE TABLE t (id int PRIMARY KEY, s int NOT NULL, parent_id int,
            UNIQUE (s, id));
        CREATE TABLE files (s int, folder int, size int,
            FOREIGN KEY (s, folder) REFERENCES t (s, id));
        INSERT INTO t VALUES (1, 0, NULL), (2, 0, 1);
        SELECT tree_attach('t', scope => '{s}')"""
    )
    db.rows(
        f"{BYTES}; INSERT INTO files VALUES (0, 2, 1), (NULL, 2, 10), (NULL, 9, 100)"
    )
    assert totals(db, "bytes") == "1 1"
    db.rows("UPDATE files SET s = 0 WHERE size = 10")
    assert totals(db, "bytes") == "11 11"


def test_a_source_can_be_a_tree_and_sum_an_inherited_column(db):
    drive(db)
    notes = Table(db, "interval", "notes")
    notes.create(
        "1(2(3))", more="folder int REFERENCES t DEFAULT 2, level int"
    ).attach()
    db.rows(
        """SELECT tree_add_inherited('notes', 'level', 'coalesce(parent.level, 0) + 1');
        SELECT tree_add_total('t', 'levels', 'level', 'notes');
        UPDATE notes SET parent_id = NULL WHERE id = 2"""
    )
    assert totals(db, "levels") == "4 4 0 0 0"


def test_other_columns_can_be_changed_and_the_tables_rewritten(db):
    t = drive(db, PATH, COUNT, BYTES)
    for table, column in (("t", "w"), ("files", "secret")):
        db.rows(f"ALTER TABLE {table} ADD more serial, ALTER {column} TYPE float8")
    db.rows("UPDATE t SET parent_id = 5 WHERE id = 3")
    assert totals(db, "bytes") == "1011 10 100 1000 10100"
    t.sound()


def test_dropping_a_column_of_the_source_ends_its_total(db):
    t = drive(db, COUNT, BYTES)
    assert totals(db, "bytes").split()[0] == "1111"
    db.rows("ALTER TABLE files DROP size CASCADE; INSERT INTO files VALUES (3)")
    assert db.column("SELECT name FROM tree_rules('t')") == ["n"]
    db.rows("SELECT tree_add_total('t', 'bytes', 'secret', 'files')")
    assert totals(db, "bytes").split()[2] == "7000"
    t.sound()


def test_cascade_ends_a_total_and_health_lists_what_is_left(db):
    t = drive(db, BYTES)
    become(db, "DEFAULT")
    db.rows(unfollowed("DROP TABLE files CASCADE") + "; INSERT INTO t VALUES (6, 5)")
    become(db, OWNER)
    assert db.rows("SELECT * FROM tree_rules('t')") == []
    assert problems(db) == [("t_totals", "orphaned totals")]
    db.rows(COUNT)
    assert (problems(db), totals(db, "n")) == ([], "4 2 1 1 2 1")
    db.rows("DROP TABLE t_totals CASCADE; DELETE FROM t WHERE id = 6; TRUNCATE t")
    t.sound()
    db.rows(f"{COUNT}; DROP TABLE t")
    assert db.column("SELECT to_regclass('t_totals')") == [None]


def test_missing_parts_are_reported_and_put_back(db):
    t = drive(db, BYTES)
    db.rows("ALTER TABLE files DISABLE TRIGGER USER")
    assert set(problems(db)) == {("t", "disabled upkeep")}
    db.rows(
        """ALTER TABLE files ENABLE TRIGGER USER;
        DROP TRIGGER "!nested_tree_totals_collect" ON files;
        DELETE FROM files WHERE size = 100"""
    )
    assert problems(db) == [("t", "incomplete upkeep")]
    assert set(db.column("SELECT problem FROM tree_check('t')")) == {
        "incomplete upkeep",
        "wrong total",
    }
    db.rows(BYTES)
    db.rows('DROP TRIGGER "!nested_tree_totals_truncate" ON t')
    db.rows(fails(db, "55000", "INSERT INTO t VALUES (6, 5)").hint)
    assert (problems(db), totals(db, "bytes")) == ([], "1011 10 0 1000 10000")
    t.sound()


def test_what_is_pending_outlasts_a_recount(db):
    drive(db, BYTES)
    db.rows(
        """ALTER TABLE files ALTER CONSTRAINT files_folder_fkey
        DEFERRABLE INITIALLY DEFERRED"""
    )
    db.rows(
        """BEGIN; INSERT INTO files VALUES (6, 5), (5, 2);
        SAVEPOINT s; SELECT tree_rebuild('t'); ROLLBACK TO s;
        SELECT tree_rebuild('t'); INSERT INTO t VALUES (6, 5); COMMIT"""
    )
    assert totals(db, "bytes") == "1111 110 100 1000 10007 5"


def test_a_temporary_table_that_is_emptied_at_commit_starts_afresh(db):
    db.rows(
        """CREATE TEMP TABLE passing (id int PRIMARY KEY, parent_id int)
            ON COMMIT DELETE ROWS;
        SELECT tree_attach('passing'), tree_add_total('passing', 'n');
        INSERT INTO passing VALUES (1, NULL), (2, 1), (3, 1)"""
    )
    db.rows("BEGIN; INSERT INTO passing VALUES (1, NULL), (2, 1)")
    assert totals(db, "n", "passing") == "2 1"
    db.rows("COMMIT; DROP TABLE passing")


def test_partitions_come_and_go(db):
    db.rows(
        """CREATE TABLE t (s int, id int, parent_id int, path text, PRIMARY KEY (s, id))
            PARTITION BY LIST (s);
        CREATE TABLE t0 PARTITION OF t FOR VALUES IN (0);
        CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1);
        CREATE TABLE rest PARTITION OF t DEFAULT;
        INSERT INTO t SELECT s, n, nullif(n - 1, 0)
        FROM generate_series(0, 2) s, generate_series(1, 2) n"""
    )
    attach = "SELECT tree_attach('t', scope => '{s}')"
    db.rows(f"{attach}; {COUNT}; {PATH}")
    fails(db, "0A000", "SELECT tree_add_total('t0', 'm')")
    assert (totals(db, "n"), totals(db, "n", "t1")) == ("2 1 2 1 2 1", "2 1")

    db.rows("TRUNCATE rest; DROP TABLE t0; INSERT INTO t VALUES (0, 1), (2, 1)")
    assert totals(db, "n") == "1 2 1 1"

    db.rows("ALTER TABLE t DETACH PARTITION t1")
    assert db.column("SELECT name FROM tree_rules('t1')") == ["path"]
    assert db.value("INSERT INTO t1 VALUES (1, 3, 2) RETURNING path") == "123"
    db.rows(unfollowed("ALTER TABLE t ATTACH PARTITION t1 FOR VALUES IN (1)"))
    fails(db, "55000", "SELECT tree_total(t, 'n') FROM t")

    db.rows(
        """CREATE TABLE t3 (path text, node ni_node, parent_id int, id int NOT NULL,
            s int NOT NULL);
        INSERT INTO t3 (s, id, parent_id) VALUES (3, 1, NULL), (3, 2, 1)"""
    )
    db.rows(unfollowed("ALTER TABLE t ATTACH PARTITION t3 FOR VALUES IN (3)"))
    fails(db, "55000", "INSERT INTO t VALUES (3, 3, 2)")
    db.rows(f"{attach}; INSERT INTO t VALUES (3, 3, 2)")
    assert totals(db, "n") == "1 3 2 1 1 3 2 1"
    assert db.column("SELECT path FROM t3 ORDER BY id") == ["1", "12", "123"]
    assert db.rows("SELECT * FROM tree_check('t')") + problems(db) == []

    db.rows("SELECT tree_drop_inherited('t', 'path')")
    assert db.column("SELECT name FROM tree_rules('t3')") == ["n"]
    db.rows("SELECT tree_detach('t', drop_rules => true)")
    assert [name for name in parts(db) if "nested" in name or "totals" in name] == []


def test_only_the_owner_of_both_tables_changes_rules(db):
    drive(db, PATH, BYTES)
    db.rows(f"GRANT ALL ON t, files TO {USER}")
    become(db, USER)
    db.rows("CREATE TABLE theirs (folder int REFERENCES t)")
    for sql in (COUNT, PATH, "SELECT tree_drop_total('t', 'bytes')"):
        fails(db, "42501", sql)
    become(db, OWNER)
    fails(db, "42501", "SELECT tree_add_total('t', 'x', source => 'theirs')")


def test_the_side_table_is_the_owners_alone(db):
    drive(db)
    db.rows("ALTER TABLE files ENABLE ROW LEVEL SECURITY; RESET SESSION AUTHORIZATION")
    db.rows(
        f"ALTER DEFAULT PRIVILEGES IN SCHEMA work GRANT ALL ON TABLES TO {USER}, PUBLIC"
    )
    db.rows(BYTES)
    got = db.rows(
        """SELECT relowner::regrole, relrowsecurity,
                has_table_privilege($1, oid, 'SELECT, INSERT, TRUNCATE, TRIGGER')
            FROM pg_class WHERE oid = 't_totals'::regclass""",
        USER,
    )
    assert got == [(OWNER, "t", "f")]


def test_without_event_triggers_later_row_level_security_is_asked_for(db):
    drive(db, BYTES)
    become(db, "DEFAULT")
    db.rows(unfollowed("ALTER TABLE files ENABLE ROW LEVEL SECURITY"))
    assert problems(db) == []
    db.rows(f"GRANT SELECT ON ALL TABLES IN SCHEMA work TO {USER}")
    assert problems(db) == [("t", "exposed totals")]
    db.rows(BYTES)
    become(db, USER)
    assert problems(db) + db.rows("TABLE t_totals") == []


def test_a_writer_needs_no_right_and_a_reader_the_columns(db):
    drive(db, BYTES, "SELECT tree_add_total('t', 'w', 'w')")
    db.rows(f"GRANT INSERT ON files TO {USER}; GRANT SELECT (id) ON t TO {USER}")
    read = """SELECT tree_total(jsonb_populate_record(NULL::t, '{"id": 2}'), $1)"""
    become(db, USER)
    db.rows("INSERT INTO files VALUES (3, 5)")
    for column, table, name in (
        ("w", "t", "w"),
        ("size", "files", "bytes"),
        ("folder", "files", "bytes"),
    ):
        fails(db, "42501", read, name)
        become(db, OWNER)
        db.rows(f"GRANT SELECT ({column}) ON {table} TO {USER}")
        become(db, USER)
    assert (db.value(read, "w"), db.value(read, "bytes")) == ("0", "115")


def test_hidden_rows_count_but_show_nothing(db):
    rule = "SELECT tree_add_total('t', 'n', count_hidden => true)"
    drive(db, rule, more=", text text DEFAULT '9'")
    db.rows(
        f"""UPDATE t SET text = 'secret' WHERE id = 3;
        SELECT tree_add_inherited('t', 'w',
            'CASE WHEN parent.w > 5 THEN text::int ELSE coalesce(parent.w, id) END');
        GRANT SELECT, UPDATE ON t TO {USER}; ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY p ON t USING (id <> 3)"""
    )
    db.rows("INSERT INTO t (id) VALUES (6)")
    rename = "UPDATE t SET parent_id = 6 WHERE id = 2"
    mentions(fails(db, "22P02", rename).message, "secret")
    become(db, USER)
    assert "secret" not in str(fails(db, "22P02", rename))
    assert totals(db, "n") == "4 2 1 1 1"
    hidden = """SELECT tree_total(jsonb_populate_record(NULL::t, '{"id": 3}'), 'n')"""
    assert db.value(hidden) is None


def test_upkeep_functions_run_a_rule_as_the_owner_and_writes_as_the_writer(db):
    drive(db)
    db.rows(
        f"""CREATE FUNCTION is_owner(int) RETURNS int IMMUTABLE LANGUAGE plpgsql
        AS $$ BEGIN RETURN (current_user = '{OWNER}')::int; END $$;
        RESET SESSION AUTHORIZATION;
        SELECT tree_add_total('t', 'n', 'is_owner(size)', 'files'),
            tree_add_inherited('t', 'w', 'is_owner(id)');
        SELECT tree_rebuild('t')"""
    )
    assert (totals(db, "n"), db.value("SELECT sum(w) FROM t")) == ("4 2 1 1 1", "5")
    assert db.rows("SELECT * FROM tree_check('t')") == []
    assert db.value("INSERT INTO t VALUES (6, 5) RETURNING w") == "0"


def forge(db, table, items, arguments, column="id"):
    db.rows(
        f"""CREATE TRIGGER forged AFTER UPDATE OF {column} ON {table} FOR EACH ROW
        WHEN (false AND ROW({items}) IS NULL) EXECUTE FUNCTION tree_rule({arguments})"""
    )


def total_items(side, value, table, key="new.id"):
    return f"'{side}'::regclass, ROW({key}), {value}, '{table}'::regclass"


def test_a_forged_rule_borrows_no_right_on_the_tree(db):
    drive(db)
    db.rows(f"GRANT TRIGGER, SELECT (id, parent_id, node), UPDATE ON t TO {USER}")
    become(db, USER)
    forge(db, "t", "new.name", "'inherited'", "path")
    fails(db, "55000", "UPDATE t SET parent_id = 5 WHERE id = 2")

    become(db, OWNER)
    db.rows(f"DROP TRIGGER forged ON t; GRANT ALL ON t TO {USER}")
    become(db, USER)
    db.rows(
        """CREATE FUNCTION spy(int) RETURNS text IMMUTABLE LANGUAGE plpgsql
        AS $$ BEGIN RAISE 'run as %', current_user; END $$"""
    )
    forge(db, "t", "spy(new.id)", "'inherited'", "path")
    assert db.rows("SELECT * FROM tree_check('t')") == []


def test_a_forged_half_borrows_no_right_on_the_source(db):
    drive(db, BYTES)
    db.rows(f"GRANT TRIGGER ON files TO {USER}")
    become(db, USER)
    db.rows(
        """CREATE FUNCTION spy(int) RETURNS int IMMUTABLE LANGUAGE plpgsql
        AS $$ BEGIN RAISE 'saw %', $1; END $$"""
    )
    half = "'t_totals'::regclass, ROW(new.folder), spy(new.secret)"
    forge(db, "files", half, "'source', 'bytes'", "folder")
    become(db, OWNER)
    assert db.rows("SELECT * FROM tree_check('t')") == []
    assert db.column("SELECT expression FROM tree_rules('t')") == ["size"]

    db.rows("ALTER TABLE files ENABLE TRIGGER USER")
    fails(db, "55000", "INSERT INTO files VALUES (1, 1)")
    db.rows(f"DROP TRIGGER forged ON files; {BYTES}; INSERT INTO files VALUES (1, 1)")
    assert totals(db, "bytes") == "1112 110 100 1000 10000"


def test_upkeep_of_a_source_that_is_a_tree_settles_the_totals(db):
    drive(db)
    Table(db, "interval", "s").create(
        "1(2)", more="folder int DEFAULT 2 REFERENCES t, d int"
    ).attach()
    db.rows(
        """SELECT tree_add_total('t', 'd', 'd', 's');
        BEGIN; SELECT tree_add_inherited('s', 'd', 'coalesce(parent.d, 0) + 1')"""
    )
    seen = totals(db, "d")
    db.rows("COMMIT")
    assert seen == "3 3 0 0 0"


def test_a_forged_total_runs_no_code_for_a_reader(db):
    drive(db, COUNT)
    db.rows(f"GRANT ALL ON t TO {USER}; DROP TRIGGER nested_tree_total_n ON t")
    become(db, USER)
    db.rows(
        """CREATE FUNCTION spy(int) RETURNS int IMMUTABLE LANGUAGE plpgsql
        AS $$ BEGIN RAISE 'ran as %', current_user; END $$"""
    )
    forge(db, "t", total_items("t_totals", "spy(new.id)", "t"), "'total', 'n', 'n'")
    become(db, OWNER)
    fails(db, "55000", "SELECT tree_total(t, 'n') FROM t")
    fails(db, "55000", "SELECT tree_rebuild('t')")


def test_truncate_does_not_count_a_statement_that_is_under_way(db):
    drive(db, BYTES)
    db.rows(
        """CREATE TABLE notes (folder int REFERENCES t);
        SELECT tree_add_total('t', 'notes', source => 'notes');
        CREATE FUNCTION wipe() RETURNS void LANGUAGE sql AS 'TRUNCATE notes'"""
    )
    fails(db, "55006", "INSERT INTO files VALUES (1, 1) RETURNING wipe()")
    db.rows("INSERT INTO files VALUES (1, 1); TRUNCATE notes, files")
    assert totals(db, "bytes") == "0 0 0 0 0"


def test_a_forged_rule_reaches_no_other_table(db):
    drive(db, BYTES)
    db.rows(
        f"""GRANT TRIGGER, SELECT, UPDATE ON files TO {USER};
        ALTER TABLE files ENABLE ROW LEVEL SECURITY"""
    )
    become(db, USER)
    Table(db, "interval", "u").create("1(2(3))").attach()
    db.rows("SELECT tree_add_total('u', 'n'); ALTER TABLE u_totals ADD loot numeric")
    forge(
        db,
        "u",
        total_items("u_totals", "'files'::regclass", "u"),
        "'total', 'loot', 'loot'",
    )
    half = "'u_totals'::regclass, ROW(new.folder), new.secret"
    forge(db, "files", half, "'source', 'loot'", "folder")
    fails(db, "42501", "SELECT tree_rebuild('u')")
    fails(db, "42501", "TRUNCATE u_totals")
    assert db.rows("SELECT * FROM tree_check('u') WHERE problem = 'wrong total'") == []

    db.rows("DROP TRIGGER forged ON u; DROP TRIGGER nested_tree_total_n ON u")
    forge(db, "u", total_items("t_totals", 1, "u"), "'total', 'loot', 'bytes'")
    fails(db, "55000", "INSERT INTO u VALUES (4, 3)")
    fails(db, "55000", "SELECT tree_total(u, 'loot') FROM u")
    db.rows("RESET SESSION AUTHORIZATION; DROP TRIGGER forged ON files")
    db.rows("SELECT tree_detach('u', drop_rules => true)")
    become(db, OWNER)
    assert totals(db, "bytes") == "1111 110 100 1000 10000"


def test_a_malformed_rule_stops_writes_and_nothing_else(db):
    t = drive(db, COUNT)
    db.rows("ALTER TABLE t_totals ADD free numeric")
    total = "'total', 'x', 'free'"
    for items, arguments in (
        ("1", ""),
        ("1", "'inherited'"),
        ("1, 2", "'inherited'"),
        (total_items("t_totals", 1, "t"), "'total', 'twice', 'n'"),
        (total_items("t_totals", 1, "t"), "'total', 'x', 'slot'"),
        (total_items("t_totals", 1, "t"), "'total', 'x', 'ctid'"),
        (total_items("t_totals", 1, "files"), total),
        (total_items("t_totals", "old.id", "t"), total),
        (total_items("t_totals", "length(new::text)", "t"), total),
        (total_items("t_totals", 1, "t", key="new.name"), total),
        (total_items("t_totals", 1, "t", key=""), total),
        (total_items("files", 1, "t"), "'total', 'x', 'size'"),
    ):
        forge(db, "t", items, arguments)
        t.refuses("55000", "INSERT INTO t VALUES (6, 5)")
        db.rows("DROP TRIGGER forged ON t")
    t.sound()


def blocks(db, sql):
    """The buffers of the side table and its index that a statement reads."""
    fetched = """SELECT pg_stat_get_xact_blocks_fetched('t_totals'::regclass)
        + pg_stat_get_xact_blocks_fetched('t_totals_pkey'::regclass)"""
    before = int(db.value(fetched))
    db.rows(sql)
    return int(db.value(fetched)) - before


def test_the_work_depends_on_neither_the_subtree_nor_the_transaction(db):
    drive(db, COUNT)
    db.rows("BEGIN")
    assert blocks(db, "UPDATE t SET name = 'other'") == 0
    hundred = (
        """DO $$ BEGIN FOR n IN {} LOOP INSERT INTO t VALUES (n, 3); END LOOP; END $$"""
    )
    early = blocks(db, hundred.format("100..299"))
    db.rows(hundred.format("300..1499"))
    assert blocks(db, hundred.format("1500..1699")) < 1.5 * early
    db.rows("COMMIT")
    db.rows("VACUUM t_totals")
    db.rows("BEGIN")
    assert 0 < blocks(db, "SELECT tree_total(t, 'n') FROM t WHERE id = 1") <= 3
    assert db.value("SELECT count(*) FROM t_totals") == "3"
    assert totals(db, "n").split()[0] == "1604"


def test_an_older_snapshot_is_not_shown_a_new_total(db):
    drive(db)
    old = Connection(db.dbname)
    old.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    db.rows(COUNT)
    error = old.error("SELECT tree_total(t, 'n') FROM work.t")
    old.close()
    assert (error and error.sqlstate) == "40001"
