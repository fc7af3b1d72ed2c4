"""The benchmark runs on a tiny tree, reads CSV files, and notices wrong answers."""

import gzip
import re
import subprocess

import forests
import pytest
import tree_csv
from arena import Arena, Run, WrongAnswer
from contenders import INTERVAL, LTREE
from crowd import Record
from main import SECTIONS
from params import named_by_first
from project import TOP
from reads import read
from results import BEST_PEER, Result, Target


@pytest.fixture
def drawing(tmp_path):
    path = tmp_path / "generated-shuffled.svg"
    path.write_text("old chart")
    return path


@pytest.fixture
def manual(tmp_path, drawing):
    path = tmp_path / "manual.md"
    path.write_text(
        f"![]({drawing.name})\n"
        "<!-- generated-shuffled reads -->\nold reads\n<!-- end -->\n"
        "<!-- generated-tree reads -->\nold order\n<!-- end -->\n"
        "<!-- generated-shuffled rollup -->\nold sums\n<!-- end -->\n"
        "<!-- generated-shuffled totals -->\n<!-- end -->\n"
    )
    return path


def bench(manual, *sections):
    """Run these sections, or all, and publish them. Returns the report."""
    command = [TOP / "test/python", TOP / "test/bench/main.py", "--smoke", "--rows=400"]
    command += ["--rounds=1", f"--out={manual.parent}", f"--publish={manual}"]
    done = subprocess.run(
        [*command, f"--only={','.join(sections)}"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-1000:]
    return done.stdout


def old_figures(drawing, manual):
    return re.findall(r"old (\w+)", manual.read_text() + drawing.read_text())


def test_one_section_is_published(drawing, manual):
    report = bench(manual, "totals")
    assert re.search(r"\| 1000× \| MISSED \|", report), f"a miss is reported: {report}"
    assert old_figures(drawing, manual) == [
        "reads",
        "order",
        "sums",
        "chart",
    ], "other figures stay as they are"
    page = manual.read_text()
    assert (
        "### Totals\n" in page and "| Count " in page
    ), f"a section is filled in: {page}"
    assert not re.search("Target|MISSED", page), f"the page gets no targets: {page}"


def test_a_whole_run_is_published(drawing, manual):
    report = bench(manual)
    assert old_figures(drawing, manual) == [
        "order"
    ], "a whole run replaces its data's figures"
    assert report.count("\n### ") == len(SECTIONS), "each section has figures"
    assert "too deep |" not in report, f"no contender is left out: {report}"
    assert ">Ancestors</text>" in drawing.read_text(), "the chart has bars"


def test_waits_and_failures_of_clients_are_told_apart(tmp_path):
    # As pgbench logs paced clients: the last column is how late a transaction began.
    (tmp_path / "log").write_text(
        "0 1 300000 0 100 500000 100000\n"
        "1 1 deadlock 1 101 0 0\n"
        "0 2 400000 1 102 300000 0\n"
    )
    record = Record({"add": [], "move": []})
    record.read(tmp_path / "log", paced=True)
    assert (record.times, dict(record.failures), round(record.each(), 6)) == (
        {"add": [0.2], "move": [0.4]},
        {"deadlock": 1},
        1,
    )


@pytest.fixture(scope="module")
def faulty():
    """An arena in which one ltree path is wrong."""
    arena = Arena("faulty", forests.full(2, 3), "tree")
    arena.holds(LTREE)
    arena.db.rows("UPDATE by_ltree SET path = '2.4' WHERE id = 4")
    yield arena
    arena.close()


@pytest.mark.parametrize("query, row", [("count", 0), ("subtree", 0), ("lineage", 3)])
def test_a_wrong_path_shows_in_a_read(faulty, query, row):
    with pytest.raises(WrongAnswer, match="ltree"):
        read(Run(faulty.tree, "tree", 1, True), faulty, [LTREE], query, [row])


def test_a_wrong_path_shows_in_a_written_table(faulty):
    with pytest.raises(WrongAnswer, match="ltree"):
        faulty.verify([INTERVAL, LTREE], [1])


def test_targets_are_judged_by_medians():
    result = Result("", {"interval": [1, 2, 9], "ltree": [24], "text path": [1.8]})
    got = [
        result.meets(Target("interval", *target))
        for target in (("ltree", 12), ("ltree", 13), (BEST_PEER, 1), ("", 2), ("", 1))
    ]
    assert got == [True, False, False, True, False]


def parse(tmp_path, data):
    (tmp_path / "tree.csv").write_bytes(data)
    found = tree_csv.read(tmp_path / "tree.csv")
    return found.parents, found.names


PLAIN = 'id,parent_id,name\n7,3,"é, b"\n3,,a\n'


@pytest.mark.parametrize(
    "name, data",
    named_by_first(
        (
            ("plain", PLAIN.encode()),
            ("gzipped", gzip.compress(PLAIN.encode())),
            ("UTF-16", PLAIN.encode("utf-16")),
            (
                "spreadsheet",
                b"Tree\r\nName;Parent ID;ID\r\n\xe9, b;3,0;7\r\n;;\r\na;NULL;3",
            ),
            ("text-keyed", PLAIN.replace("3", "x-1").encode()),
        )
    ),
)
def test_it_reads_a_file_that_is(tmp_path, name, data):
    assert parse(tmp_path, data) == ([1, forests.ROOT], ["é, b", "a"])


def test_it_reads_quotes_that_lose_no_row(tmp_path):
    got = parse(
        tmp_path, b'id,parent_id,name\n1,,"two\nlines"\n2,1,5" disk\n3,1,"Al" Smith\n'
    )[1]
    assert got == ["two\nlines", '5" disk', "Al Smith"]


@pytest.mark.parametrize(
    "rows, cause",
    (
        (b"1,0,a\n", 'line 2: no row has the id "0"'),
        (b"1,,a\n1,,b\n", "lines 2 and 3 both have"),
        (b"1,,a\n2,3,b\n3,2,c\n", 'line 3: the parents of "2" lead into a cycle'),
        (b"1,,a\nTotal\n", "line 3 lacks"),
        (b'1,,"a\n2,1,b\n3,1,c\n', "line 2: a quote is not closed"),
        (b'1,,a\n2,1,"b\n3,1,"c"\n4,1,d\n', "line 3: a quote is not closed"),
        (b'1,,a\n2,1,b\n3,1,"c', "line 4: a quote is not closed"),
        (b'1,,a\n\n\n2,1,"b\n' + b"3,1,c\n" * 30000, "line 5: a quote is not closed"),
        (b"", "no rows"),
    ),
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_it_refuses_a_file(tmp_path, rows, cause):
    with pytest.raises(tree_csv.BadData, match=re.escape(cause)):
        parse(tmp_path, b"id,parent_id,name\n" + rows)
