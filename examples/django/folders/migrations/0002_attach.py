"""A migration of its own, so that attaching finds Django's deferred foreign key."""

from django.db import migrations

from folders.fields import NodeField


class Migration(migrations.Migration):
    # The procedure commits as it goes.  If it is interrupted, migrate again.
    atomic = False
    dependencies = [("folders", "0001_initial")]
    operations = [
        migrations.RunSQL(
            "CREATE EXTENSION IF NOT EXISTS nested_tree", "DROP EXTENSION nested_tree"
        ),
        migrations.RunSQL(
            "CALL tree_attach_concurrently('folders')",
            "SELECT tree_detach('folders', drop_columns => true, drop_rules => true)",
            state_operations=[
                migrations.AddField(
                    "Folder", "node", NodeField(null=True, editable=False)
                )
            ],
        ),
        migrations.RunSQL(
            "SELECT tree_add_total('folders', 'size', value => 'size')",
            "SELECT tree_drop_total('folders', 'size')",
        ),
    ]
