"""The plans that queries get with default settings, and what those plans read."""

import struct

from harness import Connection, check, check_equal, new_database
from plans import allow_only, pages_read, searches, sorts, steps

db = new_database("index_plans")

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
db.rows(TREE.format(depth=5))
db.rows("CREATE TABLE g AS TABLE t; CREATE INDEX g_gist ON g USING gist (node)")
db.rows("CREATE TABLE grown (LIKE t); CREATE INDEX ON grown USING gist (node)")
db.rows("INSERT INTO grown TABLE t")
db.rows("VACUUM ANALYZE")

# For the node 3.4.5, whose id is 1234: the commutator, function and row count.
KIN = {
    "<@": ("@>", "ni_contained", 111),
    "@>": ("<@", "ni_contains", 3),
    "<^": (">^", "ni_is_child", 10),
    ">^": ("<^", "ni_is_parent", 1),
}


def served(sql, index, count, name, session=db):
    plan = steps(session, sql)
    got = len(session.rows(sql))
    check(searches(plan, index) and got == count, name, f"{got} rows by {plan[0]}")


for table, index in (("t", "t_btree"), ("g", "g_gist")):
    for op, (commutator, function, count) in KIN.items():
        forms = {
            "a constant": f"{table} WHERE node {op} '3.4.5'",
            "the column on the right": f"{table} WHERE '3.4.5' {commutator} node",
            "a sub-select": f"{table} WHERE node {op}"
            " (SELECT node FROM t WHERE id = 1234)",
            "a join": f"t p JOIN {table} c ON c.node {op} p.node WHERE p.id = 1234",
            "a commuted join": f"t p JOIN {table} c ON p.node {commutator} c.node"
            " WHERE p.id = 1234",
            "a correlated sub-select": f"t p, LATERAL (SELECT FROM {table} WHERE node"
            f" {op} (SELECT node FROM t WHERE id = p.id) OFFSET 0) c WHERE id = 1234",
            "a sub-select in a join": f"t p JOIN {table} c ON c.node {op}"
            " (SELECT node FROM t WHERE id = p.id) WHERE p.id = 1234",
        }
        if table == "t":
            forms["a call by name"] = f"t WHERE {function}(node, '3.4.5')"
        for form, tail in forms.items():
            served(f"SELECT 1 FROM {tail}", index, count, f"{index}: {op} with {form}")

db.rows("SET plan_cache_mode = force_generic_plan")
for op, (_, _, count) in KIN.items():
    db.rows(f"DEALLOCATE ALL; PREPARE q AS SELECT * FROM t WHERE node {op} $1")
    served("EXECUTE q('3.4.5')", "t_btree", count, f"{op} in a generic plan")
    check_equal(db.rows("EXECUTE q(NULL)"), [], f"{op} NULL finds nothing")
db.rows("PREPARE page AS SELECT * FROM t WHERE node <@ $1 ORDER BY node LIMIT 50")
plan = steps(db, "EXECUTE page('3')")
check(searches(plan, "t_btree") and not sorts(plan), "a page needs no sort", plan[0])
check_equal(
    [node for _, node in db.rows("EXECUTE page('')")[:6]],
    ["1", "1.1", "1.1.1", "1.1.1.1", "1.1.1.1.1", "1.1.1.1.2"],
    "the top as a parameter holds everything",
)
db.rows("RESET plan_cache_mode")

sql = "SELECT count(*) FROM t a JOIN t d ON d.node <@ a.node WHERE a.id < 1000"
check(searches(steps(db, sql), "t_btree", "Index Only Scan"), "a rollup is index-only")
check_equal(db.value(sql), str(10 * 11111 + 100 * 1111), "a rollup counts all pairs")

# Conditions that no index may be given.
allow_only(db, "Index Scan")
for name, where, count in (
    ("its own column", "ni_contained(node, ni_parent(node))", 111110),
    ("a volatile value", "ni_contains(node, ni_child('1', 1 + random()::int))", None),
):
    sql = f"SELECT count(*) FROM t WHERE {where}"
    check(
        not searches(steps(db, sql), "t_btree") and count in (None, int(db.value(sql))),
        f"a node compared with {name} is filtered",
    )
# Two ends from two runs of this sub-select would take in all that lies between.
db.rows("CREATE SEQUENCE turn")
EITHER = "SELECT ('{1.1,9.9}'::ni_node[])[1 + nextval('turn') % 2] WHERE p.id > 0"
for name, select in (
    ("a volatile sub-select", EITHER),
    ("one within another", f"SELECT ({EITHER})"),
    ("one in FROM", f"SELECT * FROM ({EITHER}) s"),
    ("one in WITH", f"WITH s AS ({EITHER}) TABLE s"),
):
    db.rows("SELECT setval('turn', 1)")
    found = db.column(
        "SELECT DISTINCT ni_prefix(c.node, 2) FROM t p JOIN t c"
        f" ON c.node <@ ({select}) WHERE p.id = 1234 ORDER BY 1"
    )
    check_equal(found, ["1.1", "9.9"], f"{name} gives only its own subtrees")
db.rows(
    """
    CREATE FUNCTION backward(a ni_node, b ni_node) RETURNS int RETURN ni_cmp(b, a);
    CREATE OPERATOR CLASS backward_ops FOR TYPE ni_node USING btree AS
        OPERATOR 1 >, OPERATOR 2 >=, OPERATOR 3 =, OPERATOR 4 <=, OPERATOR 5 <,
        FUNCTION 1 backward(ni_node, ni_node);
    CREATE TABLE other AS SELECT * FROM t WHERE id < 10000;
    CREATE INDEX other_backward ON other (node backward_ops);
    CREATE INDEX other_hash ON other USING hash (node)
    """
)
for op, count in (("<@", 1), ("@>", 3)):
    sql = f"SELECT FROM other WHERE node {op} '3.4.5'"
    check(
        len(db.rows(sql)) == count and "Index Cond" not in steps(db, sql)[0],
        f"{op} is not derived for a hash index or another B-tree class",
    )

# Behind a leading column.
db.rows(
    """
    CREATE TABLE forest AS
        SELECT tenant, id, node FROM t, generate_series(1, 4) tenant WHERE id < 10000;
    CREATE INDEX forest_btree ON forest (tenant, node);
    ANALYZE forest
    """
)
for tenants, expected in (
    ("tenant BETWEEN 2 AND 3", "222333"),
    ("tenant IN (3, 2)", "222333"),
    ("true", "111222333444"),
):
    sql = f"SELECT tenant FROM forest WHERE {tenants} AND node @> '3.4.5' ORDER BY 1"
    got = "".join(db.column(sql))
    check(
        searches(steps(db, sql), "forest_btree") and got == expected,
        f"ancestors come in tenant order where {tenants}",
        got,
    )
allow_only(db, None)
sql = "SELECT node FROM forest WHERE tenant = 2 AND node <@ '3' ORDER BY node LIMIT 5"
plan = steps(db, sql)
check(searches(plan, "forest_btree") and not sorts(plan), "a tenant's page: no sort")
served(
    "SELECT 1 FROM forest c JOIN forest a ON a.tenant = c.tenant AND a.node @> c.node"
    " WHERE c.id = 1234",
    "forest_btree",
    12,
    "a join on tenant and ancestor",
)

# A table of 111,110 rows has about 500 pages, and so has each index.
for table in ("t", "g", "grown"):
    for op in [*KIN, "&&", "="] if table != "t" else KIN:
        pages = pages_read(db, f"SELECT id FROM {table} WHERE node {op} '7.7.7.7.7'")
        check(pages <= 25, f"{table}: {op} of a leaf reads few pages", pages)
children = pages_read(db, "SELECT id FROM g WHERE node <^ ''")
check(children <= 30, "GiST finds children without reading the subtree", children)

# Domains, expressions, partial indexes, partitions and parallel workers.
db.rows(
    """
    CREATE DOMAIN place AS ni_node;
    CREATE TABLE odd AS SELECT id, node::place, node AS plain FROM t WHERE id < 100000;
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
sql = "SELECT FROM odd WHERE node <@ '3.4.5'::place AND id > 100"
served(sql, "odd_domain", 11, "a domain in a partial index")
sql = "SELECT FROM odd WHERE ni_parent(plain) <@ '3.4.5'"
served(sql, "odd_expression", 10, "an index on an expression")
sql = "SELECT FROM t p JOIN parts c ON c.node <@ p.node WHERE p.id = 1234"
served(sql, "part1_node_idx", 11, "a join to a partitioned table")
sizes = db.column("SELECT count(*) FROM parts GROUP BY tableoid")
check(len(sizes) == 2 and min(map(int, sizes)) > 5000, "hash partitions fill evenly")
sql = "SELECT id FROM parts WHERE node = '3.4.5'"
tables = {step["Relation Name"] for step in steps(db, sql) if "Relation Name" in step}
check(len(tables) == 1 and db.value(sql) == "1234", "partitions are pruned", tables)

db.rows(
    "BEGIN; SET LOCAL parallel_setup_cost = 0; SET LOCAL parallel_tuple_cost = 0;"
    " SET LOCAL min_parallel_index_scan_size = 0;"
    " SET LOCAL min_parallel_table_scan_size = 0"
)
sql = "SELECT count(*) FROM t WHERE node <@ '3'"
scan = steps(db, sql)[-1]
check(
    searches([scan], "t_btree") and scan["Parallel Aware"] and db.value(sql) == "11111",
    "a parallel scan of a subtree",
)
db.rows("ROLLBACK")

# Hashing.
db.rows("BEGIN; SET LOCAL enable_mergejoin = off; SET LOCAL enable_nestloop = off")
sql = "SELECT count(*) FROM other c JOIN other p ON p.node = ni_parent(c.node)"
check(
    any(step["Node Type"] == "Hash Join" for step in steps(db, sql))
    and db.value(sql) == "1100",
    "a hash join",
)
db.rows("ROLLBACK")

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
check(
    any(key.startswith(struct.pack("=BBHHB", 0, 1, 2, 3, 0x23)) for key in keys)
    and any(key.endswith(b"\x23\xd4\x43") for key in keys),
    "the stored form of an inner GiST key",
    keys,
)

if int(db.value("SHOW server_version_num")) >= 180000:
    db.rows(
        """
        CREATE EXTENSION btree_gist;
        CREATE TABLE history (node ni_node, valid int4range,
                              PRIMARY KEY (node, valid WITHOUT OVERLAPS));
        INSERT INTO history VALUES ('1', '[1,5)'), ('1', '[5,9)'), ('1.1', '[1,9)')
        """
    )
    error = db.error("INSERT INTO history VALUES ('1', '[4,6)')")
    check_equal(error and error.sqlstate, "23P01", "a key WITHOUT OVERLAPS")

# Row-level security.
db.rows(
    """
    DROP ROLE IF EXISTS index_reader;
    CREATE ROLE index_reader;
    GRANT SELECT ON t, g TO index_reader;
    ALTER TABLE t ENABLE ROW LEVEL SECURITY;
    ALTER TABLE g ENABLE ROW LEVEL SECURITY;
    CREATE POLICY even ON t USING (id % 2 = 0);
    CREATE POLICY even ON g USING (id % 2 = 0);
    SET ROLE index_reader
    """
)
for table, index in (("t", "t_btree"), ("g", "g_gist")):
    for op, count in (("<@", 56), ("@>", 2), ("<^", 5), (">^", 0)):
        sql = f"SELECT FROM {table} WHERE node {op} '3.4.5'"
        served(sql, index, count, f"{index}: {op} under row-level security")
db.rows("RESET ROLE; DROP OWNED BY index_reader; DROP ROLE index_reader")

# Another collation, a schema off the search path, and a second installation.
db.rows("DROP DATABASE IF EXISTS index_locale")
if any(
    not db.error(f"CREATE DATABASE index_locale TEMPLATE template0 {locale}")
    for locale in (
        "LOCALE_PROVIDER icu ICU_LOCALE 'en-US'",
        "LOCALE 'en_US.UTF-8'",
        "LOCALE 'C.UTF-8'",
    )
):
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
            name = f"{op} in a generic plan, not in the C locale, in schema {schema}"
            served("EXECUTE q('3.4.5')", "t_btree", count, name, local)
        local.rows("DROP TABLE t; DROP EXTENSION nested_tree")
else:
    print("ok - another collation # SKIP the server has none")
