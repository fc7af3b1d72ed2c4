"""The reading functions of a managed table t, against recursive queries.

The queries follow the parent column.  Of the tree columns they use only the order
of siblings, which the caller has checked.
"""

import json
from collections import namedtuple

from trees import COLUMNS, ORDER, literal

Step = namedtuple("Step", "id parent name depth")
SORTS = (None, None, "name", "rank DESC, name", "name DESC")


def walk_down(db, options, tenant, top, order_by=None, match=None):
    """The rows below an id, or below None for the roots, depth first."""
    order = f"{order_by}, id" if order_by else ORDER[options["encoding"]]
    counts = "".join(
        f" AND {column} IS NOT DISTINCT FROM {literal(value)}"
        for column, value in (match or {}).items()
    )
    rows = db.rows(
        f"""
        WITH RECURSIVE r AS (
            SELECT id, parent_id, name, row_number() OVER (ORDER BY {order}) AS k
            FROM t WHERE tenant = {tenant}{counts}),
        walk AS (
            SELECT *, ARRAY[k] AS path FROM r
            WHERE parent_id IS NOT DISTINCT FROM {literal(top)}
            UNION ALL
            SELECT r.*, path || r.k FROM walk JOIN r ON r.parent_id = walk.id)
        SELECT id, parent_id, name, cardinality(path) FROM walk ORDER BY path"""
    )
    return [Step(*row[:3], int(row[3])) for row in rows]


def walk_up(db, row):
    """The ids and names from the root down to the row."""
    return db.rows(
        f"""
        WITH RECURSIVE walk AS (
            SELECT *, 0 AS up FROM t
            WHERE (tenant, id) = ({row.tenant}, {literal(row.id)})
            UNION ALL
            SELECT t.*, up + 1 FROM walk
            JOIN t ON (t.tenant, t.id) = (walk.tenant, walk.parent_id))
        SELECT id, name FROM walk ORDER BY up DESC"""
    )


def nested(steps, parent):
    return [
        {"name": step.name, "children": nested(steps, step.id)}
        for step in steps
        if step.parent == parent
    ]


def drawn(branches, indent=""):
    lines = []
    for branch in branches:
        last = branch is branches[-1]
        lines.append(indent + ("└── " if last else "├── ") + branch["name"])
        lines += drawn(branch["children"], indent + ("    " if last else "│   "))
    return lines


def item_sql(row):
    if row is None:
        return "tree_top(NULL::t)"
    return f"(SELECT t FROM t WHERE (tenant, id) = ({row.tenant}, {literal(row.id)}))"


def named(**arguments):
    return "".join(
        f", {name} => {literal(v)}" for name, v in arguments.items() if v is not None
    )


def expect(db, sql, expected, read=lambda value: value):
    got = [read(value) for value in db.column(sql)]
    assert got == expected, f"{sql}\ngot      {got}\nexpected {expected}"


def compare_downward(db, options, row, tenant, rng):
    """The functions that start at a row, or above the roots if it is None."""
    item, top = item_sql(row), row and str(row.id)
    levels, order_by = rng.choice((None, None, 0, 1, 2, 3)), rng.choice(SORTS)
    match = {"rank": row.rank if row else 1} if rng.random() < 0.4 else {}
    if "scope" in options and (row is None or rng.random() < 0.3):
        match["tenant"] = tenant
    everything = walk_down(db, options, tenant, top, order_by, match)
    steps = [step for step in everything if levels is None or step.depth <= levels]
    shared = named(order_by=order_by, match=match or None)
    limited = shared + named(levels=levels)

    children = [step.id for step in everything if step.depth == 1]
    expect(db, f"SELECT id FROM tree_children({item}{shared})", children)
    ids = [step.id for step in steps]
    expect(db, f"SELECT id FROM tree_descendants({item}{limited})", ids)

    branches = nested(steps, top)
    document = {"name": row.name, "children": branches} if row else branches
    sql = f"SELECT tree_json({item}, columns => '{{name}}'{limited})"
    expect(db, sql, [document], json.loads)
    expect(
        db,
        "SELECT coalesce(tree_json_agg(id, parent_id, jsonb_build_object('name', name)"
        f" ORDER BY ordinality), '[]') FROM tree_descendants({item}{limited}) "
        "WITH ORDINALITY",
        [branches],
        json.loads,
    )
    if row:
        sql = f"SELECT id FROM tree_descendants({item}, include_self => true{limited})"
        expect(db, sql, [top, *ids])
        lines = [row.name, *drawn(branches)]
        expect(db, f"SELECT tree_render({item}{limited})", lines)

    paths = {top: []}
    for step in everything:
        paths[step.id] = [*paths[step.parent], step.name]
    path = paths[rng.choice(everything).id] if everything else ["a"]
    expect(
        db,
        f"SELECT id::text FROM tree_find({item}, ARRAY[{', '.join(map(literal, path))}]"
        f"{named(match=match or None)}) ORDER BY 1",
        sorted(step.id for step in everything if paths[step.id] == path),
    )


def compare_relatives(db, options, row, other, rng):
    item, own = item_sql(row), str(row.id)
    below = walk_down(db, options, row.tenant, own)
    parents = {step.parent for step in below}
    leaves = [step.id for step in below if step.id not in parents]
    expect(db, f"SELECT id FROM tree_leaves({item})", leaves)
    expect(db, f"SELECT tree_size({item})", [len(below) + 1], int)
    expect(db, f"SELECT tree_is_leaf({item})", ["f" if below else "t"])

    line = walk_up(db, row)
    ids = [step[0] for step in line]
    levels = rng.choice((None, 0, 1, 2))
    nearest = ids if levels is None else ids[-levels - 1 :]
    sql = f"SELECT id FROM tree_ancestors({item}{named(levels=levels)}"
    expect(db, sql + ")", nearest[:-1])
    expect(db, sql + ", include_self => true)", nearest)
    expect(db, f"SELECT tree_depth({item})", [len(line)], int)
    expect(db, f"SELECT unnest(tree_path({item}))", [step[1] for step in line])

    family = walk_down(db, options, row.tenant, row.parent)
    siblings = [step.id for step in family if step.depth == 1]
    expect(db, f"SELECT id FROM tree_siblings({item}, true)", siblings)
    siblings.remove(own)
    expect(db, f"SELECT id FROM tree_siblings({item})", siblings)

    others = [step[0] for step in walk_up(db, other)] * (other.tenant == row.tenant)
    common = [None, *(step for step in ids if step in others)][-1]
    pair = f"{item_sql(other)}, {item}"
    expect(db, f"SELECT (tree_common_ancestor({pair})).id", [common])
    expect(db, f"SELECT tree_is_descendant({pair})", ["ft"[own in others[:-1]]])

    document = json.loads(db.value(f"SELECT tree_json({item}, levels => 0)"))
    whole = json.loads(db.value(f"SELECT to_json({item})"))
    for column in COLUMNS[options["encoding"]]:
        del whole[column]
    assert document == {**whole, "children": []}


def compare_reading(db, options, rows, rng):
    """Call every reading function, from rows picked among those of the model."""
    rows = list(rows.values())
    row, other = rng.choice(rows), rng.choice(rows)
    parents = [r for r in rows if (r.tenant, r.id) == (other.tenant, other.parent)]
    start = rng.choice([None, row, *parents * 2])
    compare_downward(db, options, start, (start or row).tenant, rng)
    compare_relatives(db, options, rng.choice([row, row, other, *parents]), other, rng)
