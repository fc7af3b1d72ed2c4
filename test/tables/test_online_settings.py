"""tree_attach_concurrently turns lock_timeout off, and always turns it on again."""

import pytest
from connection import Connection
from online_attach import STOPS, TRIPWIRES, call_sql, stop_at
from trees import Table

SETTING = "SELECT setting, source FROM pg_settings WHERE name = 'lock_timeout'"


@pytest.fixture(scope="module", autouse=True)
def shared_objects(database):
    database.rows(TRIPWIRES)


@pytest.fixture
def table(db):
    Table(db, "interval").create(key=None, more="CHECK (count_write())")
    db.rows("INSERT INTO t SELECT i, nullif(i / 3, 0) FROM generate_series(1, 100) i")


@pytest.mark.parametrize("stop", STOPS)
def test_the_setting_outlasts_a_failure_and_a_success(db, table, stop):
    db.rows("SET lock_timeout = '7s'")
    stop_at(db, stop, call_sql(batch_rows=7))
    assert db.rows(SETTING) == [("7000", "session")]
    db.rows(call_sql())
    assert db.rows(SETTING) == [("7000", "session")]


def test_a_default_stays_a_default(db, table):
    db.rows(f"ALTER DATABASE {db.dbname} SET lock_timeout = '8s'")
    session = Connection(db.dbname)
    db.rows(f"ALTER DATABASE {db.dbname} RESET lock_timeout")
    session.rows("SET search_path = work, public")
    session.rows(call_sql())
    assert session.rows(SETTING) == [("8000", "database")]
