"""Measuring work without a clock: buffers, tuples and the peak of memory."""

import os
import re
from typing import NamedTuple

from connection import Connection

# The tables, indexes and sequences of the schema that the fixture db provides.
COUNTS = """
    SELECT oid, pg_stat_get_blocks_fetched(oid),
           pg_stat_get_tuples_returned(oid) + pg_stat_get_tuples_fetched(oid)
           + pg_stat_get_tuples_inserted(oid) + pg_stat_get_tuples_updated(oid)
           + pg_stat_get_tuples_deleted(oid),
           CASE WHEN relkind = 'i' AND pg_relation_size(oid)
                     > 2 * current_setting('block_size')::int THEN 2 ELSE 1 END
    FROM pg_class WHERE relnamespace = 'work'::regnamespace"""


class Cost(NamedTuple):
    buffers: int
    tuples: int
    kilobytes: int


def _counts(db):
    """Buffers, tuples and levels by oid.  A session reports its own when it is idle."""
    db.rows("SELECT pg_stat_force_next_flush()")
    return {oid: [int(n) for n in counts] for oid, *counts in db.rows(COUNTS)}


def _peak_kilobytes(session):
    """The most private memory that the backend has held, or 0 if that is unknown.

    Linux has a peak only for all resident pages.  Shared and mapped ones stay
    resident, so they can be taken off.  AddressSanitizer holds on to freed memory.
    """
    if os.environ.get("NT_SANITIZE"):
        return 0
    status = session.value("SELECT pg_read_file('/proc/self/status', 0, 9999, true)")
    sizes = dict(re.findall(r"^(\w+):\s*(\d+) kB", status or "", re.M))
    if "RssShmem" not in sizes:
        return 0
    return int(sizes["VmHWM"]) - int(sizes["RssShmem"]) - int(sizes["RssFile"])


def measure(db, job):
    """What job(session) costs, with its commit, in a session that has no past.

    An index that outgrows one page gains a level, which doubles the buffers of every
    search.  That is no growth of the job, so the buffers of such an index count half.
    """
    before = _counts(db)
    session = Connection(db.dbname)
    try:
        session.rows("SET search_path = work, public; SET client_min_messages = error")
        job(session)
        peak = _peak_kilobytes(session)
        after = _counts(session)
    finally:
        session.close()

    buffers = tuples = 0
    for oid, (buffers_after, tuples_after, levels) in after.items():
        buffers_before, tuples_before, _ = before.get(oid, (0, 0, 0))
        buffers += (buffers_after - buffers_before) // levels
        tuples += tuples_after - tuples_before
    return Cost(buffers, tuples, peak)
