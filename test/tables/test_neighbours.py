"""An attached table makes the application's other SQL wait no more than it must."""

import pytest
from trees import LEVELS, Table

START = "1(2(3(4)) 5) 6"
VARIANTS = {
    "interval": ("interval", {}),
    "order_by": ("interval", {"order_by": "name"}),
    "gapless": ("interval", {"gapless": True}),
    "pmptt": ("pmptt", {}),
    "nested_set": ("nested_set", {}),
}
MOVES = ("UPDATE t SET parent_id = 6 WHERE id = 2", "SELECT tree_move('t', 2, 6)")
# Uses up a transaction's gates, so that its further pins rest on row locks.
MANY_PINS = "INSERT INTO other (parent_id) SELECT generate_series(1, 20)"


@pytest.fixture(params=VARIANTS)
def variant(request):
    return request.param


@pytest.fixture
def t(db, variant):
    """A table with a plain index, another tree, and a table that refers to it."""
    encoding, options = VARIANTS[variant]
    t = Table(db, encoding).create(START).attach(unique_index=False, **options)
    db.rows(
        """
        CREATE TABLE files (folder int REFERENCES t);
        CREATE TABLE other (id serial PRIMARY KEY, parent_id int);
        INSERT INTO other (parent_id) SELECT NULL FROM generate_series(1, 20);
        SELECT tree_attach('other')"""
    )
    return t


def begin(*sessions):
    for session in sessions:
        session.begin(LEVELS[0])


def child(row, parent):
    return f"INSERT INTO t (id, parent_id, name) VALUES ({row}, {parent}, 'n{row}')"


def save(t, row):
    """As an ORM does: every column but the key, with the values that it has read."""
    columns = f"parent_id, name, {t.columns}"
    values = ", ".join(
        "NULL" if value is None else f"'{value}'" for value in t.values(columns)[row]
    )
    return f"UPDATE t SET ({columns}) = ({values}) WHERE id = {row}"


def test_moves_and_uploads_pass_each_other(db, a, b, t):
    upload = "INSERT INTO files SELECT id FROM t"
    for move in MOVES:
        for first, second in ((move, upload), (upload, move)):
            begin(a, b)
            a.db.rows(first)
            assert not b.start(second), second
            a.db.rows("COMMIT")
            assert b.finish() is None
            t.holds("1(5) 6(2(3(4)))")
            db.rows("UPDATE t SET parent_id = 1 WHERE id = 2")


@pytest.mark.parametrize("variant", ["interval"])
def test_an_upload_is_no_pin_though_its_transaction_has_some(a, b, t):
    begin(a, b)
    a.db.rows(f"{child(7, 5)}; INSERT INTO files VALUES (3)")
    assert not b.start(MOVES[0])
    a.db.rows("COMMIT")
    assert b.finish() is None
    t.holds("1(5(7)) 6(2(3(4)))")


def test_writing_the_tree_columns_back_holds_up_no_upload(db, a, b, t):
    stale = save(t, "3")
    db.rows(MOVES[0])
    for sql in (stale, save(t, "3")):
        begin(a, b)
        a.db.rows("INSERT INTO files VALUES (3)")
        assert not b.start(sql)
        assert not a.start("INSERT INTO files VALUES (3)")
        assert (a.finish(), b.finish()) == (None, None)
    t.holds("1(5) 6(2(3(4)))")


@pytest.mark.parametrize("variant", ["interval"])
def test_two_add_a_child_and_save_the_parent(a, b, t):
    begin(a, b)
    a.db.rows(child(7, 5))
    b.db.rows(child(8, 5))
    assert not a.start(save(t, "5"))
    assert b.start(save(t, "5"))
    assert (a.finish(), b.finish()) == (None, None)
    t.holds("1(2(3(4)) 5(7 8)) 6")


@pytest.mark.parametrize("variant", ["interval"])
def test_a_saved_or_locked_parent_takes_children(a, b, t):
    for row, sql in enumerate(
        (save(t, "5"), "SELECT FROM t WHERE id = 5 FOR NO KEY UPDATE"), 7
    ):
        begin(a, b)
        a.db.rows(sql)
        assert not b.start(child(row, 5))
        assert b.finish() is None
        a.db.rows("COMMIT")
    t.holds("1(2(3(4)) 5(7 8)) 6")


@pytest.mark.parametrize("variant", ["interval"])
def test_a_locked_parent_takes_children_after_many_others(a, b, t):
    begin(a, b)
    a.db.rows("SELECT FROM t WHERE id = 3 FOR NO KEY UPDATE")
    assert not b.start(f"{MANY_PINS}; {child(7, 3)}")
    assert a.start(MOVES[0])
    assert (b.finish(), a.finish()) == (None, None)
    t.holds("1(5) 6(2(3(4 7)))")


@pytest.mark.parametrize("variant", ["interval"])
def test_two_uploads_pass_a_move_between_them(a, b, t):
    begin(a, b)
    a.db.rows("INSERT INTO files VALUES (3)")
    assert not b.start(MOVES[0])
    assert not a.start("INSERT INTO files VALUES (2)")
    assert (a.finish(), b.finish()) == (None, None)
    t.holds("1(5) 6(2(3(4)))")


def test_a_source_does_not_make_other_tables_wait(db, a, b, t):
    db.rows(
        "CREATE TABLE counted (folder int REFERENCES t); "
        "SELECT tree_add_total('t', 'n', source => 'counted')"
    )
    begin(a, b)
    a.db.rows("INSERT INTO files VALUES (3)")
    assert not b.start(MOVES[0])
    assert b.finish() is None


@pytest.mark.parametrize("variant", ["interval", "pmptt"])
def test_a_unique_generated_column_holds_up_no_upload(db, a, b, t):
    db.rows(
        "ALTER TABLE t ADD visits int, "
        "ADD slug text GENERATED ALWAYS AS (upper(name)) STORED UNIQUE"
    )
    # The statement that loads the library has begun without it.
    b.db.rows("SELECT tree_check('t')")
    begin(a)
    a.db.rows("INSERT INTO files VALUES (3)")
    for sql in (
        "UPDATE t SET visits = 1 WHERE id = 3",
        "INSERT INTO t (id, name) VALUES (3, 'x') "
        "ON CONFLICT (id) DO UPDATE SET visits = 2",
        *MOVES,
    ):
        assert not b.start(sql), sql
        assert b.future.result() is None
    assert b.start("UPDATE t SET name = 'new' WHERE id = 3")
    a.db.rows("COMMIT")
    assert b.future.result() is None
    assert t.values("visits, slug")["3"] == ("2", "NEW")
    t.holds("1(5) 6(2(3(4)))")


def mover_waits_while_a_pinner_goes_on(db, a, b, t, prelude, move, parent):
    begin(a, b)
    a.db.rows(f"{prelude}; {child(7, parent)}")
    assert b.start(move)
    assert not a.start(f"{child(8, parent)}; {save(t, parent)}"), (prelude, move)
    assert (a.finish(), b.finish()) == (None, None)
    t.sound()
    assert t.values("parent_id")["2"] == "6"
    db.rows("DELETE FROM t WHERE id > 6; UPDATE t SET parent_id = 1 WHERE id = 2")


@pytest.mark.parametrize("variant", ["interval"])
def test_a_waiting_move_lets_those_in_its_way_finish(db, a, b, t):
    for prelude in ("SELECT", MANY_PINS):
        for move in MOVES:
            mover_waits_while_a_pinner_goes_on(db, a, b, t, prelude, move, "3")
    # A plain UPDATE has locked the moved row itself before upkeep can wait.
    mover_waits_while_a_pinner_goes_on(db, a, b, t, "SELECT", MOVES[1], "2")


@pytest.mark.parametrize("variant", ["interval"])
def test_a_second_child_passes_an_update_that_waits_for_the_first(a, b, t):
    begin(a, b)
    a.db.rows(child(7, 2))
    assert b.start(MOVES[0])
    assert not a.start(child(8, 2))
    assert (a.finish(), b.finish()) == (None, None)
    t.holds("1(5) 6(2(3(4) 7 8))")


@pytest.mark.parametrize("variant", ["interval"])
def test_newcomers_queue_behind_a_waiting_move(db, a, b, c, t):
    for prelude in ("SELECT", MANY_PINS):
        begin(a, b, c)
        a.db.rows(f"{prelude}; {child(7, 3)}")
        assert b.start(MOVES[0])
        assert c.start(f"{prelude}; {child(8, 3)}")
        a.db.rows("COMMIT")
        assert (b.finish(), c.finish()) == (None, None)
        t.holds("1(5) 6(2(3(4 7 8)))")
        db.rows("DELETE FROM t WHERE id > 6; UPDATE t SET parent_id = 1 WHERE id = 2")


@pytest.mark.parametrize("variant", ["interval"])
def test_a_mover_that_waits_for_the_row_keeps_nobody_from_it(a, b, c, t):
    begin(a, b, c)
    a.db.rows("UPDATE t SET name = 'mine' WHERE id = 2")
    assert b.start(MOVES[1])
    assert not c.start(child(7, 2))
    assert c.finish() is None
    assert not a.start("SELECT tree_move('t', 2, 5)")
    assert (a.finish(), b.finish()) == (None, None)
    t.holds("1(5) 6(2(3(4) 7))")


@pytest.mark.parametrize("variant", ["interval"])
def test_a_mover_passes_twice_while_an_insert_waits(a, b, t):
    begin(a, b)
    a.db.rows(MOVES[0])
    assert b.start(child(7, 3))
    assert not a.start("UPDATE t SET parent_id = 5 WHERE id = 2")
    assert (a.finish(), b.finish()) == (None, None)
    t.holds("1(5(2(3(4 7)))) 6")


@pytest.mark.parametrize("variant", ["interval"])
def test_a_pin_ends_with_its_savepoint(a, b, t):
    begin(a, b)
    a.db.rows(f"SAVEPOINT s; {child(7, 3)}; ROLLBACK TO s")
    assert not b.start(MOVES[0])
    assert a.start(child(7, 3))
    assert (b.finish(), a.finish()) == (None, None)
    t.holds("1(5) 6(2(3(4 7)))")


@pytest.mark.parametrize("variant", ["interval"])
def test_prepared_transactions_keep_their_pins_and_their_moves(a, b, t):
    for first, second, forest in (
        (child(7, 3), MOVES[0], "1(5) 6(2(3(4 7)))"),
        (f"{MANY_PINS}; {child(8, 4)}", "SELECT tree_move('t', 3, 5)", None),
        ("SELECT tree_move('t', 3, 1)", child(9, 4), "1(5 3(4(8 9) 7)) 6(2)"),
    ):
        a.db.rows(f"BEGIN; {first}; PREPARE TRANSACTION 'table_neighbours'")
        try:
            begin(b)
            assert b.start(second)
        finally:
            a.db.rows("COMMIT PREPARED 'table_neighbours'")
        assert b.finish() is None
        t.holds(forest or "1(5(3(4(8) 7))) 6(2)")


@pytest.mark.parametrize("variant", ["interval"])
def test_the_kind_of_index_changes_between_a_pin_and_a_move(db, a, b, c, t):
    """The change waits for the pin's transaction, in a state that the mover sees."""
    for change in (
        "CREATE UNIQUE INDEX CONCURRENTLY strict ON t (node)",
        "DROP INDEX CONCURRENTLY strict",
    ):
        begin(a, b)
        a.db.rows(child(7, 3))
        assert c.start(change)
        assert b.start(MOVES[0])
        a.db.rows("COMMIT")
        assert (b.finish(), c.finish()) == (None, None)
        t.holds("1(5) 6(2(3(4 7)))")
        db.rows("DELETE FROM t WHERE id > 6; UPDATE t SET parent_id = 1 WHERE id = 2")


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_change_of_scope_waits_for_a_pin(db, a, b, encoding):
    t = Table(db, encoding).create("1(2)", more="tenant int NOT NULL DEFAULT 1")
    t.attach(scope="{tenant}")
    begin(a, b)
    a.db.rows(child(3, 2))
    assert b.start("UPDATE t SET tenant = 2")
    a.db.rows("COMMIT")
    assert b.finish() == "23503"
    t.holds("1(2(3))")


@pytest.mark.parametrize("variant", ["interval"])
def test_an_insert_that_waits_for_a_mover_lets_it_delete_the_parent(a, b, c, t):
    begin(a, b, c)
    a.db.rows(child(7, 5))
    assert b.start("SELECT tree_delete('t', 5, children => 'promote')")
    assert c.start(child(8, 5))
    a.db.rows("COMMIT")
    assert (b.finish(), c.finish()) == (None, "23503")
    begin(a, b)
    a.db.rows(MOVES[1])
    assert b.start(child(8, 4))
    assert not a.start("DELETE FROM t WHERE id = 4")
    assert (a.finish(), b.finish()) == (None, "23503")
    t.holds("1(7) 6(2(3))")


@pytest.mark.parametrize("variant", ["interval"])
def test_a_mover_passes_twice_while_a_pin_without_a_gate_waits(a, b, t):
    begin(a, b)
    a.db.rows(MOVES[1])
    assert b.start(f"{MANY_PINS}; {child(7, 3)}")
    assert not a.start("SELECT tree_move('t', 2, 5)")
    assert (a.finish(), b.finish()) == (None, None)
    t.holds("1(5(2(3(4 7)))) 6")


@pytest.mark.parametrize("variant", ["interval"])
def test_an_insert_that_waits_for_a_row_lock_lets_its_holder_move_the_row(a, b, t):
    begin(a, b)
    a.db.rows("SELECT FROM t WHERE id = 3 FOR UPDATE")
    assert b.start(child(7, 3))
    assert not a.start(MOVES[0])
    assert (a.finish(), b.finish()) == (None, None)
    t.holds("1(5) 6(2(3(4 7)))")


@pytest.mark.parametrize("variant", ["interval"])
def test_a_hold_outlasts_the_cursor_that_took_it(db, a, b, t):
    db.rows(
        f"CREATE FUNCTION adds() RETURNS int LANGUAGE sql "
        f"AS $${child(7, 3)} RETURNING id$$"
    )
    begin(a, b)
    a.db.rows("DECLARE twice CURSOR FOR SELECT adds() FROM generate_series(1, 2)")
    a.db.rows("FETCH twice; SAVEPOINT s")
    assert a.db.error("FETCH twice").sqlstate == "23505"
    a.db.rows("ROLLBACK TO s")
    assert b.start(MOVES[0])
    a.db.rows("COMMIT")
    assert b.finish() is None
    t.holds("1(5) 6(2(3(4 7)))")


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_row_that_another_index_holds_up_keeps_its_place(db, a, b, c, encoding):
    """Row 5 cannot be stored until row 4 has left, whose move waits for a pin."""
    t = Table(db, encoding).create("1(4) 2(5) 3 8").attach()
    db.rows(
        "UPDATE t SET name = 'same' WHERE id IN (4, 5); "
        "CREATE UNIQUE INDEX ON t (split_part(node::text, '.', 1), name)"
    )
    begin(a, b, c)
    a.db.rows(child(6, 4))
    # After an earlier move, the wait comes in the middle of the writing.
    b.db.rows("UPDATE t SET parent_id = 2 WHERE id = 8")
    assert b.start(
        "UPDATE t SET parent_id = CASE id WHEN 5 THEN 1 ELSE 3 END WHERE id IN (4, 5)"
    )
    c.start(child(7, 1))
    a.db.rows("COMMIT")
    assert (b.finish(), c.finish()) == (None, None)
    t.holds("1(5 7) 2(8) 3(4(6))")


def last_trigger(db, event, body):
    db.rows(
        "CREATE FUNCTION last() RETURNS trigger LANGUAGE plpgsql "
        f"AS $$BEGIN {body}; RETURN NEW; END$$; "
        f'CREATE TRIGGER "ändern" BEFORE {event} ON t FOR EACH ROW '
        "EXECUTE FUNCTION last()"
    )


@pytest.mark.parametrize("variant", ["interval"])
def test_a_node_from_the_last_trigger_is_replaced(db, t):
    last_trigger(db, "INSERT", "IF NEW.id = 7 THEN NEW.node = '1.1'; END IF")
    db.rows("INSERT INTO t (id, parent_id) VALUES (7, 1), (8, 7), (9, 6)")
    t.holds("1(2(3(4)) 5 7(8)) 6(9)")


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_scope_from_the_last_trigger_waits_for_a_pin(db, a, b, encoding):
    t = Table(db, encoding).create("1", more="tenant int NOT NULL DEFAULT 1")
    t.attach(scope="{tenant}")
    last_trigger(db, "UPDATE", "NEW.tenant = 2")
    t.insert([(row, None) for row in range(10, 30)])
    many_pins = "INSERT INTO t (id, parent_id) SELECT -id, id FROM t WHERE id >= 10"
    for prelude in ("SELECT", many_pins):
        db.rows("DELETE FROM t WHERE id = 2")
        begin(a, b)
        a.db.rows(f"{prelude}; {child(2, 1)}")
        waited = b.start("UPDATE t SET name = 'gone' WHERE id = 1")
        a.db.rows("COMMIT")
        assert (waited, b.finish()) == (True, "23503")
        t.holds("1(2)", "id IN (1, 2)")
    db.rows("UPDATE t SET name = 'both' WHERE id IN (1, 2)")
    t.holds("1(2)", "tenant = 2")


@pytest.mark.parametrize("variant", ["interval", "pmptt"])
def test_a_duplicate_position_is_found_and_mended(db, t):
    for keep_gaps in (True, False):
        t.behind_its_back(
            f"UPDATE t SET ({t.position}) = (SELECT {t.position} FROM t WHERE id = 2) "
            "WHERE id = 5"
        )
        assert db.column("SELECT problem FROM tree_check('t')") == ["duplicate"]
        db.rows("SELECT tree_rebuild('t', keep_gaps => $1)", keep_gaps)
        t.holds(START)


@pytest.mark.parametrize("encoding", ["interval"])
def test_inserts_nest_through_a_table_that_is_not_attached(db, encoding):
    t = Table(db, encoding).create("1", more="tenant int NOT NULL DEFAULT 1")
    t.attach(scope="{tenant}")
    db.rows(
        """
        CREATE TABLE p (LIKE t INCLUDING DEFAULTS) PARTITION BY LIST (tenant);
        ALTER TABLE p ATTACH PARTITION t FOR VALUES IN (1);
        CREATE FUNCTION twin(n int) RETURNS int LANGUAGE plpgsql AS $$BEGIN
            INSERT INTO p (id, parent_id) SELECT -n, 1 WHERE n > 0; RETURN n;
            EXCEPTION WHEN unique_violation THEN RETURN n; END$$;
        CREATE FUNCTION twin() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN
            IF NEW.id > 4 THEN PERFORM twin(NEW.id); END IF; RETURN NEW; END$$;
        CREATE TRIGGER twin BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION twin()"""
    )
    claims = "SELECT count(*) FROM pg_locks WHERE objsubid = x'4E03'::int"
    for ids in ("twin(g) FROM generate_series(2, 4) g", "generate_series(5, 7)"):
        db.rows(f"BEGIN; INSERT INTO p (parent_id, id) SELECT 1, {ids}")
        assert db.value(claims) == "0"
        db.rows("COMMIT")
    t.sound()
    assert db.value("SELECT count(*) FROM t") == "13"


def roots(table, first, last):
    return (
        f"INSERT INTO {table} (id, tenant) "
        f"SELECT g, g FROM generate_series({first}, {last}) g"
    )


@pytest.mark.parametrize("encoding", ["pmptt", "nested_set"])
def test_scopes_with_one_short_hash_take_their_own_turns(db, a, b, c, encoding):
    for kind, function, values in (
        ("int", "hashint4", "generate_series(1, 200000)"),
        ("bigint", "hashint8", "unnest(ARRAY[1, 1::bigint << 32])"),
        ("text", "hashtext", "generate_series(1, 300000)"),
    ):
        one, other = db.rows(
            f"SELECT min(v), max(v) FROM (SELECT g::{kind} AS v FROM {values} g) s "
            f"GROUP BY {function}(v) HAVING count(*) > 1 ORDER BY 1 LIMIT 1"
        )[0]
        t = Table(db, encoding, f"by_{kind}").create(more=f"tenant {kind} NOT NULL")
        t.attach(scope="{tenant}")
        root = f"INSERT INTO {t.name} (id, tenant) VALUES "
        begin(a, b, c)
        a.db.rows(f"{root} (1, '{one}')")
        waits = b.start(f"{root} (2, '{other}')"), c.start(f"{root} (3, '{one}')")
        a.db.rows("COMMIT")
        assert (waits, b.finish(), c.finish()) == ((False, True), None, None)
        t.sound()


@pytest.mark.parametrize("encoding", ["pmptt", "nested_set"])
def test_a_change_of_scope_waits_for_a_sources_row(db, a, b, encoding):
    t = Table(db, encoding).create("1(2)", more="tenant int NOT NULL DEFAULT 1")
    t.attach(scope="{tenant}", unique_index=False)
    db.rows(
        "CREATE TABLE files (folder int REFERENCES t); "
        "SELECT tree_add_total('t', 'n', source => 'files')"
    )
    begin(a, b)
    a.db.rows("INSERT INTO files VALUES (2)")
    waited = b.start("UPDATE t SET tenant = 2, parent_id = NULL WHERE id = 2")
    a.db.rows("COMMIT")
    assert (waited, b.finish()) == (True, None)
    assert t.values("tree_total(t, 'n')") == {"1": "0", "2": "1"}


@pytest.mark.parametrize("encoding", ["pmptt", "nested_set"])
def test_writers_in_many_scopes_do_not_deadlock(db, a, b, c, encoding):
    tables = [Table(db, encoding, name) for name in "tu"]
    for t in tables:
        t.create(more="tenant int NOT NULL").attach(scope="{tenant}")
    begin(a, b, c)
    a.db.rows(roots("t", 1, 10))
    b.db.rows(roots("t", 1001, 1010))
    assert not a.start(roots("t", 11, 200))
    b.start(f"{roots('u', 1011, 1200)}; {roots('t', 1011, 1200)}")
    assert not a.start(roots("u", 1, 200))
    # A scope whose lock was not kept is still the transaction's own.
    assert c.start("INSERT INTO t (id, tenant) VALUES (5000, 200)")
    assert (a.finish(), b.finish(), c.finish()) == (None, None, None)
    for t in tables:
        t.sound()
    assert tables[0].shape("tenant = 200") == "200 5000"


def test_locks_do_not_grow_with_the_scopes_or_the_parents(db, encoding):
    t = Table(db, encoding).create(more="tenant int NOT NULL")
    t.attach(scope="{tenant}")
    db.rows(roots("t", 1, 1000))
    db.rows(
        f"BEGIN; {roots('t', 1001, 2000)}; "
        "INSERT INTO t (id, parent_id, tenant) SELECT -id, id, tenant FROM t"
    )
    held = "SELECT count(*) FROM pg_locks WHERE pid = pg_backend_pid() AND objsubid > 2"
    assert int(db.value(held)) < 100
    db.rows("COMMIT")
    t.sound()
