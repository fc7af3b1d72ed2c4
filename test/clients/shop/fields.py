"""A Django field for ni_node.  Its values are strings."""

from django.db import models


class NodeField(models.Field):
    # An INSERT brings back the node that the row was given.
    db_returning = True
    empty_strings_allowed = False

    def db_type(self, connection):
        return "ni_node"


class NodeLookup(models.Lookup):
    def as_sql(self, compiler, connection):
        left, left_params = self.process_lhs(compiler, connection)
        right, right_params = self.process_rhs(compiler, connection)
        return f"{left} {self.operator} {right}", [*left_params, *right_params]


@NodeField.register_lookup
class Within(NodeLookup):
    lookup_name, operator = "within", "<@"


@NodeField.register_lookup
class Contains(NodeLookup):
    lookup_name, operator = "contains", "@>"
