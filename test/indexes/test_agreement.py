"""Every operator, through every kind of index and scan, against a model.

A model node is a tuple of positions, each a tuple of numbers.  Python orders
such tuples depth first.
"""

import itertools
import operator

import pytest
from plans import allow_only, searches, steps


@pytest.fixture(scope="module", autouse=True)
def shared_objects(database):
    database.rows("CREATE EXTENSION amcheck; CREATE EXTENSION btree_gist")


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


def position(rng):
    return tuple(
        rng.choice(EDGES) if rng.random() < 0.2 else rng.randint(1, 4)
        for _ in range(rng.choice([1, 1, 1, 1, 2, 3]))
    )


def grow(rng, roots, count):
    nodes = list(roots)
    for _ in range(count):
        nodes.append(rng.choice(nodes) + (position(rng),))
    return nodes


def chain(rng, depth):
    return tuple((rng.randint(1, 7),) for _ in range(depth))


BESIDE = [((1,), (2,)), ((1,), (20,)), ((1,), (2, 1)), ((1,), (2,), (9,))]


class Model:
    """The table t, which this creates, and the nodes that it is filled from."""

    def __init__(self, db, rng):
        self.db, self.rng = db, rng
        self.shallow = grow(rng, [()], 1500)
        # A GiST key keeps 480 small levels.  An entry is compressed from about 1,000.
        self.stem = ((2,),) + chain(rng, 489)
        self.deep = grow(rng, [self.stem[:depth] for depth in range(470, 491)], 400)
        self.deep += grow(rng, [((3,),) + ((1,),) * 1500], 30)
        # The longest node that does not compress, near enough, and the longest of all.
        self.longest = [((4,),) + chain(rng, 5200), ((1,),) * 20000]
        self.rows = {}
        self.ids = itertools.count(1)
        db.rows("SET jit = off; CREATE TABLE t (id int, tenant int, node ni_node)")

    def insert(self, nodes):
        new = {next(self.ids): (self.rng.randint(1, 3), node) for node in nodes}
        lines = (
            f"{i}\t{tenant}\t" + ("\\N" if node is None else text(node)) + "\n"
            for i, (tenant, node) in new.items()
        )
        self.db.copy_in("COPY t FROM STDIN", "".join(lines).encode())
        self.rows.update(new)

    def insert_some(self):
        nodes = self.rng.sample(self.shallow + self.deep + BESIDE, 1300)
        nodes += [BESIDE[0]] * 300 + BESIDE + self.longest + [(), None, None]
        self.rng.shuffle(nodes)
        self.insert(nodes)

    def choose_probes(self):
        probes = [(), ((1,),), ((2,),), ((9999,),), *BESIDE[:3], self.longest[0]]
        probes += [self.stem[:479], self.stem[:480], self.stem[:481], self.deep[-1]]
        return probes + self.rng.sample(self.shallow, 5) + self.rng.sample(self.deep, 4)


def expected_matches(rows, probes):
    """For each operator and probe, the ids that the model finds."""
    present = [(i, node) for i, (_, node) in rows.items() if node is not None]
    return {
        op: [(text(p), [i for i, node in present if holds(node, p)]) for p in probes]
        for op, (holds, _) in OPERATORS.items()
    }


def compare_scans(db, rng, rows, definition, op, matches, rank):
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
        source = f"t WHERE {where}"
        if scan == "Bitmap Index Scan":
            # The planner makes no bitmap of most of an index whose order is of use.
            source = f"(SELECT * FROM {source} OFFSET 0) t"
        sql = f"SELECT id FROM {source} ORDER BY {order}"

        allow_only(db, scan)
        assert not definition or searches(steps(db, sql), "t_index", scan), (scan, sql)
        got = [int(i) for i in db.value(f"SELECT ARRAY({sql})")[1:-1].split(",") if i]
        assert sorted(got) == found, (scan, sql)
        keys = [(rows[i][0] * (len(columns) - 1), rank[i]) for i in got]
        assert keys == sorted(keys, reverse=backward), (scan, sql)


def compare(db, rng, model, definition, operators):
    rows = model.rows
    order = sorted({node for _, node in rows.values() if node is not None})
    place = {node: n for n, node in enumerate(order)}
    rank = {i: place.get(node) for i, (_, node) in rows.items()}
    matches = expected_matches(rows, model.choose_probes())
    for op in operators:
        compare_scans(db, rng, rows, definition, op, matches[op], rank)

    if definition.startswith("btree"):
        error = db.error("SELECT bt_index_parent_check('t_index', true, true)")
        assert error is None
    if "INCLUDE" in definition:
        allow_only(db, "Index Only Scan")
        sql = "SELECT id, node FROM t WHERE node >= ''"
        assert searches(steps(db, sql), "t_index", "Index Only Scan")
        assert dict(db.rows(sql)) == {
            str(i): text(node) for i, (_, node) in rows.items() if node is not None
        }, "the index returns whole nodes"


@pytest.fixture
def model(db, rng):
    return Model(db, rng)


def test_a_sequential_scan(db, rng, model):
    model.insert_some()
    compare(db, rng, model, "", OPERATORS)


@pytest.mark.parametrize("definition", INDEXES)
def test_a_freshly_built_index(db, rng, model, definition):
    model.insert_some()
    db.rows(f"CREATE INDEX t_index ON t USING {definition}")
    db.rows("VACUUM ANALYZE t")
    compare(db, rng, model, definition, INDEXES[definition])


@pytest.mark.parametrize("definition", INDEXES)
def test_an_index_after_inserts_and_deletes(db, rng, model, definition):
    model.insert_some()
    db.rows(f"CREATE INDEX t_index ON t USING {definition}")
    for remainder in (0, 1):
        db.rows("DELETE FROM t WHERE id % 3 = $1", remainder)
        model.rows = {i: row for i, row in model.rows.items() if i % 3 != remainder}
        db.rows("VACUUM t")
        model.insert_some()
    db.rows("VACUUM ANALYZE t")
    compare(db, rng, model, definition, INDEXES[definition])


@pytest.mark.parametrize("prefix", [(), ((1,),) * 20], ids=["varied", "alike"])
def test_a_long_sort_of_nodes_whose_first_bytes_are(db, rng, model, prefix):
    """It is long enough to judge abbreviated keys: they are kept, or given up."""
    nodes = [prefix + node for node in grow(rng, [()], 25000)]
    rng.shuffle(nodes)
    model.insert(nodes)
    got = db.value("SELECT ARRAY(SELECT id FROM t ORDER BY node, id)")[1:-1].split(",")
    assert got == [str(i) for i in sorted(model.rows, key=lambda i: model.rows[i][1])]
