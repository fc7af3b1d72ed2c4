"""Under pg_regress, each script in sql/ prints its file in expected/."""

import pytest
from shell import shell, stems


@pytest.mark.parametrize("name", stems("sql/*.sql"))
def test_regress(name):
    output = shell("programs/drivers.sh", "driver", "regress/pg_regress", ".", name)
    assert "All 1 tests passed" in output
