"""ni_rational against Python's fractions, on both sides of every fast path."""

import operator
import random
import struct
import sys
import time
from decimal import ROUND_HALF_UP, Context, Decimal
from fractions import Fraction

from harness import SqlError, check, check_equal, new_database

if hasattr(sys, "set_int_max_str_digits"):
    sys.set_int_max_str_digits(0)

LIMIT = 2**65536
EDGES = [1, 2, 2**31, 2**32, 2**53, 2**62, 2**63, 2**64, 10**18, 10**19, 10**256]

db = new_database("rational")
rng = random.Random(1)


def text(value):
    return f"{value.numerator}/{value.denominator}"


def array(values):
    return "{" + ",".join(map(str, values)) + "}"


def whole():
    bits = rng.choice([3, 8, 31, 32, 33, 62, 63, 64, 65, 130, 700])
    return rng.choice(
        [
            rng.choice(EDGES) + rng.randint(-1, 1),
            rng.getrandbits(bits),
            rng.getrandbits(bits) << rng.randint(0, 200),
            1 << rng.randint(0, bits),
        ]
    )


def fraction():
    return Fraction(whole() * rng.choice([1, -1]), whole() or 1)


def agree(name, sql, model, inputs, types="ni_rational", convert=str):
    """Evaluate sql, on columns a and b, and the model for every input row."""
    columns = ", ".join(f"${i + 1}::{types}[]" for i in range(len(inputs[0])))
    names = ", ".join("ab"[: len(inputs[0])])
    got = db.column(
        f"SELECT {sql} FROM unnest({columns}) t({names})", *map(array, zip(*inputs))
    )
    wrong = [(row, g) for row, g in zip(inputs, got) if convert(g) != model(*row)]
    check(len(got) == len(inputs) and not wrong, name, wrong[:3])


def fails(sqlstate, name, sql, *params):
    error = db.error(sql, *params)
    check(
        error is not None and error.sqlstate == sqlstate and len(str(error)) < 500,
        f"{name} is {sqlstate}",
        error,
    )


def test_arithmetic():
    pairs = [(fraction(), fraction()) for _ in range(3000)]
    # Results that cancel, and so cross back into the fast path.
    pairs += [(a, b - a) for a, b in pairs[:300]]
    pairs += [(a, b / a) for a, b in pairs[:300] if a]
    pairs += [(a, a * sign) for a, _ in pairs[:200] for sign in (1, -1)]
    pairs += [(a, a + Fraction(1, 2**900)) for a, _ in pairs[:200]]
    small = [max(abs(a.numerator), a.denominator) < 2**63 for a, _ in pairs]
    assert 500 < sum(small) < len(small) - 500

    for symbol, function in [
        ("+", operator.add),
        ("-", operator.sub),
        ("*", operator.mul),
        ("/", operator.truediv),
    ]:
        rows = [(a, b) for a, b in pairs if b or symbol != "/"]
        agree(symbol, f"a {symbol} b", lambda a, b: text(function(a, b)), rows)
    for symbol, function in [
        ("=", operator.eq),
        ("<>", operator.ne),
        ("<", operator.lt),
        ("<=", operator.le),
        (">", operator.gt),
        (">=", operator.ge),
    ]:
        agree(symbol, f"a {symbol} b", lambda a, b: "ft"[function(a, b)], pairs)
    agree("unary minus", "-a", lambda a, b: text(-a), pairs)
    agree("abs", "abs(a)", lambda a, b: text(abs(a)), pairs)
    agree("parts", "ni_numer(a) || '/' || ni_denom(a)", lambda a, b: text(a), pairs)
    agree(
        "a value equals itself and hashes alike, however it was reached",
        "a + b - b = a AND ni_rational_hash(a + b - b) = ni_rational_hash(a)"
        " AND ni_rational_hash_extended(-(-a), 7) = ni_rational_hash_extended(a, 7)",
        lambda a, b: "t",
        pairs,
    )

    factors = [whole() or 1 for _ in range(1500)]
    parts = [(whole() * k, (whole() or 1) * k * rng.choice([1, -1])) for k in factors]
    for name, sql in [
        ("text input reduces", "(a || '/' || b)::ni_rational"),
        ("the constructor reduces", "ni_rational(a, b)"),
    ]:
        agree(name, sql, lambda a, b: text(Fraction(a, b)), parts, "numeric")


def test_casts():
    values = [(fraction(),) for _ in range(1500)]
    # Halfway between two doubles, a hair to either side, and below the normal range.
    for exponent in [-1130, -1127, -1100, -1077, -1076, -1075, -60, 0, 900]:
        for hair in (0, Fraction(1, 3**90), Fraction(-1, 3**90)):
            for tie in (2**53 + 1, 2**53 + 2, 2**53 + 3, 2**54 - 1, 3 << 52, 5 << 52):
                values.append(((tie + hair) * Fraction(2) ** exponent,))
    values.append((Fraction(3**1000 + 2, 2**1585),))
    doubles = [(a,) for (a,) in values if a == 0 or (abs(a) < 2**1023 and float(a))]
    agree("to the nearest double", "a::float8", float, doubles, convert=float)

    def rounded(a, places):
        exact = Context(prec=2000).divide(a.numerator, a.denominator)
        unit = Decimal(1).scaleb(-places)
        return exact.quantize(unit, ROUND_HALF_UP, Context(prec=2000))

    for places in (0, 1, 50, -2):
        agree(
            f"to numeric with scale {places}",
            f"a::numeric(1000, {places})",
            lambda a: rounded(a, places),
            values,
            convert=Decimal,
        )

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
    check(got and not wrong, "to numeric: exact, or 20 digits and more", wrong[:3])

    decimals = [(f"{whole()}e{rng.randint(-80, 30)}",) for _ in range(500)]
    for types in ("text", "numeric"):
        agree(
            f"decimals from {types}",
            "a::ni_rational",
            lambda a: text(Fraction(a)),
            decimals,
            types,
        )


def planned(node, sql, expected):
    plan = "\n".join(db.column(f"EXPLAIN {sql}"))
    got = db.column(sql)
    check(node in plan and got == expected, node, (plan, got[:3], expected[:3]))


def test_order_and_hashing():
    values = [fraction() for _ in range(1500)]
    values += values[:500] + [Fraction(1, 2**k) for k in (9000, 9000, 9001)]
    db.rows("CREATE TABLE t (r ni_rational)")
    db.rows("INSERT INTO t SELECT unnest($1::ni_rational[])", array(values))
    db.rows("ANALYZE t")
    ordered = [text(a) for a in sorted(values)]
    check_equal(db.column("SELECT r FROM t ORDER BY r"), ordered, "sorting")
    check_equal(
        db.rows("SELECT min(r), max(r) FROM t"), [(ordered[0], ordered[-1])], "min, max"
    )
    hashes = int(db.value("SELECT count(DISTINCT ni_rational_hash(r)) FROM t"))
    check(hashes >= len(set(values)) - 1, "hashes are spread", hashes)

    matches = sum(ordered.count(a) for a in ordered)
    db.rows("SET enable_sort = off; SET enable_mergejoin = off")
    planned("Hash Join", "SELECT count(*) FROM t JOIN t u USING (r)", [str(matches)])
    planned(
        "HashAggregate",
        "SELECT count(*) FROM (SELECT DISTINCT r FROM t) s",
        [str(len(set(values)))],
    )
    db.rows("CREATE INDEX by_hash ON t USING hash (r); SET enable_seqscan = off")
    planned(
        "by_hash",
        f"SELECT r FROM t WHERE r = '2/{2**9001}'",
        [text(Fraction(1, 2**9000))] * 2,
    )
    db.rows("CREATE INDEX by_value ON t (r)")
    planned(
        "by_value",
        "SELECT r FROM t WHERE r > -1 AND r <= '7/3' ORDER BY r",
        [text(a) for a in sorted(values) if -1 < a <= Fraction(7, 3)],
    )
    db.rows("RESET ALL")


def test_sum():
    terms = [Fraction(1, k) for k in range(1, 501)]
    db.rows(
        "CREATE TABLE terms WITH (parallel_workers = 2) AS"
        " SELECT k, ni_rational(1, k) r FROM generate_series(1, 500) k"
    )
    check_equal(
        db.column("SELECT sum(r) OVER (ORDER BY k ROWS 9 PRECEDING) FROM terms"),
        [text(sum(terms[:k][-10:])) for k in range(1, 501)],
        "a moving sum",
    )
    db.rows("SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0")
    planned("Partial Aggregate", "SELECT sum(r) FROM terms", [text(sum(terms))])
    db.rows("RESET ALL")


def test_limit():
    top = LIMIT - 1
    cast = "SELECT $1::ni_rational"
    for name, value in [
        ("numerator", Fraction(-top)),
        ("denominator", Fraction(1, top)),
        ("binary fraction", Fraction(top, LIMIT // 2)),
    ]:
        check_equal(db.value(cast, value), text(value), f"the largest {name}")

    db.rows("CREATE TABLE big (r ni_rational)")
    db.rows("ALTER TABLE big ALTER r SET STORAGE external")
    values = [Fraction(3**40000 + k, 2**63000) for k in (2, -2, 0, 2)]
    db.rows("INSERT INTO big SELECT unnest($1::ni_rational[])", array(values))
    check_equal(
        db.column("SELECT DISTINCT r FROM big ORDER BY r"),
        [text(a) for a in sorted(set(values))],
        "values stored out of line",
    )
    agree(
        "only the result has to fit",
        "a * b + (a - a)",
        lambda a, b: text(a * b),
        [(Fraction(top, 2), Fraction(4, top))],
    )

    fails("22003", "a numerator of 2^65536", cast, LIMIT)
    fails("22003", "a denominator of 2^65536", cast, f"1/{LIMIT}")
    fails("22003", "a sum past the limit", f"{cast} + 1", top)
    fails("22003", "a quotient past the limit", f"{cast} / 2", f"1/{LIMIT // 2}")
    fails("22003", "a megabyte of digits", cast, "7" * 2**20)
    fails("22003", "a megabyte of places", cast, "0." + "7" * 2**20)
    fails("22003", "a megabyte of exponent", cast, "1e" + "7" * 2**20)
    fails("22P02", "a megabyte of letters", cast, "é" * 2**19)
    fails("22003", "a huge numeric", "SELECT ni_rational(1e131071, 3)")
    check_equal(db.value(cast, "0" * 2**20 + "5"), "5/1", "padding does not count")


def test_cancel():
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
    check(
        (cancelled[0], finished[0]) == ("57014", None)
        and cancelled[1] < finished[1] / 2,
        "a long gcd stops when it is cancelled",
        (cancelled, finished),
    )


def test_stored_form():
    """Tables keep these bytes through pg_upgrade, and hash partitions rest on them."""

    def numeric(*digits):
        size = 6 + 2 * len(digits)
        header = size << 2 if sys.byteorder == "little" else size
        weight = len(digits) - 1
        return struct.pack(f"=IH{len(digits)}H", header, 0x8000 | weight, *digits)

    db.rows("BEGIN; CREATE CAST (ni_rational AS bytea) WITHOUT FUNCTION")
    for value, stored in [
        ("-7/4", struct.pack("=Bqq", 0, -7, 4)),
        (2**63 - 1, struct.pack("=Bqq", 0, 2**63 - 1, 1)),
        (f"3/{2**63}", b"\1" + numeric(3) + numeric(922, 3372, 368, 5477, 5808)),
    ]:
        got = db.value("SELECT encode($1::ni_rational::bytea, 'hex')", value)
        check_equal(got, stored.hex(), f"the stored bytes of {value}")
    db.rows("ROLLBACK")


def test_binary():
    def receive(value):
        header = b"PGCOPY\n\xff\r\n\0" + bytes(8)
        row = b"\0\1" + len(value).to_bytes(4, "big") + value
        try:
            db.copy_in("COPY wire FROM STDIN BINARY", header + row + b"\xff\xff")
        except SqlError as error:
            return error.sqlstate
        return db.value("DELETE FROM wire RETURNING r")

    db.rows("CREATE TABLE wire (r ni_rational)")
    for value, expected in [
        (b"\1-14/8", "-7/4"),
        (b"", "22P03"),
        (b"\2-3/2", "22P03"),
        (b"\1-3\0/2", "22P03"),
        (b"\1\xff", "22P03"),
        (b"\1", "22P02"),
        (b"\1-3/0", "22012"),
    ]:
        check_equal(receive(value), expected, f"binary input {value}")


def test_soft_errors():
    check_equal(
        db.column(
            "SELECT (pg_input_error_info(t, 'ni_rational')).sql_error_code"
            " FROM unnest('{1/2,x,1/0,1e999999}'::text[]) t"
        ),
        [None, "22P02", "22012", "22003"],
        "soft errors",
    )


test_arithmetic()
test_casts()
test_order_and_hashing()
test_sum()
test_limit()
test_cancel()
test_stored_form()
test_binary()
if int(db.value("SHOW server_version_num")) >= 160000:
    test_soft_errors()
