"""Several clients at once, driven by pgbench, with a record of each transaction."""

from __future__ import annotations

import os
import signal
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from arena import Run
from connection import Connection

# Each kind of transaction, with its weight in the mix and its pgbench script.
Mix = Mapping[str, tuple[int, str]]


@dataclass
class Record:
    """The seconds that each committed transaction took, by kind, and the failures."""

    times: dict[str, list[float]]
    failures: Counter[str] = field(default_factory=Counter)
    elapsed: float = 0

    def of(self, *kinds: str) -> list[float]:
        return [seconds for kind in kinds or self.times for seconds in self.times[kind]]

    def each(self, *kinds: str) -> float:
        """The elapsed time for each committed transaction, of all clients together."""
        return self.elapsed / max(len(self.of(*kinds)), 1)

    def read(self, log: Path, paced: bool) -> None:
        kinds = list(self.times.values())
        first, last = float("inf"), 0.0
        for line in log.read_text().splitlines():
            _, _, outcome, script, second, microsecond, *lag = line.split()
            ended = int(second) + int(microsecond) / 1e6
            last = max(last, ended)
            if outcome.isdecimal():
                # A paced client's time counts from when it should have begun.
                seconds = (int(outcome) - (int(lag[0]) if paced else 0)) / 1e6
                kinds[int(script)].append(seconds)
                first = min(first, ended - seconds)
            else:
                self.failures[outcome] += 1
        self.elapsed = max(last - first, 0)


@contextmanager
def running(
    db: Connection, mix: Mix, clients: int, rate: float = 0, transactions: int = 0
) -> Iterator[Record]:
    """The clients work until the block ends, or each for so many transactions.

    The record is filled in afterwards.  A deadlock or a serialization failure is
    counted and not retried; any other error ends the benchmark.
    """
    record = Record({kind: [] for kind in mix})
    with tempfile.TemporaryDirectory(dir=os.environ["NT_TMP"]) as folder:
        command = ["pgbench", "--no-vacuum", "--protocol=prepared", "--random-seed=1"]
        command += [f"--client={clients}", "--log", "--failures-detailed"]
        command += [
            f"--transactions={transactions}" if transactions else "--time=86400"
        ]
        command += [f"--rate={rate}"] if rate else []
        for kind, (weight, script) in mix.items():
            Path(folder, kind).write_text(script)
            command.append(f"--file={kind}@{weight}")
        with subprocess.Popen(
            [*command, db.dbname],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        ) as pgbench:
            log = Path(folder, f"pgbench_log.{pgbench.pid}")
            while not log.exists() and pgbench.poll() is None:
                time.sleep(0.001)
            try:
                yield record
            finally:
                # To pgbench this says that its time is up, so it ends in order.
                if not transactions:
                    pgbench.send_signal(signal.SIGALRM)
            _, errors = pgbench.communicate()
        if pgbench.returncode != 0:
            raise RuntimeError(f"pgbench failed: {errors}")
        record.read(log, rate > 0)


def eight_clients(run: Run, db: Connection, mix: Mix, seconds: float) -> Record:
    with running(db, mix, 8, transactions=3 if run.smoke else 0) as record:
        time.sleep(0 if run.smoke else seconds)
    return record
