"""What the tests of managed tables share.

A forest is written "1(2 3(4)) 5": ids in sibling order, children in brackets.
audit_sql() is the judge of a table.  It restates the encodings in plain SQL and
calls nothing of the upkeep, so it does not share a fault with tree_check.
"""

import json
import re
import subprocess

COLUMNS = {
    "interval": ("node",),
    "pmptt": (
        "left_bound",
        "right_bound",
        "level",
        "sibling_order",
        "number_of_children",
    ),
    "nested_set": ("set_start", "set_end", "depth"),
}
ENCODINGS = tuple(COLUMNS)
# The column that sorts the children of one parent.
ORDER = {"interval": "node", "pmptt": "sibling_order", "nested_set": "set_start"}
# The columns that name a place, as another table would copy them.
POSITION = {encoding: columns[:2] for encoding, columns in COLUMNS.items()}
LEVELS = ("READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE")
# The options under which the interval encoding places its rows in different ways.
KINDS = {
    "plain": {},
    "unique": {"unique_index": True},
    "order_by": {"order_by": "name"},
    "order_by, unique": {"order_by": "name", "unique_index": True},
    "gapless": {"gapless": True},
}
COPY_CSV = "COPY t (id, parent_id, name) FROM STDIN (FORMAT csv, HEADER)"


def literal(value):
    if value is None:
        return "NULL"
    if isinstance(value, (bool, int)):
        return str(value)
    if isinstance(value, dict):
        value = json.dumps(value)
    return "'" + value.replace("'", "''") + "'"


def with_dimensions(encoding, **options):
    """tree_attach's options, with room enough for a small pmptt tree."""
    room = {"max_depth": 8, "max_children": 10} if encoding == "pmptt" else {}
    return {"encoding": encoding, **room, **options}


def attach_sql(table, options):
    named = "".join(f", {name} => {literal(v)}" for name, v in options.items())
    return f"SELECT tree_attach({literal(table)}{named})"


def _rules(options):
    """Conditions on a row c, its parent p and its number k among n siblings."""
    encoding = options["encoding"]
    if encoding == "interval":
        tag = "regexp_replace(c.node::text, '[^~]*$', '')"
        depth = "cardinality(string_to_array(c.node::text, '.'))"
        rules = {
            "node is not under the parent's": "c.node::text ~ '[^~]$' AND "
            r"regexp_replace(c.node::text, '\.?[^.~]+$', '') "
            f"= coalesce(p.node::text, {tag})",
            "node is taken twice": "c.node IS DISTINCT FROM lag(c.node) OVER w",
        }
        if options.get("gapless"):
            rules["gap"] = "substring(c.node::text FROM '[^.]+$') = c.k::text"
        if options.get("gapless") or not options.get("scope"):
            rules["has a tag"] = f"{tag} = ''"
        else:
            rules["tag differs from a sibling's"] = f"{tag} = first_value({tag}) OVER w"
            rules["tag is another scope's"] = (
                f"{tag} = '' OR "
                f"c.forest = first_value(c.forest) OVER (PARTITION BY {tag})"
            )
    elif encoding == "pmptt":
        depth = "c.level"
        fan, levels = options["max_children"], options["max_depth"]
        span = f"2 * {fan}::numeric ^ ({levels} - c.level)"
        rules = {
            "level": "c.level = coalesce(p.level, 0) + 1",
            "bounds are no slot": f"c.right_bound::numeric - c.left_bound + 1 = {span}"
            f" AND c.left_bound % ({span}) = 0",
            "bounds are outside the parent's": "c.left_bound >= "
            "coalesce(p.left_bound, 0) AND c.right_bound <= "
            f"coalesce(p.right_bound, {2 * fan**levels - 1})",
            "slot is taken twice": "count(*) OVER "
            "(PARTITION BY c.forest, c.left_bound, c.right_bound) = 1",
            "sibling_order": "c.sibling_order = c.k",
            "number_of_children": "c.number_of_children = coalesce(below.n, 0)",
        }
    else:
        depth = "c.depth"
        rules = {
            "depth": "c.depth = coalesce(p.depth, 0) + 1",
            "set_start": "c.set_start = "
            "coalesce(lag(c.set_end) OVER w, p.set_start, 0) + 1",
            "set_end": "c.set_end = coalesce(below.last, c.set_start) + 1",
        }
    rules["parent is missing"] = "c.parent_id IS NULL OR p.id IS NOT NULL"
    if "max_depth" in options:
        rules["too deep"] = f"{depth} <= {options['max_depth']}"
    if "order_by" in options:
        keys = ", ".join(f"c.{key.strip()}" for key in options["order_by"].split(","))
        rules["out of order"] = (
            "c.k = row_number() OVER "
            f"(PARTITION BY c.forest, c.parent_id ORDER BY {keys}, c.id)"
        )
    return rules


def audit_sql(table, options):
    """A query for the wrong rows of a table with the columns id and parent_id.

    Each rule ties a row to its parent and its elder sibling, which rules out a
    cycle as well.
    """
    encoding = options["encoding"]
    forest = options.get("scope", "{0}").strip("{}")
    if "," in forest:
        forest = f"row({forest})"
    columns = ", ".join(f"c.{column}" for column in COLUMNS[encoding])
    last = "max(set_end)" if encoding == "nested_set" else "0"
    broken = " ".join(
        f"WHEN ({rule}) IS NOT TRUE THEN {literal(name)}"
        for name, rule in _rules(options).items()
    )
    return f"""
        WITH r AS NOT MATERIALIZED (SELECT *, {forest} AS forest FROM {table}),
        judged AS (
            SELECT c.id, c.parent_id, row({columns}) AS place, CASE {broken} END AS why
            FROM (SELECT *, row_number() OVER (PARTITION BY forest, parent_id
                                               ORDER BY {ORDER[encoding]}) AS k
                  FROM r) c
            LEFT JOIN r p ON p.forest = c.forest AND p.id = c.parent_id
            LEFT JOIN (SELECT forest, parent_id, count(*) AS n, {last} AS last
                       FROM r GROUP BY 1, 2) below
                   ON below.forest = c.forest AND below.parent_id = c.id
            WINDOW w AS (PARTITION BY c.forest, c.parent_id ORDER BY c.k))
        SELECT format('%s under %s at %s: %s', id, parent_id, place, why) AS fault
        FROM judged WHERE why IS NOT NULL"""


def parse(forest):
    """The (id, parent) pairs of a written forest, depth first."""
    pairs, above = [], [None]
    for token in re.findall(r"[()]|[^()\s]+", forest):
        if token == "(":
            above.append(pairs[-1][0])
        elif token == ")":
            above.pop()
        else:
            pairs.append((token, above[-1]))
    return pairs


def draw(pairs):
    """The inverse of parse(), for pairs in sibling order."""
    children = {}
    for row, parent in pairs:
        children.setdefault(parent, []).append(row)

    def below(parent):
        return " ".join(
            f"{row}({below(row)})" if row in children else row
            for row in children.get(parent, ())
        )

    return below(None)


def fails(db, sqlstate, sql, *params):
    """The statement's error, which must have this SQLSTATE."""
    error = db.error(sql, *params)
    assert error, f"not refused: {sql}"
    assert error.sqlstate == sqlstate, f"{sql}\n{error}"
    return error


def trigger(db, name, when, body):
    db.rows(
        f"""CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN {body}; RETURN NEW; END $$;
        CREATE TRIGGER {name} {when} ON t FOR EACH ROW EXECUTE FUNCTION {name}()"""
    )


def said(db, sql):
    """What the server sends besides the result, in a session of its own."""
    command = ["psql", "-Xd", db.dbname, "-cSET search_path = work, public", "-c", sql]
    return subprocess.run(command, capture_output=True, text=True, check=True).stderr


def behind_the_back(sql):
    """The statements, so that no trigger fires and nothing is mended afterwards."""
    return (
        f"SET session_replication_role = replica; {sql}; RESET session_replication_role"
    )


def switch_event_triggers(how):
    return "; ".join(
        f"ALTER EVENT TRIGGER nested_tree_ddl_{event} {how}"
        for event in ("start", "end")
    )


def unfollowed(sql):
    """The commands, as where event triggers do not fire.  This needs a superuser."""
    off, on = map(switch_event_triggers, ("DISABLE", "ENABLE ALWAYS"))
    return f"{off}; {sql}; {on}"


def mentions(text, *words):
    for word in words:
        assert re.search(rf"(?<!\w){re.escape(str(word))}(?!\w)", text), (word, text)


class Table:
    """A table with the columns id and parent_id, and what to assert of it."""

    def __init__(self, db, encoding, name="t"):
        self.db, self.encoding, self.name = db, encoding, name
        self.options = with_dimensions(encoding)
        self.columns = ", ".join(COLUMNS[encoding])
        self.position = ", ".join(POSITION[encoding])

    def create(self, forest="", key="", more="", id_type="int"):
        """key ends the foreign key, or is None for none; more adds columns."""
        references = "" if key is None else f"REFERENCES {self.name} {key}"
        self.db.rows(
            f"CREATE TABLE {self.name} (id {id_type} PRIMARY KEY, "
            f"parent_id {id_type} {references}, name text {more and ', ' + more})"
        )
        if forest:
            self.insert(parse(forest))
        return self

    def insert(self, pairs):
        values = ", ".join(
            f"({literal(row)}, {literal(parent)}, {literal(f'n{row}')})"
            for row, parent in pairs
        )
        self.db.rows(f"INSERT INTO {self.name} (id, parent_id, name) VALUES {values}")

    def attach_sql(self, **options):
        return attach_sql(self.name, with_dimensions(self.encoding, **options))

    def attach(self, **options):
        self.db.rows(self.attach_sql(**options))
        self.options = with_dimensions(self.encoding, **options)
        return self

    def audit_sql(self):
        return audit_sql(self.name, self.options) + " LIMIT 10"

    def sound(self):
        assert self.db.column(self.audit_sql()) == []
        assert self.db.rows("SELECT * FROM tree_check($1) LIMIT 10", self.name) == []

    def shape(self, where="true"):
        return draw(
            self.db.rows(
                f"SELECT id, parent_id FROM {self.name} WHERE {where} "
                f"ORDER BY {ORDER[self.encoding]}"
            )
        )

    def holds(self, forest, where="true"):
        """The table is sound, and is this forest."""
        self.sound()
        assert self.shape(where) == forest

    def values(self, columns=None):
        """The tree columns, or others, by id."""
        rows = self.db.rows(f"SELECT id, {columns or self.columns} FROM {self.name}")
        return {row[0]: row[1:] if len(row) > 2 else row[1] for row in rows}

    def refuses(self, sqlstate, sql, *params):
        """The statement fails and changes nothing.  Returns its error."""
        content = f"SELECT r::text FROM {self.name} r ORDER BY 1"
        before = self.db.rows(content)
        error = fails(self.db, sqlstate, sql, *params)
        assert self.db.rows(content) == before
        return error

    def behind_its_back(self, sql):
        """Run a statement with the triggers off, in a way that nothing notices."""
        self.db.rows(behind_the_back(sql))


def start_afresh(db):
    """Gives a session the default settings, and an empty schema to work in."""
    db.reset()
    db.rows(
        """SET client_min_messages = error; SET lock_timeout = '60s';
        SELECT pg_advisory_unlock_all(); DEALLOCATE ALL; DISCARD TEMP;
        DROP SCHEMA IF EXISTS work CASCADE; CREATE SCHEMA work;
        SET search_path = work, public"""
    )
