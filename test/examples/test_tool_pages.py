"""The SQL in docs/tools.md and editing.md runs, and its tables keep names apart."""

from examples import BLOCK, psql, sqlstate, tidy
from harness import TOP, check, check_equal, new_database


def check_tool_page(page, table):
    """The first block makes the table, and ends by drawing it."""
    db = new_database("tool_pages")
    first, *others = BLOCK.finditer((TOP / page).read_text(encoding="utf-8"))
    printed = tidy(psql(db, data=first[1].encode()).stdout.decode())
    check(printed.endswith(tidy(first[2])), f"{page} draws what it shows", printed)
    done = psql(db, data="".join(block[1] for block in others).encode())
    check(done.returncode == 0, f"{page}: the examples run", done.stderr.decode())

    load = f"""SELECT tree_from_json('{table}',
               '{{"name": "system", "children": [{{"name": "feeds"}}]}}')"""
    check_equal(
        [sqlstate(db, load), sqlstate(db, load)],
        [None, "23505"],
        f"{page}: the table refuses a second root of one name",
    )
    db.close()


check_tool_page("docs/tools.md", "folders")
check_tool_page("docs/editing.md", "pages")
