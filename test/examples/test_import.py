"""The imports in examples/, on tidy, untidy and faulty files."""

import csv
import io
import re
import shlex
import unicodedata

import pytest
from data_sets import shared_file
from examples import psql
from project import TOP


@pytest.fixture
def db(database):
    """psql works in the schema public."""
    return database


def load(db, data, *variables, fresh=True):
    """The error messages, if any.  A variable without "=" names the script."""
    (layout,) = [v for v in variables if "=" not in v] or ["paths"]
    if fresh:
        db.rows("DROP TABLE IF EXISTS categories")
    variables += ("ON_ERROR_STOP=off",)
    options = [f"--set={variable}" for variable in variables if "=" in variable]
    done = psql(db, *options, "-f", f"{TOP}/examples/import_{layout}.sql", data=data)
    return done.stderr.decode(errors="replace") if done.returncode else ""


def paths(db):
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


def as_csv(rows, **dialect):
    sheet = io.StringIO()
    csv.writer(sheet, **dialect).writerows(rows)
    return sheet.getvalue().encode()


LEVELS = [(line.split(" > ") + [""])[:3] for line in LINES]
CODES = list(
    zip(["1", "1.1", "1.1.0", "1.10", "10", "10.1"], [p.split("|")[-1] for p in TREE])
)
STAIRCASE = [[""] * path.count("|") + path.split("|")[-1:] for path in TREE]
DRAWN = 'Wine\n├── Rosé, dry\n│   └── 6" \\N\n└── Port\nFood\n└── Fruit\n'
MARKDOWN = '# Wine\n* Rosé, dry\n  * 6" \\N\n\n### Port\n# Food\n  - Fruit\n'


def columns(delimiter):
    return as_csv(LEVELS, delimiter=delimiter)


def coded(codes):
    return as_csv(zip(codes.split(), (name for _, name in CODES)))


def outline(indent, bullet=""):
    return "".join(
        f"{indent * path.count('|')}{bullet}{path.split('|')[-1]}\n" for path in TREE
    ).encode()


READABLE = {
    "plain lines": [TEXT.encode()],
    "no last newline": [TEXT.rstrip().encode()],
    "CRLF and a byte order mark": [TEXT.replace("\n", "\r\n").encode("utf-8-sig")],
    "comments and blank lines": [f"# Version 1\n\n \t\n{TEXT}\n".encode()],
    "no spaces": [TEXT.replace(" > ", ">").encode()],
    "odd spaces": [TEXT.replace(" > ", "\t>\u00a0").replace("\n", " \n ").encode()],
    "no-break spaces": [TEXT.replace(" ", "\u00a0").encode()],
    "a spreadsheet's quotes": [as_csv([line] for line in LINES)],
    "loose accents": [unicodedata.normalize("NFD", TEXT).encode()],
    "empty cells": [f";;\n{TEXT}".replace("\n", ";;\n").encode()],
    "arrows": [TEXT.replace(" > ", " -> ").encode(), "separator=->"],
    "slashes": [re.sub("^(?=.)| > ", "/", TEXT, flags=re.M).encode(), "separator=/"],
    "columns with commas": [columns(","), "separator=,"],
    "columns with semicolons": [columns(";"), "separator=;"],
    "columns with tabs": [columns("\t"), "separator=tab"],
    "an outline": [outline("   "), "outline=on"],
    "an outline with tabs and bullets": [outline("\t", "- "), "outline=on"],
    "a title that is skipped": [f"Our range\n\n{TEXT}".encode(), "skip=1"],
    "a drawn outline": [DRAWN.encode(), "outline"],
    "an outline drawn in ASCII": [
        DRAWN.translate(str.maketrans("├└│─", "|`|-")).encode(),
        "outline",
    ],
    "headings as levels": [MARKDOWN.encode(), "outline", "headings=on"],
    "headings as comments": [b"# Draft\n" + outline(" "), "outline", "headings=off"],
    "a marked heading in quotes": [b'"#Kind","Sort"\r\n' + columns(","), "separator=,"],
    "a staircase": [as_csv(STAIRCASE), "columns", "empty=fill"],
    "merged cells": [
        as_csv(
            [["Wine", "Rosé, dry"], ["Wine", "", '6" \\N'], ["", "Port"], LEVELS[1]]
        ),
        "columns",
        "empty=fill",
    ],
    "a level that is lacking": [
        as_csv([a, "", b, c] for a, b, c in LEVELS),
        "columns",
        "empty=skip",
    ],
    "columns by number": [
        as_csv([c, 12, a, b] for a, b, c in LEVELS),
        "columns",
        "columns=3,4,1",
    ],
    "dotted codes": [as_csv(CODES), "codes"],
    "codes that end in a dot": [coded("1. 1.1. 1.1.1. 1.10. 10. 10.1."), "codes"],
    "codes with a gap": [
        coded("A A-1-1 A-1-1-1 A-2 B B-1"),
        "codes",
        "code_separator=-",
    ],
    "padded codes": [
        coded("01.00.000 01.10.000 01.10.100 01.20.000 10.00.000 10.00.001"),
        "codes",
        "padding=0",
    ],
    "padded codes of a fixed width": [
        coded("100000 101000 101010 101100 110000 110100"),
        "codes",
        "padding=00",
        "code_separator=",
    ],
    "a numbered outline": [
        "".join(f"{code} {name} \n" for code, name in CODES).encode(),
        "codes",
        "separator= ",
    ],
    "another encoding": [TEXT.encode("cp1252"), "encoding=WIN1252"],
}


@pytest.mark.parametrize("what", READABLE)
def test_a_file_loads_with(db, what):
    data, *variables = READABLE[what]
    assert (load(db, data, *variables) or paths(db)) == TREE


TABLES = {
    "columns": [["Kind", "Sort", "Size"], *LEVELS],
    "codes": [["Code", "Title"], *CODES],
}
# The ways in which people save a table, each with the options that it needs.
SAVED = {
    "as it is": [as_csv],
    "with LF": [lambda rows: as_csv(rows, lineterminator="\n")],
    "with CR": [lambda rows: as_csv(rows, lineterminator="\r")],
    "with a byte order mark": [lambda rows: b"\xef\xbb\xbf" + as_csv(rows)],
    "all in quotes": [lambda rows: as_csv(rows, quoting=csv.QUOTE_ALL)],
    "with semicolons": [lambda rows: as_csv(rows, delimiter=";"), "separator=;"],
    "with tabs": [lambda rows: as_csv(rows, delimiter="\t"), "separator=tab"],
    "below titles": [lambda rows: as_csv([["sep=,"], ["Range", "2024"], [], *rows])],
    "with empty rows": [
        lambda rows: as_csv([*rows[:2], [], [" "], *rows[2:], [""] * 3])
    ],
    "with spaces": [lambda rows: as_csv([f" {c} " for c in row] for row in rows)],
    "under capitals": [lambda rows: as_csv([map(str.upper, rows[0]), *rows[1:]])],
    "in reverse": [lambda rows: as_csv(row[::-1] for row in rows)],
    "beside notes": [lambda rows: as_csv(['#a,\r\n"b"', *row, ""] for row in rows)],
}


@pytest.mark.parametrize("layout", TABLES)
@pytest.mark.parametrize("how", SAVED)
def test_a_table_loads_when_saved(db, layout, how):
    save, *options = SAVED[how]
    data, chosen = save(TABLES[layout]), f"columns={','.join(TABLES[layout][0])}"
    assert (load(db, data, layout, chosen, *options) or paths(db)) == TREE
    if options:
        assert "-v separator=" in load(db, data, layout, chosen)


def test_a_marked_heading_needs_no_option(db):
    got = load(db, b'"#Area","Town"\nA,B\nC,D\n', "separator=,") or paths(db)
    assert got == ["A", "A|B", "C", "C|D"]


def test_codes_are_kept_and_may_come_in_any_order(db):
    data = b"2.1,Other\n1,\n2,Debts\n2.2,Other\n"
    assert load(db, data, "codes") + load(db, data, "codes", fresh=False) == ""
    assert db.rows("SELECT node, code, name FROM categories ORDER BY node") == [
        ("1", "1", ""),
        ("2", "2", "Debts"),
        ("2.1", "2.1", "Other"),
        ("2.2", "2.2", "Other"),
    ]


def test_a_second_run_adds_only_what_is_new(db):
    assert load(db, TEXT.encode()) == ""
    assert (load(db, f"Food > Bread\n{TEXT}".encode(), fresh=False) or paths(db)) == [
        *TREE,
        "Food|Bread",
    ]


def test_a_number_is_part_of_the_name_unless_ids_are_asked_for(db):
    assert (load(db, b"2024 - Q1 > Sales\n") or paths(db)) == [
        "2024 - Q1",
        "2024 - Q1|Sales",
    ]


def test_ids_children_before_their_parent_and_the_next_id(db):
    got = (
        load(db, b"7 - A > C\n2 - A > B\n9 - A\n", "ids=on")
        or load(db, b"A > D\n", fresh=False)
        or db.rows("SELECT id, parent_id, name FROM categories ORDER BY node")
    )
    assert got == [("9", None, "A"), ("7", "9", "C"), ("2", "9", "B"), ("10", "9", "D")]


# A file that can be read in two ways is refused.  Each option in the hint gives one.
AMBIGUOUS = {
    "A -> B\nA\n": ["paths", 1, "A A|B", "A- A-|B A"],
    "2 - A > B\n1 - A\n": ["paths", 1, "A A|B", "2-A 2-A|B 1-A"],
    "A\nB\n": ["paths", 1, "A B"],
    "A\nB > C\n": ["paths", 1, "B B|C", "A B B|C"],
    "A,B\nC,D\n": ["columns", 1, "C C|D", "A A|B C C|D"],
    "A,B,C\nA,,D\n": ["columns", 2, "A A|B A|B|C A|D", "A A|B A|B|C A|B|D"],
    "A,B\na.,C\nA,D\n": ["columns", 2, "A A|B A|D a. a.|C"],
    "# A\nB\n C\n": ["outline", 1, "A A|B A|B|C", "B B|C"],
}


@pytest.mark.parametrize("text", AMBIGUOUS)
def test_it_asks_how_to_read_a_file_and_its_hints_work(db, text):
    layout, line, *readings = AMBIGUOUS[text]
    errors = load(db, text.encode(), layout)
    options = re.findall(r"add -v (\S+?)(?:, or more)?\.(?:  |$)", errors, re.M)
    got = [f"line {line} " in errors] + [
        load(db, text.encode(), layout, *shlex.split(option))
        or " ".join(path.replace(" ", "") for path in paths(db))
        for option in options
    ]
    assert got == [True, *readings]


FAULTY = {
    "columns with tabs": ["add -v separator=tab", b"A\tB\n"],
    "a column beside the path": ["line 1 has a control", b"A > B\t12\n"],
    "another separator": ["are roots", b"A\nA:B\nA:B:C\n"],
    "an outline": ["import_outline.sql", b"A\n  B\nC\n"],
    "a numbered outline": ["import_codes.sql", b"1 A\n1.1 B\n2 C\n"],
    "a staircase as an outline": ["import_columns.sql", b"A,\n,B\n", "outline=on"],
    "the wrong separator": ["-v separator=';'", b"A;B\nA;C\n", "separator=,"],
    "codes as levels": ["import_codes.sql", b"No,Name\n1,A\n1.1,B\n", "separator=,"],
    "a column of figures": ["column of numbers", b"A,B,12\nA,C,8\n", "separator=,"],
    "a staircase with gaps": [
        "line 2 has no root",
        b"A\n,B\n",
        "columns",
        "empty=skip",
    ],
    "a line break in a cell": ["line 1 has a control", b'A,"B\nC"\n', "separator=,"],
    "an open quote": ["line 2 has a quote", b'A,B\nA,"C\nA,D\n', "columns"],
    "a stray quote": ["line 1 has a quote", b'A,"B\nA,"C"\n', "columns"],
    "a missing heading": ["is no header", b"X,Y\nA,B\n", "columns", "columns=X,Z"],
    "a bare comma": ["line 2 has more cells", b"X,Y\n1,A, B\n", "codes", "columns=X,Y"],
    "a header alone": ["the input has none", b"X,Y\n", "codes", "columns=X,Y"],
    "a header above codes": ["line 1 may be a title", b"X,Y\n1,A\n1.1,B\n", "codes"],
    "a note below codes": [
        "line 3 does not have a code",
        b"1,A\n1.1,B\nEnd\n",
        "codes",
    ],
    "padded codes": ["-v padding=0", b"1.0,A\n1.1,B\n", "codes"],
    "a repeated code": ['code "1.1"', b"1,A\n1.1,B\n1.1,C\n", "codes"],
    "mixed line ends": ["mixed line ends", b"A,B\r\nA,C\nA,D\r\n", "columns"],
    "tabs and spaces": ["line 3 is indented as no", b"A\n\tB\n    C\n", "outline"],
    "a ragged outline": ["line 3 is indented as no", b"A\n    B\n  C\n", "outline=on"],
    "an empty name": ["line 3 has an empty name", b"A\n\nA > > B\n"],
    "a control character": ["line 1 has a control", b"\x1b[1mA\n"],
    "an empty file": ["the input is empty", b""],
    "a missing id": ["line 2 does not start with an id", b"1 - A\nA > B\n", "ids=on"],
    "a missing parent": ["line 1 has a parent that", b"1 - A > B\n", "ids=on"],
    "two ids for a path": [
        "line 2 repeats the path of another id",
        b"1 - A\n2 - A\n3 - A > B\n",
        "ids=on",
    ],
    "one id for two paths": [
        "(id)=(1) already exists",
        b"1 - A\n1 - A > B\n",
        "ids=on",
    ],
    "a file that is not UTF-8": ["invalid byte sequence", TEXT.encode("cp1252")],
}


@pytest.mark.parametrize("what", FAULTY)
def test_it_refuses_and_leaves_nothing(db, what):
    message, data, *variables = FAULTY[what]
    errors = load(db, data, *variables)
    assert (
        message in errors
        and "is aborted" not in errors
        and db.value("SELECT to_regclass('categories')") is None
    ), errors


def test_the_product_taxonomy_equals_its_table(db):
    lines = shared_file("data/taxonomy-with-ids.en-US.txt")
    table = shared_file("data/product_taxonomy.csv.gz")
    _, *expected = csv.reader(io.StringIO(table.decode()))
    sql = "SELECT id, coalesce(parent_id::text, ''), name FROM categories"
    assert (load(db, lines, "ids=on") or sorted(db.rows(sql))) == sorted(
        map(tuple, expected)
    )


# The counts are those that the files' sources give.
@pytest.mark.parametrize(
    "name, expected",
    [
        ("cofog.csv", {"rows": 188, "roots": 10}),
        ("chart_of_accounts.csv", {"rows": 234, "roots": 7}),
        ("un_m49.csv", {"roots": 1, "leaves": 249}),
    ],
)
def test_a_published_file_loads_by_the_manual(db, name, expected):
    data = shared_file(f"data/outlines/{name}")
    page = (TOP / "docs/recipes.md").read_text(encoding="utf-8").replace("\\\n", "")
    (command,) = re.findall(f"^psql .*< {name}.*", page, re.M)
    layout = re.search(r"import_(\w+)", command)[1]
    assert load(db, data, layout, *(w for w in shlex.split(command) if "=" in w)) == ""
    where = {"rows": "true", "roots": "parent_id IS NULL", "leaves": "tree_is_leaf(c)"}
    assert expected == {
        what: int(db.value(f"SELECT count(*) FROM categories c WHERE {where[what]}"))
        for what in expected
    }
