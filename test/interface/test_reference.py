"""docs/reference.md has each function, procedure, operator and view, as it is."""

import re
import subprocess
from collections import Counter

from project import TOP

PAGE = TOP / "docs/reference.md"
TEXT = PAGE.read_text(encoding="utf-8")
ENTRIES, SERVING = TEXT.split("## Called by the server")
OPERATOR = re.compile(r"`([ab] )?([-+*/<>=@^&]+)( [ab])?`")

MEMBERS = """
    SELECT {} FROM {} o JOIN pg_depend d ON (d.classid, d.objid) = (o.tableoid, o.oid)
    JOIN pg_extension e ON e.oid = refobjid
    WHERE deptype = 'e' AND extname = 'nested_tree'"""


def test_each_function_is_there_once(db):
    members = db.rows(MEMBERS.format("proname, oidvectortypes(proargtypes)", "pg_proc"))
    types = {name for _, arguments in members for name in arguments.split(", ")}

    def type_of(argument):
        """Without the parameter's name and default."""
        declared = argument.split(" = ")[0]
        return max((name for name in types if declared.endswith(name)), key=len)

    listed = re.findall(r"`(\w+)\((.*)\)`", SERVING)
    for name, arguments in re.findall(r"`(\w+)\(([^`]*?)\) → [^`]+`", ENTRIES):
        if " [, " in arguments:
            arguments = arguments.replace(" [, ", ", ").removesuffix("]")
        listed.append((name, ", ".join(map(type_of, arguments.split(", ")))))
    assert members
    assert Counter(listed) == Counter(members)


def test_names_defaults_and_results_are_current(tmp_path):
    copy = tmp_path / PAGE.name
    copy.write_text(TEXT, encoding="utf-8")
    command = [TOP / "test/python", TOP / "docs/list_reference.py", copy]
    subprocess.run(command, check=True)
    assert copy.read_text(encoding="utf-8") == TEXT, "Run `make reference`."


def test_each_function_on_tables_and_each_view_has_a_heading(db):
    functions = re.findall(r"`((?:tree|dag)_\w+)\([^`]*\) → ", ENTRIES)
    views = db.column(MEMBERS.format("relname", "pg_class") + " AND relkind = 'v'")
    headings = re.findall(r"(?m)^### ((?:tree|dag)_\w+)$", ENTRIES)
    assert headings[0] == "tree_attach"
    assert sorted(headings) == sorted(functions + views)


def test_each_operator_is_there(db):
    columns = "oprright::regtype, oprname, oprleft = 0"
    listed = set()
    for type, section in re.findall(r"(?s)On two `(\w+)` values(.*?)\n\n", ENTRIES):
        for left, name, right in OPERATOR.findall(section):
            listed.add((type, name, "t" if right and not left else "f"))
    assert listed == set(db.rows(MEMBERS.format(columns, "pg_operator")))


def test_the_examples_in_the_tables(db):
    examples = re.findall(r"(?m)^\| `(\w+)\(.* \| `([^`]*)` → `([^`]*)` \|$", ENTRIES)
    assert len(examples) == ENTRIES.count("` → `") > 0
    for name, arguments, shown in examples:
        assert db.value(f"SELECT {name}({arguments})") == shown, name
