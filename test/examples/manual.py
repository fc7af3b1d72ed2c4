"""The SQL in the manual gives the results that it shows.

Usage: manual.py [PAGE...]

A page's ```sql blocks run in order, in one psql session on an empty database.  Each
must print the ```text block that follows it, or nothing if none does.
"""

import re
import subprocess
import sys

from harness import TOP, Connection, check

BLOCK = re.compile(r"^```sql\n(.*?)^```\n(?:\s*^```text\n(.*?)^```\n)?", re.M | re.S)
MARK = "-- end of block --"


def tidy(output):
    """Without trailing space, which editors strip, and psql's blank lines."""
    return "\n".join(line.rstrip() for line in output.splitlines() if line.strip())


def check_page(page):
    admin = Connection("postgres")
    admin.rows("DROP DATABASE IF EXISTS manual")
    admin.rows("CREATE DATABASE manual")
    admin.rows("ALTER DATABASE manual SET client_min_messages = warning")
    admin.close()

    text = (TOP / page).read_text(encoding="utf-8")
    blocks = list(BLOCK.finditer(text))
    check(bool(blocks), f"{page} has examples")
    outputs = subprocess.run(
        ["psql", "-Xq", "-Pfooter=off", "-vVERBOSITY=terse"]
        + ["dbname=manual client_encoding=UTF8"],
        input="".join(f"{block[1]}\\echo '{MARK}'\n" for block in blocks),
        encoding="utf-8",
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        check=True,
    ).stdout.split(MARK)
    for i, block in enumerate(blocks):
        line = text.count("\n", 0, block.start()) + 1
        got, shown = tidy(outputs[i]), tidy(block[2] or "")
        check(got == shown, f"{page}:{line}", f"got:\n{got}\nshown:\n{shown}")


for page in sys.argv[1:] or ["README.md", "docs/guide.md"]:
    check_page(page)
