"""The examples from the three articles."""

from fractions import Fraction

import plans
from examples import Forest, load_example, sqlstate


def test_folders_refuse_bad_calls():
    db = load_example("folders")
    for what, call, expected in [
        ("deleting the root", "delete_folder('app')", "23001"),
        ("deleting a folder with subfolders", "delete_folder('app/share')", "23503"),
        ("deleting a missing folder", "delete_folder('app/none')", "P0002"),
        ("adding under a missing folder", "add_folder('app/none', 'x')", "P0002"),
        ("adding a name twice", "add_folder('app', 'bin')", "23505"),
        ("a move into itself", "move_folder('app/share', 'app/share/doc')", "23514"),
        ("moving the root", "move_folder('app', 'app/bin')", "23514"),
    ]:
        assert sqlstate(db, f"CALL {call}") == expected, f"folders: refuses {what}"


def test_folders_after_random_writes(rng):
    db = load_example("folders")
    db.rows("TRUNCATE folders; INSERT INTO folders (name) VALUES ('0')")
    model = Forest()
    model.add(0, None)

    def path(id):
        return "/".join(map(str, model.lineage(id)))

    for new in range(1, 200):
        a, b = (rng.choice(list(model.parent)) for _ in "ab")
        action = rng.choice(["add", "add", "move", "delete"])
        if action == "move" and a not in model.lineage(b) and model.parent[a] != b:
            db.rows("CALL move_folder($1, $2)", path(a), path(b))
            model.move(a, b)
        elif action == "delete" and a and not model.children[a]:
            db.rows("CALL delete_folder($1)", path(a))
            model.remove(a)
        else:
            db.rows("CALL add_folder($1, $2)", path(a), new)
            model.add(new, a)

    def row(id):
        ranks = [model.rank(step) for step in model.lineage(id)]
        y = sum(Fraction(1, 2 ** sum(ranks[: i + 1])) for i in range(len(ranks)))
        return (
            path(id),
            ".".join(map(str, ranks)),
            str(2 * y + Fraction(1, 2 ** sum(ranks))),
        )

    assert db.rows("SELECT path, node, fraction FROM folder_tree") == [
        row(id) for id in model.subtree()
    ], "folders: paths and fractions after random writes"
    for function, expected in [
        ("folder_ancestors", lambda id: model.lineage(id)[:-1]),
        ("subfolders", lambda id: list(model.subtree(id))[1:]),
    ]:
        sql = f"SELECT name FROM {function}($1)"
        got = {id: list(map(int, db.column(sql, path(id)))) for id in model.parent}
        assert got == {
            id: expected(id) for id in model.parent
        }, f"folders: {function} of every folder"


def test_pmptt(rng):
    db = load_example("pmptt")
    got = sqlstate(db, "DELETE FROM categories WHERE id = 1")
    assert got == "23503", "pmptt: a subtree with products cannot be deleted"
    db.rows("TRUNCATE products, categories; SELECT tree_resize('categories', 12, 20)")
    model = Forest.random(rng, 120)
    for id in model.subtree():
        db.rows("INSERT INTO categories VALUES ($1, $2, '')", id, model.parent[id])
    stocked = set(model.parent)
    # A product's name is its category's id, which the tree's numbers cannot change.
    db.rows(
        "INSERT INTO products (name, category_left, category_right)"
        " SELECT id, left_bound, right_bound FROM categories, generate_series(1, 40);"
        "ANALYZE products"
    )

    def versions():
        return set(db.rows("SELECT id, name, xmin, ctid FROM products"))

    def filtered(id):
        sql = "SELECT left_bound, right_bound FROM categories WHERE id = $1"
        return "products_within({}, {})".format(*db.rows(sql, id)[0])

    def check_filters(when):
        sql = "SELECT name::int, count(*) FROM {} GROUP BY 1 ORDER BY 1"
        assert {id: db.rows(sql.format(filtered(id))) for id in model.parent} == {
            id: [(str(c), "40") for c in sorted(stocked & set(model.subtree(id)))]
            for id in model.parent
        }, f"pmptt: every category finds its products {when}"

    before = versions()
    for new in range(200, 240):
        parent = rng.choice([id for id in stocked if len(model.lineage(id)) < 12])
        db.rows("INSERT INTO categories VALUES ($1, $2, '')", new, parent)
        model.add(new, parent)
    assert versions() == before, "pmptt: inserts touch no product"

    for parent, family in model.children.items():
        if len(family) > 1:
            db.rows(
                "SELECT tree_move('categories', $1::int, $2::int, 'before')",
                family[-1],
                family[0],
            )
            family.insert(0, family.pop())
    assert db.column("SELECT id FROM tree_descendants(tree_top(NULL::categories))") == [
        str(id) for id in model.subtree()
    ], "pmptt: reorders change the order"
    assert versions() == before, "pmptt: reorders touch no product"

    db.rows("DELETE FROM categories WHERE id BETWEEN 200 AND 219")
    for id in range(200, 220):
        model.remove(id)
    assert versions() == before, "pmptt: deletes touch no product"
    check_filters("after inserts, reorders and deletes")

    moved = set()
    for id in rng.sample(sorted(stocked), 8):
        shallow = [p for p in stocked if len(model.lineage(p)) <= 2]
        parent = rng.choice(
            [p for p in shallow if id not in model.lineage(p) and p != model.parent[id]]
        )
        db.rows("UPDATE categories SET parent_id = $2 WHERE id = $1", id, parent)
        model.move(id, parent)
        moved |= stocked & set(model.subtree(id))
    got = {int(name) for _, name, *_ in versions() - before}
    assert got == moved, "pmptt: moves touch only the products of the moved subtrees"
    check_filters("after moves")

    for depth, width in (13, 25), (12, 15):
        db.rows("SELECT tree_resize('categories', $1, $2)", depth, width)
        check_filters(f"after a resize to {depth} x {width}")

    db.rows("VACUUM ANALYZE products")
    small = next(
        id for id in stocked if 2 <= len(stocked & set(model.subtree(id))) <= 3
    )
    plan = plans.steps(db, f"SELECT * FROM {filtered(small)}")
    assert [step["Relation Name"] for step in plan if "Relation Name" in step] == [
        "products"
    ] and any(
        step.get("Index Name") == "products_by_category"
        and "category_left" in step.get("Index Cond", "")
        for step in plan
    ), f"pmptt: the product filter uses its index, and no join: {plan}"


def test_taxa(rng):
    db = load_example("taxa")
    rows = db.rows("SELECT id, parent_id FROM taxa ORDER BY set_start")
    names = {int(i): n for i, n in db.rows("SELECT id, scientific_name FROM taxa")}
    model = Forest()
    for id, parent in rows:
        model.add(int(id), parent and int(parent))
    for new in range(100, 250):
        a, b = (rng.choice(list(model.parent)) for _ in "ab")
        name = f"N{rng.getrandbits(40)}"
        action = rng.choice(["add", "add", "add", "move", "rename", "delete"])
        if action == "move" and a not in model.lineage(b):
            db.rows("UPDATE taxa SET parent_id = $2 WHERE id = $1", a, b)
            model.move(a, b)
        elif action == "rename":
            db.rows("UPDATE taxa SET scientific_name = $2 WHERE id = $1", a, name)
            names[a] = name
        elif action == "delete" and len(model.lineage(a)) > 3:
            db.rows("DELETE FROM taxa WHERE id = $1", a)
            model.remove(a)
        else:
            db.rows("INSERT INTO taxa VALUES ($1, $2, $3)", new, a, name)
            model.add(new, a)
            names[new] = name
    for family in model.children.values():
        family.sort(key=names.get)
    assert db.rows("TABLE outline") == [
        (". " * (len(model.lineage(id)) - 1) + names[id], str(start), str(end))
        for id, (start, end) in model.bounds().items()
    ]
