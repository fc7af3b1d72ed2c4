"""A field for ni_node, whose values are strings, and its two lookups."""

from django.db import models
from django.db.backends.base.base import BaseDatabaseWrapper
from django.db.models.lookups import PostgresOperatorLookup


class NodeField(models.Field):
    # An INSERT brings back the node that the row was given.
    db_returning = True
    empty_strings_allowed = False

    def db_type(self, connection: BaseDatabaseWrapper) -> str:
        return "ni_node"


@NodeField.register_lookup
class Within(PostgresOperatorLookup):
    lookup_name = "within"
    postgres_operator = "<@"


@NodeField.register_lookup
class Contains(PostgresOperatorLookup):
    lookup_name = "contains"
    postgres_operator = "@>"
