"""docs/reference.md has a line for each function, procedure, operator and view."""

import re
from collections import Counter

from harness import TOP, check, new_database

# The name or operator, the types of the arguments, and the comment.
members = new_database("reference").rows(
    """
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
)
types = {name for _, arguments, _ in members for name in arguments.split(", ")}


def type_of(argument):
    """Without the parameter's name."""
    return max((name for name in types if argument.endswith(name)), key=len)


def member(signature, comment):
    if call := re.fullmatch(r"(\w+)\((.*)\)", signature):
        return call[1], ", ".join(map(type_of, call[2].split(", "))), comment
    if operator := re.fullmatch(r"(?:(.+) )?([^\w\s]+) (.+)", signature):
        return operator[2], ", ".join(filter(None, operator.group(1, 3))), comment
    return signature, "", comment


text = (TOP / "docs/reference.md").read_text(encoding="utf-8").replace(r"\|", "|")
lines = re.findall(r"(?m)^\| `(.*?)` \| `.*?` \| (.*) \| \[.*\]\((.*)\) \|$", text)
listed, wanted = Counter(member(*line[:2]) for line in lines), Counter(members)
check(
    bool(wanted) and listed == wanted,
    "the reference agrees with the catalog",
    f"Run make reference.\nIt lacks {[*wanted - listed]}\nand has {[*listed - wanted]}",
)
broken = {page for _, _, page in lines if not (TOP / "docs" / page).is_file()}
check(not broken, "its links lead to pages", broken)
