"""Every tool on each tree of a table that has two, against a model of that tree."""

import itertools
import json

import pytest
from examples import Forest
from plans import allow_only, steps
from several import Several, mix_id
from trees import ENCODINGS, ORDER, fails, literal, mentions

SIZE = 24
ROLE = "second_tree_user"
# Each pair of encodings comes once, and each encoding has each layout as the second.
LAYOUTS = {}, {"scoped": True}, {"partitioned": True}
PAIRS = [
    pytest.param(mix, LAYOUTS[(n + n // 3) % 3], id=mix_id(mix))
    for n, mix in enumerate(itertools.product(ENCODINGS, repeat=2))
]
ROW = """tree_row(NULL::t, {}, '{{"tenant": 0}}')"""
# A call of each function that names a tree, without that argument.
CALLS = (
    *(
        f"{name}({ROW.format(2)}"
        for name in "children roots descendants leaves ancestors siblings depth "
        "is_leaf size path walk render json".split()
    ),
    f"is_descendant({ROW.format(2)}, {ROW.format(1)}",
    f"common_ancestor({ROW.format(2)}, {ROW.format(3)}",
    f"find({ROW.format(1)}, '{{a}}'",
    f"glob({ROW.format(1)}, '*'",
    f"make_path({ROW.format(1)}, '{{a}}'",
    "node('t', 2",
    "move('t', 2, place => 'last_root'",
    "copy('t', 2, place => 'last_root'",
    "from_json('t', '{}'",
    "rebuild_subtree('t', 2",
    "delete('t', 2, 'promote'",
)


@pytest.fixture(scope="module", autouse=True)
def role(database):
    database.rows(f"DROP ROLE IF EXISTS {ROLE}; CREATE ROLE {ROLE}")


def two_trees(db, mix=("interval", "interval"), size=SIZE, **layout):
    table = Several(db, mix, **layout).fill(size)
    db.rows(
        f"""CREATE SEQUENCE ids START 10000;
        ALTER TABLE t ALTER id SET DEFAULT nextval('ids');
        GRANT USAGE ON SCHEMA work TO {ROLE}"""
    )
    return table.attach()


def load(table, name, counts=lambda row: True):
    """Tenant 0's tree, by its parent column.  Rows that do not count have no parent."""
    order = table.columns(name)[ORDER[table.trees[name]["encoding"]]]
    sql = f"SELECT id, {name}_id FROM t WHERE tenant = 0 ORDER BY {order}"
    rows = [(int(row), up and int(up)) for row, up in table.db.rows(sql)]
    model = Forest()
    model.children.update({row: [] for row, _ in rows})
    for row, parent in rows:
        model.parent[row] = parent
        if counts(row):
            model.children[parent].append(row)
    return model


def column(db, name):
    rows = db.rows(f"SELECT id, {name} FROM t WHERE tenant = 0")
    return {int(row): value for row, value in rows}


def for_each_row(db, value):
    """The value by the row's id, as JSON.  The alias of the row is t."""
    rows = db.rows(f"SELECT id, to_json({value}) FROM t WHERE tenant = 0")
    return {int(row): text and json.loads(text) for row, text in rows}


def ids(call):
    return f"ARRAY(SELECT id FROM tree_{call})"


def compare_downward(db, model, names, rows, more):
    """These rows count, and "more" ends each call."""

    def below(row):
        return list(model.subtree(row))[row is not None :]

    def depth(row, top):
        return len(model.lineage(row)) - (len(model.lineage(top)) if top else 0)

    def nested(row):
        return {"id": row, "children": list(map(nested, model.children[row]))}

    def lines(row):
        drawn = [str(row)]
        for child in model.children[row]:
            last = child == model.children[row][-1]
            first, *rest = lines(child)
            drawn.append(("└── " if last else "├── ") + first)
            drawn += [("    " if last else "│   ") + line for line in rest]
        return drawn

    from_above = {
        ids("children({})"): lambda top: model.children[top],
        ids("descendants({})"): below,
        ids("leaves({})"): lambda top: [r for r in below(top) if not model.children[r]],
        "ARRAY(SELECT ARRAY[(item).id, depth] FROM tree_walk({}))": lambda top: [
            [row, depth(row, top)] for row in below(top)
        ],
        ids("glob({}, pattern => '**/n[1-5]/*')"): lambda top: [
            row
            for row in below(top)
            if depth(row, top) > 1 and "n1" <= names[model.parent[row]] <= "n5"
        ],
        ids("find({}, path => '{{n4}}')"): lambda top: [
            row for row in model.children[top] if names[row] == "n4"
        ],
    }
    from_a_row = {
        "tree_json({}, columns => '{{id}}')": nested,
        "ARRAY(SELECT tree_render({}, label => 'id'))": lines,
        "tree_size({})": lambda row: 1 + len(below(row)),
        "tree_is_leaf({})": lambda row: not below(row),
        ids("siblings({}, include_self => true)"): lambda row: model.children[
            model.parent[row]
        ],
    }
    for call, expected in {**from_above, **from_a_row}.items():
        got = for_each_row(db, call.format("t" + more))
        assert {r: got[r] for r in rows} == {r: expected(r) for r in rows}, call
    for call, expected in from_above.items():
        got = for_each_row(db, call.format("tree_top(t)" + more))
        assert got[rows[0]] == expected(None), call


def compare_upward(db, model, names, tree):
    other = model.lineage(9)
    for call, expected in {
        ids(f"ancestors(t{tree})"): lambda line: line[:-1],
        f"tree_depth(t{tree})": len,
        f"tree_depth(tree_row(t, id){tree})": len,
        f"tree_path(t{tree})": lambda line: [names[row] for row in line],
        f"tree_is_descendant(t, tree_row(t, 9){tree})": lambda line: 9 in line[:-1],
        f"(tree_common_ancestor(t, tree_row(t, 9){tree})).id": lambda line: [
            None,
            *(row for row in line if row in other),
        ][-1],
    }.items():
        lines = {row: expected(model.lineage(row)) for row in model.parent}
        assert for_each_row(db, call) == lines, call
    pairs = sorted(
        (row, above) for row in model.parent for above in model.lineage(row)[:-1]
    )
    for ancestor in "a", "tree_row(a, a.id)":
        got = db.rows(
            f"""SELECT t.id, a.id FROM t a
                JOIN t ON tree_is_descendant(t, {ancestor}{tree})
                WHERE a.tenant = 0 ORDER BY 1, 2"""
        )
        assert got == [(str(row), str(above)) for row, above in pairs]


@pytest.mark.parametrize("mix, layout", PAIRS)
def test_reading(db, mix, layout):
    table = two_trees(db, mix, **layout)
    db.rows(
        """UPDATE t SET a_id = 7, b_id = 1 WHERE id = 5 AND tenant = 0;
        UPDATE t SET b_id = NULL WHERE id = 22 AND tenant = 0"""
    )
    names, amounts = column(db, "name"), column(db, "amount")
    everything = list(names)
    for name, tree in ("a", ""), ("b", ", tree => 'b_id'"):
        model = load(table, name)
        compare_downward(db, model, names, everything, tree)
        compare_upward(db, model, names, tree)

    counted = [row for row in everything if amounts[row] != "3"]
    whole, model = model, load(table, "b", counted.__contains__)
    match = """, match => '{"amount": [0, 1, 2, 4]}'"""
    compare_downward(db, model, names, counted, match + tree)
    db.rows(
        f"""GRANT SELECT ON t TO {ROLE}; ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY p ON t USING (amount <> 3); SET ROLE {ROLE}"""
    )
    compare_downward(db, model, names, counted, tree)
    topmost = [
        row
        for row in whole.subtree()
        if [above for above in whole.lineage(row) if above in counted] == [row]
    ]
    assert for_each_row(db, ids(f"roots(tree_top(t){tree})"))[1] == topmost


def put(model, row, place, target):
    parent = target if "child" in place else model.parent[target]
    model.move(row, parent) if row in model.parent else model.add(row, parent)
    family = model.children[parent]
    family.remove(row)
    beside = family.index(target) if target in family else 0
    at = {"first_child": 0, "last_child": len(family), "before": beside}
    family.insert(at.get(place, beside + 1), row)


def edit(db, rng, kind, model, others, more):
    """Make one call, and the same change in the model and in the other parents."""
    row = rng.choice([r for r in model.parent if len(list(model.subtree(r))) < 6])
    inside = list(model.subtree(row))
    target = rng.choice(
        [r for r in model.parent if r not in inside and len(model.lineage(r)) < 6]
    )
    place = rng.choice(("first_child", "last_child", "before", "after"))
    where = f"{target}, '{place}'{more}"
    if kind == "move":
        assert db.value(f"SELECT tree_move('t', {row}, {where})") == str(len(inside))
        put(model, row, place, target)
    elif kind == "copy":
        sql = f"SELECT * FROM tree_copy('t', {row}, {where})"
        copies = {int(old): int(new) for old, new in db.rows(sql)}
        assert list(copies) == inside
        put(model, copies[row], place, target)
        for old in inside[1:]:
            model.add(copies[old], copies[model.parent[old]])
        others.update({new: others[old] for old, new in copies.items()})
    elif kind == "from_json":
        data = {"a_id": row, "b_id": row, "a_path": "x", "children": [{"b_path": "x"}]}
        sql = f"SELECT * FROM tree_from_json('t', {literal(data)}, {where})"
        top, child = map(int, db.column(sql))
        put(model, top, place, target)
        model.add(child, top)
        others.update({top: row, child: None})
    elif kind == "make_path":
        sql = f"SELECT id FROM tree_make_path({ROW.format(target)}, '{{new}}'{more})"
        new = int(db.value(sql))
        model.add(new, target)
        others[new] = None
    else:
        db.rows(f"SELECT tree_delete('t', {row}, '{kind}'{more})")
        for child in list(model.children[row]) if kind == "promote" else ():
            put(model, child, "before", row)
        gone = list(model.subtree(row))
        model.remove(row)
        for one in gone:
            del others[one]
        others.update({one: None for one, up in others.items() if up in gone})


@pytest.mark.parametrize("mix, layout", PAIRS)
def test_writing(db, rng, mix, layout):
    """A deleted row's children in the other tree become roots, by SET NULL."""
    table = two_trees(db, mix, **layout).add_rules()
    for name, other in "ba", "ab":
        more = f""", match => '{{"tenant": 0}}', tree => '{name}_id'"""
        for kind in "move", "copy", "from_json", "make_path", "promote", "cascade":
            model, others = load(table, name), load(table, other).parent
            edit(db, rng, kind, model, others, more)
            assert load(table, name).children == model.children, kind
            assert load(table, other).parent == others, kind
        table.sound()


@pytest.mark.parametrize("mix, layout", PAIRS[::4])
def test_a_saved_document_moves_rows_in_both_trees(db, mix, layout):
    table = two_trees(db, mix, **layout).add_rules()
    data = json.loads(db.value(f"SELECT tree_json({ROW.format(22)}, tree => 'b_id')"))
    assert list(data) == "tenant id name amount a_id b_id children".split()
    model, others = load(table, "b"), load(table, "a").parent

    data["children"].reverse()
    model.children[22].reverse()
    data["children"][0]["a_id"] = others[data["children"][0]["id"]] = 1
    db.rows(
        "SELECT tree_from_json('t', $1, existing => 'update', tree => 'b_id')",
        json.dumps(data),
    )
    assert load(table, "b").children == model.children
    assert load(table, "a").parent == others
    table.sound()


def test_no_tool_sets_what_another_tree_keeps(db):
    table = two_trees(db).add_rules()
    before = table.state()
    for values in {"b_node": "9"}, {"b_path": "x"}:
        for call in (
            f"copy('t', 2, 3, changes => {literal(values)})",
            f"copy('t', 2, 3, reset => '{{{next(iter(values))}}}')",
            f"make_path(tree_top(NULL::t), '{{a}}', defaults => {literal(values)})",
        ):
            mentions(fails(db, "22023", f"SELECT tree_{call}").message, *values)
    assert table.state() == before
    db.rows("""SELECT tree_copy('t', 20, 3, changes => '{"b_id": 7}')""")
    assert db.rows("SELECT a_id, b_id FROM t WHERE id = 10000") == [("3", "7")]
    table.sound()


def test_another_scope_needs_the_other_parents_too(db):
    table = two_trees(db, ("nested_set", "nested_set"), scoped=True)
    db.rows("INSERT INTO t (id, a_id, b_id) VALUES (50, NULL, 1), (51, 50, 50)")
    move = (
        """SELECT tree_move('t', 50, 2, to_scope => '{"tenant": 1}', tree => 'b_id')"""
    )
    db.rows("INSERT INTO t (id) VALUES (52); UPDATE t SET a_id = 52 WHERE id = 50")
    fails(db, "23503", move)
    db.rows("UPDATE t SET a_id = NULL WHERE id = 50")
    assert db.value(move) == "2"
    got = db.rows("SELECT tenant, a_id, b_id FROM t WHERE id IN (50, 51) ORDER BY id")
    assert got == [("1", None, "2"), ("1", "50", "50")]
    table.sound()


def test_a_subtree_is_mended_in_its_own_tree(db, encoding):
    table = two_trees(db, ("interval", encoding))
    last = list(table.columns("b").values())[-1]
    db.rows(
        f"""SET session_replication_role = replica;
        UPDATE t SET {last} = NULL WHERE id = 1; RESET session_replication_role"""
    )
    assert db.value("SELECT tree_rebuild_subtree('t', 1)") == "0"
    assert db.value("SELECT tree_rebuild_subtree('t', 17, tree => 'b_id')") == "1"
    table.sound()


def test_a_tree_must_be_there(db):
    table = two_trees(db)
    before = table.state()
    for call in CALLS:
        hint = fails(db, "42704", f"SELECT tree_{call}, tree => 'name')").hint
        mentions(hint, "a_id", "b_id")
    sql = "SELECT FROM t WHERE tree_is_descendant(t, tree_row(t, 1), tree => 'b')"
    fails(db, "42704", sql)
    assert table.state() == before

    db.rows("SELECT tree_add_total('t', 'below', tree => 'b_id')")
    db.rows("SELECT tree_detach('t', tree => 'a_id')")
    below = db.value("SELECT tree_total(tree_row(NULL::t, 24), 'below')")
    assert int(below) == len(list(load(table, "b").subtree(24)))
    top = "SELECT id FROM tree_children(tree_top(NULL::t), tree => 'b_id')"
    assert db.column(top) == ["23", "24"]
    for call in CALLS:
        mentions(fails(db, "22023", f"SELECT tree_{call})").hint, "b_id")
        db.rows(f"SELECT tree_{call}, tree => 'b_id')")


def test_a_condition_uses_the_index_of_its_tree(db, encoding):
    table = two_trees(db, (encoding, encoding), size=200)
    allow_only(db, "Index Scan")
    for name, row in ("a", 20), ("b", 180):
        first = next(iter(table.columns(name).values()))
        sql = f"""SELECT id FROM t WHERE tree_is_descendant(
                  t, tree_row(NULL::t, {row}), true, '{name}_id')"""
        assert any(
            f".{first} >" in step.get("Index Cond", "") for step in steps(db, sql)
        )
        below = sorted(load(table, name).subtree(row))
        assert sorted(map(int, db.column(sql))) == below


def test_one_call_takes_each_tree_in_turn(db):
    """Nothing that a call remembers of one tree may answer for the other."""
    table = two_trees(db)
    models = {f"{name}_id": load(table, name) for name in "ab"}
    db.rows("SET plan_cache_mode = force_generic_plan")
    got = db.rows(
        """SELECT tree, tree_node('t', 12, tree => tree), tree_path(t, 'id', tree),
                  tree_depth(t, tree),
                  (SELECT count(*) FROM t c WHERE tree_is_descendant(c, t, true, tree))
           FROM t, unnest('{a_id,a_id,b_id,b_id,a_id,b_id}'::name[]) tree
           WHERE id = 12"""
    )
    (nodes,) = db.rows("SELECT node, b_node FROM t WHERE id = 12")
    assert len(got) == 6
    for tree, node, path, depth, size in got:
        line = models[tree].lineage(12)
        assert node == nodes[tree == "b_id"]
        assert (path, int(depth)) == ("{%s}" % ",".join(map(str, line)), len(line))
        assert int(size) == len(list(models[tree].subtree(12)))
    both = "SELECT tree_node('t', 12), tree_node('t', 12, tree => 'b_id')"
    assert db.rows(both) == [nodes]


def test_each_tree_needs_the_right_to_its_own_parent(db, encoding):
    two_trees(db, (encoding, encoding))
    db.rows(f"GRANT SELECT (id, a_id, name) ON t TO {ROLE}; SET ROLE {ROLE}")
    joined = "SELECT count(*) FROM t, t a WHERE tree_is_descendant(t, a)"
    second = "tree_is_descendant(t, a, tree => 'b_id')"
    assert int(db.value(joined)) > SIZE
    assert len(db.rows("SELECT tree_render(tree_top(NULL::t))")) == SIZE
    fails(db, "42501", "SELECT tree_render(tree_top(NULL::t), tree => 'b_id')")
    fails(db, "42501", f"{joined} OR {second}")
    db.rows(f"RESET ROLE; GRANT SELECT (b_id) ON t TO {ROLE}; SET ROLE {ROLE}")
    assert int(db.value(f"{joined} OR {second}")) > int(db.value(joined))


def test_the_hint_for_a_hidden_total_follows_its_tree(db):
    table = two_trees(db).add_rules("b")
    amounts = column(db, "amount")
    model = load(table, "b", lambda row: row != 18)
    db.rows(
        f"""GRANT SELECT ON t TO {ROLE}; ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY p ON t USING (id <> 18); SET ROLE {ROLE}"""
    )
    hint = fails(db, "42501", "SELECT tree_total(tree_row(NULL::t, 23), 'b_sum')").hint
    visible = hint.partition("run: ")[2].partition(";")[0]
    assert int(db.value(visible)) == sum(int(amounts[r]) for r in model.subtree(23))


@pytest.mark.parametrize(
    "call",
    [
        "delete('t', 2, 'promote'",
        "copy('t', 2, 3",
        "make_path(tree_row(NULL::t, 2, '{\"tenant\": 0}'), '{new}'",
        """from_json('t', '{"id": 2, "a_id": 3}', existing => 'update'""",
    ],
)
def test_a_tool_takes_the_turns_of_all_trees_in_order(db, a, b, call):
    """If it took its own tree's first, it would deadlock with the first writer."""
    table = two_trees(db, ("nested_set", "nested_set"), scoped=True)
    a.begin("READ COMMITTED")
    a.db.rows("""SELECT tree_move('t', 20, 21, match => '{"tenant": 0}')""")
    b.begin("READ COMMITTED")
    assert b.start(
        f"""SELECT tree_{call}, match => '{{"tenant": 0}}', tree => 'b_id')"""
    )
    assert not a.start("INSERT INTO t (id, a_id, b_id) VALUES (50, 1, 1)")
    assert (a.finish(), b.finish()) == (None, None)
    table.sound()
