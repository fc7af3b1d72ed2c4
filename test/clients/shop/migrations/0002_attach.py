"""A migration of its own, so that tree_attach finds Django's deferred foreign key."""

from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [("shop", "0001_initial")]
    operations = [
        migrations.RunSQL(
            "SELECT tree_attach('shop_category', adopt => true)",
            "SELECT tree_detach('shop_category')",
        ),
    ]
