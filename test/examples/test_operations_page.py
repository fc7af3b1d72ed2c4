"""The code in docs/operations.md and docs/concurrency.md does what they say."""

import re
from types import SimpleNamespace

import psycopg
import pytest
from connection import Connection, new_database
from examples import psql
from project import TOP


def blocks(page, language):
    text = (TOP / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


# A new block must get a name here, and a test below.
HEALTH, ATTACH, GIVE_UP, PARTITION, MOVE, SWITCH, LOAD = blocks("operations.md", "sql")


def run(db, script):
    done = psql(db, data=script.encode())
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode().splitlines()


@pytest.fixture
def db():
    db = new_database("operations_page")
    db.rows(
        """CREATE TABLE comments (
               id int PRIMARY KEY, parent_id int, post_id int NOT NULL);
           INSERT INTO comments VALUES (1, NULL, 7), (2, 1, 7)"""
    )
    return db


def test_attach_load_and_give_up(db):
    run(db, ATTACH)
    run(db, LOAD.replace("STDIN;\n", "STDIN;\n4\t3\t7\n3\t2\t7\n\\.\n"))
    nodes = db.column("SELECT node FROM comments ORDER BY id")
    assert nodes == ["7~1", "7~1.1", "7~1.1.1", "7~1.1.1.1"]
    run(db, GIVE_UP)
    assert db.rows("TABLE comments ORDER BY id LIMIT 1") == [("1", None, "7")]


def test_the_routine_check_finds_faults(db):
    run(db, ATTACH)
    assert run(db, HEALTH) == []
    run(
        db,
        """SET session_replication_role = replica;
           INSERT INTO comments VALUES (3, 2, 7)""",
    )
    (fault,) = run(db, HEALTH)
    assert fault.startswith("comments | ") and " | unplaced | " in fault
    db.rows("ALTER TABLE comments DISABLE TRIGGER USER")
    (problem,) = run(db, HEALTH)
    assert problem.startswith("comments | disabled upkeep | ")


def test_a_unique_index_gives_way_to_a_plain_one(db):
    attach = "SELECT tree_attach('comments', scope => '{post_id}', unique_index => $1)"
    unique = """SELECT indexdef LIKE '%UNIQUE%' FROM pg_indexes
                WHERE indexdef LIKE '%(post_id, node)'"""
    db.rows(attach, "true")
    assert db.column(unique) == ["t"]
    db.rows(attach, "false")
    run(db, SWITCH)
    assert db.column(unique) == ["f"]
    assert run(db, HEALTH) == []


def test_a_tree_moves_to_another_partition(db):
    link = "INSERT INTO links VALUES (1, 2);"
    run(db, PARTITION + MOVE.replace("BEGIN;", f"{link} BEGIN;"))
    assert db.rows("SELECT id, node FROM pages_2") == [("1", "2~1"), ("2", "2~1.1")]
    assert db.rows("TABLE links") + db.rows("TABLE pages_1") == [("2", "2")]


def test_the_loop_retries_a_serialization_failure(db):
    db.rows(
        """CREATE TABLE folders (id int PRIMARY KEY, parent_id int);
           INSERT INTO folders VALUES (1, NULL), (2, NULL), (3, NULL);
           SELECT tree_attach('folders')"""
    )
    session = Connection(db.dbname)
    session.rows("SET default_transaction_isolation = 'repeatable read'")
    meanwhile = ["UPDATE folders SET parent_id = 1 WHERE id = 2"]

    def execute(sql, values):
        """The target moves after the first attempt has taken its snapshot."""
        session.rows("SELECT 1")
        if meanwhile:
            db.rows(meanwhile.pop())
        session.driver.execute(sql % tuple(values))

    proxy = SimpleNamespace(transaction=session.driver.transaction, execute=execute)
    names = {"psycopg": psycopg, "connection": proxy, "target": 2, "folder": 3}
    (loop,) = blocks("concurrency.md", "python")
    exec(loop, names)
    assert names["attempt"] == 1
    assert db.value("SELECT node FROM folders WHERE id = 3") == "1.1.1"
