"""DDL on a table of edges."""

import pytest
from counters import measure
from examples import sqlstate

WALK = "SELECT count(*) FROM dag_descendants('e', 1)"
CLOSING = "INSERT INTO e VALUES ('3', '1')"
INNOCENT = "INSERT INTO e VALUES ('1', '3')"
GUARD = '"~nested_tree_dag_guard"'


@pytest.fixture
def e(db):
    db.rows(
        """CREATE TABLE e (parent_id int, child_id int);
           CREATE INDEX down ON e (parent_id); CREATE INDEX up ON e (child_id);
           INSERT INTO e VALUES (1, 2), (2, 3); SELECT dag_attach('e')"""
    )
    return db


def health(db):
    return db.column("SELECT problem FROM tree_health()")


def is_sound(db):
    assert health(db) == []
    assert db.value(WALK) == "2"
    assert (sqlstate(db, CLOSING), sqlstate(db, INNOCENT)) == ("23514", None)


def retype(type, using="{}"):
    columns = "parent_id", "child_id"
    changes = (f"ALTER {c} TYPE {type} USING {using.format(c)}" for c in columns)
    return f"ALTER TABLE e {', '.join(changes)}"


@pytest.mark.parametrize(
    "ddl",
    [
        "ALTER TABLE e RENAME child_id TO part; ALTER INDEX up RENAME TO by_part",
        f"ALTER TRIGGER {GUARD} ON e RENAME TO a",
        "ALTER TRIGGER nested_tree_dag ON e RENAME TO b",
        "ALTER TABLE e ALTER child_id TYPE bigint",
        retype("text"),
        retype("numeric", "{} * 1"),
        "ALTER TABLE e SET UNLOGGED",
        "VACUUM FULL e",
        "REINDEX TABLE CONCURRENTLY e",
        "CREATE INDEX ON e (child_id, parent_id); DROP INDEX up",
        "ALTER TABLE e DISABLE TRIGGER ALL; ALTER TABLE e ENABLE TRIGGER ALL",
    ],
)
def test_the_guard_and_the_walks_survive(e, other, ddl):
    """The other session has the table's description in its cache."""
    other.rows(WALK)
    e.rows(ddl)
    is_sound(other)


def test_the_ends_can_change_their_type_one_by_one(e):
    e.rows("ALTER TABLE e ALTER child_id TYPE text")
    assert health(e) == ["incomplete upkeep"]
    assert (sqlstate(e, INNOCENT), sqlstate(e, WALK)) == ("55000", "55000")
    e.rows("ALTER TABLE e ALTER parent_id TYPE text")
    is_sound(e)


def test_a_type_that_makes_a_cycle_or_cannot_serve_is_refused(e):
    assert sqlstate(e, retype("int", "{} % 2")) == "23514"
    assert sqlstate(e, retype("point", "point({}, 0)")) == "42704"
    is_sound(e)


def test_scopes_that_merge_into_a_cycle_are_refused(db):
    db.rows(
        """CREATE TABLE e (parent_id int, child_id int, s numeric NOT NULL);
           INSERT INTO e VALUES (1, 2, 1.1), (2, 1, 1.2);
           SELECT dag_attach('e', scope => '{s}')"""
    )
    assert sqlstate(db, "ALTER TABLE e ALTER s TYPE int") == "23514"
    assert sqlstate(db, "ALTER TABLE e ALTER s TYPE text") is None


def test_a_change_that_keeps_the_values_scans_nothing(e):
    e.rows(f"INSERT INTO e SELECT 3, generate_series(4, 999); {retype('varchar(9)')}")

    def tuples(ddl):
        return measure(e, lambda session: session.rows(ddl)).tuples

    assert tuples(retype("varchar(20)")) == 0
    assert tuples("ALTER TABLE e ENABLE TRIGGER ALL") == 0


@pytest.mark.parametrize("index", ["up", "CONCURRENTLY down", "up, spare"])
def test_the_last_index_cannot_be_dropped(e, index):
    e.rows("CREATE INDEX spare ON e (child_id)" if "spare" in index else "SELECT")
    error = e.error(f"DROP INDEX {index}")
    assert error.sqlstate == "2BP01"
    is_sound(e)
    e.rows(error.hint[error.hint.index("SELECT") :])
    e.rows(f"DROP INDEX {index}")


@pytest.mark.parametrize(
    "ending", ["SELECT dag_attach('e')", "ALTER TABLE e ENABLE TRIGGER ALL"]
)
def test_a_cycle_that_was_written_with_the_guard_off_is_found(e, capsys, ending):
    e.rows(f"ALTER TABLE e DISABLE TRIGGER ALL; {CLOSING}")
    assert health(e) == ["disabled upkeep"]
    e.rows("SET client_min_messages = warning; ALTER TABLE e ENABLE TRIGGER ALL")
    assert "form a cycle" in capsys.readouterr().err
    assert (health(e), sqlstate(e, WALK)) == (["stale upkeep"], "55000")
    assert e.value("SELECT count(*) FROM dag_check('e')") == "3"
    assert sqlstate(e, "SELECT dag_attach('e')") == "23514"
    e.rows("DELETE FROM e WHERE child_id = 1")
    e.rows(ending)
    is_sound(e)


@pytest.mark.parametrize(
    "damage",
    [
        f"DROP TRIGGER {GUARD} ON e",
        "DROP TRIGGER nested_tree_dag ON e",
        "CREATE TRIGGER more BEFORE DELETE ON e EXECUTE FUNCTION dag_guard()",
        """ALTER TABLE e ADD x int; CREATE INDEX ON e (child_id, x); DROP INDEX up;
           ALTER TABLE e DROP x""",
    ],
)
def test_a_missing_part_stops_writes_until_it_is_mended(e, damage):
    e.rows(damage)
    assert (health(e), sqlstate(e, INNOCENT)) == (["incomplete upkeep"], "55000")
    e.rows("SELECT dag_attach('e')")
    is_sound(e)


def test_a_table_that_has_lost_an_end_can_be_detached(e):
    assert sqlstate(e, "ALTER TABLE e DROP child_id") == "2BP01"
    e.rows("ALTER TABLE e DROP child_id CASCADE")
    assert sqlstate(e, "INSERT INTO e VALUES (1)") == "55000"
    e.rows("SELECT dag_detach('e'); INSERT INTO e VALUES (1)")
