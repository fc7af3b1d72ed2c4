"""The section on changes of schema."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from arena import Run, agree
from connection import Connection, drop_database, empty_database, new_database
from measure import compete, timed
from results import Result, Target


def _ruled_table(db: Connection, table: str, rows: int) -> None:
    db.rows(
        f"""CREATE TABLE {table} (id int PRIMARY KEY, parent_id int, name varchar(20),
                                 initials text, size numeric(8, 2));
        INSERT INTO {table}
        SELECT n, nullif(n / 10, 0), 'n' || n, NULL, 1
        FROM generate_series(1, {rows}) n;
        SELECT tree_attach('{table}', order_by => 'name', rewrite => true);
        SELECT tree_add_total('{table}', 'bytes', 'size');
        SELECT tree_add_inherited('{table}', 'initials',
                                  $$coalesce(parent.initials, '') || left(name, 1)$$)"""
    )


def _lengthen(run: Run) -> Result:
    db = new_database("bench_types")
    sizes = {"small": 100 if run.smoke else 1000, "large": run.at_most(1_000_000)}
    lengths = iter(range(21, 1000))

    def lengthen(table: str) -> float:
        n = next(lengths)
        changes = f"ALTER name TYPE varchar({n}), ALTER size TYPE numeric({n}, 2)"
        return timed(db, f"ALTER TABLE {table} {changes}")

    for table, rows in sizes.items():
        _ruled_table(db, table, rows)
        lengthen(table)
    small, large = (f"{rows:,} rows" for rows in sizes.values())
    result = compete(
        "Lengthen a name that sorts and a number that is summed",
        {large: partial(lengthen, "large"), small: partial(lengthen, "small")},
        run.rounds * 3,
        [Target(large, small, 1 / 1.2)],
    )
    for table, rows in sizes.items():
        total = f"SELECT sum(tree_total(t, 'bytes')) FROM {table} t WHERE id < 10"
        agree(f"the total of {table}", float(db.value(total) or 0), rows)
        agree(f"{table}", db.rows(f"SELECT * FROM tree_check('{table}') LIMIT 5"), [])
    db.close()
    drop_database(db.dbname)
    return result


def _other_tables(run: Run) -> Result:
    """Rolled back and vacuumed, so that the catalogs are alike in every round."""
    sessions = {
        "with the extension": new_database("bench_with"),
        "without": empty_database("bench_without"),
    }
    _ruled_table(sessions["with the extension"], "t", 100)
    commands = [
        command.format(n)
        for n in range(run.scaled(1000) // 4 + run.smoke)
        for command in (
            "CREATE TABLE u{} (id int PRIMARY KEY, name varchar(20))",
            "ALTER TABLE u{} ADD size int",
            "ALTER TABLE u{} ALTER name TYPE varchar(40)",
            "ALTER TABLE u{} ENABLE TRIGGER ALL",
        )
    ]

    def migrate(db: Connection) -> float:
        db.rows("BEGIN")
        seconds = sum(timed(db, command) for command in commands)
        made = db.value("SELECT count(*) FROM pg_attribute WHERE atttypmod = 44")
        agree("the columns that were altered", made, str(len(commands) // 4))
        db.rows("ROLLBACK")
        db.rows("VACUUM")
        return seconds

    result = compete(
        f"{len(commands):,} CREATE TABLE and ALTER TABLE commands on other tables",
        {name: partial(migrate, db) for name, db in sessions.items()},
        run.rounds * 2,
        [Target("with the extension", "without", 1 / 1.05)],
    )
    for db in sessions.values():
        db.close()
        drop_database(db.dbname)
    return result


def schema_changes(run: Run) -> Iterator[Result]:
    """Changes of schema

    A change of type that rewrites nothing, on a sorted tree with a total and an
    inherited column. Then what the event triggers cost the commands that do not
    concern them.
    """
    yield _lengthen(run)
    yield _other_tables(run)
