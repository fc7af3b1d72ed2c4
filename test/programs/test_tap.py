"""The quick TAP tests, which start servers of their own."""

import pytest
from shell import passed_tests, shell, stems


@pytest.mark.parametrize("name", stems("test/t/*.pl"))
def test_tap(name):
    assert passed_tests(shell("programs/tap.sh", "tap_test", f"test/t/{name}.pl"))
