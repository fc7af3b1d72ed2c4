"""Every TAP test, with the slow ones: dumps, crashes, replication and the like."""

import re

import pytest
from project import TOP
from shell import passed_tests, shell, stems


@pytest.mark.parametrize("name", stems("test/t/**/*.pl"))
def test_operations(name):
    (path,) = TOP.glob(f"test/t/**/{name}.pl")
    output = shell("programs/tap.sh", "tap_test", path.relative_to(TOP))
    if skipped := re.search(r"(?m)^1\.\.0 # SKIP (.*)", output):
        pytest.skip(skipped[1])
    assert passed_tests(output)
