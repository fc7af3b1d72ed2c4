from __future__ import annotations

import os
from collections.abc import Callable
from decimal import Decimal
from typing import TypeVar

from sqlalchemy import (
    FetchedValue,
    ForeignKey,
    Index,
    Text,
    column,
    create_engine,
    func,
    literal_column,
    select,
    text,
)
from sqlalchemy.dialects.postgresql.base import ischema_names
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import (
    DeclarativeBase,
    Mapped,
    Session,
    column_property,
    mapped_column,
    relationship,
)
from sqlalchemy.types import UserDefinedType

T = TypeVar("T")

# The driver takes the address from PGHOST, PGDATABASE and their like.
engine = create_engine(os.environ.get("DATABASE_URL", "postgresql+psycopg://"))


class Node(UserDefinedType[str]):
    cache_ok = True

    def get_col_spec(self, **kw: object) -> str:
        return "ni_node"


# Alembic reads the table back, and must know the type when it meets it.
ischema_names["ni_node"] = Node


class Base(DeclarativeBase):
    pass


class Folder(Base):
    __tablename__ = "folders"
    # Attaching makes these.  Alembic would drop an index that the model lacks.
    __table_args__ = (
        Index("folders_node_idx", "node"),
        Index("folders_parent_id_node_idx", "parent_id", "node"),
    )
    # With FetchedValue, this makes an INSERT and an UPDATE return the node.
    __mapper_args__ = {"eager_defaults": True}

    id: Mapped[int] = mapped_column(primary_key=True)
    parent_id: Mapped[int | None] = mapped_column(ForeignKey("folders.id"))
    name: Mapped[str] = mapped_column(Text)
    size: Mapped[int] = mapped_column(default=0)
    node: Mapped[str | None] = mapped_column(
        Node, server_default=FetchedValue(), server_onupdate=FetchedValue()
    )

    parent: Mapped[Folder | None] = relationship(remote_side=id)
    total_size: Mapped[Decimal] = column_property(
        func.tree_total(func.tree_row(literal_column("NULL::folders"), id), "size"),
        deferred=True,
    )

    def move_to(self, session: Session, parent: Folder | None) -> None:
        self.parent = parent
        # A flush of several moves goes by id, and could pass through a cycle.
        session.flush()

    def descendants(self, session: Session) -> list[Folder]:
        return self._relatives(session, "<@")

    def ancestors(self, session: Session) -> list[Folder]:
        return self._relatives(session, "@>")

    def _relatives(self, session: Session, operator: str) -> list[Folder]:
        # By the id, since self.node is stale after a move above.
        node = func.tree_node(literal_column("'folders'"), self.id)
        query = (
            select(Folder)
            .where(Folder.node.bool_op(operator)(node), Folder.id != self.id)
            .order_by(Folder.node)
        )
        return list(session.scalars(query))

    def outline(
        self, session: Session, size: int, after: int | None = None
    ) -> list[tuple[Folder, int]]:
        """A page of the rows below, with their depths.  after is the last id seen."""
        walk = text(
            "SELECT (item).*, depth FROM tree_walk(tree_row(NULL::folders, :id),"
            " max_rows => :size, after => :after)"
        ).bindparams(id=self.id, size=size, after=after)
        page = session.execute(select(Folder, column("depth")).from_statement(walk))
        return [(row.Folder, row.depth) for row in page]


class Employee(Base):
    """One table with two trees.  The second is named by its parent column."""

    __tablename__ = "staff"
    __table_args__ = (
        Index("staff_node_idx", "node"),
        Index("staff_manager_id_node_idx", "manager_id", "node"),
        Index("staff_mentor_node_idx", "mentor_node"),
        Index("staff_mentor_id_mentor_node_idx", "mentor_id", "mentor_node"),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    manager_id: Mapped[int | None] = mapped_column(ForeignKey("staff.id"))
    mentor_id: Mapped[int | None] = mapped_column(ForeignKey("staff.id"))
    name: Mapped[str] = mapped_column(Text)
    node: Mapped[str | None] = mapped_column(Node, server_default=FetchedValue())
    mentor_node: Mapped[str | None] = mapped_column(Node, server_default=FetchedValue())

    def below(self, session: Session, tree: str) -> list[Employee]:
        rows = text(
            "SELECT * FROM tree_descendants(tree_row(NULL::staff, :id),"
            " tree => CAST(:tree AS name))"
        ).bindparams(id=self.id, tree=tree)
        return list(session.scalars(select(Employee).from_statement(rows)))


def sqlstate(error: DBAPIError) -> str | None:
    """psycopg2 has another name for it than psycopg 3 and asyncpg."""
    return getattr(error.orig, "sqlstate", None) or getattr(error.orig, "pgcode", None)


def retrying(work: Callable[[Session], T], attempts: int = 10) -> T:
    """Run a transaction, and run it again if it loses a conflict."""
    while True:
        try:
            with Session(engine) as session, session.begin():
                return work(session)
        except DBAPIError as error:
            attempts -= 1
            if sqlstate(error) not in ("40001", "40P01") or attempts == 0:
                raise
