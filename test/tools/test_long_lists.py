"""A long list in match means what a short one does, and costs a search for each row."""

import json

import pytest
from trees import Table, fails

TOP = "tree_row(NULL::t, 1)"
CALLS = (
    "children(tree_top(NULL::t), match => $1)",
    f"descendants({TOP}, match => $1)",
    f"descendants({TOP}, order_by => 'id DESC', match => $1)",
    f"leaves({TOP}, $1)",
    f"size({TOP}, $1)",
    "is_leaf(tree_row(NULL::t, 3), $1)",
    "is_leaf(tree_row(NULL::t, 4), $1)",
    f"json({TOP}, '{{id}}', match => $1)",
    f"render({TOP}, match => $1)",
    f"find({TOP}, '{{n0,n1}}', match => $1)",
    f"find({TOP}, '{{n2}}', match => $1)",
    f"glob({TOP}, '*/n1/**', match => $1)",
    f"walk({TOP}, per_parent => 11, max_rows => 70, match => $1)",
    f"walk({TOP}, after => '5', order_by => 'name DESC', max_rows => 9, match => $1)",
)


def padded(match, filler):
    """The same match, with values that no row has."""
    return json.dumps({key: [*filler, *values] for key, values in match.items()})


def forest(db, encoding, **options):
    """Two levels of 30 children each.  The tag of row 2 is "b", and of row 1 NULL."""
    table = Table(db, encoding).create(more="tag text")
    db.rows(
        """INSERT INTO t SELECT i, nullif((i + 28) / 30, 0), 'n' || i % 3,
            (ARRAY['a', NULL, 'b', 'a', 'a', 'c', 'b'])[1 + i % 7]
        FROM generate_series(1, 300) i"""
    )
    room = {"max_depth": 4, "max_children": 99} if encoding == "pmptt" else {}
    return table.attach(**room, **options)


def test_every_tool_reads_the_same_rows(db, encoding):
    match = {"tag": ["a", None]}
    short, long = padded(match, []), padded(match, map(str, range(99)))
    for options in {}, {"order_by": "name"}:
        forest(db, encoding, **options)
        for call in CALLS:
            expected = db.rows(f"SELECT tree_{call}", short)
            assert expected, call
            assert db.rows(f"SELECT tree_{call}", long) == expected, call

        for call in "row(NULL::t, 2, $1)", "move('t', 2, 3, match => $1)":
            fails(db, "P0002", f"SELECT tree_{call}", long)
        save = """SELECT tree_from_json('t', '{"id": %d}', 1, existing => 'update',
                  match => $1)"""
        fails(db, "P0002", save % 2, long)
        assert db.value(save % 3, long) == "3"
        assert db.value("SELECT tree_delete('t', 3, 'cascade', $1)", long) == "31"
        db.rows("DROP TABLE t")


@pytest.mark.parametrize("encoding", ["interval"])
def test_values_are_compared_as_their_column_does(db, encoding):
    if db.error(
        "CREATE COLLATION caseless "
        "(provider = icu, locale = 'und-u-ks-level2', deterministic = false)"
    ):
        pytest.skip("the server has no ICU")
    db.rows("CREATE DOMAIN code AS varchar(5); CREATE TYPE pair AS (a int, b int)")
    numbers = [str(n) for n in range(100, 199)]
    for column, stored, given, filler in (
        ("text COLLATE caseless", "Zoe", "zOE", [f"a{n}" for n in numbers] + ["ZZ"]),
        ("char(5)", "a", "a  ", numbers),
        ("code", "a", "a", numbers),
        ("numeric", "1.0", "1.000", numbers),
        ("float8", "NaN", "NaN", numbers),
        ("pair", "(1,)", {"a": 1}, [{"a": 1, "b": n} for n in numbers]),
        # This type has equality, but no order.
        ("xid", "7", "7", numbers),
    ):
        Table(db, encoding).create("1 2", more=f"x {column}").attach()
        db.rows("UPDATE t SET x = $1 WHERE id = 2", stored)
        for values, expected in ([given], ["2"]), ([None], ["1"]), ([], []):
            found = db.column(
                "SELECT id FROM tree_children(tree_top(NULL::t), match => $1)",
                padded({"x": values}, filler),
            )
            assert found == expected, column
        db.rows("DROP TABLE t")


@pytest.mark.parametrize("encoding", ["interval"])
def test_the_column_needs_its_right(db, encoding):
    forest(db, encoding)
    db.rows(
        """DROP ROLE IF EXISTS lists_user; CREATE ROLE lists_user;
        GRANT USAGE ON SCHEMA work TO lists_user;
        GRANT SELECT (id, parent_id, name) ON t TO lists_user; SET ROLE lists_user"""
    )
    sql = "SELECT count(*) FROM tree_render(tree_top(NULL::t), match => $1)"
    filler = [str(n) for n in range(99)]
    assert db.value(sql, padded({"name": ["n0", "n1", "n2"]}, filler)) == "300"
    for column in "tag", "node":
        fails(db, "42501", sql, padded({column: []}, filler))
    db.rows("RESET ROLE; DROP OWNED BY lists_user; DROP ROLE lists_user")


@pytest.mark.parametrize("encoding", ["interval"])
def test_comparisons_grow_with_the_rows_and_not_their_square(db, encoding):
    db.rows(
        """CREATE SEQUENCE comparisons; CREATE TYPE counted AS (n int);
        CREATE FUNCTION compare(a counted, b counted) RETURNS int LANGUAGE sql
            RETURN btint4cmp(a.n, b.n) + 0 * nextval('comparisons');
        CREATE FUNCTION less(a counted, b counted) RETURNS boolean LANGUAGE sql
            RETURN compare(a, b) < 0;
        CREATE FUNCTION equal(a counted, b counted) RETURNS boolean LANGUAGE sql
            RETURN compare(a, b) = 0;
        CREATE OPERATOR < (FUNCTION = less, LEFTARG = counted, RIGHTARG = counted);
        CREATE OPERATOR = (FUNCTION = equal, LEFTARG = counted, RIGHTARG = counted);
        CREATE OPERATOR CLASS counted_ops DEFAULT FOR TYPE counted USING btree
            AS OPERATOR 1 <, OPERATOR 3 =, FUNCTION 1 compare(counted, counted)"""
    )
    Table(db, encoding).create(more="x counted").attach()
    counts = []
    for size in 100, 1000:
        db.rows(
            f"""TRUNCATE t; ALTER SEQUENCE comparisons RESTART;
            INSERT INTO t (id, parent_id, x.n)
            SELECT i, nullif(i / 10, 0), i * 7919 % 1009
            FROM generate_series(1, {size}) i"""
        )
        found = db.value(
            """SELECT count(*) FROM tree_descendants(tree_top(NULL::t),
            match => (SELECT jsonb_build_object('x', jsonb_agg(x)) FROM t))"""
        )
        assert found == str(size)
        counts.append(int(db.value("SELECT currval('comparisons')")))
    assert 100 < counts[0] and counts[1] <= 20 * counts[0], counts
