"""Every operator, through every kind of index and scan, against a model.

A model node is a tuple of positions, each a tuple of numbers.  Python orders
such tuples depth first.
"""

import itertools
import operator
import random

from harness import check, check_equal, new_database
from plans import allow_only, searches, steps

rng = random.Random(7)
db = new_database("index_agreement")
db.rows("CREATE EXTENSION amcheck; CREATE EXTENSION btree_gist; SET jit = off")


def contains(a, b):
    return b[: len(a)] == a


def is_parent(a, b):
    return len(b) == len(a) + 1 and contains(a, b)


# Each operator's meaning, and its commutator.
OPERATORS = {
    "=": (operator.eq, "="),
    "<": (operator.lt, ">"),
    "<=": (operator.le, ">="),
    ">": (operator.gt, "<"),
    ">=": (operator.ge, "<="),
    "<@": (lambda a, b: contains(b, a), "@>"),
    "@>": (contains, "<@"),
    "<^": (lambda a, b: is_parent(b, a), ">^"),
    ">^": (is_parent, "<^"),
    "&&": (lambda a, b: contains(a, b) or contains(b, a), "&&"),
}
BTREE = [op for op in OPERATORS if op != "&&"]
SCANS = ["Index Scan", "Index Only Scan", "Bitmap Index Scan"]
TENANTS = {
    "tenant = 2": {2},
    "tenant BETWEEN 2 AND 3": {2, 3},
    "tenant IN (3, 1)": {1, 3},
    "tenant IS NOT NULL": {1, 2, 3},
}
INDEXES = {
    "btree (node) INCLUDE (id, tenant)": BTREE,
    "btree (node DESC)": BTREE,
    "btree (tenant, node) INCLUDE (id)": BTREE,
    "gist (node) INCLUDE (id, tenant)": OPERATORS,
    "gist (tenant, node) INCLUDE (id)": OPERATORS,
    "hash (node)": ["="],
}
EDGES = [0, -1, -7, 7, 8, 20, 52, 53, 277, 278, 3652, 3653, 2**63 - 1, -(2**63)]


def text(node):
    return ".".join(":".join(map(str, position)) for position in node)


def position():
    return tuple(
        rng.choice(EDGES) if rng.random() < 0.2 else rng.randint(1, 4)
        for _ in range(rng.choice([1, 1, 1, 1, 2, 3]))
    )


def grow(roots, count):
    nodes = list(roots)
    for _ in range(count):
        nodes.append(rng.choice(nodes) + (position(),))
    return nodes


def chain(depth):
    return tuple((rng.randint(1, 7),) for _ in range(depth))


shallow = grow([()], 1500)
# A GiST key keeps 480 small levels, and an entry is compressed from about 1,000.
stem = ((2,),) + chain(489)
deep = grow([stem[:depth] for depth in range(470, 491)], 400)
deep += grow([((3,),) + ((1,),) * 1500], 30)
# The longest node that does not compress, near enough, and the longest of all.
longest = [((4,),) + chain(5200), ((1,),) * 20000]
beside = [((1,), (2,)), ((1,), (20,)), ((1,), (2, 1)), ((1,), (2,), (9,))]
pool = shallow + deep + beside

rows = {}
ids = itertools.count(1)


def insert(nodes):
    new = {next(ids): (rng.randint(1, 3), node) for node in nodes}
    lines = (
        f"{i}\t{tenant}\t" + ("\\N" if node is None else text(node)) + "\n"
        for i, (tenant, node) in new.items()
    )
    db.copy_in("COPY t FROM STDIN", "".join(lines).encode())
    rows.update(new)


def some_nodes():
    nodes = rng.sample(pool, 1300) + [beside[0]] * 300 + beside + longest
    nodes += [(), None, None]
    rng.shuffle(nodes)
    return nodes


def choose_probes():
    probes = [(), ((1,),), ((2,),), ((9999,),), *beside[:3], rng.choice(longest[:1])]
    probes += [stem[:479], stem[:480], stem[:481], deep[-1]]
    return probes + rng.sample(shallow, 5) + rng.sample(deep, 4)


def expected_matches(probes):
    """For each operator and probe, the ids that the model finds."""
    present = [(i, node) for i, (_, node) in rows.items() if node is not None]
    return {
        op: [(text(p), [i for i, node in present if holds(node, p)]) for p in probes]
        for op, (holds, _) in OPERATORS.items()
    }


def first_fault(definition, op, matches, rank):
    """Try each probe, each time with another scan, side, direction and tenant."""
    scans = SCANS if "INCLUDE" in definition else SCANS[::2]
    for probe, found in matches:
        scan = rng.choice(scans) if definition else "Seq Scan"
        if probe == "" and definition.startswith("btree"):
            scan = "Index Scan"  # the planner makes no bitmap of a whole B-tree
        where = rng.choice(
            [f"node {op} '{probe}'", f"'{probe}' {OPERATORS[op][1]} node"]
        )
        columns = ["node"]
        if "(tenant," in definition:
            condition, tenants = rng.choice(list(TENANTS.items()))
            if scan != "Bitmap Index Scan" and "gist" in definition:
                condition = condition.replace("IN (3, 1)", "<> 2")
            where += f" AND {condition}"
            columns = ["tenant", "node"]
            found = [i for i in found if rows[i][0] in tenants]
        backward = rng.random() < 0.3
        order = ", ".join(column + " DESC" * backward for column in columns)
        sql = f"SELECT id FROM t WHERE {where} ORDER BY {order}"

        allow_only(db, scan)
        if definition and not searches(steps(db, sql), "t_index", scan):
            return f"no {scan}: {sql}"
        got = [int(i) for i in db.value(f"SELECT ARRAY({sql})")[1:-1].split(",") if i]
        if sorted(got) != found:
            return f"{scan}: wrong rows {sorted(set(got) ^ set(found))[:9]}: {sql}"
        keys = [(rows[i][0] * (len(columns) - 1), rank[i]) for i in got]
        if keys != sorted(keys, reverse=backward):
            return f"{scan}: wrong order: {sql}"
    return None


def compare(definition, operators, phase):
    order = sorted({node for _, node in rows.values() if node is not None})
    place = {node: n for n, node in enumerate(order)}
    rank = {i: place.get(node) for i, (_, node) in rows.items()}
    matches = expected_matches(choose_probes())
    faults = [first_fault(definition, op, matches[op], rank) for op in operators]
    name = f"{definition or 'no index'}, {phase}"
    check(not any(faults), name, "\n".join(fault[:300] for fault in faults if fault))

    if definition.startswith("btree"):
        error = db.error("SELECT bt_index_parent_check('t_index', true, true)")
        check(error is None, f"{name}: amcheck", error)
    if "INCLUDE" in definition:
        allow_only(db, "Index Only Scan")
        sql = "SELECT id, node FROM t WHERE node >= ''"
        check(
            searches(steps(db, sql), "t_index", "Index Only Scan")
            and dict(db.rows(sql)) == {
                str(i): text(node) for i, (_, node) in rows.items() if node is not None
            },
            f"{name}: the index returns whole nodes",
        )


def fresh_table():
    rows.clear()
    db.rows("DROP TABLE IF EXISTS t")
    db.rows("CREATE TABLE t (id int, tenant int, node ni_node)")
    insert(some_nodes())


fresh_table()
compare("", OPERATORS, "sequential scan")

for definition, operators in INDEXES.items():
    fresh_table()
    db.rows(f"CREATE INDEX t_index ON t USING {definition}")
    db.rows("VACUUM ANALYZE t")
    compare(definition, operators, "freshly built")

    for remainder in (0, 1):
        db.rows("DELETE FROM t WHERE id % 3 = $1", remainder)
        for i in [i for i in rows if i % 3 == remainder]:
            del rows[i]
        db.rows("VACUUM t")
        insert(some_nodes())
    db.rows("VACUUM ANALYZE t")
    compare(definition, operators, "after inserts and deletes")

# Sorts long enough to judge abbreviated keys: they are kept, then given up.
allow_only(db, None)
for name, prefix in (("varied", ()), ("alike", ((1,),) * 20)):
    nodes = [prefix + node for node in grow([()], 25000)]
    rng.shuffle(nodes)
    rows.clear()
    db.rows("DROP TABLE t; CREATE TABLE t (id int, tenant int, node ni_node)")
    insert(nodes)
    check_equal(
        db.value("SELECT ARRAY(SELECT id FROM t ORDER BY node, id)")[1:-1].split(","),
        [str(i) for i in sorted(rows, key=lambda i: rows[i][1])],
        f"a long sort of nodes whose first bytes are {name}",
    )
