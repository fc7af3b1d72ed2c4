"""Debian's 1.8 million paths as a managed table."""

import pytest
from data_sets import shared_file
from trees import COPY_CSV, Table


@pytest.mark.parametrize("encoding", ["interval", "nested_set"])
def test_debian_files_attach_and_move(db, encoding):
    files = shared_file("data/debian_files.csv.gz")
    db.rows("SET work_mem = '256MB'; SET maintenance_work_mem = '256MB'")
    t = Table(db, encoding).create(key=None)
    db.copy_in(COPY_CSV, files)
    assert db.value(t.attach_sql(rewrite=encoding == "nested_set")) == "1809869"
    t.sound()
    db.rows(
        """UPDATE t SET parent_id = (SELECT id FROM t WHERE parent_id = 1
               AND name = 'etc') WHERE parent_id = 1 AND name = 'bin'"""
    )
    assert db.rows("SELECT * FROM tree_check('t')") == []
    assert db.value("SELECT tree_path(t) FROM t WHERE id = 3") == "{/,etc,bin,abpoa}"
