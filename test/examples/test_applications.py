"""The drive, the comments and the org chart in examples/, against a model."""

import json
import uuid

import pytest
from examples import Forest, buffers, load_example, sqlstate


def test_comments(rng):
    db = load_example("comments")
    db.rows("TRUNCATE comments")
    posts = {}
    # The ids repeat from post to post.
    for post in 1, 2:
        model = Forest.random(rng, 150)
        score = {id: rng.randint(-2, 5) for id in model.parent}
        hidden = set(rng.sample(list(model.parent)[20:], 10))
        for id, parent in model.parent.items():
            row = post, id, parent, score[id], id in hidden
            db.rows("INSERT INTO comments VALUES ($1, $2, $3, '', $4, $5)", *row)
        for family in model.children.values():
            family.sort(key=lambda id: (-score[id], id))
        shown = [id for id in model.subtree() if not hidden & set(model.lineage(id))]
        posts[post] = model, shown
    for post, (model, shown) in posts.items():
        for levels in None, 2:
            assert db.column("SELECT id FROM thread($1, $2)", post, levels) == [
                str(id) for id in shown if len(model.lineage(id)) <= (levels or 999)
            ], f"comments: post {post} by score, to level {levels or 'any'}"
        assert db.column("SELECT tree_total(c, 'shown') FROM thread($1) c", post) == [
            str(len(set(model.subtree(id)) & set(shown))) for id in shown
        ], f"comments: post {post}'s counts leave out what is hidden"


def test_org_chart(rng):
    db = load_example("org_chart")
    db.rows("TRUNCATE staff")
    model = Forest.random(rng, 200, one_root=True)
    salary = {id: rng.randint(50, 200) for id in model.parent}
    for id, parent in model.parent.items():
        db.rows("INSERT INTO staff VALUES ($1, $2, '', $3)", id, parent, salary[id])
    teams = {id: list(model.subtree(id)) for id in model.subtree()}
    assert db.rows("SELECT id, headcount, payroll FROM headcounts ORDER BY node") == [
        (str(i), str(len(t)), str(sum(map(salary.get, t)))) for i, t in teams.items()
    ]
    mentors = Forest.random(rng, 200)
    for id, mentor in mentors.parent.items():
        db.rows("UPDATE staff SET mentor_id = $2 WHERE id = $1", id, mentor)
    assert db.column("SELECT tree_total(s, 'circle') FROM staff s ORDER BY id") == [
        str(len(list(mentors.subtree(id)))) for id in range(1, 201)
    ]


def key(id):
    return None if id is None else uuid.UUID(int=id)


def become(db, member, tenant=1):
    db.rows(f"SET ROLE drive_app; SET drive.tenant = {tenant}")
    db.rows("SELECT set_config('drive.member', $1, false)", member)


def fill_drive(db, model):
    """Two tenants with the same ids and nodes.

    A folder is named by its id, and has one file of that name and size.
    """
    db.rows("RESET ROLE; TRUNCATE folders, files, shares")
    lines = [
        f"{tenant},{key(id)},{key(parent) or ''},{id}\n"
        for tenant in (1, 2)
        for id, parent in model.parent.items()
    ]
    db.copy_in(
        "COPY folders (tenant_id, id, parent_id, name) FROM STDIN (FORMAT csv)",
        "".join(lines).encode(),
    )
    db.rows(
        "ANALYZE folders;"
        "INSERT INTO files SELECT tenant_id, id, name, name::int FROM folders;"
        "INSERT INTO shares SELECT tenant_id, 'owner', id, true FROM folders"
        " WHERE parent_id IS NULL; ANALYZE files, shares"
    )
    become(db, "owner")


def names(db, sql="SELECT name FROM folders ORDER BY node", *params):
    return [int(name) for name in db.column(sql, *params)]


INSERT = "INSERT INTO folders (tenant_id, parent_id, name) VALUES ($1, $2, '9')"
UPLOAD = "INSERT INTO files VALUES ($1, $2, '9', 9)"
DRAG = "SELECT tree_move('folders', $1::uuid, $2::uuid, $3)"


@pytest.fixture(scope="module")
def loaded_drive():
    return load_example("drive")


@pytest.fixture
def drive(loaded_drive):
    loaded_drive.reset()
    return loaded_drive


def test_drive_rights(drive):
    db = drive
    model = Forest()
    for id, parent in (1, None), (2, 1), (3, 2), (4, 3), (5, 2), (6, 1), (7, 6), (8, 1):
        model.add(id, parent)
    fill_drive(db, model)
    db.rows(
        "SELECT share($1, 'guest', true), share($2, 'guest', false)", key(2), key(6)
    )
    become(db, "guest")
    assert names(db) == [2, 3, 4, 5, 6, 7], "drive: shares reach downward only"

    move = "UPDATE folders SET parent_id = $2 WHERE id = $1"
    refile = "UPDATE files SET folder_id = $2 WHERE folder_id = $1"
    for what, *statement in [
        ("add to a read-only folder", INSERT, 1, key(7)),
        ("add to a hidden folder", INSERT, 1, key(8)),
        ("add a root", INSERT, 1, None),
        ("add to another tenant", INSERT, 2, key(3)),
        ("upload to a read-only folder", UPLOAD, 1, key(7)),
        ("upload to another tenant", UPLOAD, 2, key(3)),
        ("move a file into a read-only folder", refile, key(3), key(7)),
        ("move into a read-only folder", move, key(3), key(6)),
        ("move into a hidden folder", move, key(3), key(8)),
        ("drag into a read-only folder", DRAG, key(3), key(7), "before"),
        ("drag out of a read-only folder", DRAG, key(7), key(3), "before"),
        ("write a node", "UPDATE folders SET node = '1.9'"),
        ("write a share", "INSERT INTO shares VALUES (1, 'guest', $1, true)", key(1)),
    ]:
        assert sqlstate(db, *statement) == "42501", f"drive: a guest cannot {what}"
    assert db.rows("SELECT share($1, 'guest', true), trash($1)", key(7)) == [
        (None, None)
    ], "drive: a guest cannot share or trash a read-only folder"
    rename = "UPDATE folders SET name = name WHERE id = $1"
    edited = [id for id in range(2, 8) if sqlstate(db, rename, key(id)) != "42501"]
    assert edited == [3, 4, 5], "drive: a guest edits only what is in the folder"
    db.rows("BEGIN")
    db.rows(
        "INSERT INTO folders VALUES (1, $1, $2, 'a'), (1, $3, $1, 'b') RETURNING node",
        *map(key, (20, 3, 21)),
    )
    nested = json.dumps({"id": str(key(22)), "name": "c", "children": [{"name": "d"}]})
    save = "SELECT FROM tree_from_json('folders', $1, $2::uuid)"
    assert len(db.rows(save, nested, key(21))) == 2, "drive: a guest adds a branch"
    db.rows("ROLLBACK")
    db.rows(DRAG, key(5), key(3), "before")
    got = db.value(f"{INSERT} RETURNING node", 1, key(4))
    assert got == "1~1.1.1.1.1", "drive: a guest adds a folder, and sees its node"
    assert names(db) == [2, 5, 3, 4, 9, 6, 7], "drive: a guest reorders"
    got = db.value("SELECT tree_path(f) FROM folders f WHERE name = '4'")
    assert got == "{2,3,4}", "drive: a breadcrumb starts at the share"

    become(db, "owner")
    db.rows("SELECT share($1, 'guest', true), trash($2)", key(4), key(2))
    become(db, "guest")
    assert (names(db), sorted(names(db, "SELECT name FROM files"))) == (
        [6, 7],
        [6, 7],
    ), "drive: all below a trashed folder is hidden, though shared on its own"
    assert [sqlstate(db, sql, 1, key(4)) for sql in (INSERT, UPLOAD)] == [
        "42501"
    ] * 2, "drive: nothing can be added there"
    assert db.rows("SELECT restore($1), ARRAY(SELECT empty_trash())", key(2)) == [
        (None, "{}")
    ], "drive: a guest cannot restore or destroy what came from another's folder"

    become(db, "guest", tenant=2)
    assert names(db) == [], "drive: a share counts in one tenant"
    db.rows("RESET drive.tenant; SET drive.member = 'owner'")
    assert names(db) == [], "drive: with no tenant, nothing shows"


def test_drive_model(rng, drive):
    db = drive
    model = Forest.random(rng, 120, one_root=True)
    (root,) = model.children[None]
    original = list(model.subtree())
    fill_drive(db, model)
    shared = {f"guest {n}": set(rng.sample(original[1:], 5)) for n in range(4)}
    for member, ids in shared.items():
        for id in ids:
            db.rows("SELECT share($1, $2, false)", key(id), member)

    for _ in range(120):
        id, target = rng.sample(original[1:], 2)
        if id not in model.lineage(target):
            place = rng.choice(["before", "after"])
            db.rows(DRAG, key(id), key(target), place)
            model.move(id, model.parent[target])
            family = model.children[model.parent[id]]
            family.insert(family.index(target) + (place == "after"), family.pop())

    def check_drive(when):
        live = list(model.subtree(root))
        found = db.rows(
            "SELECT name, tree_total(f, 'bytes') FROM folders f ORDER BY node"
        )
        assert found == [
            (str(id), str(sum(model.subtree(id)))) for id in live
        ], f"drive: order and sizes {when}"
        got, expected = {}, {}
        for member, ids in shared.items():
            become(db, member)
            files = names(db, "SELECT name FROM find_files('%') ORDER BY bytes")
            got[member] = names(db), files
            seen = [id for id in live if ids & set(model.lineage(id))]
            expected[member] = seen, sorted(seen)
        become(db, "owner")
        assert got == expected, f"drive: what guests see {when}"

    check_drive("after drag and drop")
    db.rows("RESET ROLE; SELECT tree_rebuild('folders'); SET ROLE drive_app")
    check_drive("after a rebuild")

    came_from = {}
    for _ in range(6):
        id = rng.choice([i for i in model.subtree(root) if model.children[i]][1:][-8:])
        db.rows("SELECT trash($1)", key(id))
        came_from[id] = model.parent[id]
        model.move(id, None)
    check_drive("with folders in the trash")
    id, parent = came_from.popitem()
    db.rows("SELECT restore($1)", key(id))
    model.move(id, parent)
    check_drive("after a restore")
    db.rows("SELECT empty_trash()")
    check_drive("after emptying the trash")
    db.rows("RESET ROLE")
    found = names(db, "SELECT name FROM files WHERE tenant_id = 1 ORDER BY bytes")
    assert found == sorted(model.subtree(root)), "drive: the trash's files are gone"

    become(db, "owner", tenant=2)
    assert names(db) == original, "drive: the other tenant is unchanged"


def test_drive_costs(rng, drive):
    db = drive
    model = Forest()
    model.add(1, None)
    wide = rng.sample(range(2, 3002), 3000)
    for id in wide:
        model.add(id, 1)
    model.add(7000, wide[0])
    fill_drive(db, model)
    got = []
    sql = "SELECT name FROM folder_page($1, 700, $2)"
    while page := names(db, sql, key(1), key(got[-1]) if got else None):
        got += page
    assert got == wide, "drive: the pages of a large folder"

    read = buffers(db, f"SELECT * FROM folder_page('{key(1)}', 5, '{key(wide[2500])}')")
    assert (
        read < 200
    ), f"drive: a page's cost follows its rows, under the policies: {read}"

    db.rows("SELECT share($1, 'guest', true)", key(wide[0]))
    become(db, "guest")
    for sql in "SELECT name FROM folders", "SELECT name FROM find_files('%')":
        read = buffers(db, sql)
        assert (
            sorted(names(db, sql)) == [wide[0], 7000] and read < 30
        ), f"drive: a guest's cost follows what is shared: {sql}: {read}"
