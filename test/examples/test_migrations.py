"""The migrations in examples/, on their own rows, on random trees and on bad data."""

import random
import re

from examples import Forest, psql, run, source, sqlstate
from harness import TOP, check, check_equal, new_database

rng = random.Random(6)
SIZE = 300


def load(db, table, rows):
    """In random order, so that the heap gives no hint."""
    lines = ["\t".join(r"\N" if v is None else str(v) for v in row) for row in rows]
    rng.shuffle(lines)
    db.copy_in(f"COPY {table} FROM STDIN", "".join(f"{s}\n" for s in lines).encode())


class Migration:
    def __init__(self, name, table):
        self.name, self.table = name, table
        self.db = run(name)
        setup, rest = source(name).split("\nBEGIN;\n")
        self.setup = setup.split("\nINSERT ")[0]
        self.steps = "BEGIN;\n" + rest.split("\nCOMMIT;\n")[0] + "\nCOMMIT;"

    def apply(self, **tables):
        self.db.rows("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
        self.db.rows(self.setup)
        for table, rows in tables.items():
            load(self.db, table, rows)
        return psql(self.db, data=self.steps.encode()).stderr.decode()

    def keeps(self, model, **tables):
        messages = self.apply(**tables)
        if not check("ERROR" not in messages, f"{self.name}: a random tree", messages):
            return
        check_equal(
            self.db.rows(f"SELECT id, parent_id FROM {self.table} ORDER BY node"),
            [(str(id), (p := model.parent[id]) and str(p)) for id in model.subtree()],
            f"{self.name}: parents and order are kept",
        )
        check_equal(
            self.db.rows("SELECT * FROM tree_check($1)", self.table),
            [],
            f"{self.name}: the table is sound",
        )

    def keeps_paths(self, paths):
        rows = self.db.rows(f"SELECT id, path FROM {self.table} ORDER BY id")
        expected = [(str(id), path) for id, path in sorted(paths)]
        check_equal(rows, expected, f"{self.name}: the paths are kept")

    def keeps_constraints(self, *rules):
        """What the old layout could not hold, the new one refuses."""
        for what, expected, sql in rules:
            name = f"{self.name}: {what} is still refused"
            check_equal(sqlstate(self.db, sql), expected, name)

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
        check(
            f"ERROR:  {sqlstate}" in messages and not self.db.rows("TABLE tree_tables"),
            f"{self.name}: refuses {what}",
            messages,
        )


def labelled(model, separator, label):
    """Paths whose labels sort as the model's siblings do."""
    return [
        (id, separator.join(label.format(model.rank(i)) for i in model.lineage(id)))
        for id in model.parent
    ]


def from_ltree():
    migration = Migration("from_ltree", "topics")
    migration.keeps_unique_paths("science", "biology")
    migration.keeps_constraints(
        ("a dot in a name", "23514", "UPDATE topics SET name = 'a.b' WHERE id = 2")
    )
    model = Forest.random(rng, SIZE)
    paths = labelled(model, ".", "n_{:03}")
    migration.keeps(model, topics=paths)
    migration.keeps_paths(paths)
    migration.refuses("a missing parent", "23514", topics=[(1, "a"), (2, "a.b.c")])


def from_text_path():
    migration = Migration("from_text_path", "pages")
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


def from_closure_table():
    migration = Migration("from_closure_table", "tasks")
    model = Forest.random(rng, SIZE)
    closure = [
        (ancestor, id, distance)
        for id in model.parent
        for distance, ancestor in enumerate(reversed(model.lineage(id)))
    ]
    tasks = [(id, "", 10 * model.rank(id)) for id in model.parent]
    migration.keeps(model, tasks=tasks, task_closure=closure)
    check_equal(
        sorted(tuple(map(int, row)) for row in migration.db.rows("TABLE task_closure")),
        sorted(closure),
        "from_closure_table: the view equals the old table",
    )
    migration.refuses(
        "two parents",
        "21000",
        tasks=[(id, "", id) for id in (1, 2, 3)],
        task_closure=[(1, 3, 1), (2, 3, 1)],
    )


def from_django_mptt():
    model = Forest.random(rng, SIZE)
    bounds = model.bounds()
    rows = []
    for id, (start, end) in bounds.items():
        root, *below = model.lineage(id)
        offset = bounds[root][0] - 1
        numbers = model.rank(root), start - offset, end - offset, len(below)
        rows.append((id, model.parent[id], "", *numbers))
    Migration("from_django_mptt", "genres").keeps(model, genres=rows)


def from_hierarchyid():
    migration = Migration("from_hierarchyid", "units")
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
    check_equal(
        dict(migration.db.rows("SELECT name, node FROM units")),
        {p: "1" + p[:-1].replace(".", ":").replace("/", ".") for p in paths.values()},
        "from_hierarchyid: positions are kept",
    )
    top = (1, "", "0x")
    migration.refuses("a missing parent", "23514", units=[top, (2, "", "/1/1/")])
    migration.refuses("a repeated value", "23505", units=[top, (2, "", "/")])


def ltree_column():
    """The manual's own snippet."""
    text = (TOP / "docs/migrating.md").read_text(encoding="utf-8")
    (snippet,) = re.findall(r"```sql\n([^`]*ADD path ltree[^`]*)```", text)
    db = new_database("ltree_column")
    db.rows(
        "CREATE TABLE topics (id serial PRIMARY KEY, parent_id int, name text);"
        "SELECT tree_attach('topics');"
        "SELECT tree_make_path(NULL::topics, '{science,physics,optics}'),"
        " tree_make_path(NULL::topics, '{arts,optics}')"
    )
    (glob,) = re.findall(r"`(tree_glob.*?)`", text)
    check_equal(
        db.column(snippet) + db.column(f"SELECT path FROM {glob}"),
        ["science.physics.optics"] * 2,
        "migrating.md: lquery on an inherited column, and tree_glob",
    )


def from_nested_sets():
    """The manual's own snippet."""
    text = (TOP / "docs/migrating.md").read_text(encoding="utf-8")
    (adopt,) = re.findall(r"```sql\n([^`]*'nested_set'[^`]*)```", text)
    db = new_database("from_nested_sets")
    db.rows(
        "CREATE TABLE categories (id int PRIMARY KEY, parent_id int, lft int, rgt int)"
    )
    model = Forest.random(rng, SIZE)
    load(
        db, "categories", [(i, model.parent[i], *b) for i, b in model.bounds().items()]
    )
    db.rows(adopt)
    db.rows("INSERT INTO categories (id, parent_id) VALUES (0, 1)")
    model.add(0, 1)
    rows = db.rows("SELECT id, lft, rgt FROM categories")
    check_equal(
        {int(id): (int(lft), int(rgt)) for id, lft, rgt in rows},
        model.bounds(),
        "migrating.md: lft and rgt are taken over",
    )


from_ltree()
from_text_path()
from_closure_table()
from_django_mptt()
from_hierarchyid()
ltree_column()
from_nested_sets()
