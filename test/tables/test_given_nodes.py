"""The order of new siblings whose INSERT gives their positions."""

import pytest
from trees import Table, draw

SETUPS = {
    "interval": ("interval", {}),
    "scope": ("interval", {"scope": "{s}"}),
    "gapless": ("interval", {"gapless": True}),
    "pmptt": ("pmptt", {"max_depth": 9, "max_children": 40}),
    "nested_set": ("nested_set", {}),
}


def archive_a_branch(db, rng, name):
    """Row 2 has a random branch in a random order, which is archived."""
    encoding, options = SETUPS[name]
    t = Table(db, encoding).create("1(2)", more="s int NOT NULL DEFAULT 7")
    t.insert([(n, rng.randrange(2, min(n, 7))) for n in range(3, 60)])
    db.rows("UPDATE t SET name = md5(id::text)")
    t.attach(initial_order="name", **options)
    branch = t.shape()
    db.rows("CREATE TABLE archive AS SELECT * FROM t WHERE id > 1")
    db.rows("DELETE FROM t WHERE id > 1")
    return t, branch


@pytest.mark.parametrize("name", SETUPS)
@pytest.mark.parametrize("arrival", ["id", "id DESC", "md5(name)", "id > 6, md5(name)"])
def test_a_branch_comes_back_in_its_order_when_its_place_is_taken(
    db, rng, name, arrival
):
    t, branch = archive_a_branch(db, rng, name)
    db.rows("INSERT INTO t (id, parent_id) VALUES (99, 1)")
    db.rows(f"INSERT INTO t SELECT * FROM archive ORDER BY {arrival}")
    t.holds(branch.replace("1(", "1(99 ", 1))


@pytest.mark.parametrize("given", ["NULL", "8"])
@pytest.mark.parametrize("name", ["interval", "scope"])
def test_a_given_node_gets_the_tag_of_its_row(db, rng, name, given):
    t, _ = archive_a_branch(db, rng, name)
    db.rows(
        f"""INSERT INTO t SELECT id, parent_id, name, s, ni_with_tag(node, {given})
        FROM archive ORDER BY md5(name)"""
    )
    assert db.rows("TABLE archive EXCEPT TABLE t") == []
    t.sound()


def test_replaced_nodes_are_final_and_short_in_any_order_of_arrival(db, rng):
    """The given nodes are of several parents and depths, and none is under row 1."""
    t = Table(db, "interval").create("1(2 3)").attach()
    paths = {
        (9, *(rng.randint(-3, 40) for _ in range(rng.randint(1, 3))))
        for _ in range(400)
    }
    ids = {path: str(10 + n) for n, path in enumerate(sorted(paths))}
    rows = [f"({ids[p]}, 1, '{'.'.join(map(str, p))}')" for p in sorted(paths)]
    rng.shuffle(rows)
    returned = db.rows(
        "INSERT INTO t (id, parent_id, node)"
        f" VALUES {', '.join(rows)} RETURNING id, node"
    )
    t.holds(draw([("1", None), *((i, "1") for i in ("2", "3", *ids.values()))]))
    stored = db.rows("SELECT id, node FROM t WHERE id > 3 ORDER BY node")
    assert sorted(returned) == sorted(stored)
    assert max(node.count(":") for _, node in stored) <= 5
