"""Random statements on managed tables, against the model of test/lib/forest.py.

After each statement the table must have the model's rows, an order of siblings
that the model allows, the invariants of its encoding, and no change that the
encoding's promises forbid.  A statement must fail just when the model says so.

NT_SEED and NT_STEPS give other and longer runs.  Run a failing case alone, and
Hypothesis cuts it down to the few steps that matter.
"""

import json
import os
from collections import Counter, namedtuple
from itertools import product

import pytest
from connection import SqlError
from forest import ARRIVING, INSERTED, Forest, key, parent_key
from hypothesis import Phase, given, note, settings, strategies as st
from project import SEED
from reading import compare_reading
from statements import FIELDS, Author
from trees import COLUMNS, ENCODINGS, LEVELS, ORDER, attach_sql, audit_sql, start_afresh

STEPS = int(os.environ.get("NT_STEPS", "260"))
DEFERRED = "DEFERRABLE INITIALLY DEFERRED"
ORDER_KEYS = {
    "name": lambda row: row.name,
    "rank DESC, name": lambda row: (row.rank is not None, -(row.rank or 0), row.name),
}

# With a scope, ids are unique in it (composite) or in the whole table.
Setup = namedtuple(
    "Setup",
    "options id_type on_delete deferred composite",
    defaults=("int", "NO ACTION", False, False),
)
SCOPE = {"scope": "{tenant}"}
SETUPS = {
    "plain": Setup({}),
    "cascade, uuid ids": Setup({}, "uuid", "CASCADE"),
    "set null, limits": Setup({"max_depth": 4}, "bigint", "SET NULL"),
    "deferred key": Setup({}, deferred=True),
    "order_by, text ids": Setup({"order_by": "name"}, "text", "SET NULL"),
    "scope": Setup(SCOPE, on_delete="CASCADE", composite=True),
    "scope, global ids": Setup({**SCOPE, "max_depth": 5}),
    "order_by, scope, deferred key": Setup(
        {**SCOPE, "order_by": "rank DESC, name"}, deferred=True, composite=True
    ),
}
INTERVAL_SETUPS = {
    "unique index": Setup({"unique_index": True}, on_delete="CASCADE"),
    "unique index, gapless": Setup({"unique_index": True, "gapless": True}),
    "gapless": Setup({"gapless": True}, on_delete="SET NULL"),
    "gapless, order_by": Setup({"gapless": True, "order_by": "name"}),
    "gapless, scope, deferred key": Setup(
        {**SCOPE, "gapless": True}, deferred=True, composite=True
    ),
}

Stored = namedtuple("Stored", "tenant id parent name rank arrival ctid place")


class Session(Author):
    """One table, and the model of it."""

    # After this share of the steps, the reading functions are compared too.
    READING = 0.1

    def __init__(self, db, encoding, setup, seed):
        super().__init__(encoding, setup, seed)
        self.db, self.seed = db, seed
        self.log = []

    def create(self):
        id_type, on_delete = self.setup.id_type, self.setup.on_delete
        prefix = "tenant, " if self.setup.composite else ""
        default = "" if id_type == "uuid" else "DEFAULT nextval('ids')"
        self.db.rows(
            f"""
            CREATE SEQUENCE ids START 1000;
            CREATE TABLE t (
                tenant int NOT NULL, id {id_type} {default}, parent_id {id_type},
                name text, rank int, arrival serial, PRIMARY KEY ({prefix}id),
                FOREIGN KEY ({prefix}parent_id) REFERENCES t ON DELETE {on_delete}
                {DEFERRED if self.setup.deferred else "ON UPDATE CASCADE"})"""
        )
        self.db.rows(attach_sql("t", self.options))
        self.prepare()

    def prepare(self):
        place = ", ".join(f"{c}::text" for c in COLUMNS[self.encoding])
        self.db.rows(
            f"""
            DEALLOCATE ALL;
            PREPARE audit AS {audit_sql("t", self.options)};
            PREPARE content AS SELECT coalesce(json_agg(
                json_build_array({FIELDS}, arrival, ctid, ARRAY[{place}])
                ORDER BY {ORDER[self.encoding]}), '[]') FROM t"""
        )

    def send(self, sql, copy_data=""):
        self.log.append(f"{sql};\n{copy_data}".rstrip())
        if copy_data:
            return self.db.copy_in(sql, copy_data.encode())
        return self.db.rows(sql)

    def read(self):
        return [Stored(*row) for row in json.loads(self.db.value("EXECUTE content"))]

    def restore(self, state):
        """After a rollback or a refusal, every value is as it was."""
        self.forest, self.stored = state
        assert {key(row): row for row in self.read()} == {
            key(row): row for row in self.stored.values()
        }

    def control(self):
        """Begin or end a transaction or a savepoint."""
        state, luck = (self.forest, self.stored), self.rng.random()
        if not self.saved:
            self.send(f"BEGIN ISOLATION LEVEL {self.rng.choice(LEVELS)}")
            self.saved.append(state)
        elif luck < 0.3:
            self.send(f"SAVEPOINT s{len(self.saved)}")
            self.saved.append(state)
        elif luck < 0.7 and len(self.saved) > 1:
            level = self.rng.randrange(1, len(self.saved))
            if luck < 0.55:
                self.send(f"ROLLBACK TO s{level}")
                del self.saved[level + 1 :]
                self.restore(self.saved[level])
            else:
                self.send(f"RELEASE s{level}")
                del self.saved[level:]
        elif luck < 0.8 and not self.forest.orphans:
            self.send("ROLLBACK")
            self.restore(self.saved[0])
            self.saved = []
        elif luck >= 0.8:
            self.commit()

    def commit(self):
        self.log.append("COMMIT;")
        error = self.db.error("COMMIT")
        if self.forest.orphans:
            assert (error and error.sqlstate) == "23503"
            self.restore(self.saved[0])
        else:
            assert error is None
            self.restore((self.forest, self.stored))
        self.saved = []

    def step(self):
        """Run one statement.  Returns its kind, and its SQLSTATE or "ok"."""
        kind, statement = self.choose()
        old = self.forest
        new = Forest(statement.rows)
        allowed = new.faults(self.options) | set(statement.refusal.split())
        # While a parent may be missing, the other faults may go unseen.
        lenient = new.orphans and self.setup.deferred and self.saved
        if new.orphans and not lenient:
            allowed.add("23503")
        guarded = self.saved and (allowed or self.rng.random() < 0.1)
        if guarded:
            self.send("SAVEPOINT attempt")
        try:
            result = self.send(statement.sql, statement.copy_data)
        except SqlError as error:
            assert (
                error.sqlstate in allowed
            ), f"{error}\nexpected {allowed or 'success'}"
            if guarded:
                self.send("ROLLBACK TO attempt; RELEASE attempt")
            self.restore((old, self.stored))
            return kind, error.sqlstate
        assert lenient or not allowed, f"not refused with {allowed}"
        if guarded:
            self.send("RELEASE attempt")
        if statement.finish:
            statement.finish(result)
        if statement.options:
            self.options.update(statement.options)
            self.prepare()
        self.judge(statement)
        return kind, "ok"

    def judge(self, statement):
        old, rows, content = self.forest, statement.rows, self.read()
        got = {row[:5] for row in content} ^ {row[:5] for row in rows.values()}
        assert got == set()
        uids = {key(row): uid for uid, row in rows.items()}
        stored = {uids[key(row)]: row for row in content}
        for uid, row in rows.items():
            if row.turn == ARRIVING:
                rows[uid] = row._replace(turn=((INSERTED,), stored[uid].arrival))
        new = Forest(rows).queued(old, next(self.counter))
        if not new.orphans:
            assert self.db.column("EXECUTE audit") == []
            new = self.judge_order(new.in_order([statement.family]), stored)
            for uid, place in statement.places.items():
                assert stored[uid].place[: len(place)] == place, rows[uid].id
            if not old.orphans and not statement.sweeping:
                self.judge_changes(statement, new, stored)
        self.forest, self.stored = new, stored

    def judge_order(self, new, stored):
        families = {}
        for uid, row in stored.items():
            families.setdefault(parent_key(row), []).append(uid)
        for family in families.values():
            if self.sorted:
                sort_key = ORDER_KEYS[self.options["order_by"]]
                keys = [(sort_key(stored[uid]), stored[uid].id) for uid in family]
                right = keys == sorted(keys)
            else:
                right = new.allows(family, not self.forest.orphans)
            assert right, f"wrong order: {[new.rows[uid] for uid in family]}"
        return new.in_order(families.values())

    def judge_changes(self, statement, new, stored):
        """What a statement may rewrite."""
        old, was = self.forest, self.stored
        kept = [uid for uid in new.rows if uid in old.rows]
        edited = [uid for uid in kept if was[uid][:5] != stored[uid][:5]]
        moved = new.moved_since(old)
        for uid in set(kept) - {*edited, *statement.written}:
            if was[uid].place == stored[uid].place:
                assert was[uid].ctid == stored[uid].ctid, f"written in vain: {was[uid]}"

        if self.encoding == "pmptt":
            free = new.subtree(*moved)
            self.judge_slots(statement, new, stored, free)
        elif self.encoding == "interval" and "gapless" not in self.options:
            free = new.subtree(*moved, *statement.reordered, *edited * self.sorted)
        else:
            return
        for uid in set(kept) - set(free):
            got = was[uid].place[:2]
            assert got == (
                stored[uid].place[:2]
            ), f"{was[uid]} did not move, but is at {stored[uid].place}"

    def judge_slots(self, statement, new, stored, moved):
        """Where no row has left, the newcomers have the first free slots."""
        fan = self.options["max_children"]
        for parent, family in new.families.items():
            before = self.forest.families.get(parent, [])
            if statement.places or not before or set(before) - set(family):
                continue
            if before[0] in moved:
                continue
            slots = {}
            for uid in family:
                left, right = map(int, stored[uid].place[:2])
                slots[uid] = left // (right - left + 1) % fan
            free = sorted(set(range(fan)) - {slots.pop(uid) for uid in before})
            assert sorted(slots.values()) == free[: len(slots)]

    def play(self, draws):
        """Each draw seeds a step, but zero leaves it out.  Counts what came up."""
        tally = Counter()
        self.create()
        for number, draw in enumerate(draws):
            if draw == 0:
                continue
            self.rng.seed(f"{self.seed} {number} {draw}")
            tally["steps"] += 1
            if not self.saved:
                self.log = [
                    f"-- {FIELDS}, {self.tree_columns}",
                    *(f"-- {row[:5]} {row.place}" for row in self.stored.values()),
                ]
            if self.rng.random() < (0.35 if self.setup.deferred else 0.25):
                self.control()
            kind, outcome = self.step()
            tally[kind if outcome == "ok" else outcome] += 1
            if self.forest.orphans:
                tally["parent missing"] += 1
            elif self.forest.rows and self.rng.random() < self.READING:
                assert self.db.rows("SELECT * FROM tree_check('t')") == []
                compare_reading(self.db, self.options, self.forest.rows, self.rng)
                tally["reading"] += 1
        return tally


class Watched(Session):
    """Also judges what RETURNING and row triggers saw, with an inherited path."""

    READING = 0
    TOOLS = {
        maker: weight
        for maker, weight in Session.TOOLS.items()
        if maker.__name__ in ("tree_move", "tree_copy", "tree_delete")
    }

    def create(self):
        super().create()
        node = "node::text" if self.encoding == "interval" else "NULL"
        self.view = f"json_build_array(tenant, id, path, {node})"
        self.judged = 0
        self.db.rows(
            f"""
            ALTER TABLE t ADD path text;
            SELECT tree_add_inherited('t', 'path',
                $$coalesce(parent.path, '') || '/' || name$$);
            CREATE TABLE seen (what json);
            CREATE FUNCTION see() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                INSERT INTO seen SELECT {self.view} FROM (SELECT NEW.*) r; RETURN NEW;
            END $$;
            CREATE TRIGGER early BEFORE INSERT OR UPDATE ON t FOR EACH ROW
            EXECUTE FUNCTION see();
            CREATE TRIGGER late AFTER INSERT OR UPDATE ON t FOR EACH ROW
            WHEN (NOT tree_is_upkeep()) EXECUTE FUNCTION see()"""
        )

    def choose(self):
        self.kind, statement = super().choose()
        if statement.sql.startswith(("INSERT", "UPDATE")):
            statement.sql += f" RETURNING {self.view}"
        return self.kind, statement

    def send(self, sql, copy_data=""):
        result = super().send(sql, copy_data)
        if "RETURNING" in sql:
            self.returned = [row[0] for row in result]
        return result

    def judge_changes(self, statement, new, stored):
        """An inherited column rewrites rows that keep their place."""

    def judge(self, statement):
        old, was = self.forest, self.stored
        super().judge(statement)
        seen = self.db.column("DELETE FROM seen RETURNING what")
        # An upsert's BEFORE INSERT trigger also sees rows that are never stored.
        seen = [] if self.kind == "upsert" else seen
        seen += self.returned if "RETURNING" in statement.sql else []
        if old.orphans or self.forest.orphans:
            return
        ends = map(json.loads, self.db.column(f"SELECT {self.view} FROM t"))
        ends = {tuple(end[:2]): end for end in ends}
        changed = {*statement.written, *(set(was) ^ set(self.stored))}
        changed |= {u for u in was if u in changed or was[u][:5] != self.stored[u][:5]}
        for view in map(json.loads, seen):
            uid = self.forest.uids.get(tuple(view[:2]))
            if uid in changed and not self.is_excepted(uid, changed, old, was):
                assert view == ends[tuple(view[:2])], statement.sql
                self.judged += 1

    def is_excepted(self, uid, changed, old, was):
        new, gapless = self.forest, "gapless" in self.options
        line = new.lineage(uid)
        if changed & {*line[1:], old.parent.get(uid)}:
            return True
        # A child that changes scope before its parent makes the other rows wait.
        if self.kind == "change_scope" and (gapless or self.encoding != "interval"):
            return len(changed) > 1
        if self.encoding != "interval" or self.by_hand:
            return False
        family = parent_key(new.rows[uid])
        siblings = {*new.families[family], *old.families.get(family, ())} - {uid}
        shifted = {
            u for u in was if u in new.rows and was[u].place != self.stored[u].place
        }
        return bool(changed & siblings or gapless and shifted & {*siblings, *line[1:]})


WATCHED = [
    *product(ENCODINGS, ["plain"]),
    *product(["interval"], ["scope", "unique index", "order_by, text ids", "gapless"]),
    ("interval", "gapless, order_by"),
    ("pmptt", "scope"),
]


@pytest.mark.parametrize("encoding, name", WATCHED)
def test_what_was_seen_is_the_row_as_it_ends(db, rng, encoding, name):
    session = Watched(db, encoding, (SETUPS | INTERVAL_SETUPS)[name], rng.random())
    session.play([1] * (STEPS // 2))
    assert session.judged > STEPS // 4


CASES = [*product(ENCODINGS, SETUPS), *product(["interval"], INTERVAL_SETUPS)]


@pytest.fixture(scope="module")
def tallies():
    """What came up in each case that has been played."""
    return {}


def play(db, encoding, name, shrink=False):
    setup, tally = (SETUPS | INTERVAL_SETUPS)[name], Counter()

    # Hypothesis starts with two examples of next to no steps, which cost nothing.
    @settings(max_examples=3, phases=[Phase.generate] + [Phase.shrink] * shrink)
    @given(st.lists(st.integers(0, 255), min_size=STEPS, max_size=STEPS))
    def run(draws):
        start_afresh(db)
        session = Session(db, encoding, setup, f"{encoding} {name} {SEED}")
        try:
            tally.update(session.play(draws))
        finally:
            note(f"NT_SEED={SEED}\n" + "\n".join(session.log)[-3000:])

    run()
    assert tally["steps"] >= 0.8 * STEPS
    return tally


@pytest.mark.parametrize("encoding, name", CASES)
def test_random_statements(request, db, tallies, encoding, name):
    # Shrinking takes minutes, which a run of many tests cannot spare for each.
    is_alone = len(request.session.items) == 1
    tallies[encoding, name] = play(db, encoding, name, shrink=is_alone)


def test_every_kind_of_statement_comes_up(db, tallies, encoding):
    seen = set()
    for case in CASES:
        if case[0] == encoding:
            seen.update(tallies.get(case) or play(db, *case))
    kinds = {f.__name__ for f in (*Session.GROWING, *Session.WRITING, *Session.TOOLS)}
    kinds |= {"23503", "23514", "54000", "parent missing", "reading"}
    kinds -= {"tree_resize"} if encoding != "pmptt" else set()
    kinds -= {"insert_at_free_place"} if encoding == "nested_set" else set()
    assert kinds - seen == set()
