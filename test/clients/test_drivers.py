"""Debian's node-pg and JDBC drivers, each through a program that prints TAP."""

import pytest
from connection import empty_database
from shell import passed_tests, shell


@pytest.mark.parametrize("driver", ["node", "jdbc"])
def test_driver(driver):
    empty_database("client").close()
    assert passed_tests(
        shell("clients/install.sh", f"run_{driver}", PGDATABASE="client")
    )
