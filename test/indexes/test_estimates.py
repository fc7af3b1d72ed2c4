"""Row estimates beside true counts, on a lopsided tree."""

import random
import statistics
from types import SimpleNamespace

import pytest
from params import named_by_first
from plans import steps

ROWS = 30000
# The least and the most rows in a subtree of each class.
CLASSES = {
    "leaves": (1, 1),
    "small subtrees": (5, 20),
    "middle subtrees": (300, 1200),
    "large subtrees": (3000, ROWS),
}


@pytest.fixture(scope="module", autouse=True)
def tree(database):
    """Each node's parent is an earlier node, so subtrees come in every size."""
    rng = random.Random(11)
    paths, parents, children = ["1"], [None], [0] * ROWS
    for _ in range(ROWS - 1):
        parent = rng.randrange(len(paths))
        children[parent] += 1
        paths.append(f"{paths[parent]}.{children[parent]}")
        parents.append(parent)
    sizes = [1] * ROWS
    for i in range(ROWS - 1, 0, -1):
        sizes[parents[i]] += sizes[i]
    depths = [path.count(".") + 1 for path in paths]

    classes = {
        name: [i for i in range(ROWS) if low <= sizes[i] <= high][-15:]
        for name, (low, high) in CLASSES.items()
    }

    lines = [f"{i}\t{path}\n" for i, path in enumerate(paths)]
    rng.shuffle(lines)
    database.rows("CREATE TABLE bare (id int, node ni_node)")
    database.copy_in("COPY bare FROM STDIN", "".join(lines).encode())
    database.rows(
        """
        CREATE TABLE t AS TABLE bare;
        CREATE UNIQUE INDEX ON t (node);
        CREATE TABLE backward (LIKE bare);
        CREATE INDEX ON backward (node DESC);
        INSERT INTO backward TABLE bare;
        CREATE TABLE thrice AS SELECT bare.* FROM bare, generate_series(1, 3);
        CREATE INDEX ON thrice (node);
        CREATE TABLE forest AS SELECT 1::bigint AS tenant, node FROM bare
            UNION ALL SELECT 2, node FROM bare
            UNION ALL SELECT 3, node FROM bare WHERE id < 100;
        CREATE INDEX ON forest (tenant, node);
        CREATE TABLE tagged AS
            SELECT CASE WHEN id % 2 = 0 THEN '1.1.1' END::ni_node AS node
            FROM bare UNION ALL SELECT '2' FROM generate_series(1, 500);
        SET default_statistics_target = 300; -- samples every row, so the test repeats
        ANALYZE;
        CREATE UNIQUE INDEX ON t (id)
        """
    )
    return SimpleNamespace(
        paths=paths, children=children, sizes=sizes, depths=depths, classes=classes
    )


@pytest.fixture(autouse=True)
def no_workers(db):
    db.rows("SET max_parallel_workers_per_gather = 0")


def estimate(db, tail):
    return steps(db, f"SELECT FROM {tail}")[0]["Plan Rows"]


def error(db, tail, count):
    ratio = estimate(db, tail) / max(count, 1)
    return max(ratio, 1 / ratio)


@pytest.mark.parametrize(
    "source, copies",
    named_by_first(
        (
            ("t WHERE", 1),
            ("backward WHERE", 1),
            ("thrice WHERE", 3),
            ("forest WHERE tenant = 2 AND", 1),
        )
    ),
)
@pytest.mark.parametrize("name", CLASSES)
def test_a_subtree_is_measured(db, tree, source, copies, name):
    members = tree.classes[name]
    errors = [
        error(db, f"{source} node <@ '{tree.paths[i]}'", tree.sizes[i] * copies)
        for i in members
    ]
    assert max(errors) <= 2, errors


BY_ID = "t WHERE node <@ (SELECT node FROM t WHERE id = {})"


@pytest.mark.parametrize(
    "name, form",
    named_by_first(
        (
            ("a sub-select", BY_ID),
            ("a join", "t a JOIN t d ON d.node <@ a.node WHERE a.id = {}"),
            (
                "a commuted join",
                "t a JOIN t d ON a.node @> d.node WHERE {}::bigint = a.id",
            ),
            ("a stable function", "t WHERE node <@ node_of({})"),
        )
    ),
)
def test_a_subtree_by_id_in(db, tree, name, form):
    # A root that is picked by a unique key is looked up, unless a join may stop early.
    db.rows(
        """
        CREATE FUNCTION node_of(wanted int) RETURNS ni_node STABLE
            RETURN (SELECT node FROM t WHERE id = wanted)
        """
    )
    errors = [
        error(db, form.format(i), tree.sizes[i])
        for c in tree.classes.values()
        for i in c
    ]
    assert max(errors) <= 2, errors


def test_a_subtree_by_an_id_that_no_row_has(db):
    assert estimate(db, BY_ID.format(-1)) <= 200


def test_a_join_under_a_limit(db):
    sql = "SELECT FROM t a JOIN t d ON d.node <@ a.node WHERE a.id = 0 LIMIT 5"
    assert steps(db, sql)[1]["Plan Rows"] == round(ROWS**0.5)


def test_posting_lists(db):
    # Two rows make the shortest posting list, and a unique index has lists too.
    db.rows(
        """
        BEGIN;
        SET default_statistics_target = 300;
        CREATE TABLE twice AS
            SELECT ni_child('1', n) AS node FROM generate_series(1, 50) n;
        INSERT INTO twice TABLE twice;
        CREATE INDEX ON twice (node);
        CREATE TABLE pending (node ni_node UNIQUE DEFERRABLE INITIALLY DEFERRED);
        INSERT INTO pending TABLE twice
            UNION ALL SELECT '2' FROM generate_series(1, 600);
        ANALYZE twice, pending
        """
    )
    assert estimate(db, "twice WHERE node <@ '1'") == 100, "rows in pairs"
    got = estimate(db, "pending WHERE node <@ '2'")
    assert got == 600, "rows before a deferred check"


@pytest.mark.parametrize(
    "name, form, truth",
    named_by_first(
        (
            ("<^", "node <^ '{}'", lambda tree, i: tree.children[i]),
            ("@>", "node @> '{}'", lambda tree, i: tree.depths[i]),
            (">^", "node >^ '{}'", lambda tree, i: 1),
            ("&&", "node && '{}'", lambda tree, i: tree.sizes[i] + tree.depths[i] - 1),
            ("a commuted @>", "'{}' @> node", lambda tree, i: tree.sizes[i]),
            (
                "a call by name",
                "ni_contained(node, '{}')",
                lambda tree, i: tree.sizes[i],
            ),
        )
    ),
)
def test_rows_of(db, tree, name, form, truth):
    members = [i for group in tree.classes.values() for i in group]
    errors = [
        error(db, f"t WHERE {form.format(tree.paths[i])}", truth(tree, i))
        for i in members
    ]
    assert statistics.quantiles(errors, n=10)[-1] <= 2, errors


@pytest.mark.parametrize(
    "name, limit",
    named_by_first((("leaves", 5), ("middle subtrees", 3), ("large subtrees", 1.5))),
)
def test_from_statistics_alone(db, tree, name, limit):
    members = tree.classes[name]
    errors = [
        error(db, f"bare WHERE node <@ '{tree.paths[i]}'", tree.sizes[i])
        for i in members
    ]
    assert statistics.median(errors) <= limit, errors


@pytest.mark.parametrize(
    "where, count",
    named_by_first(
        (
            ("<@ '1'", ROWS / 2),
            ("<@ '2'", 500),
            ("<@ '3'", 0),
            ("@> '1.1.1.1'", ROWS / 2),
            ("<^ ''", 500),
            (">^ '2.1'", 500),
        )
    ),
)
def test_common_values_and_nulls(db, where, count):
    ratio = error(db, f"tagged WHERE node {where}", count)
    assert ratio <= 1.2, ratio


@pytest.mark.parametrize(
    "tail, count",
    named_by_first(
        (
            ("t a JOIN t b ON b.node <@ a.node", lambda tree: sum(tree.depths)),
            ("t a JOIN t b ON b.node @> a.node", lambda tree: sum(tree.depths)),
            (
                "t a JOIN t b ON ni_contains(b.node, a.node)",
                lambda tree: sum(tree.depths),
            ),
            ("t a JOIN t b ON b.node <^ a.node", lambda tree: ROWS - 1),
            (
                "t a JOIN t b ON b.node && a.node",
                lambda tree: 2 * sum(tree.depths) - ROWS,
            ),
            (
                "t a JOIN thrice b ON b.node <@ a.node",
                lambda tree: 3 * sum(tree.depths),
            ),
            (
                "t a WHERE NOT EXISTS (SELECT FROM t b WHERE b.node <^ a.node)",
                lambda tree: tree.children.count(0),
            ),
        )
    ),
)
def test_rows_of_a_join(db, tree, tail, count):
    assert error(db, tail, count(tree)) <= 1.5


def test_an_estimate_counts_no_rows_for_a_user_who_cannot(db, tree):
    db.rows(
        """
        BEGIN;
        CREATE ROLE index_guest;
        GRANT USAGE ON SCHEMA work TO index_guest;
        CREATE VIEW shown WITH (security_barrier) AS TABLE backward;
        GRANT SELECT ON t, backward, shown TO index_guest;
        ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY most ON t USING (id >= 0)
        """
    )
    conditions = [f"node <@ '{tree.paths[i]}'" for i in tree.classes["small subtrees"]]
    unmeasured = [estimate(db, f"bare WHERE {where}") for where in conditions]
    db.rows("SET ROLE index_guest")
    for table, told in (("backward", True), ("t", False), ("shown", False)):
        if not told:
            db.rows("RESET ROLE; REVOKE ALL ON backward FROM index_guest")
            db.rows("SET ROLE index_guest")
        got = [
            estimate(db, f"{table} WHERE {where}") for where in conditions
        ] != unmeasured
        assert got == told, f"{table}: subtrees are {'' if told else 'not '}measured"
    db.rows("RESET ROLE; GRANT SELECT ON backward TO index_guest; SET ROLE index_guest")
    got = estimate(db, "backward WHERE node <@ (SELECT node FROM t WHERE id = 0)")
    assert got == round(ROWS**0.5), "a row under a policy is not looked up"


@pytest.mark.parametrize("table", ("empty", "nulls", "emptied"))
def test_a_table_that_gives_little_to_go_on(db, table):
    db.rows(
        """
        CREATE TABLE empty (node ni_node UNIQUE);
        CREATE TABLE nulls AS SELECT NULL::ni_node AS node FROM generate_series(1, 500);
        CREATE INDEX ON nulls (node);
        CREATE TABLE emptied AS TABLE bare;
        CREATE INDEX ON emptied (node);
        ANALYZE nulls, emptied;
        DELETE FROM emptied
        """
    )
    db.rows("VACUUM (TRUNCATE false) emptied")
    tails = [
        tail
        for op in ("<@", "@>", "<^", ">^", "&&")
        for tail in (
            f"{table} WHERE node {op} ''",
            f"{table} a JOIN {table} b ON a.node {op} b.node",
        )
    ]
    assert all(
        1 <= estimate(db, t) < 1e5 and not db.rows(f"SELECT FROM {t}") for t in tails
    )


@pytest.mark.parametrize(
    "tail, guess, count",
    named_by_first(
        (
            ("numbers WHERE n <@ 11", 5, 10),
            ("numbers WHERE word <^ '11'", 5, 1),
            ("numbers WHERE ni_contained(n, 11)", 5, 10),
            ("numbers WHERE is_one(n)", 5, 1),
            ("numbers a JOIN numbers b ON a.n <@ b.n", 5000, 499500),
        )
    ),
)
def test_a_foreign_condition_gets_the_default(db, tail, guess, count):
    # Anyone may attach our estimators to an operator, and a superuser our support
    # function to a function.  Neither may take the arguments for nodes.
    db.rows(
        """
        CREATE TABLE numbers AS
            SELECT n, n::text AS word FROM generate_series(1, 1000) n;
        CREATE INDEX ON numbers (n);
        ANALYZE numbers;
        CREATE FUNCTION ni_contained(a int, b int) RETURNS boolean
            LANGUAGE internal IMMUTABLE STRICT SUPPORT ni_planner_support AS 'int4lt';
        CREATE FUNCTION is_one(a int) RETURNS boolean LANGUAGE plpgsql IMMUTABLE
            SUPPORT ni_planner_support AS 'BEGIN RETURN a = 1; END';
        CREATE OPERATOR <@ (LEFTARG = int, RIGHTARG = int, FUNCTION = ni_contained,
                            RESTRICT = ni_kinship_sel, JOIN = ni_kinship_joinsel);
        CREATE OPERATOR <^ (LEFTARG = text, RIGHTARG = text, FUNCTION = texteq,
                            RESTRICT = ni_kinship_sel, JOIN = ni_kinship_joinsel)
        """
    )
    assert (estimate(db, tail), int(db.value(f"SELECT count(*) FROM {tail}"))) == (
        guess,
        count,
    )
