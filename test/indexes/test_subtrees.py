"""The scan that serves "node <@ ANY (array)", against a model and other writers."""

import pytest
from params import named_by_first
from plans import has_node, pages_read, rows_after_wait, sorts, steps


def some_node(rng):
    positions = [(1,), (2,), (2, 1), (3,), (60,)]
    return tuple(rng.choices(positions, k=rng.choice([1, 2, 2, 3, 3, 3, 4, 5, 40])))


def text(node):
    return ".".join(":".join(map(str, position)) for position in node)


def scans_subtrees(plan):
    return has_node(plan, "ni_subtrees")


@pytest.fixture
def rows(db, rng):
    rows = [(i, rng.randint(1, 3), some_node(rng)) for i in range(1500)]
    db.rows("SET jit = off; CREATE TABLE t (id int, k int, node ni_node)")
    lines = [f"{i}\t{k}\t{text(node)}\n" for i, k, node in rows] + ["-1\t2\t\\N\n"]
    db.copy_in("COPY t FROM STDIN", "".join(lines).encode())
    db.rows(
        """
        CREATE TABLE parts (LIKE t) PARTITION BY HASH (id);
        CREATE TABLE part0 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE part1 (node ni_node, k int, id int);
        ALTER TABLE parts ATTACH PARTITION part1
            FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        INSERT INTO parts TABLE t;
        SET enable_seqscan = off;
        SET enable_bitmapscan = off;
        SET plan_cache_mode = force_generic_plan
        """
    )
    return rows


@pytest.mark.parametrize("table", ["t", "parts"])
@pytest.mark.parametrize(
    "columns, condition, keys",
    named_by_first(
        [
            ("node", "k <> 1", {2, 3}),
            ("node DESC, k", "(SELECT true)", {1, 2, 3}),
            ("k, node", "k = 2", {2}),
            ("k DESC, node", "k IN (1, 3)", {1, 3}),
        ]
    ),
)
def test_several_subtrees(db, rng, rows, table, columns, condition, keys):
    """Roots may repeat, nest, be NULL or be missing from the table."""
    db.rows(f"CREATE INDEX ON {table} ({columns})")
    db.rows(f"VACUUM ANALYZE {table}")
    served = 0
    for count in (0, 1, 2, 3, 4, 5, 9, 80) * 3:
        roots = [some_node(rng) for _ in range(count)] + [()] * (rng.random() < 0.05)
        array = "'{" + ",".join([f'"{text(r)}"' for r in roots] + ["NULL"]) + "}'"
        source = rng.choice(
            [array, "$1", "ARRAY(SELECT unnest($1))"] if count < 9 else ["$1"]
        )
        backward = rng.random() < 0.5
        by_key = rng.random() < 0.3
        order = [c + " DESC" * backward for c in ["k"] * by_key + ["node"]]
        db.rows(
            f"DEALLOCATE ALL; PREPARE q (ni_node[]) AS SELECT k * {int(by_key)}, node"
            f" FROM {table} WHERE node <@ ANY ({source}) AND {condition}"
            f" ORDER BY {', '.join(order)}"
        )
        found = [
            (k * by_key, node)
            for _, k, node in rows
            if k in keys and any(node[: len(root)] == root for root in roots)
        ]
        expected = [(str(k), text(node)) for k, node in sorted(found, reverse=backward)]
        sql = f"EXECUTE q({array})"
        assert db.rows(sql) == expected, (sql, source, order)
        served += scans_subtrees(steps(db, sql))
    assert served >= 3, "the planner chose other scans"


def test_each_run_of_a_sub_select_has_its_own_array(db, rows):
    db.rows("CREATE INDEX ON t (node)")
    db.rows("VACUUM ANALYZE t")
    sql = """
        SELECT (SELECT count(*) FROM t WHERE node <@ ANY (ARRAY[p.node, '3.3'])
                AND k IN (SELECT n FROM generate_series(1, p.k) n))
        FROM t p WHERE id BETWEEN 0 AND 29 ORDER BY id"""
    expected = [
        sum(
            k <= most and (node[: len(root)] == root or node[:2] == ((3,), (3,)))
            for _, k, node in rows
        )
        for _, most, root in rows[:30]
    ]
    assert scans_subtrees(steps(db, sql)) and list(map(int, db.column(sql))) == expected


def test_a_first_page_reads_only_itself(db, rows):
    db.rows("CREATE INDEX ON t (node)")
    db.rows("VACUUM ANALYZE t")
    db.rows("RESET enable_seqscan; RESET enable_bitmapscan; RESET plan_cache_mode")
    sql = "SELECT node FROM t WHERE node <@ ANY ('{3,1,2.2}') ORDER BY node LIMIT 3"
    pages = pages_read(db, sql)
    assert not sorts(steps(db, sql)) and pages <= 6, pages


@pytest.mark.parametrize(
    "sql",
    (
        "SELECT id FROM moved WHERE node <@ ANY ('{1,3}') FOR UPDATE",
        "UPDATE moved SET id = id WHERE node <@ ANY ('{1,3}') RETURNING id",
    ),
    ids=["SELECT", "UPDATE"],
)
def test_rows_that_moved_are_rechecked(db, other, sql):
    # A row that another writer moves meanwhile counts if it is still in some subtree.
    db.rows(
        """
        CREATE TABLE moved (id int, node ni_node UNIQUE);
        INSERT INTO moved VALUES (1, '1.1'), (2, '1.2'), (3, '3.1'), (4, '3.2');
        SET enable_seqscan = off
        """
    )
    planned = scans_subtrees(steps(db, sql))
    other.rows("UPDATE moved SET node = ('{1.1,1.2,3.1,3.2}'::ni_node[])[id]")
    other.rows(
        "BEGIN; UPDATE moved SET node = ('{3.9,2.1,1.9}'::ni_node[])[id] WHERE id < 4"
    )
    assert (planned, sorted(rows_after_wait(db, sql, other))) == (
        True,
        [("1",), ("3",), ("4",)],
    )
