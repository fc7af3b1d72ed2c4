"""The plans that queries get with default settings, and what those plans read."""

import struct
from itertools import product

import pytest
from connection import Connection, drop_database
from params import named_by_first
from plans import allow_only, has_node, pages_read, searches, sorts, steps

# Ten roots, ten children to a node, five levels; ids spell the paths out.
TREE = """
    CREATE TABLE t AS
    WITH RECURSIVE tree (id, node) AS (
        SELECT 1, ''::ni_node
        UNION ALL
        SELECT id * 10 + n - 1, ni_child(node, n) FROM tree, generate_series(1, 10) n
        WHERE ni_depth(node) < {depth})
    SELECT id, node FROM tree WHERE id > 1 ORDER BY hashint4(id);
    CREATE UNIQUE INDEX ON t (id);
    CREATE UNIQUE INDEX t_btree ON t (node)
"""


@pytest.fixture(scope="module", autouse=True)
def tables(database):
    database.rows(TREE.format(depth=5))
    database.rows(
        "CREATE TABLE g AS TABLE t; CREATE INDEX g_gist ON g USING gist (node)"
    )
    database.rows(
        "CREATE TABLE grown (LIKE t); CREATE INDEX ON grown USING gist (node)"
    )
    database.rows("INSERT INTO grown TABLE t")
    database.rows("VACUUM ANALYZE")
    database.rows(
        """
        CREATE TABLE forest AS
            SELECT tenant, id, node FROM t, generate_series(1, 4) tenant
                WHERE id < 10000;
        CREATE INDEX forest_btree ON forest (tenant, node);
        ANALYZE forest
        """
    )
    database.rows(
        """
        CREATE DOMAIN place AS ni_node;
        CREATE TABLE odd AS
            SELECT id, node::place, node AS plain FROM t WHERE id < 100000;
        CREATE INDEX odd_domain ON odd (node) WHERE id > 100;
        CREATE INDEX odd_expression ON odd (ni_parent(plain));
        CREATE TABLE parts (LIKE t) PARTITION BY HASH (node);
        CREATE TABLE part0 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE part1 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        INSERT INTO parts SELECT * FROM t WHERE id < 100000;
        CREATE INDEX ON parts (node);
        ANALYZE odd, parts
        """
    )


INDEXES = {"t": "t_btree", "g": "g_gist"}

# For the node 3.4.5, whose id is 1234: the commutator, function and row count.
KIN = {
    "<@": ("@>", "ni_contained", 111),
    "@>": ("<@", "ni_contains", 3),
    "<^": (">^", "ni_is_child", 10),
    ">^": ("<^", "ni_is_parent", 1),
}


def served(session, sql, index, count):
    assert searches(steps(session, sql), index), sql
    assert len(session.rows(sql)) == count, sql


FORMS = {
    "a constant": "{table} WHERE node {op} '3.4.5'",
    "the column on the right": "{table} WHERE '3.4.5' {commutator} node",
    "a sub-select": "{table} WHERE node {op} (SELECT node FROM t WHERE id = 1234)",
    "a join": "t p JOIN {table} c ON c.node {op} p.node WHERE p.id = 1234",
    "a commuted join": "t p JOIN {table} c ON p.node {commutator} c.node"
    " WHERE p.id = 1234",
    "a correlated sub-select": "t p, LATERAL (SELECT FROM {table} WHERE node"
    " {op} (SELECT node FROM t WHERE id = p.id) OFFSET 0) c WHERE id = 1234",
    "a sub-select in a join": "t p JOIN {table} c ON c.node {op}"
    " (SELECT node FROM t WHERE id = p.id) WHERE p.id = 1234",
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("op", KIN)
@pytest.mark.parametrize("table", INDEXES, ids=INDEXES.get)
def test_an_index_serves(db, table, op, form):
    commutator, _, count = KIN[op]
    tail = FORMS[form].format(table=table, op=op, commutator=commutator)
    served(db, f"SELECT 1 FROM {tail}", INDEXES[table], count)


@pytest.mark.parametrize("op", KIN)
def test_a_b_tree_serves_a_call_by_name(db, op):
    _, function, count = KIN[op]
    served(db, f"SELECT 1 FROM t WHERE {function}(node, '3.4.5')", "t_btree", count)


@pytest.mark.parametrize("op", KIN)
def test_a_generic_plan(db, op):
    db.rows("SET plan_cache_mode = force_generic_plan")
    _, _, count = KIN[op]
    db.rows(f"DEALLOCATE ALL; PREPARE q AS SELECT * FROM t WHERE node {op} $1")
    served(db, "EXECUTE q('3.4.5')", "t_btree", count)
    assert db.rows("EXECUTE q(NULL)") == []


def test_a_page_in_a_generic_plan(db):
    db.rows("SET plan_cache_mode = force_generic_plan")
    db.rows("PREPARE page AS SELECT * FROM t WHERE node <@ $1 ORDER BY node LIMIT 50")
    plan = steps(db, "EXECUTE page('3')")
    assert searches(plan, "t_btree") and not sorts(
        plan
    ), f"a page needs no sort: {plan[0]}"
    assert [node for _, node in db.rows("EXECUTE page('')")[:6]] == [
        "1",
        "1.1",
        "1.1.1",
        "1.1.1.1",
        "1.1.1.1.1",
        "1.1.1.1.2",
    ], "the top as a parameter holds everything"


def test_a_generic_plan_expects_one_row_and_costs_no_less_than_its_input(db):
    db.rows("SET plan_cache_mode = force_generic_plan")
    db.rows("PREPARE q AS SELECT id FROM t WHERE node <@ $1 ORDER BY id")
    top, child, *_ = steps(db, "EXECUTE q('3.4.5')")
    assert top["Total Cost"] >= child["Total Cost"]
    assert child["Plan Rows"] == 1


def test_the_statement_that_loads_the_library_gets_our_scan(db):
    """It has no literal node, so the planner is the first to need the library."""
    roots = "ARRAY(SELECT node FROM t WHERE id = 1234)"
    plan = steps(Connection(db.dbname), f"SELECT id FROM t WHERE node <@ ANY ({roots})")
    assert has_node(plan, "ni_subtrees")


def test_a_rollup(db):
    sql = "SELECT count(*) FROM t a JOIN t d ON d.node <@ a.node WHERE a.id < 1000"
    assert searches(
        steps(db, sql), "t_btree", "Index Only Scan"
    ), "a rollup is index-only"
    assert db.value(sql) == str(10 * 11111 + 100 * 1111), "a rollup counts all pairs"


@pytest.mark.parametrize(
    "name, where, count",
    named_by_first(
        (
            ("its own column", "ni_contained(node, ni_parent(node))", 111110),
            (
                "a volatile value",
                "ni_contains(node, ni_child('1', 1 + random()::int))",
                None,
            ),
        )
    ),
)
def test_no_index_is_given_a_comparison_with(db, name, where, count):
    allow_only(db, "Index Scan")
    sql = f"SELECT count(*) FROM t WHERE {where}"
    assert not searches(steps(db, sql), "t_btree") and count in (
        None,
        int(db.value(sql)),
    )


EITHER = "SELECT ('{1.1,9.9}'::ni_node[])[1 + nextval('turn') % 2] WHERE p.id > 0"


@pytest.mark.parametrize(
    "name, select",
    named_by_first(
        (
            ("a volatile sub-select", EITHER),
            ("one within another", f"SELECT ({EITHER})"),
            ("one in FROM", f"SELECT * FROM ({EITHER}) s"),
            ("one in WITH", f"WITH s AS ({EITHER}) TABLE s"),
        )
    ),
)
def test_a_volatile_root_gives_only_its_own_subtrees(db, name, select):
    allow_only(db, "Index Scan")
    # Two ends from two runs of this sub-select would take in all that lies between.
    db.rows("CREATE SEQUENCE turn")
    db.rows("SELECT setval('turn', 1)")
    found = db.column(
        "SELECT DISTINCT ni_prefix(c.node, 2) FROM t p JOIN t c"
        f" ON c.node <@ ({select}) WHERE p.id = 1234 ORDER BY 1"
    )
    assert found == ["1.1", "9.9"]


@pytest.mark.parametrize("op, count", named_by_first((("<@", 1), ("@>", 3))))
def test_no_range_is_derived_for_a_hash_index_or_another_b_tree_class(db, op, count):
    allow_only(db, "Index Scan")
    db.rows("CREATE TABLE other AS SELECT * FROM t WHERE id < 10000")
    db.rows(
        """
        CREATE FUNCTION backward(a ni_node, b ni_node) RETURNS int RETURN ni_cmp(b, a);
        CREATE OPERATOR CLASS backward_ops FOR TYPE ni_node USING btree AS
            OPERATOR 1 >, OPERATOR 2 >=, OPERATOR 3 =, OPERATOR 4 <=, OPERATOR 5 <,
            FUNCTION 1 backward(ni_node, ni_node);
        CREATE INDEX other_backward ON other (node backward_ops);
        CREATE INDEX other_hash ON other USING hash (node)
        """
    )
    sql = f"SELECT FROM other WHERE node {op} '3.4.5'"
    assert len(db.rows(sql)) == count and "Index Cond" not in steps(db, sql)[0]


@pytest.mark.parametrize(
    "tenants, expected",
    named_by_first(
        (
            ("tenant BETWEEN 2 AND 3", "222333"),
            ("tenant IN (3, 2)", "222333"),
            ("true", "111222333444"),
        )
    ),
)
def test_ancestors_come_in_tenant_order(db, tenants, expected):
    allow_only(db, "Index Scan")
    sql = f"SELECT tenant FROM forest WHERE {tenants} AND node @> '3.4.5' ORDER BY 1"
    got = "".join(db.column(sql))
    assert searches(steps(db, sql), "forest_btree") and got == expected, got


def test_a_page_of_a_tenant_needs_no_sort(db):
    sql = (
        "SELECT node FROM forest WHERE tenant = 2 AND node <@ '3' ORDER BY node LIMIT 5"
    )
    plan = steps(db, sql)
    assert searches(plan, "forest_btree") and not sorts(plan)


def test_a_join_on_tenant_and_ancestor(db):
    served(
        db,
        "SELECT 1 FROM forest c JOIN forest a ON a.tenant = c.tenant"
        " AND a.node @> c.node WHERE c.id = 1234",
        "forest_btree",
        12,
    )


@pytest.mark.parametrize(
    "table, op", [*product(["t"], KIN), *product(["g", "grown"], [*KIN, "&&", "="])]
)
def test_the_kin_of_a_leaf_take_few_pages(db, table, op):
    """A table of 111,110 rows has about 500 pages, and so has each index."""
    assert pages_read(db, f"SELECT id FROM {table} WHERE node {op} '7.7.7.7.7'") <= 25


def test_gist_finds_children_without_reading_the_subtree(db):
    children = pages_read(db, "SELECT id FROM g WHERE node <^ ''")
    assert children <= 30, children


def test_a_domain_in_a_partial_index(db):
    sql = "SELECT FROM odd WHERE node <@ '3.4.5'::place AND id > 100"
    served(db, sql, "odd_domain", 11)


def test_an_index_on_an_expression(db):
    sql = "SELECT FROM odd WHERE ni_parent(plain) <@ '3.4.5'"
    served(db, sql, "odd_expression", 10)


def test_a_join_to_a_partitioned_table(db):
    sql = "SELECT FROM t p JOIN parts c ON c.node <@ p.node WHERE p.id = 1234"
    served(db, sql, "part1_node_idx", 11)


def test_hash_partitions_fill_evenly(db):
    sizes = db.column("SELECT count(*) FROM parts GROUP BY tableoid")
    assert len(sizes) == 2 and min(map(int, sizes)) > 5000


def test_partitions_are_pruned(db):
    sql = "SELECT id FROM parts WHERE node = '3.4.5'"
    tables = {
        step["Relation Name"] for step in steps(db, sql) if "Relation Name" in step
    }
    assert len(tables) == 1 and db.value(sql) == "1234", tables


def test_a_parallel_scan_of_a_subtree(db):
    db.rows(
        "BEGIN; SET LOCAL parallel_setup_cost = 0; SET LOCAL parallel_tuple_cost = 0;"
        " SET LOCAL min_parallel_index_scan_size = 0;"
        " SET LOCAL min_parallel_table_scan_size = 0"
    )
    sql = "SELECT count(*) FROM t WHERE node <@ '3'"
    scan = steps(db, sql)[-1]
    assert (
        searches([scan], "t_btree")
        and scan["Parallel Aware"]
        and db.value(sql) == "11111"
    )


def test_a_hash_join(db):
    db.rows("CREATE TABLE other AS SELECT * FROM t WHERE id < 10000")
    db.rows("BEGIN; SET LOCAL enable_mergejoin = off; SET LOCAL enable_nestloop = off")
    sql = "SELECT count(*) FROM other c JOIN other p ON p.node = ni_parent(c.node)"
    assert (
        any(step["Node Type"] == "Hash Join" for step in steps(db, sql))
        and db.value(sql) == "1100"
    )


def test_the_stored_form_of_an_inner_gist_key(db):
    # An inner GiST key: zero, the length of the low end, two depths, and both ends.
    # 1.2 is stored as 23, and 1.2.1000 as 23 D4 43.
    db.rows(
        """
        CREATE EXTENSION pageinspect;
        CREATE TABLE pinned AS SELECT '1.2'::ni_node AS node
            UNION ALL SELECT ni_child('1.2', n) FROM generate_series(1, 1000) n;
        CREATE INDEX pinned_gist ON pinned USING gist (node)
        """
    )
    keys = []
    for item in db.column(
        "SELECT encode(substr(key_data, 9), 'hex')"
        " FROM gist_page_items_bytea(get_raw_page('pinned_gist', 0))"
    ):
        keys.append(bytes.fromhex(item)[1:].rstrip(b"\0"))  # less header and padding
    assert any(
        key.startswith(struct.pack("=BBHHB", 0, 1, 2, 3, 0x23)) for key in keys
    ) and any(key.endswith(b"\x23\xd4\x43") for key in keys), keys


def test_a_key_without_overlaps(db):
    if db.version < 18:
        pytest.skip("WITHOUT OVERLAPS came with PostgreSQL 18")
    db.rows(
        """
        CREATE EXTENSION btree_gist;
        CREATE TABLE history (node ni_node, valid int4range,
                              PRIMARY KEY (node, valid WITHOUT OVERLAPS));
        INSERT INTO history VALUES ('1', '[1,5)'), ('1', '[5,9)'), ('1.1', '[1,9)')
        """
    )
    error = db.error("INSERT INTO history VALUES ('1', '[4,6)')")
    assert (error and error.sqlstate) == "23P01"


@pytest.mark.parametrize("table, index", named_by_first(INDEXES.items()))
@pytest.mark.parametrize(
    "op, count", named_by_first((("<@", 56), ("@>", 2), ("<^", 5), (">^", 0)))
)
def test_an_index_serves_under_row_level_security(db, table, index, op, count):
    db.rows(
        """
        BEGIN;
        CREATE ROLE index_reader;
        GRANT SELECT ON t, g TO index_reader;
        ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        ALTER TABLE g ENABLE ROW LEVEL SECURITY;
        CREATE POLICY even ON t USING (id % 2 = 0);
        CREATE POLICY even ON g USING (id % 2 = 0);
        SET ROLE index_reader
        """
    )
    sql = f"SELECT FROM {table} WHERE node {op} '3.4.5'"
    served(db, sql, index, count)


def test_another_collation_a_schema_off_the_path_and_a_second_installation(db):
    drop_database("index_locale")
    if all(
        db.error(f"CREATE DATABASE index_locale TEMPLATE template0 {locale}")
        for locale in (
            "LOCALE_PROVIDER icu ICU_LOCALE 'en-US'",
            "LOCALE 'en_US.UTF-8'",
            "LOCALE 'C.UTF-8'",
        )
    ):
        pytest.skip("the server has no other collation")
    local = Connection("index_locale")
    for schema in ("first", '"Second one"'):
        local.rows(
            f"CREATE SCHEMA {schema}; CREATE EXTENSION nested_tree SCHEMA {schema};"
            f" SET search_path = public, {schema}; {TREE.format(depth=4)}; ANALYZE t;"
            " SET search_path = public; SET plan_cache_mode = force_generic_plan"
        )
        for op, count in (("<@", 11), ("@>", 3), ("<^", 10), (">^", 1)):
            local.rows(
                "DEALLOCATE ALL; PREPARE q AS"
                f" SELECT * FROM t WHERE node OPERATOR({schema}.{op}) $1"
            )
            served(local, "EXECUTE q('3.4.5')", "t_btree", count)
        local.rows("DROP TABLE t; DROP EXTENSION nested_tree")
