"""examples/import_paths.sql, on tidy, untidy and faulty files."""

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
    """The error messages, if any."""
    if fresh:
        db.rows("DROP TABLE IF EXISTS categories")
    options = [f"--set={variable}" for variable in variables]
    done = psql(db, *options, "-f", str(TOP / "examples/import_paths.sql"), data=data)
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


def spreadsheet():
    sheet = io.StringIO()
    csv.writer(sheet).writerows([line] for line in LINES)
    return sheet.getvalue().encode()


def columns(delimiter):
    sheet = io.StringIO()
    rows = ((line.split(" > ") + [""])[:3] for line in LINES)
    csv.writer(sheet, delimiter=delimiter).writerows(rows)
    return sheet.getvalue().encode()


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
    "a spreadsheet's quotes": [spreadsheet()],
    "loose accents": [unicodedata.normalize("NFD", TEXT).encode()],
    "empty cells": [f";;\n{TEXT}".replace("\n", ";;\n").encode()],
    "arrows": [TEXT.replace(" > ", " -> ").encode(), "separator=->"],
    "slashes": [re.sub("^(?=.)| > ", "/", TEXT, flags=re.M).encode(), "separator=/"],
    "columns with commas": [columns(","), "separator=,"],
    "columns with semicolons": [columns(";"), "separator=;"],
    "columns with tabs": [columns("\t"), "separator=tab"],
    "an outline": [outline("   "), "outline=on"],
    "an outline with tabs and bullets": [outline("\t", "- "), "outline=on"],
    "another encoding": [TEXT.encode("cp1252"), "encoding=WIN1252"],
}


@pytest.mark.parametrize("what", READABLE)
def test_a_file_loads_with(db, what):
    data, *variables = READABLE[what]
    assert (load(db, data, *variables) or paths(db)) == TREE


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
    "A\n  B\nC\n": [2, "A A|B C", "A B C"],
    "A\\B\n": [1, "A A|B", "A\\B"],
    "A > B\nC/D\n": [2, "A>B C C|D", "A A|B C/D"],
    "A,B\n": [1, "A A|B", "A,B"],
    "A\nA -> B\n": [2, "A A|B", "A A- A-|B"],
    "1 - A\n2 - A > B\n": [1, "A A|B", "1-A 2-A 2-A|B"],
}


@pytest.mark.parametrize("text", AMBIGUOUS)
def test_it_asks_how_to_read_a_file_and_its_hints_work(db, text):
    line, *readings = AMBIGUOUS[text]
    errors = load(db, text.encode())
    options = re.findall(r"add -v (\S+)\.(?:  |$)", errors, re.M)
    got = [f"line {line} " in errors] + [
        load(db, text.encode(), *shlex.split(option))
        or " ".join(path.replace(" ", "") for path in paths(db))
        for option in options
    ]
    assert got == [True, *readings]


FAULTY = {
    "columns with tabs": ["add -v separator='tab'", b"A\tB\n"],
    "a column beside the path": ["line 1 has a control", b"A > B\t12\n"],
    "a heading": ["line 1 looks like a heading", b"Path\nA > B\n"],
    "a title": ["line 1 looks like a heading", b"Our range\n\nA > B\n"],
    "the wrong separator": ["add -v separator=';'", b"A;B\n", "separator=,"],
    "a line break in a cell": ["line 1 has a quote", b'A,"B\nC"\n', "separator=,"],
    "a ragged outline": ["line 3 is indented as no", b"A\n    B\n  C\n", "outline=on"],
    "an empty name": ["line 3 has an empty name", b"A\n\nA > > B\n"],
    "a control character": ["line 1 has a control", b"\x1b[1mA\n"],
    "an empty file": ["has no paths", b""],
    "a missing id": ["line 2 does not start with an id", b"1 - A\nA > B\n", "ids=on"],
    "a missing parent": ["line 1 has a parent that", b"1 - A > B\n", "ids=on"],
    "two ids for a path": [
        "line 2 repeats the path of id 1",
        b"1 - A\n2 - A\n",
        "ids=on",
    ],
    "one id for two paths": ["(id)=(1) already exists", b"1 - A\n1 - B\n", "ids=on"],
    "a file that is not UTF-8": ["invalid byte sequence", TEXT.encode("cp1252")],
}


@pytest.mark.parametrize("what", FAULTY)
def test_it_refuses_and_leaves_nothing(db, what):
    message, data, *variables = FAULTY[what]
    errors = load(db, data, *variables)
    assert (
        message in errors and db.value("SELECT to_regclass('categories')") is None
    ), errors


def test_the_product_taxonomy_equals_its_table(db):
    lines = shared_file("data/taxonomy-with-ids.en-US.txt")
    table = shared_file("data/product_taxonomy.csv.gz")
    _, *expected = csv.reader(io.StringIO(table.decode()))
    sql = "SELECT id, coalesce(parent_id::text, ''), name FROM categories"
    assert (load(db, lines, "ids=on") or sorted(db.rows(sql))) == sorted(
        map(tuple, expected)
    )
