"""The ways of keeping a tree, as SQL.

In every text, {t} is the contender's table and p is a row of it.  All tables have
the same rows in the same order, a primary key, a foreign key and an index on the
parent.  A subtree and a lineage include the row itself.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

COLUMNS = "id, parent_id, name, size"
COPY_SOURCE = f"CREATE TABLE {{t}} AS SELECT {COLUMNS} FROM source ORDER BY place;"
PRIMARY_KEY = "ALTER TABLE {t} ADD PRIMARY KEY (id);"
FOREIGN_KEY = "ALTER TABLE {t} ADD FOREIGN KEY (parent_id) REFERENCES {t};"
PARENT_INDEX = "CREATE INDEX ON {t} (parent_id);"
KEYS = PRIMARY_KEY + PARENT_INDEX + FOREIGN_KEY
ATTACH = "SELECT tree_attach('{t}');"
REWRITTEN = "interval, `rewrite`"
ATTACH_BY_REWRITE = "SELECT tree_attach('{t}', rewrite => true);"
_ROWS = "SELECT id, name FROM {t} WHERE "


@dataclass(frozen=True)
class Contender:
    name: str
    table: str
    build: str
    subtree: str
    lineage: str
    count: str = "SELECT count(*) FROM ({subtree}) AS found"
    # The index that serves subtrees, as it stands after CREATE INDEX ... ON {t}.
    index: str = ""
    # Gives each id the total size of its subtree.
    rollup: str = ""
    # Whether it stores something for each ancestor of each row.
    stores_paths: bool = False

    def sql(self, text: str) -> str:
        return text.replace("{subtree}", self.subtree).replace("{t}", self.table)

    @property
    def attached(self) -> bool:
        return "tree_attach" in self.build and "tree_detach" not in self.build


def _attach(options: str = "") -> str:
    call = f"SELECT tree_attach('{{t}}', rewrite => true{options});"
    return COPY_SOURCE + PRIMARY_KEY + call


def trigger(event: str, body: str) -> str:
    """Moves fire it only when the parent changes."""
    name = "{t}_" + event.lower().replace(" ", "_")
    when = "ON {t} FOR EACH ROW"
    if event.endswith("UPDATE"):
        when = f"OF parent_id {when}"
        when += " WHEN (OLD.parent_id IS DISTINCT FROM NEW.parent_id)"
    return f"""
        CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS $$ {body} $$;
        CREATE TRIGGER {name} {event} {when} EXECUTE FUNCTION {name}();"""


def _with_paths(kind: str) -> str:
    return f"""
        CREATE TABLE {{t}} AS SELECT {COLUMNS}, path::{kind}
        FROM source JOIN paths USING (id) ORDER BY place;"""


PATHS = """
    CREATE INDEX IF NOT EXISTS source_parent ON source (parent_id);
    CREATE UNLOGGED TABLE IF NOT EXISTS paths AS
    WITH RECURSIVE down AS (
        SELECT id, id::text AS path FROM source WHERE parent_id IS NULL
        UNION ALL
        SELECT s.id, path || '.' || s.id
        FROM down, LATERAL (SELECT id FROM source WHERE parent_id = down.id OFFSET 0) s)
    SELECT * FROM down;
    ANALYZE paths"""
_PATH_IDS = "string_to_array({}, '.')::bigint[]"
_PATH_ROLLUP = """
    SELECT above::bigint AS id, sum(size) AS total
    FROM (SELECT unnest(string_to_array({}, '.')) AS above, size FROM {{t}}) AS pairs
    GROUP BY above"""
_CYCLE = "THEN RAISE 'cannot move a row into its own subtree'; END IF;"

INTERVAL = Contender(
    "interval",
    "by_interval",
    _attach(),
    subtree=_ROWS + "node <@ p.node",
    lineage=_ROWS + "node @> p.node",
    index="(node)",
    rollup="SELECT id, ni_subtree_sum(node, size) OVER () AS total FROM {t}",
)
DETACHED = replace(
    INTERVAL,
    name="detached",
    table="by_detached",
    build=_attach() + "SELECT tree_detach('{t}');",
)
GIST = replace(
    INTERVAL,
    name="interval, GiST",
    table="by_gist",
    build=DETACHED.build
    + """DROP INDEX {t}_node_idx, {t}_parent_id_node_idx;
         CREATE INDEX ON {t} USING gist (node);""",
    index="USING gist (node)",
    rollup="",
)
NESTED_SET = Contender(
    "nested_set",
    "by_nested_set",
    _attach(", encoding => 'nested_set'"),
    subtree=_ROWS + "set_start BETWEEN p.set_start AND p.set_end",
    lineage=_ROWS + "set_start <= p.set_start AND set_end >= p.set_end",
    count="SELECT (p.set_end - p.set_start + 1) / 2",
)
PMPTT = Contender(
    "pmptt",
    "by_pmptt",
    _attach(", encoding => 'pmptt', max_depth => 6, max_children => 1000"),
    subtree=_ROWS
    + "left_bound BETWEEN p.left_bound AND p.right_bound"
    + " AND right_bound <= p.right_bound",
    lineage=_ROWS + "left_bound <= p.left_bound AND right_bound >= p.right_bound",
)

# The peers' triggers take no locks, which is fastest and right for one writer.
LTREE_INDEX = "CREATE INDEX ON {t} USING gist (path);"
LTREE = Contender(
    "ltree",
    "by_ltree",
    _with_paths("ltree")
    + KEYS
    + LTREE_INDEX
    + trigger(
        "BEFORE INSERT",
        """BEGIN
            SELECT path INTO NEW.path FROM {t} WHERE id = NEW.parent_id;
            NEW.path := coalesce(NEW.path, '') || NEW.id::text;
            RETURN NEW;
        END""",
    )
    + trigger(
        "AFTER UPDATE",
        f"""DECLARE
            above ltree := coalesce(
                (SELECT path FROM {{t}} WHERE id = NEW.parent_id), '');
            cut integer := nlevel(OLD.path) - 1;
        BEGIN
            IF above <@ OLD.path {_CYCLE}
            UPDATE {{t}} SET path = above || subpath(path, cut) WHERE path <@ OLD.path;
            RETURN NULL;
        END""",
    ),
    subtree=_ROWS + "path <@ p.path",
    lineage=_ROWS + "path @> p.path",
    index="USING gist (path)",
    rollup=_PATH_ROLLUP.format("ltree2text(path)"),
    stores_paths=True,
)

# "/" is the character after ".", so a subtree is one range.
TEXT_PATH = Contender(
    "text path",
    "by_text_path",
    _with_paths('text COLLATE "C"')
    + KEYS
    + "CREATE INDEX ON {t} (path);"
    + trigger(
        "BEFORE INSERT",
        """BEGIN
            SELECT path INTO NEW.path FROM {t} WHERE id = NEW.parent_id;
            NEW.path := concat_ws('.', NEW.path, NEW.id);
            RETURN NEW;
        END""",
    )
    + trigger(
        "AFTER UPDATE",
        f"""DECLARE
            moved text := concat_ws(
                '.', (SELECT path FROM {{t}} WHERE id = NEW.parent_id), NEW.id);
            cut integer := length(OLD.path) + 1;
        BEGIN
            IF starts_with(moved, OLD.path || '.') {_CYCLE}
            UPDATE {{t}} SET path = moved || substr(path, cut)
            WHERE path >= OLD.path AND path < OLD.path || '/';
            RETURN NULL;
        END""",
    ),
    subtree=_ROWS + "path >= p.path AND path < p.path || '/'",
    lineage=_ROWS + f"id = ANY ({_PATH_IDS.format('p.path')})",
    index="(path)",
    rollup=_PATH_ROLLUP.format("path"),
    stores_paths=True,
)

RECURSIVE = Contender(
    "recursive query",
    "by_parent",
    COPY_SOURCE + PRIMARY_KEY + "CREATE INDEX ON {t} (parent_id, id);" + FOREIGN_KEY,
    subtree="""
        WITH RECURSIVE down AS (
            SELECT p.id, p.name
            UNION ALL
            SELECT c.id, c.name FROM down JOIN {t} c ON c.parent_id = down.id)
        SELECT * FROM down""",
    lineage="""
        WITH RECURSIVE up AS (
            SELECT p.id, p.name, p.parent_id
            UNION ALL
            SELECT a.id, a.name, a.parent_id FROM up JOIN {t} a ON a.id = up.parent_id)
        SELECT id, name FROM up""",
    count="""
        WITH RECURSIVE down AS (
            SELECT p.id
            UNION ALL
            SELECT c.id FROM down JOIN {t} c ON c.parent_id = down.id)
        SELECT count(*) FROM down""",
    index="(parent_id, id)",
    rollup="""
        WITH RECURSIVE up AS (
            SELECT id, parent_id, size::bigint FROM {t}
            UNION ALL
            SELECT a.id, a.parent_id, step.size
            FROM (WITH last AS MATERIALIZED (TABLE up)
                  SELECT parent_id, sum(size)::bigint AS size FROM last GROUP BY 1) step
            JOIN {t} a ON a.id = step.parent_id)
        SELECT id, sum(size)::bigint AS total FROM up GROUP BY id""",
)

CLOSURE = Contender(
    "closure table",
    "by_closure",
    COPY_SOURCE
    + KEYS
    + f"""
        CREATE TABLE {{t}}_pairs AS
        SELECT unnest({_PATH_IDS.format('path')}) AS above, id AS below FROM paths;
        ALTER TABLE {{t}}_pairs ADD PRIMARY KEY (above, below);
        CREATE INDEX ON {{t}}_pairs (below, above);"""
    + trigger(
        "AFTER INSERT",
        """BEGIN
            INSERT INTO {t}_pairs
            SELECT above, NEW.id FROM {t}_pairs WHERE below = NEW.parent_id
            UNION ALL SELECT NEW.id, NEW.id;
            RETURN NULL;
        END""",
    )
    # The pairs of ancestors that both places share stay.
    + trigger(
        "AFTER UPDATE",
        f"""DECLARE
            was bigint[] := ARRAY(
                SELECT above FROM {{t}}_pairs WHERE below = OLD.parent_id);
            will bigint[] := ARRAY(
                SELECT above FROM {{t}}_pairs WHERE below = NEW.parent_id);
            moved bigint[] := ARRAY(SELECT below FROM {{t}}_pairs WHERE above = NEW.id);
            one bigint;
        BEGIN
            IF NEW.id = ANY (will) {_CYCLE}
            FOR one IN SELECT unnest(was) EXCEPT SELECT unnest(will) LOOP
                DELETE FROM {{t}}_pairs WHERE above = one AND below = ANY (moved);
            END LOOP;
            FOR one IN SELECT unnest(will) EXCEPT SELECT unnest(was) LOOP
                INSERT INTO {{t}}_pairs SELECT one, unnest(moved);
            END LOOP;
            RETURN NULL;
        END""",
    ),
    subtree="SELECT id, name FROM {t}_pairs JOIN {t} ON id = below WHERE above = p.id",
    lineage="SELECT id, name FROM {t}_pairs JOIN {t} ON id = above WHERE below = p.id",
    count="SELECT count(*) FROM {t}_pairs WHERE above = p.id",
    rollup="""
        SELECT above AS id, sum(size) AS total
        FROM {t}_pairs JOIN {t} ON id = below GROUP BY above""",
    stores_paths=True,
)

# Each write renumbers in one statement.  It does not keep a depth.
CLASSIC = Contender(
    "classic nested set",
    "by_classic",
    f"CREATE TABLE {{t}} AS SELECT {COLUMNS}, lft, rgt FROM source ORDER BY place;"
    + KEYS
    + "CREATE INDEX ON {t} (lft, rgt);"
    + trigger(
        "BEFORE INSERT",
        """DECLARE
            edge integer := (SELECT rgt FROM {t} WHERE id = NEW.parent_id);
        BEGIN
            UPDATE {t} SET lft = lft + 2 * (lft > edge)::integer, rgt = rgt + 2
            WHERE rgt >= edge;
            NEW.lft := edge;
            NEW.rgt := edge + 1;
            RETURN NEW;
        END""",
    )
    + trigger(
        "AFTER DELETE",
        """BEGIN
            UPDATE {t} SET lft = lft - 2 * (lft > OLD.rgt)::integer, rgt = rgt - 2
            WHERE rgt > OLD.rgt;
            RETURN NULL;
        END""",
    )
    + trigger(
        "AFTER UPDATE",
        f"""DECLARE
            edge integer := (SELECT rgt FROM {{t}} WHERE id = NEW.parent_id);
            rightward boolean := edge > OLD.rgt;
            low integer := least(OLD.lft, edge);
            high integer := greatest(OLD.rgt, edge - 1);
            own integer := CASE WHEN rightward THEN high - OLD.rgt
                           ELSE low - OLD.lft END;
            rest integer := (OLD.rgt - OLD.lft + 1) * (1 - 2 * rightward::integer);
        BEGIN
            IF edge BETWEEN OLD.lft AND OLD.rgt {_CYCLE}
            UPDATE {{t}} SET
                lft = lft + CASE WHEN lft BETWEEN OLD.lft AND OLD.rgt THEN own
                            WHEN lft BETWEEN low AND high THEN rest ELSE 0 END,
                rgt = rgt + CASE WHEN rgt BETWEEN OLD.lft AND OLD.rgt THEN own
                            WHEN rgt BETWEEN low AND high THEN rest ELSE 0 END
            WHERE lft <= high AND rgt >= low AND (lft >= low OR rgt <= high);
            RETURN NULL;
        END""",
    ),
    subtree=_ROWS + "lft BETWEEN p.lft AND p.rgt",
    lineage=_ROWS + "lft <= p.lft AND rgt >= p.rgt",
    count="SELECT (p.rgt - p.lft + 1) / 2",
    index="(lft, rgt)",
    # A subtree's total is the difference of two running totals.
    rollup="""
        SELECT id, lead(running, (rgt - lft) / 2) OVER (ORDER BY lft)
                   - running + size AS total
        FROM (SELECT id, lft, rgt, size,
                     sum(size) OVER (ORDER BY lft ROWS UNBOUNDED PRECEDING) AS running
              FROM {t}) AS sums""",
)

PEERS = [LTREE, TEXT_PATH, RECURSIVE, CLOSURE, CLASSIC]
