"""docs/recipes.md: its results, its costs, and a role that tries to leave."""

import random
import re

import pytest
from connection import Connection
from examples import buffers, check_page, sqlstate
from project import TOP

PAGE = "docs/recipes.md"


@pytest.fixture
def db():
    """A database that holds what the page's SQL has made."""
    check_page(PAGE)
    session = Connection("manual")
    yield session
    session.reset()
    try:
        assert session.rows("SELECT * FROM tree_check('folders')") == []
    finally:
        session.rows("DROP OWNED BY ann; DROP ROLE ann")


def statement(start):
    """The page's statement that starts so."""
    text = (TOP / PAGE).read_text(encoding="utf-8")
    (found,) = re.findall(f"^{re.escape(start)}[^;]*", text, re.M)
    return found


def test_confinement(db):
    """Ann's home is 1, with 2 > 3 > 4 and 6 below it.  Bob's is 7, with 8."""
    everything = "SELECT id, parent_id, node FROM folders ORDER BY id"
    before = db.rows(everything)
    db.rows("SET ROLE ann")
    assert db.column("SELECT id FROM folders WHERE id < 10 ORDER BY id") == list(
        "123456"
    ), "a role sees its home alone"
    for what, sql in {
        "insert elsewhere": "INSERT INTO folders VALUES (50, 7, 'x')",
        "insert a root": "INSERT INTO folders VALUES (50, NULL, 'x')",
        "insert below a row that goes elsewhere": "INSERT INTO folders"
        " VALUES (51, 50, 'x'), (50, 7, 'x')",
        "insert with a node of its home": "INSERT INTO folders (parent_id, name, node)"
        " VALUES (7, 'x', '1.50')",
        "move a row out": "UPDATE folders SET parent_id = 8 WHERE id = 2",
        "make a row a root": "UPDATE folders SET parent_id = NULL WHERE id = 2",
        "move every row out, reading none": "UPDATE folders SET parent_id = 7",
        "leave by way of a row that leaves": "UPDATE folders SET parent_id ="
        " CASE id WHEN 2 THEN 6 ELSE 7 END WHERE id IN (2, 6)",
        "leave by an upsert": "INSERT INTO folders VALUES (2, 1, 'x')"
        " ON CONFLICT (id) DO UPDATE SET parent_id = 7",
        "take a row by an upsert": "INSERT INTO folders VALUES (8, 1, 'x')"
        " ON CONFLICT (id) DO UPDATE SET parent_id = 1",
        "leave by MERGE": "MERGE INTO folders USING (VALUES (2)) v (k) ON id = k"
        " WHEN MATCHED THEN UPDATE SET parent_id = 7",
        "drag a row beside its home": "SELECT tree_move('folders', 2, 1, 'after')",
        "drag a row to the roots": "SELECT tree_move('folders', 2, place => 'last_root')",
        "copy a row to the roots": "SELECT tree_copy('folders', 2, place => 'last_root')",
        "save a row among the roots": "SELECT tree_from_json('folders',"
        """ '{"id": 2}', NULL, 'last_root', 'update')""",
        "promote its home's children": "SELECT tree_delete('folders', 1, 'promote')",
    }.items():
        assert sqlstate(db, sql) == "42501", f"it cannot {what}"
    got = db.rows("UPDATE folders SET parent_id = 2 WHERE id IN (1, 8) RETURNING id")
    assert got == [], "it cannot move its home, or another's row"
    db.rows("RESET ROLE")
    assert db.rows(everything) == before, "its attempts change nothing"

    db.rows("SET ROLE ann")
    db.rows("INSERT INTO folders VALUES (51, 6, 'y'), (50, 51, 'x') RETURNING node")
    db.rows("SELECT tree_move('folders', 50, 4, 'before')")
    got = db.value("SELECT path FROM folders WHERE id = 50")
    assert got == "/ann/work/reports/x", "at home, it inserts and moves"
    db.rows("RESET ROLE")


def test_merging(db):
    for source, target in (2, 2), (2, 3):
        got = sqlstate(db, f"CALL merge_folders({source}, {target})")
        assert got == "23514", f"folder {source} cannot be merged into {target}"


def test_merging_any_two_folders(db):
    """A merge puts the target's path in place of the source's, in every path."""
    rng = random.Random(1)
    listing = """SELECT path, files.name FROM folders LEFT JOIN files ON folder_id = id
                 WHERE path LIKE '/top%'"""
    wrong = []
    for trial in range(40):
        paths = ["/top"]
        while len(paths) < 12:
            path = f"{rng.choice(paths[-3:])}/{rng.choice('ab')}"
            paths += [path] * (path not in paths)
        source = rng.choice(paths[1:6])
        target = rng.choice([p for p in paths if not p.startswith(source)])

        db.rows("BEGIN")
        if trial % 2:
            db.rows(
                "ALTER TABLE folders ADD UNIQUE NULLS NOT DISTINCT (parent_id, name)"
            )
        ids = {}
        for path in paths:
            ids[path] = db.value(
                """INSERT INTO files SELECT id, $1 FROM tree_make_path(tree_top(NULL::folders),
                   string_to_array(substr($1, 2), '/')) RETURNING folder_id""",
                path,
            )
        error = db.error(f"CALL merge_folders({ids[source]}, {ids[target]})")
        expected = sorted((re.sub(f"^{source}", target, path), path) for path in paths)
        if error or sorted(db.rows(listing)) != expected:
            wrong.append((source, target, paths, error))
        db.rows("ROLLBACK")
    assert wrong == []


def test_costs(db):
    """Ten thousand rows are added that a recipe need not read."""
    db.rows(
        """
        INSERT INTO folders (id, parent_id, name, rank)
        SELECT g, CASE WHEN g < 1010 THEN 7 ELSE 1000 + (g - 1010) / 10 END,
               repeat('x', 100), g FROM generate_series(1000, 10999) g;
        INSERT INTO comments
        SELECT g, 1, repeat('x', 400), -g FROM generate_series(10, 10009) g;
        ANALYZE folders, comments"""
    )
    page = statement("SELECT (item).id").replace("folders, 1)", "folders, 7)")
    listing = statement("SELECT name, tree_total").replace("id = 1", "id = 7")
    for what, role, sql in [
        ("a listing with sizes", "NONE", listing),
        ("the first page of an outline", "NONE", page.replace("$1", "NULL")),
        ("a late page", "NONE", page.replace("$1", "'10900'")),
        ("a search below one row", "NONE", statement("SELECT path FROM folders WHERE")),
        ("one below several", "NONE", statement("SELECT path FROM folders\nWHERE")),
        ("top replies", "NONE", statement("SELECT repeat(")),
        ("a confined role's scan", "ann", "SELECT name FROM folders"),
    ]:
        db.rows(f"SET ROLE {role}")
        read = buffers(db, sql)
        assert read < 200, f"{what} reads few of a large table's pages: {read}"
    db.rows("RESET ROLE")
