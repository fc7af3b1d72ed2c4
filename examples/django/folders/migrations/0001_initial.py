from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True
    operations = [
        migrations.CreateModel(
            "Folder",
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
                (
                    "parent",
                    models.ForeignKey(
                        "folders.Folder", models.CASCADE, null=True, blank=True
                    ),
                ),
                ("name", models.TextField()),
                ("size", models.IntegerField(default=0)),
            ],
            options={"db_table": "folders", "ordering": ["node"]},
        ),
    ]
