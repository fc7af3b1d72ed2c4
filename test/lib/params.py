"""Short names for the cases of a parametrized test."""

import pytest


def named_by_first(rows):
    """Each row is a case, and its first value alone names it."""
    return [pytest.param(*row, id=str(row[0])) for row in rows]
