"""A model of tagged nodes: a tag or None, and a tuple of positions."""

LOW, HIGH = -(2**63), 2**63 - 1


def levels(path):
    return ".".join(":".join(map(str, position)) for position in path)


def text(tag, path):
    return ("" if tag is None else f"{tag}~") + levels(path)


def order(node):
    return node[0] is not None, node[0] or 0, node[1]


def contains(a, b):
    return a[0] == b[0] and b[1][: len(a[1])] == a[1]


def array(nodes):
    return "{" + ",".join(f'"{text(*node)}"' for node in nodes) + "}"
