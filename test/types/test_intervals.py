"""Nodes as fractions, pairs and slots, against models in Python's own numbers."""

import csv
import io
import itertools
import subprocess
import sys
from collections import defaultdict
from fractions import Fraction

import pytest
from connection import new_database
from data_sets import shared_file
from hypothesis import given, strategies as st
from project import TOP


@pytest.fixture(scope="module", autouse=True)
def long_numbers():
    """Python refuses to print a number of many digits unless it is told to."""
    if hasattr(sys, "set_int_max_str_digits"):
        sys.set_int_max_str_digits(0)


def interval(path):
    """(x, y): each child takes the upper half of what its elders have left."""
    x, y = Fraction(1), Fraction(0)
    for k in path:
        x, y = y + (x - y) / 2 ** (k - 1), y + (x - y) / 2**k
    return x, y


def pair(path):
    """The sum by the child formula, which does not go through x and y."""
    numer, denom = 1, 1
    for k in path:
        numer, denom = numer * 2**k + 3 - 2**k, denom * 2**k
    return numer, denom


def dotted(path):
    return ".".join(map(str, path))


def text(value):
    return f"{value.numerator}/{value.denominator}"


def path_adding_up_to(rng, total):
    path, widest = [], rng.choice([1, 3, 10, 100])
    while total > 0:
        path.append(rng.randint(1, min(total, widest)))
        total -= path[-1]
    return tuple(path)


def agree(db, sql, columns, cases):
    """Each case is a row of the given columns, and what sql must make of it."""
    db.rows(f"CREATE TABLE cases (i serial, {columns})")
    names = ", ".join(column.split()[0] for column in columns.split(","))
    data = "".join("\t".join(map(str, row)) + "\n" for row, _ in cases)
    db.copy_in(f"COPY cases ({names}) FROM STDIN", data.encode())
    got = db.rows(f"SELECT {sql} FROM cases ORDER BY i")
    db.rows("DROP TABLE cases")
    assert cases
    for (row, expected), answer in zip(cases, got, strict=True):
        assert answer == tuple(e if e is None else str(e) for e in expected), row


def outcome(db, sql, *params):
    error = db.error(sql, *params)
    return error.sqlstate if error else db.value(sql, *params)


def test_x_y_and_the_sum_and_back(db, rng):
    paths = [path_adding_up_to(rng, t) for t in [*range(140), 700] for _ in range(10)]
    paths += [(32000,), (7, 300, 1) * 104, (65535,), (1, 65533, 1)]
    agree(
        db,
        "ni_x(node), ni_y(node), ni_sum(node), ni_from_sum(s), ni_from_sum(n, d)",
        "node ni_node, s ni_rational, n numeric, d numeric",
        [
            (
                (dotted(path), x + y, *pair(path)),
                (text(x), text(y), text(x + y), dotted(path), dotted(path)),
            )
            for path, (x, y) in zip(paths, map(interval, paths))
        ],
    )


@given(path=st.lists(st.integers(1, 200), max_size=40))
def test_any_node_and_its_fractions(db, path):
    x, y = interval(path)
    got = db.rows(
        "SELECT ni_x($1::ni_node), ni_y($1), ni_sum($1), ni_from_sum($2::ni_rational)",
        dotted(path),
        x + y,
    )
    assert got == [(text(x), text(y), text(x + y), dotted(path))]


def test_a_node_is_below_another_just_when_its_interval_is_inside(db, rng):
    few = {path_adding_up_to(rng, rng.randint(0, 7)) for _ in range(60)}
    trunk = path_adding_up_to(rng, 59)
    few = sorted(few | {trunk + path for path in few})
    agree(
        db,
        "a <@ b, ni_y(b) <= ni_y(a) AND ni_x(a) <= ni_x(b)",
        "a ni_node, b ni_node",
        [
            ((dotted(a), dotted(b)), ["ft"[a[: len(b)] == b]] * 2)
            for a, b in itertools.product(few, few)
        ],
    )


def test_every_other_fraction_is_refused(db):
    sums = {
        Fraction(*pair(path)): dotted(path)
        for depth in range(6)
        for path in itertools.product(range(1, 6), repeat=depth)
    }
    tried = [(n, d) for d in (0, 1, 3, 12, 32, -32) for n in range(-70, 70)]
    assert [outcome(db, "SELECT ni_from_sum($1, $2)", n, d) for n, d in tried] == [
        sums.get(d and Fraction(n, d), "22023") for n, d in tried
    ]


def test_long_pairs(db):
    odd = 7**23000
    unreduced = "SELECT ni_from_sum($1, $2)"
    assert outcome(db, unreduced, -11 * odd, -8 * odd) == "1.2", "a long unreduced pair"
    assert outcome(db, unreduced, 11 * odd + 2, 8 * odd) == "22023", "a long bad pair"


def test_the_deepest_node(db):
    back = "SELECT ni_depth(ni_from_sum($1::ni_rational))"
    assert outcome(db, back, 2 - Fraction(1, 2**20000)) == "20000", "the deepest node"
    assert outcome(db, back, 2 - Fraction(1, 2**20001)) == "54000", "one level more"


def test_wordnet(db):
    data = shared_file("data/wordnet.csv.gz")
    children = defaultdict(list)
    for row in csv.DictReader(io.StringIO(data.decode())):
        children[row["parent_id"]].append(row["id"])
    nodes = [("", ())]
    for parent, path in nodes:
        nodes += [(id, path + (k,)) for k, id in enumerate(children[parent], 1)]
    assert len(nodes) > 80000
    agree(
        db,
        "ni_sum(node), ni_from_sum(ni_sum(node))",
        "node ni_node",
        [((dotted(p),), ("%d/%d" % pair(p), dotted(p))) for _, p in nodes],
    )


def both(stem, arguments):
    return f"{stem}_numer({arguments}), {stem}_denom({arguments})"


@pytest.fixture
def paths(rng):
    """Up to the last whose pair fits into bigints."""
    paths = [path_adding_up_to(rng, t) for t in range(63) for _ in range(8)]
    return paths + [(62,), (1, 61), (1,) * 62]


def test_pairs_give_paths_ends_parents_and_sibling_numbers(db, paths):
    agree(
        db,
        f"{both('ni_path', 'path')}, ni_path(n, d),"
        f" {both('ni_x', 'n, d')}, {both('ni_y', 'n, d')},"
        f" {both('ni_parent', 'n, d')}, ni_sibling_number(n, d)",
        "path text, n bigint, d bigint",
        [
            (
                (dotted(path), *pair(path)),
                (
                    *pair(path),
                    dotted(path),
                    *x.as_integer_ratio(),
                    *y.as_integer_ratio(),
                    *(pair(path[:-1]) if len(path) > 1 else (None, None)),
                    path[-1] if path else None,
                ),
            )
            for path, (x, y) in zip(paths, map(interval, paths))
        ],
    )


def test_pairs_give_children(db, paths):
    agree(
        db,
        both("ni_child", "n, d, k"),
        "n bigint, d bigint, k bigint",
        [((*pair(p[:-1]), p[-1]), pair(p)) for p in paths if p],
    )


def test_pairs_give_distances(db, rng, paths):
    others = [(p, rng.choice(paths)[: rng.randint(0, 3)]) for p in paths]
    others += [(p, p[: rng.randint(0, len(p))]) for p in paths]
    agree(
        db,
        "ni_distance(n, d, an, ad)",
        "n bigint, d bigint, an bigint, ad bigint",
        [
            ((*pair(p), *pair(a)), [len(p) - len(a) if p[: len(a)] == a else None])
            for p, a in others
        ],
    )


def test_pairs_move_as_ni_reroot_does(db, rng, paths):
    moves = []
    for path in paths:
        old = path[: rng.randint(0, len(path))]
        room = 62 - sum(path) + sum(old)
        new = path_adding_up_to(rng, rng.choice([room, rng.randint(0, room)]))
        # A move shifts the subtree and scales it by the ratio of the denominators.
        here, start, end = (Fraction(*pair(p)) for p in (path, old, new))
        moved = end + (here - start) * start.denominator / end.denominator
        moves.append(
            (
                (*pair(path), *pair(old), *pair(new), *map(dotted, (path, old, new))),
                (*moved.as_integer_ratio(), *moved.as_integer_ratio(), text(moved)),
            )
        )
    six = "n, d, fn, fd, tn, td"
    agree(
        db,
        f"{both('ni_new', six)}, {both('ni_reroot', six)}, ni_sum(ni_reroot(p, f, t))",
        six.replace(",", " bigint,") + " bigint, p ni_node, f ni_node, t ni_node",
        moves,
    )


def test_pairs_past_62_are_refused_with_a_hint_to_use_ni_node(db, rng):
    errors = []
    for path in [
        (63,),
        (1, 62),
        (1,) * 63,
        *(path_adding_up_to(rng, n) for n in range(63, 80)),
    ]:
        errors.append(db.error("SELECT ni_path_numer($1)", dotted(path)))
        errors.append(db.error("SELECT ni_path_denom($1)", dotted(path)))
    for part in ("numer", "denom"):
        for k in (62, 70000, 2**63 - 1):
            errors.append(db.error(f"SELECT ni_child_{part}(3, 2, $1)", k))
        errors.append(db.error(f"SELECT ni_new_{part}(7, 4, 3, 2, 3, $1)", 2**62))
    wrong = [
        e for e in errors if not (e and e.sqlstate == "22003" and "ni_node" in e.hint)
    ]
    assert not wrong


def test_slots_in_both_directions(db, rng):
    cases = []
    for width in (2, 3, 55, 73, 74, 1000, 2**31 - 1):
        deepest = max(n for n in range(63) if 2 * width**n <= 2**63)
        for levels in {1, 2, deepest}:
            paths = [(width,) * levels, (1,) * levels]
            for _ in range(30):
                depth = rng.randint(1, levels)
                paths.append([rng.randint(1, width) for _ in range(depth)])
            capacity = sum(width**n for n in range(1, levels + 1))
            for path in paths:
                start, stop = 0, 2 * width**levels
                for k in path:
                    part = (stop - start) // width
                    start, stop = start + (k - 1) * part, start + k * part
                cases.append(
                    (
                        (dotted(path), start, stop - 1, levels, width),
                        (start, stop - 1, dotted(path), capacity, deepest),
                    )
                )
    agree(
        db,
        "(pmptt_bounds(node, l, c)).*, pmptt_node(lft, rgt, l, c),"
        " pmptt_capacity(l, c), pmptt_max_depth(c)",
        "node ni_node, lft bigint, rgt bigint, l integer, c integer",
        cases,
    )


def test_pairs_in_a_schema_that_is_not_on_the_search_path():
    session = new_database("intervals_elsewhere")
    session.rows(
        """
        DROP EXTENSION nested_tree;
        CREATE SCHEMA "My Trees";
        CREATE FUNCTION "My Trees".ni_from_sum(bigint, bigint) RETURNS int RETURN 0;
        CREATE EXTENSION nested_tree SCHEMA "My Trees";
        SET search_path = ''
        """
    )
    six = "(27, 16, 7, 4, 3, 4)"  # 1.1.2, from 1.1 to 2
    calls = {
        "ni_path(11, 8)": "1.2",
        "ni_sibling_number(11, 8)": "2",
        "ni_distance(11, 8, 3, 2)": "1",
    }
    for call, (numer, denom) in {
        "ni_x_%s(11, 8)": (3, 4),
        "ni_y_%s(11, 8)": (5, 8),
        "ni_child_%s(3, 2, 2)": (11, 8),
        "ni_parent_%s(11, 8)": (3, 2),
        "ni_path_%s('1.2')": (11, 8),
        "ni_reroot_%s" + six: (11, 16),
        "ni_new_%s" + six: (11, 16),
        "ni_normalize_%s(6, -8)": (-3, 4),
    }.items():
        calls.update({call % "numer": str(numer), call % "denom": str(denom)})
    assert {call: session.value(f'SELECT "My Trees".{call}') for call in calls} == calls


def test_the_manual_has_the_picture_that_the_extension_draws():
    drawn = subprocess.check_output(
        [TOP / "test/python", TOP / "docs/draw_intervals.py"]
    )
    assert drawn == (TOP / "docs/intervals.svg").read_bytes(), "Run `make picture`."
