"""psycopg 3, in text and in binary, with no adapter registered."""

import psycopg
import pytest
from params import named_by_first

NODES = ["", "1", "1.2:-1.3", "1.10", "-9223372036854775808.9223372036854775807"]
TREE = [(1, None), (2, 1), (3, 2), (4, 1), (5, None)]


@pytest.fixture
def client(db):
    options = {"options": "-c search_path=work,public", "autocommit": True}
    with psycopg.connect(dbname=db.dbname, **options) as client:
        client.execute(
            "CREATE TABLE folders (id integer PRIMARY KEY, parent_id integer)"
        )
        client.execute("SELECT tree_attach('folders')")
        client.cursor().executemany("INSERT INTO folders VALUES (%s, %s)", TREE)
        yield client


def column(client, sql, *params, **options):
    return [row[0] for row in client.execute(sql, params, **options)]


def wire(text):
    return b"\x01" + text.encode()


@pytest.mark.parametrize(
    "mode, binary, parameter, form",
    named_by_first(
        [
            ("text", False, "%s::ni_node", str),
            ("binary", True, "%b::text::ni_node", wire),
        ]
    ),
)
def test_results_in(client, mode, binary, parameter, form):
    got = [
        column(client, f"SELECT {parameter}", node, binary=binary)[0] for node in NODES
    ]
    assert got == [form(node) for node in NODES], f"{mode}: nodes come back as sent"
    got = client.execute("SELECT * FROM folders WHERE id = 3", binary=binary).fetchall()
    assert got == [(3, 2, form("1.1.1"))], f"{mode}: SELECT *"


@pytest.mark.parametrize("parameter", ("%s", "%b::text::ni_node"))
def test_a_prepared_statement(client, parameter):
    # From its sixth run, a prepared statement may take a generic plan.
    sql = f"SELECT id FROM folders WHERE node <@ {parameter} ORDER BY node"
    got = [column(client, sql, node, prepare=True) for node in ["1.1", "2", "3"] * 4]
    assert got == ([[2, 3], [5], []] * 4)


def test_a_binary_result_as_a_binary_parameter(client):
    class WireDumper(psycopg.adapt.Dumper):
        """Sends bytes as a node's binary form."""

        format = psycopg.pq.Format.BINARY
        oid = client.execute("SELECT 'ni_node'::regtype::oid").fetchone()[0]

        def dump(self, obj):
            return obj

    cursor = client.cursor(binary=True)
    cursor.adapters.register_dumper(bytes, WireDumper)
    (node,) = cursor.execute("SELECT node FROM folders WHERE id = 2").fetchone()
    cursor.execute("SELECT id FROM folders WHERE node <@ %b ORDER BY node", [node])
    assert cursor.fetchall() == [(2,), (3,)]


def test_a_move_with_bound_ids_and_binary_copy(client):
    got = column(client, "SELECT tree_move('folders', %s, %s, %s)", 4, 2, "before")
    assert got == [1], "tree_move with bound ids"
    with client.cursor().copy("COPY folders TO STDOUT (FORMAT binary)") as copy:
        data = b"".join(copy)
    client.execute("TRUNCATE folders")
    with client.cursor().copy("COPY folders FROM STDIN (FORMAT binary)") as copy:
        copy.write(data)
    assert client.execute("SELECT id, node FROM folders ORDER BY node").fetchall() == [
        (1, "1"),
        (4, "1.0"),
        (2, "1.1"),
        (3, "1.1.1"),
        (5, "2"),
    ], "binary COPY out and in"


def test_a_malformed_node_is_refused(client):
    with pytest.raises(psycopg.Error) as caught:
        column(client, "SELECT %s::ni_node", "1..2")
    assert caught.value.sqlstate == "22P02"
