"""Upkeep needs no right of the writer, lends it none, and shows it no secret."""

import subprocess

import pytest
from trees import COLUMNS, Table, fails

OWNER, WRITER = "table_rights_owner", "table_rights_writer"

# The rows from 7000 up are those that the writer must not learn of.
START = "1(2(7001(3)) 7002) 4(7003)"


@pytest.fixture(scope="module", autouse=True)
def roles(database):
    for role in (OWNER, WRITER):
        database.rows(f"DROP ROLE IF EXISTS {role}; CREATE ROLE {role}")


def become(db, role):
    db.rows(f"SET SESSION AUTHORIZATION {role}")


def owned(db, encoding, key="", attach=True, **options):
    """A table that an ordinary role has made and attached."""
    db.rows(f"GRANT ALL ON SCHEMA work TO {OWNER}, {WRITER}")
    become(db, OWNER)
    t = Table(db, encoding).create(START, key)
    return t.attach(**options) if attach else t


def hide_rows(db):
    db.rows(
        f"""
        GRANT SELECT, INSERT, UPDATE, DELETE ON t TO {WRITER};
        ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY low ON t USING (id < 7000)"""
    )


def as_writer(db, sql):
    """The statement's error, or None."""
    become(db, WRITER)
    error = db.error(sql)
    become(db, "DEFAULT")
    return error


def refused_discreetly(db, sqlstate, sql, secret="700"):
    error = as_writer(db, sql)
    assert (error and error.sqlstate) == sqlstate, sql
    assert secret not in str(error), error


def test_a_move_takes_hidden_rows_along(db, encoding):
    t = owned(db, encoding)
    hide_rows(db)
    assert as_writer(db, "INSERT INTO t VALUES (5, 1), (6, 7001)") is None
    assert as_writer(db, "UPDATE t SET parent_id = 4 WHERE id = 2") is None
    t.holds("1(7002 5) 4(7003 2(7001(3 6)))")
    assert as_writer(db, "SELECT tree_move('t', 2, 1, 'first_child')") is None
    t.holds("1(2(7001(3 6)) 7002 5) 4(7003)")


def test_forced_row_security_hides_nothing_from_upkeep(db, encoding):
    t = owned(db, encoding, attach=False)
    hide_rows(db)
    db.rows("ALTER TABLE t FORCE ROW LEVEL SECURITY")
    t.attach()
    db.rows("UPDATE t SET parent_id = 4 WHERE id = 2")
    assert db.rows("SELECT * FROM tree_check('t')") == []
    db.rows("SELECT tree_rebuild('t')")
    become(db, "DEFAULT")
    t.holds("1(7002) 4(7003 2(7001(3)))")


def test_errors_name_no_hidden_row(db, encoding):
    owned(db, encoding, max_depth=4)
    hide_rows(db)
    refused_discreetly(db, "23514", "UPDATE t SET parent_id = 3 WHERE id = 2")
    refused_discreetly(
        db,
        "54000",
        "INSERT INTO t VALUES (5, 4), (6, 5); UPDATE t SET parent_id = 6 WHERE id = 2",
    )
    depth = {"interval": "ni_depth(node)", "pmptt": "level"}.get(encoding, "depth")
    db.rows(
        f"ALTER TABLE t ADD CHECK (id < 7000 OR {depth} > 1 AND "
        f"{depth} <> 2 OR id > 7001)"
    )
    refused_discreetly(db, "23514", "UPDATE t SET parent_id = NULL WHERE id = 2")


def test_the_error_of_an_unplaced_row_does_not_name_a_hidden_one(db, encoding):
    t = owned(db, encoding)
    hide_rows(db)
    become(db, "DEFAULT")
    t.behind_its_back("INSERT INTO t VALUES (7004, 3), (5, 7004), (7005, 7009)")
    for sql in (
        "INSERT INTO t VALUES (6, 5)",
        "UPDATE t SET parent_id = 4 WHERE id = 2",
    ):
        assert "700" not in str(as_writer(db, sql))
    become(db, WRITER)
    assert "700" not in str(fails(db, "42501", "SELECT * FROM tree_check('t')"))


def test_a_writer_needs_no_right_on_the_tree_columns(db, encoding):
    t = owned(db, encoding)
    db.rows(
        "GRANT SELECT (id), INSERT (id, parent_id), UPDATE "
        f"(parent_id), DELETE ON t TO {WRITER}"
    )
    for sql in (
        "INSERT INTO t (id, parent_id) VALUES (6, 5), (5, 4)",
        "UPDATE t SET parent_id = 6 WHERE id = 2",
        "DELETE FROM t WHERE id = 7003",
    ):
        assert as_writer(db, sql) is None
    t.holds("1(7002) 4(5(6(2(7001(3)))))")


def test_errors_show_no_column_that_the_writer_may_not_read(db, encoding):
    owned(db, encoding, max_depth=4)
    db.rows(f"GRANT SELECT (name), UPDATE (parent_id) ON t TO {WRITER}")
    refused_discreetly(db, "23514", "UPDATE t SET parent_id = 3 WHERE name = 'n2'")
    refused_discreetly(db, "54000", "UPDATE t SET parent_id = 3 WHERE name = 'n7003'")
    depth = {"interval": "ni_depth(node)", "pmptt": "level"}.get(encoding, "depth")
    db.rows(f"ALTER TABLE t ADD CHECK ({depth} <> 2 OR id <> 7001)")
    error = as_writer(db, "UPDATE t SET parent_id = NULL WHERE name = 'n2'")
    assert error.sqlstate == "23514"
    assert "7001" not in str(error).replace("n7001", ""), error


def test_the_tables_code_runs_as_the_writer(db, encoding):
    owned(db, encoding)
    db.rows(
        f"""
        CREATE TABLE log (who name); GRANT ALL ON t, log TO {WRITER};
        CREATE FUNCTION note() RETURNS boolean LANGUAGE sql
        AS 'INSERT INTO work.log VALUES (current_user) RETURNING true';
        CREATE FUNCTION noting() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN PERFORM note(); RETURN NEW; END $$;
        CREATE TRIGGER a BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION noting();
        CREATE TRIGGER b AFTER UPDATE ON t FOR EACH ROW EXECUTE FUNCTION noting();
        ALTER TABLE t ADD CHECK (note()) NOT VALID"""
    )
    assert as_writer(db, "UPDATE t SET parent_id = 4 WHERE id = 2") is None
    assert db.rows("SELECT who, count(*) >= 7 FROM log GROUP BY 1") == [(WRITER, "t")]


def test_only_the_owner_attaches_and_repairs(db, encoding):
    t = owned(db, encoding, attach=False)
    db.rows(f"GRANT SELECT, INSERT, UPDATE, DELETE ON t TO {WRITER}")
    refused_discreetly(db, "42501", t.attach_sql())
    t.attach()
    refused_discreetly(db, "42501", "SELECT tree_detach('t')")
    refused_discreetly(db, "42501", "SELECT tree_resize('t', 9, 9)")
    db.rows(f"REVOKE ALL ON t FROM {WRITER}")
    for call in (
        "* FROM tree_check('t')",
        "tree_rebuild('t')",
        "tree_rebuild_subtree('t', 1)",
        "tree_move('t', 2, 4)",
        "tree_delete('t', 3)",
    ):
        refused_discreetly(db, "42501", f"SELECT {call}")
    db.rows(f"GRANT SELECT ON t TO {WRITER}")
    for call in ("tree_rebuild('t')", "tree_rebuild_subtree('t', 1)"):
        refused_discreetly(db, "42501", f"SELECT {call}")
    refused_discreetly(db, "42501", "SELECT tree_move('t', 4, 1, 'before')")


def forge_sql(columns):
    """The triggers of a nested set in these columns, which TRIGGER lets one write."""
    events = "INSERT OR DELETE OR UPDATE"
    return f"""
        CREATE OR REPLACE TRIGGER nested_tree AFTER {events} OF id, parent_id, {columns}
        ON t EXECUTE FUNCTION tree_description('format=1', 'encoding=nested_set',
            'id=1', 'parent=2', 'scope=', 'order_by=', 'columns=3,4,5', 'max_depth=0',
            'max_children=0', 'gapless=0');""" + "".join(
        f"CREATE TRIGGER {when}_{level} {when} {events} ON t FOR EACH {level} "
        "EXECUTE FUNCTION tree_upkeep();"
        for when in ("BEFORE", "AFTER")
        for level in ("ROW", "STATEMENT")
    )


LIMITED = f"GRANT TRIGGER, SELECT (id, parent_id), UPDATE (parent_id) ON t TO {WRITER}"
# Switching triggers on undoes the ENABLE ALWAYS by which the owner confirms them.
UNCONFIRM = "ALTER TABLE t ENABLE TRIGGER USER"
MOVE = "UPDATE t SET parent_id = 4 WHERE id = 2"
DEPTHS = "SELECT tree_depth(ROW(id, parent_id, NULL, NULL, NULL, NULL)::t) FROM t"


@pytest.mark.parametrize("encoding", ["nested_set"])
def test_the_trigger_right_borrows_no_column(db, encoding):
    for a, b, c in (("low", "high", "pay"), COLUMNS[encoding]):
        db.rows("DROP TABLE IF EXISTS t")
        t = owned(db, encoding, attach=False)
        db.rows(
            f"""
            ALTER TABLE t ADD {a} int, ADD {b} int, ADD {c} int;
            UPDATE t SET {a} = id, {b} = 9000 - id, {c} = 7000;
            CREATE INDEX ON t ({a}); CREATE INDEX ON t (parent_id, {a}); {LIMITED}"""
        )
        assert as_writer(db, forge_sql(f"{a}, {b}, {c}")) is None
        refused_discreetly(db, "42501", DEPTHS)
        refused_discreetly(db, "42501", MOVE)
        assert db.column("SELECT problem FROM tree_health()") == ["unconfirmed upkeep"]
        if c == "pay":
            t.refuses("42501", MOVE)
        db.rows("SELECT tree_detach('t')")


@pytest.mark.parametrize("encoding", ["nested_set"])
def test_the_trigger_right_does_not_make_a_hidden_column_the_parent(db, encoding):
    """The positions that its own writes are given would show what is in it."""
    t = owned(db, encoding)
    db.rows(
        f"""GRANT TRIGGER, SELECT (id, {t.columns}), UPDATE ({t.columns}), INSERT
        ON t TO {WRITER}; {UNCONFIRM}"""
    )
    refused_discreetly(db, "42501", "INSERT INTO t VALUES (5, 4)")
    t.attach()
    assert as_writer(db, "INSERT INTO t VALUES (5, 4)") is None


def test_ordinary_grants_need_no_confirming(db, encoding):
    t = owned(db, encoding)
    db.rows(UNCONFIRM)
    for grant in (
        "ALL ON t",
        "SELECT (id, parent_id), UPDATE (parent_id) ON t",
        "pg_read_all_data, pg_write_all_data",
    ):
        db.rows(f"GRANT {grant} TO {WRITER}")
        assert as_writer(db, MOVE) is None, grant
        assert db.rows("SELECT * FROM tree_health()") == []
        t.holds("1(7002) 4(7003 2(7001(3)))")
        db.rows(
            f"REVOKE {grant} FROM {WRITER}; UPDATE t SET parent_id = 1 WHERE id = 2"
        )


def test_the_owner_confirms_a_tree_that_others_could_have_described(db, encoding):
    t = owned(db, encoding)
    db.rows(f"GRANT ALL ON t TO {WRITER}; {UNCONFIRM}")
    assert as_writer(db, MOVE) is None
    db.rows(f"REVOKE ALL ON t FROM {WRITER}; {LIMITED}")
    refused_discreetly(db, "42501", MOVE)
    become(db, OWNER)
    db.rows("INSERT INTO t VALUES (5, 4)")
    t.attach()
    db.rows("SELECT tree_resize('t', 7, $1)", 10 if encoding == "pmptt" else None)
    t.options["max_depth"] = 7
    assert as_writer(db, "UPDATE t SET parent_id = 5 WHERE id = 2") is None
    t.holds("1(7002) 4(7003 5(2(7001(3))))")
    assert db.rows("SELECT * FROM tree_health()") == []

    # The owner's word comes through a dump, and goes if another replaces the trigger.
    dump = ["pg_dump", "--table=work.t", db.dbname]
    script = subprocess.check_output(dump)
    db.rows("DROP TABLE t")
    load = ["psql", "-Xq", "-vON_ERROR_STOP=1", f"-cSET ROLE {OWNER}", "-f-", db.dbname]
    subprocess.run(load, input=script, stdout=subprocess.DEVNULL, check=True)
    assert as_writer(db, MOVE) is None
    again = db.value(
        "SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE tgname = 'nested_tree'"
    )
    assert as_writer(db, again.replace("CREATE", "CREATE OR REPLACE")) is None
    refused_discreetly(db, "42501", MOVE)


@pytest.mark.parametrize("encoding", ["interval"])
def test_checking_needs_the_right_to_the_schema(db, encoding):
    t = owned(db, encoding)
    become(db, "DEFAULT")
    t.behind_its_back("INSERT INTO t VALUES (7004, 1)")
    check = f"SELECT * FROM tree_check({db.value('SELECT $1::regclass::oid', 't')})"
    db.rows(f"GRANT SELECT ON t TO {WRITER}")
    assert as_writer(db, check) is None
    db.rows(f"REVOKE ALL ON SCHEMA work FROM {WRITER}")
    refused_discreetly(db, "42501", check)


def test_a_new_owner_changes_nothing(db, encoding):
    t = owned(db, encoding)
    become(db, "DEFAULT")
    db.rows(f"ALTER TABLE t OWNER TO {WRITER}")
    assert as_writer(db, "UPDATE t SET parent_id = 4 WHERE id = 2") is None
    t.holds("1(7002) 4(7003 2(7001(3)))")
    assert as_writer(db, "SELECT tree_detach('t', true)") is None


def test_operators_on_the_search_path_are_not_called(db, encoding):
    t = Table(db, encoding).create("1(2(3)) 4")
    db.rows("CREATE SCHEMA IF NOT EXISTS decoys")
    for kind in ("int", "bigint", "text", "ni_node"):
        db.rows(
            f"""CREATE OR REPLACE FUNCTION decoys.f({kind}, {kind}) RETURNS boolean
                    LANGUAGE plpgsql AS $$ BEGIN RAISE 'decoy called'; END $$"""
        )
        for sign in ("=", "<", ">", "<=", ">=", "<@"):
            db.rows(
                f"""CREATE OPERATOR decoys.{sign}
                        (FUNCTION = decoys.f, LEFTARG = {kind}, RIGHTARG = {kind})"""
            )
    try:
        db.rows("SET search_path = decoys, pg_catalog, work, public")
        t.attach()
        db.rows("SET search_path = decoys, pg_catalog")
        db.rows(
            """
            INSERT INTO work.t VALUES (6, 5), (5, 4);
            UPDATE work.t SET parent_id = 6 WHERE id OPERATOR(pg_catalog.=) 2;
            SELECT public.tree_move('work.t', 1, 4, 'after');
            SELECT public.tree_rebuild('work.t');
            SELECT public.tree_rebuild_subtree('work.t', 4);
            SELECT * FROM public.tree_check('work.t'); TABLE public.tree_tables"""
        )
    finally:
        db.rows("SET search_path = work, public; DROP SCHEMA decoys CASCADE")
    t.holds("4(5(6(2(3)))) 1")


def test_a_read_only_transaction_may_check_but_not_repair(db, encoding):
    t = Table(db, encoding).create("1 2").attach()
    t.behind_its_back(f"UPDATE t SET {COLUMNS[encoding][0]} = NULL WHERE id = 2")
    db.rows("SET default_transaction_read_only = on")
    assert db.rows("SELECT * FROM tree_check('t')")
    for call in (
        "tree_rebuild('t')",
        "tree_rebuild_subtree('t', 2)",
        "tree_detach('t')",
    ):
        fails(db, "25006", f"SELECT {call}")
    db.rows("SET default_transaction_read_only = off")
