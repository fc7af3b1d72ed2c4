"""The programs of test/core, which are linked with src/core and always sanitized."""

import pytest
from shell import passed_tests, shell, stems


@pytest.mark.parametrize("name", stems("test/core/*.c"))
def test_core(name):
    assert passed_tests(shell("programs/drivers.sh", "core_test", name))
