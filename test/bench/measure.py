"""Timing.  Contenders take turns, so that a drift of the machine hits all alike."""

from __future__ import annotations

import json
import math
import re
import subprocess
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

from arena import CHECKSUM, Arena, Run, agree, as_array, progress
from connection import Connection
from contenders import Contender
from results import Result, Target

Trial = Callable[[], float]

# The least time for a sample of a read, and the most for one pass over its rows.
_SAMPLE_SECONDS = 0.05
_PASS_SECONDS = 0.25
# The planner's choice of scan, and the two that an expert would try instead.
SCANS = ("", "SET enable_bitmapscan = off", "SET enable_indexscan = off")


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
    """Some statements take less time than psycopg's cursor, so this goes without."""
    started = time.perf_counter()
    if copy_data:
        db.copy_in(sql, copy_data)
    else:
        db.run_bare(sql)
    return time.perf_counter() - started


def time_and_wal(arena: Arena, sql: str) -> tuple[float, float]:
    """Seconds, and the bytes of WAL that the cluster wrote meanwhile."""
    now = "SELECT pg_current_wal_insert_lsn() - '0/0'"
    before = arena.number(now)
    return timed(arena.db, sql), arena.number(now) - before


def buffers(arena: Arena, sql: str) -> float:
    """Those that a query touches once the session's caches are warm."""
    for _ in range(2):
        text = arena.db.value(f"EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) {sql}")
    plan = json.loads(text or "")[0]["Plan"]
    return float(plan["Shared Hit Blocks"] + plan["Shared Read Blocks"])


def _read_function(
    arena: Arena, way: Contender, query: str, rows: Iterable[int], scan: str
) -> str:
    """With no passes it returns each row's answer; else the seconds that they took."""
    counts = "count(*)" in query or query == way.count
    picks = as_array(arena.tree.ids[row] for row in rows)
    name = f"pg_temp.read_{time.monotonic_ns()}"
    arena.db.rows(
        f"""
        CREATE FUNCTION {name}(picked integer, passes integer)
        RETURNS SETOF numeric LANGUAGE plpgsql {scan} AS $$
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
    return name


def reader(
    run: Run,
    arena: Arena,
    way: Contender,
    query: str,
    answers: Mapping[int, int],
    scans: Sequence[str] = SCANS,
) -> Trial | None:
    """Check a query's answer for each row p; the trial then times its fastest scan.

    An answer is a count, or the checksum of the rows found.  A slow contender gets
    only as many of the rows as it can answer in the time for a pass.
    """
    if not arena.holds(way):
        return None
    query = way.sql(query)

    def each(name: str, picked: int, passes: int) -> float:
        return arena.number(f"SELECT {name}({picked}, {passes})") / picked / passes

    functions = {}
    for scan in scans[:1] if run.smoke else scans:
        name = _read_function(arena, way, query, answers, scan)
        got = arena.db.column(f"SELECT {name}({len(answers)}, 0)")
        functions[name] = max(len(got), 1)
        expected = list(map(str, answers.values()))[: functions[name]]
        agree(f"{way.name}: {query}", got, expected)

    # Scans that were much slower than the best in the check are not tried again.
    most = max(functions.values())
    close = {name: n for name, n in functions.items() if n >= most / 2}
    fewest = min(close.values())
    seconds, name = min((each(name, fewest, 1), name) for name in [*close] * 2)
    picked = functions[name]
    passes = math.ceil(_SAMPLE_SECONDS / max(seconds * picked, 1e-6))
    return partial(each, name, picked, 1 if run.smoke else passes)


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
