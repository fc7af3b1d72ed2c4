"""psycopg 3, in text and in binary, with no adapter registered."""

import os

import psycopg
from harness import check, check_equal

NODES = ["", "1", "1.2:-1.3", "1.10", "-9223372036854775808.9223372036854775807"]
TREE = [(1, None), (2, 1), (3, 2), (4, 1), (5, None)]

db = psycopg.connect(host=os.environ["NT_TMP"], autocommit=True)
db.execute("CREATE EXTENSION nested_tree")
db.execute("CREATE TABLE folders (id integer PRIMARY KEY, parent_id integer)")
db.execute("SELECT tree_attach('folders')")
db.cursor().executemany("INSERT INTO folders VALUES (%s, %s)", TREE)


def column(sql, *params, **options):
    return [row[0] for row in db.execute(sql, params, **options)]


def wire(text):
    return b"\x01" + text.encode()


for mode, binary, parameter, form in [
    ("text", False, "%s::ni_node", str),
    ("binary", True, "%b::text::ni_node", wire),
]:
    check_equal(
        [column(f"SELECT {parameter}", node, binary=binary)[0] for node in NODES],
        [form(node) for node in NODES],
        f"{mode}: nodes come back as sent",
    )
    check_equal(
        db.execute("SELECT * FROM folders WHERE id = 3", binary=binary).fetchall(),
        [(3, 2, form("1.1.1"))],
        f"{mode}: SELECT *",
    )

# From its sixth run, a prepared statement may take a generic plan.
for parameter in "%s", "%b::text::ni_node":
    sql = f"SELECT id FROM folders WHERE node <@ {parameter} ORDER BY node"
    check_equal(
        [column(sql, node, prepare=True) for node in ["1.1", "2", "3"] * 4],
        [[2, 3], [5], []] * 4,
        f"node <@ {parameter}, prepared",
    )


class WireDumper(psycopg.adapt.Dumper):
    """Sends bytes as a node's binary form."""

    format = psycopg.pq.Format.BINARY
    (oid,) = column("SELECT 'ni_node'::regtype::oid")

    def dump(self, obj):
        return obj


cursor = db.cursor(binary=True)
cursor.adapters.register_dumper(bytes, WireDumper)
(node,) = cursor.execute("SELECT node FROM folders WHERE id = 2").fetchone()
cursor.execute("SELECT id FROM folders WHERE node <@ %b ORDER BY node", [node])
check_equal(cursor.fetchall(), [(2,), (3,)], "a binary result as a binary parameter")

check_equal(
    column("SELECT tree_move('folders', %s, %s, %s)", 4, 2, "before"),
    [1],
    "tree_move with bound ids",
)
with db.cursor().copy("COPY folders TO STDOUT (FORMAT binary)") as copy:
    data = b"".join(copy)
db.execute("TRUNCATE folders")
with db.cursor().copy("COPY folders FROM STDIN (FORMAT binary)") as copy:
    copy.write(data)
check_equal(
    db.execute("SELECT id, node FROM folders ORDER BY node").fetchall(),
    [(1, "1"), (4, "1.0"), (2, "1.1"), (3, "1.1.1"), (5, "2")],
    "binary COPY out and in",
)

try:
    column("SELECT %s::ni_node", "1..2")
    check(False, "a malformed node is refused")
except psycopg.Error as error:
    check_equal(error.sqlstate, "22P02", "a malformed node is refused")
