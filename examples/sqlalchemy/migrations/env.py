from alembic import context
from models import Base, engine


def include_name(name: str | None, kind: str, parents: object) -> bool:
    """The totals' table is the extension's, and has no model."""
    return (kind, name) != ("table", "folders_totals")


with engine.connect() as connection:
    context.configure(
        connection,
        target_metadata=Base.metadata,
        include_name=include_name,
        transaction_per_migration=True,
    )
    with context.begin_transaction():
        context.run_migrations()
