"""The trees to measure, and the model that every answer is checked against."""

from __future__ import annotations

import random
from collections.abc import Iterator
from itertools import accumulate

ROOT = -1


class Tree:
    """A forest.  Rows are numbered from 0; parents[row] is a row, or ROOT."""

    def __init__(self, ids: list[int], parents: list[int], names: list[str]) -> None:
        self.ids, self.parents, self.names = ids, parents, names
        count = len(ids)
        # The last list, which ROOT indexes, holds the roots.
        children: list[list[int]] = [[] for _ in range(count + 1)]
        for row in sorted(range(count), key=ids.__getitem__, reverse=True):
            children[parents[row]].append(row)

        # Rows in or under a cycle are never reached, and keep depth 0.
        self.depth_first: list[int] = []
        self.depths = [0] * (count + 1)
        self.ranks = [0] * count
        stack = children[ROOT]
        while stack:
            row = stack.pop()
            self.ranks[row] = len(self.depth_first)
            self.depth_first.append(row)
            self.depths[row] = self.depths[parents[row]] + 1
            stack += children[row]
        self.depths.pop()

        self.sizes = self.roll_up([1] * count)
        self.lengths = [len(name.encode()) for name in names]
        self._marks_before = [0, *accumulate(map(self.mark, self.depth_first))]

    def __len__(self) -> int:
        return len(self.ids)

    def roll_up(self, values: list[int]) -> list[int]:
        totals = [*values, 0]
        for row in reversed(self.depth_first):
            totals[self.parents[row]] += totals[row]
        return totals[:-1]

    def mark(self, row: int) -> int:
        """What a row adds to the checksum of an answer."""
        return self.ids[row] + self.lengths[row] + 1

    def subtree_checksum(self, row: int) -> int:
        first = self.ranks[row]
        return self._marks_before[first + self.sizes[row]] - self._marks_before[first]

    def lineage_checksum(self, row: int) -> int:
        return sum(map(self.mark, self.lineage(row)))

    def lineage(self, row: int) -> Iterator[int]:
        while row != ROOT:
            yield row
            row = self.parents[row]

    def contains(self, ancestor: int, row: int) -> bool:
        return 0 <= self.ranks[row] - self.ranks[ancestor] < self.sizes[ancestor]

    def sized(self, least: int, most: int, count: int) -> list[int]:
        """Random subtrees with so many rows; failing that, the nearest in size."""
        rows = [row for row, size in enumerate(self.sizes) if least <= size <= most]
        if not rows:
            middle = (least + most) / 2
            return [min(range(len(self)), key=lambda r: abs(self.sizes[r] - middle))]
        return random.Random(1).sample(rows, min(count, len(rows)))

    def about(self, size: int, count: int) -> list[int]:
        return self.sized(size * 3 // 4, size * 5 // 4, count)

    def sample(self, count: int) -> list[int]:
        return random.Random(2).sample(range(len(self)), min(count, len(self)))

    def in_order(self, order: str) -> list[int]:
        rows = list(self.depth_first if "tree" in order else range(len(self)))
        chance = random.Random(3)
        if order == "shuffled":
            chance.shuffle(rows)
        elif order == "nearly tree":
            # One row in fifty came later.
            rows.sort(key=lambda _: chance.random() < 0.02)
        return rows

    def below(self, row: int) -> list[int]:
        """The row's descendants, depth first."""
        return self.depth_first[self.ranks[row] + 1 : self.ranks[row] + self.sizes[row]]

    def path(self, row: int) -> list[str]:
        return [self.names[above] for above in self.lineage(row)][::-1]


def _from_parents(parents: list[int]) -> Tree:
    ids = list(range(1, len(parents) + 1))
    return Tree(ids, parents, [f"item-{number}" for number in ids])


def generated(rows: int) -> Tree:
    """Like a file tree: most rows are leaves, and full folders attract more."""
    chance = random.Random(4)
    parents = [ROOT]
    tickets = [0]
    for row in range(1, rows):
        parent = chance.choice(tickets)
        parents.append(parent)
        if chance.random() < 0.15:
            tickets += [row] * 3
        elif chance.random() < 0.1:
            tickets.append(parent)
    return _from_parents(parents)


def full(levels: int, children: int) -> Tree:
    rows = sum(children**level for level in range(1, levels + 1))
    return _from_parents([row // children - 1 for row in range(rows)])


def recursive(rows: int) -> Tree:
    """Each row stands under any earlier one, so depths grow as log(rows)."""
    chance = random.Random(7)
    return _from_parents([ROOT, *map(chance.randrange, range(1, rows))])


def repeated(tree: Tree, copies: int, stem: int = 0) -> Tree:
    """Copies of the tree.  With a stem, each hangs so many levels below one root."""
    parents = [ROOT] if stem else []
    for _ in range(copies):
        above = 0 if stem else ROOT
        for _ in range(1, stem):
            parents.append(above)
            above = len(parents) - 1
        first = len(parents)
        parents += [above if p == ROOT else first + p for p in tree.parents]
    return _from_parents(parents)


def chain(depth: int, beside: int) -> Tree:
    """Row n is at depth n + 1, up to the depth; a generated tree stands beside it."""
    others = [p if p == ROOT else p + depth for p in generated(beside).parents]
    return _from_parents([*range(ROOT, depth - 1), *others])
