"""The jobs that test/tools/test_growth.py runs at two sizes.

They work on t (s, id, parent_id, name, v), where s is the scope if there is one, and on
its source files (s, folder, size).
"""

from typing import NamedTuple

# The parent of row i.  Rows 1 and 2 are roots, and all others lie below 1.
SHAPES = {
    "bushy": "CASE WHEN i < 7 THEN 1 ELSE (i + 5) / 4 END",
    "wide": "1",
    "deep": "CASE WHEN i = 3 THEN 1 ELSE i - 1 END",
}


class Job(NamedTuple):
    """In SQL, :n is the last id, :parent is row i's, and :scope starts a key."""

    name: str
    sql: str
    shape: str = "bushy"
    empty: bool = False  # does the table start with the two roots alone?
    needs: str = ""  # features that the variant must have
    unless: str = ""  # features that rule the job out, or make it dear by nature
    scale: int = 1  # how many times the usual sizes it needs to show its growth
    index: str = ""  # is made while the table is empty
    before: str = ""  # is committed first, and not counted
    copy: str = ""  # a query for the lines that the job's COPY reads


def each(statements, order=""):
    """Run the statements for each id i but the roots', one after the other."""
    ids = "REVERSE :n..3" if order == "backwards" else "3..:n"
    return f"DO $$ BEGIN FOR i IN {ids} LOOP {statements}; END LOOP; END $$"


def for_all_rows(call):
    return f"SELECT count(r) FROM t, LATERAL (SELECT {call} OFFSET 0) r"


SCOPE = """match => '{"s": 1}'"""
ROOT = f"tree_row(NULL::t, 1, {SCOPE})"
LAST = f"tree_row(NULL::t, :n, {SCOPE})"
ROW = "s = 1 AND id = i"
IDS = "generate_series(3, :n) i"
INTO = "INSERT INTO t (id, parent_id, name)"
NAME = "'n' || 10000 + i"  # sorts as the id does
VALUES = f"i, :parent, {NAME}"
ALL_NAMES = "(SELECT jsonb_build_object('s', 1, 'name', jsonb_agg(name)) FROM t)"
PATH = f"ARRAY(SELECT {NAME} FROM {IDS})"
DOCUMENT = f"""(SELECT tree_json_agg(i, :parent, jsonb_build_object(%s) ORDER BY %s)
                FROM {IDS})::jsonb"""
WITH_IDS = DOCUMENT % (f"'id', i, 'name', {NAME}", "i")
WITHOUT_IDS = DOCUMENT % (f"'name', {NAME}", "i")
REVERSED = DOCUMENT % ("'id', i, 'name', 'm' || i", "-i")
NAME_INDEX = "CREATE INDEX ON t (:scope parent_id, name)"
# Only the small table has room for heap-only updates, which would make it seem cheap.
NO_HOT_UPDATES = "CREATE INDEX ON t (v, name, level_of)"
DETACH = "SELECT tree_detach('t', drop_columns => true, drop_rules => true)"
# These keep numbers dense: a row that leaves renumbers all its later siblings.
DENSE = "nested_set gapless pmptt"
# A sorted family is searched past the index entries of the rows that the transaction
# has deleted, since the server keeps those until it ends.
PASSES_DEAD_ROWS = "order_by"

ALL_READS = f"""
    SELECT tree_size({ROOT}), tree_json({ROOT}), tree_path({LAST}),
           tree_common_ancestor({LAST}, {LAST}),
           (SELECT count(*) FROM tree_ancestors({LAST})),
           (SELECT count(*) FROM tree_descendants({ROOT}, order_by => 'name')),
           (SELECT count(*) FROM tree_leaves({ROOT})),
           (SELECT count(*) FROM tree_render({ROOT})),
           (SELECT count(*) FROM tree_glob({ROOT}, '**/n*/**/*1')),
           (SELECT count(*) FROM tree_walk({ROOT}, per_parent => :n)),
           (SELECT tree_json_agg(id, parent_id, '{{}}') FROM t)"""

READS = [
    *(
        Job(f"{call.split('(')[0]} of each row", for_all_rows(call), needs=needs)
        for call, needs in {
            "tree_row(t, id)": "",
            "tree_top(t)": "",
            "tree_children(t, 'name DESC')": "",
            "tree_siblings(t)": "",
            "tree_roots(t)": "",
            "tree_ancestors(t, 2)": "",
            "tree_descendants(t, 2)": "",
            "tree_depth(t)": "",
            "tree_is_leaf(t)": "",
            "tree_is_descendant(t, t)": "",
            "tree_find(t, '{n10009}')": "",
            "tree_walk(t, max_rows => 2)": "",
            f"tree_node('t', id, {SCOPE})": "interval",
            "tree_total(t, 'sum') + tree_total(t, 'bytes')": "total",
            "tree_total_as(t, 'sum', NULL::text)": "total",
        }.items()
    ),
    *(Job(f"all of a {shape} tree", ALL_READS, shape) for shape in SHAPES),
    Job(
        "tree_walk page by page",
        each(f"PERFORM tree_walk({ROOT}, max_rows => 2, after => i::text)"),
        "wide",
    ),
    Job(
        "tree_find of each name",
        each(f"PERFORM tree_find({ROOT}, ARRAY[{NAME}])"),
        "wide",
        index=NAME_INDEX,
    ),
    Job(
        "tree_find of each name, past an index that it cannot search",
        each(f"PERFORM tree_find({ROOT}, ARRAY[{NAME}])"),
        "wide",
        needs="order_by",
        index="CREATE INDEX ON t (v, parent_id, name)",
    ),
    Job(
        "tree_find below many rows",
        f"SELECT count(*) FROM tree_find({ROOT}, '{{1,1}}', 'v')",
        "wide",
    ),
    Job("tree_find of a long path", f"SELECT tree_find({ROOT}, {PATH})", "deep"),
    Job(
        "tree_glob of a long pattern",
        f"SELECT tree_glob({ROOT}, repeat('1/?/', :n / 2 - 2) || '1', 'v')",
        "deep",
    ),
    Job(
        "a long list in match",
        "SELECT count(*) FROM tree_descendants(tree_top(NULL::t), "
        f"match => {ALL_NAMES})",
    ),
    Job(
        "a long list of ids in match",
        "SELECT count(*) FROM tree_walk(tree_top(NULL::t), per_parent => :n, match => "
        "(SELECT jsonb_build_object('s', 1, 'id', jsonb_agg(id)) FROM t))",
    ),
    Job(
        "a long list of parents in match",
        "SELECT count(*) FROM tree_leaves(tree_top(NULL::t), match => (SELECT "
        "jsonb_build_object('s', 1, 'parent_id', jsonb_agg(parent_id)) FROM t))",
    ),
    Job(
        "a long list of columns",
        f"SELECT tree_json({ROOT}, array_fill('v'::name, ARRAY[:n]))",
    ),
    *(
        Job(
            f"parents of a {shape} outline",
            f"""SELECT tree_parent_by_level(id, {level}) OVER (ORDER BY id),
                       tree_parent_by_code(id, {code}) OVER () FROM t""",
        )
        for shape, level, code in [
            ("bushy", "id % 5", "id::text"),
            ("deep", "id", "repeat('1', id)"),
        ]
    ),
    Job(
        "descriptions",
        each("PERFORM tree_options('t'), tree_rules('t'), tree_is_upkeep()")
        + "; SELECT tree_health(), tree_check('t'), tree_all_options('t')",
    ),
]


def in_both_ways(name, statement, shape="bushy", order="", dear="", **more):
    """A write as one statement for all :ids, and as one statement for each.

    The features in "dear" rule out only the second, and so does nested_set.
    """
    at_once = Job(f"{name}, {shape}", statement.replace(":ids", IDS), shape, **more)
    one_by_one = at_once._replace(
        name=f"{at_once.name}, one by one",
        sql=each(statement.replace(":ids", "(SELECT) one"), order),
        unless=f"{at_once.unless} {dear} nested_set",
    )
    return at_once, one_by_one


WRITES = [
    *in_both_ways("INSERT", f"{INTO} SELECT {VALUES} FROM :ids", empty=True),
    *in_both_ways(
        "INSERT",
        f"{INTO} SELECT {VALUES} FROM :ids",
        "wide",
        empty=True,
    ),
    Job("INSERT, deep", f"{INTO} SELECT {VALUES} FROM {IDS}", "deep", empty=True),
    *in_both_ways(
        "INSERT of children first",
        f"{INTO} SELECT {VALUES} FROM :ids ORDER BY i DESC",
        order="backwards",
        empty=True,
        needs="deferred",
    ),
    # A small family is cheaper to search than its logarithm says, and is not crowded.
    *(
        Job(
            f"INSERT {where} of a sorted family",
            each(f"{INTO} VALUES (i, 1, {name})"),
            "wide",
            empty=True,
            needs="order_by",
            unless="scope",
            scale=scale,
        )
        for where, name, scale in [
            ("all over", "md5(i::text)", 12),
            ("at one spot", "500000 + (1 - i % 2 * 2) * (:n - i)", 6),
        ]
    ),
    Job(
        "INSERT and DELETE by turns",
        each(f"{INTO} VALUES (i, 1, 'x'); DELETE FROM t WHERE {ROW}"),
        "wide",
        empty=True,
        unless=f"{DENSE} {PASSES_DEAD_ROWS}",
    ),
    Job(
        "INSERT at the end and DELETE at the start",
        each(f"{INTO} VALUES (:n + i, 1, 'z' || i); DELETE FROM t WHERE {ROW}"),
        "wide",
        unless=f"{DENSE} {PASSES_DEAD_ROWS}",
    ),
    Job(
        "INSERT of roots",
        each(f"{INTO} VALUES (i, NULL, {NAME})"),
        "wide",
        empty=True,
        unless="nested_set",
    ),
    *in_both_ways(
        "INSERT of scopes",
        """INSERT INTO t (s, id, parent_id)
           SELECT i, pair.* FROM :ids, (VALUES (1, NULL), (2, 1)) pair""",
        needs="scope",
        empty=True,
    ),
    Job(
        "INSERT of children before their one parent",
        each(f"{INTO} VALUES (i, 0, {NAME})") + f"; {INTO} VALUES (0, 1, 'x')",
        "wide",
        empty=True,
        needs="deferred",
    ),
    Job(
        "INSERT while a parent is missing",
        f"{INTO} VALUES (-1, 0, 'x'); "
        + each(f"{INTO} VALUES ({VALUES})")
        + f"; {INTO} VALUES (0, 1, 'x')",
        empty=True,
        needs="deferred",
    ),
    Job(
        "INSERT and tree_total by turns",
        each(f"{INTO} VALUES ({VALUES}); PERFORM tree_total({ROOT}, 'sum')"),
        empty=True,
        needs="total",
        unless="nested_set",
    ),
    Job(
        "INSERT in subtransactions that fail",
        each(
            f"""BEGIN {INTO} VALUES (i, 1, {NAME}); PERFORM 1 / (i % 2);
                EXCEPTION WHEN division_by_zero THEN END"""
        ),
        "wide",
        empty=True,
        unless="nested_set",
    ),
    *(
        Job(
            f"COPY, {shape}",
            "COPY t (id, parent_id, name) FROM STDIN (FORMAT csv)",
            shape,
            empty=True,
            copy=f"SELECT concat_ws(',', {VALUES}) FROM {IDS} ORDER BY i DESC",
        )
        for shape in SHAPES
    ),
    *in_both_ways(
        "UPDATE of a value",
        f"UPDATE t SET v = v + 1 FROM :ids WHERE {ROW}",
        index=NO_HOT_UPDATES,
    ),
    *in_both_ways(
        "UPDATE of values that cancel",
        f"UPDATE t SET v = 1 - i % 2 * 2 FROM :ids WHERE {ROW}",
        "wide",
        needs="total",
        index=NO_HOT_UPDATES,
        before="UPDATE t SET v = 0",
    ),
    *in_both_ways(
        "UPDATE of a name",
        f"UPDATE t SET name = 'm' || i FROM :ids WHERE {ROW}",
        "wide",
        index=NO_HOT_UPDATES,
    ),
    Job(
        "UPDATE of a name, deep",
        "UPDATE t SET name = 'm' || id",
        "deep",
        index=NO_HOT_UPDATES,
    ),
    Job("UPDATE of all ids", "UPDATE t SET id = -id, parent_id = -parent_id"),
    *in_both_ways(
        "move",
        f"UPDATE t SET parent_id = 2 FROM :ids WHERE {ROW}",
        order="backwards",
        unless="pmptt",
    ),
    *in_both_ways(
        "move", f"UPDATE t SET parent_id = 2 FROM :ids WHERE {ROW}", "wide", dear=DENSE
    ),
    Job("move, deep", "UPDATE t SET parent_id = 2 WHERE parent_id = 1", "deep"),
    Job(
        "move that turns a chain over",
        "UPDATE t SET parent_id = CASE id WHEN :n THEN 1 ELSE id + 1 END WHERE id > 2",
        "deep",
    ),
    *in_both_ways("DELETE", f"DELETE FROM t USING :ids WHERE {ROW}", order="backwards"),
    *in_both_ways(
        "DELETE", f"DELETE FROM t USING :ids WHERE {ROW}", "wide", dear=DENSE
    ),
    *(Job(f"cascade, {s}", "DELETE FROM t WHERE id = 1", s) for s in SHAPES),
    *in_both_ways(
        "MERGE",
        f"""MERGE INTO t USING (SELECT i AS k, {NAME} AS label FROM :ids) given
            ON s = 1 AND id = k
            WHEN MATCHED AND k % 3 = 0 THEN DELETE
            WHEN MATCHED THEN UPDATE SET parent_id = 2
            WHEN NOT MATCHED THEN INSERT (id, parent_id, name) VALUES (k, 2, label)""",
        "wide",
        dear=DENSE,
        before="DELETE FROM t WHERE id > 2 AND id % 2 = 0",
    ),
    *in_both_ways(
        "upsert",
        f"""{INTO} SELECT i, 2, {NAME} FROM :ids
            ON CONFLICT (:scope id) DO UPDATE SET parent_id = 2""",
        "wide",
        dear=DENSE,
        before="DELETE FROM t WHERE id > 2 AND id % 2 = 0",
    ),
    Job("TRUNCATE", f"TRUNCATE t, files; {INTO} VALUES (1, NULL, 'x')"),
    Job("TRUNCATE of a source", "TRUNCATE files", needs="source"),
    *in_both_ways(
        "INSERT into a source",
        "INSERT INTO files (folder, size) SELECT i, i FROM :ids",
        needs="source",
    ),
    Job(
        "INSERT into a source of values that cancel",
        each("INSERT INTO files (folder, size) VALUES (3 + i % 2, 1 - i % 2 * 2)"),
        needs="source",
        before="TRUNCATE files",
    ),
    Job(
        "INSERT into a source and DELETE by turns",
        each(
            """INSERT INTO files (folder) VALUES (i);
               DELETE FROM files WHERE s = 1 AND folder = i"""
        ),
        needs="source",
        before="TRUNCATE files",
    ),
    Job(
        "INSERT into a source before the folder",
        each("INSERT INTO files (folder) VALUES (0)") + f"; {INTO} VALUES (0, 1, 'x')",
        needs="source deferred",
    ),
    *in_both_ways(
        "move in a source",
        "UPDATE files SET folder = 2 FROM :ids WHERE s = 1 AND folder = i",
        needs="source",
    ),
    *in_both_ways(
        "DELETE from a source",
        "DELETE FROM files USING :ids WHERE s = 1 AND folder = i",
        needs="source",
    ),
]

EDITS = [
    Job(
        "tree_move of each row",
        each(f"PERFORM tree_move('t', i, 2, {SCOPE})"),
        "wide",
        unless=DENSE,
    ),
    Job(
        "tree_move to the front",
        each(f"PERFORM tree_move('t', i, 1, 'first_child', {SCOPE})"),
        "wide",
        unless=f"order_by {DENSE}",
    ),
    Job(
        "tree_move to one spot",
        each(f"PERFORM tree_move('t', i, 3, 'after', {SCOPE}) WHERE i > 3"),
        "wide",
        unless=f"order_by {DENSE}",
    ),
    Job(
        "tree_move of every other row by a step",
        each(f"PERFORM tree_move('t', i, place => 'up', {SCOPE}) WHERE i % 2 = 0"),
        "wide",
        unless=f"order_by {DENSE}",
    ),
    Job(
        "tree_move to another scope",
        f"""SELECT tree_move('t', 1, place => 'last_root', to_scope => '{{"s": 0}}',
            {SCOPE})""",
        needs="scope",
        unless="source partitions",
    ),
    Job(
        "tree_copy with another table's rows",
        f"SELECT tree_copy('t', 1, 2, along => '{{files}}', {SCOPE})",
        needs="source",
    ),
    Job("tree_move of a subtree", f"SELECT tree_move('t', 1, 2, {SCOPE})"),
    *(
        Job(f"tree_copy, {shape}", f"SELECT tree_copy('t', 1, 2, {SCOPE})", shape)
        for shape in SHAPES
    ),
    Job(
        "tree_copy with long arguments",
        f"""SELECT tree_copy('t', 1, 2, reset => array_fill('v'::name, ARRAY[:n]),
            changes => jsonb_build_object('name', repeat('x', :n)),
            match => {ALL_NAMES})""",
    ),
    Job(
        "tree_copy of each row",
        each(f"PERFORM tree_copy('t', i, 2, reset => '{{v}}', {SCOPE})"),
        "wide",
        unless="nested_set",
    ),
    *(
        Job(
            f"tree_delete with {children}, {shape}",
            f"SELECT tree_delete('t', 1, '{children}', {SCOPE})",
            shape,
        )
        for children, shape in [
            ("cascade", "bushy"),
            ("cascade", "deep"),
            ("promote", "wide"),
        ]
    ),
    Job(
        "tree_delete of each row",
        each(f"PERFORM tree_delete('t', i, {SCOPE})", "backwards"),
        unless="nested_set",
    ),
    Job(
        "tree_make_path of each name",
        each(f"PERFORM tree_make_path({ROOT}, ARRAY[{NAME}])"),
        "wide",
        empty=True,
        unless="nested_set",
        index=NAME_INDEX,
    ),
    Job(
        "tree_make_path of a long path",
        f"SELECT tree_make_path({ROOT}, {PATH}); SELECT tree_make_path({ROOT}, {PATH})",
        "deep",
        empty=True,
    ),
    *(
        Job(
            f"tree_from_json {name}, {shape}",
            f"SELECT tree_from_json('t', {data}, 1, existing => 'upsert', {SCOPE})",
            shape,
            empty=data != REVERSED,
        )
        for name, data in [
            ("with ids", WITH_IDS),
            ("without ids", WITHOUT_IDS),
            ("in another order", REVERSED),
        ]
        for shape in ("wide", "deep")
    ),
]

COMMANDS = [
    *(
        Job(f"tree_attach, {s}", "SELECT tree_attach(:options)", s, before=DETACH)
        for s in SHAPES
    ),
    Job(
        "online attach",
        "CALL tree_attach_concurrently(:options, batch_rows => 20)",
        unless=DENSE,
        before=DETACH,
    ),
    Job("tree_detach", DETACH),
    *(
        Job(f"tree_rebuild, {s}", "SELECT tree_rebuild('t'), tree_check('t')", s)
        for s in SHAPES
    ),
    Job("tree_rebuild_subtree", f"SELECT tree_rebuild_subtree('t', 1, {SCOPE})"),
    Job(
        "tree_rebuild_subtree of each row",
        each(f"PERFORM tree_rebuild_subtree('t', i, {SCOPE})"),
        "wide",
        unless=DENSE,
    ),
    Job("tree_resize", "SELECT tree_resize('t', 9, 50)", needs="pmptt"),
    *(
        Job(
            f"a greatest value that skips rows, {shape}",
            f"""SELECT tree_add_total('t', 'last', 'id * v', aggregate => 'max',
                    skip => 'v < 0');
                UPDATE t SET v = 0 WHERE id > :n / 2; UPDATE t SET v = -1 WHERE id = 3;
                {for_all_rows("tree_total(t, 'last')")}""",
            shape,
            index=NO_HOT_UPDATES,
        )
        for shape in SHAPES
    ),
    *(
        Job(
            f"rules come and go, {shape}",
            """SELECT tree_add_total('t', 'rows'), tree_add_inherited('t', 'level_of',
                   'coalesce(parent.level_of, 0) + 1');
               SELECT tree_drop_total('t', 'rows');
               SELECT tree_drop_inherited('t', 'level_of')""",
            shape,
            index=NO_HOT_UPDATES,
        )
        for shape in ("bushy", "deep")
    ),
]
JOBS = READS + WRITES + EDITS + COMMANDS
