"""A model of a managed table: rows, what a statement may do to them, and why not.

It knows the rules of the manual and nothing of how the upkeep works.  A row is
known by a serial number of the model's, its uid, since its id may change.
"""

from collections import namedtuple

# A row's turn says where it belongs among its siblings: (group, index).  Rows of
# one group are in index order, and the groups are in order of their first item.
Row = namedtuple("Row", "tenant id parent name rank turn")
SETTLED, INSERTED, MOVED, RETURNED = range(4)
# The turn of a new row, until the table tells in which order the rows arrived.
ARRIVING = ((INSERTED,), 0)


def key(row):
    return row.tenant, row.id


def parent_key(row):
    return row.tenant, row.parent


class Forest:
    """A state of the table.  Never changed once made."""

    def __init__(self, rows):
        self.rows = rows
        self.uids = {key(row): uid for uid, row in rows.items()}
        self.parent = {uid: self.uids.get(parent_key(r)) for uid, r in rows.items()}
        self.families = {}
        for uid in sorted(rows, key=lambda uid: rows[uid].turn):
            self.families.setdefault(parent_key(rows[uid]), []).append(uid)
        self.orphans = [
            uid
            for uid, row in rows.items()
            if row.parent is not None and self.parent[uid] is None
        ]

    def children(self, uid):
        return self.families.get(key(self.rows[uid]), [])

    def subtree(self, *tops):
        found, todo = {}, list(reversed(tops))
        while todo:
            uid = todo.pop()
            if uid not in found:
                found[uid] = True
                todo.extend(reversed(self.children(uid)))
        return list(found)

    def lineage(self, uid):
        """The row and its ancestors, upward; None if they run into a cycle."""
        line = []
        while uid is not None:
            if uid in line:
                return None
            line.append(uid)
            uid = self.parent[uid]
        return line

    def faults(self, options):
        """The SQLSTATEs of the rules that it breaks, a missing parent aside."""
        lines = [self.lineage(uid) for uid in self.rows]
        states = {"23514"} if None in lines else set()
        depth = max((len(line) for line in lines if line), default=0)
        width = max(map(len, self.families.values()), default=0)
        if depth > options.get("max_depth", depth):
            states.add("54000")
        if width > options.get("max_children", width):
            states.add("54000")
        return states

    def moved_since(self, old):
        """The rows that have another parent, or are roots in another scope."""
        return [
            uid
            for uid, row in self.rows.items()
            if uid in old.rows
            and parent_key(row) != parent_key(old.rows[uid])
            and (self.parent[uid] is None or self.parent[uid] != old.parent[uid])
        ]

    def queued(self, old, statement):
        """This forest, with the moved rows behind their new siblings."""
        rows = dict(self.rows)
        for uid in self.moved_since(old):
            group, index = old.rows[uid].turn
            left = repr(parent_key(old.rows[uid]))
            home = group[2] if group[0] >= MOVED else left
            kind = RETURNED if repr(parent_key(rows[uid])) == home else MOVED
            group = kind, repr((statement, group, left)), home
            rows[uid] = rows[uid]._replace(turn=(group, index))
        return Forest(rows)

    def in_order(self, families):
        """This forest, settled with these lists of siblings in this order."""
        rows = dict(self.rows)
        for family in families:
            for index, uid in enumerate(family):
                rows[uid] = rows[uid]._replace(turn=((SETTLED,), index))
        return Forest(rows)

    def allows(self, family, one_statement):
        """May siblings stand in this order?

        Those that were there come first.  Then come the inserted rows, as they
        arrived, and then the moved ones, of which former siblings keep their order.
        Over several statements with a parent missing, the last two may mix, and a
        row that has left and come back may count as one that stayed.
        """
        turns = [self.rows[uid].turn for uid in family]
        turns = [turn for turn in turns if turn[0][0] != RETURNED]
        ranks = [min(group[0], MOVED if one_statement else 1) for group, _ in turns]
        groups = {}
        for group, index in turns:
            groups.setdefault(group, []).append(index)
        return all(run == sorted(run) for run in (ranks, *groups.values()))
