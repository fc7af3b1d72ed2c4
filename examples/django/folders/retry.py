from collections.abc import Callable
from typing import TypeVar

from django.db import OperationalError, transaction

T = TypeVar("T")


def sqlstate(error: Exception) -> str | None:
    """psycopg 3 and psycopg2 both have it in diag."""
    return getattr(getattr(error.__cause__, "diag", None), "sqlstate", None)


def retrying(work: Callable[[], T], attempts: int = 10) -> T:
    """Run a transaction, and run it again if it loses a conflict."""
    while True:
        try:
            # durable refuses to nest: only a whole transaction can be retried.
            with transaction.atomic(durable=True):
                return work()
        except OperationalError as error:
            attempts -= 1
            if sqlstate(error) not in ("40001", "40P01") or attempts == 0:
                raise
