"""Current releases of the ORMs, each on a copy of its folder in examples/.

Every example has the same table and the same tour, so one set of checks serves.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from cluster import parse_environment
from connection import Connection, drop_database, empty_database
from project import TOP, scratch
from shell import shell

DATABASE = "client"
TOUR = """\
below photos: work reports drafts
above drafts: home photos work
page: 1:photos 2:work 3:reports
page: 3:drafts
size of photos: 335
a cycle is refused
"""

# The first try of the move waits while another session writes the row.  The second
# fails with 40P01, and the third with 40001 as it commits.  The cycle is the fifth try.
CONFLICTS = """
CREATE SCHEMA probe;
CREATE SEQUENCE probe.tries;
CREATE FUNCTION probe.conflict() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    CASE nextval('probe.tries')
        WHEN 1 THEN PERFORM pg_advisory_xact_lock(1);
        WHEN 2 THEN RAISE deadlock_detected;
        ELSE NULL;
    END CASE;
    RETURN NULL;
END $$;
CREATE FUNCTION probe.at_commit() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF currval('probe.tries') = 3 THEN
        RAISE serialization_failure;
    END IF;
    RETURN NULL;
END $$;
CREATE CONSTRAINT TRIGGER at_commit AFTER UPDATE OF parent_id ON folders
    INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION probe.at_commit();
CREATE FUNCTION probe.refuse() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE 'the UPDATE names an unchanged column';
END $$;
CREATE TRIGGER conflict BEFORE UPDATE ON folders EXECUTE FUNCTION probe.conflict();
CREATE TRIGGER refuse BEFORE UPDATE OF id, name, size, node ON folders
    EXECUTE FUNCTION probe.refuse();
"""


@pytest.fixture(autouse=True)
def example(request, monkeypatch):
    """Installs the ORM that the test is named for, and goes to its example."""
    name = request.node.name.removeprefix("test_")
    shutil.copytree(TOP / "examples" / name, scratch() / name)
    monkeypatch.chdir(scratch() / name)
    shell("clients/install.sh", "environment_of", name)
    environment = parse_environment((scratch() / f"{name}.env").read_text())
    for variable, value in environment.items():
        monkeypatch.setenv(variable, value)
    for database in (f"test_{DATABASE}", "copy", "app"):
        drop_database(database)
    empty_database(DATABASE).close()


def run(command, database=DATABASE):
    env = {**os.environ, "PGDATABASE": database}
    if Path("package.json").exists():
        env["DATABASE_URL"] = f"postgresql:///{database}?host={env['PGHOST']}"
    else:
        env.pop("DATABASE_URL", None)
    return subprocess.run(
        ["bash", "-o", "pipefail", "-ec", command],
        env=env,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        timeout=200,
    )


def succeeds(command, name):
    done = run(command)
    assert done.returncode == 0, f"{name}\n{(done.stdout + done.stderr)[-3500:]}"


def check_tour(command, name, database=DATABASE):
    done = run(command, database)
    # ActiveRecord sends ROLLBACK after a COMMIT that has failed.
    errors = done.stderr.replace("WARNING:  there is no transaction in progress\n", "")
    assert (done.stdout, errors) == (TOUR, ""), name


def check_retries(db, tour, driver):
    """The tour's move loses a real conflict, at REPEATABLE READ."""
    setting = f"ALTER DATABASE {DATABASE} %s default_transaction_isolation"
    db.rows("TRUNCATE folders")
    db.rows(CONFLICTS)
    db.rows(setting % "SET" + " = 'repeatable read'")
    db.rows("SELECT pg_advisory_lock(1)")
    with ThreadPoolExecutor() as pool:
        touring = pool.submit(check_tour, tour, f"{driver} runs through conflicts")
        while not touring.done() and not db.rows(
            "SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"
        ):
            time.sleep(0.05)
        db.rows(
            """SET LOCAL session_replication_role = replica;
            UPDATE folders SET size = size WHERE name = 'work'"""
        )
        db.rows("SELECT pg_advisory_unlock(1)")
        touring.result()
    got = db.value("SELECT last_value FROM probe.tries")
    assert got == "5", f"with {driver}, 40001 and 40P01 are retried, and 23514 is not"
    assert db.rows("SELECT * FROM tree_check('folders')") == [], "the tree is sound"
    db.rows(setting % "RESET")
    db.rows("DROP SCHEMA probe CASCADE")


def check_example(lint, migrate, tour, undo=None, compare=None, drivers=(), **others):
    """compare fails if the tool would change the database.

    drivers has the commands that run the tour under other drivers, by their names.
    """
    succeeds(migrate, "the migrations run")
    succeeds(lint, "the linter passes")
    db = Connection(DATABASE)
    db.rows("SET search_path = public, tree")
    assert db.rows("SELECT name, kind FROM tree_rules('folders')") == [
        ("size", "total")
    ], "the table is attached, with its total"
    got = db.column(
        "SELECT indisunique FROM pg_index"
        " WHERE indexrelid::regclass::text LIKE 'folders%node_idx'"
    )
    assert got == ["f", "f"], "it has its two indexes, and neither is unique"
    if compare:
        succeeds(compare, "the tool finds nothing to migrate")
        db.rows("CREATE INDEX stray ON folders (name)")
        assert run(compare).returncode != 0, "it does find an index that is too many"
        db.rows("DROP INDEX IF EXISTS stray")
    for name, command in others.items():
        succeeds(command, name.replace("_", " "))

    succeeds("createdb copy; pg_dump -s | psql -Xq -d copy", "the schema is dumped")
    check_tour(tour, "the tour runs on the dumped schema", "copy")
    run("dropdb copy")

    for driver, command in {"its own driver": tour, **dict(drivers)}.items():
        check_retries(db, command, driver)

    if undo:
        succeeds(undo, "attaching is undone")
        assert db.rows("SELECT to_regtype('ni_node'), count(*) FROM folders") == [
            (None, "5")
        ], "the extension goes, and the rows stay"
        succeeds(migrate, "the migration runs on a table that has rows")
        got = db.column(
            "SELECT tree_total(f, 'size') FROM folders f WHERE name = 'home'"
        )
        assert got == ["335"], "they are placed and counted"


PATH = """ALTER TABLE folders ADD path text;
    SELECT tree_add_inherited('folders', 'path',
                              $$coalesce(parent.path, '') || '/' || name$$)"""
COLUMN_TYPES = """SELECT attname, format_type(atttypid, atttypmod) FROM pg_attribute
    WHERE attrelid = 'folders'::regclass AND attname IN ('id', 'name', 'parent_id')
    ORDER BY attname"""


def check_changes_of_schema(narrow, widen):
    """Each command runs the tool's own migrations on the table, which has rows.

    The second widens the id, lengthens the name, and comments on the foreign key.
    """
    db = Connection(DATABASE)
    db.rows(PATH)
    rows = """SELECT id, node, path, tree_total(f, 'size') FROM folders f ORDER BY id"""
    before = db.rows(rows)
    for command, integer, length in (narrow, "integer", 50), (widen, "bigint", 100):
        succeeds(command, f"the id becomes {integer}")
        assert db.rows(COLUMN_TYPES) == [
            ("id", integer),
            ("name", f"character varying({length})"),
            ("parent_id", integer),
        ]
        assert db.rows(rows) == before, "the tree and its rules are as they were"
    assert db.column(
        """SELECT col_description(attrelid, attnum) FROM pg_attribute
        WHERE attrelid = 'folders'::regclass AND attname = 'parent_id'"""
    ) == ["above"]
    db.rows(
        """INSERT INTO folders (id, parent_id, name, size)
        SELECT 5000000000, id, repeat('x', 100), 1 FROM folders WHERE name = 'home'"""
    )
    assert db.rows(
        """SELECT max(length(path)), max(tree_total(f, 'size')) FROM folders f"""
    ) == [("106", "336")]
    assert db.rows("SELECT * FROM tree_check('folders')") == []
    assert db.rows("SELECT * FROM tree_health()") == []


def django_migration(id_field, length, comment):
    """Changes the model, and lets Django write the migration."""
    fields = f"""class Folder(models.Model):
    id = models.{id_field}(primary_key=True)
    parent = models.ForeignKey("self", models.CASCADE, null=True,
                               db_comment={comment!r})
    name = models.CharField(max_length={length})
    size ="""
    model = (TOP / "examples/django/folders/models.py").read_text()
    Path(f"{id_field}.model").write_text(
        re.sub(r"class Folder\(.*?size =", fields, model, count=1, flags=re.S)
    )
    return (
        f"cp {id_field}.model folders/models.py; "
        "python -B manage.py makemigrations --noinput; python -B manage.py migrate"
    )


def alembic_migration(number, integer, length, comment):
    Path(f"migrations/versions/{number}_change.py").write_text(
        f"""import sqlalchemy as sa
from alembic import op

revision = "{number}"
down_revision = "{number - 1}"


def upgrade():
    op.alter_column("folders", "id", type_=sa.{integer})
    op.alter_column("folders", "parent_id", type_=sa.{integer}, comment={comment!r})
    op.alter_column("folders", "name", type_=sa.String({length}))
"""
    )
    return f"alembic upgrade {number}"


def test_django():
    # Django takes psycopg2 only if it cannot import psycopg 3.
    hidden = scratch() / "without_psycopg"
    hidden.mkdir()
    (hidden / "psycopg.py").write_text("raise ImportError")
    check_example(
        # Django ships no types of its own.
        lint="mypy --strict --ignore-missing-imports --allow-subclassing-any"
        " --no-warn-return-any .",
        migrate="python manage.py migrate",
        undo="python manage.py migrate folders 0001",
        tour="python tour.py",
        drivers={"psycopg2": f"PYTHONPATH={hidden} python tour.py"},
        makemigrations_finds_nothing="python manage.py makemigrations --check",
        its_tests_pass_on_the_test_database="python manage.py test 2>&1"
        " | tee /dev/stderr | grep '^Ran [1-9]'",
    )
    check_changes_of_schema(
        django_migration("AutoField", 50, None),
        django_migration("BigAutoField", 100, "above"),
    )


# The tour as AsyncConnection.run_sync would run it.
ASYNC_TOUR = """
import asyncio, runpy
from sqlalchemy.util import greenlet_spawn

def tour():
    runpy.run_path("tour.py")["engine"].dispose()

asyncio.run(greenlet_spawn(tour))
"""
# The parent has the lesser id, so one flush would write its move first.
SWAP = """
from models import Folder, engine
from sqlalchemy import inspect, text
from sqlalchemy.orm import Session

with Session(engine) as session:
    upper = Folder(name="upper")
    lower = Folder(name="lower", parent=upper)
    session.add_all([upper, lower])
    session.flush()
    lower.move_to(session, None)
    upper.move_to(session, lower)
    assert "node" not in inspect(upper).expired_attributes
    stored = session.execute(text("SELECT name, node::text FROM folders ORDER BY node"))
    assert list(stored) == [("lower", lower.node), ("upper", upper.node)]
"""


def test_sqlalchemy():
    check_example(
        lint="mypy --strict .",
        migrate="alembic upgrade head",
        undo="alembic downgrade 1",
        compare="PYTHONWARNINGS=error alembic check",
        tour="python tour.py",
        drivers={
            "psycopg2": "DATABASE_URL=postgresql+psycopg2:// python tour.py",
            "asyncpg": "DATABASE_URL=postgresql+asyncpg://"
            f" python -c {shlex.quote(ASYNC_TOUR)}",
        },
        a_parent_and_its_child_change_places=f"python -c {shlex.quote(SWAP)}",
    )
    done = run("python staff.py")
    assert done.stdout == "ann manages: bob cat\nann mentors: cat bob\n", done.stderr
    assert Connection(DATABASE).rows("SELECT * FROM tree_check('staff')") == []
    check_changes_of_schema(
        alembic_migration(3, "Integer", 50, None),
        alembic_migration(4, "BigInteger", 100, "above"),
    )


def test_activerecord():
    tour = "ruby tour.rb"
    check_example(
        lint="! find . -name '*.rb' -exec ruby -wc {} ';' 2>&1 | grep -v '^Syntax OK'",
        migrate="rake db:migrate",
        undo="rake db:rollback",
        tour=tour,
        the_test_database_is_built_from_the_dump="rake db:test:prepare",
        the_next_dump_is_the_same="""
            dump() { pg_dump -s "$1" | grep -v 'restrict '; }
            dump $PGDATABASE >schema.sql; dump test_$PGDATABASE | diff schema.sql -""",
    )
    check_tour(tour, "the tour runs on the test database", f"test_{DATABASE}")

    Path("folders.yml").write_text(
        "leaf: {name: leaf, size: 2, parent: top}\ntop: {name: top, size: 1}\n"
    )
    done = run(
        """ruby -r./environment -r./folder -ractive_record/fixtures -e '
        ActiveRecord::FixtureSet.create_fixtures(".", "folders")
        puts Folder.with_total_size.order(:node).map { [_1.node, _1.total_size] }'""",
        f"test_{DATABASE}",
    )
    assert done.stdout.split() == ["1", "3", "1.1", "2"], done.stdout + done.stderr


# A copy of the example, with the one import that differs.  PGHOST names the socket.
POSTGRES_JS_TOUR = """
mkdir other; cp folders.ts schema.ts tour.ts package.json other; cd other
npm install --ignore-scripts --no-package-lock --no-audit --omit=dev postgres >/dev/null
sed -i s,drizzle-orm/node-postgres,drizzle-orm/postgres-js, folders.ts
DATABASE_URL=postgresql:///$PGDATABASE tsx tour.ts
cd ..; rm -r other
"""


def test_drizzle():
    compare = "drizzle-kit push --verbose | tee /dev/stderr | grep 'No changes'"
    check_example(
        lint="tsc",
        drivers={"Postgres.js": POSTGRES_JS_TOUR},
        migrate="drizzle-kit migrate",
        compare=compare,
        tour="tsx tour.ts",
        generate_finds_nothing="drizzle-kit generate | grep 'No schema changes'",
    )

    # The manual's other way to keep tree_tables out of a tool's sight.
    page = (TOP / "docs/orms.md").read_text(encoding="utf-8")
    (own_schema,) = re.findall(r"```sql\n(.*?)```", page, re.S)
    run("""createdb app; sed -i 's/, "!tree_tables"//' drizzle.config.ts""")
    assert run(compare).returncode != 0, "without its filter, it minds tree_tables"
    Connection("app").rows(own_schema)
    done = run(f"drizzle-kit migrate; {compare}", "app")
    assert done.returncode == 0, f"but not in a schema of its own: {done.stderr}"
    check_tour("tsx tour.ts", "the tour runs with the extension there", "app")


def test_typeorm():
    check_example(
        lint="tsc",
        migrate="npm run typeorm migration:run",
        undo="npm run typeorm migration:revert",
        compare="npm run typeorm -- migration:generate --check next",
        tour="tsx tour.ts",
        the_schema_is_dropped_and_built_again="npm run typeorm schema:drop;"
        " npm run typeorm migration:run",
    )


def test_prisma(monkeypatch):
    # Prisma fetches Migrate's native engine from a site of its own, unless it is given
    # a path.  So psql runs the migrations, and npm's build of that engine compares.
    monkeypatch.setenv("PRISMA_SCHEMA_ENGINE_BINARY", shutil.which("false"))
    monkeypatch.setenv("CHECKPOINT_DISABLE", "1")
    shutil.copy(TOP / "test/clients/prisma_diff.mjs", ".")
    engines = Path("node_modules/@prisma/engines-version/package.json")
    run(
        "npm install --ignore-scripts --no-package-lock --no-audit"
        f" @prisma/schema-engine-wasm@{json.loads(engines.read_text())['version']}"
    ).check_returncode()
    check_example(
        lint="tsc",
        migrate="prisma generate;"
        " cat migrations/*/migration.sql | psql -Xq1 -v ON_ERROR_STOP=1 -f -",
        compare="node --experimental-wasm-modules prisma_diff.mjs",
        tour="tsx tour.ts",
    )
