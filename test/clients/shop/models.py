from django.db import models

from .fields import NodeField


class Category(models.Model):
    name = models.TextField()
    parent = models.ForeignKey("self", models.CASCADE, null=True, blank=True)
    node = NodeField(null=True, editable=False)

    class Meta:
        ordering = ["node"]
