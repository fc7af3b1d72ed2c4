"""Real trees in managed tables.  The largest are in test/scale."""

from harness import new_database, shared_file
from trees import COPY_CSV, Table, cases, mentions, same

db = new_database("table_data")
case = cases(db)

if wordnet := shared_file("data/wordnet.csv.gz"):

    @case("interval", "nested_set")
    def wordnet_loads_in_the_order_of_its_file(encoding):
        t = Table(db, encoding).create(more="line serial").attach()
        db.copy_in(COPY_CSV, wordnet)
        t.options["order_by"] = "line"  # for the audit: siblings are as they arrived
        t.sound()
        same(db.rows("SELECT count(*), max(tree_depth(t)) FROM t"), [("82115", "20")])


if taxonomy := shared_file("data/product_taxonomy.csv.gz"):

    @case("pmptt")
    def the_product_taxonomy_fits_7_by_79_and_not_10_by_55(encoding):
        t = Table(db, encoding).create()
        db.copy_in(COPY_CSV, taxonomy)
        for depth, width in ((10, 55), (6, 79), (7, 78)):
            error = t.refuses(
                "54000", t.attach_sql(max_depth=depth, max_children=width)
            )
            mentions(str(error), 7, 79)
        t.attach(max_depth=7, max_children=79).sound()
        db.rows("TRUNCATE t")
        db.copy_in(COPY_CSV, taxonomy)
        t.sound()
        same(db.rows("SELECT count(*), max(level) FROM t"), [("5595", "7")])


if history := shared_file("data/git_history.csv.gz"):

    @case("nested_set")
    def a_git_history_attaches(encoding):
        t = Table(db, encoding).create()
        db.copy_in(COPY_CSV, history)
        t.attach().sound()
        same(db.rows("SELECT count(*), max(depth) FROM t"), [("39736", "9086")])

    @case("interval")
    def a_git_history_attaches_or_is_refused_with_the_limit(encoding):
        t = Table(db, encoding).create()
        db.copy_in(COPY_CSV, history)
        if error := db.error(t.attach_sql()):
            same(error.sqlstate, "54000")
            mentions(error.hint, "nested_set")
            assert any(c.isdigit() for c in error.message + error.detail), error
        else:
            same(db.rows("SELECT * FROM tree_check('t')"), [])
            same(db.value("SELECT max(ni_depth(node)) FROM t"), "9086")
