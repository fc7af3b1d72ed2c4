"""What the Python tests share: a small libpq client, TAP output, optional data."""

from __future__ import annotations

import ctypes
import gzip
import os
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Optional

TOP = Path(__file__).resolve().parents[2]
Row = tuple[Optional[str], ...]

_COPY_IN, _FATAL_ERROR = 4, 7


def _load_libpq() -> ctypes.CDLL:
    pg_config = os.environ.get("PG_CONFIG", "pg_config")
    libdir = subprocess.check_output([pg_config, "--libdir"], text=True).strip()
    own = Path(libdir, "libpq.so.5")
    lib = ctypes.CDLL(str(own) if own.exists() else own.name)
    ptr, text, num = ctypes.c_void_p, ctypes.c_char_p, ctypes.c_int
    signatures: dict[str, list[Any]] = {
        "PQconnectdb": [ptr, text],
        "PQstatus": [num, ptr],
        "PQerrorMessage": [text, ptr],
        "PQfinish": [None, ptr],
        "PQsendQuery": [num, ptr, text],
        "PQsendQueryParams": [num, ptr, text, num, ptr, ptr, ptr, ptr, num],
        "PQgetResult": [ptr, ptr],
        "PQresultStatus": [num, ptr],
        "PQresultErrorField": [text, ptr, num],
        "PQntuples": [num, ptr],
        "PQnfields": [num, ptr],
        "PQgetisnull": [num, ptr, num, num],
        "PQgetvalue": [text, ptr, num, num],
        "PQclear": [None, ptr],
        "PQputCopyData": [num, ptr, text, num],
        "PQputCopyEnd": [num, ptr, text],
    }
    for name, (result, *arguments) in signatures.items():
        getattr(lib, name).restype = result
        getattr(lib, name).argtypes = arguments
    return lib


_pq = _load_libpq()


class SqlError(Exception):
    """An error from the server."""

    def __init__(self, sqlstate: str, message: str, detail: str, hint: str) -> None:
        super().__init__(f"{sqlstate}: {message} {detail} {hint}".strip())
        self.sqlstate, self.message = sqlstate, message
        self.detail, self.hint = detail, hint


class Connection:
    """One session.  Values travel as text, NULL as None; $1... are bound."""

    def __init__(self, dbname: str) -> None:
        self.dbname = dbname
        self._conn = _pq.PQconnectdb(
            f"dbname={dbname} client_encoding=UTF8 "
            "options='-c client_min_messages=warning'".encode()
        )
        if _pq.PQstatus(self._conn) != 0:
            raise ConnectionError(_pq.PQerrorMessage(self._conn).decode())

    def close(self) -> None:
        _pq.PQfinish(self._conn)
        self._conn = None

    def send(self, sql: str, *params: object) -> None:
        """Start a statement without waiting; result() ends it."""
        if params:
            values = (ctypes.c_char_p * len(params))(
                *(None if p is None else str(p).encode() for p in params)
            )
            sent = _pq.PQsendQueryParams(
                self._conn, sql.encode(), len(params), None, values, None, None, 0
            )
        else:
            sent = _pq.PQsendQuery(self._conn, sql.encode())
        if not sent:
            raise ConnectionError(_pq.PQerrorMessage(self._conn).decode())

    def result(self, copy_data: Iterable[bytes] = ()) -> list[Row]:
        """The rows of the last statement sent."""
        rows: list[Row] = []
        error = None
        while res := _pq.PQgetResult(self._conn):
            status = _pq.PQresultStatus(res)
            if status == _COPY_IN:
                for chunk in copy_data:
                    _pq.PQputCopyData(self._conn, chunk, len(chunk))
                _pq.PQputCopyEnd(self._conn, None)
            elif status == _FATAL_ERROR:
                fields = (_pq.PQresultErrorField(res, ord(c)) or b"" for c in "CMDH")
                error = error or SqlError(*(f.decode(errors="replace") for f in fields))
            else:
                columns = range(_pq.PQnfields(res))
                rows = [
                    tuple(
                        None
                        if _pq.PQgetisnull(res, i, j)
                        else _pq.PQgetvalue(res, i, j).decode()
                        for j in columns
                    )
                    for i in range(_pq.PQntuples(res))
                ]
            _pq.PQclear(res)
        if error:
            raise error
        return rows

    def rows(self, sql: str, *params: object) -> list[Row]:
        self.send(sql, *params)
        return self.result()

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
        self.send(sql)
        self.result(data[i : i + (1 << 20)] for i in range(0, len(data), 1 << 20))


def new_database(name: str) -> Connection:
    """Connect to a fresh database that has the extension."""
    admin = Connection("postgres")
    admin.rows(f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")
    admin.rows(f"CREATE DATABASE {name}")
    admin.close()
    db = Connection(name)
    db.rows("CREATE EXTENSION nested_tree")
    return db


def check(passed: bool, name: str, why: object = "") -> bool:
    """Report one test."""
    print(f"{'ok' if passed else 'not ok'} - {name}")
    if not passed:
        for line in str(why)[:4000].splitlines():
            print(f"# {line}")
    sys.stdout.flush()
    return passed


def check_equal(got: object, expected: object, name: str) -> bool:
    if got == expected:
        return check(True, name)
    return check(False, name, f"got      {got!r:.1900}\nexpected {expected!r:.1900}")


def shared_file(relative: str) -> Optional[bytes]:
    """A file of the optional data folder, unpacked; or None, reported as a skip."""
    path = Path(os.environ.get("NT_DATA", TOP.parent / "shared")) / relative
    if not path.exists():
        print(f"ok - {relative} # SKIP the data folder (NT_DATA) does not have it")
        return None
    data = path.read_bytes()
    return gzip.decompress(data) if path.suffix == ".gz" else data
