"""Usage: scan.py FOLDER

Lists a folder in COPY's text format: id, parent_id, name, is_folder, size.  As
`du -x` does, it follows no link and stays on one file system.
"""

import os
import stat
import sys

COPY_ESCAPES = str.maketrans({"\\": r"\\", "\t": r"\t", "\n": r"\n", "\r": r"\r"})


def write_row(number: int, parent: int, name: bytes, status: os.stat_result) -> None:
    # A text column holds only UTF-8, so other bytes are spelled out: \xff.
    text = name.decode(errors="backslashreplace").translate(COPY_ESCAPES)
    is_folder = stat.S_ISDIR(status.st_mode)
    row = (number, parent or r"\N", text, is_folder, 0 if is_folder else status.st_size)
    sys.stdout.buffer.write("\t".join(map(str, row)).encode() + b"\n")


def scan(top: bytes) -> int:
    """Write the rows, and return the number of entries that could not be read."""
    top_status = os.stat(top)
    write_row(1, 0, os.path.abspath(top), top_status)
    pending = [(1, top)]
    count, unreadable = 1, 0
    while pending:
        parent, folder = pending.pop()
        try:
            names = os.listdir(folder)
        except OSError:
            if folder == top:
                raise
            unreadable += 1
            continue
        for name in sorted(names):
            path = os.path.join(folder, name)
            try:
                status = os.lstat(path)
            except OSError:
                unreadable += 1
                continue
            count += 1
            write_row(count, parent, name, status)
            if stat.S_ISDIR(status.st_mode) and status.st_dev == top_status.st_dev:
                pending.append((count, path))
    return unreadable


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    try:
        unreadable = scan(os.fsencode(os.path.expanduser(sys.argv[1])))
    except OSError as error:
        sys.exit(f"Cannot list {sys.argv[1]}: {error.strerror}. Give DIR= a folder.")
    if unreadable:
        print(f"Entries that could not be read: {unreadable}", file=sys.stderr)


if __name__ == "__main__":
    main()
