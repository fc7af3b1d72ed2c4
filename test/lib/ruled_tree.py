"""A tree t with rules of every kind and a source, files, for changes of schema."""

from trees import Table

RULES = """
    SELECT tree_add_inherited('t', 'path',
                              $$coalesce(parent.path || '/', '') || name$$);
    SELECT tree_add_inherited('t', 'load', 'coalesce(parent.load, 0) + w');
    SELECT tree_add_total('t', 'n');
    SELECT tree_add_total('t', 'weight', 'w * 2');
    SELECT tree_add_total('t', 'bytes', 'size', 'files');
    SELECT tree_add_total('t', 'biggest', 'size', 'files', aggregate => 'max')"""

PARTITIONS = """PARTITION BY LIST (s);
    CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1);
    CREATE TABLE rest PARTITION OF t FOR VALUES IN (2, 3) PARTITION BY LIST (s);
    CREATE TABLE t2 (path varchar(200), load int, w numeric(8, 2), name varchar(20),
                     parent_id int, id int NOT NULL, s int NOT NULL);
    ALTER TABLE rest ATTACH PARTITION t2 FOR VALUES IN (2)"""

SOURCE_KEY = """ALTER TABLE files ADD CONSTRAINT filed FOREIGN KEY (s, folder)
    REFERENCES t ON DELETE CASCADE"""
PARENT_KEY = """ALTER TABLE t ADD CONSTRAINT up FOREIGN KEY (s, parent_id)
    REFERENCES t"""

STORED = """SELECT s, id, path, load, tree_total(t, 'n'),
        trim_scale(tree_total(t, 'weight')), trim_scale(tree_total(t, 'bytes')),
        trim_scale(tree_total(t, 'biggest'))
    FROM t ORDER BY 1, 2"""

# What the rules should give.  {load} is the type of that column.
EXPECTED = """
    WITH RECURSIVE down AS (
        SELECT s, id, w, ARRAY[id::text] AS above, name::text COLLATE "C" AS path,
               w::{load} AS load
        FROM t WHERE parent_id IS NULL
        UNION ALL
        SELECT t.s, t.id, t.w, above || t.id::text,
               down.path || '/' || t.name COLLATE "C", (down.load + t.w)::{load}
        FROM down JOIN t ON (t.s, t.parent_id) = (down.s, down.id))
    SELECT r.s, r.id, path, load, n, trim_scale(weight), trim_scale(coalesce(bytes, 0)),
           trim_scale(biggest)
    FROM down r,
    LATERAL (SELECT count(*) AS n, sum(w * 2)::numeric AS weight FROM down d
             WHERE d.s = r.s AND r.id::text = ANY (d.above)) own,
    LATERAL (SELECT sum(size)::numeric AS bytes, max(size)::numeric AS biggest
             FROM down d JOIN files f
               ON (f.s::text, folder::text) = (d.s::text, d.id::text)
             WHERE d.s = r.s AND r.id::text = ANY (d.above)) filed
    ORDER BY 1, 2"""


def rows_sql(table, scopes, rows):
    """In each scope, row n lies under n / 2."""
    return f"""INSERT INTO {table} (s, id, parent_id, name, w)
        SELECT s, n, nullif(n / 2, 0), chr(65 + n % 2 * 32 + n * 7 % 26) || n, n + 0.25
        FROM unnest('{{{scopes}}}'::int[]) s, generate_series(1, {rows}) n"""


class RuledTree(Table):
    def __init__(self, db, encoding="interval", partitioned=False, rows=7, **options):
        super().__init__(db, encoding)
        db.rows(
            f"""SET jit = off;
            CREATE TABLE t (s int, id int, parent_id int, name varchar(20),
                w numeric(8, 2), load int, path varchar(200), PRIMARY KEY (s, id))
                {PARTITIONS * partitioned};
            CREATE TABLE files (s int, folder int, size int);
            {rows_sql("t", "1, 2", rows)};
            INSERT INTO files SELECT s, id, id * 10 FROM t;
            {SOURCE_KEY}; {PARENT_KEY * (not partitioned)}"""
        )
        self.attach(scope="{s}", **options)
        db.rows(RULES)

    def problems(self):
        return self.db.rows("SELECT DISTINCT tbl::text, problem FROM tree_health()")

    def judge(self):
        """The positions and the rules' values are right, and nothing is reported."""
        load = self.db.value(
            "SELECT format_type(atttypid, atttypmod) FROM pg_attribute "
            "WHERE attrelid = 't'::regclass AND attname = 'load'"
        )
        assert self.db.rows(STORED) == self.db.rows(EXPECTED.format(load=load))
        assert self.problems() == []
        self.sound()

    def works(self):
        """It is right, and stays so under writes, which are undone."""
        self.judge()
        self.db.rows(
            """BEGIN;
            UPDATE t SET parent_id = NULL, w = w + 1
            WHERE (s, id) = (SELECT s, id FROM t WHERE parent_id IS NOT NULL LIMIT 1);
            INSERT INTO files SELECT s, folder, size + 1 FROM files LIMIT 2"""
        )
        self.judge()
        self.db.rows("ROLLBACK")

    def scans(self, sql):
        """How many rows of the tables the commands read, without their indexes."""
        read = """SELECT sum(pg_stat_get_xact_tuples_returned(oid)) FROM pg_class
            WHERE relnamespace = 'work'::regnamespace AND relkind = 'r'"""
        self.db.rows("BEGIN")
        before = int(self.db.value(read))
        self.db.rows(sql)
        after = int(self.db.value(read))
        self.db.rows("COMMIT")
        return after - before
