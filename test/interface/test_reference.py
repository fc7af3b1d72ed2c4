"""docs/reference.md has a line for each function, procedure, operator and view."""

import re
from collections import Counter

import pytest
from project import TOP

# The name or operator, the types of the arguments, and the comment.
MEMBERS = """
    SELECT coalesce(proname, oprname, relname),
           coalesce(oidvectortypes(proargtypes),
                    concat_ws(', ', nullif(oprleft, 0)::regtype, oprright::regtype)),
           description
    FROM pg_depend d JOIN pg_extension e ON e.oid = refobjid AND deptype = 'e'
    LEFT JOIN pg_proc p ON (p.tableoid, p.oid) = (classid, objid)
    LEFT JOIN pg_operator o ON (o.tableoid, o.oid) = (classid, objid)
    LEFT JOIN pg_class c ON (c.tableoid, c.oid, relkind) = (classid, objid, 'v')
    LEFT JOIN pg_description t ON (classoid, objoid, t.objsubid) = (classid, objid, 0)
    WHERE extname = 'nested_tree' AND coalesce(p.oid, o.oid, c.oid) IS NOT NULL"""


def member(signature, comment, types):
    def type_of(argument):
        """Without the parameter's name."""
        return max((name for name in types if argument.endswith(name)), key=len)

    if call := re.fullmatch(r"(\w+)\((.*)\)", signature):
        return call[1], ", ".join(map(type_of, call[2].split(", "))), comment
    if operator := re.fullmatch(r"(?:(.+) )?([^\w\s]+) (.+)", signature):
        return operator[2], ", ".join(filter(None, operator.group(1, 3))), comment
    return signature, "", comment


@pytest.fixture
def lines():
    text = (TOP / "docs/reference.md").read_text(encoding="utf-8").replace(r"\|", "|")
    return re.findall(r"(?m)^\| `(.*?)` \| `.*?` \| (.*) \| \[.*\]\((.*)\) \|$", text)


def test_the_reference_agrees_with_the_catalog(db, lines):
    members = db.rows(MEMBERS)
    assert members
    types = {name for _, arguments, _ in members for name in arguments.split(", ")}
    listed = Counter(member(*line[:2], types) for line in lines)
    assert listed == Counter(members), "Run `make reference`."


def test_its_links_lead_to_pages(lines):
    got = {page for _, _, page in lines if not (TOP / "docs" / page).is_file()}
    assert got == set()
