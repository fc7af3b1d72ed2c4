"""docs/recipes.md: its results, its hard cases and its costs."""

import re

import pytest
from connection import Connection
from examples import buffers, check_page, sqlstate
from project import TOP
from trees import draw
from writer import Writer

PAGE = "docs/recipes.md"


@pytest.fixture(scope="module")
def manual():
    """A database that holds what the page's SQL has made."""
    check_page(PAGE)
    session = Connection("manual")
    yield session
    session.rows("DROP OWNED BY ann; DROP ROLE ann")


@pytest.fixture
def db(manual):
    """The folders are 1(6 2(3(4) 5)) 7(8).  Ann's home is 1, and 2 is in the trash."""
    manual.rows("BEGIN")
    yield manual
    manual.reset()


def statement(start):
    """The page's statement that starts so."""
    text = (TOP / PAGE).read_text(encoding="utf-8")
    (found,) = re.findall(f"^{re.escape(start)}[^;]*", text, re.M)
    return found


def shape(db):
    return draw(db.rows("SELECT id, parent_id FROM folders ORDER BY node"))


ESCAPES = {
    "insert elsewhere": "INSERT INTO folders VALUES (50, 7, 'x')",
    "insert a root": "INSERT INTO folders VALUES (50, NULL, 'x')",
    "insert below a row that goes elsewhere": "INSERT INTO folders"
    " VALUES (51, 50, 'x'), (50, 7, 'x')",
    "insert with a node of its home": "INSERT INTO folders (id, parent_id, name, node)"
    " VALUES (50, 7, 'x', '1.50')",
    "move a row out": "UPDATE folders SET parent_id = 8 WHERE id = 2",
    "move its home": "UPDATE folders SET parent_id = 8 WHERE id = 1",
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
    "drop a row among the roots": "SELECT drop_folder(2, NULL, 0)",
    "save a row among the roots": "SELECT tree_from_json('folders',"
    """ '{"id": 2}', place => 'last_root', existing => 'upsert')""",
}


@pytest.mark.parametrize("what", ESCAPES)
def test_a_confined_role_cannot(db, what):
    db.rows("SET ROLE ann")
    assert sqlstate(db, ESCAPES[what]) == "42501"


def test_a_confined_role_works_at_home(db):
    db.rows("SET ROLE ann")
    assert db.rows("UPDATE folders SET parent_id = 2 WHERE id = 8 RETURNING id") == []
    db.rows("INSERT INTO folders VALUES (51, 6, 'y'), (50, 51, 'x') RETURNING node")
    db.rows("SELECT tree_move('folders', 50, 4, 'before')")
    assert shape(db) == "1(6(51) 2(3(50 4) 5))"


def test_breadcrumbs_run_the_policy_a_few_times(db):
    db.rows("SET track_functions = 'all'; SET ROLE ann")
    crumbs = statement("SELECT f.id, string_agg").replace("IN (3, 8)", "> 0")
    assert db.rows(crumbs)[3] == ("4", "ann/work/reports/march")
    calls = "SELECT pg_stat_get_xact_function_calls('home_nodes'::regproc)"
    assert 0 < int(db.value(calls)) <= 2


@pytest.mark.parametrize(
    "id, expected",
    [
        (1, (None, "photos", None)),
        (4, ("reports", "drafts", None)),
        (6, ("ann", "work", "work")),
        (8, ("bob", None, None)),
    ],
)
def test_neighbours(db, id, expected):
    sql = statement("SELECT (SELECT name").replace("id = 3", f"id = {id}")
    assert db.rows(sql) == [expected]


def test_a_filter_keeps_what_match_prunes(db):
    sql = statement("SELECT ni_outline").replace("'drafts', 'photos'", "'reports'")
    assert db.rows(sql) == [("1", "ann"), ("1.1", "work"), ("1.1.1", "reports")]
    pruned = "tree_descendants(tree_row(NULL::folders, 1), match => $1)"
    assert db.rows(f"SELECT * FROM {pruned}", '{"name": "reports"}') == []


def test_drops_are_undone_in_reverse(db, rng):
    """The call is a gateway's, which reads a JSON body into the declared types."""
    types = db.value("SELECT pg_get_function_arguments('drop_folder'::regproc)")
    call = f"""SELECT to_jsonb(d) || jsonb_build_object('folder', b.folder)
               FROM jsonb_to_record($1) b ({types.replace("INOUT", "")}),
                    drop_folder(b.folder, b.parent, b.place) d"""
    undo = []
    for _ in range(30):
        id = rng.randint(1, 8)
        outside = (
            "SELECT id FROM folders WHERE NOT node <@ tree_node('folders', $1::int)"
        )
        parent = rng.choice(["null", *db.column(f"{outside} ORDER BY id", id)])
        body = f'{{"folder": {id}, "parent": {parent}, "place": {rng.randrange(3)}}}'
        undo.append((shape(db), db.value(call, body)))
    assert len(dict(undo)) > 10
    for before, body in reversed(undo):
        db.rows(call, body)
        assert shape(db) == before


@pytest.mark.parametrize(
    "expected, meanwhile",
    [
        ("P0002", "DELETE FROM folders WHERE id = 7"),
        ("23514", "UPDATE folders SET parent_id = 8 WHERE id = 7"),
    ],
)
def test_an_undo_fails_if_the_place_is_gone(db, expected, meanwhile):
    (was,) = db.rows("SELECT * FROM drop_folder(8, 1, 0)")
    db.rows(meanwhile)
    assert sqlstate(db, "SELECT drop_folder(8, $1, $2)", *was) == expected


def test_the_audit_has_one_line_for_each_change(db):
    db.rows(
        """TRUNCATE audit;
           UPDATE folders SET parent_id = 8 WHERE id = 2;
           UPDATE folders SET deleted_at = NULL WHERE id = 2;
           INSERT INTO folders VALUES (50, 4, 'x');
           DELETE FROM folders WHERE id = 50"""
    )
    assert db.rows("SELECT was->>'parent_id', became->>'parent_id' FROM audit") == [
        ("1", "8"),
        ("8", "8"),
        (None, "4"),
        ("4", None),
    ]


def test_a_restore_leaves_what_was_deleted_on_its_own(db):
    db.rows("UPDATE folders SET deleted_at = now() WHERE id = 3")
    db.rows("UPDATE folders SET deleted_at = NULL WHERE id = 2")
    assert db.rows(statement("SELECT name, tree_total(f, 'bytes') AS bytes FROM")) == [
        ("ann", "305"),
        ("photos", "300"),
        ("work", "5"),
        ("drafts", "5"),
    ]


@pytest.mark.parametrize(
    "expected, sql",
    [
        ("23514", "INSERT INTO tasks VALUES (4, 2, '2025-07-01')"),
        ("23514", "INSERT INTO tasks VALUES (5, 4, '2025-07-01'), (4, 2, NULL)"),
        ("23514", "UPDATE tasks SET due = '2025-07-01' WHERE id = 3"),
        (
            "23514",
            """INSERT INTO tasks VALUES (4, NULL, '2025-01-01');
               UPDATE tasks SET parent_id = 4 WHERE id = 2""",
        ),
        (None, "UPDATE tasks SET due = '2025-06-30' WHERE id = 3"),
        (None, "UPDATE tasks SET due = '2026-01-01', parent_id = NULL WHERE id = 3"),
        (None, "UPDATE tasks SET due = due + 100"),
        (None, "UPDATE tasks SET due = due - 100"),
    ],
)
def test_the_rule_between_tasks(db, expected, sql):
    assert sqlstate(db, f"{sql}; SET CONSTRAINTS ALL IMMEDIATE") == expected


def test_the_rule_holds_between_writers(db):
    db.rows("INSERT INTO tasks VALUES (4, 2, '2025-06-20')")
    other = Writer(db)
    assert other.start("UPDATE tasks SET due = '2025-06-10' WHERE id = 1")
    db.rows("COMMIT")
    assert other.finish() == "23514"
    db.rows("DELETE FROM tasks WHERE id = 4")


def test_costs(db):
    """Ten thousand rows are added that a recipe need not read."""
    db.rows(
        """DROP TRIGGER log_change ON folders;
           INSERT INTO folders (id, parent_id, name)
           SELECT g, CASE WHEN g < 1010 THEN 7 ELSE 1000 + (g - 1010) / 10 END,
                  repeat('x', 100) FROM generate_series(1000, 10999) g;
           ANALYZE folders"""
    )
    page = statement("SELECT (item).name").replace("folders, 1)", "folders, 7)")
    listing = statement("SELECT name, tree_total(f, 'bytes') AS bytes,")
    for what, role, sql in [
        ("a listing with sizes", "NONE", listing.replace("1 IN", "7 IN")),
        ("a late page", "NONE", page.replace("after => 4", "after => 10900")),
        ("neighbours", "NONE", statement("SELECT (SELECT name")),
        ("breadcrumbs", "NONE", statement("SELECT f.id, string_agg")),
        ("a filter", "NONE", statement("SELECT ni_outline")),
        ("a confined role's scan", "ann", "SELECT name FROM folders"),
    ]:
        db.rows(f"SET ROLE {role}")
        read = buffers(db, sql)
        assert read < 200, f"{what} reads few of a large table's pages: {read}"
