"""The drive, the comments and the org chart in examples/, against a model."""

import random
import uuid

import plans
from examples import Forest, run, sqlstate
from harness import check, check_equal

rng = random.Random(9)


def comments():
    db = run("comments")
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
            check_equal(
                db.column("SELECT id FROM thread($1, $2)", post, levels),
                [str(id) for id in shown if len(model.lineage(id)) <= (levels or 999)],
                f"comments: post {post} by score, to level {levels or 'any'}",
            )


def org_chart():
    db = run("org_chart")
    db.rows("TRUNCATE staff")
    model = Forest.random(rng, 200, one_root=True)
    salary = {id: rng.randint(50, 200) for id in model.parent}
    for id, parent in model.parent.items():
        db.rows("INSERT INTO staff VALUES ($1, $2, '', $3)", id, parent, salary[id])
    teams = {id: list(model.subtree(id)) for id in model.subtree()}
    check_equal(
        db.rows("SELECT id, headcount, payroll FROM headcounts ORDER BY node"),
        [(str(i), str(len(t)), str(sum(map(salary.get, t)))) for i, t in teams.items()],
        "org chart: headcounts and payrolls",
    )


def key(id):
    return None if id is None else uuid.UUID(int=id)


def become(db, member, tenant=1):
    db.rows(f"SET ROLE drive_app; SET drive.tenant = {tenant}")
    db.rows("SELECT set_config('drive.member', $1, false)", member)


def fill_drive(db, model):
    """Two tenants with the same ids and nodes.  An item's name and size are its id."""
    db.rows("RESET ROLE; TRUNCATE items, shares")
    lines = [
        f"{tenant},{key(id)},{key(parent) or ''},{id},{id}\n"
        for tenant in (1, 2)
        for id, parent in model.parent.items()
    ]
    db.copy_in(
        "COPY items (tenant_id, id, parent_id, name, bytes) FROM STDIN (FORMAT csv)",
        "".join(lines).encode(),
    )
    db.rows(
        "INSERT INTO shares SELECT tenant_id, 'owner', node, true FROM items"
        " WHERE parent_id IS NULL; ANALYZE items, shares"
    )
    become(db, "owner")


def names(db, sql="SELECT name FROM items ORDER BY node", *params):
    return [int(name) for name in db.column(sql, *params)]


def drive_rights(db):
    model = Forest()
    for id, parent in (1, None), (2, 1), (3, 2), (4, 3), (5, 2), (6, 1), (7, 6), (8, 1):
        model.add(id, parent)
    fill_drive(db, model)
    db.rows(
        "SELECT share($1, 'guest', true), share($2, 'guest', false)", key(2), key(6)
    )
    become(db, "guest")
    check_equal(names(db), [2, 3, 4, 5, 6, 7], "drive: shares reach downward only")

    insert = "INSERT INTO items (tenant_id, parent_id, name) VALUES ($1, $2, '9')"
    move = "UPDATE items SET parent_id = $2 WHERE id = $1"
    drag = "SELECT tree_move('items', $1::uuid, $2::uuid, $3)"
    for what, *statement in [
        ("add to a read-only folder", insert, 1, key(7)),
        ("add to a hidden folder", insert, 1, key(8)),
        ("add a root", insert, 1, None),
        ("add to another tenant", insert, 2, key(3)),
        ("move into a read-only folder", move, key(3), key(6)),
        ("move into a hidden folder", move, key(3), key(8)),
        ("drag into a read-only folder", drag, key(3), key(7), "before"),
        ("drag out of a read-only folder", drag, key(7), key(3), "before"),
        ("write a node", "UPDATE items SET node = '1.9'"),
        ("write a share", "INSERT INTO shares VALUES (1, 'guest', '1', true)"),
    ]:
        check_equal(sqlstate(db, *statement), "42501", f"drive: a guest cannot {what}")
    check_equal(
        db.value("SELECT share($1, 'guest', true)", key(6)),
        None,
        "drive: a guest cannot share a read-only folder",
    )
    check_equal(
        sorted(names(db, "UPDATE items SET name = name RETURNING name")),
        [3, 4, 5],
        "drive: a guest edits what is in the folder, but not the folder",
    )
    db.rows(drag, key(5), key(3), "before")
    check_equal(
        db.value(f"{insert} RETURNING node", 1, key(4)),
        "1.1.1.1.1",
        "drive: a guest adds an item, and sees its node",
    )
    check_equal(names(db), [2, 5, 3, 4, 9, 6, 7], "drive: a guest reorders")
    check_equal(
        db.value("SELECT tree_path(i) FROM items i WHERE name = '4'"),
        "{2,3,4}",
        "drive: a breadcrumb starts at the share",
    )
    become(db, "guest", tenant=2)
    check_equal(names(db), [], "drive: a share counts in one tenant")
    db.rows("RESET drive.tenant; SET drive.member = 'owner'")
    check_equal(names(db), [], "drive: with no tenant, nothing shows")


def drive_model(db):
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
            sql = "SELECT tree_move('items', $1::uuid, $2::uuid, $3)"
            db.rows(sql, key(id), key(target), place)
            model.move(id, model.parent[target])
            family = model.children[model.parent[id]]
            family.insert(family.index(target) + (place == "after"), family.pop())
    check_equal(names(db), list(model.subtree()), "drive: order after drag and drop")

    def check_shares(when):
        got, expected = {}, {}
        for member, ids in shared.items():
            become(db, member)
            got[member] = names(db)
            expected[member] = [
                i for i in model.subtree() if ids & set(model.lineage(i))
            ]
        become(db, "owner")
        check_equal(got, expected, f"drive: what guests see {when}")

    def check_sizes(trashed, when):
        live = [id for id in model.subtree() if not trashed & set(model.lineage(id))]
        check_equal(
            db.rows("SELECT name, bytes FROM sizes($1)", key(root)),
            [(str(i), str(sum(set(live) & set(model.subtree(i))))) for i in live],
            f"drive: sizes {when}",
        )

    check_shares("after drag and drop")
    db.rows("RESET ROLE; SELECT tree_rebuild('items')")
    check_shares("after a rebuild")

    trashed = [id for id in original[1:] if model.children[id]][-6:]
    for id in trashed:
        db.rows("UPDATE items SET trashed_at = now() WHERE id = $1", key(id))
    check_sizes(set(trashed), "leave out the trash")
    db.rows("UPDATE items SET trashed_at = NULL WHERE id = $1", key(trashed.pop()))
    check_sizes(set(trashed), "after a restore")
    db.rows("DELETE FROM items WHERE trashed_at IS NOT NULL")
    for id in trashed:
        if id in model.parent:
            model.remove(id)
    check_equal(names(db), list(model.subtree()), "drive: emptying the trash")
    check_shares("after emptying the trash")

    become(db, "owner", tenant=2)
    check_equal(names(db), original, "drive: the other tenant is unchanged")


def drive_paging(db):
    model = Forest()
    model.add(1, None)
    files = rng.sample(range(2, 10_002), 10_000)
    for id in files:
        model.add(id, 1)
    fill_drive(db, model)
    got, after = [], ""
    sql = "SELECT name, node FROM folder_page($1, 700, $2)"
    while page := db.rows(sql, key(1), after):
        got += [int(name) for name, _ in page]
        after = page[-1][1]
    check_equal(got, files, "drive: the pages of a large folder")

    sql = f"SELECT * FROM folder_page('{key(1)}', 50, '1.6000')"
    plan = plans.steps(db, sql, "ANALYZE")
    (scan,) = (step for step in plan if step.get("Relation Name") == "items")
    check(
        "node" in scan.get("Index Cond", "")
        and scan["Actual Rows"] + scan["Rows Removed by Filter"] == 50
        and not plans.sorts(plan),
        "drive: a page reads its own rows from an index, under row-level security",
        plan,
    )


comments()
org_chart()
drive = run("drive")
drive_rights(drive)
drive_model(drive)
drive_paging(drive)
