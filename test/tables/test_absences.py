"""What is written while triggers or keys are off is mended when they return."""

import pytest
from ruled_tree import PARENT_KEY, SOURCE_KEY, RuledTree, rows_sql
from trees import Table, fails, mentions, said, unfollowed

BACKFILL = """UPDATE t SET name = upper(name), w = w * 3;
    UPDATE t SET parent_id = 3 WHERE id = 2; DELETE FROM files WHERE folder = 7;
    DELETE FROM t WHERE id = 7;
    INSERT INTO t VALUES (1, 9, 8, 'late', 1), (1, 8, 1, 'later', 2)"""
ORPHAN = "INSERT INTO t VALUES (1, 9, 8, 'orphan', 1)"
SIDE_SCANS = "SELECT pg_stat_get_xact_numscans('t_totals'::regclass)"
READS = "SELECT tree_total(t, 'n') FROM t", "SELECT tree_children(t) FROM t"


def off_and_on(table, sql, which="USER"):
    return (
        f"ALTER TABLE {table} DISABLE TRIGGER {which}; {sql}; "
        f"ALTER TABLE {table} ENABLE TRIGGER {which}"
    )


@pytest.mark.parametrize("partitioned", [False, True], ids=["plain", "parted"])
def test_enabling_mends_a_tree(db, encoding, partitioned):
    t = RuledTree(db, encoding, partitioned, order_by="name")
    db.rows(off_and_on("t", BACKFILL))
    t.works()


@pytest.mark.parametrize(
    "table, sql",
    [
        ("t2", "UPDATE t2 SET parent_id = 3, w = 0 WHERE id = 2"),
        ("rest", "UPDATE t2 SET parent_id = 3, w = 0 WHERE id = 2"),
        ("files", "UPDATE files SET size = size % 7"),
        ("files", "TRUNCATE files"),
        ("t_totals", "DELETE FROM t_totals WHERE id = 2"),
        ("t_totals", "TRUNCATE t_totals"),
    ],
)
def test_enabling_mends_after_a_partition_a_source_or_the_side_table(db, table, sql):
    t = RuledTree(db, partitioned=True)
    db.rows(off_and_on(table, sql))
    t.works()


def test_a_mend_keeps_the_gaps_and_writes_only_what_is_wrong(db):
    t = Table(db, "interval").create("1(2 3 4) 5").attach()
    db.rows("DELETE FROM t WHERE id = 3")
    before = t.values("ctid")
    db.rows(off_and_on("t", "INSERT INTO t VALUES (6, 5)"))
    assert {**before, "6": t.values("ctid")["6"]} == t.values("ctid")
    t.holds("1(2 4) 5(6)")


def test_only_an_absence_is_mended(db):
    RuledTree(db)
    for sql in (
        "ALTER TABLE t ENABLE TRIGGER ALL",
        "ALTER TABLE t ENABLE ALWAYS TRIGGER nested_tree",
        "ALTER TABLE files ENABLE TRIGGER USER",
        "ALTER TABLE files DROP CONSTRAINT filed, ADD CONSTRAINT filed "
        "FOREIGN KEY (s, folder) REFERENCES t",
    ):
        db.rows("BEGIN")
        before = db.value(SIDE_SCANS)
        db.rows(sql)
        assert db.value(SIDE_SCANS) == before, sql
        db.rows("COMMIT")
    db.rows(unfollowed("ALTER TABLE files DROP CONSTRAINT filed") + "; BEGIN")
    before = db.value(SIDE_SCANS)
    db.rows(SOURCE_KEY)
    assert db.value(SIDE_SCANS) == before


def test_a_mend_fires_no_trigger_and_leaves_no_event(db):
    t = RuledTree(db)
    db.rows(
        """ALTER TABLE t ALTER CONSTRAINT up INITIALLY DEFERRED,
            ADD UNIQUE (s, path) INITIALLY DEFERRED;
        CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN RAISE $$fired$$; END';
        CREATE TRIGGER early BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION refuse();
        CREATE CONSTRAINT TRIGGER late AFTER UPDATE ON t INITIALLY DEFERRED
            FOR EACH ROW EXECUTE FUNCTION refuse()"""
    )
    db.rows("BEGIN")
    db.rows(off_and_on("t", "UPDATE t SET name = name || '!'", "ALL"))
    # ALTER TABLE refuses a table that has events pending.
    db.rows("ALTER TABLE t ADD more int; COMMIT")
    t.judge()


def test_copies_of_positions_follow_a_mend_even_as_on_a_replica(db):
    t = Table(db, "interval").create("1(2) 3").attach(unique_index=True)
    db.rows(
        """CREATE TABLE copies (node ni_node REFERENCES t (node) ON UPDATE CASCADE);
        INSERT INTO copies SELECT node FROM t WHERE id = 2;
        SET session_replication_role = replica"""
    )
    db.rows(off_and_on("t", "UPDATE t SET parent_id = 3 WHERE id = 2"))
    assert db.value("SHOW session_replication_role") == "replica"
    assert db.value("SELECT node FROM copies") == t.values()["2"]
    t.holds("1 3(2)")


@pytest.mark.parametrize("end", ["the hint", "ENABLE", "tree_attach"])
@pytest.mark.parametrize(
    "table, damage, repair",
    [
        ("t", ORPHAN, "DELETE FROM t WHERE id = 9"),
        ("t1", ORPHAN, "INSERT INTO t VALUES (1, 8, 1, 'found', 1)"),
        (
            "t",
            "UPDATE t SET parent_id = 2 WHERE id = 1",
            "UPDATE t SET parent_id = NULL WHERE id = 1",
        ),
        ("files", "UPDATE files SET size = 'NaN'", "UPDATE files SET size = folder"),
    ],
    ids=["orphan", "partition", "cycle", "source"],
)
def test_what_cannot_be_mended_is_stale(db, table, damage, repair, end):
    t = RuledTree(db, partitioned=table == "t1")
    db.rows("ALTER TABLE files ALTER size TYPE numeric")
    mentions(said(db, off_and_on(table, damage, "ALL")), "WARNING", "tree_rebuild")
    assert db.rows("SELECT FROM pg_trigger WHERE tgenabled = 'D'") == []
    assert t.problems() == [("t1" if table == "t1" else "t", "stale upkeep")]
    for sql in *READS, """SELECT tree_move('t', 4, 1, match => '{"s": 1}')""":
        hint = fails(db, "55000", sql).hint
    db.rows(repair)
    enable = f"ALTER TABLE {table} ENABLE TRIGGER USER"
    attach = t.attach_sql(scope="{s}")
    db.rows({"the hint": hint, "ENABLE": enable, "tree_attach": attach}[end])
    t.works()


def test_a_snapshot_from_before_the_mend_is_refused(db, other):
    RuledTree(db)
    db.rows(off_and_on("t", ORPHAN, "ALL"))
    other.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    db.rows("DELETE FROM t WHERE id = 9; SELECT tree_rebuild('t')")
    fails(other, "40001", READS[0])


def test_a_mend_waits_for_a_writer_that_found_the_tree_stale(db, a, b):
    t = RuledTree(db)
    db.rows(off_and_on("t", ORPHAN, "ALL") + "; DELETE FROM t WHERE id = 9")
    a.db.rows("BEGIN; UPDATE files SET size = 1000 WHERE folder = 4")
    assert b.start("ALTER TABLE t ENABLE TRIGGER USER")
    a.db.rows("COMMIT")
    assert b.future.result() is None
    t.judge()


def test_the_parents_key_may_come_back_after_the_triggers(db):
    t = RuledTree(db)
    db.rows("ALTER TABLE t DROP CONSTRAINT up")
    db.rows(off_and_on("t", "UPDATE t SET parent_id = 3, w = 0 WHERE id = 2"))
    t.refuses("55000", "DELETE FROM t WHERE id = 7")
    db.rows(PARENT_KEY)
    t.works()


@pytest.mark.parametrize(
    "away, back",
    [
        ("ALTER TABLE files DROP CONSTRAINT filed", SOURCE_KEY),
        (
            "ALTER TABLE files DROP CONSTRAINT filed",
            f"{SOURCE_KEY} NOT VALID; ALTER TABLE files VALIDATE CONSTRAINT filed",
        ),
        ('DROP TRIGGER "!nested_tree_totals_collect" ON files', "{attach}"),
        ("ALTER TABLE files SET UNLOGGED", "ALTER TABLE files SET LOGGED"),
    ],
    ids=["key", "validated key", "trigger", "unlogged"],
)
def test_a_total_is_refused_while_its_source_has_a_gap(db, away, back):
    t = RuledTree(db)
    db.rows(away)
    t.behind_its_back("INSERT INTO files VALUES (1, 8, 100)")
    db.rows("INSERT INTO t VALUES (1, 8, 1, 'late', 1); SELECT tree_rebuild('t')")
    assert fails(db, "55000", "SELECT tree_total(t, 'bytes') FROM t").hint
    assert db.value("SELECT max(tree_total(t, 'n')) FROM t") == "8"
    assert t.problems() == [("t", "incomplete upkeep")]
    db.rows(back.format(attach=t.attach_sql(scope="{s}")))
    t.works()


@pytest.mark.parametrize("partitioned", [False, True], ids=["plain", "parted"])
def test_writes_go_on_while_the_keys_are_not_enforced(db, encoding, partitioned):
    if db.version < 18:
        pytest.skip("NOT ENFORCED needs PostgreSQL 18")
    t = RuledTree(db, encoding, partitioned)
    switch = "; ".join(
        db.column(
            """SELECT format('ALTER TABLE %s ALTER CONSTRAINT %I {0}',
                             conrelid::regclass, conname)
            FROM pg_constraint WHERE contype = 'f' AND conparentid = 0
                AND connamespace = 'work'::regnamespace ORDER BY conname"""
        )
    )
    db.rows(switch.format("NOT ENFORCED"))
    db.rows("INSERT INTO files VALUES (1, 9, 5); DELETE FROM t")
    db.rows(f"{ORPHAN}; {rows_sql('t', '1, 2', 8)}")
    for sql in *READS, "SELECT tree_rebuild('t')":
        mentions(fails(db, "55000", sql).hint, "ENFORCED")
    db.rows(switch.format("ENFORCED"))
    t.works()


def test_a_partition_that_leaves_a_table_without_upkeep_is_mended(db):
    RuledTree(db, partitioned=True)
    db.rows("DELETE FROM files; ALTER TABLE t DISABLE TRIGGER USER")
    db.rows("UPDATE t SET parent_id = 3 WHERE id = 2")
    db.rows("ALTER TABLE t DETACH PARTITION t1 CONCURRENTLY")
    leaf = Table(db, "interval", "t1")
    leaf.options["scope"] = "{s}"
    leaf.sound()


def test_a_partition_is_described_before_its_root(db):
    """As a parallel restore may have it."""
    t = RuledTree(db, partitioned=True)
    description = db.value(
        """SELECT pg_get_triggerdef(oid) FROM pg_trigger
        WHERE tgrelid = 't'::regclass AND tgname = 'nested_tree'"""
    )
    db.rows("DROP TRIGGER nested_tree ON t")
    db.rows("ALTER TABLE t1 ENABLE ALWAYS TRIGGER nested_tree")
    db.rows(f"{description}; ALTER TABLE t ENABLE ALWAYS TRIGGER nested_tree")
    t.works()


def test_a_conflict_fails_the_command_that_mends(db, other):
    """To go on would leave the tree without upkeep, where a retry is all it takes."""
    t = RuledTree(db, unique_index=True)
    enable = "ALTER TABLE t ENABLE TRIGGER USER"
    db.rows(
        """CREATE TABLE copies AS SELECT s, node FROM t;
        ALTER TABLE copies ADD FOREIGN KEY (s, node) REFERENCES t (s, node)
            ON UPDATE CASCADE;
        ALTER TABLE t DISABLE TRIGGER USER"""
    )
    db.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    other.rows("UPDATE t SET parent_id = 3 WHERE id = 2")
    fails(db, "40001", enable)
    db.rows("ROLLBACK; SET lock_timeout = '100ms'")
    other.rows("BEGIN; SELECT FROM copies FOR UPDATE")
    fails(db, "55P03", enable)
    other.rows("COMMIT")
    db.rows(f"RESET lock_timeout; {enable}")
    t.works()
