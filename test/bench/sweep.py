"""The section that times every case of sweep_cases.py, in every layout of a table."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import forests
from arena import Arena, Run, WrongAnswer, agree, as_array, progress
from connection import SqlError
from contenders import COLUMNS
from results import Result
from sweep_cases import COMMANDS, READS, WRITES, Case

OURS, PEER = "ours", "the best SQL"
MANAGED, DETACHED = "managed", "detached"
_SAMPLE_SECONDS = 0.005
# A case that takes longer than this gets no more than its first samples.
_SLOW_SECONDS = 0.1
_NAMES = count()

# For each encoding: whether row {0} is at or below row {1}, the order, and the depth.
_WORDS = {
    "interval": {
        "within": "{0}.node <@ {1}.node",
        "order": "{0}.node",
        "depth": "ni_depth({0}.node)",
    },
    "nested_set": {
        "within": "{0}.set_start BETWEEN {1}.set_start AND {1}.set_end",
        "order": "{0}.set_start",
        "depth": "{0}.depth",
    },
    "pmptt": {
        "within": "{0}.left_bound BETWEEN {1}.left_bound AND {1}.right_bound"
        " AND {0}.right_bound <= {1}.right_bound",
        "order": "{0}.left_bound, {0}.right_bound DESC",
        "depth": "{0}.level",
    },
}
# What a write has made of the table.  New ids may differ, so rows go by their names.
_WRITTEN = """
    SELECT (SELECT count(*) FROM {t}), count(*),
           sum(hashtext((top.name, c.name, c.size, (
               SELECT name FROM {t} a WHERE a.id = c.parent_id AND @same(a, c)))::text))
    FROM {t} top, LATERAL (SELECT * FROM {t} c WHERE @within(c, top) OFFSET 0) c
    WHERE top.id IN (p.id, q.id) AND @same(top, p)"""


@dataclass(frozen=True)
class Layout:
    name: str
    tree: forests.Tree
    features: str = ""
    options: str = ""  # of tree_attach
    encoding: str = "interval"
    tenant_rows: int = 0  # each scope has so many consecutive ids; 0 for no scope
    partitions: int = 0
    each: int = 1000  # how many rows a tool is called for, and a large INSERT has
    cases: Sequence[Case] = (*READS, *WRITES)

    def has(self, case: Case) -> bool:
        mine = set(self.features.split())
        mine.add("interval" if self.encoding == "interval" else "bounds")
        mine.add("scoped" if self.tenant_rows else "unscoped")
        return set(case.needs.split()) <= mine and not mine & set(case.unless.split())

    def sql(self, text: str, table: str) -> str:
        """The detached table has nodes, whatever the encoding of the managed one."""
        words = dict(_WORDS[self.encoding if table == MANAGED else "interval"])
        words["same"] = "{0}.tenant = {1}.tenant" if self.tenant_rows else "true"
        words["within"] = f"({words['within']} AND {words['same']})"
        words["key"] = "tenant, id" if self.tenant_rows else "id"
        return re.sub(
            r"@(\w+)\(([\w, ]*)\)",
            lambda word: words[word[1]].format(*word[2].split(", ")),
            text.replace("{t}", table),
        )


def _layouts(run: Run) -> Iterator[Layout]:
    """Only the first has the user's tree, which need not fit pmptt's dimensions."""
    width = max(round(run.at_most(100_000) ** 0.25 * 0.6), 3)
    bushy, scope = forests.full(4, width), forests.full(4, max(width * 2 // 3, 3))
    scopes = forests.repeated(scope, 4)
    deep = forests.chain(run.at_most(16_000) // 4, 200)
    dimensions = ", max_depth => 6, max_children => 1100"
    yield Layout("interval", run.tree, "plain")
    yield Layout("scopes", scopes, tenant_rows=len(scope))
    yield Layout("partitions", scopes, tenant_rows=len(scope), partitions=4)
    yield Layout("`order_by`", bushy, "sorted", ", order_by => 'name'")
    yield Layout("`gapless`", bushy, options=", gapless => true", cases=WRITES)
    yield Layout("with rules", bushy, "rules", cases=_with_rules())
    yield Layout("`pmptt`", bushy, options=dimensions, encoding="pmptt", each=200)
    yield Layout("`nested_set`", scope, encoding="nested_set", each=100)
    yield Layout(f"{max(deep.depths):,} levels", deep, each=10)
    for tree in forests.full(2, 10), bushy:
        yield Layout(f"a table of {len(tree):,}", tree, "commands", cases=COMMANDS)


def _with_rules() -> list[Case]:
    return [case for case in READS if "rules" in case.needs] + WRITES


def _build(arena: Arena, layout: Layout, table: str) -> None:
    scoped, managed = layout.tenant_rows > 0, table == MANAGED
    options = ", id => 'id', scope => '{tenant}'" if scoped else ""
    if managed:
        options += f", encoding => '{layout.encoding}'{layout.options}"
    sql = f"""
        CREATE TABLE {{t}} (
            id bigint DEFAULT nextval('ids'), parent_id bigint, name text, size integer,
            tenant bigint NOT NULL DEFAULT 0, total bigint, floor integer,
            PRIMARY KEY (@key()))
        {"PARTITION BY HASH (tenant)" if layout.partitions else ""};"""
    for part in range(layout.partitions):
        sql += f"""CREATE TABLE {{t}}_{part} PARTITION OF {{t}}
                   FOR VALUES WITH (MODULUS {layout.partitions}, REMAINDER {part});"""
    sql += f"""
        INSERT INTO {{t}}
        SELECT {COLUMNS}, {f"(id - 1) / {layout.tenant_rows}" if scoped else 0},
               (rgt - lft + 1) / 2
        FROM source ORDER BY place;
        SELECT tree_attach('{{t}}', rewrite => true{options});
        CREATE INDEX ON {{t}} ({"tenant, " * scoped}parent_id, name);"""
    if "commands" not in layout.features:
        sql += f"CREATE INDEX ON {{t}} ({'tenant, ' * scoped}name, @order({{t}}));"
    if not managed:
        sql += "SELECT tree_detach('{t}');"
    elif "rules" in layout.features:
        sql += """SELECT tree_add_total('{t}', 'rows');
                  SELECT tree_add_inherited('{t}', 'floor',
                                            'coalesce(parent.floor, 0) + 1');"""
    elif "plain" in layout.features:
        sql += """CREATE TABLE numbers AS
                  SELECT node, node::bigint[] AS path FROM {t} ORDER BY node;
                  CREATE INDEX ON numbers (node);
                  CREATE TABLE edges AS SELECT parent_id, id AS child_id FROM source
                  WHERE parent_id IS NOT NULL ORDER BY place;
                  SELECT dag_attach('edges');"""
    arena.db.rows(layout.sql(sql, table).replace(f"{table}.", ""))


def _variables(layout: Layout, row: int, rows: int) -> str:
    """Declare what sweep_cases.py describes, with this row as p."""
    tree = layout.tree
    subtree = [row, *tree.below(row)]
    scope = layout.tenant_rows or len(tree)
    # At the depth of p's parent if possible, so that no position grows.
    target = min(
        (
            other
            for other in range(row - row % scope, row - row % scope + scope)
            if other != tree.parents[row] and not tree.contains(row, other)
        ),
        key=lambda other: abs(tree.depths[other] - tree.depths[row] + 1),
    )
    folders = [tree.parents[r] for r in subtree[1:]] or [row]
    named = {"p": row, "q": target, "z": subtree[-1]}
    return "".join(
        f"{name} {{t}} := (SELECT c FROM {{t}} c WHERE id = {tree.ids[own]});"
        for name, own in named.items()
    ) + (
        f"""labels text[] := ARRAY(
                SELECT name FROM unnest({_lineage(tree, subtree[-1], row)})
                    WITH ORDINALITY u (id, step)
                JOIN {{t}} USING (id) ORDER BY step);
            each integer := {layout.each};
            n integer := {rows};
            fresh bigint := {max(tree.ids) + 1};
            folders bigint[] := {as_array(
                tree.ids[folders[i * 7919 % len(folders)]] for i in range(rows))};
            document jsonb := (SELECT jsonb_agg(jsonb_build_object('name', 'n' || i))
                               FROM generate_series(1, n) i);"""
    )


def _lineage(tree: forests.Tree, row: int, top: int) -> str:
    """The ids from just below the top down to the row."""
    rows = list(tree.lineage(row))[: tree.depths[row] - tree.depths[top]]
    return as_array(tree.ids[own] for own in reversed(rows))


def _reading(query: str, loose: bool) -> str:
    text = r"regexp_replace(found::text, '\W+', ' ', 'g')" if loose else "found::text"
    return f"""
        started := clock_timestamp();
        FOR pass IN 1..greatest(passes, 1) LOOP
            PERFORM * FROM ({query}) found;
        END LOOP;
        spent := clock_timestamp() - started;
        IF passes = 0 THEN
            RETURN (SELECT md5(coalesce(string_agg({text}, ''), ''))
                    FROM ({query}) found);
        END IF;"""


def _writing(statement: str, case: Case) -> str:
    """Each pass is rolled back, and that is not timed."""
    return f"""
        FOR pass IN 1..greatest(passes, 1) LOOP
            BEGIN
                {case.before or "NULL"};
                started := clock_timestamp();
                {statement};
                spent := spent + (clock_timestamp() - started);
                IF passes = 0 THEN
                    answer := (SELECT found FROM ({case.check or _WRITTEN}) found);
                END IF;
                RAISE SQLSTATE 'NT000';
            EXCEPTION WHEN SQLSTATE 'NT000' THEN
            END;
        END LOOP;
        IF passes = 0 THEN
            RETURN answer;
        END IF;"""


def _function(
    arena: Arena, layout: Layout, table: str, variables: str, body: str
) -> str:
    """With no passes it returns the answer; else the seconds that each took."""
    name = f"pg_temp.sweep_{next(_NAMES)}"
    sql = f"""
        CREATE FUNCTION {name}(passes integer) RETURNS text LANGUAGE plpgsql AS $$
        #variable_conflict use_column
        DECLARE {variables} started timestamptz; spent interval := '0'; answer text;
        BEGIN {body}
            RETURN extract(epoch FROM spent) / passes;
        END $$"""
    arena.db.rows(layout.sql(sql, table))
    return name


def _race(run: Run, arena: Arena, work: str, functions: Sequence[str]) -> Result:
    """The first function is ours, and the fastest of the others is its peer."""
    ours, *peers = functions
    expected = arena.db.value(f"SELECT {ours}(0)")
    for peer in peers:
        agree(work, arena.db.value(f"SELECT {peer}(0)"), expected)

    def sample(function: str, passes: int) -> float:
        return max(arena.number(f"SELECT {function}({passes})"), 1e-8)

    first = {function: sample(function, 1) for function in functions}
    chosen = {OURS: ours, PEER: min(peers, key=first.__getitem__)}
    if run.smoke or max(map(first.__getitem__, chosen.values())) > _SLOW_SECONDS:
        return Result(work, {name: [first[f]] for name, f in chosen.items()})
    samples: dict[str, list[float]] = {OURS: [], PEER: []}
    for _ in range(run.long_rounds):
        for name, function in chosen.items():
            passes = math.ceil(_SAMPLE_SECONDS / first[function])
            samples[name].append(sample(function, passes))
    return Result(work, samples)


def _inputs(layout: Layout) -> Iterator[tuple[bool, int]]:
    """Whether it is the large input, and its top row."""
    tree = layout.tree
    yield False, max(tree.sized(5, 20, 50), key=tree.depths.__getitem__)
    if "commands" not in layout.features:
        most = min(len(tree) // 8, 2000 if layout.each > 10 else 100)
        yield True, max(tree.sized(most // 2, most, 9), key=tree.depths.__getitem__)


def in_layout(run: Run, layout: Layout, cases: Sequence[Case]) -> Iterator[Result]:
    """Time the cases on each of the layout's inputs."""
    arena = Arena("sweep", layout.tree, run.order)
    arena.db.rows(f"CREATE SEQUENCE ids START {2 * max(layout.tree.ids) + 10_000}")
    for table in MANAGED, DETACHED:
        _build(arena, layout, table)
    arena.db.rows("VACUUM (FREEZE, ANALYZE)")
    inputs = [
        (is_large, _variables(layout, row, run.scaled(layout.each) if is_large else 1))
        for is_large, row in _inputs(layout)
    ]
    for case in cases:
        reads = case.ours.lstrip().startswith("SELECT")
        for is_large, variables in inputs:
            texts = is_large and case.large or (case.ours, *case.peers)
            functions = [
                _function(
                    arena,
                    layout,
                    MANAGED if reads or number == 0 else DETACHED,
                    variables,
                    _reading(text, case.loose) if reads else _writing(text, case),
                )
                for number, text in enumerate(texts)
            ]
            size = "" if case in COMMANDS else ", large" if is_large else ", small"
            work = f"`{case.name}`{size}; {layout.name}"
            try:
                yield _race(run, arena, work, functions)
            except SqlError as error:
                raise WrongAnswer(f"{work}: {error}") from error
        if not reads and not run.smoke:
            arena.db.rows(f"VACUUM (INDEX_CLEANUP ON) {MANAGED}, {DETACHED}")
    arena.require_sound(MANAGED)
    arena.close()


def sweep(run: Run) -> Iterator[Result]:
    """Everything beside the best SQL, the worst first

    Each line begins with our time over that of the fastest SQL for the same answer. A
    small input is one call, one new row, or a subtree of about 10 rows. A large one has
    up to 2,000 rows, and up to 100 in the deep tree. The SQL for a write keeps the
    nodes of a detached table by hand: it takes no lock, refuses no cycle, and keeps no
    order and no rule.
    """
    found: list[Result] = []
    for number, layout in enumerate(_layouts(run)):
        progress(f"sweeping: {layout.name}")
        cases = [case for case in layout.cases if layout.has(case)]
        # A smoke test has every case in some layout, and some cases in every layout.
        if run.smoke:
            cases = [
                case
                for place, case in enumerate(cases)
                if place % 4 == number % 4 or case.needs not in ("", "interval")
            ]
        found += in_layout(run, layout, cases)
    ratios = {r.work: r.median(OURS) / r.median(PEER) for r in found}
    for result in sorted(found, key=lambda r: -ratios[r.work]):
        yield Result(f"{ratios[result.work]:,.1f}× {result.work}", result.samples)
