"""The walks of a graph against a model, by direct access and by SQL."""

import hashlib
import json
import uuid

import plans
import pytest
from counters import measure
from data_sets import shared_file
from examples import sqlstate
from graphs import Graph, parse_edges, random_edges

# The SQL for the id that a number stands for, and that id as text.
TYPES = {
    "int": ("{}", str),
    "uuid": (
        "md5({}::text)::uuid",
        lambda n: str(uuid.UUID(hashlib.md5(b"%d" % n).hexdigest())),
    ),
    "text": ("('n' || {})", lambda n: f"n{n}"),
    "varchar": ("{}::varchar", str),
    "numeric": ("({} + 0.5)", lambda n: f"{n}.5"),
    "int[]": ("ARRAY[{}]", lambda n: f"{{{n}}}"),
}
# The owner reads directly.  The others cannot.
READERS = "NONE", "dag_by_columns", "dag_by_policy"


@pytest.fixture(scope="module", autouse=True)
def roles(database):
    database.rows("CREATE ROLE dag_by_columns; CREATE ROLE dag_by_policy")
    yield
    database.rows(
        """RESET ROLE; DROP OWNED BY dag_by_columns, dag_by_policy;
           DROP ROLE dag_by_columns, dag_by_policy"""
    )


@pytest.fixture(autouse=True)
def as_owner(db):
    yield
    db.driver.rollback()
    db.rows("RESET ROLE")


def create(db, type="int", scope="NULL"):
    db.rows(
        f"""CREATE TABLE e (parent_id {type}, child_id {type}, q int DEFAULT 1,
                            s smallint NOT NULL DEFAULT 1, kind text);
            SELECT dag_attach('e', scope => {scope});
            GRANT USAGE ON SCHEMA work TO PUBLIC; GRANT SELECT ON e TO dag_by_policy;
            GRANT SELECT (parent_id, child_id, q, s, kind) ON e TO dag_by_columns;
            ALTER TABLE e ENABLE ROW LEVEL SECURITY;
            ALTER ROLE dag_by_columns BYPASSRLS; CREATE POLICY p ON e USING (true)"""
    )


def check_walks(db, model, start, type="int", match=None, levels=2):
    sql, text = TYPES[type]
    call = f"'e', {sql.format(start)}, match => $1"
    match = match and json.dumps(match)

    for function, upward in ("dag_descendants", False), ("dag_ancestors", True):
        found = model.distances(start, upward)
        rows = db.rows(f"SELECT * FROM {function}({call})", match)
        assert sorted(rows) == sorted((text(i), str(d)) for i, d in found.items())
        assert [int(d) for _, d in rows] == sorted(found.values())
        near = f"SELECT id FROM {function}({call}, levels => $2, include_self => true)"
        assert sorted(db.column(near, match, levels)) == sorted(
            text(id) for id in [start, *found] if found.get(id, 0) <= levels
        )
    rows = db.rows(f"SELECT * FROM dag_explode({call}, quantity => 'q')", match)
    assert sorted(rows) == sorted(
        (text(id), str(depth), str(quantity))
        for id, (depth, quantity) in model.exploded(start).items()
    )
    depths = [int(depth) for _, depth, _ in rows]
    assert depths == sorted(depths), "parents come first"


def check_membership(db, model, top, ids, type="int", match=None):
    sql = TYPES[type][0]
    below = db.column(
        f"""SELECT i FROM unnest($1::int[]) i
            WHERE dag_is_descendant('e', {sql.format('i')}, {sql.format(top)}, $2)""",
        "{%s}" % ",".join(map(str, ids)),
        match and json.dumps(match),
    )
    found = model.distances(top)
    assert below == [str(id) for id in ids if id in found]


def insert(db, rows, type="int"):
    id = TYPES[type][0].format
    values = ", ".join(f"({id(p)}, {id(c)}, {q}, {s}, {k})" for p, c, q, s, k in rows)
    db.rows(f"INSERT INTO e VALUES {values}, (NULL, {id(1)}, 1, 1, 'a')")
    db.rows(f"INSERT INTO e VALUES ({id(1)}, NULL, 1, 1, 'a')")


def model_of(rows):
    return Graph([row[:2] for row in rows], [row[2] for row in rows])


MATCHES = [
    ({}, {"'a'", "'b'", "NULL"}),
    ({"kind": "a"}, {"'a'"}),
    ({"kind": None}, {"NULL"}),
    ({"kind": ["b", None]}, {"'b'", "NULL"}),
    ({"kind": ["a", "b", *map(str, range(40))]}, {"'a'", "'b'"}),
]


@pytest.mark.parametrize("type", TYPES)
def test_random_graphs_in_two_scopes(db, rng, type):
    create(db, type, "'{s}'")
    rows = [
        (*edge, rng.randint(0, 3), s, rng.choice(["'a'", "'a'", "'b'", "NULL"]))
        for s in (1, 2)
        for edge in random_edges(rng, 40, 160)
    ]
    insert(db, rows, type)
    # Afterwards some pages are known to be visible, and some rows are not.
    db.rows("VACUUM e")
    db.rows("DELETE FROM e WHERE q = 0 AND s = 2")
    rows = [row for row in rows if row[2:4] != (0, 2)]
    for match, kinds in MATCHES:
        s, start = rng.randint(1, 2), rng.randint(1, 40)
        model = model_of([row for row in rows if row[3] == s and row[4] in kinds])
        for reader in READERS:
            db.rows(f"SET ROLE {reader}")
            check_walks(db, model, start, type, match | {"s": s})
            check_membership(db, model, start, range(1, 42), type, match | {"s": s})


@pytest.mark.parametrize("reader", READERS[:2])
def test_a_large_walk_and_its_row_estimate(db, rng, reader):
    create(db)
    edges = [(i // 3, i) for i in range(1, 6000)]
    edges += [tuple(sorted(rng.sample(range(1500, 6000), 2))) for _ in range(300)]
    rows = [(*edge, rng.randint(1, 2), 1, "'a'") for edge in edges]
    insert(db, [*rows, (0, 7000, 1, 1, "'b'")])
    db.rows(f"ANALYZE e; SET ROLE {reader}")
    model = model_of(rows)
    check_walks(db, model, 0, match={"kind": "a"}, levels=7)
    check_membership(db, model, 4, range(1, 6000, 37))

    def estimate(call):
        return plans.steps(db, f"SELECT * FROM {call}")[0]["Plan Rows"]

    assert estimate("dag_descendants('e', 150)") == len(model.distances(150))
    assert estimate("dag_ancestors('e', 999, 2, true)") == 3
    for function, start in ("dag_descendants", 1), ("dag_explode", 3):
        ratio = estimate(f"{function}('e', {start})") / len(model.distances(start))
        assert 0.5 < ratio < 2
    db.rows("SET ROLE dag_by_policy")
    assert estimate("dag_descendants('e', 150)") == 100, "a plan tells nothing hidden"


@pytest.mark.parametrize(
    "type, setting, scans",
    [
        ("text", "work_mem = '4MB'", True),
        ("uuid", "work_mem = '4MB'", True),
        ("uuid", "work_mem = '64kB'; SET hash_mem_multiplier = 1", False),
        ("int", "transaction_isolation = serializable", False),
    ],
)
def test_a_long_walk_reads_the_whole_table_if_it_may(db, rng, type, setting, scans):
    create(db, type, "'{s}'")
    rows = [(i // 4, i, rng.randint(1, 2), 1, "'a'") for i in range(1, 3000)]
    insert(db, [*rows, (0, 9999, 1, 2, "'a'")], type)
    db.rows("SELECT pg_stat_force_next_flush()")
    db.rows(f"BEGIN; SET {setting}")
    check_walks(db, model_of(rows), 0, type, {"s": 1})
    count = db.value("SELECT pg_stat_get_xact_numscans('e'::regclass)")
    assert (count != "0") == scans


@pytest.mark.parametrize("name", ["wordnet", "debian_depends"])
def test_a_real_graph(db, rng, name):
    data = shared_file(f"data/graphs/{name}.csv.gz")
    model = Graph(parse_edges(data))
    create(db)
    db.copy_in("COPY e (parent_id, child_id) FROM STDIN (FORMAT csv, HEADER)", data)
    widest = max(model.ids, key=lambda id: len(model.down[id]))
    check_walks(db, model, widest)
    for reader in READERS[:2]:
        db.rows(f"SET ROLE {reader}")
        for start in rng.sample([id for id in model.ids if model.down[id]], 4):
            check_walks(db, model, start)
        check_membership(db, model, widest, rng.sample(model.ids, 100))
    db.rows("RESET ROLE")
    deepest = max(model.distances(widest).items(), key=lambda pair: pair[1])[0]
    assert sqlstate(db, f"INSERT INTO e VALUES ({deepest}, {widest})") == "23514"


@pytest.fixture
def e(db):
    """1 uses 2 and 3, which both use 4."""
    create(db, "bigint")
    db.rows("INSERT INTO e VALUES (1, 2, 2), (1, 3, 1), (2, 4, 4), (3, 4, 6)")
    return db


@pytest.mark.parametrize("reader", READERS[:2])
def test_ids_are_equal_as_their_type_says(db, reader):
    create(db, "numeric")
    db.rows("INSERT INTO e VALUES (1, 2.0), (1.0, 2.00), (2, 3)")
    assert sqlstate(db, "INSERT INTO e VALUES (3.0, 1.00)") == "23514"
    db.rows(f"SET ROLE {reader}")
    assert db.column("SELECT quantity FROM dag_explode('e', 1.000)") == ["2", "2"]


@pytest.mark.parametrize("reader", READERS[:2])
def test_a_start_beyond_the_column_s_range_has_no_edges(db, reader):
    create(db)
    db.rows(f"INSERT INTO e VALUES (1, 2); SET ROLE {reader}")
    assert db.rows(f"SELECT * FROM dag_descendants('e', {2**32 + 1})") == []


def test_reads_obey_grants_and_policies(e):
    e.rows("ALTER POLICY p ON e USING (child_id <> 2 AND parent_id <> 3)")
    e.rows("REVOKE SELECT (q, kind) ON e FROM dag_by_columns; SET ROLE dag_by_policy")
    assert e.column("SELECT id FROM dag_descendants('e', 1)") == ["3"]
    assert e.value("SELECT dag_is_descendant('e', 4, 1)") == "f"
    e.rows("SET row_security = off")
    assert sqlstate(e, "SELECT dag_ancestors('e', 4)") == "42501"
    e.rows("SET ROLE dag_by_columns")
    assert e.value("SELECT max(quantity) FROM dag_explode('e', 1)") == "2"
    assert sqlstate(e, "SELECT dag_explode('e', 1, 'q')") == "42501"
    assert (
        sqlstate(e, """SELECT dag_explode('e', 1, match => '{"kind": "a"}')""")
        == "42501"
    )
    e.rows("RESET ROLE; REVOKE ALL ON e FROM dag_by_columns; SET ROLE dag_by_columns")
    assert sqlstate(e, "SELECT dag_is_descendant('e', 4, 1)") == "42501"


@pytest.mark.parametrize("reader", READERS[:2])
def test_a_walk_uses_its_statement_s_snapshot(e, other, reader):
    e.rows("GRANT INSERT ON e TO PUBLIC")
    e.rows(f"SET ROLE {reader}; BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    other.rows("DELETE FROM e WHERE child_id = 4; INSERT INTO e VALUES (3, 9)")
    count = "SELECT count(*) FROM dag_descendants('e', 1)"
    assert e.value(f"WITH i AS (INSERT INTO e VALUES (2, 5)) {count}") == "3"
    assert e.value(count) == "4"


def test_an_index_that_is_newer_than_the_snapshot_is_not_trusted(db, other):
    db.rows("CREATE TABLE e (parent_id int, child_id int); INSERT INTO e VALUES (1, 2)")
    db.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    other.rows("UPDATE e SET parent_id = 5")
    other.rows("SELECT dag_attach('e')")
    assert db.column("SELECT id FROM dag_descendants('e', 1)") == ["2"]


def test_both_ways_take_the_same_predicate_locks(e):
    e.rows("VACUUM e")
    locks = []
    for reader in READERS[:2]:
        e.rows(f"BEGIN ISOLATION LEVEL SERIALIZABLE; SET LOCAL ROLE {reader}")
        e.rows("SELECT dag_descendants('e', 2), dag_ancestors('e', 2)")
        locks.append(
            e.rows(
                """SELECT relation::regclass, locktype, page, tuple FROM pg_locks
                   WHERE mode = 'SIReadLock' AND pid = pg_backend_pid()
                   ORDER BY 1, 2, 3, 4"""
            )
        )
        e.rows("ROLLBACK")
    assert locks[0] == locks[1]
    assert sorted(lock[1] for lock in locks[0]) == ["page", "page", "tuple", "tuple"]


def test_only_those_who_need_it_get_a_query(e):
    """The kept plan of a query is listed among the session's memory."""
    e.rows("ALTER TABLE e RENAME TO by_either_way")
    for reader, queries in zip(READERS, "01"):
        e.rows(
            f"SET ROLE {reader}; SELECT dag_descendants('by_either_way', 1); RESET ROLE"
        )
        assert queries == e.value(
            """SELECT count(*) FROM pg_backend_memory_contexts
               WHERE name = 'CachedPlanSource'
               AND ident ~ 'ONLY work.by_[e]ither_way'"""
        )


@pytest.mark.parametrize(
    "call, result",
    [
        ("pg_typeof(id) FROM dag_ancestors('e', 2::smallint)", ["smallint"]),
        ("id || '!' FROM dag_ancestors('e', '2')", ["1!"]),
        ("id FROM dag_ancestors('e', 2::numeric)", ["1"]),
        ("id FROM dag_descendants('e', NULL::int, include_self => true)", []),
        ("id FROM dag_explode('e', NULL)", []),
        ("id FROM dag_descendants('e', 99, include_self => true)", ["99"]),
        ("id FROM dag_descendants('e', 1, 0)", []),
        ("""id FROM dag_descendants('e', 1, match => '{"parent_id": [2, 3]}')""", []),
        ("""id FROM dag_descendants('e', 1, match => '{"child_id": 3}')""", ["3"]),
        ("dag_ancestors('e', 2)", ["(1,1)"]),
        ("dag_is_descendant('e', 1, 1)", ["f"]),
        ("dag_is_descendant('e', 1, NULL)", [None]),
        ("quantity FROM dag_explode('e', 1, 'q') WHERE id = 4", ["14"]),
    ],
)
def test_a_call(e, call, result):
    assert e.column(f"SELECT {call}") == result


@pytest.mark.parametrize(
    "call, state",
    [
        ("dag_descendants(NULL, 1)", "22004"),
        ("dag_descendants('e', 1, -1)", "22023"),
        ("dag_descendants('e', 'one')", "22P02"),
        ("dag_descendants('e', 1, match => '[]')", "22023"),
        ("dag_explode('e', 1, 'kind')", "42804"),
        ("dag_explode('e', 1, 'none')", "42703"),
        ("dag_explode('pg_class', 1)", "55000"),
        ("""dag_ancestors('e', 1, match => '{"none": 1}')""", "42703"),
    ],
)
def test_a_call_is_refused(e, call, state):
    assert sqlstate(e, f"SELECT {call}") == state
    never = f"SELECT CASE WHEN random() < 0 THEN (SELECT 1 FROM {call}) END"
    assert e.value(never) is None, "planning the call raises nothing"


@pytest.mark.parametrize("match", ["NULL", """'{"s": null}'""", """'{"s": [1]}'"""])
def test_a_scope_must_be_named(db, match):
    create(db, scope="'{s}'")
    assert sqlstate(db, f"SELECT dag_ancestors('e', 1, match => {match})") == "22023"


@pytest.mark.parametrize("start", ["4", "4::oid", "4::float8", "4::small"])
def test_an_id_that_does_not_fit_the_start_s_type(e, start):
    e.rows("CREATE DOMAIN small AS bigint CHECK (VALUE < 9)")
    e.rows("INSERT INTO e VALUES (4, 9007199254740993)")
    error = e.error(f"SELECT dag_descendants('e', {start})")
    assert (error.sqlstate, "::bigint" in error.hint) == ("22003", True)
    cast = f"SELECT id FROM dag_descendants('e', {start}::bigint)"
    assert e.column(cast) == ["9007199254740993"]


@pytest.mark.parametrize("type", ["numeric", "float4", "float8", "smallint"])
def test_quantities_are_multiplied_and_summed_as_in_sql(e, type):
    e.rows(f"ALTER TABLE e ALTER q TYPE {type} USING q * 1.5")
    e.rows("INSERT INTO e VALUES (1, 4, NULL), (4, 5, NULL), (5, 6, 2), (4, 7, -2)")
    assert e.rows(
        "SELECT id, quantity FROM dag_explode('e', 1, 'q') ORDER BY 1"
    ) == e.rows(
        """WITH RECURSIVE p (id, q) AS (
               SELECT 1::bigint, 1::numeric UNION ALL
               SELECT child_id, p.q * e.q::numeric FROM p JOIN e ON parent_id = id)
           SELECT id, sum(q) FROM p WHERE id > 1 GROUP BY 1 ORDER BY 1"""
    )


@pytest.mark.parametrize("reader", READERS[:2])
def test_paths_are_counted_and_not_followed(db, reader):
    create(db)
    db.rows("INSERT INTO e SELECT i / 2, i / 2 + 1 FROM generate_series(0, 199) i")
    db.rows(f"SET ROLE {reader}")
    assert db.value("SELECT max(quantity) FROM dag_explode('e', 0)") == str(2**100)


@pytest.mark.parametrize("reader", READERS[:2])
def test_small_answers_read_little_of_a_large_table(db, reader):
    create(db)
    db.rows(
        """INSERT INTO e SELECT 0, generate_series(1, 5000);
           INSERT INTO e VALUES (-1, 0), (7, -7), (-2, -3); ANALYZE e"""
    )
    job = f"""SET ROLE {reader}; SELECT dag_descendants('e', 7), dag_ancestors('e', -7),
              dag_is_descendant('e', -7, -1), dag_is_descendant('e', -3, 0);
              RESET ROLE"""
    assert measure(db, lambda session: session.rows(job)).tuples < 1000
