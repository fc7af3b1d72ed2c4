"""In an AFTER trigger, a total includes the rows that fired it."""

import pytest
from counters import measure
from folders import TOTALS, folders, judge, total, wrong_sql
from trees import fails

EVENTS = "INSERT OR UPDATE OR DELETE"
ONE_ROW = (
    "INSERT INTO t (id, parent_id, w) VALUES (9, 4, 500)",
    "UPDATE t SET w = 1 WHERE id = 9",
    "INSERT INTO files (folder, size) VALUES (9, 900)",
    "UPDATE files SET folder = 8, size = 5 WHERE size = 900",
    "UPDATE t SET gone = true WHERE id = 3",
    "UPDATE t SET parent_id = 8 WHERE id = 3",
    "UPDATE t SET id = 30 WHERE id = 3",
    "SELECT tree_move('t', 30, 5)",
    """SELECT tree_from_json('t', '{"id": 10, "w": 77}', 4)""",
    "DELETE FROM files WHERE size = 5",
    "INSERT INTO t VALUES (5, 7) ON CONFLICT (id) DO UPDATE SET w = 800",
    "DELETE FROM t WHERE id = 30",
    "SELECT tree_delete('t', 8)",
)
MANY_ROWS = (
    "INSERT INTO t (id, parent_id, w) SELECT i, i + 1, i "
    "FROM generate_series(20, 40) i UNION ALL SELECT 41, 4, 0",
    "INSERT INTO files (folder, size) SELECT id, id FROM t",
    "UPDATE t SET w = 50 - w",
    "UPDATE t SET gone = id % 3 = 0",
    "UPDATE t SET parent_id = id + 2 WHERE id BETWEEN 20 AND 39",
    """SELECT tree_from_json('t', '{"id": 50, "children": [{"id": 51, "w": 9}]}', 8)""",
    "DELETE FROM files WHERE size % 2 = 0",
    "DELETE FROM t WHERE id >= 30",
)


def watch(db, each, tables=("t", "files"), totals=TOTALS):
    """Each firing notes the totals that are wrong then."""
    db.rows(
        f"""CREATE TABLE firings (n serial, wrong text[]);
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            INSERT INTO firings (wrong) VALUES (ARRAY({wrong_sql(*totals)}));
            RETURN NULL;
        END $$"""
    )
    for table in tables:
        db.rows(
            f"""CREATE TRIGGER note AFTER {EVENTS} ON {table}
            FOR EACH {each} EXECUTE FUNCTION note()"""
        )


def firings(db, write):
    db.rows(f"TRUNCATE firings; {write}")
    return db.column("SELECT wrong FROM firings ORDER BY n")


@pytest.mark.parametrize(
    "encoding, each",
    [("interval", "ROW"), ("interval", "STATEMENT"), ("pmptt", "STATEMENT")],
)
def test_every_trigger_of_a_write_of_one_row_sees_it(db, encoding, each):
    folders(db, encoding, *TOTALS)
    watch(db, each)
    for write in ONE_ROW:
        assert set(firings(db, write)) == {"{}"}, write
    judge(db)


def test_statement_triggers_see_all_rows(db):
    folders(db, "nested_set", *TOTALS)
    watch(db, "STATEMENT")
    for write in MANY_ROWS:
        assert set(firings(db, write)) == {"{}"}, write


def test_a_row_trigger_sees_the_rows_so_far(db):
    folders(db, "interval", *TOTALS)
    db.rows(
        """CREATE TABLE seen (n serial, weight numeric, largest numeric);
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            INSERT INTO seen (weight, largest)
            SELECT tree_total(t, 'weight'), tree_total(t, 'largest')
            FROM t WHERE id = 1;
            BEGIN
                INSERT INTO t (id, parent_id, w) VALUES (999, 4, 5000);
                PERFORM tree_total(t, 'weight') FROM t WHERE id = 1;
                RAISE SQLSTATE 'UNDO0';
            EXCEPTION WHEN SQLSTATE 'UNDO0' THEN
            END;
            RETURN NULL;
        END $$;
        CREATE TRIGGER note AFTER INSERT ON t FOR EACH ROW WHEN (NEW.id < 999)
        EXECUTE FUNCTION note();
        CREATE TRIGGER note AFTER INSERT ON files FOR EACH ROW EXECUTE FUNCTION note();
        INSERT INTO t (id, parent_id, w) SELECT i, 4, 1 FROM generate_series(11, 40) i;
        INSERT INTO files (folder, size) SELECT i, 50 + i
        FROM generate_series(11, 40) i"""
    )
    seen = db.rows("SELECT weight, largest FROM seen ORDER BY n")
    assert [int(weight) for weight, _ in seen[:30]] == list(range(22, 52))
    assert [int(largest) for _, largest in seen[30:]] == list(range(61, 91))
    judge(db)


@pytest.mark.parametrize("nested", ["", "UPDATE t SET parent_id = 8 WHERE id = 3"])
def test_the_last_row_trigger_sees_all_rows(db, nested):
    folders(db, "interval", *TOTALS)
    db.rows(
        f"""CREATE FUNCTION read() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            PERFORM tree_total(t, 'weight') FROM t WHERE id = 1;
            IF TG_OP = 'INSERT' AND NEW.id = 35 THEN {nested or "NULL"}; END IF;
            RETURN NULL;
        END $$;
        CREATE TRIGGER read AFTER {EVENTS} ON t FOR EACH ROW EXECUTE FUNCTION read()"""
    )
    watch(db, "STATEMENT", [])
    # This fires after the last row's triggers, and before the ledger is settled.
    db.rows(
        f"""CREATE TRIGGER "!" AFTER {EVENTS} ON t
        FOR EACH STATEMENT EXECUTE FUNCTION note()"""
    )
    for write in MANY_ROWS:
        expected = [] if "files" in write else ["{}"]
        assert firings(db, write)[-1:] == expected, write


def test_amid_several_moves_a_total_is_the_final_one(db):
    folders(db, "interval", *TOTALS)
    watch(db, "ROW", ["t"])
    moves = """UPDATE t SET parent_id = CASE id WHEN 2 THEN 8 WHEN 3 THEN 6 ELSE 1 END
        WHERE id IN (2, 3, 4)"""
    assert set(firings(db, moves)) == {"{}"}


@pytest.mark.parametrize("each", ["ROW", "STATEMENT"])
def test_a_quota_stops_every_way_in(db, each):
    t = folders(db, "interval", "weight")
    db.rows(
        f"""CREATE FUNCTION quota() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            IF tree_total(tree_row(NULL::t, 7), 'weight') > 20 THEN
                RAISE check_violation;
            END IF;
            RETURN NULL;
        END $$;
        CREATE TRIGGER a_quota AFTER INSERT OR UPDATE ON t
        FOR EACH {each} EXECUTE FUNCTION quota();
        ALTER TABLE t ALTER id ADD GENERATED BY DEFAULT AS IDENTITY (START 100)"""
    )
    for write in (
        "INSERT INTO t (parent_id, w) VALUES (8, 3), (8, 3)",
        "UPDATE t SET w = 14 WHERE id = 8",
        "UPDATE t SET parent_id = 8 WHERE id = 3",
        "SELECT tree_move('t', 6, 8)",
        "SELECT tree_copy('t', 6, 8)",
        """SELECT tree_from_json('t', '{"w": 1, "children": [{"w": 5}]}', 8)""",
    ):
        t.refuses("23514", write)
    db.rows("SELECT tree_move('t', 5, 8)")
    assert total(db, 7, "weight") == "20"


def test_a_statement_does_not_see_what_it_writes_itself(db):
    folders(db, "interval", "weight")
    db.rows(
        """CREATE FUNCTION grow() RETURNS int LANGUAGE sql
        AS 'UPDATE t SET w = w + 100 WHERE id = 4 RETURNING 0'"""
    )
    returned = db.column(
        """UPDATE t SET w = w + grow() WHERE id > 6
        RETURNING tree_total(tree_row(NULL::t, 1), 'weight')"""
    )
    assert (returned, total(db, 1, "weight")) == (["21", "21"], "221")


def test_a_row_that_files_wait_for_brings_them_along(db):
    folders(db, "interval", *TOTALS, key="DEFERRABLE INITIALLY DEFERRED")
    watch(db, "ROW", ["t"])
    db.rows("BEGIN; INSERT INTO files (folder, size) VALUES (9, 1), (9, 900)")
    assert firings(db, "INSERT INTO t (id, parent_id) VALUES (9, 4)") == ["{}"]
    db.rows("COMMIT")
    judge(db)


@pytest.mark.parametrize(
    "write",
    [
        "INSERT INTO t (id, parent_id, w) SELECT -i, 4, 1 "
        "FROM generate_series(1, {}) i",
        "INSERT INTO files (folder, size) SELECT 4, 1 FROM generate_series(1, {})",
        "UPDATE t SET w = 2 WHERE id BETWEEN 10 AND 9 + {}",
        "DELETE FROM t WHERE id BETWEEN 10 AND 9 + {}",
        "UPDATE t SET parent_id = 6 WHERE id BETWEEN 10 AND 9 + {} / 100",
    ],
)
def test_a_read_scans_neither_the_subtree_nor_the_earlier_rows(db, write):
    folders(db, "interval", "weight", "bytes")
    db.rows(
        f"""INSERT INTO t (id, parent_id, w) SELECT i, 4, 1
        FROM generate_series(10, 3000) i;
        CREATE INDEX ON files (folder); ANALYZE t, files;
        CREATE FUNCTION read() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            PERFORM tree_total(t, 'weight'), tree_total(t, 'bytes') FROM t WHERE id = 1;
            RETURN NULL;
        END $$;
        CREATE TRIGGER read AFTER {EVENTS} ON t FOR EACH ROW EXECUTE FUNCTION read();
        CREATE TRIGGER read AFTER INSERT ON files FOR EACH ROW
        EXECUTE FUNCTION read()"""
    )
    for rows in (1, 100):
        sql = f"BEGIN; {write.format(rows)}; ROLLBACK"
        assert measure(db, lambda session: session.rows(sql)).tuples < 60 * rows + 200


def test_an_expression_cannot_write_while_changes_climb(db):
    folders(db, "interval", "bytes")
    db.rows(
        """CREATE FUNCTION meddle() RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN
            IF current_setting('test.meddle', true) = 'on' THEN
                UPDATE work.files SET size = 0;
            END IF;
            RETURN false;
        END $$;
        CREATE FUNCTION lie(int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
        AS $$ BEGIN RETURN work.meddle(); END $$;
        SELECT tree_add_total('t', 'n', 'size', 'files', skip => 'lie(id)');
        SET test.meddle = on"""
    )
    fails(db, "27000", "INSERT INTO files (folder, size) VALUES (4, 1)")
    db.rows("SET test.meddle = off")
    assert db.rows("SELECT * FROM tree_check('t')") == []


def test_a_quota_holds_between_serializable_writers(db, a, b):
    folders(db, "interval", "bytes")
    db.rows(
        """CREATE FUNCTION quota() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            ASSERT tree_total(tree_row(NULL::t, 1), 'bytes') <= 300;
            RETURN NULL;
        END $$;
        CREATE TRIGGER quota AFTER INSERT ON files FOR EACH ROW
        EXECUTE FUNCTION quota()"""
    )
    for writer, folder in (a, 4), (b, 6):
        writer.begin("SERIALIZABLE")
        writer.start(f"INSERT INTO files (folder, size) VALUES ({folder}, 60)")
    assert (a.finish(), b.finish()) == (None, "40001")


@pytest.mark.parametrize("name", ["bytes", "largest"])
def test_a_lone_total_waits_for_the_cascade_of_a_new_id(db, name):
    folders(db, "interval", name)
    watch(db, "STATEMENT", ["t"], [name])
    for rows in ("4", "2, 3, 8"):
        write = f"UPDATE t SET id = id * 10 WHERE id IN ({rows})"
        assert firings(db, write) == ["{}"]
        judge(db)
