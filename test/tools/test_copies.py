"""tree_copy: columns with volatile defaults, and other tables' rows."""

import json

import pytest
from outline import GUEST, VARIANTS, Outline
from trees import Table, fails, mentions


def forest(db, more=""):
    table = Table(db, "interval").create("1(2) 3", more=more).attach()
    db.rows(
        "CREATE SEQUENCE ids START 20; ALTER TABLE t "
        "ALTER id SET DEFAULT nextval('ids')"
    )
    return table


def copy(more=""):
    return f"SELECT * FROM tree_copy('t', 1, 3{more and ', ' + more})"


def distinct(db, column, table="t"):
    return int(db.value(f"SELECT count(DISTINCT {column}) FROM {table}"))


@pytest.mark.parametrize("kind", ["serial", "uuid DEFAULT gen_random_uuid()", "token"])
def test_a_generated_value_is_not_repeated_unasked(db, kind):
    db.rows("CREATE DOMAIN token AS text DEFAULT md5(random()::text)")
    table = forest(db, f"code {kind}, made timestamptz DEFAULT now()")
    db.rows("CREATE INDEX ON t (code); CREATE UNIQUE INDEX ON t (id) INCLUDE (code)")
    error = table.refuses("22023", copy())
    mentions(str(error), "code", "reset", "keep")
    for prepare, more, codes in (
        ("", "reset => '{code}'", 5),
        ("", "keep => '{code}'", 3),
        ("CREATE UNIQUE INDEX ON t (code)", "", 5),
        ("CREATE UNIQUE INDEX ON t ((code IS NULL), id) WHERE id > 0", "", 5),
        ("CREATE UNIQUE INDEX ON t (parent_id, code)", "keep => '{code}'", 3),
        ("CREATE TABLE c AS SELECT code FROM t; ALTER TABLE c ADD UNIQUE (code);"
         "ALTER TABLE t ADD FOREIGN KEY (code) REFERENCES c (code)", "", 3),
    ):  # fmt: skip
        db.rows(f"BEGIN; {prepare}; {copy(more)}")
        assert (distinct(db, "code"), distinct(db, "made")) == (codes, 1), prepare
        db.rows("ROLLBACK")


def test_refusals(db):
    table = forest(db, "twice int GENERATED ALWAYS AS (2 * id) STORED")
    db.rows(
        """CREATE TABLE loose (folder int); CREATE VIEW seen AS TABLE loose;
           CREATE TABLE links (a int REFERENCES t, b int REFERENCES t);
           CREATE TABLE files (folder int REFERENCES t, number serial);
           CREATE TABLE notes (id int PRIMARY KEY, parent_id int, f int REFERENCES t);
           SELECT tree_attach('notes')"""
    )
    for state, more in (
        ("22023", "keep => '{name}', reset => '{name}'"),
        ("22023", "keep => '{id}'"),
        ("22023", "keep => '{twice}'"),
        ("42703", "keep => '{number}'"),
        ("22004", "keep => '{NULL}'"),
        ("22004", "along => '{NULL}'"),
        ("42830", "along => '{loose}'"),
        ("42830", "along => '{seen}'"),
        ("42830", "along => '{links}'"),
        ("22023", "along => '{files}'"),
        ("0A000", "along => '{notes}'"),
    ):
        assert table.refuses(state, copy(more)).hint, more
    table.refuses("42P01", copy("along => '{0}'"))


def test_other_tables_are_treated_as_the_trees_own(db):
    forest(db, "link uuid UNIQUE DEFAULT gen_random_uuid()")
    db.rows(
        """CREATE TABLE files (id uuid PRIMARY KEY, gone int,
            folder bigint REFERENCES t,
               n int GENERATED ALWAYS AS IDENTITY, secret float DEFAULT random(),
               views int DEFAULT 0, more int GENERATED ALWAYS AS (views + 1) STORED);
           ALTER TABLE files DROP gone;
           CREATE TABLE "a b" (link uuid REFERENCES t (link), tag text,
               PRIMARY KEY (link, tag)) PARTITION BY LIST (tag);
           CREATE TABLE tags PARTITION OF "a b" DEFAULT;
           INSERT INTO files (id, folder, views)
               SELECT gen_random_uuid(), f, 5 FROM unnest('{2,3,NULL}'::int[]) f;
           INSERT INTO tags SELECT link, name FROM t"""
    )
    along = """along => '{files,"\\"a b\\"",files}'"""
    db.rows(copy(f"{along}, keep => '{{secret}}', reset => '{{views}}'"))
    got = db.rows("SELECT folder, n, views, more FROM files WHERE n > 3")
    assert got == [("21", "4", "0", "1")]
    assert distinct(db, "secret", "files") == 3
    got = db.rows(
        "SELECT id, tag FROM tags JOIN t USING (link) WHERE id > 3 ORDER BY 1"
    )
    assert got == [("20", "n1"), ("21", "n2")]


def test_other_tables_follow_into_the_new_scope(db):
    table = Table(db, "interval").create("1 3", more="site int NOT NULL DEFAULT 7")
    db.rows("UPDATE t SET site = 8 WHERE id = 3")
    table.attach(scope="{site}")
    db.rows(
        """CREATE TABLE files (folder int REFERENCES t, site bigint);
           INSERT INTO files VALUES (1, 7), (1, 9), (1, NULL)"""
    )
    db.rows(copy("""changes => '{"id": 4}', along => '{files}'"""))
    sites = db.column("SELECT site FROM files WHERE folder = 4 ORDER BY 1")
    assert sites == ["8", "9", None]


def test_the_copy_is_of_one_moment(db, a, b):
    """A file leaves the subtree while the copy is held up, and still goes along."""
    forest(db)
    db.rows(
        """CREATE TABLE files (folder int REFERENCES t); INSERT INTO files VALUES (2);
           CREATE FUNCTION halt() RETURNS trigger LANGUAGE plpgsql
               AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NEW; END';
           CREATE TRIGGER halt BEFORE INSERT ON t
               FOR EACH ROW EXECUTE FUNCTION halt()"""
    )
    a.db.rows("BEGIN; SELECT pg_advisory_xact_lock(1); UPDATE files SET folder = NULL")
    assert b.start(copy("along => '{files}'"))
    a.db.rows("COMMIT")
    assert b.finish() is None
    assert db.column("SELECT folder FROM files ORDER BY 1") == ["21", None]


@pytest.mark.parametrize("variant", VARIANTS)
def test_random_copies_agree_with_a_model(db, rng, variant):
    model = Outline(rng, 20)
    table = model.store(db, variant)
    db.rows(
        f"""CREATE SEQUENCE ids START 100;
            ALTER TABLE t ALTER id SET DEFAULT nextval('ids');
            CREATE TABLE files (site int, id serial, folder int, size int,
                PRIMARY KEY (site, id), FOREIGN KEY (site, folder) REFERENCES t);
            INSERT INTO files (site, folder, size)
                SELECT site, id, 10 * id + n FROM t, generate_series(1, id % 4) n;
            SELECT tree_add_total('t', 'bytes', 'size', source => 'files');
            GRANT ALL ON files, ids, files_id_seq TO {GUEST};
            ALTER TABLE files ENABLE ROW LEVEL SECURITY;
            CREATE POLICY see ON files USING (size % 10 <> 2)"""
    )
    for _ in range(8):
        guest, live = rng.random() < 0.5, rng.random() < 0.5
        ignored = (model.hidden if guest else set()) | (
            model.trashed if live else set()
        )
        row, target = rng.choices([r for r in model.rows if r not in ignored], k=2)
        db.rows(f"BEGIN; SET LOCAL ROLE {GUEST if guest else 'NONE'}")
        pairs = db.rows(
            f"SELECT * FROM tree_copy('t', {row}, {target}, along => '{{files}}', "
            "match => $1)",
            json.dumps({"trashed": False} if live else {}),
        )
        db.rows("RESET ROLE")
        assert [int(old) for old, _ in pairs] == [row, *model.below(row, ignored)]
        expected = [
            (str(model.site(target)), new, str(10 * int(old) + n))
            for old, new in pairs
            for n in range(1, int(old) % 4 + 1)
            if not (guest and n == 2)
        ]
        assert expected == db.rows(
            "SELECT site, folder, size FROM files WHERE folder >= 100 "
            "ORDER BY folder, id"
        )
        total = db.value(
            f"SELECT tree_total(tree_row(NULL::t, {pairs[0][1]}), 'bytes')"
        )
        assert int(total) == sum(int(size) for *_, size in expected)
        table.sound()
        db.rows("ROLLBACK")

    db.rows(f"REVOKE SELECT ON files FROM {GUEST}; SET ROLE {GUEST}")
    row = min(set(model.rows) - model.hidden)
    fails(db, "42501", f"SELECT tree_copy('t', {row}, {row}, along => '{{files}}')")
