"""The tools on large trees: imports, depth, and the pages that they read.

With NT_FULL set, pages are counted on all of Debian's files, which takes minutes.
"""

import csv
import io
import os
import re
from operator import itemgetter

import pytest
from data_sets import shared_file
from plans import allow_only, pages_read, steps as plan_steps
from trees import Table, fails


def load(db, data):
    db.rows("CREATE TABLE t (id int PRIMARY KEY, parent_id int, name text)")
    db.copy_in("COPY t FROM STDIN (FORMAT csv, HEADER)", data)


def records(data):
    return list(csv.reader(io.StringIO(data.decode())))[1:]


def attach(db, encoding, depth, fan, **options):
    if encoding == "pmptt":
        options.update(max_depth=depth, max_children=fan)
    return Table(db, encoding).attach(**options)


def pages(db, sql):
    """The buffers that a statement touches, once its plans are made."""
    db.rows(sql)
    return pages_read(db, sql)


def in_proportion(db, call, row, rows, steps=0):
    """A lookup reads up to six pages, and a row that an index lists reads one."""
    sql = f"SELECT r.id FROM t, tree_{call} r WHERE t.id = {row}"
    assert len(db.rows(sql)) == rows, call
    read = pages(db, sql)
    assert read <= 20 + 1.1 * rows + 6 * steps, f"{call}: {read} pages, {rows} rows"


def test_taxonomy_by_path(db, encoding):
    paths = shared_file("data/taxonomy-with-ids.en-US.txt")
    taxonomy = shared_file("data/product_taxonomy.csv.gz")
    lines = paths.decode().splitlines()[1:]
    expected = records(taxonomy)
    if encoding == "nested_set" and not os.environ.get("NT_FULL"):
        lines, expected = lines[:500], expected[:500]
    db.rows(
        """CREATE TABLE t (id serial PRIMARY KEY, parent_id int, name text, code int);
               CREATE TABLE lines (n serial, line text)"""
    )
    table = attach(db, encoding, 7, 79)
    db.copy_in("COPY lines (line) FROM STDIN", "\n".join(lines).encode())
    db.rows(
        """SELECT count(tree_make_path(tree_top(NULL::t),
            string_to_array(part[2], ' > '),
                   defaults => jsonb_build_object('code', part[1])))
               FROM (SELECT * FROM lines ORDER BY n) l,
                    regexp_match(line, '^([0-9]+) - (.*)') part"""
    )
    table.sound()
    got = db.rows(
        """SELECT d.code, coalesce(p.code::text, ''), d.name
                     FROM tree_descendants(tree_top(NULL::t)) WITH ORDINALITY d
                     LEFT JOIN t p ON p.id = d.parent_id ORDER BY ordinality"""
    )
    # The file is not quite depth first, so compare one family at a time.
    by_parent = itemgetter(1)
    assert sorted(got, key=by_parent) == sorted(map(tuple, expected), key=by_parent)


def depths(document):
    """The (id, depth) of each object in order; Python's parser would recurse."""
    found, depth = [], 0
    for token in re.findall(r'\{"id": \d+, "children": \[|\]\}', document):
        depth += -1 if token == "]}" else 1
        if token != "]}":
            found.append((re.search(r"\d+", token).group(), depth))
    assert depth == 0
    return found


def deep_tree(db, data, encoding, levels):
    load(db, data)
    attach(db, encoding, 0, 0)
    children, expected = {}, []
    for row, parent, _ in sorted(records(data), key=lambda r: -int(r[0])):
        children.setdefault(parent, []).append(row)
    stack = [(row, 1) for row in children[""]]
    while stack:
        expected.append(stack.pop())
        row, depth = expected[-1]
        stack += [(child, depth + 1) for child in children.get(row, ())]
    deepest, depth = max(expected, key=lambda pair: pair[1])
    assert depth == levels

    db.rows("SET max_stack_depth = '200kB'")
    assert depths(db.value("SELECT tree_json(tree_top(NULL::t), '{id}')")) == expected
    aggregate = """SELECT tree_json_agg(id, parent_id, jsonb_build_object('id', id)
                   ORDER BY id) FROM t"""
    assert depths(db.value(aggregate)) == expected
    got = db.rows(
        f"""SELECT tree_depth(t), cardinality(tree_path(t)),
                    (SELECT id FROM tree_find(tree_top(NULL::t), tree_path(t)))
                    FROM t WHERE id = {deepest}"""
    )
    assert got == [(str(levels), str(levels), deepest)]
    got = db.rows(
        f"""SELECT w.depth, w.path = tree_path(t) FROM t,
                tree_walk(tree_top(NULL::t), after => t.parent_id::text, max_rows => 9,
                          label => 'name') w
                WHERE t.id = {deepest} AND (w.item).id = t.id"""
    )
    assert got == [(str(levels), "t")]
    # Each level indents by four characters.
    got = db.rows(
        """SELECT length(line)
            FROM (SELECT tree_render(tree_top(NULL::t), 'id') line) r"""
    )
    assert got == [(str(4 * (level - 1) + len(row)),) for row, level in expected]


@pytest.mark.parametrize("encoding", ["nested_set"])
def test_git_history(db, encoding):
    history = shared_file("data/git_history.csv.gz")
    deep_tree(db, history, encoding, 9086)


@pytest.mark.parametrize("encoding", ["interval"])
def test_a_long_chain(db, encoding):
    rows = (f"{n},{n - 1 or ''},c{n}\n" for n in range(1, 3001))
    deep_tree(db, ("header\n" + "".join(rows)).encode(), encoding, 3000)


@pytest.mark.parametrize("encoding", ["nested_set"])
def test_long_calls_can_be_cancelled(db, encoding):
    db.rows(
        """CREATE TABLE t (id int PRIMARY KEY, parent_id int, name text);
               INSERT INTO t SELECT n, nullif(n - 1, 0)
               FROM generate_series(1, 60000) n"""
    )
    attach(db, encoding, 0, 0)
    db.rows("SET statement_timeout = '20ms'")
    for call in "json(tree_top(NULL::t))", "path(t) FROM t WHERE id = 60000":
        fails(db, "57014", f"SELECT tree_{call}")


def test_pages_follow_the_result(db, encoding):
    """One row has nearly all the children, which misleads the planner most."""
    db.rows(
        """CREATE TABLE t (tenant int NOT NULL DEFAULT 1, id int, parent_id int,
                   name text, PRIMARY KEY (tenant, id));
               INSERT INTO t (id, parent_id, name)
               SELECT n, CASE WHEN n > 2 THEN 2 WHEN n = 2 THEN 1 END, n
               FROM generate_series(1, 20000) n"""
    )
    attach(db, encoding, 4, 20000, scope="{tenant}")
    db.rows("INSERT INTO t SELECT 1, -n, 7, n FROM generate_series(1, 5) n")
    db.rows("ALTER TABLE t ADD UNIQUE (tenant, parent_id, name)")

    def check(call, row, rows, steps=0):
        in_proportion(db, call, f"{row} AND t.tenant = 1", rows, steps)

    assert "children(t)", (7, 5)
    assert "children(t, 'name DESC')", (7, 5)
    assert "descendants(t, levels => 1)", (1, 1)
    assert "descendants(t)", (7, 5)
    assert "leaves(t)", (7, 5)
    assert "ancestors(t)", (-5, 3)
    assert "siblings(t)", (-5, 4)
    assert "find(t, '{2,7,5}')", (1, 1)
    db.rows("SET plan_cache_mode = force_custom_plan")
    assert "leaves(t)", (7, 5)
    for call in "depth(t)", "size(t)", "is_leaf(t)", "is_descendant(t, t)":
        assert (
            pages(db, f"SELECT tree_{call} FROM t WHERE (tenant, id) = (1, 7)") < 25
        ), call
    assert pages(db, "SELECT tree_is_leaf(t) FROM t WHERE (tenant, id) = (1, 2)") < 25


def test_the_narrowest_index_is_searched_without_statistics(db, encoding):
    db.rows(
        """CREATE TABLE t (id int PRIMARY KEY, parent_id int, name text, rank int)
            WITH (autovacuum_enabled = false);
        CREATE INDEX ON t (parent_id, name);
        CREATE INDEX ON t (rank, parent_id, name)"""
    )
    attach(db, encoding, 2, 3000)
    db.rows(
        """INSERT INTO t SELECT n, nullif(1, n), n, n FROM generate_series(1, 3000) n;
        BEGIN"""
    )
    in_proportion(db, "find(t, '{77}')", 1, 1, 1)
    # A range on an index's first column does not make that index a narrow one.
    db.rows(
        """ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY p ON t USING (rank > 0); SET LOCAL ROLE pg_read_all_data"""
    )
    read = "SELECT pg_stat_get_xact_numscans('t_rank_parent_id_name_idx'::regclass)"
    before = db.value(read)
    in_proportion(db, "find(t, '{77}')", 1, 1, 1)
    assert db.value(read) == before


def test_a_page_costs_what_it_shows(db, encoding):
    """Row 1 has 10,000 children, of which the first and last have 2,000 each."""
    db.rows(
        """CREATE TABLE t (id int PRIMARY KEY, parent_id int, name text, score int);
        INSERT INTO t SELECT n, CASE WHEN n > 12001 THEN 10001 WHEN n > 10001 THEN 2
            WHEN n > 1 THEN 1 END, 'n' || n, nullif(n % 3, 0)
        FROM generate_series(1, 14001) n"""
    )
    attach(db, encoding, 3, 10000, rewrite=True)
    db.rows(
        """CREATE INDEX ON t (parent_id, score DESC, id);
        CREATE INDEX ON t (name, parent_id); ANALYZE t"""
    )

    def check(arguments, most):
        for after in "NULL", "'2'", "'9000'", "'13000'":
            sql = f"""SELECT * FROM tree_walk(tree_row(NULL::t, 1), max_rows => 50,
                      after => {after}, {arguments})"""
            assert pages(db, sql) <= most, (sql, pages(db, sql))

    assert "label => 'name'", 220 if encoding == "pmptt" else 30
    assert "levels => 2", 220
    assert "order_by => 'score DESC'", 220
    assert "order_by => 'score DESC', per_parent => 60", 320
    db.rows(
        """BEGIN; ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY p ON t USING (id <> 7); SET LOCAL ROLE pg_read_all_data"""
    )
    assert "label => 'name'", 220
    assert "order_by => 'score DESC'", 220
    db.rows("ROLLBACK")
    assert db.column(
        "SELECT id FROM tree_glob(tree_top(NULL::t), 'n1/n2/n10002/**')"
    ) == ["10002"]
    assert (
        pages(db, "SELECT * FROM tree_glob(tree_top(NULL::t), 'n1/n2/n10002/**')") < 25
    )

    if encoding == "interval":
        db.rows("CREATE INDEX ON t (name, node)")
        assert (
            pages(db, "SELECT * FROM tree_glob(tree_top(NULL::t), 'n1/**/n13000')") < 20
        )

        sql = "SELECT * FROM t WHERE node <@ tree_node('t', 2)"
        assert 1800 < plan_steps(db, sql)[0]["Plan Rows"] < 2200
        assert pages(db, f"{sql} ORDER BY node LIMIT 50") < 20
        allow_only(db, "Seq Scan")
        assert pages(db, sql) < pages(db, "TABLE t") + 10


def test_sorted_families_are_searched_by_halves(db, encoding):
    for order in "name", "name DESC NULLS LAST, id DESC":
        db.rows(
            """CREATE TABLE t (id int PRIMARY KEY, parent_id int, name text);
                   INSERT INTO t SELECT n, nullif(1, n), md5((n / 2)::text)
                   FROM generate_series(1, 10000) n"""
        )
        attach(db, encoding, 2, 11000, order_by=order)
        db.rows(
            """INSERT INTO t SELECT -n, 1, CASE WHEN n > 2 THEN '8' || md5(n::text)
                   END FROM generate_series(1, 500) n"""
        )
        got = db.rows(
            f"""
                WITH sought (label) AS (
                    SELECT name FROM t WHERE id % 37 = 0 UNION SELECT min(name) FROM t
                    UNION SELECT max(name) FROM t
                    UNION VALUES (NULL), (''), ('8'), ('z')),
                expected AS (
                    SELECT name, array_agg(id ORDER BY {order}, id) AS ids FROM t
                    WHERE parent_id = 1 GROUP BY name)
                SELECT label FROM t, sought LEFT JOIN expected
                    ON ARRAY[name] = ARRAY[label]
                WHERE t.id = 1 AND coalesce(ids, '{{}}')
                    <> ARRAY(SELECT id FROM tree_find(t, ARRAY[label]))"""
        )
        assert got == []
        in_proportion(db, "find(t, ARRAY[md5('77')])", 1, 2, 2 * 14)
        db.rows("DROP TABLE t")


@pytest.mark.parametrize("encoding", ["interval", "nested_set"])
@pytest.mark.skipif(not os.environ.get("NT_FULL"), reason="NT_FULL is not set")
def test_pages_on_debian_files(db, encoding):
    debian = shared_file("data/debian_files.csv.gz")
    load(db, debian)
    attach(db, encoding, 0, 0, rewrite=True)
    db.rows("CREATE UNIQUE INDEX ON t (parent_id, name)")
    for row, children in db.rows(
        """
            SELECT DISTINCT ON (length(count(*)::text)) parent_id, count(*) FROM t
            WHERE parent_id IS NOT NULL GROUP BY 1"""
    ):
        in_proportion(db, "children(t)", row, int(children))
        in_proportion(db, "descendants(t, levels => 1)", row, int(children))
    for row, path, depth in db.rows(
        """
            SELECT id, (tree_path(t))[2:], tree_depth(t) FROM t
            WHERE id % 100000 = 0"""
    ):
        in_proportion(db, "ancestors(t)", row, int(depth) - 1, int(depth))
        quoted = path.replace("'", "''")
        in_proportion(db, f"find(t, '{quoted}')", 1, 1, int(depth))
