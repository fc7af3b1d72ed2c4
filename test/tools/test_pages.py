"""tree_walk and tree_glob, against a recursive query on random forests."""

import json
import random
import re

import pytest
from reading import named
from trees import ORDER, Table, fails, literal, unfollowed

NAMES = ("a", "b", "ab", "A", ".a", "ž", "až", "a/b", "*", "", None)
SORTS = (
    None,
    None,
    "rank",
    "rank DESC",
    "rank NULLS FIRST, name DESC NULLS LAST",
    "name, rank DESC",
    "id DESC",
)
# Each is given as match, and as the condition that it means.
MATCHES = (
    ({}, "true"),
    ({}, "true"),
    ({"state": "open"}, "state = 'open'"),
    ({"state": ["open", None]}, "state = 'open' OR state IS NULL"),
    ({"rank": [0, 1, 2], "state": ["open", "shut"]}, "rank < 3 AND state IS NOT NULL"),
    ({"id": [None, *(n for n in range(99) if n % 7)]}, "coalesce(id, 1) % 7 <> 0"),
)
# Each step is given as a pattern, and as a regular expression.
STEPS = {
    "a": "a",
    "b": "b",
    "ž": "ž",
    r"a\/b": "a/b",
    r"\*": r"\*",
    "*": ".*",
    "?": ".",
    "a*": "a.*",
    "*?a": ".+a",
    "*b": ".*b",
    r"a\/?": "a/.",
    "{a,b}b": "[ab]b",
    "[a-b]": "[ab]",
    "[!a]*": "[^a].*",
    "{b,a{,ž}}": "b|a|až",
    "**": None,
}


@pytest.fixture(scope="module", autouse=True)
def roles(database):
    database.rows("DROP ROLE IF EXISTS pages_user; CREATE ROLE pages_user")


class Forest:
    """Two tenants with the same ids, read by a role with or without a policy."""

    def __init__(self, db, encoding, seed, policy=False, partitioned=False, **options):
        self.db = db
        self.rng = rng = random.Random(f"{encoding} {seed}")
        self.encoding = encoding
        self.db.rows(
            f"""RESET ROLE; DROP TABLE IF EXISTS t;
            CREATE TABLE t (tenant text NOT NULL, id int, parent_id int, name text,
                rank int, state text, UNIQUE (tenant, id))
                {"PARTITION BY LIST (tenant)" * partitioned}"""
        )
        if partitioned:
            self.db.rows(
                """CREATE TABLE x PARTITION OF t FOR VALUES IN ('x');
                CREATE TABLE y (state text, rank int, name text, parent_id int, id int,
                    tenant text NOT NULL);
                ALTER TABLE t ATTACH PARTITION y FOR VALUES IN ('y')"""
            )
        if encoding == "pmptt":
            options.update(max_depth=6, max_children=99)
        rows = []
        for tenant in "xy":
            depths = {None: 0}
            for row in [*rng.sample(range(1, 91), 90), None, None]:
                fit = [p for p, depth in depths.items() if depth < 6]
                parent = rng.choice(fit[: rng.choice((2, 8, 99))])
                if row:
                    depths[row] = depths[parent] + 1
                name = rng.choice(NAMES[: rng.choice((2, 99))])
                state = rng.choice(["open"] * 6 + ["shut", None])
                rank = rng.choice((0, 1, 1, 2, 2, 3, None))
                values = tenant, row, parent, name, rank, state
                rows.append(f"({', '.join(map(literal, values))})")
        self.db.rows(f"INSERT INTO t VALUES {', '.join(rows)}")
        Table(self.db, encoding).attach(id="id", scope="{tenant}", **options)
        self.db.rows("GRANT USAGE ON SCHEMA work TO pages_user")
        self.db.rows("GRANT SELECT ON t TO pages_user")
        if policy:
            self.db.rows(
                """ALTER TABLE t ENABLE ROW LEVEL SECURITY;
                CREATE POLICY p ON t USING (coalesce(id, 1) % 9 <> 0)"""
            )
        self.db.rows("SET ROLE pages_user")

    def outline(self, top, order_by=None, condition="true"):
        """Each visible row below top in tenant y, whether or not it passes."""
        stored = ORDER[self.encoding]
        order = f"{order_by}, id, {stored}" if order_by else stored
        return json.loads(
            self.db.value(
                f"""
            WITH RECURSIVE r AS (
                SELECT id, parent_id, name, ({condition}) IS TRUE AS passes,
                    row_number() OVER w AS k,
                    count(*) FILTER (WHERE {condition}) OVER w AS nth
                FROM t WHERE tenant = 'y'
                WINDOW w AS (PARTITION BY parent_id ORDER BY {order})),
            walk AS (
                SELECT id, ARRAY[name] AS path, passes, ARRAY[k] AS place, nth FROM r
                WHERE parent_id IS NOT DISTINCT FROM {literal(top)}
                UNION ALL
                SELECT r.id, path || r.name, walk.passes AND r.passes, place || r.k,
                    greatest(walk.nth, r.nth)
                FROM walk JOIN r ON r.parent_id = walk.id)
            SELECT coalesce(json_agg(w ORDER BY place), '[]') FROM (
                SELECT *, NOT EXISTS (
                    SELECT FROM r WHERE parent_id = walk.id AND passes) AS is_leaf
                FROM walk) w"""
            )
        )

    def start(self):
        """An id or None, the SQL for that item, a match that it passes, its meaning."""
        match, condition = self.rng.choice(MATCHES)
        parents = self.db.column(
            f"""SELECT id FROM t WHERE tenant = 'y' AND ({condition})
            AND id IN (SELECT parent_id FROM t WHERE tenant = 'y') ORDER BY
            (SELECT count(*) FROM t c WHERE (c.tenant, c.parent_id) = ('y', t.id)) DESC,
            id LIMIT 4"""
        )
        top = self.rng.choice([None, None, *parents])
        if top is None:
            return None, "tree_top(NULL::t)", {**match, "tenant": "y"}, condition
        item = f"""tree_row(NULL::t, {top}, '{{"tenant": "y"}}')"""
        return top, item, match or None, condition


def walk(db, item, **arguments):
    return json.loads(
        db.value(
            f"""SELECT coalesce(json_agg(
                json_build_array((item).id, depth, is_leaf, path)
                ORDER BY ordinality), '[]')
            FROM tree_walk({item}{named(**arguments)}) WITH ORDINALITY"""
        )
    )


def compare_walk(db, forest):
    rng = forest.rng
    top, item, match, condition = forest.start()
    order_by, label = rng.choice(SORTS), rng.choice((None, "name"))
    levels = rng.choice((None, None, None, 1, 2, 3))
    per_parent = rng.choice((None, None, None, 1, 3, 12))
    shared = dict(levels=levels, per_parent=per_parent, order_by=order_by)
    shared.update(match=match, label=label)
    rows = forest.outline(top, order_by, condition)

    def kept(rows):
        return [
            [r["id"], len(r["path"]), r["is_leaf"], r["path"] if label else None]
            for r in rows
            if r["passes"]
            and len(r["path"]) <= (levels or 99)
            and r["nth"] <= (per_parent or 99)
        ]

    assert walk(db, item, **shared) == kept(rows), shared
    assert walk(db, item, max_rows=7, **shared) == kept(rows)[:7]
    # Any row will do for "after", also one that is not in the walk.
    with_id = [n for n, row in enumerate(rows) if row["id"]]
    for n in rng.sample(with_id, min(len(with_id), 5)):
        size, after = rng.choice((None, 1, 5, 40)), str(rows[n]["id"])
        got = walk(db, item, max_rows=size, after=after, **shared)
        assert (after, shared, got) == (after, shared, kept(rows[n + 1 :])[:size])
    below = {row["id"] for row in rows}
    outside = rng.choice([n for n in range(1, 92) if n not in below])
    sql = f"SELECT tree_walk({item}{named(after=str(outside), **shared)})"
    fails(db, "P0002", sql)

    passing = [row for row in rows if row["passes"]]
    given = f"{item}, {literal(match)}::jsonb"
    if order_by is None:
        leaves = [row["id"] and str(row["id"]) for row in passing if row["is_leaf"]]
        assert db.column(f"SELECT id FROM tree_leaves({given})") == leaves
    if top:
        assert db.rows(f"SELECT tree_size({given}), tree_is_leaf({given})") == [
            (str(len(passing) + 1), "f" if passing else "t")
        ]


def fits(steps, path):
    if not steps:
        return not path
    if steps[0] == "**":
        return any(fits(steps[1:], path[n:]) for n in range(len(path) + 1))
    return (
        bool(path)
        and path[0] is not None
        and re.fullmatch(STEPS[steps[0]], path[0]) is not None
        and fits(steps[1:], path[1:])
    )


def compare_glob(db, forest):
    """Returns the number of rows found."""
    rng, found = forest.rng, 0
    top, item, match, condition = forest.start()
    rows = [row for row in forest.outline(top, None, condition) if row["passes"]]
    for _ in range(10):
        steps = rng.choices([*STEPS, *["**", "*", "a"] * 3], k=rng.randint(1, 4))
        sql = f"SELECT id FROM tree_glob({item}, $1{named(match=match)})"
        got = [row and int(row) for row in db.column(sql, "/".join(steps))]
        expected = [row["id"] for row in rows if fits(steps, row["path"])]
        assert got == expected, steps
        found += len(got)
    return found


def test_random_pages(db, encoding):
    for seed, policy in enumerate((False, True)):
        forest = Forest(db, encoding, seed, policy)
        for _ in range(14):
            compare_walk(db, forest)


def test_random_patterns(db, encoding):
    for seed, options in enumerate(({}, {"policy": True}, {"order_by": "name"})):
        forest = Forest(db, encoding, seed, **options)
        assert sum(compare_glob(db, forest) for _ in range(4)) > 20


def test_partitions_are_read_through_their_root(db, encoding):
    forest = Forest(db, encoding, "parts", partitioned=True, order_by="name")
    for _ in range(4):
        compare_walk(db, forest)
    assert sum(compare_glob(db, forest) for _ in range(2)) > 0
    # Rows of two partitions can have one ctid.
    got = db.column(
        """SELECT DISTINCT tree_common_ancestor(a, b) IS NULL FROM t a, t b
            WHERE a.ctid = b.ctid AND a.tenant < b.tenant"""
    )
    assert got == ["t"]
    unattached = unfollowed("CREATE TABLE z PARTITION OF t FOR VALUES IN ('z')")
    db.rows(f"RESET ROLE; {unattached}; SET ROLE pages_user")
    fails(
        db,
        "55000",
        """SELECT tree_walk(tree_top(NULL::t), match => '{"tenant": "z"}')""",
    )
    assert walk(db, "tree_top(NULL::t)", match={"tenant": "no partition"}) == []
    compare_walk(db, forest)


def test_pages_within_a_statement(db, encoding):
    """Rows that come before their parent have no position to sort by until its end."""
    Table(db, encoding).create("1(2)").attach()
    db.rows(
        """CREATE TABLE log (n serial, id int);
        CREATE FUNCTION page() RETURNS trigger LANGUAGE plpgsql AS $$
        DECLARE last int;
        BEGIN
            LOOP
                SELECT (item).id INTO last
                FROM tree_walk(NEW, max_rows => 1, after => last::text);
                EXIT WHEN last IS NULL;
                INSERT INTO log (id) VALUES (last);
            END LOOP;
            INSERT INTO log (id) SELECT (item).id FROM tree_walk(NEW);
            RETURN NULL;
        END $$;
        CREATE TRIGGER page AFTER INSERT ON t FOR EACH ROW WHEN (NEW.id = 30)
        EXECUTE FUNCTION page();
        INSERT INTO t VALUES (31, 30), (32, 30), (33, 30), (30, 1)"""
    )
    ids = db.column("SELECT id FROM log ORDER BY n")
    assert ids[:3] == ids[3:] and sorted(ids[:3]) == ["31", "32", "33"]
