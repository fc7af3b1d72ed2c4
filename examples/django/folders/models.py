from __future__ import annotations

from django.db import models

from .fields import NodeField


class CurrentNode(models.Func):
    """The node that an id has now.  A loaded object's may be stale."""

    template = "tree_node('folders', %(expressions)s)"
    output_field = NodeField()


class TotalSize(models.Func):
    """For annotate(total=TotalSize("id")): the sum of size over the subtree."""

    template = "tree_total(tree_row(NULL::folders, %(expressions)s), 'size')"
    output_field = models.DecimalField()


class Folder(models.Model):
    parent = models.ForeignKey("self", models.CASCADE, null=True, blank=True)
    name = models.TextField()
    size = models.IntegerField(default=0)
    node = NodeField(null=True, editable=False)

    class Meta:
        db_table = "folders"
        ordering = ["node"]

    def move_to(self, parent: Folder | None) -> None:
        self.parent = parent
        self.save(update_fields=["parent"])

    def descendants(self) -> models.QuerySet[Folder]:
        return Folder.objects.filter(node__within=CurrentNode(self.pk)).exclude(
            pk=self.pk
        )

    def ancestors(self) -> models.QuerySet[Folder]:
        return Folder.objects.filter(node__contains=CurrentNode(self.pk)).exclude(
            pk=self.pk
        )

    def outline(self, size: int, after: int | None = None) -> list[tuple[Folder, int]]:
        """A page of the rows below, with their depths.  after is the last id seen."""
        page = Folder.objects.raw(
            "SELECT (item).*, depth FROM tree_walk(tree_row(NULL::folders, %s),"
            " max_rows => %s, after => %s)",
            [self.pk, size, after],
        )
        return [(folder, folder.depth) for folder in page]
