"""The fixtures that all tests share: a cluster, a database, and sessions in it."""

import os
import random
from contextlib import ExitStack
from pathlib import Path

import pytest

# The helpers' assertions show their values too.  This must precede their import.
pytest.register_assert_rewrite(
    *(p.stem for p in Path(__file__).parent.glob("lib/*.py"))
)

import hypothesis  # noqa: E402
from cluster import built_cluster, fail_if_crashed, use_cluster_of  # noqa: E402
from connection import (  # noqa: E402
    Connection,
    closing_new_connections,
    drop_database,
    new_database,
)
from project import SEED, scratch  # noqa: E402
from trees import ENCODINGS, start_afresh  # noqa: E402
from verdict import Verdict, is_reporting  # noqa: E402
from writer import Writer  # noqa: E402

# Every run tries the same examples, and none is judged by its time.
hypothesis.settings.register_profile(
    "nested_tree",
    derandomize=True,
    deadline=None,
    report_multiple_bugs=False,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("nested_tree")


def pytest_configure(config):
    config.pluginmanager.register(Verdict())


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    """Builds once, before the workers start, unless test/with-cluster has."""
    if is_reporting(session.config) and "NT_TMP" not in os.environ:
        stack = ExitStack()
        session.config.add_cleanup(stack.close)
        stack.enter_context(built_cluster())


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_call():
    """A test that fails leaves none of its own sessions behind, with their locks."""
    with closing_new_connections():
        yield


@pytest.fixture(scope="session", autouse=True)
def server_log(worker_id):
    """The log of this worker's cluster."""
    use_cluster_of(worker_id)
    hypothesis.configuration.set_hypothesis_home_dir(str(scratch() / "hypothesis"))
    with open(scratch() / "server.log", errors="replace") as log:
        yield log
        fail_if_crashed(log)


@pytest.fixture(autouse=True)
def no_crash(server_log):
    yield
    fail_if_crashed(server_log)


@pytest.fixture(scope="module", autouse=True)
def no_sessions_left():
    with closing_new_connections():
        yield


@pytest.fixture(scope="module")
def database(request):
    """A session in the file's own database.  What it makes is there for every test."""
    name = f"{request.path.parent.name}_{request.path.stem.removeprefix('test_')}"
    yield new_database(name)
    drop_database(name)


@pytest.fixture
def db(database, server_log):
    """That session with default settings, in an empty schema named work."""
    start_afresh(database)
    yield database
    try:
        # This comes first, since a server that is recovering refuses the reset.
        fail_if_crashed(server_log)
    finally:
        database.reset()


@pytest.fixture
def other(db):
    """A second session, in the same schema."""
    session = Connection(db.dbname)
    session.rows("SET search_path = work, public; SET lock_timeout = '60s'")
    yield session
    session.close()


@pytest.fixture(scope="module")
def idle_writers():
    """Writers are used again, since a new session is slow to fill its caches."""
    return []


@pytest.fixture
def new_writer(db, idle_writers):
    """A function that gives a session whose statements may block."""
    taken = []

    def take():
        taken.append(idle_writers.pop() if idle_writers else Writer(db))
        return taken[-1]

    yield take
    for writer in taken:
        writer.abandon()
    idle_writers += [w for w in reversed(taken) if w.db in Connection.all_open]


@pytest.fixture
def a(new_writer):
    return new_writer()


@pytest.fixture
def b(new_writer):
    return new_writer()


@pytest.fixture
def c(new_writer):
    return new_writer()


@pytest.fixture
def writers(a, b, c):
    return [a, b, c]


@pytest.fixture(params=ENCODINGS)
def encoding(request):
    """Runs a test in every encoding.  One that suits only some parametrizes this."""
    return request.param


@pytest.fixture
def rng(request):
    """Random choices that depend on the test's name, and not on the tests before it."""
    return random.Random(f"{SEED} {request.node.name}")
