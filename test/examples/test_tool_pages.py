"""The SQL in docs/tools.md and editing.md runs, and its tables keep names apart."""

import pytest
from connection import new_database
from examples import BLOCK, psql, sqlstate, tidy
from project import TOP


@pytest.mark.parametrize(
    "page, table", [("docs/tools.md", "folders"), ("docs/editing.md", "pages")]
)
def test_tool_page(page, table):
    """The first block makes the table, and ends by drawing it."""
    db = new_database("tool_pages")
    first, *others = BLOCK.finditer((TOP / page).read_text(encoding="utf-8"))
    printed = tidy(psql(db, data=first[1].encode()).stdout.decode())
    assert printed.endswith(tidy(first[2])), f"{page} draws what it shows: {printed}"
    done = psql(db, data="".join(block[1] for block in others).encode())
    assert done.returncode == 0, f"{page}: the examples run: {done.stderr.decode()}"

    load = f"""SELECT tree_from_json('{table}',
               '{{"name": "system", "children": [{{"name": "feeds"}}]}}')"""
    assert [sqlstate(db, load), sqlstate(db, load)] == [
        None,
        "23505",
    ], f"{page}: the table refuses a second root of one name"
