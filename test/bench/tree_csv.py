"""Reads a tree from a CSV file with the columns id, parent_id and name."""

from __future__ import annotations

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from forests import ROOT, Tree

_COLUMNS = ("id", "parentid", "name")
_NULLS = {"", "null", "\\n", "na", "n/a", "#n/a", "nan", "none", "-"}
_WHOLE = re.compile(r"\+?0*([0-9]+)(?:[.,]0+)?")


class BadData(Exception):
    """The file is no tree.  The message says where and why."""


def _text(path: Path) -> str:
    try:
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return data.decode("utf-16")
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        raise BadData(f"could not read it: {error}") from error
    try:
        return data.decode("utf-8-sig")
    except UnicodeError:
        return data.decode("cp1252", errors="replace")


def _rows(
    rest: Iterable[str], delimiter: str, first_line: int
) -> Iterator[tuple[int, list[str]]]:
    """The line on which each row starts, and its fields.

    An unclosed quote takes in the rows after it, up to the end or the next quote.
    So a row that goes past its line must be strict CSV; others may be sloppy.
    """
    # The empty line lets a quote in the last one show too.
    lines = [*rest, "\n"]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 0
    try:
        for fields in reader:
            if reader.line_num > start + 1:
                row = lines[start : reader.line_num]
                next(csv.reader(row, reader.dialect, strict=True))
            yield first_line + start, fields
            start = reader.line_num
    except csv.Error as error:
        cause = "a quote is not closed; " if reader.line_num > start + 1 else ""
        raise BadData(f"line {first_line + start}: {cause}{error}") from error


def _records(text: str) -> Iterator[tuple[int, str, str, str]]:
    """The line, id, parent and name of each row.  A title may precede the header."""
    lines = io.StringIO(text.replace("\0", "").rstrip("\x1a"), newline=None)
    for header_line, line in zip(range(1, 21), lines):
        for delimiter in ",;\t|":
            header = [re.sub(r"[\W_]", "", f.lower()) for f in line.split(delimiter)]
            if not set(_COLUMNS) <= set(header):
                continue
            own, parent, name = map(header.index, _COLUMNS)
            for number, fields in _rows(lines, delimiter, header_line + 1):
                if not "".join(fields).strip():
                    continue
                if len(fields) <= max(own, parent) or not fields[own].strip():
                    raise BadData(f"line {number} lacks an id or a parent_id field")
                fields += [""] * (len(header) - len(fields))
                yield number, fields[own], fields[parent], fields[name]
            return
    raise BadData("it has no header with the columns id, parent_id and name")


def _key(field: str) -> str:
    """Spreadsheets write 7 as 7.0 in one column and not in the other."""
    field = field.strip()
    whole = _WHOLE.fullmatch(field)
    return whole[1] if whole else field


def read(path: Path) -> Tree:
    records = list(_records(_text(path)))
    if not records:
        raise BadData("it has no rows")
    # Ids that differ only as text, such as 1.0 and 1, are taken as they are.
    keys: list[Callable[[str], str]] = [_key, str.strip]
    for key in keys:
        rows = {key(record[1]): row for row, record in enumerate(records)}
        if len(rows) == len(records):
            break

    parents = []
    for row, (line, own, parent, _) in enumerate(records):
        if len(rows) < len(records) and rows[key(own)] != row:
            again = records[rows[key(own)]][0]
            raise BadData(f'lines {line} and {again} both have the id "{own}"')
        parents.append(rows.get(key(parent), ROOT))
        if parents[-1] == ROOT and parent.strip().lower() not in _NULLS:
            raise BadData(
                f'line {line}: no row has the id "{parent}"; '
                "a root's parent_id must be empty"
            )

    # An id must serve as a bigint, with room to spare, and as a label of ltree.
    numbers = all(re.fullmatch("0|[1-9][0-9]{0,14}", own) for own in rows)
    ids = list(map(int, rows) if numbers else range(1, len(rows) + 1))
    tree = Tree(ids, parents, [record[3].strip() for record in records])
    if 0 in tree.depths:
        line, own, _, _ = records[tree.depths.index(0)]
        raise BadData(
            f'line {line}: the parents of "{own}" lead into a cycle; '
            "a root's parent_id must be empty"
        )
    return tree
