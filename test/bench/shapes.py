"""The sections that bring a tree of their own."""

from __future__ import annotations

import random
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import forests
from arena import Arena, Run, agree, as_csv
from contenders import CLASSIC, CLOSURE, COLUMNS, INTERVAL, LTREE, NESTED_SET, PMPTT
from contenders import RECURSIVE, Contender
from measure import compete, reader, timed
from reads import ALL, read
from results import Result, Target, ratio
from writes import insert_under, one_by_one, unused_id, write


def _bulk_load(run: Run, arena: Arena) -> Result:
    data = as_csv(arena.db.rows(f"SELECT {COLUMNS} FROM source ORDER BY place"))
    dimensions = f", max_depth => {max(arena.tree.depths)}, max_children => 10"

    def load(encoding: str) -> float:
        options = dimensions if encoding == PMPTT.name else ""
        arena.db.rows(
            f"""CREATE TABLE loaded (
                    id bigint PRIMARY KEY, parent_id bigint, name text, size integer);
                SELECT tree_attach('loaded', '{encoding}'{options})"""
        )
        copy = f"COPY loaded ({COLUMNS}) FROM STDIN (FORMAT csv)"
        seconds = timed(arena.db, copy, data)
        arena.require_sound("loaded")
        rows = arena.number("SELECT count(*) FROM loaded")
        agree(f"the rows loaded as {encoding}", rows, len(arena.tree))
        arena.db.rows("DROP TABLE loaded")
        return seconds

    return compete(
        f"`COPY` {len(arena.tree):,} shuffled rows into an empty table",
        {way.name: partial(load, way.name) for way in (INTERVAL, PMPTT, NESTED_SET)},
        run.long_rounds,
        [Target(way.name, INTERVAL.name, 1 / 5) for way in (PMPTT, NESTED_SET)],
    )


def encodings(run: Run) -> Iterator[Result]:
    """The three encodings

    A shuffled tree of 5 levels with 10 children each.
    """
    tree = forests.full(3 if run.smoke else 5, 10)
    arena = Arena("encodings", tree, "shuffled")
    ways = [INTERVAL, PMPTT, NESTED_SET, LTREE, CLASSIC]
    yield _bulk_load(run, arena)
    for kind in "count", "subtree":
        for size in 11, 1111:
            yield read(run, arena, ways, kind, tree.about(size, 100))
    yield read(run, arena, ways, "lineage", tree.sample(1000))
    ours = [way for way in ways if way.attached]
    call = "SELECT id, name FROM tree_ancestors(p, include_self => true)"
    answers = {row: tree.lineage_checksum(row) for row in tree.sample(1000)}
    yield compete(
        "Ancestors, by `tree_ancestors`",
        {way.name: reader(run, arena, way, call, answers) for way in ours},
        run.rounds,
    )

    # Writes to a nested set cost by their place, so all go to the middle root.
    twigs = [tree.ids[r] for r in tree.sized(11, 11, len(tree)) if tree.contains(5, r)]

    def insert(way: Contender, step: int) -> float:
        return insert_under(arena, way, [twigs[step % len(twigs)]])

    def delete(way: Contender, _: int) -> float:
        delete = way.sql("DELETE FROM {t} WHERE id = given")
        return one_by_one(arena, delete, [unused_id(arena, way) - 1])

    def move(way: Contender, step: int) -> float:
        update = f"UPDATE {{t}} SET parent_id = given WHERE id = {branch}"
        return one_by_one(arena, way.sql(update), [tree.ids[(2, 5)[step % 2]]])

    row = tree.parents.index(5)
    branch = tree.ids[row]
    for work, step in (
        ("Insert a leaf in the middle", insert),
        ("Delete it", delete),
        (f"Move {tree.sizes[row]:,} rows past a third of the table", move),
    ):
        yield write(arena, ways, work, step, run.rounds)
        arena.verify(ways, [*tree.ids[:10], branch, *twigs[:3]])

    def reorder(way: Contender, step: int) -> float:
        place = ("last_child", "first_child")[step % 2]
        call = f"PERFORM tree_move('{way.table}', given, {tree.ids[0]}, '{place}')"
        return one_by_one(arena, call, [tree.ids[tree.parents.index(0)]])

    work = f"Reorder {tree.sizes[row]:,} rows past nine siblings"
    yield write(arena, ours, work, reorder, run.rounds)
    arena.verify(ours, tree.ids[:20])
    arena.close()


def products(run: Run) -> Iterator[Result]:
    """Products in categories

    2 million products in 11,110 categories. Each product carries its category's
    position; for the recursive query and the closure table it carries only the
    category's id. The new category goes under the ninth of ten roots, so the classic
    nested set shifts a tenth of the products.
    """
    tree = forests.full(3 if run.smoke else 4, 10)
    arena = Arena("products", tree, "shuffled")
    homes = random.Random(6).choices(range(len(tree)), k=run.scaled(2_000_000))
    arena.db.rows("CREATE UNLOGGED TABLE stock (product bigint, category bigint)")
    arena.db.copy_in(
        "COPY stock FROM STDIN (FORMAT csv)",
        as_csv((n, tree.ids[home]) for n, home in enumerate(homes)),
    )

    def shop(
        way: Contender, copied: str, where: str, method: str = "btree"
    ) -> Contender:
        """Its products carry these columns of their category."""
        build = f"""
            CREATE TABLE {{t}}_products AS
            SELECT product AS id, 'product' AS name, category{copied and ', '}{copied}
            FROM stock JOIN {{t}} ON id = category ORDER BY product;
            CREATE INDEX ON {{t}}_products USING {method} ({copied or 'category'});"""
        if way.attached:
            build += f"""
                ALTER TABLE {{t}}_products ADD FOREIGN KEY ({copied})
                REFERENCES {{t}} ({copied}) ON UPDATE CASCADE;"""
        return replace(
            way,
            build=way.build + build,
            subtree=f"SELECT id, name FROM {{t}}_products WHERE {where}",
            count=Contender.count,
        )

    def with_unique_index(way: Contender) -> Contender:
        """The products' foreign key needs one."""
        unique = "rewrite => true, unique_index => true"
        return replace(way, build=way.build.replace("rewrite => true", unique))

    def own_filter(way: Contender) -> str:
        return way.subtree.split("WHERE ")[1]

    below = "SELECT below FROM {t}_pairs WHERE above = p.id"
    walked = f"SELECT id FROM ({RECURSIVE.subtree}) AS walked"
    classic = shop(CLASSIC, "lft", own_filter(CLASSIC))
    ways = [
        shop(with_unique_index(INTERVAL), "node", own_filter(INTERVAL)),
        shop(PMPTT, "left_bound, right_bound", own_filter(PMPTT)),
        shop(LTREE, "path", own_filter(LTREE), "gist"),
        shop(RECURSIVE, "", f"category = ANY (ARRAY({walked}))"),
        shop(CLOSURE, "", f"category = ANY (ARRAY({below}))"),
        classic,
    ]

    counts, marks = [0] * len(tree), [0] * len(tree)
    for product, home in enumerate(homes):
        counts[home] += 1
        marks[home] += product + len("product") + 1
    counts, marks = tree.roll_up(counts), tree.roll_up(marks)
    for verb, kind, totals in ("Count", "count", counts), ("Fetch", "subtree", marks):
        for size in 11, 1111:
            rows = tree.about(size, 100 if size == 11 else 3)
            answers = {row: totals[row] for row in rows}
            found = sum(counts[row] for row in rows) // len(rows)
            yield compete(
                f"{verb} {found:,} products",
                {
                    w.name: reader(run, arena, w, getattr(w, kind), answers)
                    for w in ways
                },
                run.rounds,
            )

    def add_category(way: Contender, _: int) -> float:
        """Under the last root but one, which spares a nested set nine tenths."""
        shift = ""
        if way is classic:
            edge = arena.db.value(way.sql("SELECT rgt FROM {t} WHERE id = 9"))
            shift = f"UPDATE {{t}}_products SET lft = lft + 2 WHERE lft > {edge}"
        return insert_under(arena, way, [9]) + timed(arena.db, way.sql(shift))

    yield write(arena, ways, "Add a category", add_category, run.rounds)
    for way in ways:
        reader(run, arena, way, way.count, {root: counts[root] for root in (9, 8, 0)})
    arena.close()


def depth(run: Run) -> Iterator[Result]:
    """Deep trees

    A chain of rows, shuffled among 100,000 others. "Too deep" means that the
    contender's index refused the keys. A custom plan knows that the row is deep. A
    generic plan goes by the statistics, which can miss the shorter chain.
    """
    found: dict[str, list[Result]] = {"generic": [], "custom": []}
    for level in run.scaled(1000), run.scaled(4000):
        arena = Arena("depth", forests.chain(level, run.scaled(100_000)), "shuffled")
        for mode, results in found.items():
            arena.db.rows(f"SET plan_cache_mode = force_{mode}_plan")
            results.append(read(run, arena, ALL, "lineage", [level - 1]))
            results[-1].work += f" at depth {level:,}, {mode} plan"
        arena.close()
    for mode, (shallow, deep) in found.items():
        yield from (shallow, deep)
        # In step with the depth would be 4, and its square 16.
        work = f"The second over the first, {mode} plan"
        yield ratio(work, INTERVAL.name, deep, shallow, 6)
