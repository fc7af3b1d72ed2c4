"""A small tree t with files, and a model of the totals over them."""

from trees import Table

FOREST = "1(2(3(4) 5) 6) 7(8)"
CASCADE = "ON UPDATE CASCADE ON DELETE CASCADE"

# The arguments of tree_add_total.
TOTALS = {
    "weight": {"value": "w"},
    "bytes": {"value": "size", "source": "files"},
    "heaviest": {"value": "w", "aggregate": "max"},
    "smallest": {"value": "size", "source": "files", "aggregate": "min"},
    "largest": {"value": "size", "source": "files", "aggregate": "max"},
    "live": {"value": "1", "skip": "gone"},
    "live_bytes": {"value": "size", "source": "files", "skip": "gone"},
}


def add_sql(name, **more):
    named = "".join(f", {k} => '{v}'" for k, v in {**TOTALS[name], **more}.items())
    return f"SELECT tree_add_total('t', '{name}'{named})"


def folders(db, encoding, *names, key=CASCADE, forest=FOREST, **options):
    """Each row weighs its id, and has a file of ten times that size."""
    t = Table(db, encoding).create(forest, key, "w int, gone boolean")
    db.rows(
        f"""UPDATE t SET w = id;
        CREATE TABLE files (id serial PRIMARY KEY, folder int REFERENCES t {key},
                            size int);
        INSERT INTO files (folder, size) SELECT id, 10 * id FROM t ORDER BY id;
        SET CONSTRAINTS ALL IMMEDIATE"""
    )
    t.attach(**options)
    for name in names:
        db.rows(add_sql(name))
    return t


def model_sql(name):
    """A query for each row's id and total, from the parent column."""
    total = TOTALS[name]
    aggregate = total.get("aggregate", "sum")
    rows = "t LEFT JOIN files ON folder = t.id" if "source" in total else "t"
    return f"""
        WITH RECURSIVE up AS (
            SELECT t.id, parent_id, gone, {total["value"]} AS value FROM {rows}
            UNION ALL
            SELECT t.id, t.parent_id, t.gone, value
            FROM up JOIN t ON t.id = up.parent_id
            WHERE up.{total.get("skip", "id IS NULL")} IS NOT TRUE)
        SELECT id, coalesce({aggregate}(value), {0 if aggregate == "sum" else "NULL"})
        FROM up GROUP BY id"""


def wrong_sql(*names):
    """A query for the totals that differ from the model."""
    return " UNION ALL ".join(
        f"""SELECT format('{name} of %s is %s, not %s', id, got, wanted)
        FROM (SELECT id, tree_total(t, '{name}') AS got FROM t) kept
        JOIN ({model_sql(name)}) model (id, wanted) USING (id)
        WHERE got IS DISTINCT FROM wanted"""
        for name in names
    )


def judge(db):
    names = db.column("SELECT name FROM tree_rules('t') WHERE kind = 'total'")
    assert db.column(wrong_sql(*names)) == []
    assert db.rows("SELECT * FROM tree_check('t')") == []


def total(db, row, name):
    return db.value("SELECT tree_total(t, $1) FROM t WHERE id = $2", name, row)
