"""Brings the reference's signatures up to date; `make reference` runs it.

Usage: list_reference.py FILE

The entries are written by hand.  Each has a signature, `name(arguments) → result`,
which this takes from the catalog.  It also writes the page's last list, of the
functions that only serve other objects, and fails if any other function has no entry.
"""

import re
import sys
from collections import defaultdict
from pathlib import Path

from connection import Connection

SIGNATURE = re.compile(r"`(\w+)\([^`\n]*\) → [^`\n]+`")
LAST_LIST = re.compile(r"(## Called by the server\n\n.+\n)(?s:.*)")

# Name, arguments, result, signature by types, and whether it serves another object.
FUNCTIONS = """
    SELECT proname, pg_get_function_arguments(p.oid),
           CASE prokind WHEN 'p' THEN 'procedure'
                ELSE pg_get_function_result(p.oid) END,
           format('%s(%s)', proname, oidvectortypes(proargtypes)),
           (proargtypes::oid[] || prorettype)::regtype[]
                   && '{internal,trigger,event_trigger,cstring}'
               OR obj_description(p.oid, 'pg_proc') ~ '^for plans'
               OR EXISTS (SELECT FROM pg_depend u
                          WHERE (u.refclassid, u.refobjid) = (p.tableoid, p.oid)
                            AND u.classid <> 'pg_rewrite'::regclass)
    FROM pg_proc p JOIN pg_depend d ON (d.classid, d.objid) = (p.tableoid, p.oid)
    JOIN pg_extension e ON e.oid = d.refobjid AND extname = 'nested_tree'
    WHERE d.deptype = 'e' ORDER BY proname, oidvectortypes(proargtypes) COLLATE "C"
"""


def signature(name: str, arguments: str, result: str) -> str:
    """Optional arguments go in brackets, and OUT ones become the result."""
    required, optional, outputs = [], [], []
    for argument in filter(None, arguments.split(", ")):
        argument, _, default = argument.removeprefix("IN ").partition(" DEFAULT ")
        default = re.sub(r"::[\w \[\]]+$", "", default)
        if argument.startswith("OUT "):
            outputs.append(argument.removeprefix("OUT "))
        elif not default:
            required.append(argument)
        elif default in ("NULL", "''") or "/*" in default:
            # The last two only tell a function that the argument was omitted.
            optional.append(argument)
        else:
            optional.append(f"{argument} = {default}")
    inputs = ", ".join(required) + (f" [, {', '.join(optional)}]" if optional else "")
    if outputs:
        result = f"({', '.join(outputs)})"
    return f"`{name}({inputs}) → {result}`"


def main() -> None:
    Connection("postgres").rows("CREATE DATABASE list_reference")
    db = Connection("list_reference")
    db.rows("CREATE EXTENSION nested_tree")
    functions = [tuple(map(str, row)) for row in db.rows(FUNCTIONS)]
    db.close()
    Connection("postgres").rows("DROP DATABASE list_reference WITH (FORCE)")

    forms = defaultdict(list)
    for name, arguments, result, _, _ in functions:
        forms[name].append(signature(name, arguments, result))

    # A name with several forms is left as it is written.
    page = Path(sys.argv[1])
    text = SIGNATURE.sub(
        lambda old: forms[old[1]][0] if len(forms[old[1]]) == 1 else old[0],
        page.read_text(encoding="utf-8"),
    )

    serving, lacking = [], []
    for name, arguments, result, by_types, serves in functions:
        if (wanted := signature(name, arguments, result)) in text:
            continue
        if serves == "t":
            serving.append(f"`{by_types}`")
        else:
            lacking.append(wanted)
    text = LAST_LIST.sub(lambda old: old[1] + "\n" + ",\n".join(serving) + ".\n", text)
    page.write_text(text, encoding="utf-8")
    if lacking:
        sys.exit("\n".join([f"{page} needs an entry for:", *lacking]))


if __name__ == "__main__":
    main()
