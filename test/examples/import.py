"""examples/import_paths.sql, on tidy, untidy and faulty files."""

import csv
import io

from examples import psql
from harness import TOP, check, check_equal, new_database, shared_file

db = new_database("example_import")


def load(data, *variables, fresh=True):
    """The error messages, if any."""
    if fresh:
        db.rows("DROP TABLE IF EXISTS categories")
    options = [f"--set={variable}" for variable in variables]
    done = psql(db, *options, "-f", str(TOP / "examples/import_paths.sql"), data=data)
    return done.stderr.decode(errors="replace") if done.returncode else ""


def paths():
    return db.column(
        "SELECT array_to_string(tree_path(c), '|') FROM categories c ORDER BY node"
    )


LINES = ['Wine > Rosé, dry > 6" \\N', "Food > Fruit", "Wine > Port", "Food > Fruit"]
TREE = [
    "Wine",
    "Wine|Rosé, dry",
    'Wine|Rosé, dry|6" \\N',
    "Wine|Port",
    "Food",
    "Food|Fruit",
]
TEXT = "".join(f"{line}\n" for line in LINES)
spreadsheet = io.StringIO()
csv.writer(spreadsheet).writerows([line] for line in LINES)

for what, data, *variables in [
    ("plain lines", TEXT.encode()),
    ("no last newline", TEXT.rstrip().encode()),
    ("CRLF and a byte order mark", TEXT.replace("\n", "\r\n").encode("utf-8-sig")),
    ("comments and blank lines", f"# Version 1\n\n \t\n{TEXT}\n".encode()),
    ("no spaces", TEXT.replace(" > ", ">").encode()),
    ("odd spaces", TEXT.replace(" > ", "\t>\u00a0").replace("\n", " \n ").encode()),
    ("no-break spaces", TEXT.replace(" ", "\u00a0").encode()),
    ("a spreadsheet's quotes", spreadsheet.getvalue().encode()),
    ("another encoding", TEXT.encode("cp1252"), "encoding=WIN1252"),
]:
    check_equal(load(data, *variables) or paths(), TREE, f"import: {what}")

check_equal(
    load(f"Food > Bread\n{TEXT}".encode(), fresh=False) or paths(),
    [*TREE, "Food|Bread"],
    "import: a second run adds only what is new",
)
check_equal(
    load(b"2024 - Q1 > Sales\n") or paths(),
    ["2024 - Q1", "2024 - Q1|Sales"],
    "import: a number is part of the name unless ids are asked for",
)
check_equal(
    load(b"7 - A > C\n2 - A > B\n9 - A\n", "ids=on")
    or load(b"A > D\n", fresh=False)
    or db.rows("SELECT id, parent_id, name FROM categories ORDER BY node"),
    [("9", None, "A"), ("7", "9", "C"), ("2", "9", "B"), ("10", "9", "D")],
    "import: ids, children before their parent, and the next id",
)

for what, message, data, *variables in [
    ("an empty name", "line 3 has an empty name", b"A\n\nA > > B\n"),
    ("a control character", "line 1 has a control", b"\x1b[1mA\n"),
    ("an empty file", "has no paths", b""),
    ("a missing id", "line 2 does not start with an id", b"1 - A\nA > B\n", "ids=on"),
    ("a missing parent", "line 1 has a parent that", b"1 - A > B\n", "ids=on"),
    (
        "two ids for a path",
        "line 2 repeats the path of id 1",
        b"1 - A\n2 - A\n",
        "ids=on",
    ),
    ("one id for two paths", "(id)=(1) already exists", b"1 - A\n1 - B\n", "ids=on"),
    ("a file that is not UTF-8", "invalid byte sequence", TEXT.encode("cp1252")),
]:
    errors = load(data, *variables)
    check(
        message in errors and db.value("SELECT to_regclass('categories')") is None,
        f"import: refuses {what}, and leaves nothing",
        errors,
    )

lines = shared_file("data/taxonomy-with-ids.en-US.txt")
table = shared_file("data/product_taxonomy.csv.gz")
if lines and table:
    _, *expected = csv.reader(io.StringIO(table.decode()))
    sql = "SELECT id, coalesce(parent_id::text, ''), name FROM categories"
    check_equal(
        load(lines, "ids=on") or sorted(db.rows(sql)),
        sorted(map(tuple, expected)),
        "import: the product taxonomy equals its table",
    )
