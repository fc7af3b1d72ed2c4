"""Writes the manual's list of functions and operators; `make reference` runs it.

Usage: list_reference.py FILE

The lines come from the comments in the catalog.  The parts of sql/extension are
loaded one by one, and each makes a section, named by its first sentence.
"""

import re
import sys
from collections import Counter
from pathlib import Path
from typing import Optional

from connection import Connection
from project import TOP

HEAD = """# Reference

Every function, procedure, operator and view, with the page that explains it. In psql,
`\\df+ NAME` shows defaults too. `make reference` writes this page from the catalog.
"""
INTERNAL = "Called by the server"
# Pages that use the functions, and do not define them.
OTHER_PAGES = {"development", "guide", "internals", "performance", "reference"}
# The types have a page for each range of parts.  The rest is looked up by name.
PAGE_OF_PART = {"1": "nodes", "2": "indexes", "3[0-3]": "fractions"}

# Name, signature, result, comment, and whether it only serves another object.
OBJECTS = """
    SELECT name, signature, result, obj_description(oid, catalog), serves FROM (
        SELECT oid, 'pg_proc'::name, proname, format('%s(%s)', proname,
                   regexp_replace(pg_get_function_identity_arguments(oid),
                                  '(, )?\\mOUT [^,]*|\\mIN ', '', 'g')),
               CASE WHEN prokind = 'p' THEN 'procedure'
                    WHEN proallargtypes IS NULL THEN pg_get_function_result(oid)
                    WHEN proretset THEN 'SETOF ' || prorettype::regtype
                    ELSE prorettype::regtype::text END,
               (proargtypes::oid[] || prorettype)::regtype[]
                       && '{internal,trigger,cstring}'
                   OR obj_description(oid, 'pg_proc') ~ '^(implementation of|for plans)'
                   OR oid IN (SELECT typsend FROM pg_type)
        FROM pg_proc WHERE pronamespace = 'public'::regnamespace
        UNION ALL
        SELECT oid, 'pg_operator', '',
               concat_ws(' ', nullif(oprleft, 0)::regtype, oprname, oprright::regtype),
               oprresult::regtype::text, false
        FROM pg_operator WHERE oprnamespace = 'public'::regnamespace
        UNION ALL
        SELECT oid, 'pg_class', relname, relname, 'view', false
        FROM pg_class WHERE relkind = 'v' AND relnamespace = 'public'::regnamespace
    ) AS object (oid, catalog, name, signature, result, serves)
    ORDER BY oid"""


def page_of(name: Optional[str], pages: dict[str, str]) -> Optional[str]:
    """The page with a call, or else the name, in a heading or a first column."""

    def weight(page: str) -> tuple[bool, bool, int]:
        defined = re.findall(rf"^(?:#+ .*|\| [^|]*)`{name}\b(.)", pages[page], re.M)
        count = len(re.findall(rf"\b{name}\b", pages[page]))
        return "(" in defined, bool(defined), count

    best = max(pages, key=weight)
    return best if name and weight(best)[-1] else None


def sections(db: Connection) -> dict[str, list[str]]:
    pages = {
        path.stem: path.read_text(encoding="utf-8")
        for path in sorted(TOP.glob("docs/*.md"))
        if path.stem not in OTHER_PAGES
    }
    found: dict[str, list[str]] = {}
    internal: list[str] = []
    seen = set(db.rows(OBJECTS))
    usual = ""
    for part in sorted(TOP.glob("sql/extension/*.sql")):
        text = part.read_text(encoding="utf-8")
        script = re.sub(r"(?m)^\\.*|^SELECT .*pg_extension_config_dump[^;]*;", "", text)
        script = script.replace("MODULE_PATHNAME", "$libdir/nested_tree")
        db.rows(script.replace("@extschema@", "public"))
        added = [row for row in db.rows(OBJECTS) if row not in seen]
        seen.update(added)
        title = re.split(r"[.:]\s", re.sub(r"(?m)^-- ?", "", text))[0]
        named = Counter(filter(None, (page_of(row[0], pages) for row in added)))
        # What no page names goes where its neighbours do.
        usual = max(named, key=named.__getitem__, default=usual)
        fixed = [page for n, page in PAGE_OF_PART.items() if re.match(n, part.name)]
        for name, signature, result, comment, serves in added:
            page = fixed[0] if fixed else page_of(name, pages) or usual
            cells = [f"`{signature}`", f"`{result}`", comment or ""]
            cells.append(f"[{page}]({page}.md)")
            line = "| " + " | ".join(c.replace("|", r"\|") for c in cells) + " |\n"
            section = " ".join(title.split())
            (internal if serves == "t" else found.setdefault(section, [])).append(line)
    return found | {INTERNAL: internal}


def main() -> None:
    Connection("postgres").rows("CREATE DATABASE list_reference")
    text = HEAD
    for title, lines in sections(Connection("list_reference")).items():
        text += f"\n## {title}\n\n| Name | Result | Meaning | Page |\n"
        text += "|---|---|---|---|\n" + "".join(lines)
    Path(sys.argv[1]).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
