"""A publication that would give its subscribers wrong totals is refused."""

import pytest
from trees import fails, said

WHOLE = {"t": "", "files": "", "t_totals": ""}


@pytest.fixture
def tenants(db):
    db.rows(
        """CREATE TABLE t (tenant int, id int, parent_id int, w int, gone boolean,
            note text, PRIMARY KEY (tenant, id));
        CREATE TABLE files (size int, folder int, org bigint,
            FOREIGN KEY (org, folder) REFERENCES t);
        SELECT tree_attach('t', scope => '{tenant}');
        SELECT tree_add_total('t', 'weight', 'w', skip => 'gone'),
            tree_add_total('t', 'largest', 'size', 'files', aggregate => 'max')"""
    )
    yield
    db.rows("DROP PUBLICATION IF EXISTS p")


def publish(**clauses):
    tables = ", ".join(f"{t} {clause}" for t, clause in {**WHOLE, **clauses}.items())
    return f"CREATE PUBLICATION p FOR TABLE {tables}"


@pytest.mark.parametrize(
    "command",
    [
        publish(t="WHERE (id > 5)"),
        publish(t="WHERE (tenant = 1 AND w > 0)"),
        publish(files="WHERE (size > 5)"),
        publish(t_totals="WHERE (id > 5)"),
        publish(t_totals="WHERE (tenant = 1)"),
        publish(t="WHERE (tenant = 1)", files="WHERE (org = 2)"),
        publish(t="(tenant, id, parent_id, node, gone)"),
        publish(t="(tenant, id, parent_id, node, w)"),
        publish(files="(org, folder)"),
        publish(t_totals="(tenant, id, slot, weight, largest)"),
        publish() + " WITH (publish = 'insert, update')",
        publish() + "; ALTER PUBLICATION p SET (publish = 'insert')",
        """CREATE PUBLICATION p FOR TABLE t WHERE (id > 5), files;
        ALTER PUBLICATION p ADD TABLE t_totals""",
    ],
)
def test_a_part_of_a_tree_is_refused(db, tenants, command):
    assert fails(db, "0A000", command).hint
    assert db.rows("SELECT FROM pg_publication") == []


@pytest.mark.parametrize(
    "command",
    [
        publish(),
        publish(t="(tenant, id, parent_id, node, w, gone) WHERE (tenant = 1)"),
        publish(
            t="WHERE (tenant = 1)",
            files="WHERE (org = 1)",
            t_totals="WHERE (tenant = 1)",
        ),
        "CREATE PUBLICATION p FOR ALL TABLES",
    ],
)
def test_whole_scopes_are_published_without_a_word(db, tenants, command):
    assert "totals" not in said(db, command)


@pytest.mark.parametrize(
    "tables, warning",
    [
        ("TABLE t WHERE (id > 5)", "ADD TABLE work.t_totals"),
        ("ALL TABLES WITH (publish = 'insert')", "some operations"),
    ],
)
def test_one_that_may_serve_another_purpose_gets_a_warning(
    db, tenants, tables, warning
):
    assert warning in said(db, f"CREATE PUBLICATION p FOR {tables}")


def test_a_new_total_is_checked_too(db, tenants):
    db.rows(publish(t="(tenant, id, parent_id, node, w, gone)"))
    fails(db, "0A000", "SELECT tree_add_total('t', 'letters', 'length(note)')")
