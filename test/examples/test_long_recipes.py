"""examples/recipes and the shop of examples/catalog.sql, against models."""

import json
import re
from collections import Counter
from decimal import Decimal

import pytest
from connection import Connection
from examples import Forest, buffers, load_example, sqlstate


def fill(db, model, sql):
    """The statement gets each row's id and parent as columns of v."""
    rows = json.dumps([{"id": i, "parent": p} for i, p in model.parent.items()])
    db.rows(f"{sql} FROM json_to_recordset($1) v (id int, parent int)", rows)


def move_at_random(db, rng, model, table):
    id = rng.choice(list(model.parent))
    parent = rng.choice(
        [None, *(p for p in model.parent if id not in model.lineage(p))]
    )
    if parent != model.parent[id]:
        db.rows(f"UPDATE {table} SET parent_id = $2 WHERE id = $1", id, parent)
        model.move(id, parent)


def ids(db, sql, *params):
    return [int(id) for id in db.column(sql, *params)]


@pytest.fixture(scope="module")
def loaded_sharing():
    return load_example("recipes/sharing")


@pytest.fixture
def sharing(loaded_sharing):
    loaded_sharing.rows("BEGIN")
    yield loaded_sharing
    loaded_sharing.reset()


def become(db, tenant, member):
    db.rows(
        f"SET ROLE sharing_app; SET app.tenant = '{tenant}'; SET app.member = {member}"
    )


def test_sharing_shows_what_a_member_reaches(sharing, rng):
    """Both tenants have the same folders, groups and people, with other shares."""
    db, model = sharing, Forest.random(rng, 80)
    db.rows("TRUNCATE folders, memberships, shares")
    members = [f"m{n}" for n in range(7)]
    reach = {}
    for tenant in 1, 2:
        fill(db, model, f"INSERT INTO folders SELECT {tenant}, id, parent, ''")
        for n, member in enumerate(members):
            own = reach[tenant, member] = set(rng.sample(list(model.parent)[9:], n % 3))
            for id in own:
                db.rows("INSERT INTO shares VALUES ($1, $2, $3)", tenant, member, id)
            for group in rng.sample(members[:n], min(n, 2)):
                sql = "INSERT INTO memberships VALUES ($1, $2, $3)"
                db.rows(sql, tenant, group, member)
                own |= reach[tenant, group]
    for _ in range(20):
        move_at_random(db, rng, model, "folders")

    for (tenant, member), shared in reach.items():
        become(db, tenant, member)
        below = {id for top in shared for id in model.subtree(top)}
        above = {id for top in shared for id in model.lineage(top)}
        roots = f"tree_roots(tree_top(NULL::folders), '{{\"tenant_id\": {tenant}}}')"
        assert [
            sorted(ids(db, f"SELECT id FROM {rows}"))
            for rows in ("folders", "sidebar", roots)
        ] == [
            sorted(below),
            sorted(below | above),
            sorted(id for id in below if model.parent[id] not in below),
        ]
    become(db, "", "m6")
    assert db.rows("SELECT id FROM folders UNION SELECT id FROM sidebar") == []


@pytest.mark.parametrize(
    "expected, sql",
    [
        (None, "INSERT INTO folders VALUES (1, 9, 4, '')"),
        (None, "UPDATE folders SET parent_id = 6 WHERE id = 4"),
        ("42501", "INSERT INTO folders VALUES (1, 9, 2, '')"),
        ("42501", "INSERT INTO folders VALUES (2, 9, 3, '')"),
        ("42501", "UPDATE folders SET parent_id = 5 WHERE id = 4"),
        ("42501", "UPDATE folders SET parent_id = 5 WHERE id = 3"),
        ("42501", "UPDATE folders SET tenant_id = 2 WHERE id = 4"),
        ("42501", "INSERT INTO shares VALUES (1, 'ann', 1)"),
        ("23514", "RESET ROLE; INSERT INTO memberships VALUES (1, 'ann', 'staff')"),
    ],
)
def test_sharing_confines_writes(sharing, expected, sql):
    become(sharing, 1, "ann")
    assert sqlstate(sharing, sql) == expected


def test_sharing_reads_only_what_is_shared(sharing):
    sharing.rows(
        """INSERT INTO folders
           SELECT 1, n, 5, repeat('x', 400) FROM generate_series(10, 6000) n;
           ANALYZE folders, shares, memberships"""
    )
    become(sharing, 1, "ann")
    assert buffers(sharing, "TABLE folders") < 50
    assert buffers(sharing, "TABLE sidebar") < 100


class Client:
    def __init__(self, db, root):
        self.db, self.root, self.token, self.rows = db, root, None, {}

    def sync(self):
        """Returns how many rows were sent or called gone."""
        sql = "SELECT token, rows, to_json(gone) FROM sync($1, $2)"
        ((self.token, rows, gone),) = self.db.rows(sql, self.root, self.token)
        rows, gone = json.loads(rows), json.loads(gone)
        self.rows.update((row["id"], row) for row in rows)
        for id in gone:
            self.rows.pop(id, None)
        return len(rows) + len(gone)

    def outline(self):
        rows = sorted(self.rows.values(), key=lambda row: row["order"])
        return [(row["id"], row["parent_id"]) for row in rows]


def test_sync(rng):
    db = load_example("recipes/sync")
    writer = Connection(db.dbname)
    client = Client(db, 1)
    client.sync()
    writer.rows("BEGIN; UPDATE folders SET name = 'late' WHERE id = 6")
    db.rows("UPDATE folders SET name = 'unseen' WHERE id = 3")
    assert client.sync() == 0, "neither another subtree nor an open transaction shows"
    writer.rows("COMMIT")
    assert (client.sync(), client.rows[6]["name"]) == (1, "late")

    db.rows("TRUNCATE folders")
    model = Forest.random(rng, 60)
    fill(db, model, "INSERT INTO folders SELECT id, parent")
    ordered = list(model.parent)
    clients = [Client(db, root) for root in ordered[:4] + ordered[-1:]]
    for new in range(100, 160):
        id = rng.choice(list(model.parent))
        if new % 15 == 0 and model.parent[id]:
            db.rows("DELETE FROM folders WHERE id = $1", id)
            model.remove(id)
        elif new % 3 == 0:
            db.rows("INSERT INTO folders VALUES ($1, $2), ($2, $3)", -new, new, id)
            model.add(new, id)
            model.add(-new, new)
        elif new % 3 == 1 and model.parent[id]:
            sql = "SELECT tree_move('folders', $1::int, $2::int, 'first_child')"
            db.rows(sql, id, model.parent[id])
            family = model.children[model.parent[id]]
            family.insert(0, family.pop(family.index(id)))
        else:
            move_at_random(db, rng, model, "folders")
        client = rng.choice(clients)
        client.sync()
        rows = model.subtree(client.root) if client.root in model.parent else []
        assert client.outline() == [(id, model.parent[id]) for id in rows]


def test_languages(rng):
    db = load_example("recipes/languages")
    db.rows("TRUNCATE pages, translations")
    model, words = Forest.random(rng, 30), {}
    fill(db, model, "INSERT INTO pages SELECT id, parent, id")

    def check():
        def url(id, language):
            return "".join(f"/{words.get((a, language), a)}" for a in model.lineage(id))

        assert db.rows("SELECT url_de, url_fr FROM pages ORDER BY id") == [
            (url(id, "de"), url(id, "fr")) for id in sorted(model.parent)
        ]

    for step in range(60):
        key = rng.choice(list(model.parent)[:8]), rng.choice(("de", "fr"))
        where = "WHERE (page_id, language) = ($1, $2)"
        if key in words and step % 2:
            db.rows(f"DELETE FROM translations {where}", *key)
            del words[key]
        else:
            words[key] = f"w{step}"
            db.rows(
                """INSERT INTO translations VALUES ($1, $2, $3)
                   ON CONFLICT (page_id, language) DO UPDATE SET word = $3""",
                *key,
                words[key],
            )
        if step % 3 == 0:
            move_at_random(db, rng, model, "pages")
        check()
    db.rows("TRUNCATE translations")
    words.clear()
    check()

    db.rows("INSERT INTO pages VALUES (101, NULL, 'a'), (102, NULL, 'b')")
    assert sqlstate(db, "INSERT INTO translations VALUES (102, 'de', 'a')") == "23505"


def test_periods():
    db = load_example("recipes/periods")
    assert (
        sqlstate(db, "INSERT INTO history VALUES (40, 10, '[2024-01-01,)')") == "23P01"
    )

    for call in "SELECT tree_attach", "CALL tree_attach_concurrently":
        error = db.error(f"{call}('history', id => 'id')")
        assert error.sqlstate == "23505" and "for a period" in error.hint

    def redraw(correction):
        return sqlstate(db, f"{correction}; CALL draw_chart('2025-01-01')")

    assert redraw("UPDATE history SET parent_id = 40 WHERE id = 10") == "23514"
    assert redraw("DELETE FROM history WHERE id = 10") == "23503"
    assert redraw("UPDATE history SET parent_id = 20 WHERE id = 40") is None
    assert db.column(
        "SELECT tree_path(c, 'id') FROM charts c WHERE id = 40 ORDER BY day"
    ) == ["{10,20,30,40}", "{10,30,20,40}"]


def test_balances(rng):
    db = load_example("recipes/balances")
    db.rows("TRUNCATE accounts, ledger, yearly")
    model = Forest.random(rng, 30)
    fill(db, model, "INSERT INTO accounts SELECT id, parent")
    db.rows(
        """INSERT INTO ledger
           SELECT 1 + n * n % 30, 2025 + n % 2, n - 40 FROM generate_series(1, 100) n;
           UPDATE ledger SET year = 4051 - year WHERE amount % 3 = 0;
           UPDATE ledger SET account_id = 3, amount = 2 * amount WHERE amount % 5 = 0;
           DELETE FROM ledger WHERE amount % 7 = 0"""
    )
    for _ in range(10):
        move_at_random(db, rng, model, "accounts")
    sums = Counter()
    for account, year, amount in db.rows("TABLE ledger"):
        for id in model.lineage(int(account)):
            sums[id, year] += int(amount)
    db.rows("DROP TABLE ledger_2025")

    accounts, years = sorted(model.parent), ("2025", "2026")
    assert ids(db, "SELECT balance FROM balances ORDER BY id, year") == [
        sums[id, year] for id in accounts for year in years
    ]
    assert ids(db, "SELECT tree_total(a, 'balance') FROM accounts a ORDER BY id") == [
        sum(sums[id, year] for year in years) for id in accounts
    ]


def test_merging_any_two_folders(rng):
    """A merge puts the target's path in place of the source's, in every path."""
    db = load_example("recipes/merge")
    for source, target in (1, 1), (1, 3):
        assert sqlstate(db, f"CALL merge_folders({source}, {target})") == "23514"

    db.rows("TRUNCATE folders, files")
    listing = """SELECT '/' || array_to_string(tree_path(f), '/'), files.name
                 FROM folders f LEFT JOIN files ON folder_id = id"""
    for trial in range(40):
        paths = ["/top"]
        while len(paths) < 12:
            path = f"{rng.choice(paths[-3:])}/{rng.choice('ab')}"
            paths += [path] * (path not in paths)
        source = rng.choice(paths[1:6])
        target = rng.choice([p for p in paths if not p.startswith(source)])

        db.rows("BEGIN")
        if trial % 2:
            db.rows(
                "ALTER TABLE folders ADD UNIQUE NULLS NOT DISTINCT (parent_id, name)"
            )
        made = {
            path: db.value(
                """INSERT INTO files SELECT id, $1
                   FROM tree_make_path(tree_top(NULL::folders),
                                       string_to_array(substr($1, 2), '/'))
                   RETURNING folder_id""",
                path,
            )
            for path in paths
        }
        db.rows(f"CALL merge_folders({made[source]}, {made[target]})")
        expected = sorted((re.sub(f"^{source}", target, path), path) for path in paths)
        assert sorted(db.rows(listing)) == expected, (source, target)
        db.rows("ROLLBACK")


def test_catalog(rng):
    db = load_example("catalog")
    model = Forest()
    for id, parent in db.rows("SELECT id, parent_id FROM categories ORDER BY node"):
        model.add(int(id), parent and int(parent))
    assert max(len(model.lineage(id)) for id in model.parent) >= 5
    assert max(map(len, model.children.values())) >= 30

    offers = {id: [] for id in model.parent}
    for category, price, product in db.rows(
        """SELECT category_id, p.price, id
           FROM listings JOIN products p ON id = product_id WHERE p.in_stock"""
    ):
        for id in model.lineage(int(category)):
            offers[id].append((Decimal(price), int(product)))
    assert (
        db.rows(
            """SELECT tree_total(c, 'offers'), products,
                  tree_total_as(c, 'lowest', NULL::numeric)
           FROM categories c JOIN product_counts USING (id) ORDER BY node"""
        )
        == [
            (str(len(all)), str(len(set(all))), str(min(all)[0]) if all else None)
            for all in offers.values()
        ]
    )

    sizes = Counter(above for id in model.parent for above in model.lineage(id))
    ((largest, _),) = sizes.most_common(1)
    medium = max((id for id in sizes if sizes[id] <= 100), key=sizes.get)
    assert sizes[largest] > 100
    page = "SELECT id FROM product_page($1, 20, $2, $3)"
    for category in largest, medium, *rng.sample(sorted(sizes), 10):
        expected = sorted(set(offers[category]))
        got = ids(db, "SELECT id FROM product_page($1, 20)", category)
        if len(got) == 20:
            got += ids(db, page, category, *expected[19])
        assert got == [product for _, product in expected[:40]]

    assert buffers(db, "SELECT product_page(1, 20)") < 60
    assert buffers(db, f"SELECT product_page({largest}, 20)") < 1500
