"""Adding a rule neither guesses what was meant nor erases data."""

import re

import pytest
from folders import folders, total
from trees import fails, mentions

OWNERS = "SELECT tree_add_inherited('t', 'owner', 'coalesce(parent.owner, name)'{})"


@pytest.mark.parametrize(
    "arguments, name, summed, counted",
    [
        ("", "w", "21", "6"),
        (", source => 'files'", "size", "210", "6"),
        (", source => 'files', skip => 'id = 2'", "w", "7", "2"),
    ],
)
def test_a_total_named_as_a_column_needs_a_value(db, arguments, name, summed, counted):
    t = folders(db, "interval")
    call = f"SELECT tree_add_total('t', '{name}'{arguments})"
    offered = re.findall(r"call (.*?\))\.(?: |$)", t.refuses("22023", call).hint)
    assert db.rows("SELECT * FROM tree_rules('t')") == []
    db.rows(f"SELECT {offered[0]}")
    assert total(db, 1, name) == summed
    db.rows(f"SELECT tree_drop_total('t', '{name}'); SELECT {offered[1]}; {call}")
    assert total(db, 1, name) == counted


def test_an_inherited_column_keeps_its_values_unless_told(db, encoding):
    t = folders(db, encoding)
    db.rows(
        """ALTER TABLE t ADD owner text NOT NULL DEFAULT 'n1';
        UPDATE t SET owner = 'ann' WHERE id = 4"""
    )
    for refused in "", ", overwrite => NULL":
        mentions(t.refuses("55000", OWNERS.format(refused)).message, 3, "owner")
    fails(db, "23502", "INSERT INTO t (id, owner) VALUES (9, NULL)")
    assert db.value(OWNERS.format(", overwrite => true")) == "3"
    assert set(t.values("owner").values()) == {"n1", "n7"}


def test_nulls_equal_values_and_a_rules_own_values_are_no_loss(db):
    t = folders(db, "interval")
    db.rows("ALTER TABLE t ADD owner text; UPDATE t SET owner = 'n1' WHERE id < 4")
    assert db.value(OWNERS.format("")) == "5"
    db.rows(
        """SET session_replication_role = replica;
        UPDATE t SET owner = 'stale' WHERE id = 8; RESET session_replication_role"""
    )
    assert db.value(OWNERS.format("")) == "1"
    t.sound()


def test_losses_are_counted_in_all_partitions(db):
    db.rows(
        """CREATE TABLE t (s int, id int, parent_id int, name text, owner text,
            PRIMARY KEY (s, id)) PARTITION BY LIST (s);
        CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1);
        CREATE TABLE t2 PARTITION OF t DEFAULT;
        INSERT INTO t SELECT s, id, nullif(id - 1, 0), 'ann', 'bob'
        FROM generate_series(1, 3) s, generate_series(1, 4) id;
        SELECT tree_attach('t', scope => '{s}')"""
    )
    mentions(fails(db, "55000", OWNERS.format("")).message, 12)
