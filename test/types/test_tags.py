"""Tagged nodes against a model: a pair of a tag, or None, and untagged levels."""

from itertools import product

import pytest
from hypothesis import given, strategies as st
from plans import steps
from tagged import HIGH, LOW, array, contains, levels, order, text

# Tags of each length, and on both sides of each edge in the abbreviated keys.
TAGS = [None, 0, 1, 7, 8, -1, 53, 2**31 - 1, 2**31, -(2**31), -(2**31) - 1]
TAGS += [2**50 - 1, 2**50, 2**50 + 1, 2**50 + 2**20, LOW, LOW + 1, HIGH - 1, HIGH]
PATHS = [(), ((1,),), ((1,), (2,)), ((1,), (2, 1)), ((1, -9),), ((2,), (300,), (1,))]


def common(first, *others):
    tag, path = first
    if any(other[0] != tag for other in others):
        return None
    while not all(contains((tag, path), other) for other in others):
        path = path[:-1]
    return text(tag, path)


def nodes_of(tag, path, start):
    found = (text(tag, path[:n]) or '""' for n in range(start, len(path) + 1))
    return "{" + ",".join(found) + "}"


OF_ONE = {
    "a": text,
    "ni_tag(a)": lambda tag, path: tag,
    "ni_path(a)": lambda tag, path: levels(path),
    "ni_with_tag(a, -5)": lambda tag, path: text(-5, path),
    "ni_with_tag(a, NULL)": lambda tag, path: levels(path),
    "ni_depth(a)": lambda tag, path: len(path),
    "ni_parent(a)": lambda tag, path: text(tag, path[:-1]) if path else None,
    "ni_ancestor(a, 1)": lambda tag, path: text(tag, path[:-1]) if path else None,
    "ni_prefix(a, 0)": lambda tag, path: text(tag, ()),
    "ni_prefix(a, 1)": lambda tag, path: text(tag, path[:1]) if path else None,
    "ni_child(a, 9)": lambda tag, path: text(tag, path + ((9,),)),
    "ni_between(a, NULL, NULL)": lambda tag, path: text(tag, path + ((1,),)),
    "ni_sibling_number(a)": lambda tag, path: path[-1][0] if path else None,
    "ni_next_sibling(a)": lambda tag, path: (
        text(tag, path[:-1] + ((path[-1][0] + 1,),)) if path else None
    ),
    "ni_lineage(a)": lambda tag, path: nodes_of(tag, path, 1),
    "ni_prefixes(a)": lambda tag, path: nodes_of(tag, path, 0),
    "ni_node_send(a)": lambda *a: "\\x01" + text(*a).encode().hex(),
}
OF_TWO = {
    "a = b": lambda a, b: a == b,
    "a < b": lambda a, b: order(a) < order(b),
    "a @> b": contains,
    "a <@ b": lambda a, b: contains(b, a),
    "a && b": lambda a, b: contains(a, b) or contains(b, a),
    "a >^ b": lambda a, b: contains(a, b) and len(b[1]) == len(a[1]) + 1,
    "ni_distance(b, a)": lambda a, b: len(b[1]) - len(a[1]) if contains(a, b) else None,
    "ni_common_ancestor(a, b)": common,
    "ni_reroot(a, ni_prefix(a, 0), b)": lambda a, b: text(b[0], b[1] + a[1]),
    'ni_sort_key(a) < ni_sort_key(b) COLLATE "C"': lambda a, b: order(a) < order(b),
    "ni_sort_key(b) LIKE ni_sort_key(a) || '%'": (
        lambda a, b: contains(a, b) or a == (None, ())
    ),
}


def expected(a, b):
    values = [model(*a) for model in OF_ONE.values()]
    values += [model(a, b) for model in OF_TWO.values()]
    return tuple(
        "ft"[v] if isinstance(v, bool) else None if v is None else str(v)
        for v in values
    )


def agree(db, pairs):
    got = db.rows(
        f"SELECT {', '.join([*OF_ONE, *OF_TWO])}"
        " FROM unnest($1::ni_node[], $2::ni_node[]) WITH ORDINALITY t (a, b, i)"
        " ORDER BY i",
        *map(array, zip(*pairs)),
    )
    for pair, row in zip(pairs, got, strict=True):
        assert row == expected(*pair), pair


def test_every_pair_of_some_nodes(db):
    nodes = list(product(TAGS[:6] + [LOW, HIGH], PATHS))
    agree(db, list(product(nodes, nodes)))


ANY_TAG = st.sampled_from(TAGS) | st.integers(LOW, HIGH)
ANY_NUMBER = st.integers(-2, 9) | st.integers(LOW, HIGH - 1)
ANY_PATH = st.lists(
    st.lists(ANY_NUMBER, min_size=1, max_size=3).map(tuple), max_size=4
).map(tuple)


@given(tag=ANY_TAG, other=ANY_TAG, stem=ANY_PATH, rest=ANY_PATH)
def test_any_nodes(db, tag, other, stem, rest):
    agree(db, [((tag, stem), (t, stem + rest)) for t in (tag, other)])


@pytest.mark.parametrize(
    "call",
    ["{}::bigint[]", "ni_x({})", "ni_y({})", "ni_sum({})", "pmptt_bounds({}, 3, 9)"],
)
def test_a_tag_is_no_level_in_numbers(db, call):
    value = call.format("ni_with_tag(n, tag)")
    plain = call.format("n")
    tags = ",".join(str(tag) for tag in TAGS[1:])
    assert db.column(
        f"SELECT DISTINCT ({value})::text = ({plain})::text"
        f" FROM unnest('{{{tags}}}'::bigint[]) tag,"
        """ unnest('{"", 1, 1.2, 9.1.3}'::ni_node[]) n"""
    ) == ["t"]


def test_the_stored_form_and_other_spellings(db):
    assert db.value("SELECT ni_sort_key('7~1.2')") == "f802030"
    assert db.value("SELECT ni_with_tag(NULL, 7)") is None
    spelled = {" 007~1.2 ": "7~1.2", "7~/1/2.5/": "7~1.2:5", "-7~/": "-7~"}
    assert {s: db.value("SELECT $1::ni_node", s) for s in spelled} == spelled


@pytest.mark.parametrize(
    "value",
    ["~", "~1", "-~1", "7~~", "7~8~1", "1.2~3", "7 ~1", "7~ 1", "7~:1", "7~.", "a~1"]
    + [f"{HIGH + 1}~1", f"{LOW - 1}~", "7:1~1", "/7~1/"],
)
def test_a_malformed_tag(db, value):
    assert db.error("SELECT $1::ni_node", value).sqlstate == "22P02"


def test_a_tag_counts_toward_the_length(db):
    longest = "1." * 20000
    assert db.error("SELECT ni_with_tag($1, 7)", longest).sqlstate == "54000"
    assert db.error("SELECT $1::ni_node", "7~" + longest).sqlstate == "54000"


def load(db, nodes):
    db.rows(
        "CREATE TABLE t AS SELECT * FROM unnest($1::ni_node[])"
        " WITH ORDINALITY t (node, id)",
        array(nodes),
    )


def test_a_long_sort_and_totals_of_many_forests(db, rng):
    """Hashed tags, and neighbours of those, so that some share a sort's bucket."""
    hashed = [rng.randint(LOW, HIGH - 2**41) for _ in range(40)]
    tags = TAGS + [tag + step for tag in hashed for step in (0, 1, 2**40)]
    nodes = [
        (rng.choice(tags), tuple((rng.choice((1, 2, 60)),) for _ in range(depth)))
        for depth in rng.choices(range(14), k=12000)
    ]
    load(db, nodes)
    sizes = {}
    for tag, path in nodes:
        for depth in range(len(path) + 1):
            sizes[tag, path[:depth]] = sizes.get((tag, path[:depth]), 0) + 1
    got = db.rows("SELECT node, ni_subtree_sum(node, 1) OVER () FROM t ORDER BY 1")
    assert got == [(text(*node), str(sizes[node])) for node in sorted(nodes, key=order)]


@pytest.mark.parametrize("parallel", [False, True])
def test_the_common_ancestor_of_groups(db, parallel):
    """Each partition has a partial result: none, a node, or one of two forests."""
    parts = [[], ["7~1.2.3"], ["7~1.2.4", "7~1.2.5"], ["7~1.2", "8~1.2"], ["1.2"]]
    groups = list(product(parts, repeat=2))
    db.rows(
        """CREATE TABLE t (g int, part int, node ni_node) PARTITION BY LIST (part);
        CREATE TABLE t0 PARTITION OF t FOR VALUES IN (0);
        CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1)"""
    )
    lines = [
        f"{g}\t{part}\t{node}\n"
        for g, group in enumerate(groups)
        for part in (0, 1)
        for node in group[part] + ["\\N"]
    ]
    db.copy_in("COPY t FROM STDIN", "".join(lines * 40).encode())
    db.rows("ANALYZE t")
    if parallel:
        db.rows(
            """SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;
            SET min_parallel_table_scan_size = 0;
            SET max_parallel_workers_per_gather = 2;
            SET enable_partitionwise_aggregate = on"""
        )
    sql = "SELECT ni_common_ancestor(node) FROM t GROUP BY g ORDER BY g"
    modes = {step.get("Partial Mode") for step in steps(db, sql)}
    assert ("Finalize" in modes) == parallel

    def parse(node):
        tag, _, path = node.rpartition("~")
        return int(tag) if tag else None, tuple((int(n),) for n in path.split("."))

    assert db.column(sql) == [
        common(*map(parse, a + b)) if a + b else None for a, b in groups
    ]
