"""A partitioned tree t with a source, files, and a judge of its totals."""

ATTACH = "SELECT tree_attach('t', scope => '{s}')"
COUNT = "SELECT tree_add_total('t', 'n')"
BYTES = "SELECT tree_add_total('t', 'bytes', 'size', 'files')"


def create(db, partitions=2, rows=3, unique_index=False, strategy="LIST"):
    """Each of the partitions t1, t2, ... has one scope, a binary tree without files."""
    db.rows("SET jit = off")
    db.rows(
        f"""CREATE TABLE t (s int, id int, parent_id int, name text, path text,
            PRIMARY KEY (s, id)) PARTITION BY {strategy} (s);
        CREATE TABLE files (s int, folder int, size int,
            FOREIGN KEY (s, folder) REFERENCES t)"""
    )
    for s in range(1, partitions + 1):
        bound = {
            "LIST": f"IN ({s})",
            "RANGE": f"FROM ({s}) TO ({s + 1})",
            "HASH": f"WITH (MODULUS {partitions}, REMAINDER {s - 1})",
        }[strategy]
        db.rows(f"CREATE TABLE t{s} PARTITION OF t FOR VALUES {bound}")
    db.rows(
        f"""INSERT INTO t SELECT s, n, nullif(n / 2, 0)
        FROM generate_series(1, {partitions}) s, generate_series(1, {rows}) n;
        SELECT tree_attach('t', scope => '{{s}}', unique_index => {unique_index})"""
    )


def judge(db, name, table="t"):
    """The total n or bytes is what a recursive query gives."""
    values = f"SELECT s, id, 1 FROM {table}"
    if name == "bytes":
        values = "SELECT s, folder, sum(size) FROM files GROUP BY 1, 2"
    got = db.rows(f"SELECT s, id, tree_total(r, '{name}') FROM {table} r ORDER BY 1, 2")
    assert got == db.rows(
        f"""WITH RECURSIVE up AS (
                SELECT s, id, parent_id, value
                FROM {table} LEFT JOIN ({values}) v (s, id, value) USING (s, id)
                UNION ALL
                SELECT p.s, p.id, p.parent_id, value
                FROM up JOIN {table} p ON (p.s, p.id) = (up.s, up.parent_id))
            SELECT s, id, coalesce(sum(value), 0) FROM up GROUP BY 1, 2 ORDER BY 1, 2"""
    )
