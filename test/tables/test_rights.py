"""Upkeep needs no right of the writer, lends it none, and shows it no secret."""

import subprocess

from harness import new_database
from trees import COLUMNS, Table, cases, fails, same

db = new_database("table_rights")
case = cases(db)

OWNER, WRITER = "table_rights_owner", "table_rights_writer"
for role in (OWNER, WRITER):
    db.rows(f"DROP ROLE IF EXISTS {role}; CREATE ROLE {role}")

# The rows from 7000 up are those that the writer must not learn of.
START = "1(2(7001(3)) 7002) 4(7003)"


def become(role):
    db.rows(f"SET SESSION AUTHORIZATION {role}")


def owned(encoding, key="", attach=True, **options):
    """A table that an ordinary role has made and attached."""
    db.rows(f"GRANT ALL ON SCHEMA work TO {OWNER}, {WRITER}")
    become(OWNER)
    t = Table(db, encoding).create(START, key)
    return t.attach(**options) if attach else t


def hide_rows():
    db.rows(
        f"""
        GRANT SELECT, INSERT, UPDATE, DELETE ON t TO {WRITER};
        ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY low ON t USING (id < 7000)"""
    )


def as_writer(sql):
    """The statement's error, or None."""
    become(WRITER)
    error = db.error(sql)
    become("DEFAULT")
    return error


def refused_discreetly(sqlstate, sql, secret="700"):
    error = as_writer(sql)
    same((sql, error and error.sqlstate), (sql, sqlstate))
    assert secret not in str(error), error


@case()
def a_move_takes_hidden_rows_along(encoding):
    t = owned(encoding)
    hide_rows()
    same(as_writer("INSERT INTO t VALUES (5, 1), (6, 7001)"), None)
    same(as_writer("UPDATE t SET parent_id = 4 WHERE id = 2"), None)
    t.holds("1(7002 5) 4(7003 2(7001(3 6)))")
    same(as_writer("SELECT tree_move('t', 2, 1, 'first_child')"), None)
    t.holds("1(2(7001(3 6)) 7002 5) 4(7003)")


@case()
def forced_row_security_hides_nothing_from_upkeep(encoding):
    t = owned(encoding, attach=False)
    hide_rows()
    db.rows("ALTER TABLE t FORCE ROW LEVEL SECURITY")
    t.attach()
    db.rows("UPDATE t SET parent_id = 4 WHERE id = 2")
    same(db.rows("SELECT * FROM tree_check('t')"), [])
    db.rows("SELECT tree_rebuild('t')")
    become("DEFAULT")
    t.holds("1(7002) 4(7003 2(7001(3)))")


@case()
def errors_name_no_hidden_row(encoding):
    owned(encoding, max_depth=4)
    hide_rows()
    refused_discreetly("23514", "UPDATE t SET parent_id = 3 WHERE id = 2")
    refused_discreetly(
        "54000",
        "INSERT INTO t VALUES (5, 4), (6, 5); UPDATE t SET parent_id = 6 WHERE id = 2",
    )
    depth = {"interval": "ni_depth(node)", "pmptt": "level"}.get(encoding, "depth")
    db.rows(
        f"ALTER TABLE t ADD CHECK (id < 7000 OR {depth} > 1 AND "
        f"{depth} <> 2 OR id > 7001)"
    )
    refused_discreetly("23514", "UPDATE t SET parent_id = NULL WHERE id = 2")


@case()
def the_error_of_an_unplaced_row_does_not_name_a_hidden_one(encoding):
    t = owned(encoding)
    hide_rows()
    become("DEFAULT")
    t.behind_its_back("INSERT INTO t VALUES (7004, 3), (5, 7004), (7005, 7009)")
    for sql in (
        "INSERT INTO t VALUES (6, 5)",
        "UPDATE t SET parent_id = 4 WHERE id = 2",
    ):
        assert "700" not in str(as_writer(sql))
    become(WRITER)
    if not db.error("SELECT * FROM tree_check('t')"):
        assert "700" not in str(db.rows("SELECT * FROM tree_check('t')"))


@case()
def a_writer_needs_no_right_on_the_tree_columns(encoding):
    t = owned(encoding)
    db.rows(
        "GRANT SELECT (id), INSERT (id, parent_id), UPDATE "
        f"(parent_id), DELETE ON t TO {WRITER}"
    )
    for sql in (
        "INSERT INTO t (id, parent_id) VALUES (6, 5), (5, 4)",
        "UPDATE t SET parent_id = 6 WHERE id = 2",
        "DELETE FROM t WHERE id = 7003",
    ):
        same(as_writer(sql), None)
    t.holds("1(7002) 4(5(6(2(7001(3)))))")


@case()
def errors_show_no_column_that_the_writer_may_not_read(encoding):
    owned(encoding, max_depth=4)
    db.rows(f"GRANT SELECT (name), UPDATE (parent_id) ON t TO {WRITER}")
    refused_discreetly("23514", "UPDATE t SET parent_id = 3 WHERE name = 'n2'")
    refused_discreetly("54000", "UPDATE t SET parent_id = 3 WHERE name = 'n7003'")
    depth = {"interval": "ni_depth(node)", "pmptt": "level"}.get(encoding, "depth")
    db.rows(f"ALTER TABLE t ADD CHECK ({depth} <> 2 OR id <> 7001)")
    error = as_writer("UPDATE t SET parent_id = NULL WHERE name = 'n2'")
    same(error.sqlstate, "23514")
    assert "7001" not in str(error).replace("n7001", ""), error


@case()
def the_tables_code_runs_as_the_writer(encoding):
    owned(encoding)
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
    same(as_writer("UPDATE t SET parent_id = 4 WHERE id = 2"), None)
    same(db.rows("SELECT who, count(*) >= 9 FROM log GROUP BY 1"), [(WRITER, "t")])


@case()
def only_the_owner_attaches_and_repairs(encoding):
    t = owned(encoding, attach=False)
    db.rows(f"GRANT SELECT, INSERT, UPDATE, DELETE ON t TO {WRITER}")
    refused_discreetly("42501", t.attach_sql())
    t.attach()
    refused_discreetly("42501", "SELECT tree_detach('t')")
    refused_discreetly("42501", "SELECT tree_resize('t', 9, 9)")
    db.rows(f"REVOKE ALL ON t FROM {WRITER}")
    for call in (
        "* FROM tree_check('t')",
        "tree_rebuild('t')",
        "tree_rebuild_subtree('t', 1)",
        "tree_move('t', 2, 4)",
        "tree_delete('t', 3)",
    ):
        refused_discreetly("42501", f"SELECT {call}")
    db.rows(f"GRANT SELECT ON t TO {WRITER}")
    for call in ("tree_rebuild('t')", "tree_rebuild_subtree('t', 1)"):
        refused_discreetly("42501", f"SELECT {call}")
    refused_discreetly("42501", "SELECT tree_move('t', 4, 1, 'before')")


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


@case("nested_set")
def the_trigger_right_borrows_no_column(encoding):
    for a, b, c in (("low", "high", "pay"), COLUMNS[encoding]):
        db.rows("DROP TABLE IF EXISTS t")
        t = owned(encoding, attach=False)
        db.rows(
            f"""
            ALTER TABLE t ADD {a} int, ADD {b} int, ADD {c} int;
            UPDATE t SET {a} = id, {b} = 9000 - id, {c} = 7000;
            CREATE INDEX ON t ({a}); CREATE INDEX ON t (parent_id, {a}); {LIMITED}"""
        )
        same(as_writer(forge_sql(f"{a}, {b}, {c}")), None)
        refused_discreetly("42501", DEPTHS)
        refused_discreetly("42501", MOVE)
        same(db.column("SELECT problem FROM tree_health()"), ["unconfirmed upkeep"])
        if c == "pay":
            t.refuses("42501", MOVE)
        db.rows("SELECT tree_detach('t')")


@case("nested_set")
def the_trigger_right_does_not_make_a_hidden_column_the_parent(encoding):
    """The positions that its own writes are given would show what is in it."""
    t = owned(encoding)
    db.rows(
        f"""GRANT TRIGGER, SELECT (id, {t.columns}), UPDATE ({t.columns}), INSERT
        ON t TO {WRITER}; {UNCONFIRM}"""
    )
    refused_discreetly("42501", "INSERT INTO t VALUES (5, 4)")
    t.attach()
    same(as_writer("INSERT INTO t VALUES (5, 4)"), None)


@case()
def ordinary_grants_need_no_confirming(encoding):
    t = owned(encoding)
    db.rows(UNCONFIRM)
    for grant in (
        "ALL ON t",
        "SELECT (id, parent_id), UPDATE (parent_id) ON t",
        "pg_read_all_data, pg_write_all_data",
    ):
        db.rows(f"GRANT {grant} TO {WRITER}")
        same((grant, as_writer(MOVE)), (grant, None))
        same(db.rows("SELECT * FROM tree_health()"), [])
        t.holds("1(7002) 4(7003 2(7001(3)))")
        db.rows(
            f"REVOKE {grant} FROM {WRITER}; UPDATE t SET parent_id = 1 WHERE id = 2"
        )


@case()
def the_owner_confirms_a_tree_that_others_could_have_described(encoding):
    t = owned(encoding)
    db.rows(f"GRANT ALL ON t TO {WRITER}; {UNCONFIRM}")
    same(as_writer(MOVE), None)
    db.rows(f"REVOKE ALL ON t FROM {WRITER}; {LIMITED}")
    refused_discreetly("42501", MOVE)
    become(OWNER)
    db.rows("INSERT INTO t VALUES (5, 4)")
    t.attach()
    db.rows("SELECT tree_resize('t', 7, $1)", 10 if encoding == "pmptt" else None)
    t.options["max_depth"] = 7
    same(as_writer("UPDATE t SET parent_id = 5 WHERE id = 2"), None)
    t.holds("1(7002) 4(7003 5(2(7001(3))))")
    same(db.rows("SELECT * FROM tree_health()"), [])

    # The owner's word comes through a dump, and goes if another replaces the trigger.
    dump = ["pg_dump", "--table=work.t", db.dbname]
    script = subprocess.check_output(dump)
    db.rows("DROP TABLE t")
    load = ["psql", "-Xq", "-vON_ERROR_STOP=1", f"-cSET ROLE {OWNER}", "-f-", db.dbname]
    subprocess.run(load, input=script, stdout=subprocess.DEVNULL, check=True)
    same(as_writer(MOVE), None)
    again = db.value(
        "SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE tgname = 'nested_tree'"
    )
    same(as_writer(again.replace("CREATE", "CREATE OR REPLACE")), None)
    refused_discreetly("42501", MOVE)


@case("interval")
def checking_needs_the_right_to_the_schema(encoding):
    t = owned(encoding)
    become("DEFAULT")
    t.behind_its_back("INSERT INTO t VALUES (7004, 1)")
    check = f"SELECT * FROM tree_check({db.value('SELECT $1::regclass::oid', 't')})"
    db.rows(f"GRANT SELECT ON t TO {WRITER}")
    same(as_writer(check), None)
    db.rows(f"REVOKE ALL ON SCHEMA work FROM {WRITER}")
    refused_discreetly("42501", check)


@case()
def a_new_owner_changes_nothing(encoding):
    t = owned(encoding)
    become("DEFAULT")
    db.rows(f"ALTER TABLE t OWNER TO {WRITER}")
    same(as_writer("UPDATE t SET parent_id = 4 WHERE id = 2"), None)
    t.holds("1(7002) 4(7003 2(7001(3)))")
    same(as_writer("SELECT tree_detach('t', true)"), None)


@case()
def operators_on_the_search_path_are_not_called(encoding):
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


@case()
def a_read_only_transaction_may_check_but_not_repair(encoding):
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
