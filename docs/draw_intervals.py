"""Print intervals.svg.  Every position and label comes from the extension.

`make picture` runs this on a throwaway cluster.
"""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from connection import new_database

LEVELS = 4
MARKED = "1.2"

LEFT, TOP, AXIS_WIDTH = 76, 48, 832
ROW, BAR, LETTER = 46, 40, 6.6
AXIS = TOP + (LEVELS + 1) * ROW + 8
WIDTH, HEIGHT = LEFT + AXIS_WIDTH + 24, AXIS + 52

INK, ACCENT, PLAIN, INSIDE, ABOVE = "#222", "#b3470b", "#e4e7eb", "#fbc896", "#bcd9f2"

# The nodes that are at least two pixels wide.
QUERY = """
    WITH RECURSIVE tree (node) AS (
        SELECT ''::ni_node
        UNION ALL
        SELECT child FROM tree, generate_series(1, 9) k, ni_child(node, k) child
        WHERE ni_depth(child) <= $1 AND (ni_x(child) - ni_y(child)) * $2::integer >= 2
    )
    SELECT node, ni_depth(node), ni_x(node), ni_y(node), ni_sum(node),
        node <@ $3, node @> $3
    FROM tree ORDER BY node
"""


class Node(NamedTuple):
    path: str
    depth: int
    x: Fraction
    y: Fraction
    sum: str
    colour: str


def read_nodes() -> Iterator[Node]:
    for row in new_database("picture").rows(QUERY, LEVELS, AXIS_WIDTH, MARKED):
        path, depth, x, y, total, inside, above = map(str, row)
        colour = INSIDE if inside == "t" else ABOVE if above == "t" else PLAIN
        yield Node(path, int(depth), Fraction(x), Fraction(y), total, colour)


def place(value: Fraction) -> float:
    return LEFT + float(value) * AXIS_WIDTH


def element(name: str, content: str = "", **attributes: object) -> str:
    pairs = (f'{key.replace("_", "-")}="{value}"' for key, value in attributes.items())
    return f"<{name} {' '.join(pairs)}" + (f">{content}</{name}>" if content else "/>")


def label(x: float, y: float, words: str, anchor: str = "middle", **more: str) -> str:
    return element("text", words, x=x, y=y, text_anchor=anchor, **more)


def draw_node(node: Node) -> Iterator[str]:
    left, top = place(node.y), TOP + node.depth * ROW
    width = place(node.x) - left
    yield element(
        "rect", x=left, y=top, width=width, height=BAR, fill=node.colour, stroke="#fff"
    )
    if max(len(node.path), len(node.sum)) * LETTER < width:
        yield label(left + width / 2, top + 17, node.path or "top", font_weight="bold")
        yield label(left + width / 2, top + 32, node.sum)


def draw_axis(nodes: list[Node]) -> Iterator[str]:
    yield element("path", d=f"M{LEFT} {AXIS}h{AXIS_WIDTH}", stroke=INK)
    wide = (node for node in nodes if (node.x - node.y) * 8 >= 1)
    for end in sorted({end for node in wide for end in (node.x, node.y)}):
        yield element("path", d=f"M{place(end)} {AXIS}v6", stroke=INK)
        yield label(place(end), AXIS + 20, str(end))
    for depth in range(LEVELS + 1):
        yield label(LEFT - 10, TOP + depth * ROW + 24, f"depth {depth}", "end")


def draw_mark(node: Node) -> Iterator[str]:
    top = TOP + node.depth * ROW
    for name, end in (("y", node.y), ("x", node.x)):
        line = f"M{place(end)} {top}V{AXIS}"
        yield element("path", d=line, stroke=ACCENT, stroke_dasharray="4 3")
        yield label(place(end), AXIS + 38, f"ni_{name}('{node.path}')", fill=ACCENT)


def draw_legend() -> Iterator[str]:
    yield label(LEFT, 28, "Each bar: a node, and its sum x + y", "start")
    for left, colour, words in (
        (LEFT + 410, INSIDE, f"{MARKED} and its descendants"),
        (LEFT + 640, ABOVE, f"the ancestors of {MARKED}"),
    ):
        yield element("rect", x=left, y=16, width=16, height=16, fill=colour)
        yield label(left + 22, 28, words, "start")


def main() -> None:
    nodes = list(read_nodes())
    parts = [
        "<title>Nodes as nested intervals between 0 and 1</title>",
        element("rect", width=WIDTH, height=HEIGHT, fill="#fff"),
        *draw_legend(),
        *(part for node in nodes for part in draw_node(node)),
        *draw_axis(nodes),
        *draw_mark(next(node for node in nodes if node.path == MARKED)),
    ]
    print(
        element(
            "svg",
            "\n".join(["", *parts, ""]),
            xmlns="http://www.w3.org/2000/svg",
            width=WIDTH,
            height=HEIGHT,
            viewBox=f"0 0 {WIDTH} {HEIGHT}",
            font_family="sans-serif",
            font_size=12,
            fill=INK,
        )
    )


if __name__ == "__main__":
    main()
