"""Distinct counts, outline numbers and parents from levels or codes, against models.

A node is a tuple of its tag, or None, and its positions as text.
"""

from collections import Counter

import pytest
from counters import measure
from trees import Table, fails

POSITIONS = ["-3", "0", "1", "1:-1", "1:2", "1:2:1", "2", "9", "10", "4000"]
TAGS = [None, 0, 7, -2, 2**63 - 1]


def text(node):
    tag, *positions = node
    return ("" if tag is None else f"{tag}~") + ".".join(positions)


def order(node):
    tag, *positions = node
    numbers = [[int(n) for n in position.split(":")] for position in positions]
    return tag is not None, tag, numbers


def random_nodes(rng, count):
    """Some repeat, some are NULL, some lack ancestors, and some are long."""
    nodes = [(tag,) for tag in TAGS]
    while len(nodes) < count // 2:
        steps = rng.choices(POSITIONS, k=rng.choice((1, 1, 1, 2, 15)))
        nodes.append((*rng.choice(nodes), *steps))
    return rng.choices(nodes + [None] * 3, k=count)


def over(db, call, types, rows, window="PARTITION BY p"):
    """The call's result for each row.  Its columns are p, a and b; i counts rows."""
    arrays = [
        "{" + ",".join("NULL" if v is None else f'"{v}"' for v in column) + "}"
        for column in zip(*rows)
    ]
    return db.column(
        f"""SELECT {call} OVER ({window})
            FROM unnest($1::int[], $2::{types[0]}[], $3::{types[1]}[])
                 WITH ORDINALITY t (p, a, b, i) ORDER BY i""",
        *arrays,
    )


@pytest.mark.parametrize(
    "value",
    [
        "b",
        "round(b, (i % 3)::int)",
        "repeat('é', 200) || b",
        "md5(b::text)::uuid",
        "b::money",
        "nullif(ARRAY[b], ARRAY[NULL::int])",
        "(CASE i % 2 WHEN 0 THEN 'x' ELSE 'X' END || b) COLLATE any_case",
    ],
)
def test_distinct_counts(db, rng, value):
    db.rows(
        """CREATE COLLATION any_case
           (provider = icu, locale = 'und-u-ks-level2', deterministic = false)"""
    )
    rows = [
        (rng.randrange(2), node, rng.choice([None, *range(rng.choice((3, 40)))]))
        for node in random_nodes(rng, 400)
    ]

    def count(part, top):
        below = {v for p, n, v in rows if p == part and n and n[: len(top)] == top}
        return str(len(below - {None}))

    got = over(
        db,
        f"ni_subtree_count_distinct(a, {value})",
        ("ni_node", "int"),
        [(p, n and text(n), v) for p, n, v in rows],
    )
    assert got == [node and count(part, node) for part, node, _ in rows]


def test_distinct_values_need_an_order(db):
    error = fails(
        db, "42883", "SELECT ni_subtree_count_distinct('1', '1'::json) OVER ()"
    )
    assert "Cast the value" in error.hint


@pytest.mark.parametrize("trial", range(4))
def test_outline_numbers(db, rng, trial):
    rows = [(rng.randrange(2), node) for node in random_nodes(rng, 300)]
    numbers, children = {}, Counter()
    for part, node in sorted({r for r in rows if r[1]}, key=lambda r: order(r[1])):
        ancestors = ((part, node[:n]) for n in range(len(node) - 1, 0, -1))
        above = next((numbers[a] for a in ancestors if a in numbers), ())
        children[part, above] += 1
        numbers[part, node] = (*above, str(children[part, above]))
    given = [(part, node and text(node), None) for part, node in rows]
    assert over(db, "ni_outline_number(a)", ("ni_node", "int"), given) == [
        node and ".".join(numbers[part, node]) for part, node in rows
    ]


def test_outline_numbers_have_fractions_after_drags(db):
    t = Table(db, "interval").create("1(2 3 4 5(6))").attach()
    db.rows(
        "SELECT tree_move('t', 4, 1, 'first_child'), tree_move('t', 5, 3, 'before')"
    )
    assert (
        db.rows(
            """SELECT id, n, ni_y(n), ni_x(n)
           FROM (SELECT id, ni_outline_number(node) OVER () FROM t) s (id, n)
           ORDER BY n"""
        )
        == [
            ("1", "1", "1/2", "1/1"),
            ("4", "1.1", "3/4", "1/1"),
            ("2", "1.2", "5/8", "3/4"),
            ("5", "1.3", "9/16", "5/8"),
            ("6", "1.3.1", "19/32", "5/8"),
            ("3", "1.4", "17/32", "9/16"),
        ]
    )
    for call in "ni_x(node)", "ni_y(node)", "ni_sum(node)", "pmptt_bounds(node, 5, 5)":
        sqlstate = "54000" if "pmptt" in call else "22023"
        error = t.refuses(sqlstate, f"SELECT {call} FROM t")
        assert "ni_outline_number(node) OVER ()" in error.hint
        hinted = call.replace("node", "ni_outline_number(node) OVER ()")
        assert len(set(db.column(f"SELECT {hinted} FROM t"))) > 3


IDS = {"i": str, "repeat('n', 200) || i": lambda i: "n" * 200 + str(i)}


@pytest.mark.parametrize("id", IDS)
def test_parents_by_level(db, rng, id):
    levels = [-(2**31), 2**31 - 1, *range(-2, 12)]
    rows = [(rng.randrange(3), rng.choice(levels), None) for _ in range(500)]

    def parent(i, part, level):
        earlier = [j for j in range(i) if rows[j][0] == part and rows[j][1] < level]
        return IDS[id](earlier[-1] + 1) if earlier else None

    call, window = f"tree_parent_by_level({id}, a)", "PARTITION BY p ORDER BY i"
    assert over(db, call, ("int", "int"), rows, window) == [
        parent(i, part, level) for i, (part, level, _) in enumerate(rows)
    ]


@pytest.mark.parametrize("id", IDS)
@pytest.mark.parametrize("separator", ["", ".", "::", "→"])
def test_parents_by_code(db, rng, id, separator):
    pieces = ["0", "1", "10", "é", "😀", "x" * 9, ":", *[separator] * 4]
    codes = [""]
    while len(codes) < 500:
        codes.append(rng.choice(codes) + "".join(rng.choices(pieces, k=2)))
    rows = list(dict.fromkeys((rng.randrange(2), c, separator) for c in codes))
    rng.shuffle(rows)
    ids = {(part, code): IDS[id](i) for i, (part, code, _) in enumerate(rows, 1)}

    def parent(part, code):
        for end in reversed(range(len(code))):
            start, rest = code[:end], code[end:]
            if (part, start) in ids and (
                rest.startswith(separator) or start.endswith(separator)
            ):
                return ids[part, start]

    call = f"tree_parent_by_code({id}, a{', b' * bool(separator)})"
    assert over(db, call, ("text", "text"), rows) == [parent(p, c) for p, c, _ in rows]


@pytest.mark.parametrize(
    "sqlstate, words, call",
    [
        ("22004", "row 2", "level(i, nullif(i, 2))"),
        ("22004", "id must not", "level(nullif(i, 2), i)"),
        ("22004", "row 3", "code(i, nullif(i, 3)::text)"),
        ("22004", "id must not", "code(nullif(i, 1), repeat('1', i))"),
        ("22004", "separator", "code(i, i::text, NULL)"),
        ("22023", "separator", "code(i, i::text, i::text)"),
        ("21000", 'code "1"', "code(i, (i % 2)::text)"),
    ],
)
def test_an_unknown_parent_is_no_root(db, sqlstate, words, call):
    sql = f"SELECT tree_parent_by_{call} OVER (ORDER BY i) FROM generate_series(1, 3) i"
    error = fails(db, sqlstate, sql)
    assert words in str(error) and error.hint


# For rows i from 1 to n: a call, and what it gives.  A search through the earlier rows
# or through the open ones would be quadratic in these.
LARGE = {
    "tree_parent_by_level(i, i)": "nullif(i - 1, 0)",
    "tree_parent_by_level(i, least(i, 2))": "CASE WHEN i > 1 THEN 1 END",
    "tree_parent_by_code(i, i::text)": "nullif(i / 10, 0)",
    "ni_outline_number(ni_child('7', -i))": "ni_child('', n + 1 - i)",
    "ni_subtree_count_distinct(ni_prefix('1.1', least(i, 2)), i % (n / 2))": "n / 2",
}


@pytest.mark.parametrize("call", LARGE)
def test_memory_follows_the_rows_when_the_partition_spills(db, call):
    def kilobytes(rows):
        def job(session):
            session.rows("SET work_mem = '64kB'")
            assert (
                session.rows(
                    f"""SELECT count(*) FROM (
                        SELECT i, n, {call} OVER () AS got
                        FROM (SELECT {rows}) s (n), generate_series(1, n) i) s
                    WHERE got IS NOT DISTINCT FROM {LARGE[call]}"""
                )
                == [(str(rows),)]
            )

        return measure(db, job).kilobytes

    assert kilobytes(50_000) - kilobytes(5_000) < 45_000 * 100 / 1024


def test_distinct_counts_compare_few_values(db):
    db.rows(
        """CREATE TYPE counted AS (n int);
           CREATE SEQUENCE comparisons;
           CREATE FUNCTION compare(a counted, b counted) RETURNS int
           RETURN btint4cmp(a.n, b.n) + 0 * nextval('comparisons');
           CREATE FUNCTION less(a counted, b counted) RETURNS bool RETURN a.n < b.n;
           CREATE OPERATOR < (FUNCTION = less, LEFTARG = counted, RIGHTARG = counted);
           CREATE OPERATOR CLASS counted_ops DEFAULT FOR TYPE counted USING btree
           AS OPERATOR 1 <, FUNCTION 1 compare"""
    )

    def comparisons(depth):
        db.rows(
            f"""ALTER SEQUENCE comparisons RESTART;
                SELECT ni_subtree_count_distinct(
                    repeat('1.', i)::ni_node, ROW(hashint4(i) % 50)::counted) OVER ()
                FROM generate_series(1, {depth}) i"""
        )
        return int(db.value("SELECT last_value FROM comparisons"))

    assert 2000 < comparisons(2000) < 20 * comparisons(200)
