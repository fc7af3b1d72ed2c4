"""A psycopg session that works as psql does: values are text, and $1... are bound."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import ClassVar, Optional

import psycopg
from psycopg.adapt import AdaptersMap
from psycopg.types.none import NoneDumper
from psycopg.types.string import StrDumperUnknown, TextBinaryLoader, TextLoader

Row = tuple[Optional[str], ...]

# The tests judge the text forms of values, so psycopg converts none.
_AS_TEXT = AdaptersMap()
_AS_TEXT.register_dumper(str, StrDumperUnknown)
_AS_TEXT.register_dumper(type(None), NoneDumper)
_AS_TEXT.register_loader(0, TextLoader)
_AS_TEXT.register_loader(0, TextBinaryLoader)


class SqlError(Exception):
    """An error from the server.  A field that it lacks is empty."""

    def __init__(self, report: psycopg.errors.Diagnostic) -> None:
        self.sqlstate = report.sqlstate or ""
        self.message = report.message_primary or ""
        self.detail = report.message_detail or ""
        self.hint = report.message_hint or ""
        text = f"{self.sqlstate}: {self.message} {self.detail} {self.hint}"
        super().__init__(text.strip())


@contextmanager
def _server_errors() -> Iterator[None]:
    """A lost connection has no SQLSTATE, and so never passes for a refusal."""
    try:
        yield
    except psycopg.Error as error:
        if error.sqlstate is None:
            raise
        raise SqlError(error.diag) from None


def _print_notice(notice: psycopg.errors.Diagnostic) -> None:
    print(f"{notice.severity}: {notice.message_primary}", file=sys.stderr)


class Connection:
    """One session, which begins no transaction and prepares nothing by itself."""

    # The sessions that are open, so that those which a test leaves can be closed.
    all_open: ClassVar[set[Connection]] = set()

    def __init__(self, dbname: str) -> None:
        self.dbname = dbname
        self._thread = ThreadPoolExecutor(1)
        self._sent: Future[list[Row]]
        self._connect()

    def _connect(self) -> None:
        self.driver = psycopg.connect(
            dbname=self.dbname,
            client_encoding="UTF8",
            options="-c client_min_messages=warning",
            autocommit=True,
            prepare_threshold=None,
            context=_AS_TEXT,
        )
        self.driver.add_notice_handler(_print_notice)
        self.all_open.add(self)

    def close(self) -> None:
        """Cancels the statement that another thread may still be waiting for."""
        while not self.driver.lock.acquire(timeout=0.05):
            self.driver.cancel()
        self.driver.lock.release()
        self.driver.close()
        self.all_open.discard(self)

    def reset(self) -> None:
        """Ends the transaction and forgets the settings, whatever came before."""
        if not self.driver.lock.locked():
            try:
                self.driver.rollback()
                self.rows("RESET ALL; RESET SESSION AUTHORIZATION")
                return
            except (psycopg.OperationalError, SqlError):
                pass
        self.close()
        self._connect()

    @property
    def version(self) -> int:
        """The server's major version."""
        return self.driver.info.server_version // 10000

    def rows(self, sql: str, *params: object) -> list[Row]:
        """The rows of the last statement.  With parameters, there can be only one."""
        values = {str(i): p if p is None else str(p) for i, p in enumerate(params, 1)}
        if values:
            sql = re.sub(r"\$(\d+)", r"%(\1)s", sql.replace("%", "%%"))
        with _server_errors():
            cursor = self.driver.execute(sql, values or None)
        while cursor.nextset():
            pass
        result = cursor.pgresult
        return cursor.fetchall() if result and result.ntuples else []

    def column(self, sql: str, *params: object) -> list[Optional[str]]:
        return [row[0] for row in self.rows(sql, *params)]

    def value(self, sql: str, *params: object) -> Optional[str]:
        (only,) = self.column(sql, *params)
        return only

    def error(self, sql: str, *params: object) -> Optional[SqlError]:
        """The statement's error, or None if it succeeds."""
        try:
            self.rows(sql, *params)
        except SqlError as error:
            return error
        return None

    def copy_in(self, sql: str, data: bytes) -> None:
        with _server_errors(), self.driver.cursor().copy(sql) as copy:
            copy.write(data)

    def run_bare(self, sql: str) -> None:
        """Runs statements with no cursor and reads no rows, for those who time them."""
        self.driver.pgconn.send_query(sql.encode())
        results = list(iter(self.driver.pgconn.get_result, None))
        if results[-1].status == psycopg.pq.ExecStatus.FATAL_ERROR:
            raise SqlError(psycopg.errors.Diagnostic(results[-1]))

    def send(self, sql: str, *params: object) -> None:
        """Starts a statement that may block.  result() waits for its rows."""
        self._sent = self._thread.submit(self.rows, sql, *params)

    def result(self) -> list[Row]:
        return self._sent.result()


@contextmanager
def closing_new_connections() -> Iterator[None]:
    before = set(Connection.all_open)
    try:
        yield
    finally:
        for session in Connection.all_open - before:
            session.close()


def drop_database(name: str) -> None:
    with closing_new_connections():
        Connection("postgres").rows(f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")


def empty_database(name: str) -> Connection:
    """Connects to a new database, in place of any that has the name."""
    drop_database(name)
    with closing_new_connections():
        Connection("postgres").rows(f"CREATE DATABASE {name}")
    return Connection(name)


def new_database(name: str) -> Connection:
    """Connects to a new database that has the extension."""
    db = empty_database(name)
    db.rows("CREATE EXTENSION nested_tree")
    return db
