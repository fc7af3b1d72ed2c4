"""dag_attach, and the guard that keeps a table of edges free of cycles."""

import re

import pytest
from connection import Connection
from counters import measure
from examples import sqlstate
from graphs import LEVELS, Graph, has_cycle, random_edges, stress_edges
from project import SEED

CREATE = "CREATE TABLE e (parent_id int, child_id int, note int)"


def add(*edges):
    return f"INSERT INTO e (parent_id, child_id) VALUES {', '.join(map(str, edges))}"


@pytest.fixture
def e(db):
    """The chain 1 -> 2 -> 3."""
    db.rows(f"{CREATE}; {add((1, 2), (2, 3))}; SELECT dag_attach('e')")
    return db


def shown_cycle(error):
    assert error.sqlstate == "23514"
    ids = [int(n) for n in re.search(r"it is (.*?)\.", error.detail)[1].split(" -> ")]
    assert ids[0] == ids[-1]
    return list(zip(ids, ids[1:]))


def index_keys(db):
    found = db.column("SELECT indexdef FROM pg_indexes WHERE tablename = 'e'")
    return sorted(text[text.index("(") :] for text in found)


def test_attach_counts_edges_adds_what_is_lacking_and_can_be_repeated(db):
    db.rows(f"{CREATE}; CREATE INDEX ON e (parent_id, note); {add((1, 2), (1, 2))}")
    db.rows("INSERT INTO e VALUES (NULL, 1), (2, NULL)")
    for _ in range(2):
        assert db.value("SELECT dag_attach('e')") == "2"
        assert index_keys(db) == ["(child_id, parent_id)", "(parent_id, note)"]
        assert db.value("SELECT count(*) FROM pg_trigger") == "2"
    assert db.rows("SELECT * FROM dag_check('e')") == []
    assert db.rows("SELECT * FROM tree_health()") == []
    assert sqlstate(db, "SELECT dag_attach('e', child => 'note')") == "55000"

    db.rows(f"SELECT dag_detach('e'); {add((2, 1))}")
    for call in "dag_detach('e')", "dag_check('e')", "dag_descendants('e', 1)":
        assert sqlstate(db, f"SELECT {call}") == "55000"


def test_a_repeated_attach_waits_for_no_writer(e, a):
    a.begin("READ COMMITTED")
    a.db.rows(add((3, 4)))
    assert e.value("SET lock_timeout = '5s'; SELECT dag_attach('e')") == "2"


@pytest.mark.parametrize(
    "table, arguments, state",
    [
        ("(parent_id int, child_id int) PARTITION BY HASH (child_id)", "", "0A000"),
        ("(parent_id int, child_id int); CREATE TABLE f () INHERITS (e)", "", "0A000"),
        ("(parent_id int, id int)", "", "42703"),
        ("(parent_id int, child_id text)", "", "42804"),
        ("(parent_id point, child_id point)", "", "42883"),
        ("(parent_id int)", ", child => 'parent_id'", "22023"),
        ("(parent_id int)", ", child => NULL", "22004"),
        ("(parent_id int, child_id int, s int)", ", scope => '{s}'", "22023"),
    ],
)
def test_attach_refuses_a_table(db, table, arguments, state):
    db.rows(f"CREATE TABLE e {table}")
    assert sqlstate(db, f"SELECT dag_attach('e'{arguments})") == state


def test_attach_refuses_a_cycle_and_shows_it(db, rng):
    edges = random_edges(rng, 40, 120)
    model = Graph(edges)
    top = max(model.ids, key=lambda id: len(model.distances(id)))
    edges.append((max(model.distances(top).items(), key=lambda d: d[1])[0], top))
    db.rows(f"{CREATE}; {add(*edges)}")
    assert set(shown_cycle(db.error("SELECT dag_attach('e')"))) <= set(edges)
    assert index_keys(db) == []


def test_attach_sees_a_cycle_that_is_newer_than_its_snapshot(db, other):
    db.rows(CREATE)
    db.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    other.rows(add((1, 2), (2, 1)))
    assert sqlstate(db, "SELECT dag_attach('e')") == "23514"


@pytest.mark.parametrize("id", ["{}", "md5({}::text)::uuid", "'n' || {}", "ARRAY[{}]"])
@pytest.mark.parametrize("size", [1, 6])
def test_a_statement_is_refused_exactly_if_it_leaves_a_cycle(db, rng, id, size):
    db.rows(
        f"""CREATE TABLE e AS SELECT 0 n, 0 s, {id.format(0)} parent_id,
                {id.format(0)} child_id LIMIT 0;
            ALTER TABLE e ALTER s SET NOT NULL;
            SELECT dag_attach('e', scope => '{{s}}')"""
    )
    edges, refused = {}, 0
    for _ in range(60):
        written = {
            rng.randrange(70): (
                rng.randint(1, 2),
                rng.randint(1, 25),
                rng.randint(1, 25),
            )
            for _ in range(size)
        }
        values = ", ".join(
            f"({n}, {s}, {id.format(p)}, {id.format(c)})"
            for n, (s, p, c) in written.items()
        )
        state = sqlstate(
            db,
            f"""MERGE INTO e USING (VALUES {values}) v (n, s, p, c) ON e.n = v.n
                WHEN MATCHED THEN UPDATE SET s = v.s, parent_id = p, child_id = c
                WHEN NOT MATCHED THEN INSERT VALUES (v.n, v.s, p, c)""",
        )
        after = edges | written
        cyclic = has_cycle(((s, p), (s, c)) for s, p, c in after.values())
        assert state == ("23514" if cyclic else None)
        edges, refused = (edges, refused + 1) if cyclic else (after, refused)
    assert 0 < refused < 60


def test_each_edge_of_a_dense_graph_is_judged_rightly(db, rng):
    """The searches outgrow their first budgets, and must not be misled by it."""
    edges = random_edges(rng, 150, 500)
    db.rows(f"{CREATE}; SELECT dag_attach('e'); {add(*edges)}")
    for _ in range(80):
        new = [tuple(rng.sample(range(1, 151), 2)) for _ in range(2)]
        error = db.error(add(*new))
        assert bool(error) == has_cycle(edges + new)
        if error:
            assert set(shown_cycle(error)) <= set(edges + new)
        else:
            edges += new


def test_the_error_begins_with_the_edge_and_cuts_a_long_cycle_short(e):
    assert shown_cycle(e.error(add((3, 1)))) == [(3, 1), (1, 2), (2, 3)]
    assert shown_cycle(e.error(add((9, 9)))) == [(9, 9)]
    e.rows("INSERT INTO e SELECT i, i + 1 FROM generate_series(3, 99) i")
    assert e.error(add((100, 1))).detail.endswith("18 -> 19 -> (80 more) -> 100.")


def test_only_the_end_state_counts(e):
    e.rows("UPDATE e SET parent_id = child_id, child_id = parent_id")
    e.rows(f"WITH gone AS (DELETE FROM e WHERE child_id = 1) {add((1, 3))}")
    assert sorted(e.rows("SELECT parent_id, child_id FROM e")) == [
        ("1", "3"),
        ("3", "2"),
    ]


def test_other_ways_of_writing_are_guarded(e):
    with pytest.raises(Exception, match="23514"):
        e.copy_in("COPY e (parent_id, child_id) FROM STDIN", b"3\t4\n4\t1\n")
    e.rows("CREATE UNIQUE INDEX ON e (child_id)")
    upsert = "ON CONFLICT (child_id) DO UPDATE SET parent_id = excluded.parent_id"
    assert sqlstate(e, f"{add((3, 2))} {upsert}") == "23514"
    e.rows(
        """CREATE FUNCTION redirect() RETURNS trigger LANGUAGE plpgsql
               AS 'BEGIN NEW.parent_id = NEW.note; RETURN NEW; END';
           CREATE TRIGGER redirect BEFORE UPDATE ON e
               FOR EACH ROW EXECUTE FUNCTION redirect()"""
    )
    assert sqlstate(e, "UPDATE e SET note = 3 WHERE child_id = 2") == "23514"


def test_an_edge_that_a_trigger_rewrites_first_is_still_judged(e):
    e.rows(
        """CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql
               AS 'BEGIN UPDATE e SET note = 1; RETURN NULL; END';
           CREATE TRIGGER touch AFTER INSERT ON e
               FOR EACH ROW EXECUTE FUNCTION touch()"""
    )
    assert sqlstate(e, add((3, 1))) == "23514"


def test_a_cascade_is_judged_when_it_has_ended(e):
    """Each end is renumbered by itself, so meanwhile an edge is a loop."""
    e.rows(
        """CREATE TABLE n (id int PRIMARY KEY); INSERT INTO n VALUES (1), (2), (3);
           ALTER TABLE e ADD FOREIGN KEY (child_id) REFERENCES n ON UPDATE CASCADE,
               ADD FOREIGN KEY (parent_id) REFERENCES n ON UPDATE CASCADE
                   ON DELETE SET DEFAULT;
           UPDATE n SET id = id - 1; ALTER TABLE e ALTER parent_id SET DEFAULT 2"""
    )
    assert sorted(e.rows("SELECT parent_id, child_id FROM e")) == [
        ("0", "1"),
        ("1", "2"),
    ]
    assert sqlstate(e, "DELETE FROM n WHERE id = 0") == "23514"


def test_an_edge_that_is_stored_after_the_search_began_is_searched_anew(e):
    """The cascade makes 5 -> 1 of 5 -> 7, after the new edge has closed both ends."""
    e.rows(
        f"""CREATE TABLE n (id int PRIMARY KEY); INSERT INTO n VALUES (7);
            ALTER TABLE e ADD tag int REFERENCES n ON UPDATE CASCADE;
            CREATE FUNCTION follow() RETURNS trigger LANGUAGE plpgsql
                AS 'BEGIN NEW.child_id = NEW.tag; RETURN NEW; END';
            CREATE TRIGGER follow BEFORE UPDATE ON e
                FOR EACH ROW EXECUTE FUNCTION follow();
            {add((3, 5))}; INSERT INTO e VALUES (5, 7, 0, 7)"""
    )
    both = f"WITH moved AS (UPDATE n SET id = 1) {add((0, 1), (5, 6))}"
    assert sqlstate(e, both) == "23514"


def test_a_parent_column_is_guarded_and_a_move_writes_one_row(db):
    db.rows(
        """CREATE TABLE e (id bigint PRIMARY KEY, parent_id smallint REFERENCES e);
           INSERT INTO e SELECT i, nullif(i / 2, 0) FROM generate_series(1, 99) i"""
    )
    assert db.value("SELECT dag_attach('e', child => 'id')") == "98"
    assert sqlstate(db, "UPDATE e SET parent_id = 64 WHERE id = 2") == "23514"
    db.rows("BEGIN; UPDATE e SET parent_id = 99 WHERE id = 2")
    written = "SELECT count(*) FROM e WHERE xmin = pg_current_xact_id()::xid"
    assert db.value(written) == "1"
    assert db.value("SELECT dag_is_descendant('e', 64, 3)") == "t"


def test_a_table_can_hold_a_tree_beside_its_edges(db, encoding):
    limits = ", max_depth => 4, max_children => 9" if encoding == "pmptt" else ""
    db.rows(
        f"""CREATE TABLE e (id int PRIMARY KEY, parent_id int, mentor int);
            INSERT INTO e VALUES (1, NULL, 2), (2, 1, 3), (3, 1, NULL);
            SELECT tree_attach('e', '{encoding}'{limits});
            SELECT dag_attach('e', 'mentor', 'id');
            UPDATE e SET parent_id = 2 WHERE id = 3"""
    )
    assert db.rows("SELECT * FROM tree_check('e')") == []
    db.rows("SELECT tree_detach('e')")
    assert sqlstate(db, "UPDATE e SET mentor = 1 WHERE id = 3") == "23514"


def test_a_stored_cycle_is_listed_and_keeps_no_other_edge_out(e):
    e.rows(
        f"""SET session_replication_role = replica; {add((3, 2), (3, 4), (8, 8))};
            RESET session_replication_role"""
    )
    found = e.rows("SELECT id, problem FROM dag_check('e') ORDER BY id")
    assert found == [("2", "cycle"), ("3", "cycle"), ("8", "cycle")]
    e.rows(add((4, 5), (0, 1), (2, 5), (5, 8)))
    assert sqlstate(e, add((5, 0))) == "23514"
    assert e.value("SELECT count(*) FROM dag_descendants('e', 2)") == "4"
    assert sqlstate(e, "SELECT dag_explode('e', 1)") == "23514"
    assert sqlstate(e, "SELECT dag_attach('e')") == "23514"


@pytest.fixture
def clerk(e):
    e.rows(
        """CREATE ROLE dag_clerk; GRANT USAGE ON SCHEMA work TO dag_clerk;
           GRANT INSERT ON e TO dag_clerk"""
    )
    yield "SET ROLE dag_clerk"
    e.reset()
    e.rows("RESET ROLE; DROP OWNED BY dag_clerk; DROP ROLE dag_clerk")


@pytest.mark.parametrize(
    "grant, shown",
    [
        ("GRANT SELECT (child_id) ON e TO dag_clerk", False),
        ("GRANT SELECT (parent_id, child_id) ON e TO dag_clerk", True),
        (
            """GRANT SELECT ON e TO dag_clerk; ALTER TABLE e ENABLE ROW LEVEL SECURITY;
               CREATE POLICY p ON e USING (parent_id = 3)""",
            False,
        ),
    ],
)
def test_hidden_edges_count_but_are_not_shown(e, clerk, grant, shown):
    e.rows(f"{grant}; {clerk}")
    error = e.error(add((3, 1)))
    assert (error.sqlstate, bool(error.detail)) == ("23514", shown)
    for call in "dag_check", "dag_attach", "dag_detach":
        assert sqlstate(e, f"SELECT {call}('e')") == "42501"


def test_a_guard_that_the_owner_has_not_confirmed_answers_only_readers(e, clerk):
    e.rows(
        "GRANT TRIGGER ON e TO dag_clerk; ALTER TABLE e ENABLE TRIGGER nested_tree_dag"
    )
    assert e.column("SELECT problem FROM tree_health()") == ["unconfirmed upkeep"]
    e.rows(clerk)
    assert sqlstate(e, add((3, 4))) == "42501"
    e.rows(f"RESET ROLE; SELECT dag_attach('e'); {clerk}; {add((3, 4))}")


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("end", ["COMMIT", "ROLLBACK", "ROLLBACK TO s"])
def test_a_writer_waits_for_an_edge_that_would_close_its_cycle(e, a, b, level, end):
    a.begin(level)
    b.begin(level)
    a.db.rows(f"SAVEPOINT s; {add((3, 4))}")
    assert b.start(add((4, 1)))
    a.db.rows(end)
    race = "23514" if level == "READ COMMITTED" else "40001"
    assert b.finish() == (race if end == "COMMIT" else None)


@pytest.mark.parametrize("end, state", [("COMMIT", "23514"), ("ROLLBACK", None)])
def test_a_writer_waits_for_a_prepared_edge(e, a, end, state):
    e.rows(f"BEGIN; {add((3, 4))}; PREPARE TRANSACTION 'dag edge'")
    waited = a.start(add((4, 1)))
    e.rows(f"{end} PREPARED 'dag edge'")
    assert (waited, a.finish()) == (True, state)


@pytest.mark.parametrize("level", LEVELS)
def test_writers_that_close_no_cycle_do_not_wait(e, writers, new_writer, level):
    """Not even above and below a cycle for which another is waiting."""
    first, second, third = writers
    fourth = new_writer()
    for writer in *writers, fourth:
        writer.begin(level)
    first.db.rows(add((3, 4), (2, 10), (10, 11)))
    assert second.start(add((4, 1)))
    assert not third.start(add((2, 12), (12, 10), (0, 1), (3, 11)))
    assert not fourth.start(add((2, 13), (-1, 0), (11, 13)))
    assert (third.finish(), fourth.finish()) == (None, None)
    first.db.rows("ROLLBACK")
    assert second.finish() is None


def test_an_update_of_another_column_neither_hides_an_edge_nor_is_waited_for(
    e, a, b, c
):
    e.rows("CREATE INDEX ON e (note)")
    for writer in a, c:
        writer.begin("READ COMMITTED")
    a.db.rows("UPDATE e SET note = 1")
    assert not b.start(add((3, 1)))
    assert b.finish() == "23514"
    c.db.rows(add((0, 1)))
    assert b.start(add((3, 0)))
    assert e.value("SELECT pg_blocking_pids($1)", b.pid) == f"{{{c.pid}}}"
    c.db.rows("ROLLBACK")
    assert b.finish() is None


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(
    "meanwhile, edge, at_read_committed",
    [("DELETE FROM e", (3, 1), None), (add((3, 4)), (4, 1), "23514")],
)
def test_a_path_that_changed_since_the_snapshot(
    e, a, level, meanwhile, edge, at_read_committed
):
    a.begin(level)
    e.rows(meanwhile)
    assert not a.start(add(edge))
    assert a.finish() == (at_read_committed if level == "READ COMMITTED" else "40001")


@pytest.mark.parametrize("levels", [[level] * 4 for level in LEVELS] + [LEVELS])
def test_no_snapshot_shows_a_cycle_under_stress(db, levels):
    assert stress_edges(db, levels, SEED, 40) == []


CHAIN = "INSERT INTO e SELECT i, i + 1 FROM generate_series(1, :n) i"
EACH = "DO $$ DECLARE i int; BEGIN FOR i IN {} LOOP {}; END LOOP; END $$"
LINK = "INSERT INTO e VALUES (i, i + 1)"
LOADS = {
    "a chain": ("", CHAIN),
    "a chain upward": ("", f"{CHAIN} ORDER BY -i"),
    "a shuffled chain": ("", f"{CHAIN} ORDER BY hashint4(i)"),
    "one parent": ("", "INSERT INTO e SELECT 0, generate_series(1, :n)"),
    "one child": ("", "INSERT INTO e SELECT generate_series(1, :n), 0"),
    "a chain, edge by edge": ("", EACH.format("1..:n", LINK)),
    "a chain upward, edge by edge": ("", EACH.format("REVERSE :n..1", LINK)),
    "a chain in batches": (
        "",
        EACH.format(
            "1..:n BY 50",
            "INSERT INTO e SELECT j, j + 1 FROM generate_series(i, i + 49) j",
        ),
    ),
    "parents for a row with many children": (
        "INSERT INTO e SELECT 0, generate_series(1, :n)",
        EACH.format("1..:n", "INSERT INTO e VALUES (-i, 0)"),
    ),
    "a chain below a stored cycle": (
        "SET session_replication_role = replica; INSERT INTO e VALUES (0, 1), (1, 0)",
        CHAIN,
    ),
    "a chain with foreign keys, renumbered": (
        f"""CREATE TABLE n (id int PRIMARY KEY);
            INSERT INTO n SELECT generate_series(1, :n + 1);
            ALTER TABLE e ADD FOREIGN KEY (child_id) REFERENCES n ON UPDATE CASCADE,
                ADD FOREIGN KEY (parent_id) REFERENCES n ON UPDATE CASCADE; {CHAIN}""",
        "SET enable_seqscan = off; UPDATE n SET id = id - 1",
    ),
    "checking a chain": (CHAIN, "SELECT dag_attach('e'), dag_check('e')"),
}


@pytest.mark.parametrize("name", LOADS)
def test_the_work_grows_with_the_edges(db, name):
    def tuples(n):
        before, job = (sql.replace(":n", str(n)) for sql in LOADS[name])
        db.rows(
            f"DROP TABLE IF EXISTS e, n; {CREATE}; SELECT dag_attach('e'); {before}"
        )
        db.rows("RESET session_replication_role")
        return measure(db, lambda session: session.rows(job)).tuples

    assert tuples(2000) < 13 * tuples(200)


def test_a_wait_can_be_cancelled(e, a, b):
    a.begin("READ COMMITTED")
    a.db.rows(add((3, 4)))
    assert b.start(add((4, 1)))
    e.rows("SELECT pg_cancel_backend($1)", b.pid)
    assert b.finish() == "57014"


def test_the_first_write_of_a_session_is_guarded(e):
    assert sqlstate(Connection(e.dbname), "INSERT INTO work.e VALUES (3, 1)") == "23514"
