"""tree_attach_concurrently: its stages, its waits, and writers in the meantime."""

import pytest
from online_attach import (
    STOPS,
    TRIPWIRES,
    Caller,
    beside_writers,
    call_sql,
    invariant_sql,
    is_numbered,
    stop_at,
    wait_until,
)
from trees import LEVELS, Table, fails, mentions, switch_event_triggers, unfollowed
from writer import Writer

CALL = call_sql(batch_rows=7)


@pytest.fixture(scope="module", autouse=True)
def shared_objects(database):
    database.rows(TRIPWIRES)


def hundred(db, key=None):
    """Row n has the children 3n to 3n + 2, and the heap is in no order."""
    t = Table(db, "interval").create(key=key, more="CHECK (count_write())")
    db.rows(
        "INSERT INTO t SELECT i, nullif(i / 3, 0), md5(i::text) "
        "FROM generate_series(1, 100) i ORDER BY md5(i::text)"
    )
    return t


def holds_invariant(db, **options):
    assert db.column(invariant_sql(options)) == []


def unplaced(db):
    return " ".join(db.column("SELECT id FROM t WHERE node IS NULL ORDER BY id"))


def indexes(db, what):
    return db.column(
        f"SELECT {what} FROM pg_index WHERE indrelid = 't'::regclass ORDER BY 1"
    )


def children(db, parent, what):
    return db.column(f"SELECT {what} FROM t WHERE parent_id = {parent} ORDER BY node")


def forest_at(db, point, forest, call=CALL, **create):
    """A small table whose attach has stopped with all its rows placed."""
    t = Table(db, "interval").create(forest, **create)
    stop_at(db, point, call)
    assert unplaced(db) == ""
    return t


def finishing_with(db, forest, missing, call=CALL):
    """A table in the last stage, in which these rows have no position."""
    t = forest_at(db, "finishing", forest, call)
    t.behind_its_back(f"UPDATE t SET node = NULL WHERE id IN ({missing})")
    return t


@pytest.mark.parametrize("option", ["order_by", "initial_order"])
def test_nodes_are_ranks_in_each_scope(db, option):
    db.rows(
        """
        CREATE TABLE t (tenant int NOT NULL, id text, parent_id text, name text,
                        PRIMARY KEY (id, tenant));
        INSERT INTO t
        SELECT s, i, nullif(i / 5, 0), nullif(left(md5((i * s)::text), 1), 'a')
        FROM generate_series(1, 300) i, generate_series(1, 3) s ORDER BY md5(i::text)"""
    )
    db.rows(call_sql(scope="{tenant}", batch_rows=3, **{option: "name DESC"}))
    is_numbered(db, "name DESC", "tenant")


@pytest.mark.parametrize("kind", ["TEMPORARY", "UNLOGGED"])
def test_arguments_may_be_bound_and_the_table_be(db, kind):
    db.rows(f"CREATE {kind} TABLE t (id int PRIMARY KEY, parent_id int, name text)")
    db.rows("INSERT INTO t VALUES (1, NULL, 'a'), (2, 1, 'z'), (3, 1, 'b')")
    db.rows("CALL tree_attach_concurrently($1, initial_order => $2)", "t", "name")
    is_numbered(db, "name")
    assert db.value("SHOW lock_timeout") == "1min"
    db.rows("DROP TABLE t")


@pytest.mark.parametrize("point", STOPS)
def test_a_stopped_call_is_resumed_or_undone(db, point):
    t = hundred(db)
    before = db.rows("SELECT * FROM t ORDER BY id")
    stop_at(db, point, CALL)
    holds_invariant(db)
    assert db.column("SELECT problem FROM tree_health()") == ["unfinished attach"]
    for tool in ("tree_children(t) FROM t", "tree_move('t', 4, 2)", "tree_check('t')"):
        error = fails(db, "55000", f"SELECT {tool}")
        mentions(error.detail, "tree_attach_concurrently")
    fails(db, "55000", call_sql(order_by="name"))

    db.rows("BEGIN; SELECT tree_detach('t', drop_columns => true)")
    assert db.rows("SELECT * FROM t ORDER BY id") == before
    assert indexes(db, "indexrelid::regclass") == ["t_pkey"]
    assert db.rows("SELECT FROM tree_health() UNION ALL SELECT FROM tree_tables") == []
    db.rows("ROLLBACK")

    db.rows(CALL)
    is_numbered(db)
    t.sound()


@pytest.mark.parametrize("point", STOPS)
def test_writers_go_on_at(db, point):
    t = hundred(db)
    stop_at(db, point, CALL)
    db.rows(
        """
        CREATE FUNCTION veto() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN RAISE ''fired''; END';
        INSERT INTO t VALUES (102, 101, 'child first', '7.7'), (101, 4, 'new', NULL);
        UPDATE t SET parent_id = 100, node = '9' WHERE id = 4;
        DELETE FROM t WHERE id = 99;
        CREATE TRIGGER veto BEFORE UPDATE ON t FOR EACH ROW WHEN (OLD.id <> 5)
            EXECUTE FUNCTION veto();
        UPDATE t SET parent_id = NULL WHERE id = 5"""
    )
    t.refuses("23514", "UPDATE t SET parent_id = 15 WHERE id = 5")
    t.refuses("23514", "INSERT INTO t VALUES (201, 202), (202, 201)")
    t.refuses("23503", "INSERT INTO t VALUES (201, 202)")
    holds_invariant(db)
    db.rows(CALL)
    t.sound()
    assert t.shape("parent_id = 1 OR id = 1") == "1(3)"
    assert t.shape("id IN (1, 2, 6, 7, 8, 18, 19, 20)") == "1 2(6(18 19 20) 7 8)"


@pytest.mark.parametrize("point", ["triggers", "all the rows"])
def test_an_invalid_index_is_replaced(db, point):
    hundred(db)
    db.rows("SELECT pg_advisory_lock(1)")
    caller = Caller(db, CALL, f"SET test.stop = '{point}'", "SET test.action = 'go on'")
    caller.waits_at_tripwire()
    reader = Writer(db)
    reader.begin("REPEATABLE READ")
    db.rows("SELECT pg_advisory_unlock(1)")
    caller.waits_for(reader.pid)
    caller.cancel()
    reader.abandon()
    assert indexes(db, "indisvalid")[0] == "f"
    db.rows(CALL)
    assert indexes(db, "indisvalid") == ["t"] * 3
    is_numbered(db)


def test_an_open_reader_is_named_and_holds_up_nobody_else(db):
    hundred(db)
    reader = Writer(db)
    reader.db.rows("BEGIN; SELECT FROM t")
    caller = Caller(db, call_sql(lock_wait="10 ms"), "SET lock_timeout = 1")
    caller.message(f"waits for process {reader.pid}")
    caller.waits_for(reader.pid)
    locks = "SELECT mode FROM pg_locks WHERE pid = $1 AND relation = 't'::regclass"
    assert db.rows(locks, caller.pid) == []
    db.rows("INSERT INTO t VALUES (101, 1)")
    fails(db, "55006", CALL)
    reader.db.rows("COMMIT")
    caller.finish()
    is_numbered(db)

    # Nothing is left to do, and so nothing to wait for.
    reader.db.rows("BEGIN; UPDATE t SET name = ''")
    db.rows(CALL)
    reader.abandon()


def stuck_at_row(db, row, call=CALL):
    """A caller that waits for another session's lock on a row, and that session."""
    stop_at(db, "validated key", call)
    holder = Writer(db)
    holder.db.rows(f"BEGIN; SELECT FROM t WHERE id = {row} FOR SHARE")
    caller = Caller(db, call, "SET default_transaction_isolation = serializable")
    caller.message(f"waits for process {holder.pid}, which has locked a row")
    caller.waits_for(holder.pid)
    return caller, holder


def test_the_filler_holds_no_row_while_it_waits(db):
    t = hundred(db)
    caller, holder = stuck_at_row(db, 13)
    assert len(db.rows("SELECT FROM t FOR UPDATE SKIP LOCKED")) == 99
    assert children(db, 4, "node") == ["1.2.1", None, None]
    db.rows("UPDATE t SET name = 'another address' WHERE id <> 13")
    db.rows("UPDATE t SET parent_id = 2 WHERE id = 4")
    holds_invariant(db)
    holder.db.rows("COMMIT")
    caller.finish()
    t.sound()
    assert children(db, 4, "id") == ["12", "13", "14"]


def test_no_row_is_placed_while_a_writer_may_not_know_the_index(db):
    t = Table(db, "interval").create("1(2(3)) 4 6(7(5))", more="CHECK (count_write())")
    db.rows("SELECT pg_advisory_lock(1)")
    caller = Caller(db, CALL, "SET test.stop = 'triggers'", "SET test.action = 'go on'")
    caller.waits_at_tripwire()
    reader, writer = Writer(db), Writer(db)
    reader.begin("REPEATABLE READ")
    db.rows("SELECT pg_advisory_unlock(1)")
    caller.waits_for(reader.pid)

    # It begins too late for the index build to wait for it, and takes no new lock.
    db.rows("SELECT pg_advisory_lock(2)")
    move = (
        "UPDATE t SET parent_id = 4 "
        "WHERE id = (SELECT {0} FROM pg_advisory_xact_lock({0}))"
    )
    writer.db.rows(f"BEGIN; {move.format(5)}")
    assert writer.start(move.format(2))
    reader.abandon()
    caller.waits_for(writer.pid)
    db.rows("SELECT pg_advisory_unlock(2)")
    assert writer.finish() is None
    caller.finish()
    t.sound()


def test_without_the_childrens_index_a_placed_row_cannot_move(db):
    t = forest_at(db, "position index", "1(2(3)) 4")
    db.rows(unfollowed("DROP INDEX t_parent_id_node_idx"))
    t.refuses("55000", "UPDATE t SET parent_id = 4 WHERE id = 2")
    db.rows(CALL)
    t.holds("1(2(3)) 4")


@pytest.mark.parametrize(
    "write", ["UPDATE t SET name = 'x' WHERE id = 2", "INSERT INTO t VALUES (3, 2)"]
)
def test_nobody_queues_for_long_behind_a_filler_that_waits(db, write):
    key = "DEFERRABLE INITIALLY DEFERRED"
    t = forest_at(db, "finishing", "1(2)", call_sql(unique_index=True), key=key)
    t.behind_its_back("UPDATE t SET node = NULL WHERE id = 2")
    holder, first, second = Writer(db), Writer(db), Writer(db)
    holder.db.rows("BEGIN; SELECT FROM t WHERE id = 2 FOR KEY SHARE")
    caller = Caller(db, CALL)
    caller.waits_for(holder.pid)
    first.db.rows("BEGIN; UPDATE t SET name = '' WHERE id = 2")
    second.db.rows("SET lock_timeout = '5s'")
    second.start(write)
    first.db.rows("COMMIT")
    assert second.finish() is None
    holder.db.rows("COMMIT")
    caller.finish()
    t.sound()


def test_a_call_that_is_cancelled_in_the_queue_leaves_its_session_idle(db):
    t = Table(db, "interval").create("1(2)")
    reader, caller = Writer(db), Writer(db)
    reader.db.rows("BEGIN; LOCK t IN ACCESS SHARE MODE")
    assert caller.start(call_sql(lock_wait="1 h"))
    db.rows("SELECT pg_cancel_backend($1)", caller.pid)
    assert caller.finish() == "57014"
    mine = f"WHERE pid = {caller.pid}"
    wait_until(db, f"(SELECT state <> 'active' FROM pg_stat_activity {mine})")
    assert db.value(f"SELECT state FROM pg_stat_activity {mine}") == "idle"
    assert db.column(f"SELECT mode FROM pg_locks {mine}") == []
    reader.db.rows("COMMIT")
    caller.db.rows(CALL)
    t.holds("1(2)")


def test_an_index_whose_drop_was_cut_short_goes_too(db):
    t = Table(db, "interval").create("1(2)")
    stop_at(db, "triggers", CALL)
    db.rows("CREATE INDEX dying ON t (parent_id, node)")
    first, second, dropper = Writer(db), Writer(db), Writer(db)
    first.db.rows("BEGIN; LOCK t IN ACCESS SHARE MODE")
    db.rows(switch_event_triggers("DISABLE"))
    assert dropper.start("DROP INDEX CONCURRENTLY dying")
    db.rows(switch_event_triggers("ENABLE ALWAYS"))
    second.db.rows("BEGIN; LOCK t IN ACCESS SHARE MODE")
    first.db.rows("COMMIT")
    wait_until(db, f"{second.pid} = ANY (pg_blocking_pids({dropper.pid}))")
    db.rows("SELECT pg_cancel_backend($1)", dropper.pid)
    assert dropper.finish() == "57014"
    second.db.rows("COMMIT")
    assert indexes(db, "indislive") == ["f", "t"]
    db.rows(CALL)
    assert indexes(db, "indisvalid") == ["t"] * 3
    t.holds("1(2)")


def test_a_row_that_sorts_too_early_is_passed_over_cheaply(db):
    call = call_sql(order_by="name")
    t = forest_at(db, "position index", "1 2", call)
    t.options["order_by"] = "name"
    db.rows(
        """
        INSERT INTO t SELECT i, CASE WHEN i % 2 = 0 THEN 2 ELSE i - 1 END, i
        FROM generate_series(10, 609) i;
        UPDATE t SET name = 'a' WHERE id = 2"""
    )
    db.rows(call)
    db.rows("SELECT pg_stat_force_next_flush()")
    read = "SELECT pg_stat_get_tuples_returned('t_parent_id_node_idx'::regclass)"
    assert 600 <= int(db.value(read)) < 10 * 600
    t.sound()


def test_a_busy_root_is_placed_when_it_comes_free(db):
    t = finishing_with(db, "1(2) 3", "3")
    holder = Writer(db)
    holder.db.rows("BEGIN; SELECT FROM t WHERE id = 3 FOR SHARE")
    caller = Caller(db, CALL)
    caller.waits_for(holder.pid)
    db.rows("INSERT INTO t VALUES (4, NULL)")
    holder.db.rows("COMMIT")
    caller.finish()
    t.holds("1(2) 3 4")


def test_a_sort_key_may_change_under_the_filler(db):
    t = Table(db, "interval")
    t.create("1(2 3 4 5 6 7)", key=None, more="CHECK (count_write())")
    t.options["order_by"] = "name"
    caller, holder = stuck_at_row(db, 4, call_sql(order_by="name"))
    db.rows(
        "UPDATE t SET name = CASE id WHEN 2 THEN 'n6a' WHEN 5 THEN 'z' ELSE 'a' END "
        "WHERE id IN (2, 5, 7)"
    )
    holder.db.rows("COMMIT")
    caller.finish()
    t.holds("1(7 3 4 6 2 5)")


def test_undoing_it_ends_a_call_that_is_running(db):
    hundred(db)
    caller, holder = stuck_at_row(db, 13)
    undoer = Writer(db)
    assert undoer.start("SELECT tree_detach('t', drop_columns => true)")
    holder.db.rows("COMMIT")
    assert undoer.finish() is None
    caller.finish("55000")
    assert db.rows("SELECT FROM tree_tables") == []


def test_while_it_fills_a_move_unplaces_its_subtree_and_a_new_id_does_not(db):
    t = forest_at(db, "position index", "1(2(3 4) 5) 6", key="ON UPDATE CASCADE")
    db.rows("UPDATE t SET id = 7 WHERE id = 1")
    assert unplaced(db) == ""
    db.rows("UPDATE t SET parent_id = 6 WHERE id = 2; INSERT INTO t VALUES (8, 7)")
    assert unplaced(db) == "2 3 4 8"
    db.rows(CALL)
    t.holds("7(5 8) 6(2(3 4))")


def test_while_it_finishes_writers_place_rows_under_placed_parents(db):
    t = finishing_with(db, "1(2(3 4) 5(6)) 7(8) 9", "2, 3, 4")
    db.rows("INSERT INTO t VALUES (10, 1), (11, 2), (12, 11), (13, 10)")
    assert unplaced(db) == "2 3 4 11 12"
    db.rows(
        "UPDATE t SET parent_id = CASE id WHEN 1 THEN 9 WHEN 7 THEN 3 ELSE 5 END "
        "WHERE id IN (1, 7, 4)"
    )
    assert unplaced(db) == "2 3 4 7 8 11 12"
    holds_invariant(db)
    db.rows(CALL)
    t.holds("9(1(2(3(7(8)) 11(12)) 5(4 6) 10(13)))")


def test_the_end_waits_for_a_writer_under_an_unplaced_row(db):
    t = finishing_with(db, "1(2)", "2", call_sql(unique_index=False))
    writer = Writer(db)
    writer.db.rows("BEGIN; INSERT INTO t VALUES (3, 2)")
    caller = Caller(db, CALL)
    caller.waits_for(writer.pid)
    writer.db.rows("COMMIT")
    caller.finish()
    t.holds("1(2(3))")


@pytest.mark.parametrize("level", LEVELS)
def test_two_moves_cannot_close_a_cycle_of_unplaced_rows(db, level):
    Table(db, "interval").create("1(2(3)) 4(5(6))", key=None)
    stop_at(db, "triggers", CALL)
    first, second = Writer(db), Writer(db)
    for ending, expected in (("ROLLBACK", None), ("COMMIT", "23514")):
        first.begin("READ COMMITTED")
        second.begin(level)
        first.db.rows("UPDATE t SET parent_id = 6 WHERE id = 1")
        assert second.start("UPDATE t SET parent_id = 3 WHERE id = 4")
        first.db.rows(ending)
        assert second.finish() == (
            expected and ("23514" if level == LEVELS[0] else "40001")
        )
        holds_invariant(db)
        db.rows("UPDATE t SET parent_id = NULL WHERE id IN (1, 4)")


@pytest.mark.parametrize("unique", ["true", "false"])
def test_an_old_snapshot_cannot_miss_the_fillers_work(db, unique):
    call = call_sql(unique_index=unique == "true")
    finishing_with(db, "1(2) 3", "2", call)
    old = [Writer(db), Writer(db)]
    for writer in old:
        writer.begin("REPEATABLE READ")
    stop_at(db, "finishing", call)
    assert unplaced(db) == ""
    fails(old[0].db, "40001", "INSERT INTO t VALUES (4, 2)")
    old[0].abandon()
    fails(old[1].db, "40001", "UPDATE t SET parent_id = 3 WHERE id = 1")
    old[1].abandon()


def test_a_deferred_check_survives_unplacing(db):
    db.rows("CREATE TABLE authors (id int PRIMARY KEY)")
    more = "author int REFERENCES authors DEFERRABLE INITIALLY DEFERRED"
    t = forest_at(db, "position index", "1(2) 3", more=more)
    t.refuses("23503", "UPDATE t SET parent_id = 3, author = 9 WHERE id = 2")


@pytest.mark.parametrize(
    "damage, sqlstate",
    [
        ("UPDATE t SET parent_id = 0 WHERE parent_id IS NULL", "23503"),
        ("UPDATE t SET parent_id = id WHERE parent_id IS NULL", "23514"),
        ("UPDATE t SET parent_id = 500 - id WHERE id > 80", "23503"),
        ("UPDATE t SET parent_id = 40 WHERE id = 4", "23514"),
    ],
)
def test_old_flaws_are_refused_before_any_change(db, damage, sqlstate):
    t = hundred(db)
    db.rows(damage)
    plain = t.refuses(sqlstate, "SELECT tree_attach('t')")
    online = t.refuses(sqlstate, CALL)
    assert (online.message, online.hint) == (plain.message, plain.hint)
    if plain.sqlstate == "23503":
        assert online.detail == plain.detail


def test_a_flaw_that_slips_in_stops_the_call_until_it_is_mended(db):
    t = hundred(db)
    caller, holder = stuck_at_row(db, 13)
    db.rows(
        "SET LOCAL session_replication_role = replica; "
        "INSERT INTO t VALUES (201, 202), (202, 201)"
    )
    holder.db.rows("COMMIT")
    caller.finish("23514")
    db.rows("UPDATE t SET parent_id = 1 WHERE id = 201")
    db.rows(CALL)
    t.sound()


def test_depth_is_limited_as_in_tree_attach(db):
    t = hundred(db)
    mentions(t.refuses("54000", call_sql(max_depth=4)).detail, 5)
    db.rows("INSERT INTO t SELECT i, i - 1 FROM generate_series(101, 6000) i")
    t.refuses("54000", CALL)
    db.rows("DELETE FROM t WHERE id > 600")
    db.rows(call_sql())
    t.sound()


def test_sound_positions_are_adopted_and_others_refused(db):
    t = Table(db, "interval").create("1(2 3 4) 5").attach()
    db.rows("SELECT tree_move('t', 4, 2, 'before'); SELECT tree_detach('t')")
    nodes = t.values()
    db.rows("DROP INDEX t_node_idx, t_parent_id_node_idx")
    db.rows("ALTER TABLE t ALTER node SET NOT NULL")
    t.refuses("42701", CALL)
    t.refuses("0A000", call_sql(adopt=True, order_by="name"))
    for wrong in ("5.1", nodes["2"]):
        db.rows("UPDATE t SET node = $1 WHERE id = 3", wrong)
        t.refuses("0A000", call_sql(adopt=True))
    db.rows("UPDATE t SET node = $1 WHERE id = 3", nodes["3"])
    db.rows(call_sql(adopt=True))
    assert t.values() == nodes
    db.rows("INSERT INTO t VALUES (7, 6), (6, 1)")
    t.holds("1(4 2 3 6(7)) 5")


def test_an_id_without_an_index_gets_one_and_may_be_null(db):
    db.rows(
        """
        CREATE TABLE t (id int, parent_id int);
        INSERT INTO t
        VALUES (1, NULL), (1, NULL), (NULL, 1), (NULL, 1), (2, 1), (NULL, NULL)"""
    )
    names = {"node": "My Node"}
    call = call_sql(id="id", batch_rows=1, unique_index=False, columns=names)
    fails(db, "23505", call)
    db.rows("DELETE FROM t WHERE ctid = '(0,1)'")
    db.rows(call)
    assert db.column('SELECT "My Node" FROM t ORDER BY 1') == "1 1.1 1.2 1.3 2".split()
    assert indexes(db, "indisunique") == ["f", "f", "t"]


def test_a_missing_part_of_an_unfinished_table_is_put_back(db):
    hundred(db)
    stop_at(db, "finishing", CALL)
    db.rows(unfollowed("DROP INDEX t_node_idx"))
    db.rows('DROP TRIGGER "!nested_tree_settle" ON t')
    db.rows(CALL)
    is_numbered(db)


def test_the_owner_needs_no_other_right_and_sees_past_policies(db):
    hundred(db)
    db.rows(
        """
        DROP ROLE IF EXISTS online_owner; CREATE ROLE online_owner;
        GRANT ALL ON SCHEMA work TO online_owner; SET ROLE online_owner"""
    )
    fails(db, "42501", CALL)
    db.rows(
        """
        RESET ROLE; ALTER TABLE t OWNER TO online_owner,
            ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
        SET ROLE online_owner"""
    )
    db.rows(CALL)
    db.rows("RESET ROLE")
    is_numbered(db)


def test_partitions_are_filled_one_by_one(db):
    db.rows(
        """
        CREATE TABLE t (tenant int NOT NULL, id int, parent_id int,
                        PRIMARY KEY (tenant, id), CHECK (count_write()))
            PARTITION BY LIST (tenant);
        CREATE TABLE t1 (parent_id int, id int NOT NULL, tenant int NOT NULL,
                         CONSTRAINT t_check CHECK (count_write()));
        ALTER TABLE t ATTACH PARTITION t1 FOR VALUES IN (1);
        CREATE TABLE t23 PARTITION OF t FOR VALUES IN (2, 3) PARTITION BY HASH (tenant);
        CREATE TABLE ta PARTITION OF t23 FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE tb PARTITION OF t23 FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        INSERT INTO t SELECT s, i, nullif(i / 3, 0)
        FROM generate_series(1, 30) i, generate_series(1, 3) s"""
    )
    call = call_sql(scope="{tenant}", batch_rows=7)
    mentions(fails(db, "0A000", call_sql(id="id")).hint, "tenant")
    stop_at(db, "half the rows", call)
    fails(db, "55000", "SELECT tree_children(t) FROM t")
    db.rows("INSERT INTO t SELECT s, 31, 10 FROM generate_series(1, 3) s")
    fails(db, "23514", "UPDATE t SET parent_id = 3 WHERE id = 1 AND tenant = 3")
    holds_invariant(db, scope="{tenant}")
    db.rows(call)
    is_numbered(db, scope="tenant")

    db.rows(
        """
        CREATE TABLE t4 (LIKE t INCLUDING CONSTRAINTS);
        INSERT INTO t4 VALUES (4, 1, NULL), (4, 2, 1);
        ALTER TABLE t ATTACH PARTITION t4 FOR VALUES IN (4)"""
    )
    db.rows(call)
    is_numbered(db, scope="tenant")


@pytest.mark.parametrize(
    "variant",
    ["interval, deferred key", "interval, order_by", "interval, plain index, scope"],
)
def test_under_stress(variant):
    assert beside_writers(variant, rounds=4) >= 40
