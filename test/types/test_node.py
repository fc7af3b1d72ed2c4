"""Nodes against a model: a tuple of positions, each a tuple of numbers.

Python orders such tuples as nodes are ordered.
"""

import random
import struct

from harness import SqlError, check, check_equal, new_database

LOW, HIGH = -(2**63), 2**63 - 1
rng = random.Random(2)
db = new_database("node")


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


def position(numbers):
    return tuple(rng.choice(numbers) for _ in range(rng.choice((1, 1, 1, 2, 3))))


def relatives(count):
    """Nodes that grow out of each other, so that many pairs are related."""
    nodes = [()]
    while len(nodes) < count:
        base = rng.choice(nodes)
        new = position(rng.choice((NUMBERS, (0, 1, 2, 3))))
        if base and rng.random() < 0.25:
            nodes.append(base[:-1] + (base[-1] + new,))
        else:
            nodes.append(base + (new,))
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


def evaluate(expression, cases):
    """The expression for each case, whose nodes it calls a, b and c."""
    columns = list(zip(*cases))
    arrays = ", ".join(f"${i + 1}::ni_node[]" for i in range(len(columns)))
    names = ", ".join("abc"[: len(columns)])
    return db.column(
        f"SELECT {expression} FROM unnest({arrays}) WITH ORDINALITY t({names}, i)"
        " ORDER BY i",
        *map(array, columns),
    )


def agree(expression, model, cases):
    got = evaluate(expression, cases)
    wrong = [(c, g) for c, g in zip(cases, got) if g != as_sql(model(*c))]
    check(len(got) == len(cases) > 0 and not wrong, expression, wrong[:3])


def check_single_nodes(nodes):
    cases = [(n,) for n in nodes]
    agree("a", lambda a: a, cases)
    agree("ni_path(a)", text, cases)
    agree("ni_depth(a)", len, cases)
    agree("ni_parent(a)", lambda a: a[:-1] if a else None, cases)
    agree("ni_sibling_number(a)", lambda a: a[-1][0] if a else None, cases)
    agree("ni_child(a, -53)", lambda a: a + ((-53,),), cases)
    for k in (0, 1, 3):
        agree(f"ni_prefix(a, {k})", lambda a: a[:k] if len(a) >= k else None, cases)
        agree(
            f"ni_ancestor(a, {k})",
            lambda a: a[: len(a) - k] if len(a) >= k else None,
            cases,
        )
    agree(
        "ni_lineage(a)",
        lambda a: "{" + ",".join(text(a[: i + 1]) for i in range(len(a))) + "}",
        cases,
    )
    agree(
        "ni_next_sibling(a)",
        lambda a: a[:-1] + ((a[-1][0] + 1,),) if a else None,
        [(n,) for n in nodes if not n or n[-1][0] < HIGH],
    )
    plain = [(n,) for n in nodes if ":" not in text(n)]
    agree("a::bigint[]", lambda a: "{" + text(a).replace(".", ",") + "}", plain)
    agree("a::bigint[]::ni_node", lambda a: a, plain)
    agree(
        "(rtrim('/' || translate(a::text, '.:', '/.'), '/') || '/')::ni_node",
        lambda a: a,
        cases,
    )
    check_equal(
        db.column("SELECT unnest($1::ni_node[]) ORDER BY 1", array(nodes)),
        [text(n) for n in sorted(nodes)],
        "ORDER BY",
    )
    keys = dict(zip(nodes, evaluate("ni_sort_key(a)", cases)))
    check_equal(sorted(keys, key=keys.get), sorted(keys), "the order of sort keys")
    check_equal(set("".join(keys.values())), set("0123456789abcdef"), "their letters")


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


def check_stored_forms():
    """Every pair of headers: short, long, compressed and out of line."""
    stem = tuple((rng.randint(1, 7),) for _ in range(20)) * 250
    depths = (0, 1, 7, 8, 15, 16, 17, 252, 253, 4999, 5000)
    nodes = [stem[:n] + end for n in depths for end in ((), ((9,),))]
    forms = "PLAIN", "MAIN", "EXTERNAL"
    db.rows("CREATE TABLE forms (i serial, node ni_node)")
    for storage in forms:
        db.rows(f"ALTER TABLE forms ALTER node SET STORAGE {storage}")
        db.rows("INSERT INTO forms (node) SELECT unnest($1::ni_node[])", array(nodes))
    check_equal(
        db.rows(
            """SELECT bool_or(pg_column_compression(node) IS NOT NULL),
                      min(pg_relation_size(reltoastrelid)) > 0
               FROM forms, pg_class WHERE oid = 'forms'::regclass"""
        ),
        [("t", "t")],
        "some nodes are compressed, and some out of line",
    )
    nodes *= len(forms)
    for expression, model in OPERATORS.items():
        got = db.column(
            f"SELECT {expression} FROM forms x (i, a), forms y (j, b) ORDER BY i, j"
        )
        expected = [as_sql(model(a, b)) for a in nodes for b in nodes]
        check(got == expected, f"{expression} in every stored form")
    check_equal(
        db.column("SELECT i - 1 FROM forms ORDER BY node, i"),
        [str(i) for i in sorted(range(len(nodes)), key=nodes.__getitem__)],
        "ORDER BY in every stored form",
    )


def check_pairs(nodes):
    pairs = [(a, b) for a in nodes for b in nodes]
    for expression, model in {
        **OPERATORS,
        "ni_distance(a, b)": lambda a, b: len(a) - len(b) if contains(b, a) else None,
        "ni_common_ancestor(a, b)": common,
        "ni_sort_key(b) LIKE ni_sort_key(a) || '%'": contains,
        # Equal values must have equal bytes, however they were made.
        "ni_common_ancestor(a, b) = ni_common_ancestor(b, a)::text::ni_node": (
            lambda a, b: True
        ),
    }.items():
        agree(expression, model, pairs)

    moves = [(a, b, rng.choice(nodes)) for a, b in pairs * 4 if contains(b, a)]
    agree("ni_reroot(a, b, c)", lambda a, b, c: c + a[len(b):], moves)
    agree("ni_reroot(ni_reroot(a, b, c), c, b) = a", lambda *_: True, moves)

    below = [[a for a in nodes if contains(b, a) and a != b] for b in nodes]
    groups = [group for group in below if group]
    query = "SELECT min(n), max(n), ni_common_ancestor(n) FROM unnest($1::ni_node[]) n"
    check_equal(
        [db.rows(query, array([None] + group)) for group in groups],
        [[(text(min(g)), text(max(g)), text(common(*g)))] for g in groups],
        "aggregates",
    )


def check_between(parents):
    gaps = []
    extremes = (LOW, LOW + 1, LOW + 2, HIGH - 1, HIGH)
    for numbers in (NUMBERS, (-1, 0, 1, 2), extremes) * 60:
        parent = rng.choice(parents)
        children = sorted({parent + (position(numbers),) for _ in range(25)})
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
    got = map(parse, evaluate("ni_between(a, b, c)", roomy))
    wrong = [(gap, node) for gap, node in zip(roomy, got) if not is_right(*gap, node)]
    check(not wrong, "ni_between gives a short child in the gap", wrong[:3])

    errors = [
        db.error("SELECT ni_between($1, $2, $3)", *map(text, gap))
        for gap in gaps
        if is_full(*gap)
    ]
    check_equal({e and e.sqlstate for e in errors}, {"22003"}, "a gap with no room")


def check_subtree_sum(nodes):
    parts = [rng.randrange(3) for _ in range(600)]
    row_nodes = rng.choices(nodes + [None] * 5, k=len(parts))
    for kind, limit in {
        "smallint": 2**15,
        "integer": 2**31,
        "bigint": 2**63,
        "numeric": 10**30,
        "real": 1000,
        "double precision": 10**9,
    }.items():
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
        check_equal(got, expected, f"ni_subtree_sum of {kind}")


def check_subtree_extremes(nodes):
    """Values of each kind of storage, made from numbers in a way that keeps order."""
    rows = [
        (rng.randrange(3), rng.choice(nodes + [None] * 5), rng.choice((None, n, -n)))
        for n in rng.choices(range(9000), k=400)
    ]
    below = [
        [v for p, n, v in rows if p == part and None not in (node, n, v)
         and contains(node, n)]
        for part, node, _ in rows
    ]
    parts, row_nodes, values = zip(*rows)
    expected = [[f(group, default=None) for group in below] for f in (min, max)]
    numbers = [
        "{" + ",".join("NULL" if v is None else str(v) for v in column) + "}"
        for column in (parts, values, *expected)
    ]
    for form in (
        "{}",
        "{} / 7.0",
        "timestamptz '2020-01-01' + {} * interval '1 hour'",
        "{} * interval '1 day'",
        "repeat('x', 300) || 20000 + {}",
        "(20000 + {})::varchar",
        "ni_child('1', {})",
        "nullif(ARRAY[{}], ARRAY[NULL::int])",
    ):
        value, least, greatest = map(form.format, ("v", "least", "greatest"))
        got = db.column(
            f"SELECT ni_subtree_min(n, {value}) OVER w IS NOT DISTINCT FROM {least}"
            f" AND ni_subtree_max(n, {value}) OVER w IS NOT DISTINCT FROM {greatest}"
            " FROM unnest($1::ni_node[], $2::int[], $3::int[], $4::int[], $5::int[])"
            " t(n, p, v, least, greatest) WINDOW w AS (PARTITION BY p)",
            array(row_nodes),
            *numbers,
        )
        check_equal(got, ["t"] * len(rows), f"ni_subtree_min and max of {value}")


def check_large_subtree_sum():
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
    check_equal(got, [str(totals[n]) for n in nodes], "ni_subtree_sum of many rows")


def receive(*values):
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


def check_binary(nodes):
    agree(
        "ni_node_send(a)",
        lambda a: "\\x01" + text(a).encode().hex(),
        [(n,) for n in nodes],
    )
    texts = [text(n) for n in nodes]
    check_equal(receive(*(b"\1" + t.encode() for t in texts)), texts, "binary input")
    refused = {
        b"": "22P03",
        b"1.2": "22P03",
        b"\x021.2": "22P03",
        b"\x011\x002": "22P03",
        b"\x011.\xff": "22P03",
        b"\x011..2": "22P02",
        b"\x01" + b"1." * 20001: "54000",
    }
    check_equal([receive(v) for v in refused], list(refused.values()), "bad binary")


def check_soft_errors():
    if int(db.value("SHOW server_version_num")) < 160000:
        print("ok - soft errors # SKIP they came with PostgreSQL 16")
        return
    inputs = {
        "1.2": None,
        "1..2": "22P02",
        "3/2": "22P02",
        str(HIGH + 1): "22P02",
        "1." * 20001: "54000",
    }
    query = "SELECT sql_error_code FROM pg_input_error_info($1, 'ni_node')"
    check_equal(
        [db.value(query, value) for value in inputs],
        list(inputs.values()),
        "soft errors",
    )


family = relatives(120)
everything = relatives(1500)
for n in NUMBERS:
    everything += [((n,),), ((1,), (n,), (2,)), ((8, n),), ((1, n, 1), (n,))]
rng.shuffle(everything)

check_single_nodes(everything)
check_pairs(family)
check_stored_forms()
check_between(family)
check_subtree_sum(family)
check_subtree_extremes(family)
check_large_subtree_sum()
check_binary(everything)
check_soft_errors()
