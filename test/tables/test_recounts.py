"""Adding and counting totals: the work that it takes, and unusual sources."""

import re
import subprocess

import pytest
import sites
from sites import ATTACH, BYTES, COUNT, judge
from trees import fails, mentions, unfollowed


def start_over(db):
    db.rows("DROP SCHEMA work CASCADE; CREATE SCHEMA work")


def tuples_read(db, sql, tables="relnamespace = 'work'::regnamespace"):
    """The rows and index entries that a statement reads in these tables."""
    read = f"""SELECT sum(pg_stat_get_xact_tuples_returned(oid)) FROM pg_class
        WHERE {tables}"""
    db.rows("BEGIN")
    before = int(db.value(read))
    db.rows(sql)
    after = int(db.value(read))
    db.rows("COMMIT")
    return after - before


def grows_at_most(db, times, work, small):
    """work(n) sets up a case of size n in an empty schema, and measures it."""
    few = work(small)
    start_over(db)
    many = work(10 * small)
    print(f"{few} at {small}, and {many} at {10 * small}")
    assert 0 < many <= times * few, (few, many)


def many_totals(db, count, source):
    sites.create(db, rows=50)
    db.rows("INSERT INTO files SELECT s, id, id FROM t")
    return tuples_read(
        db,
        f"""SELECT tree_add_total('t', 'x' || i, i::text, {source})
        FROM generate_series(1, {count}) i""",
    )


def test_a_new_total_is_the_only_one_that_is_counted(db):
    grows_at_most(db, 15, lambda count: many_totals(db, count, "NULL"), 3)
    start_over(db)
    grows_at_most(db, 15, lambda count: many_totals(db, count, "'files'"), 3)
    db.rows(f"{COUNT}; {BYTES}")
    judge(db, "n")
    judge(db, "bytes")
    assert db.rows("SELECT * FROM tree_check('t')") == []


def test_one_scan_counts_all_totals(db):
    def work(count):
        many_totals(db, count, "NULL")
        return tuples_read(
            db, "SELECT tree_rebuild('t'); SELECT * FROM tree_check('t')"
        )

    grows_at_most(db, 1.5, work, 2)


def test_inherited_columns_are_added_in_linear_time(db):
    def work(count):
        sites.create(db, rows=50)
        db.rows("ALTER TABLE t " + ", ".join(f"ADD c{i} int" for i in range(count)))
        return tuples_read(
            db,
            f"""SELECT tree_add_inherited('t', 'c' || i,
                format('coalesce(parent.c%s, 0) + 1', i))
            FROM generate_series(0, {count - 1}) i""",
        )

    grows_at_most(db, 15, work, 2)


def test_a_new_total_mends_the_others_if_they_lacked_a_trigger(db):
    sites.create(db)
    db.rows(
        f"""{BYTES}; DROP TRIGGER "!nested_tree_totals_collect" ON files;
        INSERT INTO files VALUES (1, 3, 5);
        SELECT tree_add_total('t', 'files', source => 'files')"""
    )
    judge(db, "bytes")


def counted(db, partitions, strategy="LIST"):
    sites.create(db, partitions, rows=20, strategy=strategy)
    db.rows(f"DROP TABLE files; {COUNT}")


def test_truncate_reads_the_side_table_once(db):
    def work(partitions):
        counted(db, partitions, "HASH")
        tuples = tuples_read(db, "TRUNCATE t")
        assert db.rows("TABLE t_totals") == []
        return tuples

    grows_at_most(db, 15, work, 3)


def test_truncate_of_one_partition_reads_only_its_slots(db):
    def work(partitions, strategy):
        counted(db, partitions, strategy)
        tuples = tuples_read(db, "TRUNCATE t2")
        scopes = db.column("SELECT DISTINCT s FROM t_totals ORDER BY 1")
        assert scopes == [str(s) for s in range(1, partitions + 1) if s != 2]
        return tuples

    grows_at_most(db, 1.5, lambda partitions: work(partitions, "LIST"), 3)
    start_over(db)
    grows_at_most(db, 1.5, lambda partitions: work(partitions, "RANGE"), 3)


def test_a_partition_of_any_bounds_finds_its_slots(db):
    for key, bounds in (
        ("LIST (s)", ("FOR VALUES IN (1, 4)", "FOR VALUES IN (2)")),
        (
            "RANGE (s, r)",
            (
                "FOR VALUES FROM (MINVALUE, MINVALUE) TO (2, 'b')",
                "FOR VALUES FROM (3, 'b') TO (MAXVALUE, MAXVALUE)",
            ),
        ),
        ("LIST (r)", ("FOR VALUES IN ('a')", "FOR VALUES IN ('z')")),
    ):
        start_over(db)
        db.rows(
            f"""CREATE TABLE t (s smallint, r text, id int, parent_id int,
                PRIMARY KEY (s, r, id)) PARTITION BY {key};
            CREATE TABLE branch PARTITION OF t {bounds[0]} PARTITION BY HASH (s);
            CREATE TABLE t0 PARTITION OF branch
                FOR VALUES WITH (MODULUS 2, REMAINDER 0);
            CREATE TABLE t1 PARTITION OF branch
                FOR VALUES WITH (MODULUS 2, REMAINDER 1);
            CREATE TABLE t2 PARTITION OF t {bounds[1]};
            CREATE TABLE t3 PARTITION OF t DEFAULT;
            INSERT INTO t SELECT s, r, n, nullif(n - 1, 0) FROM generate_series(0, 5) s,
                unnest('{{a,b,z}}'::text[]) r, generate_series(1, 2) n;
            SELECT tree_attach('t', scope => '{{s,r}}'); {COUNT}"""
        )
        for leaf in ("t0", "t1", "t2", "t3"):
            assert db.rows(f"SELECT * FROM tree_check('{leaf}')") == []
            db.rows(f"TRUNCATE {leaf}")
            assert db.rows("SELECT s, r, id FROM t_totals ORDER BY 1, 2") == db.rows(
                "SELECT s, r, parent_id FROM t WHERE id = 2 ORDER BY 1, 2"
            )


def test_truncate_counts_again_after_a_rollback_and_beside_triggers(db):
    counted(db, 3)
    fill = "INSERT INTO t VALUES (2, 1, NULL), (2, 2, 1)"
    db.rows(
        f"""CREATE FUNCTION refill() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN {fill}; RETURN NULL; END $$"""
    )
    db.rows(f"BEGIN; SAVEPOINT s; TRUNCATE t; ROLLBACK TO s; TRUNCATE t; {fill}")
    db.rows("TRUNCATE t2")
    assert db.rows("TABLE t_totals") == []
    db.rows("COMMIT")
    for table in ("t", "t1", "t3"):
        db.rows(
            f"""CREATE TRIGGER refill AFTER TRUNCATE ON {table}
                EXECUTE FUNCTION refill();
            TRUNCATE t; DROP TRIGGER refill ON {table}"""
        )
        assert db.column("SELECT tree_total(t, 'n') FROM t ORDER BY id") == ["2", "1"]


def test_new_partitions_are_counted_in_one_pass(db):
    def work(partitions):
        sites.create(db, partitions, rows=20)
        db.rows(f"{COUNT}; {BYTES}")
        for s in range(-partitions, 0):
            db.rows(f"CREATE TABLE new{-s} (LIKE t)")
            db.rows(f"INSERT INTO new{-s} SELECT {s}, id, parent_id FROM t1")
            attach = f"ALTER TABLE t ATTACH PARTITION new{-s} FOR VALUES IN ({s})"
            db.rows(unfollowed(attach))
        db.rows("INSERT INTO files SELECT s, id, id FROM t")
        tuples = tuples_read(db, ATTACH, "relname ~ '^(files|t_totals)'")
        judge(db, "n")
        judge(db, "bytes")
        create = "CREATE TABLE empty PARTITION OF t FOR VALUES IN (0)"
        assert tuples_read(db, create, "relname ~ '^(files|t_totals)'") == 0
        return tuples

    grows_at_most(db, 15, work, 2)


def test_counting_a_partition_keeps_nothing_of_the_others_rows(db):
    """The expression reports the memory in use at the source's last row."""

    def work(rows):
        sites.create(db, 3)
        db.rows(
            f"""INSERT INTO files SELECT 1 + n % 2, 1, 0
            FROM generate_series(1, {rows}) n;
            INSERT INTO files VALUES (3, 1, 1);
            CREATE FUNCTION memory(size int) RETURNS int IMMUTABLE
            LANGUAGE plpgsql AS $$
            BEGIN
                IF size = 1 AND current_setting('test.measure', true) = 'on' THEN
                    RAISE 'uses %', (SELECT sum(total_bytes)
                        FROM pg_backend_memory_contexts
                        WHERE name ~ 'nested_tree|ExprContext');
                END IF;
                RETURN size;
            END $$;
            SELECT tree_add_total('t', 'bytes', 'memory(size)', 'files')"""
        )
        error = fails(db, "P0001", "SET test.measure = on; SELECT tree_rebuild('t3')")
        return int(re.search(r"\d+", error.message)[0])

    grows_at_most(db, 1.5, work, 800)


def test_totals_can_be_added_and_dropped_without_end(db):
    """The dropped columns are of several types, and old slots have values in them."""
    sites.create(db)
    db.rows(f"INSERT INTO files SELECT s, id, id FROM t; {COUNT}")
    columns = [(f"c{i}", ("text", "int")[i % 2]) for i in range(1595)]
    db.rows(
        "ALTER TABLE t_totals " + ", ".join(f"ADD {c} {kind}" for c, kind in columns)
    )
    db.rows(
        """ALTER TABLE t_totals ALTER c1594 TYPE text USING repeat('x', 5000);
        GRANT SELECT (c1594) ON t_totals TO PUBLIC"""
    )
    db.rows("ALTER TABLE t_totals " + ", ".join(f"DROP {c}" for c, _ in columns))
    side = db.value("SELECT 't_totals'::regclass::oid")
    db.rows("SELECT tree_add_total('t', 'last')")
    # The server warns of a column whose catalog row it does not expect.
    again = f"SET search_path = work, public; {BYTES};"
    again += "SELECT tree_drop_total('t', 'bytes')"
    psql = subprocess.run(
        ["psql", "-Xqc", again, db.dbname], capture_output=True, text=True, check=True
    )
    assert psql.stderr == ""
    for row in range(4, 7):
        db.rows(f"{BYTES}; INSERT INTO t VALUES (1, {row}, 3)")
        db.rows(f"INSERT INTO files VALUES (1, {row}, 10)")
        judge(db, "bytes")
        judge(db, "n")
        got = db.rows(
            """SELECT attname, attacl FROM pg_attribute
                WHERE attrelid = $1 AND atttypid = 'numeric'::regtype ORDER BY 1""",
            side,
        )
        assert got == [("bytes", None), ("last", None), ("n", None)]
        db.rows("SELECT tree_drop_total('t', 'bytes')")
    assert db.rows("SELECT * FROM tree_check('t')") == []


def test_a_source_that_a_commit_empties_is_refused(db):
    db.rows(
        """CREATE TEMP TABLE folders (id int PRIMARY KEY, parent_id int);
        CREATE TEMP TABLE kept (folder int REFERENCES folders);
        CREATE TEMP TABLE emptied (folder int REFERENCES folders) ON COMMIT DELETE ROWS;
        INSERT INTO folders VALUES (1, NULL); SELECT tree_attach('folders')"""
    )
    add = "SELECT tree_add_total('folders', $1::name, source => $1::text::regclass)"
    mentions(fails(db, "0A000", add, "emptied").detail, "ON COMMIT DELETE ROWS")

    # Finding that out must not do what the commit will.
    db.rows(
        """BEGIN; INSERT INTO emptied VALUES (1); INSERT INTO kept VALUES (1);
        CREATE TEMP TABLE dropped (folder int REFERENCES folders) ON COMMIT DROP"""
    )
    for source in ("kept", "dropped"):
        db.rows(add, source)
    assert db.rows("TABLE emptied") + db.rows("TABLE dropped") == [("1",)]
    db.rows("COMMIT")
    assert db.value("SELECT tree_total(f, 'kept') FROM folders f") == "1"
    assert db.column("SELECT name FROM tree_rules('folders')") == ["kept"]
    assert db.rows("SELECT FROM pg_class WHERE relname ~ 'probe'") == []
    db.rows("DISCARD TEMP")


def test_a_source_can_be_written_through_a_table_above_it(db):
    sites.create(db)
    db.rows(BYTES)
    for adopt, writes in (
        (
            """CREATE TABLE above (LIKE files) PARTITION BY RANGE (size);
            ALTER TABLE above ATTACH PARTITION files FOR VALUES FROM (0) TO (100);
            CREATE TABLE large PARTITION OF above DEFAULT""",
            (
                "INSERT INTO above SELECT s, id, id FROM t",
                "UPDATE above SET size = 500 WHERE folder = 2",
                "UPDATE above SET size = 50 WHERE s = 1",
                "DELETE FROM above WHERE folder = 3",
            ),
        ),
        (
            """ALTER TABLE above DETACH PARTITION files; DROP TABLE above;
            CREATE TABLE above (LIKE files); ALTER TABLE files INHERIT above""",
            ("UPDATE above SET folder = 3", "DELETE FROM above WHERE s = 1"),
        ),
    ):
        db.rows(f"BEGIN; {adopt}")
        for write in writes:
            db.rows(write)
            judge(db, "bytes")
        db.rows("COMMIT")
    db.rows("TRUNCATE above")
    judge(db, "bytes")


def test_a_total_is_not_read_while_its_source_has_heirs(db):
    sites.create(db)
    db.rows(f"{BYTES}; CREATE TABLE heir () INHERITS (files)")
    db.rows("INSERT INTO heir VALUES (1, 1, 5); INSERT INTO files VALUES (1, 2, 7)")
    fails(db, "55000", "SELECT tree_total(t, 'bytes') FROM t")
    db.rows("DROP TABLE heir")
    judge(db, "bytes")


def test_a_key_with_a_period_is_no_key_for_a_total(db):
    if db.version < 18:
        pytest.skip("PERIOD came in 18")
    db.rows(
        """CREATE TABLE shops (id int4range, open daterange NOT NULL,
            parent_id int4range, UNIQUE (id, open));
        CREATE TABLE shifts (shop int4range, open daterange,
            CONSTRAINT plain FOREIGN KEY (shop, open) REFERENCES shops (id, open));
        INSERT INTO shops VALUES ('[1,2)', '[2001-01-01,2002-01-01)');
        SELECT tree_attach('shops', id => 'id', scope => '{open}');
        ALTER TABLE shops ADD PRIMARY KEY (id, open WITHOUT OVERLAPS);
        ALTER TABLE shifts ADD FOREIGN KEY (shop, PERIOD open) REFERENCES shops"""
    )
    add = "SELECT tree_add_total('shops', $1, source => 'shifts')"
    read = "SELECT tree_total(s, 'shifts') FROM shops s"
    db.rows(add, "shifts")
    db.rows("INSERT INTO shifts SELECT id, open FROM shops")
    assert db.value(read) == "1"
    db.rows("ALTER TABLE shifts DROP CONSTRAINT plain")
    mentions(fails(db, "42830", add, "more").hint, "PERIOD")
    fails(db, "55000", read)
