"""Debian's 1.8 million paths as a managed table."""

from harness import new_database, shared_file
from trees import COPY_CSV, Table, cases, same

db = new_database("scale")

if files := shared_file("data/debian_files.csv.gz"):

    @cases(db)("interval", "nested_set")
    def debian_files_attach_and_move(encoding):
        db.rows("SET work_mem = '256MB'; SET maintenance_work_mem = '256MB'")
        t = Table(db, encoding).create(key=None)
        db.copy_in(COPY_CSV, files)
        same(db.value(t.attach_sql(rewrite=encoding == "nested_set")), "1809869")
        t.sound()
        db.rows(
            """UPDATE t SET parent_id = (SELECT id FROM t WHERE parent_id = 1
                   AND name = 'etc') WHERE parent_id = 1 AND name = 'bin'"""
        )
        same(db.rows("SELECT * FROM tree_check('t')"), [])
        same(db.value("SELECT tree_path(t) FROM t WHERE id = 3"), "{/,etc,bin,abpoa}")
