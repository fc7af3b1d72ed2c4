"""Timing.  Contenders take turns, so that a drift of the machine hits all alike."""

from __future__ import annotations

import math
import re
import subprocess
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from arena import CHECKSUM, Arena, Run, agree, as_array, progress
from contenders import Contender
from harness import Connection
from results import Result, Target

Trial = Callable[[], float]

# The least time for a sample of a read, and the most for one pass over its rows.
_SAMPLE_SECONDS = 0.05
_PASS_SECONDS = 0.5


def compete(
    work: str,
    trials: Mapping[str, Trial | None],
    rounds: int,
    targets: Sequence[Target] = (),
) -> Result:
    samples: dict[str, list[float]] = {name: [] for name in trials}
    turns = [(name, trial) for name, trial in trials.items() if trial]
    progress(work)
    for done in range(rounds):
        started = time.monotonic()
        for name, trial in turns if done % 2 == 0 else reversed(turns):
            samples[name].append(trial())
        if time.monotonic() - started > 5:
            progress(f"  round {done + 1} of {rounds}")
    return Result(work, samples, list(targets))


def timed(db: Connection, sql: str, copy_data: bytes = b"") -> float:
    started = time.perf_counter()
    db.copy_in(sql, copy_data)
    return time.perf_counter() - started


def reader(
    run: Run, arena: Arena, way: Contender, query: str, answers: Mapping[int, int]
) -> Trial | None:
    """Check a query's answer for each row p; the trial then times it in the server.

    An answer is a count, or the checksum of the rows found.  A slow contender gets
    only as many of the rows as it can answer in the time for a pass.
    """
    if not arena.holds(way):
        return None
    query = way.sql(query)
    counts = query.count("count(*)") or query == way.count
    picks = as_array(arena.tree.ids[row] for row in answers)
    name = f"pg_temp.read_{time.monotonic_ns()}"
    arena.db.rows(
        f"""
        CREATE FUNCTION {name}(picked integer, passes integer)
        RETURNS SETOF numeric LANGUAGE plpgsql AS $$
        DECLARE
            picks {way.table}[] := ARRAY(
                SELECT t FROM unnest(({picks})[:picked]) WITH ORDINALITY AS u (id, n)
                JOIN {way.table} t USING (id) ORDER BY n);
            p {way.table};
            started timestamptz := clock_timestamp();
        BEGIN
            IF passes = 0 THEN
                FOREACH p IN ARRAY picks LOOP
                    RETURN NEXT ({query if counts else CHECKSUM.format(query)});
                    EXIT WHEN clock_timestamp() > started + '{_PASS_SECONDS} s';
                END LOOP;
                RETURN;
            END IF;
            FOR pass IN 1..passes LOOP
                FOREACH p IN ARRAY picks LOOP
                    PERFORM * FROM ({query}) AS found;
                END LOOP;
            END LOOP;
            RETURN NEXT extract(epoch FROM clock_timestamp() - started);
        END $$"""
    )
    got = [int(n or 0) for n in arena.db.column(f"SELECT {name}({len(answers)}, 0)")]
    picked = max(len(got), 1)
    agree(f"{way.name}: {query}", got, list(answers.values())[:picked])

    once = max(arena.number(f"SELECT {name}({picked}, 1)"), 1e-6)
    passes = 1 if run.smoke else math.ceil(_SAMPLE_SECONDS / once)
    return lambda: arena.number(f"SELECT {name}({picked}, {passes})") / picked / passes


def pgbench(db: Connection, script: str, transactions: int, clients: int = 1) -> float:
    """Seconds for each transaction, of all clients together."""
    command = ["pgbench", "--no-vacuum", "--protocol=prepared", "--random-seed=1"]
    command += [f"--client={clients}", f"--transactions={transactions}", "--file=-"]
    done = subprocess.run(
        [*command, db.dbname], input=script, text=True, capture_output=True
    )
    rate = re.search(r"^tps = ([\d.]+)", done.stdout, re.MULTILINE)
    if done.returncode != 0 or not rate:
        raise RuntimeError(f"pgbench failed: {done.stderr}")
    return 1 / float(rate[1])


def time_and_memory(arena: Arena, sql: str) -> tuple[float, float]:
    """Seconds, and the most private bytes that a new session gains meanwhile.

    The kernel's own high-water mark includes the shared buffers, so this samples.
    """
    db = Connection(arena.db.dbname)
    db.rows("SET work_mem = '4MB'; SET maintenance_work_mem = '64MB'")
    status = Path(f"/proc/{db.value('SELECT pg_backend_pid()')}/status")

    def private() -> int:
        return int(status.read_text().split("RssAnon:")[1].split()[0]) * 1024

    seen = [private()]
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(0.002):
            seen.append(private())

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        seconds = timed(db, sql)
    finally:
        finished.set()
        watcher.join()
    db.close()
    return seconds, max(seen) - seen[0]
