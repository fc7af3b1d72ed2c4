"""The section on tree_is_descendant as a condition."""

from __future__ import annotations

from collections.abc import Iterator

import forests
from arena import Arena, Run
from contenders import INTERVAL, NESTED_SET, PMPTT
from measure import compete, reader
from reads import rows_in
from results import Result, Target

_OURS, _BY_HAND = "`tree_is_descendant`", "the range by hand"
_ROWS = "SELECT f.id, f.name FROM {t} f"
_JOIN = _ROWS + ", {t} a WHERE a.id = p.id AND "
_RANGES = {
    INTERVAL: "f.node <@ a.node",
    PMPTT: "f.left_bound BETWEEN a.left_bound AND a.right_bound"
    " AND f.right_bound <= a.right_bound",
    NESTED_SET: "f.set_start BETWEEN a.set_start AND a.set_end",
}


def is_descendant(run: Run) -> Iterator[Result]:
    """`tree_is_descendant` in `WHERE`

    A shuffled tree of 5 levels with 10 children each. Every query starts from an id.
    By hand, that is a join with the row, or in `interval` also `tree_node`.
    """
    tree = forests.full(3 if run.smoke else 5, 10)
    arena = Arena("conditions", tree, "shuffled")
    by_id = " WHERE tree_is_descendant(f, tree_row(NULL::{t}, p.id), true)"
    for way, condition in _RANGES.items():
        by_hand = _JOIN + condition
        by_node = _ROWS + " WHERE f.node <@ tree_node('{t}', p.id)"
        forms = {
            "a join": (_JOIN + "tree_is_descendant(f, a, true)", by_hand),
            "`tree_row`": (_ROWS + by_id, by_node if way is INTERVAL else by_hand),
        }
        for size in 11, 1111:
            roots = tree.about(size, 100)
            answers = {root: tree.subtree_checksum(root) for root in roots}
            for form, queries in forms.items():
                yield compete(
                    f"{rows_in(tree, roots)} rows in `{way.name}`, by {form}",
                    {
                        name: reader(run, arena, way, query, answers)
                        for name, query in zip((_OURS, _BY_HAND), queries)
                    },
                    run.rounds,
                    [Target(_OURS, _BY_HAND, 1 / 1.2)],
                )
    arena.close()
