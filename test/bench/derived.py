"""The sections on totals and inherited columns."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import forests
from arena import Arena, Run, agree, as_csv, progress
from contenders import COPY_SOURCE, INTERVAL, KEYS, LTREE, Contender, trigger
from crowd import Mix, eight_clients
from measure import compete, reader, timed
from reads import read
from results import Result, Target, ratio
from writes import INSERT, fresh_table, to_and_fro, write


def totals(run: Run) -> Iterator[Result]:
    """Totals

    The total is the number of rows in each subtree. `ltree` counts them.
    """
    arena, tree = run.arena, run.tree
    if max(tree.depths) > 1000 and not arena.holds(INTERVAL):
        return
    summed = replace(
        INTERVAL,
        name="`tree_total`",
        table="summed",
        build="SELECT",
        count="SELECT tree_total(p, 'rows')",
    )

    def attach() -> float:
        fresh_table(arena, summed.table)
        seconds = timed(arena.db, "SELECT tree_attach('summed')")
        arena.vacuum(summed, "ANALYZE")
        return seconds

    add, peer = "`tree_add_total`", "`tree_attach`"
    samples: dict[str, list[float]] = {add: [], peer: []}
    for _ in range(run.long_rounds):
        progress("attaching, and adding a total")
        samples[peer].append(attach())
        samples[add].append(timed(arena.db, "SELECT tree_add_total('summed', 'rows')"))

    ways = [summed, LTREE]
    target = Target(summed.name, LTREE.name, 1000)
    small = read(run, arena, ways, "count", tree.sized(10, 10, 3))
    middle = read(run, arena, ways, "count", tree.about(120_000, 3), [target])
    large = read(run, arena, ways[:1], "count", tree.about(1_000_000, 3))
    yield from (small, middle, large)
    yield ratio("The last over the first", summed.name, large, small, 2)
    yield Result(f"For {len(tree):,} rows", samples, [Target(add, peer, 1)])
    arena.db.rows("SELECT tree_detach('summed', drop_rules => true); DROP TABLE summed")


_GREATEST = replace(
    INTERVAL,
    name="a greatest value",
    table="with_max",
    build=INTERVAL.build
    + "SELECT tree_add_total('{t}', 'last', 'id', aggregate => 'max');",
    count="SELECT tree_total(p, 'last')",
)
# The id stands for a column without an index, such as a time of change.
_MAX_OF_PATHS = replace(
    LTREE,
    name="`max()` over `ltree`",
    table="max_of_paths",
    count="SELECT max(id + 0) FROM max_of_paths WHERE path <@ p.path",
)


def _read_greatest(run: Run) -> Iterator[Result]:
    tree = forests.generated(run.at_most(100_000))
    arena = Arena("extremes", tree, "shuffled")
    ways = [way for way in (_GREATEST, _MAX_OF_PATHS) if arena.holds(way)]
    ids = sorted(tree.ids)
    for work in f"Read it over {len(tree):,} rows", "Just after its row is deleted":
        greatest = ids.pop()
        trials = {w.name: reader(run, arena, w, w.count, {0: greatest}) for w in ways}
        target = Target(_GREATEST.name, _MAX_OF_PATHS.name, 1000)
        yield compete(work, trials, run.rounds, [target])
        # Parents have lesser ids than their children, so this row is a leaf.
        for way in ways:
            arena.db.rows(f"DELETE FROM {way.table} WHERE id = {greatest}")
    arena.require_sound(_GREATEST.table)
    arena.close()


def extremes(run: Run) -> Iterator[Result]:
    """A greatest value

    The total is the greatest id in each subtree. `max()` gets no index on that value.
    Eight clients insert under random rows of a tree of 80,000, so each brings a new
    greatest value to the root. Then they also delete the row that they inserted.
    """
    yield from _read_greatest(run)
    tree = forests.generated(run.at_most(80_000))
    arena = Arena("extreme_writers", tree, "shuffled")
    arena.db.rows(f"CREATE SEQUENCE ids START {len(tree) + 1}")
    ways = [way for way in (_GREATEST, _NO_TOTAL) if arena.holds(way)]
    insert = f"{INSERT} (nextval('ids'), :row, 'new', 3) RETURNING id \\gset\n"

    def held(sql: str) -> str:
        return f"BEGIN;\n{sql}\\sleep 5 ms\nCOMMIT;\n"

    def trial(way: Contender, script: str) -> float:
        draw = f"\\set row random(1, {len(tree)})\n"
        return eight_clients(
            run, arena.db, {"write": (1, way.sql(draw + script))}, 1
        ).each()

    for work, script in (
        ("An insert that is open for 5 ms", held(insert)),
        (
            "That, and then a delete",
            held(insert) + held("DELETE FROM {t} WHERE id = :id;\n"),
        ),
    ):
        trials = {way.name: partial(trial, way, script) for way in ways}
        yield compete(
            work, trials, run.rounds, [Target(_GREATEST.name, _NO_TOTAL.name, 0.8)]
        )
    kept = arena.number(_GREATEST.sql(f"{_GREATEST.count} FROM {{t}} p WHERE id = 1"))
    agree(_GREATEST.name, kept, arena.number("SELECT max(id) FROM with_max"))
    arena.require_sound(_GREATEST.table)
    arena.close()


_NO_TOTAL = replace(INTERVAL, name="no total")
_TOTAL = replace(
    INTERVAL,
    name="a total",
    table="summed",
    build=INTERVAL.build + "SELECT tree_add_total('{t}', 'bytes', 'size');",
    count="SELECT tree_total(p, 'bytes')",
)
# An index scan locks the ancestors from the top, so writers do not deadlock.
_BY_TRIGGER = replace(
    INTERVAL,
    name="a trigger on the ancestors",
    table="by_trigger",
    build=INTERVAL.build
    + """ALTER TABLE {t} ADD bytes bigint DEFAULT 0;
         UPDATE {t} SET bytes = total FROM (%s) AS sums WHERE {t}.id = sums.id;"""
    % INTERVAL.rollup
    + trigger(
        "AFTER INSERT",
        """BEGIN
            UPDATE {t} SET bytes = bytes + NEW.size WHERE node @> NEW.node;
            RETURN NULL;
        END""",
    )
    + "ALTER FUNCTION {t}_after_insert SET enable_bitmapscan = off;",
    count="SELECT p.bytes",
)
_OF_FILES = replace(
    _TOTAL,
    name="a total with a `source`",
    table="of_files",
    build=INTERVAL.build
    + """CREATE TABLE files (folder_id bigint REFERENCES {t}, size integer);
         CREATE INDEX ON files (folder_id);
         SELECT tree_add_total('{t}', 'bytes', 'size', source => 'files');""",
)


@contextmanager
def _autovacuum(arena: Arena) -> Iterator[None]:
    """It comes round each second, so that a short run stands for a long one."""
    for sql in "SET autovacuum = on", "SET autovacuum_naptime = 1":
        arena.db.rows(f"ALTER SYSTEM {sql}")
    arena.db.rows("SELECT pg_reload_conf()")
    yield
    arena.db.rows("ALTER SYSTEM RESET ALL")
    arena.db.rows("SELECT pg_reload_conf()")


def total_writers(run: Run) -> Iterator[Result]:
    """Writers under one total

    Eight clients insert under random rows of one tree of 80,000. A time is the elapsed
    time divided by the committed transactions of all eight. The side tables are
    measured after 15 seconds of writes without a pause, with autovacuum coming round
    every second.
    """
    tree = forests.generated(run.at_most(80_000))
    arena = Arena("totals", tree, "shuffled")
    arena.db.rows(f"CREATE SEQUENCE ids START {len(tree) + 1}")
    draw = f"\\set row random(1, {len(tree)})\n"
    insert = f"{INSERT} (nextval('ids'), :row, 'new', 3);"
    ways = [way for way in (_TOTAL, _NO_TOTAL, _BY_TRIGGER) if arena.holds(way)]

    def require_total(way: Contender, source: str) -> None:
        kept = arena.number(way.sql(f"{way.count} FROM {{t}} p WHERE id = 1"))
        agree(way.name, kept, arena.number(f"SELECT sum(size) FROM {source}"))
        arena.require_sound(way.table)

    def trial(way: Contender, script: str) -> float:
        mix = {"insert": (1, way.sql(draw + script))}
        return eight_clients(run, arena.db, mix, 1).each()

    held = f"BEGIN ISOLATION LEVEL %s;\n{insert}\n\\sleep 5 ms\nCOMMIT;"
    slower = partial(Target, _TOTAL.name, _NO_TOTAL.name)
    both = [slower(0.8), Target(_TOTAL.name, _BY_TRIGGER.name, 5)]
    for work, script, targets in (
        ("A transaction that is open for 5 ms", held % "READ COMMITTED", both),
        ("The same at `REPEATABLE READ`", held % "REPEATABLE READ", both),
        ("A short transaction", insert, [slower(0.6)]),
    ):
        trials = {way.name: partial(trial, way, script) for way in ways}
        yield compete(work, trials, run.rounds, targets)
    for way in _TOTAL, _BY_TRIGGER:
        require_total(way, way.table)

    def after_writing(way: Contender, mix: Mix, source: str) -> None:
        progress(f"a long run with {way.name}")
        arena.holds(way)
        with _autovacuum(arena):
            eight_clients(run, arena.db, mix, 15)
        require_total(way, source)

    # A new table, so that the figure does not depend on the rounds above.
    worn = replace(_TOTAL, table="worn")
    update = "UPDATE worn SET size = size + 1 WHERE id = :row;"
    mix = {"update": (9, draw + update), "insert": (1, worn.sql(draw + insert))}
    after_writing(worn, mix, worn.table)
    size = "pg_total_relation_size('%s')"
    share = f"SELECT {size % 'worn_totals'}::float / {size % 'worn'}"
    yield Result(
        "The side table's size over the table's",
        {_TOTAL.name: [arena.number(share)]},
        [Target(_TOTAL.name, "", 0.2)],
        "×",
    )
    mix = {"upload": (1, draw + "INSERT INTO files VALUES (:row, 3);")}
    after_writing(_OF_FILES, mix, "files")
    yield Result(
        "With a `source`, its rows over the table's",
        {
            _TOTAL.name: [
                arena.number("SELECT count(*) FROM of_files_totals") / len(tree)
            ]
        },
        [Target(_TOTAL.name, "", 2)],
        "×",
    )
    arena.close()


_WITH_PATHS = COPY_SOURCE.replace(
    "size FROM source", "size, url FROM source NATURAL JOIN urls"
)
_URL_INDEX = "CREATE INDEX ON {t} (url);"
_ATTACHED = INTERVAL.build.replace(COPY_SOURCE, _WITH_PATHS) + _URL_INDEX
_INHERITED = replace(
    INTERVAL,
    name="inherited",
    table="by_rule",
    build=_ATTACHED
    + """SELECT tree_add_inherited(
             '{t}', 'url', $$coalesce(parent.url, '/') || name || '/'$$);""",
)
_BY_HAND = replace(INTERVAL, name="no rule", table="by_hand", build=_ATTACHED)
_UNATTACHED = replace(
    INTERVAL,
    name="no rule, not attached",
    table="by_hand_alone",
    build=_WITH_PATHS + KEYS + _URL_INDEX,
)


def inherited(run: Run) -> Iterator[Result]:
    """Inherited columns

    Each row stores its path of names, under an index. With no rule, a rename is one
    `UPDATE` of the paths' prefix, and a move leaves the paths stale.
    """
    size = run.at_most(210_000) // 7
    tree = forests.repeated(forests.generated(size), 7, 2)
    arena = Arena("inherited", tree, "shuffled")

    def url(row: int) -> str:
        return f"/{'/'.join(tree.path(row))}/"

    arena.db.rows('CREATE UNLOGGED TABLE urls (id bigint, url text COLLATE "C")')
    urls = as_csv((tree.ids[row], url(row)) for row in range(len(tree)))
    arena.db.copy_in("COPY urls FROM STDIN (FORMAT csv)", urls)
    first, second = [row for row, depth in enumerate(tree.depths) if depth == 3][:2]
    own, above = tree.ids[first], url(tree.parents[first])
    names = [tree.names[first], *(f"name-{step}" for step in range(run.rounds))]

    def rename(way: Contender, step: int) -> float:
        old, new = (above + name for name in names[step : step + 2])
        name = f"'{names[step + 1]}'"
        if way is _INHERITED:
            return timed(arena.db, f"UPDATE by_rule SET name = {name} WHERE id = {own}")
        # "0" is the character after "/".
        update = f"""
            UPDATE {way.table} SET url = '{new}' || substr(url, {len(old) + 1}),
                name = CASE id WHEN {own} THEN {name} ELSE name END
            WHERE url >= '{old}/' AND url < '{old}0'"""
        return timed(arena.db, update)

    ways = [_INHERITED, _BY_HAND, _UNATTACHED]
    target = Target(_INHERITED.name, _BY_HAND.name, 1)
    yield write(
        arena, ways, f"Rename above {size:,} rows", rename, run.rounds, [target]
    )
    checksum = "SELECT sum(hashtext((id, name, url)::text)) FROM {t}"
    found = [arena.db.value(way.sql(checksum)) for way in ways]
    agree("the paths after renaming", found[1:], found[:1] * 2)

    parents = [tree.ids[tree.parents[row]] for row in (second, first)]
    yield write(
        arena,
        ways[:2],
        f"Move {size:,} rows",
        lambda way, step: timed(arena.db, to_and_fro(own, parents, way, step)),
        run.rounds,
        [Target(_INHERITED.name, _BY_HAND.name, 1 / 1.5)],
    )
    arena.verify(ways[:2], [own, *parents])
    arena.close()
