"""The test database is built by the migrations, so it has the upkeep."""

from django.db import IntegrityError, connection, transaction
from django.test import TestCase, TransactionTestCase

from .models import Folder, TotalSize
from .retry import sqlstate

folders = Folder.objects


def rows(sql: str) -> list[tuple[object, ...]]:
    with connection.cursor() as cursor:
        cursor.execute(sql)
        return list(cursor.fetchall())


class TreeTests(TestCase):
    def setUp(self) -> None:
        self.food = folders.create(name="food")
        self.drink = folders.create(name="drink")
        self.fruit = folders.create(name="fruit", parent=self.food)
        self.apple, self.lemon = folders.bulk_create(
            Folder(name=name, parent=self.fruit, size=2) for name in ("apple", "lemon")
        )

    def assert_tree(self, expected: str) -> None:
        """A dot for each level below the roots, and the name."""
        got = " ".join("." * f.node.count(".") + f.name for f in folders.all())
        self.assertEqual(got, expected)
        self.assertEqual(rows("SELECT * FROM tree_check('folders')"), [])

    def test_djangos_foreign_key_is_the_only_one(self) -> None:
        sql = "SELECT condeferred FROM pg_constraint WHERE contype = 'f'"
        self.assertEqual(rows(f"{sql} AND conrelid = 'folders'::regclass"), [(True,)])

    def test_new_objects_have_their_nodes(self) -> None:
        made = self.food, self.drink, self.fruit, self.apple, self.lemon
        stored = folders.order_by("id").values_list("node", flat=True)
        self.assertEqual([folder.node for folder in made], list(stored))
        self.assertTrue(self.apple.node.startswith(f"{self.fruit.node}."))

    def test_a_child_in_an_earlier_batch_than_its_parent(self) -> None:
        green = Folder(id=9002, parent_id=9001, name="green")
        tea = Folder(id=9001, parent=self.drink, name="tea")
        folders.bulk_create([green, tea], batch_size=1)
        self.assert_tree("food .fruit ..apple ..lemon drink .tea ..green")

    def test_lookups_take_a_string(self) -> None:
        within = folders.filter(node__within=self.fruit.node)
        self.assertEqual(list(within), [self.fruit, self.apple, self.lemon])
        above = folders.filter(node__contains=self.fruit.node)
        self.assertEqual(list(above), [self.food, self.fruit])

    def test_saving_a_stale_node_is_harmless(self) -> None:
        self.fruit.parent = self.drink
        self.fruit.save()
        self.apple.name = "cider"
        self.apple.save()
        self.assert_tree("food drink .fruit ..cider ..lemon")

    def test_a_cycle_is_an_integrity_error(self) -> None:
        with self.assertRaises(IntegrityError) as caught, transaction.atomic():
            self.food.move_to(self.lemon)
        self.assertEqual(sqlstate(caught.exception), "23514")

    def test_bulk_update(self) -> None:
        self.apple.parent = self.food
        folders.bulk_update([self.apple], ["parent", "node"])
        self.lemon.move_to(self.food)
        self.assert_tree("food .fruit .apple .lemon drink")

    def test_deleting_a_wide_branch(self) -> None:
        # Django deletes a hundred rows to a statement, and may take parents first.
        wide = folders.bulk_create(Folder(parent=self.drink) for _ in range(150))
        folders.bulk_create(Folder(parent=parent, size=1) for parent in wide)
        self.assertEqual(self.drink.delete()[0], 301)
        self.assert_tree("food .fruit ..apple ..lemon")


class CommittingTests(TransactionTestCase):
    """Django empties the tables after each of these."""

    def test_totals(self) -> None:
        home = folders.create(name="home", size=1)
        folders.create(name="work", parent=home, size=2)
        totals = folders.annotate(total=TotalSize("id")).values_list("total", flat=True)
        self.assertEqual(list(totals), [3, 2])
