"""Attach, check and rebuild find each row's parent, however its id hashes."""

import random

import pytest
from connection import Connection
from trees import ORDER, Table, fails, mentions

# Equal by their size, but hashed by their sign too, for an "=" of another name.
MAGNITUDE = """
    CREATE TYPE magnitude;
    CREATE FUNCTION m_in(cstring) RETURNS magnitude
        LANGUAGE internal AS 'int4in' STRICT;
    CREATE FUNCTION m_out(magnitude) RETURNS cstring
        LANGUAGE internal AS 'int4out' STRICT;
    CREATE TYPE magnitude (INPUT = m_in, OUTPUT = m_out, LIKE = int);
    CREATE CAST (magnitude AS int) WITHOUT FUNCTION;
    CREATE FUNCTION m_cmp(a magnitude, b magnitude) RETURNS int IMMUTABLE
        RETURN btint4cmp(abs(a::int), abs(b::int));
    {operators}
    CREATE OPERATOR CLASS m_ops DEFAULT FOR TYPE magnitude USING btree AS
        OPERATOR 1 <, OPERATOR 2 <=, OPERATOR 3 =, OPERATOR 4 >=, OPERATOR 5 >,
        FUNCTION 1 m_cmp(magnitude, magnitude);
    CREATE FUNCTION m_same(magnitude, magnitude) RETURNS bool
        LANGUAGE internal AS 'int4eq' IMMUTABLE STRICT;
    CREATE FUNCTION m_hash(magnitude) RETURNS int
        LANGUAGE internal AS 'hashint4' IMMUTABLE STRICT;
    CREATE OPERATOR === (LEFTARG = magnitude, RIGHTARG = magnitude, FUNCTION = m_same);
    CREATE OPERATOR CLASS m_ops DEFAULT FOR TYPE magnitude USING hash AS
        OPERATOR 1 ===, FUNCTION 1 m_hash(magnitude)""".format(
    operators="".join(
        f"""CREATE FUNCTION m_{n}(a magnitude, b magnitude) RETURNS bool IMMUTABLE
                RETURN m_cmp(a, b) {sign} 0;
            CREATE OPERATOR {sign}
                (LEFTARG = magnitude, RIGHTARG = magnitude, FUNCTION = m_{n});"""
        for n, sign in enumerate(("<", "<=", "=", ">=", ">"))
    )
)


def attach_random_forest(db, encoding, id_type, ids):
    """The ids ascend, so that is the order of siblings.  The rows are shuffled."""
    chance = random.Random(len(ids))
    arrivals = chance.sample(ids, len(ids))
    parents = {
        row: arrivals[n // 4 - 1] if n >= 4 else None for n, row in enumerate(arrivals)
    }
    t = Table(db, encoding).create(id_type=id_type, key=None)
    t.insert(chance.sample(list(parents.items()), len(ids)))
    stored = db.column("SELECT name FROM t ORDER BY ctid")
    t.attach(rewrite=True).sound()
    assert db.column("SELECT name FROM t ORDER BY ctid") == stored

    expected, got = {}, {}
    for row in ids:
        expected.setdefault(parents[row], []).append(f"n{row}")
    names = {f"n{row}": row for row in ids}
    for name in db.column(f"SELECT name FROM t ORDER BY {ORDER[encoding]}"):
        got.setdefault(parents[names[name]], []).append(name)
    assert got == expected
    assert db.value("SELECT tree_rebuild('t')") == "0"


def test_ids_whose_hashes_collide_are_told_apart(db, encoding):
    # The hash of a bigint is that of its two halves, combined by exclusive or.
    ids = sorted(high << 32 | high ^ low for high in range(300) for low in range(10))
    hashes = "SELECT count(DISTINCT hashint8(id)) FROM t"
    attach_random_forest(db, encoding, "bigint", ids)
    assert db.value(hashes) == "10"


def test_ids_need_no_hash_function(db, encoding):
    attach_random_forest(db, encoding, "varbit", [f"{n:011b}" for n in range(1100)])
    fails(db, "42704", "CREATE INDEX ON t USING hash (id)")


@pytest.mark.parametrize("encoding", ["interval"])
def test_rows_of_any_number_are_all_read(db, encoding):
    for count in 1, 1023, 1024, 1025, 2048:
        attach_random_forest(db, encoding, "int", list(range(count)))
        db.rows("DROP TABLE t")


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_parent_may_be_spelled_otherwise_than_its_id(db, encoding):
    db.rows(MAGNITUDE)
    for id_type, parent_type, one, other in (
        ("numeric", "numeric", "1.0", "1.000"),
        ("float8", "float8", "0", "-0"),
        ("bigint", "smallint", "-7", "-7"),
        ("varchar", 'text COLLATE "C"', "a", "a"),
        ("char(3)", "char(5)", "a", "a"),
        ("magnitude", "magnitude", "7", "-7"),
    ):
        db.rows(
            f"""CREATE TABLE t (id {id_type} PRIMARY KEY, parent_id {parent_type});
                INSERT INTO t VALUES ('5', '{other}'), ('{one}', NULL), ('4', '{one}');
                SELECT tree_attach('t')"""
        )
        assert db.column("SELECT node FROM t ORDER BY ctid") == ["1.2", "1", "1.1"]
        db.rows("DROP TABLE t")


def each_scope_that_ignores_case(db, encoding):
    """Yields an empty table, and two spellings of one scope."""
    if db.error(
        """CREATE COLLATION blind (
               provider = icu, locale = 'und-u-ks-level1', deterministic = false)"""
    ):
        pytest.skip("this server has no ICU")
    db.rows("CREATE TYPE pair AS (owner name COLLATE blind, n int)")
    for scope_type, spelling in (
        ("text COLLATE blind", "{}"),
        ("char(5) COLLATE blind", "{}"),
        ("name COLLATE blind", "{}"),
        ("name[] COLLATE blind", "{{{}}}"),
        ("pair", "({},1)"),
    ):
        t = Table(db, encoding).create(key=None, more=f"owner {scope_type} NOT NULL")
        yield t, spelling.format("acme"), spelling.format("ACME")
        db.rows("DROP TABLE t")


def test_equal_scopes_are_one_forest_however_they_are_spelled(db, encoding):
    for t, one, other in each_scope_that_ignores_case(db, encoding):
        db.rows(
            f"""INSERT INTO t (id, parent_id, owner)
                VALUES (1, NULL, '{one}'), (2, NULL, '{other}'), (3, 1, '{other}')"""
        )
        if encoding == "interval":
            t.refuses("0A000", t.attach_sql(scope="{owner}"))
        t.attach(scope="{owner}", gapless=encoding == "interval")
        assert t.shape() == "1(3) 2"
        assert len(set(t.values(t.position).values())) == 3
        assert db.rows("SELECT * FROM tree_check('t')") == []
        assert db.value("SELECT tree_rebuild('t')") == "0"


@pytest.mark.parametrize("encoding", ["nested_set"])
def test_writers_in_equal_scopes_take_turns(db, encoding):
    second = Connection(db.dbname)
    second.rows("SET search_path = work, public; SET lock_timeout = '50ms'")
    for t, one, other in each_scope_that_ignores_case(db, encoding):
        t.attach(scope="{owner}")
        db.rows(f"BEGIN; INSERT INTO t (id, owner) VALUES (1, '{one}')")
        fails(second, "55P03", f"INSERT INTO t (id, owner) VALUES (2, '{other}')")
        db.rows("COMMIT")


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_composite_id_may_gain_a_part_that_has_no_hash(db, encoding):
    db.rows("CREATE TYPE code AS (n int)")
    t = Table(db, encoding).create(id_type="code")
    t.insert([("(1)", None), ("(2)", "(1)")])
    t.attach().sound()
    db.rows("ALTER TYPE code ADD ATTRIBUTE bits varbit")
    assert db.rows("SELECT * FROM tree_check('t')") == []


def test_a_row_without_an_id_is_not_the_parent_of_the_roots(db, encoding):
    db.rows(
        """CREATE TABLE t (id int UNIQUE, parent_id int);
           INSERT INTO t VALUES (NULL, 2), (1, NULL), (2, 1), (3, NULL)"""
    )
    Table(db, encoding).attach(id="id").sound()


def test_orphans_are_named_by_parent_and_then_by_id(db, encoding):
    t = Table(db, encoding).create("1", key=None)
    db.rows("INSERT INTO t SELECT i, 900 - i / 2 FROM generate_series(199, 100, -1) i")
    detail = fails(db, "23503", t.attach_sql()).detail
    mentions(detail, "198, 199, 196, 197, 194, 195, 192, 193, 190, 191")


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_check_ends_though_ids_repeat(db, encoding):
    t = Table(db, encoding).create("1(2(3 4) 5)").attach()
    db.rows("ALTER TABLE t DROP CONSTRAINT t_pkey CASCADE")
    t.behind_its_back("INSERT INTO t (id, parent_id, node) VALUES (2, 3, '1.1.1.1')")
    db.rows("SET statement_timeout = '1min'")
    assert db.column("SELECT problem FROM tree_check('t')") == ["incomplete upkeep"]
