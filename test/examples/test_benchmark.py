"""The benchmark runs on a tiny tree, reads CSV files, and notices wrong answers."""

import gzip
import os
import re
import subprocess
import sys
from pathlib import Path

from harness import TOP, check, check_equal

sys.path.append(str(TOP / "test/bench"))
import forests  # noqa: E402
import tree_csv  # noqa: E402
from arena import Arena, Run, WrongAnswer  # noqa: E402
from contenders import INTERVAL, LTREE  # noqa: E402
from crowd import Record  # noqa: E402
from main import SECTIONS  # noqa: E402
from reads import read  # noqa: E402
from results import BEST_PEER, Result, Target  # noqa: E402

scratch = Path(os.environ["NT_TMP"])

manual, drawing = scratch / "manual.md", scratch / "generated-shuffled.svg"
manual.write_text(
    f"![]({drawing.name})\n"
    "<!-- generated-shuffled reads -->\nold reads\n<!-- end -->\n"
    "<!-- generated-tree reads -->\nold order\n<!-- end -->\n"
    "<!-- generated-shuffled rollup -->\nold sums\n<!-- end -->\n"
    "<!-- generated-shuffled totals -->\n<!-- end -->\n"
)
drawing.write_text("old chart")


def bench(*sections):
    """Run these sections, or all, and publish them. Returns the report."""
    command = [sys.executable, TOP / "test/bench/main.py", "--smoke", "--rows=400"]
    command += ["--rounds=1", f"--out={scratch}", f"--publish={manual}"]
    done = subprocess.run(
        [*command, f"--only={','.join(sections)}"], capture_output=True, text=True
    )
    check(done.returncode == 0, "all contenders agree", done.stderr[-3000:])
    return done.stdout


def old_figures():
    return re.findall(r"old (\w+)", manual.read_text() + drawing.read_text())


report = bench("totals")
check(re.search(r"\| 1000× \| MISSED \|", report), "a miss is reported", report)
check_equal(
    old_figures(), ["reads", "order", "sums", "chart"], "other figures stay as they are"
)
page = manual.read_text()
check("### Totals\n" in page and "| Count " in page, "a section is filled in", page)
check(not re.search("Target|MISSED", page), "the page gets no targets", page)

report = bench()
check_equal(old_figures(), ["order"], "a whole run replaces its data's figures")
check_equal(report.count("\n### "), len(SECTIONS), "each section has figures")
check("too deep |" not in report, "no contender is left out", report)
check(">Ancestors</text>" in drawing.read_text(), "the chart has bars")

# As pgbench logs paced clients: the last column is how late a transaction began.
(scratch / "log").write_text(
    "0 1 300000 0 100 500000 100000\n"
    "1 1 deadlock 1 101 0 0\n"
    "0 2 400000 1 102 300000 0\n"
)
record = Record({"add": [], "move": []})
record.read(scratch / "log", paced=True)
check_equal(
    (record.times, dict(record.failures), round(record.each(), 6)),
    ({"add": [0.2], "move": [0.4]}, {"deadlock": 1}, 1),
    "clients' waits and failures are told apart",
)


def refusal(kind, action):
    try:
        action()
    except kind as error:
        return str(error)
    return ""


tree = forests.full(2, 3)
arena = Arena("faulty", tree, "tree")
arena.holds(LTREE)
arena.db.rows("UPDATE by_ltree SET path = '2.4' WHERE id = 4")
run = Run(tree, "tree", 1, True)
for name, action in (
    ("a count", lambda: read(run, arena, [LTREE], "count", [0])),
    ("a subtree", lambda: read(run, arena, [LTREE], "subtree", [0])),
    ("a lineage", lambda: read(run, arena, [LTREE], "lineage", [3])),
    ("a written table", lambda: arena.verify([INTERVAL, LTREE], [1])),
):
    check("ltree" in refusal(WrongAnswer, action), f"a wrong path shows in {name}")
arena.close()

result = Result("", {"interval": [1, 2, 9], "ltree": [24], "text path": [1.8]})
check_equal(
    [
        result.meets(Target("interval", *target))
        for target in (("ltree", 12), ("ltree", 13), (BEST_PEER, 1), ("", 2), ("", 1))
    ],
    [True, False, False, True, False],
    "targets are judged by medians",
)


def parse(data):
    (scratch / "tree.csv").write_bytes(data)
    found = tree_csv.read(scratch / "tree.csv")
    return found.parents, found.names


plain = 'id,parent_id,name\n7,3,"é, b"\n3,,a\n'
for name, data in (
    ("plain", plain.encode()),
    ("gzipped", gzip.compress(plain.encode())),
    ("UTF-16", plain.encode("utf-16")),
    ("spreadsheet", b"Tree\r\nName;Parent ID;ID\r\n\xe9, b;3,0;7\r\n;;\r\na;NULL;3"),
    ("text-keyed", plain.replace("3", "x-1").encode()),
):
    check_equal(parse(data), ([1, forests.ROOT], ["é, b", "a"]), f"reads a {name} file")
check_equal(
    parse(b'id,parent_id,name\n1,,"two\nlines"\n2,1,5" disk\n3,1,"Al" Smith\n')[1],
    ["two\nlines", '5" disk', "Al Smith"],
    "reads quotes that lose no row",
)
for rows, cause in (
    (b"1,0,a\n", 'line 2: no row has the id "0"'),
    (b"1,,a\n1,,b\n", "lines 2 and 3 both have"),
    (b"1,,a\n2,3,b\n3,2,c\n", 'line 3: the parents of "2" lead into a cycle'),
    (b"1,,a\nTotal\n", "line 3 lacks"),
    (b'1,,"a\n2,1,b\n3,1,c\n', "line 2: a quote is not closed"),
    (b'1,,a\n2,1,"b\n3,1,"c"\n4,1,d\n', "line 3: a quote is not closed"),
    (b'1,,a\n2,1,b\n3,1,"c', "line 4: a quote is not closed"),
    (b'1,,a\n\n\n2,1,"b\n' + b"3,1,c\n" * 30000, "line 5: a quote is not closed"),
    (b"", "no rows"),
):
    said = refusal(tree_csv.BadData, lambda: parse(b"id,parent_id,name\n" + rows))
    check(cause in said, f"refuses a file: {cause}", said)
