"""Nodes against a model: a tuple of positions, each a tuple of numbers.

Python orders such tuples as nodes are ordered.
"""

import random
import struct
from itertools import product

import pytest
from connection import SqlError
from hypothesis import given, strategies as st
from project import SEED

LOW, HIGH = -(2**63), 2**63 - 1


def boundaries():
    """The numbers around each change in the code's first half-byte or length."""
    starts = [1, 8, 23, 38, 53]
    for digits in range(2, 17):
        starts.append(starts[-1] + 15**digits)
    near = {start + step for start in starts for step in (-2, -1, 0, 1)}
    ends = {LOW, LOW + 1, LOW + 2, HIGH - 1, HIGH}
    return sorted(near | {1 - n for n in near} | ends)


NUMBERS = boundaries()


def text(node):
    if node is None:
        return None
    return ".".join(":".join(map(str, position)) for position in node)


def parse(value):
    return tuple(tuple(map(int, p.split(":"))) for p in value.split(".") if p)


def array(nodes):
    return "{" + ",".join("NULL" if n is None else f'"{text(n)}"' for n in nodes) + "}"


def position(rng, numbers):
    return tuple(rng.choice(numbers) for _ in range(rng.choice((1, 1, 1, 2, 3))))


def relatives(rng, count):
    """Nodes that grow out of each other, so that many pairs are related."""
    nodes = [()]
    while len(nodes) < count:
        base = rng.choice(nodes)
        new = position(rng, rng.choice((NUMBERS, (0, 1, 2, 3))))
        if base and rng.random() < 0.25:
            nodes.append(base[:-1] + (base[-1] + new,))
        else:
            nodes.append(base + (new,))
    return nodes


@pytest.fixture(scope="module")
def family():
    return relatives(random.Random(SEED), 120)


@pytest.fixture(scope="module")
def everything():
    rng = random.Random(SEED)
    nodes = relatives(rng, 1500)
    for n in NUMBERS:
        nodes += [((n,),), ((1,), (n,), (2,)), ((8, n),), ((1, n, 1), (n,))]
    rng.shuffle(nodes)
    return nodes


def contains(a, b):
    return b[: len(a)] == a


def common(first, *others):
    while not all(contains(first, node) for node in others):
        first = first[:-1]
    return first


def as_sql(value):
    if isinstance(value, bool):
        return "t" if value else "f"
    if isinstance(value, tuple):
        return text(value)
    return None if value is None else str(value)


def evaluate(db, expression, cases):
    """The expression for each case, whose nodes it calls a, b and c."""
    columns = list(zip(*cases))
    arrays = ", ".join(f"${i + 1}::ni_node[]" for i in range(len(columns)))
    names = ", ".join("abc"[: len(columns)])
    return db.column(
        f"SELECT {expression} FROM unnest({arrays}) WITH ORDINALITY t({names}, i)"
        " ORDER BY i",
        *map(array, columns),
    )


def agree(db, expression, model, cases):
    assert cases
    for case, got in zip(cases, evaluate(db, expression, cases), strict=True):
        assert got == as_sql(model(*case)), (expression, case)


# Expressions of one node, each with its model.
OF_ONE = {
    "a": lambda a: a,
    "ni_path(a)": text,
    "ni_depth(a)": len,
    "ni_parent(a)": lambda a: a[:-1] if a else None,
    "ni_sibling_number(a)": lambda a: a[-1][0] if a else None,
    "ni_child(a, -53)": lambda a: a + ((-53,),),
    **{
        f"ni_prefix(a, {k})": lambda a, k=k: a[:k] if len(a) >= k else None
        for k in (0, 1, 3)
    },
    **{
        f"ni_ancestor(a, {k})": lambda a, k=k: a[: len(a) - k] if len(a) >= k else None
        for k in (0, 1, 3)
    },
    "ni_lineage(a)": lambda a: "{"
    + ",".join(text(a[: i + 1]) for i in range(len(a)))
    + "}",
    "(rtrim('/' || translate(a::text, '.:', '/.'), '/') || '/')::ni_node": lambda a: a,
    "ni_node_send(a)": lambda a: "\\x01" + text(a).encode().hex(),
}


@pytest.mark.parametrize("expression", OF_ONE)
def test_one_node(db, everything, expression):
    agree(db, expression, OF_ONE[expression], [(n,) for n in everything])


def test_next_sibling(db, everything):
    agree(
        db,
        "ni_next_sibling(a)",
        lambda a: a[:-1] + ((a[-1][0] + 1,),) if a else None,
        [(n,) for n in everything if not n or n[-1][0] < HIGH],
    )


def test_casts_to_and_from_arrays(db, everything):
    plain = [(n,) for n in everything if ":" not in text(n)]
    agree(db, "a::bigint[]", lambda a: "{" + text(a).replace(".", ",") + "}", plain)
    agree(db, "a::bigint[]::ni_node", lambda a: a, plain)


def test_order_by(db, everything):
    got = db.column("SELECT unnest($1::ni_node[]) ORDER BY 1", array(everything))
    assert got == [text(n) for n in sorted(everything)]


def test_sort_keys_are_hexadecimal_and_keep_the_order(db, everything):
    cases = [(n,) for n in everything]
    keys = dict(zip(everything, evaluate(db, "ni_sort_key(a)", cases)))
    assert sorted(keys, key=keys.get) == sorted(keys)
    assert set("".join(keys.values())) == set("0123456789abcdef")


OPERATORS = {
    "a = b": lambda a, b: a == b,
    "a <> b": lambda a, b: a != b,
    "a < b": lambda a, b: a < b,
    "a <= b": lambda a, b: a <= b,
    "a > b": lambda a, b: a > b,
    "a >= b": lambda a, b: a >= b,
    "a @> b": contains,
    "a <@ b": lambda a, b: contains(b, a),
    "a <^ b": lambda a, b: a != () and a[:-1] == b,
    "a >^ b": lambda a, b: b != () and b[:-1] == a,
    "a && b": lambda a, b: contains(a, b) or contains(b, a),
}


@pytest.fixture(scope="module")
def stored(database):
    """The nodes of the table forms: short, long, compressed and out of line."""
    rng = random.Random(SEED)
    stem = tuple((rng.randint(1, 7),) for _ in range(20)) * 250
    depths = (0, 1, 7, 8, 15, 16, 17, 252, 253, 4999, 5000)
    nodes = [stem[:n] + end for n in depths for end in ((), ((9,),))]
    forms = "PLAIN", "MAIN", "EXTERNAL"
    database.rows("CREATE TABLE forms (i serial, node ni_node)")
    for storage in forms:
        database.rows(f"ALTER TABLE forms ALTER node SET STORAGE {storage}")
        database.rows(
            "INSERT INTO forms (node) SELECT unnest($1::ni_node[])", array(nodes)
        )
    return nodes * len(forms)


def test_some_nodes_are_compressed_and_some_out_of_line(db, stored):
    got = db.rows(
        """SELECT bool_or(pg_column_compression(node) IS NOT NULL),
                      min(pg_relation_size(reltoastrelid)) > 0
               FROM forms, pg_class WHERE oid = 'forms'::regclass"""
    )
    assert got == [("t", "t")]


@pytest.mark.parametrize("expression", OPERATORS)
def test_operators_on_every_pair_of_stored_forms(db, stored, expression):
    got = db.column(
        f"SELECT {expression} FROM forms x (i, a), forms y (j, b) ORDER BY i, j"
    )
    model = OPERATORS[expression]
    assert got == [as_sql(model(a, b)) for a in stored for b in stored]


def test_order_by_in_every_stored_form(db, stored):
    got = db.column("SELECT i - 1 FROM forms ORDER BY node, i")
    assert got == [str(i) for i in sorted(range(len(stored)), key=stored.__getitem__)]


OF_TWO = {
    **OPERATORS,
    "ni_distance(a, b)": lambda a, b: len(a) - len(b) if contains(b, a) else None,
    "ni_common_ancestor(a, b)": common,
    "ni_sort_key(b) LIKE ni_sort_key(a) || '%'": contains,
    # Equal values must have equal bytes, however they were made.
    "ni_common_ancestor(a, b) = ni_common_ancestor(b, a)::text::ni_node": (
        lambda a, b: True
    ),
}


@pytest.mark.parametrize("expression", OF_TWO)
def test_two_nodes(db, family, expression):
    agree(db, expression, OF_TWO[expression], list(product(family, family)))


def test_reroot_and_back(db, rng, family):
    pairs = list(product(family, family))
    moves = [(a, b, rng.choice(family)) for a, b in pairs * 4 if contains(b, a)]
    agree(db, "ni_reroot(a, b, c)", lambda a, b, c: c + a[len(b) :], moves)
    agree(db, "ni_reroot(ni_reroot(a, b, c), c, b) = a", lambda *_: True, moves)


ANY_NUMBER = st.integers(-2, 9) | st.sampled_from(NUMBERS) | st.integers(LOW, HIGH)
ANY_POSITION = st.lists(ANY_NUMBER, min_size=1, max_size=3).map(tuple)
ANY_NODE = st.lists(ANY_POSITION, max_size=5).map(tuple)


@given(stem=ANY_NODE, one=ANY_NODE, another=ANY_NODE)
def test_any_nodes_with_a_common_stem(db, stem, one, another):
    a, b = stem + one, stem + another
    expected = {sql: as_sql(model(a)) for sql, model in OF_ONE.items()}
    expected |= {sql: as_sql(model(a, b)) for sql, model in OF_TWO.items()}
    source = "(VALUES ($1::ni_node, $2::ni_node)) v (a, b)"
    (got,) = db.rows(f"SELECT {', '.join(expected)} FROM {source}", text(a), text(b))
    assert dict(zip(expected, got)) == expected


def test_aggregates(db, family):
    below = [[a for a in family if contains(b, a) and a != b] for b in family]
    groups = [group for group in below if group]
    query = "SELECT min(n), max(n), ni_common_ancestor(n) FROM unnest($1::ni_node[]) n"
    assert [db.rows(query, array([None] + group)) for group in groups] == [
        [(text(min(g)), text(max(g)), text(common(*g)))] for g in groups
    ]


def test_between(db, rng, family):
    gaps = []
    extremes = (LOW, LOW + 1, LOW + 2, HIGH - 1, HIGH)
    for numbers in (NUMBERS, (-1, 0, 1, 2), extremes) * 60:
        parent = rng.choice(family)
        children = sorted({parent + (position(rng, numbers),) for _ in range(25)})
        ends = [None] + children + [None]
        gaps += [(parent, a, b) for step in (1, 3) for a, b in zip(ends, ends[step:])]

    def is_full(parent, after, before):
        return before == parent + ((after[-1] if after else ()) + (LOW,),)

    def is_right(parent, after, before, node):
        longest = max(len(end[-1]) for end in (after, before) if end)
        return (
            node[:-1] == parent
            and (after is None or after < node)
            and (before is None or node < before)
            and len(node[-1]) <= longest + 1
        )

    roomy = [gap for gap in gaps if not is_full(*gap)]
    got = map(parse, evaluate(db, "ni_between(a, b, c)", roomy))
    wrong = [(gap, node) for gap, node in zip(roomy, got) if not is_right(*gap, node)]
    assert not wrong, f"ni_between gives a short child in the gap: {wrong[:3]}"

    errors = [
        db.error("SELECT ni_between($1, $2, $3)", *map(text, gap))
        for gap in gaps
        if is_full(*gap)
    ]
    assert {e and e.sqlstate for e in errors} == {"22003"}, "a gap with no room"


LIMITS = {
    "smallint": 2**15,
    "integer": 2**31,
    "bigint": 2**63,
    "numeric": 10**30,
    "real": 1000,
    "double precision": 10**9,
}


@pytest.mark.parametrize("kind", LIMITS)
def test_subtree_sum(db, rng, family, kind):
    parts = [rng.randrange(3) for _ in range(600)]
    row_nodes = rng.choices(family + [None] * 5, k=len(parts))
    limit = LIMITS[kind]
    values = [rng.choice((None, limit - 1, rng.randint(-limit, 0))) for _ in parts]
    expected = []
    for part, node in zip(parts, row_nodes):
        below = [
            v
            for p, n, v in zip(parts, row_nodes, values)
            if p == part and None not in (node, n, v) and contains(node, n)
        ]
        expected.append(str(sum(below)) if below else None)
    got = db.column(
        "SELECT ni_subtree_sum(n, v) OVER (PARTITION BY p)"
        f" FROM unnest($1::int[], $2::ni_node[], $3::{kind}[])"
        " WITH ORDINALITY t(p, n, v, i) ORDER BY i",
        "{" + ",".join(map(str, parts)) + "}",
        array(row_nodes),
        "{" + ",".join("NULL" if v is None else str(v) for v in values) + "}",
    )
    assert got == expected


@pytest.mark.parametrize(
    "form",
    (
        "{}",
        "{} / 7.0",
        "timestamptz '2020-01-01' + {} * interval '1 hour'",
        "{} * interval '1 day'",
        "repeat('x', 300) || 20000 + {}",
        "(20000 + {})::varchar",
        "ni_child('1', {})",
        "nullif(ARRAY[{}], ARRAY[NULL::int])",
    ),
)
def test_subtree_extremes(db, rng, family, form):
    """Values of each kind of storage, made from numbers in a way that keeps order."""
    rows = [
        (rng.randrange(3), rng.choice(family + [None] * 5), rng.choice((None, n, -n)))
        for n in rng.choices(range(9000), k=400)
    ]
    below = [
        [
            v
            for p, n, v in rows
            if p == part and None not in (node, n, v) and contains(node, n)
        ]
        for part, node, _ in rows
    ]
    parts, row_nodes, values = zip(*rows)
    expected = [[f(group, default=None) for group in below] for f in (min, max)]
    numbers = [
        "{" + ",".join("NULL" if v is None else str(v) for v in column) + "}"
        for column in (parts, values, *expected)
    ]
    value, least, greatest = map(form.format, ("v", "least", "greatest"))
    got = db.column(
        f"SELECT ni_subtree_min(n, {value}) OVER w IS NOT DISTINCT FROM {least}"
        f" AND ni_subtree_max(n, {value}) OVER w IS NOT DISTINCT FROM {greatest}"
        " FROM unnest($1::ni_node[], $2::int[], $3::int[], $4::int[], $5::int[])"
        " t(n, p, v, least, greatest) WINDOW w AS (PARTITION BY p)",
        array(row_nodes),
        *numbers,
    )
    assert got == ["t"] * len(rows)


def test_large_subtree_sum(db, rng):
    """Enough rows for the radix sort, under stems that end around its key's bytes."""
    nodes = [
        ((1,),) * stem + tuple((rng.choice((1, 2, 9, 300)),) for _ in range(depth))
        for stem in (0, 13, 16, 29, 32, 33, 50)
        for depth in rng.choices(range(6), k=1500)
    ]
    rng.shuffle(nodes)
    totals = {}
    for value, node in enumerate(nodes, 1):
        for depth in range(len(node) + 1):
            totals[node[:depth]] = totals.get(node[:depth], 0) + value
    got = db.column(
        "SELECT ni_subtree_sum(n, i) OVER ()"
        " FROM unnest($1::ni_node[]) WITH ORDINALITY t(n, i) ORDER BY i",
        array(nodes),
    )
    assert got == [str(totals[n]) for n in nodes]


def receive(db, *values):
    """The nodes that these binary values become, or the error's SQLSTATE."""
    db.rows("DROP TABLE IF EXISTS received")
    db.rows("CREATE TABLE received (id serial, node ni_node)")
    rows = b"".join(struct.pack("!hi", 1, len(v)) + v for v in values)
    data = b"PGCOPY\n\xff\r\n\0" + bytes(8) + rows + b"\xff\xff"
    try:
        db.copy_in("COPY received (node) FROM STDIN (FORMAT binary)", data)
    except SqlError as error:
        return error.sqlstate
    return db.column("SELECT node FROM received ORDER BY id")


def test_binary_input(db, everything):
    texts = [text(n) for n in everything]
    assert receive(db, *(b"\1" + t.encode() for t in texts)) == texts


def test_bad_binary_input(db):
    refused = {
        b"": "22P03",
        b"1.2": "22P03",
        b"\x021.2": "22P03",
        b"\x011\x002": "22P03",
        b"\x011.\xff": "22P03",
        b"\x011..2": "22P02",
        b"\x01" + b"1." * 20001: "54000",
    }
    assert [receive(db, v) for v in refused] == list(refused.values())


def test_soft_errors(db):
    if db.version < 16:
        pytest.skip("soft errors came with PostgreSQL 16")
    inputs = {
        "1.2": None,
        "1..2": "22P02",
        "3/2": "22P02",
        str(HIGH + 1): "22P02",
        "1." * 20001: "54000",
    }
    query = "SELECT sql_error_code FROM pg_input_error_info($1, 'ni_node')"
    assert [db.value(query, value) for value in inputs] == list(inputs.values())
