"""The migrations in examples/, on their own rows, on random trees and on bad data."""

import re

from connection import new_database
from examples import Forest, load_example, psql, source, sqlstate
from project import TOP

SIZE = 300


def load(db, rng, table, rows):
    """In random order, so that the heap gives no hint."""
    lines = ["\t".join(r"\N" if v is None else str(v) for v in row) for row in rows]
    rng.shuffle(lines)
    db.copy_in(f"COPY {table} FROM STDIN", "".join(f"{s}\n" for s in lines).encode())


class Migration:
    def __init__(self, rng, name, table):
        self.rng, self.name, self.table = rng, name, table
        self.db = load_example(name)
        setup, rest = source(name).split("\nBEGIN;\n")
        self.setup = setup.split("\nINSERT ")[0]
        self.steps = "BEGIN;\n" + rest.split("\nCOMMIT;\n")[0] + "\nCOMMIT;"

    def apply(self, **tables):
        self.db.rows("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
        self.db.rows(self.setup)
        for table, rows in tables.items():
            load(self.db, self.rng, table, rows)
        return psql(self.db, data=self.steps.encode()).stderr.decode()

    def keeps(self, model, **tables):
        messages = self.apply(**tables)
        assert "ERROR" not in messages
        got = self.db.rows(f"SELECT id, parent_id FROM {self.table} ORDER BY node")
        assert got == [
            (str(id), (p := model.parent[id]) and str(p)) for id in model.subtree()
        ], f"{self.name}: parents and order are kept"
        got = self.db.rows("SELECT * FROM tree_check($1)", self.table)
        assert got == [], f"{self.name}: the table is sound"

    def keeps_paths(self, paths):
        rows = self.db.rows(f"SELECT id, path FROM {self.table} ORDER BY id")
        expected = [(str(id), path) for id, path in sorted(paths)]
        assert rows == expected, f"{self.name}: the paths are kept"

    def keeps_constraints(self, *rules):
        """What the old layout could not hold, the new one refuses."""
        for what, expected, sql in rules:
            name = f"{self.name}: {what} is still refused"
            assert sqlstate(self.db, sql) == expected, name

    def keeps_unique_paths(self, parent, child):
        add = f"INSERT INTO {self.table} (id, parent_id, name) VALUES "
        self.keeps_constraints(
            ("a repeated path", "23505", add + f"(9, 1, '{child}')"),
            ("a repeated root", "23505", add + f"(9, NULL, '{parent}')"),
            ("a row without a name", "23502", add + "(9, 1, NULL)"),
            ("an empty name", "23514", add + "(9, 1, '')"),
        )

    def refuses(self, what, sqlstate, **tables):
        messages = self.apply(**tables)
        assert f"ERROR:  {sqlstate}" in messages and not self.db.rows(
            "TABLE tree_tables"
        ), f"{self.name}: refuses {what}: {messages}"


def labelled(model, separator, label):
    """Paths whose labels sort as the model's siblings do."""
    return [
        (id, separator.join(label.format(model.rank(i)) for i in model.lineage(id)))
        for id in model.parent
    ]


def test_from_ltree(rng):
    migration = Migration(rng, "from_ltree", "topics")
    migration.keeps_unique_paths("science", "biology")
    migration.keeps_constraints(
        ("a dot in a name", "23514", "UPDATE topics SET name = 'a.b' WHERE id = 2")
    )
    model = Forest.random(rng, SIZE)
    paths = labelled(model, ".", "n_{:03}")
    migration.keeps(model, topics=paths)
    migration.keeps_paths(paths)
    migration.refuses("a missing parent", "23514", topics=[(1, "a"), (2, "a.b.c")])


def test_from_text_path(rng):
    migration = Migration(rng, "from_text_path", "pages")
    migration.keeps_unique_paths("about", "hats")
    migration.keeps_constraints(
        ("a slash in a name", "23514", "UPDATE pages SET name = 'a/b' WHERE id = 2")
    )
    model = Forest.random(rng, SIZE)
    paths = [(id, f"/{path}") for id, path in labelled(model, "/", "{:03} ž%_.'*")]
    migration.keeps(model, pages=paths)
    migration.keeps_paths(paths)
    migration.refuses("a missing parent", "23514", pages=[(1, "/a"), (2, "/a/b/c")])
    migration.refuses("a slash at the end", "23514", pages=[(1, "/a"), (2, "/a/")])


def test_from_closure_table(rng):
    migration = Migration(rng, "from_closure_table", "tasks")
    model = Forest.random(rng, SIZE)
    closure = [
        (ancestor, id, distance)
        for id in model.parent
        for distance, ancestor in enumerate(reversed(model.lineage(id)))
    ]
    tasks = [(id, "", 10 * model.rank(id)) for id in model.parent]
    migration.keeps(model, tasks=tasks, task_closure=closure)
    got = sorted(
        tuple(map(int, row)) for row in migration.db.rows("TABLE task_closure")
    )
    assert got == sorted(closure)
    migration.refuses(
        "two parents",
        "21000",
        tasks=[(id, "", id) for id in (1, 2, 3)],
        task_closure=[(1, 3, 1), (2, 3, 1)],
    )


def test_from_django_mptt(rng):
    model = Forest.random(rng, SIZE)
    bounds = model.bounds()
    rows = []
    for id, (start, end) in bounds.items():
        root, *below = model.lineage(id)
        offset = bounds[root][0] - 1
        numbers = model.rank(root), start - offset, end - offset, len(below)
        rows.append((id, model.parent[id], "", *numbers))
    Migration(rng, "from_django_mptt", "genres").keeps(model, genres=rows)


def test_from_hierarchyid(rng):
    migration = Migration(rng, "from_hierarchyid", "units")
    model = Forest.random(rng, SIZE, one_root=True)
    labels = {}
    for family in model.children.values():
        numbers = set()
        while len(numbers) < len(family):
            numbers.add(tuple(rng.choices(range(-3, 12), k=rng.randint(1, 3))))
        labels.update(zip(family, (".".join(map(str, n)) for n in sorted(numbers))))
    paths = {
        id: "/" + "".join(f"{labels[i]}/" for i in model.lineage(id)[1:])
        for id in model.parent
    }
    migration.keeps(model, units=[(id, path, path) for id, path in paths.items()])
    assert dict(migration.db.rows("SELECT name, node FROM units")) == {
        p: "1" + p[:-1].replace(".", ":").replace("/", ".") for p in paths.values()
    }
    top = (1, "", "0x")
    migration.refuses("a missing parent", "23514", units=[top, (2, "", "/1/1/")])
    migration.refuses("a repeated value", "23505", units=[top, (2, "", "/")])


def test_from_nested_sets(rng):
    """The manual's own snippet."""
    text = (TOP / "docs/recipes.md").read_text(encoding="utf-8")
    (snippet,) = re.findall(r"```sql\n([^`]*'nested_set'[^`]*)```", text)
    db = new_database("from_nested_sets")
    create, adopt = snippet.removesuffix("\\gset\n").split(";")
    db.rows(create)
    model = Forest.random(rng, SIZE)
    load(
        db,
        rng,
        "categories",
        [(i, model.parent[i], *b) for i, b in model.bounds().items()],
    )
    db.rows(adopt)
    db.rows("INSERT INTO categories (id, parent_id) VALUES (0, 1)")
    model.add(0, 1)
    rows = db.rows("SELECT id, lft, rgt FROM categories")
    assert {int(id): (int(lft), int(rgt)) for id, lft, rgt in rows} == model.bounds()
