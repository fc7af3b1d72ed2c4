"""Each way to get the extension works outside the checkout, and it can be upgraded.

Everything starts from a clone of the last commit and installs into a DESTDIR.
"""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest
from project import TOP, scratch
from shell import shell

JOBS = f"-j{os.cpu_count()}"
UPDATES = Path("sql/update")


def attempt(*command, cwd=None, **env):
    return subprocess.run(
        command,
        cwd=cwd or scratch(),
        env=os.environ | env,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )


def run(*command, **options):
    done = attempt(*command, **options)
    assert done.returncode == 0, done.stdout[-3000:]
    return done.stdout


def on_cluster(destdir, *command):
    return attempt(TOP / "test/with-cluster", *command, NT_INSTALLED=str(destdir))


@pytest.fixture
def clone(request):
    """A clone of the last commit.  The test may fill the folder that holds it."""
    shell("lib/packages.sh", "need", "git:git", "unzip:unzip", "lintian:lintian")
    folder = scratch() / request.node.name
    folder.mkdir()
    run("git", "clone", "--quiet", TOP.as_uri(), "clone", cwd=folder)
    return folder / "clone"


def check_files(destdir, origin):
    # What is missing here would be taken from the system, if it had a copy.
    today = default_version(destdir.parent / "clone")
    wanted = {"nested_tree.so", "nested_tree.control", f"nested_tree--{today}.sql"}
    wanted |= {f"nested_tree--{release}--{today}.sql" for release in ("1.0", "1.1")}
    missing = wanted - {path.name for path in destdir.rglob("*")}
    assert not missing, f"{origin} installs the library and its scripts"


def check_example(destdir, origin):
    check_files(destdir, origin)
    for what, *arguments in (
        ("the README's example runs", "examples/manual", "-k", "README"),
        ("it updates databases of 1.0 and 1.1", "upgrade/catalog"),
    ):
        done = on_cluster(destdir, TOP / "test/run", *arguments)
        assert done.returncode == 0, f"{what}, installed from {origin}\n{done.stdout}"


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
    assert required <= set(meta) <= required | optional and all(
        meta.values()
    ), f"META.json has the required keys and no others: {sorted(meta)}"
    provided = meta["provides"]["nested_tree"]
    versions = [meta["version"], provided["version"], meta["meta-spec"]["version"]]
    versions += meta["prereqs"]["runtime"]["requires"].values()
    assert all(
        re.fullmatch(r"(0|[1-9]\d*)(\.(0|[1-9]\d*)){2}", v) for v in versions
    ), f"its versions are semantic versions: {versions}"
    assert [v.rpartition(".")[0] for v in versions[:2]] == [
        default_version(source)
    ] * 2, "they agree with the control file"
    assert all(
        (source / provided[key]).is_file() for key in ("file", "docfile")
    ), "the files that it names are in the archive"
    got = source.name
    assert got == (f"{meta['name']}-{meta['version']}"), "the archive has its name"


def test_from_git(clone):
    run("make", "-s", JOBS, "with_llvm=no", cwd=clone)
    run(
        "make",
        "-s",
        "install",
        "with_llvm=no",
        f"DESTDIR={clone.parent}/git",
        cwd=clone,
    )
    check_example(clone.parent / "git", "a git URL")
    left = run("git", "status", "--porcelain", cwd=clone)
    assert left == ""


def test_out_of_tree(clone):
    folder = clone.parent / "elsewhere"
    folder.mkdir()
    make = ["make", "-f", clone / "Makefile", "with_llvm=no", "COPT=-O0"]
    run(*make, "-s", JOBS, "check-release", "all", cwd=folder)
    run(*make, "-s", "install", f"DESTDIR={clone.parent}/vpath", cwd=folder)
    check_files(clone.parent / "vpath", "a build in another folder")
    left = run("git", "status", "--porcelain", "--ignored", cwd=clone)
    assert left == "", "and writes nothing among the sources"
    assert " -c " not in run(*make, "-n", cwd=folder), "a second make compiles nothing"
    (header,) = clone.glob("src/**/catalog/tree.h")
    header.touch()
    assert "src/tools/query/table.c" in run(
        *make, "-n", cwd=folder
    ), "but does after a change to a header that is included indirectly"


def test_from_archive(clone):
    run("make", "-s", "dist", cwd=clone)
    (archive,) = clone.glob("build/*.zip")
    run("unzip", "-q", archive, cwd=clone.parent)
    source = clone.parent / archive.stem
    check_meta(source)
    # The commands of PGXN's client, so with bitcode if the server has a JIT.
    run("make", "-s", JOBS, "all", cwd=source)
    run("make", "-s", "install", f"DESTDIR={clone.parent}/pgxn", cwd=source)
    check_example(clone.parent / "pgxn", "the PGXN archive")
    done = on_cluster(clone.parent / "pgxn", "make", "-s", "-C", source, "installcheck")
    assert done.returncode == 0, done.stdout[-3000:]


def test_from_deb(clone):
    run("make", "-s", "deb", cwd=clone, DEBFULLNAME="", DEBEMAIL="")
    (deb,) = clone.glob("build/*.deb")
    plan = run("apt-get", "install", "--simulate", deb)
    assert "Inst postgresql-" in plan, f"apt can install the Debian package: {plan}"
    done = attempt("lintian", "--allow-root", "--fail-on", "error", deb)
    assert done.returncode == 0, f"lintian finds no error in it: {done.stdout}"
    got = run("dpkg-deb", "--field", deb, "Maintainer").strip()
    assert (
        got == run("git", "log", "-1", "--format=%an <%ae>", cwd=clone).strip()
    ), "its maintainer is the last commit's author"
    run("dpkg-deb", "--extract", deb, clone.parent / "deb")
    check_example(clone.parent / "deb", "the Debian package")


def test_upgrade(clone):
    """Follow docs/development.md to a version that does not exist."""
    today = default_version(clone)
    run("make", "-s", "pin-release", cwd=clone)
    # An installation leaves the scripts of the one before it in place.
    install = ["make", "-s", JOBS, "install", "with_llvm=no", "COPT=-O0 -g0"]
    run(*install, f"DESTDIR={clone.parent}/next", cwd=clone)
    control = clone / "nested_tree.control"
    control.write_text(control.read_text().replace(f"'{today}'", "'99.0'"))
    part = clone / "sql/extension/99_scratch.sql"
    part.write_text(
        "CREATE FUNCTION scratch(node ni_node) RETURNS integer\n"
        "    RETURN ni_depth(node) * 10;\n"
    )
    script = clone / UPDATES / f"from_{today}.sql"
    script.write_text("\n")
    run("make", "-s", "check-release", cwd=clone)
    run(*install, f"DESTDIR={clone.parent}/next", cwd=clone)
    statements = [
        f"CREATE EXTENSION nested_tree VERSION '{today}'",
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
    done = on_cluster(
        clone.parent / "next", "psql", "-XAtq", *(f"-c{s}" for s in statements)
    )
    assert done.stdout.split() == [
        "2",
        "t",
        "30",
        "20",
    ], "an upgrade script serves an existing database and a new one"

    run("make", "-s", "pin-release", cwd=clone)
    for path in (part, script, clone / UPDATES / "end.sql"):
        released = path.read_text()
        path.write_text(released + "SELECT 1;\n")
        for target in ("check-release", "pin-release", "dist"):
            done = attempt("make", "-s", target, cwd=clone)
            assert (
                done.returncode != 0 and "released script has changed" in done.stdout
            ), (
                f"make {target} refuses an edit to the released {path.name}",
                done.stdout,
            )
        path.write_text(released)
        run("make", "-s", "check-release", cwd=clone)
