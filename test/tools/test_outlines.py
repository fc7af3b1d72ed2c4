"""tree_move's steps, index and scope, tree_roots and tree_siblings."""

import json

import pytest
from counters import measure
from outline import GUEST, SITES, VARIANTS, Outline, hide_from_guest
from trees import LEVELS, Table, fails, literal, mentions

STEPS = "up", "down", "indent", "outdent"
LIVE = {"trashed": False}
AT_THE_TOP = {"place": "last_root"}


def move(row, **arguments):
    named = "".join(f", {name} => {literal(v)}" for name, v in arguments.items())
    return f"SELECT tree_move('t', {row}{named})"


def step(model, row, place, ignored, hidden):
    """Take the step in the model, and return whether there was one to take."""
    family = [r for r in model.children[model.parent[row]] if r not in ignored]
    at, parent = family.index(row), model.parent[row]
    if place == "up" and at > 0:
        model.put(row, parent, before=family[at - 1])
    elif place == "down" and at + 1 < len(family):
        model.put_after(row, family[at + 1])
    elif place == "indent" and at > 0:
        model.put(row, family[at - 1])
    elif place == "outdent" and parent > 0 and parent not in hidden:
        model.put_after(row, parent)
    else:
        return False
    return True


@pytest.mark.parametrize(
    "variant, key",
    [(variant, "") for variant in VARIANTS] + [("interval", "ON UPDATE CASCADE")],
)
def test_random_moves_agree_with_a_model(db, rng, variant, key):
    model = Outline(rng, 24)
    table = model.store(db, variant, key)
    for _ in range(100):
        hidden = rng.choice([set(), model.hidden])
        match = rng.choice([{}, LIVE])
        ignored = hidden | (model.trashed if match else set())
        counted = [row for row in model.rows if row not in ignored]
        row = rng.choice(counted)
        site, subtree = model.site(row), [row, *model.below(row)]
        size = 1 + len(model.below(row, hidden))
        arguments = {"match": {**match, "site": site}}
        refusal = None
        if rng.random() < 0.5:
            arguments["place"] = place = rng.choice(STEPS)
            size *= step(model, row, place, ignored, hidden)
        else:
            parent = rng.choice([*counted, *(-s for s in SITES * 3)])
            index = arguments["sibling_index"] = rng.randrange(4)
            arguments.update({"target": parent} if parent > 0 else AT_THE_TOP)
            leaves = model.site(parent) != site
            if leaves or rng.random() < 0.2:
                arguments["to_scope"] = {"site": model.site(parent)}
            if parent in subtree:
                refusal = "23514"
            elif leaves and size < len(subtree) and not key:
                refusal = "23503"
            else:
                family = [r for r in model.children[parent] if r not in ignored | {row}]
                model.put(row, parent, family[index] if index < len(family) else None)

        sql = move(row, **arguments)
        db.rows(f"SET ROLE {GUEST if hidden else 'NONE'}")
        if refusal:
            fails(db, refusal, sql)
        else:
            assert db.value(sql) == str(size), sql
        db.rows("RESET ROLE")
        model.agrees_with(table)
    table.sound()


@pytest.mark.parametrize("variant", VARIANTS)
def test_roots_and_siblings_agree_with_a_model(db, rng, variant):
    model = Outline(rng, 26)
    model.hidden |= set(rng.sample(model.rows[:10], 6))
    table = model.store(db, variant)
    # In pmptt, the order of siblings then differs from that of their bounds.
    for row in model.rows:
        family = model.children[model.parent[row]]
        if family[0] != row and rng.random() < 0.6:
            db.rows(move(row, target=family[0], place="before"))
            model.put(row, model.parent[row], family[0])
    model.agrees_with(table)

    def topmost(start, hidden):
        return [
            row
            for child in model.children[start]
            for row in (topmost(child, hidden) if child in hidden else [child])
        ]

    def ids(sql, match):
        return [int(row) for row in db.column(sql, json.dumps(match))]

    for role, hidden in ("NONE", set()), (GUEST, model.hidden):
        db.rows(f"SET ROLE {role}")
        for match, trashed in ({}, set()), (LIVE, model.trashed):
            for site in SITES:
                sql = "SELECT id FROM tree_roots(tree_top(NULL::t), $1)"
                expected = [r for r in topmost(-site, hidden) if r not in trashed]
                assert ids(sql, {**match, "site": site}) == expected
            for row in set(model.rows) - hidden:
                item = f"tree_row(NULL::t, {row})"
                ignored = set(model.rows) if row in trashed else trashed | hidden
                expected = [r for r in topmost(row, hidden) if r not in ignored]
                assert ids(f"SELECT id FROM tree_roots({item}, $1)", match) == expected
                family = set(model.children[model.parent[row]]) - ignored - {row}
                sql = f"SELECT id FROM tree_siblings({item}, false, 'id DESC', $1)"
                assert ids(sql, match) == sorted(family, reverse=True)


def test_roots_skip_the_subtrees_that_they_have_found(db, encoding):
    table = Table(db, encoding).create()
    db.rows(
        """INSERT INTO t SELECT i, CASE WHEN i > 3 THEN 2 + i % 2 WHEN i > 1 THEN 1 END
           FROM generate_series(1, 4000) i"""
    )
    table.attach(
        **{"max_depth": 3, "max_children": 2000} if encoding == "pmptt" else {}
    )
    hide_from_guest(db, "id <> 1")

    def job(session):
        session.rows(f"SET search_path = work, public; SET ROLE {GUEST}")
        roots = session.column("SELECT id FROM tree_roots(tree_top(NULL::t))")
        assert roots == ["2", "3"]
        session.rows("RESET ROLE")

    assert measure(db, job).tuples < 2000


def test_refusals(db):
    table = Table(db, "interval").create(more="site int NOT NULL")
    db.rows("INSERT INTO t VALUES (1, NULL, 'a', 7), (2, 1, 'b', 7), (3, NULL, 'c', 8)")
    table.attach(scope="{site}")
    for state, arguments in (
        ("22023", {"target": 1, "sibling_index": -1}),
        ("22023", {"target": 1, "place": "before", "sibling_index": 0}),
        ("22023", {"place": "up", "sibling_index": 0}),
        ("22004", {"sibling_index": 0}),
        ("22023", {"target": 1, "place": "up"}),
        ("22023", {"place": "up", "to_scope": {"site": 8}}),
        ("22023", {"target": 3, "to_scope": {}}),
        ("22023", {"target": 3, "to_scope": {"site": None}}),
        ("22023", {"target": 3, "to_scope": {"site": 8, "name": "c"}}),
        ("P0002", {"target": 1, "to_scope": {"site": 8}}),
        ("23503", {"target": 3}),
    ):
        error = table.refuses(state, move(2, **arguments))
        assert error.hint
    mentions(error.hint, "to_scope")
    table.refuses("22023", "SELECT tree_copy('t', 2, place => 'up')")

    db.rows("SELECT tree_detach('t', drop_columns => true)")
    table.attach(scope="{site}", order_by="name")
    for place in STEPS:
        table.refuses("22023", move(2, place=place))
    table.refuses("22023", move(2, target=1, sibling_index=0))
    assert db.value(move(1, target=3, to_scope={"site": 8})) == "2"
    table.holds("3(1(2))")


def test_a_move_between_scopes_stays_in_its_partition(db, encoding):
    db.rows(
        """CREATE TABLE t (site int, id int, parent_id int, name text, size int,
               url text, PRIMARY KEY (site, id)) PARTITION BY LIST (site);
           CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1, 2);
           CREATE TABLE t3 PARTITION OF t FOR VALUES IN (3);
           INSERT INTO t VALUES (1, 1, NULL, 'a', 1), (1, 2, 1, 'b', 2),
               (1, 3, 2, 'c', 4), (2, 4, NULL, 'd', 8), (3, 5, NULL, 'e', 16)"""
    )
    table = Table(db, encoding).attach(scope="{site}")
    db.rows(
        """SELECT tree_add_total('t', 'bytes', 'size');
           SELECT tree_add_inherited('t', 'url',
               $$coalesce(parent.url, '') || name$$)"""
    )
    table.refuses("0A000", move(2, target=5, to_scope={"site": 3}))
    table.refuses("0A000", move(2, place="last_root", to_scope={"site": 3}))
    assert db.value(move(2, target=4, to_scope={"site": 2})) == "2"
    table.holds("4(2(3))", "site = 2")
    values = table.values("url, tree_total(t, 'bytes')")
    assert [values[row] for row in "143"] == [("a", "1"), ("d", "14"), ("dbc", "4")]


@pytest.mark.parametrize(
    "first, second, expected",
    [
        (move(4, place="up"), move(4, place="up"), "1(4 2 3)"),
        (move(3, place="outdent"), move(4, place="up"), "1(4 2) 3"),
        (move(3, place="up"), move(4, place="indent"), "1(3 2(4))"),
        (move(3, place="up"), move(4, target=1, sibling_index=1), "1(3 4 2)"),
        (move(3, place="up"), move(3, place="up"), "1(3 2 4)"),
        ("DELETE FROM t WHERE id = 3", move(2, place="down"), "1(4 2)"),
    ],
    ids=["twice", "neighbour left", "indent", "index", "none left", "deleted"],
)
def test_a_step_goes_by_the_tree_after_its_wait(
    db, a, b, encoding, first, second, expected
):
    table = Table(db, encoding).create("1(2 3 4)").attach()
    a.db.rows(f"BEGIN; {first}")
    b.begin(LEVELS[0])
    assert b.start(second)
    a.db.rows("COMMIT")
    assert b.finish() is None
    table.holds(expected)


def test_a_step_from_an_old_snapshot_is_refused(db, b, encoding):
    table = Table(db, encoding).create("1(2 3 4)").attach()
    b.begin(LEVELS[1])
    db.rows(move(3, place="outdent"))
    assert not b.start(move(4, place="up"))
    assert b.finish() == "40001"
    table.holds("1(2 4) 3")


def two_sites(db, encoding):
    table = Table(db, encoding).create(
        "1(2(3)) 4(5)", more="site int NOT NULL DEFAULT 1"
    )
    db.rows("UPDATE t SET site = 2 WHERE id > 3")
    return table.attach(scope="{site}")


def test_a_move_between_scopes_takes_a_late_child_along(db, a, b, encoding):
    table = two_sites(db, encoding)
    a.db.rows("BEGIN; INSERT INTO t VALUES (6, 3)")
    b.begin(LEVELS[0])
    assert b.start(move(2, target=5, place="before", to_scope={"site": 2}))
    a.db.rows("COMMIT")
    assert b.finish() is None
    table.holds("4(2(3(6)) 5)", "site = 2")


def test_a_child_cannot_stay_behind_in_the_old_scope(db, a, b, encoding):
    table = two_sites(db, encoding)
    a.db.rows(f"BEGIN; {move(2, target=4, to_scope={'site': 2})}")
    b.begin(LEVELS[0])
    assert b.start("INSERT INTO t VALUES (6, 3)")
    a.db.rows("COMMIT")
    assert b.finish() == "23503"
    table.holds("1", "site = 1")


def test_opposite_moves_between_scopes_do_not_deadlock(db, a, b, c, encoding):
    """A third session holds both rows, so that the two moves go on together."""
    table = two_sites(db, encoding)
    c.db.rows("BEGIN; SELECT FROM t WHERE id IN (2, 5) FOR UPDATE")
    for writer, row, site in (a, 2, 2), (b, 5, 1):
        assert writer.start(move(row, place="first_root", to_scope={"site": site}))
    c.db.rows("COMMIT")
    assert (a.finish(), b.finish()) == (None, None)
    table.holds("5 1", "site = 1")
    table.holds("2(3) 4", "site = 2")
