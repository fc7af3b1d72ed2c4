"""Attaching, mending and detaching the trees of a table that has several."""

import re
import subprocess

import pytest
from connection import drop_database, empty_database
from online_attach import call_sql
from several import DEFERRED, Several
from trees import attach_sql, behind_the_back, fails, mentions

TWO = ("interval", "interval")
MOVE = "UPDATE t SET a_id = 3, b_id = 11 WHERE id = 2"
ADD = "INSERT INTO t (id, a_id, b_id) VALUES (100, 4, 5)"


@pytest.fixture
def t(db):
    return Several(db, TWO).fill(12).attach().add_rules()


def refuses(t, sqlstate, sql):
    before = t.state()
    error = fails(t.db, sqlstate, sql)
    assert error.hint
    assert t.state() == before
    return error


def follow(db, hint):
    db.rows(re.findall(r"SELECT .*?;", hint)[-1])


def test_trees_and_rules_are_listed_by_their_parent_columns(db):
    t = Several(db, ("interval", "nested_set", "sorted")).fill(12).attach().add_rules()
    listed = "SELECT parent, encoding, order_by FROM tree_tables ORDER BY 1"
    assert db.rows(listed) == [
        ("a_id", "interval", None),
        ("b_id", "nested_set", None),
        ("c_id", "interval", "name"),
    ]
    assert db.value("SELECT parent FROM tree_options('t')") == "a_id"
    node = "SELECT columns ->> 'node' FROM tree_options('t', 'c_id')"
    assert db.value(node) == "c_node"
    assert db.rows("SELECT name, tree FROM tree_rules('t') ORDER BY 1") == [
        (f"{name}_{rule}", f"{name}_id") for name in "abc" for rule in ("path", "sum")
    ]
    before = t.state()
    t.attach().add_rules().sound()
    assert t.state() == before

    db.rows("ALTER TABLE t RENAME b_id TO boss")
    db.rows("UPDATE t SET boss = 11 WHERE id = 2")
    assert db.value("SELECT tree FROM tree_rules('t') WHERE name = 'b_sum'") == "boss"
    db.rows("ALTER TABLE t RENAME boss TO b_id")
    t.sound()


def test_attaching_a_tree_leaves_the_first_as_it_is(db, other):
    t = Several(db, TWO).fill(12).attach("a").add_rules("a")
    db.rows("SELECT tree_move('t', 3, 2, 'before')")
    first = "SELECT id FROM tree_descendants(tree_row(NULL::t, 1))"
    other.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    before = db.rows(first)
    db.rows(t.attach_sql("b", rewrite=True, initial_order="id DESC"))
    assert db.rows(first) == other.rows(first) == before
    fails(other, "40001", "SELECT tree_node('t', 1, tree => 'b_id')")
    other.rows("ROLLBACK")
    assert db.column("SELECT id FROM t WHERE b_id = 12 ORDER BY b_node") == [
        str(id) for id in (10, 9, 8)
    ]
    t.sound()


@pytest.mark.parametrize(
    "sqlstate, sql",
    [
        ("42704", "tree_check('t', 'name')"),
        ("42704", "tree_rebuild('t', tree => 'name')"),
        ("42704", "tree_resize('t', 9, NULL, 'name')"),
        ("42704", "tree_options('t', 'name')"),
        ("42704", "tree_detach('t', tree => 'name')"),
        ("42704", "tree_add_total('t', 'n', tree => 'name')"),
        ("42704", "tree_add_inherited('t', 'spare', '1', tree => 'name')"),
        ("22023", "tree_detach('t')"),
        ("2BP01", "tree_detach('t', tree => 'b_id')"),
        ("55000", "tree_attach('t', parent => 'b_id', order_by => 'name')"),
        ("0A000", "tree_attach('t', parent => 'c_id', id => 'spare')"),
        ("0A000", "tree_attach('t', parent => 'c_id', scope => '{tenant}')"),
        (
            "42701",
            """tree_attach('t', parent => 'c_id', columns => '{"node": "node"}')""",
        ),
        (
            "42701",
            "tree_attach('t', parent => 'c_id', adopt => true, "
            """columns => '{"node": "b_node"}')""",
        ),
        ("42P17", "tree_attach('t', parent => 'c_id', order_by => 'node')"),
        ("42P17", "tree_attach('t', parent => 'c_id', order_by => 'b_path')"),
        ("42P17", "tree_attach('t', parent => 'c_id', order_by => 'length')"),
        (
            "42P17",
            "tree_attach('t', 'nested_set', parent => 'c_id', adopt => true, "
            """columns => '{"depth": "amount"}')""",
        ),
        ("42P17", "tree_add_total('t', 'n', 'ni_depth(b_node)')"),
        ("42P17", "tree_add_total('t', 'n', 'length', tree => 'b_id')"),
        ("42P17", "tree_add_total('t', 'n', skip => 'b_path IS NULL')"),
        ("42P17", "tree_add_inherited('t', 'spare', 'length(b_path)')"),
        ("42P17", "tree_add_inherited('t', 'spare', 'length(parent.b_path)')"),
        ("42P17", "tree_add_inherited('t', 'amount', '1', true, 'b_id')"),
        ("42P17", "tree_add_inherited('t', 'b_id', 'NULL', true)"),
        ("22023", "tree_add_inherited('t', 'b_node', 'NULL', true)"),
        ("42710", "tree_add_total('t', 'a_sum', 'amount', tree => 'b_id')"),
    ],
)
def test_bad_input_changes_nothing(db, t, sqlstate, sql):
    db.rows(
        """ALTER TABLE t ADD c_id int, ADD spare int,
        ADD length int GENERATED ALWAYS AS (length(a_path)) STORED"""
    )
    error = refuses(t, sqlstate, f"SELECT {sql}")
    assert "cannot be read:" not in error.detail


def test_a_refused_write_names_its_tree(db, t):
    cycle = refuses(t, "23514", "UPDATE t SET a_id = 3, b_id = 1 WHERE id = 12")
    mentions(cycle.detail, "b_id")
    db.rows("SELECT tree_resize('t', 3, NULL, 'b_id')")
    deep = refuses(t, "54000", "UPDATE t SET b_id = 1 WHERE id = 2")
    mentions(deep.hint, "tree => 'b_id'")
    assert db.value("SELECT max_depth FROM tree_options('t')") is None
    mentions(refuses(t, "428C9", "UPDATE t SET b_node = '9' WHERE id = 2").hint, "b_id")


def test_a_table_has_room_for_32_trees(db):
    parents = [f"p{i}" for i in range(33)]
    db.rows(f"CREATE TABLE t (id int PRIMARY KEY, {' int, '.join(parents)} int)")
    for parent in parents[:-1]:
        db.rows("SELECT tree_attach('t', parent => $1)", parent)
    fails(db, "54000", "SELECT tree_attach('t', parent => 'p32')")
    db.rows("INSERT INTO t (id, p31) VALUES (1, NULL), (2, 1), (3, 2)")
    db.rows("UPDATE t SET p31 = 1, p0 = 2 WHERE id = 3")
    assert db.rows("SELECT ni_depth(node), ni_depth(p31_node) FROM t ORDER BY id") == [
        ("1", "1"),
        ("1", "2"),
        ("2", "2"),
    ]


@pytest.mark.parametrize("partitioned", [False, True])
@pytest.mark.parametrize("gone, stays", ["ab", "ba"])
def test_a_tree_is_detached_with_only_its_own_parts(db, gone, stays, partitioned):
    t = Several(db, TWO, partitioned=partitioned).fill(12).attach().add_rules()
    follow(db, fails(db, "2BP01", f"SELECT tree_detach('t', tree => '{gone}_id')").hint)
    assert db.column("SELECT DISTINCT tree FROM tree_rules('t')") == [f"{stays}_id"]
    side_tables = "SELECT tablename FROM pg_tables WHERE tablename ~ '^t.*_totals'"
    assert db.column(side_tables) == ["t_totals" if stays == "a" else "t_b_totals"]
    del t.trees[gone]
    db.rows(f"{MOVE}; {ADD}")
    t.sound()
    if gone == "a":
        error = fails(db, "22023", "SELECT tree_add_total('t', 'n')")
        mentions(error.hint, "tree => 'b_id'")
        assert db.value("SELECT tree_rebuild('t', keep_gaps => true)") == "0"
    db.rows("SELECT tree_detach('t', drop_columns => true, drop_rules => true)")
    left = "SELECT tgname FROM pg_trigger WHERE NOT tgisinternal"
    assert db.column(left) == db.column(side_tables) == []


def test_check_and_rebuild_take_one_tree_or_all(db, t):
    db.rows(behind_the_back(MOVE))
    trees = (
        "SELECT DISTINCT substring(detail FROM '\"(._id)\"') FROM tree_check('t', $1)"
    )
    assert sorted(db.column(trees, None)) == ["a_id", "b_id"]
    assert db.column(trees, "b_id") == ["b_id"]
    db.rows("SELECT tree_rebuild('t', tree => 'b_id')")
    assert db.column(trees, None) == ["a_id"]
    db.rows("SELECT tree_rebuild('t')")
    t.sound()


def test_all_trees_catch_up_after_an_absence(db, t):
    off, on = (f"ALTER TABLE t {how} TRIGGER USER" for how in ("DISABLE", "ENABLE"))
    db.rows(f"{off}; {MOVE}; {ADD}; {on}")
    t.sound()

    # A cycle in one tree leaves the whole table stale, until any tree is rebuilt.
    db.rows("SET client_min_messages = error")
    db.rows(f"{off}; UPDATE t SET b_id = 1 WHERE id = 12; {on}")
    assert db.column("SELECT problem FROM tree_health()") == ["stale upkeep"]
    fails(db, "23514", "SELECT tree_rebuild('t', tree => 'a_id')")
    db.rows("UPDATE t SET a_id = 1, b_id = NULL WHERE id = 12")
    db.rows("SELECT tree_rebuild('t', tree => 'a_id')")
    t.sound()


def test_one_attach_mends_every_tree(db, t):
    db.rows("ALTER TABLE t DROP CONSTRAINT t_b_id_fkey")
    mentions(db.value("SELECT detail FROM tree_health()"), "b_id")
    db.rows("ALTER TABLE t DROP CONSTRAINT t_a_id_fkey")
    follow(db, fails(db, "55000", ADD).hint)
    db.rows(f"{ADD}; {MOVE}")
    t.sound()


@pytest.mark.parametrize(
    "name, trigger", [("a", "nested_tree"), ("b", "nested_tree_b_id")]
)
def test_a_lost_description_is_missed(db, t, name, trigger):
    db.rows(f"DROP TRIGGER {trigger} ON t")
    mentions(fails(db, "55000", MOVE).detail, f"{name}_id")
    fails(db, "55000", t.attach_sql("b" if name == "a" else "a"))
    t.attach(name)
    db.rows(MOVE)
    t.sound()


def test_a_table_goes_on_without_a_dropped_parent_column(db, t):
    db.rows("ALTER TABLE t DROP b_id CASCADE")
    follow(db, fails(db, "55000", "UPDATE t SET a_id = 3 WHERE id = 2").hint)
    del t.trees["b"]
    db.rows("UPDATE t SET a_id = 3 WHERE id = 2")
    t.sound()


def test_attaching_confirms_no_tree_that_another_role_has_made_up(db):
    Several(db, ("interval",)).fill(6).attach()
    db.rows(
        """DROP ROLE IF EXISTS several_forger; CREATE ROLE several_forger;
        ALTER TABLE t ADD p int, ADD x int DEFAULT 7, ADD y int, ADD z int;
        GRANT USAGE ON SCHEMA work TO several_forger;
        GRANT TRIGGER ON t TO several_forger; SET ROLE several_forger;
        CREATE TRIGGER forged AFTER INSERT OR DELETE OR UPDATE OF id, p, x, y, z ON t
        EXECUTE FUNCTION tree_description('format=1', 'encoding=nested_set', 'id=1',
            'parent=2', 'scope=', 'order_by=', 'columns=3,4,5', 'max_depth=0',
            'max_children=0', 'gapless=0', 'tree=1');
        RESET ROLE"""
    )
    fails(db, "42501", "INSERT INTO t (id) VALUES (9)")
    fails(db, "42501", "SELECT tree_attach('t', parent => 'a_id')")
    db.rows("SELECT tree_detach('t', tree => 'p'); INSERT INTO t (id) VALUES (9)")
    assert db.column("SELECT DISTINCT x FROM t") == ["7"]
    db.rows("DROP OWNED BY several_forger; DROP ROLE several_forger")


def test_mending_overwrites_no_nodes_for_a_tree_that_is_made_up(db):
    Several(db, ("interval",)).fill(6).attach()
    db.rows(
        """DROP ROLE IF EXISTS several_forger; CREATE ROLE several_forger;
        ALTER TABLE t ADD p int, ADD kept ni_node DEFAULT '5.5';
        GRANT USAGE ON SCHEMA work TO several_forger;
        GRANT TRIGGER ON t TO several_forger; SET ROLE several_forger;
        CREATE TRIGGER forged AFTER INSERT OR DELETE OR UPDATE OF id, p, kept ON t
        EXECUTE FUNCTION tree_description('format=1', 'encoding=interval', 'id=1',
            'parent=2', 'scope=', 'order_by=', 'columns=3', 'max_depth=0',
            'max_children=0', 'gapless=0', 'tree=1');
        RESET ROLE"""
    )
    attach = "SELECT tree_attach('t', parent => 'a_id')"
    kept = "SELECT DISTINCT kept FROM t ORDER BY 1"
    hint = fails(db, "42501", attach).hint
    assert fails(db, "42501", "INSERT INTO t (id) VALUES (9)").hint == hint
    fails(db, "42501", "SELECT tree_rebuild('t')")

    db.rows("BEGIN")
    follow(db, hint)
    db.rows(f"{attach}; INSERT INTO t (id) VALUES (9)")
    assert db.column(kept) == ["5.5"]
    db.rows("ROLLBACK")

    db.rows(re.search(r"ALTER .*?;", hint)[0])
    db.rows(attach)
    assert db.column(kept) == list("123456")
    db.rows("DROP OWNED BY several_forger; DROP ROLE several_forger")


def test_columns_of_all_trees_change_their_type(db, t):
    db.rows("ALTER TABLE t ALTER id TYPE bigint, ALTER b_id TYPE bigint")
    db.rows("ALTER TABLE t ALTER amount TYPE numeric USING amount / 2.0")
    db.rows(f"{MOVE}; INSERT INTO t (id, a_id, b_id) VALUES (5000000000, 4, 5)")
    t.sound()


def test_partitions_come_and_go_with_all_trees(db):
    t = Several(db, ("sorted", "nested_set"), key=None, partitioned=True).fill(12)
    t.attach().add_rules()
    db.rows(
        """CREATE TABLE t2 PARTITION OF t FOR VALUES IN (2);
        INSERT INTO t (tenant, id, a_id, b_id) VALUES (2, 1, NULL, 2), (2, 2, 1, NULL);
        ALTER TABLE t DETACH PARTITION t1;
        UPDATE t1 SET a_id = 3, b_id = 11 WHERE id = 2"""
    )
    assert db.rows("SELECT * FROM tree_check('t1')") == []
    db.rows("ALTER TABLE t ATTACH PARTITION t1 FOR VALUES IN (1); TRUNCATE t0, t2")
    t.sound()

    # This one has the second tree as its first.
    db.rows(
        """CREATE TABLE t3 (LIKE t INCLUDING DEFAULTS, PRIMARY KEY (tenant, id));
        SELECT tree_attach('t3', parent => 'b_id', scope => '{tenant}', adopt => true);
        INSERT INTO t3 (tenant, id, a_id, b_id) VALUES (3, 1, NULL, 2), (3, 2, 1, NULL);
        ALTER TABLE t ATTACH PARTITION t3 FOR VALUES IN (3)"""
    )
    t.sound()

    # This one has the same first tree, another second, and a third.
    db.rows("CREATE TABLE t4 (LIKE t INCLUDING DEFAULTS, PRIMARY KEY (tenant, id))")
    own = {"scope": "{tenant}", "adopt": True}
    db.rows(attach_sql("t4", {**t.trees["a"], **own}))
    db.rows(attach_sql("t4", {**t.trees["b"], **own, "order_by": "name"}))
    db.rows("ALTER TABLE t ADD c_id int, ADD c_node ni_node")
    db.rows("ALTER TABLE t4 ADD c_id int")
    db.rows(attach_sql("t4", {**own, "parent": "c_id"}))
    db.rows(
        """INSERT INTO t4 (tenant, id, a_id, b_id)
        VALUES (4, 1, NULL, 2), (4, 2, 1, NULL);
        ALTER TABLE t ATTACH PARTITION t4 FOR VALUES IN (4)"""
    )
    t.sound()


def test_trees_share_a_source(db, t):
    db.rows(
        """CREATE TABLE pay (who int REFERENCES t, sum int);
        SELECT tree_add_total('t', 'a_pay', 'sum', 'pay');
        SELECT tree_add_total('t', 'b_pay', 'sum', 'pay', tree => 'b_id');
        INSERT INTO pay VALUES (2, 5), (4, 7), (11, 100)"""
    )
    paid = "SELECT tree_total(t, $1) FROM t WHERE id = $2"
    db.rows(MOVE)
    assert db.value(paid, "a_pay", 3) == "112"
    assert db.value(paid, "b_pay", 11) == "105"

    # Mending a shared trigger for one tree does not pass the other's total as right.
    db.rows(
        """DROP TRIGGER "!nested_tree_totals_collect" ON pay;
        INSERT INTO pay VALUES (2, 1000);
        SELECT tree_add_total('t', 'a_pay', 'sum', 'pay')"""
    )
    assert db.value(paid, "a_pay", 3) == "1112"
    follow(db, fails(db, "55000", paid, "b_pay", 11).hint)
    db.rows("SELECT tree_drop_total('t', 'a_pay'); DELETE FROM pay WHERE sum = 5")
    assert db.value(paid, "b_pay", 11) == "1100"
    t.sound()


@pytest.mark.parametrize("partitioned", [False, True])
def test_the_first_tree_works_while_another_is_attached_online(db, partitioned):
    t = Several(db, ("nested_set", "sorted"), partitioned=partitioned).fill(12)
    t.attach("a").add_rules("a")
    second = t.trees.pop("b")
    call = call_sql(**second, batch_rows=2, adopt=True)
    db.rows(
        "ALTER TABLE t ADD b_node ni_node "
        "CONSTRAINT stop CHECK (id <> 5 OR b_node IS NULL)"
    )
    fails(db, "23514", call)
    assert all("b_id" in row for row in db.column("SELECT detail FROM tree_health()"))
    fails(db, "55000", "SELECT tree_check('t', 'b_id')")

    db.rows(f"{MOVE}; {ADD}; SELECT tree_rebuild('t'); {t.attach_sql('a')}")
    if partitioned:
        db.rows("CREATE TABLE t2 PARTITION OF t FOR VALUES IN (2)")
        db.rows("INSERT INTO t (tenant, id) VALUES (2, 1)")
    assert t.faults() == db.rows("SELECT * FROM tree_check('t')") == []
    db.rows("ALTER TABLE t DROP CONSTRAINT stop")
    db.rows(call)
    t.trees["b"] = second
    t.sound()


def test_one_tree_waits_for_a_missing_parent_while_the_other_moves(db):
    t = Several(db, TWO, key=DEFERRED).fill(12).attach().add_rules()
    db.rows(
        """BEGIN; INSERT INTO t (id, a_id, b_id) VALUES (100, 4, 101);
        UPDATE t SET a_id = 3 WHERE id = 2;
        INSERT INTO t (id, a_id, b_id) VALUES (101, 100, 5); COMMIT"""
    )
    t.sound()


def test_a_trigger_changes_one_tree_in_the_upkeep_of_another(db):
    t = Several(db, TWO).fill(12).attach().add_rules("b")
    db.rows(
        """SELECT tree_add_inherited('t', 'a_path',
                                  $$coalesce(parent.a_path, '') || 'x'$$);
        CREATE FUNCTION follow() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN
            IF tree_is_upkeep() AND NEW.a_path <> OLD.a_path THEN
                NEW.b_id := 12; NEW.amount := 50; NEW.name := 'moved';
            END IF;
            RETURN NEW;
        END $$;
        CREATE TRIGGER follow BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION follow();
        UPDATE t SET a_id = 3 WHERE id = 2"""
    )
    assert db.column(
        "SELECT id FROM t WHERE amount = 50 AND b_id = 12 ORDER BY id"
    ) == [str(id) for id in (4, 5, 8, 9, 10, 11)]
    t.sound()


def test_a_written_row_is_stored_once_with_the_values_of_all_trees(db):
    t = Several(db, ("interval", "sorted")).fill(12).attach().add_rules()
    values = "ctid, node, b_node, a_path, b_path"
    for sql, id in (ADD, 100), ("UPDATE t SET a_id = 3, b_id = 6 WHERE id = 100", 100):
        returned = db.rows(f"{sql} RETURNING {values}")
        assert returned == db.rows(f"SELECT {values} FROM t WHERE id = $1", id)
    t.sound()


def test_a_policy_holds_a_row_to_its_place_in_a_later_tree(db):
    t = Several(db, ("interval", "nested_set")).fill(12).attach()
    db.rows(
        """DROP ROLE IF EXISTS several_clerk; CREATE ROLE several_clerk;
        GRANT USAGE ON SCHEMA work TO several_clerk; GRANT ALL ON t TO several_clerk;
        ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY shallow ON t USING (true) WITH CHECK (b_depth <= 3);
        SET ROLE several_clerk; UPDATE t SET a_id = 3, b_id = 11 WHERE id = 2"""
    )
    fails(db, "42501", "UPDATE t SET a_id = 1, b_id = 1 WHERE id = 2")
    db.rows("RESET ROLE; DROP OWNED BY several_clerk; DROP ROLE several_clerk")
    t.sound()


def test_a_dump_restores_all_trees(db):
    t = Several(db, ("pmptt", "sorted", "interval"), partitioned=True).fill(12)
    t.attach().add_rules()
    db.rows("SELECT tree_detach('t', true, true, 'a_id')")
    del t.trees["a"]
    dump = subprocess.run(
        ["pg_dump", db.dbname], capture_output=True, check=True
    ).stdout
    t.db = empty_database("several_restored")
    restore = ["psql", "-Xq", "-vON_ERROR_STOP=1", t.db.dbname]
    subprocess.run(restore, input=dump, capture_output=True, check=True)
    t.db.rows("SET search_path = work, public")
    t.db.rows(f"{MOVE}; UPDATE t SET c_id = 3 WHERE id = 2")
    t.sound()
    fails(t.db, "22023", "SELECT tree_options('t')")
    t.db.close()
    drop_database("several_restored")
