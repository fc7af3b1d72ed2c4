"""The demo loads a folder faithfully, whatever is in it."""

import os
import shutil
import subprocess

import pytest
from connection import Connection, empty_database
from project import TOP, scratch

# File name, as the table should have it, and size.
ODD = [
    (b"new\nline", "new\nline", 1),
    (b"tab\tand\rreturn", "tab\tand\rreturn", 2),
    (b'it\'s "quoted"; :folder', 'it\'s "quoted"; :folder', 4),
    (b"\\N", "\\N", 8),
    (b"\\.", "\\.", 16),
    (b"caf\xe9 \xff", "caf\\xe9 \\xff", 32),
    ("日本語".encode(), "日本語", 64),
    (b"\x1b[31mred", "\x1b[31mred", 128),
]


def demo(work, folder):
    """Run it in a new database, as a user who cannot read everything."""
    empty_database("demo").close()
    return subprocess.run(
        [*os.environ["NT_AS_OWNER"].split(), work / "demo/run", folder],
        cwd=work,
        env=os.environ | {"PGDATABASE": "demo", "TMPDIR": os.environ["NT_TMP"]},
        encoding="utf-8",
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )


def section(output, number):
    return output.partition(f"== {number}. ")[2].partition("\n== ")[0]


@pytest.fixture(scope="module")
def work():
    """A copy of the demo that the server's user can read."""
    work = scratch() / "demo"
    umask = os.umask(0o022)
    for part in ("demo", "test/lib"):
        shutil.copytree(TOP / part, work / part, copy_function=shutil.copyfile)
    subprocess.run(["chmod", "-R", "a+rx", work], check=True)
    yield work
    os.umask(umask)


@pytest.fixture(scope="module")
def top(work):
    top = work / "it's a $folder"
    (top / "odd/inner").mkdir(parents=True)
    for name, _, size in ODD:
        (top / "odd" / os.fsdecode(name)).write_bytes(b"x" * size)
    (top / "odd/inner/deepest").write_bytes(b"x" * 256)
    (top / "loop").symlink_to(".")
    (top / "dangling").symlink_to("nowhere")
    for name, mode in (("closed", 0o000), ("names only", 0o444)):
        (top / name).mkdir()
        (top / name / "secret").write_bytes(b"x" * 1000)
        (top / name).chmod(mode)
    return top


def test_a_folder_with_odd_names_and_closed_folders(work, top):
    done = demo(work, top)
    out = done.stdout
    assert done.returncode == 0, f"odd names and closed folders do not stop it: {out}"
    assert "could not be read: 2" in out, f"it says what it left out: {out}"
    assert "\x1b" not in out, "no name reaches the terminal as a control sequence"
    db = Connection("demo")
    assert set(db.rows("SELECT name, size FROM files WHERE NOT is_folder")) == {
        (stored, str(size)) for _, stored, size in ODD
    } | {
        ("deepest", "256"),
        ("loop", "1"),
        ("dangling", "7"),
    }, "every file is there, with its size"
    assert "── deepest" in section(out, 2), f"it draws the tree: {section(out, 2)}"
    assert "日本語" in section(out, 3), f"it lists a subtree: {section(out, 3)}"
    assert all(
        name in section(out, 4) for name in ("$folder", "odd", "inner", "deepest")
    ) and "日本語" not in section(out, 4), f"it lists ancestors: {section(out, 4)}"
    assert all(
        f"{size} bytes" in section(out, 5) for size in (519, 511, 256)
    ), f"it adds up sizes: {section(out, 5)}"
    got = db.value("SELECT (tree_path(f))[2:] FROM files f WHERE name = 'deepest'")
    assert got == "{~archive,odd,inner,deepest}", "it moves a folder"
    assert "Index Scan" in section(out, 7), f"it shows an index scan: {section(out, 7)}"


def test_an_empty_folder_will_do(work):
    (work / "empty").mkdir()
    done = demo(work, work / "empty")
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("name", ["absent", "odd/inner/deepest", "closed"])
def test_what_cannot_be_listed_is_refused_with_the_reason(work, top, name):
    path = top / name
    done = demo(work, path)
    assert done.returncode != 0 and done.stdout.startswith(
        f"Cannot list {path}: "
    ), done.stdout
