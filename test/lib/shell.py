"""Runs the functions of the shell libraries, and judges programs that print TAP."""

import os
import re
import subprocess

from project import TOP


def shell(library, *command, **env):
    """Runs a function of test/LIBRARY or of test/lib/server.sh, and returns its output.

    The output is printed too, so that pytest shows it with a failure.
    """
    script = f'. test/lib/server.sh && . test/{library} && "$@"'
    done = subprocess.run(
        ["bash", "-uo", "pipefail", "-c", script, "bash", *command],
        cwd=TOP,
        env=os.environ | env,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
    )
    print(re.sub(r"(?m)^ok\b.*\n", "", done.stdout), end="")
    assert done.returncode == 0, f"{' '.join(map(str, command))} failed"
    return done.stdout


def passed_tests(output):
    """The lines of the tests that passed.  There must be some, and none that failed."""
    assert re.findall(r"(?m)^not ok\b.*", output) == []
    passed = re.findall(r"(?m)^ok\b.*", output)
    assert passed, "the program ran no test"
    return passed


def stems(pattern):
    """The names of the source tree's files that match, without folder or extension."""
    return sorted(path.stem for path in TOP.glob(pattern))
