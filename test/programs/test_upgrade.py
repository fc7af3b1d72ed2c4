"""Databases that the released libraries made, under today's.

The releases are built from the git history, so `make test` leaves this out.
"""

import pytest
from shell import passed_tests, shell, stems

RELEASES = {
    "1.0": "65a8a141bdca7641e5bff2ba6de35716c84e8684",
    "1.1": "734d18a2c45a9e7d28ecaebac09a65b38680ee00",
}


@pytest.fixture(scope="module")
def old_servers():
    """For each release, the programs of a server that has it."""
    return {
        release: shell(
            "programs/releases.sh", "install_release", release, commit
        ).strip()
        for release, commit in RELEASES.items()
    }


@pytest.mark.parametrize("name", stems("test/upgrade/*.pl"))
def test_upgrade(old_servers, name):
    for release, bindir in old_servers.items():
        print(f"from {release}")
        env = {"NT_RELEASE": release, "NT_OLD_BINDIR": bindir}
        output = shell("programs/tap.sh", "tap_test", f"test/upgrade/{name}.pl", **env)
        assert passed_tests(output)
