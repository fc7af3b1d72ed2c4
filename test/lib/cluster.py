"""The throwaway clusters of a pytest run, made by test/with-cluster and its library."""

import os
import re
import subprocess
import sys
from contextlib import contextmanager

import pytest
from project import TOP, scratch
from shell import shell

CRASH = re.compile(
    r"terminated by signal|runtime error:|ERROR: AddressSanitizer|^TRAP:", re.M
)


def parse_environment(printed):
    """What `env -0` has printed."""
    return dict(entry.split("=", 1) for entry in printed.split("\0") if entry)


@contextmanager
def built_cluster():
    """Builds the extension, and gives this process the environment of a cluster.

    The cluster lasts until its command reads the end of a pipe, so it goes even if
    this process is killed.
    """
    command = [TOP / "test/with-cluster", "sh", "-c", r"env -0; printf '\0'; cat"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, **pipes) as holder:
        printed = b""
        while not printed.endswith(b"\0\0"):
            if not (more := holder.stdout.read1()):
                pytest.exit("The extension did not build, or its cluster start.", 1)
            printed += more
        os.environ.clear()
        os.environ.update(parse_environment(os.fsdecode(printed)))
        yield


def use_cluster_of(worker):
    """Each worker but the first starts another cluster, of the same build.

    So none sees another's roles, snapshots, prepared transactions or buffers.
    test/with-cluster stops it, since it is in that script's folder.
    """
    os.environ["NT_PYTHON"] = sys.executable
    if worker not in ("master", "gw0"):
        folder = str(scratch() / worker)
        shell("lib/server.sh", "start_cluster", folder)
        os.environ.update(NT_TMP=folder, PGHOST=folder)


def fail_if_crashed(log):
    """Reads what the server has logged since the last call."""
    text = log.read()
    if crash := CRASH.search(text):
        # The tests that follow need a server that has recovered.
        wait = "for i in $(seq 600); do pg_isready -q && break; sleep 0.1; done"
        subprocess.run(["sh", "-c", wait], check=True)
        lines = text[text.rfind("\n", 0, crash.start()) + 1 :].splitlines()[:40]
        excerpt = "\n".join(line[:300] for line in lines)
        pytest.fail(f"the server crashed\n{excerpt}", pytrace=False)
