"""Random DDL in the middle of writes and tool calls, and between them.

The table's triggers, policy, default, constraints, index and rules all call
hooks.fire(), which runs DDL at one call chosen by the seed.  A statement may then fail,
but the server may not crash, hang or raise an internal error, and the table can be
mended.  After DDL that leaves the upkeep whole, it needs no mending.

NT_SEED is the first seed and NT_TABLES their number.  A failure prints its SQL.
"""

import os
import random
import re

import pytest
from connection import SqlError
from trees import (
    COLUMNS,
    attach_sql,
    audit_sql,
    literal,
    start_afresh,
    unfollowed,
    with_dimensions,
)

FIRST_SEED = int(os.environ.get("NT_SEED", "1"))
TABLES = int(os.environ.get("NT_TABLES", "14"))
SEEDS = range(FIRST_SEED, FIRST_SEED + TABLES)
TRIALS = 12

VARIANTS = (
    with_dimensions("interval"),
    with_dimensions("interval", unique_index=True),
    with_dimensions("interval", order_by="name"),
    with_dimensions("interval", gapless=True),
    with_dimensions("pmptt"),
    with_dimensions("nested_set"),
    with_dimensions("nested_set", order_by="name"),
)

PARTITIONS = """PARTITION BY LIST (tenant);
    CREATE TABLE one PARTITION OF t FOR VALUES IN (1);
    CREATE TABLE rest PARTITION OF t DEFAULT"""
RULES = (
    "SELECT tree_add_inherited('t', 'url', "
    "$$coalesce(parent.url, '') || hooks.fire('rule', name)::text || name$$)",
    "SELECT tree_add_total('t', 'sizes', $$hooks.fire('rule', name)::int * size$$)",
    "SELECT tree_add_total('t', 'files', source => 'files')",
)

# The server raises these itself, on a plain table too, after such DDL in a statement.
SERVER_ERRORS = {
    r"could not find trigger \d+$": "DROP|tree_detach",
    r"cache lookup failed for constraint \d+$": "DROP|DETACH",
    r"cache lookup failed for (type|function) \d+$": "DROP (DOMAIN|SCHEMA|EXTENSION)",
    r"could not open relation with OID \d+$": "DROP TABLE one",
    r"unexpected varattno \d+ in expression": "DROP (DOMAIN|SCHEMA|EXTENSION)",
}

HOOKS = """
    DO 'BEGIN CREATE ROLE regress_ddl; EXCEPTION WHEN duplicate_object THEN END';
    GRANT CREATE ON DATABASE tables_random_ddl TO regress_ddl;
    CREATE SCHEMA hooks; GRANT USAGE ON SCHEMA hooks TO PUBLIC;
    CREATE SEQUENCE hooks.calls; CREATE SEQUENCE hooks.done;
    CREATE FUNCTION hooks.run() RETURNS void LANGUAGE plpgsql SECURITY DEFINER AS $$
    DECLARE
        ddl text;
    BEGIN
        IF nextval('hooks.calls') = current_setting('hooks.call')::int THEN
            FOREACH ddl IN ARRAY string_to_array(current_setting('hooks.ddl'), '|') LOOP
                BEGIN
                    EXECUTE ddl;
                    PERFORM nextval('hooks.done');
                EXCEPTION WHEN OTHERS THEN
                    IF SQLSTATE LIKE 'XX%' THEN RAISE; END IF;
                END;
            END LOOP;
        END IF;
    END $$;
    CREATE FUNCTION hooks.fire(site text, anyelement) RETURNS boolean
        LANGUAGE plpgsql IMMUTABLE AS $$
    BEGIN
        IF site = current_setting('hooks.site', true) THEN PERFORM hooks.run(); END IF;
        RETURN true;
    END $$;
    CREATE FUNCTION hooks.one() RETURNS int LANGUAGE plpgsql
        AS $$BEGIN RETURN hooks.fire('default', random())::int; END$$;
    CREATE FUNCTION hooks.trigger() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
        PERFORM hooks.fire(TG_NAME, random());
        RETURN CASE WHEN TG_OP = 'DELETE' THEN OLD ELSE NEW END;
    END $$"""

CALLS_HOOK = "EXECUTE FUNCTION hooks.trigger()"
EVENTS = "INSERT OR UPDATE OR DELETE ON t"
TRIGGERS = {
    "a_before_row": f"TRIGGER a_before_row BEFORE {EVENTS} FOR EACH ROW",
    "after_row": f"TRIGGER after_row AFTER {EVENTS} FOR EACH ROW",
    "ü_before_row": f"TRIGGER ü_before_row BEFORE {EVENTS} FOR EACH ROW",
    "ü_after_row": f"TRIGGER ü_after_row AFTER {EVENTS} FOR EACH ROW",
    "before_all": f"TRIGGER before_all BEFORE {EVENTS}",
    "after_all": f"TRIGGER after_all AFTER {EVENTS}",
    "deferred": f"CONSTRAINT TRIGGER deferred AFTER {EVENTS} INITIALLY DEFERRED "
    "FOR EACH ROW",
}
OTHER_SITES = "policy", "policy", "default", "check", "domain", "index"

DOCUMENT = (
    '[{"id": 6, "name": "x", "children": [{"children": [{"id": 2}]}]}, {"id": 1}]'
)
WRITES = (
    "INSERT INTO t (parent_id, name) VALUES (3, 'a')",
    "INSERT INTO t (id, parent_id) VALUES (31, 30), (30, 2), (32, 30), (33, 2)",
    "INSERT INTO t (parent_id) SELECT n FROM generate_series(1, 9) n",
    "INSERT INTO t (id, parent_id) VALUES (2, 9), (34, 2) "
    "ON CONFLICT ON CONSTRAINT t_pkey DO UPDATE SET parent_id = excluded.parent_id",
    "MERGE INTO t USING (VALUES (2), (5), (35)) v (id) ON t.id = v.id "
    "WHEN MATCHED AND t.id = 5 THEN DELETE WHEN MATCHED THEN UPDATE SET parent_id = 8 "
    "WHEN NOT MATCHED THEN INSERT (id, parent_id) VALUES (v.id, 4)",
    "RESET ROLE; COPY t (id, parent_id) FROM STDIN; SET ROLE regress_ddl",
    "UPDATE t SET parent_id = 9 WHERE id IN (2, 6)",
    "UPDATE t SET name = 'z' || 10 - id, size = 2",
    "UPDATE t SET id = 40 WHERE id = 2",
    "UPDATE t SET tenant = 2 WHERE id IN (8, 9)",
    "WITH gone AS (DELETE FROM t WHERE id = 5) UPDATE t SET parent_id = 7 WHERE id = 2",
    "DELETE FROM t WHERE id IN (2, 7)",
    "WITH moved AS (UPDATE t SET parent_id = 5 WHERE id = 6) UPDATE files SET id = 7",
    "SELECT tree_move('t', 2, 9, {place})",
    "SELECT * FROM tree_copy('t', 1, 3, {place})",
    "SELECT * FROM tree_copy('t', 2, 8, reset => '{{size}}')",
    "SELECT tree_delete('t', 2, 'promote')",
    "SELECT tree_delete('t', 1, 'cascade')",
    "SELECT tree_make_path(t, '{{n2,a,b,c}}') FROM t WHERE id = 1",
    """SELECT tree_from_json('t', '[{{"children": [{{"size": 3}}, {{}}]}}]', 2)""",
    "SELECT * FROM tree_from_json('t', {document}, 8, {place}, 'upsert')",
    "SELECT tree_rebuild_subtree('t', 1)",
    "SELECT tree_rebuild('t')",
    "SELECT tree_resize('t', 9, {max_children})",
    "SELECT * FROM tree_check('t')",
)
READS = (
    "SELECT d.* FROM t, tree_descendants(t, order_by => 'name DESC') d WHERE t.id = 1",
    "SELECT tree_render(t), tree_json(t) FROM t WHERE id = 1",
    "SELECT tree_path(t), tree_size(t), tree_depth(t) FROM t WHERE id IN (2, 4)",
    "SELECT f.* FROM t, tree_find(t, '{{n2,n4}}') f WHERE t.id = 1",
    "SELECT tree_leaves(t), tree_siblings(t), tree_ancestors(t) FROM t WHERE id = 2",
    "SELECT tree_children(tree_row(NULL::t, 1))",
    "SELECT tree_walk(t, per_parent => 2, label => 'name') FROM t WHERE id = 1",
    "SELECT tree_glob(t, '**/n*') FROM t WHERE id = 1",
    "SELECT tree_total(t, 'sizes') FROM t",
)
# Under a deferred key: what leaves a parent missing, and what brings it.
WAITS = (
    (
        "INSERT INTO t (id, parent_id) VALUES (51, 50)",
        "INSERT INTO t (id, parent_id) VALUES (50, 5)",
    ),
    (
        "UPDATE t SET parent_id = 50 WHERE id = 6",
        "INSERT INTO t (id, parent_id) VALUES (50, 5)",
    ),
    ("DELETE FROM t WHERE id = 6", "INSERT INTO t (id, parent_id) VALUES (6, 8)"),
)


@pytest.fixture(scope="module", autouse=True)
def shared_objects(database):
    database.rows(HOOKS)


class Subject:
    """One table, and the statements that were run on it."""

    def __init__(self, db, seed):
        self.db = db
        self.rng = rng = random.Random(seed)
        self.log = []
        self.options = dict(VARIANTS[seed % len(VARIANTS)])
        self.partitioned = seed % 4 == 0
        self.scoped = self.partitioned or rng.random() < 0.3
        self.rules = rng.sample(RULES, rng.randint(1, 3)) if seed % 3 == 0 else []
        self.deferred = rng.random() < 0.5
        if self.scoped:
            self.options["scope"] = "{tenant}"
        self.sites = rng.sample(sorted(TRIGGERS), 4)
        self.create()
        self.oid = self.db.value("SELECT 't'::regclass::oid")
        self.schema = self.db.value("SELECT 'work'::regnamespace::oid")
        self.columns = self.db.rows(
            "SELECT attnum, attname FROM pg_attribute "
            "WHERE attrelid = $1 AND attnum > 0 ORDER BY 1",
            self.oid,
        )
        self.triggers = self.db.rows(
            """SELECT quote_ident(tgname), pg_get_triggerdef(oid) FROM pg_trigger
               WHERE tgrelid = $1 AND NOT tgisinternal ORDER BY 1""",
            self.oid,
        )
        self.indexes = self.db.column(
            "SELECT indexrelid::regclass::text FROM pg_index WHERE indrelid = $1 "
            "ORDER BY 1",
            self.oid,
        )

    def must(self, sql):
        self.log.append(sql)
        return self.db.rows(sql)

    def create(self):
        scope = "tenant, " * self.scoped
        actions = "", "ON DELETE CASCADE", "ON DELETE SET NULL (parent_id)"
        self.must(
            f"""DROP SCHEMA IF EXISTS other, renamed CASCADE;
            CREATE EXTENSION IF NOT EXISTS nested_tree SCHEMA public;
            ALTER SCHEMA work OWNER TO regress_ddl; SET ROLE regress_ddl;
            CREATE SCHEMA other;
            CREATE DOMAIN amount AS int CHECK (hooks.fire('domain', VALUE));
            CREATE TABLE t (id serial, parent_id int, tenant int NOT NULL DEFAULT 1,
                name text CONSTRAINT named CHECK (hooks.fire('check', name)),
                size amount DEFAULT hooks.one(), url text, PRIMARY KEY ({scope}id),
                CONSTRAINT parent FOREIGN KEY ({scope}parent_id) REFERENCES t
                    ON UPDATE CASCADE {self.rng.choice(actions[:1] * 2 + actions)}
                    {"INITIALLY DEFERRED" * self.deferred})
                {PARTITIONS * self.partitioned};
            CREATE INDEX hooked ON t (hooks.fire('index', name));
            INSERT INTO t (parent_id, name) SELECT parent_id, 'n' || n
            FROM unnest('{{NULL,1,2,2,1,1,6,NULL,8}}'::int[])
                WITH ORDINALITY v (parent_id, n);
            CREATE TABLE files (tenant int, id int, FOREIGN KEY ({scope}id)
                REFERENCES t ON UPDATE CASCADE ON DELETE CASCADE);
            INSERT INTO files VALUES (1, 3), (1, 9);
            ALTER SEQUENCE t_id_seq RESTART 100"""
        )
        self.must(
            f"""{attach_sql("t", self.options)};
            ALTER TABLE t ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
            CREATE POLICY hooked ON t USING (hooks.fire('policy', random()))"""
        )
        for rule in self.rules:
            self.must(rule)
        for site in self.sites:
            self.must(f"CREATE {TRIGGERS[site]} {CALLS_HOOK}")

    def harmless_ddl(self):
        """Statements that leave the upkeep whole, if they are not refused."""
        choice = self.rng.choice
        names = [name for _, name in self.columns]
        first, second = self.rng.sample(names, 2)
        trigger, definition = choice(self.triggers)
        index = choice(self.indexes)
        other = with_dimensions(choice(sorted(COLUMNS)))
        of_rules = (
            *RULES,
            "SELECT tree_drop_inherited('t', 'url')",
            "SELECT tree_drop_total('t', 'sizes')",
            "SELECT tree_drop_total('t', 'files')",
            "ALTER TABLE files RENAME id TO folder",
            "ALTER TABLE t_totals RENAME TO sums",
            "DROP TABLE files CASCADE",
            "ALTER TABLE files ALTER id TYPE bigint",
            "ALTER TABLE files ENABLE ROW LEVEL SECURITY",
            "GRANT SELECT ON t, t_totals TO PUBLIC",
            "ALTER TABLE t_totals DISABLE TRIGGER USER; DELETE FROM t_totals; "
            "ALTER TABLE t_totals ENABLE TRIGGER USER",
        )
        of_partitions = (
            "TRUNCATE one CASCADE",
            "CLUSTER one USING one_pkey",
            "ALTER TABLE one RENAME TO first",
            "ALTER TABLE t DETACH PARTITION one",
            "CREATE TABLE three PARTITION OF t FOR VALUES IN (4)",
        )
        return (
            *of_rules * bool(self.rules),
            *of_partitions * 2 * self.partitioned,
            f"ALTER TABLE t RENAME {first} TO spare",
            f"ALTER TABLE t RENAME {first} TO spare; ALTER TABLE t RENAME {second} "
            f"TO {first}; ALTER TABLE t RENAME spare TO {second}",
            "ALTER TABLE t RENAME TO u",
            "ALTER TABLE t RENAME TO u; CREATE TABLE t (id text, name int)",
            "ALTER TABLE t SET SCHEMA other",
            "ALTER SCHEMA work RENAME TO renamed",
            f"ALTER TRIGGER {trigger} ON t RENAME TO {choice('_mω')}",
            definition.replace("CREATE", "CREATE OR REPLACE", 1),
            f"ALTER INDEX {index} RENAME TO spare_index",
            f"REINDEX INDEX {index}",
            f"DROP INDEX {index}",
            "CREATE INDEX ON t (parent_id, name)",
            "ALTER TABLE t RENAME CONSTRAINT parent TO spare",
            "ALTER TABLE t ALTER CONSTRAINT parent "
            + choice(("NOT DEFERRABLE", "INITIALLY DEFERRED")),
            "ALTER TABLE t ADD extra text DEFAULT " + choice(("'x'", "random()::text")),
            "ALTER TABLE t ALTER size TYPE bigint",
            "ALTER TABLE t ALTER name TYPE text USING reverse(name)",
            "ALTER TABLE t ALTER url TYPE varchar(300)",
            "ALTER TABLE t DISABLE TRIGGER USER; UPDATE t SET name = upper(name); "
            "ALTER TABLE t ENABLE TRIGGER USER",
            f"ALTER TABLE t ALTER {first} SET STATISTICS 5",
            "ALTER TABLE t OWNER TO postgres; GRANT ALL ON t TO PUBLIC",
            "ALTER TABLE t SET UNLOGGED",
            "DROP DOMAIN amount CASCADE",
            "DROP POLICY hooked ON t",
            "CLUSTER t USING t_pkey",
            "TRUNCATE t CASCADE",
            "TRUNCATE files",
            "ANALYZE t",
            "DISCARD PLANS",
            "SET CONSTRAINTS ALL IMMEDIATE",
            "SELECT tree_rebuild('t')",
            self.fill("SELECT tree_resize('t', 10, {max_children})"),
            attach_sql("t", self.options),
            f"SELECT tree_detach('t', true); {attach_sql('t', self.options)}",
            # Harmless only if it is refused, as it must be.
            attach_sql("t", {**other, "max_depth": 7}),
        )

    def harmful_ddl(self):
        choice = self.rng.choice
        trigger, definition = choice(self.triggers)
        second = choice(self.triggers)[0]
        column = choice(self.columns)[1]
        replace = definition.replace("CREATE", "CREATE OR REPLACE", 1)
        ours = choice([d for _, d in self.triggers if "tree_description" in d])
        argument, value = choice(
            (
                ("scope", "3"),
                ("scope", ""),
                ("order_by", "5"),
                ("gapless", "1"),
                ("id", "5"),
            )
        )
        other = with_dimensions(choice(sorted(COLUMNS)))
        of_rules = (
            "DROP TABLE t_totals CASCADE",
            "ALTER TABLE files DISABLE TRIGGER USER",
            "ALTER TABLE t_totals ADD extra int",
            "TRUNCATE t_totals",
        )
        of_partitions = (
            f"DROP TRIGGER {trigger} ON one",
            "DROP TABLE one CASCADE",
            "ALTER TABLE one DISABLE TRIGGER USER",
            "CREATE TABLE two PARTITION OF t FOR VALUES IN (2)",
            "ALTER TABLE t DETACH PARTITION one; "
            "ALTER TABLE t ATTACH PARTITION one FOR VALUES IN (1)",
        )
        return (
            *of_rules * bool(self.rules),
            *of_partitions * 2 * self.partitioned,
            f"DROP TRIGGER {trigger} ON t",
            f"DROP TRIGGER {trigger} ON t; {definition}",
            f"DROP TRIGGER {trigger} ON t; DROP TRIGGER {second} ON t",
            re.sub("FUNCTION .*", "FUNCTION hooks.trigger()", replace),
            re.sub(f"'{argument}=[^']*'", f"'{argument}={value}'", ours).replace(
                "CREATE", "CREATE OR REPLACE", 1
            ),
            f"ALTER TABLE t DISABLE TRIGGER {trigger}",
            f"ALTER TABLE t {choice(('DISABLE', 'ENABLE'))} TRIGGER USER",
            "SET LOCAL session_replication_role = replica",
            unfollowed(f"DROP INDEX {choice(self.indexes)}"),
            "ALTER TABLE t DROP CONSTRAINT parent",
            "ALTER TABLE t DROP CONSTRAINT t_pkey CASCADE",
            f"ALTER TABLE t DROP {column} CASCADE",
            f"ALTER TABLE t ALTER {column} TYPE text",
            "ALTER TABLE t ALTER tenant DROP NOT NULL",
            "CREATE TABLE heir () INHERITS (t)",
            f"SELECT tree_detach('t', {choice(('true', 'false'))})",
            f"SELECT tree_detach('t', true); {attach_sql('t', other)}",
            "DROP TABLE t CASCADE",
            "DROP SCHEMA work CASCADE",
            "DROP EXTENSION nested_tree CASCADE",
        )

    def fill(self, sql):
        places = "last_child", "first_child", "before", "after"
        return sql.format(
            place=literal(self.rng.choice(places[: 1 if self.sorted else 4])),
            document=literal(DOCUMENT),
            max_children=literal(self.options.get("max_children")),
        )

    @property
    def sorted(self):
        return "order_by" in self.options

    def attempt(self, sql):
        """Run a statement that may be refused; was it not?"""
        self.must("SAVEPOINT attempt")
        self.log.append(sql)
        try:
            for part in re.split(r"; (COPY [^;]*);", sql):
                if part.startswith("COPY"):
                    self.db.copy_in(part, b"61\t60\n60\t4\n62\t4\n")
                else:
                    self.db.rows(part)
        except SqlError as error:
            self.judge(error)
            self.must("ROLLBACK TO attempt")
            return False
        return True

    def judge(self, error):
        self.log.append(f"-- {error}")
        if error.sqlstate[:2] in ("", "XX", "57") and not any(
            re.match(message, error.message) and re.search(cause, self.armed)
            for message, cause in SERVER_ERRORS.items()
        ):
            raise error

    def arm(self, ddl, site, call):
        self.armed = "|".join(ddl)
        self.must(
            f"""RESET ROLE; SELECT setval('hooks.calls', 1, false);
                SET ROLE regress_ddl; SET LOCAL hooks.site = '{site}';
                SET LOCAL hooks.call = {call};
                SET LOCAL hooks.ddl = {literal(self.armed)}"""
        )

    def trial(self, commit):
        rng = self.rng
        self.armed = ""
        harmless = rng.random() < 0.5
        ddl = rng.sample(self.harmless_ddl(), rng.randint(harmless, 2))
        if not harmless:
            ddl.insert(rng.randint(0, len(ddl)), rng.choice(self.harmful_ddl()))
        elif rng.random() < 0.4:
            # What is rolled back does no harm either.
            ddl = [f"{rng.choice(self.harmful_ddl())}; SELECT 1 / 0"]
        waits = rng.choice(WAITS) if self.deferred and rng.random() < 0.6 else ()

        self.must("BEGIN; SET LOCAL statement_timeout = '60s'")
        for sql in *waits[:1], *rng.sample(WRITES, rng.randint(0, 1)):
            self.attempt(self.fill(sql))
        if rng.random() < 0.3:
            for sql in ddl:
                self.attempt(f"RESET ROLE; {sql}; SET ROLE regress_ddl")
        else:
            site = rng.choice([*self.sites, *OTHER_SITES] + ["rule"] * len(self.rules))
            self.arm(ddl, site, rng.choice((1, 1, 1, 2, 2, 3, 4, 6, 9)))
            if site == "policy" and rng.random() < 0.5:
                self.attempt(self.fill(rng.choice(READS)))
        for sql in *rng.sample(WRITES, 2), *waits[1:], rng.choice(WRITES + READS):
            self.attempt(self.fill(sql))

        if commit:
            self.log.append("COMMIT")
            if error := self.db.error("COMMIT"):
                self.judge(error)
            self.must("BEGIN")
        if self.attempt("SET CONSTRAINTS ALL IMMEDIATE"):
            self.examine(harmless, commit)
        self.must("ROLLBACK")

    def restore_names(self):
        """False if the table, or a column that the tree needs, is gone."""
        found = self.db.rows(
            """SELECT oid::regclass, (SELECT nspname FROM pg_namespace WHERE oid = $2)
               FROM pg_class WHERE oid = $1
               AND EXISTS (SELECT FROM pg_extension WHERE extname = 'nested_tree')""",
            self.oid,
            self.schema,
        )
        if not found or found[0][1] is None:
            return False
        self.must(f"ALTER TABLE {found[0][0]} RENAME TO found")
        if found[0][1] != "work":
            self.must(f"ALTER SCHEMA {found[0][1]} RENAME TO work")
        self.must(
            """DROP TABLE IF EXISTS t, heir; ALTER TABLE IF EXISTS other.found
               SET SCHEMA work; ALTER TABLE found RENAME TO t"""
        )
        now = dict(
            self.db.rows(
                "SELECT attnum, attname FROM pg_attribute "
                "WHERE attrelid = $1 AND NOT attisdropped",
                self.oid,
            )
        )
        renamed = [(n, name) for n, name in self.columns if now.get(n, name) != name]
        for number, _ in renamed:
            self.must(f"ALTER TABLE t RENAME {now[number]} TO column{number}")
        for number, name in renamed:
            if not self.attempt(f"ALTER TABLE t RENAME column{number} TO {name}"):
                return False
        types = self.db.column(
            "SELECT atttypid::regtype FROM pg_attribute "
            "WHERE attrelid = $1 AND attnum BETWEEN 1 AND 4 ORDER BY attnum",
            self.oid,
        )
        return types == ["integer", "integer", "integer", "text"]

    def sound(self, options):
        assert self.must("SELECT * FROM tree_check('t')") == []
        assert self.db.column(audit_sql("t", options)) == []

    def examine(self, harmless, committed):
        self.must(
            "RESET ROLE; SET LOCAL hooks.site = ''; RESET session_replication_role"
        )
        if not self.restore_names():
            return
        if harmless:
            assert self.must("SELECT * FROM tree_check('t')") == []
            return

        # With the upkeep or the key out, the parent column may have become no tree.
        self.must(
            f"""ALTER TABLE t ENABLE TRIGGER ALL;
            SET LOCAL session_replication_role = replica;
            DELETE FROM t a
            WHERE EXISTS (SELECT FROM t WHERE id = a.id
                          AND (tableoid, ctid) < (a.tableoid, a.ctid));
            UPDATE t SET parent_id = NULL WHERE (tenant, id) NOT IN (
                WITH RECURSIVE r AS (
                    SELECT tenant, id FROM t WHERE parent_id IS NULL UNION ALL
                    SELECT t.tenant, t.id FROM r JOIN t ON t.parent_id = r.id
                    {"AND t.tenant = r.tenant" * self.scoped}) TABLE r);
            RESET session_replication_role; ALTER TABLE t ALTER tenant SET NOT NULL"""
        )
        options = {**self.options, "id": "id", "parent": "parent_id"}
        if not self.attempt(f"{attach_sql('t', options)}; SELECT tree_rebuild('t')"):
            # A transaction that switched the triggers off in the middle of its
            # changes may have to end first.
            self.attempt("SELECT tree_detach('t')")
            if re.match("-- 55006|.*out of date", self.log[-2]) and not committed:
                return
            for site in self.must(
                "SELECT quote_ident(tgname) FROM pg_trigger "
                "WHERE tgrelid = 't'::regclass AND tgfoid = 'hooks.trigger'::regproc"
            ):
                self.must(f"DROP TRIGGER {site[0]} ON t")
            for column in sum(COLUMNS.values(), ()):
                self.must(f"ALTER TABLE t DROP IF EXISTS {column} CASCADE")
            if "max_depth" in options:
                options.update(max_depth=12, max_children=20)
            self.must(attach_sql("t", options))
        if not self.must("SELECT FROM pg_constraint WHERE conname ~ '^files.*fkey$'"):
            self.attempt("SELECT tree_drop_total('t', 'files')")
        self.attempt("ALTER TABLE files ENABLE TRIGGER ALL; SELECT tree_rebuild('t')")
        self.must("INSERT INTO t (id, tenant) VALUES (-1, 3)")
        self.sound(options)


def try_changes(db, seed):
    subject = Subject(db, seed)
    setup = len(subject.log)
    try:
        for trial in range(TRIALS):
            del subject.log[setup:]
            subject.trial(commit=trial == TRIALS - 1)
    finally:
        for line in ";\n".join(subject.log).splitlines():
            if "SAVEPOINT" not in line:
                print(line)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_changes(db, seed):
    try_changes(db, seed)


def test_undone_ddl_is_forgotten(db):
    """An open table goes on showing DDL that a subtransaction has rolled back."""
    subject = Subject(db, 1)
    for sql in RULES:
        db.rows(sql)
    db.rows(f"CREATE OR REPLACE {TRIGGERS['after_all']} {CALLS_HOOK}")
    for trigger in db.column(
        "SELECT quote_ident(tgname) FROM pg_trigger "
        "WHERE tgrelid = 't'::regclass AND tgname ~ 'nested_tree'"
    ):
        db.rows("BEGIN")
        ddl = f"DROP TRIGGER {trigger} ON t; SELECT 1 / 0"
        subject.arm([ddl], "after_all", 1)
        db.rows("UPDATE t SET parent_id = 9 WHERE id = 2")
        # The check must not share a description that is out of date.
        db.rows("RESET ROLE; GRANT SELECT ON t TO PUBLIC")
        assert db.rows("SELECT * FROM tree_check('t')") == [], trigger
        db.rows("ROLLBACK")


def test_hooks_ran_ddl(db):
    """The tests before it have usually done enough.  If it runs alone, it does that."""

    def done():
        return int(db.value("SELECT last_value FROM hooks.done"))

    for seed in SEEDS:
        if done() < TABLES:
            start_afresh(db)
            try_changes(db, seed)
    assert done() >= TABLES
