"""1.0 and the upgrade script make what today's script makes, and respect grants."""

import re
import subprocess

from harness import Connection, check, check_equal

admin = Connection("postgres")
UPDATE = "ALTER EXTENSION nested_tree UPDATE"
FUNCTIONS = """
    SELECT proname, p.oid::regprocedure, proacl IS NULL, ARRAY(
        SELECT DISTINCT (grantee::regrole, is_grantable)::text
        FROM aclexplode(coalesce(proacl, acldefault('f', proowner))) ORDER BY 1)
    FROM pg_proc p
    JOIN pg_depend ON (classid, objid, deptype) = (p.tableoid, p.oid, 'e')
    WHERE pronamespace = 'kit'::regnamespace ORDER BY p.oid::regprocedure::text"""


def database(name, *statements):
    admin.rows(f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")
    admin.rows(f"CREATE DATABASE {name}")
    db = Connection(name)
    for sql in statements:
        db.rows(sql)
    return db


def install(version=""):
    return f"CREATE SCHEMA kit; CREATE EXTENSION nested_tree SCHEMA kit {version}"


def dump(db, *options):
    return subprocess.check_output(["pg_dump", *options, db.dbname], text=True)


def catalog(db):
    """Every member with its comment and grants, as pg_upgrade would make it again."""
    numbers = r"binary_upgrade_set_next|relfrozenxid|^\\(un)?restrict"
    lines = dump(db, "--binary-upgrade", "--schema-only").splitlines()
    text = "\n".join(line for line in lines if not re.search(numbers, line))
    return set(text.split("\n--\n-- "))


fresh = catalog(database("upgrade_fresh", install()))
db = database("upgrade_updated", install("VERSION '1.0'"))
released = db.rows(FUNCTIONS)
path = db.value("SHOW search_path")
db.rows(f"BEGIN; {UPDATE}")
check_equal(db.value("SHOW search_path"), path, "the update leaves search_path alone")
db.rows("COMMIT")
differences = sorted(fresh ^ catalog(db))
check(not differences, "both ways give the same catalog", "\n".join(differences))
today = db.rows(FUNCTIONS)
check_equal(set(released) - set(today), set(), "every function of 1.0 stays")

for change in (
    "ALTER FUNCTION kit.tree_depth(anyelement) COST 7",
    "COMMENT ON OPERATOR kit.<^ (kit.ni_node, kit.ni_node) IS 'other'",
    "REVOKE SELECT ON kit.tree_tables FROM PUBLIC",
):
    before = catalog(db)
    db.rows(change)
    check(catalog(db) != before, f"the comparison notices {change}")

# A role without special rights installs and updates, in a schema that it owns.
OWNER, READER, LEAD = "upgrade_owner", '"upgrade ""reader"""', "upgrade_lead"
admin.rows(f"CREATE ROLE {OWNER}; CREATE ROLE {READER}; CREATE ROLE {LEAD}")
old = {signature for _, signature, _, _ in released}
overloaded = {name for name, signature, _, _ in today if signature not in old}
overloaded &= {name for name, _, _, _ in released}
namesakes = ", ".join(row[1] for row in released if row[0] in overloaded)
check(bool(namesakes), "there are overloads to test")
# Functions in that schema that fit a call better than the server's own do.
DECOYS = "".join(
    f"CREATE FUNCTION kit.{signature} RETURNS text LANGUAGE plpgsql "
    "AS $$ BEGIN RAISE 'a function of the schema was called'; END $$;"
    for signature in ("format(text, name, text)", "format(text, regprocedure, text)")
)
CLOSE = f"REVOKE ALL ON ROUTINE {namesakes} FROM PUBLIC"
DEFAULTS = f"""
    ALTER DEFAULT PRIVILEGES REVOKE ALL ON FUNCTIONS FROM PUBLIC;
    ALTER DEFAULT PRIVILEGES GRANT ALL ON FUNCTIONS TO {LEAD} WITH GRANT OPTION"""
DELEGATE = f"""{CLOSE}; GRANT USAGE ON SCHEMA kit TO {LEAD};
    GRANT EXECUTE ON ROUTINE {namesakes} TO {LEAD} WITH GRANT OPTION;
    SET ROLE {LEAD}; GRANT EXECUTE ON ROUTINE {namesakes} TO {READER}; RESET ROLE"""


def grants(db):
    """The different grants that the functions of each overloaded name have."""
    rows = db.rows(FUNCTIONS)
    return {name: {row[3] for row in rows if row[0] == name} for name in overloaded}


for name, grant in (
    ("closed to all", CLOSE),
    ("granted on by a role", DELEGATE),
    ("open, under other default privileges", DEFAULTS),
):
    db = database(
        "upgrade_grants",
        f"GRANT CREATE ON DATABASE upgrade_grants TO {OWNER}; SET ROLE {OWNER}",
        install("VERSION '1.0'"),
        f"{DECOYS} RESET ROLE; {grant}",
    )
    wanted = grants(db)
    db.rows(f"SET ROLE {OWNER}; {UPDATE}; RESET ROLE")
    check_equal(grants(db), wanted, f"an overload is as its namesake: {name}")
    if grant != DEFAULTS:
        restored = database("upgrade_restored")
        load = ["psql", "-Xq", "-vON_ERROR_STOP=1", "-o/dev/null", restored.dbname]
        subprocess.run(load, input=dump(db), text=True, check=True)
        check_equal(grants(restored), wanted, f"and is so after a restore: {name}")

for name in ("fresh", "updated", "grants", "restored"):
    admin.rows(f"DROP DATABASE upgrade_{name} WITH (FORCE)")
admin.rows(f"DROP ROLE {OWNER}, {READER}, {LEAD}")
