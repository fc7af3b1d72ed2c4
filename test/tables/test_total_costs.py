"""Ten times the writes under a total take at most twenty times the work.

Work is counted in buffers, and in comparisons of ids for what is done in memory.
"""

import pytest
from connection import Connection

SIZES = (100, 1000)
BUFFERS = """
    SELECT sum(pg_stat_get_xact_blocks_fetched(oid)) FROM pg_class
    WHERE relnamespace = 'work'::regnamespace"""
SUMS = """
    WITH RECURSIVE up AS (
        SELECT folder::int AS id, sum(size) AS bytes FROM files GROUP BY 1
        UNION ALL
        SELECT parent_id::int, bytes FROM up JOIN t ON t.id::int = up.id)
    SELECT id, sum(bytes) FROM up WHERE id > 0 GROUP BY 1 HAVING sum(bytes) <> 0"""
TOTALS = "SELECT id, bytes FROM t, tree_total(t, 'bytes') bytes WHERE bytes <> 0"


@pytest.fixture(scope="module", autouse=True)
def counted_type(database):
    """An integer, whose comparisons advance a sequence."""
    database.rows(
        """CREATE UNLOGGED SEQUENCE comparisons CACHE 1000;
        SELECT nextval('comparisons');
        SET client_min_messages = error;
        CREATE TYPE counted;
        CREATE FUNCTION counted_in(cstring) RETURNS counted
            LANGUAGE internal IMMUTABLE STRICT AS 'int4in';
        CREATE FUNCTION counted_out(counted) RETURNS cstring
            LANGUAGE internal IMMUTABLE STRICT AS 'int4out';
        CREATE TYPE counted (INPUT = counted_in, OUTPUT = counted_out, LIKE = int);
        CREATE CAST (int AS counted) WITHOUT FUNCTION AS IMPLICIT;
        CREATE CAST (counted AS int) WITHOUT FUNCTION;
        CREATE FUNCTION compare(a counted, b counted) RETURNS int
        LANGUAGE plpgsql IMMUTABLE STRICT AS $$ BEGIN
            RETURN btint4cmp(a::int, b::int) + 0 * nextval('public.comparisons');
        END $$"""
    )
    operators = {"lt": "<", "le": "<=", "eq": "=", "ge": ">=", "gt": ">"}
    for name, symbol in operators.items():
        more = ", RESTRICT = eqsel, MERGES, COMMUTATOR = =" if name == "eq" else ""
        database.rows(
            f"""CREATE FUNCTION counted_{name}(counted, counted) RETURNS boolean
                LANGUAGE internal IMMUTABLE STRICT AS 'int4{name}';
            CREATE OPERATOR {symbol} (
                LEFTARG = counted, RIGHTARG = counted, FUNCTION = counted_{name}
                {more})"""
        )
    members = (f"OPERATOR {n} {op}" for n, op in enumerate(operators.values(), 1))
    database.rows(
        f"""CREATE OPERATOR CLASS counted_ops DEFAULT FOR TYPE counted USING btree AS
        {", ".join(members)}, FUNCTION 1 compare(counted, counted)"""
    )


def start(db, id_type):
    db.rows(
        f"""DROP TABLE IF EXISTS files, t CASCADE;
        CREATE TABLE t (id {id_type} PRIMARY KEY, parent_id {id_type});
        CREATE TABLE files (
            id int PRIMARY KEY, size int,
            folder {id_type} REFERENCES t DEFERRABLE INITIALLY DEFERRED);
        CREATE INDEX ON files (folder);
        INSERT INTO t VALUES (1, NULL), (2, 1), (3, 1);
        SELECT tree_attach('t'), tree_add_total('t', 'bytes', 'size', 'files');
        SET enable_seqscan = off; SET jit = off"""
    )


def finish(db):
    db.rows("RESET enable_seqscan")
    assert sorted(db.rows(TOTALS)) == sorted(db.rows(SUMS))
    assert db.rows("SELECT * FROM tree_check('t')") == []


def each(size, statements):
    return f"DO $$ BEGIN FOR i IN 1..{size} LOOP {statements}; END LOOP; END $$;"


def file(number, folder, size=1):
    return f"INSERT INTO files VALUES ({number}, {size}, {folder})"


def folder(number):
    return f"INSERT INTO t VALUES ({number}, 2)"


def undone(statements):
    return kept(f"{statements}; RAISE SQLSTATE 'UNDO0'")


def kept(statements):
    return f"BEGIN {statements}; EXCEPTION WHEN SQLSTATE 'UNDO0' THEN END"


def many_files(n, place):
    return f"INSERT INTO files SELECT i, 1, {place} FROM generate_series(1, {n}) i;"


def many_folders(n):
    return f"INSERT INTO t SELECT 10 + i, 2 FROM generate_series(1, {n}) i;"


def balanced(n):
    return "", each(n, f"{file('i', 2, 5)}; {file('-i', 3, -5)}")


def balanced_in_savepoints(n):
    return "", each(n, f"{kept(file('i', 2, 5))}; {kept(file('-i', 3, -5))}")


def only_file_comes_and_goes(n):
    return "", each(n, f"{file('i', 2)}; DELETE FROM files WHERE id = i")


def only_file_goes_with_its_folder(n):
    return "", each(
        n,
        f"""{folder("10 + i")}; {file("i", "10 + i")};
        DELETE FROM t WHERE id = (10 + i)::counted; DELETE FROM files WHERE id = i""",
    )


def only_child_comes_and_goes(n):
    steps = f"{folder('10 + i')}; DELETE FROM t WHERE id = (10 + i)::counted"
    return "SELECT tree_add_total('t', 'n')", each(n, steps)


def a_quota_is_read_before_each_write(n):
    read = "ASSERT (SELECT tree_total(t, 'bytes') FROM t WHERE id = 1::counted) = i - 1"
    return "", each(5 * n, f"{read}; {file('i', 2)}")


def every_other_write_is_undone(n):
    return "", each(n, f"{file('i', 2)}; {undone(file('-i', 2))}")


def all_writes_are_undone(n):
    return "", each(n, undone(file("i", 2)))


def files_come_before_their_folder(n):
    return "", each(n, file("i", 9)) + folder(9)


def files_come_before_their_folder_and_cancel(n):
    return "", each(n, f"{file('i', 9, 5)}; {file('-i', 9, -5)}") + folder(9)


def files_come_before_their_folder_in_savepoints(n):
    return "", each(n, f"{kept(file('i', 9))}; {undone(folder(9))}") + folder(9)


def all_files_come_before_their_folders(n):
    return "", each(n, file("i", "10 + i")) + each(n, folder("10 + i"))


def one_folder_is_always_missing(n):
    steps = each(n, f"{file('i', '11 + i')}; {folder('10 + i')}")
    return "", f"{file(0, 11)}; {steps} {folder(11 + n)}"


def a_folder_goes_before_its_files(n):
    steps = each(n, "DELETE FROM files WHERE id = i")
    return many_files(n, 3), f"DELETE FROM t WHERE id = 3::counted; {steps}"


def all_folders_go_before_their_files(n):
    steps = each(n, "DELETE FROM files WHERE id = i")
    return (
        many_folders(n) + many_files(n, "10 + i"),
        f"DELETE FROM t WHERE parent_id = 2::counted; {steps}",
    )


def a_folder_is_renumbered_before_its_files(n):
    steps = each(n, "UPDATE files SET folder = 9 WHERE id = i")
    return many_files(n, 3), f"UPDATE t SET id = 9 WHERE id = 3::counted; {steps}"


def work(db):
    return int(db.value(BUFFERS)), int(db.value("SELECT currval('comparisons')"))


@pytest.mark.parametrize(
    "job",
    (
        balanced,
        balanced_in_savepoints,
        only_file_comes_and_goes,
        only_file_goes_with_its_folder,
        only_child_comes_and_goes,
        a_quota_is_read_before_each_write,
        every_other_write_is_undone,
        all_writes_are_undone,
        files_come_before_their_folder,
        files_come_before_their_folder_and_cancel,
        files_come_before_their_folder_in_savepoints,
        all_files_come_before_their_folders,
        one_folder_is_always_missing,
        a_folder_goes_before_its_files,
        all_folders_go_before_their_files,
        a_folder_is_renumbered_before_its_files,
    ),
)
def test_in_one_transaction(db, job):
    costs = []
    for size in SIZES:
        start(db, "counted")
        preparation, statements = job(size)
        db.rows(preparation or "SELECT")
        db.rows("BEGIN")
        before = work(db)
        db.rows(f"{statements}; SET CONSTRAINTS ALL IMMEDIATE")
        costs.append([after - first for after, first in zip(work(db), before)])
        db.rows("COMMIT")
        finish(db)
    print(f"buffers and comparisons: {costs}")
    for small, large in zip(*costs):
        assert 0 < large <= 20 * small, costs


def cost_of(session, statements, level):
    """The buffers of the side table that one transaction takes."""
    side = """
        SELECT sum(pg_stat_get_xact_blocks_fetched(oid)) FROM pg_class
        WHERE relname ^@ 't_totals'"""
    session.rows(f"BEGIN ISOLATION LEVEL {level}; SET LOCAL search_path = work, public")
    before = int(session.value(side))
    session.rows(statements)
    cost = int(session.value(side)) - before
    session.rows("COMMIT")
    return cost


@pytest.mark.parametrize(
    "sizes, level",
    [("1", "READ COMMITTED"), ("i % 2 * 2 - 1", "REPEATABLE READ")],
    ids=["sums grow", "sums cancel"],
)
def test_an_old_snapshot_leaves_writes_as_cheap(db, other, sizes, level):
    """The last writes, by a session that wrote all and by new ones, after N and 10N."""
    costs = []
    for size in (2000, 20000):
        start(db, "int")
        other.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        try:
            db.rows("SET synchronous_commit = off")
            db.rows(each(size, f"{file('i', 2, sizes)}; COMMIT"))
            cost = sum(cost_of(db, file(-i, 2), level) for i in range(1, 200))
            for i in range(200, 205):
                newcomer = Connection(db.dbname)
                cost += cost_of(newcomer, file(-i, 2), level)
                newcomer.close()
            costs.append(cost)
        finally:
            other.rows("ROLLBACK")
        db.rows(each(600, f"{file('100000 + i', 2)}; COMMIT"))
        assert db.value("SELECT count(*) FROM t_totals") == "2"
        finish(db)
    print(f"buffers: {costs}")
    assert 0 < costs[1] <= 2 * costs[0], costs
