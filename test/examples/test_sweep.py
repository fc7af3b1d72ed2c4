"""The benchmark's sweep leaves out no tool, and notices a peer with another answer."""

import re

import forests
import pytest
import sweep
from arena import Run, WrongAnswer
from sweep_cases import COMMANDS, READS, WRITES, Case

# These read or change only the catalog, or have a section of their own.
ELSEWHERE = """dag_attach dag_check dag_detach tree_detach tree_drop_inherited
    tree_drop_total tree_health tree_is_upkeep tree_options tree_resize tree_rules
    tree_all_options"""


def test_each_tool_has_a_case(db):
    tools = db.column(
        """SELECT proname FROM pg_proc
           WHERE proname ~ '^(tree|dag)_' AND prokind <> 'p'
             AND prorettype NOT IN ('trigger'::regtype, 'event_trigger'::regtype)
             AND 'internal'::regtype <> ALL (proargtypes)"""
    )
    called = re.findall(r"\w+", " ".join(c.ours for c in READS + WRITES + COMMANDS))
    assert set(tools) - set(called) == set(ELSEWHERE.split())


@pytest.mark.parametrize(
    "name, peer",
    [
        (
            "tree_children",
            "SELECT * FROM {t} WHERE parent_id = p.id ORDER BY node DESC",
        ),
        ("move", "UPDATE {t} SET parent_id = q.id WHERE id = p.id"),
    ],
)
def test_a_wrong_peer_is_noticed(name, peer):
    right = next(case for case in READS + WRITES if case.name == name)
    tree = forests.full(3, 3)
    layout = sweep.Layout("small", tree, cases=[Case(name, right.ours, (peer,))])
    with pytest.raises(WrongAnswer, match="got .* expected"):
        list(sweep.in_layout(Run(tree, "tree", 1, True), layout, layout.cases))
