"""The demo loads a folder faithfully, whatever is in it."""

import os
import shutil
import subprocess
from pathlib import Path

from harness import TOP, Connection, check, check_equal

WORK = Path(os.environ["NT_TMP"], "demo")
# File name, as the table should have it, and size.
ODD = [
    (b"new\nline", "new\nline", 1),
    (b"tab\tand\rreturn", "tab\tand\rreturn", 2),
    (b"it's \"quoted\"; :folder", "it's \"quoted\"; :folder", 4),
    (b"\\N", "\\N", 8),
    (b"\\.", "\\.", 16),
    (b"caf\xe9 \xff", "caf\\xe9 \\xff", 32),
    ("日本語".encode(), "日本語", 64),
    (b"\x1b[31mred", "\x1b[31mred", 128),
]


def demo(folder):
    """Run it in a new database, as a user who cannot read everything."""
    admin = Connection("postgres")
    admin.rows("DROP DATABASE IF EXISTS demo WITH (FORCE)")
    admin.rows("CREATE DATABASE demo")
    admin.close()
    return subprocess.run(
        [*os.environ["NT_AS_OWNER"].split(), WORK / "demo/run", folder],
        cwd=WORK,
        env=os.environ | {"PGDATABASE": "demo", "TMPDIR": os.environ["NT_TMP"]},
        encoding="utf-8",
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )


def section(output, number):
    return output.partition(f"== {number}. ")[2].partition("\n== ")[0]


os.umask(0o022)
for part in ("demo", "test/lib"):
    shutil.copytree(TOP / part, WORK / part, copy_function=shutil.copyfile)
subprocess.run(["chmod", "-R", "a+rx", WORK], check=True)
top = WORK / "it's a $folder"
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

done = demo(top)
out = done.stdout
check(done.returncode == 0, "odd names and closed folders do not stop it", out)
check("could not be read: 2" in out, "it says what it left out", out)
check("\x1b" not in out, "no name reaches the terminal as a control sequence")
db = Connection("demo")
check_equal(
    set(db.rows("SELECT name, size FROM files WHERE NOT is_folder")),
    {(stored, str(size)) for _, stored, size in ODD}
    | {("deepest", "256"), ("loop", "1"), ("dangling", "7")},
    "every file is there, with its size",
)
check("── deepest" in section(out, 2), "it draws the tree", section(out, 2))
check("日本語" in section(out, 3), "it lists a subtree", section(out, 3))
check(
    all(name in section(out, 4) for name in ("$folder", "odd", "inner", "deepest"))
    and "日本語" not in section(out, 4),
    "it lists ancestors",
    section(out, 4),
)
check(
    all(f"{size} bytes" in section(out, 5) for size in (519, 511, 256)),
    "it adds up sizes",
    section(out, 5),
)
check_equal(
    db.value("SELECT (tree_path(f))[2:] FROM files f WHERE name = 'deepest'"),
    "{~archive,odd,inner,deepest}",
    "it moves a folder",
)
check("Index Scan" in section(out, 7), "it shows an index scan", section(out, 7))
db.close()

(WORK / "empty").mkdir()
done = demo(WORK / "empty")
check(done.returncode == 0, "an empty folder will do", done.stdout)
for path in (WORK / "absent", top / "odd/inner/deepest", top / "closed"):
    done = demo(path)
    check(
        done.returncode != 0 and done.stdout.startswith(f"Cannot list {path}: "),
        f"{path.name} is refused with the reason",
        done.stdout,
    )
