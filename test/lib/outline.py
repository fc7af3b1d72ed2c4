"""A model of ordered forests in several scopes, and a table that holds one."""

from trees import Table, draw

GUEST = "regress_outline_guest"
SITES = (1, 2)
VARIANTS = {
    "interval": ("interval", {}),
    "gapless": ("interval", {"gapless": True, "unique_index": True}),
    "pmptt": ("pmptt", {"max_depth": 12, "max_children": 26}),
    "nested_set": ("nested_set", {}),
}


class Outline:
    """Random rows.  The top of a site is the negative of its number."""

    def __init__(self, rng, size):
        self.rows = list(range(1, size + 1))
        self.children = {key: [] for key in [*self.rows, *(-site for site in SITES)]}
        self.parent = {}
        for row in self.rows:
            tops = [-site for site in SITES]
            self.put(row, rng.choice(tops + self.rows[: row * 2 // 3]))
        self.trashed = set(rng.sample(self.rows, size // 5))
        self.hidden = set(rng.sample(self.rows, size // 5))

    def put(self, row, parent, before=None):
        if row in self.parent:
            self.children[self.parent[row]].remove(row)
        family = self.children[parent]
        family.insert(len(family) if before is None else family.index(before), row)
        self.parent[row] = parent

    def put_after(self, row, sibling):
        family = [r for r in self.children[self.parent[sibling]] if r != row]
        later = family[family.index(sibling) + 1 :]
        self.put(row, self.parent[sibling], later[0] if later else None)

    def lineage(self, row):
        """The row and all above it, up to its top."""
        return [row] if row < 0 else [row, *self.lineage(self.parent[row])]

    def site(self, row):
        return -self.lineage(row)[-1]

    def below(self, row, skipping=()):
        return [
            each
            for child in self.children[row]
            if child not in skipping
            for each in (child, *self.below(child, skipping))
        ]

    def pairs(self, site):
        return [
            (str(row), str(self.parent[row]) if self.parent[row] > 0 else None)
            for row in self.below(-site)
        ]

    def store(self, db, variant, key=""):
        """Make the table t, and a role from which a policy hides the hidden rows."""
        encoding, options = VARIANTS[variant]
        db.rows(
            f"""CREATE TABLE t (site int, id int, parent_id int, trashed bool,
                hidden bool, PRIMARY KEY (site, id),
                FOREIGN KEY (site, parent_id) REFERENCES t {key})"""
        )
        table = Table(db, encoding).attach(scope="{site}", **options)
        rows = ", ".join(
            f"({site}, {row}, {parent or 'NULL'}, {int(row) in self.trashed}, "
            f"{int(row) in self.hidden})"
            for site in SITES
            for row, parent in self.pairs(site)
        )
        db.rows(f"INSERT INTO t VALUES {rows}")
        hide_from_guest(db, "NOT hidden")
        return table

    def agrees_with(self, table):
        for site in SITES:
            assert table.shape(f"site = {site}") == draw(self.pairs(site))


def hide_from_guest(db, visible):
    """Several files share the role, and two workers may make it at once."""
    db.rows(
        f"""DO 'BEGIN CREATE ROLE {GUEST};
                EXCEPTION WHEN duplicate_object OR unique_violation THEN END';
            GRANT USAGE ON SCHEMA work TO {GUEST}; GRANT ALL ON t TO {GUEST};
            ALTER TABLE t ENABLE ROW LEVEL SECURITY;
            CREATE POLICY see ON t USING ({visible})"""
    )
