"""The side table of totals: rewrites under older snapshots, and users' triggers."""

from itertools import product

from trees import LEVELS, Table, fails, mentions

DEFERRED = "DEFERRABLE INITIALLY DEFERRED"
TOTALS = "SELECT id, tree_total(t, 'n'), tree_total(t, 'bytes') FROM t ORDER BY id"
SUMS = """
    WITH RECURSIVE up AS (
        SELECT id, parent_id, (SELECT sum(size) FROM files WHERE folder = id) AS bytes
        FROM t
        UNION ALL
        SELECT t.id, t.parent_id, bytes FROM up JOIN t ON t.id = up.parent_id)
    SELECT id, count(*), coalesce(sum(bytes), 0) FROM up GROUP BY id ORDER BY id"""
UPLOAD = "INSERT INTO files VALUES (4, 100)"
MOVE = "UPDATE t SET parent_id = 5 WHERE id = 2"
# After these, an older snapshot sees no row of the table.
UNSAFE_REWRITES = (
    "TRUNCATE t_totals",
    "ALTER TABLE t_totals SET UNLOGGED; ALTER TABLE t_totals SET LOGGED",
    "ALTER TABLE t_totals ADD x float8 DEFAULT random(); ALTER TABLE t_totals DROP x",
)
SAFE_REWRITE = "CLUSTER t_totals USING t_totals_pkey"


def start(db, key="", **options):
    db.rows("DROP TABLE IF EXISTS files, t CASCADE")
    Table(db, "interval").create("1(2(3(4))) 5").attach(**options)
    db.rows(
        f"""CREATE TABLE files (folder int REFERENCES t {key}, size int);
        INSERT INTO files SELECT id, id FROM t;
        SET CONSTRAINTS ALL IMMEDIATE;
        SELECT tree_add_total('t', 'n'),
            tree_add_total('t', 'bytes', 'size', 'files')"""
    )


def judge(session):
    assert session.rows(TOTALS) == session.rows(SUMS)
    assert session.rows("SELECT * FROM tree_check('t')") == []


def test_an_older_snapshot_cannot_read_or_check(db, a):
    start(db)
    for level, rewrite, query in product(
        LEVELS[1:], UNSAFE_REWRITES, (TOTALS, "SELECT * FROM tree_check('t')")
    ):
        a.begin(level)
        db.rows(rewrite)
        mentions(fails(a.db, "40001", query).message, "t_totals")
        a.abandon()
        judge(a.db)


def test_an_older_snapshot_adds_but_does_not_move(db, a):
    for unique, rewrite in product((False, True), UNSAFE_REWRITES):
        start(db, unique_index=unique)
        for write, outcome in (
            (UPLOAD, None),
            ("INSERT INTO t VALUES (6, 4)", None),
            ("DELETE FROM files WHERE folder = 3", None),
            (MOVE, "40001"),
            ("DELETE FROM files WHERE folder = 5; DELETE FROM t WHERE id = 5", "40001"),
            ("SELECT tree_rebuild('t')", "40001"),
        ):
            a.begin("REPEATABLE READ")
            db.rows(rewrite)
            a.start(write)
            assert a.finish() == outcome, write
            judge(db)


def test_a_statement_that_waits_for_a_rewrite(db, a, b):
    start(db)
    compared = f"DO $$ BEGIN ASSERT NOT EXISTS (({TOTALS}) EXCEPT ({SUMS})); END $$"
    cases = [(rewrite, compared, "40001") for rewrite in UNSAFE_REWRITES]
    cases.append((SAFE_REWRITE, compared, None))
    cases += product(UNSAFE_REWRITES, (UPLOAD, MOVE), [None])
    for rewrite, statement, outcome in cases:
        db.rows("UPDATE t SET parent_id = 1 WHERE id = 2")
        a.begin("READ COMMITTED")
        b.begin("READ COMMITTED")
        assert (a.start(rewrite), b.start(statement)) == (False, True)
        assert (rewrite, a.finish(), b.finish()) == (rewrite, None, outcome)
        judge(db)


def test_other_changes_leave_an_older_snapshot_alone(db, a):
    start(db)
    a.begin("REPEATABLE READ")
    db.rows(f"{UPLOAD}; ALTER TABLE t_totals SET (fillfactor = 70)")
    db.rows("REINDEX TABLE t_totals")
    judge(a.db)
    a.db.rows("COMMIT; BEGIN ISOLATION LEVEL REPEATABLE READ; TRUNCATE t_totals")
    judge(a.db)


def test_a_function_is_judged_by_each_snapshot(db, a):
    start(db)
    db.rows(
        """CREATE FUNCTION size_of(item t) RETURNS numeric STABLE LANGUAGE plpgsql AS
        $$ BEGIN RETURN tree_total(item, 'n'); END $$"""
    )
    a.begin("READ COMMITTED")
    a.db.rows("DECLARE older CURSOR FOR SELECT size_of(t) FROM t WHERE id = 1")
    db.rows("TRUNCATE t_totals")
    assert a.db.value("SELECT size_of(t) FROM t WHERE id = 1") == "4"
    fails(a.db, "40001", "FETCH older")


def on_side_table(db, body, when="AFTER", kind="", timing=""):
    db.rows(
        f"""CREATE FUNCTION react() RETURNS trigger LANGUAGE plpgsql AS
        $$ BEGIN {body}; RETURN NULL; END $$;
        CREATE {kind} TRIGGER react {when} INSERT OR UPDATE OR DELETE ON t_totals
        {timing} FOR EACH ROW EXECUTE FUNCTION react()"""
    )


def test_a_trigger_sees_every_change(db):
    start(db, DEFERRED)
    db.rows("CREATE TABLE mirror AS TABLE t_totals")
    on_side_table(
        db,
        """DELETE FROM work.mirror WHERE (id, slot) = (OLD.id, OLD.slot);
        INSERT INTO work.mirror SELECT NEW.* WHERE TG_OP <> 'DELETE'""",
    )
    for write in (
        UPLOAD,
        MOVE,
        "INSERT INTO files VALUES (7, 1); INSERT INTO t VALUES (7, 1)",
        "DELETE FROM t WHERE id = 7; DELETE FROM files WHERE folder = 7",
        f"DO $$ BEGIN FOR i IN 1..300 LOOP {UPLOAD}; END LOOP; END $$",
        f"BEGIN; SAVEPOINT s; {UPLOAD}; ROLLBACK TO s; COMMIT",
        "TRUNCATE files",
        f"ALTER TABLE files DISABLE TRIGGER USER; {UPLOAD}; SELECT tree_rebuild('t')",
    ):
        db.rows(write)
        assert sorted(db.rows("TABLE mirror")) == sorted(db.rows("TABLE t_totals"))
        judge(db)


def test_a_before_trigger_does_not_fire(db):
    start(db)
    on_side_table(db, "RAISE 'fired'", when="BEFORE")
    db.rows(UPLOAD)
    judge(db)


def test_a_trigger_may_write_the_tree_and_its_source(db):
    for kind, timing in (("", ""), ("CONSTRAINT", DEFERRED)):
        start(db)
        db.rows("DROP FUNCTION IF EXISTS react")
        on_side_table(
            db,
            """IF NOT EXISTS (SELECT FROM work.t WHERE id = 9) THEN
                INSERT INTO work.t VALUES (9, 3);
                INSERT INTO work.files VALUES (9, 1000);
                UPDATE work.t SET parent_id = 5 WHERE id = 3;
            END IF""",
            kind=kind,
            timing=timing,
        )
        for write in (UPLOAD, MOVE, "TRUNCATE files"):
            db.rows(write)
            got = db.value("SELECT tree_total(t, 'bytes') FROM t WHERE id = 9")
            assert got == "1000"
            judge(db)
            db.rows(
                """ALTER TABLE t_totals DISABLE TRIGGER react;
                DELETE FROM files WHERE folder = 9; DELETE FROM t WHERE id = 9;
                ALTER TABLE t_totals ENABLE TRIGGER react"""
            )


def test_a_trigger_cannot_spoil_the_totals(db):
    for body, sqlstate in (
        ("RAISE SQLSTATE '22012'", "22012"),
        ("TRUNCATE t_totals", "55006"),
        ("PERFORM tree_drop_total('t', 'n')", "55006"),
        ("DROP TABLE t CASCADE", "55006"),
        (UPLOAD, "54001"),
    ):
        start(db)
        db.rows("DROP FUNCTION IF EXISTS react; SET max_stack_depth = '200kB'")
        on_side_table(db, body)
        fails(db, sqlstate, UPLOAD)
        judge(db)
    db.rows("DROP FUNCTION react CASCADE")
    on_side_table(db, "DELETE FROM t_totals")
    db.rows(UPLOAD)
    judge(db)


def test_a_trigger_has_only_the_rights_of_the_writer(db):
    start(db)
    db.rows(
        """DROP ROLE IF EXISTS side_owner, side_writer;
        CREATE ROLE side_owner; CREATE ROLE side_writer;
        GRANT USAGE ON SCHEMA work TO PUBLIC;
        ALTER TABLE t OWNER TO side_owner; ALTER TABLE files OWNER TO side_owner;
        ALTER TABLE t_totals OWNER TO side_owner;
        GRANT INSERT ON files TO side_writer;
        CREATE TABLE seen (who name); GRANT INSERT ON seen TO PUBLIC"""
    )
    on_side_table(db, "INSERT INTO work.seen VALUES (current_user)")
    seen = "WITH gone AS (DELETE FROM seen RETURNING who) SELECT DISTINCT who FROM gone"
    db.rows(f"SET ROLE side_writer; {UPLOAD}; RESET ROLE")
    assert db.column(seen) == ["side_writer"]

    # A count is the owner's, whoever asks, and cannot get back to the caller's rights.
    db.rows("SELECT tree_add_total('t', 'twice', '2')")
    assert db.column(seen) == ["side_owner"]
    db.rows("DROP FUNCTION react CASCADE")
    on_side_table(db, "RESET ROLE")
    fails(db, "42501", "SELECT tree_add_total('t', 'thrice', '3')")


def test_no_trigger_is_passed_over_at_the_commit(db, a):
    """Only then do we learn of a folder that another transaction has supplied."""
    start(db, DEFERRED)
    db.rows("CREATE TABLE seen (id int)")
    on_side_table(db, "INSERT INTO seen VALUES (NEW.id)")
    for folder, ending, outcome in (
        (7, "SELECT", "40001"),
        (8, "SET CONSTRAINTS ALL IMMEDIATE", None),
    ):
        a.begin("READ COMMITTED")
        a.start(f"INSERT INTO files VALUES ({folder}, 100)")
        db.rows(f"INSERT INTO t VALUES ({folder}, 4)")
        a.start(ending)
        assert a.finish() == outcome
        judge(db)
    assert db.column("SELECT id FROM seen WHERE id > 5") == ["8"]


def test_what_waits_for_a_folder_holds_up_no_other_total(db):
    start(db, DEFERRED)
    db.rows("BEGIN; INSERT INTO files VALUES (7, 1000), (8, 2000)")
    for step in (
        UPLOAD,
        "SAVEPOINT s; INSERT INTO t VALUES (7, 4)",
        "ROLLBACK TO s",
        "DELETE FROM t WHERE id = 5; INSERT INTO files VALUES (5, 50); " + UPLOAD,
        "SAVEPOINT s; SELECT tree_rebuild('t')",
        "INSERT INTO t VALUES (8, 3)",
        "ROLLBACK TO s",
        "INSERT INTO t VALUES (7, 2), (5, 7)",
        "SELECT tree_rebuild('t')",
        "INSERT INTO t VALUES (8, 5)",
        "COMMIT",
    ):
        db.rows(step)
        assert db.rows(TOTALS) == db.rows(SUMS), step
    judge(db)


def test_a_long_transaction_reads_its_own_sums_and_those_of_others(db, a):
    """Its slots change their numbers many times, and rollbacks take some back."""
    uploads = f"DO $$ BEGIN FOR i IN 1..400 LOOP {UPLOAD}; END LOOP; END $$"
    for level in LEVELS[:2]:
        start(db)
        a.begin(level)
        a.db.rows(uploads)
        a.db.rows(f"DECLARE earlier CURSOR FOR {TOTALS}")
        earlier = a.db.rows(SUMS)
        for step in (uploads, "SAVEPOINT s", uploads, "ROLLBACK TO s", UPLOAD, uploads):
            db.rows("INSERT INTO files VALUES (1, 7)")
            a.db.rows(step)
            judge(a.db)
        assert a.db.rows("FETCH ALL earlier") == earlier
        a.db.rows(f"CLOSE earlier; {MOVE}; COMMIT")
        judge(db)


def test_no_total_shows_half_a_cascade(db):
    start(db, "ON UPDATE CASCADE")
    db.rows(
        """CREATE TABLE seen (bytes numeric);
        CREATE FUNCTION look() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            INSERT INTO seen SELECT tree_total(t, 'bytes') FROM t WHERE id = 1;
            RETURN NULL;
        END $$;
        CREATE TRIGGER look AFTER UPDATE ON t EXECUTE FUNCTION look();
        UPDATE t SET id = 9 WHERE id = 4"""
    )
    assert db.column("SELECT DISTINCT bytes FROM seen") == [str(1 + 2 + 3 + 4)]
    judge(db)
