"""The sections on what attaching costs an application's other SQL."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from statistics import median

import forests
from arena import Arena, Run, agree, progress
from contenders import COPY_SOURCE, DETACHED, INTERVAL, PRIMARY_KEY
from crowd import Mix, eight_clients
from measure import compete, timed
from results import Result, Target

_BY_TOOL = "SELECT tree_move('folders', {id}, {target})"
_BY_UPDATE = "UPDATE folders SET parent_id = {target} WHERE id = {id}"
_ATTACH = "SELECT tree_attach('folders', unique_index => %s);"
_WAYS = {
    INTERVAL.name: (_ATTACH % "false", _BY_TOOL),
    "interval, moved by `UPDATE`": (_ATTACH % "false", _BY_UPDATE),
    "interval, unique index": (_ATTACH % "true", _BY_TOOL),
    DETACHED.name: (_ATTACH % "false" + "SELECT tree_detach('folders');", _BY_UPDATE),
}
# The tree's roots are the folders that move.  They stand under these drives.
_DRIVES = 100


def _application(tree: forests.Tree, move: str) -> Mix:
    parents = len(set(tree.parents)) - 1
    return {
        "upload": (
            500,
            f"""\\set folder random(1, {len(tree)})
                INSERT INTO files (folder_id, name) VALUES (:folder, 'upload');""",
        ),
        "add": (
            250,
            f"""\\set folder random(1, {parents})
                BEGIN;
                SELECT parent_id, name, size, node
                FROM folders WHERE id = :folder \\gset
                INSERT INTO folders (id, parent_id, name, size)
                VALUES (nextval('ids'), :folder, 'new', 3);
                UPDATE folders SET parent_id = :parent_id, name = :name,
                    size = :size + 1, node = :node WHERE id = :folder;
                COMMIT;""",
        ),
        "rename": (
            249,
            f"""\\set folder random(1, {len(tree)})
                UPDATE folders SET name = 'renamed' WHERE id = :folder;""",
        ),
        "move": (
            1,
            f"""\\set folder random(1, {tree.parents.count(forests.ROOT)})
                \\set drive random(-{_DRIVES}, -1)
                {move.format(id=":folder::bigint", target=":drive::bigint")};""",
        ),
    }


def neighbours(run: Run) -> Iterator[Result]:
    """An application's other SQL

    Eight clients work without a pause on seven folders of 400 rows. They upload files
    under a foreign key, add a child and then save its parent with all columns, and
    rename. One transaction in a thousand moves one of the seven. `interval` has
    a plain index and moves by `tree_move`, unless the column says otherwise.
    """
    tree = forests.full(2 if run.smoke else 4, 7)
    arena = Arena("neighbours", tree, "shuffled")
    db = arena.db
    quiet: dict[str, list[float]] = defaultdict(list)
    busy: dict[str, list[float]] = defaultdict(list)
    deadlocks = dict.fromkeys(_WAYS, 0)

    def prepare(attach: str) -> None:
        db.rows(
            f"""DROP TABLE IF EXISTS files, folders;
                {(COPY_SOURCE + PRIMARY_KEY).replace("{t}", "folders")}
                UPDATE folders SET parent_id = -1 WHERE parent_id IS NULL;
                INSERT INTO folders (id) SELECT generate_series(-{_DRIVES}, -1);
                {attach}
                CREATE SEQUENCE ids START {len(tree) + 1} OWNED BY folders.id;
                CREATE TABLE files (id bigserial PRIMARY KEY,
                                    folder_id bigint REFERENCES folders, name text);
                CREATE INDEX ON files (folder_id)"""
        )
        db.rows("VACUUM ANALYZE folders")

    def move_alone(move: str) -> list[float]:
        steps = (move.format(id=1, target=-2 - step) for step in range(4))
        return [timed(db, sql) for sql in steps][1:]

    def trial(name: str) -> float:
        attach, move = _WAYS[name]
        prepare(attach)
        # The folders grow meanwhile, so the quiet moves come before and after.
        quiet[name] += move_alone(move)
        record = eight_clients(run, db, _application(tree, move), 2)
        quiet[name] += move_alone(move)
        busy[name] += record.of("move")
        deadlocks[name] += record.failures["deadlock"]
        for kind, rows in ("upload", "files"), (
            "add",
            f"folders WHERE id > {len(tree)}",
        ):
            stored = arena.number(f"SELECT count(*) FROM {rows}")
            agree(f"{name}: the rows of each {kind}", stored, len(record.of(kind)))
        if name != DETACHED.name:
            arena.require_sound("folders")
        return record.each("upload", "add", "rename")

    ours = INTERVAL.name
    yield compete(
        "A transaction that is not a move, of all clients together",
        {name: partial(trial, name) for name in _WAYS},
        run.rounds,
        [Target(ours, DETACHED.name, 0.8)],
    )
    progress(f"moves: {', '.join(str(len(busy[name])) for name in _WAYS)}")
    yield Result(
        "Deadlocks",
        {name: [count] for name, count in deadlocks.items()},
        [Target(ours, "", deadlocks[DETACHED.name])],
        "",
    )
    moved = [name for name in _WAYS if busy[name]]
    yield Result("A move on the quiet table", dict(quiet))
    if moved:
        yield Result("The median move", {n: [median(busy[n])] for n in moved})
        yield Result("The slowest move", {n: [max(busy[n])] for n in moved})
        yield Result(
            "The slowest move, over a quiet one",
            {name: [max(busy[name]) / median(quiet[name])] for name in moved},
            [Target(ours, "", 10)],
            "×",
        )
    arena.close()


_PROMOTE = (
    """INSERT INTO job VALUES (1, NULL, 'a'), (2, 1, 'a'), (3, 1, 'a'), (4, 1, 'a');
       INSERT INTO job SELECT g + 4, 3, 'a' FROM generate_series(1, {n}) g""",
    "SELECT tree_delete('job', 3, 'promote')",
    "SELECT count(*) - 2 FROM job WHERE parent_id = 1",
)
# Nothing can remove the dead entries while the deleting transaction is open.
_OVER_DEAD = (
    """INSERT INTO job VALUES (0, NULL, 'a');
       INSERT INTO job SELECT -g, 0, 'a' FROM generate_series(1, {n}) g;
       BEGIN; DELETE FROM job WHERE parent_id = 0""",
    """DO $$ BEGIN
           FOR g IN 1..{n} LOOP INSERT INTO job VALUES (g, 0, 'a'); END LOOP;
       END $$; COMMIT""",
    "SELECT count(*) FROM job WHERE parent_id = 0",
)
_IMPORT = (
    "SELECT",
    """DO $$ BEGIN
           FOR g IN REVERSE {n}..1 LOOP
               INSERT INTO job VALUES (g, nullif(g / 2, 0), 'a');
               CONTINUE WHEN g % 10 > 0;
               BEGIN
                   INSERT INTO job VALUES (-g, g, NULL);
               EXCEPTION WHEN not_null_violation THEN
               END;
           END LOOP;
       END $$""",
    "SELECT count(*) FROM job",
)
_PATH = (
    "SELECT",
    "SELECT FROM tree_make_path(tree_top(NULL::job), "
    "array_fill('a'::text, ARRAY[{n}]))",
    "SELECT tree_depth(j) FROM job j WHERE id = {n}",
)


def costs(run: Run) -> Iterator[Result]:
    """Jobs of ten times the size"""
    arena = Arena("costs", forests.full(1, 1), "tree")
    small, large = "the job", "ten times the job"

    def trial(options: str, job: tuple[str, str, str], size: int) -> float:
        before, work, done = (sql.format(n=size) for sql in job)
        arena.db.rows(
            f"""CREATE TABLE job (
                    id bigserial PRIMARY KEY,
                    parent_id bigint REFERENCES job DEFERRABLE INITIALLY DEFERRED,
                    name text NOT NULL);
                SELECT tree_attach('job'{options})"""
        )
        arena.db.rows(before)
        seconds = timed(arena.db, work)
        agree(f"the rows after {work}", arena.number(done), size)
        arena.require_sound("job")
        arena.db.rows("DROP TABLE job")
        return seconds

    path = "`tree_make_path` of {:,} steps"
    for work, size, options, job in (
        ("Promote {:,} children", 2000, "", _PROMOTE),
        ("Insert {:,} rows over dead index entries", 1000, "", _OVER_DEAD),
        ("Import {:,} rows, children first, and skip bad ones", 1000, "", _IMPORT),
        (path, 300, "", _PATH),
        (f"{path}, with `order_by`", 300, ", order_by => 'name'", _PATH),
        (f"{path}, in a `nested_set`", 300, ", 'nested_set'", _PATH),
    ):
        size = run.scaled(size)
        yield compete(
            work.format(size),
            {
                small: partial(trial, options, job, size),
                large: partial(trial, options, job, size * 10),
            },
            run.rounds,
            [Target(large, small, 1 / 15)],
        )
    arena.close()
