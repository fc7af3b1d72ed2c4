"""A few seconds of each fuzz target, so that they keep building and running."""

import pytest
from shell import shell, stems


@pytest.mark.parametrize("name", stems("test/fuzz/*.c"))
def test_fuzz(name):
    assert "no finding" in shell("lib/server.sh", "test/fuzz/run", "5", name)
