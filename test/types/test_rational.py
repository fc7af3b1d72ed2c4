"""ni_rational against Python's fractions, on both sides of every fast path."""

import operator
import struct
import sys
import time
from decimal import ROUND_HALF_UP, Context, Decimal
from fractions import Fraction

import pytest
from connection import SqlError
from hypothesis import given, strategies as st
from params import named_by_first
from trees import fails

LIMIT = 2**65536
EDGES = [
    1,
    2,
    2**31,
    2**32,
    2**53,
    2**62,
    2**63,
    2**64,
    10**18,
    10**19,
    10**256,
]


@pytest.fixture(scope="module", autouse=True)
def long_numbers():
    """Python refuses to print a number of many digits unless it is told to."""
    if hasattr(sys, "set_int_max_str_digits"):
        sys.set_int_max_str_digits(0)


def text(value):
    return f"{value.numerator}/{value.denominator}"


def array(values):
    return "{" + ",".join(map(str, values)) + "}"


def whole(rng):
    bits = rng.choice([3, 8, 31, 32, 33, 62, 63, 64, 65, 130, 700])
    return rng.choice(
        [
            rng.choice(EDGES) + rng.randint(-1, 1),
            rng.getrandbits(bits),
            rng.getrandbits(bits) << rng.randint(0, 200),
            1 << rng.randint(0, bits),
        ]
    )


def fraction(rng):
    return Fraction(whole(rng) * rng.choice([1, -1]), whole(rng) or 1)


def agree(db, sql, model, inputs, types="ni_rational", convert=lambda answer: answer):
    """Evaluate sql, on columns a and b, and the model for every input row."""
    columns = ", ".join(f"${i + 1}::{types}[]" for i in range(len(inputs[0])))
    names = ", ".join("ab"[: len(inputs[0])])
    got = db.column(
        f"SELECT {sql} FROM unnest({columns}) t({names})", *map(array, zip(*inputs))
    )
    for row, answer in zip(inputs, got, strict=True):
        assert convert(answer) == model(*row), (sql, row)


@pytest.fixture
def pairs(rng):
    pairs = [(fraction(rng), fraction(rng)) for _ in range(3000)]
    # Results that cancel, and so cross back into the fast path.
    pairs += [(a, b - a) for a, b in pairs[:300]]
    pairs += [(a, b / a) for a, b in pairs[:300] if a]
    pairs += [(a, a * sign) for a, _ in pairs[:200] for sign in (1, -1)]
    pairs += [(a, a + Fraction(1, 2**900)) for a, _ in pairs[:200]]
    small = [max(abs(a.numerator), a.denominator) < 2**63 for a, _ in pairs]
    assert 500 < sum(small) < len(small) - 500
    return pairs


# Expressions of two values, each with its model.
ARITHMETIC = {
    "a + b": lambda a, b: text(a + b),
    "a - b": lambda a, b: text(a - b),
    "a * b": lambda a, b: text(a * b),
    "a / nullif(b, 0)": lambda a, b: text(a / b) if b else None,
    "a = b": lambda a, b: "ft"[a == b],
    "a <> b": lambda a, b: "ft"[a != b],
    "a < b": lambda a, b: "ft"[a < b],
    "a <= b": lambda a, b: "ft"[a <= b],
    "a > b": lambda a, b: "ft"[a > b],
    "a >= b": lambda a, b: "ft"[a >= b],
    "-a": lambda a, b: text(-a),
    "abs(a)": lambda a, b: text(abs(a)),
    "ni_numer(a) || '/' || ni_denom(a)": lambda a, b: text(a),
}


@pytest.mark.parametrize("sql", ARITHMETIC)
def test_arithmetic(db, pairs, sql):
    agree(db, sql, ARITHMETIC[sql], pairs)


NEAR_AN_EDGE = st.builds(operator.add, st.sampled_from(EDGES), st.integers(-1, 1))
ANY_WHOLE = st.integers(0, 99) | NEAR_AN_EDGE | st.integers(0, 2**200)
ANY_FRACTION = st.builds(
    lambda numer, denom, sign: Fraction(sign * numer, denom or 1),
    ANY_WHOLE,
    ANY_WHOLE,
    st.sampled_from((1, -1)),
)


@given(a=ANY_FRACTION, b=ANY_FRACTION)
def test_arithmetic_on_any_fractions(db, a, b):
    source = "(VALUES ($1::ni_rational, $2::ni_rational)) v (a, b)"
    (got,) = db.rows(f"SELECT {', '.join(ARITHMETIC)} FROM {source}", a, b)
    expected = {sql: model(a, b) for sql, model in ARITHMETIC.items()}
    assert dict(zip(ARITHMETIC, got)) == expected


def test_a_value_equals_itself_and_hashes_alike_however_it_was_reached(db, pairs):
    agree(
        db,
        "a + b - b = a AND ni_rational_hash(a + b - b) = ni_rational_hash(a)"
        " AND ni_rational_hash_extended(-(-a), 7) = ni_rational_hash_extended(a, 7)",
        lambda a, b: "t",
        pairs,
    )


@pytest.mark.parametrize("sql", ["(a || '/' || b)::ni_rational", "ni_rational(a, b)"])
def test_input_is_reduced(db, rng, sql):
    factors = [whole(rng) or 1 for _ in range(1500)]
    parts = [
        (whole(rng) * k, (whole(rng) or 1) * k * rng.choice([1, -1])) for k in factors
    ]
    agree(db, sql, lambda a, b: text(Fraction(a, b)), parts, "numeric")


@pytest.fixture
def values(rng):
    values = [(fraction(rng),) for _ in range(1500)]
    # Halfway between two doubles, a hair to either side, and below the normal range.
    for exponent in [-1130, -1127, -1100, -1077, -1076, -1075, -60, 0, 900]:
        for hair in (0, Fraction(1, 3**90), Fraction(-1, 3**90)):
            for tie in (
                2**53 + 1,
                2**53 + 2,
                2**53 + 3,
                2**54 - 1,
                3 << 52,
                5 << 52,
            ):
                values.append(((tie + hair) * Fraction(2) ** exponent,))
    values.append((Fraction(3**1000 + 2, 2**1585),))
    return values


def test_a_cast_gives_the_nearest_double(db, values):
    doubles = [(a,) for (a,) in values if a == 0 or (abs(a) < 2**1023 and float(a))]
    agree(db, "a::float8", float, doubles, convert=float)


def rounded(a, places):
    exact = Context(prec=2000).divide(a.numerator, a.denominator)
    unit = Decimal(1).scaleb(-places)
    return exact.quantize(unit, ROUND_HALF_UP, Context(prec=2000))


@pytest.mark.parametrize("places", (0, 1, 50, -2))
def test_a_cast_to_numeric_rounds(db, values, places):
    agree(
        db,
        f"a::numeric(1000, {places})",
        lambda a: rounded(a, places),
        values,
        convert=Decimal,
    )


def test_a_cast_to_numeric_is_exact_or_has_20_digits(db, values):
    wrong = []
    got = db.column(
        "SELECT unnest($1::ni_rational[])::numeric", array(a for (a,) in values)
    )
    for (a,), decimal in zip(values, map(Decimal, got)):
        _, digits, exponent = decimal.as_tuple()
        if 10**2000 % a.denominator == 0:
            right = Fraction(decimal) == a
        else:
            right = len(digits) >= 20 and decimal == rounded(a, -exponent)
        if not right:
            wrong.append((a, decimal))
    assert got and not wrong, wrong[:3]


@pytest.mark.parametrize("types", ("text", "numeric"))
def test_decimals_are_read_exactly(db, rng, types):
    decimals = [(f"{whole(rng)}e{rng.randint(-80, 30)}",) for _ in range(500)]
    agree(
        db,
        "a::ni_rational",
        lambda a: text(Fraction(a)),
        decimals,
        types,
    )


def planned(db, node, sql, expected):
    assert node in "\n".join(db.column(f"EXPLAIN {sql}"))
    assert db.column(sql) == expected


def test_order_and_hashing(db, rng):
    values = [fraction(rng) for _ in range(1500)]
    values += values[:500] + [Fraction(1, 2**k) for k in (9000, 9000, 9001)]
    db.rows("CREATE TABLE t (r ni_rational)")
    db.rows("INSERT INTO t SELECT unnest($1::ni_rational[])", array(values))
    db.rows("ANALYZE t")
    ordered = [text(a) for a in sorted(values)]
    assert db.column("SELECT r FROM t ORDER BY r") == ordered, "sorting"
    assert db.rows("SELECT min(r), max(r) FROM t") == [
        (ordered[0], ordered[-1])
    ], "min, max"
    hashes = int(db.value("SELECT count(DISTINCT ni_rational_hash(r)) FROM t"))
    assert hashes >= len(set(values)) - 1, f"hashes are spread: {hashes}"

    matches = sum(ordered.count(a) for a in ordered)
    db.rows("SET enable_sort = off; SET enable_mergejoin = off")
    planned(
        db, "Hash Join", "SELECT count(*) FROM t JOIN t u USING (r)", [str(matches)]
    )
    planned(
        db,
        "HashAggregate",
        "SELECT count(*) FROM (SELECT DISTINCT r FROM t) s",
        [str(len(set(values)))],
    )
    db.rows("CREATE INDEX by_hash ON t USING hash (r); SET enable_seqscan = off")
    planned(
        db,
        "by_hash",
        f"SELECT r FROM t WHERE r = '2/{2**9001}'",
        [text(Fraction(1, 2**9000))] * 2,
    )
    db.rows("CREATE INDEX by_value ON t (r)")
    planned(
        db,
        "by_value",
        "SELECT r FROM t WHERE r > -1 AND r <= '7/3' ORDER BY r",
        [text(a) for a in sorted(values) if -1 < a <= Fraction(7, 3)],
    )


def test_sum(db):
    terms = [Fraction(1, k) for k in range(1, 501)]
    db.rows(
        "CREATE TABLE terms WITH (parallel_workers = 2) AS"
        " SELECT k, ni_rational(1, k) r FROM generate_series(1, 500) k"
    )
    assert db.column("SELECT sum(r) OVER (ORDER BY k ROWS 9 PRECEDING) FROM terms") == [
        text(sum(terms[:k][-10:])) for k in range(1, 501)
    ]
    db.rows("SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0")
    planned(db, "Partial Aggregate", "SELECT sum(r) FROM terms", [text(sum(terms))])


LARGEST = LIMIT - 1
CAST = "SELECT $1::ni_rational"


@pytest.mark.parametrize(
    "name, value",
    named_by_first(
        [
            ("numerator", Fraction(-LARGEST)),
            ("denominator", Fraction(1, LARGEST)),
            ("binary fraction", Fraction(LARGEST, LIMIT // 2)),
        ]
    ),
)
def test_the_largest(db, name, value):
    assert db.value(CAST, value) == text(value)


def test_values_stored_out_of_line(db):
    db.rows("CREATE TABLE big (r ni_rational)")
    db.rows("ALTER TABLE big ALTER r SET STORAGE external")
    values = [Fraction(3**40000 + k, 2**63000) for k in (2, -2, 0, 2)]
    db.rows("INSERT INTO big SELECT unnest($1::ni_rational[])", array(values))
    assert db.column("SELECT DISTINCT r FROM big ORDER BY r") == [
        text(a) for a in sorted(set(values))
    ]


def test_only_the_result_has_to_fit(db):
    agree(
        db,
        "a * b + (a - a)",
        lambda a, b: text(a * b),
        [(Fraction(LARGEST, 2), Fraction(4, LARGEST))],
    )


PAST_THE_LIMIT = {
    "a numerator of 2^65536": ("22003", CAST, LIMIT),
    "a denominator of 2^65536": ("22003", "SELECT ('1/' || $1)::ni_rational", LIMIT),
    "a sum": ("22003", f"{CAST} + 1", LARGEST),
    "a quotient": ("22003", f"{CAST} / 2", Fraction(2, LIMIT)),
    "a megabyte of digits": ("22003", CAST, "7" * 2**20),
    "a megabyte of places": ("22003", CAST, "0." + "7" * 2**20),
    "a megabyte of exponent": ("22003", CAST, "1e" + "7" * 2**20),
    "a megabyte of letters": ("22P02", CAST, "é" * 2**19),
    "a huge numeric": ("22003", "SELECT ni_rational(1e131071, 3)"),
}


@pytest.mark.parametrize("name", PAST_THE_LIMIT)
def test_past_the_limit_is_a_short_error(db, name):
    error = fails(db, *PAST_THE_LIMIT[name])
    assert len(str(error)) < 500


def test_padding_does_not_count(db):
    assert db.value(CAST, "0" * 2**20 + "5") == "5/1"


def test_a_long_gcd_stops_when_it_is_cancelled(db):
    """Neighbouring Fibonacci numbers are the slowest pair to reduce."""
    a, b = 1, 2
    while a + b < LIMIT:
        a, b = b, a + b

    def reduce(timeout):
        db.rows(f"SET statement_timeout = {timeout}")
        start = time.monotonic()
        error = db.error("SELECT $1::ni_rational", f"{a}/{b}")
        return error and error.sqlstate, time.monotonic() - start

    # A timeout that is noticed only afterwards raises the same error.
    cancelled, finished = reduce(50), reduce(0)
    assert (cancelled[0], finished[0]) == ("57014", None) and cancelled[1] < finished[
        1
    ] / 2, (cancelled, finished)


def numeric(*digits):
    size = 6 + 2 * len(digits)
    header = size << 2 if sys.byteorder == "little" else size
    weight = len(digits) - 1
    return struct.pack(f"=IH{len(digits)}H", header, 0x8000 | weight, *digits)


@pytest.mark.parametrize(
    "value, stored",
    named_by_first(
        [
            ("-7/4", struct.pack("=Bqq", 0, -7, 4)),
            (2**63 - 1, struct.pack("=Bqq", 0, 2**63 - 1, 1)),
            (f"3/{2**63}", b"\1" + numeric(3) + numeric(922, 3372, 368, 5477, 5808)),
        ]
    ),
)
def test_stored_form(db, value, stored):
    """Tables keep these bytes through pg_upgrade, and hash partitions rest on them."""

    db.rows("BEGIN; CREATE CAST (ni_rational AS bytea) WITHOUT FUNCTION")
    got = db.value("SELECT encode($1::ni_rational::bytea, 'hex')", value)
    assert got == stored.hex()


@pytest.mark.parametrize(
    "value, expected",
    [
        (b"\1-14/8", "-7/4"),
        (b"", "22P03"),
        (b"\2-3/2", "22P03"),
        (b"\1-3\0/2", "22P03"),
        (b"\1\xff", "22P03"),
        (b"\1", "22P02"),
        (b"\1-3/0", "22012"),
    ],
)
def test_binary(db, value, expected):
    def receive(value):
        header = b"PGCOPY\n\xff\r\n\0" + bytes(8)
        row = b"\0\1" + len(value).to_bytes(4, "big") + value
        try:
            db.copy_in("COPY wire FROM STDIN BINARY", header + row + b"\xff\xff")
        except SqlError as error:
            return error.sqlstate
        return db.value("DELETE FROM wire RETURNING r")

    db.rows("CREATE TABLE wire (r ni_rational)")
    assert receive(value) == expected


def test_soft_errors(db):
    if db.version < 16:
        pytest.skip("soft errors came with PostgreSQL 16")
    got = db.column(
        "SELECT (pg_input_error_info(t, 'ni_rational')).sql_error_code"
        " FROM unnest('{1/2,x,1/0,1e999999}'::text[]) t"
    )
    assert got == [None, "22P02", "22012", "22003"]
