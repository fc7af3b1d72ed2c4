"""PGXS's own target, as a packager runs it."""

import re

from shell import shell, stems


def test_installcheck():
    output = shell("programs/drivers.sh", "installcheck")
    counts = [int(count) for count in re.findall(r"All (\d+) tests passed", output)]
    assert counts == [len(stems("sql/*.sql")), len(stems("test/isolation/specs/*"))]
