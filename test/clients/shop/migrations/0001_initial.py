from django.db import migrations, models

from shop.fields import NodeField


class Migration(migrations.Migration):
    initial = True
    operations = [
        migrations.RunSQL("CREATE EXTENSION nested_tree", "DROP EXTENSION nested_tree"),
        migrations.CreateModel(
            "Category",
            [
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True,
                        primary_key=True,
                        serialize=False,
                        verbose_name="ID",
                    ),
                ),
                ("name", models.TextField()),
                (
                    "parent",
                    models.ForeignKey(
                        "shop.Category", models.CASCADE, null=True, blank=True
                    ),
                ),
                ("node", NodeField(null=True, editable=False)),
            ],
            options={"ordering": ["node"]},
        ),
    ]
