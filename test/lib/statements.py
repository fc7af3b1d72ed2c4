"""Random statements on a table t, each with the rows that it should leave.

A statement may be one that must fail: the model of its rows says so.
"""

import itertools
import random
import uuid
from dataclasses import dataclass, field

from forest import ARRIVING, Forest, Row, parent_key
from trees import COLUMNS, attach_sql, literal

SIZE = 30
NAMES = ("a", "b", "c", "d", "e", "ž", "it's")
RANKS = (1, 1, 1, 1, 2, None)
FIELDS = "tenant, id, parent_id, name, rank"


@dataclass
class Statement:
    """A statement, and the rows as they are if it succeeds."""

    sql: str
    rows: dict
    # The rows that it writes itself, beside those that it changes.
    written: list = field(default_factory=list)
    # The rows that it gives another place under the same parent.
    reordered: list = field(default_factory=list)
    # Siblings in an order that it dictates.
    family: list = field(default_factory=list)
    # By uid, the first tree values that a row must get.
    places: dict = field(default_factory=dict)
    # It may write any row, and renumber.
    sweeping: bool = False
    # The options that it changes.
    options: dict = field(default_factory=dict)
    refusal: str = ""
    copy_data: str = ""
    # Judges the statement's result, and may put the ids in it into rows.
    finish: object = None


def returns(count):
    """A judge for a statement whose result is this number."""

    def finish(result):
        assert result == [(str(count),)]

    return finish


def numbers(node):
    levels = node.rpartition("~")[2].split(".")
    return [list(map(int, position.split(":"))) for position in levels]


class Author:
    """Writes statements that suit the table as it is.  A subclass runs them."""

    def __init__(self, encoding, setup, seed):
        self.encoding, self.setup = encoding, setup
        self.rng = random.Random(seed)
        self.options = {"encoding": encoding, **setup.options}
        if encoding == "pmptt":
            self.options.setdefault("max_depth", 7)
            self.options["max_children"] = 4 if "max_depth" in setup.options else 9
        self.scoped = "scope" in self.options
        self.sorted = "order_by" in self.options
        self.by_hand = not self.sorted and "gapless" not in self.options
        self.tree_columns = ", ".join(COLUMNS[encoding])
        self.counter = itertools.count()
        self.forest = Forest({})
        self.stored = {}  # by uid, the table's rows, with their tree values as place
        self.saved = []  # the model at BEGIN and at each savepoint

    # Choices

    def any_row(self):
        return self.rng.choice(list(self.forest.rows))

    def some_rows(self, most):
        """Often siblings, or rows on one branch."""
        forest, uid = self.forest, self.any_row()
        pool = self.rng.choice(
            [
                list(forest.rows),
                forest.families[parent_key(forest.rows[uid])],
                forest.subtree(uid),
                forest.lineage(uid) or [uid],
            ]
        )
        return self.rng.sample(pool, min(len(pool), self.rng.randint(1, most)))

    def any_tenant(self):
        return self.rng.randrange(3) if self.scoped else 0

    def free_id(self, rows, tenant):
        """An id that no row has, had before this statement, or names as parent."""
        used = {
            value
            for row in (*rows.values(), *self.forest.rows.values())
            if row.tenant == tenant or not self.setup.composite
            for value in (row.id, row.parent)
        }
        while True:
            number = self.rng.randrange(1, 4 * SIZE + len(used))
            value = {
                "text": f"{'a-b.c' if number % 2 else 'žluť'}{number}",
                "uuid": str(uuid.UUID(int=number * 7**40)),
            }.get(self.setup.id_type, number)
            if value not in used:
                return value

    def any_parent(self, rows, tenant, avoid=()):
        """An id in the scope, or None; now and then one that no row has."""
        ids = [r.id for u, r in rows.items() if r.tenant == tenant and u not in avoid]
        luck = self.rng.random()
        if luck < (0.08 if self.setup.deferred else 0.01):
            return self.free_id(rows, tenant)
        if luck > 0.88 or not ids:
            return None
        return self.rng.choice(ids[:3] if luck > 0.7 else ids)

    def add(self, rows, tenant, row_id, parent):
        uid = next(self.counter)
        name, rank = self.rng.choice(NAMES), self.rng.choice(RANKS)
        rows[uid] = Row(tenant, row_id, parent, name, rank, ARRIVING)
        return uid

    def grow(self, rows, most, avoid=()):
        """Add rows, some under each other.  Returns them in any order."""
        added = []
        for _ in range(self.rng.randint(1, most)):
            if added and self.rng.random() < 0.6:
                other = rows[self.rng.choice(added)]
                tenant = other.tenant
                parent = self.rng.choice((other.id, other.parent))
            else:
                tenant = self.any_tenant()
                parent = self.any_parent(rows, tenant, avoid)
            row_id = parent
            while row_id == parent:
                row_id = self.free_id(rows, tenant)
            added.append(self.add(rows, tenant, row_id, parent))
        self.rng.shuffle(added)
        return added

    def shake(self, rows, uids, avoid=()):
        """Give rows other parents, often the same one, and sometimes other names."""
        shared = {}
        for uid in uids:
            row = rows[uid]
            if row.tenant not in shared or self.rng.random() < 0.5:
                below = self.forest.subtree(uid) if self.rng.random() < 0.8 else []
                shared[row.tenant] = self.any_parent(rows, row.tenant, (*avoid, *below))
            name = self.rng.choice(NAMES) if self.rng.random() < 0.3 else row.name
            rows[uid] = row._replace(parent=shared[row.tenant], name=name)

    def remove(self, rows, uids):
        """Delete rows, and follow the foreign key."""
        forest = Forest(dict(rows))
        if self.setup.on_delete == "CASCADE":
            uids = forest.subtree(*uids)
        for uid in uids:
            if self.setup.on_delete == "SET NULL":
                for child in set(forest.children(uid)) - set(uids):
                    rows[child] = rows[child]._replace(parent=None)
            del rows[uid]

    def victims(self):
        uids = self.some_rows(3)
        if self.setup.on_delete == "NO ACTION" and self.rng.random() < 0.6:
            return self.forest.subtree(*uids)
        return uids

    # SQL

    def typed(self, row_id):
        return f"{literal(row_id)}::{self.setup.id_type}"

    def tuple_of(self, row):
        return (
            f"{row.tenant}, {self.typed(row.id)}, {self.typed(row.parent)}, "
            f"{literal(row.name)}, {literal(row.rank)}::int"
        )

    def values(self, rows, uids):
        return "VALUES " + ", ".join(f"({self.tuple_of(rows[uid])})" for uid in uids)

    def where(self, uids):
        rows = (self.forest.rows[uid] for uid in uids)
        keys = ", ".join(f"({r.tenant}, {literal(r.id)})" for r in rows)
        return f"WHERE (tenant, id) IN ({keys})"

    def update_sql(self, rows, uids):
        """Sets every column of the rows, changed or not."""
        old = self.forest.rows
        values = ", ".join(
            f"({old[u].tenant}, {self.typed(old[u].id)}, {self.tuple_of(rows[u])})"
            for u in uids
        )
        return (
            f"UPDATE t SET ({FIELDS}) = (v.c, v.d, v.e, v.f, v.g) "
            f"FROM (VALUES {values}) v (a, b, c, d, e, f, g) "
            "WHERE (tenant, id) = (v.a, v.b)"
        )

    def insert_sql(self, rows, uids):
        return f"INSERT INTO t ({FIELDS}) {self.values(rows, uids)}"

    def match(self, tenant):
        return f", match => {literal({'tenant': tenant})}" if self.scoped else ""

    # Statements.  Each may return None if the table does not suit it.

    def insert(self, rows):
        return Statement(self.insert_sql(rows, self.grow(rows, 1)), rows)

    def insert_many(self, rows):
        values = self.values(rows, self.grow(rows, 7))
        source = self.rng.choice((values, f"SELECT * FROM ({values}) v"))
        return Statement(f"INSERT INTO t ({FIELDS}) {source}", rows)

    def copy(self, rows):
        lines = (
            "\t".join(r"\N" if v is None else str(v) for v in rows[uid][:5]) + "\n"
            for uid in self.grow(rows, 7)
        )
        sql = f"COPY t ({FIELDS}) FROM STDIN"
        return Statement(sql, rows, copy_data="".join(lines))

    def insert_stale(self, rows):
        """A new row with the tree values of another."""
        source = self.any_row()
        row = rows[source]
        parent = self.rng.choice((row.parent, row.id))
        uid = self.add(rows, row.tenant, self.free_id(rows, row.tenant), parent)
        if self.forest.orphans:
            return None
        return Statement(
            f"INSERT INTO t ({FIELDS}, {self.tree_columns}) "
            f"SELECT {self.tuple_of(rows[uid])}, {self.tree_columns} "
            f"FROM t {self.where([source])}",
            rows,
        )

    def insert_at_free_place(self, rows):
        above = self.any_row()
        row, siblings = rows[above], self.forest.children(above)
        if self.forest.orphans or self.encoding == "nested_set":
            return None
        uid = self.add(rows, row.tenant, self.free_id(rows, row.tenant), row.id)
        taken = [self.stored[u].place for u in siblings]
        if self.encoding == "pmptt":
            left, right = map(int, self.stored[above].place[:2])
            span = (right - left + 1) // self.options["max_children"]
            left += span * self.rng.randrange(self.options["max_children"])
            place = [str(left), str(left + span - 1)]
            if span < 2 or place in (other[:2] for other in taken):
                return None
            family = []
        else:
            last = self.rng.choice(("-1", "1", "1:1", "2", "2:5", "3", "9"))
            place = [f"{self.stored[above].place[0]}.{last}"]
            if place in taken or not self.by_hand:
                return None
            before = sum(numbers(other[0]) < numbers(place[0]) for other in taken)
            family = [*siblings[:before], uid, *siblings[before:]]
        columns = ", ".join(COLUMNS[self.encoding][:2])
        given = place
        if self.encoding == "interval":
            # Whichever tag the node is given with, it gets that of its row.
            given = ["9~" * (len(taken) % 2) + place[0].rpartition("~")[2]]
        return Statement(
            f"INSERT INTO t ({FIELDS}, {columns}) "
            f"VALUES ({self.tuple_of(rows[uid])}, {', '.join(map(literal, given))})",
            rows,
            family=family,
            places={uid: place},
        )

    def upsert(self, rows):
        old = self.some_rows(3)
        uids = old + self.grow(rows, 3)
        self.rng.shuffle(uids)
        self.shake(rows, old)
        sql = self.insert_sql(rows, uids) + " ON CONFLICT "
        if self.rng.random() < 0.3:
            rows.update((uid, self.forest.rows[uid]) for uid in old)
            return Statement(sql + "DO NOTHING", rows)
        return Statement(
            sql + "ON CONSTRAINT t_pkey DO UPDATE "
            "SET parent_id = excluded.parent_id, name = excluded.name",
            rows,
            written=old,
        )

    def mixture(self, rows):
        """Three sets of rows for one statement: to insert, update and delete."""
        gone = self.victims()
        doomed = self.forest.subtree(*gone)
        moved = [uid for uid in self.some_rows(3) if uid not in gone]
        added = self.grow(rows, 3, doomed)
        self.shake(rows, moved, doomed)
        full = dict(rows)
        self.remove(rows, gone)
        return full, added, moved, gone

    def merge(self, rows):
        full, added, moved, gone = self.mixture(rows)
        source = [
            f"({self.tuple_of(full[u])}, {u in gone})" for u in added + moved + gone
        ]
        self.rng.shuffle(source)
        return Statement(
            f"MERGE INTO t USING (VALUES {', '.join(source)}) v (a, b, c, d, e, gone) "
            "ON (tenant, id) = (a, b) WHEN MATCHED AND gone THEN DELETE "
            "WHEN MATCHED THEN UPDATE SET parent_id = c, name = d "
            f"WHEN NOT MATCHED THEN INSERT ({FIELDS}) VALUES (a, b, c, d, e)",
            rows,
            written=moved,
        )

    def with_clause(self, rows):
        full, added, moved, gone = self.mixture(rows)
        parts = [f"DELETE FROM t {self.where(gone)}"]
        parts += [
            self.insert_sql(full, half) for half in (added[:1], added[1:]) if half
        ]
        parts += [self.update_sql(full, moved)] if moved else []
        self.rng.shuffle(parts)
        parts += ["SELECT 1"] * self.rng.randrange(2)
        named = ", ".join(f"w{i} AS ({sql})" for i, sql in enumerate(parts[:-1]))
        return Statement(f"WITH {named} {parts[-1]}", rows, written=moved)

    def move(self, rows):
        uid = self.any_row()
        self.shake(rows, [uid])
        row = rows[uid]
        return Statement(
            f"UPDATE t SET parent_id = {literal(row.parent)}, "
            f"name = {literal(row.name)} {self.where([uid])}",
            rows,
            written=[uid],
        )

    def move_many(self, rows):
        uids = self.some_rows(5)
        self.shake(rows, uids)
        return Statement(self.update_sql(rows, uids), rows, written=uids)

    def swap(self, rows):
        """Turn a piece of a branch upside down, or let two rows trade parents."""
        line = (self.forest.lineage(self.any_row()) or [])[: self.rng.randint(2, 4)]
        if len(line) > 1 and self.rng.random() < 0.6:
            parents = [rows[line[-1]].parent] + [rows[uid].id for uid in line[:-1]]
        else:
            line = list({self.any_row(), self.any_row()})
            parents = [rows[uid].parent for uid in reversed(line)]
        if len({rows[uid].tenant for uid in line}) > 1:
            return None
        for uid, parent in zip(line, parents):
            rows[uid] = rows[uid]._replace(parent=parent)
        return Statement(self.update_sql(rows, line), rows, written=line)

    def rename(self, rows):
        uids = self.some_rows(4)
        for uid in uids:
            name, rank = self.rng.choice(NAMES), self.rng.choice(RANKS)
            rows[uid] = rows[uid]._replace(name=name, rank=rank)
        return Statement(self.update_sql(rows, uids), rows, written=uids)

    def save_stale(self, rows):
        """Write another row's tree values, or NULLs, and perhaps a parent."""
        uid = self.any_row()
        place = self.stored[self.any_row()].place
        if self.rng.random() < 0.3:
            place = [None] * len(place)
        if self.rng.random() < 0.4:
            self.shake(rows, [uid])
        values = ", ".join(map(literal, (rows[uid].parent, rows[uid].name, *place)))
        return Statement(
            f"UPDATE t SET (parent_id, name, {self.tree_columns}) = ({values}) "
            + self.where([uid]),
            rows,
            written=[uid],
        )

    def renumber(self, rows):
        """New ids, which the children follow by the key or in the same statement."""
        uids = self.some_rows(3)
        if self.saved and not self.setup.deferred:
            # In any table, the key of a row that this transaction has written is
            # checked before the cascade from its parent's new id reaches it.
            uids = [uid for uid in uids if self.forest.parent[uid] not in uids]
        for uid in uids:
            row_id = self.free_id(rows, rows[uid].tenant)
            rows[uid] = rows[uid]._replace(id=row_id)
        own = dict(rows)
        if self.setup.deferred and self.rng.random() < 0.3:
            return Statement(self.update_sql(rows, uids), rows)
        children = [child for uid in uids for child in self.forest.children(uid)]
        for child in children:
            rows[child] = rows[child]._replace(
                parent=rows[self.forest.parent[child]].id
            )
        if self.setup.deferred:
            return Statement(self.update_sql(rows, sorted({*uids, *children})), rows)
        return Statement(self.update_sql(own, uids), rows)

    def change_scope(self, rows):
        if not self.scoped or self.forest.orphans:
            return None
        top, tenant = self.any_row(), self.any_tenant()
        tops = [top]
        if self.rng.random() < 0.3:
            tops = self.forest.families[parent_key(rows[top])]
        uids = self.forest.subtree(*tops)
        if any((tenant, rows[uid].id) in self.forest.uids for uid in uids):
            return None
        parent = self.any_parent(rows, tenant)
        if parent in (rows[uid].id for uid in uids):
            return None
        for uid in uids:
            rows[uid] = rows[uid]._replace(tenant=tenant)
        for uid in tops:
            rows[uid] = rows[uid]._replace(parent=parent)
        cascades = self.setup.composite and not self.setup.deferred
        self.rng.shuffle(uids)
        return Statement(self.update_sql(rows, tops if cascades else uids), rows)

    def delete(self, rows):
        uids = self.victims()
        self.remove(rows, uids)
        return Statement(f"DELETE FROM t {self.where(uids)}", rows)

    def mend(self, rows):
        """Give orphans their parent, another parent, or an end."""
        if not self.forest.orphans:
            return None
        row = rows[self.rng.choice(self.forest.orphans)]
        family = self.forest.families[parent_key(row)]
        way = self.rng.random()
        if way < 0.6:
            parent = self.any_parent(rows, row.tenant, self.forest.subtree(*family))
            uid = self.add(rows, row.tenant, row.parent, parent)
            return Statement(self.insert_sql(rows, [uid]), rows)
        if way < 0.85:
            self.shake(rows, family)
            return Statement(self.update_sql(rows, family), rows, written=family)
        uids = self.forest.subtree(*family)
        self.remove(rows, uids)
        return Statement(f"DELETE FROM t {self.where(uids)}", rows)

    def destination(self, rows, uid):
        """A tool's target and place: their SQL, the parent, siblings before, after."""
        tenant, forest = rows[uid].tenant, self.forest
        others = [u for u, row in rows.items() if row.tenant == tenant and u != uid]
        near = [u for u in others if rows[u].parent == rows[uid].parent]
        target = self.rng.choice(self.rng.choice((others, others, near)) + [None])
        places = ["last_child"]
        if not self.sorted:
            places += ["first_child"] + ["before", "after"] * (target is not None)
        place = self.rng.choice(places)
        target_id = None if target is None else rows[target].id
        parent = target_id if place.endswith("child") else rows[target].parent
        family = forest.families.get((tenant, parent), [])
        if place.endswith("child"):
            cut = len(family) * (place == "last_child")
        else:
            cut = family.index(target) + (place == "after")
        if target is None:
            place = place.replace("child", "root")
        sql = f"'t', {self.typed(rows[uid].id)}, {self.typed(target_id)}, '{place}'"
        return sql + self.match(tenant), parent, family[:cut], family[cut:]

    def tree_move(self, rows):
        uid = self.any_row()
        arguments, parent, before, after = self.destination(rows, uid)
        rows[uid] = rows[uid]._replace(parent=parent)
        before, after = ([u for u in part if u != uid] for part in (before, after))
        size = len(self.forest.subtree(uid))
        return Statement(
            f"SELECT tree_move({arguments})",
            rows,
            written=[uid],
            reordered=[uid],
            family=[*before, uid, *after],
            finish=returns(size),
        )

    def tree_copy(self, rows):
        top = self.any_row()
        originals = self.forest.subtree(top)
        if len(originals) > 8:
            return None
        arguments, parent, before, after = self.destination(rows, top)
        name = self.rng.choice(NAMES)
        copies = {uid: next(self.counter) for uid in originals}

        def fill(ids):
            for uid, copy in copies.items():
                row = rows[uid]
                rows[copy] = row._replace(id=ids[row.id], parent=ids.get(row.parent))
            rows[copies[top]] = rows[copies[top]]._replace(parent=parent, name=name)

        def finish(result):
            typed = int if "int" in self.setup.id_type else str
            ids = {typed(old): typed(new) for old, new in result}
            assert sorted(ids) == sorted(rows[uid].id for uid in originals)
            fill(ids)

        fill({rows[uid].id: object() for uid in originals})
        return Statement(
            f"SELECT * FROM tree_copy({arguments}, "
            f"changes => {literal({'name': name})}, reset => '{{arrival}}')",
            rows,
            family=[*before, copies[top], *after],
            finish=finish,
        )

    def tree_delete(self, rows):
        uid = self.any_row()
        row, children = rows[uid], self.forest.children(uid)
        way = self.rng.choice(("restrict", "cascade", "promote", "promote"))
        gone = self.forest.subtree(uid) if way == "cascade" else [uid]
        statement = Statement(
            f"SELECT tree_delete('t', {self.typed(row.id)}, '{way}'"
            f"{self.match(row.tenant)})",
            rows,
            finish=returns(len(gone)),
        )
        if way == "restrict" and children:
            statement.refusal = "23503"
            return statement
        if way == "promote":
            for sibling in self.forest.families[parent_key(row)]:
                statement.family += children if sibling == uid else [sibling]
            for child in children:
                rows[child] = rows[child]._replace(parent=row.parent)
        for victim in gone:
            del rows[victim]
        return statement

    def tree_rebuild(self, rows):
        """Order stays.  Nodes lose their gaps, and other values stay."""
        top = self.rng.choice((None, self.any_row()))
        places = {uid: row.place for uid, row in self.stored.items()}
        if top is None:
            sql = "SELECT tree_rebuild('t')"
            below = self.forest.subtree(*(u for u in rows if rows[u].parent is None))
        else:
            row = rows[top]
            arguments = f"{self.typed(row.id)}{self.match(row.tenant)}"
            sql = f"SELECT tree_rebuild_subtree('t', {arguments})"
            below = self.forest.subtree(top)[1:]
        for uid in below if self.encoding == "interval" else ():
            above = places.get(self.forest.parent[uid], [])
            number = self.forest.families[parent_key(rows[uid])].index(uid) + 1
            is_tagged = self.scoped and not self.options.get("gapless")
            start = f"{above[0]}." if above else f"{rows[uid].tenant}~" * is_tagged
            places[uid] = [f"{start}{number}"]
        changed = sum(places[uid] != self.stored[uid].place for uid in rows)
        return Statement(
            sql,
            rows,
            reordered=below,
            places=places,
            finish=returns(changed),
        )

    def tree_resize(self, rows):
        if self.encoding != "pmptt" or self.saved:
            return None
        shape = {
            "max_depth": self.rng.randint(4, 9),
            "max_children": self.rng.randint(4, 9),
        }

        return Statement(
            "SELECT tree_resize('t', {max_depth}, {max_children})".format(**shape),
            rows,
            sweeping=True,
            refusal="".join(self.forest.faults(shape)),
            options=shape,
        )

    def reload(self, rows):
        """A data-only dump, in any order, into the emptied table."""
        if self.saved:
            return None
        empty = self.rng.choice(("TRUNCATE t", "DELETE FROM t"))
        return Statement(
            f"CREATE TABLE dump AS TABLE t; {empty}; INSERT INTO t SELECT * FROM dump "
            f"ORDER BY md5(id::text || {self.rng.random()}); DROP TABLE dump",
            rows,
            sweeping=True,
            places={} if self.sorted else {u: s.place for u, s in self.stored.items()},
        )

    def reattach(self, rows):
        if self.saved:
            return None
        return Statement(
            "SELECT tree_detach('t'); "
            + attach_sql("t", {**self.options, "adopt": True}),
            rows,
            places={uid: row.place for uid, row in self.stored.items()},
            finish=returns(len(rows)),
        )

    GROWING = {insert: 4, insert_many: 4, copy: 2}
    WRITING = {
        insert_stale: 1,
        insert_at_free_place: 2,
        upsert: 3,
        merge: 2,
        with_clause: 3,
        move: 5,
        move_many: 6,
        swap: 4,
        rename: 3,
        save_stale: 2,
        renumber: 2,
        change_scope: 4,
        delete: 2,
        mend: 25,
    }
    TOOLS = {
        tree_move: 8,
        tree_copy: 2,
        tree_delete: 3,
        tree_rebuild: 1,
        tree_resize: 1,
        reload: 1,
        reattach: 1,
    }

    def choose(self):
        size = len(self.forest.rows)
        weights = {f: w * (3 if size < SIZE else 0.5) for f, w in self.GROWING.items()}
        if size:
            weights.update(self.WRITING)
            weights[Author.delete] *= 8 if size > 1.5 * SIZE else 1
            weights.update({} if self.forest.orphans else self.TOOLS)
        while True:
            (maker,) = self.rng.choices(list(weights), list(weights.values()))
            if statement := maker(self, dict(self.forest.rows)):
                return maker.__name__, statement
