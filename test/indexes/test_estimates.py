"""Row estimates beside true counts, on a lopsided tree."""

import random
import statistics

from harness import check, check_equal, new_database
from plans import steps

rng = random.Random(11)
db = new_database("index_estimates")

# Each node's parent is an earlier node, so subtrees come in every size.
ROWS = 30000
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

CLASSES = {
    name: [i for i in range(ROWS) if low <= sizes[i] <= high][-15:]
    for name, low, high in (
        ("leaves", 1, 1),
        ("small subtrees", 5, 20),
        ("middle subtrees", 300, 1200),
        ("large subtrees", 3000, ROWS),
    )
}

lines = [f"{i}\t{path}\n" for i, path in enumerate(paths)]
rng.shuffle(lines)
db.rows("CREATE TABLE bare (id int, node ni_node)")
db.copy_in("COPY bare FROM STDIN", "".join(lines).encode())
db.rows(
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
    CREATE TABLE tagged AS SELECT CASE WHEN id % 2 = 0 THEN '1.1.1' END::ni_node AS node
        FROM bare UNION ALL SELECT '2' FROM generate_series(1, 500);
    SET default_statistics_target = 300; -- samples every row, so the test repeats
    ANALYZE;
    SET max_parallel_workers_per_gather = 0
    """
)


def estimate(tail):
    return steps(db, f"SELECT FROM {tail}")[0]["Plan Rows"]


def error(tail, count):
    ratio = estimate(tail) / max(count, 1)
    return max(ratio, 1 / ratio)


for source, copies in (
    ("t WHERE", 1),
    ("backward WHERE", 1),
    ("thrice WHERE", 3),
    ("forest WHERE tenant = 2 AND", 1),
):
    for name, members in CLASSES.items():
        errors = [
            error(f"{source} node <@ '{paths[i]}'", sizes[i] * copies) for i in members
        ]
        check(max(errors) <= 2, f"{source} node <@ {name}", errors)

# A root that is picked by a unique key is looked up, unless a join may stop early.
db.rows(
    """
    CREATE UNIQUE INDEX ON t (id);
    CREATE FUNCTION node_of(wanted int) RETURNS ni_node STABLE
        RETURN (SELECT node FROM t WHERE id = wanted)
    """
)
BY_ID = "t WHERE node <@ (SELECT node FROM t WHERE id = {})"
for name, form in (
    ("a sub-select", BY_ID),
    ("a join", "t a JOIN t d ON d.node <@ a.node WHERE a.id = {}"),
    ("a commuted join", "t a JOIN t d ON a.node @> d.node WHERE {}::bigint = a.id"),
    ("a stable function", "t WHERE node <@ node_of({})"),
):
    errors = [error(form.format(i), sizes[i]) for c in CLASSES.values() for i in c]
    check(max(errors) <= 2, f"a subtree by id in {name}", errors)
check(estimate(BY_ID.format(-1)) <= 200, "a subtree by an id that no row has")
sql = "SELECT FROM t a JOIN t d ON d.node <@ a.node WHERE a.id = 0 LIMIT 5"
check_equal(steps(db, sql)[1]["Plan Rows"], round(ROWS**0.5), "a join under a limit")

# Two rows make the shortest posting list, and a unique index has lists too.
db.rows(
    """
    BEGIN;
    CREATE TABLE twice AS
        SELECT ni_child('1', n) AS node FROM generate_series(1, 50) n;
    INSERT INTO twice TABLE twice;
    CREATE INDEX ON twice (node);
    CREATE TABLE pending (node ni_node UNIQUE DEFERRABLE INITIALLY DEFERRED);
    INSERT INTO pending TABLE twice UNION ALL SELECT '2' FROM generate_series(1, 600);
    ANALYZE twice, pending
    """
)
check_equal(estimate("twice WHERE node <@ '1'"), 100, "rows in pairs")
check_equal(estimate("pending WHERE node <@ '2'"), 600, "rows before a deferred check")
db.rows("ROLLBACK")

members = [i for group in CLASSES.values() for i in group]
for name, form, truth in (
    ("<^", "node <^ '{}'", lambda i: children[i]),
    ("@>", "node @> '{}'", lambda i: depths[i]),
    (">^", "node >^ '{}'", lambda i: 1),
    ("&&", "node && '{}'", lambda i: sizes[i] + depths[i] - 1),
    ("a commuted @>", "'{}' @> node", lambda i: sizes[i]),
    ("a call by name", "ni_contained(node, '{}')", lambda i: sizes[i]),
):
    errors = [error(f"t WHERE {form.format(paths[i])}", truth(i)) for i in members]
    check(statistics.quantiles(errors, n=10)[-1] <= 2, f"rows of {name}", errors)

for name, limit in (("leaves", 5), ("middle subtrees", 3), ("large subtrees", 1.5)):
    members = CLASSES[name]
    errors = [error(f"bare WHERE node <@ '{paths[i]}'", sizes[i]) for i in members]
    check(statistics.median(errors) <= limit, f"{name} from statistics alone", errors)
for where, count in (
    ("<@ '1'", ROWS / 2),
    ("<@ '2'", 500),
    ("<@ '3'", 0),
    ("@> '1.1.1.1'", ROWS / 2),
    ("<^ ''", 500),
    (">^ '2.1'", 500),
):
    ratio = error(f"tagged WHERE node {where}", count)
    check(ratio <= 1.2, f"common values and NULLs: {where}", ratio)

for tail, count in (
    ("t a JOIN t b ON b.node <@ a.node", sum(depths)),
    ("t a JOIN t b ON b.node @> a.node", sum(depths)),
    ("t a JOIN t b ON ni_contains(b.node, a.node)", sum(depths)),
    ("t a JOIN t b ON b.node <^ a.node", ROWS - 1),
    ("t a JOIN t b ON b.node && a.node", 2 * sum(depths) - ROWS),
    ("t a JOIN thrice b ON b.node <@ a.node", 3 * sum(depths)),
    (
        "t a WHERE NOT EXISTS (SELECT FROM t b WHERE b.node <^ a.node)",
        children.count(0),
    ),
):
    ratio = error(tail, count)
    check(ratio <= 1.5, f"rows of {tail}", ratio)

# An estimate must not count rows for a user who cannot.
db.rows(
    """
    DROP ROLE IF EXISTS index_guest;
    CREATE ROLE index_guest;
    CREATE VIEW shown WITH (security_barrier) AS TABLE backward;
    GRANT SELECT ON t, backward, shown TO index_guest;
    ALTER TABLE t ENABLE ROW LEVEL SECURITY;
    CREATE POLICY most ON t USING (id >= 0)
    """
)
conditions = [f"node <@ '{paths[i]}'" for i in CLASSES["small subtrees"]]
unmeasured = [estimate(f"bare WHERE {where}") for where in conditions]
db.rows("SET ROLE index_guest")
for table, told in (("backward", True), ("t", False), ("shown", False)):
    if not told:
        db.rows("RESET ROLE; REVOKE ALL ON backward FROM index_guest")
        db.rows("SET ROLE index_guest")
    check_equal(
        [estimate(f"{table} WHERE {where}") for where in conditions] != unmeasured,
        told,
        f"{table}: subtrees are {'' if told else 'not '}measured",
    )
db.rows("RESET ROLE; GRANT SELECT ON backward TO index_guest; SET ROLE index_guest")
check_equal(
    estimate("backward WHERE node <@ (SELECT node FROM t WHERE id = 0)"),
    round(ROWS**0.5),
    "a row under a policy is not looked up",
)
db.rows("RESET ROLE; DROP OWNED BY index_guest; DROP ROLE index_guest")

# Tables that give the estimators little to go on.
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
for table in ("empty", "nulls", "emptied"):
    tails = [
        tail
        for op in ("<@", "@>", "<^", ">^", "&&")
        for tail in (
            f"{table} WHERE node {op} ''",
            f"{table} a JOIN {table} b ON a.node {op} b.node",
        )
    ]
    check(
        all(1 <= estimate(t) < 1e5 and not db.rows(f"SELECT FROM {t}") for t in tails),
        f"estimates for the table {table}",
    )

# Anyone may attach our estimators to an operator, and a superuser our support
# function to a function.  Neither may take the arguments for nodes.
db.rows(
    """
    CREATE TABLE numbers AS SELECT n, n::text AS word FROM generate_series(1, 1000) n;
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
for tail, guess, count in (
    ("numbers WHERE n <@ 11", 5, 10),
    ("numbers WHERE word <^ '11'", 5, 1),
    ("numbers WHERE ni_contained(n, 11)", 5, 10),
    ("numbers WHERE is_one(n)", 5, 1),
    ("numbers a JOIN numbers b ON a.n <@ b.n", 5000, 499500),
):
    check_equal(
        (estimate(tail), int(db.value(f"SELECT count(*) FROM {tail}"))),
        (guess, count),
        f"a foreign condition gets the default: {tail}",
    )
