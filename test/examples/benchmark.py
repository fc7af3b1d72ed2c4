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
from main import SECTIONS, publish  # noqa: E402
from reads import read  # noqa: E402
from results import BEST_PEER, Result, Target  # noqa: E402

scratch = Path(os.environ["NT_TMP"])

done = subprocess.run(
    [sys.executable, TOP / "test/bench/main.py", "--smoke", "--rows=400", "--rounds=1"]
    + [f"--out={scratch}"],
    capture_output=True,
    text=True,
)
if check(done.returncode == 0, "all contenders agree", done.stderr[-3000:]):
    page = (scratch / "generated-shuffled/report.md").read_text()
    check_equal(page.count("|\n| --- |"), len(SECTIONS) + 1, "each section has a table")
    check("too deep" not in page, "no contender is left out", page)
    chart = (scratch / "generated-shuffled/chart.svg").read_text()
    check(">Ancestors</text>" in chart, "the chart has bars")

    folder, manual = scratch / "generated-shuffled", scratch / "manual.md"
    drawing = scratch / "generated-shuffled.svg"
    blocks = "![](generated-shuffled.svg)\n" + "".join(
        f"<!-- generated-shuffled {part} -->\nold {part}\n<!-- end -->\n"
        for part in ("targets", "reads", "growth")
    )

    def left_by_publishing():
        manual.write_text(blocks)
        drawing.write_text("old chart")
        publish(folder, "title", manual)
        return re.findall(r"old (\w+)", manual.read_text() + drawing.read_text())

    check_equal(left_by_publishing(), [], "a whole run replaces every figure")
    (folder / "reads.json").unlink()
    check_equal(
        left_by_publishing(),
        ["targets", "reads", "chart"],
        "a part of a run leaves the summaries whole",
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
