"""Runs the scripts in examples/ and the manual's SQL, and makes random trees."""

from __future__ import annotations

import re
import subprocess
from collections.abc import Iterator
from random import Random

import plans
from connection import Connection, empty_database, new_database
from project import TOP


def psql(
    db: Connection, *arguments: str, data: bytes = b""
) -> subprocess.CompletedProcess[bytes]:
    options = ["-XqAt", "-F", " | ", "-v", "ON_ERROR_STOP=1", "-v", "VERBOSITY=verbose"]
    return subprocess.run(
        [
            "psql",
            *options,
            "-d",
            f"dbname={db.dbname} client_encoding=UTF8",
            *arguments,
        ],
        input=data,
        capture_output=True,
        timeout=300,
    )


def source(name: str) -> str:
    return (TOP / "examples" / f"{name}.sql").read_text(encoding="utf-8")


def load_example(name: str) -> Connection:
    """Run an example in a new database; it must print the rows marked "-->"."""
    db = new_database(f"example_{name.replace('/', '_')}")
    script = source(name)
    done = psql(db, data=script.encode())
    shown = re.findall(r"^--> (.*)$", script, re.MULTILINE)
    printed = done.stdout.decode().splitlines()
    assert done.returncode == 0, done.stderr.decode()
    assert printed == shown != []
    return db


BLOCK = re.compile(r"^```sql\n(.*?)^```\n(?:\s*^```text\n(.*?)^```\n)?", re.M | re.S)
MARK = "-- end of block --"


def tidy(output: str) -> str:
    """Without trailing space, which editors strip, and psql's blank lines."""
    return "\n".join(line.rstrip() for line in output.splitlines() if line.strip())


def check_page(page: str) -> None:
    """Run a page's ```sql blocks in one session, in a new database named manual.

    Each must print the ```text block that follows it, or nothing if none does.
    """
    db = empty_database("manual")
    db.rows("ALTER DATABASE manual SET client_min_messages = warning")
    db.close()

    text = (TOP / page).read_text(encoding="utf-8")
    blocks = list(BLOCK.finditer(text))
    assert blocks, f"{page} has no examples"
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
        assert got == shown, f"{page}:{line}"


def buffers(db: Connection, sql: str) -> int:
    """What a query reads, in the functions that it calls too, once caches are warm."""
    db.rows(sql)
    top = plans.steps(db, sql, "ANALYZE, BUFFERS")[0]
    return int(top["Shared Hit Blocks"] + top["Shared Read Blocks"])


def sqlstate(db: Connection, sql: str, *params: object) -> str | None:
    error = db.error(sql, *params)
    return error.sqlstate if error else None


class Forest:
    """Ordered lists of children by id.  None stands above the roots."""

    def __init__(self) -> None:
        self.parent: dict[int, int | None] = {}
        self.children: dict[int | None, list[int]] = {None: []}

    @classmethod
    def random(cls, rng: Random, size: int, one_root: bool = False) -> Forest:
        """Ids run from 1 to size, in an order that says nothing about the tree."""
        forest = cls()
        for id in rng.sample(range(1, size + 1), size):
            root = not forest.parent or (not one_root and rng.random() < 0.05)
            forest.add(id, None if root else rng.choice(list(forest.parent)))
        return forest

    def add(self, id: int, parent: int | None) -> None:
        self.parent[id] = parent
        self.children.setdefault(id, [])
        self.children[parent].append(id)

    def move(self, id: int, parent: int | None) -> None:
        self.children[self.parent[id]].remove(id)
        self.add(id, parent)

    def remove(self, id: int) -> None:
        self.children[self.parent[id]].remove(id)
        for gone in list(self.subtree(id)):
            del self.parent[gone], self.children[gone]

    def subtree(self, id: int | None = None) -> Iterator[int]:
        """Depth first, starting with the row itself."""
        if id is not None:
            yield id
        for child in self.children[id]:
            yield from self.subtree(child)

    def lineage(self, id: int) -> list[int]:
        parent = self.parent[id]
        return [id] if parent is None else [*self.lineage(parent), id]

    def rank(self, id: int) -> int:
        return self.children[self.parent[id]].index(id) + 1

    def bounds(self) -> dict[int, tuple[int, int]]:
        """Nested sets: 2 * position - depth, and two more for each descendant."""
        bounds = {}
        for position, id in enumerate(self.subtree(), 1):
            start = 2 * position - len(self.lineage(id))
            bounds[id] = (start, start + 2 * len(list(self.subtree(id))) - 1)
        return bounds
