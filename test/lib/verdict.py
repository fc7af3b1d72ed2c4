"""A pytest plugin that ends a run with "N passed, N failed", which .ci/run adds up.

A file that holds no test has failed, and so has a suite whose tests all skipped.
"""

import pytest


class Verdict:
    def __init__(self):
        self.passed, self.failed = set(), set()
        self.idle_suites = []

    @pytest.hookimpl(hookwrapper=True)
    def pytest_make_collect_report(self, collector):
        report = (yield).get_result()
        if isinstance(collector, pytest.Module) and report.passed and not report.result:
            report.outcome, report.longrepr = "failed", "This file has no test."

    def pytest_collectreport(self, report):
        if report.failed:
            self.failed.add(report.nodeid)

    def pytest_runtest_logreport(self, report):
        if report.failed:
            self.failed.add(report.nodeid)
        elif report.passed and report.when == "call":
            self.passed.add(report.nodeid)

    def pytest_sessionfinish(self, session):
        config = session.config
        if not is_reporting(config) or session.exitstatus != pytest.ExitCode.OK:
            return
        if config.option.keyword or config.getoption("lf", False):
            return
        ran = {config.rootpath / name.split("::")[0] for name in self.passed}
        for argument in config.args:
            suite = (config.invocation_params.dir / argument).resolve()
            # A test that is asked for by name may skip.
            if suite.is_dir() or (suite.is_file() and suite.parent.name == "programs"):
                if not any(path.is_relative_to(suite) for path in ran):
                    self.idle_suites.append(argument)
                    session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def pytest_unconfigure(self, config):
        if is_reporting(config):
            for suite in self.idle_suites:
                print(f"FAILED {suite} - ran no test")
            failed = len(self.failed) + len(self.idle_suites)
            print(f"{len(self.passed - self.failed)} passed, {failed} failed")


def is_reporting(config):
    """Is this the main process of a run, and no worker or mere listing?"""
    listings = ("collectonly", "help", "markers", "showfixtures", "version")
    return not hasattr(config, "workerinput") and not any(
        config.getoption(listing) for listing in listings
    )
