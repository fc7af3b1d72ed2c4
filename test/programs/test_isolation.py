"""Under pg_isolation_regress, each spec prints its expected file."""

import pytest
from shell import shell, stems

DRIVER = "isolation/pg_isolation_regress"


@pytest.mark.parametrize("name", stems("test/isolation/specs/*.spec"))
def test_isolation(name):
    output = shell("programs/drivers.sh", "driver", DRIVER, "test/isolation", name)
    assert "All 1 tests passed" in output
