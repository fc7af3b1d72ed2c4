from alembic import op

revision = "2"
down_revision = "1"

TREES = "manager_id", "mentor_id"


def upgrade() -> None:
    op.execute("CREATE EXTENSION IF NOT EXISTS nested_tree")
    # The procedure commits as it goes.  If it is interrupted, upgrade again.
    with op.get_context().autocommit_block():
        op.execute("CALL tree_attach_concurrently('folders')")
        for tree in TREES:
            op.execute(f"CALL tree_attach_concurrently('staff', parent => '{tree}')")
    op.execute("SELECT tree_add_total('folders', 'size', value => 'size')")


def downgrade() -> None:
    op.execute(
        "SELECT tree_detach('folders', drop_columns => true, drop_rules => true)"
    )
    for tree in TREES:
        op.execute(f"SELECT tree_detach('staff', true, tree => '{tree}')")
    op.execute("DROP EXTENSION nested_tree")
