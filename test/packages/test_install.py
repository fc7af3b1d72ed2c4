"""Each way to get the extension works outside the checkout, and it can be upgraded.

Everything starts from a clone of the last commit and installs into a DESTDIR.
"""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

from harness import TOP, check, check_equal

WORK = Path(os.environ["NT_TMP"], "packages")
JOBS = f"-j{os.cpu_count()}"
UPDATES = Path("sql/update")


def attempt(*command, cwd=WORK, **env):
    return subprocess.run(
        command,
        cwd=cwd,
        env=os.environ | env,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )


def run(*command, **options):
    done = attempt(*command, **options)
    if done.returncode != 0:
        check(False, " ".join(map(str, command)), done.stdout[-3000:])
        sys.exit(1)
    return done.stdout


def on_cluster(destdir, *command):
    env = {"NT_INSTALLED": str(destdir), "PYTHONPATH": str(TOP / "test/lib")}
    return attempt(TOP / "test/with-cluster", *command, **env)


def check_files(destdir, origin):
    # What is missing here would be taken from the system, if it had a copy.
    wanted = {"nested_tree.so", "nested_tree.control", f"nested_tree--{TODAY}.sql"}
    wanted |= {f"nested_tree--{release}--{TODAY}.sql" for release in ("1.0", "1.1")}
    missing = wanted - {path.name for path in destdir.rglob("*")}
    check(not missing, f"{origin} installs the library and its scripts", missing)


def check_example(destdir, origin):
    check_files(destdir, origin)
    done = on_cluster(destdir, "python3", TOP / "test/examples/manual.py", "README.md")
    passed = re.search("^ok", done.stdout, re.M) and "not ok" not in done.stdout
    check(
        done.returncode == 0 and bool(passed),
        f"the README's example runs, installed from {origin}",
        done.stdout,
    )
    done = on_cluster(destdir, TOP / "test/run", "upgrade/catalog")
    check(
        done.returncode == 0,
        f"it updates databases of 1.0 and 1.1, installed from {origin}",
        re.sub(r"(?m)^ok.*\n", "", done.stdout),
    )


def default_version(source):
    control = (source / "nested_tree.control").read_text()
    return re.search(r"default_version = '(.*)'", control)[1]


def check_meta(source):
    """The rules of PGXN's meta specification 1.0.0, for the keys that we use."""
    meta = json.loads((source / "META.json").read_text())
    required = {"name", "version", "abstract", "maintainer", "license"}
    required |= {"provides", "meta-spec"}
    optional = {"description", "generated_by", "no_index", "prereqs", "resources"}
    optional |= {"release_status", "tags"}
    check(
        required <= set(meta) <= required | optional and all(meta.values()),
        "META.json has the required keys and no others",
        sorted(meta),
    )
    provided = meta["provides"]["nested_tree"]
    versions = [meta["version"], provided["version"], meta["meta-spec"]["version"]]
    versions += meta["prereqs"]["runtime"]["requires"].values()
    check(
        all(re.fullmatch(r"(0|[1-9]\d*)(\.(0|[1-9]\d*)){2}", v) for v in versions),
        "its versions are semantic versions",
        versions,
    )
    check_equal(
        [v.rpartition(".")[0] for v in versions[:2]],
        [default_version(source)] * 2,
        "they agree with the control file",
    )
    check(
        all((source / provided[key]).is_file() for key in ("file", "docfile")),
        "the files that it names are in the archive",
    )
    check_equal(
        source.name, f"{meta['name']}-{meta['version']}", "the archive has its name"
    )


def from_git(clone):
    run("make", "-s", JOBS, "with_llvm=no", cwd=clone)
    run("make", "-s", "install", "with_llvm=no", f"DESTDIR={WORK}/git", cwd=clone)
    check_example(WORK / "git", "a git URL")
    left = run("git", "status", "--porcelain", cwd=clone)
    check_equal(left, "", "git ignores what the build makes")


def out_of_tree(clone):
    """Before any build in the clone, whose objects make would take for its own."""
    folder = WORK / "elsewhere"
    folder.mkdir()
    make = ["make", "-f", clone / "Makefile", "with_llvm=no", "COPT=-O0"]
    run(*make, "-s", JOBS, "check-release", "all", cwd=folder)
    run(*make, "-s", "install", f"DESTDIR={WORK}/vpath", cwd=folder)
    check_files(WORK / "vpath", "a build in another folder")
    left = run("git", "status", "--porcelain", "--ignored", cwd=clone)
    check_equal(left, "", "and writes nothing among the sources")
    check(" -c " not in run(*make, "-n", cwd=folder), "a second make compiles nothing")
    (clone / "src/table/catalog/tree.h").touch()
    check(
        "src/tools/query/table.c" in run(*make, "-n", cwd=folder),
        "but does after a change to a header that is included indirectly",
    )


def from_archive(clone):
    run("make", "-s", "dist", cwd=clone)
    (archive,) = clone.glob("build/*.zip")
    run("unzip", "-q", archive)
    source = WORK / archive.stem
    check_meta(source)
    # The commands of PGXN's client, so with bitcode if the server has a JIT.
    run("make", "-s", JOBS, "all", cwd=source)
    run("make", "-s", "install", f"DESTDIR={WORK}/pgxn", cwd=source)
    check_example(WORK / "pgxn", "the PGXN archive")
    done = on_cluster(WORK / "pgxn", "make", "-s", "-C", source, "installcheck")
    check(done.returncode == 0, "make installcheck passes there", done.stdout[-3000:])


def from_deb(clone):
    run("make", "-s", "deb", cwd=clone, DEBFULLNAME="", DEBEMAIL="")
    (deb,) = clone.glob("build/*.deb")
    plan = run("apt-get", "install", "--simulate", deb)
    check("Inst postgresql-" in plan, "apt can install the Debian package", plan)
    done = attempt("lintian", "--allow-root", "--fail-on", "error", deb)
    check(done.returncode == 0, "lintian finds no error in it", done.stdout)
    check_equal(
        run("dpkg-deb", "--field", deb, "Maintainer").strip(),
        run("git", "log", "-1", "--format=%an <%ae>", cwd=clone).strip(),
        "its maintainer is the last commit's author",
    )
    run("dpkg-deb", "--extract", deb, WORK / "deb")
    check_example(WORK / "deb", "the Debian package")


def upgrade(clone):
    """Follow docs/development.md to a version that does not exist."""
    run("make", "-s", "pin-release", cwd=clone)
    # An installation leaves the scripts of the one before it in place.
    run("make", "-s", "install", "with_llvm=no", f"DESTDIR={WORK}/next", cwd=clone)
    control = clone / "nested_tree.control"
    control.write_text(control.read_text().replace(f"'{TODAY}'", "'99.0'"))
    part = clone / "sql/extension/99_scratch.sql"
    part.write_text(
        "CREATE FUNCTION scratch(node ni_node) RETURNS integer\n"
        "    RETURN ni_depth(node) * 10;\n"
    )
    script = clone / UPDATES / f"from_{TODAY}.sql"
    script.write_text("\n")
    run("make", "-s", "check-release", cwd=clone)
    run("make", "-s", "install", "with_llvm=no", f"DESTDIR={WORK}/next", cwd=clone)
    statements = [
        f"CREATE EXTENSION nested_tree VERSION '{TODAY}'",
        "CREATE TABLE t (id int PRIMARY KEY, parent_id int)",
        "INSERT INTO t VALUES (1, NULL), (2, 1)",
        "SET client_min_messages = warning",
        "SELECT tree_attach('t')",
        "SELECT to_regproc('scratch') IS NULL",
        "ALTER EXTENSION nested_tree UPDATE",
        "INSERT INTO t VALUES (3, 2)",
        "SELECT scratch(node) FROM t WHERE id = 3",
        "CREATE DATABASE fresh",
        r"\connect fresh",
        "CREATE EXTENSION nested_tree",
        "SELECT scratch('1.2')",
    ]
    done = on_cluster(WORK / "next", "psql", "-XAtq", *(f"-c{s}" for s in statements))
    check_equal(
        done.stdout.split(),
        ["2", "t", "30", "20"],
        "an upgrade script serves an existing database and a new one",
    )

    run("make", "-s", "pin-release", cwd=clone)
    for path in (part, script, clone / UPDATES / "end.sql"):
        released = path.read_text()
        path.write_text(released + "SELECT 1;\n")
        for target in ("check-release", "pin-release", "dist"):
            done = attempt("make", "-s", target, cwd=clone)
            check(
                done.returncode != 0 and "released script has changed" in done.stdout,
                f"make {target} refuses an edit to the released {path.name}",
                done.stdout,
            )
        path.write_text(released)
        run("make", "-s", "check-release", cwd=clone)


WORK.mkdir()
run("git", "clone", "--quiet", TOP.as_uri(), "clone")
TODAY = default_version(WORK / "clone")
for test in (out_of_tree, from_git, from_archive, from_deb, upgrade):
    test(WORK / "clone")
