"""hierarchyid values: each range's ends, and published ones from the data folder."""

import csv
import re

from data_sets import shared_file

# The first number of each range, and its bits: "x7" is seven bits of distance.
WIDE, WIDER = "x19 0 x6 0 x3 0 x1 1 x3", "x14 0 x21 0 x6 0 x3 0 x1 1 x3"
RANGES = {
    -281479271682120: f"000100 {WIDER}",
    -4294971464: f"000101 {WIDE}",
    -4168: "000110 x5 0 x3 0 x1 1 x3",
    -72: "0010 x2 0 x1 1 x3",
    -8: "00111 x3",
    0: "01 x2",
    4: "100 x2",
    8: "101 x3",
    16: "110 x2 0 x1 1 x3",
    80: "1110 x3 0 x3 0 x1 1 x3",
    1104: "11110 x5 0 x3 0 x1 1 x3",
    5200: f"111110 {WIDE}",
    4294972496: f"111111 {WIDER}",
}


def range_ends():
    """Rows for "n" and "n-1:1", whose first groups differ only in the end bit."""
    for start, layout in RANGES.items():
        pattern = re.sub(r"x(\d+)", lambda m: "x" * int(m[1]), layout).replace(" ", "")
        width = pattern.count("x")
        for distance in (0, 2**width // 3, 2**width - 1):
            group = pattern.replace("x", "{}").format(*f"{distance:0{width}b}")
            n = start + distance
            for node, bits in (f"{n}", f"{group}1"), (f"{n - 1}:1", f"{group}001011"):
                bits += "0" * (-len(bits) % 8)
                yield {"node": node, "hex": f"{int(bits, 2):0{len(bits) // 4}x}"}


def table(name):
    data = shared_file(f"data/hierarchyid/{name}.csv")
    return list(csv.DictReader(data.decode().splitlines()))


def dotted(path):
    return path.strip("/").replace(".", ":").replace("/", ".")


def decoded(db, select, rows, column, order):
    return db.column(
        f"SELECT {select} FROM unnest($1::text[]) WITH ORDINALITY t(hex, i),"
        f" ni_from_hierarchyid(decode(hex, 'hex')) node ORDER BY {order}",
        "{" + ",".join(f'"{row[column]}"' for row in rows) + "}",
    )


def test_every_range(db):
    ends = list(range_ends())
    assert decoded(db, "node", ends, "hex", "i") == [row["node"] for row in ends]


def test_published_values(db):
    pairs = table("text_hex")
    expected = [dotted(row["text"]) for row in pairs]
    assert decoded(db, "node", pairs, "hex", "i") == expected, "binary values decode"
    assert decoded(db, "node", pairs[::-1], "hex", "node") == expected, "and sort"
    got = [db.value("SELECT $1::ni_node", row["text"]) for row in pairs]
    assert got == expected, "text values parse"


def test_adventureworks(db):
    staff = table("adventureworks_employees")
    assert decoded(db, "ni_depth(node)", staff, "organization_node", "i") == [
        row["organization_level"] or "0" for row in staff
    ], "AdventureWorks has its levels"
    assert decoded(db, "hex", staff, "organization_node", "node") == sorted(
        row["organization_node"] for row in staff
    ), "AdventureWorks sorts as its bytes do"


def test_between_agrees_with_get_descendant(db):
    calls = table("get_descendant")
    query = "SELECT ni_between($1, $2, $3)"
    got = []
    for row in calls:
        arguments = row["parent"], row["child1"] or None, row["child2"] or None
        error = db.error(query, *arguments)
        got.append(error.sqlstate if error else db.value(query, *arguments))
    assert got == [dotted(row["expected"]).replace("ERROR", "22023") for row in calls]
