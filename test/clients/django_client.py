"""The Django application in shop/, used as applications use it."""

import os

import django
from django.apps import apps
from django.conf import settings
from django.core.management import call_command
from django.db import IntegrityError, connection, transaction
from harness import check, check_equal

settings.configure(
    DATABASES={
        "default": {
            "ENGINE": "django.db.backends.postgresql",
            "HOST": os.environ["NT_TMP"],
            "NAME": os.environ["PGDATABASE"],
        }
    },
    DEFAULT_AUTO_FIELD="django.db.models.BigAutoField",
    INSTALLED_APPS=["shop"],
)
django.setup()
Category = apps.get_model("shop", "Category")
categories = Category.objects


def rows(sql):
    with connection.cursor() as cursor:
        cursor.execute(sql)
        return cursor.fetchall()


def check_tree(expected, name):
    got = " ".join(f"{c.node}={c.name}" for c in categories.all())
    faults = rows("SELECT * FROM tree_check('shop_category')")
    check_equal((got, faults), (expected, []), name)


call_command("migrate", verbosity=0)
# This exits if the model and the migrations differ.
call_command("makemigrations", "--check", "--dry-run", verbosity=0)
check_equal(
    rows("SELECT condeferred FROM pg_constraint WHERE contype = 'f'"),
    [(True,)],
    "the migrations leave Django's foreign key as the only one",
)

food = categories.create(name="food")
drink = categories.create(name="drink")
fruit = categories.create(name="fruit", parent=food)
check_equal([c.node for c in (food, drink, fruit)], ["1", "2", "1.1"], "create")

apple, lemon = categories.bulk_create(
    Category(name=name, parent=fruit) for name in ("apple", "lemon")
)
check_equal([apple.node, lemon.node], ["1.1.1", "1.1.2"], "bulk_create")

with transaction.atomic():
    categories.bulk_create(
        [Category(9002, "green", 9001), Category(9001, "tea", drink.pk)], batch_size=1
    )
check_tree(
    "1=food 1.1=fruit 1.1.1=apple 1.1.2=lemon 2=drink 2.1=tea 2.1.1=green",
    "a child in an earlier batch than its parent",
)

for lookup, expected in [
    ("within", ["fruit", "apple", "lemon"]),
    ("contains", ["food", "fruit"]),
]:
    found = categories.filter(**{f"node__{lookup}": fruit.node})
    check_equal([c.name for c in found], expected, f"the lookup {lookup}")

fruit.parent = drink
fruit.save()
apple.name = "cider"
apple.save()
check_tree(
    "1=food 2=drink 2.1=tea 2.1.1=green 2.2=fruit 2.2.1=cider 2.2.2=lemon",
    "a move, then saving an object whose node is stale",
)

drink.parent = lemon
try:
    drink.save()
    check(False, "a cycle is an IntegrityError")
except IntegrityError as error:
    check_equal(error.__cause__.pgcode, "23514", "a cycle is an IntegrityError")

apple.parent = lemon.parent = food
categories.bulk_update([apple], ["parent", "node"])
lemon.save(update_fields=["parent"])
check_tree(
    "1=food 1.1=cider 1.2=lemon 2=drink 2.1=tea 2.1.1=green 2.2=fruit",
    "bulk_update and update_fields",
)

# Django deletes a hundred rows to a statement, and may take parents first.
wide = categories.bulk_create(Category(name="x", parent=fruit) for _ in range(150))
categories.bulk_create(Category(name="y", parent=parent) for parent in wide)
check_equal(categories.get(name="drink").delete()[0], 304, "delete counts the branch")
check_tree("1=food 1.1=cider 1.2=lemon", "delete leaves the rest")

call_command("migrate", "shop", "zero", verbosity=0)
check_equal(rows("SELECT to_regtype('ni_node')"), [(None,)], "the migrations reverse")
