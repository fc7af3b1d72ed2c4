"""A database that holds one tree, in as many ways as are asked for."""

from __future__ import annotations

import csv
import io
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from connection import Connection, SqlError, new_database
from contenders import PATHS, RECURSIVE, Contender
from forests import ROOT, Tree, recursive, repeated

# For every contender alike.
SETTINGS = {
    "plan_cache_mode": "force_generic_plan",
    "max_parallel_workers_per_gather": "0",
    "max_parallel_maintenance_workers": "0",
    "jit": "off",
    "random_page_cost": "1.1",
    "work_mem": "512MB",
    "maintenance_work_mem": "1GB",
}
CHECKSUM = "SELECT sum(id + octet_length(name) + 1) FROM ({}) AS found"
# Paths and closures grow with the sum of all depths.
_MOST_PAIRS = 60_000_000
_LIMIT_EXCEEDED = "54000"
_STARTED = time.monotonic()


class WrongAnswer(Exception):
    pass


def agree(what: str, got: object, expected: object) -> None:
    if got != expected:
        raise WrongAnswer(f"{what}: got {got!r:.200}, expected {expected!r:.200}")


def progress(message: str) -> None:
    minutes, seconds = divmod(int(time.monotonic() - _STARTED), 60)
    print(f"[{minutes:2}:{seconds:02}] {message}", file=sys.stderr, flush=True)


def as_csv(rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()


def as_array(numbers: Iterable[int]) -> str:
    return "'{" + ",".join(map(str, numbers)) + "}'::bigint[]"


class Arena:
    def __init__(self, name: str, tree: Tree, order: str) -> None:
        progress(f"loading {len(tree):,} rows")
        self.tree = tree
        first = new_database(f"bench_{name}")
        for setting, value in SETTINGS.items():
            first.rows(f"ALTER DATABASE {first.dbname} SET {setting} = '{value}'")
        first.close()
        self.db = Connection(first.dbname)
        self._built: dict[Contender, bool] = {}
        self.db.rows(
            """CREATE EXTENSION ltree;
               CREATE UNLOGGED TABLE source (
                   place bigint, id bigint, parent_id bigint, name text, size integer,
                   lft integer, rgt integer)"""
        )
        self.db.copy_in(
            "COPY source FROM STDIN (FORMAT csv, FORCE_NOT_NULL (name))",
            as_csv(self._source_row(*pair) for pair in enumerate(tree.in_order(order))),
        )
        self.db.rows("VACUUM ANALYZE source")

    def _source_row(self, place: int, row: int) -> Sequence[object]:
        tree = self.tree
        parent = None if tree.parents[row] == ROOT else tree.ids[tree.parents[row]]
        left = 2 * tree.ranks[row] - tree.depths[row] + 2
        own = tree.ids[row], parent, tree.names[row], tree.lengths[row]
        return (place, *own, left, left + 2 * tree.sizes[row] - 1)

    def reconnect(self) -> None:
        self.db.close()
        self.db = Connection(self.db.dbname)

    def close(self) -> None:
        self.db.close()
        admin = Connection("postgres")
        admin.rows(f"DROP DATABASE {self.db.dbname} WITH (FORCE)")
        admin.close()

    def number(self, sql: str) -> float:
        return float(self.db.value(sql) or 0)

    @property
    def has_too_many_pairs(self) -> bool:
        return sum(self.tree.depths) > _MOST_PAIRS

    def holds(self, contender: Contender) -> bool:
        """Build its table if need be.  False if the tree is too deep for it."""
        if contender not in self._built:
            progress(f"building {contender.name}")
            self._built[contender] = self._build(contender)
        return self._built[contender]

    def _build(self, contender: Contender) -> bool:
        if contender.stores_paths:
            if self.has_too_many_pairs:
                progress(f"{contender.name} is left out: its size grows with the depth")
                return False
            self.db.rows(PATHS)
        try:
            self.db.rows(contender.sql(contender.build))
        except SqlError as error:
            # GiST reports a pair of keys that overflows a page as an internal error.
            if error.sqlstate != _LIMIT_EXCEEDED and "index page" not in error.message:
                raise
            progress(f"{contender.name} is left out: {error.message}")
            return False
        self.vacuum(contender, "FREEZE, ANALYZE")
        return True

    def tables(self, contender: Contender) -> list[str]:
        names = self.db.column(
            "SELECT tablename FROM pg_tables"
            " WHERE tablename ~ ('^' || $1 || '(_pairs|_products|_totals)?$')",
            contender.table,
        )
        return list(map(str, names))

    def vacuum(self, contender: Contender, options: str = "INDEX_CLEANUP ON") -> None:
        self.db.rows(f"VACUUM ({options}) {', '.join(self.tables(contender))}")

    def verify(self, contenders: Sequence[Contender], ids: Sequence[int]) -> None:
        """After writes: all have the same parents, and subtrees that follow them."""
        progress("checking the tables")
        first = None
        for contender in filter(self.holds, contenders):
            parents = self.db.rows(
                f"""SELECT count(*), sum(hashint8(id # coalesce(parent_id, 0) << 20))
                    FROM {contender.table}"""
            )
            first = first or parents
            agree(f"the parents in {contender.name}", parents, first)
            for query in ("subtree", "lineage"):
                own, walked = (
                    self.db.rows(
                        contender.sql(
                            f"""SELECT id, ({CHECKSUM.format(getattr(way, query))})
                                FROM {{t}} p WHERE id = ANY ({as_array(ids)})
                                ORDER BY id"""
                        )
                    )
                    for way in (contender, RECURSIVE)
                )
                agree(f"each {query} in {contender.name}", own, walked)
            if contender.attached:
                self.require_sound(contender.table)

    def require_sound(self, table: str) -> None:
        faults = self.db.rows("SELECT * FROM tree_check($1) LIMIT 3", table)
        agree(f"the faults in {table}", faults, [])


@dataclass
class Run:
    """What the user asked for."""

    tree: Tree
    order: str
    rounds: int
    smoke: bool

    @cached_property
    def arena(self) -> Arena:
        return Arena("data", self.tree, self.order)

    @cached_property
    def million(self) -> Arena:
        """33 branches of 30,000 rows, 16 levels deep on average, nearly in order."""
        branch = recursive(self.at_most(1_000_000) * 3 // 100 + 1)
        return Arena("million", repeated(branch, 33, 5), "nearly tree")

    def at_most(self, rows: int) -> int:
        """A section's own tree is no larger than the user's, so ROWS shortens all."""
        return max(min(rows, len(self.tree)), 200)

    @property
    def long_rounds(self) -> int:
        """For work on the whole table."""
        return (self.rounds + 2) // 3

    def scaled(self, amount: int) -> int:
        return max(2, amount // 200) if self.smoke else amount
