"""The functions that only plans are meant to call, which any role can call too."""

import pytest
from trees import Table, fails

STRANGER = "plans_stranger"
MAX = 2**63 - 1

# Each has {f} for the tool.  "saved" holds copies of the rows from before a move.
SHAPES = (
    "SELECT d FROM t, LATERAL (SELECT {f}(t) d UNION ALL SELECT {f}(t)) q",
    "SELECT d FROM t, LATERAL (SELECT {f}(t) d UNION ALL SELECT NULL) q WHERE d = d",
    "SELECT d FROM t, LATERAL (SELECT * FROM {f}(t) d UNION ALL SELECT NULL) q",
    "SELECT r, d FROM (SELECT t r FROM t) s,"
    " LATERAL (SELECT {f}(r) d UNION ALL SELECT NULL) q",
    "SELECT (SELECT d FROM t, LATERAL (SELECT {f}(t) d UNION ALL SELECT {f}(o)) q"
    " ORDER BY 1 DESC LIMIT 1) FROM t o",
    "SELECT d FROM t, LATERAL (VALUES ({f}(t)), (NULL)) q (d)",
    "SELECT d FROM t, {f}(t) d",
    "SELECT d, e FROM t LEFT JOIN LATERAL (SELECT {f}(t) d) q ON id > 2,"
    " LATERAL (SELECT d e OFFSET 0) r",
    "SELECT d FROM t a LEFT JOIN t b ON b.id = a.id + 2,"
    " LATERAL (SELECT {f}(b) d OFFSET 0) q",
    "SELECT {f}(b), count(*) FROM t a FULL JOIN t b ON a.id = b.id + 1 GROUP BY 1",
    "SELECT {f}(t) FROM t GROUP BY t",
    "SELECT (SELECT count(DISTINCT {f}(t))) FROM t",
    "SELECT id FROM t a WHERE id < 0 OR EXISTS (SELECT FROM unnest((TABLE saved)) b"
    " WHERE b.id = a.id AND {f}(b) = (SELECT {f}(t) FROM t WHERE id = 3))",
    "SELECT id FROM t a WHERE id < 0 OR EXISTS (SELECT FROM unnest((TABLE saved)) b"
    " WHERE b.id = a.id AND {f}(b)::text IN ('4', '{{n1,n5,n2,n3}}'))",
    "SELECT id, (SELECT d FROM unnest((TABLE saved)) b,"
    " LATERAL (SELECT * FROM {f}(b) d) q WHERE b.id = a.id) FROM t a",
)


@pytest.fixture
def t(db, encoding):
    return Table(db, encoding).create("1(2(3 4) 5(6)) 7").attach()


@pytest.fixture
def stranger(db, t):
    db.rows(
        f"""DROP ROLE IF EXISTS {STRANGER}; CREATE ROLE {STRANGER};
        GRANT ALL ON SCHEMA work TO {STRANGER}"""
    )
    yield f"SET ROLE {STRANGER}"
    db.rows(f"RESET ROLE; DROP OWNED BY {STRANGER}; DROP ROLE {STRANGER}")


def test_a_scanned_row_serves_in_any_shape_of_query(db, t):
    db.rows(
        """CREATE TABLE saved AS SELECT array_agg(t) FROM t;
        UPDATE t SET parent_id = 5 WHERE id = 2;
        CREATE FUNCTION model_path(item t) RETURNS text[] LANGUAGE sql STABLE AS $$
            WITH RECURSIVE up AS (
                SELECT parent_id, ARRAY[name::text] path FROM t WHERE id = item.id
                UNION ALL
                SELECT t.parent_id, t.name::text || path
                FROM up JOIN t ON t.id = up.parent_id)
            SELECT path FROM up WHERE parent_id IS NULL $$;
        CREATE FUNCTION model_depth(t) RETURNS int STABLE
            RETURN cardinality(model_path($1))"""
    )
    for shape in SHAPES:
        for tool in "depth", "path":
            got, model = (
                sorted(db.rows(shape.format(f=f"{source}_{tool}")), key=repr)
                for source in ("tree", "model")
            )
            assert got == model != [], (tool, shape)


def test_only_a_plan_gets_a_bound(db, stranger):
    db.rows(f"GRANT SELECT (id, parent_id) ON t TO {STRANGER}; {stranger}")
    db.rows(
        """CREATE FUNCTION keep(t, int, jsonb, int, int, name) RETURNS t RETURN $1;
        CREATE AGGREGATE bound(int, jsonb, int, int, name)
            (sfunc = keep, stype = t, finalfunc = ni_subtree_bound, finalfunc_extra);
        CREATE FUNCTION inlined(int) RETURNS void LANGUAGE sql STABLE
            AS 'SELECT ni_subtree_bound(NULL::t, $1, NULL, 1, 1, NULL)'"""
    )
    for call in (
        "ni_subtree_bound(NULL::t, 2, NULL, 1, 1, NULL)::text",
        "ni_subtree_bound(NULL::t, 2, NULL, -1, 2147483647, NULL)",
        "ni_subtree_bound(NULL::t, NULL, NULL, NULL, NULL, NULL)",
        "ni_subtree_bound(1, 'x', '[]', 0, -1, 'none')",
        "* FROM ni_subtree_bound(NULL::t, 2, NULL, 1, 1, NULL)",
        "bound(2, NULL, 1, 1, NULL)",
        "bound(2, NULL, 1, 1, NULL) OVER ()",
        "inlined(2)",
    ):
        fails(db, "0A000", f"SELECT {call}")


def test_what_is_no_row_of_a_tree_is_refused(db, t):
    db.rows("CREATE DOMAIN copy AS t")
    for call in "ni_rows_suffice({}, {})", "ni_scanned_path({}, 'name', {})":
        for sqlstate, item, tree in (
            ("42809", "1", "NULL"),
            ("42809", "ROW(1)", "NULL"),
            ("42809", "NULL::t[]", "NULL"),
            ("42809", "NULL::copy", "NULL"),
            ("55000", "NULL::pg_authid", "NULL"),
            ("55000", "NULL::pg_roles", "NULL"),
            ("42704", "NULL::t", "''"),
        ):
            fails(db, sqlstate, "SELECT " + call.format(item, tree))
    for sqlstate, label in ("22004", "NULL"), ("42703", "'none'"):
        fails(db, sqlstate, f"SELECT ni_scanned_path(t, {label}, NULL) FROM t")


def test_a_made_up_row_shows_no_more_than_a_query(db, stranger):
    made_up = db.value(
        """SELECT jsonb_populate_record(t, '{"id": 7, "name": "x"}')
           FROM t WHERE id = 3"""
    )
    path = f"SELECT ni_scanned_path('{made_up}'::t, 'name', NULL)"
    suffice = "SELECT ni_rows_suffice(NULL::t, NULL)"
    assert (db.value(suffice), db.value(path)) == ("t", "{n1,n2,x}")
    assert db.value("SELECT ni_scanned_path(NULL::t, 'name', NULL)") is None
    bare = """jsonb_populate_record(NULL::t, '{"id": 7, "parent_id": 2}')"""
    fails(db, "55000", f"SELECT ni_scanned_path({bare}, 'name', NULL)")

    for grant in "INSERT", "SELECT (id, parent_id)":
        db.rows(f"RESET ROLE; GRANT {grant} ON t TO {STRANGER}; {stranger}")
        assert db.value(suffice) == "f"
        fails(db, "42501", path)
    db.rows(
        f"""RESET ROLE; GRANT SELECT ON t TO {STRANGER};
        ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON t USING (id = 7);
        {stranger}"""
    )
    assert (db.value(suffice), db.value(path)) == ("f", "{n7}")


def test_nodes_and_integers_at_their_limits(db):
    assert db.value("SELECT ni_prefixes('')") == '{""}'
    assert db.value("SELECT pg_typeof(ni_subtree_end(''))") == "bytea"
    fails(db, "42846", "SELECT ni_subtree_end('1')::ni_node")
    db.rows(
        f"""CREATE TABLE n AS SELECT unnest(ARRAY[{-MAX - 1}, -1, 0, {MAX}, NULL]) i;
        CREATE INDEX ON n (i); ANALYZE n; SET enable_seqscan = off;
        CREATE OPERATOR <<< (function = ni_ends_by, leftarg = int8, rightarg = int8,
            restrict = ni_kinship_sel, join = ni_kinship_joinsel)"""
    )
    for condition, plain in {
        "ni_starts_within(a.i, b.i, c.i)": "a.i BETWEEN b.i AND c.i",
        "ni_starts_within(a.i, a.i, b.i)": "a.i <= b.i",
        f"ni_starts_within(a.i, {MAX}, {-MAX - 1})": "false",
        "ni_starts_within(0, a.i, b.i)": "0 BETWEEN a.i AND b.i",
        "ni_starts_within(high => 0, low => -1, start => a.i)": "a.i IN (-1, 0)",
        "ni_ends_by(a.i, b.i)": "a.i <= b.i",
        "a.i <<< 0 AND b.i <<< c.i": "a.i <= 0 AND b.i <= c.i",
        "a.i <<< ANY ('{-1, NULL}')": "a.i <= -1",
    }.items():
        got, model = (
            db.rows(f"SELECT * FROM n a, n b, n c WHERE {where} ORDER BY 1, 2, 3")
            for where in (condition, plain)
        )
        assert got == model, condition
    db.rows("RESET enable_seqscan")
